"""The page's scripts, and the policy that lets the browser run them and nothing else."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from plotly.offline import get_plotlyjs

from quad_range_observer.report.markup import Markup
from quad_range_observer.report.plot_data import packed

_OWN = (
    "unpack", "line", "view", "drawing", "panels", "legend", "time_plot", "promise_plot",
    "beacon_labels", "map", "toolbar", "main",
)  # fmt: skip


def asset(name: str) -> str:
    return (files("quad_range_observer.report") / "assets" / name).read_text(encoding="utf-8")


def plotting_library() -> str:
    """The text of plotly.js, from the installed package."""
    try:
        return str(get_plotlyjs())
    except OSError as error:  # Debian's package leaves it out.
        raise ImportError("the installed plotly has no plotly.js", name="plotly") from error


def scripts(data: Mapping[str, Any]) -> tuple[Markup, str]:
    """The script elements, and the sources to allow in the Content-Security-Policy."""
    library = plotting_library()
    own = '"use strict";\n' + "\n".join(asset(f"{name}.js") for name in _OWN)
    # With no "<" in it, no name from the data can end the element.
    text = json.dumps({**data, "library": packed(library.encode())}).replace("<", r"\u003c")
    elements = f'<script type="application/json" id="data">{text}</script>\n<script>{own}</script>'
    return Markup(elements), f"{_digest(own)} {_digest(library)}"


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
