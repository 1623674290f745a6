"""What `check` found, as typed records and as plain text. A record's fields are its JSON keys and CSV columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from metasizer.validation.tables import format_duration

_MAX_LINES = 12


class SeriesSummary(NamedTuple):
    """One series at its own step. `written_in` is the unit that its source stated, and `unit` that of the values.

    `min`, `mean` and `max` are those of the `values_used` that the case takes from it.
    """

    series: str
    origin: str
    rows: int | None
    values: int
    step_s: float | None
    span_h: float | None
    start: str | None
    clock: str | None
    repeats: bool
    written_in: str | None
    unit: str
    min: float
    mean: float
    max: float
    values_used: int


class SkippedRecord(NamedTuple):
    """A row of a series' file that gave no value."""

    series: str
    row: int
    reason: str
    text: str


class Message(NamedTuple):
    """A note or a warning about a series."""

    series: str
    text: str


class SizeSummary(NamedTuple):
    """One size and its range."""

    size: str
    min: float
    max: float
    step: float | None
    searched: bool


class PeriodSummary(NamedTuple):
    """One of the periods that represent a year."""

    period: str
    steps: int
    span_h: float
    weight: float
    times_per_year: float


class HoldoutSummary(NamedTuple):
    """One test period. `load_kwh` is its yearly consumption."""

    period: str
    steps: int
    start: str | None
    load_kwh: float


@dataclass(frozen=True)
class CheckReport:
    """Everything that `check` found. `load_kwh` is the yearly consumption."""

    case: str
    steps: int
    step: str
    start: str | None
    cyclic: bool
    load_kwh: float
    series: list[SeriesSummary]
    skipped: list[SkippedRecord]
    notes: list[Message]
    warnings: list[Message]
    sizes: list[SizeSummary]
    periods: list[PeriodSummary]
    tests: list[HoldoutSummary]

    def __str__(self) -> str:
        lines = [f"{self.case}: {self.steps:,} steps of {self.step}{_from(self.start)}"]
        lines.append(f"The loads draw {self.load_kwh:,.0f} kWh a year.")
        shown: dict[tuple[tuple[int, str, str], ...], str] = {}
        for summary in self.series:
            key = summary.series
            lines += ["", f"{key}: {summary.origin}", *_describe(summary)]
            lines += [f"  {note.text}" for note in self.notes if note.series == key]
            skipped = tuple((row.row, row.reason, row.text) for row in self.skipped if row.series == key)
            if skipped in shown:
                lines.append(f"  Skipped the same rows as for {shown[skipped]}.")
            elif skipped:
                shown[skipped] = key
                lines += _capped(list(_skipped(skipped)))
        described = {summary.series for summary in self.series}
        for key in dict.fromkeys(note.series for note in self.notes if note.series not in described):
            lines += ["", key, *(f"  {note.text}" for note in self.notes if note.series == key)]
        lines += ["", *_sizes(self.sizes), "", *_periods(self.periods, self.cyclic)]
        if self.tests:
            lines += ["", "Test periods", *_capped(_tests(self.tests))]
        if self.warnings:
            lines += ["", *(f"Warning: {key}: {text}" for key, text in self.warnings)]
        # Control characters from a file must not reach the terminal.
        return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", "\n".join(lines))


def _from(start: str | None) -> str:
    return f" from {start.replace('T', ' ').removesuffix(':00')}" if start else ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - _MAX_LINES
    return [*lines[:_MAX_LINES], f"  and {more:,} more, which --json and --out list."] if more > 1 else lines


def _describe(series: SeriesSummary) -> list[str]:
    if series.values == 1 and series.step_s is None:
        return [f"  Constant, {_number(series.mean)} {series.unit}"]
    extent = f"{series.values:,} values"
    if series.rows:
        extent = f"{series.rows:,} rows" + ("" if series.rows == series.values else f" give {extent}")
    if series.step_s and series.span_h:
        extent += f" at {format_duration(series.step_s)}, covering {format_duration(series.span_h * 3600)}"
    extent += _from(series.start) + (f" ({series.clock})" if series.clock else "")
    if series.repeats:
        extent += ", repeated"
    spread = f"Minimum {_number(series.min)}, mean {_number(series.mean)}, maximum {_number(series.max)} {series.unit}"
    if series.values_used < series.values:
        spread += f" in the {series.values_used:,} values that are used"
    if series.rows and not series.written_in and re.search(", (column|its days)", series.origin):
        spread += " (no unit is stated, so this one is assumed)"
    return [f"  {extent}", f"  {spread}"]


def _skipped(rows: tuple[tuple[int, str, str], ...]) -> Iterator[str]:
    """A line for each run of consecutive rows. Blank rows join the run that they touch."""
    for _, group in groupby(enumerate(rows), lambda entry: entry[1][0] - entry[0]):
        numbers, reasons, texts = zip(*(row for _, row in group), strict=True)
        which = f"row {numbers[0]}" if len(numbers) == 1 else f"rows {numbers[0]} to {numbers[-1]}"
        named = [reason for reason in dict.fromkeys(reasons) if reason != "blank"]
        text = next(filter(None, texts), "")
        text = f": {text[:60]}{' ...' if len(text) > 60 or len(numbers) > 1 else ''}" if text else ""
        yield f"  Skipped {which} ({', '.join(named[:2]) or 'blank'}){text}"


def _sizes(sizes: list[SizeSummary]) -> list[str]:
    width = max((len(size.size) for size in sizes), default=0)

    def line(size: SizeSummary) -> str:
        text = f"{_number(size.min)} to {_number(size.max)}" if size.searched else _number(size.min)
        return f"  {size.size:<{width}}  {text}" + (f", in steps of {size.step:g}" if size.step else "")

    searched = [line(size) for size in sizes if size.searched]
    fixed = [line(size) for size in sizes if not size.searched]
    lines = ["Sizes to search", *searched] if searched else ["There is no size to search."]
    return [*lines, "Fixed sizes", *fixed] if fixed else lines


def _tests(tests: list[HoldoutSummary]) -> list[str]:
    width = max(len(test.period) for test in tests)
    return [
        f"  {name:<{width}}  {steps:,} steps{_from(start)}, with a load of {load_kwh:,.0f} kWh a year"
        for name, steps, start, load_kwh in tests
    ]


def _periods(periods: list[PeriodSummary], cyclic: bool) -> list[str]:
    width = max(len(period.period) for period in periods)
    lines = []
    for period in periods:
        span, times = format_duration(round(period.span_h * 3600, 2)), _number(period.times_per_year)
        often = "once" if times == "1" else f"{times} times"
        lines.append(f"  {period.period:<{width}}  {period.steps:,} steps, {span}, {often} a year")
    count = "1 period" if len(periods) == 1 else f"{len(periods):,} periods"
    return [f"{count}, {'cyclic' if cyclic else 'not cyclic'}", *_capped(lines)]
