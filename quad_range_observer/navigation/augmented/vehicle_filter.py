"""The first stage: the augmented filter on a vehicle. It needs no guess and always runs."""

from __future__ import annotations

import math

import numpy as np

from quad_range_observer.navigation.augmented.lifted_filter import LiftedFilter
from quad_range_observer.navigation.geometry import (
    ZERO,
    Array,
    Quaternion,
    Vector,
    from_rotvec,
    matrix_entries,
    multiply,
    rotate,
)
from quad_range_observer.navigation.motion.attitude_reference import ROUGH_TILT_RAD2, Reference
from quad_range_observer.navigation.results import RangeRecord
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.step import Sighting, Step

FLAT_VARIANCE = 1e-6
_PRIOR_SPEED_M_S = 10.0
_GATE = 4.5
_BEACON_RESPONSES = 8
_NEGLIGIBLE_BIAS_M_S2 = 2e-3
_MANOEUVRE_TIME_S = 1.0
_LEAST_MANOEUVRE_M2_S4 = 0.02
_UNSET = (0.0, np.zeros(0))


def drives_filter(reference: Reference) -> bool:
    """Whether the attitude is good enough to turn specific force into map-frame acceleration."""
    return reference.measured and reference.heading_offset_rad() is not None


class AugmentedStage:
    """Position and velocity, relative to the first beacon heard so that no digits are lost.

    With a known attitude the IMU drives the filter. Without, acceleration is noise of the power
    that the IMU feels, and the spread of the beacons alone gives the position.
    """

    def __init__(self, settings: Settings, reference: Reference, first: Sighting) -> None:
        self.settings = settings
        self.driven = drives_filter(reference)
        self.misfit = 0.0
        self.age_s = 0.0
        self._reference = reference
        x, y, z = first.beacon_map
        self._origin = (x, y, settings.height if settings.two_d_mode else z)
        self._reach_m = first.range_m
        self._beacons: dict[str, int] = {}
        self._rejected_share = 0.0
        self._wander_m2 = 0.0
        tilt_m_s2 = settings.gravity * settings.imu.orientation_stddev
        bias_m_s2 = math.hypot(settings.imu.accel_bias_stddev, tilt_m_s2)
        self._with_bias = self.driven and bias_m_s2 > _NEGLIGIBLE_BIAS_M_S2
        self._free = np.array([1.0, 1.0, 0.0 if settings.two_d_mode else 1.0])
        stddevs = [self._free * (first.range_m + 1.0), self._free * _PRIOR_SPEED_M_S]
        stddevs += [np.full(3, bias_m_s2)] * self._with_bias
        prior = np.diag(np.concatenate(stddevs) ** 2)
        self._lifted = LiftedFilter(np.zeros(len(prior)), prior, _BEACON_RESPONSES)
        side = len(prior) + 1
        self._transition, self._eye = np.eye(side), np.eye(side)
        # The steps not yet lifted: their product, and the noise density of each.
        self._product, self._dt = self._eye, 0.0
        self._steps: list[float] = []
        self._noises: dict[int, tuple[float, Array]] = {}
        self._common_bias_m = np.full((_BEACON_RESPONSES, 1), settings.range.bias_stddev)
        places = np.arange(side * side).reshape(side, side)
        self._moving = np.concatenate(
            [places[range(3), range(3, 6)], places[:6, -1], places[:6, 6:-1].ravel()]
        )

    def predict(self, step: Step) -> None:
        """p' = p + v dt + R (dp - b dt^2 / 2) + g dt^2 / 2,   v' = v + R (dv - b dt) + g dt."""
        dt, _, velocity, position = step.increment
        reference, accel_noise = self._reference, step.accel_noise
        entries = [dt, dt, dt]
        if self.driven and not step.blind:
            attitude = self._in_map(reference.start_attitude)
            (px, py, pz), (vx, vy, vz) = rotate(attitude, position), rotate(attitude, velocity)
            gravity, half = self.settings.gravity, -0.5 * dt * dt
            entries += (px, py, pz + gravity * half, vx, vy, vz - gravity * dt)
            if self._with_bias:
                matrix = matrix_entries(attitude)
                entries += [scale * entry for scale in (half, -dt) for entry in matrix]
        else:
            entries += [0.0] * (len(self._moving) - 3)
            accel_noise += _MANOEUVRE_TIME_S * (reference.manoeuvre_m2_s4 + _LEAST_MANOEUVRE_M2_S4)
        self._transition.put(self._moving, entries)
        if self.settings.two_d_mode:
            self._transition[2:6:3, 6:] = 0.0
        self._steps.append(accel_noise)
        self._product = self._transition.dot(self._product if len(self._steps) > 1 else self._eye)
        self._dt, self._wander_m2 = dt, step.wander_variance_m2
        self.age_s += dt

    @property
    def _filter(self) -> LiftedFilter:
        """The filter, up to date.

        The lifted step is exact, so that of a product of steps is the product of theirs. Steps
        that nobody looked between are therefore lifted together, at the cost of one.
        """
        if count := len(self._steps):
            accel_noise, (cached, noise) = sum(self._steps) / count, self._noises.get(count, _UNSET)
            if abs(accel_noise - cached) > 0.1 * accel_noise:
                noise = self._noise(accel_noise, count * self._dt)
                self._noises[count] = (accel_noise, noise)
            self._lifted.predict(self._product, noise)
            self._steps.clear()
        return self._lifted

    def _noise(self, accel_noise: float, dt: float) -> Array:
        """Q_x = q [dt^3 / 3, dt^2 / 2; dt^2 / 2, dt] for each axis, and the bias's random walk."""
        imu, noise = self.settings.imu, np.zeros_like(self._eye)
        # A tilt error lets gravity in. It drifts like a bias, but does not turn with the body.
        tilt_m_s2 = self.settings.gravity * imu.orientation_stddev
        tilt_drift = 2 * tilt_m_s2**2 / imu.orientation_time
        density = accel_noise + 4.0 * tilt_drift * self.driven
        shape = density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        noise[:6, :6] = (shape[:, None, :, None] * np.diag(self._free)[:, None]).reshape(6, 6)
        if self._with_bias:
            drift = imu.accel_bias_stddev**2 / imu.bias_time + 2.0 * tilt_drift
            noise[6:9, 6:9] = drift * dt * np.eye(3)
        return noise

    def update(self, sighting: Sighting) -> RangeRecord:
        """With w the rest of the way from the beacon to the antenna, and l the lag,

        (r^2 - s^2) / 2 = |p - v l + w|^2 / 2 = z0 - l z1 + l^2 z2 / 2 + w.(p - v l) + w.w / 2

        has the variance r^2 s^2 + s^4 / 2.
        """
        stamp_ns, beacon, (bx, by, bz), range_m, variance, lag, arm = sighting
        if self.driven:
            x, y, z = rotate(self.attitude(), arm)
            z -= 0.5 * self.settings.gravity * lag * lag
        else:
            x = y = z = 0.0
            variance += math.hypot(*self.settings.range.antenna_offset) ** 2
        x, y, z = x + self._origin[0] - bx, y + self._origin[1] - by, z + self._origin[2] - bz
        lifted = self._filter
        order, row = lifted.order, np.zeros(lifted.size)
        row[:3] = (1.0, -lag, 0.5 * lag * lag)
        row[order : order + 6] = (x, y, z, -lag * x, -lag * y, -lag * z)
        outputs = np.zeros(1 + _BEACON_RESPONSES)
        outputs[0] = 0.5 * (range_m * range_m - variance - x * x - y * y - z * z)
        slot = self._beacons.setdefault(beacon, len(self._beacons) % _BEACON_RESPONSES)
        outputs[1 + slot] = range_m
        noise = variance * (range_m * range_m + 0.5 * variance)
        innovation, total, used = lifted.update(row, outputs, noise, _GATE)
        self._rejected_share += 0.05 * ((not used) - self._rejected_share)
        self.misfit += 0.05 * (min(innovation * innovation / total, 9.0) - self.misfit)
        if used:
            self._reach_m = range_m + math.hypot(x, y, z)
        scale = max(range_m, 1e-3)
        return RangeRecord(stamp_ns, beacon, range_m, innovation / scale, total / scale**2, used)

    def maintain(self) -> None:
        """Keep what nothing observes from growing for ever: the vehicle is within reach."""
        lifted = self._filter
        lifted.symmetrise()
        limits = [(self._reach_m + 1.0) ** 2] * 3 + [_PRIOR_SPEED_M_S**2] * 3
        for index, limit in enumerate(limits, lifted.order):
            if lifted.covariance[index, index] > 2.0 * limit:
                row = np.zeros(lifted.size)
                row[index] = 1.0
                lifted.update(row, np.zeros(1 + _BEACON_RESPONSES), 4.0 * limit, math.inf)

    def broken(self) -> bool:
        """Whether to start afresh: a gate must not lock a wrong filter out for good."""
        return self._rejected_share > 0.6 or self.driven != drives_filter(self._reference)

    def discredit(self) -> None:
        """Start afresh with the next range."""
        self._rejected_share = 1.0

    def attitude(self) -> Quaternion:
        return self._in_map(self._reference.attitude)

    def state(self) -> tuple[Vector, Vector, Vector]:
        """Position and velocity in the map, and the accelerometer's bias."""
        lifted = self._filter
        x, y, z, vx, vy, vz, *bias = lifted.columns[lifted.order : -1, 0].tolist()
        position = (x + self._origin[0], y + self._origin[1], z + self._origin[2])
        return position, (vx, vy, vz), (bias[0], bias[1], bias[2]) if bias else ZERO

    def covariance(self) -> Array:
        """Of position, velocity and attitude, with the errors that no residual shows."""
        lifted, reference = self._filter, self._reference
        motion = slice(lifted.order, lifted.order + 6)
        responses = lifted.columns[motion, 1:]
        common = responses.dot(self._common_bias_m)
        block = lifted.covariance[motion, motion] + self._wander_m2 * responses.dot(responses.T)
        block += common.dot(common.T)
        tilt = self.settings.imu.orientation_stddev**2 if reference.measured else ROUGH_TILT_RAD2
        yaw = reference.heading_variance_rad2()
        if self.driven and len(self._beacons) == 1:
            # A heading error turns the whole solution about the beacon.
            x, y, _, vx, vy, _ = lifted.columns[motion, 0].tolist()
            turn = np.array([[-y, x, 0.0, -vy, vx, 0.0]])
            block += yaw * turn.T.dot(turn)
        covariance = np.zeros((9, 9))
        covariance[:6, :6] = 0.5 * (block + block.T)
        # Rounding must not cost the covariance its definiteness.
        least = FLAT_VARIANCE if self.settings.two_d_mode else 1e-12
        variances = [each * (1.0 + 1e-7) + least for each in block.diagonal().tolist()]
        covariance.ravel()[::10] = (*variances, tilt, tilt, yaw)
        return covariance

    def _in_map(self, attitude: Quaternion) -> Quaternion:
        offset = self._reference.heading_offset_rad()
        return multiply(from_rotvec(0.0, 0.0, offset), attitude) if offset else attitude
