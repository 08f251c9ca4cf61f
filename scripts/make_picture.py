"""Draws the README's picture: a simulated drone finds itself from one beacon.

python scripts/make_picture.py [FILE]
"""

from __future__ import annotations

import argparse
import io
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.map_plots import draw_plan
from quad_range_observer.report.scoring import Truth
from quad_range_observer.report.series import Series, estimate_series
from quad_range_observer.report.style import house_style
from quad_range_observer.report.time_plots import draw_distance, draw_excitation
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "one-beacon.png"
SCENARIO = replace(SCENARIOS["drone"], duration_s=60.0, imu=GRADES["industrial"])


def fly(flight: Flight, limit_m: float) -> Series:
    navigator = Navigator(flight.settings())
    with Collector() as collected:
        for sample in flight.samples():
            for estimate in deliver(navigator, sample):
                collected.add_estimate(estimate)
        truth = Truth(flight.imu_stamps_ns, flight.position_at(flight.imu_stamps_ns))
        return estimate_series(collected, truth, limit_m)


def draw(series: Series, limit_m: float) -> Figure:
    figure = Figure(figsize=(9.0, 3.7), dpi=160)
    plan = figure.add_axes((0.065, 0.12, 0.385, 0.72))
    distance = figure.add_axes((0.54, 0.44, 0.445, 0.40))
    excitation = figure.add_axes((0.54, 0.12, 0.445, 0.22), sharex=distance)
    draw_plan(plan, series.track, SCENARIO.beacons)
    draw_distance(distance, series, limit_m)
    draw_excitation(excitation, series)
    plan.lines[0].set_alpha(0.5)  # the search, which would hide the path
    plan.set_title("A simulated drone and one beacon, from above")
    distance.set(title="With no initial guess, it finds itself and says when", ylabel="error (m)")
    distance.tick_params(labelbottom=False)
    excitation.set(xlim=(0, SCENARIO.duration_s), xlabel="time (s)", yticks=[0.01, 0.1, 1, 10])
    distance.legend(handles=distance.lines[-1:], loc="upper right")
    excitation.legend(handles=excitation.lines[-1:], loc="lower right")
    figure.legend(*plan.get_legend_handles_labels(), loc="upper center", ncol=5)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the README's picture.")
    parser.add_argument("file", nargs="?", type=Path, default=PICTURE)
    file = parser.parse_args().file
    flight = Flight(SCENARIO)
    limit_m = flight.settings().health.max_position_error
    series = fly(flight, limit_m)
    png = io.BytesIO()
    with house_style():
        draw(series, limit_m).savefig(png, format="png")
    # A palette makes the file a third of the size.
    Image.open(png).convert("RGB").quantize(128).save(file, optimize=True)
    print(f"wrote {file}")


if __name__ == "__main__":
    main()
