"""An error-state Kalman filter, for any motion model and any measurements."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from ...geometry.vectors import Array, add, subtract
from ..layout import HEADING, POSITION, TRANSLATION, VELOCITY, ErrorKey, Layout
from ..measurements.model import (
    GATE_SIGMAS,
    SIGNS,
    Evidence,
    Innovation,
    Measurement,
    MeasurementModel,
    SensorError,
)
from ..measurements.velocity import ODOMETRY_SCALE
from ..motion.model import MotionModel
from ..state import Increment, State
from ..timeline.step import Step
from .noise_gain import NoiseGain

# The variance and the correlation time of each sensor error.
Processes = Mapping[ErrorKey, tuple[float, float]]
# An error in a measurement: its place, its name, which link has it, and that link's sign.
_Term = tuple[int, str, int, float]


class ErrorStateFilter:
    """The nominal state moves at each step, and the rest at longer intervals.

    Measurements within an interval add to `correction`, the estimate of the error at its start,
    which has the covariance P. A sensor's errors join the state with its first measurement, and
    leave it when their source falls silent.

    Around a lone beacon, the motion model takes a correction as part of the motion, so that a
    turn about the beacon stays unobservable. Once beacons fix the position, the filter is
    anchored, and a correction says nothing of the heading.
    """

    def __init__(
        self,
        motion: MotionModel,
        state: State,
        P: Array,
        errors: Processes,
        noise_gain: NoiseGain | None = None,
    ) -> None:
        """`errors` describes `state.errors`, in their order."""
        self.noise_gain, self._speed_m2_s2 = noise_gain, P.diagonal()[VELOCITY]
        self.motion, self.layout = motion, Layout(motion.biases, errors)
        self.state = self._start = state
        self._anchored, self._uncorrected_velocity = False, state.velocity
        self.P, self.correction, self._processes = P, np.zeros(len(P)), dict(errors)
        self.steps: list[Step] = []
        self.widened: dict[int, float] = {}  # The noise that states have gained in this interval.
        self._decays: dict[int, tuple[Array, Array]] = {}
        self._columns: dict[tuple[MeasurementModel, tuple[str, ...]], list[_Term]] = {}
        self._leaving: set[ErrorKey] = set()

    def predict(self, step: Step) -> None:
        self.state = self.motion.move(self.state, step)
        self.steps.append(step)

    @property
    def due(self) -> bool:
        """Whether the interval is as long as the motion model allows."""
        return len(self.steps) * self.steps[0].increment.dt > self.motion.interval_s - 1e-6

    def propagate(self) -> Array:
        """End the interval: P' = F P F' + Q, and the state is corrected by F dx. Returns F."""
        if self.steps[0].settings.has_imu and all(step.standing for step in self.steps):
            self._measure_gyro_bias()
        state, own, errors = self.state, self.layout.motion, self.layout.errors
        F, Q = self._decays.get(len(self.steps)) or self._gauss_markov()
        F[own, own], Q[own, own] = self.motion.transition(self._start, state, self.steps)
        if self.noise_gain is not None:
            gained = self._speed_m2_s2 - self.P.diagonal()[VELOCITY]
            dt = abs(len(self.steps) * self.steps[0].increment.dt)
            self.noise_gain.add(self.correction[VELOCITY], gained, dt)
            Q[TRANSLATION, TRANSLATION] = self.noise_gain.applied(Q[TRANSLATION, TRANSLATION])
        error = F.dot(self.correction)
        if (place := self.layout.places.get((ODOMETRY_SCALE, ""))) is not None:
            # A wrong scale errs the velocity by a share, which must follow the estimate. Otherwise
            # the IMU's noise passes for motion that the odometry misses, and the scale shrinks.
            F = F.copy()
            F[VELOCITY, own.stop + place] = subtract(self._uncorrected_velocity, state.velocity)
        if self._anchored:
            F[own] += np.multiply.outer(self.motion.lean(state, error), F[HEADING])
        self.P = F.dot(self.P).dot(F.T) + Q
        if self.noise_gain is not None:
            self._speed_m2_s2 = self.P.diagonal()[VELOCITY]
        error[errors] += (F.diagonal()[errors] - 1.0) * state.errors  # Their estimate decays too.
        self.state, self._uncorrected_velocity = state.corrected(error, self.layout), state.velocity
        self._start = self.state if self._anchored else state
        self.correction, self.steps, self.widened = np.zeros(len(F)), [], {}
        return F[self._marginalised()] if self._leaving else F

    def anchor(self, anchored: bool) -> None:
        self._anchored = anchored

    def confine(self, axis: int, interval: Sequence[float]) -> None:
        """Move a coordinate x to the nearest c within an interval, and the rest as they correlate:

        dx' = dx + P_x (c - x) / P_xx.
        """
        x = self.state.position[axis] + self.correction[axis]
        c = min(max(x, interval[0]), interval[1])
        self.correction += self.P[axis] * ((c - x) / self.P[axis, axis])

    def fuse_heading(self, y: float, R: float) -> None:
        """Take in at once a heading that differs by y, unless that is beyond chance."""
        if self.steps:
            self.propagate()
        PH, S = self.P[HEADING], self.P.item(HEADING, HEADING) + R
        if y * y < GATE_SIGMAS**2 * S:
            self.state = self._start = self.state.corrected(PH * (y / S), self.layout)
            self.P = self.P - np.outer(PH, PH) / S

    def marginalise(self, errors: Iterable[ErrorKey]) -> None:
        """These leave the state at the interval's end."""
        self._leaving.update(errors)

    def innovate(self, measurement: Measurement) -> Innovation:
        """Against the state at the measurement's stamp, a time t after the interval's start."""
        model, motion = measurement.model, self.motion
        terms = self._columns.get((model, measurement.link_ids)) or self._join(measurement)
        lag, steps = measurement.lag, self.steps
        t = lag.dt + (len(steps) * steps[0].increment.dt if steps else 0)
        if steps and steps[0].standing and steps[-1].standing:
            lag, t = Increment(), 0.0
        then = motion.rewind(self.state, lag)
        h = measurement.predict(then)
        H, y = np.zeros(len(self.P)), measurement.value - float(h.value)
        by_motion = motion.observe(self._start, then, h, t)
        H[: len(by_motion)] = by_motion
        if motion.fixed:
            H[motion.fixed] = 0.0
        links, by_errors = h.links or (h,), H[self.layout.errors]
        for place, name, link, sign in terms:
            by_errors[place] += sign * links[link].by_errors.get(name, 1.0)
        y -= float(by_errors.dot(self.state.errors))
        PH, R = self.P.dot(H), model.noise(measurement, h, self.P)
        y, S = y - float(H.dot(self.correction)), abs(float(H.dot(PH))) + R
        return Innovation(measurement, h, self.P, PH, y, S, R)

    def fuse(self, innovation: Innovation, w: float = 1.0) -> bool:
        """Whether it passed its model's gate. If it is sound with the probability w,

        K = P H' / S,    dx' = dx + w K y,    P' = P - w (1 - (1 - w) y^2 / S) K H P.
        """
        if (S := innovation.measurement.model.gate(innovation)) is None:
            return False
        PH, y = innovation.cross_covariance, innovation.value
        self.correction += PH * (w * y / S)
        K = PH * (w * (1.0 - (1.0 - w) * y * y / S) / S)
        self.P = self.P - K[:, None].dot(PH[None])
        return True

    def widen(
        self, key: ErrorKey, variance: float, innovation: Innovation, derivative: float
    ) -> Innovation:
        """Add process noise to an error at once. Returns the innovation with that noise."""
        index, PH = (
            self.layout.motion.stop + self.layout.places[key],
            innovation.cross_covariance.copy(),
        )
        self.P = self.P.copy()
        self.P[index, index] += variance
        self.widened[index] = self.widened.get(index, 0.0) + variance
        PH[index] += derivative * variance
        S = innovation.variance + derivative**2 * variance
        return replace(innovation, covariance=self.P, cross_covariance=PH, variance=S)

    def estimates(self, name: str) -> dict[str, float]:
        """Of each instance of a sensor error, with what the latest measurements say."""
        values = (self.state.errors + self.correction[self.layout.errors]).tolist()
        return {key[1]: values[k] for key, k in self.layout.places.items() if key[0] == name}

    def error(self, key: ErrorKey) -> float:
        """The estimate of a sensor error, or 0 if the filter does not hold it."""
        place = self.layout.places.get(key)
        return 0.0 if place is None else self.state.errors.item(place)

    def stddev(self, key: ErrorKey) -> float:
        """That of a sensor error's estimate, or 0 if the filter does not hold it."""
        if (place := self.layout.places.get(key)) is None:
            return 0.0
        return math.sqrt(abs(self.P.diagonal().item(self.layout.motion.stop + place)))

    def corrected_state(self) -> State:
        """The nominal state, with what the latest measurements say of position and velocity."""
        state, error = self.state, self.correction[TRANSLATION].tolist()
        position = add(state.position, error[POSITION])
        velocity = add(state.velocity, error[VELOCITY])
        return State(position, velocity, state.attitude, state.biases, state.errors)

    def evidence(self, error: SensorError) -> Evidence:
        """For a shared error whose prior variance e is too small to move anything else.

        From its estimate f and variance P_ff: the data's information J = 1 / P_ff - 1 / e, their
        estimate f / (P_ff J), and by how much a unit of it moves the position, P_pf / P_ff.
        """
        column = self.layout.motion.stop + self.layout.places[error.key("")]
        variance = self.P.item(column, column)
        J = 1.0 / variance - 1.0 / error.fixed_variance
        if J * error.fixed_variance < 1e-9:  # Rounding.
            return Evidence()
        estimate = self.error(error.key("")) / (variance * J)
        return Evidence(J, estimate, self.P[POSITION, column] / variance)

    def retune(self, errors: Processes) -> None:
        """If an error is larger than was thought, what is not known of it now is larger too."""
        self.P = (self.P + self.P.T) / 2
        for key, place in self.layout.places.items():
            if (new := errors.get(key)) and new != (old := self._processes[key]):
                index = self.layout.motion.stop + place
                self.P[index, index] += max(new[0] - old[0], 0.0)
                self._processes[key], self._decays = new, {}

    def inflate(self, factor: float) -> None:
        """Widen the covariance, but for the errors that decay or are one source's own."""
        if self.steps:
            self.propagate()
        scale = np.full(len(self.P), math.sqrt(factor))
        kept = [bool(key[1]) or time_s < math.inf for key, (_, time_s) in self._processes.items()]
        scale[self.layout.errors][kept] = 1.0
        self.P = self.P * np.outer(scale, scale)

    def _measure_gyro_bias(self) -> None:
        """A vehicle that stands does not turn, so the mean rate is the bias and the noise."""
        steps, block = self.steps, self.layout.biases["gyro"]
        R = steps[-1].gyro_noise / abs(len(steps) * steps[0].increment.dt)
        y = np.mean([step.angular_rate_body for step in steps], axis=0) - self.state.biases["gyro"]
        y, S = y - self.correction[block], self.P[block, block] + R * np.eye(3)
        if (y * y <= GATE_SIGMAS**2 * S.diagonal()).all():
            K = np.linalg.solve(S, self.P[block]).T
            self.correction, self.P = self.correction + K.dot(y), self.P - K.dot(self.P[block])

    def _join(self, measurement: Measurement) -> list[_Term]:
        """The errors of its links. Those that are new go last."""
        places, terms = self.layout.places, []
        for (number, link), error in product(
            enumerate(measurement.link_ids), measurement.model.errors
        ):
            if (key := error.key(link)) not in places:
                places[key], variance = len(places), error.variance(measurement.slow_variance)
                self._processes[key], self._decays = (variance, error.correlation_s), {}
                self.P = block_diag(self.P, [variance])
                self.correction = np.append(self.correction, 0.0)
                self.state = replace(self.state, errors=np.append(self.state.errors, 0.0))
            terms.append((places[key], error.name, number, SIGNS[number]))
        return self._columns.setdefault((measurement.model, measurement.link_ids), terms)

    def _marginalised(self) -> list[int]:
        """Strike out the errors that leave. Returns the rows that are left."""
        self._processes = {k: each for k, each in self._processes.items() if k not in self._leaving}
        places = [self.layout.places[key] for key in self._processes]
        first = self.layout.motion.stop
        rows = [*range(first), *(first + place for place in places)]
        self.P, self.correction = self.P[np.ix_(rows, rows)], self.correction[rows]
        self.state = replace(self.state, errors=self.state.errors[places])
        self.layout = Layout(self.motion.biases, self._processes)
        self._decays, self._columns, self._leaving = {}, {}, set()
        return rows

    def _gauss_markov(self) -> tuple[Array, Array]:
        """F and Q for the sensor errors: e' = k e + noise, with k = exp(-dt / time)."""
        variances, times_s = np.reshape(list(self._processes.values()), (-1, 2)).T
        count = len(self.steps)
        k = np.exp(-count * abs(self.steps[0].increment.dt) / times_s)
        F, Q = np.zeros((2, *self.P.shape))
        own = self.layout.errors
        F[own, own], Q[own, own] = np.diag(k), np.diag(variances * (1.0 - k * k))
        return self._decays.setdefault(count, (F, Q))
