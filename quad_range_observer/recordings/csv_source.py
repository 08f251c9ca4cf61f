"""Plays a CSV folder into a Pipeline, in the order in which a live node would have had it."""

from __future__ import annotations

import heapq
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.samples import BeaconSample, ImuSample, RangeSample
from quad_range_observer.navigation.settings import MAX_BEACONS, UNUSED, Settings
from quad_range_observer.navigation.timeline.intake import NO_DIFFERENCES
from quad_range_observer.recordings.range_tables import open_differences, open_ranges, ranges_in
from quad_range_observer.sensors.drivers.aid_drivers import ALTITUDE, ODOMETRY, OdometryPose
from quad_range_observer.sensors.drivers.difference_drivers import check_takes_differences
from quad_range_observer.sensors.files.tables import Table, has_columns
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES

MAX_TIME_S = 9e9
_RATE_LIMITS_HZ, _RANGE_RATE_LIMITS_HZ = (2.0, 20_000.0), (0.5, 20_000.0)
DIFFERENCES = "differences"
BEACON_POSITIONS = "beacon_positions.csv"
_OTHER_INPUTS = ("beacons.csv", "tags.csv", BEACON_POSITIONS, "params.yaml", "truth.csv")
_VELOCITIES = ("vx", "vy", "vz", "wz")
_QUATERNION = ("qx", "qy", "qz", "qw")
_ROWS_TO_CHECK = 100
_ROWS_FOR_THE_RATE = 1000
_NAME_THE_UNIT = "give t in seconds, or name its unit as in `t [ms]`"
_LOOK_AHEAD = 8
_LEAP_S = 1.0
# At equal times the sensor that drives the filter goes last, so that its tick can use the others.
_ORDER = (BEACONS, ALTITUDE, DIFFERENCES, RANGES, ODOMETRY, IMU)

Row = list[Any]


def is_csv_folder(path: Path) -> bool:
    return any((path / f"{name}.csv").exists() for name in (IMU, RANGES, DIFFERENCES))


class CsvSource:
    """`settings` have `none` for a sensor that the folder lacks, and its moving beacons."""

    sends_beacon_positions = False

    def __init__(self, folder: Path, settings: Settings, on_notice: Callable[[str], None]) -> None:
        self._on_notice = on_notice
        if settings.mountings_from_tf:
            raise InputError(
                f"{folder} is a CSV folder, which has no /tf_static; set mountings_from_tf to "
                "false, and give the mountings as parameters"
            )
        if not (folder / "imu.csv").exists():
            settings = settings.updated({"imu.topic": UNUSED})
        if not (settings.has_imu or (folder / "odometry.csv").exists()):
            settings = settings.updated({"odometry.topic": UNUSED})
        self._tables = tables = dict[str, Table]()
        self._driver: str = settings.driver
        self.range_scale = settings.range.scale or 1.0
        if self._driver != RANGES:
            tables[self._driver] = _open_table(folder, self._driver)
        if (folder / BEACON_POSITIONS).exists():
            tables[BEACONS] = _open_positions(folder / BEACON_POSITIONS)
            settings = settings.updated(_moving_beacons(tables[BEACONS]))
        self.settings = settings
        tables |= _open_ranging(folder, settings, on_notice)
        # The file of the ranges, or else of the differences.
        self._ranging = RANGES if RANGES in tables else DIFFERENCES
        self._driver = self._ranging if self._driver == RANGES else self._driver
        for aid in (ODOMETRY, ALTITUDE):
            wanted = aid not in tables and getattr(settings, aid).topic != UNUSED
            if wanted and (folder / f"{aid}.csv").exists():
                try:
                    tables[aid] = _open_table(folder, aid)
                except InputError as error:
                    on_notice(f"the {aid} is left out: {error}")
        if self._driver == ODOMETRY and not {"wz", "x"} & {*tables[ODOMETRY].columns}:
            raise InputError(
                f"{tables[ODOMETRY].path} has no column wz; with no IMU it needs the yaw rate, "
                "so add that column or imu.csv"
            )
        if ODOMETRY in tables and {"x", "z"} & {*tables[ODOMETRY].columns} == {"x"}:
            self.settings = settings.updated({"odometry.vz_field": UNUSED})  # It is not measured.
        _check_rate(
            tables[self._driver],
            _RANGE_RATE_LIMITS_HZ if settings.driver == RANGES else _RATE_LIMITS_HZ,
        )
        known = {*_OTHER_INPUTS, *(f"{sensor}.csv" for sensor in _ORDER)}
        self.files = [file for file in folder.iterdir() if file.name in known]
        self.names = {_sensor(kind): table.path.name for kind, table in tables.items()}
        self.names[RANGES] = ", ".join(f"{k}.csv" for k in (RANGES, DIFFERENCES) if k in tables)

    def length(self) -> int:
        """About how many steps `play` takes."""
        lines = 0
        for table in self._tables.values():
            with table.path.open("rb") as file:
                lines += sum(part.count(b"\n") for part in iter(partial(file.read, 1 << 20), b""))
        return lines - len(self._tables)

    def play(self, pipeline: Pipeline) -> Iterator[Sequence[Estimate]]:
        """One step a row, giving the estimates that it completes."""
        spans = {sensor: [math.inf, -math.inf] for sensor in self._tables}
        streams = [
            self._stream(sensor, partial(pipeline.drop, _sensor(sensor))) for sensor in self._tables
        ]
        for _, arrival_s, rank, row in heapq.merge(*streams):
            sensor, stamp_ns, arrival_ns = _ORDER[rank], round(row[0] * 1e9), round(arrival_s * 1e9)
            span = spans[sensor]
            if arrival_s > span[1]:
                span[1] = arrival_s
            if arrival_s < span[0]:
                span[0] = arrival_s
            if sensor == IMU:
                force, rate = (row[1], row[2], row[3]), (row[4], row[5], row[6])
                blank = all(map(math.isnan, row[7:]))
                orientation = None if blank else (row[7], row[8], row[9], row[10])
                yield pipeline.add_imu(ImuSample(stamp_ns, force, rate, orientation), arrival_ns)
            elif sensor == RANGES:
                estimates = []
                for beacon, distance, tag in ranges_in(self._tables[RANGES], row):
                    sample = RangeSample(stamp_ns, beacon, distance, None, tag)
                    estimates += pipeline.add_range(sample, arrival_ns)
                yield estimates
            elif sensor == DIFFERENCES:
                if row[1] and row[2]:
                    sample = RangeSample(stamp_ns, row[1], row[3], None, "".join(row[4:]), row[2])
                    yield pipeline.add_range(sample, arrival_ns)
                else:
                    pipeline.drop(RANGES, "no beacon or no reference")
                    yield ()
            elif sensor == BEACONS:
                pipeline.add_beacon_position(
                    BeaconSample(stamp_ns, row[1], (row[2], row[3], row[4]))
                )
                yield ()
            elif "x" in (cells := dict(zip(self._tables[sensor].columns, row, strict=True))):
                yield pipeline.add_pose_row(stamp_ns, _pose(cells), arrival_ns)
            else:
                values = list(map(cells.get, _VELOCITIES)) if sensor == ODOMETRY else row[1:]
                yield pipeline.add_aid_row(sensor, stamp_ns, values, arrival_ns)
        self._check_overlap(spans)

    def _stream(
        self, sensor: str, drop: Callable[[str], None]
    ) -> Iterator[tuple[int, float, int, Row]]:
        """Rows under a key to merge by. A segment counts only if another file has it too."""
        table, rank = self._tables[sensor], _ORDER.index(sensor)
        other = self._tables[self._ranging if sensor == self._driver else self._driver]
        named: set[str] = set()

        def skip(message: str) -> None:
            drop("unreadable")
            if "row" not in named:
                named.add("row")
                self._on_notice(f"{message}. Such rows are dropped and counted")

        @cache
        def other_segments() -> int:
            return max(segment for segment, _, _ in _arrivals(timed_rows(other, lambda _: None)))

        # A file has no arrival times, so each row is taken to arrive when it was measured.
        own = getattr(self.settings, _group(sensor))
        latency_s = own.latency if own.time_source == "header" and sensor != BEACONS else 0.0
        for segment, arrival_s, row in _arrivals(timed_rows(table, skip)):
            if segment > 0 and segment > other_segments():
                segment = other_segments()
                if "time" not in named:
                    named.add("time")
                    self._on_notice(f"time runs backward in {table.path} alone; sort it by t")
            yield segment, arrival_s - latency_s, rank, row

    def _check_overlap(self, spans: dict[str, list[float]]) -> None:
        first_s, last_s = spans[self._driver]
        for sensor, (start_s, end_s) in spans.items():
            if first_s > end_s or start_s > last_s:
                text = (
                    f"the stamps of {self._tables[self._driver].path} run from {first_s:.3f} to "
                    f"{last_s:.3f} s and those of {sensor}.csv from {start_s:.3f} to "
                    f"{end_s:.3f} s; put both on one clock (a CSV file has no arrival times for "
                    f"{_group(sensor)}.time_source to use)"
                )
                if _sensor(sensor) == RANGES:
                    raise InputError(text)
                self._on_notice(text)


def _group(sensor: str) -> str:
    """That of its settings."""
    return "range" if sensor in (RANGES, DIFFERENCES, BEACONS) else sensor


def _sensor(kind: str) -> str:
    """Differences are counted among the ranges."""
    return RANGES if kind == DIFFERENCES else kind


def _open_ranging(
    folder: Path, settings: Settings, notify: Callable[[str], None]
) -> dict[str, Table]:
    tables, ranges, differences = {}, folder / "ranges.csv", folder / f"{DIFFERENCES}.csv"
    if differences.exists() and UNUSED not in settings.difference.topics:
        if settings.estimator == "augmented" and ranges.exists():
            notify(f"{differences} is left out: {NO_DIFFERENCES}")
        else:
            check_takes_differences(settings)
            tables[DIFFERENCES] = open_differences(differences)
    if ranges.exists() or not tables:
        tables[RANGES] = open_ranges(ranges, settings.beacon_ids)
    for table in tables.values():
        first_times(table)
    return tables


def _open_table(folder: Path, sensor: str) -> Table:
    path = folder / f"{sensor}.csv"
    if sensor == IMU:
        columns = ("t", "ax", "ay", "az", "gx", "gy", "gz")
        table = Table(path, columns, optional=_QUATERNION)
    elif sensor == ALTITUDE:
        table = Table(path, ("t", "z"))
    else:
        table = _open_odometry(path)
    first_times(table)
    return table


def _open_positions(path: Path) -> Table:
    table = Table(path, ("t", "beacon", "x", "y", "z"), text=["beacon"])
    first_times(table)
    return table


def _moving_beacons(table: Table) -> dict[str, str]:
    """The file stands for the topic of each."""
    topics = {}
    for row in timed_rows(table, lambda _: None):
        topics[f"beacons.{row[1]}.topic"] = BEACON_POSITIONS
        if not row[1] or len(topics) > MAX_BEACONS:
            raise InputError(
                f"{table.path} must name a beacon in each row, and at most {MAX_BEACONS}"
            )
    return topics


def _open_odometry(path: Path) -> Table:
    """Its velocities, or if it has none, its poses."""
    if has_columns(path, "t", "vx") or not has_columns(path, "t", "x"):
        return Table(path, ("t", "vx"), any_of=_VELOCITIES[1:])
    table = Table(path, ("t", "x", "y"), optional=_QUATERNION, any_of=("z", "yaw"))
    if not {"qw", "yaw"} & {*table.columns}:
        raise InputError(
            f"{path} holds positions with no orientation; add yaw or qx,qy,qz,qw, or give vx and "
            "any of vy,vz,wz, in the vehicle's own frame"
        )
    return table


def _pose(cells: dict[str, float]) -> OdometryPose:
    position = (cells["x"], cells["y"], cells.get("z", 0.0))
    if "qw" in cells:
        return position, (cells["qx"], cells["qy"], cells["qz"], cells["qw"])
    half_rad = cells["yaw"] / 2 if math.isfinite(cells["yaw"]) else math.nan
    return position, (0.0, 0.0, math.sin(half_rad), math.cos(half_rad))


def timed_rows(table: Table, skip: Callable[[str], None]) -> Iterator[Row]:
    """The rows whose first value is a time."""
    for row in table.rows(skip):
        if abs(row[0]) < MAX_TIME_S:
            yield row
        elif math.isnan(row[0]):
            skip(f"{table.path} has a row with no time; fill it in or remove it")
        else:
            skip(f"{table.path} has a row with t = {row[0]:g}; {_NAME_THE_UNIT}")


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


def _check_rate(table: Table, limits_hz: tuple[float, float]) -> None:
    """Over many rows at a time, since a driver may stamp its samples in bunches."""
    rows = islice(timed_rows(table, lambda _: None), _ROWS_FOR_THE_RATE)
    path, times_s = table.path, [row[0] for row in rows]
    lag = max(len(times_s) // 8, 1)
    pairs = zip(times_s, times_s[lag:], strict=False)
    steps_s = [(later - earlier) / lag for earlier, later in pairs if later != earlier]
    if len(steps_s) < 2:
        return
    step_s, (least_hz, most_hz) = statistics.median_high(steps_s), limits_hz
    if step_s < 0:
        raise InputError(f"time runs backward in {path}; sort it by t, oldest first")
    if not least_hz <= 1.0 / step_s <= most_hz:
        raise InputError(
            f"the rows of {path} are {step_s:g} s apart; {_NAME_THE_UNIT}, and give a rate "
            f"of {least_hz:g} to {most_hz:g} Hz"
        )


def _arrivals(rows: Iterable[Row]) -> Iterator[tuple[int, float, Row]]:
    """Each row with its segment and the time at which it arrived.

    A file's order is the order of arrival. A late or stray row thus arrived with the one
    before it, and holds up nothing. Where time stays behind after a leap, a new segment begins.
    """
    rows = iter(rows)
    ahead = deque(islice(rows, _LOOK_AHEAD))
    segment, now_s = 0, -math.inf
    while ahead:
        row = ahead.popleft()
        ahead.extend(islice(rows, 1))
        time_s = row[0]
        near_s, far_s = (ahead[len(ahead) > 1][0], ahead[-1][0]) if ahead else (time_s, time_s)
        if time_s < now_s - _LEAP_S and far_s < now_s - _LEAP_S and len(ahead) > 1:
            segment, now_s = segment + 1, time_s
        elif time_s > now_s:
            floor_s, ceiling_s = now_s - _LEAP_S, time_s - 0.5 * _LEAP_S
            if not (floor_s <= near_s < ceiling_s or floor_s <= far_s < ceiling_s):
                now_s = time_s
            elif now_s == -math.inf:
                now_s = min(near_s, far_s)
        yield segment, now_s, row
