"""From designs to the numbers that a search compares."""

from collections.abc import Container, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasizer.core.aliases import plugin_member
from metasizer.core.arrays import Array, row_sums
from metasizer.core.components import Size
from metasizer.core.dispatcher import Dispatcher
from metasizer.core.schedule import Operation
from metasizer.core.searcher import NOT_OPERATED, VIOLATION
from metasizer.core.system import System
from metasizer.core.threads import Lock
from metasizer.core.timeline import HOURS_PER_YEAR
from metasizer.core.years import changing_keys, in_year, simulated_years
from metasizer.costs.cashflow import CashFlow
from metasizer.costs.escalation import as_dispatched
from metasizer.costs.indicators import co2_kg, renewable_terms
from metasizer.costs.objectives import OBJECTIVES, CostedBatch
from metasizer.costs.years import ProjectYears
from metasizer.errors import InputError, describe_error
from metasizer.loading.plugins import make

from .verification import AuditedSchedule, audited_schedule, checked_totals, is_users

#: A limit that is broken by less than this share is met. Solvers are not more accurate than this.
TOLERANCE = 1e-9
#: The violation of a design whose evaluation raised an error, which ranks it last.
FAILED = 1e12
_NO_VOLTAGES = (
    "it balances power without voltages, and the case is a DC line. Use --dispatcher voltage-control"
)


def size_violations(system: System, designs: Array) -> Array:
    """How far each design is past each of the system's size limits, as a share of the limit."""
    sizes = designs[:, : len(system.sizes)]
    excess = [(limit.value(sizes) - limit.maximum) / limit.scale for limit in system.size_limits]
    return _beyond(np.reshape(excess, (-1, len(designs))).T)


class EnergyViolations(NamedTuple):
    """How far each design's operation is from feasible, for each kWh of yearly consumption.

    Attributes:
        unserved: Energy unserved beyond what is allowed.
        unabsorbed: Energy left over, or lacking at the end of a period.
        non_renewable: Energy that is not renewable, beyond what the minimum renewable fraction allows.
        co2: Emissions beyond their limit, in kg.
        outage: The share of outages by which too few are survived. It is not for each kWh.
        voltage: The share by which a DC line's lowest voltage misses its limit, or that of having a solution.
    """

    unserved: Array
    unabsorbed: Array
    non_renewable: Array
    co2: Array
    outage: Array
    voltage: Array


def energy_violations(system: System, operation: Operation, designs: Array) -> EnergyViolations:
    allowed = 0.0 if system.unserved_per_kwh is None else system.unserved_fraction
    scale = system.load_kwh or 1.0
    unserved = operation.unserved_kwh / scale - (np.inf if allowed is None else allowed)
    unabsorbed = (operation.unabsorbed_kwh + operation.unclosed_kwh) / scale
    non_renewable = co2 = outage = voltage = np.zeros(len(unserved))
    if system.min_renewable_fraction is not None:
        other_kwh, delivered_kwh = renewable_terms(system, designs, operation)
        non_renewable = _beyond((other_kwh - (1 - system.min_renewable_fraction) * delivered_kwh) / scale)
    if system.max_co2_kg is not None:
        co2 = _beyond((co2_kg(system, designs, operation) - system.max_co2_kg) / scale)
    if system.outage and system.min_outage_survival is not None:
        # The share changes in steps. Between those, the unserved energy shows a search the way.
        critical_kwh = system.outage.critical_share * scale * system.outage.duration_h / HOURS_PER_YEAR
        outage = _beyond(operation.outage_failures - (1 - system.min_outage_survival))
        outage *= 1 + operation.outage_unserved_kwh / critical_kwh
    if (line := system.dc_line) and (limit_v := max(line.min_voltage_v or 0.0, line.collapse_v)):
        # Every collapse ends at about the same voltage. The unserved energy shows a search the way out.
        voltage = _beyond(1 - operation.min_voltage_v / limit_v) * (1 + operation.unserved_kwh / scale)
    return EnergyViolations(_beyond(unserved), _beyond(unabsorbed), non_renewable, co2, outage, voltage)


def _beyond(excess: Array) -> Array:
    """Set to zero, in place, each excess within the tolerance. NaN stays, and so cannot pass for a met limit."""
    excess[excess <= TOLERANCE] = 0.0
    return excess


class Evaluator:
    """A system with a dispatcher. It is prepared on first use, and so can be sent to workers unprepared.

    Its methods let one thread at a time into the dispatcher. Where the project's years differ, it scores a design in
    all of `years`, but `exact`, `searching`, `audited` and `scores_of` know only the first year.

    Args:
        year: For an evaluator of one simulated year, that year. The system then has its series.
    """

    def __init__(self, system: System, dispatcher: Dispatcher, label: str, year: int | None = None) -> None:
        # No search must see the test periods.
        system = replace(system, tests={}) if system.tests else system
        blind = system.dc_line and not getattr(dispatcher, "solves_dc_line", False)
        if reason := _NO_VOLTAGES if blind else plugin_member(dispatcher, "unsupported_reason")(system):
            raise InputError(f"{system.name}: dispatcher {label} cannot operate this case: {reason}.")
        self.system, self.dispatcher, self.label, self.year = system, dispatcher, label, year
        #: Whether several years are simulated.
        self.changes = year is None and bool(changing_keys(system))
        self.expensive = bool(plugin_member(dispatcher, "expensive"))
        self.settings = tuple(self._settings())
        #: The entries of a design: the sizes, then the dispatcher's settings.
        self.variables: tuple[Size, ...] = (*system.sizes, *self.settings)
        self.cashflow, self._lock = CashFlow(system), Lock()
        #: The objectives that a score must hold. The columns of the others repeat the cost, which saves their time.
        self.wanted: Container[str] = tuple(OBJECTIVES)
        #: Whether a search adds up a user's schedules, and audits each. An inherited `operate` would ignore them.
        #: A user's own `operate` cannot be expected to simulate outages.
        self.by_schedules = (
            system.min_outage_survival is not None
            if is_users(dispatcher, "operate")
            else is_users(dispatcher, "schedule")
        )
        #: Whether a search gets its totals from a user's code, so that its best designs must be audited.
        self.by_users_totals = not self.by_schedules and any(
            is_users(dispatcher, method) for method in ("operate", "optimise", "optimise_all")
        )

    def __getstate__(self) -> dict[str, Any]:
        prepared = "exact", "searching", "project", "_years"
        return {key: value for key, value in vars(self).items() if key not in prepared}

    @property
    def years(self) -> Sequence["Evaluator"]:
        """An evaluator for each simulated year. Where the years are alike, that is this one alone."""
        return self._years if self.changes else (self,)

    @cached_property
    def _years(self) -> list["Evaluator"]:
        system = self.system
        return [
            Evaluator(in_year(system, y), self.dispatcher, self.label, y) for y in simulated_years(system)
        ]

    @cached_property
    def project(self) -> ProjectYears:
        """What costs the operation of `years`."""
        return ProjectYears(self.system)

    @cached_property
    def exact(self) -> Dispatcher:
        """The dispatcher, prepared for the series at their full resolution."""
        return self._prepared(self.system)

    @cached_property
    def searching(self) -> Dispatcher:
        """The dispatcher that searches use: an expensive one works on the compressed steps, if there are any."""
        coarse = self.system.coarse
        return self._prepared(coarse) if coarse and self.expensive else self.exact

    @cached_property
    def batch_size(self) -> int:
        """How many expensive designs the dispatcher solves side by side."""
        # A dispatcher need not derive from `Dispatcher`.
        method = getattr(self.dispatcher, "batch_size", None)
        return int(method(self.system.coarse or self.system)) if callable(method) else 1

    def audited(self, design: Array, searching: bool = False) -> AuditedSchedule:
        """The audited schedule of a design: at full resolution, or else on the steps that searches use."""
        system = self.system.coarse if searching and self.expensive else None
        with self._lock:
            dispatcher = self.searching if searching else self.exact
            audited = audited_schedule(dispatcher, self.label, system or self.system, design)
            if self.expensive or self.by_schedules or not audited.is_sound:
                return audited
            # A search often ends exactly on a limit or on the threshold of a replacement, and totals that are added
            # in another order can fall on the other side. So a rule is assessed by the totals that the search saw.
            return audited._replace(totals=checked_totals(dispatcher, self.label, audited))

    def score(self, designs: Array, audit_all: bool = False) -> tuple[Array, list[str]]:
        """A row for each design, of `OBJECTIVES` and then the violation; and the errors that were raised.

        With `audit_all`, every design is audited even if the dispatcher has faster totals of its own.
        """
        with self._lock:
            scores, errors, _ = self._score_safely(designs, audit_all)
        return scores, list(errors.values())

    def score_each(self, designs: Array) -> list[tuple[Array, str, bool]]:
        """For each design: its score, its error or "", and whether HiGHS took it over."""
        with self._lock:
            scores, errors, fallback = self._score_safely(designs)
        return [(score, errors.get(row, ""), bool(fallback[row])) for row, score in enumerate(scores)]

    def _score_safely(self, designs: Array, audit_all: bool = False) -> tuple[Array, dict[int, str], Array]:
        """As `_score`, with the errors by row. An error fails only the design that raises it."""
        # An error in preparing the dispatcher is not that of a design.
        for year in self.years:
            _ = year.searching
        try:
            scores, fallback = self._score(designs, audit_all)
        except InputError:
            raise
        except Exception as error:
            if len(designs) == 1:
                return failed_scores(1), {0: describe_error(error)}, np.zeros(1)
            alone = (self._score_safely(design[None], audit_all) for design in designs)
            rows, errors, flags = zip(*alone, strict=True)
            by_row = {row: raised[0] for row, raised in enumerate(errors) if raised}
            return np.vstack(rows), by_row, np.hstack(flags)
        if np.isfinite(scores).all():
            return scores, {}, fallback
        odd = np.flatnonzero(~np.isfinite(scores).all(axis=1))
        scores[odd] = failed_scores(1)
        return scores, dict.fromkeys(odd.tolist(), "the dispatcher's result is not a finite number"), fallback

    def _score(self, designs: Array, audit_all: bool) -> tuple[Array, Array]:
        """The scores, and `Operation.fallback`."""
        system = self.system
        if not system.size_limits:
            return self._score_operated(designs, audit_all)
        # A design that may not be built is not operated, and ranks below all that are.
        scores, fallback = np.zeros((len(designs), len(OBJECTIVES) + 1)), np.zeros(len(designs))
        excess = row_sums(size_violations(system, designs))
        scores[:, VIOLATION], rows = NOT_OPERATED * (1 + excess), excess == 0
        if rows.any():
            scores[rows], fallback[rows] = self._score_operated(designs[rows], audit_all)
        return scores, fallback

    def _score_operated(self, designs: Array, audit_all: bool) -> tuple[Array, Array]:
        if not self.changes:
            scores, operation = self.score_year(designs, audit_all)
            return scores, operation.fallback
        by_year, operations = zip(*(year.score_year(designs, audit_all) for year in self.years), strict=True)
        fallback = np.max([operation.fallback for operation in operations], axis=0)
        return self.project_scores(designs, by_year, operations), fallback

    def score_year(self, designs: Array, audit_all: bool) -> tuple[Array, Operation]:
        """The scores and the totals of designs in the first of `years` alone."""
        if not (audit_all or self.by_schedules):
            operation = self.searching.operate(designs)
            return self.scores_of(designs, operation), operation
        # Only the totals are kept, since a batch of whole schedules may not fit in memory.
        schedules = (self.audited(design, searching=True) for design in designs)
        totals, broken = zip(*((audited.totals, audited.violation) for audited in schedules), strict=True)
        operation = Operation.join(totals)
        scores = self.scores_of(designs, operation)
        scores[:, VIOLATION] += broken
        return scores, operation

    def project_scores(
        self, designs: Array, scores: Sequence[Array], operations: Sequence[Operation]
    ) -> Array:
        """The scores of designs that have these scores and totals in `years`. Their violation is the worst year's."""
        if not self.changes:
            return scores[0]
        values = self._objectives(self.project.cost(designs, operations).whole)
        return np.array([*values, np.max(scores, axis=0)[:, VIOLATION]]).T

    def scores_of(self, designs: Array, operation: Operation) -> Array:
        """The scores of designs that have these totals."""
        system, values = self.system, self._objectives(CostedBatch.of(self.cashflow, designs, operation))
        unserved, unabsorbed, non_renewable, co2, outage, voltage = energy_violations(
            system, operation, designs
        )
        violation = unserved + unabsorbed
        if system.min_renewable_fraction is not None or system.max_co2_kg is not None:
            violation += non_renewable + co2
        if system.min_outage_survival is not None:
            violation += outage
        if system.dc_line:
            violation += voltage
        return np.array([*values, violation]).T

    def _objectives(self, batch: CostedBatch) -> list[Array]:
        return [
            goal.value(batch) if name in self.wanted else batch.total for name, goal in OBJECTIVES.items()
        ]

    def _settings(self) -> Sequence[Size]:
        """The dispatcher's settings. A design has the same in every year, so each range covers those of all years."""
        if not self.changes:
            return self.dispatcher.settings(as_dispatched(self.system, self.year))
        by_year = [year.settings for year in self.years]
        if len({tuple(setting.name for setting in settings) for settings in by_year}) > 1:
            raise InputError(
                f"{self.system.name}: dispatcher {self.label} names other settings in a later year than in the "
                "first. Return the same settings for every year's system. Their ranges may differ."
            )
        return [
            replace(same[0], low=min(each.low for each in same), high=max(each.high for each in same))
            for same in zip(*by_year, strict=True)
        ]

    def _prepared(self, system: System) -> Dispatcher:
        dispatcher = deepcopy(self.dispatcher)
        dispatcher.prepare(as_dispatched(system, self.year))
        return dispatcher


def failed_scores(count: int) -> Array:
    return np.full((count, len(OBJECTIVES) + 1), FAILED)


def make_evaluator(system: System, dispatcher: Any, solver: str | None = None) -> Evaluator:
    """The evaluator for a dispatcher that is given by name, as a class, or as an object."""
    label, made = make("dispatcher", dispatcher, **({"solver": solver} if solver else {}))
    return Evaluator(system, made, label)
