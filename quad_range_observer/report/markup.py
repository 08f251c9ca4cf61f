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


def table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], numbers: int = 0, css: str = ""
) -> Markup:
    """The last `numbers` columns are aligned right.

    With the class `cards`, a narrow screen shows each row as a block whose cells name their heads.
    """
    styles = [""] * (len(heads) - numbers) + ["number"] * numbers

    def row(kind: str, cells: Sequence[object]) -> Markup:
        columns = zip(cells, styles, heads, strict=True)
        return tag("tr", *(tag(kind, cell, css=style, head=head) for cell, style, head in columns))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", heads)), body, css=css), css="scroll")
