"""The fronts of several algorithms: those of their median runs, and their attainment surfaces."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metasizer.costs.objectives import OBJECTIVES
from metasizer.errors import InputError
from metasizer.evaluation.run import parse_objectives
from metasizer.experiment.front_quality import attainment_surfaces
from metasizer.experiment.standings import ProblemFronts

from .legends import legend_under_figure, name_lines, titled_panel
from .page import Picture
from .style import drawing, line_style, marker_style

#: With more algorithms than this, only the first has a band between its best and its worst attainment surface.
_MAX_BANDS = 3
_PANELS_IN_A_FIGURE = 6


def fronts_panel(axes: Axes, problem: ProblemFronts, along: str, up: str) -> None:
    """For each algorithm, two objectives of the front of its run with the median hypervolume."""
    columns = _begin(axes, problem, along, up)
    for index, name in enumerate(problem.fronts):
        style: dict[str, Any] = marker_style(index) | {"linestyle": "none", "markerfacecolor": "none"}
        style |= {"markeredgewidth": 0.7, "zorder": 2 + (not index)}
        axes.plot(*problem.median_front(name)[:, columns].T, label=name_lines(name), **style)


def attainment_panel(axes: Axes, problem: ProblemFronts, along: str, up: str) -> None:
    """Each algorithm's median attainment surface, in a band from its best to its worst."""
    columns = _begin(axes, problem, along, up)
    every = np.vstack([front for fronts in problem.fronts.values() for front in fronts])[:, columns]
    right, top = every.max(axis=0, initial=-np.inf)
    for index, (name, fronts) in enumerate(problem.fronts.items()):
        places, surfaces = attainment_surfaces([front[:, columns] for front in fronts])
        # Each surface goes on to the right, from its last point.
        places, surfaces = (
            np.append(places, [right] * bool(len(places))),
            np.hstack([surfaces, surfaces[:, -1:]]),
        )
        best, median, worst = surfaces[[0, (len(fronts) - 1) // 2, -1]]
        style: dict[str, Any] = line_style(index) | {"zorder": 2 + (not index)}
        if not index or len(problem.fronts) <= _MAX_BANDS:
            band = np.minimum(best, top), np.minimum(worst, top)
            axes.fill_between(places, *band, step="post", color=style["color"], alpha=0.15, linewidth=0)
        axes.step(
            places,
            np.where(np.isfinite(median), median, np.nan),
            where="post",
            label=name_lines(name),
            **style,
        )


def _begin(axes: Axes, problem: ProblemFronts, along: str, up: str) -> list[int]:
    """Label the axes, and draw a certified front. Returns the columns of the two objectives."""
    columns = [problem.objectives.index(name) for name in (along, up)]
    if problem.certified:
        x, y = problem.scale.reference_front[:, columns].T
        axes.scatter(x, y, s=14, color="#CCCCCC", linewidths=0, label="Reference front")
    axes.set_xlabel(OBJECTIVES[along].axis_label(problem.currency))
    axes.set_ylabel(OBJECTIVES[up].axis_label(problem.currency))
    return columns


def plot_fronts(
    ax: Axes | None, problem: ProblemFronts, objectives: str | Sequence[str] | None, attainment: bool
) -> Axes:
    """One panel by itself. The first of two `objectives` is on the y axis."""
    pair = problem.objectives[:2] if objectives is None else parse_objectives(objectives)
    if len(pair) != 2 or not set(pair) <= set(problem.objectives):
        raise InputError(
            f"objectives is {objectives!r}, but it must name two of: {', '.join(problem.objectives)}."
        )
    with titled_panel(ax, problem.name) as axes:
        (attainment_panel if attainment else fronts_panel)(axes, problem, pair[1], pair[0])
    return axes


def front_panels(figure: Figure, count: int) -> Iterator[Axes]:
    """Size a figure for so many panels of fronts, and yield each."""
    across = min(count, 2)
    down = -(-count // across)
    figure.set_figheight(3.6 if count == 1 else 2.7 * down)
    for place in range(1, count + 1):
        axes = figure.add_subplot(down, across, place)
        axes.locator_params(axis="x", nbins=6 // across)
        yield axes


def draw_fronts(
    problems: Sequence[ProblemFronts], fronts_path: Path, attainment_path: Path
) -> Iterator[Picture]:
    """Both kinds of figure, with a panel for each problem and pair of objectives."""
    pairs = [
        (problem, along, up) for problem in problems for up, along in combinations(problem.objectives, 2)
    ]
    attainment = (
        "Attainment surfaces. A line bounds what at least half of an algorithm's runs reach. A band lies between "
        "what any run reaches and what all do."
    )
    for draw, path, caption in (
        (fronts_panel, fronts_path, "For each algorithm, the front of its run with the median hypervolume."),
        (attainment_panel, attainment_path, attainment),
    ):
        for number, first in enumerate(range(0, len(pairs), _PANELS_IN_A_FIGURE), 1):
            own = pairs[first : first + _PANELS_IN_A_FIGURE]
            with drawing(page := path if number == 1 else path.with_name(f"{path.name}-{number}")) as figure:
                for axes, (problem, along, up) in zip(front_panels(figure, len(own)), own, strict=True):
                    draw(axes, problem, along, up)
                    axes.set_title(problem.name if len(problems) > 1 else "")
                if len(problems) == 1:
                    figure.suptitle(textwrap.fill(problems[0].name, 80))
                legend_under_figure(figure)
            yield Picture(page, caption)
