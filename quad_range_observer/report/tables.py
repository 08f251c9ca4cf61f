"""The page's figures and tables."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.results import Status
from quad_range_observer.navigation.settings import Settings, declarations
from quad_range_observer.report.beacon_totals import BeaconTotals
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.markup import Markup, joined, table, tag
from quad_range_observer.report.scoring import Summary
from quad_range_observer.report.stretches import Stretch
from quad_range_observer.report.warning_list import TimedWarning
from quad_range_observer.report.wording import degrees, in_natural_order, metres, percent, seconds
from quad_range_observer.sensors.outputs.diagnostics import sensor_statuses
from quad_range_observer.sensors.problems import SAMPLES, TITLES

_NONE = "\N{EN DASH}"
_OPEN_STRETCHES = 8


def tiles(summary: Summary, status: Status) -> Markup:
    first_s, accuracy = summary.trusted.first_s, summary.trusted.accuracy
    flat = "" if summary.health.require_height else "horizontal "
    figures = {
        "of the run trusted": percent(summary.trusted.share),
        "until first trusted": "never" if first_s is None else seconds(first_s),
        "with enough excitation": percent(summary.pe_ok_share),
    }
    if accuracy is None:
        bound_m = status.error_bound_xy_m if flat else status.error_bound_m
        figures[f"{flat}error bound at the end"] = metres(bound_m)
    else:
        aligned = ", once aligned" if summary.alignment else ""
        figures[f"{flat}RMSE while trusted{aligned}"] = _metres(accuracy.trusted_rmse_m)
        figures[f"{flat}RMSE of all rows{aligned}"] = metres(accuracy.rmse_m)
        figures[f"trusted, but wrong{aligned}"] = percent(accuracy.broken_share)
    figures[f"median {flat}protection radius"] = _metres(summary.trusted.median_radius_m)
    cells = (tag("div", tag("b", value), tag("span", name)) for name, value in figures.items())
    return tag("div", *cells, css="tiles")


def promises(summary: Summary, with_height: bool) -> Markup:
    """Each part that can be known, and how it fares against a truth."""
    health, heading = summary.health, summary.heading_accuracy
    limit, rows = f"{health.max_position_error:g} m", []
    parts = [("Horizontal position", summary.plan, True)]
    if with_height:
        parts.append(("Position with the height", summary.whole, health.require_height))
    for name, record, required in parts:
        scores = [_NONE, _NONE, _NONE]
        if (accuracy := record.accuracy) and accuracy.trusted_rmse_m is not None:
            scores[:2] = metres(accuracy.trusted_rmse_m), percent(accuracy.broken_share_of_trusted)
        if accuracy and accuracy.beyond_radius_share is not None:
            scores[2] = percent(accuracy.beyond_radius_share)
        figures = (limit, percent(record.share), _metres(record.median_radius_m), *scores)
        rows.append((name, "yes" if required else "no", *figures))
    scores = [_NONE, _NONE, _NONE]
    if heading:
        scores[:2] = degrees(heading.rmse_rad), percent(heading.broken_share_of_trusted)
    figures = (degrees(health.max_heading_error), percent(summary.heading_share), _NONE, *scores)
    rows.append(("Heading", "yes" if health.require_heading else "no", *figures))
    heads = ["Part", "Required", "Limit", "Trusted", "Median protection radius"]
    if summary.plan.accuracy:
        heads += ["RMSE while trusted", "Wrong while trusted", "Beyond the radius"]
    return table(heads, (row[: len(heads)] for row in rows), numbers=len(heads) - 2, css="cards")


def reasons(collected: Collector) -> Markup:
    if not collected.reasons:
        return joined()
    shares = [(why, percent(n / len(collected))) for why, n in collected.reasons.most_common()]
    return table(("Why the position was not trusted", "Share of the run"), shares, numbers=1)


def stretch_table(stretches: Sequence[Stretch], advice: Sequence[Sequence[str]]) -> Markup:
    """Each time is a button that shows the stretch in the plots. A long list is folded."""
    heads, css = ("Time (s)", "Reason", "What to do", "Length"), "cards stretches"
    rows = [
        (
            tag("button", f"{start_s:.2f} to {end_s:.2f}", start=start_s, end=end_s),
            tag("span", reason, css=f"state {kind}"),
            joined(*(tag("div", each) for each in sentences)),
            f"{end_s - start_s:.2f} s",
        )
        for (start_s, end_s, kind, reason), sentences in zip(stretches, advice, strict=True)
    ]
    shown, folded = table(heads, rows[:_OPEN_STRETCHES], 1, css), rows[_OPEN_STRETCHES:]
    if not folded:
        return shown
    more = tag("summary", f"Show {len(folded)} more")
    return joined(shown, tag("details", more, table(heads, folded, 1, css)))


def beacon_table(
    beacons: Mapping[str, Vector], totals: Mapping[str, BeaconTotals], unused: Mapping[str, str]
) -> Markup:
    """`unused` says when each beacon that disagreed was not used. Those come first."""
    rows = []
    for name in (*unused, *in_natural_order({*beacons, *totals} - unused.keys())):
        used, rejected, mean_m, rms_m = totals.get(name, BeaconTotals(0, 0, None, None))
        remark = "" if used + rejected else "never heard"
        if name in unused:
            remark = f"disagreed with the others; not used {unused[name]}"
        place = ", ".join(f"{value:.2f}" for value in beacons.get(name, ()))
        figures = (f"{used:,}", f"{rejected:,}", _metres(mean_m), _metres(rms_m))
        rows.append((joined(tag("code", name), tag("div", remark, css="alert")), *figures, place))
    heads = ("Beacon", "Used", "Refused", "Mean residual", "RMS residual", "Position (m)")
    return table(heads, rows, numbers=5, css="cards")


def tag_table(settings: Settings, status: Status) -> Markup:
    rows = []
    for name, own in status.tags.items():
        refused, place = sum(own.drops.values()), ", ".join(f"{v:.2f}" for v in settings.tags[name])
        named = joined(tag("code", name), tag("div", own.fault, css="alert"))
        rows.append((named, f"{own.samples - refused:,}", f"{refused:,}", place))
    return table(("Tag", "Used", "Refused", "Position (m)"), rows, numbers=3, css="cards")


def drops(status: Status) -> Markup:
    sensors = sensor_statuses(status)
    rows = [
        (TITLES[name], reason, f"{count:,}")
        for name, sensor in sensors.items()
        for reason, count in sorted(sensor.drops.items(), key=lambda item: -item[1])
        if count
    ]
    counts = [f"{each.samples:,} {SAMPLES[name]}" for name, each in sensors.items() if each.samples]
    listed = " and ".join(filter(None, (", ".join(counts[:-1]), *counts[-1:])))
    counted = f"The estimator counted {listed or 'no samples'}."
    if not rows:
        return tag("p", counted, " Nothing was dropped.")
    return joined(tag("p", counted), table(("Sensor", "Dropped for", "Samples"), rows, numbers=1))


def warnings(timed: Sequence[TimedWarning]) -> Markup:
    rows = [(each.when, each.text, each.times) for each in timed]
    return table(("When", "Warning", "Times"), rows, 1, "cards warnings") if rows else joined()


def settings_tables(settings: Settings) -> Markup:
    """Those that differ from their defaults in the open, and the others folded away."""
    values = settings.to_flat()
    changed, unchanged = [], []
    for name, declared in declarations().items():
        row = (tag("code", name), _value(values[name], declared.unit))
        if values[name] != declared.default:
            changed.append((*row, _value(declared.default, declared.unit)))
        elif settings.has_imu or not name.startswith("imu."):
            unchanged.append((*row, declared.description.replace("`", "")))
    return joined(
        table(("Parameter", "Value", "Default"), changed, css="cards")
        if changed
        else tag("p", "Every parameter is at its default."),
        tag(
            "details",
            tag("summary", f"{len(unchanged)} parameters at their defaults"),
            table(("Parameter", "Value", "Meaning"), unchanged, css="cards"),
        ),
    )


def _value(value: object, unit: str) -> str:
    return "unset" if value is None else f"{json.dumps(value, ensure_ascii=False)} {unit}".rstrip()


def _metres(value: float | None) -> str:
    return _NONE if value is None else metres(value)
