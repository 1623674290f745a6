"""The figures that sum up a benchmark over its problems: the critical-difference diagram and the ECDF."""

from collections.abc import Container

import numpy as np
from matplotlib.axes import Axes

from metasizer.experiment import statistics as st
from metasizer.experiment.suite.scores import BUDGET_SHARES, Ranking, SuiteScores

from .convergence import searcher_style
from .legends import name_lines
from .style import plain_ticks
from .wording import count_of


def ranks_height(ranking: Ranking) -> float:
    """The inches that a critical-difference diagram needs."""
    lines = max(name_lines(f"{name} (10.0)").count("\n") + 1 for name in ranking.mean_ranks)
    return 1.3 + len(ranking.mean_ranks) * (0.04 + 0.1 * lines)


def critical_difference_panel(axes: Axes, ranking: Ranking, bold: Container[str]) -> None:
    """Demšar's diagram: mean ranks on an axis, and bars under the groups that do not differ significantly."""
    names, ranks = list(ranking.mean_ranks), np.array(list(ranking.mean_ranks.values()))
    count, half = len(names), (len(names) + 1) // 2
    ends = np.searchsorted(ranks, ranks + ranking.critical_difference, side="right") - 1
    if not ranking.p < st.ALPHA:
        ends[:] = count - 1
    groups = [
        (first, end) for first, end in enumerate(ends) if end > first and (not first or end > ends[first - 1])
    ]
    spacing = min(0.45, 0.25 * half / max(len(groups), 1))
    for level, (first, end) in enumerate(groups, 1):
        axes.plot(ranks[[first, end]] + [-0.05, 0.05], [-spacing * level] * 2, color="black", linewidth=2.5)
    top = spacing * len(groups) + 0.9
    for at, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        left = at < half
        height, edge = -top - (at if left else count - 1 - at), 0.8 if left else count + 0.2
        axes.plot([rank, rank, edge], [0, height, height], color="#555555", linewidth=0.7, clip_on=False)
        axes.annotate(
            name_lines(f"{name} ({rank:.1f})"),
            (edge, height),
            (-3 if left else 3, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
            weight="bold" if name in bold else "normal",
            annotation_clip=False,
        )
    ticks = range(1, count + 1, -(-count // 9))
    axes.set(
        xlim=(0.8, count + 0.2), ylim=(-top - half + 0.5, 0), yticks=[], xticks=ticks, xlabel="Mean rank"
    )
    axes.xaxis.set(ticks_position="top", label_position="top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.grid(False)


def ecdf_panel(axes: Axes, scores: SuiteScores, problem_class: str) -> None:
    """The share of the targets that each algorithm has reached, on the problems of a class."""
    ranking, order = scores.ranking(problem_class), scores.standings("excess").algorithms
    for algorithm in sorted(ranking.mean_ranks, key=order.index):
        own = algorithm in scores.own_algorithms
        style = searcher_style(order.index(algorithm), len(BUDGET_SHARES))
        style |= {"linewidth": 2.0, "zorder": 3} if own else {"linewidth": 0.8, "markersize": 2.5}
        axes.plot(
            BUDGET_SHARES, scores.ecdf(algorithm, ranking.problems), label=name_lines(algorithm), **style
        )
    axes.set(xscale="log", xlim=(BUDGET_SHARES[0], 1), xlabel="Evaluations, as a share of the budget")
    # With a small budget, even the best searcher reaches few targets.
    highest = max(0, *(each.dataLim.y1 for each in axes.get_shared_y_axes().get_siblings(axes)))
    axes.set_ylim(0, min(1, highest + 0.05))
    axes.set(ylabel="Share of targets reached", title=ecdf_title(scores, problem_class))
    plain_ticks(axes.xaxis, "{x:.0%}")


def ecdf_title(scores: SuiteScores, problem_class: str) -> str:
    return f"{problem_class.capitalize()}: {count_of(len(scores.problems_in(problem_class)), scores.noun)}"
