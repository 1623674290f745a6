"""`suite` and `benchmark`: the frozen problems, and a user's algorithms on them."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from metasizer.display.progress import progress_bar
from metasizer.errors import InputError
from metasizer.evaluation.workers import Workers
from metasizer.experiment.labels import Labels, known_name, read_labels
from metasizer.experiment.suite.definitions import BUDGETS, Definition, select
from metasizer.experiment.suite.problems import CERTIFICATES, SuiteProblem
from metasizer.experiment.suite.reference import RUNS_FILE, RunSet, reference_runs
from metasizer.io.output import output_folder, write_csv, write_csv_parts, write_file, write_text
from metasizer.loading.plugins import split_specs
from metasizer.validation.options import MAX_RUNS, check_count, check_logged

from .benchmark_result import Benchmark
from .design import AlgorithmLike
from .jobs import count_workers

if TYPE_CHECKING:
    import pandas as pd

    from metasizer.experiment.suite.scores import SuiteScores

#: With fewer runs than this, starting the workers takes longer than it saves.
_MIN_PARALLEL_RUNS = 60
#: By version, the runs of each reference searcher on each problem.
_RUNS = {1: 30, 2: 3}


def suite(problems: str | None = None, *, version: int = 1, split: str | None = None) -> list[SuiteProblem]:
    """The problems of the benchmark suite, each a plain function with its certificate.

    Args:
        problems: Patterns joined by commas. Each is the name of a problem or a family, with ``*`` for any text, or a
            class such as ``rule-based`` or ``multi-objective``. By default, all.
        version: The version of the suite: 1 or 2.
        split: "test" or "train", for only those instances of version 2. By default, both.

    Raises:
        InputError: If there is no such version or split, or a pattern matches no problem.

    Example:
        >>> [problem.name for problem in metasizer.suite("tramway-*")]
        ['tramway-units', 'tramway-on-board', 'tramway-linear-milp']
        >>> [problem.instance for problem in metasizer.suite("tram-hybrid", version=2, split="train")]
        [6, 7, 8, 9, 10]
    """
    return [SuiteProblem(definition) for definition in select(problems, version, split)]


@overload
def benchmark(algorithms: None = None, *, check: Literal[True], **options: Any) -> "pd.DataFrame": ...
@overload
def benchmark(algorithms: None = None, *, certify: Literal[True], **options: Any) -> "pd.DataFrame": ...
@overload
def benchmark(algorithms: AlgorithmLike | Iterable[AlgorithmLike], **options: Any) -> Benchmark: ...
def benchmark(  # type: ignore[misc]
    algorithms: AlgorithmLike | Iterable[AlgorithmLike] | None = None,
    *,
    suite: int = 1,
    problems: str | None = None,
    split: str | None = None,
    budget: str | None = None,
    runs: int | None = None,
    rivals: str | Iterable[str] | None = None,
    labels: Labels | None = None,
    log_points: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    check: bool = False,
    certify: bool = False,
    progress: bool = False,
) -> "Benchmark | pd.DataFrame":
    """Run algorithms on the benchmark suite, and compare them with its certificates and its reference runs.

    Args:
        algorithms: Names, searchers or search functions, as `compare` takes them. The tables for a paper test the
            first against the others.
        suite: The version of the suite: 1 or 2.
        problems: Which problems, as for `suite`.
        split: The instances of version 2: "test" or "train". By default the test instances, or all with `check`
            and `certify`. Only the test instances have reference runs.
        budget: In version 2, "small" or "large". By default, runs are made at each.
        runs: Runs of each algorithm on each problem. By default 30, or 3 in version 2, as in the reference runs.
        rivals: The reference searchers to compare with, in a list or joined by commas, or "none". By default, all.
        labels: As for `compare`, but also for the rivals, and only for this call.
        log_points: Keep every design that is evaluated, for `Benchmark.points` and the plots of diversity.
        seed: Each run's seed is derived from this and the run's number. The reference runs have 0.
        jobs: Workers; −1 is every core. By default, every core where there is enough work.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        out: A folder for the run stores and the report. Runs that it already holds are kept, and are part of
            the result: the same call resumes, and a larger one adds to them.
        check: Run no algorithm, but evaluate the suite's stored designs again, and compare the values.
        certify: Run no algorithm, but compute the certificates again, and compare them. With `out`, write them.
        progress: Show a progress bar.

    Returns:
        The runs and their statistics. With `check` or `certify`, a table with a row for each problem, whose
        column ``fault`` is empty where all is well.

    Raises:
        InputError: If an option is not valid, no algorithm can run, or `out` holds other runs.
        RunError: If the workers or a run store fail. The same call then resumes.

    Example:
        >>> def sample(f, lower, upper, budget, rng):
        ...     f(rng.uniform(lower, upper, (budget, len(lower))))
        >>> benchmark = metasizer.benchmark(sample, problems="highway-units", runs=3)
        >>> benchmark.runs.query("not reference")["evaluations"].tolist()
        [600, 600, 600]
    """
    # This imports the case reader and pandas, which `suite` does not need.
    from metasizer.experiment.suite import running

    if [algorithms is not None, bool(check), bool(certify)].count(True) != 1:
        raise InputError("Give exactly one of --algorithms, --check and --certify.")
    if jobs is not None and scheduler:
        raise InputError(
            "jobs and scheduler were both given, but a cluster brings its own workers. Leave one out."
        )
    chosen = select(problems, suite, "test" if split is None and algorithms is not None else split)
    runs = check_count("runs", _RUNS[suite] if runs is None else runs, 1, MAX_RUNS)
    if budget is not None and suite == 1:
        raise InputError(
            "Version 1 of the suite has one budget for each problem. Leave out budget, or use version 2."
        )
    if budget not in (None, *BUDGETS):
        raise InputError(f"budget is {budget!r}, but on the suite it must be small or large.")
    workers = Workers(count_workers(jobs, certify or runs * len(chosen) >= _MIN_PARALLEL_RUNS), scheduler)
    if algorithms is None:
        return _verify(chosen, certify, workers, out, progress)
    specs = split_specs(algorithms)
    experiments, skipped = running.plan_experiments(chosen, budget, specs, runs, seed, bool(log_points))
    check_logged(sum(experiment.logged_numbers() for experiment in experiments.values()))
    given, reference = list(next(iter(experiments.values())).algorithms), _rivals(rivals, suite)
    if folder := output_folder(out):
        running.check_folder(folder, chosen[0])
    names = read_labels(
        labels, [*given, *running.held_algorithms(folder), *(run.algorithm for run in reference.runs)]
    )
    written = (
        spec if isinstance(spec, str) else f"<{name}>" for spec, name in zip(specs, given, strict=True)
    )
    options = {"suite": suite if suite > 1 else None, "algorithms": ",".join(written), "problems": problems}
    options |= {"split": split, "budget": budget, "runs": runs, "seed": seed, "out": "DIR"}
    words = [word for key, value in options.items() if value is not None for word in (f"--{key}", str(value))]
    with workers:
        command = shlex.join(["metasizer", "benchmark", *words])
        own = running.joined(running.run_experiments(experiments, folder, workers, command, progress))
    by_budget = _scores(own, reference, skipped, given, names)
    result = Benchmark(*by_budget)
    if folder:
        with progress_bar("Writing the report", None, progress):
            write_file(folder / RUNS_FILE, own.write)
            _write(result, by_budget, folder)
    return result


def _verify(
    problems: list[Definition], certify: bool, workers: Workers, out: Any, progress: bool
) -> "pd.DataFrame":
    import pandas as pd

    from metasizer.experiment.suite import integrity

    if not certify:
        return pd.DataFrame(integrity.check(problems))
    folder = output_folder(out)
    with workers, progress_bar("Certificates", len(problems), progress) as advance:
        text, findings = integrity.recertify(problems, workers, advance)
    if folder:
        write_text(text, folder / CERTIFICATES)
    return pd.DataFrame(findings)


def _rivals(rivals: Any, version: int) -> RunSet:
    """The reference runs of the chosen searchers, in their order."""
    every = reference_runs(version)
    if rivals is None:
        return every
    known = dict.fromkeys(run.algorithm for run in every.runs)
    names = (
        [] if rivals == "none" else [known_name("rivals", str(name), known) for name in split_specs(rivals)]
    )
    chosen = every.where(lambda run: run.algorithm in names)
    return RunSet(sorted(chosen.runs, key=lambda run: names.index(run.algorithm)), chosen.invocations)


def _scores(
    own: RunSet, reference: RunSet, skipped: dict[str, list[str]], given: list[str], labels: dict[str, str]
) -> list["SuiteScores"]:
    """The scores at each budget that has runs. The algorithms that were `given` in this call come first."""
    from metasizer.experiment.suite.scores import SuiteScores

    order = tuple(labels.get(name, name) for name in given)
    skipped = {labels.get(name, name): families for name, families in skipped.items()}

    def at(budget: str) -> SuiteScores:
        ours = own.where(lambda run: run.budget == budget)
        problems = {run.problem for run in ours.runs}
        theirs = reference.where(lambda run: run.budget == budget and run.problem in problems)
        return SuiteScores(ours.relabelled(labels), theirs.relabelled(labels), skipped, order, labels)

    return [scores for scores in map(at, ("", *BUDGETS)) if scores.own.runs]


def _write(result: Benchmark, by_budget: list["SuiteScores"], folder: Path) -> None:
    # Matplotlib is slow to import.
    from metasizer.experiment.suite.scores import point_logs
    from metasizer.reporting.benchmark import write_benchmark

    for name in ("runs", "summary", "ranks", "tests", "tally"):
        write_csv(getattr(result, name), folder / f"{name}.csv")
    if len(progress := result.front_convergence):
        write_csv(progress, folder / "front-convergence.csv")
    if any(run.points for scores in by_budget for run in scores.own.runs):
        write_csv_parts(lambda: point_logs(by_budget), folder / "points.csv")
    write_benchmark(by_budget, folder)
