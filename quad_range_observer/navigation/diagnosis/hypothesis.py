"""A fault as a hypothesis: its prior, its change to the window's model, and its words."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from .distortion import Distortion
from .edits import Edit

# A hypothesis's rarity is -2 ln of its prior odds, and so is counted in chi-squared.
COMMON, RARE = 4.5, 9.0  # One set-up in ten has such a fault, and one in a hundred.


class Culprit(Enum):
    IMU = "the IMU"
    RANGES = "the ranges"
    ODOMETRY = "the odometry"
    ALTITUDE = "the altitude"
    FLOOR = "the floor"
    BEACON = "a beacon"
    TAG = "a tag"


class Hypothesis(NamedTuple):
    """`cause` says what is wrong, and hypotheses that share it are starts for one fault.

    A fault with a `setting` lasts until that is changed. Its size is the `start` that the edit has
    taken out, plus the peak of the first distortion's signal. `advice` words the remedy for a
    size, and is empty if that is harmless. A fault with no setting stands for whatever else may be
    wrong with its culprit.
    """

    cause: str
    culprit: Culprit | None
    rarity: float
    distortions: tuple[Distortion, ...] = ()
    edit: Edit | None = None
    setting: str = ""
    advice: Callable[[float], str] = lambda _: ""
    misleads: bool = True  # Otherwise the published covariance covers it.
    start: float = 0.0
    subtle: bool = False  # It may leave too little trace for the screening, so is always fitted.

    @property
    def signature(self) -> set[Culprit | None]:
        """The sensors that seem wrong under this fault. The ranges' puts them all at odds."""
        if self.culprit in (Culprit.RANGES, Culprit.TAG):
            return {self.culprit, Culprit.RANGES, Culprit.IMU, Culprit.ODOMETRY}
        if self.culprit in (Culprit.ODOMETRY, Culprit.ALTITUDE):
            return {Culprit.ODOMETRY, Culprit.ALTITUDE}
        return {self.culprit}


SOUND = Hypothesis("nothing is wrong", None, 0.0)


def listed(values: tuple[float, ...]) -> str:
    """As in a parameter file."""
    return f"[{', '.join(f'{value + 0.0:.5g}' for value in values)}]"
