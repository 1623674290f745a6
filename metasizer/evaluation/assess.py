"""One design in full: its costs, its energies, and why it is infeasible if it is."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import RUNNING_KW, Operation, Schedule
from metasizer.core.searcher import Plan
from metasizer.core.system import System
from metasizer.costs.cashflow import COST_PARTS, CashFlow
from metasizer.costs.escalation import escalates
from metasizer.costs.indicators import (
    co2_kg,
    indicators_of_operation,
    indicators_of_totals,
    renewable_fraction,
)
from metasizer.costs.objectives import OBJECTIVES, CostedBatch
from metasizer.costs.payments import Payments, payments
from metasizer.display.text import number
from metasizer.optimization.bound import is_below_bound

from .cautions import cautions_of
from .dc_line import has_collapsed, line_indicators, voltage_reason
from .outage import outage_reason, outage_survival
from .scoring import Evaluator, energy_violations, size_violations
from .verification import AuditedSchedule
from .years import annual_kwh, first_schedule, with_years, year_rows


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """What one design costs and does in a year. The fields are the keys of the JSON result.

    Attributes:
        reasons: Why the design is not feasible.
        warnings: Those of the reasons that point to a fault in the dispatcher: each physical rule that the
            schedule breaks, and a cost below the lower bound.
        cautions: What a reader must know before relying on the result, such as a wide optimality gap.
        settings: The dispatcher's tuned settings.
        objectives: The value of every objective.
        indicators: Each of `INDICATORS`, or None where it is undefined.
        baseline: What payback and IRR are measured against. `with_baseline` adds all three.
        years: With growth, degradation or escalation, a row for each year. The energies above are then their mean.
        paid: In that case also the `Payments` of each part of the cost, as lists. They are not part of the result.
    """

    feasible: bool
    sizes: dict[str, float]
    annual_cost: dict[str, float]
    net_present_cost: float
    annual_kwh: dict[str, float]
    life_years: dict[str, float | None]
    dispatch_gap: float | None
    peak_kw: float
    reasons: list[str]
    warnings: list[str]
    cautions: list[str] = field(default_factory=list)
    settings: dict[str, float] = field(default_factory=dict)
    objectives: dict[str, float]
    indicators: dict[str, float | None]
    baseline: "Assessment | None" = None
    years: list[dict[str, Any]] = field(default_factory=list)
    paid: dict[str, list[list[float]]] | None = field(default=None, repr=False, compare=False)

    @property
    def total(self) -> float:
        """The annual cost."""
        return self.annual_cost["total"]

    def payments(self, system: System) -> dict[str, Payments]:
        """The payments behind each part of the annual cost."""
        if self.paid:
            return {part: Payments(*np.array(lists)) for part, lists in self.paid.items()}
        return payments(system, self.sizes, self.annual_cost, self.life_years)

    def rejected(self, warnings: list[str]) -> Self:
        """The same design, made infeasible by faults in its dispatcher. It then has no payback or IRR."""
        return replace(
            self,
            feasible=False,
            reasons=list(dict.fromkeys([*self.reasons, *warnings])),
            warnings=list(dict.fromkeys([*self.warnings, *warnings])),
            indicators=self.indicators | {"payback_years": None, "irr": None},
        )

    def checked_against(self, lower_bound: float | None) -> Self:
        """The same design, rejected if its cost is below the case's lower bound.

        A design that misses the load or a limit may well cost less, so it is left as it is.
        """
        if (
            lower_bound is None
            or self.reasons != self.warnings
            or not is_below_bound(self.total, lower_bound)
        ):
            return self
        return self.rejected([below_bound_error(self.total, lower_bound)])

    def to_dict(self, *keys: str) -> dict[str, Any]:
        """The given fields, or else all."""
        content = asdict(self, dict_factory=_result_keys)
        return {key: content[key] for key in keys or content}

    def indicator_columns(self) -> dict[str, float]:
        """The indicators, and the baseline's cost and sizes, as cells of a table. An undefined one is NaN."""
        cells = {name: np.nan if value is None else value for name, value in self.indicators.items()}
        if self.baseline and self.baseline.feasible:
            cells["baseline.annual_cost"] = self.baseline.total
            cells |= {f"baseline.{name}": size for name, size in self.baseline.sizes.items()}
        return cells


def _result_keys(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in fields if key != "paid" and (value or key != "years")}


@dataclass(frozen=True)
class OwnSchedule:
    """What a planner's own schedule costs and does, by the code that assesses every schedule."""

    annual_cost: dict[str, float]
    annual_kwh: dict[str, float]
    life_years: dict[str, float | None]
    peak_kw: float


@dataclass(frozen=True)
class PlanSummary:
    """A `Plan` without its arrays. The last three fields are None if no design is feasible.

    A schedule that fails the audit gives no `own_schedule`, and `outcome` then names the broken rules.
    """

    converged: bool
    outcome: str
    rounds: list[dict[str, Any]]
    claimed_cost: float | None = None
    claimed_life_years: dict[str, float | None] | None = None
    own_schedule: OwnSchedule | None = None

    @classmethod
    def of(cls, plan: Plan) -> Self:
        summary = cls(converged=plan.converged, outcome=plan.outcome, rounds=plan.rounds)
        if plan.schedule is None:
            return summary
        summary = replace(
            summary, claimed_cost=plan.claimed_cost, claimed_life_years=dict(plan.claimed_life_years)
        )
        own = assess(plan.schedule)
        if own.warnings:
            sentences = [plan.outcome, "The planner's own schedule is not feasible.", *own.warnings]
            return replace(summary, outcome=" ".join(sentences))
        totals = own.to_dict("annual_cost", "annual_kwh", "life_years", "peak_kw")
        return replace(summary, own_schedule=OwnSchedule(**totals))

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


def assess(schedule: Schedule) -> Assessment:
    """Cost and audit a schedule."""
    return _assess(AuditedSchedule.of(schedule))


def _assess(audited: AuditedSchedule, batch: CostedBatch | None = None) -> Assessment:
    """A schedule's assessment. Its costs and totals are those of `batch`, if that is given."""
    schedule, design = audited.schedule, audited.schedule.design
    batch = batch or CostedBatch.of(CashFlow(schedule.system), design[None], audited.totals)
    system, cashflow, operation = batch.system, batch.cashflow, batch.operation
    # Adding zero turns a negative zero into zero.
    costs = {name: float(cost[0]) + 0.0 for name, cost in zip(COST_PARTS, batch.costs, strict=True)}
    objectives = {name: float(objective.value(batch)[0]) for name, objective in OBJECTIVES.items()}
    warnings = [f"The schedule breaks a rule: {breach}." for breach in audited.breaches]
    reasons = [*warnings, *_reasons(schedule, audited.totals)]
    wear = cashflow.yearly_wear(operation)[0]
    energies = annual_kwh(system, system.load_kwh, operation)
    indicators = indicators_of_totals(objectives["cost"], energies)
    if batch.levelised_kwh is not None and indicators["lcoe_per_kwh"] is not None:
        indicators["lcoe_per_kwh"] = objectives["lcoe"]
    indicators["outage_survival"] = outage_survival(schedule, audited.totals)
    indicators |= line_indicators(schedule)
    return Assessment(
        feasible=not reasons,
        sizes={size.name: float(value) for size, value in zip(system.sizes, design, strict=False)},
        annual_cost={"total": objectives["cost"], **costs},
        net_present_cost=objectives["cost"] / cashflow.recovery,
        annual_kwh=energies,
        life_years={
            part.name: float(1 / used) if used else None
            for part, used in zip(system.parts, wear, strict=True)
        },
        dispatch_gap=schedule.gap,
        peak_kw=float(operation.peak_kw[0]),
        reasons=reasons,
        warnings=warnings,
        cautions=cautions_of(schedule),
        objectives=objectives,
        indicators=indicators | indicators_of_operation(system, design[None], operation),
    )


def assess_design(evaluator: Evaluator, design: Array) -> tuple[Assessment, Schedule]:
    """Operate a design at full resolution and with full effort. The schedule is that of the first year."""
    audits = [year.audited(design) for year in evaluator.years]
    if evaluator.changes or escalates(evaluator.system):
        assessment, schedule = _assess_years(evaluator, audits)
    else:
        assessment, schedule = _assess(audits[0]), audits[0].schedule
    tuned = list(zip(evaluator.variables, design.tolist(), strict=True))[len(evaluator.system.sizes) :]
    settings = {setting.name: value for setting, value in tuned}
    return replace(assessment, settings=settings), schedule


def operate_without_storage(evaluator: Evaluator, design: Array) -> tuple[Assessment, Schedule] | None:
    """The same design with no storage, or None if it has none already."""
    bare = without_storage(evaluator.system, design)
    return assess_design(evaluator, bare) if (bare != design).any() else None


def assess_without_storage(evaluator: Evaluator, design: Array) -> Assessment | None:
    operated = operate_without_storage(evaluator, design)
    return operated and operated[0]


def _assess_years(evaluator: Evaluator, audits: list[AuditedSchedule]) -> tuple[Assessment, Schedule]:
    """A design over the whole project, from its schedule in each simulated year."""
    project, schedule = evaluator.project, first_schedule([audited.schedule for audited in audits])
    each = dict(zip(project.simulated, map(_assess, audits), strict=True))
    costed = project.cost(schedule.design[None], [audited.totals for audited in audits])
    whole = each[1]
    if evaluator.changes:
        system, lives = evaluator.system, costed.replacements.lives[0]
        warnings = with_years({year: one.warnings for year, one in each.items()})
        missed = with_years({year: one.reasons[len(one.warnings) :] for year, one in each.items()})
        whole = _assess(audits[0]._replace(schedule=schedule), costed.whole)
        survivals = [one.indicators["outage_survival"] for one in each.values()]
        lowest = min((share for share in survivals if share is not None), default=None)
        whole = replace(
            whole,
            indicators=whole.indicators | {"outage_survival": lowest},
            feasible=not (warnings or missed),
            reasons=[*warnings, *missed],
            warnings=warnings,
            # The rounding takes away that of adding up the years.
            life_years={
                part.name: float(f"{system.finance.years / used:.12g}") if used else None
                for part, used in zip(system.parts, lives, strict=True)
            },
        )
    rows = year_rows(project, costed, {year: one.feasible for year, one in each.items()})
    paid = {part: np.array(each).tolist() for part, each in costed.payments().items()}
    return replace(whole, years=rows, paid=paid), schedule


def below_bound_error(cost: float, lower_bound: float) -> str:
    """The reason for which an annual cost below the lower bound is rejected."""
    return (
        f"The annual cost, {number(cost)}, is below the lower bound, {number(lower_bound)}. "
        "That is an error in the dispatcher or in the bound."
    )


def without_storage(system: System, design: Array) -> Array:
    """The same design, with every size of every store at zero."""
    bare = design.copy()
    for store in system.stores:
        bare[[store.energy_kwh.index, store.charge_kw.index, store.discharge_kw.index]] = 0
    return bare


def _reasons(schedule: Schedule, operation: Operation) -> list[str]:
    system, design = schedule.system, schedule.design
    reasons, scale = [], system.load_kwh or 1.0
    for limit, excess in zip(system.size_limits, size_violations(system, design[None])[0], strict=True):
        if excess:
            past = (
                f", but the design comes to {limit.maximum + excess * limit.scale:,.6g}"
                if limit.maximum
                else ", which the design breaks"
            )
            reasons.append(f"{limit.description}{past}. Change the sizes or the limit.")
    unserved, unabsorbed, non_renewable, co2, outage, voltage = energy_violations(
        system, operation, design[None]
    )
    if voltage[0]:
        reasons.append(voltage_reason(schedule))
    if unserved[0] and not has_collapsed(schedule):
        kwh, limit_share = float(operation.unserved_kwh[0]), system.unserved_fraction
        fix = (
            "Allow larger sizes or more import, or price it with penalty.unserved_per_kwh."
            if limit_share is None
            else f"That is {kwh / scale:.3%} of the load, "
            f"and limits.unserved_fraction allows {limit_share:.3%}."
        )
        reasons.append(
            f"The load cannot be met: {kwh:,.6g} kWh a year is unserved, {_when(system, schedule.unserved_kw)}. {fix}"
        )
    if unabsorbed[0] and operation.unclosed_kwh[0] > operation.unabsorbed_kwh[0]:
        row, period = np.unravel_index(np.abs(schedule.unclosed_kwh).argmax(), schedule.unclosed_kwh.shape)
        last_step = system.timeline.describe_step(int(system.timeline.edges[period + 1]) - 1)
        reasons.append(
            f"storage.{system.stores[row].name} cannot end period {system.timeline.period_name(int(period))} with "
            f"the energy that it began with: it misses by {abs(schedule.unclosed_kwh[row, period]):,.6g} kWh "
            f"after {last_step}. Give it the power and supply to get back, or remove its soc_initial."
        )
    elif unabsorbed[0]:
        reasons.append(
            f"Braking power has nowhere to go: {operation.unabsorbed_kwh[0]:,.6g} kWh a year is left over, "
            f"{_when(system, schedule.unabsorbed_kw)}. Add [dump], allow export, or allow a larger store."
        )
    if non_renewable[0]:
        fraction = renewable_fraction(system, design[None], operation) or 0.0
        reasons.append(
            f"The renewable fraction is {fraction:.3%}, but limits.renewable_fraction asks for "
            f"{system.min_renewable_fraction:.3%}: other sources give {non_renewable[0] * scale:,.6g} kWh "
            "a year too much. Allow more renewables or storage, or lower the limit."
        )
    if co2[0]:
        reasons.append(
            f"The emissions are {co2_kg(system, design[None], operation)[0]:,.0f} kg of CO2 a year, which is "
            f"{co2[0] * scale:,.6g} kg above limits.co2_kg. Allow more renewables or storage, or raise the limit."
        )
    if outage[0]:
        reasons.append(outage_reason(schedule, operation))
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
    highest = f"{power_kw.max():,.6g} kW{where} at {describe(int(worst))}"
    return (
        highest
        if len(steps) == 1
        else f"in {len(steps):,} steps, first at {describe(int(steps[0]))}, and at its highest {highest}"
    )
