"""The rivals work, and the benchmark runs. Nothing here depends on how long anything takes."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

pytest.importorskip("filterpy")

from benchmarks import contenders

DRONE = replace(SCENARIOS["drone"], duration_s=40.0, ranges=RangeErrors(outlier_share=0.05))
FOUR_BEACONS = replace(DRONE, beacons=beacons_around(DRONE.motion, 4))
PAPER = replace(SCENARIOS["paper"], duration_s=20.0, imu=GRADES["ideal"])


@pytest.mark.parametrize(
    ("rival", "scenario", "bound_m"),
    [
        (contenders.ekf_without_guess, FOUR_BEACONS, 0.15),
        (contenders.ekf_from_true_start, DRONE, 0.6),
        (contenders.ideal_ekf, DRONE, 0.6),
        (contenders.paper_filter, PAPER, 0.3),
    ],
)
def test_a_rival_converges_where_it_should(rival, scenario, bound_m):
    flight = Flight(scenario)
    assert rival(flight).rmse_m(flight) < bound_m


@pytest.mark.slow
def test_the_command_prints_a_table_and_its_exit_code_agrees():
    command = [sys.executable, "-m", "benchmarks", "--quick", "speed"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    rows = [line for line in done.stdout.splitlines() if "| at most " in line]
    assert len(rows) == 6, done.stderr
    assert done.returncode == any(row.endswith("| **no** |") for row in rows)
