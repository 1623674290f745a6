"""The tables of one design: its test periods, bill, cash flow, search and schedule."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from metasizer.core.schedule import Schedule
from metasizer.core.system import SIZING_PERIOD
from metasizer.costs.bill import MonthlyBill
from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.objectives import OBJECTIVES
from metasizer.costs.payments import as_discounted

from .dc_line import voltage_columns
from .holdout import PeriodAssessment, Trial
from .outcome import SETTING_PREFIX, Outcome


def period_row(
    operated_by: str, period: str, design: PeriodAssessment | None, error: str = ""
) -> dict[str, Any]:
    """A design's results in one period, as the cells of a table. There is no `design` after an error."""
    row = {"period": period, "operated_by": operated_by, "feasible": bool(design and design.feasible)}
    if design is None:
        return row | {"annual_cost": np.nan, "cost_without_storage": np.nan, "reasons": "", "error": error}
    return row | {
        "annual_cost": design.total,
        "cost_without_storage": np.nan
        if design.cost_without_storage is None
        else design.cost_without_storage,
        "net_present_cost": design.net_present_cost,
        "peak_kw": design.peak_kw,
        **design.indicator_columns(),
        **{f"annual_cost.{name}": cost for name, cost in design.annual_cost.items() if name != "total"},
        **{f"annual_kwh.{name}": kwh for name, kwh in design.annual_kwh.items()},
        **{f"life_years.{name}": life or np.inf for name, life in design.life_years.items()},
        **{SETTING_PREFIX + name: value for name, value in design.settings.items()},
        "reasons": " ".join(design.reasons),
        "error": error,
    }


def trial_rows(trial: Trial, with_sizing: bool) -> list[dict[str, Any]]:
    """A row for each test period, perhaps after one for the sizing period."""
    periods = ({SIZING_PERIOD: trial.sizing} if with_sizing else {}) | trial.tests
    rows = [period_row(trial.dispatcher, name, design) for name, design in periods.items()]
    return rows + [period_row(trial.dispatcher, name, None, error) for name, error in trial.errors.items()]


def periods_table(trial: Trial | None, with_sizing: bool) -> pd.DataFrame:
    """The `trial_rows`, by the name of the period."""
    rows = trial_rows(trial, with_sizing) if trial else []
    return pd.DataFrame(rows, columns=None if rows else list(period_row("", "", None))).set_index("period")


def bill_table(outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, outcome.bill), columns=[field.name for field in fields(MonthlyBill)])


def cash_flow_table(outcome: Outcome) -> pd.DataFrame:
    """The payments of each year by part, their total, and their present value. Year 0 is the project's start."""
    system = outcome.schedule.system
    paid = outcome.assessment.payments(system)
    discounted, count = as_discounted(paid, system.finance), system.finance.years + 1
    columns, present = {}, np.zeros(count)
    for part in COST_PARTS:
        times, amounts = paid[part]
        # The margin keeps a payment on a year's last day in that year.
        years = np.ceil(times - 1e-9).astype(int)
        columns[part] = np.bincount(years, amounts, count).astype(float)
        factors = (1 + system.finance.discount_rate) ** -discounted[part].years
        present += np.bincount(years, amounts * factors, count)
    return pd.DataFrame(
        {"year": np.arange(count), **columns, "total": sum(columns.values()), "present_value": present}
    )


def years_table(outcome: Outcome) -> pd.DataFrame:
    return pd.json_normalize(outcome.assessment.years)


def convergence_table(outcome: Outcome) -> pd.DataFrame:
    sizing = outcome.sizing
    if sizing and sizing.plan:
        return pd.DataFrame(sizing.plan.rounds)
    value = OBJECTIVES[sizing.search.objectives[0] if sizing else "cost"].column
    columns = ["evaluation", "iteration", "seconds", value]
    table = pd.DataFrame(sizing.run.history if sizing else None, columns=columns)
    return table.astype({"evaluation": int, "iteration": int})


def front_table(outcome: Outcome) -> pd.DataFrame:
    front = outcome.sizing.run.front if outcome.sizing else None
    return pd.DataFrame(front.columns() if front else [])


def schedule_table(schedule: Schedule) -> pd.DataFrame:
    system, line = schedule.system, schedule.system.timeline
    columns: dict[str, Any] = {}
    if len(line.weights) > 1:
        columns["period"] = np.array([line.period_name(p) for p in range(len(line.weights))])[
            line.period_of_step
        ]
        columns["times_per_year"] = line.step_repeats
    elif line.start:
        columns["time"] = line.clock_times.astype("M8[us]")
    columns |= {"hour": line.begin_h, "step_h": line.step_h}
    columns |= {f"{load.name}.power_kw": load.power_kw for load in system.loads}
    for renewable, available, curtailed in zip(
        system.renewables, schedule.available_kw, schedule.curtailed_kw, strict=True
    ):
        columns |= {
            f"{renewable.name}.used_kw": available - curtailed,
            f"{renewable.name}.curtailed_kw": curtailed,
        }
    for row, store in enumerate(system.stores):
        rated_kwh = float(store.energy_kwh.of(schedule.design))
        columns[f"{store.name}.charge_kw"] = schedule.charge_kw[row]
        columns[f"{store.name}.discharge_kw"] = schedule.discharge_kw[row]
        columns[f"{store.name}.stored_kwh"] = schedule.energy_kwh[row]
        columns[f"{store.name}.soc"] = schedule.energy_kwh[row] / (rated_kwh or 1.0)
    columns |= {
        f"{g.name}.power_kw": power for g, power in zip(system.generators, schedule.generator_kw, strict=True)
    }
    for link, forward, backward in zip(
        system.converters, schedule.forward_kw, schedule.backward_kw, strict=True
    ):
        columns |= {f"{link.name}.forward_kw": forward, f"{link.name}.backward_kw": backward}
    if system.grid:
        columns["price_per_kwh"] = system.grid.price_per_kwh
    buses, meters = system.buses, [system.buses[bus] for bus in system.grid.buses] if system.grid else []
    if system.dc_line:
        meters = [substation.name for substation in system.dc_line.substations]
    for flow, places in (
        ("import", meters),
        ("export", meters),
        ("dumped", buses),
        ("unserved", buses),
        ("unabsorbed", buses),
    ):
        power = getattr(schedule, f"{flow}_kw")
        if len(places) and (flow not in ("dumped", "unabsorbed") or power.any()):
            columns[f"{flow}_kw"] = power.sum(axis=0)
            if len(places) > 1:
                columns |= {f"{place}.{flow}_kw": row for place, row in zip(places, power, strict=True)}
    return pd.DataFrame(columns | voltage_columns(schedule))
