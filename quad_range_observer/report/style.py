"""The look of the pictures that Matplotlib draws."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style

from quad_range_observer.report.wording import printable

# These also differ in lightness, for readers who do not see them as colours.
TRUSTED = "#13795b"
UNTRUSTED = "#f0b24a"
WRONG = "#c1272d"
INK = "#1f2933"
MUTED = "#7b8794"
TRUTH = "#c3cad3"
BAND = "#d3e2f2"
BLUE = "#2563a8"
AXIS_COLOURS = (BLUE, "#c2571a", "#7a4fa3")

_LONGEST_LABEL = 24
_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#b6bfc9",
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "text.color": INK,
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Make and save figures inside this. A user's own matplotlibrc does not apply."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A beacon's id may have letters that Matplotlib's font lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not")
        yield


def label(name: str) -> str:
    """A user's name for something, short and safe from being read as mathematics."""
    text = printable(name)
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")
