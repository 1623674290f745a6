"""What the single-level planners share: the best sizes at given prices, and their schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from metasizer.core.arrays import Array, Indices
from metasizer.core.schedule import Operation, Schedule
from metasizer.core.searcher import Plan
from metasizer.core.system import System
from metasizer.costs.cashflow import CashFlow
from metasizer.optimization.assembly import make_solver
from metasizer.optimization.benders.decomposition import BendersResult, Decomposition, Usage
from metasizer.optimization.benders.master import MasterProblem
from metasizer.optimization.curtailment import can_waste_surplus, limit_charge, narrower_system
from metasizer.optimization.formulation import too_large_reason
from metasizer.optimization.limits import DISPATCH_MARGIN
from metasizer.optimization.model import flatten
from metasizer.optimization.solvers.highs import SolverError
from metasizer.optimization.solvers.protocol import Request

from .monolith import SizingResult, solve_monolithic

#: The maximum number of subproblem solves for one choice of sizes.
_MAX_SOLVES = 200
#: The node limit of branch and bound at fixed sizes. The monolithic MILP has ten times as many.
_NODES = 200
#: The maximum number of binaries in the monolithic MILP: to close a gap, and to find any feasible design.
_MAX_PAIRS_FOR_GAP, _MAX_PAIRS_FOR_DESIGN = 1000, 20_000
#: The maximum number of commitment binaries in it, each of which takes far more branching than a pair's.
_MAX_COMMITMENTS = 200
#: A plan keeps further inside the yearly limits than a dispatcher does, so that its design is feasible there too.
_MARGIN = 10 * DISPATCH_MARGIN
#: The maximum number of times that the yearly limits are tightened, and the smallest fraction by which they are.
_MAX_TIGHTENINGS, _MIN_TIGHTENING = 6, 1e-3
_NOT_FOUND = "The planner found no feasible design within its effort, but there may be one. Try a searcher."


def unplannable_reason(system: System) -> str | None:
    """Why no `SizingModel` can plan a system, if none can."""
    if system.min_outage_survival is not None:
        return (
            "limits.outage_survival counts simulated outages, and a planner's model does not hold those. "
            "Use a searcher, such as auto, or remove the limit"
        )
    return too_large_reason(system)


@dataclass(frozen=True, eq=False)
class Round:
    """One solve of a planner's model.

    Attributes:
        claimed_cost: The schedule's cost at the lives that the model assumed, which are `claimed_life_years`.
        annual_cost: Its cost at the real lives and running hours, which follow from `operation`.
        objective: The claimed cost, plus any price on the peak.
        gap: The proven relative optimality gap of `objective`.
    """

    schedule: Schedule
    operation: Operation
    claimed_cost: float
    annual_cost: float
    peak_kw: float
    objective: float
    gap: float = np.inf
    claimed_life_years: dict[str, float] = field(default_factory=dict)

    def gap_to(self, bound: float) -> float:
        return max(self.objective - bound, 0) / max(abs(self.objective), 1)

    def as_row(self, number: int, **more: float) -> dict[str, Any]:
        """Its row of `Plan.rounds`."""
        names = [size.name for size in self.schedule.system.sizes]
        sizes = dict(zip(names, self.schedule.design.tolist(), strict=True))
        costs = {"claimed_cost": self.claimed_cost, "annual_cost": self.annual_cost}
        return {"round": number, **costs, "peak_kw": self.peak_kw, "gap": self.gap, **more, **sizes}


class SizingModel:
    """The model over sizes and schedule. Arguments are as for `Decomposition`."""

    def __init__(self, system: System, gap: float, usages: Sequence[Usage] = (), peak: bool = False) -> None:
        self.system, self.gap, self.cashflow = system, gap, CashFlow(system)
        self._decomposition = partial(Decomposition, boundary="case", usages=usages, peak=peak)
        self.relaxed = self._decomposition(system, margin=_MARGIN)
        self.exact = make_solver(self.relaxed.formulation, self.relaxed.operating_cost, gap)
        #: Why the last solve gave nothing, if it did.
        self.failure = ""

    def solve(
        self, assumed: Operation, max_linking: Array, rows: Array, peak_price: float = 0.0
    ) -> Round | None:
        """The best design at the assumed lives, or None if there is none.

        Args:
            max_linking: The upper bound of each linking variable.
            rows: The constraints `rows`·point ≤ 0, over the sizes and then the linking variables.
            peak_price: A yearly price on the last linking variable, for each kW.
        """
        system, relaxed = self.system, self.relaxed
        prices = np.append(self.cashflow.ownership(assumed), np.zeros(len(max_linking)))
        if peak_price:
            prices[-1] = peak_price
        low, high = np.pad(system.lowest, (0, len(max_linking))), np.append(system.highest, max_linking)
        master = MasterProblem(low=low, high=high, cost=prices, rows=rows)
        optimum = self._minimise(relaxed, master)
        best, bound = None, optimum.bound
        if optimum.point is not None:
            best = self._operate(master, optimum.point)

        def size_again(method: Callable[[], SizingResult]) -> None:
            """Keep the higher bound and the cheaper design. A solver's failure loses no design already found."""
            nonlocal best, bound
            try:
                sized, other = method(), None
                bound = max(bound, sized.bound)
                if sized.point is not None:
                    other = self._operate(master, sized.point, sized.zero_flows)
            except SolverError:
                if best is None:
                    raise
            else:
                best = min(filter(None, (best, other)), key=lambda round_: round_.objective, default=None)

        # The sizes come from the LP relaxation. If it used simultaneous flows or fractional commitment, they may be
        # poor or even infeasible, so a model that is small enough is solved again as one MILP.
        form, max_pairs = relaxed.formulation, _MAX_PAIRS_FOR_GAP if best else _MAX_PAIRS_FOR_DESIGN
        small = len(form.pairs.first) <= max_pairs and len(form.commitment) <= _MAX_COMMITMENTS
        if small and bound < np.inf and (best is None or best.gap_to(bound) > self.gap):
            size_again(partial(solve_monolithic, relaxed, master, self.gap / 2, _NODES * 10))
        if best and can_waste_surplus(system) and best.gap_to(bound) > self.gap:
            size_again(partial(self._without_waste, master, best.objective))
        if (
            best is None
            and bound < np.inf
            and optimum.point is not None
            and form.committed
            and form.limit_excess
        ):
            best = self._tighten_limits(master, optimum.point)
        self.failure = "The planner's model has no feasible design." if bound == np.inf else _NOT_FOUND
        wear = self.cashflow.yearly_wear(assumed)[0]
        lives = {part.name: float(1 / used) for part, used in zip(system.parts, wear, strict=True) if used}
        return best and replace(best, gap=best.gap_to(bound), claimed_life_years=lives)

    def _minimise(self, model: Decomposition, master: MasterProblem) -> BendersResult:
        return model.minimise(master, self.gap / 10, model.solves + _MAX_SOLVES)

    def _without_waste(self, master: MasterProblem, level: float) -> SizingResult:
        """Size again, where no store may waste a surplus. `level` is a known objective."""

        def minimise(system: System, previous: Decomposition) -> tuple[Decomposition, BendersResult]:
            model = self._decomposition(system, extra_rows=limit_charge, margin=_MARGIN)
            model.inherit_cuts(previous)
            count = len(system.sizes)
            low = np.append(system.lowest, master.low[count:])
            high = np.append(system.highest, master.high[count:])
            return model, self._minimise(model, replace(master, low=low, high=high))

        model, optimum = minimise(self.system, self.relaxed)
        if narrower := narrower_system(self.system, model.pool, master, level):
            _, optimum = minimise(narrower, model)
        return SizingResult(min(optimum.bound, level), optimum.point)

    def _tighten_limits(self, master: MasterProblem, point: Array) -> Round | None:
        """Size for tighter yearly limits, until a schedule with binary commitment meets the real ones."""
        previous, allowed = self.relaxed, 1 - _MARGIN
        for attempt in range(_MAX_TIGHTENINGS):
            excess = self._limit_excess(master, point)
            if excess is None:
                break
            # Larger sizes remove only a part of the excess, so each attempt overshoots more.
            allowed /= 1 + max(excess, _MIN_TIGHTENING) * 1.2 * 1.5**attempt
            tighter = self._decomposition(self.system, margin=1 - allowed)
            # A tighter limit only raises the operating cost, so the cuts remain valid.
            tighter.inherit_cuts(previous)
            next_point = self._minimise(tighter, master).point
            if next_point is None:
                break
            if best := self._operate(master, next_point):
                return best
            previous, point = tighter, next_point
        return None

    def _limit_excess(self, master: MasterProblem, point: Array) -> float | None:
        """The smallest fraction found by which a schedule at a point exceeds the yearly limits, or None."""
        relaxed, form = self.relaxed, self.relaxed.formulation
        columns = flatten(form.limit_excess)[0]
        row_of = {column: row for row, column in form.model.coupling}
        scales = np.maximum(relaxed.matrix.row_high[[row_of[column] for column in columns]], 1e-6)
        surcharge = np.zeros(len(relaxed.operating_cost))
        # At this price, a hundredth of a limit outweighs a typical operating cost.
        surcharge[columns] = 100 * max(float(np.median(np.abs(relaxed.pool.costs))), 1.0) / scales
        bounds = [(np.setdiff1d(slack, columns), low, high) for slack, low, high in relaxed.no_slack]
        values = self.exact.solve([Request(self._fixed_columns(master, point), surcharge, bounds)])[0].values
        return None if values is None else float((values[columns] / scales).max())

    def _operate(
        self, master: MasterProblem, point: Array, zero_flows: Indices | None = None
    ) -> Round | None:
        """The best schedule at a point, without simultaneous flows and with the columns `zero_flows` at zero."""
        relaxed, sizes = self.relaxed, point[: len(self.system.sizes)]
        bounds = relaxed.no_slack if zero_flows is None else [*relaxed.no_slack, (zero_flows, 0.0, 0.0)]
        request = Request(self._fixed_columns(master, point), bounds=bounds)
        try:
            (solution,) = self.exact.solve([request])
        except SolverError:
            # HiGHS may fail where the linking variables are barely feasible, as at the lowest possible peak.
            request = Request(self._fixed_columns(master, point, margin=1e-4), bounds=bounds)
            (solution,) = self.exact.solve([request])
        open_commitment = relaxed.formulation.committed and solution.gap > self.gap
        if solution.bound < np.inf and (solution.values is None or open_commitment):
            solution = self.exact.improve(request, solution, _NODES, self.gap)
        if solution.values is None:
            return None
        schedule = relaxed.formulation.schedule(sizes, solution.values)
        operation = schedule.totals()
        peak_kw = float(schedule.import_kw.sum(axis=0).max(initial=0))
        claimed = (
            float(master.cost[: len(sizes)] @ sizes + relaxed.pool.building.cost_of(sizes)) + solution.cost
        )
        # Of the linking variables, only the peak can have a price.
        peak_price = float(master.cost[len(sizes) :].sum())
        return Round(
            schedule=schedule,
            operation=operation,
            claimed_cost=claimed,
            annual_cost=self.cashflow.total(sizes, operation),
            peak_kw=peak_kw,
            objective=claimed + peak_price * peak_kw,
        )

    def plan(self, chosen: Round | None, converged: bool, outcome: str, rounds: list[dict[str, Any]]) -> Plan:
        if chosen is None:
            return Plan(None, claimed_cost=np.inf, converged=False, outcome=self.failure, rounds=rounds)
        outcome += f" Its model was solved to within {chosen.gap:.2%}."
        return Plan(
            chosen.schedule, chosen.claimed_cost, converged, outcome, chosen.claimed_life_years, rounds
        )

    def _fixed_columns(self, master: MasterProblem, point: Array, margin: float = 1e-7) -> Array:
        """The sizes, and each linking variable raised as far as it can be at no cost, with a margin for rounding."""
        count = len(self.system.sizes)
        limits = np.where(master.cost[count:] > 0, point[count:], master.high[count:])
        for row in master.rows:
            (index,) = np.flatnonzero(row[count:])
            limits[index] = min(limits[index], -(row[:count] @ point[:count]) / row[count + index])
        return np.append(point[:count], limits * (1 + margin))
