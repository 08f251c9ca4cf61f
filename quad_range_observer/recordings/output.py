"""Outputs that appear whole or not at all, and never replace an input."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.recordings.interruption import check, note_aftermath, uninterrupted
from quad_range_observer.recordings.scratch import lack_of_room, scratch_folder

_BAG_SUFFIXES = (".mcap", ".db3")


@contextmanager
def staged_outputs(
    folder: Path, names: Iterable[str], *, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """A hidden folder to write `names` into. They move to `folder` if the block succeeds.

    A name is a file or a bag folder. If the block fails or a signal stops it, `folder` is left as
    it was found. A signal during the moves waits until all are done.
    """
    names, inputs = list(names), [path for path in inputs if path.exists()]
    for name in names:
        _refuse_to_harm(folder / name, inputs)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    staging, aftermath = None, f"nothing was written to {folder}"
    try:
        with ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            staging = stack.enter_context(scratch_folder(folder))
            yield staging
            check()
            with uninterrupted():
                _move_all([name for name in names if (staging / name).exists()], staging, folder)
                aftermath = f"the outputs in {folder} are complete"
                stack.close()
    except Exception as error:
        if reason := lack_of_room(error):
            remedy = "free some space there, or write elsewhere"
        elif isinstance(error, OSError) and (not staging or staging.name in str(error.filename)):
            reason, remedy = str(error.strerror), "choose a folder that can be written"
        else:
            raise
        raise InputError(f"cannot write into {folder}: {reason}; {remedy}") from None
    finally:
        with uninterrupted():
            for path in created:
                with suppress(OSError):
                    path.rmdir()
            note_aftermath(aftermath)


@contextmanager
def staged_output(path: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """`staged_outputs` for one file or bag folder: gives the path to write instead."""
    with staged_outputs(path.parent, [path.name], inputs=inputs) as staging:
        yield staging / path.name


def _move_all(names: list[str], staging: Path, folder: Path) -> None:
    """All or none, so that the files in `folder` are never those of two runs."""
    for name in names:
        if (folder / name).exists() and (folder / name).is_dir() != (staging / name).is_dir():
            raise InputError(
                f"{folder / name} already exists and cannot be replaced; move it or write elsewhere"
            )
    with ExitStack() as undo:
        for name in names:
            new, target, aside = staging / name, folder / name, staging / f".replaced-{name}"
            try:
                if target.exists():
                    target.replace(aside)
                    undo.callback(aside.replace, target)
                new.replace(target)
                undo.callback(target.replace, new)
            except OSError as error:
                raise InputError(
                    f"cannot put {target} in place: {error.strerror}; close any program that has "
                    "it open, or write elsewhere"
                ) from None
        undo.pop_all()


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
