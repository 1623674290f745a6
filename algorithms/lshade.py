"""L-SHADE: Tanabe and Fukunaga, "Improving the search performance of SHADE using linear population size reduction",
IEEE CEC 2014."""

from collections.abc import Sequence

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import check_count, check_range

from .sampling import other_than

_MIN_POPULATION = 4
#: The spread of the crossover rate and of the differential weight around a remembered value.
_SPREAD = 0.1


class LShade(Searcher):
    """L-SHADE: differential evolution that learns its parameters from its successes, with a shrinking population.

    The mutation is current-to-pbest/1 with an archive. The defaults are the paper's. The population falls linearly
    from its first size to 4, so the search's own population is not used.

    Args:
        per_axis: The first population, for each variable. The paper chose 18 for 10,000 evaluations on each variable,
            and a smaller budget does better with fewer.
        memory: The number of remembered pairs of parameters, H.
        best_share: The share p of the population from which the leader of a mutation is drawn.
        archive_rate: The size of the archive, as a multiple of the population.
    """

    interleavable = True

    def __init__(
        self, per_axis: float = 18, memory: int = 6, best_share: float = 0.11, archive_rate: float = 2.6
    ) -> None:
        self.per_axis, self.memory = (
            check_range("per_axis", per_axis, 0, 1000),
            check_count("memory", memory, 1, 10_000),
        )
        self.best_share = check_range("best_share", best_share, 0, 1)
        self.archive_rate = check_range("archive_rate", archive_rate, 0, 100)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        self.evolve(problem, rng, problem.budget)

    def evolve(
        self, problem: Problem, rng: np.random.Generator, until: int, guesses: Sequence[Array] = ()
    ) -> Array:
        """Search until so many evaluations are spent, and return the best point. It also starts from any `guesses`."""
        first_count = max(round(self.per_axis * problem.dimensions), _MIN_POPULATION)
        points = rng.random((first_count, problem.dimensions))
        for row, guess in enumerate(guesses):
            points[row] = guess
        fitness, archive, slot = problem.evaluate(points), points[:0], 0
        # A rate of NaN is the paper's terminal value, after which that entry always gives a rate of zero.
        mean_weights, mean_rates = np.full((2, self.memory), 0.5)
        while problem.spent < until:
            problem.next_iteration()
            entries = rng.integers(self.memory, size=len(points))
            rates = np.nan_to_num(
                (mean_rates[entries] + _SPREAD * rng.standard_normal(len(points))).clip(0, 1)
            )
            weights = _positive_cauchy(mean_weights[entries], rng)
            trials = self._trials(points, fitness, archive, weights, rates, rng)
            gains = fitness - (trial_fitness := problem.evaluate(trials))
            if (won := gains > 0).any():
                mean_weights[slot] = _lehmer_mean(weights[won], gains[won])
                ended = np.isnan(mean_rates[slot]) or not rates[won].any()
                mean_rates[slot] = np.nan if ended else _lehmer_mean(rates[won], gains[won])
                archive, slot = np.vstack([archive, points[won]]), (slot + 1) % self.memory
            points, fitness = (
                np.where((gains >= 0)[:, None], trials, points),
                np.minimum(fitness, trial_fitness),
            )
            count = round(first_count + (_MIN_POPULATION - first_count) * min(problem.spent / until, 1))
            kept = fitness.argsort(kind="stable")[:count]
            points, fitness = points[kept], fitness[kept]
            archive = archive[rng.permutation(len(archive))[: round(self.archive_rate * count)]]
        return points[fitness.argmin()]

    def _trials(
        self,
        points: Array,
        fitness: Array,
        archive: Array,
        weights: Array,
        rates: Array,
        rng: np.random.Generator,
    ) -> Array:
        (count, dimensions), own, pool = points.shape, np.arange(len(points)), np.vstack([points, archive])
        leaders = fitness.argsort(kind="stable")[
            rng.integers(max(round(self.best_share * count), 2), size=count)
        ]
        first = other_than(own[None], count, rng)
        second = other_than(np.vstack([own, first]), len(pool), rng)
        mutants = points + weights[:, None] * (points[leaders] - points + points[first] - pool[second])
        # A value beyond a bound goes halfway from its parent to that bound.
        mutants = np.where(mutants < 0, points / 2, np.where(mutants > 1, (points + 1) / 2, mutants))
        from_mutant = rng.random(points.shape) < rates[:, None]
        from_mutant[own, rng.integers(dimensions, size=count)] = True
        return np.where(from_mutant, mutants, points)


def _positive_cauchy(centres: Array, rng: np.random.Generator) -> Array:
    """A differential weight near each centre. It is drawn again until it is positive, and cut at 1."""
    weights = np.zeros(len(centres))
    while (again := weights <= 0).any():
        weights[again] = centres[again] + _SPREAD * rng.standard_cauchy(again.sum())
    return np.minimum(weights, 1)


def _lehmer_mean(values: Array, gains: Array) -> float:
    return float(gains @ values**2 / (gains @ values))
