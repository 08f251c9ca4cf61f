"""Checks of the arrays that users pass in. Each failure names the argument."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quad_range_observer.errors import InputError

Array = NDArray[np.float64]


def real_array(name: str, value: object) -> Array:
    """A finite float copy of `value`."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has an entry that is not a finite number")
    return array


def shaped(name: str, value: ArrayLike, *shape: int) -> Array:
    """`value` with exactly this shape. Axes of length 1 may be left out or added."""
    array = real_array(name, value)
    if [size for size in array.shape if size != 1] != [size for size in shape if size != 1]:
        raise InputError(f"{name} has shape {array.shape}; it must have shape {shape}")
    return array.reshape(shape)


def vectors(name: str, value: ArrayLike, size: int) -> Array:
    """One vector of `size` entries, or a stack of them."""
    array = np.atleast_1d(real_array(name, value))
    if array.shape[-1] != size:
        raise InputError(f"{name} has shape {array.shape}; its last axis must have length {size}")
    return array


def number(name: str, value: float, *, zero_allowed: bool = False) -> float:
    """A positive number."""
    checked = float(shaped(name, value))
    if checked < 0 or (checked == 0 and not zero_allowed):
        raise InputError(f"{name} is {checked:g}; it must be {'>=' if zero_allowed else '>'} 0")
    return checked


def whole_number(name: str, value: object, least: int = 0) -> int:
    """An integer that is at least `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be an integer of at least {least}")
    return int(value)


def increasing_times(name: str, value: ArrayLike) -> Array:
    """Two or more instants in order."""
    times = real_array(name, value)
    if times.ndim != 1 or times.size < 2:
        raise InputError(f"{name} has shape {times.shape}; give a list of at least 2 instants")
    if (np.diff(times) <= 0).any():
        raise InputError(f"{name} must increase strictly; sort it and remove repeated instants")
    return times


def weight(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    """A symmetric positive (semi)definite matrix. A number stands for that multiple of I."""
    array = real_array(name, value)
    matrix = array * np.eye(size) if array.ndim == 0 else shaped(name, array, size, size)
    # Judged on the correlations, so that states in very different units pass.
    spread = np.sqrt(np.abs(np.diag(matrix)))
    spread[spread == 0] = 1.0
    correlation = matrix / np.outer(spread, spread)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise InputError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] <= (0.0 if definite else -1e-10):
        raise InputError(f"{name} must be positive {'definite' if definite else 'semidefinite'}")
    return np.asarray((matrix + matrix.T) / 2)


def read_only(array: Array) -> Array:
    """The same array, locked, because other values were derived from it."""
    array.flags.writeable = False
    return array
