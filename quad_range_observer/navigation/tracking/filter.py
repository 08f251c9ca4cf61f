"""An error-state Kalman filter, for any motion model and any measurements."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...geometry.vectors import Array, add, subtract
from ..layout import POSITION, TRANSLATION, VELOCITY, ErrorKey, Layout
from ..measurements.model import Evidence, Innovation, Measurement, SensorError
from ..measurements.velocity import ODOMETRY_SCALE
from ..motion.model import MotionModel
from ..state import Increment, State
from ..timeline.step import Step

# The variance and the correlation time of each sensor error.
Processes = Mapping[ErrorKey, tuple[float, float]]


class ErrorStateFilter:
    """The nominal state moves at each step, and the rest at longer intervals.

    Measurements within an interval add to `correction`, the estimate of the error at its start,
    which has the covariance P. A sensor's errors join the state with its first measurement.
    """

    def __init__(self, motion: MotionModel, state: State, P: Array, errors: Processes) -> None:
        """`errors` describes `state.errors`, in their order."""
        self.motion, self.layout = motion, Layout(motion.biases, errors)
        self.state = self._start = state
        self.P, self.correction, self._processes = P, np.zeros(len(P)), dict(errors)
        self.steps: list[Step] = []
        self._decays: dict[int, tuple[Array, Array]] = {}

    def predict(self, step: Step) -> None:
        self.state = self.motion.move(self.state, step)
        self.steps.append(step)

    @property
    def due(self) -> bool:
        """Whether the interval is as long as the motion model allows."""
        return len(self.steps) * self.steps[0].increment.dt > self.motion.interval_s - 1e-6

    def propagate(self) -> Array:
        """End the interval: P' = F P F' + Q, and the state is corrected by F dx. Returns F."""
        state, own, errors = self.state, self.layout.motion, self.layout.errors
        F, Q = self._decays.get(len(self.steps)) or self._gauss_markov()
        F[own, own], Q[own, own] = self.motion.transition(self._start, state, self.steps)
        error = F.dot(self.correction)
        if (place := self.layout.places.get((ODOMETRY_SCALE, ""))) is not None:
            # A wrong scale errs the velocity by a share, which must follow the estimate. Otherwise
            # the IMU's noise passes for motion that the odometry misses, and the scale shrinks.
            F = F.copy()
            F[VELOCITY, own.stop + place] = subtract(self._start.velocity, state.velocity)
        self.P = F.dot(self.P).dot(F.T) + Q
        error[errors] += (F.diagonal()[errors] - 1.0) * state.errors  # Their estimate decays too.
        self._start, self.state = state, state.corrected(error, self.layout)
        self.correction, self.steps = np.zeros(len(F)), []
        return F

    def innovate(self, measurement: Measurement) -> Innovation:
        """Against the state at the measurement's stamp, a time t after the interval's start."""
        model, motion = measurement.model, self.motion
        places = [self._place(error, measurement) for error in model.errors]
        lag, steps = measurement.lag, self.steps
        t = lag.dt + (len(steps) * steps[0].increment.dt if steps else 0)
        if steps and steps[0].standing and steps[-1].standing:
            lag, t = Increment(), 0.0
        then = motion.rewind(self.state, lag)
        h = model.predict(then, measurement.geometry)
        H, y = np.zeros(len(self.P)), measurement.value - float(h.value)
        by_motion = motion.observe(self._start, then, h, t)
        H[: len(by_motion)] = by_motion
        if motion.fixed:
            H[motion.fixed] = 0.0
        for place, error in zip(places, model.errors, strict=True):
            H[self.layout.motion.stop + place] = derivative = h.by(error)
            y -= derivative * self.state.errors.item(place)
        PH, R = self.P.dot(H), model.noise(measurement, h, self.P, motion.heading_known)
        y, S = y - float(H.dot(self.correction)), abs(float(H.dot(PH))) + R
        return Innovation(measurement, h, self.P, PH, y, S, R)

    def correct(self, innovation: Innovation, S: float) -> None:
        """K = P H' / S,    dx' = dx + K y,    P' = P - K H P."""
        K = innovation.cross_covariance / S
        self.correction += K * innovation.value
        self.P = self.P - K[:, None].dot(innovation.cross_covariance[None])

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

    def fuse(self, innovation: Innovation) -> bool:
        """Whether it passed its model's gate."""
        if (variance := innovation.measurement.model.gate(innovation)) is not None:
            self.correct(innovation, variance)
        return variance is not None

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
        """Widen the covariance, but for the errors that decay or are one source's own.

        Those stay near their prior.
        """
        scale = np.full(len(self.P), math.sqrt(factor))
        scale[self.layout.errors][np.isfinite(self._process_table()[1])] = 1.0
        for key, place in self.layout.places.items():
            if key[1]:
                scale[self.layout.errors][place] = 1.0
        if self.steps:
            self.propagate()
        self.P = self.P * np.outer(scale, scale)

    def _place(self, error: SensorError, measurement: Measurement) -> int:
        if (key := error.key(measurement.source)) in self.layout.places:
            return self.layout.claim(key) if error.per_source else self.layout.places[key]
        place, variance = self.layout.claim(key), error.variance(measurement.slow_variance)
        self._processes[key], self._decays = (variance, error.correlation_s), {}
        growth = (0, len(self.layout.places) - len(self.state.errors))
        # The place is new, or one that another source had.
        kept = np.arange(len(self.P) + growth[1]) != self.layout.motion.stop + place
        self.P = np.pad(self.P, growth) * np.outer(kept, kept) + np.diag(variance * ~kept)
        self.correction = np.pad(self.correction, growth) * kept
        errors = np.pad(self.state.errors, growth) * kept[self.layout.errors]
        self.state = replace(self.state, errors=errors)
        return place

    def _process_table(self) -> Array:
        keys = sorted(self.layout.places, key=self.layout.places.__getitem__)
        return np.array([self._processes[key] for key in keys]).reshape(-1, 2).T

    def _gauss_markov(self) -> tuple[Array, Array]:
        """F and Q for the sensor errors: e' = k e + noise, with k = exp(-dt / time)."""
        (variances, times_s), count = self._process_table(), len(self.steps)
        k = np.exp(-count * abs(self.steps[0].increment.dt) / times_s)
        F, Q = np.zeros((2, *self.P.shape))
        own = self.layout.errors
        F[own, own], Q[own, own] = np.diag(k), np.diag(variances * (1.0 - k * k))
        return self._decays.setdefault(count, (F, Q))
