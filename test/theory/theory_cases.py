"""Systems and paths that the theory tests share."""

import numpy as np

from quad_range_observer.theory import QuadraticSystem, augment


def vehicle(dimensions=3, *, drag=0.0, spring=0.0):
    """The paper's double integrator with one range, and its relatives."""
    identity = np.eye(dimensions)
    return QuadraticSystem(
        np.kron([[0, 1], [-spring, -drag]], identity),
        np.kron([[0], [1]], identity),
        np.kron([[1, 0], [0, 0]], identity),
    )


PAPER = augment(vehicle())


def paper_path(t, derivative=0):
    """A derivative of the paper's trajectory."""
    rates = np.array([1.0, 2.0, 4.0])
    phases = rates * t + np.pi / 2 * (np.array([0, -1, 0]) + derivative)
    centre = np.array([-20.0, 20.0, 0.0]) * (derivative == 0)
    return centre + np.array([20.0, 10.0, -4.0]) * rates**derivative * np.cos(phases)


def paper_input(t):
    return paper_path(t, 2)


def paper_state(t):
    return np.concatenate([paper_path(t), paper_path(t, 1)])


def sampled(function, times):
    return np.array([function(t) for t in times])
