"""Draws the README's picture: a simulated drone finds itself from one beacon.

python scripts/make_picture.py [FILE]
"""

from __future__ import annotations

import argparse
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullLocator
from numpy.typing import NDArray
from PIL import Image

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import Estimate, Navigator
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.report import style
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "one-beacon.png"
SCENARIO = replace(SCENARIOS["drone"], duration_s=60.0, imu=GRADES["industrial"])


def fly(flight: Flight) -> list[Estimate]:
    navigator = Navigator(flight.settings())
    return [each for sample in flight.samples() for each in deliver(navigator, sample)]


def draw(flight: Flight, estimates: list[Estimate]) -> Figure:
    stamps_ns = np.array([each.stamp_ns for each in estimates])
    position = np.array([each.position_map for each in estimates])
    trusted = np.array([each.trusted for each in estimates])
    time_s, truth = (stamps_ns - stamps_ns[0]) / 1e9, flight.position_at(stamps_ns)
    limit_m = flight.settings().health.max_position_error

    figure = Figure(figsize=(9.0, 3.7), dpi=160)
    plan = figure.add_axes((0.065, 0.12, 0.385, 0.72))
    draw_plan(plan, position, truth, trusted)
    figure.legend(*plan.get_legend_handles_labels(), loc="upper center", ncol=5)

    error = figure.add_axes((0.54, 0.44, 0.445, 0.40))
    draw_by_trust(error, time_s, np.linalg.norm(position - truth, axis=1), trusted)
    draw_limit(error, limit_m, f"promised when trusted: {limit_m:g} m", "upper right")
    error.set(title="With no initial guess, it finds itself and says when", ylabel="error (m)")
    error.tick_params(labelbottom=False)

    excitation = figure.add_axes((0.54, 0.12, 0.445, 0.22), sharex=error)
    excitation.plot(time_s, [max(each.pe_level, 0.01) for each in estimates], color=style.BLUE)
    draw_limit(excitation, 1.0, "just enough", "lower right")
    excitation.set(xlim=(0, SCENARIO.duration_s), xlabel="time (s)")
    excitation.set(ylabel="excitation", yticks=[0.01, 0.1, 1, 10])
    return figure


def draw_plan(axes: Axes, position: Array, truth: Array, trusted: NDArray[np.bool_]) -> None:
    draw_by_trust(axes, position[:, 0], position[:, 1], trusted)
    axes.lines[0].set_alpha(0.5)  # the search, which would hide the path
    axes.plot(*truth[:, :2].T, color=style.TRUTH, linewidth=3, zorder=1.8, label="truth")
    axes.plot(*position[-1, :2], "o", color="white", mec=style.INK, label="last estimate")
    ((name, beacon),) = SCENARIO.beacons.items()
    axes.plot(*beacon[:2], "^", color=style.BLUE, markersize=8, label="beacon")
    axes.annotate(name, beacon[:2], xytext=(8, -2), textcoords="offset points", color=style.BLUE)
    # To scale, and framing the truth and the beacon, not the search.
    shown = np.vstack([truth, beacon])[:, :2]
    low, high, box = shown.min(axis=0), shown.max(axis=0), axes.get_window_extent().size
    middle, half = (low + high) / 2, 0.61 * box * ((high - low) / box).max()
    xlim, ylim = np.column_stack([middle - half, middle + half])
    axes.set(xlim=xlim, ylim=ylim, xlabel="x (m)", ylabel="y (m)")
    axes.set_title("A simulated drone and one beacon, from above")


def draw_by_trust(axes: Axes, x: Array, y: Array, trusted: NDArray[np.bool_]) -> None:
    # An untrusted stretch reaches to its trusted neighbours, so that the line is unbroken.
    doubtful = np.convolve(~trusted, np.ones(3))[1:-1] > 0
    for rows, colour, name in (
        (doubtful, style.UNTRUSTED, "estimate, not trusted"),
        (trusted, style.TRUSTED, "estimate, trusted"),
    ):
        axes.plot(x, np.where(rows, y, np.nan), color=colour, linewidth=1.2, label=name)


def draw_limit(axes: Axes, value: float, name: str, corner: str) -> None:
    line = axes.axhline(value, color=style.MUTED, linestyle="--", linewidth=1, label=name)
    axes.legend(handles=[line], loc=corner)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_locator(NullLocator())


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the README's picture.")
    parser.add_argument("file", nargs="?", type=Path, default=PICTURE)
    file = parser.parse_args().file
    flight = Flight(SCENARIO)
    png = io.BytesIO()
    with style.house_style():
        draw(flight, fly(flight)).savefig(png, format="png")
    # A palette makes the file a third of the size.
    Image.open(png).convert("RGB").quantize(128).save(file, optimize=True)
    print(f"wrote {file}")


if __name__ == "__main__":
    main()
