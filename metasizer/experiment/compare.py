"""`compare` and `report`: algorithms and dispatchers head to head."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from metasizer.case.load import CaseLike
from metasizer.case.overrides import Overrides
from metasizer.errors import InputError, suggest
from metasizer.options import check_count, check_range
from metasizer.progress import progress_bar
from metasizer.reporting.exports import write_runs
from metasizer.reporting.files import output_folder

from .comparison import Comparison
from .conduct import cross_dispatchers, find_bounds, make_runs
from .grid import Grid, sitting
from .records import AXES, Key
from .run import DEFAULT_POPULATION, Search, parse_objectives
from .store import STORE, open_store
from .workers import Workers, count_jobs

#: Algorithms where none are given: for one objective, and for a front.
DEFAULT_ALGORITHMS = {False: "pso,ssa,gwo,random", True: "nsga2,random"}
#: The work that repays starting the workers, in a rule's evaluations; and what a dear one counts for.
_WORTH_WORKERS, _DEAR = 300_000, 1000


def compare(
    cases: CaseLike | Iterable[CaseLike],
    algorithms: Any = None,
    dispatchers: Any = "rule",
    *,
    runs: int = 30,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    objectives: str | Sequence[str] = "cost",
    mirror: bool = False,
    bound: bool | None = None,
    set: Overrides | None = None,
    out: str | os.PathLike[str] | None = None,
    against: str = "evaluations",
    target: float = 0.01,
    draw: bool = True,
    progress: bool = False,
) -> Comparison:
    """Run every algorithm with every dispatcher on every case, many times, at an equal budget.

    Arguments that `size` or `report` also takes mean the same.

    Args:
        cases: One case or several: paths, bundled names, dictionaries or loaded Systems. Their names must differ.
        algorithms, dispatchers: Names or objects as `size` takes them, in a list or joined by commas. The
            default algorithms are pso, ssa, gwo and random; for a front, nsga2 and random.
        runs: Runs of each searcher. A planner runs once.
        seed: Each run's seed is derived from this and the run's number.
        jobs: Workers; −1 is every core. By default, every core where there is enough work.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        mirror: Also make every run with the axes mirrored, to show a searcher's bias toward one corner.
        bound: Whether to compute each case's lower bound. By default, only where that is quick.
        set: Keys to change in every case.
        out: A folder for the run store and the report. Runs that it already holds are kept, and are part
            of the result: the same call resumes, and a larger one adds to them.
        draw: With False, write the run store and the tables of runs, but no figure or page.
    """
    _check_view(against, target)
    search = Search(1 if budget is None else budget, population, seed, parse_objectives(objectives))
    grid = Grid(search, budget is not None, check_count("runs", runs), bool(mirror))
    if jobs is not None and count_jobs(jobs) and scheduler:
        raise InputError(
            "jobs and scheduler were both given, but a cluster brings its own workers. Leave one out."
        )
    grid.add_plugins(
        "algorithm", DEFAULT_ALGORITHMS[len(search.objectives) > 1] if algorithms is None else algorithms
    )
    grid.add_plugins("dispatcher", dispatchers)
    grid.add_cases(cases, set)
    grid.pair_up()
    folder = output_folder(out)
    if folder and not (folder / STORE).exists():
        for name in ("runs.csv", "convergence.csv", *(["report.html"] if draw else [])):
            if (folder / name).exists():
                raise InputError(
                    f"--out {out} holds a {name} that is not from compare. Choose another folder."
                )
    with open_store(folder) as store:
        grid.check_against(store, out)
        finished = store.finished()
        pending = [key for key in grid.every_run() if key not in finished]
        with Workers(_jobs(grid, pending) if jobs is None else jobs, scheduler) as workers:
            grid.enter(store)
            if pending:
                where = f"{workers.jobs} on a Dask cluster" if scheduler else str(workers.jobs)
                with store.transaction():
                    number = str(len(store.entries("sitting")) + 1)
                    store.put_entry("sitting", number, sitting(grid.command(bound), where))
            total = sum(grid.budget(key.dispatcher) for key in pending)
            with progress_bar(f"Evaluations of {len(pending):,} runs", total, progress) as advance:
                make_runs(grid, pending, store, workers, advance)
            with progress_bar("Dispatchers head to head, and lower bounds", None, progress):
                cross_dispatchers(grid, store, workers)
                if bound is not False and "cost" in search.objectives:
                    find_bounds(grid, store, workers, always=bool(bound))
        comparison = Comparison(store.read(), target)
        if folder:
            with progress_bar("Writing the report", None, progress):
                _write(comparison, folder, against, draw)
    return comparison


def report(
    folder: str | os.PathLike[str], *, against: str = "evaluations", target: float = 0.01
) -> Comparison:
    """Write an experiment's tables, figures and page again, from its run store alone.

    Args:
        folder: The `out` of `compare`. The experiment may be unfinished, or still running.
        against: What convergence is drawn against: evaluations, iterations or time.
        target: A run succeeds when it comes within this share of the best value that any search found.
    """
    _check_view(against, target)
    with open_store(Path(folder), write=False) as store:
        records = store.read()
    if not records.contests:
        raise InputError(
            f"{folder} holds no finished run yet. Give the compare command again, and it resumes."
        )
    comparison = Comparison(records, target)
    _write(comparison, Path(folder), against, draw=True)
    return comparison


def _check_view(against: str, target: float) -> None:
    if against not in AXES:
        raise InputError(f"against is {against!r}, which is not known. {suggest(str(against), AXES)}")
    check_range("target", target, 0, 1)


def _jobs(grid: Grid, pending: list[Key]) -> int:
    work = sum(
        grid.budget(key.dispatcher) * (_DEAR if grid.dispatchers[key.dispatcher].dear else 1)
        for key in pending
    )
    return -1 if work >= _WORTH_WORKERS else 1


def _write(comparison: Comparison, folder: Path, against: str, draw: bool) -> None:
    write_runs(comparison, folder)
    if draw:
        from metasizer.reporting.experiment import write_report

        write_report(comparison, folder, against)
