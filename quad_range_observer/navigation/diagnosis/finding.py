"""What a comparison of hypotheses allows one to say, and what it makes doubtful."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...geometry.vectors import Array
from ..measurements.velocity import VELOCITY
from ..state import State
from .distortion import SHIFTS, Distortion
from .edits import odometry
from .explanation import Explanation
from .hypothesis import Culprit

# In chi-squared. A fault is certain at odds of 1800 to 1, and a rival is out at 20 to 1.
CLEARLY, RIVAL = 15.0, 6.0
_RIVAL_SHARE = 0.03  # Of the best one's gain, since what it leaves unexplained grows with that.
# A fault of the odometry is present if it would do harm within the second of these, at the rate
# that it had in the first.
_RECENT_S, _AHEAD_S = 3.0, 8.0
_MOST_LISTED, _STRETCH_S, _STANDS = 3, 2.0, 0.25


class Finding(NamedTuple):
    """`gain` is over the sound model, and `causes` are the rivals that would do harm.

    It `lasts` if each of these is a setting or the floor. It `misleads` if an estimate that rests
    on the `culprits` must not be trusted, and `moves` the vehicle if a rival puts that elsewhere.
    A fault is `named`, with its remedy, if it is certain, explains the data and has no rival.
    """

    text: str
    gain: float
    causes: frozenset[str]
    culprits: frozenset[Culprit | None]
    lasts: bool
    misleads: bool
    moves: bool
    named: bool


def judge(found: list[Explanation], guess: State | None) -> Finding | None:
    """The sound model comes first. None if no fault that does harm is among the best."""
    if not (rivals := rivals_among(found)):
        return None
    sound, best = found[0], rivals[0]
    gain = sound.score - best.score
    limit_m = sound.model.settings.health.max_position_error
    harmful = [each for each in rivals if each.fits and _does_harm(each, limit_m)]
    if not harmful:
        return None
    misleads = moves = False
    for each in harmful:
        apart_m, bound_m = _apart_m(each, guess)
        # Weak evidence, and a fault that has passed, count only if they move the vehicle.
        moves |= (elsewhere := apart_m > max(limit_m, bound_m))
        likely = gain > (RIVAL if apart_m + bound_m > limit_m else CLEARLY)
        if (likely and _does_harm(each, limit_m, now=True)) or elsewhere:
            misleads |= each.hypothesis.misleads
    if not misleads and gain <= CLEARLY:
        return None
    named = (
        len(rivals) == 1 and gain > CLEARLY and (best.explains_most or not best.hypothesis.setting)
    )
    return Finding(
        (best.hypothesis.advice(best.size) or _passing_fault(best))
        if named
        else _disagreement(rivals),
        gain,
        frozenset(each.hypothesis.cause for each in harmful),
        frozenset(each.hypothesis.culprit for each in harmful),
        all(
            each.hypothesis.setting or each.hypothesis.culprit is Culprit.FLOOR for each in harmful
        ),
        misleads,
        moves,
        named,
    )


def is_astray(found: list[Explanation], guess: State | None) -> bool:
    """Whether the sound model is out, and every rival puts the vehicle away from the guess."""
    rivals, limit_m = rivals_among(found), found[0].model.settings.health.max_position_error
    if not rivals or not rivals[0].explains:
        return False
    if guess is None:  # A wrong beacon may be why no track has been found.
        beacon = rivals[0].hypothesis.culprit is Culprit.BEACON
        return beacon and found[0].score > rivals[0].score + CLEARLY
    # A wrong beacon costs little to leave out, and the sound model absorbs most of its error.
    certain = RIVAL if rivals[0].hypothesis.culprit is Culprit.BEACON else CLEARLY
    for each in rivals:
        apart_m, bound_m = _apart_m(each, guess)
        acts = each.hypothesis.culprit is Culprit.BEACON or _does_harm(each, limit_m)
        if not (acts and each.hypothesis.misleads) or apart_m < max(limit_m / 2, bound_m):
            return False
    return found[0].score > rivals[0].score + certain


def rivals_among(found: list[Explanation]) -> list[Explanation]:
    """The faults near the best, if that beats the sound model: each cause once, best first."""
    sound, *faults = found
    by_cause = {each.hypothesis.cause: each for each in sorted(faults, key=lambda e: -e.score)}
    ranked = sorted(by_cause.values(), key=lambda each: each.score)
    if not ranked or (best := ranked[0]).score > sound.score:
        return []
    slack = _RIVAL_SHARE * (sound.score - best.score)
    # Whatever else may be wrong with a sensor includes the fault of a setting that beats it.
    own = best.hypothesis.culprit if best.hypothesis.setting else None
    near = (
        e for e in ranked if e.score - np.clip(e.cost - best.cost, 0.0, slack) < best.score + RIVAL
    )
    return [each for each in near if each.hypothesis.setting or each.hypothesis.culprit is not own]


def _apart_m(explanation: Explanation, guess: State | None) -> tuple[float, float]:
    position, bound_m = explanation.last_position()
    return (math.dist(position, guess.position) if guess else 0.0), bound_m


def _does_harm(explanation: Explanation, limit_m: float, now: bool = False) -> bool:
    """`now`, or at any time in the window. The estimate's own error takes half of limit^2."""
    hypothesis = explanation.hypothesis
    if hypothesis.setting:
        return bool(hypothesis.advice(explanation.size))
    if hypothesis.culprit in (Culprit.BEACON, Culprit.TAG, Culprit.IMU):
        return False  # The ranges show by themselves what these do.
    if any(each.mean for each in hypothesis.distortions):
        return True  # A sensor that says nothing may be off by any amount.
    errors_m = np.array([_errors_m(explanation, each) for each in hypothesis.distortions])
    present_m, past_m = np.linalg.norm(errors_m, axis=0)
    return bool(max(present_m, 0.0 if now else past_m) > limit_m / math.sqrt(2.0))


def _errors_m(explanation: Explanation, distortion: Distortion) -> tuple[float, float]:
    """The error of position that it causes now or soon, and the largest in the window."""
    model = explanation.model
    signal, rows = model.signal(distortion, explanation.x), model.rows_of(distortion.kind)
    time_s = (rows.at - rows.at[-1]) * model.window.dt
    if distortion.kind == VELOCITY:
        axes = (rows.source_of == k for k in range(len(rows.sources)))
        ways = [
            (time_s[own], cumulative_trapezoid(signal[own], time_s[own], initial=0)) for own in axes
        ]
    elif distortion.channel in SHIFTS[:2]:
        ways = [(time_s, signal)]
    else:
        return abs(signal[-1]), abs(signal).max()
    recent_m = math.hypot(*(way[-1] - np.interp(-_RECENT_S, t, way) for t, way in ways))
    return recent_m * _AHEAD_S / _RECENT_S, math.hypot(*(np.ptp(way) for _, way in ways))


def _disagreement(rivals: list[Explanation]) -> str:
    sensors = [each.hypothesis.culprit for each in rivals]
    names = list(
        dict.fromkeys(each.value for each in sensors if each and each is not Culprit.FLOOR)
    )
    subject = f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "the sensors"
    causes = ", or ".join(
        f"{each.hypothesis.cause} (see {each.hypothesis.setting})".removesuffix(" (see )")
        for each in rivals[:_MOST_LISTED]
    )
    return (
        f"{subject} disagree, and the data do not show why; perhaps {causes}; check the sensors "
        "before you change a setting"
    )


def _passing_fault(explanation: Explanation) -> str:
    culprit, size = explanation.hypothesis.culprit, explanation.size
    if culprit is Culprit.FLOOR:
        return (
            f"the ranges put the vehicle about {abs(size):.1f} m off the floor that two_d_mode and "
            "height state, as on a ramp or in a lift; correct height, or if the vehicle leaves its "
            "floor, use an IMU and turn two_d_mode off"
        )
    if culprit is Culprit.ALTITUDE:
        return (
            "the altitude disagrees with the other sensors: it is stuck, it is another sensor's, "
            "something is under the sensor, or altitude.offset is wrong"
        )
    measured_m_s, true_m_s = _speeds_where_they_differ(explanation)
    if measured_m_s < _STANDS * true_m_s:
        cause = "the vehicle moves while the odometry reads about zero, as when it is pushed"
    elif true_m_s < _STANDS * measured_m_s:
        cause = "the odometry moves while the vehicle stands, as when wheels spin against a wall"
    else:
        cause = "wheels slip, or the sensor has lost the ground"
    return f"the odometry disagrees with the other sensors: {cause}"


def _speeds_where_they_differ(explanation: Explanation) -> Array:
    """The odometry's and the vehicle's, each as a mean over the stretch where they differ most."""
    model = explanation.model
    x, y, _ = model.positions(explanation.x)
    ends_s = np.linspace(
        0, model.window.duration_s, round(model.window.duration_s / _STRETCH_S) + 2
    )
    time_s, velocity = odometry(model.window)
    ways = (
        np.interp(ends_s, time_s, abs(velocity).cumsum() * np.ptp(time_s) / len(time_s)),
        np.interp(ends_s, model.ranges.at * model.window.dt, x + 1j * y),
    )
    speeds = abs(np.diff(ways)) / ends_s[1]
    return np.asarray(speeds[:, abs(speeds[0] - speeds[1]).argmax()])
