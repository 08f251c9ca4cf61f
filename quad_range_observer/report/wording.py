"""Numbers and users' names as they are shown to people."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The entry point imports this, and must run before NumPy loads.
    from quad_range_observer.navigation import Status


def metres(value: float) -> str:
    """Three figures, and millimetres at most."""
    decimals = 3 if abs(value) < 1 else 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0
    return f"{value:.{decimals}f} m"


def degrees(angle_rad: float) -> str:
    return f"{math.degrees(angle_rad):.1f} degrees"


def seconds(value: float) -> str:
    return f"{value:.1f} s" if value < 100 else f"{value:.0f} s"


def moment(time_s: float, duration_s: float) -> str:
    """A time of a run that is so long."""
    if time_s <= 0:
        return "the start"
    return "the end" if round(time_s, 3) >= round(duration_s, 3) else f"{time_s:.1f} s"


def period(start_s: float, end_s: float, duration_s: float) -> str:
    return f"from {moment(start_s, duration_s)} to {moment(end_s, duration_s)}"


def exact_seconds(value: float) -> str:
    """To the microsecond and with no exponent, as a command line takes it."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    """Never rounds to none or to all, which would be a stronger claim."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def sentence(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:].rstrip(".") + "."


def printable(text: str) -> str:
    """Control characters, and bytes that were not valid text, as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """With b2 before b10."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def scales(status: Status) -> str:
    """What the estimator has learnt with odometry."""
    scale = status.range_scale
    ranges = "" if scale == 1.0 else f", and the ranges {scale:.3f} times the true distance"
    return (
        f"the odometry seems to read {status.odometry_scale:.3f} times the true speed{ranges}; "
        "the estimate is already corrected for that"
    )
