"""The results of `evaluate`, `size` and `bound`, as users see them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from metasizer.evaluation.outcome import Outcome
from metasizer.optimization.bound import LowerBound
from metasizer.reporting.summary import bound_text, summary_text
from metasizer.validation.options import check_against

# pandas and Matplotlib are slow to import, so each method imports what it needs.
if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result:
    """A design, with what it costs and how it is operated. `evaluate` and `size` return one.

    Tables are pandas objects. Money is in the case's currency. In a notebook, a result displays as tables.
    Each ``plot_`` method draws on the Matplotlib axes that it is given, or on a new figure, and returns the axes.

    Example:
        >>> result = metasizer.evaluate("example", "milp", set={"battery.energy_kwh": 500})
        >>> result.feasible, round(result.annual_cost["total"])
        (True, 173995)
        >>> round(float(result.schedule["battery.soc"].max()), 2)
        1.0
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._assessment = outcome, outcome.assessment

    def __repr__(self) -> str:
        return "\n".join([self.summary, *self.reasons])

    def _repr_html_(self) -> str:
        from metasizer.reporting.design_tables import notebook_html

        return notebook_html(self._outcome)

    def to_dict(self) -> dict[str, Any]:
        """The whole result, as ``--json`` prints it."""
        return self._outcome.to_dict()

    @property
    def summary(self) -> str:
        """The design and its costs as text, beside the same design without storage."""
        return summary_text(self._outcome)

    @property
    def feasible(self) -> bool:
        """Whether the design meets the load and every limit, with a schedule that passes the audit."""
        return self._assessment.feasible

    @property
    def reasons(self) -> list[str]:
        """What cannot be met or which rule is broken, and when, if the design is not feasible."""
        return list(self._assessment.reasons)

    @property
    def cautions(self) -> list[str]:
        """The warnings that do not make the design infeasible, such as a wide optimality gap."""
        return list(self._assessment.cautions)

    @property
    def sizes(self) -> "pd.Series":
        """Every size in kW or kWh, by a name that ``set`` takes."""
        return _series("sizes", self._assessment.sizes)

    @property
    def annual_cost(self) -> "pd.Series":
        """The ``total`` for a year, and its parts. Income is negative."""
        return _series("annual_cost", self._assessment.annual_cost)

    @property
    def net_present_cost(self) -> float:
        """The discounted cost of the whole project."""
        return self._assessment.net_present_cost

    @property
    def annual_kwh(self) -> "pd.Series":
        """The energy of a year in kWh: load, import, export, generator, curtailed, dumped and unserved.

        With growth or degradation it is the mean of all `years`.
        """
        return _series("annual_kwh", self._assessment.annual_kwh)

    @property
    def indicators(self) -> "pd.Series":
        """LCOE, LPSP, the renewable fraction, CO2, fuel, outage survival, simple payback and IRR.

        One that is undefined is NaN. Payback and IRR are against the ``baseline`` of `to_dict`.
        """
        return _series("indicators", self._assessment.indicators)

    @property
    def outage_curve(self) -> "pd.DataFrame":
        """The ``survival`` of outages against their ``duration_h``. Without an ``[outage]`` it is empty."""
        import pandas as pd

        return pd.DataFrame(self._outcome.outage_curve, columns=["duration_h", "survival"], dtype=float)

    @property
    def tests(self) -> "pd.DataFrame":
        """A row for each test period, by its name, with the design's sizes and settings unchanged.

        The columns are ``feasible``, ``annual_cost``, ``cost_without_storage``, the indicators, ``annual_cost.*``,
        ``annual_kwh.*``, ``life_years.*``, ``dispatcher.*`` for the settings, ``reasons`` and ``error``.

        Example:
            >>> busy = {"battery.energy_kwh": 500, "test.busy.depot.power_kw.scale": 1.1}
            >>> round(metasizer.evaluate("example", set=busy).tests.loc["busy", "annual_kwh.load"])
            963600
        """
        from metasizer.evaluation.tables import periods_table

        return periods_table(self._outcome.trial, with_sizing=False)

    @property
    def controller(self) -> "pd.DataFrame":
        """As `tests`, for the same sizes under the controller, if there is one. The first row is the sizing period."""
        from metasizer.evaluation.tables import periods_table

        return periods_table(self._outcome.controlled, with_sizing=True)

    @property
    def bill(self) -> "pd.DataFrame":
        """A row for each month of the grid's bill, at the first year's prices. Without a grid it is empty."""
        from metasizer.evaluation.tables import bill_table

        return bill_table(self._outcome)

    @property
    def cash_flow(self) -> "pd.DataFrame":
        """A row for each ``year`` from 0, with each part of the cost, the ``total`` and its ``present_value``.

        Income is negative. The present values add up to `net_present_cost`.
        """
        from metasizer.evaluation.tables import cash_flow_table

        return cash_flow_table(self._outcome)

    @property
    def years(self) -> "pd.DataFrame":
        """With growth, degradation or escalation, a row for each ``year``: its operating cost, energies and peak."""
        from metasizer.evaluation.tables import years_table

        return years_table(self._outcome)

    @property
    def life_years(self) -> "pd.Series":
        """Each part's life in years. That of a part that only ages by running, and never runs, is infinite."""
        return _series("life_years", self._assessment.life_years).fillna(np.inf)

    @property
    def dispatch_gap(self) -> float | None:
        """The proven relative gap of the operating cost, or None for a rule."""
        return self._assessment.dispatch_gap

    @property
    def schedule(self) -> "pd.DataFrame":
        """A row for each step of the first year, with every power in kW and each store's state after the step."""
        from metasizer.evaluation.tables import schedule_table

        return schedule_table(self._outcome.schedule)

    @property
    def convergence(self) -> "pd.DataFrame":
        """A row for each improvement that the search made, or for each round of a planner."""
        from metasizer.evaluation.tables import convergence_table

        return convergence_table(self._outcome)

    @property
    def front(self) -> "pd.DataFrame":
        """With several objectives, a row for each non-dominated design."""
        from metasizer.evaluation.tables import front_table

        return front_table(self._outcome)

    @property
    def compromise(self) -> "pd.Series":
        """The row of `front` that is the knee, or that TOPSIS chooses with ``weights``. Without a front it is empty.

        To operate that design, give ``to_dict()["compromise"]`` to `evaluate` as its ``design``.

        Example:
            >>> result = metasizer.size("example", dispatcher="milp", objectives="cost,capital", budget=60)
            >>> bool(0 < result.compromise["battery.energy_kwh"] < result.sizes["battery.energy_kwh"])
            True
        """
        sizing = self._outcome.sizing
        return (
            self.front.iloc[sizing.compromise.row]
            if sizing and sizing.compromise
            else _series("compromise", {})
        )

    def plot_power(
        self, ax: "Axes | None" = None, *, view: Literal["all", "peak", "totals"] = "all"
    ) -> "Axes":
        """Plot the power flows: supply above zero, charge and export below, and the load as a line.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            view: "all" is the whole schedule, as means if it has more than 400 steps. "peak" is the 168 steps
                around the highest load. "totals" is the energy of each month, or of each of several periods.

        Raises:
            InputError: If there is no such view.

        Example:
            >>> result = metasizer.evaluate("example", set={"battery.energy_kwh": 500})
            >>> result.plot_power().get_ylabel()
            'Power (kW)'
        """
        from metasizer.reporting.flows import plot_power

        return plot_power(self._outcome.schedule, ax, view)

    def plot_state_of_charge(self, ax: "Axes | None" = None, *, store: str | None = None) -> "Axes":
        """Plot the state of charge: as lines, or as a day-by-hour heat map if the schedule is long.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            store: A store's name. By default, lines show every store that is built, and a heat map the first.

        Raises:
            InputError: If the design has no storage, or no such store.

        Example:
            >>> result = metasizer.evaluate("example", set={"battery.energy_kwh": 500})
            >>> result.plot_state_of_charge(store="battery").get_ylabel()
            'State of charge'
        """
        from metasizer.reporting.storage import plot_state_of_charge

        return plot_state_of_charge(self._outcome.schedule, ax, store)

    def plot_cycles(self, ax: "Axes | None" = None, *, store: str | None = None) -> "Axes":
        """Plot a histogram of a year's rain-flow cycles by depth of discharge.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            store: A store's name. By default, every store that is built.

        Raises:
            InputError: If the design has no storage, or no such store.

        Example:
            >>> result = metasizer.evaluate("example", "milp", set={"battery.energy_kwh": 500})
            >>> round(sum(bar.get_height() for bar in result.plot_cycles().patches))
            365
        """
        from metasizer.reporting.storage import plot_cycles

        return plot_cycles(self._outcome.schedule, ax, store)

    def plot_cash_flow(self, ax: "Axes | None" = None) -> "Axes":
        """Plot `cash_flow` as stacked bars: costs above zero, and income below.

        Args:
            ax: The axes to draw on. By default, those of a new figure.

        Example:
            >>> result = metasizer.evaluate("example", set={"battery.energy_kwh": 500})
            >>> result.plot_cash_flow().get_xlabel()
            'Year'
        """
        from metasizer.reporting.costs import plot_cash_flow

        return plot_cash_flow(self._outcome, ax)

    def plot_convergence(self, ax: "Axes | None" = None, *, against: str = "evaluations") -> "Axes":
        """Plot the best value so far, or a planner's cost in each round.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            against: The x axis of a search: evaluations, iterations or time.

        Raises:
            InputError: If there was no search, or it found no feasible design.

        Example:
            >>> metasizer.size("example", "pso", budget=60, bound=False).plot_convergence().get_xlabel()
            'Evaluations'
        """
        from metasizer.reporting.search import plot_convergence

        check_against(against)
        return plot_convergence(self._outcome, ax, against)

    def plot_front(
        self, ax: "Axes | None" = None, *, objectives: str | Sequence[str] | None = None
    ) -> "Axes":
        """Plot the Pareto front in two objectives. A ring marks this design, and a star the compromise.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            objectives: The objectives on the y axis and the x axis, as `size` takes them. By default, the
                search's first two that are not constant on the front.

        Raises:
            InputError: If there is no front, or it does not vary in two objectives.

        Example:
            >>> result = metasizer.size("example", dispatcher="milp", objectives="cost,capital", budget=60)
            >>> len(result.plot_front().collections[0].get_offsets()) == len(result.front)
            True
        """
        from metasizer.reporting.search import plot_front

        return plot_front(self._outcome, ax, objectives)


class Bound(LowerBound):
    """An annual cost that no feasible design within a case's ranges can beat. `bound` returns one.

    Attributes:
        case: The case's name.
        currency: The unit of `lower_bound`.
        lower_bound: The cost for a year. It is +∞ if no design is feasible, and −∞ if the effort was spent
            before any bound was found.
        sizes: The relaxation's best design, in kW and kWh, which is often a good one. Empty if it found none.
        settled: Whether the search converged, so that more effort would not raise the bound.
        solves: The number of linear programs solved.
        boxes: The number of leaves in the branch-and-bound tree.
        notes: A sentence on each cost that the bound underestimates, and one if the effort ran out.

    Example:
        >>> bound = metasizer.bound("example")
        >>> bound.feasible, bound.settled
        (True, True)
        >>> result = metasizer.evaluate("example", "milp", set=bound.sizes)
        >>> bool(bound.lower_bound <= result.annual_cost["total"])
        True
    """

    def __repr__(self) -> str:
        return bound_text(self)

    def to_dict(self) -> dict[str, Any]:
        """Every field, as ``--json`` prints it."""
        finite = self.lower_bound if np.isfinite(self.lower_bound) else None
        return asdict(self) | {"lower_bound": finite, "feasible": self.feasible}


def _series(name: str, values: Mapping[str, float | None]) -> "pd.Series":
    import pandas as pd

    return pd.Series(values, name=name, dtype=float)
