"""Names on a Matplotlib map, placed so that none covers another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.sensors.outputs.listing import first_few

_MARKER_PT = 8.0
_MOST_NAMES = 4  # in one label
# Offsets in points, nearest first: beside the marker, and then in the lines above and below it.
_OFFSETS_PT = [(across, up) for up in (0, 11, -11, 22, -22) for across in (7, -7)]


def place_labels(axes: Axes, named: Sequence[tuple[str, Array]]) -> None:
    """Call it once the figure is laid out. Places that lie at one spot share a label.

    A label for which there is no room is left out.
    """
    marker_px = _MARKER_PT * axes.figure.dpi / 72
    spots: list[tuple[Array, Array, list[str]]] = []
    for name, place in named:
        pixel = axes.transData.transform(place)
        near = (names for _, at, names in spots if np.linalg.norm(at - pixel) < marker_px)
        if (names := next(near, None)) is None:
            spots.append((place, pixel, [name]))
        else:
            names.append(name)
    taken = [Bbox([pixel - marker_px / 2, pixel + marker_px / 2]) for _, pixel, _ in spots]
    for (x, y), _, names in spots:
        text = first_few(names, _MOST_NAMES)
        label = axes.annotate(text, (x, y), (0, 0), textcoords="offset points", va="center")
        label.set_in_layout(False)
        for offset in _OFFSETS_PT:
            label.set(position=offset, horizontalalignment="left" if offset[0] > 0 else "right")
            box = label.get_window_extent()
            inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
            if inside and not box.count_overlaps(taken):
                taken.append(box)
                break
        else:
            label.remove()
