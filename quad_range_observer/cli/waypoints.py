"""The file of a path that `simulate` and `check-path` take."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from quad_range_observer.cli.console import print_warning
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.sensors.files.tables import Table


def read_waypoints(file: Path) -> Array:
    """Rows of t, x, y and z."""
    table = Table(file, ("t", "x", "y", "z"), on_notice=print_warning)
    return np.array(list(table.rows())).reshape(-1, 4)
