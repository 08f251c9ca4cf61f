"""The position from one snapshot of the ranges, under many hypotheses at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.vectors import Array
from ..settings import Settings

_MAX_ITERATIONS = 12  # Enough from the far side of a site.
_CONVERGED = 0.3  # A gain of chi-squared that no test could notice.
_FIXED = 1e12  # The information on an unknown that is given.


class Fixes(NamedTuple):
    """For each hypothesis: the position, its covariance, and the chi-squared that is left."""

    positions: Array
    covariances: Array
    costs: Array


def multilaterate(
    beacons: Array,
    ranges_m: Array,
    weights: Array,
    starts: Array,
    settings: Settings,
    hold_height: bool = False,
    relative: NDArray[np.bool_] | None = None,
) -> Fixes:
    """Gauss-Newton over the position p and the common bias c, for the cost

        sum_j w_j (r_j - |p - b_j| - c)^2 + (c / range.bias_stddev)^2.

    The ranges that are `relative` have a free offset in place of c.
    `starts` is hypotheses x 3, and the rest broadcasts to hypotheses x beacons. Each step is
    damped by the ranges' curvature, which is all that acts across the plane of the beacons.
    """
    shared = np.ones((ranges_m.shape[-1], 1))
    if relative is not None and relative.any():
        shared = np.column_stack([~relative, relative]).astype(float)
    x, size = np.hstack([starts, np.zeros((len(starts), shared.shape[1]))]), 3 + shared.shape[1]
    bias_weight = 1.0 / max(settings.range.bias_stddev**2, 1.0 / _FIXED)
    height_weight = _FIXED if settings.two_d_mode or hold_height else 1.0 / _FIXED
    prior = np.diag([1.0 / _FIXED, 1.0 / _FIXED, height_weight, bias_weight, 1e-6][:size])
    J, translation = np.empty((len(starts), len(shared), size)), np.diag(np.arange(size) < 3)
    J[..., 3:] = shared
    for _ in range(_MAX_ITERATIONS):
        offsets = x[:, None, :3] - beacons
        distances_m = np.sqrt((offsets * offsets).sum(axis=2) + 1e-12)
        J[..., :3] = offsets / distances_m[..., None]
        residuals_m = ranges_m - distances_m - x[:, 3:].dot(shared.T)
        JW = J.swapaxes(1, 2) * weights[..., None, :]
        information, gradient = JW @ J + prior, JW @ residuals_m[..., None]
        gradient[:, 3] -= bias_weight * x[:, 3:4]
        pulls = weights * residuals_m
        costs = (pulls * residuals_m).sum(axis=1) + bias_weight * x[:, 3] ** 2
        curvature = (abs(pulls) / distances_m).sum(axis=1) / 2 + 1e-6
        step = np.linalg.solve(information + curvature[:, None, None] * translation, gradient)
        x, gains = x + step[..., 0], (step * gradient).sum(axis=(1, 2))
        if (gains < _CONVERGED + 0.02 * costs).all():
            break
    floor = 1e-9 * information[:, :2, :2].max() * translation  # Where a direction is unseen.
    covariances = np.linalg.inv(information + floor)[:, :3, :3]
    return Fixes(x[:, :3], covariances, np.maximum(costs - gains, 0.0))


def mirrored(position: Array, beacons: Array, axes: int) -> Array:
    """The position's image in the plane that best fits all beacons, and all but each one.

    In `two_d_mode` that plane is upright. An image that nearly coincides is moved further out.
    """
    centres, normals, least = _planes(tuple(beacons[:, :axes].flat), axes)
    heights = ((position - centres) * normals).sum(axis=1, keepdims=True)
    outward = np.copysign(np.maximum(abs(heights), least), heights)
    return np.asarray(position - normals * (heights + outward))


def all_and_all_but_one(count: int) -> Array:
    """Which beacons each hypothesis uses: row 0 all, and row i all but beacon i."""
    return np.asarray(1.0 - np.eye(count + 1, count, -1))


@lru_cache(maxsize=16)
def _planes(coordinates: tuple[float, ...], axes: int) -> tuple[Array, Array, Array]:
    """A point of each plane, its normal, and a quarter of the beacons' spread along it."""
    beacons = np.reshape(coordinates, (-1, axes))
    used = all_and_all_but_one(len(beacons))
    centres = used @ beacons / used.sum(axis=1, keepdims=True)
    spread = (beacons - centres[:, None]) * used[..., None]
    variances, directions = np.linalg.eigh(spread.swapaxes(1, 2) @ spread)
    lift = np.eye(axes, 3)
    return centres @ lift, directions[..., 0] @ lift, np.sqrt(variances[:, -1:] / len(beacons)) / 4
