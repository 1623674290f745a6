"""One run: an algorithm on a system and dispatcher, from a seed to its best design."""

import time
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasizer.core.aliases import plugin_member
from metasizer.core.arrays import Array
from metasizer.core.components import Size
from metasizer.core.dispatcher import Dispatcher
from metasizer.core.searcher import INFEASIBLE, VIOLATION, BudgetSpent, Plan, Planner, Problem, Searcher
from metasizer.core.threads import process_state
from metasizer.core.years import one_year_reason
from metasizer.costs.escalation import levelised
from metasizer.costs.objectives import OBJECTIVES
from metasizer.errors import InputError, RunError, suggest
from metasizer.evaluation.seeding import seeded_globals
from metasizer.loading.plugins import make, split_specs
from metasizer.validation.options import MAX_BUDGET, MAX_FRONT_BUDGET, MAX_POPULATION, SEED_BITS, check_count

from .fronts import Front, find_front, front_history, split_front
from .points import Points
from .scorer import Scorer
from .scoring import FAILED, Evaluator
from .vetting import VettingScorer

DEFAULT_POPULATION = 30
#: The evaluations spent on a dispatcher's settings, where the sizes are given.
TUNING_BUDGET = 3000


@dataclass(frozen=True)
class Search:
    """How to run an algorithm.

    Attributes:
        mirrored: Whether to reverse the axes of the box, against a bias toward one corner: all, or each.
        black_box: Keep the case from the searcher.
        log_points: Keep every design that is evaluated.
    """

    budget: int
    population: int = DEFAULT_POPULATION
    seed: int = 0
    objectives: tuple[str, ...] = ("cost",)
    mirrored: bool | tuple[bool, ...] = False
    black_box: bool = False
    log_points: bool = False

    def __post_init__(self) -> None:
        check_count("budget", self.budget, 1, MAX_BUDGET)
        if len(self.objectives) > 1:
            check_count("With several objectives, budget", self.budget, 1, MAX_FRONT_BUDGET)
        check_count("population", self.population, 4, MAX_POPULATION)
        check_count("seed", self.seed, 0, 2**SEED_BITS - 1)
        for name in self.objectives or ("",):
            if name not in OBJECTIVES:
                raise InputError(f"objective {name!r} is not known. {suggest(name, OBJECTIVES)}")


def default_budget(dispatcher: Dispatcher) -> int:
    """The evaluations of a search, where no budget is given."""
    if getattr(dispatcher, "solves_dc_line", False):
        return 4000
    return 600 if plugin_member(dispatcher, "expensive") else 10_000


def make_algorithm(algorithm: Any, search: Search) -> tuple[str, Any]:
    """The label and the object of an algorithm, or of the default one for the search."""
    return make("algorithm", algorithm or ("auto" if len(search.objectives) == 1 else "nsga2"))


def parse_objectives(objectives: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, split_specs(objectives))))


@dataclass(frozen=True, eq=False)
class Run:
    """What a run found.

    Attributes:
        history: A row for each improvement of the first objective among feasible designs: evaluation,
            iteration, seconds and value.
        front: With several objectives, the non-dominated designs.
        front_history: Its growth, as `fronts.front_history` gives it.
        points: With `Search.log_points`, every design.
        failures: How often each error was raised in an evaluation.
        fallbacks: How many designs HiGHS took over from a faster method.
        note: How the search ended, if not by using its budget exactly.
    """

    design: Array
    evaluations: int
    iterations: int
    seconds: float
    history: Array
    front: Front | None = None
    front_history: Array | None = None
    points: Points | None = None
    failures: dict[str, int] = field(default_factory=dict)
    fallbacks: int = 0
    plan: Plan | None = None
    note: str = ""


def check_search(evaluator: Evaluator, search: Search) -> None:
    """Reject a search that makes no sense on a case, with the reason."""
    if not any(size.searched for size in evaluator.variables):
        raise InputError(
            f"{evaluator.system.name}: every size is fixed, so there is nothing to search. "
            "Give a size as { min = ..., max = ... }, or use evaluate."
        )
    for name in search.objectives:
        if why := OBJECTIVES[name].unsupported_reason(evaluator.system):
            raise InputError(f"{evaluator.system.name}: objective {name} does not apply to this case: {why}.")


def check_pair(evaluator: Evaluator, algorithm: Searcher | Planner, label: str, search: Search) -> None:
    """Reject an algorithm that cannot do this search, with the reason."""
    check_search(evaluator, search)
    system, reason = evaluator.system, None
    if len(search.objectives) > 1 and not getattr(algorithm, "multi_objective", False):
        reason = "it has one objective only. Use nsga2 for a front"
    elif isinstance(algorithm, Planner) and search.black_box:
        reason = "a planner needs the case itself, and the problem is a black box"
    elif isinstance(algorithm, Planner) and system.dc_line:
        reason = "a planner's model has no voltages, and the case is a DC line. Use a searcher, such as auto"
    elif isinstance(algorithm, Planner) and (why := one_year_reason(system)):
        reason = f"{why}. Use a searcher, such as auto"
    elif isinstance(algorithm, Planner):
        other = search.objectives != ("cost",)
        reason = (
            "a planner's objective is set by its own options"
            if other
            else plugin_member(algorithm, "unsupported_reason")(system.coarse or system)
        )
    if reason:
        raise InputError(f"{system.name}: algorithm {label} cannot do this: {reason}.")


@process_state()
def run_algorithm(scorer: Scorer, algorithm: Searcher | Planner, search: Search) -> Run:
    """Run a searcher to the end of its budget, or a planner to the end of its loop."""
    if isinstance(algorithm, Planner):
        return _plan(scorer.evaluator, deepcopy(algorithm))
    # Some searchers draw from the global generators instead of `rng`.
    with seeded_globals(np.random.default_rng([search.seed, 1])):
        return run_searcher(scorer, algorithm, search, scorer.evaluator.variables)


def complete_design(
    evaluator: Evaluator, sizes: Array, given: dict[str, float] | None = None, budget: int | None = None
) -> Array:
    """Sizes followed by the dispatcher's settings. Those not `given` are tuned by a fixed, seeded search."""
    fixed = {size.name: value for size, value in zip(evaluator.system.sizes, sizes.tolist(), strict=False)}
    fixed |= given or {}
    variables = [
        replace(v, low=fixed[v.name], high=fixed[v.name]) if v.name in fixed else v
        for v in evaluator.variables
    ]
    if not any(variable.searched for variable in variables):
        return np.array([variable.low for variable in variables], dtype=float)
    budget = budget or TUNING_BUDGET // (10 if evaluator.expensive else 1)
    return run_searcher(Scorer(evaluator), make("algorithm", "pso")[1], Search(budget), variables).design


def run_searcher(scorer: Scorer, searcher: Searcher, search: Search, variables: Sequence[Size]) -> Run:
    """Run a copy of a searcher on the ranges of `variables`, with the global random generators as they are."""
    searcher = deepcopy(searcher)
    began, system = scorer.clock(), scorer.evaluator.system
    vetting = None
    if scorer.evaluator.by_users_totals:
        vetting = VettingScorer(scorer, search.objectives, sample=min(search.population, DEFAULT_POPULATION))
    problem = Problem(
        system=None if search.black_box else system,
        variables=variables,
        score=vetting or scorer,
        budget=search.budget,
        population=search.population,
        objectives=search.objectives,
        mirrored=search.mirrored,
        expensive=scorer.evaluator.expensive,
        score_columns=list(OBJECTIVES),
        clock=scorer.clock,
    )
    rng, problem.log.keeps_points = np.random.default_rng(search.seed), search.log_points
    try:
        while problem.spent < search.budget:
            before = problem.spent
            searcher.search(problem, rng)
            if problem.spent == before:
                name = getattr(searcher, "name", f"{type(searcher).__name__}.search")
                raise RunError(f"{name} returned without evaluating anything")
            if problem.spent < search.budget and not getattr(searcher, "restarts", True):
                problem.log.note = problem.log.note or "It returned before it had spent the budget."
                break
    except BudgetSpent:
        pass
    finally:
        with problem.lock:
            problem.ended = True
    log = problem.log
    assert log.best is not None
    design, score = log.best
    if score[VIOLATION] == FAILED:
        raise RunError(f"every evaluation failed. {next(iter(scorer.failures), '')}")
    improvements = np.array([row for row in log.improvements if row[2] < INFEASIBLE]).reshape(-1, 3)
    ends = np.array(log.iteration_ends or range(search.population, problem.spent, search.population))
    front, growth, rows = None, None, np.vstack(log.archive or [np.zeros(0)])
    if len(search.objectives) > 1:
        front = find_front(rows, system, search.objectives, variables, vetting)
        values = split_front(rows, [size.name for size in variables], list(OBJECTIVES)).values(
            search.objectives
        )
        growth = front_history(values, rows[:, VIOLATION], search.budget)
    return Run(
        design=design,
        evaluations=problem.spent,
        iterations=len(ends),
        history=np.insert(improvements, 1, np.searchsorted(ends, improvements[:, 0]), axis=1),
        front=front,
        front_history=growth,
        points=Points.of(problem, rows, ends) if search.log_points else None,
        failures=dict(scorer.failures),
        fallbacks=scorer.fallbacks,
        seconds=scorer.clock() - began,
        note=log.note,
    )


def _plan(evaluator: Evaluator, planner: Planner) -> Run:
    began, system = time.perf_counter(), evaluator.system
    plan = planner.plan(levelised(system.coarse or system))
    # With no feasible plan, the largest design is the one that best shows what cannot be met.
    design = complete_design(evaluator, plan.schedule.design if plan.schedule else system.highest)
    return Run(
        design=design,
        evaluations=len(plan.rounds),
        iterations=len(plan.rounds),
        seconds=time.perf_counter() - began,
        history=np.zeros((0, 4)),
        plan=plan,
    )
