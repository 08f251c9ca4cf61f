"""The entry point: picks a command and turns a user's mistake into one line and exit code 2."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NoReturn

from quad_range_observer import InputError, __version__
from quad_range_observer.cli.console import describe, print_error
from quad_range_observer.recordings.interruption import Interrupted, interruptible

PROGRAM = "quad-range-observer"
COMMANDS = {
    "replay": "estimate the path of a bag or a CSV folder",
    "node": "run the ROS 2 node",
    "calibrate": "check the beacons and settings against a recording, and correct them",
    "survey": "find the beacons from a drive with odometry, or from their distances",
    "simulate": "write or publish a synthetic flight",
    "demo": "run the node beside a simulated vehicle with one beacon",
    "inspect": "list what a bag holds, check it, and draft its parameters",
    "check-path": "predict where a planned path is observable",
}
# These write no files, and stop on a signal in their own way.
_LIVE_COMMANDS = (["node"], ["demo"])
_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and give its exit code."""
    # On matrices this small, BLAS threads only spin. They are sized when NumPy loads.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with nullcontext() if words[:1] in _LIVE_COMMANDS else interruptible():
            return _run(words)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again while flushing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        print_error(describe(error))
        return 2
    except Interrupted as stop:
        with suppress(OSError):  # After SIGHUP there may be no terminal.
            print_error(str(stop))
        return stop.exit_code
    except KeyboardInterrupt:
        return 130


def _run(words: list[str]) -> int:
    parser = _Parser(prog=PROGRAM, description="Range-aided navigation with no initial guess.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            try:
                module = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
                module.add_arguments(command)
                # argparse cannot hand on words that start with a dash, so ROS's are split off.
                has_ros_args = name == "node" and "--ros-args" in words
                own = words.index("--ros-args") if has_ros_args else None
                arguments = command.parse_args(words[1:own])
                arguments.ros_args = words[own:] if own else []
                return int(module.run(arguments))
            except ImportError as error:
                from quad_range_observer.cli.requirements import missing_library

                raise missing_library(error) or error from None
    parser.parse_args(words)
    raise InputError(f"put the command first; see `{PROGRAM} --help`")
