"""What would help the estimate, in words, from the estimator's present state."""

from typing import NamedTuple

from .acquisition.noise_budget import obstacles
from .diagnosis.hypothesis import Culprit
from .estimator import Estimator
from .health.trust import (
    Reason,
    advice,
    difference_advice,
    escort_advice,
    height_advice,
    layout_advice,
    motion_advice,
)
from .results import Estimate
from .settings import Settings


class Advice(NamedTuple):
    """For `trust`, `excitation` and the `height`. Each is empty where nothing is lacking."""

    trust: str
    excitation: str
    height: str


def advise(
    estimator: Estimator, settings: Settings, last: Estimate | None, has_odometry: bool
) -> Advice:
    motion, excitation = _for_excitation(estimator, settings)
    height = ""
    if last is not None and last.trusted_xy and not last.trusted_xyz:
        height = _for_height(estimator, settings, has_odometry)
    reason = Reason.WAITING if last is None else Reason(last.reason) if last.reason else None
    trust = height
    if reason is not None and reason is not Reason.NO_HEIGHT:
        separation, limit_m = estimator.integrity.separation, settings.health.max_position_error
        names = obstacles(estimator.acquisition.error_factors, estimator.spread.own_side_m, limit_m)
        agree = separation.fix is not None and separation.calm and not estimator.isolation.suspects
        trust = advice(
            reason,
            motion,
            names,
            beacons_agree=agree,
            has_imu=settings.has_imu,
            has_odometry=has_odometry,
        )
    return Advice(
        "" if reason is None else estimator.diagnosis.advice or trust,
        "" if estimator.excitation.ok else excitation,
        height,
    )


def _for_excitation(estimator: Estimator, settings: Settings) -> tuple[str, str]:
    """The motion or the layout that would help, and what is lacking first."""
    monitor, axes = estimator.excitation, settings.axes
    if monitor.differenced:
        motion = difference_advice(axes, monitor.beacons_heard + 1)
    elif settings.driver == "ranges":
        motion = layout_advice(axes)
    elif monitor.escorted:
        motion = escort_advice(monitor.weak_direction_map)
    else:
        motion = motion_advice(
            monitor.weak_direction_map, axes - monitor.directions, monitor.odometric
        )
    if not monitor.beacons_heard:
        return motion, advice(Reason.NO_RANGES, motion)
    if monitor.lone_beacon and estimator.heading_offset_rad() is None:
        return motion, advice(Reason.NO_HEADING, motion)
    return motion, motion


def _for_height(estimator: Estimator, settings: Settings, has_odometry: bool) -> str:
    if (finding := estimator.diagnosis.told) and Culprit.ALTITUDE in finding.culprits:
        return finding.text
    spread = estimator.spread
    mirrored = spread.own_side_m <= settings.health.max_position_error < spread.bounds.xyz_m
    return height_advice(not estimator.excitation.has_climbed, has_odometry, mirrored)
