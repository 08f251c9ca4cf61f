"""A blockage that lasts all through a window, and so shows no step."""

from __future__ import annotations

import math

import numpy as np

from ..measurements.blockage import BLOCKED_S
from ..measurements.link import ends_of
from .curve import HEADING
from .fit import Solution, loss, normal_equations
from .window_model import WindowModel

_RIVAL_COST = -2.0 * math.log(2.5e-3)


class HiddenBlockages:
    """The least `costs` near a solution, if one link was blocked, or all links of one beacon.

    Such a blockage has the chance s exp(-T / BLOCKED_S), for the site's share s. With e marking its
    ranges, it has the excess g / h, and lowers the linearised cost by g^2 / h, where
        g = e . (r - J dx),      h = e . e - e J H^-1 J' e.
    H is the information, and dx the step to the minimum. A blockage only lengthens a range, so
    one with g < 0 gains nothing.
    """

    def __init__(self, model: WindowModel, solution: Solution) -> None:
        x, (residuals, kinds), ranges = solution.x, model.evaluate(solution.x), model.ranges
        groups = [[link] for link in ranges.links]
        for beacon in ranges.sources:
            own = [link for link in ranges.links if ends_of(link)[0] == beacon]
            groups += [own] * (len(own) > 1)
        members = np.array([[link in each for link in ranges.links] for each in groups])
        marks = np.zeros((len(members), len(residuals)))
        marks[:, : len(ranges.at)] = (members[:, ranges.links_of] * ranges.signs).sum(axis=1)
        # Weigh each range against its link's median, or a blocked link would be all outliers.
        links = marks[: len(ranges.links)]
        medians = np.array([np.median((own * residuals)[own != 0]) for own in links])
        centred = residuals - medians @ links
        cost, weights, from_prior = loss(model, x, centred, 1.0)
        J, H, gradient = normal_equations(model, kinds, residuals, weights, from_prior)
        r, e = weights * residuals, marks * (weights / model.stddevs)
        dx, effects = np.linalg.solve(H, gradient), np.linalg.solve(H, J @ e.T)
        cost += r @ r - ((weights * centred) ** 2).sum() - gradient @ dx
        g, h = e @ (r - dx @ J), (e @ e.T - e @ J.T @ effects).diagonal()
        log_chance = math.log(model.problem.blocked_share) - model.window.duration_s / BLOCKED_S
        excess_m = np.maximum(g, 0.0) / h
        self.costs = cost - g * excess_m - 2.0 * log_chance
        self._turns_rad = abs(dx[HEADING] - effects[HEADING] * excess_m)
        self._sound_cost = solution.cost

    def turn_rad(self) -> float:
        """The most by which one turns the heading, of those that are too likely to rule out."""
        likely = self.costs < min(self._sound_cost, self.costs.min()) + _RIVAL_COST
        return float(self._turns_rad[likely].max(initial=0.0))
