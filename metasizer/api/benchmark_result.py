"""The result of `benchmark`, as users see it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from metasizer.errors import InputError, suggest
from metasizer.experiment import statistics as st
from metasizer.experiment.suite.definitions import CLASSES, Definition, definitions
from metasizer.validation.options import check_indicator

# pandas and Matplotlib are slow to import, so each method imports what it needs.
if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from metasizer.experiment.standings import Standings, TableRow
    from metasizer.experiment.suite.scores import SuiteScores


class Benchmark:
    """A user's algorithms on the suite, beside the reference runs. `benchmark` returns one.

    Each property is a pandas table, in which the column ``reference`` marks the runs that ship with the suite.
    An *excess* is a fraction of the best known value. With several objectives, it is the share of the reference
    front's hypervolume that a run lacks. In version 2, each table has a column ``budget``. There, a ``problem`` is an
    instance in `runs` and `points`, and elsewhere a family with all its instances. Each plot returns its Matplotlib
    axes.

    Example:
        >>> benchmark = metasizer.benchmark("random", problems="commercial-units", runs=2)
        >>> benchmark.summary.query("not reference")[["problem", "algorithm", "runs"]].values.tolist()
        [['commercial-units', 'random', 2]]
    """

    def __init__(self, *by_budget: "SuiteScores") -> None:
        self._by_budget = by_budget

    def __repr__(self) -> str:
        from metasizer.reporting.benchmark_findings import benchmark_text

        return benchmark_text(self._by_budget)

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each run: its seed, evaluations, final value and excess, any error or remark, and its time.

        A front adds ``hypervolume``, ``igd_plus`` and ``spacing``.
        """
        return self._joined(lambda scores: scores.runs)

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each problem and algorithm: statistics of the final excess, and the ERT to three targets."""
        return self._joined(lambda scores: scores.summary)

    @property
    def ranks(self) -> "pd.DataFrame":
        """A row for each class of problem and algorithm: the mean rank, the targets reached and the problems solved."""
        return self._joined(lambda scores: scores.ranks)

    @property
    def tests(self) -> "pd.DataFrame":
        """A rank-sum test of each of the user's algorithms, the ``first``, against each other one on each problem."""
        columns = ["problem", "first", "second", "a12", "effect", "p", "p_holm", "verdict"]
        return self._of_each_subject(lambda standings, name: standings.tests(name), columns)

    @property
    def tally(self) -> "pd.DataFrame":
        """The ``wins``, ``ties`` and ``losses`` of `tests` by class and pair, with a signed-rank test over all."""
        columns = ["first", "second", "wins", "ties", "losses", "p", "p_holm", "verdict"]
        return self._of_each_subject(lambda standings, name: standings.tally(name), columns)

    @property
    def front_convergence(self) -> "pd.DataFrame":
        """For each run on a front, its ``hypervolume`` and ``igd_plus`` after some values of ``evaluation``."""
        return self._joined(lambda scores: scores.front_convergence)

    @property
    def points(self) -> "pd.DataFrame":
        """With ``log_points``, a row for each evaluation: its iteration, sizes, settings, objectives and violation."""
        import pandas as pd

        from metasizer.experiment.suite.scores import point_logs

        logs = list(point_logs(self._by_budget))
        return (
            pd.concat(logs, ignore_index=True)
            if logs
            else pd.DataFrame(columns=["problem", "algorithm", "run"])
        )

    def plot_convergence(
        self,
        ax: "Axes | None" = None,
        *,
        problem: str | None = None,
        budget: str | None = None,
        indicator: str | None = None,
    ) -> "Axes":
        """Plot each algorithm's median excess against the evaluations, or for a front an indicator.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problem: The name of a problem or a family, if there are several.
            budget: "small" or "large". By default, the largest that was run.
            indicator: For a front, "hypervolume", which is the default, or "igd_plus".

        Raises:
            InputError: If the arguments do not choose one problem, or it has no such curves.

        Example:
            >>> benchmark = metasizer.benchmark("pso", problems="commercial-units", runs=2, rivals="gwo,random")
            >>> [line.get_label() for line in benchmark.plot_convergence().lines]
            ['pso', 'gwo', 'random']
        """
        from metasizer.reporting.panels import plot_convergence

        return plot_convergence(ax, *self._standings(problem, budget, indicator))

    def plot_distribution(
        self,
        ax: "Axes | None" = None,
        *,
        problem: str | None = None,
        budget: str | None = None,
        indicator: str | None = None,
    ) -> "Axes":
        """Plot each algorithm's final excess, or for a front an indicator: a box plot, with a point for each run.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problem: As for `plot_convergence`.
            budget: As for `plot_convergence`.
            indicator: As for `plot_convergence`.

        Raises:
            InputError: If the arguments do not choose one problem.

        Example:
            >>> benchmark = metasizer.benchmark("pso", problems="commercial-units", runs=2, rivals="gwo")
            >>> [label.get_text() for label in benchmark.plot_distribution().get_yticklabels()]
            ['pso', 'gwo']
        """
        from metasizer.reporting.panels import plot_distribution

        return plot_distribution(ax, *self._standings(problem, budget, indicator))

    def plot_diversity(
        self, ax: "Axes | None" = None, *, problem: str | None = None, budget: str | None = None
    ) -> "Axes":
        """Plot how widely the generations of the user's algorithms are spread over the ranges. It needs ``log_points``.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problem: As for `plot_convergence`.
            budget: As for `plot_convergence`.

        Raises:
            InputError: If the arguments do not choose one problem, or its points were not logged.

        Example:
            >>> benchmark = metasizer.benchmark("pso", problems="commercial-units", runs=2, log_points=True)
            >>> benchmark.plot_diversity().get_ylabel()
            'Diversity'
        """
        from metasizer.reporting.panels import plot_convergence

        scores = self._scores(budget)
        return plot_convergence(ax, scores.standings("diversity"), _chosen(scores, problem).family)

    def plot_fronts(
        self,
        ax: "Axes | None" = None,
        *,
        problem: str | None = None,
        budget: str | None = None,
        objectives: str | Sequence[str] | None = None,
        attainment: bool = False,
    ) -> "Axes":
        """Plot the reference front, and for each algorithm the front of its run with the median hypervolume.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problem: The name of a problem, if there are several. A family's name stands for its first instance.
            budget: As for `plot_convergence`.
            objectives: Two of the problem's objectives, for the y axis and the x axis. By default, its first two.
            attainment: Plot each algorithm's median attainment surface instead.

        Raises:
            InputError: If the arguments do not choose one problem that has a front, and two of its objectives.

        Example:
            >>> metasizer.benchmark("mopso", problems="highway-front", runs=2).plot_fronts().get_xlabel()
            'LPSP'
        """
        from metasizer.reporting.front_figures import plot_fronts

        scores = self._scores(budget)
        if len((chosen := _chosen(scores, problem)).objectives) == 1:
            raise InputError(f"{chosen.name} has one objective, so it has no front.")
        return plot_fronts(ax, scores.fronts(chosen), objectives, attainment)

    def plot_ecdf(
        self, ax: "Axes | None" = None, *, problems: str = "single-objective", budget: str | None = None
    ) -> "Axes":
        """Plot each algorithm's ECDF of running times: the share of the targets that it has reached.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problems: A class of problems with one objective, such as "rule-based".
            budget: As for `plot_convergence`.

        Raises:
            InputError: If no algorithm has run on all the problems of that class here.

        Example:
            >>> metasizer.benchmark("pso", problems="commercial-units", runs=2).plot_ecdf().get_xscale()
            'log'
        """
        from metasizer.reporting.benchmark_figures import ecdf_panel, ecdf_title
        from metasizer.reporting.legends import titled_panel

        scores = self._ranked(problems, budget)
        if problems == "multi-objective":
            raise InputError("A front has no targets. Use plot_convergence for its hypervolume.")
        with titled_panel(ax, ecdf_title(scores, problems)) as axes:
            ecdf_panel(axes, scores, problems)
        return axes

    def plot_ranks(
        self, ax: "Axes | None" = None, *, problems: str = "single-objective", budget: str | None = None
    ) -> "Axes":
        """Plot the mean ranks as a critical-difference diagram.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            problems: A class of problems, such as "multi-objective".
            budget: As for `plot_convergence`.

        Raises:
            InputError: If that class has too few problems or algorithms here.

        Example:
            >>> benchmark = metasizer.benchmark("pso", problems="whole-unit", runs=1)
            >>> benchmark.plot_ranks().get_xlabel()
            'Mean rank'
        """
        from metasizer.reporting.benchmark_figures import critical_difference_panel, ranks_height
        from metasizer.reporting.style import panel

        scores = self._ranked(problems, budget)
        if np.isnan((ranking := scores.ranking(problems)).critical_difference):
            raise InputError(
                f"The diagram needs {st.FRIEDMAN_CASES} {problems} problems and 3 algorithms. See ranks."
            )
        with panel(ax, height=ranks_height(ranking)) as axes:
            critical_difference_panel(axes, ranking, scores.own_algorithms)
        return axes

    def _joined(self, table_of: Callable[["SuiteScores"], "pd.DataFrame"]) -> "pd.DataFrame":
        import pandas as pd

        tables = [
            table_of(each).assign(**{"budget": each.budget} if each.budget else {})
            for each in self._by_budget
        ]
        return pd.concat(tables, ignore_index=True)

    def _of_each_subject(
        self, rows_of: Callable[["Standings", str], list["TableRow"]], columns: list[str]
    ) -> "pd.DataFrame":
        import pandas as pd

        def table(scores: "SuiteScores") -> "pd.DataFrame":
            rows = [
                {"class": problem_class} | row
                for problem_class, standings in scores.main_standings.items()
                for name in scores.own_algorithms
                for row in rows_of(standings, name)
            ]
            return pd.DataFrame(rows, columns=["class", *columns])

        return self._joined(table)

    def _scores(self, budget: str | None) -> "SuiteScores":
        by_name = {scores.budget: scores for scores in self._by_budget}
        if budget is not None and budget not in by_name:
            have = "Version 1 has one budget" if "" in by_name else f"They are at: {', '.join(by_name)}"
            raise InputError(f"budget is {budget!r}, but there are no runs at it. {have}.")
        return self._by_budget[-1] if budget is None else by_name[budget]

    def _ranked(self, problem_class: str, budget: str | None) -> "SuiteScores":
        scores = self._scores(budget)
        ranked = [name for row in CLASSES.values() for name in row if scores.ranking(name).mean_ranks]
        if problem_class not in ranked:
            raise InputError(
                f"problems is {problem_class!r}, which has no ranking here. {suggest(str(problem_class), ranked)}"
            )
        return scores

    def _standings(
        self, problem: str | None, budget: str | None, indicator: str | None
    ) -> tuple["Standings", str]:
        """The standings that a plot shows, and the family."""
        scores = self._scores(budget)
        chosen = _chosen(scores, problem)
        if len(chosen.objectives) > 1:
            check_indicator(indicator := indicator or "hypervolume")
        elif indicator is not None:
            raise InputError(f"{chosen.family} has one objective, so it has no indicator. Leave that out.")
        return scores.standings(indicator or "excess"), chosen.family


def _chosen(scores: "SuiteScores", name: str | None) -> Definition:
    """The problem of a name, or the first instance of a family."""
    if name is None and len(scores.groups) > 1:
        raise InputError(f"A plot shows one {scores.noun}. Give problem= one of: {', '.join(scores.groups)}.")
    if name is None or name in scores.groups:
        return scores.first_of(name or next(iter(scores.groups)))
    if all(run.problem != name for run in scores.own.runs):
        raise InputError(f"problem is {name!r}, which has no runs. {suggest(str(name), list(scores.groups))}")
    return definitions()[name]
