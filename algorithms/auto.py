"""The default: for the best design, not for a benchmark."""

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.searcher import INFEASIBLE, Problem, Searcher
from metasizer.loading.plugins import make
from metasizer.optimization.bound import is_quick, relaxed_sizes

from .ipop_cmaes import quiet_strategy
from .lshade import LShade
from .places import PlaceSearch, optional_axes
from .sampling import latin_hypercube

#: Up to this budget a surrogate search finds better designs. Beyond it the stages come as near, in less time.
_SMALL_BUDGET = 1000
#: The share of the budget for the global stage, without a start from the relaxation and with one.
_GLOBAL_SHARE, _HINTED_GLOBAL_SHARE = 0.4, 0.25
#: The share for the last stage, a coordinate search.
_POLISH_SHARE = 0.1
#: With several optional sizes: the share for L-SHADE, and its first population for each variable.
_SITING_SHARE, _SITING_PER_AXIS = 0.7, 5


class Auto(Searcher):
    """The searchers that won on the suite's training instances, by the budget and the kind of problem.

    It starts from the relaxation's sizes where those are quick to find. A budget of up to 1,000 goes to the surrogate
    search of rbf. A larger one goes to differential evolution, CMA-ES around its best design, and a coordinate search.
    With several optional sizes, it goes to L-SHADE and then to a local search that adds, removes and moves places. A
    front gets MOPSO up to that budget, and SMS-EMOA above it. It has no options.
    """

    interleavable = True
    multi_objective = True

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        small, hint = problem.budget <= _SMALL_BUDGET, None if problem.spent else relaxed_point(problem)
        if len(problem.objectives) > 1:
            make("algorithm", "mopso" if small else "sms-emoa")[1].search(problem, rng)
        elif small:
            _search_by_surrogate(problem, rng, hint)
        elif len(optional_axes(problem)) > 1:
            until, guesses = (
                int(_SITING_SHARE * problem.budget),
                [] if hint is None else list(_near(hint, 4, rng)),
            )
            PlaceSearch(problem, rng).run(LShade(_SITING_PER_AXIS).evolve(problem, rng, until, guesses))
        else:
            search_in_stages(problem, rng, hint)

    def revision_at(self, budget: int) -> int:
        """A number that rises whenever a seed's run at this budget changes. A run store does not mix two."""
        return 2 if budget <= _SMALL_BUDGET else 1


def _search_by_surrogate(problem: Problem, rng: np.random.Generator, hint: Array | None) -> None:
    from .rbf import surrogate_search

    # Multiples of four fill the lanes of the batched solver, and leave up to 50 models in a run.
    batch = min(4 * -(-problem.budget // 200), problem.population)
    surrogate_search(problem, rng, batch, [] if hint is None else list(_near(hint, 4, rng)))


def search_in_stages(problem: Problem, rng: np.random.Generator, hint: Array | None) -> None:
    """Differential evolution, CMA-ES around its best design, and a coordinate search."""
    search = _Search(problem, rng)
    remaining, spent_before = problem.budget - problem.spent, problem.spent
    global_share = _GLOBAL_SHARE if hint is None else _HINTED_GLOBAL_SHARE
    spread = search.differential_evolution(hint, spent_before + global_share * remaining)
    while problem.spent < spent_before + (1 - _POLISH_SHARE) * remaining:
        search.cma_es(spread, spent_before + (1 - _POLISH_SHARE) * remaining)
        # It has converged with budget to spare, so restart with a wider step size.
        spread = np.full(problem.dimensions, 10 ** rng.uniform(-2.5, -0.5))
    search.coordinate_search()


def _near(hint: Array, count: int, rng: np.random.Generator) -> Array:
    """The hint and points near it, since the relaxation is optimistic."""
    shape = count, len(hint)
    points = np.clip(hint * np.exp(rng.normal(0, 0.3, shape)) + rng.normal(0, 0.01, shape), 0, 1)
    points[0] = hint
    return points


def relaxed_point(problem: Problem) -> Array | None:
    # A line without resistance says nothing of where its stores belong.
    if problem.system is None or problem.system.dc_line:
        return None
    system = problem.system.coarse or problem.system
    larger_limit = problem.expensive or problem.system.coarse is not None
    if problem.objectives != ("cost",) or not is_quick(system, larger_limit):
        return None
    sizes = relaxed_sizes(problem.system)
    return problem.point(np.array(list(sizes.values()))) if sizes else None


class _Search:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.best, self.fitness = np.full(problem.dimensions, 0.5), np.inf

    def evaluate(self, points: Array) -> Array:
        if self.problem.spent:
            self.problem.next_iteration()
        fitness = self.problem.evaluate(points)
        if fitness.min() < self.fitness:
            self.best, self.fitness = points[fitness.argmin()].copy(), float(fitness.min())
        return fitness

    def differential_evolution(self, hint: Array | None, until: float) -> Array:
        """DE/current-to-pbest/1/bin from a Latin hypercube. Returns the spread of the better half."""
        problem, rng = self.problem, self.rng
        count, dimensions = shape = problem.population, problem.dimensions
        points = latin_hypercube(count, dimensions, rng)
        if hint is not None:
            near = max(count // 3, 1)
            points[:near] = _near(hint, near, rng)
        fitness = self.evaluate(points)
        while problem.spent < until or self.fitness >= INFEASIBLE:
            leaders = fitness.argsort(kind="stable")[rng.integers(max(count // 5, 2), size=count)]
            first, second = rng.permutation(count), rng.permutation(count)
            differences = points[leaders] - points + points[first] - points[second]
            moves = rng.uniform(0.4, 0.9, (count, 1)) * differences
            trials = np.clip(np.where(rng.random(shape) < 0.9, points + moves, points), 0, 1)
            trial_fitness = self.evaluate(trials)
            points = np.where((trial_fitness <= fitness)[:, None], trials, points)
            fitness = np.minimum(trial_fitness, fitness)
        better = points[fitness.argsort(kind="stable")[: count // 2]]
        return np.clip(np.sqrt(((better - self.best) ** 2).mean(axis=0)), 2e-3, 0.1)

    def cma_es(self, spread: Array, until: float) -> None:
        """CMA-ES from the best point, until it converges."""
        dimensions, centre = self.problem.dimensions, self.best
        size = min(self.problem.population, 12 if self.problem.expensive else 16)
        # It needs two axes, so a single size gets a dummy second one.
        with quiet_strategy(np.zeros(max(dimensions, 2)), 1.0, self.rng, popsize=size, tolx=1e-7) as (
            strategy,
            guard,
        ):
            while True:
                steps = strategy.ask()
                unclipped = centre + np.array(steps)[:, :dimensions] * spread
                points = np.clip(unclipped, 0, 1)
                with guard.paused():
                    fitness = self.evaluate(points)
                # Points outside the box are evaluated on its boundary. Their distance from it breaks ties.
                order = np.lexsort((np.abs(unclipped - points).sum(axis=1), fitness))
                strategy.tell(steps, order.argsort().astype(float).tolist())
                if self.problem.spent >= until or np.ptp(points, axis=0).max() < 1e-6:
                    return

    def coordinate_search(self) -> None:
        """Move one size at a time, to either end and by steps of every length, down to a single unit."""
        axes = np.vstack([np.eye(self.problem.dimensions), -np.eye(self.problem.dimensions)])
        step = 1.0
        while True:
            count = max(self.problem.population // len(axes), 1)
            lengths = step * np.array([1, 0.3, 0.1])[:count, None, None]
            before = self.fitness
            self.evaluate(np.clip(self.best + (lengths * axes).reshape(-1, len(self.best)), 0, 1))
            if self.fitness == before:
                step = float(lengths.min()) * 0.3 if step > 1e-5 else self.rng.uniform(0.1, 1)
