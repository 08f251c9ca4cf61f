"""Real signals to real processes, and writes that really fail."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from replay_rig import command, recording

from quad_range_observer.cli.main import main
from quad_range_observer.recordings.storage import zstd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="uses POSIX signals and /proc"),
]

PROGRAM = "import sys\nfrom quad_range_observer.cli.main import main\n{}\nsys.exit(main())"
# Sends the process a signal around each call of a function, where no timing would hit it.
SIGNAL_AROUND = """
import os, pathlib, shutil, signal, tempfile
from quad_range_observer.recordings import output
real = {function}
def signalled(*args, **options):
    if "metadata.yaml" in str(args):  # The bag's writer renames that file, before the last moves.
        return real(*args, **options)
    os.kill(os.getpid(), signal.{name})
    result = real(*args, **options)
    os.kill(os.getpid(), signal.{name})
    return result
{function} = signalled
"""
SIZE_LIMIT = """
import matplotlib.font_manager, resource
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
"""
WRITERS = {
    "replay": "replay in --bag --tum --no-report --out out",
    "simulate": "simulate drone --duration 2 --out out",
    "simulate mcap": "simulate drone --duration 2 --format mcap --out out",
    "simulate sqlite3": "simulate drone --duration 2 --format sqlite3 --out out",
    "calibrate": "calibrate in --out out",
    "survey": "survey distances.csv --out out",
    "inspect": "inspect in --out out/draft.yaml",
    "check-path": "check-path path.csv --beacons in/beacons.csv --out out",
}
_SLOW = ("calibrate", "check-path")
each_writer = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in _SLOW)) for name in WRITERS]
)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a command in a process group of its own, as a shell does."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temp").mkdir()
    recording(12).write_bag(tmp_path / "in")
    Path("path.csv").write_text("t,x,y,z\n0,0,0,1\n1,1,0,1\n2,1,1,2\n3,0,1,1\n")
    sides = "a,b,4\nb,c,3\nc,d,4\nd,a,3\na,c,5\nb,d,5\n"
    Path("distances.csv").write_text(f"from,to,range\n{sides}")
    paths = os.pathsep.join([str(Path(main.__code__.co_filename).parents[2]), *sys.path])
    environment = os.environ | {"TMPDIR": str(tmp_path / "temp"), "PYTHONPATH": paths}
    started = []

    def start(words, prelude=""):
        # A test run in the background would hand on its deafness to these signals.
        hearing = "import signal\nsignal.signal(2, signal.default_int_handler)\n"
        hearing += "signal.signal(1, signal.SIG_DFL)\n"
        line = [sys.executable, "-B", "-c", PROGRAM.format(hearing + prelude), *words.split()]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(line, env=environment, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def finish(process):
    """The exit code and the errors. The pipe closes only when the last worker has ended too."""
    said = process.communicate(timeout=120)[1]
    assert not list(Path().rglob(".partial-*"))
    assert not list(Path("temp").iterdir())
    return process.returncode, [one for one in said.splitlines() if not one.startswith("warning: ")]


def contents(folder="out"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_for(process, condition):
    while not (found := condition()):
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.005)
    return found


def endless(folder):
    """A recording that is long to replay, and quick to make."""
    data = recording(120)
    data.parameters["frequency"] = 500
    data.write_csv(Path(folder))


def writing(folder):
    return list(Path(folder).glob(".partial-*/estimate.csv"))


def workers(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return [
        int(pid) for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()
    ]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_the_earlier_outputs(start, name):
    endless("long")
    assert command("replay", "in", "--bag", "--no-report", "--out", "out").code == 0
    earlier, number = contents(), getattr(signal, name)
    process = start("replay long --bag --out out")
    wait_for(process, lambda: writing("out"))
    while process.poll() is None:  # An impatient user repeats it.
        process.send_signal(number)
        time.sleep(0.001)
    message = f"error: stopped by {name}; nothing was written to out"
    assert finish(process) == (128 + number, [message])
    assert contents() == earlier


@each_writer
def test_every_command_cleans_up_after_a_signal(start, name):
    process = start(WRITERS[name], SIGNAL_AROUND.format(function="output.check", name="SIGTERM"))
    assert finish(process) == (143, ["error: stopped by SIGTERM; nothing was written to out"])
    assert not Path("out").exists()


@pytest.mark.parametrize("function", ["pathlib.Path.replace", "shutil.rmtree"])
def test_a_signal_during_the_last_moves_lets_them_finish(start, function):
    words = WRITERS["replay"]
    assert command(*words.split()).code == 0
    whole = contents()
    assert command(*words.split(), "--set", "frequency=10").code == 0
    process = start(words, SIGNAL_AROUND.format(function=function, name="SIGHUP"))
    assert finish(process) == (129, ["error: stopped by SIGHUP; the outputs in out are complete"])
    assert contents() == whole


def test_a_signal_while_a_folder_is_made_does_not_leave_it(start):
    prelude = SIGNAL_AROUND.format(function="tempfile.mkdtemp", name="SIGINT")
    for name in ("replay", "simulate"):
        assert finish(start(WRITERS[name], prelude))[0] == 130
        assert not Path("out").exists()


def test_signals_are_handled_before_the_slow_imports(start):
    assert finish(start("--version", "assert 'numpy' not in sys.modules")) == (0, [])


def test_nohup_keeps_its_effect(start):
    prelude = SIGNAL_AROUND.format(function="output.check", name="SIGHUP")
    prelude += "signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    assert finish(start(WRITERS["simulate"], prelude)) == (0, [])


@pytest.mark.parametrize(
    ("name", "send"),
    [("SIGINT", os.killpg), ("SIGHUP", os.killpg), ("SIGTERM", os.killpg), ("SIGTERM", os.kill)],
)
def test_a_signal_over_several_inputs_keeps_those_that_are_done(start, name, send):
    endless("long")
    process = start("replay in long long long --no-report --jobs 2 --out out")
    wait_for(process, lambda: writing("out/long") and writing("out/long_2"))
    send(process.pid, number := getattr(signal, name))
    message = f"error: stopped by {name}; of the inputs, in finished, into out"
    assert finish(process) == (128 + number, [message])
    assert sorted(Path("out").rglob("*")) == [Path("out/in"), Path("out/in/estimate.csv")]


def test_ctrl_c_while_the_workers_start(start):
    endless("long")
    process = start("replay long long --jobs 2 --out out")
    pid = wait_for(process, lambda: workers(process))[0]
    wait_for(process, lambda: "numpy" in Path(f"/proc/{pid}/maps").read_text())
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process) == (130, ["error: stopped by SIGINT; nothing was written to out"])
    assert not Path("out").exists()


def test_a_killed_worker_fails_alone_and_is_cleaned_up_after(start):
    endless("long")
    process = start("replay long in --no-report --jobs 1 --out out")
    wait_for(process, lambda: writing("out/long"))
    os.kill(workers(process)[0], signal.SIGKILL)
    code, (error,) = finish(process)
    assert (code, error.startswith("error: long: its process ended")) == (2, True)
    assert sorted(path.name for path in Path("out").iterdir()) == ["in", "summary.csv"]


def test_workers_do_not_outlive_a_killed_command(start):
    endless("long")
    process = start("replay long long --jobs 2 --out out")
    wait_for(process, lambda: writing("out/long") and writing("out/long_2"))
    process.kill()
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert not contents()


@each_writer
def test_a_write_that_fails_names_the_folder_and_keeps_the_earlier_outputs(start, name):
    assert command(*WRITERS[name].split()).code == 0
    earlier = contents()
    limit = max(map(len, earlier.values())) // 2
    code, (error,) = finish(start(WRITERS[name], SIZE_LIMIT.format(limit)))
    assert code == 2
    assert error.startswith("error: cannot write into out: ")
    assert "free some space" in error
    assert contents() == earlier


def test_a_full_temporary_folder_is_named(start):
    packed = Path("packed")
    recording(12).write_setup(packed)
    (packed / "in.mcap.zstd").write_bytes(zstd.compress(Path("in/in.mcap").read_bytes()))
    # The first is unpacked there. Of the second, only the ranges kept for the report are too many.
    for words, limit in (("packed", 50_000), ("in --set frequency=1", 10_000)):
        code, (error,) = finish(start(f"replay {words} --out out", SIZE_LIMIT.format(limit)))
        assert code == 2
        assert f"cannot write into the temporary folder {Path('temp').resolve()}" in error
        assert "TMPDIR" in error
        assert not Path("out").exists()
