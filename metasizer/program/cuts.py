"""Choosing sizes and schedule together, by Benders decomposition of the one model.

With the sizes free, the simplex method crawls: each size is a column in every step. But the least running cost
is a convex function of the sizes, and a solve with them fixed is quick and gives a plane that lies under that
function. A small master problem over the planes then has the model's optimum as its own, and at any time before
that it gives a valid lower bound. The planes do not depend on what the sizes cost, so they serve every round of a
planner and every box of the bound.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from metasizer.arrays import Array, Mask
from metasizer.costs.cashflow import running_cost_factor
from metasizer.system import System

from .formulation import Formulation
from .highs import KeptModel, Limit, SolverError, cost_unit, new_highs, pass_model, run
from .model import Term, flatten
from .storage import Ends

#: Each probe aims to close this share of the gap.
_LEVEL = 0.3
#: In a larger model one move can take minutes of dense pivots, and solving afresh with presolve is safer.
_MOST_WARM_COLUMNS = 200_000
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
            row = model.total(
                [(columns, values * per_hour), (form.allowances[index], -per_hour), (over, -1)], "<="
            )
            model.lazy.append(row)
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
        self.matrix = model.matrix()
        #: The solver and its unit of cost, for the running cost (True) and for the violation (False).
        self._solvers: dict[bool, tuple[KeptModel, float]] = {}
        self._known = _Known()
        allowances = np.zeros(len(form.allowances))
        self._limits = [
            np.concatenate([limit.coefficients, allowances, [0, limit.most]]) for limit in system.size_limits
        ]
        self._steps = np.append([size.step for size in system.sizes], allowances)

    def start_at(self, point: Array) -> None:
        """Probe first at a point that is likely to be good, in place of the middle of the ranges."""
        self._probe(point)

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
        last, repeats = None, 0
        while True:
            target, bound = self._solve_master(master, whole)
            best, cost = self._incumbent(master, whole)
            # The same answer again after probing it exactly means that only rounding is left.
            same = last is not None and target is not None and np.allclose(target, last, 1e-9, 1e-9)
            repeats, last = repeats + 1 if same else 0, target
            closed = best is not None and cost - bound <= tolerance * max(abs(cost), 1.0)
            if target is None or closed or bound >= cutoff or self.probes >= probes or repeats > 5:
                return Optimum(best, cost, min(bound, cost))
            if best is not None and not whole and repeats < 3:
                # The master leaps between corners, and a long move takes many pivots. So probe the nearest
                # point that the planes say could close a part of the gap.
                target = self._nearest(master, best, cost - _LEVEL * (cost - bound), target)
            elif bound == -np.inf and not whole and not repeats:
                target = (target + master.high) / 2
            try:
                self._probe(target)
            except SolverError:
                # On the very edge of what is feasible, HiGHS may reach no verdict. Slightly wider allowances do.
                count = len(self.system.sizes)
                self._probe(np.append(target[:count], target[count:] * (1 + 1e-5)))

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
        cost, limits = (self.running, self.firm) if feasible else (self._violation, [])
        if feasible in self._solvers:
            model, unit = self._solvers[feasible]
            if len(cost) <= _MOST_WARM_COLUMNS:
                model.move(point, limits)
            else:
                model.load(point, cost / unit, limits=limits)
        else:
            model, unit = self._solvers[feasible] = (
                KeptModel(self.matrix, len(point)),
                cost_unit(cost[len(point) :]),
            )
            model.load(point, cost / unit, limits=limits)
        values = model.solve()
        if values is None:
            return None, np.inf, point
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
        """The master's best point, and its cost."""
        rows, most, cost, units = self._master_program(master)
        count, free = len(master.low), np.full(len(cost) - len(master.low), np.inf)
        limits = np.append(master.low, -free), np.append(master.high, free)
        found, bound = _solve_small(
            rows, most, limits, cost, units, np.append(whole & (self._steps > 0), free < 0)
        )
        if found is None:
            return None, np.inf
        point = np.clip(found[:count], master.low, master.high)
        return self._rounded(point) if whole else point, bound if cost[count] else -np.inf

    def _nearest(self, master: Master, centre: Array, level: float, otherwise: Array) -> Array:
        """The point of the master that costs at most `level`, and is nearest to `centre` in its sizes."""
        rows, most, cost, units = self._master_program(master)
        count, sizes = len(master.low), len(self.system.sizes)
        span = (master.high - master.low)[:sizes]
        scale = np.where(span > 0, np.minimum(span, np.abs(centre[:sizes]) + 0.05 * span), 1.0)
        apart = np.eye(sizes, len(cost))
        rows = np.block(
            [[rows, np.zeros((len(rows), 1))], [cost, 0], [apart, -scale[:, None]], [-apart, -scale[:, None]]]
        )
        most = np.concatenate([most, [level], centre[:sizes], -centre[:sizes]])
        free = np.full(len(cost) - count + 1, np.inf)
        limits = np.concatenate([master.low, -free[1:], [0]]), np.append(master.high, free)
        # Among equally near points, the cheaper is the more telling.
        distance = np.append(cost * 1e-3 / max(abs(level), 1), 1)
        units, continuous = np.append(units, 1e-3), np.zeros(len(distance), bool)
        # This only chooses where to look next, so any trouble with it costs nothing but speed.
        with suppress(SolverError):
            found, _ = _solve_small(rows, most, limits, distance, units, continuous)
            if found is not None:
                return np.clip(found[:count], master.low, master.high)
        return otherwise

    def _master_program(self, master: Master) -> tuple[Array, Array, Array, Array]:
        """Rows, their limits, costs and each column's unit, over the point, the running cost and the envelopes."""
        extra = len(master.envelopes)
        given = np.vstack([np.pad(master.rows, ((0, 0), (0, 2))), *self._limits, *self._known.planes])
        blocks = [np.pad(given[:, :-1], ((0, 0), (0, extra)))]
        for index, lines in enumerate(master.envelopes):
            blocks.append(np.hstack([lines, np.outer(np.ones(len(lines)), -np.eye(extra + 1)[index + 1])]))
        rows = np.vstack(blocks)
        money = max([1.0, *map(abs, self._known.costs[-1:]), *(np.abs(master.cost) * master.high)]) * 1e-3
        reach = np.abs(self._known.points[1::2]).max(axis=0) if self._known.points else master.high
        units = np.where(self._steps > 0, self._steps, np.where(reach > 1e-6, reach, 1.0) * 1e-3)
        # Until a plane lies under the running cost, it cannot be priced.
        cost = np.concatenate([master.cost, [given[:, -2].any()], np.ones(extra)])
        most = np.append(given[:, -1], np.zeros(len(rows) - len(given)))
        return rows, most, cost, np.append(units, np.full(extra + 1, money))


def _solve_small(
    rows: Array, most: Array, limits: tuple[Array, Array], cost: Array, units: Array, integer: Mask
) -> tuple[Array | None, float]:
    """Minimise over rows·x ≤ most, with x counted in `units`. Return x and a proven bound on its cost."""
    rows, cost = rows * units, cost * units
    norms, money = np.abs(rows).max(axis=1, initial=0), np.abs(cost).max() or 1.0
    norms[norms == 0] = 1.0
    row_limits, scaled = (np.full(len(rows), -np.inf), most / norms), sparse.csc_array(rows / norms[:, None])
    # Nearly parallel planes can defeat a fine tolerance. A coarser one only widens the set, so bounds hold.
    for tolerance, presolve in ((1e-9, "on"), (1e-7, "off"), (1e-5, "on")):
        options = {
            "primal_feasibility_tolerance": tolerance,
            "presolve": presolve,
            "small_matrix_value": 1e-12,
        }
        highs = new_highs(mip_rel_gap=1e-9, **options)
        pass_model(highs, scaled, row_limits, (limits[0] / units, limits[1] / units), cost / money, integer)
        status = highs.modelStatusToString(run(highs))
        if status in ("Optimal", "Infeasible"):
            break
    if status == "Infeasible":
        return None, np.inf
    if status != "Optimal":
        raise SolverError(f"HiGHS stopped on the master problem with: {status}")
    info = highs.getInfo()
    bound = info.mip_dual_bound if integer.any() else info.objective_function_value
    return np.array(highs.getSolution().col_value) * units, bound * money
