"""`compare` and `report`: benchmarking algorithms and dispatchers against each other."""

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from metasizer.case.load import CaseLike
from metasizer.case.overrides import Overrides
from metasizer.case.suite import own_objectives
from metasizer.display.progress import progress_bar
from metasizer.errors import InputError
from metasizer.evaluation.run import DEFAULT_POPULATION, TUNING_BUDGET, Search, parse_objectives
from metasizer.evaluation.workers import Workers
from metasizer.experiment.holdout import Holdout
from metasizer.experiment.labels import Labels, read_labels, relabelled
from metasizer.experiment.records import Key
from metasizer.experiment.runner import cross_evaluate, find_bounds, make_runs
from metasizer.experiment.setup import Experiment, listed_cases
from metasizer.experiment.store import STORE, RunStore, open_store
from metasizer.experiment.tables import ExperimentTables, histories, point_logs
from metasizer.experiment.versions import invocation, mixed_versions
from metasizer.io.output import check_not_taken, output_folder, remove_outdated, write_csv, write_csv_parts
from metasizer.validation.options import MAX_RUNS, check_against, check_count, check_logged, check_range

from .comparison import Comparison
from .design import AlgorithmLike, DispatcherLike
from .jobs import count_workers

#: In evaluations of a rule: the minimum work for which workers are started, and one expensive evaluation.
_MIN_PARALLEL_WORK, _EXPENSIVE_WORK = 300_000, 1000


def compare(
    cases: CaseLike | Iterable[CaseLike],
    algorithms: AlgorithmLike | Iterable[AlgorithmLike] | None = None,
    dispatchers: DispatcherLike | Iterable[DispatcherLike] | None = None,
    *,
    runs: int = 30,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    objectives: str | Sequence[str] | None = None,
    controller: DispatcherLike | None = None,
    mirror: bool = False,
    bound: bool | None = None,
    set: Overrides | None = None,
    out: str | os.PathLike[str] | None = None,
    against: str = "evaluations",
    target: float = 0.01,
    labels: Labels | None = None,
    log_points: bool = False,
    draw: bool = True,
    progress: bool = False,
) -> Comparison:
    """Run every algorithm with every dispatcher on every case, many times, at an equal budget.

    The design of each run is then operated in its case's test periods.

    Args:
        cases: One case or several, each as `evaluate` takes it. Their names must differ.
        algorithms: Names or objects as `size` takes them, in a list or joined by commas. By default pso,
            ssa, gwo and random; for a front, nsga2 and random. The
            tables for a paper test the first against the others.
        dispatchers: Names or objects, in the same forms. By default ``rule``, and for a suite problem its own.
        runs: Runs of each searcher. A planner runs once.
        budget: Evaluations in each run: by default 10,000 with a rule, 600 with a MILP and 4,000 on a DC line.
        population: Designs in a generation.
        seed: Each run's seed is derived from this and the run's number.
        jobs: Workers; −1 is every core. By default, every core where there is enough work.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        objectives: What to minimise, as for `size`.
        controller: As for `evaluate`. It is tuned for the sizes of every run.
        mirror: Also make every run with the axes mirrored, to show a searcher's bias toward one corner.
        bound: Whether to compute each case's lower bound. By default, only where that is quick.
        set: Keys to change in every case.
        out: A folder for the run store and the report. Runs that it already holds are kept, and are part
            of the result: the same call resumes, and a larger one adds to them.
        against: The axis of the convergence plots: evaluations, iterations or time.
        target: A run succeeds when it comes within this fraction of the best value that any search found.
        labels: Short names for the tables and figures, such as ``{"mealpy:L_SHADE": "L-SHADE"}``, or as text:
            ``"pso=PSO,gwo=GWO"``. `out` keeps them until others are given.
        log_points: Keep every design that is evaluated, for `Comparison.points` and the plots of diversity.
        draw: With False, write the run store and the tables of runs, but no figure or page.
        progress: Show progress bars.

    Returns:
        The runs and their statistics.

    Raises:
        InputError: If a case or an option is not valid, nothing can run, or `out` holds another experiment.
        RunError: If the workers or the run store fail. The same call then resumes.

    Example:
        >>> comparison = metasizer.compare("example", "pso,gwo", "peak-shaving", runs=3, budget=300, bound=False)
        >>> comparison.summary[["algorithm", "runs", "feasible_runs"]].values.tolist()
        [['pso', 3, 3], ['gwo', 3, 3]]
    """
    _check_view(against, target)
    cases = listed_cases(cases)
    goals = parse_objectives(own_objectives(cases, objectives))
    search = Search(1 if budget is None else budget, population, seed, goals, log_points=bool(log_points))
    runs = check_count("runs", runs, 1, MAX_RUNS)
    experiment = Experiment(search=search, budget_given=budget is not None, runs=runs, mirror=bool(mirror))
    jobs = None if jobs is None else count_workers(jobs)
    if jobs and scheduler:
        raise InputError(
            "jobs and scheduler were both given, but a cluster brings its own workers. Leave one out."
        )
    if algorithms is None:
        algorithms = "nsga2,random" if len(search.objectives) > 1 else "pso,ssa,gwo,random"
    experiment.add_plugins("algorithm", algorithms)
    if dispatchers is not None:
        experiment.add_plugins("dispatcher", dispatchers)
    experiment.add_cases(cases, set, with_own_dispatchers=dispatchers is None)
    experiment.check_size()
    experiment.check_combinations()
    check_logged(experiment.logged_numbers())
    holdout = Holdout(experiment, controller)
    folder = output_folder(out)
    if folder and not (folder / STORE).exists():
        check_not_taken(
            folder, ["runs.csv", "convergence.csv", *(["report.html"] if draw else [])], "compare"
        )
    with open_store(folder) as store:
        experiment.check_against(store, out)
        names = _labels(labels, store, experiment.algorithms)
        pending = experiment.pending(store)
        with (
            Workers(_jobs(experiment, pending, holdout) if jobs is None else jobs, scheduler) as workers,
            experiment.edits.watching(store),
        ):
            experiment.record_in(store)
            if labels is not None:
                with store.transaction():
                    store.put_entry("view", "labels", names)
            holdout.record_in(store, command := experiment.command(bound, controller))
            if pending:
                where = f"{workers.jobs} on a Dask cluster" if scheduler else str(workers.jobs)
                store.add_invocation(invocation(command, where))
                if warning := mixed_versions(store.invocations()):
                    logging.getLogger("metasizer").warning(warning)
            total = sum(experiment.budget(key.dispatcher) for key in pending)
            with progress_bar(f"Evaluations of {len(pending):,} runs", total, progress) as advance:
                make_runs(experiment, pending, store, workers, advance)
            with progress_bar("Cross-evaluation and lower bounds", None, progress):
                # The bounds come first, since a run below its bound must not be taken for the best.
                if bound is not False and "cost" in search.objectives:
                    find_bounds(experiment, store, workers, always=bool(bound))
                cross_evaluate(experiment, store, workers)
            with progress_bar("Testing the designs", None, progress and holdout.groups > 0):
                holdout.make_tests(store, workers)
        comparison = Comparison(relabelled(store.read(), names), target)
        if folder:
            with progress_bar("Writing the report", None, progress):
                _write(comparison, folder, against, draw)
    return comparison


def report(
    folder: str | os.PathLike[str],
    *,
    against: str = "evaluations",
    target: float = 0.01,
    labels: Labels | None = None,
) -> Comparison:
    """Write an experiment's tables, figures and page again, from its run store alone.

    Args:
        folder: The `out` of `compare`. The experiment may be unfinished, or still running.
        against: What convergence is drawn against: evaluations, iterations or time.
        target: A run succeeds when it comes within this fraction of the best value that any search found.
        labels: As for `compare`. By default, those that it was given.

    Returns:
        The runs and their statistics.

    Raises:
        InputError: If the folder holds no run store, or no finished run.

    Example:
        >>> _ = metasizer.compare("example", "pso", runs=2, budget=60, bound=False, out="study", draw=False)
        >>> len(metasizer.report("study", against="time").runs)
        2
    """
    _check_view(against, target)
    with open_store(Path(folder), write=False) as store:
        records = relabelled(store.read(), _labels(labels, store))
    if not records.groups:
        raise InputError(
            f"{folder} holds no finished run yet. Give the compare command again, and it resumes."
        )
    comparison = Comparison(records, target)
    _write(comparison, Path(folder), against, draw=True)
    return comparison


def _labels(given: Labels | None, store: RunStore, new_algorithms: Iterable[str] = ()) -> dict[str, str]:
    """The labels that were given, or else the store's."""
    labels = store.entries("view").get("labels") if given is None else given
    return read_labels(labels, [*store.entries("algorithm"), *new_algorithms])


def _check_view(against: str, target: float) -> None:
    check_against(against)
    check_range("target", target, 0, 1)


def _jobs(experiment: Experiment, pending: list[Key], holdout: Holdout) -> int:
    work = sum(
        experiment.budget(key.dispatcher)
        * (_EXPENSIVE_WORK if experiment.is_expensive(key.dispatcher) else 1)
        for key in pending
    )
    work += holdout.controlled_groups * experiment.runs * len(experiment.algorithms) * TUNING_BUDGET
    return -1 if work >= _MIN_PARALLEL_WORK else 1


def _write(tables: ExperimentTables, folder: Path, against: str, draw: bool) -> None:
    write_csv(tables.runs, folder / "runs.csv")
    if len(tables.mirrored_runs):
        write_csv(tables.mirrored_runs, folder / "mirrored-runs.csv")
    if len(fronts := tables.fronts):
        write_csv(fronts, folder / "fronts.csv")
        write_csv(tables.front_convergence, folder / "front-convergence.csv")
    if len(tables.test_periods):
        write_csv(tables.test_periods, folder / "test-periods.csv")
    else:
        remove_outdated(folder / "test-periods.csv")
    if any(record.points for record in tables.records.runs):
        write_csv_parts(lambda: point_logs(tables.records), folder / "points.csv")
    write_csv_parts(lambda: histories(tables.records), folder / "convergence.csv")
    if draw:
        # Matplotlib is slow to import.
        from metasizer.reporting.experiment import write_report

        write_report(tables, folder, against)
