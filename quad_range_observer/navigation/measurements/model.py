"""What a measurement is, and what the filter and the fit ask of its model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, cast

import numpy as np

from ...geometry.vectors import ZERO, Array, Vector, add
from ..layout import ErrorKey
from ..results import RangeRecord
from ..state import Increment
from .link import BodyPose, Link, ends_of, link_id

GATE_SIGMAS = 4.0  # One sound measurement in 16000 lies further out.
SIGNS = (1.0, -1.0)  # Those of a link and of its reference.


class SensorError(NamedTuple):
    """A Gauss-Markov error of a sensor. There is one `per` sensor, source, tag or link.

    Its variance is `fixed_variance` plus `slow_share` of a measurement's `slow_variance`.
    The window fit takes one that is not `fitted` as noise.
    """

    name: str
    per: Literal["sensor", "source", "tag", "link"]
    correlation_s: float
    fixed_variance: float = 0.0
    slow_share: float = 0.0
    fitted: bool = True

    def key(self, link: str) -> ErrorKey:
        """Of the instance that a link has. A source that is no beacon is its own link."""
        source, tag = ends_of(link)
        return (self.name, {"sensor": "", "source": source, "tag": tag, "link": link}[self.per])

    def variance(self, slow_variance: float) -> float:
        return self.fixed_variance + self.slow_share * slow_variance


class Evidence(NamedTuple):
    """What the data alone say of a sensor error, and how a unit of it moves the position."""

    information: float = 0.0
    estimate: float = 0.0
    effect: Array = np.zeros(3)

    def costs(self, sizes: Array) -> Array:
        """The chi-squared of each size."""
        return self.information * (sizes - self.estimate) ** 2


@dataclass(slots=True)
class Measurement:
    """One number from one `source`, such as a beacon or an axis.

    `variance` is that of its white noise. `geometry` holds the vectors that its model needs.
    `lag` leads from its step's end back to its stamp, so a late one rewinds no filter.
    A range has a `tag` if the vehicle has several. A difference also has a `reference` beacon
    and its link. `link_ids` are those of its one or two links.
    """

    model: MeasurementModel
    source: str
    stamp_ns: int
    value: float
    variance: float
    slow_variance: float
    geometry: tuple[Vector, ...]
    lag: Increment
    tag: str = ""
    reference: str = ""
    reference_link: Link | None = None
    link_ids: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        own = link_id(self.source, self.tag)
        self.link_ids = (own, link_id(self.reference, self.tag)) if self.reference else (own,)

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.source, self.reference) if self.reference else (self.source,)

    @property
    def geometries(self) -> tuple[Link, ...]:
        return (self.link, self.reference_link) if self.reference_link else (self.link,)

    def predict(self, kinematics: Kinematics) -> Prediction:
        h = self.model.predict(kinematics, self.geometry)
        if self.reference_link is None:
            return h
        return h.less(self.model.predict(kinematics, self.reference_link))

    @property
    def link(self) -> Link:
        """That of a range."""
        return cast(Link, self.geometry)

    def total_variance(self) -> float:
        """That of the white noise and of all the sensor's errors."""
        return self.variance + sum(e.variance(self.slow_variance) for e in self.model.errors)

    def record(self, y: float, variance: float, used: bool, own_error: float = 0.0) -> RangeRecord:
        seen = (y, variance, used, own_error)
        return RangeRecord(self.stamp_ns, self.source, self.value, *seen, self.tag)


class Kinematics(BodyPose, Protocol):
    """The IMU in the map frame, at a measurement's stamp."""

    @property
    def velocity(self) -> Vector: ...


@dataclass(slots=True)
class Prediction:
    """A measurement is `value` + (the sensor's errors, each times its derivative) + noise.

    A derivative that is always zero is `ZERO`. `by_errors` gives those that are not 1, by name.
    A difference has the predictions of its two `links`, whose errors enter with the `SIGNS`.
    """

    value: float
    by_position: Vector
    by_velocity: Vector
    by_attitude: Vector
    by_errors: Mapping[str, float] = field(default_factory=dict)
    links: tuple[Prediction, ...] = ()

    def by(self, error: SensorError) -> float:
        return self.by_errors.get(error.name, 1.0)

    def less(self, other: Prediction, weight: Any = 1.0) -> Prediction:
        """A difference of two ranges. The fit gives the `weight` 0 to a range among differences."""
        turned = self.by_attitude is not ZERO
        return Prediction(
            self.value - weight * other.value,
            add(self.by_position, other.by_position, -weight),
            ZERO,
            add(self.by_attitude, other.by_attitude, -weight) if turned else ZERO,
            {name: by - weight * other.by_errors[name] for name, by in self.by_errors.items()},
            (self, other),
        )


@dataclass(slots=True)
class Innovation:
    """Measured less predicted, in a filter with covariance P. Its variance is h'P h + `noise`."""

    measurement: Measurement
    prediction: Prediction
    covariance: Array
    cross_covariance: Array
    value: float
    variance: float
    noise: float


class MeasurementModel(ABC):
    """One kind of measurement."""

    name: str
    errors: tuple[SensorError, ...]
    # The filter leaves it out while the heading is unknown.
    needs_heading = False
    # It is linear in the fit's unknowns and has no outliers, so the fit evaluates it only once.
    linear = False
    # How much more an outlier costs the fit if it reads low than if it reads high.
    low_outlier_cost = 1.0

    @abstractmethod
    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        """The fit passes arrays for the floats, with one entry for each measurement."""

    def noise(self, measurement: Measurement, h: Prediction, P: Array) -> float:
        """The variance of what a filter leaves out."""
        return measurement.variance

    def gate(self, innovation: Innovation) -> float | None:
        """The innovation's variance for the update, or None to refuse it.

        Within the gate's outer half a measurement's pull no longer grows.
        """
        reach = abs(innovation.value) / (GATE_SIGMAS * math.sqrt(innovation.variance))
        return innovation.variance * max(1.0, 2.0 * reach) if reach <= 1.0 else None
