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
from quad_range_observer.report.wording import metres, percent, seconds
from quad_range_observer.sensors.diagnostics import sensor_statuses
from quad_range_observer.sensors.problems import SAMPLES, TITLES

_NONE = "\N{EN DASH}"
_OPEN_STRETCHES = 8


def tiles(summary: Summary, status: Status) -> Markup:
    first_s, accuracy = summary.first_trusted_s, summary.accuracy
    figures = {
        "of the run trusted": percent(summary.trusted_share),
        "until first trusted": "never" if first_s is None else seconds(first_s),
        "with enough excitation": percent(summary.pe_ok_share),
    }
    if accuracy is None:
        figures["error bound at the end"] = metres(status.error_bound_m)
    else:
        aligned = ", once aligned" if summary.alignment else ""
        figures[f"RMSE while trusted{aligned}"] = _metres(accuracy.trusted_rmse_m)
        figures[f"RMSE of all rows{aligned}"] = metres(accuracy.rmse_m)
        figures[f"trusted, but wrong{aligned}"] = percent(accuracy.broken_share)
    figures["median protection radius"] = _metres(summary.median_radius_m)
    cells = (tag("div", tag("b", value), tag("span", name)) for name, value in figures.items())
    return tag("div", *cells, css="tiles")


def reasons(collected: Collector) -> Markup:
    if not collected.reasons:
        return joined()
    shares = [(why, percent(n / len(collected))) for why, n in collected.reasons.most_common()]
    return table(("Why the position was not trusted", "Share of the run"), shares, numbers=1)


def stretch_table(stretches: Sequence[Stretch]) -> Markup:
    """Each time is a button that shows the stretch in the plots. A long list is folded."""
    heads = ("Time (s)", "Reason", "Length")
    rows = [
        (
            tag("button", f"{start_s:.2f} to {end_s:.2f}", start=start_s, end=end_s),
            tag("span", reason, css=f"state {kind}"),
            f"{end_s - start_s:.2f} s",
        )
        for start_s, end_s, kind, reason in stretches
    ]
    shown, folded = table(heads, rows[:_OPEN_STRETCHES], numbers=1), rows[_OPEN_STRETCHES:]
    if not folded:
        return shown
    more = tag("summary", f"Show {len(folded)} more")
    return joined(shown, tag("details", more, table(heads, folded, numbers=1)))


def beacon_table(
    beacons: Mapping[str, Vector], totals: Mapping[str, BeaconTotals], status: Status
) -> Markup:
    rows = []
    for name in sorted({*beacons, *totals}):
        used, rejected, mean_m, rms_m = totals.get(name, BeaconTotals(0, 0, None, None))
        remark = "" if used + rejected else "never heard"
        if name in status.beacons and status.beacons[name].suspect:
            remark = "disagrees with the others; not used"
        place = ", ".join(f"{value:.2f}" for value in beacons.get(name, ()))
        figures = (f"{used:,}", f"{rejected:,}", _metres(mean_m), _metres(rms_m))
        rows.append((joined(tag("code", name), tag("div", remark, css="alert")), *figures, place))
    heads = ("Beacon", "Used", "Refused", "Mean residual", "RMS residual", "Position (m)")
    return table(heads, rows, numbers=5)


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


def notices(collected: Collector) -> Markup:
    if not collected.notices:
        return joined()
    return table(("Warning", "Times"), collected.notices.items(), numbers=1)


def settings_tables(settings: Settings) -> Markup:
    """Those that differ from their defaults in the open, and the others folded away."""
    values = settings.to_flat()
    changed, unchanged = [], []
    for name, declared in declarations().items():
        row = (tag("code", name), _value(values[name], declared.unit))
        if values[name] == declared.default:
            unchanged.append((*row, declared.description.replace("`", "")))
        else:
            changed.append((*row, _value(declared.default, declared.unit)))
    return joined(
        table(("Parameter", "Value", "Default"), changed)
        if changed
        else tag("p", "Every parameter is at its default."),
        tag(
            "details",
            tag("summary", f"{len(unchanged)} parameters at their defaults"),
            table(("Parameter", "Value", "Meaning"), unchanged),
        ),
    )


def _value(value: object, unit: str) -> str:
    return "unset" if value is None else f"{json.dumps(value, ensure_ascii=False)} {unit}".rstrip()


def _metres(value: float | None) -> str:
    return _NONE if value is None else metres(value)
