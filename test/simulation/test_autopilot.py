"""The flight node's control law, alone and in a loop with the numbers of the Harmonic world."""

import math
from collections import deque

import numpy as np
import pytest
from multicopter_model import Multicopter

from quad_range_observer.geometry.rotation import IDENTITY, from_rotvec
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.simulation.autopilot import Autopilot, AutopilotSettings, path_from

SETTINGS = AutopilotSettings()
TICK_NS = 20_000_000


@pytest.mark.parametrize("delay_ticks", [0, 3])
def test_the_worlds_multicopter_takes_off_and_follows_the_path(delay_ticks):
    drone, autopilot = Multicopter(), Autopilot(SETTINGS)
    path = path_from(tuple(drone.position), SETTINGS)
    in_transit = deque([ZERO] * delay_ticks)
    time_s = np.arange(1200) * TICK_NS / 1e9
    positions, speeds = [], []
    for tick in range(len(time_s)):
        positions.append(drone.position)
        speeds.append(drone.speeds / drone.top_speeds)
        pose = tuple(drone.position), drone.orientation
        in_transit.append(autopilot.velocity_body(tick * TICK_NS, *pose))
        command = in_transit.popleft()
        for _ in range(round(TICK_NS / 1e9 / drone.step_s)):
            drone.step(command, SETTINGS.yaw_rate)

    swinging = time_s > 12
    positions, speeds = np.array(positions), np.array(speeds)[swinging]
    assert np.linalg.norm(positions - path.position(time_s), axis=1).max() < 1.0
    assert positions[time_s > 4, 2].min() > 2.0
    np.testing.assert_allclose(np.ptp(positions[swinging], axis=0) / 2, SETTINGS.amplitude, 0.25)
    assert 0.4 < speeds.min() < speeds.max() < 0.8
    assert drone.rate[2] == pytest.approx(SETTINGS.yaw_rate, abs=0.05)


def test_the_default_lag_is_that_of_the_worlds_controller():
    drone = Multicopter()
    np.testing.assert_allclose(drone.mass / drone.velocity_gain, SETTINGS.velocity_lag, 0.02)


@pytest.mark.parametrize("next_ns", [0, 10**12])
def test_begins_anew_from_rest_when_the_stamps_jump(next_ns):
    autopilot = Autopilot(SETTINGS)
    for second in range(20):
        command = autopilot.velocity_body(second * 10**9, SETTINGS.centre, IDENTITY)
    assert math.hypot(*command) > 1
    assert math.hypot(*autopilot.velocity_body(next_ns, (30.0, 5.0, 0.0), IDENTITY)) < 1e-3


def test_a_vehicle_that_is_carried_off_returns_at_a_bounded_speed_in_its_own_frame():
    autopilot = Autopilot(SETTINGS)
    autopilot.velocity_body(0, SETTINGS.centre, IDENTITY)
    far_east, facing_north = (1000.0, 0.0, 4.0), from_rotvec(0, 0, math.pi / 2)
    command = autopilot.velocity_body(TICK_NS, far_east, facing_north)
    np.testing.assert_allclose(command, (0, 2, 0), atol=1e-9)
