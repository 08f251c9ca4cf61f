"""Outputs that appear whole or not at all, and never replace an input."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from quad_range_observer.errors import InputError

_BAG_SUFFIXES = (".mcap", ".db3")


@contextmanager
def staged_outputs(
    folder: Path, names: Iterable[str], *, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """A hidden folder to write `names` into. They move to `folder` if the block succeeds.

    A name is a file or a bag folder. If the block fails, `folder` is left as it was found.
    """
    names, inputs = list(names), [path for path in inputs if path.exists()]
    for name in names:
        _refuse_to_harm(folder / name, inputs)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        raise InputError(
            f"cannot write into {folder}: {error.strerror}; choose a folder that can be written"
        ) from None
    try:
        yield staging
        written = [name for name in names if (staging / name).exists()]
        for name in written:
            if (folder / name).exists() and (folder / name).is_dir() != (staging / name).is_dir():
                raise InputError(f"{folder / name} is in the way; move it or write elsewhere")
        for name in written:
            if (folder / name).is_dir():
                (folder / name).replace(staging / f".replaced-{name}")
            (staging / name).replace(folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            for path in created:
                path.rmdir()


@contextmanager
def staged_output(path: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """`staged_outputs` for one file or bag folder: gives the path to write instead."""
    with staged_outputs(path.parent, [path.name], inputs=inputs) as staging:
        yield staging / path.name


def _refuse_to_harm(target: Path, inputs: list[Path]) -> None:
    if not target.exists():
        return
    for path in inputs:
        if target.samefile(path) or target.resolve() in path.resolve().parents:
            raise InputError(f"writing {target} would replace the input {path}; write elsewhere")
    if target.is_dir() and not all(
        file.name == "metadata.yaml" or file.suffix in _BAG_SUFFIXES for file in target.iterdir()
    ):
        raise InputError(f"{target} is a folder with other files in it; write elsewhere")
