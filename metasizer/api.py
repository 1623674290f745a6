"""`evaluate`, `size` and `bound`: one design, given or searched for, and the best that any could be."""

import math
import os
from collections.abc import Sequence
from typing import Any

from metasizer import __version__
from metasizer.arrays import Array
from metasizer.bounding import DEFAULT_EFFORT, Bound, lower_bound, optimality_gap, quick_bound
from metasizer.case.load import CaseLike, load_case
from metasizer.case.overrides import Overrides, as_mapping
from metasizer.errors import InputError, suggest
from metasizer.experiment.assess import assess, assess_design, without_storage
from metasizer.experiment.run import (
    DEFAULT_POPULATION,
    Run,
    Scorer,
    Search,
    check_pair,
    complete_design,
    parse_objectives,
    run_algorithm,
)
from metasizer.experiment.scoring import Evaluator
from metasizer.experiment.workers import Workers, count_jobs
from metasizer.options import check_count, check_range
from metasizer.plugins import make
from metasizer.progress import progress_bar
from metasizer.reporting.files import output_folder
from metasizer.result import Result, front_rows
from metasizer.searching import Plan, Planner
from metasizer.system import System

#: Evaluations, where no budget is given: for a rule, and for a dear dispatcher.
DEFAULT_BUDGET = {False: 10_000, True: 600}
#: A key of `set` that starts with this fixes one of the dispatcher's settings.
_SETTING = "dispatcher."


def evaluate(
    case: CaseLike,
    dispatcher: Any = "rule",
    *,
    set: Overrides | None = None,
    solver: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Operate one design, and cost it.

    Args:
        case: A case file's path, a bundled case's name, its tables as a dictionary, or a loaded System.
        dispatcher: A name, perhaps with options as in ``"milp(gap=0.001)"``, or a `Dispatcher`.
        set: Keys to change. Every size must end up fixed. ``dispatcher.NAME`` fixes one of the
            dispatcher's own settings; those left open are tuned.
        solver: For a MILP dispatcher, any solver that PuLP finds.
        out: A folder for the result, the schedule and the figures.

    Returns:
        The result, feasible or not: see `Result.feasible` and `Result.reasons`.
    """
    overrides = as_mapping(set)
    settings = {
        key.removeprefix(_SETTING): overrides.pop(key) for key in list(overrides) if key.startswith(_SETTING)
    }
    evaluator = make_evaluator(load_case(case, overrides), dispatcher, solver)
    system = evaluator.system
    if open_sizes := [size for size in system.sizes if size.searched]:
        flags = " ".join(f"--set {size.name}={size.high:g}" for size in open_sizes)
        raise InputError(
            f"{system.name}: evaluate needs every size fixed, but the case gives a range for "
            f"{', '.join(size.name for size in open_sizes)}. Use size to search, or fix each, such as: {flags}"
        )
    known = {setting.name: setting for setting in evaluator.variables[len(system.sizes) :]}
    for name, value in settings.items():
        if name not in known:
            raise InputError(
                f"--set {_SETTING}{name}: {evaluator.label} has no such setting. {suggest(name, known)}"
            )
        check_range(_SETTING + name, value, known[name].low, known[name].high)
    folder = output_folder(out)
    return _finish(evaluator, complete_design(evaluator, system.lowest, settings), {}, None, folder)


def size(
    case: CaseLike,
    algorithm: Any = None,
    dispatcher: Any = "rule",
    *,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    objectives: str | Sequence[str] = "cost",
    set: Overrides | None = None,
    solver: str | None = None,
    bound: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Search for the best sizes. Arguments that `evaluate` also takes mean the same.

    Args:
        algorithm: A name, perhaps with options as in ``"pso(inertia=0.5)"``, or a `Searcher`. Without it,
            ``auto``, or ``nsga2`` for several objectives.
        budget: Evaluations to spend: by default 10,000 with a rule and 600 with a MILP.
        population: Designs in a generation.
        seed: The same seed gives the same result, on any number of workers.
        jobs: Workers for a MILP's evaluations; −1 is every core. A rule is fastest in one process.
            By default, every core for a budget of 300 or more.
        objectives: What to minimise: any of cost, capital, peak, unserved and curtailed. Several give
            a front, and the result is then the design that is best in the first.
        bound: Whether to report how far the design can be from the optimum. By default, yes where the lower
            bound is already stored or would not hold up the search.
        progress: Show a progress bar.
    """
    evaluator = make_evaluator(load_case(case, set), dispatcher, solver)
    dear = evaluator.dispatcher.dear
    search = Search(
        DEFAULT_BUDGET[dear] if budget is None else budget, population, seed, parse_objectives(objectives)
    )
    label, method = make("algorithm", algorithm or ("auto" if len(search.objectives) == 1 else "nsga2"))
    check_pair(evaluator, method, label, search)
    jobs = count_jobs((-1 if search.budget >= 300 else 1) if jobs is None else jobs)
    folder = output_folder(out)
    planner = isinstance(method, Planner)
    with (
        Workers(jobs if dear and not planner else 1) as workers,
        progress_bar(
            f"{label} with {evaluator.label}", None if planner else search.budget, progress
        ) as advance,
    ):
        run = run_algorithm(Scorer(evaluator, workers, advance=advance), method, search)
    figures: dict[str, Any] = {
        "algorithm": label,
        "seed": search.seed,
        "population": search.population,
        "objectives": list(search.objectives),
        "evaluations": run.evaluations,
        "failures": run.failures,
    }
    if run.front is not None:
        figures["front"] = front_rows([variable.name for variable in evaluator.variables], run)
    if run.plan:
        figures["plan"] = plan_figures(run.plan)
    if bound is not False and search.objectives[0] == "cost":
        with progress_bar("Lower bound", None, progress):
            found = lower_bound(evaluator.system) if bound else quick_bound(evaluator.system, dear)
        if found and math.isfinite(found.lower_bound):
            figures |= {"lower_bound": found.lower_bound, "bound_notes": found.notes}
    return _finish(evaluator, run.design, figures, run, folder)


def bound(case: CaseLike, *, effort: int = DEFAULT_EFFORT, set: Overrides | None = None) -> Bound:
    """An annual cost that no feasible design in the case's ranges can beat, under any dispatcher.

    Args:
        effort: The most linear programs to solve. The bound is valid at any effort, and tighter with more.
    """
    return lower_bound(load_case(case, set), check_count("effort", effort))


def make_evaluator(system: System, dispatcher: Any, solver: str | None = None) -> Evaluator:
    label, made = make("dispatcher", dispatcher, **({"solver": solver} if solver else {}))
    return Evaluator(system, made, label)


def plan_figures(plan: Plan) -> dict[str, Any]:
    """What a planner's model claims, and what its own schedule costs under the common code."""
    figures: dict[str, Any] = {"converged": plan.converged, "outcome": plan.outcome, "rounds": plan.rounds}
    if plan.schedule:
        own = assess(plan.schedule)
        figures |= {
            "claimed_cost": plan.claimed_cost,
            "claimed_life_years": plan.claimed_life_years,
            "own_schedule": {key: own[key] for key in ("annual_cost", "annual_kwh", "life_years", "peak_kw")},
        }
    return figures


def _finish(
    evaluator: Evaluator, design: Array, extra: dict[str, Any], run: Run | None, folder: Any
) -> Result:
    system = evaluator.system
    figures, schedule = assess_design(evaluator, design)
    figures |= {"case": system.name, "currency": system.currency, "dispatcher": evaluator.label, **extra}
    if "lower_bound" in figures and figures["feasible"]:
        total = figures["annual_cost"]["total"]
        if total < figures["lower_bound"] - 1e-6 * max(abs(total), 1):
            figures["warnings"].append(
                "The cost is below the lower bound, so the dispatcher or the bound is at fault."
            )
        else:
            figures["optimality_gap"] = optimality_gap(total, figures["lower_bound"])
    bare = without_storage(system, design)
    if (bare != design).any():
        baseline = assess_design(evaluator, bare)[0]
        keys = "feasible", "sizes", "annual_cost", "net_present_cost", "annual_kwh", "peak_kw"
        figures["without_storage"] = {key: baseline[key] for key in keys}
    figures["version"] = __version__
    result = Result(figures, schedule, run)
    if folder:
        from metasizer.reporting.design import write_design

        write_design(result, folder)
    return result
