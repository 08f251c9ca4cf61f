"""Eliminates the unknowns of a path from normal equations, and leaves those of the constants."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quad_range_observer.geometry.vectors import Array

_PIECE = 1000  # Unknowns. About a minute of a path, in which few beacons are heard.


class Elimination:
    """Of the first n unknowns from H x = -g, with H = [A B; B' C] and g = [a; c].

    That leaves the `information` C - B' A^-1 B and the `gradient` c - B' A^-1 a. The path's own
    step would `gain` a' A^-1 a.

    A^-1 B has an entry for each pose and each beacon. So the path is cut into pieces, which are
    eliminated one by one, each against only the beacons that it hears. The unknowns that join
    the pieces go last.
    """

    def __init__(self, H: Any, g: Array, n: int) -> None:
        self._n, self._steps = n, list[tuple[Any, Any, Array]]()
        self.gain = self.log_determinant = 0.0
        H, piece = sparse.csr_matrix(H), np.arange(n) // _PIECE
        A = H[:n, :n]
        joins = np.minimum.reduceat(A.indices, A.indptr[:-1]) // _PIECE < piece
        late = np.append(np.flatnonzero(joins), np.arange(n, len(g)))
        # The gradient goes along as a last column.
        whole = sparse.hstack([H, sparse.csr_matrix(g[:, None])], format="csr")
        wanted, changes = np.append(late, len(g)), []
        for number in range(piece[-1] + 1):
            own = np.flatnonzero(~joins & (piece == number))
            rows = whole[own]
            B = rows[:, wanted]
            met = np.union1d(B.indices, [len(late)])
            change = self._eliminate(own, wanted[met], rows[:, own], B[:, met])
            changes.append((change.ravel(), np.repeat(met, len(met)), np.tile(met, len(met))))
        values, row, column = map(np.concatenate, zip(*changes, strict=True))
        rest = (
            whole[late][:, wanted]
            - sparse.csr_matrix((values, (row, column)), (len(wanted), len(wanted)))[:-1]
        )
        k = int(joins.sum())
        left = rest[k:, k:].toarray()
        left -= self._eliminate(late[:k], wanted[k:], rest[:k, :k], rest[:k, k:])[:-1]
        self.information, self.gradient = left[:, :-1], left[:, -1]

    def _eliminate(self, own: Any, others: Any, A: Any, B: Any) -> Array:
        """Returns B' A^-1 B. The unknowns come in the order of time, so A is nearly a band."""
        if not len(own):
            return np.zeros((len(others), len(others)))
        factor = splu(A.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        by_others = factor.solve(B.toarray())
        self._steps.append((own, others, by_others))
        change = np.asarray(B.T @ by_others)
        self.gain += float(change[-1, -1])
        self.log_determinant += float(np.log(abs(factor.U.diagonal())).sum())
        return change

    def completed(self, of_constants: Array) -> Array:
        """The whole step x that goes with this one of the constants."""
        x = np.concatenate([np.zeros(self._n), of_constants, [1.0]])
        for own, others, by_others in reversed(self._steps):
            x[own] = -by_others @ x[others]
        return x[:-1]
