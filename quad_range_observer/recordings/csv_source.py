"""Plays a CSV folder into a Pipeline, in the order in which a live node would have had it."""

from __future__ import annotations

import heapq
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.samples import ImuSample, RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.pipeline import Pipeline
from quad_range_observer.sensors.tables import Table

MAX_TIME_S = 9e9
IMU_RATE_LIMITS_HZ = (2.0, 20_000.0)
_INPUT_NAMES = ("imu.csv", "ranges.csv", "beacons.csv", "params.yaml", "truth.csv")
_ROWS_TO_CHECK = 100
_LOOK_AHEAD = 8
_LEAP_S = 1.0
_RANGE, _IMU = 0, 1  # at equal times the range goes first, so that the tick can use it

Row = list[Any]


def is_csv_folder(path: Path) -> bool:
    return (path / "imu.csv").exists() or (path / "ranges.csv").exists()


class CsvSource:
    sends_beacon_positions = False

    def __init__(self, folder: Path, settings: Settings, on_notice: Callable[[str], None]) -> None:
        self.settings = settings
        self._on_notice = on_notice
        self._imu = Table(
            folder / "imu.csv",
            ("t", "ax", "ay", "az", "gx", "gy", "gz"),
            optional=("qx", "qy", "qz", "qw"),
        )
        self._ranges = Table(folder / "ranges.csv", ("t", "beacon", "range"), text=("beacon",))
        self.files = [file for file in folder.iterdir() if file.name in _INPUT_NAMES]
        self.names = {"IMU": "imu.csv", "Ranges": "ranges.csv"}
        _check_imu_rate(self._imu.path, first_times(self._imu))
        first_times(self._ranges)

    def length(self) -> int:
        """About how many steps `play` takes."""
        lines = 0
        for table in (self._imu, self._ranges):
            with table.path.open("rb") as file:
                lines += sum(part.count(b"\n") for part in iter(partial(file.read, 1 << 20), b""))
        return lines - 2

    def play(self, pipeline: Pipeline) -> Iterator[Sequence[Estimate]]:
        """One step a row, giving the estimates that it completes."""
        spans = {_IMU: [math.inf, -math.inf], _RANGE: [math.inf, -math.inf]}
        for _, arrival_s, kind, row in heapq.merge(
            self._stream(_RANGE, self._ranges, self._imu, pipeline.drop_range),
            self._stream(_IMU, self._imu, self._ranges, pipeline.drop_imu),
        ):
            stamp_ns, arrival_ns, span = round(row[0] * 1e9), round(arrival_s * 1e9), spans[kind]
            if arrival_s > span[1]:
                span[1] = arrival_s
            if arrival_s < span[0]:
                span[0] = arrival_s
            if kind == _RANGE:
                pipeline.add_range(RangeSample(stamp_ns, row[1], row[2]), arrival_ns)
                yield ()
            else:
                force, rate = (row[1], row[2], row[3]), (row[4], row[5], row[6])
                blank = all(map(math.isnan, row[7:]))
                orientation = None if blank else (row[7], row[8], row[9], row[10])
                yield pipeline.add_imu(ImuSample(stamp_ns, force, rate, orientation), arrival_ns)
        self._check_overlap(spans[_IMU], spans[_RANGE])

    def _stream(
        self, kind: int, table: Table, other: Table, drop: Callable[[str], None]
    ) -> Iterator[tuple[int, float, int, Row]]:
        """Rows under a key to merge by. A lap counts only if the other file has it too."""
        named: list[str] = []

        def skip(message: str) -> None:
            drop("unreadable")
            if not named:
                named.append(message)
                self._on_notice(f"{message}. Such rows are dropped and counted")

        @cache
        def other_laps() -> int:
            return max(lap for lap, _, _ in _arrivals(timed_rows(other, lambda _: None)))

        # A negative latency is a clock that is behind: such rows belong later in the order.
        sensor = self.settings.imu if kind == _IMU else self.settings.range
        latency_s = min(sensor.latency, 0.0) if sensor.time_source == "header" else 0.0
        for lap, arrival_s, row in _arrivals(timed_rows(table, skip)):
            if lap > 0 and lap > other_laps():
                lap = other_laps()
                if not named:
                    named.append("time")
                    self._on_notice(f"time runs backward in {table.path} alone; sort it by t")
            yield lap, arrival_s - latency_s, kind, row

    def _check_overlap(self, imu_s: list[float], ranges_s: list[float]) -> None:
        if imu_s[0] > ranges_s[1] or ranges_s[0] > imu_s[1]:
            raise InputError(
                f"the stamps of {self._imu.path} run from {imu_s[0]:.3f} to {imu_s[1]:.3f} s and "
                f"those of ranges.csv from {ranges_s[0]:.3f} to {ranges_s[1]:.3f} s; put both on "
                "one clock (a CSV file has no arrival times for range.time_source to use)"
            )


def timed_rows(table: Table, skip: Callable[[str], None]) -> Iterator[Row]:
    """The rows whose first value is a time."""
    for row in table.rows(skip):
        if abs(row[0]) < MAX_TIME_S:
            yield row
        else:
            skip(f"{table.path} has a row with t = {row[0]:g}; give t in seconds")


def first_times(table: Table) -> list[float]:
    """Refuses a file whose first rows are mostly bad: that is a fault of its form."""
    problems: list[str] = []

    def note(message: str) -> None:
        problems.append(message)
        if len(problems) > _ROWS_TO_CHECK:
            raise InputError(problems[0])

    times = [row[0] for row in islice(timed_rows(table, note), _ROWS_TO_CHECK)]
    if len(problems) > len(times):
        raise InputError(problems[0])
    if not times:
        raise InputError(f"{table.path} has no rows under its header; give a recording")
    return times


def _check_imu_rate(path: Path, times_s: list[float]) -> None:
    steps_s = [later - earlier for earlier, later in pairwise(times_s) if later != earlier]
    if len(steps_s) < 2:
        return
    step_s, (least_hz, most_hz) = statistics.median_high(steps_s), IMU_RATE_LIMITS_HZ
    if step_s < 0:
        raise InputError(f"time runs backward in {path}; sort it by t, oldest first")
    if not least_hz <= 1.0 / step_s <= most_hz:
        raise InputError(
            f"the rows of {path} are {step_s:g} s apart; give t in seconds, and an IMU of "
            f"{least_hz:g} to {most_hz:g} Hz"
        )


def _arrivals(rows: Iterable[Row]) -> Iterator[tuple[int, float, Row]]:
    """Each row with its lap and the time at which it arrived.

    A file's order is the order of arrival. A late or stray row thus arrived with the one
    before it, and holds up nothing. Where time stays behind after a leap, a new lap begins.
    """
    rows = iter(rows)
    ahead = deque(islice(rows, _LOOK_AHEAD))
    lap, now_s = 0, -math.inf
    while ahead:
        row = ahead.popleft()
        ahead.extend(islice(rows, 1))
        time_s = row[0]
        near_s, far_s = (ahead[len(ahead) > 1][0], ahead[-1][0]) if ahead else (time_s, time_s)
        if time_s < now_s - _LEAP_S and far_s < now_s - _LEAP_S and len(ahead) > 1:
            lap, now_s = lap + 1, time_s
        elif time_s > now_s:
            floor_s, ceiling_s = now_s - _LEAP_S, time_s - 0.5 * _LEAP_S
            if not (floor_s <= near_s < ceiling_s or floor_s <= far_s < ceiling_s):
                now_s = time_s
            elif now_s == -math.inf:
                now_s = min(near_s, far_s)
        yield lap, now_s, row
