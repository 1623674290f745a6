"""Writes the tables of docs/suite-1.md from the suite's own files, and draws its figures. Run: make docs"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import metasizer
from docs.page_tables import with_tables
from metasizer.experiment.suite.definitions import select
from metasizer.experiment.suite.reference import RunSet, reference_runs
from metasizer.experiment.suite.scores import MULTI, SINGLE, SuiteScores
from metasizer.reporting.benchmark import problem_table
from metasizer.reporting.benchmark_figures import critical_difference_panel
from metasizer.reporting.style import drawing
from metasizer.reporting.tabular import ReportTable, table_of_rows

PAGE = Path(__file__).with_name("suite-1.md")
SCORES = SuiteScores(RunSet(), reference_runs(), {})


def ranking_table() -> ReportTable:
    ranks = SCORES.ranks.set_index(["class", "algorithm"])
    classes = "rule-based", "bi-level", "whole-unit", "constrained"
    rows = []
    for name, rank in SCORES.ranking().mean_ranks.items():
        by_class = [ranks.loc[(one, name), "mean_rank"] for one in classes]
        reached = ranks.loc[(SINGLE, name), "targets_reached"]
        rows.append((f"`{name}`", rank, *by_class, reached, int(ranks.loc[(SINGLE, name), "solved"])))
    headings = ["All", *(name.capitalize() for name in classes)]
    formats = dict.fromkeys(headings, "{:.1f}") | {"Targets reached": "{:.0%}"}
    return table_of_rows("ranking", "", ["Searcher", *headings, "Targets reached", "Solved"], rows, formats)


def front_table() -> ReportTable:
    rows = SCORES.summary[SCORES.summary["problem"].isin(SCORES.problems_in(MULTI))]
    data = rows.pivot(index="algorithm", columns="problem", values="median_excess")
    return ReportTable(
        "fronts", "", data.rename_axis("Searcher").reset_index(), dict.fromkeys(data, "{:.1%}")
    )


def render() -> str:
    return with_tables(PAGE, [problem_table(select(None)), ranking_table(), front_table()])


def draw_slice(axes, f) -> None:
    """The excess over the best value in the plane of two variables, through the best design."""
    best = f.front_x[f.front[:, f.objectives.index("cost")].argmin()] if f.best_x is None else f.best_x
    # Tuned settings stand last, and often have plateaus. The first sizes show the trade-off.
    points = 21 if "bi-level" in f.classes else 61
    shares = np.linspace(0, 1, points)
    designs = np.tile(best, (points**2, 1))
    designs[:, :2] = (
        f.lower[:2] + np.reshape(np.meshgrid(shares, shares), (2, -1)).T * (f.upper - f.lower)[:2]
    )
    values, violation = f.evaluate(np.vstack([best, designs]))
    cost = values[:, f.objectives.index("cost")]
    excess = np.where(violation > 0, np.nan, np.maximum(cost / cost[0] - 1, 1e-4))[1:]
    axes.set_facecolor("#DDDDDD")
    axes.pcolormesh(shares, shares, excess.reshape(points, points), norm="log", vmin=1e-4, vmax=1)
    axes.plot(*((best - f.lower) / (f.upper - f.lower))[:2], "x", color="red", markersize=4, clip_on=False)
    axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
    axes.set_title(f.name, size=7.5, pad=3)
    axes.set_xlabel(f.names[0], size=6.5, labelpad=1)
    axes.set_ylabel(f.names[1], size=6.5, labelpad=1)


def draw(folder: Path) -> None:
    suite = metasizer.suite()
    with drawing(folder / "suite-landscapes", width=8.4, height=10.2) as figure:
        for at, f in enumerate(suite, 1):
            draw_slice(figure.add_subplot(-(-len(suite) // 5), 5, at), f)
        bar = figure.colorbar(
            figure.axes[0].collections[0], ax=figure.axes, location="bottom", shrink=0.5, pad=0.01, aspect=40
        )
        bar.set_ticks([1e-4, 1e-3, 1e-2, 0.1, 1], labels=["0.01%", "0.1%", "1%", "10%", "100%"])
        bar.set_label("Annual cost above the best")
    with drawing(folder / "suite-ranks", height=2.9) as figure:
        critical_difference_panel(figure.add_subplot(), SCORES.ranking(), [])
    for path in folder.glob("*.png"):
        shutil.copy(path, PAGE.parent)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        draw(Path(name))
