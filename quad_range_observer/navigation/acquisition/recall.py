"""The pose in which the last run ended, as a claim that the first fits must bear out."""

from dataclasses import dataclass


@dataclass(slots=True)
class Recall:
    """It is `headed` if it has given the heading, and `pending` until a track is confirmed."""

    headed: bool
    pending: bool = True
    refuted: bool = False
