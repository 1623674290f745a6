"""The lower bound by spatial branch and bound over the lives that parts use. docs/bound.md has the proof.

A node is a box of lives. In it, the stepped replacement cost is replaced by a convex underestimator, and the
resulting problem is solved by Benders decomposition. All nodes share one pool of cuts.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import Operation
from metasizer.core.system import System
from metasizer.costs.cashflow import CashFlow, replacement_factors
from metasizer.optimization.benders.decomposition import Decomposition
from metasizer.optimization.benders.master import MasterProblem
from metasizer.optimization.curtailment import can_waste_surplus, limit_charge, narrower_system
from metasizer.optimization.formulation import Formulation
from metasizer.optimization.model import Term

from .ageing import AgeingPart, ageing_parts, linear_underestimators, min_net_replacement

#: The relative gap within which a node counts as solved.
TOLERANCE = 2e-5
_MAX_BOXES = 200
#: Support points are chosen for this many of the boxes with the lowest bounds.
_HINTED_BOXES = 8


@dataclass(frozen=True, eq=False)
class Box:
    """A node: a range of lives for each ageing part. The sizes' ranges are those of the case."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class RelaxationResult:
    """The outcome of branch and bound.

    Attributes:
        bound: The lower bound on the annual cost.
        sizes: The relaxation's best design, if it found one.
        converged: Whether the gap between the two closed.
        solves: The number of subproblem solves.
        boxes: The leaves of the tree, lowest bound first.
    """

    bound: float
    sizes: Array | None
    converged: bool
    solves: int
    boxes: list[Box]


def _hourly_om(form: Formulation) -> list[Term]:
    """A lower bound on O&M by the operating hour: its cost if each part only ever ran at its rating."""
    system = form.system
    renewable_parts = [renewable.part for renewable in system.renewables]
    return [
        (columns, part.om_per_kw_hour * share * form.yearly_h)
        for index, part in enumerate(system.parts)
        if part.om_per_kw_hour and index not in renewable_parts
        for columns, share in form.part_flows[index]
    ]


class Relaxation:
    """A relaxation of sizing a system under any dispatcher."""

    def __init__(self, system: System) -> None:
        # The mean of a period's repeats can have a higher demand than they do, if they fall in different bills.
        if (system.demand and len(system.demand.price) > 1) or (system.tiers and len(system.tiers.price) > 1):
            system = system.unrolled
        self.system, ageing = system, ageing_parts(system)
        self.ageing = [
            part for part in ageing if part.replacement_cost.any() and part.max_lives > part.calendar_lives
        ]
        cashflow = CashFlow(system)
        self.linear_cost = cashflow.ownership(Operation.unused(system))
        for part in ageing:
            # Remove an idle part's replacement cost. Add its lower bound, unless an underestimator will.
            lives = np.array(part.calendar_lives)
            replaced, salvage = replacement_factors(system.finance, lives)
            floor = 0.0 if part in self.ageing else min_net_replacement(system.finance, lives)
            self.linear_cost = self.linear_cost + part.replacement_cost * (floor - replaced + salvage)
        usages = [part.usage for part in self.ageing]
        extra_rows = limit_charge if can_waste_surplus(system) else None
        self.model = Decomposition(
            system, "any-controller", usages, extra_cost=_hourly_om, extra_rows=extra_rows
        )
        self._root = Box(np.zeros(len(self.ageing)), np.array([part.max_lives for part in self.ageing]))
        sizes = len(system.sizes)
        #: The position in a hint of each entry of a point. A hint has an entry for every size and every part.
        self._hint_columns = [*range(sizes), *(sizes + part.part for part in self.ageing)]

    def solve(self, effort: int, hints: Sequence[Sequence[float]] = ()) -> RelaxationResult:
        """Branch on the box with the lowest bound, until the gap closes or `effort` solves are spent.

        Args:
            hints: The `support_points` of a system with the same sizes and parts, at which the first cuts are made.
        """
        order, root = count(), self._root
        if hints:
            points = np.array(hints[:effort])[:, self._hint_columns]
            self.model.seed_cuts(np.minimum(points, self._master(root).high))
        boxes = [(-np.inf, next(order), root)]
        best_cost, sizes, converged = np.inf, None, False
        for _ in range(10 * _MAX_BOXES):
            bound, _, box = heapq.heappop(boxes)
            # Work on this box only while it has the lowest bound.
            cutoff = boxes[0][0] + TOLERANCE * abs(boxes[0][0]) if boxes else np.inf
            master = self._master(box)
            found = self.model.minimise(master, TOLERANCE / 4, effort, cutoff)
            bound, children = max(bound, found.bound), [box]
            if found.point is not None:
                cost = found.cost + self._underestimation(master, found.point).sum()
                if cost < best_cost:
                    best_cost, sizes = cost, found.point[: len(self.system.sizes)]
            # Branching needs no subproblem solve, so it continues at the master's optimum once the effort is spent.
            point = found.point if self.model.solves < effort else found.master_point
            if point is not None and found.bound < cutoff and len(boxes) < _MAX_BOXES:
                errors = self._underestimation(master, point)
                if errors.sum() > TOLERANCE / 2 * abs(found.bound):
                    children = self._branch(box, int(errors.argmax()), point)
            for child in children:
                heapq.heappush(boxes, (bound, next(order), child))
            lowest = boxes[0][0]
            closed = lowest > -np.inf and best_cost - lowest <= 2 * TOLERANCE * max(abs(lowest), 1.0)
            converged = bool(lowest == np.inf or closed)
            if converged or (len(children) == 1 and found.bound < cutoff):
                break
        leaves, solves = [box for _, _, box in sorted(boxes)], len(self.model.pool.cuts)
        return RelaxationResult(bound=lowest, sizes=sizes, converged=converged, solves=solves, boxes=leaves)

    def within(self, level: float) -> "Relaxation | None":
        """The relaxation of the `narrower_system`, if there is one. It starts from this one's cuts and solves."""
        system = narrower_system(self.system, self.model.pool, self._master(self._root), level)
        if system is None:
            return None
        narrower = Relaxation(system)
        narrower.model.inherit_cuts(self.model)
        return narrower

    def support_points(self, found: RelaxationResult) -> list[list[float]]:
        """The points whose cuts determine the bound, as hints: the sizes, then a usage limit for each part."""
        system, pool, points = self.system, self.model.pool, []
        if not math.isfinite(found.bound):
            return []
        level = found.bound - 5 * TOLERANCE * abs(found.bound)
        for index in pool.essential_cuts([self._master(box) for box in found.boxes[:_HINTED_BOXES]], level):
            point, count = np.full(len(system.sizes) + len(system.parts), np.inf), len(system.sizes)
            origin, slopes = pool.origins[index], pool.cuts[index][:-2]
            point[self._hint_columns[count:]] = np.where(slopes < 0, origin, np.inf)[count:]
            # At a size of zero the subgradient is not unique, and a cold start gives a weak cut.
            point[:count] = np.maximum(origin[:count], 1e-3 * system.highest)
            points.append(point.tolist())
        if found.sizes is not None:
            points.append([*found.sizes.tolist(), *[np.inf] * len(system.parts)])
        return points

    def _master(self, box: Box) -> MasterProblem:
        system, sizes = self.system, len(self.system.sizes)
        unit = np.eye(sizes + len(self.ageing))
        rows, underestimators = [], []
        for index, part in enumerate(self.ageing):
            # Capacity times lives, capacity, and the price of a replacement, as rows over the point.
            capacity = unit[part.capacity.index] * part.capacity.factor
            usage = unit[sizes + index] * part.rate + part.added_lives * capacity
            replacement_cost = np.append(part.replacement_cost, np.zeros(len(self.ageing)))
            low, high = box.low[index], box.high[index]
            rows += [low * capacity - usage, usage - high * capacity]
            heights, slopes = linear_underestimators(system.finance, part.calendar_lives, low, high)
            # McCormick's inequality: price × (lives − low) ≥ minimum unit price × (usage − low × capacity).
            mccormick = (usage - low * capacity) * self._min_unit_price(part)
            underestimators.append(np.outer(heights, replacement_cost) + np.outer(slopes, mccormick))
        max_usage = [part.max_lives * part.capacity.of(system.highest) / part.rate for part in self.ageing]
        return MasterProblem(
            low=np.append(system.lowest, np.zeros(len(max_usage))),
            high=np.append(system.highest, max_usage),
            cost=np.append(self.linear_cost, np.zeros(len(max_usage))),
            rows=np.reshape(rows, (len(rows), len(unit))),
            underestimators=underestimators,
        )

    def _min_unit_price(self, part: AgeingPart) -> float:
        """The minimum, over the ranges, of a replacement's cost for each unit of the part's capacity."""
        sizes = self.system.lowest.copy()
        sizes[part.capacity.index] = self.system.highest[part.capacity.index]
        capacity = float(part.capacity.of(sizes))
        return float(part.replacement_cost @ sizes) / capacity if capacity else 0.0

    def _lives(self, index: int, point: Array) -> float:
        part = self.ageing[index]
        capacity = float(part.capacity.of(point))
        if capacity <= 1e-9:
            return 0.0
        return part.rate * float(point[len(self.system.sizes) + index]) / capacity + part.added_lives

    def _underestimation(self, master: MasterProblem, point: Array) -> Array:
        """By how much each underestimator is below its part's stepped cost at a point."""
        lives = np.array([max(self._lives(i, point), p.calendar_lives) for i, p in enumerate(self.ageing)])
        sizes = point[: len(self.system.sizes)]
        prices = np.array([part.replacement_cost @ sizes for part in self.ageing])
        estimates = np.array([(lines @ point).max() for lines in master.underestimators])
        return np.maximum(prices * min_net_replacement(self.system.finance, lives) - estimates, 0)

    def _branch(self, box: Box, index: int, point: Array) -> list[Box]:
        """Two boxes that meet near the point, and at a whole number of lives if the box holds one."""
        low, high = box.low[index], box.high[index]
        # Branching near an edge makes little progress, so stay in the middle half, on a logarithmic scale.
        middle = np.expm1(np.log1p(low) + np.array([0.25, 0.75]) * (np.log1p(high) - np.log1p(low)))
        at = float(np.clip(self._lives(index, point), *middle))
        if np.floor(low) + 1 < high:
            at = float(np.clip(round(at), np.floor(low) + 1, np.ceil(high) - 1))
        split = np.where(np.arange(len(box.high)) == index, at, np.nan)
        return [Box(box.low, np.fmin(box.high, split)), Box(np.fmax(box.low, split), box.high)]
