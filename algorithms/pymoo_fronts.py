"""NSGA-III, MOEA/D and SMS-EMOA from pymoo, with what they need for constraints and for objectives in real units."""

from math import comb
from typing import Any

import numpy as np
from pymoo.algorithms.moo.moead import ParallelMOEAD

from metasizer.core.arrays import Array
from metasizer.core.searcher import NOT_OPERATED, Problem
from metasizer.validation.options import MAX_POPULATION, check_count, check_range

from .interrupts import InterruptGuard
from .pymoo_adapter import Box, Evolving

_MIN_WEIGHT = 1e-4
#: In MOEA/D, a child replaces at most so many neighbours. Without a limit, it soon loses one end of the front.
_MAX_REPLACED = 2


class _ScaledBox(Box):
    """Each objective is divided by its range in the first generation. pymoo's tolerances assume a range near 1.

    The violation is also in each individual's ``violation``, for an algorithm that refuses a constrained problem.
    """

    def __init__(self, problem: Problem, guard: InterruptGuard, constrained: bool) -> None:
        super().__init__(problem, 1, guard)
        self.n_ieq_constr, self.scale = int(constrained), np.zeros(0)

    def _evaluate(self, points: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        with self.guard.paused():
            values, violation = self.problem.evaluate_objectives(points)
        if not len(self.scale) and (operated := violation < NOT_OPERATED).any():
            spread, size = np.ptp(values[operated], axis=0), np.abs(values[operated]).max(axis=0)
            self.scale = np.where(spread > 1e-6 * size, spread, np.where(size > 0, size, 1))
        out["F"] = values / self.scale if len(self.scale) else values
        out["G" if self.n_ieq_constr else "violation"] = violation


class _ForFronts(Evolving):
    multi_objective = True
    constrained = True

    def box(self, problem: Problem, guard: InterruptGuard) -> Box:
        return _ScaledBox(problem, guard, self.constrained)


def _directions(objectives: int, population: int) -> Array:
    """The finest lattice of Das and Dennis that has no more points than the population, or else the axes."""
    from pymoo.util.ref_dirs import get_reference_directions

    if objectives == 1:
        return np.ones((1, 1))
    parts = 1
    while comb(parts + objectives, objectives - 1) <= population:
        parts += 1
    return get_reference_directions("das-dennis", objectives, n_partitions=parts)


def _less_violating(population: Any, pairs: Array, **options: Any) -> Array:
    """NSGA-III's tournament. The pairs are in a random order, so a tie needs no draw: pymoo's would ignore the seed."""
    violation = population.get("CV")[pairs, 0]
    return pairs[np.arange(len(pairs)), violation.argmin(axis=1)][:, None]


class Nsga3(_ForFronts):
    """NSGA-III, from pymoo: it spreads a front along reference directions, and suits three objectives or more.

    The directions are the finest lattice of Das and Dennis that the population can fill. A feasible design beats an
    infeasible one, and those compare by their violation.

    Args:
        crossover_eta: The distribution index of simulated binary crossover. Higher keeps children nearer their parents.
        mutation_eta: The distribution index of polynomial mutation. Higher gives smaller mutations.
    """

    interleavable = True
    crossover_chance = 1.0

    def __init__(self, crossover_eta: float = 30, mutation_eta: float = 20) -> None:
        super().__init__(crossover_eta, mutation_eta)

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.moo.nsga3 import NSGA3
        from pymoo.operators.selection.tournament import TournamentSelection

        directions = _directions(len(problem.objectives), problem.population)
        operators = self.operators(problem) | {"pop_size": max(problem.population, len(directions))}
        return NSGA3(directions, selection=TournamentSelection(_less_violating), **operators)


class SmsEmoa(_ForFronts):
    """SMS-EMOA, from pymoo: it keeps the designs that add most to the hypervolume.

    As in pymoo, a generation has as many children as parents, where the paper has one child. A feasible design beats
    an infeasible one, and those compare by their violation.

    Args:
        crossover_eta: The distribution index of simulated binary crossover. Higher keeps children nearer their parents.
        mutation_eta: The distribution index of polynomial mutation. Higher gives smaller mutations.
    """

    interleavable = True

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        from pymoo.algorithms.moo.sms import SMSEMOA
        from pymoo.algorithms.soo.nonconvex.ga import FitnessSurvival

        alone = {"survival": FitnessSurvival()} if len(problem.objectives) == 1 else {}
        # Without this option, the survival scales the objectives by the feasible designs alone.
        return SMSEMOA(normalize=False, **self.operators(problem), **alone)


class _ConstrainedMoead(ParallelMOEAD):
    """pymoo's MOEA/D with another rule for replacing neighbours."""

    #: For each objective, the values of the feasible design that is best in it so far.
    extremes: Array | None = None

    def _advance(self, infills: Any = None, **options: Any) -> None:
        (values, violation), (new_values, new_violation) = (
            part.get("F", "violation") for part in (self.pop, infills)
        )
        feasible = np.vstack([values[violation == 0], new_values[new_violation == 0]])
        lowest, span = 0.0, 1.0
        if len(feasible):
            seen = feasible if self.extremes is None else np.vstack([self.extremes, feasible])
            self.extremes = seen[seen.argmin(axis=0)]
            lowest, span = seen.min(axis=0), np.maximum(np.ptp(seen, axis=0), 1e-12)
        # An objective with no weight at all would never improve at that end of the front.
        weights = np.maximum(self.ref_dirs, _MIN_WEIGHT) / span
        for child, own, own_violation, member in zip(
            infills, new_values, new_violation, self.indices, strict=True
        ):
            near = self.neighbors[member]
            better = own_violation < violation[near]
            if own_violation == 0:
                ours, theirs = ((weights[near] * (each - lowest)).max(axis=1) for each in (own, values[near]))
                better |= ours < theirs
            replaced = self.random_state.permutation(near[better])[:_MAX_REPLACED]
            self.pop[replaced], values[replaced], violation[replaced] = child, own, own_violation


class Moead(_ForFronts):
    """MOEA/D, from pymoo: each member of the population minimises a Tchebycheff function with weights of its own.

    The weights are the finest lattice of Das and Dennis that the population can fill. The children of a generation
    are evaluated together. pymoo's version has neither constraints nor scaling. So here a child beats a neighbour whose
    violation is higher, and only feasible designs compare by their objectives. Those are scaled from the best value
    seen to the worst in the generation. A child replaces at most two neighbours, as in Li and Zhang (2009).

    Args:
        neighbours: The size of each neighbourhood. By default a third of the population, from 2 to 20.
        neighbour_mating: The chance that both parents come from the neighbourhood.
        crossover_eta: The distribution index of simulated binary crossover. Higher keeps children nearer their parents.
        mutation_eta: The distribution index of polynomial mutation. Higher gives smaller mutations.
    """

    interleavable = True
    crossover_chance = 1.0
    constrained = False

    def __init__(
        self,
        neighbours: int | None = None,
        neighbour_mating: float = 0.9,
        crossover_eta: float = 20,
        mutation_eta: float = 20,
    ) -> None:
        super().__init__(crossover_eta, mutation_eta)
        self.neighbours = (
            None if neighbours is None else check_count("neighbours", neighbours, 2, MAX_POPULATION)
        )
        self.neighbour_mating = check_range("neighbour_mating", neighbour_mating, 0, 1)

    def algorithm(self, problem: Problem, rng: np.random.Generator) -> Any:
        weights = _directions(len(problem.objectives), problem.population)
        if len(weights) == 1:
            # These all give the same order. They differ only so that each member has its own neighbours.
            weights = np.linspace(1, 2, problem.population)[:, None]
        operators = self.operators(problem)
        del operators["pop_size"]
        neighbours = self.neighbours or min(max(len(weights) // 3, 2), 20)
        return _ConstrainedMoead(
            weights, n_neighbors=neighbours, prob_neighbor_mating=self.neighbour_mating, **operators
        )
