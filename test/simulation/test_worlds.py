"""The worlds, the bridge and the parameters state the same facts in several files."""

import math
from dataclasses import fields
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from quad_range_observer.sensors.files.beacons import read_beacons
from quad_range_observer.simulation.autopilot import AutopilotSettings
from quad_range_observer.simulation.live_ranging import RangingSettings

ROOT = Path(__file__).parents[2]
BEACON_FILES = {
    "multicopter.sdf": "gazebo_four_beacons.csv",
    "classic_gantry.world": "gazebo_one_beacon.csv",
    "classic_rover.world": "gazebo_one_beacon.csv",
}


def world(name):
    return ElementTree.parse(ROOT / "worlds" / name).find("world")


def config(name):
    return yaml.safe_load((ROOT / "config" / name).read_text())


@pytest.mark.parametrize("name", BEACON_FILES)
def test_the_parameters_state_the_worlds_noise_and_gravity(name):
    parameters = config("gazebo.yaml")["/**"]["ros__parameters"]
    assert world(name).findtext("gravity") == f"0 0 -{parameters['gravity']}"
    sensor = world(name).find(".//sensor[@type='imu']")
    assert sensor.findtext("imu/orientation_reference_frame/localization") == "ENU"
    root_rate = math.sqrt(float(sensor.findtext("update_rate")))
    for kind, tag in (("accel", "linear_acceleration"), ("gyro", "angular_velocity")):
        for axis in "xyz":
            noise = sensor.find(f"imu/{tag}/{axis}/noise")
            density = float(noise.findtext("stddev")) / root_rate
            assert density == pytest.approx(parameters["imu"][f"{kind}_noise_density"])
            assert float(noise.findtext("bias_stddev")) == parameters["imu"][f"{kind}_bias_stddev"]


@pytest.mark.parametrize("name", BEACON_FILES)
def test_the_beacons_that_answer_are_where_they_are_drawn(name):
    drawn = {
        model.get("name").removeprefix("beacon_"): model.findtext("pose").split()[:3]
        for model in world(name).findall("model")
        if model.get("name").startswith("beacon_") and model.find("static") is not None
    }
    answering = read_beacons(ROOT / "config" / BEACON_FILES[name]).positions_map
    assert {beacon: tuple(map(float, at)) for beacon, at in drawn.items()} == answering


@pytest.mark.parametrize("name", BEACON_FILES)
def test_nothing_is_downloaded(name):
    assert not world(name).findall(".//uri")


def test_the_bridge_names_the_worlds_topics():
    drone = world("multicopter.sdf").find("model[@name='drone']")
    control = drone.find("plugin[@name='gz::sim::systems::MulticopterVelocityControl']")
    command = f"/{control.findtext('robotNamespace')}/{control.findtext('commandSubTopic')}"
    flyer = world("multicopter.sdf").find("model[@name='beacon_flyer']")
    entries = config("gazebo_bridge.yaml")
    assert {e["gz_topic_name"]: (e["gz_type_name"], e["direction"]) for e in entries} == {
        "/clock": ("gz.msgs.Clock", "GZ_TO_ROS"),
        drone.findtext(".//sensor/topic"): ("gz.msgs.IMU", "GZ_TO_ROS"),
        drone.findtext("plugin/odom_topic"): ("gz.msgs.Odometry", "GZ_TO_ROS"),
        flyer.findtext("plugin/odom_topic"): ("gz.msgs.Odometry", "GZ_TO_ROS"),
        command: ("gz.msgs.Twist", "ROS_TO_GZ"),
    }


@pytest.mark.parametrize("settings", [AutopilotSettings, RangingSettings])
def test_the_manual_lists_each_parameter_of_the_nodes(settings):
    manual = (ROOT / "docs" / "gazebo.md").read_text()
    assert [entry.name for entry in fields(settings) if f"| `{entry.name}` |" not in manual] == []
