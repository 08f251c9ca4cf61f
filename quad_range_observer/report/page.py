"""The report: one HTML page that needs no network and no other file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from string import Template

from quad_range_observer import __version__
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.results import Status
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report import tables
from quad_range_observer.report.beacon_totals import BeaconTotals, beacon_totals
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.markup import Markup, joined, table, tag
from quad_range_observer.report.plot_data import plot_data
from quad_range_observer.report.scoring import Summary
from quad_range_observer.report.scripts import asset, scripts
from quad_range_observer.report.stretch_advice import advise_stretches
from quad_range_observer.report.stretches import Stretch, find_stretches
from quad_range_observer.report.truth import Truth
from quad_range_observer.report.verdict import exclusions_to_tell, judge, suspects
from quad_range_observer.report.warning_list import TimedWarning, timed_warnings
from quad_range_observer.report.wording import in_natural_order, scales, sentence
from quad_range_observer.sensors.problems import TITLES

_WARNINGS_ON_TOP = 2
_MAX_PLOTTED_BEACONS = 12
_NOTABLE_HEIGHT_SHARE = 0.05  # of the limit
_WARNINGS_NOTE = "A warning is given when its fault is found, which may be after the fault began."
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
    exclusions = exclusions_to_tell(summary, status)
    unused = {each.beacon: each.when(summary.duration_s) for each in exclusions}
    unused |= {name: "at the end" for name in suspects(status) if name not in unused}
    warnings = timed_warnings(collected, exclusions)
    totals = beacon_totals(collected, summary.plan.first_s or 0.0)
    inputs = {TITLES.get(sensor, sensor): source for sensor, source in sources.items()}
    if collected.has_differences:
        inputs["Differences"] = (
            "Range differences count among the ranges. Each one is shown for both of its beacons, "
            "as the range that it implies at the estimated position."
        )
    if settings.driver == "ranges":
        inputs["Motion"] = "There is no IMU and no odometry, so the ranges alone are used."
    sections, script, allowed = [], Markup(), "'none'"
    if summary.rows:
        inputs["First estimate"] = f"t = {collected.first_stamp_s:.3f} s on the input's clock"
        inputs["Estimates"] = f"{summary.rows:,}"
        stretches, pause_s = find_stretches(collected, truth, summary.health)
        with_height = not settings.two_d_mode or _has_wrong_height(summary)
        sections += [
            tag("section", tables.tiles(summary, status), tables.promises(summary, with_height)),
            _stretch_section(collected, summary, stretches, pause_s),
            Markup(asset("plots.html")),
        ]
        script, allowed = scripts(
            plot_data(
                collected,
                summary,
                truth=truth,
                beacons=beacons,
                settings=settings,
                with_height=with_height,
                plotted=_plotted_beacons(totals),
                stretches=stretches,
            )
        )
    sections.append(_beacon_section(summary, status, beacons, totals, unused))
    if status.tags:
        note = "A tag with many more refused ranges than the others is covered or misplaced."
        sections.append(_section("Tags", note, tables.tag_table(settings, status)))
    if status.odometry.samples:
        note = "These are the last estimates. With one beacon the ranges are taken to be right."
        sections.append(_section("Scales", note, tag("p", sentence(scales(status)))))
    sections += [
        _section("What was dropped", "", tables.drops(status)),
        _section("Warnings", _WARNINGS_NOTE, tables.warnings(warnings)) if warnings else Markup(),
        _section(
            "Input and settings",
            "",
            table(("Input", ""), inputs.items()),
            tables.settings_tables(settings),
        ),
    ]
    return Template(asset("page.html")).substitute(
        allowed_scripts=allowed,
        style=asset("page.css") + asset("plots.css"),
        title=joined(title),
        version=__version__,
        level=verdict.level,
        mark=_MARKS[verdict.level],
        headline=joined(verdict.headline),
        details=joined(*(tag("li", detail) for detail in (*verdict.details, *_on_top(warnings)))),
        sections="\n".join(sections),
        scripts=script,
    )


def _on_top(warnings: Sequence[TimedWarning]) -> list[str]:
    lines = [f"Warning {each.when}: {each.text}" for each in warnings if not each.of_a_beacon]
    if len(lines) > _WARNINGS_ON_TOP:
        lines[_WARNINGS_ON_TOP:] = ["Further warnings are under “Warnings”."]
    return lines


def _has_wrong_height(summary: Summary) -> bool:
    """Whether the truth's height differs from the estimate's."""
    whole, plan = summary.whole.accuracy, summary.plan.accuracy
    if whole is None or plan is None:
        return False
    least_m = _NOTABLE_HEIGHT_SHARE * summary.health.max_position_error
    return whole.broken_share > plan.broken_share or whole.rmse_m**2 - plan.rmse_m**2 > least_m**2


def _plotted_beacons(totals: Mapping[str, BeaconTotals]) -> list[str]:
    """Of too many beacons, those with the most refused ranges, and then the most heard."""
    ranked = sorted(totals, key=lambda name: (-totals[name].rejected, -totals[name].used))
    return in_natural_order(ranked[:_MAX_PLOTTED_BEACONS])


def _stretch_section(
    collected: Collector, summary: Summary, stretches: Sequence[Stretch], pause_s: float
) -> Markup:
    heading = "When the position could not be used"
    if not summary.health.require_height:
        stretches = [each for each in stretches if each.reason != Reason.NO_HEIGHT.value]
    if not stretches:
        return _section(heading, "Every estimate of this run is trusted.")
    note = "Times count from the first estimate. Select one to see that stretch in the plots."
    if pause_s:
        note += (
            " There are too many stretches to list, so those that have the same reason and are "
            f"at most {pause_s:g} s apart are shown as one."
        )
    listed = tables.stretch_table(stretches, advise_stretches(collected, stretches))
    return _section(heading, note, listed, tag("div", tables.reasons(collected), css="narrow"))


def _beacon_section(
    summary: Summary,
    status: Status,
    beacons: Mapping[str, Vector],
    totals: Mapping[str, BeaconTotals],
    unused: Mapping[str, str],
) -> Markup:
    note = "A beacon whose mean residual is far from zero is misplaced or out of sight."
    if status.beacon_positions.samples:
        note += " The position of a moving beacon is its last."
    if summary.plan.share:
        note += " The mean and RMS start at the first trusted position and skip single outliers."
    if len(totals) > _MAX_PLOTTED_BEACONS:
        note += f" Only the {_MAX_PLOTTED_BEACONS} with the most refused ranges are plotted."
    return _section("Beacons", note, tables.beacon_table(beacons, totals, unused))


def _section(heading: str, note: str, *parts: Markup) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note, css="note") if note else "", *parts)
