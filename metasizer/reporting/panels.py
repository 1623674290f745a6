"""Convergence curves and box plots of any `Standings`, with a panel for each problem.

A ``_panel`` function draws on given axes. A ``draw_`` function saves figures, and returns them as pictures.
"""

import textwrap
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from metasizer.core.arrays import Array
from metasizer.errors import InputError
from metasizer.experiment.standings import ProblemRuns, Standings

from .convergence import Curve, best_value_curve, draw_curve, progress_axis, searcher_style
from .legends import legend_under_figure, name_lines, titled_panel
from .page import Picture
from .style import COLOURS, drawing

#: A box's name, the index of its colour, and its values. That of a run without a result is not finite.
BoxRow: TypeAlias = tuple[str, int, Array]

#: The minimum of a logarithmic axis. Smaller values are drawn there.
FLOOR = 0.001
#: The measures that have a logarithmic axis.
_LOGARITHMIC = "excess", "igd_plus"
_ACROSS = 3
#: The height in inches that the panels of one figure may take.
_PAGE_HEIGHT = 8.2
_CURVE_CAPTIONS = {
    "excess": "The best feasible value so far, above the best known one",
    "hypervolume": "The hypervolume of all designs so far",
    "igd_plus": "The IGD+ of all designs so far",
    "diversity": "The diversity of each generation, which is the mean distance of a value from its median, as "
    "a share of its range. Uniform sampling has about 0.25",
}


def median_curves(
    axes: Axes,
    runs: Mapping[str, Sequence[Any]],
    order: Sequence[str],
    against: str = "evaluations",
    convert: Callable[[Array], Array] = np.asarray,
    reference: Container[str] = (),
) -> list[Curve]:
    """Each algorithm's median, in a band between its quartiles. A reference has only a thin line.

    Args:
        order: All algorithms. One's place here gives its style.
        convert: Gives the values to draw from those of the runs.
    """
    curves = []
    for name, own in runs.items():
        places, quartiles = best_value_curve(own, against)
        style = searcher_style(order.index(name), len(places))
        if name in reference:
            quartiles, style = quartiles[[1, 1, 1]], style | {"linewidth": 0.8, "markersize": 2.5}
        elif reference:
            style |= {"linewidth": 2.0, "zorder": 3}
        curves.append(Curve(places, convert(quartiles)))
        draw_curve(axes, curves[-1], name_lines(name), style)
    return curves


def convergence_panel(axes: Axes, standings: Standings, problem: ProblemRuns) -> None:
    logarithmic = standings.measure in _LOGARITHMIC
    runs = {name: own for name, own in problem.runs.items() if any(len(run.history) for run in own)}
    convert = floored if logarithmic else np.asarray
    median_curves(axes, runs, standings.algorithms, convert=convert, reference=standings.reference)
    axes.set_ylabel(problem.label)
    progress_axis(axes, "evaluations")
    if logarithmic:
        logarithmic_axis(axes, axes.yaxis)
    elif standings.measure == "diversity":
        axes.set_ylim(bottom=0)


def distribution_panel(axes: Axes, standings: Standings, problem: ProblemRuns, counts: bool = True) -> None:
    """A box for each algorithm's final values. With `counts`, a name says if some runs have none."""
    logarithmic = standings.measure in _LOGARITHMIC
    finals = {
        name: problem.finals(name) if name in problem.runs else np.zeros(0) for name in standings.algorithms
    }
    rows = [
        (name, at, floored(values) if logarithmic else values)
        for at, (name, values) in enumerate(finals.items())
    ]
    boxes(axes, rows, problem.label, counts)
    if logarithmic:
        logarithmic_axis(axes, axes.xaxis)


def plot_convergence(ax: Axes | None, standings: Standings, name: str) -> Axes:
    """The curves of one problem by themselves."""
    if not (followed := [problem for problem in _followed(standings) if problem.name == name]):
        if standings.measure == "diversity":
            raise InputError(f"No generation of points was logged on {name}. Run it with log_points=True.")
        raise InputError(f"No run on {name} has recorded its progress, so there is nothing to plot.")
    with titled_panel(ax, name) as axes:
        convergence_panel(axes, standings, followed[0])
    return axes


def plot_distribution(ax: Axes | None, standings: Standings, name: str) -> Axes:
    """The boxes of one problem by themselves."""
    with titled_panel(ax, name, max(1.1 + boxes_height(standings.algorithms), 3.6)) as axes:
        distribution_panel(axes, standings, next(each for each in standings.problems if each.name == name))
    return axes


def _followed(standings: Standings) -> list[ProblemRuns]:
    """The problems on which any run has a history."""
    return [
        each
        for each in standings.problems
        if any(len(run.history) for runs in each.runs.values() for run in runs)
    ]


def draw_convergence(standings: Standings, path: Path) -> Iterator[Picture]:
    caption = f"{_CURVE_CAPTIONS[standings.measure]}. A line is the median over the runs. "
    caption += "A band spans the quartiles" + (
        ", except for a reference searcher." if standings.reference else "."
    )
    if any(
        not any(len(run.history) for run in runs)
        for each in standings.problems
        for runs in each.runs.values()
    ):
        caption += (
            " An algorithm has no line if it found no feasible design, or if its runs did not record this."
        )
    for page, problems, across, down in _pages(path, _followed(standings), 2.2):
        with drawing(page, height=0.5 + (2.2 if len(problems) > 1 else 2.9) * down) as figure:
            for at, problem in enumerate(problems):
                convergence_panel(axes := figure.add_subplot(down, across, at + 1), standings, problem)
                axes.set(
                    title=_title(problem, across),
                    xlabel="Evaluations" if at + across >= len(problems) else "",
                    ylabel="",
                )
                axes.locator_params(axis="x", nbins=7 - across)
            figure.supylabel(problems[0].label, size="medium")
            legend_under_figure(figure)
        yield Picture(page, caption)


def draw_boxes(standings: Standings, path: Path) -> Iterator[Picture]:
    caption = "The final values. A point is a run, and a box spans the quartiles around the median."
    height = 0.55 + boxes_height(standings.algorithms, 0.17)
    for page, problems, across, down in _pages(path, standings.problems, height):
        with drawing(page, height=0.3 + height * down) as figure:
            for at, problem in enumerate(problems):
                distribution_panel(
                    axes := figure.add_subplot(down, across, at + 1), standings, problem, counts=False
                )
                axes.set(title=_title(problem, across + 1), xlabel="")
                axes.tick_params(labelsize=8, labelleft=not at % across)
                if standings.measure not in _LOGARITHMIC:
                    axes.locator_params(axis="x", nbins=6 - across)
            figure.supxlabel(problems[0].label, size="medium")
        lacking = any(not np.isfinite(each.finals(name)).all() for each in problems for name in each.runs)
        yield Picture(
            page,
            caption + (" A number at the right counts the runs with no feasible design." if lacking else ""),
        )


def _pages(
    path: Path, problems: list[ProblemRuns], height: float
) -> Iterator[tuple[Path, list[ProblemRuns], int, int]]:
    """For each figure: its path, its problems, and its panels across and down. Each panel is of that `height`."""
    count = _ACROSS * max(int(_PAGE_HEIGHT // height), 1)
    for number, first in enumerate(range(0, len(problems), count), 1):
        across, own = (
            2 if len(problems) == 4 else min(len(problems), _ACROSS),
            problems[first : first + count],
        )
        yield (
            path if number == 1 else path.with_name(f"{path.name}-{number}"),
            own,
            across,
            -(-len(own) // across),
        )


def _title(problem: ProblemRuns, across: int) -> str:
    return textwrap.fill(problem.name, 80 // across)


def boxes(axes: Axes, rows: list[BoxRow], label: str, counts: bool = True) -> None:
    """A box for each row. The runs without a result are counted in its name if `counts`, or else at the right."""
    names = []
    for place, (name, index, values) in enumerate(rows):
        finite, lines = values[np.isfinite(values)], name_lines(name)
        if len(finite) < len(values) and counts:
            lines += f"\n({len(finite)} of {len(values)} feasible)"
        elif len(finite) < len(values):
            axes.text(
                1.01,
                place,
                str(len(values) - len(finite)),
                size=7,
                va="center",
                transform=axes.get_yaxis_transform(),
            )
        names.append(lines)
        _box(axes, place, finite, COLOURS[index % len(COLOURS)], 9 if counts else 4)
    axes.use_sticky_edges = False
    axes.grid(axis="y", visible=False)
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=5)


def boxes_height(names: Sequence[str], each: float = 0.34) -> float:
    """The inches that some boxes need: `each`, or more if a name has several lines."""
    return len(names) * max(
        each, 0.15 * max(name_lines(name).count("\n") + 1 for name in names) + each - 0.17
    )


def _box(axes: Axes, place: int, values: Array, colour: str, area: float) -> None:
    """Quartiles, median and range, under a point of that `area` for each value."""
    if len(values) > 1:
        low, first, middle, third, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
        axes.hlines([place] * 2, [low, third], [first, high], color="black", linewidth=0.8)
        axes.barh(place, third - first, 0.6, first, color=(colour, 0.25), edgecolor="black", linewidth=0.8)
        axes.vlines(middle, place - 0.3, place + 0.3, color="black", linewidth=1.6)
    # Steps of the golden ratio spread the points evenly, and the same way every time.
    offsets = ((0.5 + 0.618 * np.arange(len(values))) % 1 - 0.5) * 0.44
    axes.scatter(
        values, place + offsets, s=area if len(values) > 1 else 25, color=colour, linewidths=0, zorder=3
    )


def floored(values: Array) -> Array:
    return np.maximum(values, FLOOR)


def logarithmic_axis(axes: Axes, axis: Axis) -> None:
    """Make an axis of `floored` values logarithmic. Call it after drawing."""
    name, (low, high) = "x" if axis is axes.xaxis else "y", axis.get_data_interval()
    low, high = (max(low, FLOOR), max(high, FLOOR)) if low <= high else (FLOOR, 1)
    low, high = low / 1.3, max(1.3 * high, 8 * low)
    axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    decades, most = 10.0 ** np.arange(np.log10(FLOOR), np.log10(high)), 3 if name == "x" else 7
    # The finest of these series that has few enough ticks in view.
    series = [
        np.outer(decades, (1, 3)).ravel(),
        *(decades[::stride] for stride in range(1, len(decades) + 1)),
    ]
    in_view = (ticks[(low <= ticks) & (ticks <= high)] for ticks in series)
    axis.set_ticks(next(ticks for ticks in in_view if len(ticks) <= most))
    axis.set_major_formatter(lambda value, _: f"≤{value:g}" if np.isclose(value, FLOOR) else f"{value:g}")
    axis.set_minor_formatter("")
