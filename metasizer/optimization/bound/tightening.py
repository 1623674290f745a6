"""Optimality-based bound tightening of the renewables' ranges, which strengthens the inequalities of `curtailment`.

The Benders cuts prove that a design outside some narrower ranges costs more than a chosen level. The relaxation is
solved again within those ranges, and the lower of its bound and the level is then a bound on every design.
"""

import math
from dataclasses import replace

from metasizer.optimization.curtailment import can_waste_surplus
from metasizer.optimization.solvers.highs import SolverError

from .branch_and_bound import Relaxation, RelaxationResult

#: The level lies this fraction above the first bound. A lower one gives narrower ranges, but caps the gain.
_MARGIN = 0.04


def tighten(relaxation: Relaxation, first: RelaxationResult, effort: int) -> RelaxationResult:
    """A result whose bound is at least that of `first`, within `effort` solves in all."""
    if not (can_waste_surplus(relaxation.system) and first.converged and math.isfinite(first.bound)):
        return first
    level = first.bound + _MARGIN * abs(first.bound)
    try:
        narrower = relaxation.within(level)
        if narrower is None:
            return first
        inside = narrower.solve(effort)
    except SolverError:
        # The first bound is valid without this step.
        return first
    sizes = first.sizes if inside.sizes is None else inside.sizes
    return replace(inside, bound=max(first.bound, min(inside.bound, level)), sizes=sizes)
