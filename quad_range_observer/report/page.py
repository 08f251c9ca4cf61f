"""The report: one HTML page that needs no script, no network and no other file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from quad_range_observer import __version__
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.results import Status
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report import tables, time_plots
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.map_plots import path_figure
from quad_range_observer.report.markup import Markup, joined, table, tag
from quad_range_observer.report.scoring import Summary, Truth
from quad_range_observer.report.series import (
    Series,
    beacon_totals,
    estimate_series,
    residual_series,
)
from quad_range_observer.report.style import house_style, to_svg
from quad_range_observer.report.verdict import judge
from quad_range_observer.report.wording import scales, sentence
from quad_range_observer.sensors.problems import TITLES

_WARNINGS_ON_TOP = 2
_MARKS = {"good": "✓", "partial": "!", "bad": "✕"}


def render_report(
    collected: Collector,
    summary: Summary,
    *,
    title: str,
    truth: Truth | None,
    status: Status,
    settings: Settings,
    beacons: Mapping[str, Vector],
    sources: Mapping[str, str],
) -> str:
    """The page's text. `sources` names what was read, such as {"imu": "/imu/data"}."""
    verdict = judge(summary, status, beacons)
    # A warning about the input, such as wrong units, is often the real cause of a bad run.
    warnings = [f"Warning: {text}" for text in collected.notices]
    if len(warnings) > _WARNINGS_ON_TOP:
        warnings[_WARNINGS_ON_TOP:] = ["Further warnings are under “What was dropped”."]
    sections = []
    with house_style():
        if summary.rows:
            series = estimate_series(collected, truth, summary.max_position_error_m)
            overview = (tables.tiles(summary, status), _plot(time_plots.trust_figure(series)))
            sections.append(tag("section", *overview, css="overview"))
            sections += _estimate_sections(collected, summary, series, beacons)
        sections.append(_beacon_section(collected, summary, status, beacons))
        if summary.rows:
            note = "As estimated; a bias that the motion does not reveal stays near zero."
            sections.append(_section("Sensor biases", note, _plot(time_plots.bias_figure(series))))
    if status.odometry.samples:
        note = "As estimated at the end. With one beacon the ranges are taken to be right."
        sections.append(_section("Scales", note, tag("p", sentence(scales(status)))))
    inputs = {TITLES.get(sensor, sensor): source for sensor, source in sources.items()}
    if summary.rows:
        inputs["First estimate"] = f"t = {collected.first_stamp_s:.3f} s on the input's clock"
        inputs["Estimates"] = f"{summary.rows:,}"
    sections += [
        _section("What was dropped", "", tables.drops(status), tables.notices(collected)),
        _section(
            "Input and settings",
            "",
            table(("Input", ""), inputs.items()),
            tables.settings_tables(settings),
        ),
    ]
    assets = files("quad_range_observer.report")
    return Template(assets.joinpath("page.html").read_text(encoding="utf-8")).substitute(
        style=assets.joinpath("page.css").read_text(encoding="utf-8"),
        title=joined(title),
        version=__version__,
        level=verdict.level,
        mark=_MARKS[verdict.level],
        headline=joined(verdict.headline),
        details=joined(*(tag("li", detail) for detail in (*verdict.details, *warnings))),
        sections="\n".join(sections),
    )


def _estimate_sections(
    collected: Collector, summary: Summary, series: Series, beacons: Mapping[str, Vector]
) -> Iterator[Markup]:
    limit_m = summary.max_position_error_m
    aligned = ""
    if summary.alignment:
        aligned = (
            " The truth was aligned to the estimate, which hides any shift or turn of the map."
        )
    yield _section(
        "Path",
        "In the map frame. An estimate that is not trusted may lie outside the picture." + aligned,
        _plot(path_figure(series.track, beacons)),
    )
    if summary.accuracy is None:
        yield _section(
            "Uncertainty",
            "The estimator's own 3-sigma bound on each axis. With --truth, the errors show here.",
            _plot(time_plots.uncertainty_figure(series, limit_m)),
        )
    else:
        yield _section(
            "Errors",
            "An honest estimator stays inside its 3-sigma band nearly all the time. "
            "The scale is linear near zero and logarithmic for large errors." + aligned,
            _plot(time_plots.error_figure(series, limit_m)),
        )
    note = "The truth is within this radius even if any one beacon is wrong by any amount. "
    if summary.median_radius_m is None:
        yield _section("Protection radius", note + "This run has none for most of its time.")
    else:
        note += "Where it is over the limit, trust assumes that every beacon is right." + aligned
        yield _section(
            "Protection radius", note, _plot(time_plots.protection_figure(series, limit_m))
        )
    yield _section(
        "Excitation and trust",
        "Excitation tells whether the recent motion and the beacons heard fix the position: "
        "above 1 they do. With one beacon the vehicle must keep changing speed and direction, "
        "or with odometry keep to a curve.",
        _plot(time_plots.excitation_figure(series)),
        tables.reasons(collected),
    )


def _beacon_section(
    collected: Collector, summary: Summary, status: Status, beacons: Mapping[str, Vector]
) -> Markup:
    totals = beacon_totals(collected, summary.first_trusted_s or 0.0)
    parts = [tables.beacon_table(beacons, totals, status)]
    note = "A residual is the measured range minus the distance and the bias that all share. "
    note += "A beacon whose residuals stay to one side is misplaced or out of sight."
    if summary.first_trusted_s is not None:
        note += " The mean and RMS count from the first trusted position, and skip lone outliers."
    if summary.rows and (residuals := residual_series(collected, totals)):
        parts.append(_plot(time_plots.residual_figure(residuals)))
        if len(residuals) < len(totals):
            note += f" The {len(residuals)} beacons with the most rejected ranges are plotted."
    return _section("Beacons", note, *parts)


def _section(heading: str, note: str, *parts: Markup) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note, css="note") if note else "", *parts)


def _plot(figure: Figure) -> Markup:
    return tag("figure", Markup(to_svg(figure)), css="scroll")
