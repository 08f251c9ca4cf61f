import os

import numpy as np
import pytest
from geometry_msgs.msg import Transform, TransformStamped, Vector3
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import NAME, Rig, short_flight
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import messages, transforms

pytestmark = pytest.mark.slow


@pytest.fixture
def tf_message(generated_environment):
    from tf2_msgs.msg import TFMessage

    return TFMessage


def matrix(translation, orientation_xyzw):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(orientation_xyzw).as_matrix(), translation
    return result


def stamped(stamp_ns, parent, child, pose):
    transform = Transform(
        translation=messages.point(pose[:3, 3], Vector3),
        rotation=messages.quaternion(Rotation.from_matrix(pose[:3, :3]).as_quat()),
    )
    header = messages.header(stamp_ns, parent)
    return TransformStamped(header=header, child_frame_id=child, transform=transform)


def from_map(heard):
    return [t for message in heard for t in message.transforms if t.header.frame_id == "map"]


def test_map_to_odom_is_composed_with_the_robots_odometry(
    probe, start_observer, generated_environment, tf_message
):
    flight = short_flight()
    map_to_odom = matrix((5.0, -3.0, 1.0), Rotation.from_euler("z", 2.0).as_quat())
    footprint_to_base = matrix((0.2, 0.0, 0.4), Rotation.from_euler("z", 0.5).as_quat())
    heard = probe.listen(tf_message, "/tf")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = stamped(0, "footprint", "base_link", footprint_to_base)
    probe.node.create_publisher(tf_message, "/tf_static", latched).publish(
        tf_message(transforms=[static])
    )
    dynamic = probe.node.create_publisher(tf_message, "/tf", 100)
    start_observer(flight.scenario.parameters(), environment=generated_environment)
    rig = Rig(probe).connect()

    def with_odometry():
        """The odometry comes at its own stamps, and 0.1 s late."""
        for index, sample in enumerate(flight.samples()):
            if index % 4 == 0:
                stamp_ns = sample.stamp_ns - 103_000_000
                truth = matrix(flight.position_at(stamp_ns)[0], flight.orientation_at(stamp_ns)[0])
                pose = np.linalg.inv(map_to_odom) @ truth @ np.linalg.inv(footprint_to_base)
                dynamic.publish(
                    tf_message(transforms=[stamped(stamp_ns, "odom", "footprint", pose)])
                )
            yield sample

    rig.play(with_odometry())
    end_ns = messages.stamp_ns(rig.odometry[-1].header)
    ahead = messages.header(end_ns + 100_000_000, "map")
    probe.wait_until(lambda: ahead in [t.header for t in from_map(heard)], "the last transform")
    assert {transform.child_frame_id for transform in from_map(heard)} == {"odom"}
    last = from_map(heard)[-1].transform
    correction = matrix(messages.xyz(last.translation), messages.xyzw(last.rotation))
    truth = matrix(flight.position_at(end_ns)[0], flight.orientation_at(end_ns)[0])
    through_odom = correction @ np.linalg.inv(map_to_odom) @ truth
    assert np.allclose(through_odom[:3, 3], truth[:3, 3], atol=0.5)
    assert np.allclose(through_odom[:3, :3], truth[:3, :3], atol=0.2)


def test_map_to_odom_is_corrected_at_once_after_a_long_loss_of_trust(
    probe, start_observer, generated_environment, tf_message
):
    """The loss outlasts the node's memory of the odometry."""
    flight = short_flight(21.0)
    heard = probe.listen(tf_message, "/tf")
    dynamic = probe.node.create_publisher(tf_message, "/tf", 100)
    parameters = flight.scenario.parameters() | {"sensor_timeout": 600}
    start_observer(parameters, environment=generated_environment)
    rig = Rig(probe).connect()

    def play(start_s, end_s, limit_m):
        limit = Parameter("health.max_position_error", value=limit_m).to_parameter_msg()
        request = SetParameters.Request(parameters=[limit])
        probe.call(SetParameters, f"/{NAME}/set_parameters", request)
        rig.play(with_late_odometry(start_s, end_s))

    def with_late_odometry(start_s, end_s):
        for sample in flight.samples():
            if start_s <= flight.time_s(sample.stamp_ns) < end_s:
                still = stamped(sample.stamp_ns - 100_000_000, "odom", "base_link", np.eye(4))
                dynamic.publish(tf_message(transforms=[still]))
                yield sample

    def corrections(start_s, end_s):
        return {
            messages.xyz(one.transform.translation)
            for one in from_map(heard)
            if start_s <= flight.time_s(messages.stamp_ns(one.header)) < end_s
        }

    play(0, 6, 1.0)
    play(6, 19, 0.001)
    play(19, 21, 1.0)
    end = messages.header(messages.stamp_ns(rig.odometry[-1].header), "map")
    probe.wait_until(lambda: end in [t.header for t in from_map(heard)], "the last transforms")
    assert len(corrections(8, 19)) == 1
    assert len(corrections(19, 20.5)) > 1


@pytest.mark.parametrize(
    ("parameters", "expected_m"),
    [({}, [0.0, 1.5, 1.5]), ({"tf_needs_trust": False}, [3.5, 1.5, 3.5])],
)
def test_map_to_odom_keeps_its_height_while_that_is_not_trusted(
    probe, tf_message, monkeypatch, parameters, expected_m
):
    # The module may have been imported before the type was generated.
    monkeypatch.setattr(transforms, "TFMessage", tf_message)
    settings = Settings.from_flat(parameters)
    broadcaster, heard = (
        transforms.Transforms(probe.node, settings),
        probe.listen(tf_message, "/tf"),
    )
    odometry = probe.publisher(tf_message, "/tf")
    blank = Estimate(**dict.fromkeys(Estimate._fields))
    estimate = blank._replace(stamp_ns=10**9, orientation_xyzw=(0, 0, 0, 1), trusted=True)
    climbed = matrix((0, 0, 0.5), (0, 0, 0, 1))
    links = [
        stamped(stamp_ns, "odom", "base_link", climbed) for stamp_ns in (9 * 10**8, 11 * 10**8)
    ]

    def correction(x_m, z_m, trusted_xyz):
        def answer():
            odometry.publish(tf_message(transforms=links))
            broadcaster.publish(
                estimate._replace(position_map=(x_m, 0, z_m), trusted_xyz=trusted_xyz), settings
            )
            probe.spin_for(0.02)
            return [t for t in from_map(heard) if t.transform.translation.x == x_m]

        return probe.wait_until(answer, "map -> odom")[0].transform.translation.z

    found_m = [correction(1, 4.0, False), correction(2, 2.0, True), correction(3, 4.0, False)]
    assert found_m == pytest.approx(expected_m)


def test_map_to_base_link_is_the_odometry_while_it_is_trusted(
    probe, start_observer, generated_environment, tf_message
):
    flight = short_flight()
    samples = list(flight.samples())
    heard = probe.listen(tf_message, "/tf")
    parameters = {"tf_child": "base_link", "base_link_frame": "drone"}
    start_observer(flight.scenario.parameters() | parameters, environment=generated_environment)
    rig = Rig(probe).connect()
    rig.play(samples[:600])
    end = rig.odometry[-1]
    probe.wait_until(lambda: heard and from_map(heard)[-1].header == end.header, "the transform")
    last = from_map(heard)[-1]
    assert last.child_frame_id == "drone"
    assert messages.xyz(last.transform.translation) == messages.xyz(end.pose.pose.position)
    assert last.transform.rotation == end.pose.pose.orientation

    strict = Parameter("health.max_position_error", value=0.001).to_parameter_msg()
    probe.call(SetParameters, f"/{NAME}/set_parameters", SetParameters.Request(parameters=[strict]))
    rig.play(samples[600:])
    rig.diagnostic("estimate", lambda status: "not trusted" in status.values["tf"])
    assert from_map(heard)[-1] == last


def test_a_robot_with_no_odometry_is_told_the_setting(probe, start_observer, generated_environment):
    flight = short_flight()
    node = start_observer(flight.scenario.parameters(), environment=generated_environment)
    rig = Rig(probe).connect()
    rig.play(flight.samples())
    rig.diagnostic("estimate", lambda status: "set tf_child" in status.values["tf"])
    assert node.output.count("set tf_child") == 1


@pytest.mark.parametrize("cause", ["publish_tf", "tf2_msgs"])
def test_the_node_runs_with_no_tf(probe, start_observer, tmp_path, cause):
    # This shadows the package, wherever it is installed.
    (tmp_path / "tf2_msgs.py").write_text("raise ImportError")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    parameters = {"beacons.b0.position": [0, 0, 0], "publish_tf": cause != "publish_tf"}
    start_observer(parameters, environment={"PYTHONPATH": path})
    assert cause in Rig(probe).diagnostic("estimate").values["tf"]
    assert probe.node.count_publishers("/tf") == 0
