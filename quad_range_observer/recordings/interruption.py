"""Turns a signal to stop into an exception, so that a command cleans up as after any failure."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class Interrupted(KeyboardInterrupt):
    """No `except Exception` takes it. Its text says what became of the outputs."""

    def __init__(self, number: int) -> None:
        self.exit_code = 128 + number
        self._name = signal.Signals(number).name
        self.aftermath = ""

    def __str__(self) -> str:
        return "; ".join(filter(None, (f"stopped by {self._name}", self.aftermath)))


@dataclass
class _State:
    received: Interrupted | None = None
    holds: int = 0


_state = _State()


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP raise `Interrupted` in this block. `nohup` keeps its effect."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, _on_signal)
        for number in _SIGNALS
        if in_main_thread and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    report = sys.unraisablehook
    # Python prints and drops an exception in a finaliser. `check` raises it again.
    sys.unraisablehook = lambda lost: None if lost.exc_type is Interrupted else report(lost)
    try:
        yield
    except Exception:
        check()  # A library has made another error of it, or the terminal has gone.
        raise
    finally:
        sys.unraisablehook = report
        for number, handler in earlier.items():
            # A second signal must not spoil the exit. A node may have set its own handler.
            if signal.getsignal(number) is _on_signal:
                signal.signal(number, signal.SIG_IGN if _state.received else handler)
        _state.received = None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal takes effect only once this block is done."""
    _state.holds += 1
    try:
        yield
    finally:
        _state.holds -= 1
    check()


def check() -> None:
    """Raises if a signal has come, unless the clean-up after it is under way."""
    error = sys.exc_info()[1]
    if _state.received and not _state.holds and error is not _state.received:
        raise _state.received


def note_aftermath(aftermath: str) -> None:
    """What to tell the user about the outputs, if a signal has come."""
    if _state.received:
        _state.received.aftermath = aftermath


def _on_signal(number: int, _: object) -> None:
    _state.received = _state.received or Interrupted(number)
    check()
