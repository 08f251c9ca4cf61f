"""The advice names the noise settings that alone prevent trust."""

import re

import pytest
from flying import fly, scenario

from quad_range_observer.navigation import Settings

ACCEL, GYRO = "imu.accel_noise_density", "imu.gyro_noise_density"
QUATERNION = "imu.orientation_stddev"


def named(run):
    status = run.navigator.status()
    assert status.reason == "too uncertain"
    found = re.match(r"most of the uncertainty comes from (.*?);", status.advice)
    return set(found[1].split(", ")) if found else set()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "value"), [(ACCEL, 0.05), (GYRO, 0.003), (QUATERNION, 0.1)])
def test_the_setting_that_is_too_high_is_named(name, value, seed):
    assert name in named(fly(scenario(), seed, {name: value}))


@pytest.mark.slow
def test_the_default_noise_is_named_and_lowering_it_brings_trust():
    defaults = {name: Settings().to_flat()[name] for name in (ACCEL, GYRO, QUATERNION)}
    names = named(fly(scenario(duration_s=80.0), 2, defaults))
    assert {ACCEL, GYRO} <= names
    others = {name: value for name, value in defaults.items() if name not in names}
    assert fly(scenario(duration_s=80.0), 2, others).trusted_share(50.0) > 0.3


def test_the_range_noise_is_named_where_many_beacons_fix_the_position():
    too_high = {"range.stddev": 2.0}
    assert "range.stddev" in named(fly(scenario(beacon_count=6, duration_s=40.0), 0, too_high))


def test_a_slow_rover_names_its_compass():
    assert QUATERNION in named(fly(scenario("wheeled", duration_s=60.0), 0, {QUATERNION: 0.2}))


@pytest.mark.slow
def test_nothing_is_named_where_no_setting_would_do():
    strict = {"health.max_position_error": 0.1}
    assert not named(fly(scenario(duration_s=70.0), 0, strict))
