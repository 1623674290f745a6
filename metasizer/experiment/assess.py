"""One design in full: its costs, its energies, and why it is infeasible if it is."""

from typing import Any

import numpy as np

from metasizer.arrays import Array
from metasizer.audit import audit
from metasizer.costs.cashflow import CashFlow
from metasizer.operation import RUNNING_KW, Operation, Schedule
from metasizer.system import System

from .scoring import Evaluator, energy_violations, size_violations


def assess(schedule: Schedule, operation: Operation | None = None) -> dict[str, Any]:
    """The figures of a schedule, as the JSON result has them. `operation` is its totals, if those are known."""
    system, design = schedule.system, schedule.design
    cashflow, operation = CashFlow(system), operation or schedule.totals()
    # Adding zero turns a negative zero into zero.
    costs = {
        name: float(cost[0]) + 0.0 for name, cost in cashflow.annual_cost(design[None], operation).items()
    }
    total = cashflow.total(design, operation)
    reasons = _reasons(schedule, operation)
    wear = cashflow.yearly_wear(operation)[0]
    return {
        "feasible": not reasons,
        "sizes": {size.name: float(value) for size, value in zip(system.sizes, design, strict=False)},
        "annual_cost": {"total": total, **costs},
        "net_present_cost": total / cashflow.recovery,
        "annual_kwh": {
            "load": system.load_kwh,
            "import": float(operation.import_kwh[0]),
            "export": float(operation.export_kwh[0]),
            "generator": float(sum(operation.moved_kwh[0, g.part] for g in system.generators)),
            "curtailed": float(operation.curtailed_kwh[0]),
            "dumped": float(operation.dumped_kwh[0]),
            "unserved": float(operation.unserved_kwh[0]),
        },
        "life_years": {
            part.name: float(1 / used) if used else None
            for part, used in zip(system.parts, wear, strict=True)
        },
        "dispatch_gap": schedule.gap,
        "peak_kw": float(operation.peak_kw[0]),
        "reasons": reasons,
        "warnings": [] if reasons else [f"The schedule breaks a rule: {fault}." for fault in audit(schedule)],
    }


def assess_design(evaluator: Evaluator, design: Array) -> tuple[dict[str, Any], Schedule]:
    """Operate a design at full resolution and with full effort, and give its figures and its schedule."""
    schedule = evaluator.exact.schedule(design)
    # A search ends on the very edge of a limit or a replacement, and totals that are added up in another
    # order can fall on the other side. So a rule is judged by the totals that the search saw.
    figures = assess(schedule, None if evaluator.dispatcher.dear else evaluator.exact.operate(design[None]))
    tuned = list(zip(evaluator.variables, design.tolist(), strict=True))[len(evaluator.system.sizes) :]
    figures["settings"] = {setting.name: value for setting, value in tuned}
    return figures, schedule


def without_storage(system: System, design: Array) -> Array:
    """The same design, with every size of every store at zero."""
    bare = design.copy()
    for store in system.stores:
        bare[[store.energy_kwh.index, store.charge_kw.index, store.discharge_kw.index]] = 0
    return bare


def _reasons(schedule: Schedule, operation: Operation) -> list[str]:
    system, design = schedule.system, schedule.design
    reasons = []
    for limit, excess in zip(system.size_limits, size_violations(system, design[None])[0], strict=True):
        if excess:
            past = (
                f", but the design comes to {limit.most + excess * limit.scale:,.6g}"
                if limit.most
                else ", which the design breaks"
            )
            reasons.append(f"{limit.description}{past}. Change the sizes or the limit.")
    unserved, unabsorbed = energy_violations(system, operation)
    if unserved[0]:
        kwh, limit_share = float(operation.unserved_kwh[0]), system.unserved_fraction
        mend = (
            "Allow larger sizes or more import, or price it with penalty.unserved_per_kwh."
            if limit_share is None
            else f"That is {kwh / (system.load_kwh or 1):.3%} of the load, "
            f"and limits.unserved_fraction allows {limit_share:.3%}."
        )
        reasons.append(
            f"The load cannot be met: {kwh:,.6g} kWh a year is unserved, {_when(system, schedule.unserved_kw)}. {mend}"
        )
    if unabsorbed[0] and operation.unclosed_kwh[0] > operation.unabsorbed_kwh[0]:
        row, period = np.unravel_index(np.abs(schedule.unclosed_kwh).argmax(), schedule.unclosed_kwh.shape)
        reasons.append(
            f"storage.{system.stores[row].name} cannot end period {system.timeline.period_name(int(period))} with "
            f"the energy that it began with: it misses by {abs(schedule.unclosed_kwh[row, period]):,.6g} kWh. "
            "Give it the power and supply to get back, or remove its soc_initial."
        )
    elif unabsorbed[0]:
        reasons.append(
            f"Braking power has nowhere to go: {operation.unabsorbed_kwh[0]:,.6g} kWh a year is left over, "
            f"{_when(system, schedule.unabsorbed_kw)}. Add [dump], allow export, or allow a larger store."
        )
    if (unserved[0] or unabsorbed[0]) and system.timeline.linked and (system.timeline.weights > 1).any():
        reasons.append(
            "A MILP makes each repeat of a linked period end where it began. rolling and rules need not."
        )
    return reasons


def _when(system: System, power_kw: Array) -> str:
    total_kw = power_kw.sum(axis=0)
    steps = np.flatnonzero(total_kw > min(RUNNING_KW, total_kw.max() / 2))
    bus, worst = np.unravel_index(power_kw.argmax(), power_kw.shape)
    where = f" on bus {system.buses[bus]}" if len(system.buses) > 1 else ""
    describe = system.timeline.describe_step
    most = f"{power_kw.max():,.6g} kW{where} at {describe(int(worst))}"
    return (
        most
        if len(steps) == 1
        else f"in {len(steps):,} steps, first at {describe(int(steps[0]))}, and most, {most}"
    )
