"""Brings a gyro and a quaternion from topics of their own to the accelerometer's stamps."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from operator import itemgetter

from quad_range_observer.geometry.rotation import Quaternion, exp, multiply
from quad_range_observer.geometry.vectors import ZERO, Vector, add, subtract
from quad_range_observer.navigation.samples import ImuSample
from quad_range_observer.navigation.timeline.intake import MAX_RATE_RAD_S

LONGEST_WAIT_NS = 250_000_000  # For one part of an IMU to catch up with another.
_KEPT = 2000  # Two seconds at 1 kHz.
_MOST_POINTS = 16


class GyroMerger:
    """Holds each accelerometer sample until the gyro has passed its stamp.

    The rate is interpolated. Where the gyro is n times as fast, it is the mean over n points
    across the accelerometer's period, so that vibration does not alias.
    """

    def __init__(self, on_unmatched: Callable[[], None]) -> None:
        self._on_unmatched = on_unmatched
        self._rates: deque[tuple[int, Vector]] = deque(maxlen=_KEPT)
        self._waiting: deque[tuple[ImuSample, int]] = deque()
        self._last_ns = 0

    def add_accel(self, sample: ImuSample) -> list[ImuSample]:
        waiting, period_ns = self._waiting, sample.stamp_ns - self._last_ns
        self._last_ns = sample.stamp_ns
        while waiting and (
            abs(sample.stamp_ns - waiting[0][0].stamp_ns) > LONGEST_WAIT_NS or len(waiting) > _KEPT
        ):
            waiting.popleft()
            self._on_unmatched()
        waiting.append((sample, period_ns if 0 < period_ns < LONGEST_WAIT_NS else 0))
        return self._complete()

    def add_gyro(self, stamp_ns: int, rate: Vector) -> list[ImuSample]:
        while self._rates and self._rates[-1][0] >= stamp_ns:
            self._rates.pop()  # A stray stamp, or the time before a bag looped.
        self._rates.append((stamp_ns, rate))
        return self._complete()

    def _complete(self) -> list[ImuSample]:
        rates, waiting, complete = self._rates, self._waiting, []
        while waiting and rates:
            sample, period_ns = waiting[0]
            gyro_period_ns = (rates[-1][0] - rates[0][0]) / max(len(rates) - 1, 1) or math.inf
            count = min(max(round(period_ns / gyro_period_ns), 1), _MOST_POINTS)
            stamps_ns = [
                sample.stamp_ns + round((point - (count - 1) / 2) * period_ns / count)
                for point in range(count)
            ]
            if rates[-1][0] < stamps_ns[-1]:
                break
            waiting.popleft()
            if found := [rate for rate in map(self._rate_at, stamps_ns) if rate is not None]:
                mean = ZERO
                for rate in found:
                    mean = add(mean, rate, 1.0 / len(found))
                complete.append(sample._replace(angular_rate_body=mean))
            else:
                self._on_unmatched()
        return complete

    def _rate_at(self, stamp_ns: int) -> Vector | None:
        index = bisect_left(self._rates, stamp_ns, key=itemgetter(0))
        (before_ns, before), (after_ns, after) = self._rates[index - 1], self._rates[index]
        if after_ns == stamp_ns:
            return after
        if index == 0 or after_ns - before_ns > LONGEST_WAIT_NS:
            return None
        return add(before, subtract(after, before), (stamp_ns - before_ns) / (after_ns - before_ns))


class AttitudeCarrier:
    """Carries the latest quaternion to each sample's stamp by the gyro: q' = q exp(w dt)."""

    def __init__(self) -> None:
        self._reported_ns = self._stamp_ns = 0
        self._orientation: Quaternion | None = None
        self._rates: deque[tuple[int, Vector]] = deque(maxlen=_KEPT)

    def add(self, stamp_ns: int, orientation: Quaternion) -> None:
        self._reported_ns = self._stamp_ns = stamp_ns
        self._orientation, later = orientation, []
        for entry in reversed(self._rates):
            if not 0 < entry[0] - stamp_ns <= LONGEST_WAIT_NS:
                break
            later.append(entry)
        for entry in reversed(later):
            self._turn(*entry)

    def at(self, stamp_ns: int, rate: Vector) -> Quaternion | None:
        """None if no quaternion is near in time."""
        if math.hypot(*rate) <= MAX_RATE_RAD_S:
            self._rates.append((stamp_ns, rate))
            self._turn(stamp_ns, rate)
        return self._orientation if abs(stamp_ns - self._reported_ns) <= LONGEST_WAIT_NS else None

    def _turn(self, stamp_ns: int, rate: Vector) -> None:
        if self._orientation is not None and abs(stamp_ns - self._reported_ns) <= LONGEST_WAIT_NS:
            turn = exp(rate, (stamp_ns - self._stamp_ns) * 1e-9)
            self._orientation, self._stamp_ns = multiply(self._orientation, turn), stamp_ns
