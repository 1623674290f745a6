"""The interfaces of an algorithm: how sizes are proposed."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasizer.arrays import Array
from metasizer.operation import Schedule
from metasizer.system import Size, System

OBJECTIVES = ("cost", "capital", "peak", "unserved", "curtailed")
#: A design's score is a row of the objectives, and then how far it is from feasible.
VIOLATION = len(OBJECTIVES)
#: The fitness of an infeasible design is this times one plus its violation, which is above any cost.
INFEASIBLE = 1e18


class BudgetSpent(BaseException):
    """Ends a search. It is no Exception, so that an optimiser's own error handling lets it through."""


class Problem:
    """What a searcher sees: the unit box, and a batch evaluation that stops exactly at the budget.

    Attributes:
        dimensions: The number of values to search.
        population: How many designs the user wants in a generation.
        budget, spent: Evaluations in all, and so far.
        objectives: What is minimised.
        system: The case, for a searcher that wants more than a black box.
        dear: Whether an evaluation takes milliseconds or more.
    """

    def __init__(
        self,
        system: System,
        variables: Sequence[Size],
        score: Callable[[Array], Array],
        budget: int,
        population: int,
        objectives: Sequence[str] = ("cost",),
        mirrored: bool = False,
        dear: bool = False,
    ) -> None:
        self.system, self.budget, self.population, self.objectives = (
            system,
            budget,
            population,
            tuple(objectives),
        )
        self.spent, self.dear = 0, dear
        self._score, self._mirrored = score, mirrored
        self._columns = [OBJECTIVES.index(name) for name in objectives]
        self._fixed = np.array([size.low for size in variables])
        self._searched = np.flatnonzero([size.searched for size in variables])
        self.dimensions = len(self._searched)
        ranges = [size for size in variables if size.searched]
        self._low, self._high = np.array([r.low for r in ranges]), np.array([r.high for r in ranges])
        self._steps = np.array([r.step for r in ranges])
        self._span, self._whole = self._high - self._low + self._steps, np.flatnonzero(self._steps)
        self._began = time.perf_counter()
        self._iteration_ends: list[int] = []
        self._best_fitness = np.inf
        #: The best design so far, and its score.
        self._best: tuple[Array, Array] | None = None
        #: Each improvement: the evaluation that made it, the seconds until then, and its fitness.
        self._improvements: list[tuple[int, float, float]] = []
        #: With several objectives, batches of feasible designs beside their scores.
        self._archive: list[Array] = []

    def evaluate(self, points: ArrayLike) -> Array:
        """The fitness of each row of `points`, which are clipped to the box. Lower is better.

        Every feasible design is better than every infeasible one, and those rank by their violation.
        When the budget is spent this does not return: the search simply ends.
        """
        return self._evaluate(points)[1]

    def evaluate_objectives(self, points: ArrayLike) -> tuple[Array, Array]:
        """A column for each objective, and each point's violation, which is zero if it is feasible."""
        scores = self._evaluate(points)[0]
        return scores[:, self._columns], scores[:, VIOLATION]

    def iterations(self, evaluations_each: int | None = None) -> Iterator[tuple[int, int]]:
        """Yield each iteration's number, from 0, and how many the rest of the budget allows."""
        count = -(-(self.budget - self.spent) // (evaluations_each or self.population))
        for iteration in range(count):
            self.next_iteration()
            yield iteration, count

    def next_iteration(self) -> None:
        """Mark the start of an iteration, for plots against iterations. `iterations` does this itself."""
        self._iteration_ends.append(self.spent)

    def designs(self, points: Array) -> Array:
        """The designs that points stand for. Each whole number of units has an equal share of its axis."""
        values = self._low + (1 - points if self._mirrored else points) * self._span
        if self._whole.size:
            steps = self._steps[self._whole]
            values[:, self._whole] = np.floor(values[:, self._whole] / steps + 1e-9) * steps
        # fmax also replaces a NaN, which some optimisers propose.
        values = np.minimum(np.fmax(values, self._low), self._high)
        if self.dimensions == len(self._fixed):
            return values
        designs = np.empty((len(points), len(self._fixed)))
        designs[:], designs[:, self._searched] = self._fixed, values
        return designs

    def point(self, sizes: Array) -> Array:
        """The point that stands for given sizes. A dispatcher's settings are put at their least."""
        design = np.concatenate([sizes, self._fixed[len(sizes) :]])
        point = np.clip((design[self._searched] - self._low + self._steps / 2) / self._span, 0, 1)
        return 1 - point if self._mirrored else point

    def _evaluate(self, points: ArrayLike) -> tuple[Array, Array]:
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimensions:
            raise ValueError(f"evaluate takes an array of shape (n, {self.dimensions}), not {points.shape}")
        if self.spent >= self.budget:
            raise BudgetSpent
        if not len(points):
            return np.zeros((0, VIOLATION + 1)), np.zeros(0)
        designs = self.designs(points[: self.budget - self.spent])
        scores = self._score(designs)
        violation = scores[:, VIOLATION]
        fitness = np.where(violation > 0, INFEASIBLE + INFEASIBLE * violation, scores[:, self._columns[0]])
        if fitness.min() < self._best_fitness:
            self._improve(designs, scores, fitness)
        if len(self._columns) > 1:
            self._archive.append(np.hstack([designs, scores])[violation == 0])
        self.spent += len(designs)
        if self.spent >= self.budget:
            raise BudgetSpent
        return scores, fitness

    def _improve(self, designs: Array, scores: Array, fitness: Array) -> None:
        seconds, last = time.perf_counter() - self._began, 0
        for row in np.flatnonzero(fitness < self._best_fitness).tolist():
            if fitness[row] < self._best_fitness:
                self._best_fitness, last = float(fitness[row]), row
                self._improvements.append((self.spent + row + 1, seconds, self._best_fitness))
        self._best = designs[last].copy(), scores[last].copy()


class Searcher:
    """Subclass this and write `search`. Options are keyword arguments of ``__init__``.

    Attributes:
        multi_objective: Whether it can search for a Pareto front.
    """

    multi_objective = False

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        """Call ``problem.evaluate`` until it ends the search, taking all randomness from `rng`.

        The framework keeps the best design. If this returns with budget left, it is called again.
        """
        raise NotImplementedError(f"{type(self).__name__} must define search(problem, rng)")


@dataclass(frozen=True, eq=False)
class Plan:
    """What a planner chose.

    Attributes:
        schedule: The planner's own schedule, with the sizes as its design. None if no design is feasible.
        claimed_cost: The annual cost in the planner's own model.
        outcome: A sentence on how its loop ended.
        rounds: A row of figures for each time that it solved its model.
    """

    schedule: Schedule | None
    claimed_cost: float
    converged: bool
    outcome: str
    claimed_life_years: dict[str, float] = field(default_factory=dict)
    rounds: list[dict[str, Any]] = field(default_factory=list)


class Planner:
    """Chooses the sizes and the schedule in one model."""

    def refusal(self, system: System) -> str | None:
        """Why this planner cannot plan the system, if it cannot."""
        return None

    def plan(self, system: System) -> Plan:
        raise NotImplementedError(f"{type(self).__name__} must define plan(system)")
