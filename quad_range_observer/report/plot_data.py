"""What the page's scripts draw from, packed small. `assets/unpack.js` reads it."""

from __future__ import annotations

import base64
import gzip
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.scoring import Summary
from quad_range_observer.report.series import thinned_lines
from quad_range_observer.report.stretches import Stretch, longest_step_s
from quad_range_observer.report.thinning import TICK_S, ThinLine
from quad_range_observer.report.truth import Truth
from quad_range_observer.report.wording import in_natural_order, printable

_SPANS = 18_000  # 0.2 s each in an hour
_MAX_PACKED_CHARACTERS = 5_000_000  # With the plotting library, the page stays under 8 MB.


def plot_data(
    collected: Collector,
    summary: Summary,
    *,
    truth: Truth | None,
    beacons: Mapping[str, Vector],
    settings: Settings,
    with_height: bool,
    plotted: Sequence[str],
    stretches: Sequence[Stretch],
) -> dict[str, Any]:
    """Plain values for JSON. `plotted` names the beacons whose ranges are plotted.

    Unless `with_height`, the plots of errors and promises leave the height out.
    """
    span_s = max(collected.duration_s / _SPANS, TICK_S)
    while True:
        lines, samples = _packed_lines(
            thinned_lines(collected, truth, plotted, span_s, summary.health)
        )
        if len(samples) <= _MAX_PACKED_CHARACTERS:
            break
        span_s *= 1.5
    return {
        "duration": max(round(collected.duration_s, 3), TICK_S),
        "firstTrusted": summary.plan.first_s,
        "limit": summary.health.max_position_error,
        "headingLimit": round(math.degrees(summary.health.max_heading_error), 1),
        "noBound": NO_BOUND_M,
        "aligned": summary.alignment is not None,
        "driver": settings.driver,
        "planar": settings.two_d_mode,
        "withHeight": with_height,
        "differences": collected.has_differences,
        "heard": len(collected.beacons),
        "longestStep": longest_step_s(collected),
        "stretches": [each._replace(reason=printable(each.reason)) for each in stretches],
        "beacons": [
            (printable(name), list(map(float, beacons[name]))) for name in in_natural_order(beacons)
        ],
        "beaconPaths": [
            np.round(path, 2).tolist() for path in collected.beacon_paths.values() if path[1:]
        ],
        "plotted": [printable(name) for name in plotted],
        "tick": TICK_S,
        "lines": lines,
        "samples": samples,
    }


def packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=5, mtime=0)).decode()


def _packed_lines(lines: Mapping[str, ThinLine]) -> tuple[list[dict[str, Any]], str]:
    described, content = [], bytearray()
    for name, line in lines.items():
        samples = line.samples()
        if count := samples.shape[1]:
            times, values = map(_byte_planes, samples)
            content += times + values
            widths = (len(times) // count, len(values) // count)
            shape = {"count": count, "widths": widths, "unit": line.unit, "span": line.span_s}
            described.append({"name": name, **shape})
    return described, packed(bytes(content))


def _byte_planes(integers: NDArray[np.int64]) -> bytes:
    """Differences, with the sign in the lowest bit, as all first bytes, then all second bytes...

    In this order they compress best.
    """
    steps = np.diff(integers, prepend=0)
    folded = (2 * np.abs(steps) - (steps < 0)).astype("<u8")
    width = (int(folded.max()).bit_length() + 7) // 8
    return bytes(folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())
