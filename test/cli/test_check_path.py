import csv
from pathlib import Path
from statistics import median_high

import numpy as np
import pytest

from quad_range_observer.cli.main import main
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.scenario import beacons_around

image = pytest.importorskip("matplotlib.image")

EXAMPLES = Path(__file__).parents[2] / "examples"
BEACON_ROWS = ("a,0,0,0", "b,15,2,7", "c,14,-13,0", "d,-1,-12,8")
BEACON = ("--set", "beacons.b0.position=[0,0,0]")

CEILING = "beacon,x,y,z\na,-2,-14,7\nb,18,-13,7\nc,17,5,7\nd,0,4,7\ne,8,8,7\n"


def run(*words):
    return main([str(word) for word in words])


def write_plan(file, motion, duration_s):
    time_s = np.arange(0, duration_s + 0.1, 0.25)
    rows = np.column_stack([time_s, motion.position(time_s)])
    np.savetxt(file, rows, fmt="%.4f", delimiter=",", header="t,x,y,z", comments="")
    return file


def columns(file, *names):
    with file.open(newline="") as stream:
        return np.array([[float(row[n] or "nan") for n in names] for row in csv.DictReader(stream)])


@pytest.mark.parametrize(
    ("motion", "beacons", "duration_s"),
    [(paths.drone(), 1, 60), (paths.rover(), 1, 60), (paths.line(), 4, 30)],
    ids=["drone, one beacon", "rover, one beacon", "line, four beacons"],
)
@pytest.mark.slow
def test_the_prediction_is_within_a_factor_of_two_of_replay(tmp_path, motion, beacons, duration_s):
    plan, squares = write_plan(tmp_path / "plan.csv", motion, duration_s), []
    beacons_file = tmp_path / "beacons.csv"
    beacons_file.write_text("\n".join(["beacon,x,y,z", *BEACON_ROWS[:beacons]]))
    for seed in (1, 2, 3):
        flight, result = tmp_path / f"flight{seed}", tmp_path / f"result{seed}"
        options = ("--beacons", beacons_file, "--seed", seed, "--imu-rate", 50)
        assert run("simulate", plan, "--out", flight, *options) == 0
        assert run("replay", flight, "--out", result, "--no-report") == 0
        truth, estimate = (
            columns(file, *"txyz") for file in (flight / "truth.csv", result / "estimate.csv")
        )
        late = estimate[estimate[:, 0] > truth[0, 0] + duration_s / 2]
        errors = [late[:, k] - np.interp(late[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2, 3)]
        squares.append(np.sum(np.square(errors), axis=0).mean())
    setup = ("--params", flight / "params.yaml", "--beacons", beacons_file)
    assert run("check-path", plan, "--out", tmp_path, *setup) == 0
    time_s, expected_m = columns(tmp_path / "path_check.csv", "t", "expected_error").T
    predicted_m = np.sqrt(np.mean(expected_m[time_s > duration_s / 2] ** 2))
    achieved_m = np.sqrt(np.mean(squares))
    print(f"predicted {predicted_m:.3f} m, achieved {achieved_m:.3f} m")
    assert 0.5 < predicted_m / achieved_m < 2


def test_the_example_shows_its_level_part(tmp_path, capsys):
    plan, parameters = EXAMPLES / "planned_path.csv", EXAMPLES / "planned_path.yaml"
    assert run("check-path", plan, "--params", parameters, "--out", tmp_path) == 0
    assert capsys.readouterr().out.startswith("The position is observable on ")
    rows = {row[0]: row[1:] for row in columns(tmp_path / "path_check.csv", "t", "pe_ok", "weak_z")}
    assert [rows[time_s][0] for time_s in (2, 30, 65, 90)] == [0, 1, 0, 1]
    assert abs(rows[65][1]) > 0.99
    assert image.imread(tmp_path / "path_check.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_it_shows_what_further_beacons_buy(tmp_path, capsys):
    plan, radii_m = write_plan(tmp_path / "plan.csv", paths.drone(), 12), {}
    for count in (1, 4, 5, 8):
        placed = beacons_around(paths.drone(), count).items()
        beacons = [f"beacons.{name}.position={[float(x) for x in at]}" for name, at in placed]
        assert run("check-path", plan, "--out", tmp_path, "--set", *beacons) == 0
        radii_m[count] = median_high(columns(tmp_path / "path_check.csv", "protection_radius").flat)
    assert radii_m[1] == 1e6
    assert radii_m[4] > 3 * radii_m[5] > 3 * radii_m[8]
    assert f"one beacon is wrong: {radii_m[8]:.2f} m" in capsys.readouterr().out


@pytest.fixture
def under_a_ceiling(tmp_path, capsys):
    """under_a_ceiling(*settings) -> what is printed for a level path, and the table's last row"""
    plan, beacons = write_plan(tmp_path / "plan.csv", paths.circle(), 16), tmp_path / "beacons.csv"
    beacons.write_text(CEILING)

    def check(*settings):
        options = ("--set", *settings) if settings else ()
        assert run("check-path", plan, "--beacons", beacons, "--out", tmp_path, *options) == 0
        with (tmp_path / "path_check.csv").open(newline="") as stream:
            return capsys.readouterr(), list(csv.DictReader(stream))[-1]

    return check


def test_beacons_at_one_height_give_the_horizontal_position(under_a_ceiling):
    printed, last = under_a_ceiling()
    assert printed.out.startswith("The horizontal position will be known, but not the height.")
    assert "Horizontal protection radius" in printed.out
    assert printed.out.count("the ranges do not give the height") == 1
    assert "set health.require_height to false" in printed.out
    assert "two_d_mode=true height=4" in printed.err
    assert (last["trusted"], last["trusted_xy"], last["trusted_xyz"]) == ("0", "1", "0")
    assert float(last["expected_error_xy"]) < 0.2 < 2 < float(last["expected_error_z"])
    assert float(last["protection_radius_xy"]) < 1 < float(last["protection_radius"])


@pytest.mark.slow
def test_a_height_that_is_not_required_is_still_advised_on(under_a_ceiling):
    printed, last = under_a_ceiling("health.require_height=false")
    assert "Horizontal RMS error to expect: 0.1" in printed.out
    assert "the ranges do not give the height" in printed.out
    assert "require_height" not in printed.out
    assert (last["trusted"], last["trusted_xyz"]) == ("1", "0")


@pytest.mark.slow
@pytest.mark.parametrize("given", [(), ("odometry.topic=odom",)], ids=["drone", "wheels"])
def test_the_one_setting_that_is_named_gives_the_height(under_a_ceiling, given):
    remedies = {
        "two_d_mode": ("two_d_mode=true", "height=4"),
        "bounds.z": ("bounds.z=[0,7]",),
        "altitude.topic": ("altitude.topic=altitude",),
    }
    printed, _ = under_a_ceiling(*given)
    (named,) = (name for name in remedies if name in printed.out)
    printed, last = under_a_ceiling(*given, *remedies[named])
    assert (last["trusted"], last["trusted_xyz"], printed.err) == ("1", "1", "")
    assert float(last["expected_error_z"]) < 0.4


def test_an_unknowable_position_gets_no_figure_but_a_reason(tmp_path, capsys):
    plan = write_plan(tmp_path / "plan.csv", paths.circle(), 10)
    assert run("check-path", plan, "--out", tmp_path, *BEACON, "imu.orientation=none") == 0
    printed = capsys.readouterr()
    assert "cannot be known anywhere on this path: the heading is unknown" in printed.out
    assert "initial_heading" in printed.out
    assert "two_d_mode=true height=4" in printed.err
    assert np.isnan(columns(tmp_path / "path_check.csv", "expected_error")).all()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x,y,z\n0,1,1,1\n5,2,1,1\n9,1,2,1\n", (), "--beacons"),
        ("t,x,y,z\n0,1,1,1\n5,2,1,1\n9,1,2,1\n", (*BEACON, "--range-rate", "0"), "range rate"),
        ("t,x,y,z\n0,1,1,1\n5,2,1,1\n4,1,2,1\n", BEACON, "sort it by t"),
        ("t,x,y,z\n0,1,1,1\n5,nan,1,1\n9,1,2,1\n", BEACON, "plan.csv"),
        ("t,x,y,z\n0,1,1,1\n", BEACON, "at least 3 points"),
        ("t,x,y\n0,1,1\n", BEACON, "plan.csv"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(tmp_path, capsys, text, options, message):
    plan = tmp_path / "plan.csv"
    plan.write_text(text)
    assert run("check-path", plan, "--out", tmp_path / "out", *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_the_plan_is_never_replaced(tmp_path):
    plan = write_plan(tmp_path / "path_check.csv", paths.hover(), 5)
    before = plan.read_bytes()
    assert run("check-path", plan, "--out", tmp_path, *BEACON) == 2
    assert plan.read_bytes() == before
