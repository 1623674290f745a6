"""An experiment's records with the tables that are derived from them. Each table is computed on first use."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import pandas as pd

from metasizer.costs.objectives import OBJECTIVES
from metasizer.evaluation.points import Points

from . import analysis, holdout_rows
from .measures import progress_of, progress_rows
from .records import Records, RunGroup
from .standings import TableRow

_RUN = ("case", "algorithm", "dispatcher", "run")
_GROUP = ("case", "dispatcher")


class ExperimentTables:
    """What the findings and the report are made from. `Comparison` inherits its tables.

    Attributes:
        target: A run succeeds when it comes within this fraction of the best value of any search.
    """

    def __init__(self, records: Records, target: float) -> None:
        self.records, self.target = records, target

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: its seed, its best design and what that costs.

        The columns are ``case``, ``algorithm``, ``dispatcher``, ``run``, ``seed``, ``evaluations``, ``iterations``,
        ``feasible``, ``annual_cost``, the other objectives, the indicators, ``seconds``, ``failed_evaluations`` and
        ``error``. Then come the sizes, the lives, the parts of the cost, ``baseline.*``, ``fallbacks``, ``reasons``
        and ``cautions``. A planner adds ``claimed_cost`` and ``own_schedule_cost``, and a search function that
        returns early or overspends adds ``note``. A front adds ``hypervolume``, ``igd_plus`` and ``spacing``.
        """
        rows = (
            analysis.run_row(record) | analysis.front_indicators(group, record)
            for group in self.records.groups
            for record in group.runs
        )
        return _table(rows, *_RUN, "evaluations", "feasible", "annual_cost")

    @cached_property
    def mirrored_runs(self) -> pd.DataFrame:
        """The same columns as `runs`, for the runs of the bias check."""
        return _table(map(analysis.run_row, self.records.mirrored), *_RUN)

    @property
    def convergence(self) -> pd.DataFrame:
        """A row for each improvement that a run made, with its evaluation, iteration and time."""
        return pd.concat(histories(self.records), ignore_index=True)

    @property
    def fronts(self) -> pd.DataFrame:
        """With several objectives, a row for each design on each run's Pareto front."""
        runs = self.records.runs
        fronts = (pd.DataFrame(analysis.key_row(run) | run.front.columns()) for run in runs if run.front)
        return pd.concat([_table([], *_RUN), *fronts], ignore_index=True).infer_objects()

    @property
    def front_convergence(self) -> pd.DataFrame:
        """For each run on a front, its ``hypervolume`` and ``igd_plus`` after some values of ``evaluation``."""
        rows = (
            row
            for group in self.records.groups
            for record in group.runs
            for row in progress_rows(analysis.key_row(record), progress_of(group, record), group.budget)
        )
        return _table(rows, *_RUN, "evaluation", "hypervolume", "igd_plus")

    @property
    def points(self) -> pd.DataFrame:
        """With ``log_points``, a row for each evaluation: its iteration, searched values, objectives and violation."""
        return pd.concat([_table([], *_RUN), *point_logs(self.records)], ignore_index=True).infer_objects()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each algorithm, case and dispatcher: statistics of its final values and of its speed.

        The column ``ert`` is the expected running time, in evaluations.
        """
        rows = (row for group in self.records.groups for row in analysis.summary_rows(group, self.target))
        return _table(rows, *_GROUP, "algorithm")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The Mann-Whitney test and the effect size A12 for each pair of searchers in a run group."""
        rows = (row for group in self.records.groups for row in analysis.pair_rows(group))
        return _table(rows, *_GROUP, "first", "second", "a12", "effect", "p", "p_holm", "verdict")

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Each searcher's mean rank across the cases, with Friedman's test."""
        rows, _ = self._across_cases
        return _table(rows, "dispatcher", "cases", "algorithm", "mean_rank", "friedman", "friedman_p")

    @cached_property
    def tests_across_cases(self) -> pd.DataFrame:
        """Wilcoxon's signed-rank test for each pair of searchers."""
        _, rows = self._across_cases
        return _table(rows, "dispatcher", "cases", "first", "second", "p", "p_holm", "verdict")

    @cached_property
    def dispatchers(self) -> pd.DataFrame:
        """The cross-evaluation: each dispatcher's best design, operated by every dispatcher."""
        rows = map(analysis.cross_evaluation_row, self.records.cross_evaluations)
        return _table(rows, "case", "sized_with", "operated_by")

    @cached_property
    def test_periods(self) -> pd.DataFrame:
        """A row for each feasible run in the sizing period and in each test period, by ``operated_by`` and ``period``.

        The other columns are those of `Result.tests`.
        """
        rows = (row for tested in self.records.trials for row in holdout_rows.period_rows(tested))
        return _table(rows, *_RUN, "period", "operated_by", "feasible", "annual_cost")

    @cached_property
    def test_summary(self) -> pd.DataFrame:
        """A row for each algorithm, case, dispatcher and ``operated_by``: medians over its runs in `test_periods`.

        The costs are ``claimed_cost``, ``sizing_cost``, ``test_cost``, and ``worst_cost`` in the ``worst_period``.
        A run's ``test_cost`` and ``storage_saving`` are means over the test periods. ``failed_runs`` counts those
        of the ``runs`` for which a limit or the dispatcher fails in any period.
        """
        methods = holdout_rows.by_method(self.records.trials)
        rows = (holdout_rows.summary_row(*method) for method in methods.items())
        return _table(rows, *holdout_rows.METHOD, *holdout_rows.SUMMARY)

    @cached_property
    def bias(self) -> pd.DataFrame:
        """A test of each searcher against itself with the axes mirrored."""
        rows = (row for group in self.records.groups for row in analysis.bias_rows(group))
        return _table(rows, *_GROUP, "algorithm", "verdict")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Each error, with the numbers of runs and of evaluations that failed with it."""
        return _table(
            analysis.failure_rows(self.records), *_GROUP, "algorithm", "error", "runs", "evaluations"
        )

    @cached_property
    def skipped(self) -> pd.DataFrame:
        """Each combination of case, dispatcher and algorithm that is not supported, with the reason."""
        return pd.DataFrame(self.records.skipped, columns=[*_GROUP, "algorithm", "reason"])

    @cached_property
    def _across_cases(self) -> tuple[list[TableRow], list[TableRow]]:
        return analysis.across_cases(self.records)


def histories(records: Records) -> Iterator[pd.DataFrame]:
    """The convergence table in parts, one for each run, so that a large one can be streamed to a file."""
    value = OBJECTIVES[records.settings["objectives"][0]].column
    columns = ["evaluation", "iteration", "seconds", value]
    improved = [record for record in records.runs if len(record.history)]
    if not improved:
        yield _table([], *_RUN, *columns)
    for record in improved:
        evaluation, iteration, *rest = record.history.T
        numbers = evaluation.astype(int), iteration.astype(int), *rest
        yield pd.DataFrame(analysis.key_row(record) | dict(zip(columns, numbers, strict=True)))


def point_logs(records: Records) -> Iterator[pd.DataFrame]:
    """The table of points in parts, one for each run. All have the same columns."""
    logs = [(analysis.key_row(record), record.points) for record in records.runs if record.points]
    return point_tables(logs)


def point_tables(logs: list[tuple[TableRow, Points]]) -> Iterator[pd.DataFrame]:
    """A table for each log, after the columns that name its run. Each has the columns of all."""
    columns = dict.fromkeys(name for key, points in logs for name in (*key, "evaluation", *points.columns))
    return (pd.DataFrame(key | points.table()).reindex(columns=list(columns)) for key, points in logs)


def rows_of(table: pd.DataFrame, group: RunGroup) -> pd.DataFrame:
    """The rows of one run group, without the columns that name it."""
    rows = table[(table["case"] == group.case) & (table["dispatcher"] == group.dispatcher)]
    return rows.drop(columns=list(_GROUP))


def _table(rows: Iterable[TableRow], *columns: str) -> pd.DataFrame:
    """A table of the rows. If there are none, it still has the given columns."""
    listed = list(rows)
    return pd.DataFrame(listed) if listed else pd.DataFrame(columns=list(columns))
