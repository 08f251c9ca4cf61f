"""The shortcuts of the batch fit give what dense algebra gives."""

import numpy as np
import pytest
from scipy import sparse

from quad_range_observer.calibration.model import elimination
from quad_range_observer.calibration.model.least_squares import Prior, ReducedSystem


@pytest.mark.parametrize("piece", [3, 16, 1000])
def test_elimination_by_pieces_is_the_schur_complement(monkeypatch, piece):
    monkeypatch.setattr(elimination, "_PIECE", piece)
    rng, n, size = np.random.default_rng(piece), 60, 69
    J = np.zeros((400, size))
    for row, knot in zip(J, rng.integers(0, n - 4, len(J)), strict=True):
        row[[*range(knot, knot + 5), n + knot // 8, size - 1]] = rng.normal(size=7)
    J[0, [2, 57]] = 1.0  # A slow error joins two passes.
    H, g = J.T @ J + np.eye(size), rng.normal(size=size)
    left = elimination.Elimination(sparse.csr_matrix(H), g, n)
    np.testing.assert_allclose(
        np.linalg.inv(left.information), np.linalg.inv(H)[n:, n:], atol=1e-12
    )
    step = left.completed(-np.linalg.solve(left.information, left.gradient))
    np.testing.assert_allclose(step, -np.linalg.solve(H, g), atol=1e-12)
    assert left.gain == pytest.approx(g[:n] @ np.linalg.solve(H[:n, :n], g[:n]))
    assert left.log_determinant == pytest.approx(np.linalg.slogdet(H[:n, :n])[1])


@pytest.mark.parametrize("seed", range(5))
def test_a_posterior_under_a_changed_prior_needs_no_new_inverse(seed):
    rng = np.random.default_rng(seed)
    J = rng.normal(size=(6, 9))
    system = ReducedSystem(rng.normal(size=9), J.T @ J, J.T @ rng.normal(size=6), 40.0, 0.0)
    old = Prior(rng.normal(size=9), 10.0 ** rng.uniform(-2, 1, 9))
    new = old._replace(stddevs=old.stddevs * rng.choice([1.0, 100.0, 0.01], 9))
    posterior = system.posterior(old)
    surprise = posterior.surprise_under(old, new)
    means, stddevs = posterior.marginals_under(old, new)
    assert surprise == pytest.approx(system.posterior(new).surprise)
    np.testing.assert_allclose(stddevs, system.posterior(new).stddevs, rtol=1e-5)
    np.testing.assert_allclose(means, system.posterior(new).means, atol=1e-5)
