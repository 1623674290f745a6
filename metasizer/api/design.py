"""`evaluate`, `size` and `bound`: one design, given or searched for, and the best that any could be."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from metasizer.case.load import CaseLike, load_case
from metasizer.case.overrides import Overrides, as_mapping
from metasizer.case.suite import own_dispatcher, own_objectives
from metasizer.core.dispatcher import Dispatcher
from metasizer.core.function import ObjectiveFunction
from metasizer.core.searcher import Planner, Searcher
from metasizer.display.progress import progress_bar
from metasizer.evaluation.compromise import Weights, read_weights
from metasizer.evaluation.controllers import choose_controller
from metasizer.evaluation.function import CaseFunction
from metasizer.evaluation.holdout import check_tests
from metasizer.evaluation.outcome import (
    Outcome,
    check_fixed_design,
    check_settings,
    evaluate_fixed_design,
    find_best_design,
    take_settings,
    with_compromise,
    with_tests,
)
from metasizer.evaluation.run import (
    DEFAULT_POPULATION,
    Search,
    check_pair,
    check_search,
    default_budget,
    make_algorithm,
    parse_objectives,
)
from metasizer.evaluation.saved_design import SavedDesign, admitting
from metasizer.evaluation.scoring import make_evaluator
from metasizer.io.output import output_folder
from metasizer.optimization.bound import DEFAULT_EFFORT, lower_bound
from metasizer.validation.options import MAX_EFFORT, check_against, check_count

from .jobs import count_workers
from .result import Bound, Result

DispatcherLike: TypeAlias = str | Dispatcher | type[Dispatcher]
AlgorithmLike: TypeAlias = str | Searcher | Planner | type[Searcher] | type[Planner] | Callable[..., Any]


def evaluate(
    case: CaseLike,
    dispatcher: DispatcherLike | None = None,
    *,
    design: str | os.PathLike[str] | Result | Mapping[str, Any] | None = None,
    controller: DispatcherLike | None = None,
    set: Overrides | None = None,
    solver: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Operate one design, and cost it, also in each of the case's test periods.

    Args:
        case: A case file's path, a bundled case's name, its tables as a dictionary, a loaded `System`, or a
            problem of the benchmark suite or its name.
        dispatcher: A name, perhaps with options as in ``"milp(gap=0.001)"``, or a `Dispatcher`. By default
            that of `design`, or a suite problem's own, or else ``rule``.
        design: A result whose sizes and settings to take: a ``result.json`` or its folder, a `Result`, or its
            dictionary. Another dispatcher than the result's takes only the sizes.
        controller: A dispatcher without foresight that also operates the sizes, with settings that are tuned on
            the sizing period alone. By default, one that suits the case if it has test periods and `dispatcher`
            has foresight. ``"none"`` asks for none.
        set: Keys to change, each in the unit that its name gives. Without `design`, every size must end up fixed.
            ``dispatcher.NAME`` fixes one of the dispatcher's own settings; those left open are tuned.
        solver: For a MILP dispatcher: "auto", "dp", "ipm", "highs", or any solver that PuLP finds.
        out: A folder for ``report.html``, the result, the schedule and the figures.

    Returns:
        The result, feasible or not: see `Result.feasible` and `Result.reasons`.

    Raises:
        InputError: If the case or an option is not valid, or a size is not fixed.
        RunError: If the solver fails.

    Example:
        >>> result = metasizer.evaluate("example", "rule", set={"battery.energy_kwh": 0})
        >>> round(result.annual_cost["energy"])
        200020
    """
    overrides = _in_case_keys(case, as_mapping(set))
    settings = take_settings(overrides)
    system, sizes = load_case(case, overrides), None
    if design is None:
        evaluator = make_evaluator(system, own_dispatcher(case, dispatcher), solver)
        check_fixed_design(evaluator, settings)
    else:
        saved = SavedDesign.read(design)
        system = admitting(system, sizes := saved.sizes_in(system, overrides))
        evaluator = make_evaluator(
            system, saved.own_dispatcher() if dispatcher is None else dispatcher, solver
        )
        check_settings(evaluator, settings)
        settings = saved.settings_for(evaluator) | settings
    check_tests(evaluator, system.tests)
    operator = choose_controller(evaluator, system, controller)
    folder = output_folder(out)
    outcome = evaluate_fixed_design(evaluator, settings, sizes)
    return _deliver(with_tests(outcome, evaluator, system.tests, operator), folder)


def size(
    case: CaseLike,
    algorithm: AlgorithmLike | None = None,
    dispatcher: DispatcherLike | None = None,
    *,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    objectives: str | Sequence[str] | None = None,
    weights: Weights | None = None,
    controller: DispatcherLike | None = None,
    set: Overrides | None = None,
    solver: str | None = None,
    bound: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    against: str = "evaluations",
) -> Result:
    """Search for the best sizes, and then operate them in each of the case's test periods.

    Args:
        case: As for `evaluate`. At least one size must have a range.
        algorithm: A name, perhaps with options as in ``"pso(inertia=0.5)"``, a `Searcher`, a `Planner`,
            a function ``search(f, lower, upper, budget, rng)``, or any of those as ``"FILE.py:NAME"``.
            By default ``auto``, or ``nsga2`` for several objectives.
        dispatcher: As for `evaluate`.
        budget: Evaluations to spend: by default 10,000 with a rule, 600 with a MILP and 4,000 on a DC line.
        population: Designs in a generation.
        seed: The same seed gives the same result, on any number of workers.
        jobs: Workers for a MILP's evaluations; −1 is every core. A rule is fastest in one process.
            By default, every core for a budget of 300 or more.
        objectives: What to minimise, in a list or joined by commas. ``metasizer size --help`` names them.
            By default the cost, or a suite problem's own. Several give a Pareto front, and the result is then the
            design that is best in the first.
        weights: The weight of each objective, in their order or by name, such as ``"2,1"`` or ``{"cost": 2,
            "co2": 1}``. TOPSIS then chooses `Result.compromise`. Without weights, that is the front's knee.
        controller: As for `evaluate`.
        set: Keys of the case to change, each in the unit that its name gives.
        solver: As for `evaluate`.
        bound: Whether to report how far the design can be from the optimum. By default, yes where the lower
            bound is already stored or is quick to compute.
        out: A folder for ``report.html``, the result, the schedule, the convergence and the figures.
        progress: Show a progress bar.
        against: The axis of the convergence plot in `out`: evaluations, iterations or time.

    Returns:
        The best design, or the least infeasible one: see `Result.feasible`.

    Raises:
        InputError: If the case or an option is not valid, or the methods do not support the case.
        RunError: If every evaluation fails.

    Example:
        >>> best = metasizer.size("example", "pso", "milp", budget=150, seed=1)
        >>> round(best.sizes["battery.energy_kwh"], -2).item()
        700.0
    """
    check_against(against)
    system = load_case(case, set)
    evaluator = make_evaluator(system, own_dispatcher(case, dispatcher), solver)
    search = Search(
        budget=default_budget(evaluator.dispatcher) if budget is None else budget,
        population=population,
        seed=seed,
        objectives=parse_objectives(own_objectives([case], objectives)),
    )
    shares = read_weights(weights, search.objectives)
    label, method = make_algorithm(algorithm, search)
    check_pair(evaluator, method, label, search)
    check_tests(evaluator, system.tests)
    operator = choose_controller(evaluator, system, controller)
    jobs = count_workers(jobs, enough_work=search.budget >= 300)
    folder = output_folder(out)
    outcome = find_best_design(evaluator, label, method, search, jobs=jobs, bound=bound, progress=progress)
    outcome = with_compromise(outcome, shares)
    with progress_bar("Testing the design", None, progress and bool(system.tests or operator)):
        outcome = with_tests(outcome, evaluator, system.tests, operator)
    return _deliver(outcome, folder, against)


def objective(
    case: CaseLike,
    dispatcher: DispatcherLike | None = None,
    *,
    objectives: str | Sequence[str] | None = None,
    set: Overrides | None = None,
    solver: str | None = None,
    compressed: bool = False,
) -> ObjectiveFunction:
    """A case as a plain function of its sizes, for any optimiser.

    Args:
        case: As for `evaluate`. At least one size must have a range.
        dispatcher: As for `evaluate`. Its settings, if it has any, are variables too.
        objectives: What the function gives, as for `size`.
        set: Keys of the case to change, each in the unit that its name gives.
        solver: As for `evaluate`.
        compressed: Let a MILP work on the case's compressed steps, as it does in `size`. That is faster, but
            the value then differs from that of `evaluate`.

    Returns:
        The function. For a feasible design, its cost is that of `evaluate`, within the dispatcher's gap.

    Raises:
        InputError: If the case or an option is not valid, or there is nothing to search.

    Example:
        >>> f = metasizer.objective("example", "milp")
        >>> f.names, round(f([500]))
        (('battery.energy_kwh',), 173995)
    """
    system = load_case(case, set)
    evaluator = make_evaluator(
        system if compressed else replace(system, coarse=None), own_dispatcher(case, dispatcher), solver
    )
    search = Search(budget=1, objectives=parse_objectives(own_objectives([case], objectives)))
    check_search(evaluator, search)
    return CaseFunction(evaluator, search.objectives)


def bound(case: CaseLike, *, effort: int = DEFAULT_EFFORT, set: Overrides | None = None) -> Bound:
    """A lower bound on the annual cost of every feasible design in the case's ranges, under any dispatcher.

    Args:
        case: As for `evaluate`.
        effort: The maximum number of linear programs to solve. The bound is valid at any effort, and
            tighter with more.
        set: Keys of the case to change, each in the unit that its name gives.

    Returns:
        The bound, and the best sizes of the relaxation.

    Raises:
        InputError: If the case or an option is not valid, or the case is too large for one model.

    Example:
        >>> round(metasizer.bound("example").lower_bound, -2)
        165000.0
    """
    effort = check_count("effort", effort, 1, MAX_EFFORT)
    return Bound(**vars(lower_bound(load_case(case, set), effort)))


def _in_case_keys(case: Any, overrides: dict[str, Any]) -> dict[str, Any]:
    """Translate a whole point under a suite problem's own names, if some of those are settings or mirrored."""
    if not hasattr(case, "design"):
        return overrides
    names = set(case.names)
    if not names <= overrides.keys() or names == case.design(case.lower).keys():
        return overrides
    point = [overrides.pop(name) for name in case.names]
    return case.design(point) | overrides


def _deliver(outcome: Outcome, folder: Path | None, against: str = "evaluations") -> Result:
    if folder:
        # Matplotlib is slow to import.
        from metasizer.reporting.design import write_design

        write_design(outcome, folder, against)
    return Result(outcome)
