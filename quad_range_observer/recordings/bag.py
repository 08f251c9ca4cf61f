"""A bag of either ROS as one stream of messages, however it was split, compressed or cut."""

from __future__ import annotations

import heapq
import re
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import yaml

from quad_range_observer.errors import InputError
from quad_range_observer.recordings import mcap_storage, ros1_storage, sqlite_storage
from quad_range_observer.recordings.message_types import Decoder, make_decoder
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

_FILE_NAME = re.compile(r".*?(_\d+)?\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)
_MOST_NAMES = 8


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
    ) -> None:
        self.path = path
        self.files = list(storages)
        self._on_notice, self._message_paths = on_notice, message_paths
        self._unreported = dict(storages)
        self._decoders: dict[str, Decoder] = {}
        filled = [one for one in storages.values() if any(topic.count for topic in one.topics)]
        if not filled:
            damaged = any(one.damaged for one in storages.values())
            state = (
                "is truncated or damaged, and nothing in it is readable" if damaged else "is empty"
            )
            raise InputError(f"the bag {path} {state}; copy or record it again")
        self._storages = sorted(filled, key=lambda one: one.start_ns)
        self.duration_s = (max(one.end_ns for one in filled) - self._storages[0].start_ns) / 1e9
        self.topics = _readable_topics(path, filled, on_notice)
        self.is_ros1 = any(topic.encoding == ROS1 for topic in self.topics.values())
        self._report_damage()

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of arrival, still serialised. Other topics are never decoded."""
        # Splits follow each other, so only files that overlap in time are open together.
        runs: list[list[Storage]] = []
        for storage in self._storages:
            if runs and storage.start_ns < max(one.end_ns for one in runs[-1]):
                runs[-1].append(storage)
            else:
                runs.append([storage])
        wanted = {name for name in self.topics if name in topics}
        packable = {name for name in wanted if self.topics[name].encoding == CDR}
        for run in runs:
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
    files = _storage_files(path, on_notice) if path.is_dir() else [path]
    with tempfile.TemporaryDirectory() as scratch:
        storages = {}
        for file in files:
            try:
                storages[file] = _open_storage(file, Path(scratch), alone=len(files) == 1)
            except InputError as error:
                raise InputError(f"cannot read {file}: {error}") from None
        yield Bag(path, storages, on_notice, message_paths)


def is_bag_file(file: Path) -> bool:
    """By its first bytes, as `open_bag` tells the formats apart."""
    with file.open("rb") as source:
        start = source.read(16)
    magics = (ZSTD_MAGIC, ros1_storage.MAGIC, sqlite_storage.MAGIC, mcap_storage.MAGIC)
    return file.name == "metadata.yaml" or start.startswith(magics)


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
        names = ", ".join(list(foreign)[:_MOST_NAMES]) + ", ..." * (len(foreign) > _MOST_NAMES)
        if not topics:
            raise InputError(f"{path} holds no ROS messages, only {names}; record in cdr or ros1")
        on_notice(f"{path}: only the encodings cdr and ros1 are read, which leaves out {names}")
    return topics


def _storage_files(folder: Path, on_notice: Callable[[str], None]) -> list[Path]:
    """The files themselves say all that is needed, so metadata.yaml may be missing or stale."""
    names = {file.name for file in folder.iterdir() if file.is_file()}
    matches = [
        match
        for name in sorted(names)
        if (match := _FILE_NAME.fullmatch(name)) and not name.startswith("._")
        if not (name.endswith(".zstd") and name.removesuffix(".zstd") in names)
    ]
    listed = _listed_files(folder / "metadata.yaml")
    matches = [match for match in matches if match[0] in listed or match[1]] or matches
    if not matches:
        raise InputError(
            f"{folder} holds no .mcap, .db3 or .bag file, and no imu.csv; "
            "give a bag, or a folder with ranges.csv and imu.csv or odometry.csv"
        )
    splits = [match[1] for match in matches]
    if len(matches) > 1 and not listed and (None in splits or len(set(splits)) < len(splits)):
        raise InputError(f"{folder} holds several bags, such as {matches[0][0]}; name each one")
    if missing := [name for name in listed if not {name, name.removesuffix(".zstd")} & names]:
        on_notice(f"{folder} lacks {', '.join(missing)}, so the recording is truncated or has gaps")
    return [folder / match[0] for match in matches]


def _listed_files(metadata: Path) -> list[str]:
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name for name in information["relative_file_paths"]]
    return []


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
    if start.startswith(ros1_storage.MAGIC):
        return ros1_storage.Ros1Storage(file)
    if start.startswith(sqlite_storage.MAGIC):
        return sqlite_storage.SqliteStorage(file, scratch)
    # A split that was cut before its first bytes is an empty, damaged file of any format.
    if start.startswith(mcap_storage.MAGIC) or not alone or len(start.rstrip(b"\0")) < 8:
        return mcap_storage.McapStorage(file)
    raise InputError(
        "it is not a bag; give a .mcap, .db3 or .bag file, a bag folder, or a folder of CSV files"
    )
