"""The figures of one run group: convergence, box plots and the ECDF of running times; and cross-evaluations.

A ``draw_`` function saves a figure of the report, to a path without a suffix. A ``_panel`` function draws on given
axes, for that figure and for the plots of a `Comparison`. An algorithm has the same colour in all of them.
"""

import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metasizer.core.arrays import Array
from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.experiment import statistics as st
from metasizer.experiment.records import CrossEvaluation, RunGroup

from .colours import COST_COLOURS
from .convergence import Unit, progress_axis, searcher_style
from .legends import legend_under_figure, name_lines
from .panels import BoxRow, boxes, boxes_height, floored, logarithmic_axis, median_curves
from .style import drawing, label_bar, legend_below, line_style, plain_ticks
from .wording import any_nonzero

_POINTS = 300
_HATCHES = ("", "////", "", "....", "", "xxxx", "", "\\\\\\\\", "++", "oo")


def draw_convergence(
    group: RunGroup, path: Path, against: str = "evaluations", unit: Unit | None = None
) -> None:
    """The median and quartiles of the best value so far; and beside it the same, as a logarithmic excess."""
    with drawing(path, height=3.1) as figure:
        plain, zoom = figure.subplots(1, 2, sharex=True)
        convergence_panel(plain, group, against, unit)
        excess = partial(_percent_above, best=group.best_searched)
        median_curves(zoom, group.searchers, list(group.searchers), against, excess)
        zoom.set(xlabel=plain.get_xlabel(), ylabel="Above the best of any search (%)")
        logarithmic_axis(zoom, zoom.yaxis)
        _finish(figure, group.title)


def convergence_panel(axes: Axes, group: RunGroup, against: str, unit: Unit | None = None) -> None:
    """The median and quartiles of the best value so far, above the planners' values and the lower bound."""
    label, factor = unit or Unit(group.axis_label)
    tops = []
    for curve in median_curves(
        axes, group.searchers, list(group.searchers), against, partial(np.multiply, factor)
    ):
        # The first few designs are so poor that showing them would flatten the rest.
        later = curve.quartiles[1, np.searchsorted(curve.places, curve.places[-1] / 25, "right") - 1 :]
        tops += later[np.isfinite(later)][:1].tolist()
    floors = [factor * group.best_searched]
    for index, (name, plan) in enumerate(group.planners.items(), len(group.searchers)):
        if plan.feasible:
            floors.append(factor * plan.value(group.objective))
            axes.axhline(floors[-1], label=name_lines(f"{name} (planner)"), linewidth=1, **line_style(index))
    if group.cost_bound is not None:
        floors.append(factor * group.cost_bound)
        axes.axhline(floors[-1], color="black", linewidth=0.8, label="Lower bound")
    low, high = min(floors), max([*tops, *floors])
    if tops and high > low:
        axes.set_ylim(low - 0.04 * (high - low), high + 0.08 * (high - low))
    axes.set_ylabel(label)
    progress_axis(axes, against)


def draw_boxes(group: RunGroup, path: Path, mirrored: bool = False) -> None:
    """Each searcher's final values; and beside them the same, as a logarithmic excess over the best."""
    rows = _final_values(group, mirrored)
    best = min(values.min() for *_, values in rows)
    with drawing(path, height=distribution_height(group, mirrored)) as figure:
        plain, zoom = figure.subplots(1, 2, sharey=True)
        boxes(plain, rows, group.axis_label)
        plain.locator_params(axis="x", nbins=2)
        boxes(
            zoom,
            [(name, index, _percent_above(values, best)) for name, index, values in rows],
            "Above the best (%)",
        )
        logarithmic_axis(zoom, zoom.xaxis)
        figure.suptitle(textwrap.fill(group.title, 80))


def distribution_height(group: RunGroup, mirrored: bool = False) -> float:
    return 1.1 + boxes_height([name for name, *_ in _final_values(group, mirrored)])


def distribution_panel(axes: Axes, group: RunGroup) -> None:
    """Each algorithm's final values, as a box with every run on it."""
    boxes(axes, _final_values(group), group.axis_label)


def draw_ecdf(group: RunGroup, path: Path) -> None:
    with drawing(path, height=3.0) as figure:
        ecdf_panel(figure.subplots(), group)
        _finish(figure, group.title)


def ecdf_panel(axes: Axes, group: RunGroup) -> None:
    """The ECDF of running times: the share of (run, target) pairs that have been reached, against evaluations."""
    places = np.rint(np.geomspace(1, group.budget, _POINTS))
    for index, (name, runs) in enumerate(group.searchers.items()):
        hits = [st.hitting_times(record.history, group.best_searched, st.TARGETS) for record in runs]
        reached = np.searchsorted(np.sort(hits, axis=None), places, side="right") / np.size(hits)
        axes.step(places, reached, where="post", label=name_lines(name), **searcher_style(index, len(places)))
    axes.set(xlabel="Evaluations", ylabel="ECDF: targets reached", xscale="log", ylim=(0, 1.02))
    axes.margins(x=0)
    plain_ticks(axes.xaxis)


def draw_cross_evaluations(cross_evaluations: Sequence[CrossEvaluation], currency: str, path: Path) -> None:
    """The parts of the annual cost of each design under each dispatcher. Income lies left of zero."""
    costs = [crossed.assessment.annual_cost for crossed in cross_evaluations if crossed.assessment]
    names = [
        textwrap.fill(f"Sized with {crossed.sized_with}", 42)
        + "\n"
        + textwrap.fill(f"operated by {crossed.operated_by}", 42)
        for crossed in cross_evaluations
    ]
    with drawing(path, height=1.6 + 0.42 * len(costs)) as figure:
        axes, places = figure.subplots(), np.arange(len(costs))
        left, right = np.zeros((2, len(costs)))
        for index, (part, label) in enumerate(COST_PARTS.items()):
            values = np.array([cost[part] for cost in costs])
            if any_nonzero(values):
                hatch = _HATCHES[index % len(_HATCHES)]
                style: dict[str, Any] = {"color": COST_COLOURS[part], "hatch": hatch}
                starts = np.where(values < 0, left, right)
                axes.barh(places, values, 0.7, starts, label=label, edgecolor="white", **style)
                left, right = left + np.minimum(values, 0), right + np.maximum(values, 0)
        for place, (crossed, cost) in enumerate(zip(cross_evaluations, costs, strict=True)):
            total = (
                number(cost["total"]) if crossed.assessment and crossed.assessment.feasible else "infeasible"
            )
            label_bar(axes, total, right[place], place)
        axes.set_yticks(places, names)
        axes.set(xlabel=OBJECTIVES["cost"].axis_label(currency), ylim=(len(costs) - 0.5, -0.5))
        axes.set_xlim(1.05 * left.min(), 1.2 * right.max() or 1)
        axes.locator_params(axis="x", nbins=4)
        axes.grid(axis="y", visible=False)
        legend_below(figure, axes, 4, handlelength=3)
        figure.suptitle(textwrap.fill(cross_evaluations[0].case, 80))


def _final_values(group: RunGroup, mirrored: bool = False) -> list[BoxRow]:
    """A row for each searcher. With `mirrored`, those runs follow each; without, the planners come last."""
    rows: list[BoxRow] = []
    for index, (name, runs) in enumerate(group.searchers.items()):
        rows.append((name, index, group.values(runs)))
        if mirrored and name in group.mirrored:
            rows.append((f"{name}, mirrored", index, group.values(group.mirrored[name])))
    for index, (name, plan) in enumerate({} if mirrored else group.planners.items(), len(group.searchers)):
        rows.append((f"{name} (planner)", index, group.values([plan])))
    return rows


def _percent_above(values: Array, best: float) -> Array:
    return floored(100 * st.excess(values, best))


def _finish(figure: Figure, title: str) -> None:
    legend_under_figure(figure)
    figure.suptitle(textwrap.fill(title, 80))
