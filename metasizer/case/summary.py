"""`check`: what was understood of a case."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from metasizer.arrays import Array
from metasizer.case.load import CaseLike, Reading, read_case
from metasizer.case.overrides import Overrides
from metasizer.case.slips import likely_slips
from metasizer.reporting.files import output_folder, to_json, write_csv
from metasizer.reporting.understood import understood_text
from metasizer.series.base import Quantity, Series
from metasizer.series.pairing import Remark
from metasizer.series.readers.units import STANDARD
from metasizer.tables import format_duration

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "series": "series origin rows values step_s span_h start clock repeats written_in unit least mean most",
    "skipped": "series row reason text",
    "notes": "series text",
    "warnings": "series text",
    "sizes": "size min max step searched",
    "periods": "period steps span_h weight times_per_year",
}


@dataclass(frozen=True, eq=False, repr=False)
class Checked:
    """What was understood of a case. Each property is a pandas table; printed, it is a summary."""

    _figures: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The same as ``--json`` prints."""
        return self._figures

    def __repr__(self) -> str:
        return understood_text(self._figures)

    def _table(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._figures[name], columns=_COLUMNS[name].split())

    @property
    def series(self) -> "pd.DataFrame":
        """Each series at its own step, before it is paired with the others."""
        return self._table("series").set_index("series")

    @property
    def skipped(self) -> "pd.DataFrame":
        """The rows of files that gave no value, and why."""
        return self._table("skipped")

    @property
    def notes(self) -> "pd.DataFrame":
        """What was detected, converted or filled."""
        return self._table("notes")

    @property
    def warnings(self) -> "pd.DataFrame":
        """Assumptions that may be wrong, and likely slips of units."""
        return self._table("warnings")

    @property
    def sizes(self) -> "pd.DataFrame":
        """Every size, with its range and whether it is searched."""
        return self._table("sizes").set_index("size")

    @property
    def periods(self) -> "pd.DataFrame":
        """The periods that stand for a year."""
        return self._table("periods").set_index("period")


def check(case: CaseLike, set: Overrides | None = None, out: str | os.PathLike[str] | None = None) -> Checked:
    """Read a case without running it, and say what was understood.

    Args:
        case: A case file's path, a bundled case's name, or its tables as a dictionary.
        set: Keys to change.
        out: A folder for the tables, and a plot of every series as the dispatcher will see it.
    """
    reading = read_case(case, set)
    checked = Checked(_figures(reading))
    if folder := output_folder(out):
        from metasizer.reporting.inputs import plot_inputs

        (folder / "check.json").write_text(to_json(checked.to_dict()), encoding="utf-8")
        for name in _COLUMNS:
            write_csv(checked._table(name), folder / f"{name}.csv")
        plot_inputs(reading.system, list(_on_steps(reading)), folder / "inputs")
    return checked


def _on_steps(reading: Reading) -> Iterator[tuple[str, str, Array]]:
    """Each series' key, unit and values, as the dispatcher will see them."""
    system, grid = reading.system, reading.system.grid
    values = {f"load.{load.name}.power_kw": load.power_kw for load in system.loads}
    values |= {f"renewable.{plant.name}.profile": plant.profile for plant in system.renewables}
    if grid:
        values["grid.price_per_kwh"] = grid.price_per_kwh
        values["grid.export_price_per_kwh"] = grid.export_price_per_kwh
        values["grid.available"] = (grid.import_limit_kw > 0).astype(float)
    for key, quantity, _ in reading.case.sources():
        yield key, _unit(quantity, system.currency), values[key]


def _unit(quantity: Quantity, currency: str) -> str:
    return f"{currency}/kWh" if quantity == "price" and currency else STANDARD[quantity]


def _set_by_periods(reading: Reading) -> Iterator[Remark]:
    """A note for each series that ``[periods]`` takes beyond its own values, as a trip's own price does."""
    for key, unit, values in _on_steps(reading) if reading.case.periods else ():
        given = reading.series[key].values
        if key != "grid.available" and (
            values.min() < given.min() - 1e-9 or values.max() > given.max() + 1e-9
        ):
            yield Remark(
                key, f"In the periods it runs from {values.min():,.4g} to {values.max():,.4g} {unit}."
            )


def _figures(reading: Reading) -> dict[str, Any]:
    system, timeline = reading.system, reading.system.timeline
    remarks = list(dict.fromkeys([*reading.remarks, *_set_by_periods(reading), *likely_slips(reading)]))
    steps_s = sorted(
        {round(float(hours) * 3600, 6) for hours in (timeline.step_h.min(), timeline.step_h.max())}
    )
    step_s = steps_s[0] if len(steps_s) == 1 else None
    return {
        "case": system.name,
        "steps": len(timeline),
        "step": " to ".join(map(format_duration, steps_s)),
        "start": timeline.start and timeline.start.isoformat(),
        "cyclic": timeline.cyclic,
        "load_kwh": system.load_kwh,
        "series": [
            _series(key, reading.series[key], quantity, system.currency, reading.case.time.step or step_s)
            for key, quantity, _ in reading.case.sources()
        ],
        "skipped": [
            {"series": key, **row._asdict()} for key, one in reading.series.items() for row in one.skipped
        ],
        "notes": [{"series": key, "text": text} for key, text, warning in remarks if not warning],
        "warnings": [{"series": key, "text": text} for key, text, warning in remarks if warning],
        "sizes": [
            {
                "size": size.name,
                "min": size.low,
                "max": size.high,
                "step": size.step or None,
                "searched": size.searched,
            }
            for size in system.sizes
        ],
        "periods": [
            {
                "period": timeline.period_name(at),
                "steps": steps.stop - steps.start,
                "span_h": round(float(timeline.period_h[at]), 6),
                "weight": float(timeline.weights[at]),
                "times_per_year": float(timeline.times_per_year[at]),
            }
            for at, steps in enumerate(timeline.periods)
        ],
    }


def _series(
    key: str, series: Series, quantity: Quantity, currency: str, case_step_s: float | None
) -> dict[str, Any]:
    values = series.values
    step_s = (series.step_s or case_step_s) if values.ndim else None
    # A typical year has no year, and a day's pattern no date.
    cut = {"dated": 0, "typical": 5, "undated": 11}[series.calendar]
    return {
        "series": key,
        "origin": series.origin,
        "rows": series.rows,
        "values": values.size,
        "step_s": step_s,
        "span_h": step_s and values.size * step_s / 3600,
        "start": series.start and series.start.isoformat()[cut:],
        "clock": series.zone and str(series.zone),
        "repeats": series.repeats,
        "written_in": series.unit,
        "unit": _unit(quantity, currency),
        "least": float(values.min()),
        "mean": float(values.mean()),
        "most": float(values.max()),
    }
