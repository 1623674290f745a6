"""One run: an algorithm on a system and dispatcher, from a seed to its best design."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasizer.arrays import Array
from metasizer.errors import InputError, RunError, suggest
from metasizer.options import check_count
from metasizer.plugins import make, split_specs
from metasizer.searching import (
    INFEASIBLE,
    OBJECTIVES,
    VIOLATION,
    BudgetSpent,
    Plan,
    Planner,
    Problem,
    Searcher,
)
from metasizer.system import Size

from .scoring import FAILED, Evaluator, failed_scores
from .workers import DIED, Workers

DEFAULT_POPULATION = 30
#: The evaluations spent on a dispatcher's settings, where the sizes are given.
TUNING_BUDGET = 3000


@dataclass(frozen=True)
class Search:
    """How to run an algorithm.

    Attributes:
        mirrored: Turn every axis of the box round, to show a bias toward one corner.
    """

    budget: int
    population: int = DEFAULT_POPULATION
    seed: int = 0
    objectives: tuple[str, ...] = ("cost",)
    mirrored: bool = False

    def __post_init__(self) -> None:
        check_count("budget", self.budget)
        check_count("population", self.population, 4)
        check_count("seed", self.seed, 0)
        for name in self.objectives or ("",):
            if name not in OBJECTIVES:
                raise InputError(f"objective {name!r} is not known. {suggest(name, OBJECTIVES)}")


def parse_objectives(objectives: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, split_specs(objectives))))


@dataclass(frozen=True, eq=False)
class Run:
    """What a run found.

    Attributes:
        history: A row for each improvement of the first objective among feasible designs: evaluation,
            iteration, seconds and value.
        front: With several objectives, a row for each design that no other beats: the design, then its score.
        failures: How often each error was raised in an evaluation.
    """

    design: Array
    evaluations: int
    iterations: int
    seconds: float
    history: Array
    front: Array | None = None
    failures: dict[str, int] = field(default_factory=dict)
    plan: Plan | None = None


class Scorer:
    """Scores a run's designs. Dear ones go to the workers, and each is evaluated only once.

    Args:
        memory: Scores by the bytes of their design. Each is entered as soon as it is known.
        advance: Called with the number of designs that have just been scored.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        workers: Workers | None = None,
        memory: MutableMapping[bytes, Array] | None = None,
        advance: Callable[[int], None] | None = None,
    ) -> None:
        self.evaluator, self.workers, self.advance = (
            evaluator,
            workers or Workers(),
            advance or (lambda count: None),
        )
        self.memory = {} if memory is None else memory
        self.failures: Counter[str] = Counter()

    def __call__(self, designs: Array) -> Array:
        if not self.evaluator.dispatcher.dear:
            scores, errors = self.evaluator.score(designs)
            if errors:
                self.failures.update(errors)
            self.advance(len(designs))
            return scores
        keys = [design.tobytes() for design in designs]
        new = {key: design[None] for key, design in zip(keys, designs, strict=True) if key not in self.memory}
        self.advance(len(keys) - len(new))
        for key, score, errors in self._evaluate(new):
            self.memory[key] = score
            self.failures.update(errors)
            self.advance(1)
        return np.array([self.memory[key] for key in keys])

    def _evaluate(self, designs: dict[bytes, Array]) -> Iterator[tuple[bytes, Array, list[str]]]:
        """The key, the score and the errors of each of some dear designs that the run has not seen."""
        results = self.workers.map(
            Evaluator.score, self.evaluator, designs.values(), lambda design: (failed_scores(1), [DIED])
        )
        for key, (scores, errors) in zip(designs, results, strict=True):
            yield key, scores[0], errors


def check_pair(evaluator: Evaluator, algorithm: Searcher | Planner, label: str, search: Search) -> None:
    """Refuse an algorithm that cannot do this search, with the reason."""
    system, reason = evaluator.system, None
    if not any(size.searched for size in evaluator.variables):
        raise InputError(
            f"{system.name}: every size is fixed, so there is nothing to search. "
            "Give a size as { min = ..., max = ... }, or use evaluate."
        )
    if len(search.objectives) > 1 and not getattr(algorithm, "multi_objective", False):
        reason = "it has one objective only. Use nsga2 for a front"
    elif isinstance(algorithm, Planner):
        other = search.objectives != ("cost",)
        reason = (
            "a planner's objective is set by its own options"
            if other
            else algorithm.refusal(system.coarse or system)
        )
    if reason:
        raise InputError(f"{system.name}: algorithm {label} cannot do this: {reason}.")


def run_algorithm(scorer: Scorer, algorithm: Searcher | Planner, search: Search) -> Run:
    """Run a searcher to the end of its budget, or a planner to the end of its loop."""
    if isinstance(algorithm, Planner):
        return _plan(scorer.evaluator, deepcopy(algorithm))
    return _search(scorer, deepcopy(algorithm), search, scorer.evaluator.variables)


def complete_design(evaluator: Evaluator, sizes: Array, given: dict[str, float] | None = None) -> Array:
    """Sizes followed by the dispatcher's settings. Those not `given` are tuned by a fixed, seeded search."""
    fixed = {size.name: value for size, value in zip(evaluator.system.sizes, sizes.tolist(), strict=False)}
    fixed |= given or {}
    variables = [
        replace(v, low=fixed[v.name], high=fixed[v.name]) if v.name in fixed else v
        for v in evaluator.variables
    ]
    if not any(variable.searched for variable in variables):
        return np.array([variable.low for variable in variables], dtype=float)
    budget = TUNING_BUDGET // (10 if evaluator.dispatcher.dear else 1)
    return _search(Scorer(evaluator), make("algorithm", "pso")[1], Search(budget), variables).design


def _search(scorer: Scorer, searcher: Searcher, search: Search, variables: Sequence[Size]) -> Run:
    began = time.perf_counter()
    system = scorer.evaluator.system
    problem = Problem(
        system,
        variables,
        scorer,
        search.budget,
        search.population,
        search.objectives,
        search.mirrored,
        scorer.evaluator.dispatcher.dear,
    )
    rng = np.random.default_rng(search.seed)
    with suppress(BudgetSpent):
        while problem.spent < search.budget:
            before = problem.spent
            searcher.search(problem, rng)
            if problem.spent == before:
                raise RunError(f"{type(searcher).__name__}.search returned without evaluating anything")
    assert problem._best is not None
    design, score = problem._best
    if score[VIOLATION] == FAILED:
        raise RunError(f"every evaluation failed. {next(iter(scorer.failures), '')}")
    found = np.array([row for row in problem._improvements if row[2] < INFEASIBLE]).reshape(-1, 3)
    ends = problem._iteration_ends or range(search.population, search.budget, search.population)
    history = np.insert(found, 1, np.searchsorted(ends, found[:, 0]), axis=1)
    front = _front(np.vstack(problem._archive), search.objectives) if problem._archive else None
    return Run(
        design, problem.spent, len(ends), time.perf_counter() - began, history, front, dict(scorer.failures)
    )


def _front(rows: Array, objectives: Sequence[str]) -> Array:
    """The rows that no other dominates, in the order of their objectives."""
    if not len(rows):
        return rows
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    values, first = np.unique(
        rows[:, [OBJECTIVES.index(n) - VIOLATION - 1 for n in objectives]], axis=0, return_index=True
    )
    best: Any = NonDominatedSorting().do(values, only_non_dominated_front=True)
    return rows[first[np.sort(best)]]


def _plan(evaluator: Evaluator, planner: Planner) -> Run:
    began, system = time.perf_counter(), evaluator.system
    plan = planner.plan(system.coarse or system)
    # With no feasible plan, the largest design is the one that best shows what cannot be met.
    design = complete_design(evaluator, plan.schedule.design if plan.schedule else system.highest)
    return Run(
        design, len(plan.rounds), len(plan.rounds), time.perf_counter() - began, np.zeros((0, 4)), plan=plan
    )
