"""Where each part of the error state lies in a filter."""

from collections.abc import Iterable

# Every error state begins with these. R = exp([theta]x) R_nominal, with theta in the map frame.
POSITION, VELOCITY, ATTITUDE, HEADING = slice(0, 3), slice(3, 6), slice(6, 9), 8
TRANSLATION, KINEMATICS = slice(0, 6), slice(0, 9)

MAX_SOURCES = 16  # Of one kind, in a filter. Its cost grows with the cube of its size.

# A sensor error's name, and the beacon or axis that it belongs to, or "" if all share it.
ErrorKey = tuple[str, str]


class Layout:
    """The error state: kinematics, the motion model's biases, then each sensor error in use."""

    def __init__(self, biases: Iterable[str], errors: Iterable[ErrorKey] = ()) -> None:
        starts = {name: KINEMATICS.stop + 3 * number for number, name in enumerate(biases)}
        self.biases = {name: slice(start, start + 3) for name, start in starts.items()}
        self.motion = slice(0, KINEMATICS.stop + 3 * len(starts))
        self.errors = slice(self.motion.stop, None)
        # Each sensor error's place within `errors`, the longest unused first.
        self.places = {key: place for place, key in enumerate(errors)}

    def claim(self, key: ErrorKey) -> int:
        """A sensor error's place. A new one goes last, or replaces its longest unused sibling."""
        if key not in self.places:
            siblings = [other for other in self.places if other[0] == key[0]]
            full = len(siblings) >= MAX_SOURCES
            self.places[key] = self.places.pop(siblings[0]) if full else len(self.places)
        place = self.places[key] = self.places.pop(key)
        return place
