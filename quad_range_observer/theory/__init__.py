"""Linear systems with quadratic outputs, made linear by adding states. Needs no ROS.

Implements Theodosis, Berkane and Dimarogonas, "State Estimation for a Class of Linear Systems
with Quadratic Output", and extends it to any A and to several outputs.
"""

from quad_range_observer.theory.augmentation import AugmentedSystem, augment
from quad_range_observer.theory.conditions import (
    determinant_condition,
    gramian_condition,
    input_condition,
    necessary_condition,
    pair_gramian_condition,
    row_integral_condition,
)
from quad_range_observer.theory.gramian import observability_gramian, transition_matrix
from quad_range_observer.theory.observers import (
    DiscreteObserver,
    ObserverRun,
    observe_continuous,
    observe_discrete,
)
from quad_range_observer.theory.rows import excitation_rows, gamma_matrices
from quad_range_observer.theory.system import QuadraticSystem
from quad_range_observer.theory.verdict import Verdict

__all__ = [
    "AugmentedSystem",
    "DiscreteObserver",
    "ObserverRun",
    "QuadraticSystem",
    "Verdict",
    "augment",
    "determinant_condition",
    "excitation_rows",
    "gamma_matrices",
    "gramian_condition",
    "input_condition",
    "necessary_condition",
    "observability_gramian",
    "observe_continuous",
    "observe_discrete",
    "pair_gramian_condition",
    "row_integral_condition",
    "transition_matrix",
]
