"""The sqlite3 files of ROS 2 bags, also when cut short, which the reader of rosbags refuses."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from quad_range_observer.recordings.scratch import SQLITE_FULL, temporary_space
from quad_range_observer.recordings.storage import CDR, Message, Topic

MAGIC = b"SQLite format 3\0"


class SqliteStorage:
    """The file is never written to: a write-ahead log is applied to a copy in `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            for file in (path, log):
                shutil.copyfile(file, folder / file.name)
            self._uri = (folder / path.name).resolve().as_uri()
        self.damaged = _is_cut_short(path)
        definitions = {}
        with suppress(sqlite3.Error), closing(self._connect()) as database:  # Humble has none
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        rows = self._rows("SELECT id, name, type, serialization_format FROM topics")
        self._topics = {
            key: Topic(str(name), str(kind), definitions.get(kind, ""), encoding=str(form or CDR))
            for key, name, kind, form in rows
        }
        self.topics = list(self._topics.values())
        self.start_ns, self.end_ns = 2**63, 0
        for key, arrival_ns in self._rows("SELECT topic_id, timestamp FROM messages NOT INDEXED"):
            if key in self._topics and isinstance(arrival_ns, int):
                self._topics[key].count += 1
                self.start_ns = min(self.start_ns, arrival_ns)
                self.end_ns = max(self.end_ns, arrival_ns)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: one.name for key, one in self._topics.items() if one.name in topics}
        # The index of a damaged file may be lost; its rows stand in the order of recording.
        index, order = ("NOT INDEXED", "id") if self.damaged else ("", "timestamp, id")
        query = (
            f"SELECT timestamp, topic_id, data FROM messages {index} "
            f"WHERE topic_id IN ({','.join('?' * len(wanted))}) ORDER BY {order}"
        )
        for arrival_ns, key, payload in self._rows(query, list(wanted)):
            if isinstance(payload, bytes) and isinstance(arrival_ns, int):
                yield arrival_ns, wanted[key], payload

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._uri, uri=True)
        # Despite its name, this is what lets SQLite read a file shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def _rows(self, query: str, parameters: list[int] | None = None) -> Iterator[Any]:
        with temporary_space():
            try:
                with closing(self._connect()) as database:
                    yield from database.execute(query, parameters or [])
            except sqlite3.Error as error:
                if str(error) == SQLITE_FULL:  # It sorts on disk where the file has no index.
                    raise
                self.damaged = True


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(32)
    page_bytes, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:], "big")
    return path.stat().st_size < pages * (65_536 if page_bytes == 1 else page_bytes)
