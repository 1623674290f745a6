"""The differential evolution of Storn and Price, Journal of Global Optimization 11, 1997."""

import numpy as np

from metasizer.core.arrays import Indices
from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import check_range

from .sampling import other_than


class ClassicDifferentialEvolution(Searcher):
    """The textbook DE/rand/1/bin, with no other operator.

    A trial is clipped to the box, and replaces its target if it is no worse.

    Args:
        weight: The differential weight F, from 0 to 2.
        crossover: The crossover probability CR, from 0 to 1.
    """

    interleavable = True

    def __init__(self, weight: float = 0.5, crossover: float = 0.9) -> None:
        self.weight = check_range("weight", weight, 0, 2)
        self.crossover = check_range("crossover", crossover, 0, 1)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        count, dimensions = shape = problem.population, problem.dimensions
        targets = rng.random(shape)
        fitness = problem.evaluate(targets)
        for _ in problem.iterations():
            base, first, second = targets[_three_others(count, rng)]
            mutants = base + self.weight * (first - second)
            from_mutant = rng.random(shape) < self.crossover
            from_mutant[np.arange(count), rng.integers(dimensions, size=count)] = True
            trials = np.where(from_mutant, mutants, targets).clip(0, 1)
            trial_fitness = problem.evaluate(trials)
            targets = np.where((trial_fitness <= fitness)[:, None], trials, targets)
            fitness = np.minimum(trial_fitness, fitness)


def _three_others(count: int, rng: np.random.Generator) -> Indices:
    """Three rows of random members. In each column they differ from each other and from the column's number."""
    taken = np.arange(count)[None]
    for _ in range(3):
        taken = np.vstack([taken, other_than(taken, count, rng)])
    return taken[1:]
