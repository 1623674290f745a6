"""Running algorithms on the suite. Each problem at each budget is one experiment of `compare`, with its own store."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from metasizer.display.progress import progress_bar
from metasizer.errors import InputError
from metasizer.evaluation.workers import Workers
from metasizer.experiment.records import Records
from metasizer.experiment.runner import make_runs
from metasizer.experiment.setup import Experiment, source_of
from metasizer.experiment.store import STORE, open_store
from metasizer.experiment.versions import invocation
from metasizer.io.output import check_not_taken, output_folder

from .definitions import BUDGETS, Definition, definitions
from .reference import RunSet, SuiteRun

_STORES = "problems"


class Place(NamedTuple):
    """A problem, and the name of a budget."""

    problem: Definition
    budget: str

    def store_in(self, folder: Path) -> Path:
        return folder / _STORES / "-".join(filter(None, (self.problem.name, self.budget)))


def _every_place() -> Iterator[Place]:
    for problem in definitions().values():
        yield from (Place(problem, budget) for budget in ([""] if problem.budget else BUDGETS))


def plan_experiments(
    problems: Sequence[Definition],
    budget: str | None,
    algorithms: Any,
    runs: int,
    seed: int,
    log_points: bool,
) -> tuple[dict[Place, Experiment], dict[str, list[str]]]:
    """An experiment for each place at which any algorithm can run; and by algorithm, the families that it skips.

    Without a `budget`, each problem has a place for each of its budgets.
    """
    template = Experiment(search=problems[0].search(), budget_given=True, runs=runs, mirror=False)
    template.add_plugins("algorithm", algorithms)
    experiments, reasons = {}, []
    skipped: dict[str, dict[str, None]] = {}
    for place in (Place(each, name) for each in problems for name in each.budgets if budget in (None, name)):
        problem, evaluator = place.problem, place.problem.evaluator
        experiment = replace(
            template,
            search=replace(problem.search(place.budget), seed=seed, log_points=log_points),
            systems={problem.name: evaluator.system},
            sources={problem.name: source_of(problem, {})},
            dispatchers={evaluator.label: evaluator.dispatcher},
            evaluators={(problem.name, evaluator.label): evaluator},
            unsupported={},
        )
        experiment.check_size()
        try:
            experiment.check_combinations()
            experiments[place] = experiment
        except InputError as error:
            reasons.append(str(error))
        for _, _, algorithm in experiment.unsupported:
            skipped.setdefault(algorithm, {})[problem.family] = None
    if not experiments:
        raise InputError(reasons[0])
    return experiments, {algorithm: list(families) for algorithm, families in skipped.items()}


def check_folder(folder: Path, problem: Definition) -> None:
    """Reject a folder that another command wrote, or whose runs are on another version or split than a problem's."""
    if not (folder / _STORES).is_dir():
        check_not_taken(folder, ["runs.csv", "report.html"], "benchmark")
    for held, _ in _held_places(folder):
        if (held.version, held.split) != (problem.version, problem.split):
            instances = f"the {held.split} instances of " if held.version > 1 else ""
            raise InputError(
                f"--out {folder} holds runs on {instances}version {held.version} of the suite. Nothing was changed. "
                "Choose another folder."
            )


def _held_places(folder: Path | None) -> list[Place]:
    return [place for place in _every_place() if folder and (place.store_in(folder) / STORE).is_file()]


def held_algorithms(folder: Path | None) -> set[str]:
    """The algorithms that earlier commands have run in a folder."""
    names: set[str] = set()
    for place in _held_places(folder):
        assert folder
        with open_store(place.store_in(folder), write=False) as store:
            names |= store.entries("algorithm").keys()
    return names


def run_experiments(
    experiments: dict[Place, Experiment], folder: Path | None, workers: Workers, command: str, progress: bool
) -> dict[Place, Records]:
    """Make the runs that a folder still lacks, and return all that it holds."""
    stores = {place: place.store_in(folder) for place in _every_place()} if folder else {}
    held, records = set(_held_places(folder)), {}
    pending = {place: experiment.every_run() for place, experiment in experiments.items()}
    # Nothing is run unless every store accepts these runs.
    for place in held & experiments.keys():
        with open_store(stores[place], write=False) as store:
            experiments[place].check_against(store, folder)
            pending[place] = experiments[place].pending(store)
    total = sum(len(keys) * experiments[place].search.budget for place, keys in pending.items())
    about = invocation(command, str(workers.jobs))
    with progress_bar(f"Evaluations of {sum(map(len, pending.values())):,} runs", total, progress) as advance:
        for place, experiment in experiments.items():
            with open_store(output_folder(stores.get(place))) as store, experiment.edits.watching(store):
                experiment.record_in(store)
                if pending[place]:
                    store.add_invocation(about)
                make_runs(experiment, pending[place], store, workers, advance, short=True)
                records[place] = store.read()
    for place in held - experiments.keys():
        with open_store(stores[place], write=False) as store:
            records[place] = store.read()
    return {place: records[place] for place in _every_place() if place in records}


def joined(records: dict[Place, Records]) -> RunSet:
    """The runs of all places."""
    invocations = {repr(call): call for held in records.values() for call in held.invocations}
    runs = [SuiteRun.of(record, place.budget) for place, held in records.items() for record in held.runs]
    return RunSet(runs, list(invocations.values()))
