"""The fit of a truth's frame, on paths that fix it and on those that do not."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quad_range_observer.report.alignment import fit_alignment

T = np.linspace(0, 6, 400)
PATH = np.column_stack([3 * np.cos(T), 2 * np.sin(T), np.sin(3 * T)])
LEVEL = PATH * [1, 1, 0]
NOISE = np.random.default_rng(0).normal(size=(2, *PATH.shape)) * [[[0.002]], [[0.05]]]


def fit(true, estimated, level=False):
    found = fit_alignment(true + NOISE[0], estimated + NOISE[1], level=level, on_trusted=True)
    assert np.linalg.det(found.rotation) == pytest.approx(1)
    return found, np.sqrt(np.mean(np.sum((found.applied(true) - estimated) ** 2, axis=1)))


@pytest.mark.parametrize("path", [PATH, LEVEL])
@pytest.mark.parametrize("seed", range(5))
def test_any_frame_is_found_even_far_from_its_origin(path, seed):
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4))
    found, error_m = fit(turn.inv().apply(path) + np.array([5e5, 5e6, 100]), path)
    assert error_m < 0.02
    assert found.turn_deg == pytest.approx(np.degrees(turn.magnitude()), abs=0.5)
    assert (found.turn_is_open, found.mirrored) == (False, False)


def test_neither_a_scale_nor_a_mirror_image_is_fitted():
    found, error_m = fit(1.2 * PATH, PATH)
    assert (error_m > 0.5, found.mirrored) == (True, False)
    found, error_m = fit(PATH * [1, -1, 1], PATH)
    assert (error_m > 1, found.mirrored) == (True, True)


def test_a_level_path_is_turned_over_only_outside_two_d_mode():
    found, error_m = fit(LEVEL * [1, -1, 1], LEVEL)
    assert (error_m < 0.02, found.upside_down) == (True, True)
    found, error_m = fit(LEVEL * [1, -1, 1], LEVEL, level=True)
    assert (error_m > 1, found.upside_down, found.mirrored) == (True, False, True)
    found, error_m = fit(Rotation.from_rotvec([0, 0, 2]).apply(LEVEL) + 7, LEVEL, level=True)
    assert error_m < 0.02
    np.testing.assert_allclose(found.turn_rad, [0, 0, -2], atol=0.01)


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.parametrize("heading_deg", [0, 40, 180])
def test_a_line_is_not_rolled_about(heading_deg, level):
    line = np.outer(T, [1, 2, 0])
    turned = Rotation.from_rotvec([0, 0, np.radians(heading_deg)]).apply(line)
    found, error_m = fit(turned, line, level)
    assert error_m < 0.02
    assert found.turn_deg == pytest.approx(heading_deg, abs=0.5)
    assert found.rotation[2][2] > 0.9999
    assert (found.turn_is_open, found.mirrored) == (not level, False)


@pytest.mark.parametrize("level", [False, True])
def test_a_standstill_is_only_shifted(level):
    found, _ = fit(0 * PATH + 1, 0 * PATH + [2, 3, 4], level)
    single = fit_alignment(np.ones((1, 3)), np.array([[2.0, 3, 4]]), level=level, on_trusted=True)
    for each in (found, single):
        assert (each.turn_deg, each.turn_is_open) == (pytest.approx(0), True)
        np.testing.assert_allclose(each.shift_m, [1, 2, 3], atol=0.01)
