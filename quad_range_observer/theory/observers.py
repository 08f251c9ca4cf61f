"""Kalman-type observers of the augmented system, in continuous and in exact discrete time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array, number, shaped, weight, whole_number
from quad_range_observer.theory.augmentation import AugmentedSystem, require_augmented
from quad_range_observer.theory.gramian import input_signal
from quad_range_observer.theory.lifting import lifted_noise
from quad_range_observer.theory.signals import Signal, SignalLike, integrate


@dataclass(frozen=True, eq=False)
class ObserverRun:
    """For each of `times`: the estimate `z`, its plant states `x`, and the Riccati matrix `M`."""

    times: Array
    z: Array
    x: Array
    M: Array


class DiscreteObserver:
    """A Kalman filter on the exact discrete step, fed one sample at a time.

    `z` is the estimate and `M` its covariance. For a Gaussian prior of x, take `z0` and `M0`
    from `augmented.lift_gaussian`. A number in place of a matrix is that multiple of I.
    """

    def __init__(
        self, augmented: AugmentedSystem, *, M0: ArrayLike, z0: ArrayLike | None = None
    ) -> None:
        self._augmented = augmented
        self.z, self.M = _prior(augmented, z0, M0)

    @property
    def x(self) -> Array:
        """The estimate of the plant's own states."""
        return self.z[self._augmented.order :]

    def predict(
        self,
        dt: float,
        u: ArrayLike,
        u_end: ArrayLike | None = None,
        *,
        V: ArrayLike = 0.0,
        theta: float = 0.0,
        Q: ArrayLike | None = None,
    ) -> None:
        """z <- Phi z + offset,    M <- exp(theta dt) Phi M Phi' + V dt + lifted Q.

        `Q` is the covariance of the noise that this step adds to x. It is carried into the
        added states by their gradients, so they need no tuning of their own.
        """
        augmented, m = self._augmented, self._augmented.order
        transition, offset = augmented.step(dt, u, u_end)
        forgetting = number("theta", theta, zero_allowed=True) * dt
        with np.errstate(over="ignore", invalid="ignore"):
            z = transition @ self.z + offset
            M = np.exp(forgetting) * transition @ self.M @ transition.T
            M += weight("V", V, len(z), definite=False) * dt
            if Q is not None:
                noise = weight("Q", Q, len(z) - m, definite=False)
                M += lifted_noise(augmented.forms, z[m:], M[m:, m:] + noise, noise)
        if not (np.isfinite(M).all() and np.isfinite(z).all()):
            raise InputError(
                "theta or dt makes the observer overflow; lower it, or excite the system"
            )
        self.z, self.M = z, (M + M.T) / 2

    def update(
        self,
        y: ArrayLike,
        *,
        R: ArrayLike,
        outputs: Sequence[int] | None = None,
        about: ArrayLike | None = None,
    ) -> None:
        """Correct with `y`, of covariance `R`: every output, or those numbered in `outputs`.

        With `about`, they are the outputs of x - about, as for a beacon that is there now.
        """
        count = len(self._augmented.system.C)
        chosen = list(range(count))
        if outputs is not None:
            chosen = [whole_number("an entry of outputs", k) for k in np.ravel(outputs).tolist()]
        if not chosen or max(chosen) >= count:
            raise InputError(f"outputs is {chosen}; choose one or more from 0 to {count - 1}")
        H, constant = (each[chosen] for each in self._augmented.output_about(about))
        measured = shaped("y", y, len(H)) - constant
        noise = weight("R", R, len(H), definite=True)
        gain = np.linalg.solve(H @ self.M @ H.T + noise, H @ self.M).T
        # Joseph's form, which keeps M positive under a prior much wider than the noise.
        kept = np.eye(len(self.z)) - gain @ H
        self.z = self.z + gain @ (measured - H @ self.z)
        self.M = kept @ self.M @ kept.T + gain @ noise @ gain.T


def observe_discrete(
    augmented: AugmentedSystem,
    u: SignalLike,
    y: SignalLike,
    times: ArrayLike,
    *,
    M0: ArrayLike,
    V: ArrayLike,
    W: ArrayLike,
    theta: float = 0.0,
    z0: ArrayLike | None = None,
) -> ObserverRun:
    """`DiscreteObserver` over a record, with the tuning of `observe_continuous`.

    It reads u and y at `times` only. Each y after the first has the covariance W / dt, so the
    two observers agree as dt shrinks.
    """
    inputs, outputs, W = _record(augmented, u, y, times, W)
    observer = DiscreteObserver(augmented, M0=M0, z0=z0)
    states, matrices = [observer.z], [observer.M]
    for k, dt in enumerate(np.diff(inputs.times)):
        observer.predict(dt, inputs.samples[k], inputs.samples[k + 1], V=V, theta=theta)
        observer.update(outputs.samples[k + 1], R=W / dt)
        states.append(observer.z)
        matrices.append(observer.M)
    z = np.array(states)
    return ObserverRun(inputs.times, z, z[:, augmented.order :], np.array(matrices))


def observe_continuous(
    augmented: AugmentedSystem,
    u: SignalLike,
    y: SignalLike,
    times: ArrayLike,
    *,
    M0: ArrayLike,
    V: ArrayLike,
    W: ArrayLike,
    theta: float = 0.0,
    z0: ArrayLike | None = None,
    rtol: float = 1e-8,
) -> ObserverRun:
    """The paper's Theorem 3, integrated by SciPy's LSODA (a small W makes it stiff):

        dz/dt = A(u) z + B u + M H' W^-1 (y - H z)
        dM/dt = A(u) M + M A(u)' - M H' W^-1 H M + V + theta M

    It converges exponentially for an exciting input if V > 0, or if theta > 2 |A(u)|.
    """
    inputs, outputs, W = _record(augmented, u, y, times, W)
    z0, M0 = _prior(augmented, z0, M0)
    size, H = len(z0), augmented.output_matrix
    drive = weight("V", V, size, definite=False)
    forgetting = number("theta", theta, zero_allowed=True)
    weighted_output = np.linalg.solve(W, H).T
    # Only one triangle of M is integrated, so it stays exactly symmetric.
    upper = np.triu_indices(size)
    places = np.zeros((size, size), dtype=int)
    places[upper] = places.T[upper] = size + np.arange(len(upper[0]))

    def rate(elapsed: float, state: Array) -> Array:
        z, M, time = state[:size], state[places], inputs.start + elapsed
        now = inputs.at(time)
        A, gain = augmented.state_matrix(now), M @ weighted_output
        innovation = outputs.at(time) - augmented.system.constant - H @ z
        dz = A @ z + augmented.input_matrix @ now + gain @ innovation
        dM = A @ M + M @ A.T - gain @ H @ M + drive + forgetting * M
        return np.concatenate([dz, dM[upper]])

    elapsed = inputs.times - inputs.start
    sampled = not (inputs.is_function and outputs.is_function)
    solution = integrate(
        rate,
        0.0,
        elapsed[-1],
        np.concatenate([z0, M0[upper]]),
        method="LSODA",
        t_eval=elapsed,
        rtol=number("rtol", rtol),
        atol=rtol * min(1.0, float(np.diag(W).min())) / 100,
        max_step=float(np.median(np.diff(elapsed))) if sampled else math.inf,
    ).y.T
    z = solution[:, :size]
    return ObserverRun(inputs.times, z, z[:, augmented.order :], solution[:, places])


def _prior(augmented: AugmentedSystem, z0: ArrayLike | None, M0: ArrayLike) -> tuple[Array, Array]:
    require_augmented(augmented)
    size = len(augmented.input_matrix)
    z = np.zeros(size) if z0 is None else shaped("z0", z0, size)
    return z, weight("M0", M0, size, definite=False)


def _record(
    augmented: AugmentedSystem, u: SignalLike, y: SignalLike, times: ArrayLike, W: ArrayLike
) -> tuple[Signal, Signal, Array]:
    inputs = input_signal(augmented, u, times)
    count = len(augmented.system.C)
    return inputs, Signal("y", y, times, count), weight("W", W, count, definite=True)
