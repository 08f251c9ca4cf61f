"""Range-aided inertial navigation with no initial guess.

The public interface is what `theory` and `navigation` export, and `InputError`.
"""

from quad_range_observer.errors import InputError

__all__ = ["InputError", "__version__"]
__version__ = "0.1.0"
