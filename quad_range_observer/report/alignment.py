"""The turn and shift that bring a truth from its own frame into the map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import Array, Vector

# Along an axis on which the truth spreads less than this (one sigma), a fit would follow noise.
_LEAST_SPREAD_M = 0.05
# Settles what the path leaves open: first z stays up, and then the turn is the least.
_TIE_BREAK = np.diag([1e-9, 1e-9, 1e-6])


class Alignment(NamedTuple):
    """A point q of the truth lies at `rotation` q + `shift_m` in the map.

    It was fitted to `rows` estimates, which are the trusted ones if `on_trusted`. `turn_is_open`
    where the path is too near a line or a point to fix the whole turn. `mirrored` is whether a
    mirror image would leave under half of the error.
    """

    rotation: tuple[Vector, ...]
    shift_m: Vector
    rows: int
    on_trusted: bool
    turn_is_open: bool
    mirrored: bool

    def applied(self, positions: Array) -> Array:
        return np.asarray(positions @ np.transpose(self.rotation) + self.shift_m)

    @property
    def turn_rad(self) -> Array:
        """The axis times the angle."""
        return np.asarray(Rotation.from_matrix(self.rotation).as_rotvec())

    @property
    def turn_deg(self) -> float:
        return math.degrees(math.hypot(*self.turn_rad))

    @property
    def upside_down(self) -> bool:
        return self.rotation[2][2] < 0


def fit_to_promises(
    true: Array, estimated: Array, xy: NDArray[np.bool_], xyz: NDArray[np.bool_], *, level: bool
) -> Alignment:
    """Fitted to what is trusted, since the search before it may be metres off; else to all rows.

    A height that is not trusted may be a mirror image, which would turn the truth over. So the
    rows with `xy` alone get a turn about z, and those with `xyz` a free one. The other kind of
    fit is taken only if it halves the error in the plan: the truth's z may not point up, or the
    rows with a height may be too few to fix the turn.
    """
    if not xy.any():
        return fit_alignment(true, estimated, level=level, on_trusted=False)
    best = xyz if xyz.any() else xy
    free = fit_alignment(true[best], estimated[best], level=level, on_trusted=True)
    heights = true[xy, 2] + (estimated - true)[best, 2].mean()
    flat = np.column_stack([estimated[xy, :2], heights])
    upright = fit_alignment(true[xy], flat, level=True, on_trusted=True)
    usual, other = (free, upright) if xyz.any() else (upright, free)
    usual_m, other_m = (
        np.linalg.norm((each.applied(true[xy]) - flat)[:, :2]) for each in (usual, other)
    )
    return other if 2 * other_m < usual_m else usual


def fit_alignment(true: Array, estimated: Array, *, level: bool, on_trusted: bool) -> Alignment:
    """The R and t that minimise sum |p_i - R q_i - t|^2 with det R = 1 (Umeyama, with no scale).

        U S V' = mean (p_i - mean p)(q_i - mean q)'
        R = U diag(1, ..., 1, det UV') V'
        t = mean p - R mean q

    Where det UV' = -1, a reflection would lower the mean square by 4 times the least of S.
    If `level`, R turns about z alone: in a plane, half a turn about x is a mirror image.
    """
    size = 2 if level else 3
    p, q = ((each - each.mean(axis=0))[:, :size] for each in (estimated, true))
    variances_m2, axes = np.linalg.eigh(q.T @ q / len(q))
    spanned = axes[:, variances_m2 > _LEAST_SPREAD_M**2]
    turn_is_open = spanned.shape[1] < size - 1
    cross = p.T @ q / len(q)
    if turn_is_open:
        cross = cross @ spanned @ spanned.T
        cross += (np.linalg.norm(cross) or 1.0) * _TIE_BREAK[:size, :size]
    left, singular, right = np.linalg.svd(cross)
    reflects = bool(np.linalg.det(left @ right) < 0)
    left[:, -1] *= -1 if reflects else 1
    rotation = np.eye(3)
    rotation[:size, :size] = turn = left @ right
    square_m2 = float(((p - q @ turn.T) ** 2).sum(axis=1).mean())
    x, y, z = (estimated.mean(axis=0) - rotation @ true.mean(axis=0)).tolist()
    return Alignment(
        rotation=tuple((a, b, c) for a, b, c in rotation.tolist()),
        shift_m=(x, y, z),
        rows=len(q),
        on_trusted=on_trusted,
        turn_is_open=turn_is_open,
        mirrored=reflects
        and spanned.shape[1] == size
        and bool(4 * singular[-1] > 0.75 * square_m2),
    )
