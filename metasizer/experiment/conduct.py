"""Making the runs that a store still lacks, and operating each dispatcher's best design by the others."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from metasizer.api import make_evaluator, plan_figures
from metasizer.arrays import Array
from metasizer.bounding import lower_bound, quick_bound
from metasizer.errors import InputError
from metasizer.searching import Planner
from metasizer.system import System

from .assess import assess_design
from .grid import Grid
from .records import EVALUATION, SECONDS, Crossing, Key, Trial
from .run import Run, Scorer, Search, complete_design, run_algorithm
from .scoring import Evaluator
from .store import Evaluation, Store
from .workers import DIED, Workers, WorkersError

#: Dear evaluations are committed at most this often, so that a slow disk does not set the pace.
_COMMIT_SECONDS = 0.25
_warmed: WeakSet[Evaluator] = WeakSet()


class Task(NamedTuple):
    key: Key
    algorithm: Any
    search: Search


class KeptScorer(Scorer):
    """Keeps a run's dear evaluations in the store, and replays those that it finds there.

    A replayed evaluation counts its error and its time again, so a resumed run reports what a whole one would.
    """

    def __init__(
        self, evaluator: Evaluator, workers: Workers, store: Store, key: Key, advance: Callable[[int], None]
    ) -> None:
        super().__init__(evaluator, workers, advance=advance)
        self._store, self._key, self._kept = store, key, store.evaluations(key)
        self._unsaved: list[tuple[bytes, Evaluation]] = []
        self._saved_at = time.perf_counter()
        #: After each batch: the evaluations so far, and the seconds that replaying has spared so far.
        self._spent, self._spared = [0], [0.0]

    def __call__(self, designs: Array) -> Array:
        self._spent.append(self._spent[-1] + len(designs))
        self._spared.append(self._spared[-1])
        return super().__call__(designs)

    def save(self) -> None:
        self._store.add_evaluations(self._key, self._unsaved)
        self._unsaved, self._saved_at = [], time.perf_counter()

    def with_replayed_time(self, run: Run) -> Run:
        history = run.history.copy()
        history[:, SECONDS] += np.take(self._spared, np.searchsorted(self._spent, history[:, EVALUATION]))
        return replace(run, history=history, seconds=run.seconds + self._spared[-1])

    def _evaluate(self, designs: dict[bytes, Array]) -> Iterator[tuple[bytes, Array, list[str]]]:
        for key in designs:
            if key in self._kept:
                score, error, seconds = self._kept[key]
                self._spared[-1] += seconds
                yield key, score, [error] if error else []
        last = time.perf_counter()
        for key, score, errors in super()._evaluate(
            {k: d for k, d in designs.items() if k not in self._kept}
        ):
            now = time.perf_counter()
            self._unsaved.append((key, (score, "".join(errors), now - last)))
            last = now
            if now - self._saved_at > _COMMIT_SECONDS:
                self.save()
            yield key, score, errors


def make_runs(
    grid: Grid, keys: list[Key], store: Store, workers: Workers, advance: Callable[[int], None]
) -> None:
    """Whole runs go to the workers where evaluations are cheap, and single designs where they are dear."""
    for place, group in groupby(keys, lambda key: (key.case, key.dispatcher)):
        evaluator = grid.evaluators[place]
        whole: list[Task] = []
        spread: list[Task] = []
        for key in group:
            task = Task(key, grid.algorithms[key.algorithm], grid.search_of(key))
            dear = evaluator.dispatcher.dear and not isinstance(task.algorithm, Planner)
            (spread if dear else whole).append(task)
        for index, trial in workers.as_finished(_whole_run, evaluator, whole, partial(_failed, error=DIED)):
            store.add_trial(trial)
            advance(whole[index].search.budget)
        if spread:
            list(workers.map(_warm, evaluator, range(workers.jobs), lambda item: None))
        for task in spread:
            store.add_trial(_spread_run(evaluator, task, store, workers, advance))


def cross_dispatchers(grid: Grid, store: Store, workers: Workers) -> None:
    """Operate each dispatcher's best design by every dispatcher, unless the store has that already."""
    records, held = store.read(), store.entries("dispatcher")
    done = {(one.case, one.sized_with, one.operated_by) for one in records.crossings if not one.error}
    for case, system in grid.systems.items():
        contests = [contest for contest in records.contests if contest.case == case]
        for operator in [contest.dispatcher for contest in contests] if len(contests) > 1 else []:
            evaluator = grid.evaluators.get((case, operator))
            # A dispatcher of an earlier command can be made again from its label, unless it was an object.
            if evaluator is None and held[operator]["options"] is None:
                with suppress(InputError):
                    evaluator = make_evaluator(system, operator)
            bests = [c.best for c in contests if c.best and (case, c.dispatcher, operator) not in done]
            if evaluator:
                lost = partial(_crossing, operator=operator, figures={}, seconds=0.0, error=DIED)
                for crossing in workers.map(_cross, evaluator, bests, lost):
                    store.add_crossing(crossing)


def find_bounds(grid: Grid, store: Store, workers: Workers, always: bool) -> None:
    """Bound each case that has no bound yet: `always`, or only where that is quick."""
    held, dear = store.entries("bound"), any(dispatcher.dear for dispatcher in grid.dispatchers.values())
    for case, system in grid.systems.items():
        if held.get(case, {}).get("lower_bound") is None:
            (found,) = workers.map(partial(_bound, dear=dear), system, [always], lambda item: _no_bound(DIED))
            if found:
                with store.transaction():
                    store.put_entry("bound", case, found)


def _bound(system: System, always: bool, dear: bool) -> dict[str, Any] | None:
    try:
        found = lower_bound(system) if always else quick_bound(system, dear)
    except Exception as error:
        return _no_bound(_describe(error))
    if found is None:
        return None
    if not np.isfinite(found.lower_bound):
        return _no_bound("the effort ran out." if found.feasible else "no design is feasible.")
    return {"lower_bound": found.lower_bound, "notes": list(found.notes)}


def _no_bound(reason: str) -> dict[str, Any]:
    return {"lower_bound": None, "notes": [f"There is none: {reason}"]}


def _warm(evaluator: Evaluator, item: object = None) -> None:
    """Compile and build before the clock starts, or the first run would seem slow."""
    if evaluator not in _warmed:
        _warmed.add(evaluator)
        # Whatever fails here fails again in the run, where it is recorded.
        with suppress(Exception):
            evaluator.score(np.array([[variable.high for variable in evaluator.variables]]))


def _whole_run(evaluator: Evaluator, task: Task) -> Trial:
    if not isinstance(task.algorithm, Planner):
        _warm(evaluator)
    scorer = Scorer(evaluator)
    try:
        run = run_algorithm(scorer, task.algorithm, task.search)
    except Exception as error:
        return _failed(task, _describe(error), scorer)
    return _finish(evaluator, (task, run))


def _spread_run(
    evaluator: Evaluator, task: Task, store: Store, workers: Workers, advance: Callable[[int], None]
) -> Trial:
    scorer = KeptScorer(evaluator, workers, store, task.key, advance)
    try:
        run = scorer.with_replayed_time(run_algorithm(scorer, task.algorithm, task.search))
    except (WorkersError, sqlite3.Error):
        # This is no fault of the run's. It ends the command, which can resume.
        raise
    except Exception as error:
        return _failed(task, _describe(error), scorer)
    finally:
        scorer.save()
    (trial,) = workers.map(_finish, evaluator, [(task, run)], lambda item: _failed(task, DIED, scorer))
    return trial


def _finish(evaluator: Evaluator, ended: tuple[Task, Run]) -> Trial:
    task, run = ended
    try:
        figures = _figures(evaluator, run.design)
        if run.plan:
            figures["plan"] = plan_figures(run.plan)
    except Exception as error:
        return _failed(task, f"its best design could not be operated: {_describe(error)}")
    if run.front is not None:
        figures["variables"] = [variable.name for variable in evaluator.variables]
    counts = run.evaluations, run.iterations, run.seconds
    return Trial(task.key, task.search.seed, *counts, figures, run.history, run.front, run.failures)


def _figures(evaluator: Evaluator, design: Array) -> dict[str, Any]:
    figures = assess_design(evaluator, design)[0]
    cost, kwh = figures["annual_cost"], figures["annual_kwh"]
    figures["objectives"] = {
        "cost": cost["total"],
        "capital": cost["capital"] / evaluator.cashflow.recovery,
        "peak": figures["peak_kw"],
        "unserved": kwh["unserved"],
        "curtailed": kwh["curtailed"],
    }
    return figures


def _cross(evaluator: Evaluator, best: Trial) -> Crossing:
    try:
        own = best.figures["settings"] if best.key.dispatcher == evaluator.label else None
        design = complete_design(evaluator, np.array(list(best.figures["sizes"].values())), own)
        # The first operation also builds the model or loads the compiled code, so the second is timed.
        figures, began = _figures(evaluator, design), time.perf_counter()
        evaluator.exact.schedule(design)
    except Exception as error:
        return _crossing(best, evaluator.label, {}, 0.0, _describe(error))
    return _crossing(best, evaluator.label, figures, time.perf_counter() - began)


def _crossing(
    best: Trial, operator: str, figures: dict[str, Any], seconds: float, error: str = ""
) -> Crossing:
    return Crossing(
        best.key.case, best.key.dispatcher, operator, best.figures["sizes"], figures, seconds, error
    )


def _failed(task: Task, error: str, scorer: Scorer | None = None) -> Trial:
    return Trial(task.key, task.search.seed, failures=dict(scorer.failures) if scorer else {}, error=error)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
