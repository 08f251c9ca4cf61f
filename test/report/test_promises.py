"""The horizontal position, the whole position and the heading are each judged by themselves."""

import re
from dataclasses import replace

import numpy as np
import pytest
from report_cases import HEALTH, line, page_of, run_of_parts, status, truth, truth_facing_x

from quad_range_observer.report.alignment import fit_to_promises
from quad_range_observer.report.scoring import summarise
from quad_range_observer.report.stretches import find_stretches
from quad_range_observer.report.verdict import judge

TIMES = np.arange(1000) / 10
TRUE = truth_facing_x(TIMES)
MIRRORED_M = (0.3, 0.4, 6.0)
FLAT, TURNED = replace(HEALTH, require_height=False), replace(HEALTH, require_heading=True)


def verdict_of(health=HEALTH, advice="", **parts):
    with run_of_parts(TIMES, health=health, **parts) as collected:
        collected.height_advice = advice
        verdict = judge(summarise(collected, TRUE, health), status())
    return verdict.level, verdict.headline, " ".join(verdict.details)


def test_each_promise_is_scored_by_its_own_error():
    error_m = np.outer(TIMES < 60, MIRRORED_M)
    yaw_rad = np.select([TIMES < 20, TIMES < 90], [3.0, 0.1], -0.4)
    with run_of_parts(TIMES, TIMES >= 50, TIMES >= 20, error_m, yaw_rad) as collected:
        summary = summarise(collected, TRUE, HEALTH)
        cells = re.sub("(<[^>]*>|\n)+", "|", page_of(collected, TRUE))
    plan, whole, heading = summary.plan.accuracy, summary.whole.accuracy, summary.heading_accuracy
    assert (summary.plan.share, summary.whole.share, summary.heading_share) == (1, 0.5, 0.8)
    assert (plan.trusted_rmse_m, plan.broken_share) == (pytest.approx(0.5 * 0.6**0.5), 0)
    assert whole.max_trusted_error_m == pytest.approx(np.linalg.norm(MIRRORED_M))
    assert whole.broken_share_of_trusted == pytest.approx(0.2)
    assert summary.trusted.accuracy == whole
    assert heading.rmse_rad == pytest.approx(np.sqrt((7 * 0.1**2 + 0.4**2) / 8))
    assert heading.broken_share_of_trusted == 1 / 8
    assert "|Horizontal position|yes|1 m|100%|\N{EN DASH}|0.387 m|0%|" in cells
    assert "|Position with the height|yes|1 m|50%|\N{EN DASH}|2.69 m|20%|" in cells


def test_an_unknown_height_leaves_the_horizontal_position_and_names_the_setting():
    level, headline, details = verdict_of(advice="set bounds.z", xyz=False, error_m=MIRRORED_M)
    assert level == "partial"
    assert headline == "Believe the horizontal position from 0.0 s on. The height is never known."
    assert "100% of the run that lacks only the height: set bounds.z" in details
    assert "health.require_height" in details
    assert "The truth agrees: trusted horizontal positions are 0.500 m off" in details


def test_a_height_that_is_not_required_is_not_held_against_the_run():
    level, headline, details = verdict_of(FLAT, "set bounds.z", xyz=False, error_m=MIRRORED_M)
    assert level == "good"
    assert headline == "You can believe this run's horizontal position from 0.0 s on."
    assert "In case you want it too: set bounds.z" in details


def test_a_height_that_comes_a_moment_later_needs_no_advice():
    level, _, details = verdict_of(advice="set bounds.z", xyz=TIMES >= 3)
    assert level == "good"
    assert "bounds.z" not in details


@pytest.mark.parametrize("health", [HEALTH, FLAT])
def test_a_wrong_horizontal_position_is_red_whatever_the_height(health):
    assert verdict_of(health, xyz=False, error_m=(0.0, 1.5, 0.0))[0] == "bad"


def test_a_wrong_heading_is_told_and_is_red_only_if_it_is_required():
    level, _, details = verdict_of(xyz=True, yaw_rad=np.pi / 2)
    assert level == "good"
    assert "constant turn of 90.0 degrees" in details
    level, headline, _ = verdict_of(TURNED, xyz=True, yaw_rad=np.pi / 2)
    assert level == "bad"
    assert "trusted headings disagree" in headline


def test_a_missing_heading_is_named_if_it_is_required():
    level, headline, _ = verdict_of(TURNED, xyz=True, heading=False)
    assert level == "partial"
    assert headline == "Believe the position from 0.0 s on. The heading is never known."


def test_the_stretches_say_which_part_is_missing_or_wrong():
    error_m = np.outer(TIMES < 10, (0, 2, 0)) + np.outer(TIMES < 30, (0, 0, 6))
    with run_of_parts(TIMES, TIMES >= 30, TIMES >= 50, error_m, health=TURNED) as collected:
        stretches, _ = find_stretches(collected, truth(TIMES), TURNED)
    assert stretches == [
        (0, 10, "wrong", "trusted horizontally, but more than 1 m from the truth"),
        (10, 30, "plan", "only the horizontal position is known"),
        (30, 50, "unaligned", "the position is known, but not the heading"),
    ]


def test_a_mirrored_height_does_not_tilt_an_aligned_truth():
    true = line(np.cos(TIMES)) + np.outer(np.sin(TIMES), (0, 2, 0.5))
    everywhere = np.ones(len(TIMES), dtype=bool)
    found = fit_to_promises(
        true, true * (1, 1, -1) + (5, 0, 6), everywhere, ~everywhere, level=False
    )
    assert found.turn_deg == pytest.approx(0, abs=1e-6)
    assert found.shift_m[:2] == pytest.approx((5, 0), abs=1e-6)
