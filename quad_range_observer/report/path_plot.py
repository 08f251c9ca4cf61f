"""The outlook along a planned path, as one picture."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.report import style
from quad_range_observer.report.path_labels import place_labels
from quad_range_observer.simulation.path_check import PathPoint, Section

_STATES = {
    "trusted": style.TRUSTED,
    "horizontal position only": style.BLUE,
    "found, but not trusted": style.UNTRUSTED,
    "position unknown": style.WRONG,
}
_MOST_NAMED_BEACONS = 16
_LOWEST_LEVEL = 0.01


def save_path_plot(
    outlook: Section, settings: Settings, headline: str, file: Path, moving: Mapping[str, Array]
) -> None:
    """The path from above and from the side; error, excitation and its direction over time.

    `moving` holds the places of each beacon that moves.
    """
    beacons = {name: np.array([at]) for name, at in settings.beacons.items()} | dict(moving)
    with style.house_style():
        figure = Figure(figsize=(12, 8.5), dpi=110, layout="constrained")
        figure.suptitle(headline, x=0.01, ha="left", fontsize=12, fontweight="bold")
        grid = figure.add_gridspec(3, 2, width_ratios=(2, 3))
        plan = figure.add_subplot(grid[:2, 0], title="From above")
        side = figure.add_subplot(grid[2, 0], title="From the side")
        _draw_path(plan, outlook, beacons, up=1)
        _draw_path(side, outlook, beacons, up=2)
        keys = [Line2D([], [], color=colour, lw=3, label=name) for name, colour in _STATES.items()]
        plan.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.11), ncol=2)
        time_s = np.array([point.time_s for point in outlook.points])
        error, level, direction = (figure.add_subplot(grid[row, 1]) for row in range(3))
        _draw_error(error, time_s, outlook)
        _draw_level(level, time_s, outlook)
        _draw_direction(direction, time_s, outlook)
        for axes in (error, level, direction):
            axes.set_xlim(time_s[0], time_s[-1])
        # Where a label has room is known only once the layout is.
        figure.draw_without_rendering()
        named = [("start", np.array(outlook.points[0].position_map))]
        if len(beacons) <= _MOST_NAMED_BEACONS:
            named += [(style.label(name), way[0]) for name, way in beacons.items()]
        for axes, up in ((plan, 1), (side, 2)):
            place_labels(axes, [(name, place[[0, up]]) for name, place in named])
        figure.savefig(file, dpi=figure.dpi)


def _colour(point: PathPoint) -> str:
    if point.lacks_height:
        return style.BLUE
    return style.TRUSTED if point.trusted else style.UNTRUSTED if point.solved else style.WRONG


def _draw_path(axes: Axes, outlook: Section, beacons: Mapping[str, Array], up: int) -> None:
    places = np.array([point.position_map for point in outlook.points])[:, [0, up]]
    axes.plot(*places.T, color=style.BAND, zorder=1)
    # Where a path crosses itself, the worse verdict must not hide under the better one.
    for colour in _STATES.values():
        chosen = [_colour(point) == colour for point in outlook.points]
        axes.scatter(places[chosen, 0], places[chosen, 1], s=14, color=colour, zorder=2)
    for way in beacons.values():
        at = (way[0, 0], way[0, up])
        axes.plot(way[:, 0], way[:, up], ":", color=style.INK, linewidth=1)
        axes.plot(*at, "^", color=style.INK, markersize=8)
    axes.set(xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")


def _draw_error(axes: Axes, time_s: Array, outlook: Section) -> None:
    axes.set(title="Position error to expect (RMS); shaded where it is unknown", ylabel="m")
    points = outlook.points
    errors_m = np.array([(point.error_m, point.error_xy_m) for point in points]).T
    radii_m = np.array([(p.protection_radius_m, p.protection_radius_xy_m) for p in points]).T
    radii_m[(radii_m >= NO_BOUND_M) | np.isnan(errors_m)] = np.nan
    _shade(axes, time_s, np.isnan(errors_m[1]).tolist())
    if np.isnan(errors_m).all():
        axes.set_yticks([])
        return
    for (whole_m, flat_m), name, colour in (
        (errors_m, "error", style.MUTED),
        (radii_m, "protection radius", style.AXIS_COLOURS[2]),
    ):
        if np.isfinite(whole_m).any():
            axes.plot(time_s, whole_m, color=colour, label=name)
        if np.isfinite(flat_m).any():
            axes.plot(time_s, flat_m, color=colour, linestyle="--", label=f"horizontal {name}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncol=4)
    axes.scatter(time_s, errors_m[0], s=6, color=[_colour(point) for point in points], zorder=3)
    _log_scale(axes, np.nanmin(errors_m) / 2, np.nanmax([errors_m, radii_m]) * 2)


def _draw_level(axes: Axes, time_s: Array, outlook: Section) -> None:
    axes.set(title="Excitation; 1 is just enough; shaded where not observable", ylabel="pe_level")
    levels = np.maximum([point.pe_level for point in outlook.points], _LOWEST_LEVEL)
    _shade(axes, time_s, [not point.observable for point in outlook.points])
    axes.axhline(1.0, color=style.INK, linestyle="--", linewidth=0.8)
    axes.plot(time_s, levels, color=style.BLUE)
    _log_scale(axes, 0.8 * _LOWEST_LEVEL, max(2 * levels.max(), 3.0))


def _draw_direction(axes: Axes, time_s: Array, outlook: Section) -> None:
    axes.set(
        title="The direction that lacks motion most", xlabel="t (s)", ylabel="share of each axis"
    )
    shares = np.array([point.weak_direction_map for point in outlook.points]) ** 2
    axes.stackplot(time_s, *shares.T, colors=style.AXIS_COLOURS, labels=list("xyz"), alpha=0.75)
    axes.set_ylim(0, 1)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncol=3)


def _shade(axes: Axes, time_s: Array, where: list[bool]) -> None:
    across = axes.get_xaxis_transform()
    axes.fill_between(
        time_s, 0, where, step="mid", color=style.WRONG, alpha=0.12, lw=0, transform=across
    )


def _log_scale(axes: Axes, low: float, high: float) -> None:
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
