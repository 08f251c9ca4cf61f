"""What a part of the benchmark gives, and its Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    """A figure beside its target."""

    what: str
    figure: str
    target: str
    met: bool


class Section(NamedTuple):
    """How a part measured, its rows, and any `grid` of further figures with the header first."""

    method: str
    rows: Sequence[Row] = ()
    grid: Sequence[Sequence[str]] = ()

    def markdown(self) -> str:
        blocks = [self.method]
        if self.grid:
            blocks.append(_table(self.grid[0], self.grid[1:]))
        if self.rows:
            cells = [(*row[:3], "yes" if row.met else "**no**") for row in self.rows]
            blocks.append(_table(("what", "figure", "target", "met"), cells))
        return "\n\n".join(blocks)


def ratio_row(what: str, ours: float, theirs: float, unit: str, limit: float) -> Row:
    ratio = ours / theirs
    figure = f"{ratio:.2f} times ({ours:.3g} and {theirs:.3g} {unit})"
    return Row(what, figure, f"at most {limit:g} times", ratio <= limit)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
