"""The node under a lifecycle manager, and on an rclpy whose private parts have changed."""

import sys

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rig import NAME, Rig, short_flight
from visualization_msgs.msg import MarkerArray

pytestmark = pytest.mark.slow


def state(probe):
    return probe.call(GetState, f"/{NAME}/get_state", GetState.Request()).current_state.label


def change(probe, transition):
    request = ChangeState.Request(
        transition=Transition(id=getattr(Transition, f"TRANSITION_{transition}"))
    )
    return probe.call(ChangeState, f"/{NAME}/change_state", request).success


def test_it_starts_by_itself_and_outlives_a_manager_that_configures_it_again(probe, start_observer):
    node = start_observer(short_flight().scenario.parameters())
    assert state(probe) == "active"
    assert not change(probe, "CONFIGURE")
    assert state(probe) == "active"
    assert "set autostart to false" in node.output


def test_it_publishes_only_while_it_is_active(probe, start_observer, generated_environment):
    from bond.msg import Status

    flight = short_flight()
    samples = list(flight.samples())
    first, second = samples[: len(samples) // 2], samples[len(samples) // 2 :]
    node = start_observer(
        flight.scenario.parameters() | {"autostart": False}, environment=generated_environment
    )
    rig, beats = Rig(probe), probe.listen(Status, "bond")
    outputs = (
        rig.odometry,
        rig.trusted,
        rig.reports,
        beats,
        probe.listen(MarkerArray, f"/{NAME}/markers"),
    )
    assert state(probe) == "unconfigured"
    assert rig.imu.get_subscription_count() == 0

    assert change(probe, "CONFIGURE")
    probe.wait_until(
        lambda: rig.imu.get_subscription_count() and rig.range.get_subscription_count(),
        "its subscriptions",
    )
    probe.spin_for(1.0)
    rig.play(first, answered=False)
    probe.wait_until(lambda: "estimate: " in node.output, "a diagnosis in the log")
    assert (state(probe), any(outputs)) == ("inactive", False)

    assert change(probe, "ACTIVATE")
    rig.play(second)
    probe.wait_until(lambda: all(outputs), "every output")
    assert rig.odometry[0].pose.covariance[0] < 0.1  # It has estimated meanwhile.
    assert rig.error_m(flight) < 0.5
    assert (beats[0].id, beats[0].active) == (NAME, True)

    assert change(probe, "DEACTIVATE")
    probe.wait_until(lambda: not beats[-1].active, "the end of the bond")
    probe.spin_for(0.3)
    assert not rig.trusted[-1].data
    counts = [len(each) for each in outputs]
    probe.spin_for(1.5)
    assert counts == [len(each) for each in outputs]

    assert change(probe, "CLEANUP")
    probe.wait_until(lambda: rig.imu.get_subscription_count() == 0, "its subscriptions to end")
    for each in outputs:
        each.clear()
    assert change(probe, "CONFIGURE")
    assert change(probe, "ACTIVATE")
    rig.connect().play(first)
    rig.wait_for_trust()
    assert change(probe, "ACTIVE_SHUTDOWN")
    assert state(probe) == "finalized"
    assert node.stop() == 0
    assert "Traceback" not in node.output


def test_a_mistake_fails_the_transition_and_is_named(probe, start_observer):
    parameters = {"autostart": False, "range.type": "no_msgs/Range"}
    node = start_observer(short_flight().scenario.parameters() | parameters)
    assert not change(probe, "CONFIGURE")
    assert state(probe) == "unconfigured"
    assert "no_msgs/msg/Range is not installed" in node.output


# rclpy itself keeps what it has imported, so only this package finds these parts changed.
CHANGES = {
    "missing": "sys.modules[NAME] = None",
    "changed": "sys.modules[NAME] = N(rclpy_implementation=N(WaitSet=lambda *sizes: object()))",
}
PROGRAM = """
import sys, rclpy.executors, rclpy.lifecycle
from types import SimpleNamespace as N
from quad_range_observer.ros import executor
from quad_range_observer.cli.main import main
NAME, spin_once = "rclpy.impl.implementation_singleton", executor.ArrivalOrderExecutor.spin_once
def changed(self):
    real = sys.modules[NAME]
    {change}
    spin_once(self)
    sys.modules[NAME], executor.ArrivalOrderExecutor.spin_once = real, spin_once
executor.ArrivalOrderExecutor.spin_once = changed
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("how", CHANGES)
def test_without_the_private_parts_of_rclpy_it_runs_on_the_standard_executor(
    probe, start_process, how
):
    flight = short_flight(4.0)
    given = [f"{name}:={value}" for name, value in flight.scenario.parameters().items()]
    words = [word for each in given for word in ("-p", each)]
    node = start_process(
        sys.executable, "-c", PROGRAM.format(change=CHANGES[how]), "node", "--ros-args", *words
    )
    rig = Rig(probe).connect()
    rig.play(flight.samples())
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5
    assert node.output.count("its standard executor is used") == 1
    assert node.stop() == 0
