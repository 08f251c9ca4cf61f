"""Trust, errors, excitation, residuals and biases over time. All share one time axis."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.report.series import Envelope, Residuals, Series
from quad_range_observer.report.style import (
    AXIS_COLOURS,
    BAND,
    BLUE,
    INK,
    MUTED,
    TRUSTED,
    UNTRUSTED,
    WRONG,
    label,
)

_TIME_LABEL = "time since the first estimate (s)"


def trust_figure(series: Series) -> Figure:
    figure, (axes,) = _panels(series.trusted, [0.3], headroom=0.3)
    _draw_trust(axes, series)
    _legend(axes)
    return figure


def error_figure(series: Series, limit_m: float) -> Figure:
    figure, (total, *panels) = _panels(series.trusted, [1.5, 1.15, 1.15, 1.15])
    draw_distance(total, series, limit_m)
    _legend(total)
    for axes, name, error, stddev in zip(
        panels, "xyz", series.error_m, series.stddev_m, strict=True
    ):
        _draw_band(axes, stddev.time_s, 3 * stddev.high)
        axes.plot(*error.line(), color=BLUE, label="estimate minus truth")
        _symmetric_scale(axes, stddev.high, error.low, error.high)
        axes.set_ylabel(f"{name} error (m)")
    _legend(panels[0])
    return figure


def draw_distance(axes: Axes, series: Series, limit_m: float) -> None:
    """The distance from the truth, coloured by trust, beside what trust promises."""
    time_s, distance_m = series.distance_m.line()
    trusted = np.repeat(series.trusted.low == 1, 2)
    distance_m = np.maximum(distance_m, 1e-3 * limit_m)
    doubtful = np.convolve(~trusted, np.ones(3))[1:-1] > 0
    for rows, colour, name in ((doubtful, UNTRUSTED, "not trusted"), (trusted, TRUSTED, "trusted")):
        if rows.any():
            axes.plot(time_s, np.where(rows, distance_m, np.nan), color=colour, label=name)
    _draw_limit(axes, limit_m, f"promised when trusted: {limit_m:g} m")
    axes.set_ylabel("distance from truth (m)")


def uncertainty_figure(series: Series, limit_m: float) -> Figure:
    figure, (axes,) = _panels(series.trusted, [1.8])
    for name, colour, stddev in zip("xyz", AXIS_COLOURS, series.stddev_m, strict=True):
        time_s, stddev_m = stddev.line()
        axes.plot(time_s, 3 * stddev_m, color=colour, label=name)
    _draw_limit(axes, limit_m, f"promised when trusted: {limit_m:g} m")
    axes.set_ylabel("3 sigma (m)")
    _legend(axes)
    return figure


def protection_figure(series: Series, limit_m: float) -> Figure:
    figure, (axes,) = _panels(series.trusted, [1.5])
    axes.plot(*series.protection_radius_m.line(), color=BLUE, label="protection radius")
    if np.isfinite(series.distance_m.high).any():
        time_s, distance_m = series.distance_m.line()
        distance_m = np.maximum(distance_m, 1e-2 * limit_m)
        axes.plot(time_s, distance_m, color=INK, linewidth=0.8, label="distance from truth")
    _draw_limit(axes, limit_m, f"promised when trusted: {limit_m:g} m")
    axes.set_ylabel("radius (m)")
    _legend(axes)
    return figure


def excitation_figure(series: Series) -> Figure:
    figure, (level, enough, trust) = _panels(series.trusted, [1.7, 0.22, 0.22])
    draw_excitation(level, series)
    _legend(level)
    states = {"ok": (series.pe_ok.low == 1, TRUSTED), "low": (series.pe_ok.low == 0, UNTRUSTED)}
    _draw_strip(enough, series.pe_ok, states, "pe_ok")
    _draw_trust(trust, series)
    return figure


def draw_excitation(axes: Axes, series: Series) -> None:
    time_s, pe_level = series.pe_level.line()
    axes.plot(time_s, np.maximum(pe_level, 0.01), color=BLUE, label="pe_level")
    _draw_limit(axes, 1.0, "just enough")
    axes.set_ylabel("excitation")


def residual_figure(residuals: Mapping[str, Residuals]) -> Figure:
    first = next(iter(residuals.values()))
    figure, panels = _panels(first.used_m, [1.0] * len(residuals))
    for axes, (name, (used, rejected, stddev)) in zip(panels, residuals.items(), strict=True):
        heard = np.isfinite(stddev.high)
        _draw_band(axes, stddev.time_s[heard], 3 * stddev.high[heard])
        # One stroke for each span, from its least residual to its greatest.
        strokes = np.column_stack([used.low, used.high + 1e-9, used.low * np.nan]).ravel()
        times_s = np.repeat(used.time_s, 3)
        axes.plot(times_s, strokes, color=BLUE, solid_capstyle="round", lw=1.8, label="used")
        worst = np.where(-rejected.low > rejected.high, rejected.low, rejected.high)
        axes.plot(rejected.time_s, worst, "x", color=WRONG, markersize=4, label="rejected")
        _symmetric_scale(axes, stddev.high, used.low, used.high, worst)
        axes.set_ylabel("residual (m)")
        axes.set_title(f"beacon {label(name)}", pad=3, fontsize=9)
    _legend(panels[0])
    return figure


def bias_figure(series: Series) -> Figure:
    figure, (accel, gyro, common) = _panels(series.trusted, [1.15, 1.15, 1.0])
    for axes, biases in ((accel, series.biases[:3]), (gyro, series.biases[3:6])):
        for name, colour, bias in zip("xyz", AXIS_COLOURS, biases, strict=True):
            axes.plot(*bias.line(), color=colour, label=f"body {name}")
    common.plot(*series.biases[6].line(), color=INK)
    for axes, name, negligible in (
        (accel, "accel. (m/s²)", 1e-3),
        (gyro, "gyro (rad/s)", 1e-4),
        (common, "range (m)", 1e-2),
    ):
        low, high = axes.get_ylim()
        axes.set(ylim=(min(low, -negligible), max(high, negligible)), ylabel=name)
    _legend(accel)
    return figure


def _panels(
    timeline: Envelope, heights_in: list[float], headroom: float = 0.32
) -> tuple[Figure, list[Axes]]:
    """Stacked axes with fixed margins, so that times line up from one figure to the next."""
    gap, foot = 0.28, 0.48
    total = headroom + sum(heights_in) + gap * (len(heights_in) - 1) + foot
    figure = Figure(figsize=(11, total))
    panels, top = [], total - headroom
    for height in heights_in:
        axes = figure.add_axes((0.075, (top - height) / total, 0.91, height / total))
        axes.set_xlim(0, timeline.edges_s[-1])
        axes.tick_params(labelbottom=False)
        panels.append(axes)
        top -= height + gap
    panels[-1].tick_params(labelbottom=True)
    panels[-1].set_xlabel(_TIME_LABEL)
    return figure, panels


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=5, borderaxespad=0, borderpad=0.3)


def _draw_trust(axes: Axes, series: Series) -> None:
    """A span counts as trusted only if all its rows are, and as wrong if any one is."""
    states = {
        "trusted": (series.trusted.low == 1, TRUSTED),
        "not trusted": (series.trusted.low == 0, UNTRUSTED),
        "trusted, but wrong": (series.broken.high == 1, WRONG),
    }
    _draw_strip(axes, series.trusted, states, "trust")


def _draw_strip(
    axes: Axes, timeline: Envelope, states: Mapping[str, tuple[NDArray[np.bool_], str]], name: str
) -> None:
    for state, (spans, colour) in states.items():
        changes = np.flatnonzero(np.diff(spans.astype(int), prepend=0, append=0))
        runs = [(start, end - start) for start, end in timeline.edges_s[changes].reshape(-1, 2)]
        if runs:
            axes.broken_barh(runs, (0, 1), facecolor=colour, linewidth=0, label=state)
    axes.set(ylim=(0, 1), yticks=[])
    axes.set_ylabel(name, rotation=0, ha="right", va="center")
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)


def _draw_band(axes: Axes, time_s: Array, half_width: Array) -> None:
    axes.fill_between(time_s, -half_width, half_width, color=BAND, linewidth=0, label="3 sigma")


def _draw_limit(axes: Axes, value: float, name: str) -> None:
    """A logarithmic scale that shows the limit, and at least a decade about it."""
    axes.axhline(value, color=MUTED, linestyle="--", linewidth=1, label=name)
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, value / 12), max(high, value * 2))
    axes.yaxis.set_major_formatter(FuncFormatter(_plain))
    axes.yaxis.set_minor_locator(NullLocator())


def _symmetric_scale(axes: Axes, stddev: Array, *values: Array) -> None:
    """Linear over the usual band and logarithmic beyond, so that both it and a spike show."""
    band = max(3 * float(np.nanmedian(stddev)), 1e-6)
    decade = 10.0 ** math.floor(math.log10(band))
    linear = next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= band)
    reach = 1.3 * float(np.nanmax(np.abs(np.concatenate([*values, [band]]))))
    if reach > 3 * linear:
        axes.set_yscale("symlog", linthresh=linear, linscale=1.3 * math.log10(reach / linear))
        furthest = float(f"{reach / 1.3:.0e}")
        reach = max(reach, furthest)
        axes.set_yticks([-furthest, -linear, 0.0, linear, furthest])
        axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-reach, reach)
    axes.yaxis.set_major_formatter(FuncFormatter(_plain))


def _plain(value: float, _position: int) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")
