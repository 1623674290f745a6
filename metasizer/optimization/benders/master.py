"""The master problem of the Benders decomposition, and the cuts that have been found for it.

Its variables are a *point* x, which is the sizes and then the linking variables, and the operating cost θ.
A cut is stored as one vector (g, w, b), for g·x + w·θ ≤ b. An optimality cut has w = −1, and a feasibility
cut has w = 0.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metasizer.core.arrays import Array, Mask
from metasizer.core.system import System
from metasizer.optimization.solvers.highs import SolverError, new_highs, pass_model, run

from .building import BuildBinaries

#: The positions of w and b in a cut.
_THETA, _RHS = -2, -1


@dataclass(frozen=True, eq=False)
class MasterProblem:
    """The first stage: the bounds, constraints and cost of a point, without the operating cost.

    Attributes:
        low, high: The bounds on the point.
        cost: Its linear cost coefficients.
        rows: The constraints `rows`·point ≤ 0.
        underestimators: Convex piecewise-linear costs. Each adds the maximum of its rows times the point.
    """

    low: Array
    high: Array
    cost: Array
    rows: Array
    underestimators: Sequence[Array] = ()

    def first_stage_cost(self, points: Array) -> Array:
        return sum(((points @ lines.T).max(axis=-1) for lines in self.underestimators), points @ self.cost)


class CutPool:
    """The cuts and feasible points from all subproblem solves so far. They hold under any `MasterProblem`.

    Attributes:
        cuts: One cut for each solve.
        origins: The point at which each cut was found.
        points: Two for each feasible solve: its point, and the same with each linking variable lowered to
            the amount that the solution used.
        costs: The operating cost at each of `points`.
        building: The binaries that say which sizes are built. They are the master problem's last columns.
    """

    def __init__(self, system: System, linking: int) -> None:
        self.cuts: list[Array] = []
        self.origins: list[Array] = []
        self.points: list[Array] = []
        self.costs: list[float] = []
        self._sizes, none = len(system.sizes), np.zeros(linking)
        self._size_limits = [
            np.concatenate([limit.coefficients, none, [0, limit.maximum]]) for limit in system.size_limits
        ]
        self._steps = np.append([size.step for size in system.sizes], none)
        self.building = BuildBinaries(system)

    @property
    def has_integers(self) -> bool:
        """Whether any size comes in whole units, or has a binary."""
        return bool(self._steps.any() or len(self.building))

    def _integers(self, columns: int) -> Mask:
        is_integer = np.pad(self._steps > 0, (0, columns - len(self._steps)))
        is_integer[columns - len(self.building) :] = True
        return is_integer

    def add(self, point: Array, value: float, subgradient: Array, used: Sequence[float] | None) -> None:
        """Add the cut from a subproblem solve.

        Args:
            value: The operating cost at the point, or its constraint violation if it is infeasible.
            used: How much of each linking variable the solution used, or None if the point is infeasible.
        """
        self.cuts.append(np.append(subgradient, [0.0 if used is None else -1.0, subgradient @ point - value]))
        self.origins.append(point)
        if used is not None:
            self.points += [point, np.append(point[: self._sizes], used)]
            self.costs += [value, value]

    def incumbent(self, master: MasterProblem, integer: bool) -> tuple[Array | None, float]:
        """The best solved point that is feasible in the master problem, and its cost: an upper bound."""
        if not self.points:
            return None, np.inf
        points = np.array(self.points)
        rows = np.vstack([np.pad(master.rows, ((0, 0), (0, 2))), *self._size_limits])
        coefficients = rows[:, :_THETA].T
        tolerance = 1e-10 * (np.abs(points) @ np.abs(coefficients))
        allowed = (points @ coefficients - rows[:, _RHS] <= tolerance).all(axis=1)
        allowed &= ((points >= master.low - 1e-9) & (points <= master.high + 1e-9)).all(axis=1)
        if integer:
            allowed &= (np.abs(self._rounded(points) - points) <= 1e-9).all(axis=1)
            allowed &= self.building.allow(points)
        costs = master.first_stage_cost(points) + self.building.cost_of(points, integer) + self.costs
        costs = np.where(allowed, costs, np.inf)
        best = int(costs.argmin())
        return (points[best], float(costs[best])) if allowed[best] else (None, np.inf)

    def _rounded(self, points: Array) -> Array:
        steps = np.where(self._steps > 0, self._steps, 1)
        return np.where(self._steps > 0, np.rint(points / steps) * steps, points)

    def solve(self, master: MasterProblem, integer: bool, margin: float = 0.0) -> tuple[Array | None, float]:
        """The master problem's optimal point and cost. Without a `margin`, that cost is a lower bound."""
        rows, rhs, cost, units = self._matrices(master, margin)
        count, free = len(master.low), np.full(len(cost) - len(master.low), np.inf)
        bounds = np.append(master.low, -free), np.append(master.high, free)
        is_integer = self._integers(len(cost)) if integer else np.zeros(len(cost), bool)
        found, bound = _solve_dense(rows, rhs, bounds, cost, units, is_integer)
        if found is None:
            return None, np.inf
        point = np.clip(found[:count], master.low, master.high)
        if integer:
            point = self._rounded(self.building.rounded(point, found[len(found) - len(self.building) :]))
        return point, bound if cost[count] else -np.inf

    def with_margin(self, master: MasterProblem, integer: bool, margin: float, fallback: Array) -> Array:
        """The optimal point whose linking variables satisfy the feasibility cuts with a relative `margin`."""
        if margin and any(not cut[_THETA] and cut[self._sizes : _THETA].any() for cut in self.cuts):
            with suppress(SolverError):
                found, _ = self.solve(master, integer, margin)
                return fallback if found is None else found
        return fallback

    def project(
        self, master: MasterProblem, centre: Array, level: float, margin: float, fallback: Array
    ) -> Array:
        """Project `centre` onto the level set: the nearest point, in the sizes' maximum norm, with cost ≤ `level`."""
        rows, rhs, cost, units = self._matrices(master, margin)
        count, sizes = len(master.low), self._sizes
        span = (master.high - master.low)[:sizes]
        scale = np.where(span > 0, np.minimum(span, np.abs(centre[:sizes]) + 0.05 * span), 1.0)
        selection = np.eye(sizes, len(cost))
        rows = np.block(
            [
                [rows, np.zeros((len(rows), 1))],
                [cost, 0],
                [selection, -scale[:, None]],
                [-selection, -scale[:, None]],
            ]
        )
        rhs = np.concatenate([rhs, [level], centre[:sizes], -centre[:sizes]])
        free = np.full(len(cost) - count + 1, np.inf)
        bounds = np.concatenate([master.low, -free[1:], [0]]), np.append(master.high, free)
        # A small weight on the cost breaks ties among equally near points.
        distance = np.append(cost * 1e-3 / max(abs(level), 1), 1)
        units, continuous = np.append(units, 1e-3), np.zeros(len(distance), bool)
        # The projection only chooses the next trial point, so a failure here cannot affect the bound.
        with suppress(SolverError):
            found, _ = _solve_dense(rows, rhs, bounds, distance, units, continuous)
            if found is not None:
                return np.clip(found[:count], master.low, master.high)
        return fallback

    def level_range(self, master: MasterProblem, level: float, index: int) -> tuple[float, float] | None:
        """A range that holds one size of every point with cost ≤ `level`, or None if there is no such point."""
        rows, rhs, cost, units = self._matrices(master, margin=0.0)
        rows, rhs = np.vstack([rows, cost]), np.append(rhs, level)
        free = np.full(len(cost) - len(master.low), np.inf)
        bounds = np.append(master.low, -free), np.append(master.high, free)
        is_integer, axis = self._integers(len(cost)), np.eye(len(cost))[index]
        low, high = (
            sign * _solve_dense(rows, rhs, bounds, sign * axis, units, is_integer)[1] for sign in (1, -1)
        )
        if low == np.inf or high == -np.inf:
            return None
        # The solver is exact only to a tolerance.
        slack, step = 1e-5 * master.high[index], self._steps[index]
        low, high = low - slack, high + slack
        if step:
            low, high = step * np.ceil(low / step), step * np.floor(high / step)
        return float(max(master.low[index], low)), float(min(master.high[index], high))

    def essential_cuts(self, masters: Sequence[MasterProblem], level: float) -> list[int]:
        """Indices of a few cuts that keep each master's bound at `level`, or at its present value if lower."""
        pool = copy(self)
        optima = [self.solve(master, integer=False) for master in masters]
        chosen = list(range(len(self.cuts)))
        for index in chosen[:]:
            others = [other for other in chosen if other != index]
            pool.cuts, trial = [self.cuts[other] for other in others], []
            for master, (point, bound) in zip(masters, optima, strict=True):
                # Dropping a cut that is inactive at a master's optimum leaves its bound unchanged.
                active = point is None or self._is_active(master, point, bound, self.cuts[index])
                trial.append(pool.solve(master, integer=False) if active else (point, bound))
                if trial[-1][1] < min(level, bound):
                    break
            else:
                chosen, optima = others, trial
        return chosen

    def _is_active(self, master: MasterProblem, point: Array, bound: float, cut: Array) -> bool:
        theta = bound - master.first_stage_cost(point) - self.building.cost_of(point, integer=False)
        terms = np.append(point, [theta if cut[_THETA] else 0.0, -1.0]) * cut
        return bool(terms.sum() >= -1e-6 * np.abs(terms).sum())

    def _matrices(self, master: MasterProblem, margin: float) -> tuple[Array, Array, Array, Array]:
        """Rows, right-hand sides, costs and column scales. The columns are x, θ, the underestimators and y."""
        extra = len(master.underestimators)
        cuts = np.reshape(self.cuts, (-1, len(master.low) + 2))
        cuts[cuts[:, _THETA] == 0, self._sizes : _THETA] /= 1 + margin
        inequalities = np.vstack([np.pad(master.rows, ((0, 0), (0, 2))), *self._size_limits, cuts])
        blocks = [np.pad(inequalities[:, :_RHS], ((0, 0), (0, extra)))]
        for index, lines in enumerate(master.underestimators):
            blocks.append(np.hstack([lines, np.outer(np.ones(len(lines)), -np.eye(extra + 1)[index + 1])]))
        rows = np.vstack(blocks)
        cost_unit = max([1.0, *map(abs, self.costs[-1:]), *(np.abs(master.cost) * master.high)]) * 1e-3
        magnitude = np.abs(self.points[1::2]).max(axis=0) if self.points else master.high
        units = np.where(self._steps > 0, self._steps, np.where(magnitude > 1e-6, magnitude, 1.0) * 1e-3)
        # θ is unbounded below until there is an optimality cut, so until then it has no cost.
        theta_cost = 1.0 if inequalities[:, _THETA].any() else 0.0
        cost = np.concatenate([master.cost, [theta_cost], np.ones(extra)])
        rhs = np.append(inequalities[:, _RHS], np.zeros(len(rows) - len(inequalities)))
        units, building = np.append(units, np.full(extra + 1, cost_unit)), self.building
        on_others = np.pad(building.on_sizes, ((0, 0), (0, len(cost) - self._sizes)))
        rows = np.block([[rows, np.zeros((len(rows), len(building)))], [on_others, building.on_binaries]])
        rhs, cost = np.append(rhs, building.limits), np.append(cost, building.cost)
        return rows, rhs, cost, np.append(units, np.ones(len(building)))


def _solve_dense(
    rows: Array, rhs: Array, bounds: tuple[Array, Array], cost: Array, units: Array, integer: Mask
) -> tuple[Array | None, float]:
    """Minimise cost·x subject to rows·x ≤ rhs, with x scaled by `units`. Return x and a lower bound on the cost."""
    rows, cost = rows * units, cost * units
    norms, cost_unit = np.abs(rows).max(axis=1, initial=0), np.abs(cost).max() or 1.0
    norms[norms == 0] = 1.0
    row_bounds = np.full(len(rows), -np.inf), rhs / norms
    scaled = sparse.csc_array(rows / norms[:, None])
    # Nearly parallel cuts can defeat a fine tolerance. A coarser one only relaxes the problem, so the bound holds.
    for tolerance, presolve in ((1e-9, "on"), (1e-7, "off"), (1e-5, "on")):
        options = {"primal_feasibility_tolerance": tolerance, "presolve": presolve}
        highs = new_highs(mip_rel_gap=1e-9, small_matrix_value=1e-12, **options)
        pass_model(
            highs, scaled, row_bounds, (bounds[0] / units, bounds[1] / units), cost / cost_unit, integer
        )
        status = highs.modelStatusToString(run(highs))
        if status in ("Optimal", "Infeasible"):
            break
    if status == "Infeasible":
        return None, np.inf
    if status != "Optimal":
        raise SolverError(f"HiGHS stopped on the master problem with: {status}")
    info = highs.getInfo()
    bound = info.mip_dual_bound if integer.any() else info.objective_function_value
    return np.array(highs.getSolution().col_value) * units, bound * cost_unit
