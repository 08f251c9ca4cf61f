"""The faults of the field, each through `replay`."""

import numpy as np
import pytest
from replay_rig import FORCE, QUATERNION, RATE, START_S, T, read_rows, recording, replay
from scipy.spatial.transform import Rotation

pytestmark = pytest.mark.slow

G = 9.80665
NED = Rotation.from_quat([1, 1, 0, 0])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    run = replay(recording(12).write_csv(tmp_path_factory.mktemp("clean") / "in"))
    assert run.err == ""
    assert run.trusted(10).all()
    return run


def assert_recovered(run, flight, shift_s=0.0):
    assert run.rows["trusted"][-25:].all()
    assert run.errors_m(flight, shift_s)[-25:].max() < 1.0


def in_g(data):
    data.imu[:, FORCE] /= G


def in_degrees(data):
    data.imu[:, RATE] *= 180 / np.pi


def in_millimetres(data):
    data.ranges[:, 2] *= 1000


def in_centimetres(data):
    data.ranges[:, 2] *= 100


def without_gravity(data):
    data.imu[:, FORCE] -= Rotation.from_quat(data.imu[:, QUATERNION]).inv().apply([0, 0, G])


def in_a_ned_world(data):
    data.imu[:, QUATERNION] = (NED * Rotation.from_quat(data.imu[:, QUATERNION])).as_quat()


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (in_g, f"imu.accel_scale={G}"),
        (in_degrees, f"imu.gyro_scale={np.pi / 180}"),
        (in_millimetres, "range.scale=0.001"),
        (in_centimetres, "range.scale=0.01"),
        (without_gravity, "imu.gravity_removed=true"),
        (in_a_ned_world, "imu.world_frame=ned"),
    ],
)
def test_a_convention_is_named_and_never_trusted_until_its_setting_fixes_it(
    tmp_path, clean, spoil, remedy
):
    data = recording(12)
    spoil(data)
    folder = data.write_csv(tmp_path / "in")
    faulty = replay(folder)
    assert remedy.partition("=")[0] in faulty.err
    assert not faulty.trusted().any()
    fixed = replay(folder, "--set", remedy)
    assert fixed.err == ""
    fixed.assert_same_as(clean)


def test_smoothing_does_not_bring_back_trust_in_bad_input(tmp_path):
    data = recording(8)
    data.imu[:, FORCE] *= 0.45
    assert replay(data.write_csv(tmp_path / "in"), "--smooth").code == 0
    rows = read_rows(tmp_path / "in_out/smoothed.csv")
    assert not rows["trusted"].any()
    assert (rows["protection_radius"] == 1e6).all()
    assert (rows["protection_radius_xy"] == 1e6).all()
    assert not (rows["trusted_xy"] + rows["trusted_heading"]).any()


def test_removed_gravity_cannot_be_restored_without_an_orientation(tmp_path):
    data = recording()
    data.imu = data.imu[:, :7]
    run = replay(data.write_csv(tmp_path / "in"), "--set", "imu.gravity_removed=true")
    run.assert_refused("imu.gravity_removed", "no orientation")


@pytest.mark.parametrize(
    ("rpy", "named"),
    [((np.pi, 0, 0), "upside down"), ((np.pi / 2, 0, 0.7), "side"), ((0, np.pi / 2, 0), "end")],
)
def test_a_mounting_is_named_and_its_setting_restores_the_base(tmp_path, clean, rpy, named):
    data, mounting = recording(12), Rotation.from_euler("xyz", rpy)
    for part in (FORCE, RATE):
        data.imu[:, part] = mounting.inv().apply(data.imu[:, part])
    data.imu[:, QUATERNION] = (Rotation.from_quat(data.imu[:, QUATERNION]) * mounting).as_quat()
    folder = data.write_csv(tmp_path / "in")
    unset = replay(folder, "--set", "imu.orientation=auto")
    assert named in unset.err
    assert "imu.mounting_rpy" in unset.err
    assert_recovered(unset, data.flight)
    fixed = replay(folder, "--set", f"imu.mounting_rpy={list(rpy)}")
    assert fixed.err == ""
    fixed.assert_same_as(clean)
    assert np.allclose(abs(fixed.rows["qw"]), abs(clean.rows["qw"]), atol=1e-4)


def test_a_heading_relative_to_the_start_is_named_and_has_its_setting(tmp_path):
    data = recording(6, beacons=1)
    absolute = replay(data.write_csv(tmp_path / "absolute"))
    attitude = Rotation.from_quat(data.imu[:, QUATERNION])
    yaw = attitude[0].as_euler("xyz")[2]
    data.imu[:, QUATERNION] = (Rotation.from_rotvec([0, 0, -yaw]) * attitude).as_quat()
    folder = data.write_csv(tmp_path / "in")
    assert "imu.yaw_offset" in replay(folder, "--set", "imu.orientation=auto").err
    replay(folder, "--set", f"imu.yaw_offset={yaw}").assert_same_as(absolute, 1e-2)


@pytest.mark.parametrize(
    "fields",
    [{"orientation_covariance": [-1.0] * 9}, {"orientation": {}}],
    ids=["covariance -1", "zero quaternion"],
)
def test_a_withheld_orientation_is_absent_and_said(tmp_path, fields):
    data = recording()
    run = replay(data.write_bag(tmp_path / "bag", imu=data.imu_messages(**fields)))
    assert "no orientation" in run.err
    data.imu = data.imu[:, :7]
    run.assert_same_as(replay(data.write_csv(tmp_path / "in")))


def test_blank_quaternion_columns_are_no_orientation(tmp_path):
    data = recording()
    data.imu = data.imu[:, :7]
    folder = data.write_csv(tmp_path / "in")
    without = replay(folder)
    header, rows = (folder / "imu.csv").read_text().split("\n", 1)
    (folder / "imu.csv").write_text(f"{header},qx,qy,qz,qw\n" + rows.replace("\n", ",,,,\n"))
    replay(folder).assert_same_as(without)


@pytest.mark.parametrize("beacons", [1, 5])
def test_identity_while_the_gyro_turns_is_absent_and_said(tmp_path, beacons):
    data = recording(12, beacons)
    data.imu[:, QUATERNION] = [0, 0, 0, 1]
    run = replay(data.write_csv(tmp_path / "in"))
    assert "no orientation (its quaternion does not change" in run.err
    if beacons == 1:
        assert not run.trusted().any()
    else:
        assert_recovered(run, data.flight)


@pytest.mark.parametrize("value", [0.0, 1e308])
def test_unknown_covariances_leave_the_configured_noise(tmp_path, value):
    data = recording()
    parts = ("orientation", "angular_velocity", "linear_acceleration")
    imu = data.imu_messages(**{f"{part}_covariance": [value] * 9 for part in parts})
    ranges = data.range_messages(variance=min(value, 3e38))
    run = replay(data.write_bag(tmp_path / "bag", imu, ranges))
    run.assert_same_as(replay(data.write_csv(tmp_path / "in")))


def test_values_that_are_not_finite_never_touch_the_state(tmp_path):
    data = recording()
    bad_imu, bad_ranges = [50, 60, 70, 80], [0, 1, 2, 30, 40]
    data.imu[bad_imu, [1, 5, 8, 0]] = [np.nan, np.inf, np.nan, np.nan]
    data.ranges[bad_ranges, 2] = [1.7e6, -3.0, 0.0, np.nan, np.inf]
    run = replay(data.write_csv(tmp_path / "bad"))
    assert "dropped: not finite (3), unreadable (1)" in run.out
    assert "not finite (2), out of bounds (3)" in run.out
    data.imu, data.ranges = np.delete(data.imu, bad_imu, 0), np.delete(data.ranges, bad_ranges, 0)
    run.assert_same_as(replay(data.write_csv(tmp_path / "without")))


def test_quaternion_sign_flips_are_harmless(tmp_path, clean):
    data = recording(12)
    data.imu[::3, QUATERNION] *= -1
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.err == ""
    run.assert_same_as(clean)


@pytest.mark.parametrize("leap_s", [0.0, 3e8], ids=["loop", "years"])
def test_a_leap_of_the_clock_restarts_cleanly(tmp_path, clean, leap_s):
    data = recording(12)
    later = [table + np.eye(table.shape[1])[T] * leap_s for table in (data.imu, data.ranges)]
    data.imu, data.ranges = np.vstack([data.imu, later[0]]), np.vstack([data.ranges, later[1]])
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.err.count("restarts") == 1
    assert abs(len(run.rows) - 2 * len(clean.rows)) < 10
    assert_recovered(run, data.flight, leap_s)


@pytest.mark.parametrize("stray_s", [0.0, START_S + 6, 4e9])
@pytest.mark.parametrize("table", ["imu", "ranges"])
def test_one_stray_stamp_locks_nothing_out(tmp_path, table, stray_s):
    data = recording(12)
    getattr(data, table)[100, T] = stray_s
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.err == ""
    assert len(run.rows) >= 595
    assert_recovered(run, data.flight)


@pytest.mark.parametrize("sensor", ["imu", "range"])
@pytest.mark.parametrize(
    "stamp",
    [lambda t: 0.0, lambda t: START_S, lambda t: t + 3600, lambda t: t - 5],
    ids=["zero", "frozen", "ahead", "behind"],
)
def test_bad_stamps_name_the_setting_for_arrival_time(tmp_path, sensor, stamp):
    data = recording()
    imu = data.imu_messages(stamp) if sensor == "imu" else None
    ranges = data.range_messages(stamp) if sensor == "range" else None
    bag = data.write_bag(tmp_path / "bag", imu, ranges)
    run = replay(bag)
    assert "stamps" in run.err
    assert f"{sensor}.time_source" in run.err
    assert run.code == 2 or not run.trusted(1.5).any()
    fixed = replay(bag, "--set", f"{sensor}.time_source=arrival")
    fixed.assert_same_as(replay(data.write_csv(tmp_path / "in")))


def test_csv_files_on_two_clocks_are_refused(tmp_path):
    data = recording()
    data.ranges[:, T] -= 900
    replay(data.write_csv(tmp_path / "in")).assert_refused("stamps", "one clock")


def test_latency_moves_the_stamps(tmp_path):
    data = recording()
    plain = replay(data.write_csv(tmp_path / "in"))
    imu, ranges = data.imu_messages(lambda t: t + 2), data.range_messages(lambda t: t + 0.5)
    bag = data.write_bag(tmp_path / "bag", imu, ranges)
    replay(bag, "--set", "imu.latency=2", "range.latency=0.5").assert_same_as(plain)


def test_repeated_imu_stamps_are_skipped_and_counted(tmp_path, clean):
    data = recording(12)
    data.imu = np.insert(data.imu, [100, 200], data.imu[[99, 199]], axis=0)
    run = replay(data.write_csv(tmp_path / "in"))
    assert "repeated stamp (2)" in run.out
    run.assert_same_as(clean)


def test_ranges_with_one_stamp_are_all_used(tmp_path):
    data = recording(12)
    data.ranges[:, T] = np.repeat(data.ranges[::5, T], 5)
    true_map = data.flight.position_at(np.round(data.ranges[:, T] * 1e9))
    beacons = np.tile(list(data.beacons.values()), (len(true_map) // 5, 1))
    data.ranges[:, 2] = np.linalg.norm(true_map - beacons, axis=1)
    run = replay(data.write_csv(tmp_path / "in"))
    assert "dropped" not in run.out
    assert_recovered(run, data.flight)


def test_late_ranges_are_used_up_to_max_delay_and_then_counted(tmp_path):
    data = recording(12)
    delays_s = np.resize([0.2, 0.0, 0.1], len(data.ranges))
    delays_s[[200, 300]] = 0.6
    late = [(t + d, *rest) for d, (t, *rest) in zip(delays_s, data.range_messages(), strict=True)]
    run = replay(data.write_bag(tmp_path / "bag", ranges=late))
    assert "late (2)" in run.out
    assert run.errors_m(data.flight)[-100:].max() < 0.4


@pytest.mark.parametrize("table", ["imu", "ranges"])
def test_a_gap_lowers_trust_and_heals(tmp_path, table):
    data = recording(30)
    time_s = getattr(data, table)[:, T] - START_S
    setattr(data, table, getattr(data, table)[(time_s < 12) | (time_s > 18)])
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.trusted(11, 12).all()
    assert not run.trusted(17, 18).any()
    before, after = np.interp(START_S + np.array([11.9, 17.9]), run.rows["t"], run.rows["cov_xx"])
    assert after > 4 * before
    assert_recovered(run, data.flight)


def test_a_vehicle_that_is_carried_away_finds_itself_again(tmp_path):
    data, carry_m = recording(30), np.array([6.0, -5.0, 0.0])
    moved = data.ranges[:, T] > START_S + 12
    true_map = data.flight.position_at(np.round(data.ranges[:, T] * 1e9))
    beacons = np.array([data.beacons[f"{number:.0f}"] for number in data.ranges[:, 1]])
    before, after = (np.linalg.norm(true_map + by - beacons, axis=1) for by in (0, carry_m))
    data.ranges[:, 2] += moved * (after - before)
    run = replay(data.write_csv(tmp_path / "in"))
    assert not run.trusted(12, 14).all()
    assert run.trusted(29).all()
    true_end = data.flight.position_at([round(run.rows["t"][-1] * 1e9)])[0] + carry_m
    assert np.linalg.norm(run.positions[-1] - true_end) < 1.0


def test_a_misplaced_beacon_is_named(tmp_path):
    data = recording(30, beacons=7)
    data.beacons["3"] = tuple(np.add(data.beacons["3"], [4.0, 3.0, 0.0]))
    run = replay(data.write_csv(tmp_path / "in"))
    assert "beacon '3' disagrees" in run.err
    assert (run.errors_m(data.flight)[run.trusted()] < 1.0).all()


def test_an_unknown_beacon_is_skipped_counted_and_named_once(tmp_path):
    data = recording()
    data.beacons["02"] = data.beacons.pop("2")
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.err.count("unknown beacon '2'") == 1
    assert "no usable range came from the beacons '02';" in run.err
    assert "unknown beacon (32)" in run.out


@pytest.mark.parametrize("columns", [7, 11], ids=["no quaternion", "quaternion not in use"])
def test_a_reversed_accelerometer_gives_two_beacons_no_trust_in_the_mirror_image(tmp_path, columns):
    data = recording(25, beacons=2)
    data.imu = data.imu[:, :columns]
    data.imu[:, FORCE] *= -1
    folder, unused = data.write_csv(tmp_path / "in"), "imu.orientation=auto"
    faulty = replay(folder, "--set", unused)
    assert "imu.accel_scale to -1" in faulty.err
    assert not faulty.trusted().any()
    assert_recovered(replay(folder, "--set", unused, "imu.accel_scale=-1"), data.flight)


@pytest.mark.parametrize(("shift", "way"), [(1, "higher"), (-1, "lower")])
def test_ids_that_are_off_by_one_are_named_and_not_trusted(tmp_path, shift, way):
    data = recording(8, beacons=4)
    data.ranges[:, 1] += shift
    run = replay(data.write_csv(tmp_path / "in"))
    assert f"one {way} than the beacons'" in run.err
    assert not run.trusted().any()


def test_a_stranger_beside_all_the_beacons_costs_no_trust_but_is_not_called_believable(tmp_path):
    data = recording(12, beacons=6)
    del data.beacons["6"]
    run = replay(data.write_csv(tmp_path / "in"))
    assert "off by one" not in run.err
    assert run.trusted(8).all()
    assert "Check the beacons before you believe this run" in run.out


def test_an_unreadable_row_does_not_hide_that_time_runs_backward(tmp_path):
    path = recording().write_csv(tmp_path / "in")
    header, *rows = (path / "ranges.csv").read_text().splitlines(keepends=True)
    (path / "ranges.csv").write_text("".join([header, f"{START_S},1,oops\n", *rows, *rows]))
    warnings = replay(path).err
    assert "oops" in warnings
    assert "time runs backward" in warnings
