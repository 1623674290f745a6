"""Compass search, as in Kolda, Lewis and Torczon, "Optimization by direct search", SIAM Review 45, 2003."""

import numpy as np

from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import check_range

from .sampling import unit_widths

#: A search has converged when its step is this small, as a fraction of each range.
_MIN_STEP = 1e-4


class CompassSearch(Searcher):
    """Compass search, started again from a random point whenever it has converged.

    It tries a step up and a step down on each axis in turn, and takes any that is better. After a whole round without
    a gain, the step halves. It is never less than one whole unit. It evaluates one design at a time, and does not use
    the population.

    Args:
        step: The first step, as a fraction of each size's range.
    """

    interleavable = True

    def __init__(self, step: float = 0.25) -> None:
        self.step = check_range("step", step, _MIN_STEP, 1)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        point, step, unit = rng.random(problem.dimensions), self.step, unit_widths(problem.levels)
        fitness, before = problem.evaluate(point[None])[0], np.zeros(problem.dimensions)
        while step >= _MIN_STEP:
            problem.next_iteration()
            start, lengths = fitness, np.maximum(step, unit)
            # A move of one unit that has just failed from this point is not tried again.
            for axis in np.flatnonzero(lengths != before):
                for move in (lengths[axis], -lengths[axis]):
                    trial = point.copy()
                    trial[axis] = min(max(point[axis] + move, 0.0), 1.0)
                    if trial[axis] != point[axis] and (value := problem.evaluate(trial[None])[0]) < fitness:
                        point, fitness = trial, value
                        break
            step, before = (step, 0 * lengths) if fitness < start else (step / 2, lengths)
