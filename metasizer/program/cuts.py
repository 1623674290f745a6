"""Choosing sizes and schedule together, by Benders decomposition of the one model.

With the sizes free, the simplex method crawls: each size is a column in every step. But the least running cost
is a convex function of the sizes, and a solve with them fixed is quick and gives a plane that lies under that
function. A small master problem over the planes then has the model's optimum as its own, and at any time before
that it gives a valid lower bound. The planes do not depend on what the sizes cost, so they serve every round of a
planner and every box of the bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from metasizer.arrays import Array
from metasizer.costs.cashflow import running_cost_factor
from metasizer.system import System

from .formulation import Formulation
from .highs import KeptModel, Limit, SolverError, Start, new_highs, pass_model, run
from .model import Term, flatten
from .storage import Ends

#: Gives the terms of a yearly amount that is held to an allowance, such as a store's throughput.
Usage = Callable[[Formulation], list[Term]]


@dataclass(frozen=True, eq=False)
class Master:
    """All but the running cost, over a *point*: the sizes, then the allowances.

    It costs `cost`·point, plus for each of `envelopes` the highest of its rows times the point.
    `rows`·point may not exceed zero.
    """

    low: Array
    high: Array
    cost: Array
    rows: Array
    envelopes: Sequence[Array] = ()

    def price(self, points: Array) -> Array:
        return sum(((points @ lines.T).max(axis=-1) for lines in self.envelopes), points @ self.cost)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point found and its annual cost, and a cost that no point is below.

    With no point, the cost is infinite. If the bound is too, it is proven that there is none.
    """

    point: Array | None
    cost: float
    bound: float


@dataclass(eq=False)
class _Known:
    """Planes as rows (slopes, weight of the running cost, limit), and points with their running cost."""

    planes: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)


class Decomposition:
    """The relaxed model of a system, to be minimised under any number of masters.

    Args:
        usages: Each adds an allowance to the point.
        peak: Add a last allowance, which caps the import in every step.
        also: Further terms of the yearly running cost.
    """

    def __init__(
        self,
        system: System,
        ends: Ends,
        usages: Sequence[Usage] = (),
        peak: bool = False,
        also: Usage | None = None,
    ) -> None:
        self.system, self.probes = system, 0
        self.formulation = form = Formulation(system, elastic=True, ends=ends, allowances=len(usages) + peak)
        model = form.model
        self._usages = [flatten(usage(form)) for usage in usages]
        for index, (columns, values) in enumerate(self._usages):
            over = model.columns(f"over{index}", np.inf)
            # Rows in mean kW keep the coefficients near those of the rest.
            per_hour = len(form.yearly_h) / 8760
            model.total([(columns, values * per_hour), (form.allowances[index], -per_hour), (over, -1)], "<=")
            form.violation.append((over, 1 / per_hour))
        self._imports = np.array(form.flows["import_kw"]) if peak else None
        if self._imports is not None:
            model.rows([*((drawn, 1) for drawn in self._imports), (form.allowances[-1], -1)], "<=")
        self.running = model.vector(form.running + (also(form) if also else [])) * running_cost_factor(
            system.finance
        )
        self._violation = model.vector(form.violation)
        #: What holds the model to schedules that meet the load and the allowances.
        self.firm: list[Limit] = [(np.flatnonzero(self._violation), 0.0, 0.0)]
        model.minimise(self.running)
        self._model = KeptModel(model.matrix(), len(form.given))
        self._starts: dict[bool, Start | None] = {True: None, False: None}
        self._known = _Known()
        allowances = np.zeros(len(form.allowances))
        self._limits = [
            np.concatenate([limit.coefficients, allowances, [0, limit.most]]) for limit in system.size_limits
        ]
        self._steps = np.append([size.step for size in system.sizes], allowances)

    def minimise(self, master: Master, tolerance: float, probes: int, cutoff: float = np.inf) -> Optimum:
        """Close the gap to `tolerance`, unless the bound passes `cutoff` or `self.probes` reaches `probes`."""
        if not any(plane[-2] for plane in self._known.planes) and self.probes < probes:
            sizes = len(self.system.sizes)
            self._probe(np.append((master.low + master.high)[:sizes] / 2, master.high[sizes:]))
        optimum = self._descend(master, tolerance, probes, cutoff, whole=False)
        if self._steps.any() and optimum.bound < cutoff:
            return self._descend(master, tolerance, probes, cutoff, whole=True)
        return optimum

    def _descend(self, master: Master, tolerance: float, probes: int, cutoff: float, whole: bool) -> Optimum:
        stride, last, repeats = 0.5, None, 0
        while True:
            target, bound = self._solve_master(master, whole)
            best, cost = self._incumbent(master, whole)
            # The same answer again after probing it exactly means that only rounding is left.
            repeats = (
                repeats + 1
                if last is not None and target is not None and np.allclose(target, last, 1e-9, 1e-9)
                else 0
            )
            closed = best is not None and cost - bound <= tolerance * max(abs(cost), 1.0)
            if target is None or closed or bound >= cutoff or self.probes >= probes or repeats > 3:
                return Optimum(best, cost, min(bound, cost))
            # Going only part of the way from the best point damps the master's leaps, and keeps solves short.
            inner = best if best is not None else master.high if bound == -np.inf else None
            point = target if whole or repeats or inner is None else inner + stride * (target - inner)
            found = self._probe(point)
            better = found + master.price(point) < cost
            stride, last = min(stride * 1.5, 0.8) if better else max(stride / 1.5, 0.15), target

    def _probe(self, point: Array) -> float:
        """Solve at a point, learn a plane from it, and return its running cost: infinite if it cannot be run."""
        self.probes += 1
        known = self._known
        values, value, slopes = self._solve(point, feasible=True)
        if values is None:
            values, value, slopes = self._solve(point, feasible=False)
            if values is None:
                raise SolverError("the model has no solution, even with the load left unserved")
            known.planes.append(np.append(slopes, [0.0, slopes @ point - value]))
            return np.inf
        known.planes.append(np.append(slopes, [-1.0, slopes @ point - value]))
        # The same schedule stands for the point that allows only what it used.
        used = [float(values[columns] @ weights) for columns, weights in self._usages]
        if self._imports is not None:
            used.append(float(np.append(values, 0)[self._imports].sum(axis=0).max()))
        known.points += [point, np.append(point[: len(self.system.sizes)], used)]
        known.costs += [value, value]
        return value

    def _solve(self, point: Array, feasible: bool) -> tuple[Array | None, float, Array]:
        model, cost = self._model, self.running if feasible else self._violation
        prices = np.abs(cost[model.fixed :])
        unit = float(np.quantile(prices[prices > 0], 0.25)) if prices.any() else 1.0
        model.load(point, cost / unit, self._starts[feasible], self.firm if feasible else [])
        values = model.solve()
        if values is None:
            return None, np.inf, point
        self._starts[feasible] = model.start()
        return values, float(cost @ values), model.slopes() * unit

    def _incumbent(self, master: Master, whole: bool) -> tuple[Array | None, float]:
        """The cheapest point probed so far that the master allows."""
        if not self._known.points:
            return None, np.inf
        points = np.array(self._known.points)
        rows = np.vstack([np.pad(master.rows, ((0, 0), (0, 2))), *self._limits])
        allowed = (
            points @ rows[:, :-2].T - rows[:, -1] <= 1e-10 * (np.abs(points) @ np.abs(rows[:, :-2].T))
        ).all(axis=1)
        allowed &= ((points >= master.low - 1e-9) & (points <= master.high + 1e-9)).all(axis=1)
        if whole:
            allowed &= (np.abs(self._rounded(points) - points) <= 1e-9).all(axis=1)
        costs = np.where(allowed, master.price(points) + self._known.costs, np.inf)
        best = int(costs.argmin())
        return (points[best], float(costs[best])) if allowed[best] else (None, np.inf)

    def _rounded(self, points: Array) -> Array:
        steps = np.where(self._steps > 0, self._steps, 1)
        return np.where(self._steps > 0, np.rint(points / steps) * steps, points)

    def _solve_master(self, master: Master, whole: bool) -> tuple[Array | None, float]:
        """The master's best point and its cost. Columns: the point, the running cost, one for each envelope."""
        count, extra = len(master.low), len(master.envelopes)
        given = np.vstack([np.pad(master.rows, ((0, 0), (0, 2))), *self._limits, *self._known.planes])
        blocks = [np.pad(given[:, :-1], ((0, 0), (0, extra)))]
        for index, lines in enumerate(master.envelopes):
            blocks.append(np.hstack([lines, np.outer(np.ones(len(lines)), -np.eye(extra + 1)[index + 1])]))
        rows = np.vstack(blocks)
        most = np.append(given[:, -1], np.zeros(len(rows) - len(given)))
        priced = bool(given[:, -2].any())
        money = max([1.0, *map(abs, self._known.costs[-1:]), *(np.abs(master.cost) * master.high)]) * 1e-3
        reach = np.abs(self._known.points[1::2]).max(axis=0) if self._known.points else master.high
        units = np.where(self._steps > 0, self._steps, np.where(reach > 0, reach, 1.0) * 1e-3)
        units = np.append(units, np.full(extra + 1, money))
        rows = rows * units
        norms = np.abs(rows).max(axis=1, initial=1e-300)
        norms = np.where(norms > 1e-300, norms, 1.0)
        free = np.full(extra + 1, np.inf)
        highs = new_highs(mip_rel_gap=1e-9, small_matrix_value=1e-12, primal_feasibility_tolerance=1e-9)
        pass_model(
            highs,
            sparse.csc_array(rows / norms[:, None]),
            (np.full(len(rows), -np.inf), most / norms),
            (np.append(master.low, -free) / units, np.append(master.high, free) / units),
            np.concatenate([master.cost, [priced], np.ones(extra)]) * units / money,
            np.append(whole & (self._steps > 0), np.zeros(extra + 1, bool)),
        )
        status = highs.modelStatusToString(run(highs))
        if status == "Infeasible":
            return None, np.inf
        if status != "Optimal":
            raise SolverError(f"HiGHS stopped on the master problem with: {status}")
        point = np.clip((np.array(highs.getSolution().col_value) * units)[:count], master.low, master.high)
        info = highs.getInfo()
        bound = (info.mip_dual_bound if whole else info.objective_function_value) * money
        return self._rounded(point) if whole else point, bound if priced else -np.inf
