"""The file of a path that `simulate` and `check-path` take."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from quad_range_observer.cli.console import print_warning
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.settings import BEACON_POSITION, MAX_BEACONS
from quad_range_observer.sensors.files.tables import Table


def read_waypoints(file: Path) -> Array:
    """Rows of t, x, y and z."""
    table = Table(file, ("t", "x", "y", "z"), on_notice=print_warning)
    return np.array(list(table.rows())).reshape(-1, 4)


def read_beacon_paths(
    file: Path, start_s: float, end_s: float
) -> dict[str, Callable[[Array], Array]]:
    """From t,beacon,x,y,z: each beacon's smooth path, as a function of the time since `start_s`."""
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    rows: dict[str, dict[float, list[float]]] = {}
    table = Table(file, ("t", "beacon", "x", "y", "z"), text=["beacon"], on_notice=print_warning)
    for time_s, beacon, *place in table.rows():
        BEACON_POSITION.checked(f"{file}: a coordinate of beacon {beacon!r}", place)
        if not beacon or rows.setdefault(beacon, {}).setdefault(time_s, place) != place:
            raise InputError(
                f"{file} has no beacon, or two places of one, at t = {time_s:g}; give one"
            )
    if not 0 < len(rows) <= MAX_BEACONS:
        raise InputError(
            f"{file} must list 1 to {MAX_BEACONS} beacons; add rows such as 0,boat,5,0,-1"
        )
    paths: dict[str, Callable[[Array], Array]] = {}
    for beacon, places in rows.items():
        times_s = sorted(places)
        if times_s[0] > start_s or times_s[-1] < end_s:
            raise InputError(
                f"{file} has beacon {beacon!r} from t = {times_s[0]:g} to {times_s[-1]:g}; give "
                f"it from {start_s:g} to {end_s:g}, on the clock of the vehicle's path"
            )
        points, degree = [places[each] for each in times_s], min(len(times_s) - 1, 3)
        paths[beacon] = make_interp_spline(np.subtract(times_s, start_s), points, degree)
    return paths
