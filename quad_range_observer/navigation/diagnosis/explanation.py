"""How well one hypothesis explains a window, and where it puts the vehicle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import about_z
from ...geometry.vectors import Array, as_vector
from ..acquisition.curve import HEADING, MIDDLE, SLOPE
from ..acquisition.fit import Solution, fit, loss, normal_equations
from ..acquisition.multistart import ending_at, turn_of
from ..acquisition.window_model import FitProblem, WindowModel
from ..health.multilateration import multilaterate
from ..health.snapshot import Reading, snapshot_of
from ..health.trust import SIGMAS, error_bound_m
from ..measurements.altitude import ALTITUDE
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY
from ..motion.model import Work
from ..state import State
from ..timeline import window as column
from .distortion import DELAY, EACH, LOG_GAIN, OFFSET, PITCH, YAW, DistortedModel, Distortion
from .hypothesis import SOUND, Culprit, Hypothesis

# What sound sensors have too, and the filters leave out.
_HARMLESS = (
    Distortion(RANGE, DELAY, 0.07),
    Distortion(RANGE, LOG_GAIN, 0.015),
    Distortion(VELOCITY, YAW, 0.03),
    Distortion(VELOCITY, PITCH, 0.01),
)
_BEACON_OFFSET_SIGMAS = 1.5
_HEADINGS, _STARTS, _RANGES_TO_PLACE, _ITERATIONS = 8, 2, 24, 12
_THOROUGH_STARTS = 2 * _HEADINGS  # Few beacons leave two sides for each heading.
_SIDES = np.array([[1.0, 1.0, 0.5], [-1.0, 1.0, -0.5], [-1.0, -1.0, 0.5], [1.0, -1.0, -0.5]]) / 1.5
_ELSEWHERE_COST = 4.0  # A solution that fits only so much better does not displace the guess's.
_WIDEST_SCATTER, _LAST = 1.3, 12
_POLISH_GAIN = 100.0  # More than fitting again about a better attitude gains.


class Explanation(NamedTuple):
    """`cost` is -2 ln of the data's likelihood, with all unknowns integrated out.

    `misfit` is the largest scatter of any sensor's residuals, in sigmas, in any part of the window,
    and `overall_misfit` over all of it. The unknowns x and their `information` are `model`'s.
    """

    hypothesis: Hypothesis
    cost: float
    misfit: float
    overall_misfit: float
    model: DistortedModel
    x: Array
    information: Array

    @property
    def explains(self) -> bool:
        return self.misfit < _WIDEST_SCATTER

    @property
    def explains_most(self) -> bool:
        return self.overall_misfit < _WIDEST_SCATTER

    @property
    def fits(self) -> bool:
        """Roughly, as the few unknowns of a fault that changes quickly allow."""
        return self.misfit < 2.0 * _WIDEST_SCATTER

    @property
    def score(self) -> float:
        return self.cost + self.hypothesis.rarity

    @property
    def size(self) -> float:
        signals = [self.model.signal(each, self.x) for each in self.hypothesis.distortions[:1]]
        return self.hypothesis.start + sum(float(each[abs(each).argmax()]) for each in signals)

    @property
    def is_credible(self) -> bool:
        """A setting that is far beyond its prior stands for another fault, as a scale of 0 does.

        Nor does one count that sends differences off to where they give only a bearing.
        """
        if self.hypothesis.edit and self.model.ranges.paired.all():
            (position, bound_m), (centre, size_m) = self.last_position(), self.model.ranges.extent()
            if bound_m > math.dist(position, centre) + size_m:
                return False
        own = (self.x[self.model.columns(each)] for each in self.hypothesis.distortions)
        return not self.hypothesis.setting or all(abs(each).max() < SIGMAS for each in own)

    def last_position(self) -> tuple[Array, float]:
        """At the window's end, and its error bound."""
        J = self.model.end_jacobian(self.x)
        covariance = J @ np.linalg.solve(self.information, J.T)
        return self.model.last_position(self.x), error_bound_m(covariance)


def explain(
    problem: FitProblem,
    hypothesis: Hypothesis,
    guess: State | None,
    to_beat: Explanation | None = None,
    thorough: bool = False,
) -> Work[Explanation | None]:
    """The fit from the guess, or else the best from all around. None if no fit ends.

    The guess rests on the data as they are, so a hypothesis that edits them always looks
    further, as a `thorough` fit does.
    """
    if hypothesis.edit:
        problem = problem._replace(window=hypothesis.edit(problem.window))
    path = yield from problem.motion.dead_reckon(problem.window, problem.gyro_bias)
    model = _distorted((yield from WindowModel(problem, path).assembled()), hypothesis)
    x = yield from _dead_reckoned(model)
    if not problem.window.odometric:
        model, x = yield from _relinearised(model, hypothesis, x)
    guessed: list[Solution] = []
    if guess is not None:
        start = _turned(x, turn_of(model, x, guess))
        yield from fit(model, _moved(model, start, guess), guessed, _ITERATIONS)
    if (
        guessed
        and not (thorough or hypothesis.edit)
        and (near := _scored(model, hypothesis, guessed[0].x)).explains
    ):
        return near
    found = guessed.copy()
    count = _THOROUGH_STARTS if thorough else _STARTS
    for start in (yield from _placed(model, hypothesis, x))[:count]:
        yield from fit(model, start, found, _ITERATIONS)
    if not found:
        return None
    best = guessed[0] if guessed and guessed[0].cost < found[0].cost + _ELSEWHERE_COST else found[0]
    if (
        to_beat
        and (rough := _scored(model, hypothesis, best.x)).score > to_beat.score + _POLISH_GAIN
    ):
        return rough
    model, x = yield from _relinearised(model, hypothesis, best.x)
    yield from fit(model, x, polished := list[Solution](), _ITERATIONS)
    return _scored(model, hypothesis, polished[0].x if polished else x)


def explain_from(other: Explanation, sound: Explanation) -> Work[Explanation]:
    """The sound model again, from where a fault with no edit has ended.

    Otherwise a fault would gain from having found a better minimum of the same model.
    """
    model, found = _distorted(other.model.base, SOUND), list[Solution]()
    yield from fit(model, other.x[: model.size], found, _ITERATIONS)
    again = [_scored(model, SOUND, each.x) for each in found]
    return min([sound, *again], key=lambda each: each.cost)


def explain_near(sound: Explanation, hypothesis: Hypothesis) -> Explanation:
    """By one linear step from the sound solution. The hypothesis must have no edit."""
    model = DistortedModel(sound.model, hypothesis.distortions)
    return _scored(model, hypothesis, np.append(sound.x, np.zeros(model.size - len(sound.x))))


def _scored(model: DistortedModel, hypothesis: Hypothesis, x: Array) -> Explanation:
    """With the information H and the gradient b at x, Laplace's approximation gives

        cost = loss(x) - b' H^-1 b + ln det H + (the sum of ln variance over the measurements).

    The last counts from the stated variance, so that a change of unit costs nothing.
    """
    residuals, kinds = model.evaluate(x)
    cost, weights, from_prior = loss(model, x, residuals, 1.0)
    J, H, gradient = normal_equations(model, kinds, residuals, weights, from_prior)
    step = np.linalg.solve(H, gradient)
    stated = np.concatenate([model.window.batches[k].rows[:, column.VARIANCE] for k in model.spans])
    stddevs = model.prior_stddevs[np.isfinite(model.prior_stddevs)]
    gain = float(gradient @ step)
    if hypothesis.edit and model.ranges.paired.any():
        # Differences that no place gives draw a fit outward for ever, and the step gains little.
        gain = max(cost - loss(model, x + step, model.evaluate(x + step)[0], 1.0)[0], 0.0)
    cost += np.linalg.slogdet(H)[1] + 2.0 * np.log(stddevs).sum() - gain
    cost += np.log(model.stddevs**2 / stated).sum()
    left = residuals - step @ J / weights
    misfits = np.max(
        [each for kind in model.spans for each in _scatters(model, left, kind)], axis=0
    )
    return Explanation(hypothesis, float(cost), misfits.max(), misfits[0], model, x + step, H)


def _scatters(model: DistortedModel, residuals: Array, kind: str) -> Iterator[list[float]]:
    """Of all ranges, or of each axis of an aid: over the window, its ends, and the last few.

    They are taken from the upper quartile, so that a fault shows before it fills half of a part.
    That is 1.15 sigma, give or take 1.15 / sqrt(n), and twice that is allowed for.
    """
    sizes, rows = abs(residuals[model.spans[kind]]), model.rows_of(kind)
    sources = rows.source_of == np.arange(len(rows.sources))[:, None]
    for each in [sizes] if kind == RANGE else [sizes[own] for own in sources]:
        end = len(each) // 4 + _LAST
        parts = map(np.sort, (each, each[:end], each[-end:], each[-_LAST:]))
        yield [part[3 * len(part) // 4] / (1.15 + 2.3 / len(part) ** 0.5) for part in parts]


def _distorted(base: WindowModel, hypothesis: Hypothesis) -> DistortedModel:
    stddev_m = _BEACON_OFFSET_SIGMAS * base.settings.range.stddev
    offsets = Distortion(RANGE, OFFSET, stddev_m, source=EACH)
    return DistortedModel(base, (*_HARMLESS, offsets, *hypothesis.distortions))


def _relinearised(
    model: DistortedModel, hypothesis: Hypothesis, x: Array
) -> Work[tuple[DistortedModel, Array]]:
    """The model about the attitude that x gives, and x in that model."""
    whole, taken_out = model.with_path_errors(x), model.end(x).attitude_errors
    base = yield from model.relinearised(whole)
    x = x.copy()
    x[taken_out] -= whole[taken_out]
    return _distorted(base, hypothesis), x


def _dead_reckoned(model: DistortedModel) -> Work[Array]:
    """The calmest path, and where the odometry measures along it, the one that fits that too."""
    calm, calm_gradient = model.calm_equations()
    x = model.calmest()
    calm[HEADING, HEADING] += 1e9  # The odometry does not show it.
    calm_gradient[HEADING] += 1e9 * x[HEADING]
    for _ in range(3 * (VELOCITY in model.spans)):
        yield
        residuals, kinds = model.evaluate(x := model.offset_to(x))
        weights = 1.0 / np.hypot(1.0, residuals / (3.0 * model.widths(residuals)))
        weights[model.spans[RANGE]] = 0.0
        J = model.jacobian(kinds) * (weights / model.stddevs)
        x = x + np.linalg.solve(
            calm + J @ J.T, J @ (weights * residuals) + calm_gradient - calm @ x
        )
    return np.asarray(x, dtype=float)


def _turned(x: Array, heading_rad: float) -> Array:
    turned = x.copy()
    turned[SLOPE], turned[HEADING] = about_z(heading_rad - x[HEADING]) @ x[SLOPE], heading_rad
    return turned


def _moved(model: DistortedModel, x: Array, guess: State) -> Array:
    """To end at the guess, and with its velocity unless the odometry gives that."""
    start = ending_at(model, x, guess, x[HEADING])
    if VELOCITY in model.spans:
        start[SLOPE] = x[SLOPE]
        start[MIDDLE] += (guess.position - model.end(start).position[:, 0]) * model.free
    return start


def _placed(model: DistortedModel, hypothesis: Hypothesis, x: Array) -> Work[list[Array]]:
    """The headings and places at which the path x, as a rigid body, fits the ranges, best first.

    For its way d(t), the middle p has the range |p - (b - Rz(heading) d)|, as to fixed beacons.
    """
    ranges, count = model.ranges, len(model.ranges.at)
    rows = np.random.default_rng(0).permutation(count)[:_RANGES_TO_PLACE]
    middle = model.origin_map + x[MIDDLE]
    way = model.positions(x)[:, rows] - middle[:, None]
    turns = np.arange(_HEADINGS if model.problem.heading_free else 1) * (math.tau / _HEADINGS)
    if ranges.paired.any():
        return (
            yield from _placed_amid(model, [_turned(x, x[HEADING] + turn) for turn in turns[::2]])
        )
    beacons = np.array([(ranges.geometry.beacon_map[:, rows] - about_z(a) @ way).T for a in turns])
    held = VELOCITY in model.spans and ALTITUDE in model.spans
    held &= hypothesis.culprit is not Culprit.ALTITUDE or not hypothesis.distortions
    free = model.free * [1.0, 1.0, not held]
    around = beacons.mean(axis=1)[:, None] + np.median(ranges.values) * _SIDES
    starts = np.where(free, around, middle).reshape(-1, 3)
    weights, beacons = model.stddevs[rows] ** -2.0, np.repeat(beacons, len(_SIDES), axis=0)
    yield
    fixes = multilaterate(beacons, ranges.values[rows], weights, starts, model.settings, held)
    yield
    kept: list[int] = []
    for index in fixes.costs.argsort().tolist():
        same_turn = (k for k in kept if k // len(_SIDES) == index // len(_SIDES))
        if all(math.dist(fixes.positions[k], fixes.positions[index]) > 1.0 for k in same_turn):
            kept.append(index)
    placed = [_turned(x, x[HEADING] + turns[index // len(_SIDES)]) for index in kept]
    for start, index in zip(placed, kept, strict=True):
        start[MIDDLE] = (fixes.positions[index] - model.origin_map) * model.free
    return placed


def _placed_amid(model: DistortedModel, turned: list[Array]) -> Work[list[Array]]:
    """For differences: brief fits of each path, from where the latest ones meet. Best first."""
    batch, placed = model.window.batches[RANGE], list[Solution]()
    readings = [
        Reading(
            (batch.sources[int(row[column.SOURCE])], batch.sources[int(row[column.REFERENCE])])[
                : 1 + paired
            ],
            (as_vector(row[column.BEACON]), as_vector(row[column.REFERENCE_BEACON])),
            row[column.VALUE],
            row[column.VARIANCE],
        )
        for row, paired in zip(
            batch.rows[-_RANGES_TO_PLACE:], batch.paired[-_RANGES_TO_PLACE:], strict=True
        )
    ]
    snapshot = snapshot_of(readings, as_vector(middle := model.ranges.extent()[0]))
    ends = [middle]
    if snapshot.distances >= model.settings.axes:
        ends = [*snapshot.solutions(model.settings).positions]
    for number, end in enumerate(ends):
        if all(math.dist(end, other) > 1.0 for other in ends[:number]):
            for x in map(np.copy, turned):
                x[MIDDLE] += (end - model.end(x).position[:, 0]) * model.free
                yield from fit(model, x, placed, _ITERATIONS // 2)
    return [each.x for each in placed]
