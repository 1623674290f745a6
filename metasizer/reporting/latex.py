"""Tables in LaTeX that fit a page, and text that LaTeX prints as it is."""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

#: A column with a longer cell than this is wrapped.
_WRAPPED = 45
#: In a table with keys, a name is broken into lines of this length, even within a word.
_NAME_WIDTH = 28
#: What a page of the class article holds in the tables' font: characters across, and rows down.
_PAGE_WIDTH, _PAGE_ROWS = 80, 42
#: The space between two columns, in characters.
_GAP = 2
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, LaTeX takes a bracket or a star for an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
    "∞": r"$\infty$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "χ": r"$\chi$",
    "²": "$^2$",
}


class Cell(NamedTuple):
    """A cell's text, and the sign that follows it. An empty `mark` takes the room of one, and None takes no room."""

    text: str
    bold: bool
    mark: str | None


class Layout(NamedTuple):
    """The fields of `ReportTable` that say how its cells are arranged."""

    headings: list[str]
    numeric: list[bool]
    turned_headings: bool
    keys: int
    group_starts: list[int]


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is, and never runs."""
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def latex_tables(caption: str, label: str, layout: Layout, rows: list[list[Cell]]) -> str:
    """One table. If it has keys and is too large for a page, several that each repeat those."""
    widths = [
        max((len(row[at].text) + 2 * (row[at].mark is not None) for row in rows), default=0)
        for at in range(len(layout.headings))
    ]
    lines_each = -(-widths[0] // _NAME_WIDTH) if layout.keys == 1 else 1
    widths[: layout.keys] = (min(width, _NAME_WIDTH) for width in widths[: layout.keys])
    headings = [
        [heading] if layout.turned_headings and at else _wrapped(heading, max(width, 8), bool(layout.keys))
        for at, (heading, width) in enumerate(zip(layout.headings, widths, strict=True))
    ]
    parts = [(range(len(rows)), list(range(len(widths))))]
    if layout.keys:
        spans = [
            max([width, *(() if layout.turned_headings else map(_width, lines))]) + _GAP
            for width, lines in zip(widths, headings, strict=True)
        ]
        parts = [
            (down, across)
            for across, down in product(
                _column_parts(spans, layout.keys), _row_parts(layout, len(rows), lines_each)
            )
        ]
    lines = [rf"% Needs \usepackage{{booktabs{',graphicx' if layout.turned_headings else ''}}}"]
    continued = caption.partition(". ")[0].removesuffix(".") + " (continued)."
    for number, (down, across) in enumerate(parts, 1):
        sides = ["r" if layout.numeric[at] else "l" for at in across]
        columns = (
            side if widths[at] <= _WRAPPED else r"p{0.35\linewidth}"
            for at, side in zip(across, sides, strict=True)
        )
        titles = (
            _heading(headings[at], side, layout.turned_headings and at > 0)
            for at, side in zip(across, sides, strict=True)
        )
        lines += [
            r"\begin{table}",
            r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"  \caption{{{latex_text(caption if number == 1 else continued)}}}",
            rf"  \label{{tab:{label}{f'-{number}' if number > 1 else ''}}}",
            rf"  \begin{{tabular}}{{{''.join(columns)}}}",
            r"    \toprule",
            _line(titles),
        ]
        for row in down:
            lines += [r"    \midrule"] if row == down[0] or row in layout.group_starts else []
            lines.append(_line(_cell(rows[row][at], at < layout.keys) for at in across))
        lines += [r"    \bottomrule", r"  \end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _width(text: str) -> int:
    """About how many digits would be as wide as a text."""
    return round(len(text) + sum(0.6 * (letter.isupper() + (letter in "mwMW")) for letter in text))


def _wrapped(heading: str, width: int, narrow: bool) -> list[str]:
    """A heading in lines, so that it does not widen its column. Only a `narrow` one is broken within a word."""
    lines = textwrap.wrap(heading, width, break_long_words=False)
    return [part for line in lines for part in textwrap.wrap(line, max(width, 20))] if narrow else lines


def _heading(lines: list[str], side: str, turned: bool) -> str:
    stack = r"\\".join(map(latex_text, lines))
    if turned:
        return rf"\rotatebox{{90}}{{{stack}}}"
    return rf"\shortstack[{side}]{{{stack}}}" if len(lines) > 1 else stack


def _cell(cell: Cell, is_key: bool) -> str:
    if is_key and len(cell.text) > _NAME_WIDTH:
        return _heading(textwrap.wrap(cell.text, _NAME_WIDTH), "l", turned=False)
    text = rf"\textbf{{{latex_text(cell.text)}}}" if cell.bold else latex_text(cell.text)
    return text if cell.mark is None else rf"{text}\makebox[1.1em][r]{{{latex_text(cell.mark)}}}"


def _line(cells: Iterable[str]) -> str:
    return "    " + " & ".join(cells) + r" \\"


def _column_parts(spans: list[int], keys: int) -> list[list[int]]:
    """As few parts as fit the page, and of about equal width."""
    fitting = (list(_parts_within(width, spans, keys)) for width in range(1, _PAGE_WIDTH + 1))
    return min(fitting, key=len)


def _parts_within(width: int, spans: list[int], keys: int) -> Iterator[list[int]]:
    part = list(range(keys))
    for at in range(keys, len(spans)):
        if len(part) > keys and sum(spans[column] for column in (*part, at)) > width:
            yield part
            part = list(range(keys))
        part.append(at)
    yield part


def _row_parts(layout: Layout, count: int, lines_each: int) -> list[range]:
    """Pages of about equal length. None ends within a group, and the rule above a group takes half a row."""
    starts = layout.group_starts if layout.keys > 1 else list(range(count))
    pages = min(-(-(count * lines_each + len(layout.group_starts) // 2) // _PAGE_ROWS), len(starts))
    edges = [min(starts, key=lambda start: abs(start - count * page / pages)) for page in range(1, pages)]
    return [range(first, end) for first, end in zip([0, *edges], [*edges, count], strict=True)]
