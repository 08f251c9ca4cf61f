"""`calibrate` finds each mistake within its stated uncertainty, and changes nothing else."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from site_rig import (
    ROOM,
    SIX_AXIS,
    assert_honest,
    calibrated,
    drone,
    each_range,
    findings,
    listed_as,
    longer,
    ranges_times,
    recorded,
    rover,
    texts,
)

from quad_range_observer.calibration.findings import Outcome, Site
from quad_range_observer.calibration.model import paths as constants
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.site.corrections import Corrections
from quad_range_observer.calibration.site.fitting import first_fit, first_guess
from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Navigator, OdometrySample, Settings
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors

SEEDS = range(4)
B3 = drone().beacons["b3"]
RESTS_FIRST = replace(paths.drone(), heading=np.zeros_like).between(start_s=15.0)
RESTS = RESTS_FIRST.scaled(0.0)
TURNED = replace(GRADES["mems"], heading_offset_rad=0.4)
DEFAULT_NOISE = {name: None for name in drone(1).parameters() if not name.startswith("beacons")}


def wheels(speed=1.0, turn=1.0):
    def edit(s):
        if not isinstance(s, OdometrySample):
            return s
        x, *rest = s.velocity_m_s
        return s._replace(velocity_m_s=(x * speed, *rest), yaw_rate_rad_s=s.yaw_rate_rad_s * turn)

    return edit


# The subject that must change, its true value, the scenario, and what else `calibrated` is given.
CASES = {
    "scale": ("range.scale", 1 / 1.08, drone(), {"edit": ranges_times(1.08)}),
    "feet": ("range.scale", 0.3048, rover(), {"edit": ranges_times(1 / 0.3048)}),
    "latency": (
        "range.latency",
        0.25,
        drone(),
        {"edit": each_range(lambda s: s._replace(stamp_ns=s.stamp_ns + 250_000_000))},
    ),
    "offset": ("beacons.b2.range_offset", 1.0, drone(), {"edit": longer({"b2": 1.0})}),
    "position": (
        "beacons.b3.position",
        B3,
        drone(),
        {"parameters": listed_as({"b3": np.add(B3, (2.0, 1.5, 0.0)).tolist()})},
    ),
    "antenna": (
        "range.antenna_offset x",
        0.5,
        drone(antenna_offset_body=(0.5, 0.0, 0.0)),
        {"parameters": {"range.antenna_offset": None}},
    ),
    "wheel size": (
        "odometry.scale",
        1 / 1.1,
        rover(),
        {"edit": wheels(speed=1.1), "parameters": {"odometry.scale_stddev": None}},
    ),
    "wheel track": (
        "odometry.turn_scale",
        1 / 1.15,
        rover(),
        {"edit": wheels(turn=1.15), "parameters": {"odometry.scale_stddev": None}},
    ),
    "range noise": (
        "range.stddev",
        0.3,
        drone(ranges=RangeErrors(stddev_m=0.3)),
        {"parameters": {"range.stddev": 0.1}},
    ),
    "accelerometer": (
        "imu.accel_noise_density",
        SIX_AXIS.accel_noise_density,
        drone(motion=RESTS_FIRST),
        {"parameters": {"imu.accel_noise_density": None}},
    ),
    "gyro": (
        "imu.gyro_noise_density",
        SIX_AXIS.gyro_noise_density,
        drone(motion=RESTS_FIRST),
        {"parameters": {"imu.gyro_noise_density": None}},
    ),
    "heading by truth": (
        "imu.yaw_offset",
        -0.4,
        drone(1, imu=TURNED),
        {"truth": True, "parameters": {"imu.orientation": None}},
    ),
    "heading's error": (
        "imu.orientation_stddev",
        0.01,
        drone(1, duration_s=180.0),
        {"truth": True, "parameters": {"imu.orientation_stddev": None}},
    ),
    "heading by a spot": (
        "imu.yaw_offset",
        -0.4,
        drone(1, imu=TURNED, motion=RESTS_FIRST, duration_s=120.0),
        {"at": RESTS_FIRST.centre_map, "parameters": DEFAULT_NOISE},
    ),
    "offset by a spot": (
        "beacons.b1.range_offset",
        0.4,
        drone(4, motion=RESTS, duration_s=20.0),
        {"at": RESTS.centre_map, "edit": longer({"b1": 0.4})},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_mistake_is_recovered_within_its_stated_uncertainty(case):
    subject, value, scenario, options = CASES[case]
    found = [findings(calibrated(scenario, seed, **options))[subject] for seed in SEEDS]
    assert_honest([np.subtract(f.value, value) for f in found], [f.stddev for f in found])


@pytest.mark.parametrize("case", ["scale", "latency", "position", "wheel size"])
@pytest.mark.slow
def test_nothing_changes_but_the_mistake(case):
    subject, _, scenario, options = CASES[case]
    along = ["range.max_delay"] if case == "latency" else []
    assert list(findings(calibrated(scenario, 7, **options))) == [subject, *along]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [drone(), drone(4), rover()], ids=["8", "4", "rover"])
def test_a_sound_site_is_left_as_it_is(scenario):
    for seed in SEEDS:
        site = calibrated(scenario, seed)
        assert (texts(site, Outcome.CHANGED), site.parameters) == ("", {})
        assert site.beacons == scenario.beacons


def test_a_given_offset_is_rescaled_with_the_ranges():
    def edit(sample):
        return ranges_times(2.0)(longer({"b": 0.7})(sample))

    site = calibrated(rover(), parameters={"beacons.b.range_offset": 1.4}, edit=edit)
    assert site.range_offsets_m["b"] == pytest.approx(0.7, abs=0.01)


@pytest.mark.slow
def test_four_beacons_do_not_show_their_offsets_but_a_known_path_does():
    offsets_m = {"b0": 0.25, "b1": -0.1, "b2": 0.0, "b3": 0.15}
    gentle = drone(4, motion=paths.drone((1.5, 1.0, 0.4)))
    alone = calibrated(gentle, edit=longer(offsets_m))
    assert not any(alone.range_offsets_m.values())
    assert "--truth" in texts(alone)
    known = calibrated(gentle, edit=longer(offsets_m), truth=True)
    assert known.range_offsets_m == pytest.approx(offsets_m, abs=0.04)


@pytest.mark.slow
def test_as_a_mistake_grows_it_is_suspected_before_it_is_corrected():
    def verdict(offset_m):
        site = calibrated(rover(duration_s=40.0), edit=longer({"b": offset_m}))
        return "changed" if findings(site) else "doubted" if "wrong" in texts(site) else "sound"

    verdicts = [verdict(offset_m) for offset_m in (0.0, 0.3, 0.4, 0.5, 0.6, 0.7, 1.5)]
    assert list(dict.fromkeys(verdicts)) == ["sound", "doubted", "changed"]


@pytest.mark.slow
def test_a_misplaced_beacon_is_not_confirmed_where_the_data_are_too_few_to_move_it():
    def verdict(shift_m):
        given = listed_as({"b3": np.add(B3, (0.0, 0.0, shift_m)).tolist()})
        site = calibrated(drone(duration_s=30.0), 0, given)
        return next((f.outcome for f in site.findings if f.subject == "beacons.b3.position"), None)

    verdicts = [verdict(shift_m) for shift_m in (0.0, 0.6, 0.7, 0.8, 0.9, 2.0)]
    assert list(dict.fromkeys(verdicts)) == [None, Outcome.UNKNOWN, Outcome.CHANGED]


def test_a_given_offset_is_kept():
    site = calibrated(rover(), parameters={"beacons.b.range_offset": 0.7}, edit=longer({"b": 0.7}))
    assert site.range_offsets_m == dict.fromkeys(ROOM, 0.0) | {"b": 0.7}
    assert not findings(site)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_settings_from_one_flight_bring_trust_on_another(seed):
    scenario = drone(1, duration_s=120.0, imu=TURNED)
    site = calibrated(scenario, seed, DEFAULT_NOISE, truth=True)
    other = Flight(scenario, seed + 1)
    navigator = Navigator(Settings.from_flat(listed_as(site.beacons) | site.parameters))
    estimates = [each for sample in other.samples() for each in deliver(navigator, sample)]
    trusted = [each for each in estimates if each.trusted]
    assert len(trusted) > 0.25 * len(estimates)
    errors_m = other.position_at([e.stamp_ns for e in trusted]) - [e.position_map for e in trusted]
    assert (np.linalg.norm(errors_m, axis=1) > 1.0).mean() < 0.01


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (drone(duration_s=3.0), {}, "too short"),
        (drone(motion=paths.hover(), duration_s=20.0), {}, "hardly moves"),
        (drone(duration_s=20.0), {"at": (0.0, 0.0, 0.0)}, "does not stand still"),
        (drone(duration_s=20.0), {"edit": each_range(lambda s: s._replace(beacon="x"))}, "too few"),
    ],
)
def test_a_recording_that_cannot_serve_gets_a_message(scenario, options, words):
    with pytest.raises(InputError, match=words):
        calibrated(scenario, **options)


def in_a_small_room(**changes):
    motion = paths.drone((1.2, 1.2, 0.4))
    corners = motion.centre_map + np.array(list(product((-3.2, 3.5), (-3.4, 4.0), (-1.3, 1.7))))
    beacons = {f"b{n}": tuple(at) for n, at in enumerate(corners.tolist())}
    return drone(motion=motion, beacons=beacons, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_bias_that_follows_the_signals_power_is_no_scale(seed):
    """The ranges read 0.27 m short, and by 0.15 m more or less at the ends of their span."""
    short = each_range(lambda s: s._replace(range_m=s.range_m - 0.27 - 0.06 * (s.range_m - 5.3)))
    site = calibrated(in_a_small_room(), seed, {"range.bias_stddev": None}, short)
    assert "range.scale" not in site.parameters


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_noisy_odometry_does_not_pass_for_too_fast(seed):
    flow = replace(ODOMETERS["flow"], stddev=0.6, scale_stddev=0.0)
    given = dict.fromkeys(["range.bias_stddev", "odometry.scale_stddev"])
    site = calibrated(in_a_small_room(odometry=flow, altitude_stddev_m=0.03), seed, given)
    assert not {"odometry.scale", "range.scale"} & site.parameters.keys()


def test_a_correction_under_which_the_recording_fits_worse_is_not_written():
    recording = recorded(Flight(rover(duration_s=40.0)))
    beacons_map, site = np.array(list(ROOM.values())), Site(beacons=dict(ROOM))
    path, start, suspect = first_guess(recording, beacons_map, None, False)
    fit = first_fit(BatchProblem(recording, path), beacons_map, start, suspect)
    (scale,) = (k for k, each in enumerate(fit.selection.mistakes) if each.kind == constants.SCALE)
    corrections = Corrections(fit.problem, fit.selection, fit.evidence, frozenset({scale}), site)
    # As if it had been fitted beside another mistake, which is then left for its rivals.
    corrections.posterior.means[fit.selection.mistakes[scale].places] = 0.09
    corrections._choice.rivals = lambda _: []
    corrections.apply(1.0)
    assert not site.parameters
    assert "range.scale: this seems wrong, but to change it alone would not help" in texts(site)
