"""The node among beacons at one height, which give the horizontal position alone."""

import math

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rig import NAME, Rig, level_flight
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Bool, Float64
from visualization_msgs.msg import MarkerArray

from quad_range_observer.ros import messages
from quad_range_observer.sensors.outputs.diagnostics import Level

pytestmark = pytest.mark.slow


def test_the_pose_comes_with_an_unknown_height_if_that_is_not_required(probe, start_observer):
    flight = level_flight()
    samples = list(flight.samples())
    poses = probe.listen(PoseWithCovarianceStamped, f"/{NAME}/pose")
    fixes = probe.listen(NavSatFix, f"/{NAME}/fix")
    placed = probe.listen(Bool, f"/{NAME}/trusted_xy")
    radii = probe.listen(Float64, f"/{NAME}/protection_radius_xy")
    arrays = probe.listen(MarkerArray, f"/{NAME}/markers")
    start_observer(flight.scenario.parameters() | {"sensor_timeout": 600, "datum": [59, 18, 0]})
    rig = Rig(probe).connect()

    def retune(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        assert probe.call(SetParameters, f"/{NAME}/set_parameters", request).results[0].successful

    def shown(namespace):
        return [one for array in arrays[-1:] for one in array.markers if one.ns == namespace]

    rig.play(samples[:-100])
    probe.wait_until(lambda: any(one.data for one in placed), "the horizontal position")
    waiting = rig.diagnostic("estimate", lambda status: "height advice" in status.values)
    assert waiting.level == Level.WARN
    assert waiting.values["height advice"] in waiting.message
    assert not poses

    retuned_ns = messages.stamp_ns(rig.odometry[-1].header)
    retune("health.require_height", False)
    rig.play(samples[-100:])
    end = rig.odometry[-1].header
    probe.wait_until(lambda: poses and poses[-1].header == end, "the last pose")
    probe.wait_until(lambda: fixes and fixes[-1].header.stamp == end.stamp, "the last fix")
    assert messages.stamp_ns(poses[0].header) > retuned_ns
    truth = flight.position_at(messages.stamp_ns(end))[0]
    position, variances = messages.xyz(poses[-1].pose.pose.position), poses[-1].pose.covariance[::7]
    error_m = math.dist(position[:2], truth[:2])
    assert error_m < 0.5
    assert max(variances[:2]) < 0.1 < 1.0 < variances[2]
    assert abs(position[2] - truth[2]) < 3 * math.sqrt(variances[2])
    assert fixes[-1].status.status == NavSatStatus.STATUS_FIX
    assert fixes[-1].position_covariance[8] == variances[2]
    probe.wait_until(lambda: radii and error_m < radii[-1].data < 100, "a horizontal radius")
    status = rig.diagnostic("estimate", lambda status: status.level == Level.OK)
    assert (status.values["trusted_xy"], status.values["trusted_xyz"]) == ("true", "false")
    probe.wait_until(lambda: shown("unknown height"), "the height's marker")
