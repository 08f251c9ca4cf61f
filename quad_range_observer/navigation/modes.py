"""The estimator's modes, and the one table of transitions between them."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import NamedTuple

from .health.trust import Reason


class Mode(Enum):
    """Only a confirmed track can be trusted: one that a fit has shown to be the only solution."""

    ACQUIRING = "there is no track, and the augmented filter is published"
    TRACKING = "the track is confirmed"
    VERIFYING = "the track needs a fit to confirm it"


class Condition(Enum):
    IMU_GAP = "the IMU's samples have a gap"
    POSE_HINT = "the user gives a pose"
    OUTDONE = "the augmented filter explains the ranges that refute the track"
    QUATERNION_REFUSED = "the track has long refused the IMU's quaternion"
    REFUTED = "the ranges show that the track is lost"
    UNCERTAIN = "the track's error bound is far beyond the limit"
    OUT_OF_BOUNDS = "the track is outside `bounds.*`"
    NEAR_MIRROR = "the track may have crossed to its mirror image"
    FIT_CONFIRMS = "a fit finds one solution"


class Transition(NamedTuple):
    """`targets` leads from each mode in which it applies. `reason` is None where trust is allowed.

    One that is `urgent` abandons the fit under way, and ends the pause between fits.
    """

    condition: Condition
    targets: Mapping[Mode, Mode]
    reason: Reason | None
    urgent: bool = False


ACQUIRING, TRACKING, VERIFYING = Mode
_DROP = dict.fromkeys(Mode, ACQUIRING)
_UNCONFIRM = dict.fromkeys((TRACKING, VERIFYING), VERIFYING)

# The first row that applies is taken.
TRANSITIONS = (
    Transition(Condition.IMU_GAP, _DROP, Reason.SEARCHING, urgent=True),
    Transition(Condition.POSE_HINT, _DROP, Reason.SEARCHING, urgent=True),
    Transition(Condition.OUTDONE, _DROP, Reason.CONTRADICTED),
    Transition(Condition.QUATERNION_REFUSED, _DROP, Reason.MISALIGNED, urgent=True),
    Transition(Condition.REFUTED, _UNCONFIRM, Reason.CONTRADICTED, urgent=True),
    Transition(Condition.UNCERTAIN, _UNCONFIRM, Reason.UNCERTAIN),
    Transition(Condition.OUT_OF_BOUNDS, _UNCONFIRM, Reason.OUT_OF_BOUNDS, urgent=True),
    Transition(Condition.NEAR_MIRROR, _UNCONFIRM, Reason.MIRROR, urgent=True),
    Transition(Condition.FIT_CONFIRMS, dict.fromkeys(Mode, TRACKING), None),
)


def transition(mode: Mode, conditions: Collection[Condition]) -> Transition | None:
    """The row to take from a mode while these conditions hold, if any."""
    return next((t for t in TRANSITIONS if t.condition in conditions and mode in t.targets), None)
