"""A linear program, iterated on the general wear coefficient.

From Zhang et al., "Sizing and operation co-optimization strategy for flexible traction power supply system",
IET Renewable Power Generation 17(6), 2023. Wear is a share of life throughout, so eq. 16 caps it at one life
in the planned years, with no factor (1 − ζ). One coefficient covers all scenarios, since they wear one battery.
"""

from functools import partial

import numpy as np

from metasizer.arrays import Array
from metasizer.costs.cashflow import CashFlow
from metasizer.costs.curves import CycleLife, DepthCurve, Throughput
from metasizer.operation import Operation, Schedule
from metasizer.options import check_count, check_range
from metasizer.program.formulation import Formulation, size_refusal
from metasizer.program.model import Term
from metasizer.program.solvers import KeptSolver
from metasizer.program.storage import preceding
from metasizer.searching import Plan, Planner
from metasizer.system import Store, System

from .planning import Round, SizingModel


def wear_density(curve: CycleLife, soc: Array, round_trip: float) -> Array:
    """The share of life used by moving the rated energy once at a state of charge: eq. 13, for any curve."""
    if isinstance(curve, Throughput):
        return np.full(np.shape(soc), 1 / (2 * curve.cycles))
    assert isinstance(curve, DepthCurve)
    depth, step = np.clip(1 - soc, 0, 1), 1e-6
    return np.maximum(curve.wear(depth + step) - curve.wear(depth), 0) / step / (2 * round_trip)


class GeneralWearCoefficient(Planner):
    """Planner: an LP that caps each battery's wear at its planned life, iterated on the wear coefficient.

    Args:
        weight: λ, the weight of cost against peak import, each scaled by its range (eq. 26). At 1 the peak is free.
        wear: A fixed coefficient in place of the iteration, as a share of life for each rated energy moved.
        life_years: The planned life. Without it, each store's `life_years`, or else the project's length.
        tolerance: The relative change of coefficient and objective at which to stop (eqs. 31–32).
        rounds: The most iterations.
    """

    def __init__(
        self,
        weight: float = 1.0,
        wear: float | None = None,
        life_years: float | None = None,
        tolerance: float = 0.01,
        rounds: int = 12,
    ) -> None:
        self.weight, self.tolerance = (
            check_range("weight", weight, 0.01, 1),
            check_range("tolerance", tolerance, 0, 1),
        )
        self.wear = None if wear is None else check_range("wear", wear, 0, 1)
        self.life_years = None if life_years is None else check_range("life_years", life_years, 0.01)
        self.rounds = check_count("rounds", rounds)

    def refusal(self, system: System) -> str | None:
        if self.weight < 1 and system.grid is None:
            return (
                "a weight below 1 trades cost against peak import, and the case has no [grid]. Use weight=1"
            )
        return size_refusal(system)

    def plan(self, system: System) -> Plan:
        loop = _Loop(system, self)
        coefficients = loop.first_coefficients()
        peak_price = loop.peak_price(coefficients) if self.weight < 1 else 0.0
        done: list[tuple[Round, float, float]] = []
        rounds = []
        while len(done) < self.rounds and (found := loop.solve(coefficients, peak_price)):
            measured = loop.measure(found.schedule, coefficients)
            change = float(
                (np.abs(measured - coefficients) / np.maximum(coefficients, 1e-300)).max(initial=0)
            )
            objective = found.claimed_cost + peak_price * found.peak_kw
            used = {
                f"{store.name}.wear_coefficient": float(c)
                for store, c in zip(loop.stores, coefficients, strict=True)
            }
            rounds.append(found.figures(len(done) + 1, objective=objective, change=change, **used))
            # Eq. 32 measures against the best round so far, which an early, too hopeful coefficient puts out
            # of reach for good. The round before is what shows that the loop has come to rest.
            moved = abs(objective - done[-1][2]) / max(abs(objective), 1) if done else 0.0
            done.append((found, change, objective))
            if self.wear is not None:
                return loop.model.plan(
                    found, True, f"The wear coefficient was fixed at {self.wear:g}.", rounds
                )
            if max(change, moved) <= self.tolerance:
                outcome = f"The wear coefficient reached a fixed point in round {len(done)}, which need not be the optimum."
                return loop.model.plan(found, True, outcome, rounds)
            coefficients = measured
        if not done:
            return loop.model.plan(None, False, "", rounds)
        best = min(
            range(len(done)),
            key=lambda index: done[index][0].annual_cost + peak_price * done[index][0].peak_kw,
        )
        outcome = (
            f"Not converged: in round {len(done)}, the wear coefficient still changed by {done[-1][1]:.1%}. "
            f"This is the design of round {best + 1}, the best with rain-flow life."
        )
        return loop.model.plan(done[best][0], False, outcome, rounds)


class _Loop:
    """The model of one system, with an allowance for each store that has a cycle life."""

    def __init__(self, system: System, options: GeneralWearCoefficient) -> None:
        self.system, self.options = system, options
        self.stores = [store for store in system.stores if system.parts[store.part].cycle_life]
        usages = [partial(_exchanged, system.stores.index(store)) for store in self.stores]
        self.model = SizingModel(system, 0.002, usages, peak=options.weight < 1)
        self.assumed = Operation.unused(system)
        for store in self.stores:
            calendar = system.parts[store.part].life_years
            planned = options.life_years or calendar or system.finance.years
            self.assumed.wear[0, store.part] = 1 / min(planned, calendar or planned)

    def first_coefficients(self) -> Array:
        """The fixed coefficient, or the mean density over each store's range."""
        if self.options.wear is not None:
            return np.full(len(self.stores), self.options.wear)
        return np.array(
            [self._density(s, np.linspace(s.soc_min, s.soc_max, 201)).mean() for s in self.stores]
        )

    def measure(self, schedule: Schedule, coefficients: Array) -> Array:
        """Eq. 30. A store that is not built or not used keeps its coefficient."""
        line, measured = self.system.timeline, coefficients.copy()
        for index, store in enumerate(self.stores):
            row, rated_kwh = self.system.stores.index(store), float(store.energy_kwh.of(schedule.design))
            inside_kw = (
                schedule.charge_kw[row] * store.charge_efficiency
                + schedule.discharge_kw[row] / store.discharge_efficiency
            )
            moved_kwh = inside_kw * line.yearly_h
            if rated_kwh > 1e-6 and moved_kwh.sum() > 1e-6:
                before_kwh = preceding(schedule.energy_kwh[row], schedule.start_kwh[row], line.edges)
                measured[index] = np.average(self._density(store, before_kwh / rated_kwh), weights=moved_kwh)
        return measured

    def solve(self, coefficients: Array, peak_price: float) -> Round | None:
        system, count = self.system, len(self.system.sizes)
        steps_a_year = float((system.timeline.yearly_h / system.timeline.step_h).sum())
        most = [float(store.energy_kwh.of(system.highest)) * steps_a_year for store in self.stores]
        if self.options.weight < 1:
            chargers = sum(float(store.charge_kw.of(system.highest)) for store in system.stores)
            losses = float(np.prod([link.efficiency for link in system.converters]))
            most.append((float(system.consumption_kw.sum(axis=0).max()) + chargers) / losses)
        # Eq. 28.
        rows = np.zeros((len(self.stores), count + len(most)))
        for index, store in enumerate(self.stores):
            rows[index, count + index] = coefficients[index]
            rows[index, store.energy_kwh.index] = -store.energy_kwh.factor * self.assumed.wear[0, store.part]
        return self.model.solve(self.assumed, np.array(most), rows[coefficients > 0], peak_price)

    def peak_price(self, coefficients: Array) -> float:
        """Eq. 26 as a yearly price for each kW of peak: the ratio of the two objectives' scaled weights."""
        cheapest = self.solve(coefficients, 0.0)
        if cheapest is None or not cheapest.peak_kw:
            return 0.0
        # At this price, a ten-thousandth of the peak outweighs a tenth of the whole cost.
        flattest = (
            self.solve(coefficients, 1e3 * max(abs(cheapest.claimed_cost), 1) / cheapest.peak_kw) or cheapest
        )
        cost, peak_kw = self._original() or (-np.inf, -np.inf)
        # The paper's worst values are those of the system with nothing built. Where that cannot run, or is no
        # worse, each objective's value at the other's optimum takes its place.
        cost = cost if cost > cheapest.claimed_cost * (1 + 1e-6) else flattest.claimed_cost
        peak_kw = peak_kw if peak_kw > flattest.peak_kw * (1 + 1e-6) else cheapest.peak_kw
        if peak_kw <= flattest.peak_kw * (1 + 1e-6):
            return 1e-9
        weight = self.options.weight
        return max(
            (1 - weight) / weight * (cost - cheapest.claimed_cost) / (peak_kw - flattest.peak_kw), 1e-9
        )

    def _original(self) -> tuple[float, float] | None:
        """Annual cost and peak import with every size at zero."""
        form, nothing = Formulation(self.system), np.zeros(len(self.system.sizes))
        values = KeptSolver(form, form.model.vector(form.running), 0.002, warm=False).solve(nothing).values
        if values is None:
            return None
        schedule = form.schedule(nothing, values)
        return CashFlow(self.system).total(nothing, schedule.totals()), float(
            schedule.import_kw.sum(axis=0).max()
        )

    def _density(self, store: Store, soc: Array) -> Array:
        curve = self.system.parts[store.part].cycle_life
        assert curve is not None
        return wear_density(curve, soc, store.charge_efficiency * store.discharge_efficiency)


def _exchanged(row: int, form: Formulation) -> list[Term]:
    """The yearly energy into and out of a store's inside: the sum of |NPF|·Δt."""
    repeats = form.yearly_h / form.system.timeline.step_h
    return [(power, kwh * repeats) for power, kwh in form.stores[row].exchanged]
