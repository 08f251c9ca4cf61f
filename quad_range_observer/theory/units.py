"""Natural units for the states, so that metres beside microradians cost no digits."""

from __future__ import annotations

import numpy as np

from quad_range_observer.theory.arguments import Array

# An entry this far below its matrix's largest is taken for rounding, not for a choice of unit.
NEGLIGIBLE = 1e-14


def natural_units(state_matrix: Array, outputs: Array) -> Array:
    """Powers of two t_i such that A and each C_k have entries of like size in x_i / t_i.

    Least squares on the logarithms (as in Ward's balancing), with a free level a for A and
    c_k for each output, which makes the result independent of the units of time and y:

        log|A_ij| + log t_j - log t_i = a,    log|C_k,ij| + log t_i + log t_j = c_k
    """
    n = len(state_matrix)
    matrices = np.abs(np.concatenate([state_matrix[None], outputs]))
    largest = matrices.max(axis=(1, 2), keepdims=True)
    matrix, row, column = np.nonzero(matrices > NEGLIGIBLE * largest)
    if matrix.size == 0:
        return np.ones(n)
    unknown = np.eye(n + len(matrices))
    row_sign = np.where(matrix == 0, -1.0, 1.0)[:, None]
    design = unknown[column] + row_sign * unknown[row] - unknown[n + matrix]
    sizes = np.log2((matrices / np.where(largest > 0, largest, 1.0))[matrix, row, column])
    exponents = np.linalg.lstsq(design, -sizes, rcond=1e-10)[0][:n]
    return np.asarray(2.0 ** np.round(exponents - exponents.mean()))
