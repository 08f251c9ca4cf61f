"""What may be wrong with the odometry or the altitude."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation

from ...geometry.vectors import ZERO, Array
from ..measurements.altitude import ALTITUDE
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY
from ..settings import Settings
from ..timeline.window import VALUE, VARIANCE, Window
from . import edits
from .distortion import (
    EACH,
    LOG_GAIN,
    OFFSET,
    PATH,
    PITCH,
    SPEED_SCALE,
    TURN_SCALE,
    YAW,
    Distortion,
)
from .hypothesis import COMMON, RARE, Culprit, Hypothesis, listed
from .range_faults import ONSETS

_SPEED_UNITS = (1.0, 0.3, 3.0, 0.01, 0.001)  # The second stands for km/h and for feet.
_USUAL_SPEEDS_M_S = (0.02, 30.0)
_TURN_GAINS = (1.0, 0.6, 1.6)  # Wheels that skid to steer have such.
# A wheel's size is not off by more. What a flow sensor reads depends on the height too.
_HARMLESS_SCALE, _HARMLESS_SCALE_IN_SPACE, _HARMLESS_TURN_RAD = 1.25, 2.0, 0.15
_MOST_REVERSALS = 3

_of_odometry = partial(Hypothesis, culprit=Culprit.ODOMETRY)


def odometry_faults(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    """With no IMU the odometry is the path itself, and otherwise a measurement along it."""
    for onset in ONSETS:
        errors = [Distortion(RANGE, axis, 0.0, 3.0, onset) for axis in "xy"]
        if not window.odometric:
            errors = [Distortion(VELOCITY, OFFSET, 0.5 * (not onset), 1.0, onset, EACH)]
        yield _of_odometry("the odometry is wrong", rarity=COMMON, distortions=tuple(errors))
    if settings.odometry.checks:
        yield from _units(window, settings)
        yield from _readings(window)
        yield from _turn_scales(settings) if window.odometric else _mountings(window, settings)


def altitude_faults(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    cause, scale = "the altitude is wrong", settings.altitude.scale
    yield Hypothesis(cause, Culprit.ALTITUDE, COMMON, (Distortion(ALTITUDE, OFFSET, 3.0),))
    for onset in ONSETS:
        error = Distortion(ALTITUDE, OFFSET, 3.0 * (not onset), 3.0, onset)
        yield Hypothesis(cause, Culprit.ALTITUDE, COMMON, (error,))
    stuck = (Distortion(ALTITUDE, OFFSET, 3.0), Distortion(ALTITUDE, LOG_GAIN, 0.0, mean=-10.0))
    yield Hypothesis(cause, Culprit.ALTITUDE, COMMON, stuck, edits.centred_altitude)
    advice = f"the altitude seems reversed, as a depth is; set altitude.scale to {-scale:g}"
    yield Hypothesis(
        "the altitude is reversed",
        Culprit.ALTITUDE,
        COMMON,
        edit=edits.reversed_altitude,
        setting="altitude.scale",
        advice=lambda _: advice,
        subtle=_climbs(window),
    )


def _climbs(window: Window) -> bool:
    """Whether the odometry shows more vertical motion than its noise gives."""
    if (batch := window.batches.get(VELOCITY)) is None:
        return False
    rows = batch.rows[batch.of("z")]
    return bool(
        abs(rows[:, VALUE].cumsum()).max(initial=0.0) ** 2 > 2.0**2 * rows[:, VARIANCE].sum()
    )


def _units(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    harmless = _HARMLESS_SCALE if settings.two_d_mode else _HARMLESS_SCALE_IN_SPACE

    def advice(unit: float, size: float) -> str:
        gain = unit * (1.0 - size if window.odometric else math.exp(-size))
        return (
            f"the odometry reads about {1 / gain:.3g} times the vehicle's speed; if it is not in "
            f"m/s, set odometry.scale (about {settings.odometry.scale * gain:.3g})"
        ) * (gain > 0 and not 1 / harmless < gain < harmless)

    error = Distortion(*((PATH, SPEED_SCALE) if window.odometric else (VELOCITY, LOG_GAIN)), 0.4)
    time_s, velocity = edits.odometry(window)
    speed, way = abs(velocity).max(), abs((velocity[1:] * np.diff(time_s)).cumsum()).max(initial=0)
    for unit in _SPEED_UNITS:
        # A scale acts on the way alone. With none, it would only weaken wheels that stand.
        shows = max(unit, 1.0) * way > settings.range.stddev
        if shows and (unit == 1 or _USUAL_SPEEDS_M_S[0] < unit * speed < _USUAL_SPEEDS_M_S[1]):
            yield _of_odometry(
                "the odometry is not in m/s",
                rarity=COMMON,
                distortions=(error,),
                edit=None if unit == 1 else edits.scaled_odometry(unit),
                setting="odometry.scale",
                advice=partial(advice, unit),
            )


def _turn_scales(settings: Settings) -> Iterator[Hypothesis]:
    now = settings.odometry.turn_scale

    def advice(start: float, size: float) -> str:
        gain = start * (1.0 - size)
        return (
            f"the odometry turns about {1 / gain:.2g} times as much as the ranges show; correct "
            f"the wheel separation, or set odometry.turn_scale (about {now * gain:.2g})"
        ) * (gain > 0 and not 1 / _HARMLESS_SCALE < gain < _HARMLESS_SCALE)

    of_turns = partial(_of_odometry, rarity=COMMON, setting="odometry.turn_scale")
    for gain in _TURN_GAINS:
        yield of_turns(
            "the yaw rate has a wrong scale",
            distortions=(Distortion(PATH, TURN_SCALE, 0.25),),
            edit=None if gain == 1 else edits.scaled_turns(gain),
            advice=partial(advice, gain),
        )
    in_degrees = f"seems to be in deg/s; set odometry.turn_scale to {math.radians(now):.6g}"
    reversed_ = (
        "seems to have the wrong sign; a left turn must be positive, so set odometry.turn_scale to "
        f"{-now:g}"
    )
    for cause, gain, text in (("in deg/s", math.pi / 180, in_degrees), ("reversed", -1, reversed_)):
        advise = _always(f"the odometry's yaw rate {text}")
        yield of_turns(f"the yaw rate is {cause}", edit=edits.scaled_turns(gain), advice=advise)


def _mountings(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    """A sensor whose z points down has its y reversed too."""
    mounting = Rotation.from_euler("xyz", settings.odometry.mounting_rpy or ZERO)

    def remedy(turn: Rotation) -> str:
        def rpy(rotation: Rotation) -> str:
            return listed(tuple(rotation.as_euler("xyz").round(3).tolist()))

        text = f"set odometry.mounting_rpy to {rpy(turn * mounting)}"
        if settings.odometry.mounting_rpy is None:
            text += f" (for a DVL's own message type, {rpy(turn * _Z_DOWN)})"
        return text

    def pitched(pitch_rad: float) -> str:
        return (
            f"the odometry's axes seem to be pitched by {math.degrees(pitch_rad):.0f} degrees; "
            f"{remedy(Rotation.from_euler('y', pitch_rad))}"
        ) * (abs(pitch_rad) > _HARMLESS_TURN_RAD)

    def advice(size_rad: float) -> str:
        yaw_rad = math.remainder(size_rad, math.tau)
        if abs(yaw_rad) > 7 / 8 * math.pi and settings.two_d_mode:
            scale = -settings.odometry.scale
            return f"the odometry's velocity has the wrong sign; set odometry.scale to {scale:g}"
        return (
            f"the odometry's axes seem to be turned by {math.degrees(yaw_rad):.0f} degrees about "
            f"z; {remedy(Rotation.from_euler('z', yaw_rad))}"
        ) * (abs(yaw_rad) > _HARMLESS_TURN_RAD)

    of_axes = partial(_of_odometry, rarity=COMMON, setting="odometry.mounting_rpy")
    for quarters in range(4):
        start_rad = quarters * math.pi / 2
        yield of_axes(
            "the odometry's axes are turned",
            distortions=(Distortion(VELOCITY, YAW, 0.5),),
            edit=edits.turned_odometry(start_rad) if quarters else None,
            advice=advice,
            start=start_rad,
        )
    if settings.two_d_mode:
        return
    pitch = Distortion(VELOCITY, PITCH, 0.3)
    yield of_axes("the odometry's axes are pitched", distortions=(pitch,), advice=pitched)
    turn = mounting * _Z_DOWN * mounting.inv()
    yield of_axes(
        "the odometry's z axis points down",
        edit=edits.flipped_odometry((1.0, -1.0, -1.0)),
        advice=_always(f"the odometry's y and z axes seem reversed, with z down; {remedy(turn)}"),
        subtle=ALTITUDE in window.batches and _climbs(window),
    )


def _readings(window: Window) -> Iterator[Hypothesis]:
    """The message holds something other than the velocity in the vehicle's frame."""

    def misread(cause: str, text: str, reading: edits.Reading, rarity: float = RARE) -> Hypothesis:
        edit, advice = edits.reread(reading), _always(text)
        return _of_odometry(
            cause, rarity=rarity, edit=edit, setting="odometry.topic", advice=advice
        )

    time_s, velocity = edits.odometry(window)
    fixed = (
        "the odometry's velocity seems to be in a fixed frame, such as odom; give it in the "
        "vehicle's own frame"
    )
    position = (
        "the odometry's values behave like a position, but a velocity is needed; give the "
        "velocity in the vehicle's own frame, or the whole pose"
    )
    planar = bool(velocity.imag.any())
    if planar:
        yield misread("the odometry is in a fixed frame", fixed, _in_body)
    yield misread("the odometry is a position", position, _differenced if planar else _distance)
    unsigned = (
        "the odometry's speed is never negative, although the vehicle also drives backward; its "
        "driver must give the speed a sign"
    )
    speed = velocity.real
    stops = find_peaks(-speed, height=-speed.max() / 3, prominence=speed.max() / 3)[0]
    if speed.min() >= 0 and 0 < len(stops) <= _MOST_REVERSALS:
        stretch = time_s[stops].searchsorted(time_s)
        for signs in product((1.0, -1.0), repeat=len(stops) + 1):
            if len(set(signs)) > 1:
                signed = partial(_signed, np.array(signs)[stretch])
                yield misread("the odometry's speed has no sign", unsigned, signed, COMMON)


def _in_body(time_s: Array, velocity: Any, yaw_rad: Array) -> Any:
    """The fixed frame's own heading is that in which the vehicle drives forward."""
    turned = velocity * np.exp(-1j * yaw_rad)
    return turned * np.exp(-1j * np.angle(turned.sum()))


def _differenced(time_s: Array, position: Any, yaw_rad: Array) -> Any:
    return _in_body(time_s, _distance(time_s, position, yaw_rad), yaw_rad)


def _distance(time_s: Array, way: Any, yaw_rad: Array) -> Any:
    """The rate over a second, since a sample is held for several steps."""
    before, after = (np.clip(time_s + half, time_s[0], time_s[-1]) for half in (-0.5, 0.5))
    return (np.interp(after, time_s, way) - np.interp(before, time_s, way)) / (
        after - before + 1e-9
    )


def _signed(signs: Array, time_s: Array, velocity: Any, yaw_rad: Array) -> Any:
    return signs * velocity


def _always(text: str) -> Callable[[float], str]:
    return lambda _: text


_Z_DOWN = Rotation.from_euler("x", math.pi)
