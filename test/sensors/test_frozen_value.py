"""A reading that hangs is told from one that rests, saturates, or is coarse or smooth."""

import numpy as np
import pytest

from quad_range_observer.sensors.checks.frozen_value import FrozenValue

NOISY = list(np.random.default_rng(0).normal(0.6, 0.02, 60))


def verdicts(values):
    check = FrozenValue()
    return [check.add(count * 100_000_000, value) for count, value in enumerate(values)]


def test_it_is_frozen_after_a_second_and_until_it_changes():
    found = verdicts([*NOISY, *[0.6] * 30, *NOISY])
    assert np.flatnonzero(found).tolist() == list(range(70, 90))


@pytest.mark.parametrize(
    "values",
    [
        [*NOISY, *[0.0] * 30],
        [*NOISY, -0.1, *[0.0005] * 30],
        [*NOISY, *[1.0] * 30],
        [*np.round(NOISY, 2)[:40].clip(0.58, 0.62), *[0.6] * 30],
        [*np.linspace(0, 1, 30), *np.linspace(1, 0.5, 30), *[0.5] * 30],
    ],
    ids=["rest", "rest with an offset", "saturated", "coarse", "smooth"],
)
def test_a_sound_reading_may_be_constant(values):
    assert not any(verdicts(values))
