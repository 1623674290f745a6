"""IPOP-CMA-ES: Auger and Hansen, "A restart CMA evolution strategy with increasing population size", IEEE CEC 2005."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.searcher import Problem, Searcher
from metasizer.validation.options import check_range

from .interrupts import InterruptGuard

#: A start has converged when its steps are this small, as a fraction of each range, or when its values differ by no
#: more than this fraction.
_MIN_STEP, _MIN_GAIN = 1e-5, 1e-7


@contextmanager
def quiet_strategy(
    start: Array, sigma: float, rng: np.random.Generator, **options: Any
) -> Iterator[tuple[Any, InterruptGuard]]:
    """A strategy of the package cma that prints nothing and draws only from `rng`. Pause the guard to evaluate."""
    with InterruptGuard() as guard, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

        options |= {
            "verbose": -9,
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,
            "tolfun": 0,
        }
        yield cma.CMAEvolutionStrategy(start, sigma, options), guard


class RestartedCmaes(Searcher):
    """CMA-ES from Hansen's package cma, started again from a random point with twice the population (IPOP).

    The first population is the method's own, 4 + 3 ln n for n variables, so the search's population is not used. The
    package maps points into the box.

    Args:
        sigma: The initial step size, as a fraction of each size's range.
    """

    interleavable = True

    def __init__(self, sigma: float = 0.25) -> None:
        self.sigma = check_range("sigma", sigma, 1e-4, 1)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        # It needs two axes, so a single size gets a dummy second one.
        axes = max(problem.dimensions, 2)
        count = 4 + int(3 * np.log(axes))
        while True:
            options = {"popsize": count, "bounds": [0, 1], "tolx": _MIN_STEP}
            with quiet_strategy(rng.random(axes), self.sigma, rng, **options) as (strategy, guard):
                bests: list[float] = []
                while not bests or not (strategy.stop() or _is_flat(bests, 10 + 30 * axes // count)):
                    if problem.spent:
                        problem.next_iteration()
                    points = strategy.ask()
                    with guard.paused():
                        fitness = problem.evaluate(np.array(points)[:, : problem.dimensions])
                    strategy.tell(points, fitness.tolist())
                    bests.append(float(fitness.min()))
            count *= 2


def _is_flat(bests: list[float], generations: int) -> bool:
    """The paper's criterion on the best values of the last generations, here relative to their size."""
    return len(bests) >= generations and np.ptp(bests[-generations:]) <= _MIN_GAIN * abs(bests[-1])
