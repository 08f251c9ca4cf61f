from pathlib import Path

import pytest
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import ReliabilityPolicy
from rig import NAME, Rig

from quad_range_observer.navigation.settings import Settings, declarations
from quad_range_observer.sensors.files.parameter_file import read_parameter_file

CONFIG = Path(__file__).parents[2] / "config"
BEACON = ("-p", "beacons.b0.position:=[0, 0, 0]")


def values(probe, *names, node=f"/{NAME}"):
    answer = probe.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names))
    found = map(parameter_value_to_python, answer.values)
    return [list(value) if hasattr(value, "append") else value for value in found]


def change(probe, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return probe.call(SetParameters, f"/{NAME}/set_parameters", request).results[0]


def test_every_setting_is_described_and_only_tuning_changes(probe, start_observer):
    start_observer({}, "--params-file", CONFIG / "observer.yaml", *BEACON)
    request = DescribeParameters.Request(names=list(declarations()))
    answer = probe.call(DescribeParameters, f"/{NAME}/describe_parameters", request)
    for declared, descriptor in zip(declarations().values(), answer.descriptors, strict=True):
        assert descriptor.description.startswith(declared.description)
        assert descriptor.read_only != declared.tunable

    assert change(probe, "range.stddev", 2).successful
    assert values(probe, "range.stddev") == [2]
    assert "from 0.0001 to 100" in change(probe, "range.stddev", -1.0).reason
    assert "read-only" in change(probe, "frequency", 10.0).reason
    assert "no beacon would be left" in change(probe, "beacons.b0.position", None).reason
    assert values(probe, "range.stddev", "frequency") == [2, 50.0]
    # Not unset, which `ros2 param dump` would write as a topic named null.
    assert values(probe, "range.topics") == [[""]]


@pytest.mark.slow
def test_a_file_as_people_save_it_is_read_right(probe, start_observer, tmp_path):
    (tmp_path / "anchors.csv").write_text("beacon;x;y;z\n1151;1,5;2;3\n")
    text = f"""\
{NAME}:
  ros__parameters:
    frequency: 20
    beacons_file: anchors.csv
    beacons:
      1E10: {{position: [0, 1.5, 2]}}
    range: {{topics: [], tag_field: header.frame_id, tag_id: 007, stddev: 0.5}}
    qos_overrides:
      /imu/data: {{subscription: {{reliability: reliable, depth: 7}}}}
      /imu/dta: {{subscription: {{depth: 7}}}}
another_node:
  ros__parameters: {{frequency: 1, mixed: [1, a]}}
"""
    (file := tmp_path / "params.yaml").write_text(text, encoding="utf-16")
    node = start_observer({}, "--params-file", file, "-p", "range.stddev:=1e-2")
    names = ("frequency", "beacons.1E10.position", "beacons.1151.position", "range.tag_id")
    assert values(probe, *names) == [20.0, [0.0, 1.5, 2.0], [1.5, 2.0, 3.0], "007"]
    assert values(probe, "range.stddev", "qos_overrides./imu/data.subscription.depth") == [0.01, 7]
    (reader,) = probe.wait_until(
        lambda: probe.node.get_subscriptions_info_by_topic("/imu/data"), "the subscription"
    )
    assert reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert node.output.count("matches no topic") == 1
    assert "qos_overrides./imu/dta.subscription.depth matches no topic" in node.output


@pytest.mark.slow
def test_a_later_argument_wins_whatever_the_sections(probe, start_observer, tmp_path):
    (first := tmp_path / "first.yaml").write_text(f"""\
/**:
  ros__parameters: {{frequency: 10, height: 1, gravity: 9.7}}
{NAME}:
  ros__parameters:
    {{frequency: 20, height: 2, gravity: 9.8, initial_heading: 1, use_sim_time: true,
     beacons_file: absent.csv, map_frame: first, odom_frame: first}}
""")
    (second := tmp_path / "second.yaml").write_text(
        "/**: {ros__parameters: {height: 3, initial_heading: null}}"
    )
    (beacons := tmp_path / "beacons.csv").write_text("beacon,x,y,z\nb0,1,2,3\n")
    start_observer(
        {f"{NAME}:odom_frame": "early"},
        *("--params-file", first, "--params-file", second),
        *("-p", f"beacons_file:={beacons}", "-p", "frequency:=30", "-p", "use_sim_time:=false"),
        *("--param", f"{NAME}:map_frame:=007", "-p", "another:frequency:=1"),
    )
    expected = {"frequency": 30, "height": 3, "gravity": 9.8, "initial_heading": None}
    expected |= {"use_sim_time": False, "map_frame": "007", "odom_frame": "first"}
    assert values(probe, *expected) == list(expected.values())


@pytest.mark.parametrize(
    ("remappings", "node"),
    [
        (("-r", "__ns:=/a/b", "-r", "__ns:=/c"), f"/a/b/{NAME}"),
        (("--remap", "__name:=uwb", "-r", "uwb:__ns:=/a", "-r", "__node:=late"), "/a/uwb"),
        (("-r", f"{NAME}:__ns:=/c", "-r", "x:__node:=y", "-r", f"{NAME}:__node:=uwb"), "/uwb"),
        (("--", "__ns:=/old"), f"/old/{NAME}"),
    ],
)
@pytest.mark.slow
def test_sections_apply_under_the_name_that_ros_gives(
    probe, start_observer, tmp_path, remappings, node
):
    (file := tmp_path / "params.yaml").write_text(f"""\
{node}: {{ros__parameters: {{height: 2}}}}
/**/{node.rpartition("/")[2]}: {{ros__parameters: {{frequency: 20}}}}
{"/*" * node.count("/")}: {{ros__parameters: {{map_frame: site}}}}
/*{node}: {{ros__parameters: {{height: 9}}}}
""")
    start_observer({}, "--params-file", file, *BEACON, *remappings)
    assert values(probe, "height", "frequency", "map_frame", node=node) == [2, 20, "site"]


@pytest.mark.slow
def test_beacons_that_outlast_a_later_beacons_file_are_named(probe, start_observer, tmp_path):
    (file := tmp_path / "params.yaml").write_text(
        "/**: {ros__parameters: {beacons.b0.position: [0, 0, 0]}}"
    )
    (beacons := tmp_path / "beacons.csv").write_text("beacon,x,y,z\nb0,1,2,3\nb1,4,5,6\n")
    node = start_observer({}, "--params-file", file, "-p", f"beacons_file:={beacons}")
    assert values(probe, "beacons.b0.position", "beacons.b1.position") == [[0, 0, 0], [4, 5, 6]]
    assert f"{file} still apply, and override {beacons}" in node.output


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((), "set beacons_file"),
        ((*BEACON, "-p", "range.stdev:=0.2"), "the nearest is 'range.stddev'"),
        ((*BEACON, "-p", "frequency:=0"), "frequency is 0"),
        (("-p", "beacons_file:=absent.csv"), "absent.csv"),
        (("--params-file", "absent.yaml"), "absent.yaml"),
        ((*BEACON, "-p", "range.type:=absent_msgs/msg/UwbRange"), "is not installed"),
        ((*BEACON, "-p", "range.topics:=[uwb/1]"), "'uwb/1' is not a topic name"),
        ((*BEACON, "-r", "range:=imu/data"), "give each once"),
        ((*BEACON, "-p", "qos_overrides./range.subscription.reliability:=sure"), "sure"),
        ((*BEACON, "--no-such-flag"), "--no-such-flag"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gives_one_line_and_exit_2(start_observer, arguments, named):
    node = start_observer({}, *arguments)
    assert node.wait() == 2
    assert "Traceback" not in node.output
    assert named in node.output.splitlines()[-1]


@pytest.mark.slow
def test_a_renamed_node_says_that_its_file_no_longer_applies(probe, start_observer, tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(f"{NAME}:\n  ros__parameters:\n    beacons.a.position: [0, 0, 0]\n")
    renamed = ("--params-file", file, "-r", "__node:=uwb")
    without_beacons, with_beacons = (
        start_observer({}, *renamed),
        start_observer({}, *renamed, *BEACON),
    )
    assert without_beacons.wait() == 2
    Rig(probe, name="uwb").diagnostic("imu")
    for node in (without_beacons, with_beacons):
        assert f"is for the node /{NAME}, but this one is /uwb" in node.output


def test_the_template_changes_no_default():
    assert Settings.from_flat(read_parameter_file(CONFIG / "observer.yaml")) == Settings()


@pytest.mark.slow
def test_the_robot_localization_example_leaves_tf_to_the_filter(probe, start_observer):
    start_observer({}, "--params-file", CONFIG / "robot_localization.yaml", *BEACON)
    assert values(probe, "publish_tf", "frequency") == [False, 50.0]
