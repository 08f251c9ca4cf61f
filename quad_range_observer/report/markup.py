"""HTML in which text is escaped unless it is already Markup."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from quad_range_observer.report.wording import printable


class Markup(str):
    """Text that is HTML already."""


def joined(*parts: object) -> Markup:
    return Markup(
        "".join(p if isinstance(p, Markup) else html.escape(printable(str(p))) for p in parts)
    )


def tag(name: str, *children: object, css: str = "", **data: object) -> Markup:
    """Further keywords become `data-` attributes."""
    opening = f'{name} class="{css}"' if css else name
    opening += "".join(f' data-{key}="{joined(value)}"' for key, value in data.items())
    return Markup(f"<{opening}>{joined(*children)}</{name}>")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], numbers: int = 0) -> Markup:
    """The last `numbers` columns are aligned right."""

    def row(kind: str, cells: Sequence[object]) -> Markup:
        styles = [""] * (len(heads) - numbers) + ["number"] * numbers
        return tag("tr", *(tag(kind, c, css=css) for c, css in zip(cells, styles, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", heads)), body), css="scroll")
