"""A table for readers: the same cells in a terminal, on a page, in a CSV file and in LaTeX."""

import math
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metasizer.core.aliases import with_released_keys
from metasizer.display.text import number
from metasizer.io.output import write_csv, write_text

from .latex import Cell, Layout, latex_tables
from .wording import aligned, distinct_labels

Formats: TypeAlias = Mapping[str, str | Callable[[Any], str]]

#: In a terminal, the signs among numbers are ASCII, which any stream can take.
_ASCII = str.maketrans({"–": "-", "−": "-", "∞": "inf"})


@dataclass(frozen=True, eq=False)
class ReportTable:
    """A table whose column names are its headings. The index is not shown.

    Attributes:
        name: The stem of its files, in ``tables/``.
        formats: How a column's numbers are shown, as a format such as ``"{:.1%}"`` or as a function.
            The default is `display.text.number`. The CSV file keeps every digit.
        turned_headings: Whether the headings after the first read upward, so that many narrow columns fit a page.
        keys: How many columns name a row. With any, LaTeX splits a large table and repeats them. With two, the first
            groups the rows, and is shown once for each group.
        bold, marks: By row and column, the cells that are bold, and a sign that follows a cell's number.
        footer: A last row of text. It is not in the CSV file, and nor are the marks.
    """

    name: str
    caption: str
    data: pd.DataFrame
    formats: Formats = field(default_factory=dict)
    turned_headings: bool = False
    keys: int = 0
    bold: Collection[tuple[int, int]] = ()
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)
    footer: Sequence[str] = ()

    @property
    def headings(self) -> list[str]:
        return [str(column) for column in self.data.columns]

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers only, and so are set flush right."""
        return [all(_missing(cell) or _is_number(cell) for cell in column) for _, column in self.data.items()]

    @property
    def rows(self) -> list[list[str]]:
        shown = [self.formats.get(column) for column in self.data.columns]
        rows = [
            [_cell_text(cell, how) for cell, how in zip(row, shown, strict=True)]
            for row in self.data.itertuples(index=False, name=None)
        ]
        for row in set(range(len(rows)) if self.keys > 1 else ()) - set(self.group_starts):
            rows[row][0] = ""
        return [*rows, list(self.footer)] if self.footer else rows

    @property
    def cells(self) -> list[list[Cell]]:
        """The rows with their emphasis. In a column that has any mark, every cell leaves room for one."""
        blank = {column: "" for _, column in self.marks}
        return [
            [
                Cell(text, (row, at) in self.bold, self.marks.get((row, at), blank.get(at)))
                for at, text in enumerate(texts)
            ]
            for row, texts in enumerate(self.rows)
        ]

    @property
    def group_starts(self) -> list[int]:
        """The rows that begin a group. The footer is one."""
        first = self.data.iloc[:, 0].tolist() if self.keys > 1 else []
        starts = [row for row, key in enumerate(first) if not row or key != first[row - 1]]
        return [*starts, len(self.data)] if self.footer else starts

    def text(self) -> str:
        """The caption, and under it the headings and the rows, for a terminal."""
        signs = [_ASCII if numeric else {} for numeric in self.numeric]
        rows = [list(map(str.translate, row, signs)) for row in self.rows]
        return "\n".join([textwrap.fill(self.caption, 100), *aligned([self.headings, *rows], "  ")])

    def latex(self) -> str:
        """The table in LaTeX, for a paper. Its first line names the packages that it needs."""
        layout = Layout(self.headings, self.numeric, self.turned_headings, self.keys, self.group_starts)
        return latex_tables(self.caption, slug(self.name), layout, self.cells)

    def write(self, folder: Path) -> None:
        write_csv(pd.DataFrame(with_released_keys(dict(self.data.items()))), folder / f"{self.name}.csv")
        write_text(self.latex(), folder / f"{self.name}.tex")


def table_of_rows(
    name: str,
    caption: str,
    columns: Sequence[str],
    rows: Sequence[Any],
    formats: Formats | None = None,
    keys: int = 0,
) -> ReportTable:
    """A table from its headings and its rows of cells."""
    return ReportTable(name, caption, pd.DataFrame(rows, columns=list(columns)), formats or {}, keys=keys)


def slug(text: str) -> str:
    """A part of a file's name that is safe on any system, whatever the text."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:60].strip("-") or "x"


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A distinct part of a file's name for each name."""
    return distinct_labels(names, slug, "{}-{}")


def _missing(cell: Any) -> bool:
    return cell is None or cell is pd.NA or (isinstance(cell, Real) and math.isnan(cell))


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _cell_text(cell: Any, how: str | Callable[[Any], str] | None) -> str:
    if _missing(cell):
        return "–"
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if not _is_number(cell):
        return str(cell)
    if math.isinf(cell):
        return "∞" if cell > 0 else "−∞"
    if how is not None:
        return how.format(cell) if isinstance(how, str) else how(cell)
    return f"{cell:,}" if isinstance(cell, Integral) else number(cell)
