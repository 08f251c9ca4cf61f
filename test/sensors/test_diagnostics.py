import math
from dataclasses import replace

from quad_range_observer.navigation import BeaconStatus, Excitation, Navigator, Settings
from quad_range_observer.sensors.outputs.diagnostics import Diagnostics, Feed, Level

SETTINGS = Settings()
WAITING = Navigator(SETTINGS).status()
PROMISES = ("trusted", "trusted_xy", "trusted_xyz", "trusted_heading")
HEALTHY = replace(
    WAITING, **dict.fromkeys(PROMISES, True), error_bound_m=0.4, excitation=Excitation(3.0, ok=True)
)
IMU, RANGES = Feed("/imu", 0, 0.01), Feed("/range", 0, 0.05)


def report(status=HEALTHY, imu=IMU, ranges=RANGES, diagnostics=None, now_s=0.0, settings=SETTINGS):
    entries = (diagnostics or Diagnostics("node")).report(
        now_s, status, settings, {"imu": imu, "ranges": ranges}
    )
    return {entry.name.removeprefix("node: "): entry for entry in entries}


def test_a_healthy_node_has_four_statuses_that_are_ok():
    levels = {name: entry.level for name, entry in report().items()}
    assert levels == dict.fromkeys(("excitation", "estimate", "imu", "ranges"), Level.OK)


def test_doubt_comes_with_its_reason_and_advice():
    entries = report(WAITING)
    assert entries["estimate"].level == entries["excitation"].level == Level.WARN
    assert entries["estimate"].message == f"not trusted: {WAITING.reason}; {WAITING.advice}"
    assert WAITING.excitation.advice in entries["excitation"].message


def test_a_silent_imu_makes_the_last_verdict_stale():
    entries = report(imu=IMU._replace(age_s=2.0), ranges=RANGES._replace(age_s=math.inf))
    assert [entry.level for entry in entries.values()] == [Level.STALE] * 2 + [Level.ERROR] * 2
    assert {entries["estimate"].values[name] for name in PROMISES} == {"false"}
    assert entries["excitation"].values["pe_ok"] == "false"
    assert entries["imu"].message == "/imu has been silent for 2.0 s"
    assert entries["ranges"].message == "no message on /range yet"


def test_rates_and_drops_are_judged_over_the_last_seconds():
    diagnostics, levels = Diagnostics("node"), []
    for second in range(10):
        drops = {"late": 20 * min(second, 2)}
        status = replace(HEALTHY, range_samples=20 * second, range_drops=drops)
        feed = RANGES._replace(messages=20 * second)
        entry = report(status, ranges=feed, diagnostics=diagnostics, now_s=second)["ranges"]
        levels.append(entry.level)
    assert (levels[2], levels[-1]) == (Level.WARN, Level.OK)
    assert (entry.values["rate (Hz)"], entry.values["dropped: late"]) == ("20.0", "40")


def test_the_wait_for_a_sensor_does_not_lower_its_rate():
    diagnostics = Diagnostics("node")
    feeds = [IMU._replace(age_s=math.inf)] * 3 + [IMU._replace(messages=n) for n in (30, 130)]
    said = [
        report(imu=feed, diagnostics=diagnostics, now_s=second)["imu"].message
        for second, feed in enumerate(feeds)
    ]
    assert said[-2:] == ["receiving", "100.0 Hz"]


def test_a_suspect_beacon_and_a_problem_are_both_named():
    beacons = {"007": BeaconStatus(9, 4, 0.1, 12.0, -1.5, suspect=True)}
    feed = RANGES._replace(problems=["set range.scale"])
    entry = report(replace(HEALTHY, beacons=beacons), ranges=feed)["ranges"]
    assert entry.level == Level.WARN
    assert entry.message.startswith("set range.scale; beacon 007 disagrees")
    assert "residual -1.50 m" in entry.values["beacon 007"]


def test_the_estimate_says_what_its_trust_rests_on():
    protected, bare = (
        report(replace(HEALTHY, protection_radius_m=radius_m))["estimate"]
        for radius_m in (0.8, 1e6)
    )
    assert protected.message.endswith("checked against any one wrong beacon")
    assert bare.message.endswith("assumes that every beacon is right")
    assert [each.values["protection radius (m)"] for each in (protected, bare)] == ["0.8", "none"]


def test_a_height_that_is_not_required_is_named_but_is_no_warning():
    status = replace(HEALTHY, trusted_xyz=False, height_advice="set bounds.z", error_bound_m=9.0)
    status = replace(status, error_bound_xy_m=0.2, protection_radius_xy_m=0.7)
    settings = Settings.from_flat({"health.require_height": False})
    entry = report(status, settings=settings)["estimate"]
    assert entry.level == Level.OK
    assert entry.message == (
        "trusted, within 0.20 m horizontally; the height is not known; "
        "checked against any one wrong beacon"
    )
    expected = {
        "trusted_xy": "true",
        "trusted_xyz": "false",
        "error bound (m)": "9",
        "horizontal error bound (m)": "0.2",
        "protection radius (m)": "none",
        "horizontal protection radius (m)": "0.7",
        "height advice": "set bounds.z",
    }
    assert entry.values.items() >= expected.items()


def test_a_heading_that_is_not_trusted_is_named():
    entry = report(replace(HEALTHY, trusted_heading=False))["estimate"]
    assert (entry.level, entry.values["trusted_heading"]) == (Level.OK, "false")
    assert "the heading is not known" in entry.message


def test_a_fault_of_all_ranges_is_a_warning():
    entry = report(replace(HEALTHY, range_faults=("add 0.30 to range.latency",)))["ranges"]
    assert (entry.level, entry.message) == (Level.WARN, "add 0.30 to range.latency")
