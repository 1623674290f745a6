"""Trains from a table with a row for each train and time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from metasizer.core.arrays import Array, Indices
from metasizer.core.dc_line import Traces
from metasizer.errors import InputError
from metasizer.io.numbers import parse_numbers, read_numbers
from metasizer.io.opening import find_file, read_sheets
from metasizer.io.sheet import Sheet, Texts, quote
from metasizer.validation.input_limits import check_steps

_NUMBERS, _LABELS = ("time_s", "position_m", "power_kw"), ("train", "track")
#: The names of the columns must be in one of so many first rows.
_HEADER_ROWS = 50


class TraceFile(NamedTuple):
    """The traces of a file. They begin at `start_s`."""

    traces: Traces
    step_s: float | None
    start_s: float
    warnings: tuple[str, ...]


def read_traces(name: str, folder: Path, encoding: str | None, decimal: str | None) -> TraceFile:
    """A train is on the line in the steps for which it has a row."""
    sheet, cells, rows = _columns(read_sheets(find_file(name, folder), encoding))
    warnings: list[str] = []

    def marks() -> set[str]:
        return set().union(*(parse_numbers(cells[key]).proven for key in _NUMBERS))

    def numbers(key: str) -> Array:
        values, unit = read_numbers(
            cells[key], rows, decimal, sheet.separator, marks, key != "time_s", warnings
        )
        if (bad := np.flatnonzero(np.isnan(values))).size:
            raise InputError(
                f"row {rows[bad[0]] + 1} has {quote(cells[key][bad[0]])} as {key}. Give a number."
            )
        if unit and unit.text.casefold() != key.rpartition("_")[2]:
            raise InputError(f"{key} is written in {unit.text}. Convert it to the unit that its name gives.")
        return values

    time_s, position_m, power_kw = map(numbers, _NUMBERS)
    (names, train), (tracks, track) = (_labels(key, cells[key], rows) for key in _LABELS)
    if len(tracks) > 2:
        raise InputError(
            f"it names {len(tracks)} tracks, {', '.join(tracks[:5])}, but a line has at most two."
        )
    step, step_s = _steps(time_s, rows)
    order = np.lexsort((train, step))
    if (twice := np.flatnonzero((np.diff(step[order]) == 0) & (np.diff(train[order]) == 0))).size:
        first, second = order[twice[0] : twice[0] + 2]
        raise InputError(
            f"rows {rows[first] + 1} and {rows[second] + 1} both have train {names[train[first]]} at "
            f"{time_s[first]:g} s. Remove one, or give each train its own name."
        )
    order = np.lexsort((step, train))
    missed = np.diff(step[order]) * (np.diff(train[order]) == 0) - 1
    if (gaps := np.flatnonzero((missed > 0) & (missed * (step_s or 0) <= 10))).size:
        warnings.append(
            f"Train {names[train[order[gaps[0]]]]} has no row just after {time_s[order[gaps[0]]]:g} s, and there are "
            f"{len(gaps):,} such short gaps. A train takes no power where it has no row."
        )
    traces = Traces.of(int(step.max()) + 1, step, train, track, position_m, power_kw, names)
    return TraceFile(traces, step_s, float(time_s.min()), tuple(warnings))


def _columns(sheets: dict[str, Sheet]) -> tuple[Sheet, dict[str, Texts], Indices]:
    """The first sheet that has the columns, the cells of each, and their rows."""
    wanted, nearest = [*_NUMBERS, *_LABELS], list[str]()
    for sheet in sheets.values():
        for row in range(min(len(sheet), _HEADER_ROWS)):
            names = [cell.casefold().replace(" ", "_") for cell in sheet.row(row)]
            if set(wanted) <= set(names):
                columns = {key: sheet.columns[names.index(key)] for key in wanted}
                filled = np.any([column != "" for column in columns.values()], axis=0)
                rows = np.flatnonzero(
                    filled & (np.arange(len(sheet)) > row) & (columns["time_s"] != columns["time_s"][row])
                )
                if not rows.size:
                    raise InputError("it has no rows of trains. Add them below the names of the columns.")
                return sheet, {key: column[rows] for key, column in columns.items()}, rows
            nearest = max(nearest, names, key=lambda cells: (len(set(cells) & set(wanted)), bool(cells)))
    lacking = ", ".join(key for key in wanted if key not in nearest)
    raise InputError(
        f"it lacks the columns {lacking}. It has: {', '.join(filter(None, nearest))[:200] or 'nothing'}."
    )


def _labels(key: str, cells: Texts, rows: Indices) -> tuple[list[str], Indices]:
    if (empty := np.flatnonzero(cells == "")).size:
        raise InputError(f"row {rows[empty[0]] + 1} has no {key}. Add it.")
    labels: dict[str, int] = {}
    indices = [labels.setdefault(cell, len(labels)) for cell in cells.tolist()]
    return list(labels), np.array(indices)


def _steps(time_s: Array, rows: Indices) -> tuple[Indices, float | None]:
    """Each row's step, and the length of a step if there are several."""
    times = np.unique(time_s.round(6))
    if len(times) == 1:
        return np.zeros(len(time_s), np.int64), None
    lengths, counts = np.unique(np.diff(times).round(6), return_counts=True)
    step_s = float(lengths[counts.argmax()])
    steps = (time_s - times[0]) / step_s
    if (odd := np.flatnonzero(np.abs(steps - np.rint(steps)) > 0.01)).size:
        raise InputError(
            f"row {rows[odd[0]] + 1} has time_s {time_s[odd[0]]:g}, but the other times are {step_s:g} s apart from "
            f"{times[0]:g}. Give every train at the same, evenly spaced times."
        )
    check_steps(steps.max(), "its times make", "Check time_s.")
    return np.rint(steps).astype(np.int64), step_s
