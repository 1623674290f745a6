"""Figures of the search for one design: its convergence, and its Pareto front."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from metasizer.costs.objectives import OBJECTIVES
from metasizer.errors import InputError
from metasizer.evaluation.outcome import Outcome
from metasizer.evaluation.run import parse_objectives
from metasizer.evaluation.tables import convergence_table

from .colours import NEUTRAL
from .convergence import best_value_curve, draw_curve, progress_axis
from .front_figures import front_panels
from .style import COLOURS, drawing, legend_below, panel, plain_ticks


def plot_convergence(outcome: Outcome, ax: Axes | None, against: str) -> Axes:
    """The best value against evaluations, iterations or time, or a planner's claimed cost in each round."""
    sizing, history = outcome.sizing, convergence_table(outcome)
    if sizing is None:
        raise InputError(
            f"{outcome.case}: there is no convergence to plot, since evaluate makes no search. Use size."
        )
    if not len(history):
        raise InputError(
            f"{outcome.case}: there is no convergence to plot, since the search recorded no feasible design."
        )
    objective = sizing.search.objectives[0]
    with panel(ax) as axes:
        if sizing.plan:
            axes.plot(history["round"], history["claimed_cost"], marker="o", label="Claimed by the model")
            axes.plot(history["round"], history["annual_cost"], "--s", label="With rain-flow life")
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
            axes.set_xlabel("Round")
        else:
            draw_curve(axes, best_value_curve([sizing.run], against), "Best so far", {})
            if against == "evaluations":
                axes.set(xlabel="Evaluations", xscale="log")
                plain_ticks(axes.xaxis)
            else:
                progress_axis(axes, against)
        if objective == "cost" and sizing.bound:
            axes.axhline(sizing.bound.lower_bound, color="black", linestyle=":", label="Lower bound")
        axes.legend()
        axes.set_ylabel(OBJECTIVES[objective].axis_label(outcome.currency))
        axes.set_title(f"{outcome.case}: {sizing.algorithm} with {outcome.dispatcher}")
    return axes


def draw_convergence(outcome: Outcome, against: str, path: Path) -> None:
    with drawing(path) as figure:
        axes = figure.subplots()
        # In the report's other figures, a colour stands for a component.
        axes.set_prop_cycle(color=[NEUTRAL])
        plot_convergence(outcome, axes, against)


def varying_objectives(outcome: Outcome) -> list[str]:
    """The search's objectives that are not constant on its front, beyond a solver's noise."""
    sizing = outcome.sizing
    if not (sizing and sizing.run.front):
        return []
    values = sizing.run.front.objectives
    return [
        name
        for name in sizing.search.objectives
        if not np.allclose(values[name], values[name][0], 1e-9, 1e-9)
    ]


def plot_front(outcome: Outcome, ax: Axes | None, objectives: str | Sequence[str] | None) -> Axes:
    """The front in two objectives, with the first on the y axis. A ring marks the result's own design."""
    front = outcome.sizing.run.front if outcome.sizing else None
    if not front:
        raise InputError(
            f"{outcome.case}: there is no Pareto front to plot. It needs feasible designs from size with "
            'several objectives, such as objectives="cost,capital".'
        )
    names = varying_objectives(outcome)[:2] if objectives is None else list(parse_objectives(objectives))
    if objectives is None and len(names) < 2:
        raise InputError(
            f"{outcome.case}: the Pareto front is a single point, since the objectives do not conflict."
        )
    if len(names) != 2 or not set(names) <= set(front.objectives):
        raise InputError(
            f"objectives is {objectives!r}, but it must be two of: {', '.join(front.objectives)}."
        )
    up, along = names
    with panel(ax) as axes:
        axes.scatter(front.objectives[along], front.objectives[up], s=12, linewidths=0)
        own = outcome.assessment.objectives
        axes.plot(
            own[along], own[up], "o", color="black", fillstyle="none", markersize=8, label="This design"
        )
        if outcome.sizing and (compromise := outcome.sizing.compromise):
            point = (front.objectives[name][compromise.row] for name in (along, up))
            axes.plot(*point, "*", color=COLOURS[1], markersize=12, label=f"Compromise ({compromise.method})")
        axes.set_xlabel(OBJECTIVES[along].axis_label(outcome.currency))
        axes.set_ylabel(OBJECTIVES[up].axis_label(outcome.currency))
        axes.locator_params(axis="x", nbins=3)
        axes.legend(frameon=True)
    return axes


def draw_front(outcome: Outcome, path: Path) -> None:
    """A panel for each pair of the objectives that vary."""
    with drawing(path) as figure:
        pairs = list(combinations(varying_objectives(outcome), 2))
        for axes, pair in zip(front_panels(figure, len(pairs)), pairs, strict=True):
            axes.set_prop_cycle(color=[NEUTRAL])
            plot_front(outcome, axes, pair)
            if legend := axes.get_legend():
                legend.remove()
        legend_below(figure, figure.axes[0], 2)
        figure.suptitle(f"{outcome.case}: Pareto front")
