"""The IMU's noise densities, as the settings state them or as its samples show them."""

from collections import deque

import numpy as np

from ...geometry.vectors import Vector, add, dot
from ..measurements.white_noise import ORDER, NoiseMeter, block_size, noise_samples
from ..settings import Settings
from ..state import Increment

_KEPT = 40  # A mean of so many, on three axes, is good to 15%.
# A real IMU has errors that are not white, so a measured density is doubled. It is never taken
# for less than a tenth of the default, since a simulator may have no noise at all.
_MARGIN, _LEAST = 2.0**2, 0.1**2


class ImuNoise:
    """Vibration shows from sample to sample, and raises any setting.

    A density that the user has not stated is lowered to what the means of blocks show. Those
    also hold brisk motion, so they never raise it.
    """

    def __init__(self) -> None:
        self._vibration, self._force, self._rate = (NoiseMeter(_KEPT, robust=False) for _ in "vfr")
        self._steps: deque[tuple[float, ...]] = deque()

    def add_bend(self, before: Vector, force: Vector, after: Vector, period_s: float) -> None:
        """White noise of density q at spacing h gives f2 - 2 f1 + f0 the variance 6 q^2 / h."""
        bend = add(add(before, after), force, -2.0)
        self._vibration.add(dot(bend, bend) / 3 * min(period_s, 0.1) / 6)

    def squared_densities(self, felt: Increment, settings: Settings) -> tuple[float, float]:
        """Of the accelerometer and the gyro, for the next step."""
        force, rate = settings.imu.accel_noise_density**2, settings.imu.gyro_noise_density**2
        if free := {"imu.accel_noise_density", "imu.gyro_noise_density"} - settings.stated:
            self._add_step(felt)
            force = _lowered(force, self._force) if "imu.accel_noise_density" in free else force
            rate = _lowered(rate, self._rate) if "imu.gyro_noise_density" in free else rate
        # Half, so that the scatter of the measured vibration does not displace a correct setting.
        return max(force, self._vibration.variance / 2), rate

    def _add_step(self, felt: Increment) -> None:
        self._steps.append(felt.velocity + felt.rotation[:3])
        if len(self._steps) == 2 * ORDER * (size := block_size(felt.dt)):
            squares = noise_samples(np.array(self._steps) / felt.dt, felt.dt) ** 2
            for force, half_rate in squares.reshape(-1, 2, 3).mean(axis=2).tolist():
                self._force.add(force)
                self._rate.add(4.0 * half_rate)
            for _ in range(ORDER * size):
                self._steps.popleft()


def _lowered(default: float, meter: NoiseMeter) -> float:
    return min(max(_MARGIN * meter.variance, _LEAST * default), default) if meter.count else default
