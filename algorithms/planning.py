"""What the single-level planners share: the best sizes at given prices, and their schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasizer.arrays import Array
from metasizer.costs.cashflow import CashFlow
from metasizer.operation import Operation, Schedule
from metasizer.program.cuts import Decomposition, Master, Usage
from metasizer.program.solvers import KeptSolver
from metasizer.searching import Plan
from metasizer.system import System

#: The most linear programs for one choice of sizes.
_EFFORT = 200
_NODES = 200


@dataclass(frozen=True, eq=False)
class Round:
    """One solve of a planner's model.

    Attributes:
        assumed: The lives and running hours that the model took for granted; `operation` has the real ones.
        claimed_cost, annual_cost: The schedule's cost on each of those.
        gap: How far the model's objective is proven to be from its optimum.
    """

    schedule: Schedule
    assumed: Operation
    operation: Operation
    claimed_cost: float
    annual_cost: float
    peak_kw: float
    gap: float

    def figures(self, number: int, **more: float) -> dict[str, Any]:
        system = self.schedule.system
        sizes = {
            size.name: value for size, value in zip(system.sizes, self.schedule.design.tolist(), strict=True)
        }
        costs = {"claimed_cost": self.claimed_cost, "annual_cost": self.annual_cost}
        return {"round": number, **costs, "peak_kw": self.peak_kw, "gap": self.gap, **more, **sizes}


class SizingModel:
    """The model over sizes and schedule. Arguments are as for `Decomposition`."""

    def __init__(self, system: System, gap: float, usages: Sequence[Usage] = (), peak: bool = False) -> None:
        self.system, self.gap, self.cashflow = system, gap, CashFlow(system)
        self.relaxed = Decomposition(system, "case", usages, peak)
        self.exact = KeptSolver(self.relaxed.formulation, self.relaxed.running, gap, warm=False)

    def solve(self, assumed: Operation, most: Array, rows: Array, peak_price: float = 0.0) -> Round | None:
        """The best design at the assumed lives, or None if there is none.

        Args:
            most: The greatest value of each allowance.
            rows: Over the sizes and allowances; none may exceed zero.
            peak_price: A yearly price on the last allowance.
        """
        system, relaxed = self.system, self.relaxed
        prices = np.append(self.cashflow.ownership(assumed), np.zeros(len(most)))
        if peak_price:
            prices[-1] = peak_price
        master = Master(np.append(system.lowest, 0 * most), np.append(system.highest, most), prices, rows)
        optimum = relaxed.minimise(master, self.gap / 10, relaxed.probes + _EFFORT)
        if optimum.point is None:
            return None
        sizes = optimum.point[: len(system.sizes)]
        point = np.append(sizes, self._room(master, optimum.point))
        found = self.exact.solve(point, limits=relaxed.firm)
        if found.values is None:
            found = self.exact.improve(_NODES, self.gap)
        if found.values is None:
            return None
        schedule = relaxed.formulation.schedule(sizes, found.values)
        operation = schedule.totals()
        peak_kw = float(schedule.import_kw.sum(axis=0).max(initial=0))
        claimed = float(prices[: len(sizes)] @ sizes) + found.cost
        objective = claimed + peak_price * peak_kw
        annual = self.cashflow.total(sizes, operation)
        gap = max(objective - optimum.bound, 0) / max(abs(objective), 1)
        return Round(schedule, assumed, operation, claimed, annual, peak_kw, gap)

    def plan(self, chosen: Round | None, converged: bool, outcome: str, rounds: list[dict[str, Any]]) -> Plan:
        if chosen is None:
            return Plan(None, np.inf, False, "The planner's model found no feasible design.", rounds=rounds)
        wear = self.cashflow.yearly_wear(chosen.assumed)[0]
        lives = {
            part.name: float(1 / used) for part, used in zip(self.system.parts, wear, strict=True) if used
        }
        outcome += f" Its model was solved to within {chosen.gap:.2%}."
        return Plan(chosen.schedule, chosen.claimed_cost, converged, outcome, lives, rounds)

    def _room(self, master: Master, point: Array) -> Array:
        """The allowances, each raised to its limit if it is free, and by a hair for rounding if not."""
        count = len(self.system.sizes)
        room = np.where(master.cost[count:] > 0, point[count:], master.high[count:])
        for row in master.rows:
            (index,) = np.flatnonzero(row[count:])
            room[index] = min(room[index], -(row[:count] @ point[:count]) / row[count + index])
        return room * (1 + 1e-7)
