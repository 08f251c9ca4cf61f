"""The measurements of one kind in a window, along a dead-reckoned path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry.vectors import ZERO, Array, dot
from ..layout import ErrorKey
from ..measurements.link import Link, link_id
from ..measurements.model import Prediction, SensorError
from ..measurements.range import RANGE
from ..motion.model import Path
from ..timeline import window as column
from ..timeline.window import Batch
from .curve import Curve

Evaluation = tuple[Curve, Prediction]


class Rows:
    """A measurement is over one link, or if it is `paired`, also over a reference.

    `signs` has a row for each of the two that is in use: 1 for the link, and -1 or 0 for the
    reference. `sources_of` and `links_of` index `sources` and `links` in the same shape.
    """

    def __init__(self, batch: Batch, path: Path, origin_map: Array, size: int) -> None:
        self.model, self.at, rows = batch.model, batch.at, batch.rows
        self.samples, self._origin_map = path.sample(batch.at, rows), origin_map
        self.paired, self._tag_of = batch.paired, rows[:, column.TAG_ID].astype(int)
        self.signs = np.array([np.ones(len(rows)), -1.0 * self.paired][: 1 + self.paired.any()])
        sources = rows[:, [column.SOURCE, column.REFERENCE][: len(self.signs)]].T.astype(int)
        numbers, self.sources_of = _numbered(sources)
        self.sources, self.source_of = [batch.sources[k] for k in numbers], self.sources_of[0]
        self.tags = batch.tags
        numbers, self.links_of = _numbered(sources * len(batch.tags) + self._tag_of)
        ends = (divmod(number, len(batch.tags)) for number in numbers)
        self.links = [link_id(batch.sources[source], batch.tags[tag]) for source, tag in ends]
        self.values, self.slow_variance = rows[:, column.VALUE], rows.item(-1, column.SLOW_VARIANCE)
        vectors = rows[:, column.GEOMETRY].T.copy().reshape(-1, 3, len(rows))
        self.geometry: Any = tuple(vectors)
        self.reference: Link | None = None
        if self.model.name == RANGE:
            self.geometry = _link(vectors[:4])
            if self.paired.any():
                self.reference = _link(vectors[4:])._replace(tag_body=self.geometry.tag_body)
        _, h = self.at_zero = self.predict(np.zeros(size))
        self.variances = rows[:, column.VARIANCE] + self._unmodelled(h, path)

    @property
    def distances(self) -> int:
        """How many beacons bear on the position. Differences spend one."""
        return len(self.sources) - int(self.paired.all())

    @property
    def has_tags(self) -> bool:
        """Whether several are heard."""
        return bool(np.ptp(self._tag_of))

    def extent(self) -> tuple[Array, float]:
        """The middle of the beacons, and the RMS of their distances from it."""
        places = np.hstack([self.geometry.beacon_map, (self.reference or self.geometry).beacon_map])
        return places.mean(axis=1), float(places.var(axis=1).sum() ** 0.5)

    def predict(self, x: Array) -> Evaluation:
        curve = Curve(self.samples, self._origin_map, x)
        return curve, self.over_links(lambda geometry: self.model.predict(curve, geometry))

    def over_links(self, predict: Callable[[Any], Prediction]) -> Prediction:
        """From what is predicted of one link's geometry."""
        h = predict(self.geometry)
        return h if self.reference is None else h.less(predict(self.reference), -self.signs[1])

    def keys(self, error: SensorError) -> list[ErrorKey]:
        """Those of an error's instances."""
        return list(dict.fromkeys(map(error.key, self.links)))

    def owners(self, error: SensorError) -> Array:
        """The sign with which each instance of an error enters: links x instances x rows."""
        numbers = {key: number for number, key in enumerate(self.keys(error))}
        of_links = np.array([numbers[error.key(link)] for link in self.links])
        own = of_links[self.links_of][:, None] == np.arange(len(numbers))[:, None]
        return np.asarray(own * self.signs[:, None])

    def of_sources(self) -> Array:
        """The sign with which each source enters each row."""
        own = self.sources_of[:, None] == np.arange(len(self.sources))[:, None]
        return np.asarray((own * self.signs[:, None]).sum(axis=0))

    def of_tag(self, tag: str) -> Array:
        """Likewise. What a tag adds to both links cancels."""
        return np.asarray((self._tag_of == self.tags.index(tag)) * self.signs.sum(axis=0))

    def _unmodelled(self, h: Prediction, path: Path) -> Array:
        position_m2, velocity_m2_s2, attitude_rad2 = path.unmodelled
        variances = np.zeros(len(self.at)) + position_m2 * dot(h.by_position, h.by_position)
        variances += velocity_m2_s2 * dot(h.by_velocity, h.by_velocity)
        variances += sum(k * by**2 for k, by in zip(attitude_rad2, h.by_attitude, strict=True))
        for error in self.model.errors:
            if not (error.fitted or self.model.linear):
                # It acts as white noise, as much stronger as there are measurements in its time.
                share = 1 / (1 + np.ptp(self.samples.time_s) / (2 * error.correlation_s))
                alike = max(share * len(self.at) / len(self.keys(error)), 1.0)
                for sign, link in zip(self.signs, h.links or (h,), strict=True):
                    variances += (
                        error.variance(self.slow_variance) * alike * (sign * link.by(error)) ** 2
                    )
        return variances


def _numbered(values: Any) -> tuple[list[int], Any]:
    """Those that occur, and each one's index among them."""
    found, indices = np.unique(values, return_inverse=True)
    return found.tolist(), indices.reshape(values.shape)


def _link(vectors: Any) -> Link:
    return Link(vectors[0], *(each if each.any() else ZERO for each in vectors[1:]))
