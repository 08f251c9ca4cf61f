"""What `calibrate` and `survey` cost on a large site, compared with a small one."""

from __future__ import annotations

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import orthogonal_procrustes

from benchmarks.replay import Cost, measure
from benchmarks.tables import Row, Section, ratio_row
from quad_range_observer.recordings.writers import write_bag, write_setup
from quad_range_observer.sensors.files.beacons import read_beacons
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, Scenario, beacon_grid
from quad_range_observer.simulation.shelves import Shelf

_SPACING_M, _IN_REACH, _SECONDS_PER_BEACON = 10.0, 8, 16.0


def hall(columns: int, rows: int) -> Scenario:
    """The warehouse with other sizes. Its robot drives along each row of beacons in turn."""
    aisles_y = _SPACING_M * np.arange(rows) + 1.5
    along_x = np.linspace(-2.0, _SPACING_M * (columns - 1) + 2.0, columns // 5 + 1)
    stops = [complex(x, y) for k, y in enumerate(aisles_y) for x in along_x[:: (-1) ** k]]
    return replace(
        SCENARIOS["warehouse"],
        motion=paths.errands(stops + stops[-2::-1], parked_s=10.0, height_m=0.3),
        duration_s=_SECONDS_PER_BEACON * columns * rows,
        beacons=beacon_grid(columns, rows, _SPACING_M, 4.5),
        range_rate_hz=5.0 * _IN_REACH,
        nearest=_IN_REACH,
        shelves=tuple(Shelf(2.0, y + 4.0, along_x[-1] - 4.0, y + 6.0, 3.5) for y in aisles_y),
    )


def run(quick: bool) -> Section:
    small, large = hall(5, 4), hall(5, 8) if quick else hall(20, 10)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out, folders = Path(scratch, "out"), [Path(scratch, name) for name in ("small", "large")]
        for scenario, folder in zip((small, large), folders, strict=True):
            write_bag(flight := Flight(scenario), folder)
            write_setup(flight, folder)
            _write_distances(scenario, folder)
        for name, command, tail in (
            ("`calibrate`", "calibrate", ""),
            ("`survey` from a drive", "survey", ""),
            ("`survey` from distances", "survey", "distances.csv"),
        ):
            costs = []
            for folder in folders:
                known = ["--beacons", str(folder / "heights.csv")] * bool(tail)
                costs.append(
                    Cost(*measure([command, str(folder / tail), "--out", str(out), *known]))
                )
            rows.append(ratio_row(f"{name}: time", costs[1].cpu_s, costs[0].cpu_s, "s", 12))
            rows.append(ratio_row(f"{name}: memory", costs[1].peak_mb, costs[0].peak_mb, "MB", 12))
            rows.append(_error_row(name, large, out))
    return Section(
        f"Each command as a process, start-up included: CPU time and peak resident memory, of one "
        f"run. A hall with shelves and {len(large.beacons)} beacons is compared with one of "
        f"{len(small.beacons)}. The nearest {_IN_REACH} are heard, and the drives take "
        f"{large.duration_s:g} and {small.duration_s:g} s.",
        rows,
    )


def _write_distances(scenario: Scenario, folder: Path) -> None:
    ids, places = list(scenario.beacons), np.array(list(scenario.beacons.values()))
    spans_m = np.linalg.norm(places[:, None] - places, axis=2)
    nearest = spans_m.argsort()[:, 1 : _IN_REACH + 1]
    distances_m = np.random.default_rng(0).normal(np.take_along_axis(spans_m, nearest, 1), 0.05)
    pairs = (
        f"{ids[a]},{ids[b]},{distances_m[a, k]:.3f}\n" for (a, k), b in np.ndenumerate(nearest)
    )
    (folder / "distances.csv").write_text("from,to,range\n" + "".join(pairs))
    heights = (f"{name},{z}\n" for name, (_, _, z) in scenario.beacons.items())
    (folder / "heights.csv").write_text("beacon,z\n" + "".join(heights))


def _error_row(name: str, scenario: Scenario, out: Path) -> Row:
    found = read_beacons(out / "beacons.csv").positions_map
    ours, theirs = (np.array([each[k][:2] for k in found]) for each in (found, scenario.beacons))
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    misses_m = ours @ orthogonal_procrustes(ours, theirs)[0] - theirs
    error_m = math.sqrt((misses_m**2).sum(axis=1).mean())
    return Row(
        f"{name}: the large layout's horizontal RMS error",
        f"{error_m:.2f} m, over {len(found)} beacons",
        "at most 0.5 m",
        error_m <= 0.5,
    )
