"""What each fault would gain over the sound model, to first order and without a fit."""

from collections.abc import Sequence

import numpy as np

from ...geometry.vectors import Array
from ..acquisition.fit import loss, normal_equations
from ..measurements.model import Evidence
from .distortion import DistortedModel, Distortion
from .explanation import Explanation
from .hypothesis import Hypothesis


class Screening:
    """With the sound model's unknowns eliminated, a fault's have the information S and gradient g.

    Their prior is standard normal, and is part of S. The fault then lowers the cost by

        g' S^-1 g - ln det S.
    """

    def __init__(self, sound: Explanation, hypotheses: Sequence[Hypothesis]) -> None:
        distortions = dict.fromkeys(each for one in hypotheses for each in one.distortions)
        self._model = model = DistortedModel(sound.model, list(distortions))
        x, n = np.append(sound.x, np.zeros(model.size - len(sound.x))), len(sound.x)
        residuals, kinds = model.evaluate(x)
        _, weights, from_prior = loss(model, x, residuals, 1.0)
        _, H, b = normal_equations(model, kinds, residuals, weights, from_prior)
        gain = np.linalg.solve(H[:n, :n], H[:n, n:]).T
        self._S, self._g = H[n:, n:] - gain @ H[:n, n:], b[n:] - gain @ b[:n]
        self._first = n

    def gain(self, hypothesis: Hypothesis) -> float:
        """Less its rarity."""
        S, g = self._equations(hypothesis.distortions)
        return float(g @ np.linalg.solve(S, g) - np.linalg.slogdet(S)[1]) - hypothesis.rarity

    def evidence(self, constant: Distortion) -> Evidence:
        """What the data alone say of the size of a constant distortion."""
        S, g = self._equations([constant])
        information = max(S.item() - 1.0, 1e-9)
        return Evidence(information / constant.stddev**2, constant.stddev * g.item() / information)

    def _equations(self, distortions: Sequence[Distortion]) -> tuple[Array, Array]:
        own = np.r_[tuple(map(self._model.columns, distortions))] - self._first
        return self._S[np.ix_(own, own)], self._g[own]
