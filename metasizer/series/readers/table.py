"""A file's table, and one column of it as numbers with their times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metasizer.arrays import Array, Indices, Mask
from metasizer.errors import InputError
from metasizer.series.base import Quantity, Skipped
from metasizer.series.readers.columns import choose_column, header_unit, title, value_columns
from metasizer.series.readers.counted import day_columns, slot_readings
from metasizer.series.readers.grid import Grid, Texts, quote
from metasizer.series.readers.kinds import is_gap, is_total, kind_of
from metasizer.series.readers.layout import Layout, find_layout
from metasizer.series.readers.numbers import read_numbers, scan
from metasizer.series.readers.stamps import DateOrder
from metasizer.series.readers.times import Times, find_times
from metasizer.series.readers.units import Unit, split_header
from metasizer.series.readers.weather import Weather, recognise
from metasizer.series.zones import DAY_MS

_MOST_LISTED = 10_000


@dataclass(frozen=True, eq=False)
class Column:
    """Values as they were written, with NaN where there is none.

    Attributes:
        rows: Each value's row in its file, from 0.
        cells: Each value's text, if it had one.
        unit: The unit that the file states.
        missing: The format's marker of a missing value.
        rated_kw: The rating of the plant whose output this is, if the file states it.
    """

    name: str
    values: Array
    rows: Indices
    times: Times | None = None
    cells: Texts | None = None
    unit: Unit | None = None
    missing: float | None = None
    rated_kw: float | None = None
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class FileTable:
    """The table of a file or sheet. It is parsed once, however many columns are taken."""

    def __init__(
        self, grid: Grid, header_row: int | None, dates: DateOrder | None, time_column: str | int | None
    ):
        self.weather: Weather | None = recognise(grid) if header_row is None else None
        self.layout = _weather_layout(grid, self.weather) if self.weather else find_layout(grid, header_row)
        self._dates = dates or ("month-first" if self.weather and self.weather.format == "TMY3" else None)
        self._time_column = time_column
        self._times: dict[bool, Times | None] = {}

    def times(self, needed: bool = True) -> Times | None:
        """Each body row's time. Where that is not `needed`, it only tells rows of data from others."""
        if needed not in self._times:
            named = self._time_column
            chosen = None if named is None else choose_column(self.layout, named, "share", None, ())
            try:
                times = find_times(self.layout, self._dates, chosen)
            except InputError:
                if needed:
                    raise
                times = None
            if chosen is not None and not (times and chosen in times.columns):
                raise InputError(f"time_column is {named!r}, but no times were understood in it.")
            self._times[needed] = times
        return self._times[needed]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that any column proves."""
        layout = self.layout
        rows = layout.body[:: max(len(layout.body) // 2000, 1)]
        numeric = [at for at, kind in enumerate(layout.kinds) if kind == "number"]
        return set().union(*(scan(layout.grid.columns[at][rows]).proven for at in numeric))

    def _numbers(self, cells: Texts, rows: Indices, decimal: str | None) -> tuple[Array, Unit | None]:
        decimal = decimal or ("." if self.weather and self.layout.grid.separator == "," else None)
        return read_numbers(cells, rows, decimal, self.layout.grid.separator, lambda: self._decimal_marks)

    def column(
        self,
        wanted: str | int | None,
        quantity: Quantity,
        decimal: str | None,
        timed: bool,
        step_s: float | None,
    ) -> Column:
        """A column's values. Without `timed`, they come in the file's order with no times."""
        layout, times = self.layout, self.times(timed)
        taken = times.columns if times else ()
        by_day = not times or (
            times.calendar in ("dated", "typical") and not (times.readings_ms % DAY_MS)[times.known].any()
        )
        if wanted is None and by_day and (wide := day_columns(layout, taken)):
            column = self._days(*wide, times, quantity, decimal)
            return column if timed else replace(column, times=None)
        at = choose_column(layout, wanted, quantity, self.weather, taken)
        if at in taken and times and times.calendar == "elapsed":
            times = None
        elif at in taken:
            raise InputError(f"{title(layout, at)} holds the time. Choose a column of values.")
        cells = layout.grid.columns[at][layout.body]
        present = np.isfinite(scan(cells).values) if times is None or not times.known.all() else None
        kept = self._timed_rows(times, present) if times else self._plain_rows(at, cells)
        rows, cells = (layout.body, cells) if kept.all() else (layout.body[kept], cells[kept])
        if not rows.size:
            raise InputError(f"{title(layout, at)} holds no numbers. Choose another column.")
        layout.check_widths(rows)
        values, beside = self._numbers(cells, rows, decimal)
        unit = header_unit(layout, at, quantity, self.weather)
        if beside and beside.kind != "money":
            if unit and unit.kind != "money" and not unit.agrees(beside):
                raise InputError(f"{title(layout, at)} is in {unit.text}, but its cells say {beside.text}.")
            unit = beside
        name, weather = layout.names[at], self.weather
        column = Column(
            title(layout, at),
            values,
            rows,
            times.at(kept) if times and timed else None,
            cells,
            unit,
            weather.missing.get(name) if weather else None,
            weather.rated_kw if weather and weather.aliases.get("output") == name else None,
            self._skipped(rows),
            layout.grid.notes,
            self._doubts(unit, quantity, kept, present if times else None),
        )
        return column if times else self._untimed(column, at, step_s)

    def _timed_rows(self, times: Times, present: Mask | None) -> Mask:
        """The rows that have a time, once it is clear that the others are no data."""
        layout = self.layout
        for at in np.flatnonzero(present & ~times.known) if present is not None else ():
            cells = [layout.grid.columns[column][layout.body[at]] for column in times.columns]
            if cells[0][:1].isdigit() and not any(map(is_total, layout.grid.row(layout.body[at]))):
                raise InputError(
                    f"row {layout.body[at] + 1} has {quote(' '.join(cells))}, which is not understood as a "
                    'time. Mend it, or add stamps = "ignore" to take the rows in order.'
                )
        return times.known

    def _plain_rows(self, column: int, cells: Texts) -> Mask:
        """With no times to go by, all rows but totals, remarks, repeated headers and a legend."""
        layout, grid = self.layout, self.layout.grid
        kept = np.ones(len(cells), bool)
        others = [grid.columns[at][layout.body] for at, kind in enumerate(layout.kinds) if kind == "number"]
        numeric = np.isfinite([scan(texts).values for texts in (cells, *others)])
        labelled = np.zeros(len(cells), bool)
        for at in range(len(grid.columns)):
            texts = grid.columns[at][layout.body]
            odd = np.flatnonzero(np.isnan(scan(texts).values) & (texts != ""))
            totals = {text for text in set(texts[odd]) if is_total(text)}
            marked = [place for place in odd if texts[place] in totals] if totals else []
            labelled[marked] |= len(marked) <= max(len(cells) / 20, 4)
        kept &= ~labelled
        last = np.flatnonzero(numeric.any(axis=0) & kept)[-1:].sum()
        for at in np.flatnonzero(~numeric.any(axis=0) & kept).tolist():
            row = grid.row(layout.body[at])
            # A row of the table with nothing but its label is a gap.
            is_row = any(kind_of(cell) == "time" for cell in row) or (is_gap(cells[at]) and bool(cells[at]))
            is_row |= cells[at][:1].isdigit() and len(cells[at]) < 16
            remark = row[0].startswith(("#", "```")) and not is_gap(row[0])
            again = cells[at] in layout.labels[column] and bool(cells[at])
            kept[at] = not (remark or again) and (at < last or is_row)
        return kept

    def _untimed(self, column: Column, at: int, step_s: float | None) -> Column:
        """Guard against what times would have shown: a total with no label, a lost row, unread stamps."""
        layout, values, rows = self.layout, column.values, column.rows
        for other, kind in enumerate(layout.kinds):
            cell = layout.grid.columns[other][rows[0]]
            if (
                kind == "text"
                and sum(map(str.isdigit, cell)) >= 6
                and self._time_column is None
                and True in self._times
            ):
                distinct = len(set(layout.grid.columns[other][rows[:50]])) > 1
                if distinct and any(mark in cell for mark in ":/-."):
                    raise InputError(
                        f"{title(layout, other)} has {quote(cell)}, which is not understood as a time. Write "
                        'times as 2024-03-01 00:15, or add stamps = "ignore" to take the rows in order.'
                    )
        if len(values) > 6 and abs(values[-1]) > 2 * np.abs(values[:-1]).max():
            if abs(values[:-1].sum() / values[-1] - 1) < 1e-4:
                warning = f"Row {rows[-1] + 1} is the sum of the rows above it, and was skipped as a total."
                values, rows = values[:-1], rows[:-1]
                warnings = (*column.warnings, warning)
                column = replace(
                    column, values=values, rows=rows, skipped=self._skipped(rows), warnings=warnings
                )
        blank = np.setdiff1d(np.arange(rows[0], rows[-1]), layout.body, assume_unique=True)
        if (
            len(value_columns(layout, ())) == sum(kind != "empty" for kind in layout.kinds) == 1
            and blank.size
        ):
            per_day = 86400 / (step_s or 3600)
            if len(blank) < len(rows) / 4 and len(rows) % per_day:
                # In a single column, an empty cell and a blank line look the same.
                order = np.argsort(np.append(rows, blank))
                values, rows = (
                    np.append(values, np.full(len(blank), np.nan))[order],
                    np.append(rows, blank)[order],
                )
                cells = layout.grid.columns[at][rows]
                column = replace(column, values=values, rows=rows, cells=cells, skipped=self._skipped(rows))
        return column

    def _days(
        self,
        columns: list[int],
        per_day: int,
        begin_ms: int,
        times: Times | None,
        quantity: Quantity,
        decimal: str | None,
    ) -> Column:
        """One row for each day, read along the rows."""
        layout = self.layout
        first = layout.grid.columns[columns[0]][layout.body]
        present = np.isfinite(scan(first).values)
        kept = self._timed_rows(times, present) if times else self._plain_rows(columns[0], first)
        days = layout.body[kept]
        layout.check_widths(days)
        table = np.stack([layout.grid.columns[at][days] for at in columns], axis=1)
        # A short day ends in empty cells. Any others show as gaps in time.
        used = np.logical_or.accumulate((table != "")[:, ::-1], axis=1)[:, ::-1]
        used[:, : per_day - per_day // 24] = True
        used[-1, :per_day] |= not times or used[-1].sum() != per_day - per_day // 24
        day, slot = np.nonzero(used)
        values, unit = self._numbers(table[used], days[day], decimal)
        days_ms = times.readings_ms[kept][day] if times else (day + 11323) * DAY_MS
        readings_ms = slot_readings(days_ms, slot, per_day) + begin_ms
        calendar = times.calendar if times else "undated"
        stamps = Times(
            readings_ms, used[used], ends=False, zone=times.zone if times else None, calendar=calendar
        )
        unit = unit or header_unit(layout, columns[0], quantity, None)
        notes = (*layout.grid.notes, f"Each row is a day of {per_day} values.")
        warnings = self._doubts(unit, quantity, kept, None)
        skipped = self._skipped(days)
        return Column(
            "its days", values, days[day], stamps, table[used], unit, None, None, skipped, notes, warnings
        )

    def _doubts(
        self, unit: Unit | None, quantity: Quantity, kept: Mask, present: Mask | None
    ) -> tuple[str, ...]:
        layout, doubts = self.layout, []
        for row in range(min(layout.body[0], 50) if unit is None and not self.weather else 0):
            titled = None if row in layout.header[:1] else split_header(layout.grid.line(row), quantity)[1]
            if titled and titled.kind == quantity and (titled.factor != 1 or titled.summed):
                doubts.append(
                    f"Row {row + 1} mentions {titled.text}, but the column's header has no unit. If that is "
                    f'its unit, add unit = "{titled.text}".'
                )
        for at in np.flatnonzero(present & ~kept)[:20] if present is not None else ():
            cells = layout.grid.row(layout.body[at])
            if all(kind_of(cell) != "text" or is_gap(cell) for cell in cells):
                doubts.append(f"Row {layout.body[at] + 1} has a value but no time, and was skipped.")
        return tuple(doubts)

    def _skipped(self, used: Indices) -> tuple[Skipped, ...]:
        grid, header = self.layout.grid, self.layout.header
        unused = np.ones(len(grid), bool)
        unused[used] = unused[header] = False
        skipped = []
        for row in np.flatnonzero(unused)[:_MOST_LISTED]:
            text = grid.line(row)
            place = "above the table" if row < used[0] else "below the table" if row > used[-1] else "no data"
            total = row > used[0] and any(map(is_total, grid.row(row)))
            skipped.append(
                Skipped(int(row) + 1, "blank" if not text else "a total" if total else place, text)
            )
        return tuple(skipped)


def _weather_layout(grid: Grid, weather: Weather) -> Layout:
    filled = grid.filled()
    body = filled[(filled >= weather.header_row) & (filled < (weather.last_row or len(grid)))]
    if not body.size:
        raise InputError(f"it has the header of {weather.format}, but no rows. Download it again.")
    if not weather.names:
        return Layout(
            grid, [weather.header_row - 1], [[name] for name in grid.row(weather.header_row - 1)], body
        )
    names = [*weather.names, *(f"field {at + 1}" for at in range(len(weather.names), len(grid.columns)))]
    return Layout(grid, [], [[name] for name in names[: len(grid.columns)]], body)
