"""The paper's lifting for odometry, and the way back from the lifted state to a pose.

The plant is x = (p, q, e). In complex numbers p' = p + q d, where d is the odometry's step in its
own frame, and q turns and scales that frame into the map. The height moves by the step's own, and
1 + e is 1 / (the ranges' scale)^2.
"""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array, Vector
from ...theory.lifting import lift

# The lifted state: |p|^2 / 2, the two parts of p conj(q), |q|^2 / 2, then the plant and a 1.
P_SQUARED, P_BY_Q, Q_SQUARED, ORDER = 0, slice(1, 3), 3, 4
P, Q, E, PLANT = slice(0, 3), slice(3, 5), 5, 6  # Within the plant.
_HEADINGS, _ITERATIONS, _HALVINGS = 8, 12, 4
_SAME_CHI_SQUARED = 4.0  # Two minima within two sigma of each other are one.
_RIVAL_CHI_SQUARED = 100.0  # The filter knows of no slow errors, so it overstates the odds.


def _forms() -> Array:
    forms = np.zeros((ORDER, PLANT, PLANT))
    forms[P_SQUARED, P, P], forms[Q_SQUARED, Q, Q] = np.eye(3), np.eye(2)
    forms[P_BY_Q, :2, Q] = np.eye(2), [[0.0, -1.0], [1.0, 0.0]]
    forms[P_BY_Q] += forms[P_BY_Q].swapaxes(1, 2)
    return forms


def _turning() -> Array:
    """dz / dtheta = G z where q turns by theta: q gains i q, and p conj(q) loses i p conj(q)."""
    G, times_i = np.zeros((ORDER + PLANT + 1,) * 2), np.array([[0.0, -1.0], [1.0, 0.0]])
    G[P_BY_Q, P_BY_Q], G[ORDER:, ORDER:][Q, Q] = -times_i, times_i
    return G


FORMS, TURNING = _forms(), _turning()


def transition(travel_level: Vector) -> Array:
    """F of (x, 1) for a step d."""
    F, (x, y, z) = np.eye(PLANT + 1), travel_level
    F[:2, Q], F[2, PLANT] = [[x, -y], [y, x]], z
    return F


class Minimum(NamedTuple):
    """`gain` takes a change of the lifted state to one of the plant."""

    x: Array
    cost: float
    covariance: Array
    gain: Array


class Projection:
    """The plants x whose lifted states are nearest to an estimate z of covariance P: the minima of

        (z - lift(x))' P^-1 (z - lift(x)).

    The linear filter treats the added states as free, and so it converges from anywhere. This
    gives back what they say of position and heading. It never feeds back into the filter.
    """

    def __init__(self, z: Array, covariance: Array) -> None:
        scale = 1.0 / np.sqrt(abs(covariance.diagonal()) + 1e-12)
        variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
        self._z, self._whiten = z, (axes / np.sqrt(np.maximum(variances, 1e-12))).T * scale

    def starts(self) -> Array:
        """The filter's own plant, and for each of some headings p = (p conj(q)) q."""
        own, q = self._z[ORDER:], np.exp(1j * math.tau * np.arange(_HEADINGS) / _HEADINGS)
        starts = np.tile(own, (1 + 2 * _HEADINGS, 1))
        # Before the vehicle has moved, only its distance is known.
        radius_m = math.sqrt(max(2.0 * self._z[P_SQUARED] - own[2] ** 2, 0.0))
        p = np.append(complex(*self._z[P_BY_Q]) * q, radius_m * q)
        starts[1:, :2] = np.column_stack([p.real, p.imag])
        starts[1 : 1 + _HEADINGS, Q] = np.column_stack([q.real, q.imag])
        starts[:, Q.start] += np.hypot(*starts[:, Q].T) < 0.5
        height_m = math.sqrt(max(2.0 * self._z[P_SQUARED] - own[0] ** 2 - own[1] ** 2, 0.0))
        over_and_under = np.tile(starts[0], (2, 1))
        over_and_under[:, 2] = height_m, -height_m
        return np.concatenate([starts, over_and_under])

    def minima(self, starts: Array, iterations: int = _ITERATIONS) -> list[Minimum]:
        """Gauss-Newton from all starts at once. The best comes first, and then its rivals."""
        x, shares = starts, 0.5 ** np.append(np.arange(_HALVINGS), math.inf)[:, None, None]
        for _ in range(iterations):
            J, residuals = self._jacobian(x), self._residuals(x)
            information = J.swapaxes(1, 2) @ J
            information += 1e-9 * information * np.eye(PLANT) + 1e-12 * np.eye(PLANT)
            step = np.linalg.solve(information, J.swapaxes(1, 2) @ residuals[..., None])[..., 0]
            trials = x + shares * step
            costs = (self._residuals(trials) ** 2).sum(axis=2)
            x = trials[costs.argmin(axis=0), np.arange(len(x))]
            if (costs[-1] - costs.min(axis=0)).max() < 0.01:
                break
        found: list[Minimum] = []
        least = costs.min(axis=0)
        for index in least.argsort():
            if least[index] > least.min() + _RIVAL_CHI_SQUARED:
                break
            offsets = [x[index] - each.x for each in found]
            if all(o @ information[index] @ o > _SAME_CHI_SQUARED for o in offsets):
                covariance = np.linalg.inv(information[index])
                gain = covariance @ J[index].T @ self._whiten
                found.append(Minimum(x[index], float(least[index]), covariance, gain))
        return found

    def _residuals(self, x: Array) -> Array:
        return np.asarray((self._z - lift(FORMS, x)) @ self._whiten.T)

    def _jacobian(self, x: Array) -> Array:
        added = np.einsum("iab,nb->nia", FORMS, x)
        return np.asarray(self._whiten[:, :ORDER] @ added + self._whiten[:, ORDER:])
