"""The several message types that are called DVL mark a lost bottom each in its own way."""

from types import SimpleNamespace

import pytest

from quad_range_observer.navigation import Settings
from quad_range_observer.sensors.drivers.aid_drivers import ODOMETRY, AidAdapter

MATRIX = [0.01, 0, 0, 0, 0.02, 0, 0, 0, 0.03]
STONEFISH = {"velocity_covariance": MATRIX, "altitude": 4.0}
PAAGUTIE = {"covariance": MATRIX, "velocity_valid": True, "altitude": 4.0}
WATER_LINKED = {
    "velocity_mode": 1, "velocity_covar": MATRIX, "num_good_beams": 4, "altitude": 4.0,
    "beam_ranges_valid": True, "beam_velocities_valid": True,
}  # fmt: skip


def read(fields, **stated):
    adapter = AidAdapter(
        ODOMETRY,
        "any_msgs/msg/DVL",
        Settings.from_flat({f"odometry.{k}": v for k, v in stated.items()}),
    )
    return adapter.read(SimpleNamespace(velocity=SimpleNamespace(x=1.0, y=0.0, z=0.5), **fields))


@pytest.mark.parametrize(
    ("sound", "lost"),
    [
        (STONEFISH, {"velocity_covariance": [-1.0] * 9}),
        (STONEFISH, {"altitude": -1.0}),
        (PAAGUTIE, {"velocity_valid": False}),
        (WATER_LINKED, {"beam_velocities_valid": False}),
        (WATER_LINKED, {"velocity_mode": 2}),
    ],
)
def test_each_types_variance_and_validity_apply(sound, lost):
    assert read(sound) == ([1.0, 0.0, 0.5, None], [0.01, 0.02, 0.03, 0.0])
    assert read(sound | lost) is None
    assert read(sound | lost, valid_if="velocity.x > 0") is None
    assert read(sound, valid_if="velocity.x > 2") is None
    assert read(sound | lost, valid_if="none") is not None


def test_a_driver_that_reports_no_beams_and_no_covariance_is_used():
    unknown = {"velocity_covar": [-1.0] * 9, "altitude": -1.0}
    assert read(
        WATER_LINKED | unknown | {"beam_ranges_valid": False, "beam_velocities_valid": False}
    )
