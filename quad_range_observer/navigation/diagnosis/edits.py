"""A window as it would have been with a setting corrected."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...geometry.rotation import about_z, from_rpy, levelling, multiply, rotate, to_matrix
from ...geometry.vectors import Array, Vector, as_vector
from ..measurements.altitude import ALTITUDE
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY
from ..timeline import window as column
from ..timeline.window import Window

Edit = Callable[[Window], Window]
# From times, velocities vx + i vy and the vehicle's yaw, to the velocities that are meant.
Reading = Callable[[Array, Any, Array], Any]
_LEVELLING_S = 2.0  # The mean force over so long is near enough to gravity for a fit to start.


def earlier(latency_s: float) -> Edit:
    """The ranges were measured so long before their stamps. Each keeps its place in the window."""

    def edit(window: Window) -> Window:
        batch = window.batches[RANGE]
        at = np.clip(batch.at - round(latency_s / window.dt), 0, len(window.steps) - 1)
        return replace(window, batches=window.batches | {RANGE: replace(batch, at=at)})

    return edit


def mirrored_map(signs: Vector) -> Edit:
    def edit(window: Window) -> Window:
        for columns in (column.BEACON, column.REFERENCE_BEACON):
            window = _times(window, RANGE, columns, np.array(signs))
        return window

    return edit


def reversed_differences(window: Window) -> Window:
    return _times(window, RANGE, column.VALUE, np.where(window.batches[RANGE].paired, -1.0, 1.0))


def renamed(owners: Mapping[str, str], onset: float) -> Edit:
    """From this share of the window on, each beacon's range has come under its owner's id."""

    def edit(window: Window) -> Window:
        batch, rows = window.batches[RANGE], window.batches[RANGE].rows.copy()
        links, since = batch.by_link(), batch.at >= onset * len(window.steps)
        ends = ((column.SOURCE, column.BEACON), (column.REFERENCE, column.REFERENCE_BEACON))
        for (beacon, owner), (source, place) in product(owners.items(), ends):
            own = links.select(links.of(beacon))
            if len(own.at) and owner in batch.sources:  # Its place is that of its next range.
                sent = since & (batch.rows[:, source] == batch.sources.index(owner))
                nearest = own.rows[np.minimum(own.at.searchsorted(batch.at[sent]), len(own.at) - 1)]
                rows[sent, source], rows[sent, place] = (
                    nearest[:, column.SOURCE],
                    nearest[:, column.BEACON],
                )
        return replace(window, batches=window.batches | {RANGE: replace(batch, rows=rows)})

    return edit


def swapped_tags(one: int, other: int) -> Edit:
    """The tags with these numbers are each at the other's place."""

    def edit(window: Window) -> Window:
        batch, rows = window.batches[RANGE], window.batches[RANGE].rows.copy()
        for tag, meant in ((one, other), (other, one)):
            tags = rows[:, column.TAG_ID]
            rows[tags == tag, column.TAG] = batch.rows[(tags == meant).argmax(), column.TAG]
        return replace(window, batches=window.batches | {RANGE: replace(batch, rows=rows)})

    return edit


def centred_altitude(window: Window) -> Window:
    """Less its median, for an altitude that says nothing of the height."""
    batch, rows = window.batches[ALTITUDE], window.batches[ALTITUDE].rows.copy()
    rows[:, column.VALUE] -= np.median(rows[:, column.VALUE])
    return replace(window, batches=window.batches | {ALTITUDE: replace(batch, rows=rows)})


def reversed_altitude(window: Window) -> Window:
    return _times(window, ALTITUDE, column.VALUE, -1.0)


def flipped_odometry(signs: Vector) -> Edit:
    """Of the velocity along each of the sensor's own axes."""

    def edit(window: Window) -> Window:
        batch = window.batches[VELOCITY]
        by_source = np.array([signs["xyz".index(name)] for name in batch.sources])
        sources = batch.rows[:, column.SOURCE].astype(int)
        return _times(window, VELOCITY, column.VALUE, by_source[sources])

    return edit


def turned_odometry(yaw_rad: float) -> Edit:
    """Its axes are turned about the body's z."""

    def edit(window: Window) -> Window:
        batch, rows = window.batches[VELOCITY], window.batches[VELOCITY].rows.copy()
        axes = rows[:, column.GEOMETRY][:, :3]
        axes[:] = axes @ about_z(yaw_rad).T
        return replace(window, batches=window.batches | {VELOCITY: replace(batch, rows=rows)})

    return edit


def flipped_imu(accel: Vector, gyro: Vector, mounting_rpy: Vector) -> Edit:
    """The signs are those of the IMU's own axes. The window is levelled anew."""
    to_base = to_matrix(from_rpy(*mounting_rpy))
    A, G = (to_base * signs @ to_base.T for signs in (accel, gyro))

    def flipped(table: Array, turn: slice, *forces: slice) -> Array:
        table = table.copy()
        table[:, turn][:, :3] = table[:, turn][:, :3] @ G.T
        for columns in forces:
            table[:, columns] = table[:, columns] @ A.T
        return table

    def edit(window: Window) -> Window:
        steps = flipped(window.steps, column.TURN, column.DELTA_VELOCITY, column.DELTA_POSITION)
        lags = (column.LAG_ROTATION, column.LAG_VELOCITY, column.LAG_POSITION)
        batches = {k: replace(b, rows=flipped(b.rows, *lags)) for k, b in window.batches.items()}
        force = steps[: round(_LEVELLING_S / window.dt), column.DELTA_VELOCITY].sum(axis=0)
        first: Any = tuple(steps[0, column.LEVEL_ATTITUDE].tolist())
        steps[0, column.LEVEL_ATTITUDE] = multiply(
            levelling(rotate(first, as_vector(force))), first
        )
        return replace(window, steps=steps, batches=batches)

    return edit


def reread(reading: Reading) -> Edit:
    """The odometry's horizontal velocity, read in another way."""

    def edit(window: Window) -> Window:
        (time_s, velocity), yaw_rad = odometry(window), window.turns_rad().cumsum()
        meant = reading(time_s, velocity, np.interp(time_s, _times_s(window), yaw_rad))
        if window.odometric:
            return _driven(window, meant, window.turns_rad(), 1.0, 1.0)
        batch, rows = window.batches[VELOCITY], window.batches[VELOCITY].rows.copy()
        for name, part in (("x", meant.real), ("y", meant.imag)):
            own = batch.of(name)
            rows[own, column.VALUE] = np.interp(batch.at[own] * window.dt, time_s, part)
        return replace(window, batches=window.batches | {VELOCITY: replace(batch, rows=rows)})

    return edit


def scaled_odometry(gain: float) -> Edit:
    def edit(window: Window) -> Window:
        if window.odometric:
            return _driven(window, gain * odometry(window)[1], window.turns_rad(), gain, 1.0)
        window = _times(window, VELOCITY, column.VALUE, gain)
        return _times(window, VELOCITY, column.VARIANCE, gain**2)

    return edit


def scaled_turns(gain: float) -> Edit:
    """Those of the odometry, where there is no IMU."""
    return lambda window: _driven(window, odometry(window)[1], gain * window.turns_rad(), 1.0, gain)


def odometry(window: Window) -> tuple[Array, Any]:
    """Times, and the horizontal velocity vx + i vy that the odometry gave at each."""
    if window.odometric:
        x, y, _ = window.steps[:, column.DELTA_POSITION].T / window.dt
        return _times_s(window), x + 1j * y
    batch = window.batches[VELOCITY]
    time_s = _times_s(window)[np.unique(batch.at)]
    velocity = np.zeros(len(time_s), dtype=complex)
    for name, unit in (("x", 1.0), ("y", 1j)):
        if (own := batch.of(name)).any():
            values = batch.rows[own, column.VALUE]
            velocity += unit * np.interp(time_s, batch.at[own] * window.dt, values)
    return time_s, velocity


def _driven(
    window: Window, velocity: Any, turns_rad: Array, speed_gain: float, turn_gain: float
) -> Window:
    """The gains are those of the noise."""
    steps, yaw_rad = window.steps.copy(), turns_rad.cumsum()
    for columns, angle in ((column.TURN, turns_rad), (column.LEVEL_ATTITUDE, yaw_rad)):
        steps[:, columns][:, 2:] = np.column_stack([np.sin(angle / 2), np.cos(angle / 2)])
    level = velocity * np.exp(1j * (yaw_rad - turns_rad))
    steps[:, column.TRAVEL][:, :2] = np.column_stack([level.real, level.imag])
    steps[:, column.TRAVEL_NOISE] *= speed_gain**2
    steps[:, column.GYRO_NOISE] *= turn_gain**2
    return replace(window, steps=steps)


def _times(window: Window, kind: str, columns: int | slice, factors: Any) -> Window:
    rows = window.batches[kind].rows.copy()
    rows[:, columns] *= factors
    return replace(
        window, batches=window.batches | {kind: replace(window.batches[kind], rows=rows)}
    )


def _times_s(window: Window) -> Array:
    return np.arange(len(window.steps), dtype=np.float64) * window.dt
