"""Vectors as tuples. For one vector, NumPy's call overhead exceeds the arithmetic.

The components may also be arrays, and a function then serves a whole window at once.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)


def add(left: Vector, right: Vector, factor: float = 1.0) -> Vector:
    """left + factor right."""
    (a, b, c), (x, y, z) = left, right
    return (a + factor * x, b + factor * y, c + factor * z)


def subtract(left: Vector, right: Vector) -> Vector:
    (a, b, c), (x, y, z) = left, right
    return (a - x, b - y, c - z)


def scaled(vector: Vector, factor: float) -> Vector:
    x, y, z = vector
    return (x * factor, y * factor, z * factor)


def dot(left: Vector, right: Vector) -> float:
    (a, b, c), (x, y, z) = left, right
    return a * x + b * y + c * z


def cross(left: Vector, right: Vector) -> Vector:
    (a, b, c), (x, y, z) = left, right
    return (b * z - c * y, c * x - a * z, a * y - b * x)


def cross_matrix(vector: Vector) -> Matrix:
    """[v]x, with [v]x u = v x u."""
    x, y, z = vector
    return ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))


def transform(matrix: Matrix, vector: Vector) -> Vector:
    first, second, third = matrix
    return (dot(first, vector), dot(second, vector), dot(third, vector))


def as_vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return (x, y, z)
