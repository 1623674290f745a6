"""Writes the tables of docs/suite.md from the files of version 2 of the suite, and draws its figure. Run: make docs"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from docs.page_tables import with_tables
from metasizer.case.suite import families
from metasizer.experiment import statistics as st
from metasizer.experiment.suite.definitions import BUDGETS, select
from metasizer.experiment.suite.problems import certificate_of
from metasizer.experiment.suite.reference import RunSet, reference_runs
from metasizer.experiment.suite.scores import MULTI, SINGLE, SuiteScores
from metasizer.reporting.benchmark_figures import critical_difference_panel
from metasizer.reporting.style import drawing
from metasizer.reporting.tabular import ReportTable, table_of_rows

PAGE = Path(__file__).with_name("suite.md")
SCORES = {
    budget: SuiteScores(
        RunSet(), reference_runs(2).where(lambda run, budget=budget: run.budget == budget), {}
    )
    for budget in BUDGETS
}


def family_table() -> ReportTable:
    rows = []
    for name in families(2):
        first, *_ = instances = select(name, 2)
        known = [certificate_of(problem.name) for problem in instances]
        single, proven = len(first.objectives) == 1, sum(each.proven for each in known)
        gaps = [each.values[0, 0] / each.lower_bound - 1 for each in known if single and not each.proven]
        random = st.median([each.targets[0] for each in known]) if single else np.nan
        kind = f"{len(first.mirrored_axes)}, {first.classes[1]}"
        about = f"`{first.dispatcher}`", kind, first.classes[2] == "constrained", ", ".join(first.objectives)
        method = (
            f"{proven} by {'an LP' if first.certificate == 'linear' else 'enumeration'}" if proven else "none"
        )
        rows.append((name, *about, random, method, st.median(gaps) if gaps else np.nan))
    headings = [
        "Family",
        "Dispatcher",
        "Variables",
        "Constrained",
        "Objectives",
        "Random",
        "Proven",
        "Above the bound",
    ]
    return table_of_rows(
        "families", "", headings, rows, dict.fromkeys(("Random", "Above the bound"), "{:.1%}")
    )


def ranking_table() -> ReportTable:
    columns = {
        "mean_rank": ("Rank", "{:.1f}"),
        "targets_reached": ("Targets", "{:.0%}"),
        "solved": ("Solved", "{}"),
    }
    ranks = {
        budget: scores.ranks[scores.ranks["class"] == SINGLE].set_index("algorithm")
        for budget, scores in SCORES.items()
    }
    cells = [(budget, column) for budget in BUDGETS for column in columns]
    rows = [
        (f"`{name}`", *(ranks[budget].loc[name, column] for budget, column in cells))
        for name in ranks["large"].index
    ]
    formats = {f"{columns[column][0]}, {budget}": columns[column][1] for budget, column in cells}
    return table_of_rows("ranking", "", ["Searcher", *formats], rows, formats)


def winner_table() -> ReportTable:
    def winners(scores, family):
        medians = {
            name: round(st.median(excess) / st.RESOLUTION) for name, excess in scores.excess[family].items()
        }
        best = [name for name, median in medians.items() if median == min(medians.values())]
        names = ", ".join(f"`{name}`" for name in best) if len(best) < 3 else f"{len(best)} searchers"
        return names, max(min(medians.values()) * st.RESOLUTION, 0)

    rows = [
        (family, *(cell for scores in SCORES.values() for cell in winners(scores, family)))
        for family in SCORES["large"].problems_in(SINGLE)
    ]
    headings = ["Family", *(f"{word}, {budget}" for budget in BUDGETS for word in ("Best", "Its excess"))]
    return table_of_rows("winners", "", headings, rows, dict.fromkeys(headings[2::2], "{:.3%}"))


def front_table() -> ReportTable:
    fronts = SCORES["large"].problems_in(MULTI)
    ranks = {budget: scores.ranking(MULTI).mean_ranks for budget, scores in SCORES.items()}
    rows = [
        (
            f"`{name}`",
            *(ranks[budget][name] for budget in BUDGETS),
            *(st.median(SCORES["large"].excess[family][name]) for family in fronts),
        )
        for name in ranks["large"]
    ]
    formats = dict.fromkeys((f"Rank, {budget}" for budget in BUDGETS), "{:.1f}") | dict.fromkeys(
        fronts, "{:.1%}"
    )
    return table_of_rows("fronts", "", ["Searcher", *formats], rows, formats)


def render() -> str:
    return with_tables(PAGE, [family_table(), ranking_table(), winner_table(), front_table()])


def draw(folder: Path) -> None:
    with drawing(folder / "suite-2-ranks", height=6.4) as figure:
        for axes, (budget, scores) in zip(figure.subplots(2), SCORES.items(), strict=True):
            critical_difference_panel(axes, scores.ranking(), [])
            axes.set_xlabel(f"Mean rank at the {budget} budget")
    shutil.copy(folder / "suite-2-ranks.png", PAGE.parent)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        draw(Path(name))
