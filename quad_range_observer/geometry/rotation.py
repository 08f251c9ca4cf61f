"""Rotations as quaternions (x, y, z, w), as in ROS and SciPy."""

import math

import numpy as np

from .vectors import Array, Matrix, Vector

Quaternion = tuple[float, float, float, float]
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def multiply(left: Quaternion, right: Quaternion) -> Quaternion:
    """The rotation `right`, followed by `left`."""
    ax, ay, az, aw = left
    bx, by, bz, bw = right
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return (-x, -y, -z, w)


def normalised(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    norm = math.hypot(x, y, z, w)
    return (x / norm, y / norm, z / norm, w / norm)


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    """v + w t + q x t, with t = 2 q x v."""
    x, y, z, w = rotation
    a, b, c = vector
    tx, ty, tz = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return (
        a + w * tx + y * tz - z * ty,
        b + w * ty + z * tx - x * tz,
        c + w * tz + x * ty - y * tx,
    )


def from_rotvec(x: float, y: float, z: float) -> Quaternion:
    return exp((x, y, z), 1.0)


def exp(rate: Vector, dt: float) -> Quaternion:
    """The rotation by the vector `rate` dt."""
    x, y, z = rate
    norm = math.hypot(x, y, z)
    scale = math.sin(0.5 * norm * dt) / norm if norm else 0.0
    return (x * scale, y * scale, z * scale, math.cos(0.5 * norm * dt))


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """About the fixed axes x, y and z in turn, as in a URDF joint."""
    tilt = multiply(from_rotvec(0.0, pitch, 0.0), from_rotvec(roll, 0.0, 0.0))
    return multiply(from_rotvec(0.0, 0.0, yaw), tilt)


def to_rotvec(rotation: Quaternion) -> Vector:
    """The shorter way round, so that q and -q give the same vector."""
    x, y, z, w = rotation
    sine = math.hypot(x, y, z)
    scale = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 1e-12 else 2.0
    scale = math.copysign(scale, w)
    return (x * scale, y * scale, z * scale)


def matrix_rows(rotation: Quaternion) -> Matrix:
    x, y, z, w = rotation
    x2, y2, z2 = x + x, y + y, z + z
    xx, yy, zz, xy, xz, yz = x * x2, y * y2, z * z2, x * y2, x * z2, y * z2
    wx, wy, wz = w * x2, w * y2, w * z2
    return (
        (1.0 - yy - zz, xy - wz, xz + wy),
        (xy + wz, 1.0 - xx - zz, yz - wx),
        (xz - wy, yz + wx, 1.0 - xx - yy),
    )


def to_matrix(rotation: Quaternion) -> Array:
    return np.array(matrix_rows(rotation))


def to_matrices(rotations: Array) -> Array:
    """n x 4 quaternions as n x 3 x 3 matrices."""
    return np.ascontiguousarray(to_matrix(tuple(rotations.T)).transpose(2, 0, 1))


def about_z(angle_rad: float) -> Array:
    return to_matrix(from_rotvec(0.0, 0.0, angle_rad))


def from_matrix(matrix: Array) -> Quaternion:
    """The columns of 4 q q' are linear in the matrix. The longest gives q most exactly."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    columns = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    return normalised(max(columns, key=lambda column: math.hypot(*column)))


def heading(rotation: Quaternion) -> float:
    """The yaw of a roll-pitch-yaw decomposition, in radians."""
    x, y, z, w = rotation
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))


def twist(rotation: Quaternion) -> float:
    """The angle about z that is left when the tilt is taken out, in (-pi, pi]."""
    return math.remainder(2.0 * math.atan2(rotation[2], rotation[3]), math.tau)


def levelling(up_body: Vector) -> Quaternion:
    """The least rotation that turns a body-frame vector upward."""
    x, y, z = up_body
    across = math.hypot(x, y)
    if across < 1e-12:
        return IDENTITY if z >= 0 else (1.0, 0.0, 0.0, 0.0)
    scale = math.atan2(across, z) / across
    return from_rotvec(y * scale, -x * scale, 0.0)
