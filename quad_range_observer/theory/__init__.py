"""Linear systems with quadratic outputs, made linear by adding states. Needs no ROS.

Implements Theodosis, Berkane and Dimarogonas, "State Estimation for a Class of Linear Systems
with Quadratic Output", and extends it to any A and to several outputs.
"""

from quad_range_observer.theory.augmentation import AugmentedSystem, augment
from quad_range_observer.theory.system import QuadraticSystem

__all__ = ["AugmentedSystem", "QuadraticSystem", "augment"]
