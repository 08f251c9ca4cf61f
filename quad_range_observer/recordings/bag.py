"""A bag of either ROS as one stream of messages, however it was split, compressed or cut."""

from __future__ import annotations

import heapq
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.recordings import mcap_storage, ros1_storage, sqlite_storage
from quad_range_observer.recordings.message_types import Decoder, make_decoder
from quad_range_observer.recordings.scratch import scratch_folder, temporary_space
from quad_range_observer.recordings.splits import Splits, find_splits
from quad_range_observer.recordings.storage import (
    CDR,
    ENCODINGS,
    ROS1,
    ZSTD_MAGIC,
    Message,
    Storage,
    Topic,
    decompress,
    decompressed,
)
from quad_range_observer.sensors.outputs.listing import first_few

# By a file's first bytes. Each takes the file and a scratch folder.
_READERS: dict[bytes, Callable[[Path, Path], Storage]] = {
    mcap_storage.MAGIC: lambda file, _: mcap_storage.McapStorage(file),
    ros1_storage.MAGIC: lambda file, _: ros1_storage.Ros1Storage(file),
    sqlite_storage.MAGIC: sqlite_storage.SqliteStorage,
}
# A recorder's threads may put messages that arrive this close together on either side of a split.
_JITTER_NS = 100_000_000


class Bag:
    """Make one with `open_bag`. `topics` holds those that have readable messages, by name.

    Unless `is_ros1`, every payload is CDR. `decoder` serves in either case.
    """

    def __init__(
        self,
        path: Path,
        storages: dict[Path, Storage],
        on_notice: Callable[[str], None],
        message_paths: Sequence[Path],
        *,
        numbered: bool = False,
    ) -> None:
        self.path = path
        self.files = list(storages)
        self._on_notice, self._message_paths = on_notice, message_paths
        self._unreported = dict(storages)
        self._decoders: dict[str, Decoder] = {}
        filled = {file: one for file, one in storages.items() if _counts(one)}
        if not filled:
            damaged = any(one.damaged for one in storages.values())
            state = (
                "is truncated or damaged, and nothing in it is readable" if damaged else "is empty"
            )
            raise InputError(f"the bag {path} {state}; copy or record it again")
        self._segments = _segments(filled, on_notice) if numbered else [list(filled.values())]
        spans_ns = (
            max(s.end_ns for s in segment) - min(s.start_ns for s in segment)
            for segment in self._segments
        )
        self.duration_s = sum(spans_ns) / 1e9
        self.topics = _readable_topics(path, list(filled.values()), on_notice)
        self.is_ros1 = any(topic.encoding == ROS1 for topic in self.topics.values())
        self._report_damage()

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of arrival, still serialised. Other topics are never decoded."""
        wanted = {name for name in self.topics if name in topics}
        packable = {name for name in wanted if self.topics[name].encoding == CDR}
        for run in chain.from_iterable(map(_overlapping, self._segments)):
            streams = [storage.messages(wanted) for storage in run]
            for message in heapq.merge(*streams, key=lambda one: one[0]):
                if message[2].startswith(ZSTD_MAGIC) and message[1] in packable:
                    yield message[0], message[1], decompress(message[2], "zstd")
                else:
                    yield message
        self._report_damage()

    def decoder(self, topic: str) -> Decoder:
        if topic not in self._decoders:
            self._decoders[topic] = make_decoder(
                self.topics[topic], message_paths=self._message_paths
            )
        return self._decoders[topic]

    def _report_damage(self) -> None:
        for file in [file for file, storage in self._unreported.items() if storage.damaged]:
            del self._unreported[file]
            self._on_notice(f"{file} is truncated or damaged; what is readable of it is used")


@contextmanager
def open_bag(
    path: Path, *, on_notice: Callable[[str], None], message_paths: Sequence[Path] = ()
) -> Iterator[Bag]:
    """`path` is a bag folder, or one .mcap, .db3 or .bag file. Nothing in it is changed."""
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    for folder in message_paths:
        if not folder.is_dir():
            raise InputError(f"--msg-path {folder} is not a folder; give one with .msg files")
    path = path.parent if path.name == "metadata.yaml" else path
    files, numbered = find_splits(path, on_notice) if path.is_dir() else Splits([path], False)
    with ExitStack() as stack:
        with temporary_space():
            scratch = stack.enter_context(scratch_folder())
        storages = {}
        for file in files:
            try:
                with temporary_space():
                    storages[file] = _open_storage(file, scratch, alone=len(files) == 1)
            except InputError as error:
                raise InputError(f"cannot read {file}: {error}") from None
        yield Bag(path, storages, on_notice, message_paths, numbered=numbered)


def is_bag_file(file: Path) -> bool:
    """By its first bytes, as `open_bag` tells the formats apart."""
    with file.open("rb") as source:
        return file.name == "metadata.yaml" or source.read(16).startswith((ZSTD_MAGIC, *_READERS))


def _counts(storage: Storage) -> dict[str, int]:
    return {topic.name: topic.count for topic in storage.topics if topic.count}


def _segments(splits: dict[Path, Storage], on_notice: Callable[[str], None]) -> list[list[Storage]]:
    """Numbered files, parted where the recorder's clock stepped back between two of them.

    Files that overlap in time and differ in their main topic were recorded side by side.
    """
    segments = [[next(iter(splits.values()))]]
    for (_, earlier), (file, later) in pairwise(splits.items()):
        step_ns, counts = earlier.end_ns - later.start_ns, _counts(later)
        if step_ns > _JITTER_NS and max(counts, key=counts.__getitem__) in _counts(earlier):
            on_notice(
                f"the recorder's clock steps back by {step_ns / 1e9:.1f} s where {file} begins; "
                "the splits are read in the order of their numbers"
            )
            segments.append([])
        segments[-1].append(later)
    return segments


def _overlapping(storages: list[Storage]) -> list[list[Storage]]:
    """Splits follow each other, so only files that overlap in time need be open together."""
    runs: list[list[Storage]] = []
    for storage in sorted(storages, key=lambda one: one.start_ns):
        if runs and storage.start_ns < max(one.end_ns for one in runs[-1]):
            runs[-1].append(storage)
        else:
            runs.append([storage])
    return runs


def _readable_topics(
    path: Path, storages: list[Storage], on_notice: Callable[[str], None]
) -> dict[str, Topic]:
    """A topic in JSON or Protobuf may bear the name of a ROS type, so it is not offered at all."""
    topics: dict[str, Topic] = {}
    foreign: dict[str, None] = {}
    for topic in sorted(chain(*(one.topics for one in storages)), key=lambda one: one.name):
        if topic.count and topic.encoding in ENCODINGS:
            topics.setdefault(topic.name, replace(topic, count=0)).count += topic.count
        elif topic.count:
            foreign[f"{topic.name} ({topic.encoding or 'no encoding'})"] = None
    if foreign:
        names = first_few(foreign)
        if not topics:
            raise InputError(f"{path} holds no ROS messages, only {names}; record in cdr or ros1")
        on_notice(f"{path}: only the encodings cdr and ros1 are read, which leaves out {names}")
    return topics


def _open_storage(file: Path, scratch: Path, *, alone: bool) -> Storage:
    if not file.is_file():
        raise InputError("it is not a plain file; give the bag itself")
    with file.open("rb") as source:
        start = source.read(16)
        if start.startswith(ZSTD_MAGIC):
            source.seek(0)
            plain = Path(tempfile.mkdtemp(dir=scratch), file.stem)
            with plain.open("wb") as target:
                target.writelines(decompressed(iter(partial(source.read, 1 << 16), b""), "zstd"))
            return _open_storage(plain, scratch, alone=False)
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            return reader(file, scratch)
    # A split that was cut before its first bytes is an empty, damaged file of any format.
    if not alone or len(start.rstrip(b"\0")) < 8:
        return mcap_storage.McapStorage(file)
    raise InputError(
        "it is not a bag; give a .mcap, .db3 or .bag file, a bag folder, or a folder of CSV files"
    )
