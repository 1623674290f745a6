"""The best value so far, of one run or of several, against evaluations, iterations or time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from metasizer.core.arrays import Array
from metasizer.evaluation.run import Run
from metasizer.experiment import statistics as st
from metasizer.experiment.records import AXES, SECONDS, RunRecord
from metasizer.experiment.standings import Course

from .style import marker_style

_POINTS = 300


class Unit(NamedTuple):
    """Another unit for the objective: the label of its axis, and the factor that converts a value to it."""

    label: str
    factor: float = 1.0


class Curve(NamedTuple):
    """Places along the x axis, and a row for each quartile of the best value there. It is infinite until feasible."""

    places: Array
    quartiles: Array


def best_value_curve(runs: Sequence[Run | RunRecord | Course], against: str) -> Curve:
    """The curve of some runs against one of `AXES`."""
    column, end, _ = AXES[against]
    places = np.linspace(0, max(getattr(run, end) for run in runs), _POINTS + 1)
    if column != SECONDS:
        places = np.unique(np.rint(places))
    if len(runs) == 1:
        places = np.union1d(places, runs[0].history[:, column])
    best = [st.best_so_far(run.history, places, column) for run in runs]
    return Curve(places, st.quantiles(best, [0.25, 0.5, 0.75]))


def draw_curve(axes: Axes, curve: Curve, label: str, style: dict[str, Any]) -> None:
    """The median as a line, in a band between the quartiles where those differ."""
    low, middle, high = np.where(np.isfinite(curve.quartiles), curve.quartiles, np.nan)
    if (low < high).any():
        axes.fill_between(
            curve.places, low, high, step="post", color=style.get("color"), alpha=0.14, linewidth=0
        )
    if np.isfinite(middle).sum() == 1:
        # A search that ends in its first iteration has one point, which a line would not show.
        style = {"marker": "o"} | style | {"markevery": None}
    axes.step(curve.places, middle, where="post", label=label, **style)


def progress_axis(axes: Axes, against: str) -> None:
    """Make one of `AXES` the x axis, from zero. Call it after drawing."""
    column, _, label = AXES[against]
    axes.set_xlabel(label)
    axes.set_xlim(0, axes.get_xlim()[1] if column == SECONDS else max(axes.get_xlim()[1], 1))
    axes.locator_params(axis="x", nbins=5, integer=column != SECONDS, steps=[1, 2, 5, 10])


def searcher_style(index: int, points: int) -> dict[str, Any]:
    """The style of the `index`-th searcher. It has about five markers, which are offset from those of the others."""
    every = max(1, points // 5)
    return marker_style(index) | {"markevery": list(range(every * (index % 7 + 1) // 8, points, every))}
