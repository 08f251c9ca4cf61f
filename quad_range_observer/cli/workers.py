"""Runs jobs in parallel, each in a process of its own that never outlives the command.

In a shared pool, one process that is killed for its memory would end all the others.
"""

from __future__ import annotations

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

from quad_range_observer.cli.console import describe
from quad_range_observer.cli.requirements import missing_library
from quad_range_observer.errors import InputError
from quad_range_observer.recordings.interruption import Interrupted, interruptible, uninterrupted
from quad_range_observer.recordings.scratch import remove_leftovers

Result = TypeVar("Result")


def run_jobs(
    jobs: Mapping[Path, Callable[[], Result]],
    at_once: int,
    on_done: Callable[[Path, Result | str], None],
) -> None:
    """Each job goes by the folder that it writes. One that fails gives a text that says why."""
    waiting = list(jobs)
    running: dict[Any, _Worker] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                folder = waiting.pop(0)
                with uninterrupted():
                    worker = _Worker(folder, jobs[folder])
                    running[worker.results] = worker
            for results in wait(list(running)):
                with uninterrupted():
                    worker = running.pop(results)
                    on_done(worker.folder, worker.finish())
    finally:
        with uninterrupted():
            for worker in running.values():
                worker.stop()
            for folder, result in [(each.folder, each.finish()) for each in running.values()]:
                on_done(folder, result)


class _Worker:
    def __init__(self, folder: Path, job: Callable[[], object]) -> None:
        self.folder = folder
        context = multiprocessing.get_context("spawn")
        self.results, sending = context.Pipe(duplex=False)
        watched, self._lifeline = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(job, sending, watched))
        with sending, watched, _ctrl_c_blocked():
            self._process.start()

    def stop(self) -> None:
        """Unlike `terminate`, this lets the process clean up on Windows too."""
        self._lifeline.close()

    def finish(self) -> Any:
        result = None
        with self.results, suppress(EOFError, OSError):
            result = self.results.recv()
        self._process.join()
        self.stop()
        if result is not None:
            return result
        remove_leftovers(self._process.pid or 0, self.folder)
        return (
            f"its process ended with code {self._process.exitcode}, perhaps for lack of memory; "
            "replay it alone, or with fewer --jobs"
        )


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A process inherits this, and so prints no traceback for a Ctrl-C while Python starts."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its first start would lift the block.
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _work(job: Callable[[], object], results: Connection, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command passes it on, by the lifeline.
    try:
        with interruptible():
            threading.Thread(target=_stop_when_closed, args=(lifeline,), daemon=True).start()
            result = job()
    except (InputError, OSError, MemoryError, Interrupted) as error:
        result = describe(error)
    except Exception as error:
        missing = missing_library(error) if isinstance(error, ImportError) else None
        result = str(missing or f"{error!r}; replay it alone for the details")
    with suppress(OSError):
        results.send(result)


def _stop_when_closed(lifeline: Connection) -> None:
    """It also closes if the command is killed."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    signal.raise_signal(signal.SIGTERM)
