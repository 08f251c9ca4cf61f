"""The transition matrix and the observability Gramian of the augmented system.

Both follow from the plant's own response x(s) = F(s) x(t) + g(s), because the lifted step is
exact. They need no derivative of the input, and hold for every system that `augment` takes.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array
from quad_range_observer.theory.augmentation import AugmentedSystem, require_augmented
from quad_range_observer.theory.signals import Signal, SignalLike, gauss_rule, integrate
from quad_range_observer.theory.system import LARGEST_GAIN, QuadraticSystem

LEAST_CELLS = 32
NODES_PER_CELL = 4


class _Response(NamedTuple):
    """[F g], n x (n + 1), at the nodes of a quadrature rule and at the window's end."""

    nodes: Array
    weights: Array
    at_nodes: Array
    at_end: Array


def input_signal(augmented: AugmentedSystem, u: SignalLike, times: ArrayLike) -> Signal:
    """The checked input of a system."""
    require_augmented(augmented)
    return Signal("u", u, times, augmented.system.B.shape[1])


def transition_matrix(augmented: AugmentedSystem, u: SignalLike, times: ArrayLike) -> Array:
    """Phi(t, tau) from tau = times[0] to t = times[-1], in the paper's blocks:

    [[exp(S (t - tau)), integral of exp(S (t - s)) U(s) exp(A (s - tau)) ds],
     [0,                exp(A (t - tau))]]
    """
    signal = input_signal(augmented, u, times)
    flow = _response(augmented.system, signal, signal.start, signal.end).at_end
    return augmented.lift_step(flow[:, :-1], flow[:, -1])[0]


def observability_gramian(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, about: SignalLike | None = None
) -> Array:
    """The integral of Phi(s, t)' H'H Phi(s, t) ds from t = times[0] to times[-1].

    H is the output matrix. With a signal `about`, it is that of the outputs of x - about(s).
    """
    signal = input_signal(augmented, u, times)
    origin = None if about is None else Signal("about", about, times, len(augmented.system.A))
    root, _ = gramian_root(augmented, signal, signal.start, signal.end, origin)
    return root.T @ root


def gramian_root(
    augmented: AugmentedSystem,
    signal: Signal,
    start: float,
    end: float,
    about: Signal | None = None,
) -> tuple[Array, Array]:
    """R with Gramian = R'R, and the sizes of the terms that were summed for each entry of R.

    For output k, H_k Phi(s, t) = [coordinates of F'C_k F,  ((g - about)'C_k + linear_k) F].
    """
    system = augmented.system
    n = len(system.A)
    nodes, weights, flows, _ = _response(system, signal, start, end)
    F, g = flows[:, None, :, :n], flows[:, :, n]
    g = g if about is None else g - about.at_each(nodes)
    added = augmented.coordinates((np.swapaxes(F, -1, -2) @ system.C @ F).reshape(-1, n, n))

    def plant_rows(g: Array, C: Array, linear: Array, F: Array) -> Array:
        gradients = np.einsum("sa,kab->skb", g, C) + linear
        return np.asarray(gradients @ F[:, 0]).reshape(-1, n)

    factors = (g, system.C, system.linear, F)
    root = np.hstack([added, plant_rows(*factors)])
    terms = np.hstack([np.abs(added), plant_rows(*(np.abs(factor) for factor in factors))])
    scale = np.repeat(np.sqrt(weights), len(system.C))[:, None]
    return root * scale, terms * scale


def cell_length(system: QuadraticSystem, window: float) -> float:
    """A span within which the plant's free motion is close to a low polynomial."""
    fastest = float(np.abs(np.linalg.eigvals(system.A)).max())
    return window / max(LEAST_CELLS, math.ceil(4 * fastest * window))


def _response(system: QuadraticSystem, signal: Signal, start: float, end: float) -> _Response:
    respond = _integrated_response if signal.is_function else _stepped_response
    with np.errstate(over="ignore", invalid="ignore"):
        response = respond(system, signal, start, end)
    if not np.abs(response.at_end).max() < LARGEST_GAIN:
        raise InputError(f"times spans {end - start:g}, in which the plant overflows; shorten it")
    return response


def _integrated_response(
    system: QuadraticSystem, signal: Signal, start: float, end: float
) -> _Response:
    n = len(system.A)
    cell = cell_length(system, end - start)

    def rate(elapsed: float, flat: Array) -> Array:
        change = system.A @ flat.reshape(n, n + 1)
        change[:, n] += system.B @ signal.at(start + elapsed)
        return change.ravel()

    # The absolute tolerance follows the size of each entry, so that units do not matter.
    probe = signal.at_each(gauss_rule(np.linspace(start, end, LEAST_CELLS), 2)[0])
    push = np.abs(probe @ system.B.T / system.units).max() * cell or 1.0
    sizes = np.outer(system.units, np.append(1 / system.units, push))
    solution = integrate(
        rate,
        0.0,
        end - start,
        np.eye(n, n + 1).ravel(),
        method="DOP853",
        rtol=1e-11,
        atol=1e-12 * sizes.ravel(),
        max_step=cell,
        dense_output=True,
    )
    nodes, weights = gauss_rule(solution.t, NODES_PER_CELL)
    at_nodes = solution.sol(nodes).T.reshape(-1, n, n + 1)
    return _Response(start + nodes, weights, at_nodes, solution.y[:, -1].reshape(n, n + 1))


def _stepped_response(
    system: QuadraticSystem, signal: Signal, start: float, end: float
) -> _Response:
    """Exact for samples joined by lines: no step crosses a sample."""
    n = len(system.A)
    cell = cell_length(system, end - start)
    corners = [start, *signal.times[(signal.times > start) & (signal.times < end)], end]
    cells = [np.linspace(a, b, math.ceil((b - a) / cell) + 1)[:-1] for a, b in pairwise(corners)]
    edges = np.concatenate([*cells, [end]])
    shares = np.append(gauss_rule(np.array([0.0, 1.0]), NODES_PER_CELL)[0], 1.0)

    @cache
    def steps(length: float) -> tuple[Array, Array, Array]:
        F, held, ramp = zip(*(system.discretised(length * share) for share in shares), strict=True)
        return np.array(F), np.array(held), np.array(ramp) * shares[:, None, None]

    flow, at_nodes = np.eye(n, n + 1), []
    for length, (u, u_end) in zip(np.diff(edges), pairwise(signal.at_each(edges)), strict=True):
        F, held, ramp = steps(float(length))
        flows = F @ flow
        flows[:, :, n] += held @ u + ramp @ (u_end - u)
        at_nodes.append(flows[:-1])
        flow = flows[-1]
    return _Response(*gauss_rule(edges, NODES_PER_CELL), np.concatenate(at_nodes), flow)
