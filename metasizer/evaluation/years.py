"""What a result says of the project's years: a row for each, and the year in which a fault occurs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from metasizer.core.schedule import Operation, Schedule
from metasizer.core.system import System
from metasizer.costs.indicators import generator_kwh
from metasizer.costs.years import CostedYears, ProjectYears


def annual_kwh(system: System, load_kwh: float, operation: Operation) -> dict[str, float]:
    """The energies of one design in a year."""
    return {
        "load": load_kwh,
        "import": float(operation.import_kwh[0]),
        "export": float(operation.export_kwh[0]),
        "generator": float(generator_kwh(system, operation)[0]),
        "curtailed": float(operation.curtailed_kwh[0]),
        "dumped": float(operation.dumped_kwh[0]),
        "unserved": float(operation.unserved_kwh[0]),
        **({"line_losses": float(operation.line_losses_kwh[0])} if system.dc_line else {}),
    }


def year_rows(
    project: ProjectYears, costed: CostedYears, feasible: Mapping[int, bool]
) -> list[dict[str, Any]]:
    """The result's ``years`` for one design. `feasible` has an entry for each simulated year."""
    rows = []
    for at, load_kwh in enumerate(project.load_kwh.tolist()):
        operation = Operation(**{name: totals[at] for name, totals in vars(costed.operation).items()})
        costs = {part: float(paid[at, 0]) + 0.0 for part, paid in costed.operating.items()}
        rows.append(
            {
                "year": at + 1,
                "simulated": at + 1 in feasible,
                "feasible": feasible.get(at + 1),
                "operating_cost": {"total": sum(costs.values()), **costs},
                "annual_kwh": annual_kwh(costed.whole.system, load_kwh, operation),
                "peak_kw": float(operation.peak_kw[0]),
            }
        )
    return rows


def first_schedule(schedules: Sequence[Schedule]) -> Schedule:
    """The first year's schedule, with the widest gap of all the years and with all their cautions."""
    gaps = [schedule.gap for schedule in schedules if schedule.gap is not None]
    return replace(
        schedules[0],
        gap=max(gaps, default=None),
        fallback=any(schedule.fallback for schedule in schedules),
        cautions=tuple(dict.fromkeys(text for schedule in schedules for text in schedule.cautions)),
    )


def with_years(faults: Mapping[int, Sequence[str]]) -> list[str]:
    """The faults of the simulated years as one list.

    A sentence that all years share stays as it is. Of the others, the first year's are given, and later years named.
    """
    first, *_ = faults.values()
    shared = [text for text in first if all(text in texts for texts in faults.values())]
    own = {year: [text for text in texts if text not in shared] for year, texts in faults.items()}
    failing = [year for year, texts in own.items() if texts]
    sentences = [f"Year {year}: {text}" for year in failing[:1] for text in own[year]]
    if later := failing[1:]:
        noun = "year" if len(later) == 1 else "years"
        sentences[-1] += f" It also fails in the simulated {noun} {', '.join(map(str, later))}."
    return [*shared, *sentences]
