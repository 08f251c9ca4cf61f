"""python -m benchmarks [PART ...]: prints Markdown, and exits 1 if a target is missed. Linux."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.tables import Section

PARTS = {
    "speed": "the estimator's CPU time compared with filterpy's",
    "replay": "bags with images, and long bags",
    "live": "the node's CPU and latency over DDS",
    "soak": "`live`, then 10 minutes of a 1 kHz IMU and 16 beacons",
    "accuracy": "errors with no initial guess, compared with other filters",
    "motion": "how much motion one beacon needs",
    "odometry": "slow vehicles with few beacons, and what the augmented filter adds",
    "diagnosis": "each fault against what is blamed for it, and advice in sound runs",
    "site": "the time and memory of `calibrate` and `survey`",
    "large_site": "the same with 200 beacons, compared with 20",
}


def main() -> int:
    parts, quick = _parse_arguments()
    # As in the commands, and for the rivals too. BLAS sizes its threads when NumPy loads.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print(_machine() + ("\n\nA quick run: not figures to quote." if quick else ""), flush=True)
    met = True
    for part in parts:
        section = _run(part, quick)
        print(f"\n## {part}\n\n{section.markdown()}", flush=True)
        met &= all(row.met for row in section.rows)
    return 0 if met else 1


def _parse_arguments() -> tuple[list[str], bool]:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Print the figures as Markdown. Exits 1 if a target is missed.",
        epilog="parts:\n" + "\n".join(f"  {name:12}{text}" for name, text in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--quick", action="store_true", help="short runs, to see that it works")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    parts = dict.fromkeys(arguments.parts or PARTS)
    return [part for part in parts if part != "live" or "soak" not in parts], arguments.quick


def _run(part: str, quick: bool) -> Section:
    if part not in ("live", "soak"):
        section: Section = importlib.import_module(f"benchmarks.{part}").run(quick)
        return section
    from benchmarks import live  # only these parts need ROS

    seconds, soak_minutes = (10.0, 0.25) if quick else (60.0, 10.0)
    return Section(
        f"Each node is a process of its own, fed over DDS on loopback in real time: {seconds:g} s "
        "of the drone's flight, with a 200 Hz IMU and 20 Hz ranges.",
        live.run(seconds, soak_minutes if part == "soak" else 0.0),
    )


def _machine() -> str:
    named = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "filterpy"))
    return (
        f"{named[1] if named else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"load {os.getloadavg()[0]:.1f} at the start. Python {platform.python_version()}, "
        f"{libraries}, one BLAS thread."
    )


if __name__ == "__main__":
    sys.exit(main())
