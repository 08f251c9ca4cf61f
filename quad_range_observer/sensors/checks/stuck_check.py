"""Notices an IMU, or an axis of it, that repeats one value under fresh stamps.

A constant value alone proves nothing: a coarse sensor at rest has one, and so has a simulation
without noise. It takes a sensor that shows noise, and a vehicle that moves.
"""

from __future__ import annotations

import math
import operator
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array, Vector
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.diagnosis.axis_faults import axes_of
from quad_range_observer.sensors.problems import Problem

Axes = NDArray[np.bool_]  # Those of the accelerometer, then those of the gyro.

_JUDGED_EVERY_NS, _KEPT_NS, _MOST_SAMPLES = 250_000_000, 3_000_000_000, 6000
_STUCK_S, _STUCK_RUNS = 0.5, 10  # It also lasts so many times as long as values used to.
_NOISY_REVERSALS_HZ, _ROUNDING = 3.0, 1e-6  # No vehicle turns back so often.
_FINE_STEPS = 30.0  # Noise of so many of a sensor's least steps reaches every axis.
# What rest does not give, in m/s^2 and rad/s.
_SWING, _GRAVITY_ERROR, _TURN_RATE = np.repeat([1.0, 0.2], 3), 1.5, 0.1
_IS_GYRO, _UNUSED_IN_A_PLANE = np.arange(6) >= 3, np.isin(np.arange(6), (2, 3, 4))


class _Behaviour(NamedTuple):
    """An axis is `noisy` if it is so now, or was until it became `constant`."""

    constant: Axes
    noisy: Axes
    swings: Axes
    fine: Axes


class StuckCheck:
    """An axis that froze is certain to be stuck. One that never lived may have no sensor behind
    it, and costs trust only while something else disagrees with the IMU.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples: deque[tuple[float, ...]] = deque(maxlen=_MOST_SAMPLES)
        self._judged_ns, self._judged = 0, (math.nan,) * 6
        self._froze = self._stuck = self._dead = np.zeros(6, dtype=bool)

    def add(self, stamp_ns: int, force: Vector, rate: Vector, *, moves: bool) -> bool:
        """In the IMU's own axes. The estimator may know that the vehicle `moves`.

        Returns whether the axes were judged anew.
        """
        samples, values = self._samples, (*force, *rate)
        samples.append((stamp_ns, *values))
        if abs(stamp_ns - self._judged_ns) < _JUDGED_EVERY_NS or not math.isfinite(sum(values)):
            return False
        while abs(stamp_ns - samples[0][0]) > _KEPT_NS:
            samples.popleft()
        repeated = list(map(operator.eq, values, self._judged))
        self._judged_ns, self._judged = stamp_ns, values
        self._froze, self._stuck, self._dead = (
            each & repeated for each in (self._froze, self._stuck, self._dead)
        )
        if any(repeated):
            table = np.array(samples)
            table = table[abs(table[:, 1:]).max(axis=1) < 1e9]
            if len(table) > _STUCK_RUNS:
                self._judge(_behaviour((table[:, 0] - stamp_ns) * 1e-9, table[:, 1:]), moves)
        return True

    def problem(self, *, disagreement: bool) -> Problem | None:
        axes = self._stuck | self._dead
        if not axes.any():
            return None
        certain = bool(self._stuck.any()) or disagreement
        text = _text(axes, np.array(self._judged), bool(self._froze.any()))
        return Problem("the IMU is stuck", text, blocking=certain, shown=certain)

    def _judge(self, seen: _Behaviour, moves: bool) -> None:
        settings, latest, constant = self._settings, np.array(self._judged), seen.constant
        gravity = 0.0 if settings.imu.gravity_removed else settings.gravity
        turns = math.hypot(*latest[3:]) > _TURN_RATE + 5.0 * settings.imu.gyro_bias_stddev
        weighs_wrong = abs(math.hypot(*latest[:3]) - gravity) > _GRAVITY_ERROR
        moves = moves or turns or weighs_wrong or bool(seen.swings.any())
        idle = _IS_GYRO & (latest == 0)  # Many gyros report exactly 0 while they feel no turn.
        self._froze = self._froze | (constant & seen.noisy)
        self._stuck = self._stuck | (self._froze & ~idle & moves)
        if constant.all() and (self._stuck.any() or (gravity and not latest.any())):
            self._stuck = constant
        beside_life = _by_sensor(seen.swings) | (_by_sensor(seen.fine) & ~idle)
        beside_life |= ~_by_sensor(~constant) & seen.swings.any()
        if settings.two_d_mode:
            beside_life &= ~_UNUSED_IN_A_PLANE
        self._dead = self._dead | (constant & beside_life)


def _behaviour(time_s: Array, values: Array) -> _Behaviour:
    """`time_s` counts from the last sample."""
    steps = np.diff(values, axis=0)
    repeats = (values == values[-1])[::-1].cumprod(axis=0).sum(axis=0)
    constant_s, varied_s = -time_s[-repeats], time_s[-repeats] - time_s[0]
    usual_s = varied_s / np.maximum((steps != 0).sum(axis=0), 1)
    constant = (repeats >= _STUCK_RUNS) & (
        constant_s >= np.maximum(_STUCK_S, _STUCK_RUNS * usual_s)
    )
    moving = [axis[abs(axis) > _ROUNDING] for axis in steps.T]
    reversals = np.array([np.count_nonzero(np.diff(np.sign(axis))) for axis in moving])
    noisy = reversals >= _NOISY_REVERSALS_HZ * np.maximum(varied_s, 1.0)
    spread = np.ptp(values[-repeats.max() :], axis=0) * (noisy & ~constant)
    least_steps = np.array([abs(axis).min(initial=math.inf) for axis in moving])
    return _Behaviour(constant, noisy, spread > _SWING, spread > _FINE_STEPS * least_steps)


def _by_sensor(axes: Axes) -> Axes:
    """For each axis, whether any of its sensor's is among these."""
    return np.repeat(axes.reshape(2, 3).any(axis=1), 3)


def _text(stuck: Axes, latest: Array, froze: bool) -> str:
    parts = (("accelerometer", stuck[:3]), ("gyro", stuck[3:]))
    axes = " and ".join(axes_of(name, each.tolist()) for name, each in parts if each.any())
    values = ", ".join(f"{value:.4g}" for value in latest[stuck]) if latest[stuck].any() else "0"
    remedy = "check the sensor and its driver"
    if froze:
        remedy = "check the sensor's cable and restart its driver"
    elif (stuck == _IS_GYRO).all():
        remedy = "if the gyro has a topic of its own, set imu.gyro_topic, or else check its driver"
    elif (stuck != _IS_GYRO).all():
        remedy = "if this is the gyro's own topic, make it imu.gyro_topic, or else check its driver"
    return (
        f"the IMU seems stuck in {'all its axes' if stuck.all() else axes}: it repeats {values} "
        f"although its stamps advance; {remedy}; if those readings are correct, set imu.checks to "
        "false"
    )
