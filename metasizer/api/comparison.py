"""The result of `compare` or `report`, as users see it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from metasizer.core.aliases import released_names
from metasizer.errors import InputError, suggest
from metasizer.experiment.measures import fronts_of, standings_of
from metasizer.experiment.records import RunGroup
from metasizer.experiment.tables import ExperimentTables
from metasizer.reporting.comparison_tables import comparison_html, comparison_text
from metasizer.reporting.conclusion import conclusion
from metasizer.validation.options import check_against, check_indicator

# Matplotlib is slow to import, so each plot imports what it needs.
if TYPE_CHECKING:
    from matplotlib.axes import Axes


@released_names
class Comparison(ExperimentTables):
    """An experiment's runs and statistics. `compare` and `report` return one.

    Tables are pandas objects, and one that does not apply is empty. Money is in the case's currency, and
    times are in seconds. A notebook displays its conclusion and main tables. Each plot shows one run group,
    and returns its Matplotlib axes.

    Example:
        >>> comparison = metasizer.compare("example", "pso,random", runs=2, budget=60, bound=False)
        >>> comparison.summary[["algorithm", "runs"]].values.tolist()
        [['pso', 2], ['random', 2]]
        >>> comparison.tests["verdict"].tolist()
        ['too few runs']
        >>> len(comparison.run_group("Example depot", "rule").runs)
        4
    """

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        return comparison_html(self)

    @property
    def conclusion(self) -> list[str]:
        """The table and the sentences that open the report, then its warnings, and then each section's finding.

        A table is given as plain text.
        """
        return [block if isinstance(block, str) else block.text() for block in conclusion(self)]

    def run_group(self, case: str, dispatcher: str) -> RunGroup:
        """The runs of every algorithm on one case with one dispatcher.

        Args:
            case: The case's name, as in the tables.
            dispatcher: The dispatcher's label, as in the tables.

        Returns:
            The run group. Its ``runs`` has every run, and its ``best`` the one with the best feasible design.

        Raises:
            InputError: If the experiment has no such runs.
        """
        groups = {group.title: group for group in self.records.groups}
        if (title := f"{case} with {dispatcher}") not in groups:
            raise InputError(f"There are no runs of {title}. {suggest(title, groups)}")
        return groups[title]

    def plot_convergence(
        self,
        ax: "Axes | None" = None,
        *,
        case: str | None = None,
        dispatcher: str | None = None,
        against: str = "evaluations",
        indicator: str | None = None,
    ) -> "Axes":
        """Plot each searcher's best value so far: the median over its runs, in a band between the quartiles.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            case: The case's name, if there are several.
            dispatcher: The dispatcher's label, if there are several.
            against: The x axis: evaluations, iterations or time.
            indicator: For fronts, "hypervolume" or "igd_plus" in place of the best value, against evaluations.

        Raises:
            InputError: If the arguments do not choose one run group, or no search in it found a feasible design.

        Example:
            >>> comparison = metasizer.compare("example", "pso,random", runs=2, budget=60, bound=False)
            >>> comparison.plot_convergence(against="time").get_xlabel()
            'Time (s)'
        """
        from metasizer.reporting.curves import convergence_panel
        from metasizer.reporting.legends import titled_panel

        check_against(against)
        if indicator is not None:
            check_indicator(indicator, against)
            return self._plot_course(ax, self._front_group(case, dispatcher), indicator)
        group = self._searched_group(case, dispatcher)
        with titled_panel(ax, group.title) as axes:
            convergence_panel(axes, group, against)
        return axes

    def plot_diversity(
        self, ax: "Axes | None" = None, *, case: str | None = None, dispatcher: str | None = None
    ) -> "Axes":
        """Plot how widely each searcher's generations are spread over the ranges. It needs ``log_points``.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            case: The case's name, if there are several.
            dispatcher: The dispatcher's label, if there are several.

        Raises:
            InputError: If the arguments do not choose one run group, or its points were not logged.

        Example:
            >>> comparison = metasizer.compare("example", "pso", runs=2, budget=90, bound=False, log_points=True)
            >>> comparison.plot_diversity().get_ylabel(), len(comparison.points)
            ('Diversity', 180)
        """
        return self._plot_course(ax, self._chosen_group(case, dispatcher), "diversity")

    def plot_distribution(
        self, ax: "Axes | None" = None, *, case: str | None = None, dispatcher: str | None = None
    ) -> "Axes":
        """Plot each algorithm's final values: a box plot, with a point for each feasible run.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            case: The case's name, if there are several.
            dispatcher: The dispatcher's label, if there are several.

        Raises:
            InputError: If the arguments do not choose one run group, or no run in it found a feasible design.

        Example:
            >>> comparison = metasizer.compare("example", "pso,random", runs=2, budget=60, bound=False)
            >>> [label.get_text() for label in comparison.plot_distribution().get_yticklabels()]
            ['pso', 'random']
        """
        from metasizer.reporting.curves import distribution_height, distribution_panel
        from metasizer.reporting.legends import titled_panel

        group = self._chosen_group(case, dispatcher)
        if group.best is None:
            raise InputError(f"No run of {group.title} found a feasible design, so there is nothing to plot.")
        with titled_panel(ax, group.title, max(distribution_height(group), 3.6)) as axes:
            distribution_panel(axes, group)
        return axes

    def plot_ecdf(
        self, ax: "Axes | None" = None, *, case: str | None = None, dispatcher: str | None = None
    ) -> "Axes":
        """Plot each searcher's ECDF of running times: the share of (run, target) pairs that it has reached.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            case: The case's name, if there are several.
            dispatcher: The dispatcher's label, if there are several.

        Raises:
            InputError: If the arguments do not choose one run group, or no search in it found a feasible design.

        Example:
            >>> comparison = metasizer.compare("example", "pso,random", runs=2, budget=60, bound=False)
            >>> comparison.plot_ecdf().get_xscale()
            'log'
        """
        from metasizer.reporting.curves import ecdf_panel
        from metasizer.reporting.legends import titled_panel

        group = self._searched_group(case, dispatcher)
        with titled_panel(ax, group.title) as axes:
            ecdf_panel(axes, group)
        return axes

    def plot_fronts(
        self,
        ax: "Axes | None" = None,
        *,
        case: str | None = None,
        dispatcher: str | None = None,
        objectives: str | Sequence[str] | None = None,
        attainment: bool = False,
    ) -> "Axes":
        """Plot a Pareto front for each searcher: that of its run with the median hypervolume.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            case: The case's name, if there are several.
            dispatcher: The dispatcher's label, if there are several.
            objectives: Two of the comparison's objectives, for the y axis and the x axis. By default, its
                first two.
            attainment: Plot each searcher's median attainment surface instead.

        Raises:
            InputError: If the arguments do not choose one run group and two objectives, or there is no front.

        Example:
            >>> comparison = metasizer.compare("example", runs=2, budget=60, objectives="cost,peak", bound=False)
            >>> [line.get_label() for line in comparison.plot_fronts().lines]
            ['nsga2', 'random']
        """
        from metasizer.reporting.front_figures import plot_fronts

        return plot_fronts(ax, fronts_of(self._front_group(case, dispatcher)), objectives, attainment)

    def _plot_course(self, ax: "Axes | None", group: RunGroup, measure: str) -> "Axes":
        from metasizer.reporting.panels import plot_convergence

        return plot_convergence(ax, standings_of(self.records, measure, [group], over_time=True), group.title)

    def _front_group(self, case: str | None, dispatcher: str | None) -> RunGroup:
        if not (group := self._searched_group(case, dispatcher)).has_fronts:
            raise InputError('There are no fronts. Give compare several objectives, such as "cost,peak".')
        return group

    def _chosen_group(self, case: str | None, dispatcher: str | None) -> RunGroup:
        groups = self.records.groups
        for argument, given in (("case", case), ("dispatcher", dispatcher)):
            if given is not None:
                names = [getattr(group, argument) for group in groups]
                if given not in names:
                    raise InputError(
                        f"{argument} is {given!r}, which has no runs. {suggest(str(given), names)}"
                    )
                groups = [group for group, name in zip(groups, names, strict=True) if name == given]
        for argument in ("case", "dispatcher"):
            if len(names := list(dict.fromkeys(getattr(group, argument) for group in groups))) > 1:
                listed = ", ".join(map(repr, names))
                raise InputError(f"A plot shows one {argument}. Give {argument}= one of: {listed}.")
        return groups[0]

    def _searched_group(self, case: str | None, dispatcher: str | None) -> RunGroup:
        group = self._chosen_group(case, dispatcher)
        if not np.isfinite(group.best_searched):
            raise InputError(
                f"No searcher found a feasible design on {group.title}, so there is nothing to plot."
            )
        return group
