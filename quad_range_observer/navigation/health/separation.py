"""Solution separation: whether a beacon is wrong, which one, and how far off that can put us."""

import math
from collections.abc import Collection

import numpy as np
from scipy.special import chdtri, erfc, erfcinv

from ...geometry.vectors import Array
from ..measurements.blockage import LEAST_SHARE
from ..results import NO_BOUND_M
from ..settings import Settings
from .ids import NO_MISTAKE, Mistake, blockage_cost, costs_without, likeliest_mistake
from .multilateration import Fixes, all_and_all_but_one, mirrored
from .snapshot import Snapshot
from .trust import Doubts, Radii, Reason, error_bound_m, error_bounds_m, outside_bounds

_MEMORY_S = 5.0  # Multipath averages out over this, and the geometry changes.
# These are in chi-squared, which is twice the logarithm of the odds.
_PRIOR = 12.0  # A beacon is taken to be sound at odds of 400 to 1, until it is 3.5 sigma off,
_RECOVERED = 4.0  # and to have recovered when it is back within 2 sigma.
_RIVAL = 5.0  # A hypothesis is a rival until the odds against it are 12 to 1.
_REFUTED = 16.0  # The protection radius covers it until they are 3000 to 1.
_RISK = 0.04  # Of a rival that is right and puts us beyond the limit. A doubt ends at a quarter.
_BOUND = float(erfcinv(0.005))  # The error bound is exceeded so seldom.
_MOST_EVIDENCE = 100.0  # From one snapshot. The worst fault is then forgotten within 16 s.
_FALSE_ALARMS = 0.003  # Of the test of the whole model, if the errors never changed.
_NEARLY_ALWAYS = 0.85
_MIRROR_INTERVAL_S = 4.0
UNBOUNDED = Radii(NO_BOUND_M, NO_BOUND_M)
_DIAGNOSIS_EVERY = 4  # Tests. It costs as much as several of them.


class SolutionSeparation:
    """Tests the hypotheses that all beacons are right, and that all but beacon i are.

    Each gives a position x_i with an error bound e_i, and leaves the chi-squared T_i. If any
    one of them holds, a position p is within max_i (|p - x_i| + e_i) of the truth. `radii` has
    that figure for the horizontal position and for the whole one.

    `objections` are why these cannot be trusted, and `mistake` is the likely cause of that.
    Where the beacons in use agree, `fix` is their position and its covariance, and `separated`
    says that the estimate is clearly elsewhere.
    """

    def __init__(self) -> None:
        self.excluded: str | None = None
        self.objections = Doubts()
        self.mistake: Mistake | None = None
        self.fix: tuple[Array, Array] | None = None
        self.radii, self.separated, self._handicap = UNBOUNDED, False, 0.0
        # The running means of T_0 - T_i, and of the least T over its threshold.
        self._evidence: dict[str, float] = {}
        self._misfit, self._tests, self._untested_s = 0.0, 0, 0.0
        self._candidate: Mistake | None = None
        self._several_aside = 0.0  # The share of the time in which several beacons were.
        self._best: Array | None = None
        self._mirrors_due_s, self._beacons = 0.0, list[str]()

    @property
    def inconsistent(self) -> bool:
        return self.objections.xyz is Reason.INCONSISTENT

    @property
    def calm(self) -> bool:
        """No beacon is more than 2 sigma off."""
        return not self.objections.xyz and max(self._evidence.values(), default=0.0) < _RECOVERED

    def learn(self, blocked_share: float) -> None:
        """On a site with many blockages, a beacon that reads long is the likelier wrong one."""
        self._handicap = 2.0 * math.log(blocked_share / LEAST_SHARE)

    def forget(self, beacons: Collection[str]) -> None:
        """Drop what is held against them."""
        self._evidence = {k: each for k, each in self._evidence.items() if k not in beacons}
        self.excluded = None if self.excluded in beacons else self.excluded

    def expect_mirror(self) -> None:
        """The next test also starts from the mirror images."""
        self._mirrors_due_s = 0.0

    def test(
        self, snapshot: Snapshot, whole: Snapshot, position: Array, settings: Settings, dt: float
    ) -> None:
        """`whole` also has the blocked beacons, since a swap makes one of two seem blocked.

        Row 0 of each array uses all beacons of the snapshot, and row i all but beacon i.
        """
        spare = snapshot.distances - settings.axes
        self.radii, self.separated, self.fix = UNBOUNDED, False, None
        if self.mistake and not self.mistake.owners.keys() <= set(whole.beacons):
            self.mistake = self._candidate = None  # No range could refute it any more.
        if spare < 1:
            self._wait(snapshot, position, dt)
            return
        self._tests, self._untested_s = self._tests + 1, 0.0
        threshold = float(chdtri(max(spare - 1, 1), _FALSE_ALARMS))
        due_s, beacons = self._mirrors_due_s - dt, snapshot.beacons
        mirrors = due_s < 1e-3 or beacons != self._beacons
        fixes = _leave_one_out(snapshot, position, settings, mirrors)
        costs = fixes.costs.min(axis=0)
        best = fixes.positions.reshape(-1, 3)[fixes.costs.argmin()]
        gain = min(max(1 / self._tests, dt / _MEMORY_S, self._turn_since(best, snapshot)), 1.0)
        excess = np.minimum(costs - costs.min(), _MOST_EVIDENCE)
        evidence = np.array([0.0, *(self._evidence.get(name, 0.0) for name in snapshot.beacons)])
        evidence += gain * (excess[0] - excess - evidence)
        self._evidence = {name: (1.0 - gain) * each for name, each in self._evidence.items()}
        self._evidence.update(zip(snapshot.beacons, evidence[1:].tolist(), strict=True))
        self._misfit += gain * (min(float(costs.min()), _MOST_EVIDENCE) / threshold - self._misfit)
        set_aside = (self.excluded is not None) + len(whole.beacons) - len(snapshot.beacons)
        self._several_aside += gain * ((set_aside > 1) - self._several_aside)
        # Echoes set links aside all the time, whereas a swap does so for good.
        several = self._several_aside > _NEARLY_ALWAYS if whole.relative.any() else set_aside > 1
        self._diagnose(whole, position, settings, puzzled=self._misfit > 1.0 or several)
        if self._misfit > 1.0 or self.mistake or self._candidate:
            self.objections, self.excluded = Doubts(Reason.INCONSISTENT, Reason.INCONSISTENT), None
            return
        lengths_m = np.linalg.norm(fixes.positions[0, 1:] - snapshot.beacons_map, axis=1)
        short = np.append(False, snapshot.ranges_m < lengths_m)
        accepted, odds = self._decide(snapshot.beacons, evidence - self._handicap * short)

        offsets, limit_m = fixes.positions - position, settings.health.max_position_error
        # From here on the first index is 0 for the horizontal position, and 1 for the whole one.
        apart_m = np.sqrt((offsets * offsets).cumsum(axis=2)).transpose(2, 0, 1)[1:]
        bounds_m = np.array([error_bounds_m(fixes.covariances[..., :n, :n]) for n in (2, 3)])
        possible = fixes.costs < costs + _REFUTED  # Of each hypothesis and its mirror image.
        if mirrors:  # Where none was near to fitting, none can be before the vehicle has moved on.
            distinct = abs(apart_m[1, 1] - apart_m[1, 0]) > bounds_m[1, 0] / 4
            near = distinct & (fixes.costs[1] < costs + 2 * _REFUTED)
            due_s = 0.0 if near.any() else _MIRROR_INTERVAL_S
        self._mirrors_due_s, self._beacons = due_s, beacons
        radii_m = (possible * (apart_m + bounds_m)).max(axis=1)
        covered = (excess < _REFUTED) | (evidence.max() - evidence < _REFUTED)
        self.radii = Radii(*radii_m[:, covered].max(axis=1).tolist())
        odds[costs < costs[accepted] - _PRIOR] = 1.0  # A fault may grow faster than the mean.
        risks = odds * possible * np.minimum(erfc(_BOUND * (limit_m - apart_m) / bounds_m), 1.0)
        xy, xyz = (
            Reason.AMBIGUOUS if risk > (_RISK / 4 if doubt is Reason.AMBIGUOUS else _RISK) else None
            for risk, doubt in zip(risks.max(axis=(1, 2)), self.objections, strict=True)
        )
        self.objections = Doubts(xy, xyz or xy)
        if fixes.costs[0, accepted] < threshold:
            self.fix = (fixes.positions[0, accepted], fixes.covariances[0, accepted])
            # With none excluded, a fault that is yet unseen may have drawn the fix away instead.
            least_m = limit_m / 2 if accepted else max(limit_m, error_bound_m(self.fix[1]))
            d = offsets[0, accepted]
            self.separated = math.hypot(*d) > least_m + snapshot.slack_m
            if snapshot.relative.any():  # Far from the beacons, such a fix is only a bearing.
                self.separated &= bool(d.dot(d) ** 2 > _PRIOR * d.dot(self.fix[1]).dot(d))

    def _turn_since(self, best: Array, snapshot: Snapshot) -> float:
        """The mean square by which the lines of sight have turned since the last test.

        What was held against a beacon at one place says little at a wholly different one.
        """
        before, self._best = best if self._best is None else self._best, best
        sights = np.array([before, best])[:, None] - snapshot.beacons_map
        sights /= np.linalg.norm(sights, axis=2, keepdims=True) + 1e-9
        return float(((sights[0] - sights[1]) ** 2).sum(axis=1).mean())

    def _wait(self, snapshot: Snapshot, position: Array, dt: float) -> None:
        """With none to spare, an objection expires, and only the estimate can clear a beacon."""
        self._untested_s += dt
        if self._untested_s > _MEMORY_S and self.mistake is None:
            self.objections = Doubts()
        if self.excluded is not None and self.excluded in snapshot.beacons:
            row = snapshot.beacons.index(self.excluded)
            residual_m = snapshot.ranges_m[row] - math.dist(position, snapshot.beacons_map[row])
            if residual_m**2 < _RECOVERED * snapshot.variances_m2[row]:
                self._evidence[self.excluded] *= 0.5
            if self._evidence[self.excluded] < _RECOVERED:
                self.excluded = None

    def _decide(self, beacons: list[str], evidence: Array) -> tuple[int, Array]:
        """Exclude a beacon or take it back. Returns the accepted row, and its rivals' odds."""
        accepted = beacons.index(self.excluded) + 1 if self.excluded in beacons else 0
        scores = _PRIOR - evidence
        scores[accepted] -= _PRIOR - _RECOVERED
        scores[0] = 0.0
        best, rivals = int(scores.argmin()), scores < scores.min() + _RIVAL
        if best != accepted:
            accepted = best if best and rivals[1:].sum() == 1 else 0
            self.excluded = beacons[accepted - 1] if accepted else None
        odds = np.exp((scores.min() - scores) / 2)
        odds[[0, accepted]] = 0.0
        return accepted, odds

    def _diagnose(
        self, snapshot: Snapshot, position: Array, settings: Settings, puzzled: bool
    ) -> None:
        """Two snapshots must point to a mistake. It then stands until the ranges refute it.

        So two swapped beacons do not pass for sound where the vehicle is as far from both.
        """
        if self.mistake is not None:
            undone, as_is = costs_without([self.mistake, NO_MISTAKE], snapshot, position, settings)
            if undone > 2.0 * min(as_is, blockage_cost(snapshot, position)) + _REFUTED:
                self.mistake = self._candidate = None
        elif (puzzled or self._candidate) and self._tests % _DIAGNOSIS_EVERY == 1:
            earlier = self._candidate
            self._candidate = likeliest_mistake(snapshot, position, settings)
            self.mistake = earlier if earlier == self._candidate else None


def _images(snapshot: Snapshot, position: Array, settings: Settings) -> Array:
    """Differences may have a second solution where the beacons are in no plane."""
    if not snapshot.relative.all():
        return mirrored(position, snapshot.beacons_map, settings.axes)
    roots = snapshot.intersections(all_and_all_but_one(len(snapshot.beacons)), settings)
    apart_m = np.linalg.norm(roots - position, axis=2)
    return np.asarray(roots[apart_m.argmax(axis=0), np.arange(roots.shape[1])])


def _leave_one_out(snapshot: Snapshot, position: Array, settings: Settings, mirrors: bool) -> Fixes:
    """Each hypothesis from the estimate, and from its mirror image: 1 or 2 x hypotheses."""
    count = len(snapshot.beacons)
    weights = all_and_all_but_one(count) / snapshot.variances_m2
    starts = np.tile(position, (count + 1, 1))
    if mirrors:
        starts = np.concatenate([starts, _images(snapshot, position, settings)])
        weights = np.concatenate([weights, weights])
    fixes = snapshot.fit(snapshot.ranges_m, weights, starts, settings)
    costs = fixes.costs.copy()
    if settings.bounds.given:
        for row in range(count + 1, len(starts)):
            if outside_bounds(settings, fixes.positions[row], fixes.covariances[row]):
                costs[row] = math.inf
    if mirrors and snapshot.height is not None:
        # It only rules out an image, so that the radius holds with an altitude that drifts.
        z, variance_m2 = snapshot.height
        misses = (fixes.positions[:, 2] - z) ** 2 / (fixes.covariances[:, 2, 2] + variance_m2)
        costs[count + 1 :][misses[count + 1 :] > misses[: count + 1] + _REFUTED] = math.inf
    return Fixes(*(a.reshape(-1, count + 1, *a.shape[1:]) for a in fixes._replace(costs=costs)))
