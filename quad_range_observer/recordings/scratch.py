"""Folders that a command works in and then removes, and the message for a disk that is full."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.recordings.interruption import uninterrupted

SQLITE_FULL = "database or disk is full"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A hidden folder in `parent`, or in the temporary folder. No signal leaves it behind."""
    folder = None
    try:
        with uninterrupted():
            folder = Path(tempfile.mkdtemp(prefix=_prefix(os.getpid()), dir=parent))
        yield folder
    finally:
        with uninterrupted():
            if folder:
                shutil.rmtree(folder, ignore_errors=True)


def remove_leftovers(pid: int, parent: Path) -> None:
    """The scratch folders of a process that was killed, and `parent` if it held nothing else."""
    with suppress(OSError):
        for place in (parent, Path(tempfile.gettempdir())):
            for folder in place.glob(f"{_prefix(pid)}*"):
                shutil.rmtree(folder, ignore_errors=True)
        parent.rmdir()


@contextmanager
def temporary_space() -> Iterator[None]:
    """For a block that writes to the temporary folder."""
    try:
        yield
    except Exception as error:
        if reason := lack_of_room(error):
            raise InputError(
                f"cannot write into the temporary folder {tempfile.gettempdir()}: {reason}; "
                "free some space there, or set TMPDIR to another folder"
            ) from None
        raise


def lack_of_room(error: BaseException | None) -> str:
    """Why a write failed, or nothing. A writer that closes after it often fails in another way."""
    while error is not None and not isinstance(error, InputError):
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return os.strerror(error.errno or 0)
        if str(error).endswith((SQLITE_FULL, "disk I/O error")):  # All that SQLite tells.
            return str(error)
        error = error.__context__
    return ""


def _prefix(pid: int) -> str:
    return f".partial-{pid}-"
