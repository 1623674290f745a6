"""`sweep`: the best design at each value of any key of a case."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from metasizer.case.load import CaseLike
from metasizer.case.overrides import Overrides
from metasizer.case.suite import own_dispatcher, own_objectives
from metasizer.evaluation.run import DEFAULT_POPULATION, Search, default_budget, parse_objectives
from metasizer.experiment.sweeping import Method, Vary, check_points, load_points, run_points
from metasizer.io.output import output_folder, remove_outdated, write_csv
from metasizer.validation.options import MAX_TOTAL_EVALUATIONS, check_total

from .design import AlgorithmLike, DispatcherLike
from .jobs import count_workers

#: The minimum number of evaluations for which workers are started: of a rule, and of an expensive dispatcher.
_MIN_PARALLEL_WORK, _MIN_PARALLEL_WORK_EXPENSIVE = 100_000, 100


def sweep(
    case: CaseLike,
    vary: Vary,
    algorithm: AlgorithmLike | None = None,
    dispatcher: DispatcherLike | None = None,
    *,
    together: bool = False,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    objectives: str | Sequence[str] | None = None,
    set: Overrides | None = None,
    solver: str | None = None,
    bound: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Size the case again at each value of a key. Where every size is fixed, evaluate it.

    Args:
        case: As for `evaluate`, but not a loaded `System`.
        vary: The values of each key that `set` takes, such as ``{"battery.capex_per_kwh": [100, 200]}``, or
            as text: ``"battery.capex_per_kwh=100,200"``. Several keys give every combination.
        algorithm: As for `size`.
        dispatcher: As for `size`.
        together: Move several keys in step instead: their first values, then their second, and so on.
        budget: Evaluations at each point, as for `size`.
        population: As for `size`.
        seed: The seed of every point.
        jobs: Workers; −1 is every core. By default, every core where there is enough work.
        objectives: As for `size`.
        set: Keys to change at every point.
        solver: As for `size`.
        bound: As for `size`.
        out: A folder for ``sweep.csv`` and a figure of the cost and the sizes. With two crossed keys, it
            also gets a map of the best system type.
        progress: Show a progress bar.

    Returns:
        A row for each point, whose ``system_type`` names the components that are built. A point with no
        feasible design has the results of the least infeasible one, with its ``reasons``; one that failed has
        its ``error``. The other columns are each varied key, ``feasible``, ``annual_cost``, each size and
        ``dispatcher.NAME``, and the values of `Result.to_dict` under names such as ``annual_cost.energy`` and
        ``baseline.annual_cost``. A size that is varied over ranges is headed ``KEY (given)``.

    Raises:
        InputError: If the case or an option is not valid at some point. Nothing is searched then.

    Example:
        >>> table = metasizer.sweep("example", "battery.capex_per_kwh=200,5000", "pso", "milp", budget=90)
        >>> (table["battery.energy_kwh"] > 100).tolist()
        [True, False]
    """
    dispatcher, objectives = own_dispatcher(case, dispatcher), own_objectives([case], objectives)
    search = Search(1 if budget is None else budget, population, seed, parse_objectives(objectives))
    points = load_points(case, vary, together, set)
    method = Method(algorithm=algorithm, dispatcher=dispatcher, solver=solver, search=search, bound=bound)
    evaluator = check_points(points, method)
    search, expensive = (
        replace(search, budget=budget or default_budget(evaluator.dispatcher)),
        evaluator.expensive,
    )
    work = sum(point.searched for point in points) * int(search.budget)
    check_total(work, "evaluations", MAX_TOTAL_EVALUATIONS, "Lower --budget, or give --vary fewer values.")
    enough_work = work >= (_MIN_PARALLEL_WORK_EXPENSIVE if expensive else _MIN_PARALLEL_WORK)
    method = replace(method, search=search, jobs=count_workers(jobs, enough_work))
    folder = output_folder(out)
    table = run_points(points, method, expensive, progress)
    if folder:
        write_csv(table, folder / "sweep.csv")
        _draw(table, folder / "figures", together)
    return table


def _draw(table: pd.DataFrame, folder: Path, together: bool) -> None:
    # Matplotlib is slow to import.
    from metasizer.reporting.style import figure_files
    from metasizer.reporting.sweeps import draw_sweep
    from metasizer.reporting.system_types import draw_system_types

    draw_sweep(table, folder / "sweep", together)
    if len(table.attrs["varied"]) == 2 and not together:
        draw_system_types(table, folder / "system-type")
    else:
        for path in figure_files(folder / "system-type"):
            remove_outdated(path)
