"""The plots keep every spike, and each stretch that cannot be used has its reason."""

import numpy as np
import pytest
from report_cases import HEALTH, estimate, run, truth

from quad_range_observer.geometry.rotation import from_rpy
from quad_range_observer.navigation.results import RangeRecord
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.series import thinned_lines
from quad_range_observer.report.stretches import MAX_STRETCHES, find_stretches
from quad_range_observer.report.thinning import TICK_S

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIMES = np.arange(20_000) / 50


def samples(line):
    return line.samples().T * (TICK_S, line.unit)


def test_one_bad_row_among_thousands_keeps_its_time_and_its_size():
    error_m = np.random.default_rng(0).normal(0, 0.1, len(TIMES))
    error_m[[7777, 7780]] = -40, 30
    with run(TIMES, error_m=error_m) as collected:
        lines = thinned_lines(collected, truth(TIMES), [], span_s=4.0, health=HEALTH)
    for name in ("position.y", "error.y"):
        kept = samples(lines[name])
        assert len(kept) < 220
        np.testing.assert_allclose(kept[abs(kept[:, 1]) > 1], [(155.54, -40), (155.6, 30)])
    assert samples(lines["distance"])[:, 1].max() == 40


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rpy_deg", [(10, -20, 130), (40, -90, 0)])
def test_attitude_is_roll_pitch_and_yaw_in_degrees(rpy_deg):
    turned = from_rpy(*np.radians(rpy_deg))
    with Collector() as collected:
        collected.add_estimate(estimate(0.0, (0, 0, 0))._replace(orientation_xyzw=turned))
        lines = thinned_lines(collected, None, [], span_s=1.0, health=HEALTH)
    angles = [samples(lines[f"attitude.{axis}"])[0, 1] for axis in "xyz"]
    assert angles == pytest.approx(rpy_deg)


def test_ranges_keep_their_own_time_their_beacon_and_whether_they_were_refused():
    with Collector() as collected:
        collected.add_estimate(estimate(100.0, (0, 0, 0)))
        collected.add_range(RangeRecord(100_250_000_000, "a", 5.0, 0.1, 0.01, True))
        collected.add_range(RangeRecord(100_500_000_000, "b", 9.0, 4.0, 0.01, False))
        collected.add_range(RangeRecord(0, "a", 6.0, 0.1, 0.01, True))  # The clock restarted.
        lines = thinned_lines(collected, None, ["b", "a"], span_s=0.01, health=HEALTH)
    np.testing.assert_allclose(samples(lines["range.1"]), [(0, 6), (0.25, 5)])
    np.testing.assert_allclose(samples(lines["refused_range.0"]), [(0.5, 9)])
    np.testing.assert_allclose(samples(lines["refused_residual.0"]), [(0.5, 4)])
    assert not len(samples(lines["range.0"]))


def test_each_stretch_has_its_times_and_its_reason():
    with Collector() as collected:
        for row, time_s in enumerate(TIMES.tolist()):
            reason = "first" if row < 50 else "second" if row < 5000 or row == 19_999 else ""
            position = (time_s, 9.0 * (row == 7777), 0.0)
            if not 300 < time_s < 310:
                collected.add_estimate(estimate(time_s, position, not reason, reason=reason))
        stretches, pause_s = find_stretches(collected, truth(TIMES), HEALTH)
    assert pause_s == 0
    assert stretches == [
        (0, 1, "untrusted", "first"),
        (1, 100, "untrusted", "second"),
        (155.54, 155.56, "wrong", "trusted, but more than 1 m from the truth"),
        (300, 310, "missing", "no estimate was made"),
        (399.98, 399.98, "untrusted", "second"),
    ]


def test_a_jump_of_the_clock_is_listed():
    with run(np.concatenate([TIMES[:501], TIMES[:501], TIMES[:501] + 1000])) as collected:
        stretches, _ = find_stretches(collected, None, HEALTH)
    assert [(each.start_s, each.end_s) for each in stretches] == [(10, 10), (20, 20)]
    assert "the clock jumped" in stretches[0].reason


def test_too_many_stretches_are_joined_and_none_is_lost():
    untrusted = (np.arange(len(TIMES)) % 5 == 0) & (TIMES < 200) | (TIMES == 300)
    assert untrusted.sum() > MAX_STRETCHES
    with run(TIMES, trusted=~untrusted) as collected:
        stretches, pause_s = find_stretches(collected, None, HEALTH)
    assert [each[:2] for each in stretches] == [(0, 199.92), (300, 300.02)]
    assert pause_s == 0.25
