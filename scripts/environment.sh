# Sourced by the scripts beside it: makes and enters .venv, and installs into it what is asked for.

cd "$(dirname "${BASH_SOURCE[0]}")/.."
# A ROS installation that this shell has sourced would mix its libraries with the wheels'.
unset PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH RMW_IMPLEMENTATION ROS_DISTRO \
    _ROS_WHEELS_BOOTSTRAP_COMPLETE

if [ ! -f .venv/bin/activate ]; then
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
        echo "Python 3.10 or later is needed. Install it, or name it: PYTHON=python3.12 $0" >&2
        exit 2
    fi
    "$python" -m venv .venv
fi
source .venv/bin/activate

# install_once NAME PIP_ARGUMENT...: skipped until the lists of requirements change.
install_once() {
    local name=$1 lists
    shift
    lists=$(cat setup.py scripts/requirements-*.txt | cksum)
    [ "$(cat ".venv/installed-$name" 2>/dev/null)" = "$lists" ] && return
    echo "Installing $name into .venv ..." >&2
    python -m pip install --quiet --disable-pip-version-check "$@" || return
    echo "$lists" > ".venv/installed-$name"
}

install_test_tools() {
    install_once tools --editable '.[test]' --requirement scripts/requirements-tools.txt
    if python -c 'import rclpy' 2> /dev/null; then
        install_once generators --requirement scripts/requirements-generators.txt
    fi
}

install_once quad_range_observer --editable .
# The extra is empty on a platform that has no wheels, and fails on a Python that has none.
install_once ROS --editable '.[ros]' || echo "Going on without ROS." >&2
