"""The interfaces of an algorithm: how sizes are proposed."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .aliases import UNNAMED_OBJECTIVES, Plugin, released_names
from .arrays import Array
from .components import Size
from .schedule import Schedule
from .siting import BuildChoices, axis_low
from .system import System
from .threads import Lock

#: The column of a score that says how far the design is from feasible. The objectives come before it.
VIOLATION = -1
#: The fitness of an infeasible design is this times one plus its violation, which is above any cost.
INFEASIBLE = 1e18
#: A design past a limit on its sizes is not operated, and has no objectives. Its violation is this times one plus
#: its relative excess.
NOT_OPERATED = 1e3


class BudgetSpent(BaseException):
    """Ends a search. It is no Exception, so that an optimiser's own error handling lets it through.

    Attributes:
        last: The objectives and violations of the evaluation that spent the budget, if this one did.
    """

    def __init__(self, last: tuple[Array, Array] | None = None) -> None:
        self.last = last


class _BudgetSpentInPool(BudgetSpent, Exception):
    """For the threads of multiprocessing's ``ThreadPool``, which passes on only an Exception, and otherwise hangs."""


def _budget_spent(last: tuple[Array, Array] | None = None) -> BudgetSpent:
    in_pool = type(threading.current_thread()).__module__ == "multiprocessing.dummy"
    return _BudgetSpentInPool(last) if in_pool else BudgetSpent(last)


def fitness_of(values: Array, violation: Array) -> Array:
    """The values of feasible designs, and for the others a higher one that grows with the violation."""
    return np.where(violation > 0, INFEASIBLE + INFEASIBLE * violation, values)


@dataclass(eq=False)
class SearchLog:
    """What a search has found so far. The framework reads it when the search ends.

    Attributes:
        best: The best design, and its score.
        improvements: For each improvement: the evaluation that made it, the seconds until then, and its fitness.
        iteration_ends: The evaluations spent before each iteration.
        archive: With several objectives or `keeps_points`, every batch of designs, each design beside its score.
        note: How the search ended, if not by using its budget exactly.
    """

    best: tuple[Array, Array] | None = None
    best_fitness: float = np.inf
    improvements: list[tuple[int, float, float]] = field(default_factory=list)
    iteration_ends: list[int] = field(default_factory=list)
    archive: list[Array] = field(default_factory=list)
    keeps_points: bool = False
    note: str = ""


@released_names
class Problem:
    """What a searcher sees: the unit box, and a batch evaluation that stops exactly at the budget.

    The framework makes one for each run, and passes it to `Searcher.search`. Several threads may evaluate on it.

    Args:
        system: The case, for a searcher that wants more than a black box. On the benchmark suite it is None.
        variables: The entries of a design, fixed ones included.
        score: For rows of designs, gives rows of `score_columns` and then the constraint violation.
        budget: The number of evaluations allowed.
        population: How many designs the user wants in a generation.
        objectives: The names of what is minimised.
        mirrored: Whether the axes of the box are reversed: one value for all, or one for each.
        expensive: Whether an evaluation takes milliseconds or more.
        score_columns: The names of the objectives that `score` gives.
        clock: Gives the time in seconds, by which improvements are dated.

    Attributes:
        dimensions: The number of values to search.
        levels: For each axis, how many whole numbers of units share it equally; or 0 if it is continuous.
        spent: The evaluations made so far.

    Example:
        >>> class Centre(metasizer.Searcher):
        ...     def search(self, problem, rng):
        ...         problem.evaluate(np.full((1, problem.dimensions), 0.5))
        >>> metasizer.size("example", Centre(), budget=1, bound=False).sizes.to_dict()
        {'battery.energy_kwh': 1000.0}
    """

    def __init__(
        self,
        system: System | None,
        variables: Sequence[Size],
        score: Callable[[Array], Array],
        budget: int,
        population: int,
        objectives: Sequence[str] = ("cost",),
        mirrored: bool | Sequence[bool] = False,
        expensive: bool = False,
        score_columns: Sequence[str] = UNNAMED_OBJECTIVES,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.system = system
        self.variables = tuple(variables)
        self.budget = budget
        self.population = population
        self.objectives = tuple(objectives)
        self.expensive = expensive
        self.spent = 0
        self.log, self.lock = SearchLog(), Lock()
        #: Whether the run is over. A thread that the searcher left running then evaluates nothing more.
        self.ended = False
        self._score, self._score_width = score, len(score_columns) + 1
        self._columns = [score_columns.index(name) for name in objectives]
        self._fixed = np.array([size.low for size in variables])
        self._searched = np.flatnonzero([size.searched for size in variables])
        self.dimensions = len(self._searched)
        self.mirrored = np.broadcast_to(np.asarray(mirrored, bool), self.dimensions)
        self._any_mirrored = bool(self.mirrored.any())
        ranges = [size for size in variables if size.searched]
        self._low, self._high = np.array([axis_low(r) for r in ranges]), np.array([r.high for r in ranges])
        self._steps = np.array([r.step for r in ranges])
        self._span, self._whole = self._high - self._low + self._steps, np.flatnonzero(self._steps)
        self.levels = np.zeros(self.dimensions, np.int64)
        self.levels[self._whole] = np.rint(self._span[self._whole] / self._steps[self._whole])
        self._choices = BuildChoices(variables)
        self._optional = np.array([bool(r.siting and r.siting.optional) for r in ranges], bool)
        self._clock, self._began = clock, clock()

    def evaluate(self, points: ArrayLike) -> Array:
        """The fitness of each row of `points`, which are clipped to the box. Lower is better.

        Every feasible design is better than every infeasible one, and those rank by their violation.
        When the budget is spent this does not return: the search simply ends.

        Args:
            points: An array of shape (n, `dimensions`), with values from 0 to 1.

        Raises:
            ValueError: If `points` has another shape.
        """
        with self.lock:
            return self._evaluate(points)[1]

    def evaluate_objectives(self, points: ArrayLike) -> tuple[Array, Array]:
        """A column for each objective, and each point's violation, which is zero if it is feasible.

        Args:
            points: As for `evaluate`.
        """
        with self.lock:
            scores = self._evaluate(points)[0]
        return scores[:, self._columns], scores[:, VIOLATION]

    def iterations(self, evaluations_each: int | None = None) -> Iterator[tuple[int, int]]:
        """Yield each iteration's number, from 0, and how many the rest of the budget allows.

        Args:
            evaluations_each: The evaluations in one iteration. By default, `population`.
        """
        count = -(-(self.budget - self.spent) // (evaluations_each or self.population))
        for iteration in range(count):
            self.next_iteration()
            yield iteration, count

    def next_iteration(self) -> None:
        """Mark the start of an iteration, for plots against iterations. `iterations` does this itself."""
        self.log.iteration_ends.append(self.spent)

    def designs(self, points: Array) -> Array:
        """The designs that points stand for. Each whole number of units has an equal share of its axis.

        The lower half of an optional size's axis stands for zero.

        Args:
            points: Rows of values from 0 to 1.
        """
        values = self._low + self.reflected(points) * self._span
        if self._whole.size:
            steps = self._steps[self._whole]
            values[:, self._whole] = np.floor(values[:, self._whole] / steps + 1e-9) * steps
        # fmax also replaces a NaN, which some optimisers propose.
        values = np.minimum(np.fmax(values, self._low), self._high)
        if self.dimensions == len(self._fixed):
            return self._choices.apply(values)
        designs = np.empty((len(points), len(self._fixed)))
        designs[:], designs[:, self._searched] = self._fixed, values
        return self._choices.apply(designs)

    def point(self, sizes: Array) -> Array:
        """The point that stands for given sizes. A dispatcher's settings are at their minimum.

        Args:
            sizes: A value for each of `System.sizes`, in kW or kWh.
        """
        design = np.concatenate([sizes, self._fixed[len(sizes) :]])
        point = np.clip((design[self._searched] - self._low + self._steps / 2) / self._span, 0, 1)
        point[self._optional & (design[self._searched] == 0)] = 0.25
        return self.reflected(point)

    def reflected(self, points: Array) -> Array:
        """Points with each mirrored axis reversed, so that every size rises along its axis. It is its own inverse.

        Args:
            points: One point, or rows of them.

        :meta private:
        """
        return np.where(self.mirrored, 1 - points, points) if self._any_mirrored else points

    def _evaluate(self, points: ArrayLike) -> tuple[Array, Array]:
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimensions:
            raise ValueError(f"evaluate takes an array of shape (n, {self.dimensions}), not {points.shape}")
        if self.spent >= self.budget or self.ended:
            raise _budget_spent()
        if not len(points):
            return np.zeros((0, self._score_width)), np.zeros(0)
        designs = self.designs(points[: self.budget - self.spent])
        scores = self._score(designs)
        violation = scores[:, VIOLATION]
        fitness = fitness_of(scores[:, self._columns[0]], violation)
        if fitness.min() < self.log.best_fitness:
            self._improve(designs, scores, fitness)
        if len(self._columns) > 1 or self.log.keeps_points:
            self.log.archive.append(np.hstack([designs, scores]))
        self.spent += len(designs)
        if self.spent >= self.budget:
            raise _budget_spent((scores[:, self._columns], violation))
        return scores, fitness

    def _improve(self, designs: Array, scores: Array, fitness: Array) -> None:
        seconds, last = self._clock() - self._began, 0
        for row in np.flatnonzero(fitness < self.log.best_fitness).tolist():
            if fitness[row] < self.log.best_fitness:
                self.log.best_fitness, last = float(fitness[row]), row
                self.log.improvements.append((self.spent + row + 1, seconds, self.log.best_fitness))
        self.log.best = designs[last].copy(), scores[last].copy()


class Searcher:
    """A black-box optimiser. Subclass this and write `search`. Options are keyword arguments of ``__init__``.

    Attributes:
        multi_objective: Whether it can search for a Pareto front.
        restarts: Whether `search` is called again if it returns with budget left.
        interleavable: Whether other runs may go on in the same process while this one waits in
            ``problem.evaluate``. That fills the batches of a MILP. Set it only if the searcher and its libraries
            keep nothing in module or class variables, hold no lock, and do not redirect ``sys.stdout``. The
            global random generators and the warning filters are kept apart for each run. It is not inherited.

    Example:
        >>> class Uniform(metasizer.Searcher):
        ...     def search(self, problem, rng):
        ...         problem.evaluate(rng.random((problem.population, problem.dimensions)))
        >>> metasizer.size("example", Uniform(), budget=90, bound=False).to_dict()["evaluations"]
        90
    """

    multi_objective: bool = False
    restarts: bool = True
    interleavable: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass may add global state, so its parent's promise does not hold for it.
        cls.interleavable = vars(cls).get("interleavable", False)

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        """Call ``problem.evaluate`` until it ends the search.

        The framework keeps the best design. If this returns with budget left, it is called again.

        Args:
            problem: The box to search, and its evaluation.
            rng: The only source of randomness that keeps a run repeatable.
        """
        raise NotImplementedError(f"{type(self).__name__} must define search(problem, rng)")


@dataclass(frozen=True, eq=False)
class Plan:
    """What a `Planner` chose. See there for an example.

    Attributes:
        schedule: The planner's own schedule, with the sizes as its design. None if no design is feasible.
        claimed_cost: The annual cost in the planner's own model, in the case's currency.
        converged: Whether its iteration met its stopping criterion.
        outcome: A sentence on how the iteration ended.
        claimed_life_years: Each part's life in the planner's own model.
        rounds: A row of numbers for each time that it solved its model. With the keys ``round``,
            ``claimed_cost`` and ``annual_cost``, they are drawn as its convergence.

    Example:
        >>> metasizer.Plan(schedule=None, claimed_cost=np.inf, converged=False, outcome="Infeasible.").rounds
        []
    """

    schedule: Schedule | None
    claimed_cost: float
    converged: bool
    outcome: str
    claimed_life_years: dict[str, float] = field(default_factory=dict)
    rounds: list[dict[str, Any]] = field(default_factory=list)


class Planner(Plugin):
    """A single-level method, which chooses the sizes and the schedule in one model. Write `plan`.

    It goes wherever an algorithm does. Its sizes are then operated by the chosen dispatcher.

    Example:
        >>> class NoStorage(metasizer.Planner):
        ...     def plan(self, system):
        ...         schedule = metasizer.Schedule.idle(system, system.lowest)
        ...         schedule.import_kw[0] = system.load_kw[0]
        ...         cost = float(schedule.totals().energy_cost[0])
        ...         return metasizer.Plan(schedule, claimed_cost=cost, converged=True, outcome="No storage.")
        >>> metasizer.size("example", NoStorage(), bound=False).to_dict()["plan"]["outcome"]
        'No storage.'
    """

    def unsupported_reason(self, system: System) -> str | None:
        """Why this planner cannot plan a system, or None if it can. The user gets it as an `InputError`.

        Args:
            system: The system to check.
        """
        return None

    def plan(self, system: System) -> Plan:
        """Choose the sizes and their schedule.

        Args:
            system: The system, on its compressed steps if the case has them.
        """
        raise NotImplementedError(f"{type(self).__name__} must define plan(system)")
