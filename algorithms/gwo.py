"""The grey wolf optimiser of Mirjalili, Mirjalili and Lewis, Advances in Engineering Software 69, 2014."""

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.searcher import Problem, Searcher


class GreyWolf(Searcher):
    """Grey wolf optimiser: every wolf moves to the mean of three points around the three best so far."""

    interleavable = True

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        shape = problem.population, problem.dimensions
        wolves = rng.random(shape)
        fitness = problem.evaluate(wolves)
        leaders, leader_fitness = wolves[:0], fitness[:0]
        for iteration, count in problem.iterations():
            known = np.concatenate([leader_fitness, fitness])
            best = known.argsort(kind="stable")[:3]
            leaders, leader_fitness = np.concatenate([leaders, wolves])[best], known[best]
            wolves = encircle(wolves, leaders[:, None], iteration / count, rng)
            fitness = problem.evaluate(wolves)


def encircle(wolves: Array, prey: Array, progress: float, rng: np.random.Generator) -> Array:
    """Eqs. 3.1–3.7, after the share `progress` of the run. The first axis of `prey` is alpha, beta and delta."""
    a = 2 * (1 - progress)
    first, second = rng.random((2, 3, *wolves.shape))
    around = prey - a * (2 * first - 1) * np.abs(2 * prey * second - wolves)
    return np.minimum(np.maximum((around[0] + around[1] + around[2]) / 3, 0.0), 1.0)
