"""The window's model, with further unknowns for the ways in which a sensor may read wrong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...geometry.vectors import ZERO, Array, add, cross, dot, scaled, subtract
from ..acquisition.curve import Curve
from ..acquisition.rows import Evaluation, Rows
from ..acquisition.window_model import WindowModel, scatter
from ..measurements.link import Link
from ..measurements.model import Prediction
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY

PATH = "path"  # As a kind: the errors of the sensor that drives the filter.
# The channels through which a distortion acts. Every kind of measurement has the first two.
OFFSET, LOG_GAIN, DELAY, YAW, PITCH = "offset", "log gain", "delay", "yaw", "pitch"
SHIFTS = ("x", "y", "z")  # Of the vehicle in the map, which only the ranges see.
NOISE, SPEED_SCALE, TURN_SCALE = "noise", "speed scale", "turn scale"  # Those of the path.
EACH = "*"  # As a source: each has an unknown of its own.
_KNOTS = 10  # Of a random walk over a whole window.
_LEFT = (0.0, 1.0, 0.0)


class Distortion(NamedTuple):
    """A signal s(t) in one channel of a kind of measurement, or of one `source` or `tag`.

    It is a constant with this `mean` and `stddev`, plus a random walk that begins at the share
    `onset` of the window and would reach the stddev `walk` over all of it.
    """

    kind: str
    channel: str
    stddev: float
    walk: float = 0.0
    onset: float = 0.0
    source: str | None = None
    mean: float = 0.0
    tag: str = ""

    def basis(self, rows: Rows, steps: int) -> Array:
        """The signal is theta . basis, for standard normal unknowns theta."""
        basis = np.full((int(self.stddev > 0), len(rows.at)), self.stddev)
        if self.walk:
            knots = np.arange(round(self.onset * _KNOTS), _KNOTS)[:, None]
            ramps = np.clip(rows.at * (_KNOTS / steps) - knots, 0.0, 1.0)
            basis = np.concatenate([basis, ramps * (self.walk / _KNOTS**0.5)])
        if self.tag:
            return np.asarray(basis * rows.of_tag(self.tag))
        if self.source is None:
            return basis
        own = [k for k, name in enumerate(rows.sources) if self.source in (name, EACH)]
        masks = rows.of_sources()[own]
        return np.asarray((masks[:, None] * basis).reshape(-1, len(rows.at)))


class DistortedModel(WindowModel):
    """The distortions' unknowns follow those of the model that it extends."""

    def __init__(self, base: WindowModel, distortions: Sequence[Distortion]) -> None:
        vars(self).update(vars(base))
        self.base = base
        self._terms: dict[Distortion, tuple[slice, Array]] = dict(getattr(base, "_terms", {}))
        by_kind = {rows.model.name: rows for rows in self.kinds}
        for each in distortions:
            if each.kind == PATH:
                basis = self._path_basis(each)
            elif each.kind in by_kind:
                basis = each.basis(by_kind[each.kind], len(self.window.steps))
            else:
                continue
            self._terms[each] = (slice(self.size, self.size + len(basis)), basis)
            self.size += len(basis)
        self.damped, own = slice(base.size, self.size), np.eye(self.size - base.size)
        self.prior = block_diag(base.prior, own)
        self.prior_information = block_diag(base.prior_information, own)
        self.targets = np.append(base.targets, np.zeros(len(own)))
        ends = np.cumsum([len(rows.at) for rows in self.kinds]).tolist()
        self.spans = dict(zip(by_kind, map(slice, [0, *ends], ends), strict=False))

    def signal(self, distortion: Distortion, x: Array) -> Array:
        """At each measurement of its kind, or for each error of the path."""
        columns, basis = self._terms[distortion]
        return np.asarray(x[columns].dot(basis) + distortion.mean)

    def columns(self, distortion: Distortion) -> slice:
        return self._terms[distortion][0]

    def rows_of(self, kind: str) -> Rows:
        return self.kinds[list(self.spans).index(kind)]

    def offsets(self, kind: str, x: Array) -> Any:
        return self._signals(kind, x).get(OFFSET, 0.0)

    def with_path_errors(self, x: Array) -> Array:
        """x, with the path's distortions added to the path's own errors."""
        x = x.copy()
        for each in self._terms:
            if each.kind == PATH:
                x[self.path_errors] += self.signal(each, x)
        return x

    def positions(self, x: Array) -> Array:
        """The vehicle's, at each range: 3 x n."""
        position = self.ranges.predict(self.with_path_errors(x))[0].position
        return np.array(add(position, _shift(self._signals(RANGE, x))), dtype=float)

    def last_position(self, x: Array) -> Array:
        """At the window's end, with the shift that the last range has."""
        signals = self._signals(RANGE, x)
        shift = [signals[axis][-1] if axis in signals else 0.0 for axis in SHIFTS]
        return np.asarray(self.end(self.with_path_errors(x)).position[:, 0] + shift)

    def end_jacobian(self, x: Array) -> Array:
        """The derivative of the last position by the unknowns: 3 x unknowns."""
        J = self.end(self.with_path_errors(x)).jacobian(0)[:3]
        for each, (columns, basis) in self._terms.items():
            if each.kind == PATH:
                J[:, columns] = J[:, self.path_errors] @ basis.T
            elif each.channel in SHIFTS:
                J[SHIFTS.index(each.channel), columns] = basis[:, -1]
        return J

    def widths(self, residuals: Array) -> Array:
        """Each axis of an aid has its own, so that no start can give a sensor up as outliers."""
        widths = np.full(len(residuals), super().widths(residuals))
        for rows in self.kinds[1:]:
            span = self.spans[rows.model.name]
            for source in range(len(rows.sources)):
                own = rows.source_of == source
                widths[span][own] = max(1.0, scatter(residuals[span][own]))
        return widths

    def evaluate(self, x: Array) -> tuple[Array, list[Evaluation]]:
        return super().evaluate(self.with_path_errors(x))

    def predict(self, rows: Rows, x: Array) -> Evaluation:
        """exp(log gain) h + offset, where h is what the model predicts of a distorted geometry."""
        curve, signals = Curve(rows.samples, self.origin_map, x), self._signals(rows.model.name, x)
        h = _GEOMETRIES.get(rows.model.name, _as_it_is)(rows, curve, signals)
        value: Any = h.value
        by_errors = dict(h.by_errors)
        if LOG_GAIN in signals:
            gain = np.exp(np.clip(signals[LOG_GAIN], -10.0, 10.0))
            by = [_times(each, gain) for each in (h.by_position, h.by_velocity, h.by_attitude)]
            value = by_errors[LOG_GAIN] = value * gain
            h = Prediction(value, by[0], by[1], by[2], links=h.links)
        return curve, replace(h, value=value + signals.get(OFFSET, 0.0), by_errors=by_errors)

    def jacobian(self, kinds: list[Evaluation]) -> Array:
        J = super().jacobian(kinds)
        predictions = dict(zip(self.spans, (h for _, h in kinds), strict=True))
        for each, (columns, basis) in self._terms.items():
            if each.kind == PATH:
                J[columns] = basis @ J[self.path_errors]
            else:
                by = predictions[each.kind].by_errors.get(each.channel, 1.0)
                J[columns, self.spans[each.kind]] = basis * by
        return J

    def _signals(self, kind: str, x: Array) -> dict[str, Any]:
        signals: dict[str, Any] = {}
        for each in self._terms:
            if each.kind == kind:
                signals[each.channel] = signals.get(each.channel, 0.0) + self.signal(each, x)
        return signals

    def _path_basis(self, distortion: Distortion) -> Array:
        """The `stddev` of NOISE is a multiple of that which the IMU is said to have."""
        path, own = self.path, np.eye(len(self.path.prior_stddev))
        if distortion.channel == NOISE:
            noisy = path.sources["imu.gyro_noise_density"] + path.sources["imu.accel_noise_density"]
            return np.asarray((own * path.prior_stddev)[noisy > 0] * distortion.stddev)
        scales = own[path.biases["odometry"][1]]
        return np.asarray(scales[[int(distortion.channel == TURN_SCALE)]] * distortion.stddev)


def _as_it_is(rows: Rows, curve: Curve, signals: dict[str, Any]) -> Prediction:
    return rows.model.predict(curve, rows.geometry)


def _of_ranges(rows: Rows, curve: Curve, signals: dict[str, Any]) -> Prediction:
    """They are measured from p + shift - delay v."""
    shift, delay_s = _shift(signals), signals.get(DELAY, 0.0)

    def predict(link: Link) -> Prediction:
        velocity = subtract(curve.velocity, link.beacon_velocity_map)
        beacon_map = add(subtract(link.beacon_map, shift), velocity, delay_s)
        h = rows.model.predict(curve, link._replace(beacon_map=beacon_map))
        by_signals = {
            **dict(zip(SHIFTS, h.by_position, strict=True)),
            DELAY: -dot(h.by_position, velocity),
        }
        return replace(h, by_errors={**h.by_errors, **by_signals})

    return rows.over_links(predict)


def _of_velocities(rows: Rows, curve: Curve, signals: dict[str, Any]) -> Prediction:
    """The sensor's axis is Rz(yaw) (a + pitch y x a), where it is said to be a."""
    axis, swing = rows.geometry
    x, y, z = add(axis, cross(_LEFT, axis), signals.get(PITCH, 0.0))
    cosine, sine = np.cos(signals.get(YAW, 0.0)), np.sin(signals.get(YAW, 0.0))
    axis = (cosine * x - sine * y, sine * x + cosine * y, z)
    h = rows.model.predict(curve, (axis, swing))
    velocity_body = np.einsum("ijn,in->jn", curve.attitude, curve.velocity) + swing
    by_turn = cross(axis, velocity_body)
    return replace(h, by_errors={**h.by_errors, YAW: by_turn[2], PITCH: by_turn[1]})


def _shift(signals: dict[str, Any]) -> Any:
    return tuple(signals.get(axis, 0.0) for axis in SHIFTS)


def _times(derivative: Any, gain: Any) -> Any:
    return derivative if derivative is ZERO else scaled(derivative, gain)


_GEOMETRIES = {RANGE: _of_ranges, VELOCITY: _of_velocities}
