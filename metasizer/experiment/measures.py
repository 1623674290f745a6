"""A comparison's runs under each measure: their values, the indicators of their fronts, and their diversity."""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from metasizer.core.arrays import Array
from metasizer.evaluation.fronts import checkpoints, fronts_at_checkpoints
from metasizer.evaluation.points import Points

from .front_quality import INDICATORS, FrontScale
from .records import Records, RunGroup, RunRecord
from .standings import MEASURES, Course, ProblemFronts, ProblemRuns, Standings, TableRow, history_of

_scales: WeakKeyDictionary[RunGroup, FrontScale] = WeakKeyDictionary()
_progress: WeakKeyDictionary[RunRecord, Array] = WeakKeyDictionary()


def front_scale(group: RunGroup) -> FrontScale:
    """The axes that span all of a group's fronts. Mirrored runs count only if there are no others."""
    if group not in _scales:
        runs = group.runs or [record for runs in group.mirrored.values() for record in runs]
        _scales[group] = FrontScale(np.vstack([record.front_values(group.objectives) for record in runs]))
    return _scales[group]


def progress_of(group: RunGroup, record: RunRecord) -> Array:
    """A run's hypervolume and IGD+ at each checkpoint, in two rows. They are empty if it recorded no fronts."""
    if record.front_history is None:
        return np.zeros((2, 0))
    if record not in _progress:
        _progress[record] = front_scale(group).progress(
            fronts_at_checkpoints(record.front_history, group.budget)
        )
    return _progress[record]


def progress_history(progress: Array, indicator: str, budget: int) -> Array:
    """The history of one indicator. It is empty for one that is not followed over a run."""
    values = dict(zip(INDICATORS, progress, strict=False)).get(indicator, [])
    return history_of(checkpoints(budget)[: len(values)], values)


def progress_rows(names: TableRow, progress: Array, budget: int) -> Iterator[TableRow]:
    """A row for each checkpoint of a run, after the columns that name it."""
    for evaluation, values in zip(checkpoints(budget).tolist(), progress.T.tolist(), strict=False):
        yield names | {"evaluation": evaluation} | dict(zip(INDICATORS, values, strict=False))


def fronts_of(group: RunGroup) -> ProblemFronts:
    fronts = {
        name: [run.front_values(group.objectives) for run in runs] for name, runs in group.searchers.items()
    }
    return ProblemFronts(group.title, group.objectives, group.currency, fronts, front_scale(group))


def diversity_course(points: Points, population: int) -> Course:
    evaluations, diversity = points.diversity(population)
    return Course(
        np.append(np.nan, diversity)[-1], history_of(evaluations, diversity), len(points.rows), np.nan
    )


def standings_of(
    records: Records, measure: str, groups: Sequence[RunGroup] | None = None, over_time: bool = False
) -> Standings:
    """The searchers of some run groups, by default all. An indicator of fronts has its history only `over_time`."""
    problems = []
    for group in records.groups if groups is None else groups:
        runs = {
            name: [
                _course(records, group, record, measure, over_time)
                for record in runs
                if record.points or measure != "diversity"
            ]
            for name, runs in group.searchers.items()
        }
        if runs := {name: courses for name, courses in runs.items() if courses}:
            label = MEASURES[measure] or group.axis_label
            problems.append(ProblemRuns(group.title, label, group.budget, group.dimensions, runs))
    return Standings(measure, problems)


def _course(records: Records, group: RunGroup, record: RunRecord, measure: str, over_time: bool) -> Course:
    if record.points and measure == "diversity":
        return diversity_course(record.points, records.settings["population"])
    seconds = np.nan if record.error else record.seconds
    if measure == "value":
        fixed = {name for name, (low, high, _) in records.cases[group.case]["sizes"].items() if low == high}
        design = record.searched_values(fixed)
        return Course(
            record.value(group.objective), record.history, record.evaluations, seconds, design=design
        )
    history = progress_history(
        progress_of(group, record) if over_time else np.zeros((2, 0)), measure, group.budget
    )
    final = getattr(front_scale(group), measure)(record.front_values(group.objectives))
    return Course(final, history, record.evaluations, seconds)
