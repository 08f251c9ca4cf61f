"""The outlook along a planned path in words: what will be known, and what gives the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.report.wording import metres, percent
from quad_range_observer.simulation.path_check import Section

# A height that is missing for less of the time than this is not worth a setting.
_NOTABLE_SHARE = 0.1


def headline(outlook: Section, settings: Settings) -> str:
    """A few lines, for the terminal and for the top of the plot."""
    if math.isnan(outlook.error_xy_m):
        obstacle = outlook.main_obstacle()
        return (
            f"The position cannot be known anywhere on this path: {obstacle and obstacle.reason}."
        )
    lines = []
    if outlook.share(lambda point: point.lacks_height) > 0.5:
        ever = any(point.trusted_xyz for point in outlook.points)
        height = "mostly not the height" if ever else "not the height"
        lines.append(f"The horizontal position will be known, but {height}.")
    lines += _position(outlook, whole=settings.health.require_height)
    if not settings.two_d_mode:
        lines.append(_parts(outlook))
    return "\n".join([*lines, *_protection(outlook, settings)])


def advice(outlook: Section, settings: Settings) -> Iterator[tuple[str, str]]:
    """Each piece with its label."""
    # What is wrong at the start resolves itself, so the advice is for the rest if that needs any.
    rest = Section(outlook.points[len(outlook.points) // 2 :])
    flat = rest.where(lambda point: point.lacks_height).points
    notable = len(flat) > _NOTABLE_SHARE * len(rest.points)
    obstacle = rest.main_obstacle() or (None if notable else outlook.main_obstacle())
    if obstacle:
        yield "advice", f"at t = {obstacle.time_s:.1f}: {obstacle.advice}"
    if not notable:
        return
    if not (obstacle and obstacle.advice == obstacle.height_advice):
        yield "height", f"at t = {flat[-1].time_s:.1f}: {flat[-1].height_advice}"
    if settings.health.require_height:
        yield "or", "if you need only the horizontal position, set health.require_height to false"


def _position(outlook: Section, *, whole: bool) -> Iterator[str]:
    """What `trusted` will say, which is of the `whole` position or of the horizontal one."""
    observable = percent(outlook.share(lambda point: point.observable))
    share = percent(outlook.share(lambda point: point.trusted))
    yield f"The position is observable on {observable} of the path, and trusted on {share}."
    trusted = outlook.where(lambda point: point.trusted)
    found_m, trusted_m = (part.error_m if whole else part.error_xy_m for part in (outlook, trusted))
    if math.isfinite(found_m):
        where_trusted = f", {metres(trusted_m)} where trusted" if trusted.points else ""
        name = "RMS" if whole else "Horizontal RMS"
        yield f"{name} error to expect: {metres(found_m)} where it is found{where_trusted}."


def _parts(outlook: Section) -> str:
    def told(part: Section, error_m: float) -> str:
        error = f" ({metres(error_m)} RMS)" if math.isfinite(error_m) else ""
        return percent(len(part.points) / len(outlook.points)) + error

    plan = outlook.where(lambda point: point.trusted_xy)
    whole = outlook.where(lambda point: point.trusted_xyz)
    return (
        f"The horizontal position is trusted on {told(plan, plan.error_xy_m)}, "
        f"and the height on {told(whole, whole.error_z_m)}."
    )


def _protection(outlook: Section, settings: Settings) -> Iterator[str]:
    limit_m = settings.health.max_position_error

    def told(name: str, median_m: float, share: float) -> str:
        return (
            f"{name}, if any one beacon is wrong: {metres(median_m)} (median), "
            f"within {limit_m:g} m on {percent(share)} of the path."
        )

    whole_m, flat_m = outlook.protection_radius_m, outlook.protection_radius_xy_m
    if min(whole_m, flat_m) >= NO_BOUND_M:
        yield "A wrong beacon could put the position anywhere: there is no protection radius."
    if whole_m < NO_BOUND_M:
        share = outlook.share(lambda point: point.protection_radius_m <= limit_m)
        yield told("Protection radius", whole_m, share)
    if flat_m < NO_BOUND_M and not settings.two_d_mode:
        share = outlook.share(lambda point: point.protection_radius_xy_m <= limit_m)
        yield told("Horizontal protection radius", flat_m, share)
