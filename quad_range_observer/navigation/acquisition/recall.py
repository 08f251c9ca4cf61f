"""The pose in which the last run ended, as a claim that the first fits must bear out."""


class Recall:
    """It is `headed` if it has given the heading, and `pending` until a track is confirmed."""

    def __init__(self, headed: bool) -> None:
        self.headed, self.pending, self.refuted = headed, True, False

    def confirm(self) -> None:
        self.pending = False

    def refute(self) -> None:
        self.refuted = True
