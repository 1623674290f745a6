"""`check`: what was understood of a case."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, get_args, get_origin

from metasizer.case.check_report import (
    CheckReport,
    HoldoutSummary,
    Message,
    PeriodSummary,
    SeriesSummary,
    SizeSummary,
    SkippedRecord,
)
from metasizer.case.line_steps import TRAINS
from metasizer.case.load import LoadedCase
from metasizer.case.unit_checks import likely_unit_errors
from metasizer.core.aliases import with_released_keys
from metasizer.core.arrays import Array
from metasizer.io.time_columns import known_part
from metasizer.io.units import STANDARD_UNITS, Quantity
from metasizer.series.compression import loads_and_profiles
from metasizer.series.pairing import Remark
from metasizer.validation.tables import format_duration

if TYPE_CHECKING:
    import pandas as pd

#: The tables of a report, and the type of their rows.
TABLES: dict[str, Any] = {
    field.name: get_args(field.type)[0] for field in fields(CheckReport) if get_origin(field.type) is list
}


@dataclass(frozen=True, eq=False, repr=False)
class CaseCheck:
    """What was understood of a case, as `check` returns it.

    Each property is a pandas table. Printed, the object is the summary that ``metasizer check`` shows.

    Example:
        >>> checked = metasizer.check("example")
        >>> checked.series.loc["load.depot.power_kw", ["mean", "unit"]].to_dict()
        {'mean': 100.0, 'unit': 'kW'}
        >>> checked.warnings.empty
        True
    """

    _report: CheckReport

    def to_dict(self) -> dict[str, Any]:
        """The data that ``--json`` prints.

        Returns:
            The case's name, steps, start and yearly load in kWh, and each table as a list of rows.
        """
        return vars(self._report) | {name: _rows(self._report, name) for name in TABLES}

    def __repr__(self) -> str:
        return str(self._report)

    @property
    def series(self) -> "pd.DataFrame":
        """Each series' origin, step, span and unit, and the minimum, mean and maximum of the part that is used."""
        return table(self._report, "series").set_index("series")

    @property
    def skipped(self) -> "pd.DataFrame":
        """The rows of files that gave no value, and why."""
        return table(self._report, "skipped")

    @property
    def notes(self) -> "pd.DataFrame":
        """What was detected, converted or filled."""
        return table(self._report, "notes")

    @property
    def warnings(self) -> "pd.DataFrame":
        """Assumptions that may be wrong, and likely unit errors."""
        return table(self._report, "warnings")

    @property
    def sizes(self) -> "pd.DataFrame":
        """Every size, with its range and whether it is searched."""
        return table(self._report, "sizes").set_index("size")

    @property
    def periods(self) -> "pd.DataFrame":
        """The periods that represent a year, with their steps, hours and weights."""
        return table(self._report, "periods").set_index("period")

    @property
    def tests(self) -> "pd.DataFrame":
        """The test periods, with their steps, start and yearly load in kWh."""
        return table(self._report, "tests").set_index("period")


def _rows(report: CheckReport, name: str) -> list[dict[str, Any]]:
    rows = [row._asdict() for row in getattr(report, name)]
    if name != "series":
        return rows
    # Programs may read the other columns by position.
    used = [{"values_used": row.pop("values_used")} for row in rows]
    return [with_released_keys(row) | last for row, last in zip(rows, used, strict=True)]


def table(report: CheckReport, name: str) -> "pd.DataFrame":
    """One of `TABLES`, with no index."""
    import pandas as pd

    rows = _rows(report, name)
    return pd.DataFrame(rows, columns=list(rows[0] if rows else TABLES[name]._fields))


def series_on_steps(loaded: LoadedCase) -> Iterator[tuple[str, str, Array]]:
    """Each series' key, unit and values, as the dispatcher will see them."""
    system, grid = loaded.system, loaded.system.grid
    values = loads_and_profiles(system) | {f"forecast.{name}": v for name, v in system.forecasts.items()}
    values[TRAINS] = system.load_kw[0]
    if grid:
        values["grid.price_per_kwh"] = grid.price_per_kwh
        values["grid.export_price_per_kwh"] = grid.export_price_per_kwh
        values["grid.available"] = (grid.import_profile > 0).astype(float)
        if grid.co2_kg_per_kwh is not None:
            values["grid.co2_kg_per_kwh"] = grid.co2_kg_per_kwh
    quantities: dict[str, Quantity] = {key: quantity for key, quantity, _ in loaded.case.sources()}
    if grid:
        quantities["grid.price_per_kwh"] = "price"
    for key, quantity in quantities.items():
        yield key, _unit(quantity, system.currency), values[key]


def _unit(quantity: Quantity, currency: str) -> str:
    return f"{currency}/kWh" if quantity == "price" and currency else STANDARD_UNITS[quantity]


def _set_by_periods(loaded: LoadedCase) -> Iterator[Remark]:
    """A note for each series that ``[periods]`` takes beyond its own values, as a trip's own price does."""
    for key, unit, values in series_on_steps(loaded) if loaded.case.periods else ():
        given = loaded.series[key].values if key in loaded.series else values
        low, high = values.min(), values.max()
        if key != "grid.available" and (low < given.min() - 1e-9 or high > given.max() + 1e-9):
            yield Remark(key, f"In the periods it runs from {low:,.4g} to {high:,.4g} {unit}.")


def describe(loaded: LoadedCase) -> CheckReport:
    """Summarise a loaded case."""
    system, timeline = loaded.system, loaded.system.timeline
    unit_errors = likely_unit_errors(loaded.case, loaded.series, system)
    remarks = list(dict.fromkeys([*loaded.remarks, *_set_by_periods(loaded), *unit_errors]))
    steps_s = sorted({round(float(h) * 3600, 6) for h in (timeline.step_h.min(), timeline.step_h.max())})
    step_s = loaded.case.time.step or (steps_s[0] if len(steps_s) == 1 else None)
    return CheckReport(
        case=system.name,
        steps=len(timeline),
        step=" to ".join(map(format_duration, steps_s)),
        start=timeline.start.isoformat() if timeline.start else None,
        cyclic=timeline.cyclic,
        load_kwh=system.load_kwh,
        series=[_series(loaded, key, quantity, step_s) for key, quantity, _ in loaded.case.sources()],
        skipped=[SkippedRecord(key, *row) for key, series in loaded.series.items() for row in series.skipped],
        notes=[Message(key, text) for key, text, warning in remarks if not warning],
        warnings=[Message(key, text) for key, text, warning in remarks if warning],
        sizes=[
            SizeSummary(
                size.name, min=size.low, max=size.high, step=size.step or None, searched=size.searched
            )
            for size in system.sizes
        ],
        periods=[
            PeriodSummary(
                period=timeline.period_name(at),
                steps=steps.stop - steps.start,
                span_h=round(float(timeline.period_h[at]), 6),
                weight=float(timeline.weights[at]),
                times_per_year=float(timeline.times_per_year[at]),
            )
            for at, steps in enumerate(timeline.periods)
        ],
        tests=[
            HoldoutSummary(
                period=name,
                steps=len(test.timeline),
                start=test.timeline.start.isoformat() if test.timeline.start else None,
                load_kwh=test.load_kwh,
            )
            for name, test in system.tests.items()
        ],
    )


def _series(loaded: LoadedCase, key: str, quantity: Quantity, case_step_s: float | None) -> SeriesSummary:
    series, values = loaded.series[key], loaded.series[key].values
    used = values.ravel()[loaded.calendar.steps_used(key, series, loaded.span_s).needed]
    step_s = (series.step_s or case_step_s) if values.ndim else None
    return SeriesSummary(
        series=key,
        origin=series.origin,
        rows=series.rows,
        values=values.size,
        step_s=step_s,
        span_h=step_s and values.size * step_s / 3600,
        start=known_part(series.start.isoformat(), series.calendar) if series.start else None,
        clock=str(series.zone) if series.zone else None,
        repeats=series.repeats,
        written_in=series.unit,
        unit=_unit(quantity, loaded.system.currency),
        min=float(used.min()),
        mean=float(used.mean()),
        max=float(used.max()),
        values_used=used.size,
    )
