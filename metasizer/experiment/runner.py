"""Making the runs that a store still lacks, the cross-evaluations and the lower bounds."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakSet

import numpy as np

from metasizer.core.searcher import Planner, Searcher
from metasizer.core.system import System
from metasizer.core.threads import process_state
from metasizer.errors import describe_error
from metasizer.evaluation.assess import PlanSummary, assess_design
from metasizer.evaluation.baseline import with_baseline
from metasizer.evaluation.run import Run, Search, complete_design, run_algorithm
from metasizer.evaluation.scorer import Scorer
from metasizer.evaluation.scoring import Evaluator
from metasizer.evaluation.workers import DIED, Workers
from metasizer.optimization.bound import lower_bound, no_bound_reason, quick_bound

from .interleaving import FATAL, StoredScorer, interleave
from .records import CrossEvaluation, Key, RunRecord
from .store import RunStore

if TYPE_CHECKING:
    # Workers import this module, and would take a fifth longer to start if they also loaded the case reader.
    from .setup import Experiment

_warmed_up: WeakSet[Evaluator] = WeakSet()


class Task(NamedTuple):
    key: Key
    algorithm: Any
    search: Search

    @property
    def interleavable(self) -> bool:
        return isinstance(self.algorithm, Searcher) and self.algorithm.interleavable


#: A task with its run, or the record of its failure.
_Ended = tuple[Task, Run] | RunRecord


def make_runs(
    experiment: Experiment,
    keys: list[Key],
    store: RunStore,
    workers: Workers,
    advance: Callable[[int], None],
    short: bool = False,
) -> None:
    """Whole runs go to the workers where evaluations are inexpensive, and only the designs where they are not.

    Args:
        short: Whether a run takes only seconds, even with expensive evaluations. It then goes to a worker whole,
            unless interleaving it fills the batches of a solver.
    """
    for place, group in groupby(keys, lambda key: (key.case, key.dispatcher)):
        evaluator, whole, stored = experiment.evaluators[place], list[Task](), list[Task]()
        for key in group:
            task = Task(key, experiment.algorithms[key.algorithm], experiment.search_of(key))
            expensive = evaluator.expensive and not isinstance(task.algorithm, Planner)
            (
                stored
                if expensive and (not short or (task.interleavable and evaluator.batch_size > 1))
                else whole
            ).append(task)
        for index, record in workers.as_finished(_whole_run, evaluator, whole, partial(_failed, error=DIED)):
            store.add_run(record)
            advance(whole[index].search.budget)
        if stored:
            _make_stored_runs(evaluator, stored, store, workers, advance)


def cross_evaluate(experiment: Experiment, store: RunStore, workers: Workers) -> None:
    """Operate each dispatcher's best design by every dispatcher, unless the store has that already."""
    records = store.read()
    done = {(row.case, row.sized_with, row.operated_by) for row in records.cross_evaluations if not row.error}
    for case in experiment.systems:
        groups = [group for group in records.groups if group.case == case]
        for operator in [group.dispatcher for group in groups] if len(groups) > 1 else []:
            evaluator = experiment.evaluator_of(case, operator, store)
            bests = [c.best for c in groups if c.best and (case, c.dispatcher, operator) not in done]
            if evaluator:
                lost = partial(_unassessed, operator=operator, error=DIED)
                for cross_evaluation in workers.map(_operate_best, evaluator, bests, lost):
                    store.add_cross_evaluation(cross_evaluation)


def find_bounds(experiment: Experiment, store: RunStore, workers: Workers, always: bool) -> None:
    """Bound each case that has no bound yet: `always`, or only where that is quick."""
    stored, expensive = store.entries("bound"), any(map(experiment.is_expensive, experiment.dispatchers))
    for case, system in experiment.systems.items():
        if stored.get(case, {}).get("lower_bound") is None:
            task = partial(_bound, expensive=expensive)
            (entry,) = workers.map(task, system, [always], lambda item: _no_bound(DIED))
            if entry:
                with store.transaction():
                    store.put_entry("bound", case, entry)


def _bound(system: System, always: bool, expensive: bool) -> dict[str, Any] | None:
    if reason := no_bound_reason(system):
        return _no_bound(f"{reason}.")
    try:
        bound = lower_bound(system) if always else quick_bound(system, expensive)
    except Exception as error:
        return _no_bound(describe_error(error))
    if bound is None:
        return None
    if not np.isfinite(bound.lower_bound):
        return _no_bound("the limit on effort was reached." if bound.feasible else "no design is feasible.")
    return {"lower_bound": bound.lower_bound, "notes": list(bound.notes)}


def _no_bound(reason: str) -> dict[str, Any]:
    return {"lower_bound": None, "notes": [f"There is none: {reason}"]}


def _warm_up(evaluator: Evaluator, item: object = None) -> None:
    """Compile and build before the clock starts, or the first run would seem slow."""
    if evaluator not in _warmed_up:
        _warmed_up.add(evaluator)
        # Whatever fails here fails again in the run, where it is recorded.
        with suppress(Exception):
            evaluator.score(np.array([[variable.high for variable in evaluator.variables]]))


def _whole_run(evaluator: Evaluator, task: Task) -> RunRecord:
    """A run that is made entirely on one worker."""
    if not isinstance(task.algorithm, Planner):
        _warm_up(evaluator)
    return _finish(evaluator, _search(Scorer(evaluator), task))


def _make_stored_runs(
    evaluator: Evaluator, tasks: list[Task], store: RunStore, workers: Workers, advance: Callable[[int], None]
) -> None:
    """Runs whose algorithms stay in this process, and whose evaluations go to the workers."""
    list(workers.map(_warm_up, evaluator, range(workers.jobs), lambda item: None))
    scorer_of = partial(StoredScorer, evaluator, workers, advance, store)
    search = partial(_search, fatal=FATAL)
    together = ((scorer_of(task.key), partial(search, task=task)) for task in tasks if task.interleavable)
    # Each of these begins only when all earlier runs have ended, and is a plain call, as in `size`.
    alone = ([search(scorer_of(task.key), task)] for task in tasks if not task.interleavable)
    with process_state(), closing(interleave(together, evaluator.batch_size * workers.jobs)) as rounds:
        for ended in chain(rounds, alone):
            for _, record in workers.as_finished(_finish, evaluator, ended, _died_at_finish):
                store.add_run(record)


def _search(scorer: Scorer, task: Task, fatal: tuple[type[Exception], ...] = ()) -> _Ended:
    try:
        return task, run_algorithm(scorer, task.algorithm, task.search)
    except fatal:
        raise
    except Exception as error:
        return _failed(task, describe_error(error), scorer.failures)


def _died_at_finish(ended: _Ended) -> RunRecord:
    return ended if isinstance(ended, RunRecord) else _failed(ended[0], DIED, ended[1].failures)


def _finish(evaluator: Evaluator, ended: _Ended) -> RunRecord:
    if isinstance(ended, RunRecord):
        return ended
    task, run = ended
    try:
        assessment = with_baseline(evaluator, assess_design(evaluator, run.design)[0])
        plan = PlanSummary.of(run.plan) if run.plan else None
    except Exception as error:
        return _failed(task, f"its best design could not be operated: {describe_error(error)}")
    # A record has the fields of its run, with the design assessed and the plan summarised.
    shared = {name: value for name, value in vars(run).items() if name not in ("design", "plan")}
    return RunRecord(key=task.key, seed=task.search.seed, assessment=assessment, plan=plan, **shared)


def _operate_best(evaluator: Evaluator, best: RunRecord) -> CrossEvaluation:
    assert best.assessment is not None
    try:
        settings = best.assessment.settings if best.key.dispatcher == evaluator.label else None
        design = complete_design(evaluator, np.array(list(best.sizes.values())), settings)
        # The first operation also builds the model or loads the compiled code, so the second is timed.
        assessment, began = assess_design(evaluator, design)[0], time.perf_counter()
        for year in evaluator.years:
            year.exact.schedule(design)
    except Exception as error:
        return _unassessed(best, evaluator.label, describe_error(error))
    seconds = time.perf_counter() - began
    return replace(
        _unassessed(best, evaluator.label), assessment=with_baseline(evaluator, assessment), seconds=seconds
    )


def _unassessed(best: RunRecord, operator: str, error: str = "") -> CrossEvaluation:
    return CrossEvaluation(
        case=best.key.case,
        sized_with=best.key.dispatcher,
        operated_by=operator,
        sizes=best.sizes,
        error=error,
    )


def _failed(task: Task, error: str, failures: dict[str, int] | None = None) -> RunRecord:
    return RunRecord(key=task.key, seed=task.search.seed, failures=dict(failures or {}), error=error)
