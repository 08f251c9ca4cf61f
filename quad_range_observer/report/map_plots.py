"""The path and the beacons, from above and in 3D."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from quad_range_observer.geometry.vectors import Array, Vector
from quad_range_observer.report.series import Track
from quad_range_observer.report.style import BLUE, INK, TRUSTED, TRUTH, UNTRUSTED, label

_MOST_LABELS = 24
_LEAST_SPAN_M = 1.0


def path_figure(track: Track, beacons: Mapping[str, Vector]) -> Figure:
    figure = Figure(figsize=(11, 4.4))
    plan = figure.add_axes((0.07, 0.11, 0.42, 0.76))
    draw_plan(plan, track, beacons)
    space = figure.add_axes((0.52, 0.05, 0.44, 0.88), projection="3d")
    _draw_space(space, track, beacons)
    figure.legend(*plan.get_legend_handles_labels(), loc="upper center", ncol=5)
    return figure


def draw_plan(axes: Axes, track: Track, beacons: Mapping[str, Vector]) -> None:
    """The view from above, to scale."""
    low, high = _frame(track, beacons)
    box = axes.get_window_extent()
    shape = np.array([box.width, box.height])
    middle, half = (low + high)[:2] / 2, shape * ((high - low)[:2] / shape).max() / 2
    _draw(axes, track, beacons, dimensions=2)
    (left, bottom), (right, top) = middle - half, middle + half
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
    axes.set_title("From above")


def _draw_space(axes: Any, track: Track, beacons: Mapping[str, Vector]) -> None:
    low, high = _frame(track, beacons)
    # Matplotlib does not clip lines to a 3D box.
    inside = (track.position_map >= low) & (track.position_map <= high)
    clipped = track._replace(position_map=np.where(inside, track.position_map, np.nan))
    _draw(axes, clipped, beacons, dimensions=3)
    for x, y, z in list(beacons.values())[:_MOST_LABELS]:
        axes.plot([x, x], [y, y], [low[2], z], color=BLUE, linewidth=0.6, linestyle=":")
    for name, axis, least, greatest in zip(
        "xyz", (axes.xaxis, axes.yaxis, axes.zaxis), low, high, strict=True
    ):
        axes.set(**{f"{name}lim": (least, greatest), f"{name}label": f"{name} (m)"})
        axis.set_major_locator(MaxNLocator(4))
        axis.set_pane_color((0.97, 0.98, 0.99, 1.0))
    span = high - low
    axes.set_box_aspect(np.maximum(span, 0.45 * span.max()))
    axes.view_init(elev=22, azim=-58)
    axes.text2D(0.0, 0.95, "In 3D", transform=axes.transAxes, weight="bold", size=10)


def _draw(axes: Any, track: Track, beacons: Mapping[str, Vector], dimensions: int) -> None:
    position = track.position_map[:, :dimensions]
    # An untrusted stretch reaches to its trusted neighbours, so that the line is unbroken.
    doubtful = np.convolve(~track.trusted, np.ones(3))[1:-1] > 0
    for rows, colour, width, name in (
        (doubtful, UNTRUSTED, 0.9, "estimate, not trusted"),
        (track.trusted, TRUSTED, 1.4, "estimate, trusted"),
    ):
        if rows.any():
            stretches = np.where(rows[:, None], position, np.nan)
            axes.plot(*stretches.T, color=colour, linewidth=width, label=name)
    truth, name = track.truth_map[:, :dimensions], track.truth_name
    if np.isfinite(truth).any():
        # A vehicle that stays in one place would draw no line.
        still = (np.nanmax(truth, axis=0) - np.nanmin(truth, axis=0)).max() < 0.2
        if still:
            axes.plot(*np.nanmean(truth, axis=0)[:, None], "+", color=INK, ms=11, label=name)
        else:
            axes.plot(*truth.T, color=TRUTH, linewidth=3, zorder=1.8, label=name)
    axes.plot(*position[-1:].T, "o", color="white", markeredgecolor=INK, label="last estimate")
    if beacons:
        places = np.array(list(beacons.values()))[:, :dimensions]
        axes.plot(*places.T, "^", color=BLUE, markersize=8, label="beacon")
        if len(beacons) <= _MOST_LABELS:
            for name, place in zip(beacons, places, strict=True):
                text = "\N{NO-BREAK SPACE}" * 3 + label(name)
                axes.text(*place, text, color=BLUE, va="center", clip_on=True)


def _frame(track: Track, beacons: Mapping[str, Vector]) -> tuple[Array, Array]:
    """Corners that hold the beacons, the truth and the trusted path; else most of the path."""
    shown = track.position_map[track.trusted]
    if not len(shown):
        shown = np.nanpercentile(track.position_map, [5, 95], axis=0)
    points = np.vstack([shown, track.truth_map, *beacons.values()])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    margin = 0.1 * np.maximum(high - low, max(_LEAST_SPAN_M, 0.2 * (high - low).max()))
    return low - margin, high + margin
