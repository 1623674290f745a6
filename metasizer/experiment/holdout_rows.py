"""From the tested runs of an experiment to the rows of their tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from metasizer.core.system import SIZING_PERIOD
from metasizer.evaluation.tables import period_row, trial_rows

from .analysis import key_row
from .records import RunTrial
from .standings import TableRow

#: The columns that name a row of the summary.
METHOD = ("case", "dispatcher", "algorithm", "operated_by")
SUMMARY = (
    *("runs", "failed_runs", "claimed_cost", "sizing_cost", "test_cost"),
    *("worst_period", "worst_cost", "storage_saving"),
)


def period_rows(tested: RunTrial) -> Iterator[TableRow]:
    """A row for the sizing period, and one for each test period."""
    key, trial = key_row(tested.run), tested.trial
    if trial is None:
        yield key | period_row(tested.operated_by, SIZING_PERIOD, None, tested.error)
    else:
        yield from (key | row for row in trial_rows(trial, with_sizing=True))


def by_method(tested: Iterable[RunTrial]) -> dict[tuple[str, ...], list[RunTrial]]:
    """The tested runs, by the values of `METHOD`."""
    methods: dict[tuple[str, ...], list[RunTrial]] = defaultdict(list)
    for each in tested:
        methods[(*each.run.key[:3], each.operated_by)].append(each)
    return methods


def summary_row(method: tuple[str, ...], tested: list[RunTrial]) -> TableRow:
    """Medians over the runs of one method. Its worst period is where most runs fail, or else the costliest."""
    trials = [each.trial for each in tested if each.trial]
    periods = {
        name: (
            sum(name in trial.failed_periods for trial in trials),
            _median(trial.tests[name].total for trial in trials if name in trial.tests),
        )
        for name in dict.fromkeys(name for trial in trials for name in trial.tests)
    }
    worst = max(periods, key=periods.__getitem__, default=None)
    return dict(zip(METHOD, method, strict=True)) | {
        "runs": len(tested),
        "failed_runs": sum(each.failed for each in tested),
        "claimed_cost": _median(each.run.value("cost") for each in tested),
        "sizing_cost": _median(trial.sizing.total for trial in trials),
        "test_cost": _median(trial.mean_cost for trial in trials),
        "worst_period": worst,
        "worst_cost": np.nan if worst is None else periods[worst][1],
        "storage_saving": _median(trial.mean_saving for trial in trials),
    }


def _median(values: Iterable[float | None]) -> float:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else np.nan
