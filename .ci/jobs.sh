# The jobs of .ci/run. Each starts in the checkout with .venv active; $scratch is outside it.
# With EVERYTHING=1, the jobs gazebo, jazzy and oldest_versions also run what would not fit in 45 minutes.

FLIGHTS=(test/navigation test/diagnosis test/benchmarks test/calibration)
NEEDS_A_PROGRAM='gazebo or launch or stacks or browser'

# Jobs run side by side, and apt refuses to run twice at once.
apt_install() {
    flock "$scratch/apt.lock" sh -c \
        'apt-get update -qq && apt-get -o DPkg::Lock::Timeout=600 install -y -qq "$@"' apt "$@"
}

install_compiler() {
    command -v g++ > /dev/null && command -v cmake > /dev/null && command -v make > /dev/null ||
        apt_install g++ cmake make
}

tests() {
    scripts/test --no-skips -q
    scripts/test --all --no-skips -q -m "slow and not ($NEEDS_A_PROGRAM)" "${FLIGHTS[@]/#/--ignore=}"
}

# These two are too long for a full run of CI. Run them after a change to the estimator:
# bash .ci/run flights rules
flights() {
    scripts/test --all --no-skips -q -m slow "${FLIGHTS[@]}" --ignore test/navigation/test_rules.py
}

rules() {
    scripts/test --all --no-skips -q test/navigation/test_rules.py
}

lint() {
    ruff check .
    ruff format --check .
    mypy
}

browser() {
    command -v chromium > /dev/null || apt_install chromium
    enter_clean_environment browser
    pip install -q "$(committed_copy browser)[browser-test]"
    # The newest Plotly, and then the oldest that setup.py allows.
    for plotly in plotly 'plotly==6.0.0'; do
        pip install -q "$plotly"
        pytest -m browser --all -q -o cache_dir="$scratch/browser-cache" test/report/test_browser.py
    done
}

gazebo() {
    command -v micromamba > /dev/null || { echo 'Install micromamba, which gets Gazebo.'; return 1; }
    command -v ip > /dev/null || apt_install iproute2
    export GZ_SIM_PREFIX=$scratch/ionic
    micromamba create -q -y -p "$GZ_SIM_PREFIX" -c conda-forge \
        gz-sim9 gz-transport14-python gz-msgs11-python python=3.11
    local chosen='not flying_beacon'
    [ -z "${EVERYTHING:-}" ] || chosen=
    # Gazebo's discovery listens on every interface, and this namespace has only loopback.
    unshare --net sh -c 'ip link set lo up && exec "$@"' sh \
        python -m pytest -m gazebo -k "$chosen" -q -rP -o cache_dir="$scratch/gazebo-cache" \
        test/gazebo/test_gz_sim.py
}

jazzy() {
    # The same packages as in .venv, but for the CMake helpers that the generators need.
    local packages
    packages=$(pip freeze | sed -n 's/^ros-kilted-\(.*\)==.*/ros-jazzy-\1/p' | grep -v ros-core$)
    enter_clean_environment jazzy
    # shellcheck disable=SC2086
    pip install -q "$(committed_copy jazzy)[test]" colcon-common-extensions $packages \
        ros-jazzy-ament-cmake-{ros,gmock,gtest,pytest} ros-jazzy-python-cmake-module
    python -m pytest ${EVERYTHING:+--all} --no-skips -q -o cache_dir="$scratch/jazzy-cache" test/ros
}

oldest_versions() {
    # What Ubuntu 22.04 and so ROS 2 Humble have.
    local python
    for python in python3.10 "$(pyenv root 2> /dev/null)"/versions/3.10*/bin/python; do
        "$python" --version 2> /dev/null && break
    done
    enter_clean_environment oldest "$python"
    pip install -q "$(committed_copy oldest)[test]" \
        'numpy==1.21.*' 'scipy==1.8.*' 'matplotlib==3.5.*' 'pyparsing==2.4.*'
    # The commands' tests run the estimator too.
    local left_out=("${FLIGHTS[@]/#/--ignore=}")
    [ -z "${EVERYTHING:-}" ] || left_out=()
    python -m pytest -q -o cache_dir="$scratch/oldest-cache" "${left_out[@]}"
}

wheel_install() {
    enter_clean_environment wheel
    pip wheel -q --no-deps --wheel-dir "$scratch/wheels" "$(committed_copy wheel)"
    pip install -q "$(echo "$scratch"/wheels/*.whl)[ros]"
    demo_and_replay 'over DDS'
}

git_install() {
    enter_clean_environment git
    pip install -q "git+file://$checkout"
    demo_and_replay 'runs offline'
}

colcon_install() {
    local packages workspace=$scratch/workspace
    packages=$(pip freeze | grep ^ros-kilted-)
    enter_clean_environment colcon
    # shellcheck disable=SC2086
    pip install -q numpy scipy PyYAML pytest colcon-common-extensions $packages
    python -c 'import importlib.util as u; assert not any(map(u.find_spec, ("rosbags", "matplotlib", "plotly")))'
    git clone -q "$checkout" "$workspace/src/quad_range_observer"
    cd "$workspace"
    colcon build --event-handlers status- desktop_notification-
    local prefix=$workspace/install/quad_range_observer
    for folder in launch config worlds; do
        diff -r -x __pycache__ "src/quad_range_observer/$folder" "$prefix/share/quad_range_observer/$folder"
    done
    # The whole suite runs in the job `tests`; these need nothing but the node's dependencies.
    colcon test --event-handlers status- desktop_notification- --pytest-args test/ros/test_odometry_cdr.py
    colcon test-result --verbose | tee result
    grep -q '^Summary: [1-9][0-9]* tests, 0 errors, 0 failures, 0 skipped' result
    set +u
    colcon build --symlink-install --build-base linked/build --install-base linked/install \
        --base-paths src --event-handlers status- desktop_notification-
    (
        source linked/install/setup.bash
        quad-range-observer --version
        python "$checkout/.ci/check_installed_node.py" linked/install/quad_range_observer
    )
    source install/setup.bash
    rm -r src build linked
    quad-range-observer demo | tee demo
    grep -q 'over DDS' demo
    python "$checkout/.ci/check_installed_node.py" "$prefix"
    # `ros2 run` looks here.
    "$prefix/lib/quad_range_observer/quad-range-observer" --version
    # Each complaint names a command, and following them is enough.
    for command in 'simulate drone --out flight' 'replay flight --out replayed'; do
        for _ in rosbags plotly tqdm last; do
            local status=0
            # shellcheck disable=SC2086
            quad-range-observer $command 2> complaint || status=$?
            [ $status = 0 ] && break
            cat complaint
            test $status = 2 -a "$(wc -l < complaint)" = 1
            eval "$(sed 's/.*; run: //' complaint) -q"
        done
    done
    test -s replayed/estimate.csv -a -s replayed/report.html
}

acceptance_synthetic() { acceptance excitation accuracy integrity --seeds 0; }  # They share their replays.
acceptance_recorded() { acceptance released augmented real sparse bags; }
acceptance_threats() { acceptance threats field --seeds 0; }
acceptance_aided() { acceptance aided --seeds 0; }
acceptance_calibration() { acceptance calibration hall_setup files --seeds 0; }
acceptance_live() { acceptance live; }

acceptance() {
    local checks=../shared/acceptance
    [ -d $checks ] || { echo "There is no $checks."; return; }
    PYTHONDONTWRITEBYTECODE=1 python $checks/run.py "$@"
}

# enter_clean_environment NAME [PYTHON]
enter_clean_environment() {
    deactivate
    "${2:-python3}" -m venv "$scratch/$1"
    source "$scratch/$1/bin/activate"
}

# Building writes into the source tree, and jobs run side by side: each builds its own clone.
committed_copy() {
    git clone -q "$checkout" "$scratch/$1-source"
    echo "$scratch/$1-source"
}

# demo_and_replay PHRASE: the phrase tells which way the demo ran.
demo_and_replay() {
    cd "$(mktemp -d -p "$scratch")"
    quad-range-observer demo | tee demo
    grep -q "$1" demo
    quad-range-observer simulate drone --out flight
    quad-range-observer replay flight --out result
    test -s result/estimate.csv -a -s result/report.html
}
