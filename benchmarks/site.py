"""What `calibrate` and `survey` cost, compared with `replay` and with a shorter recording."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.replay import Cost, measure
from benchmarks.tables import Section, ratio_row
from quad_range_observer.recordings.writers import write_bag, write_setup
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

_RUNS = {"calibrate": SCENARIOS["drone"], "survey": replace(SCENARIOS["wheeled"], has_imu=False)}


def run(quick: bool) -> Section:
    lengths_s, repeats = ((20.0, 40.0, 60.0), 1) if quick else ((60.0, 600.0, 6000.0), 2)
    with tempfile.TemporaryDirectory() as scratch:
        out = ["--out", str(Path(scratch, "out"))]
        lines = [
            [command, _bag(command, length_s, Path(scratch)), *out]
            for command in _RUNS
            for length_s in lengths_s[1:]
        ]
        lines.append(["replay", lines[0][1], "--no-report", *out])
        lines.append(["calibrate", _bag("calibrate", lengths_s[0], Path(scratch)), *out])
        best = np.min([[measure(words) for words in lines] for _ in range(repeats)], axis=0)
    ten, hundred, drive, long_drive, replay, one = (Cost(*each) for each in best)
    rows = [
        ratio_row("`calibrate` compared with `replay --no-report`", ten.cpu_s, replay.cpu_s, "s", 5)
    ]
    for name, long, short in (
        ("`calibrate`, 10 minutes compared with 1", ten, one),
        ("`calibrate`, 100 minutes compared with 10", hundred, ten),
        ("`survey`, 100 minutes compared with 10", long_drive, drive),
    ):
        rows.append(ratio_row(f"{name}: time", long.cpu_s, short.cpu_s, "s", 12))
        rows.append(ratio_row(f"{name}: memory", long.peak_mb, short.peak_mb, "MB", 12))
    return Section(
        f"Each command as a process, start-up included: CPU time and peak resident memory, best of "
        f"{repeats} interleaved runs. The MCAP bags have 80 ranges a second to 8 beacons, and a "
        "drone's 100 Hz IMU or, for `survey`, wheels. The first row is for 10 minutes.",
        rows,
    )


def _bag(command: str, duration_s: float, folder: Path) -> str:
    scenario, bag = _RUNS[command], folder / f"{command}{duration_s:.0f}"
    beacons = beacons_around(scenario.motion, 8)
    flight = Flight(replace(scenario, duration_s=duration_s, beacons=beacons, range_rate_hz=80.0))
    write_bag(flight, bag)
    write_setup(flight, bag)
    return str(bag)
