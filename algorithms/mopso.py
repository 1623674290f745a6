"""MOPSO: Coello Coello, Toscano Pulido and Lechuga, "Handling multiple objectives with particle swarm optimization",
IEEE Transactions on Evolutionary Computation 8, 2004."""

import numpy as np

from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import MAX_POPULATION, check_count, check_range

from .repository import Repository, dominates


class MultiObjectiveSwarm(Searcher):
    """Multi-objective particle swarm (MOPSO), with a repository on an adaptive grid and a mutation that fades.

    Each particle follows its own best point and a member of the repository, from a hypercube that is drawn in inverse
    proportion to its members. A full repository loses a member of its most crowded hypercube. A particle that reaches
    a bound turns back. A feasible design beats an infeasible one, and those compare by their violation. The defaults
    are the paper's.

    Args:
        inertia: The inertia weight W, from 0 to 2.
        mutation_rate: After the share t of the run, a particle mutates with the chance (1 − t)^(5 / mutation_rate),
            on one axis and by up to that share of the range.
        divisions: The number of hypercubes along each objective.
        archive_size: The capacity of the repository.
    """

    interleavable = True
    multi_objective = True

    def __init__(
        self, inertia: float = 0.4, mutation_rate: float = 0.5, divisions: int = 30, archive_size: int = 100
    ) -> None:
        self.inertia = check_range("inertia", inertia, 0, 2)
        self.mutation_rate = check_range("mutation_rate", mutation_rate, 1e-3, 100)
        self.divisions = check_count("divisions", divisions, 1, 10_000)
        self.archive_size = check_count("archive_size", archive_size, 1, MAX_POPULATION)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        count, dimensions = shape = problem.population, problem.dimensions
        position, velocity = rng.random(shape), np.zeros(shape)
        values, violation = problem.evaluate_objectives(position)
        own_best, own_values, own_violation = position.copy(), values.copy(), violation.copy()
        repository = Repository(self.archive_size, self.divisions)
        for iteration, iterations in problem.iterations():
            repository.add(position, values, violation, np.inf, rng)
            (leaders,), (own_pull, swarm_pull) = repository.leaders(count, 1, rng), rng.random((2, *shape))
            velocity = (
                self.inertia * velocity + own_pull * (own_best - position) + swarm_pull * (leaders - position)
            )
            unclipped = position + velocity
            position = unclipped.clip(0, 1)
            velocity[position != unclipped] *= -1
            reach = (1 - iteration / iterations) ** (5 / self.mutation_rate)
            rows = np.flatnonzero(rng.random(count) < reach)
            cells = rows, rng.integers(dimensions, size=len(rows))
            position[cells] = rng.uniform(
                np.maximum(position[cells] - reach, 0), np.minimum(position[cells] + reach, 1)
            )
            values, violation = problem.evaluate_objectives(position)
            # Where neither point dominates the other, a coin decides.
            lost = dominates(own_values, own_violation, values, violation)
            moved = dominates(values, violation, own_values, own_violation) | (
                ~lost & (rng.random(count) < 0.5)
            )
            own_best[moved], own_values[moved], own_violation[moved] = (
                position[moved],
                values[moved],
                violation[moved],
            )
