"""Where each part of the error state lies in a filter."""

from collections.abc import Iterable

# Every error state begins with these. R = exp([theta]x) R_nominal, with theta in the map frame.
POSITION, VELOCITY, ATTITUDE, HEADING = slice(0, 3), slice(3, 6), slice(6, 9), 8
TRANSLATION, KINEMATICS = slice(0, 6), slice(0, 9)

# A sensor error's name, and the beacon or axis that it belongs to, or "" if all share it.
ErrorKey = tuple[str, str]


class Layout:
    """The error state: kinematics, the motion model's biases, then each sensor error in use."""

    def __init__(self, biases: Iterable[str], errors: Iterable[ErrorKey] = ()) -> None:
        starts = {name: KINEMATICS.stop + 3 * number for number, name in enumerate(biases)}
        self.biases = {name: slice(start, start + 3) for name, start in starts.items()}
        self.motion = slice(0, KINEMATICS.stop + 3 * len(starts))
        self.errors = slice(self.motion.stop, None)
        self.places = {key: place for place, key in enumerate(errors)}  # Within `errors`.
