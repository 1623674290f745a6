"""Choosing sizes and schedule together, by Benders decomposition of the one model.

With the sizes as variables the simplex method is slow, because each size is a dense column. But the optimal
operating cost is a convex function of the sizes. The subproblem, with the sizes fixed, is quick to solve, and its
duals give a Benders cut: a linear underestimator of that function. An infeasible subproblem gives a feasibility
cut instead. The master problem minimises over the cuts. Its optimum is always a lower bound, and converges to the
optimum of the whole model. The trial points are stabilised by a level method.

The cuts do not depend on the prices of the sizes, so they are reused in every round of a planner and at every
node of the lower bound's branch and bound.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.system import System
from metasizer.costs.cashflow import running_cost_factor
from metasizer.optimization.formulation import Formulation
from metasizer.optimization.generators import needs_commitment
from metasizer.optimization.model import Term, flatten
from metasizer.optimization.solvers.highs import ColumnBounds, PersistentModel, SolverError, cost_scale
from metasizer.optimization.storage import Boundary

from .master import CutPool, MasterProblem

#: The level method's parameter: each trial point aims to close this fraction of the gap.
_LEVEL = 0.3
#: The iteration stops with its present gap once HiGHS has failed on more subproblems than this.
_MAX_SOLVER_FAILURES = 3
#: In a larger model a warm start from a distant point can take minutes, so it is solved afresh with presolve.
_LARGE_COLUMNS = 200_000
#: In a large model with seeded cuts, this many pivots count as one more solve.
_PIVOTS_PER_SOLVE = 1000
#: A wide margin on the feasibility cuts is this fraction of the present gap, up to a maximum.
_MARGIN_PER_GAP, _MAX_MARGIN = 0.2, 0.04
#: Gives the terms of a yearly amount that a linking variable limits, such as a store's throughput.
Usage = Callable[[Formulation], list[Term]]


@dataclass(frozen=True, eq=False)
class BendersResult:
    """The state of the iteration when it stopped.

    Attributes:
        point: The incumbent, or None if no feasible point was found.
        cost: Its annual cost, or infinity.
        bound: A lower bound on the annual cost. It is infinite if the problem is infeasible.
        master_point: The master problem's last optimum.
    """

    point: Array | None
    cost: float
    bound: float
    master_point: Array | None


class Decomposition:
    """The LP relaxation of a system's model as a Benders subproblem, with the cuts found so far.

    Args:
        boundary: The conditions on the stores at the start and end of each period.
        usages: Each adds a linking variable, which is an upper limit on that yearly amount.
        peak: Add a last linking variable, which limits the import in every step.
        extra_cost: Further terms of the yearly operating cost.
        extra_rows: Adds further constraints to the model.
        margin: As in `Formulation`.

    Attributes:
        solves: The subproblem solves so far.
        operating_cost: The annual operating cost of each column, with inflation.
    """

    def __init__(
        self,
        system: System,
        boundary: Boundary,
        usages: Sequence[Usage] = (),
        peak: bool = False,
        extra_cost: Usage | None = None,
        extra_rows: Callable[[Formulation], None] | None = None,
        margin: float = 0.0,
    ) -> None:
        self.system, self.solves = system, 0
        linking = len(usages) + 1 if peak else len(usages)
        self.formulation = form = Formulation(
            system, elastic=True, boundary=boundary, linking=linking, margin=margin
        )
        model = form.model
        self._usages = [flatten(usage(form)) for usage in usages]
        for index, (columns, values) in enumerate(self._usages):
            excess = model.columns(f"over{index}", np.inf)
            # Scale the row so that its coefficients are of the same order as those of the other rows.
            per_hour = len(form.yearly_h) / 8760
            terms: list[Term] = [(columns, values * per_hour), (form.linking[index], -per_hour)]
            model.lazy.append(model.coupling_row(terms, 0.0, excess[0]))
            form.violation.append((excess, 1 / per_hour))
        self._imports = np.array(form.flows["import_kw"]) if peak else None
        if self._imports is not None:
            model.rows([*((imported, 1) for imported in self._imports), (form.linking[-1], -1)], "<=")
        if extra_rows:
            extra_rows(form)
        extra = extra_cost(form) if extra_cost else []
        if form.constant_cost:
            extra = [*extra, (model.columns("fixed_charges", 1.0, low=1.0), form.constant_cost)]
        self.operating_cost = model.vector(form.operating_cost + extra) * running_cost_factor(system.finance)
        self._violation = model.vector(form.violation)
        #: Bounds that fix every slack variable at zero.
        self.no_slack: list[ColumnBounds] = [(np.flatnonzero(self._violation), 0.0, 0.0)]
        self.matrix = model.matrix()
        #: The solver and its cost scale, for the subproblem of each kind of cut.
        self._solvers: dict[str, tuple[PersistentModel, float]] = {}
        self.pool = CutPool(system, linking)
        self._large, self._seeded = len(self.operating_cost) > _LARGE_COLUMNS, False
        # A generator's minimum yearly output is a curved boundary, which cuts approach only in many small steps.
        # Other systems keep the narrow margin, since the path decides which of the near-optimal designs is found.
        self._wide_margins = any(needs_commitment(system, generator) for generator in system.generators)

    def seed_cuts(self, hints: Array) -> None:
        """Generate the first cuts at points that determined the optimum of a similar system."""
        self._seeded = True
        for point in hints:
            # HiGHS may fail at a point on the boundary of the feasible set. That cut is not essential.
            with suppress(SolverError):
                self.solve_subproblem(point)

    def inherit_cuts(self, relaxed: "Decomposition") -> None:
        """Start from the cuts of a relaxation of this model. Its points are left out, since they may cost more here."""
        self.solves = relaxed.solves
        self.pool.cuts, self.pool.origins = list(relaxed.pool.cuts), list(relaxed.pool.origins)

    def minimise(
        self, master: MasterProblem, tolerance: float, max_solves: int, cutoff: float = np.inf
    ) -> BendersResult:
        """Iterate until the relative gap is within `tolerance`, the bound reaches `cutoff`, or `solves` its limit.

        Whole units and the choices to build are first continuous, and then integer variables of the master.
        """
        if not self.pool.points and self.solves < max_solves:
            sizes = len(self.system.sizes)
            self.solve_subproblem(np.append((master.low + master.high)[:sizes] / 2, master.high[sizes:]))
        result = self._iterate(master, tolerance, max_solves, cutoff, integer=False)
        if not self.pool.has_integers:
            return result
        if result.bound < cutoff:
            return self._iterate(master, tolerance, max_solves, cutoff, integer=True)
        # The continuous bound holds, but a point with fractional units is no design, and so no upper bound.
        point, cost = self.pool.incumbent(master, integer=True)
        return replace(result, point=point, cost=cost)

    def _iterate(
        self, master: MasterProblem, tolerance: float, max_solves: int, cutoff: float, integer: bool
    ) -> BendersResult:
        pool, previous, repeats, failures = self.pool, None, 0, 0
        while True:
            target, bound = pool.solve(master, integer)
            best, cost = pool.incumbent(master, integer)
            # If the master returns a point again after it was solved exactly, the gap is only rounding error.
            same = previous is not None and target is not None and np.allclose(target, previous, 1e-9, 1e-9)
            repeats = repeats + 1 if same else 0
            previous = target
            converged = best is not None and cost - bound <= tolerance * max(abs(cost), 1.0)
            stalled = repeats > 5 or failures > _MAX_SOLVER_FAILURES
            if target is None or converged or bound >= cutoff or self.solves >= max_solves or stalled:
                return BendersResult(point=best, cost=cost, bound=min(bound, cost), master_point=target)
            # HiGHS is slow, and may fail, where the linking variables are barely feasible. So keep a margin.
            margin = tolerance / 20 * 10**failures if repeats < 3 or failures else 0.0
            if self._wide_margins and repeats < 3:
                open_gap = np.inf if best is None else (cost - bound) / max(abs(cost), 1.0)
                margin = max(margin, min(_MARGIN_PER_GAP * open_gap, _MAX_MARGIN))
            target = pool.with_margin(master, integer, margin, target)
            if best is not None and not integer and repeats < 3:
                # Level stabilisation: the master's optimum jumps between vertices, and a long step takes many
                # pivots. So take the point nearest to the incumbent that could close a part of the gap.
                target = pool.project(master, best, cost - _LEVEL * (cost - bound), margin, target)
            elif bound == -np.inf and not integer and not repeats:
                # No point has been feasible yet, and larger sizes are more likely to be.
                target = (target + master.high) / 2
            try:
                self.solve_subproblem(target)
            except SolverError:
                # Slightly larger linking variables still give a valid cut, even if the master excludes them.
                count, failures = len(self.system.sizes), failures + 1
                self.solve_subproblem(np.append(target[:count], target[count:] * (1 + 1e-5)))

    def solve_subproblem(self, point: Array) -> None:
        """Solve with the point fixed. Add an optimality cut, or a feasibility cut if it is infeasible."""
        self.solves += 1
        values, value, subgradient = self._solve(point, "optimality")
        if values is None:
            values, value, subgradient = self._solve(point, "feasibility")
            if values is None:
                raise SolverError("the model has no solution, even with the load left unserved")
            self.pool.add(point, value, subgradient, None)
            return
        used = [float(values[columns] @ weights) for columns, weights in self._usages]
        if self._imports is not None:
            used.append(float(np.append(values, 0)[self._imports].sum(axis=0).max()))
        self.pool.add(point, value, subgradient, used)

    def _solve(self, point: Array, kind: str) -> tuple[Array | None, float, Array]:
        """The solution, its value and a subgradient. The feasibility subproblem minimises the slacks."""
        cost, bounds = (self.operating_cost, self.no_slack) if kind == "optimality" else (self._violation, [])
        warm = kind in self._solvers and (self._seeded or not self._large)
        if kind not in self._solvers:
            self._solvers[kind] = PersistentModel(self.matrix, len(point)), cost_scale(cost[len(point) :])
        model, scale = self._solvers[kind]
        if warm:
            model.update(point, bounds)
        else:
            model.load(point, cost / scale, bounds=bounds)
        pivots, values = model.pivots, model.solve()
        if self._large and self._seeded:
            self.solves += (model.pivots - pivots) // _PIVOTS_PER_SOLVE
        if values is None:
            return None, np.inf, point
        return values, float(cost @ values), model.subgradient() * scale
