"""The phrases and the table layout that all text shares. Nothing here needs pandas or Matplotlib."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest

import numpy as np

from metasizer.display.text import number
from metasizer.optimization.bound import optimality_gap


def aligned(rows: Sequence[Sequence[str]], indent: str = "", gap: int = 3) -> list[str]:
    """A line for each row, with the first column flush left and the others flush right. A row may be short."""
    first, *others = (max(map(len, column)) for column in zip_longest(*rows, fillvalue=""))
    padded = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return [(indent + (" " * gap).join(cells)).rstrip() for cells in padded]


def count_of(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural(noun)}"


def plural(noun: str) -> str:
    return re.sub(r"(?<=[^aeiou])y$", "ie", noun) + ("es" if noun.endswith("ss") else "s")


def listed(names: Iterable[str], word: str = "and") -> str:
    *others, last = names
    return f"{', '.join(others)} {word} {last}" if others else last


def seconds(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def p_value(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}" if value < 0.01 else f"{value:.3f}"


def amount(value: float, unit: str) -> str:
    """A number with its unit or currency, which may be empty."""
    return f"{number(value)} {unit}".strip()


def any_nonzero(values: Iterable[float | None]) -> bool:
    """Whether any of the values is shown as something other than zero."""
    return any(number(value) != "0" for value in values)


def gap_sentence(cost: float, lower_bound: float, subject: str = "This") -> str:
    """A sentence on how far a feasible design's annual cost can be above the optimum."""
    gap = optimality_gap(cost, lower_bound)
    absolute = f"{number(max(cost - lower_bound, 0))} a year"
    # Round up, so that the claim stays true.
    excess = absolute if gap is None else f"{math.ceil(gap * 1e4) / 100:.2f}%"
    return f"{subject} is at most {excess} above the optimum: no design can cost less than {number(lower_bound)}."


def distinct_labels(names: Iterable[str], simplify: Callable[[str], str], numbered: str) -> dict[str, str]:
    """A simpler label for each name. One that is taken already gets a number, in the format `numbered`."""
    labels: dict[str, str] = {}
    for name in dict.fromkeys(names):
        label, count = simplify(name), 1
        while label in labels.values():
            count += 1
            label = numbered.format(simplify(name), count)
        labels[name] = label
    return labels
