"""A planner's model as one monolithic MILP, with the sizes as variables and all of its binaries."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from metasizer.core.arrays import Array, Indices
from metasizer.optimization.benders.decomposition import Decomposition
from metasizer.optimization.benders.master import MasterProblem
from metasizer.optimization.binaries import write_commitment_binaries, write_pair_binaries
from metasizer.optimization.solvers.highs import (
    has_solution,
    implied_upper_bounds,
    new_highs,
    pass_model,
    run,
)


class SizingResult(NamedTuple):
    """A lower bound on the cost, the best point found, and the columns that its schedule keeps at zero."""

    bound: float
    point: Array | None = None
    zero_flows: Indices | None = None


def solve_monolithic(relaxed: Decomposition, master: MasterProblem, gap: float, nodes: int) -> SizingResult:
    system, form, matrix = relaxed.system, relaxed.formulation, relaxed.matrix
    fixed, pairs = len(master.low), form.pairs
    low, high = np.append(master.low, matrix.low[fixed:]), np.append(master.high, matrix.high[fixed:])
    for columns, lower, upper in relaxed.no_slack:
        low[columns], high[columns] = lower, upper
    big_m = implied_upper_bounds(replace(matrix, low=low, high=high), fixed)
    model = deepcopy(form.model)
    for row in master.rows:
        model.sum_row([(form.fixed, row)], "<=")
    for limit in system.size_limits:
        model.sum_row([(form.sizes, limit.coefficients)], "<=", limit.maximum)
    building = relaxed.pool.building
    built = model.columns("built", np.ones(len(building)), integer=True)
    for on_sizes, on_binaries, maximum in zip(
        building.on_sizes, building.on_binaries, building.limits, strict=True
    ):
        model.sum_row([(form.sizes, on_sizes), (built, on_binaries)], "<=", maximum)
    first_side = write_pair_binaries(model, pairs.first, pairs.second, big_m)
    write_commitment_binaries(model, form)
    milp = model.matrix()
    # A size in whole units is scaled by its step, which makes it an integer variable.
    steps = model.vector([(form.sizes, np.array([size.step for size in system.sizes]))])
    units, integer = np.where(steps > 0, steps, 1.0), (steps > 0) | milp.integer
    binaries = 0, int(milp.integer.sum())
    low, high = np.pad(low, binaries) / units, np.pad(high, binaries, constant_values=1) / units
    first_stage = model.vector([(form.fixed, master.cost), (built, building.cost)])
    cost = (np.pad(relaxed.operating_cost, binaries) + first_stage) * units
    rows, row_bounds = milp.rows.tocsc() @ sparse.diags_array(units), (milp.row_low, milp.row_high)

    highs = new_highs(mip_rel_gap=gap, mip_max_nodes=nodes)
    pass_model(highs, rows, row_bounds, (low, high), cost, integer)
    status = highs.modelStatusToString(run(highs))
    if status == "Infeasible":
        return SizingResult(np.inf)
    # After an error, HiGHS's bound has no meaning. It calls the node limit a solution limit.
    has_bound = integer.any() and status in ("Optimal", "Solution limit reached")
    bound = float(highs.getInfo().mip_dual_bound) if has_bound else -np.inf
    if has_solution(highs):
        # Integrality holds only within a tolerance, so round and fix the integers, and solve the LP again.
        low[integer] = high[integer] = np.rint(highs.getSolution().col_value)[integer]
        pass_model(highs, rows, row_bounds, (low, high), cost, np.zeros_like(integer))
        if highs.modelStatusToString(run(highs)) == "Optimal":
            point = np.clip((highs.getSolution().col_value * units)[:fixed], master.low, master.high)
            point = building.rounded(point, low[built])
            return SizingResult(bound, point, np.where(low[first_side] > 0, pairs.second, pairs.first))
    return SizingResult(bound)
