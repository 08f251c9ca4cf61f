"""A recording of nothing but ranges needs no setting."""

from links_rig import bag_of, flight_of, folder_of
from replay_rig import command, replay


def test_a_folder_and_a_bag_give_the_same_and_say_that_the_ranges_are_alone(tmp_path):
    folder = folder_of("alone", tmp_path / "in")
    bag = bag_of("alone", tmp_path / "bag")
    (folder / "params.yaml").write_text((bag / "params.yaml").read_text())
    run = replay(folder)
    replay(bag).assert_same_as(run)
    assert "the ranges alone are used" in run.out
    assert run.trusted(3).all()
    assert run.errors_m(flight_of("alone"))[-50:].max() < 0.3
    assert not run.rows["trusted_heading"].any()


def test_a_bag_that_lacks_the_imu_that_a_setting_expects_is_refused(tmp_path):
    bag = bag_of("alone", tmp_path / "bag")
    replay(bag, "--set", "imu.accel_scale=9.81").assert_refused("set imu.topic to none")


def test_the_draft_of_inspect_serves_the_node_too(tmp_path):
    bag, draft = bag_of("alone", tmp_path / "bag"), tmp_path / "draft.yaml"
    assert command("inspect", bag, "--beacons", bag / "beacons.csv", "--out", draft).code == 0
    assert 'imu.topic: "none"' in draft.read_text()


def test_calibrate_says_what_it_needs(tmp_path):
    run = command("calibrate", folder_of("alone", tmp_path / "in"), "--out", tmp_path / "site")
    run.assert_refused("record an IMU or odometry")
