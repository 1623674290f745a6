"""Writes the tables of docs/head-to-head.md from head-to-head.csv, and draws its figure. Run: make docs"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.head_to_head import RESULTS, SEARCHERS, STUDIES
from docs.page_tables import seconds, with_tables
from metasizer.reporting.style import COLOURS, MARKERS, drawing, legend_below, plain_ticks
from metasizer.reporting.tabular import ReportTable, table_of_rows

PAGE = Path(__file__).with_name("head-to-head.md")
ROWS = pd.read_csv(RESULTS)
#: On the figure's logarithmic axis, a smaller excess over the bound is drawn here.
_FLOOR = 1e-4


def rows_of(case: str, kind: str) -> pd.DataFrame:
    return ROWS[(ROWS["case"] == case) & (ROWS["kind"] == kind)]


def methods_table() -> ReportTable:
    table = []
    for case in STUDIES:
        bound, cross = rows_of(case, "bound").iloc[0], rows_of(case, "cross").iloc[0]
        rule, *bi_level = (
            (f"Search with `{name}`", runs["annual_cost"].min(), runs["core_seconds"].median())
            for name, runs in rows_of(case, "search").groupby("dispatcher", sort=False)
        )
        methods = [rule, (f"Those sizes under `{cross.dispatcher}`", cross.annual_cost, None), *bi_level]
        methods += [
            (f"`{plan.algorithm}`", plan.annual_cost, plan.core_seconds)
            for plan in rows_of(case, "plan").itertuples()
        ]
        methods.append(("Lower bound", bound.annual_cost, bound.core_seconds))
        for at, (name, cost, time) in enumerate(methods):
            shares = 1 - cost / rule[1], cost / bound.annual_cost - 1
            table.append(("" if at else f"`{case}`", name, cost, *shares, time))
    columns = ["Case", "Method", "Annual cost", "Saving over the rule", "Above the bound", "Core seconds"]
    formats = dict.fromkeys(columns[3:5], "{:z.2%}") | {"Core seconds": seconds}
    return table_of_rows("methods", "", columns, table, formats)


def searchers_table() -> ReportTable:
    table = []
    for case in STUDIES:
        for dispatcher, runs in rows_of(case, "search").groupby("dispatcher", sort=False):
            medians = runs.groupby("algorithm")[["annual_cost", "late_gain"]].median().loc[list(SEARCHERS)]
            effort = len(runs) // len(SEARCHERS), int(runs["evaluations"].max())
            excess = medians["annual_cost"] / runs["annual_cost"].min() - 1
            table.append((f"`{case}`", f"`{dispatcher}`", *effort, *excess, medians["late_gain"].max()))
    shares = [*(f"`{name}`" for name in SEARCHERS), "Late gain"]
    columns = ["Case", "Dispatcher", "Runs", "Evaluations", *shares]
    return table_of_rows("searchers", "", columns, table, dict.fromkeys(shares, "{:z.2%}"))


def render() -> str:
    return with_tables(PAGE, [methods_table(), searchers_table()])


def draw_case(axes, case: str) -> None:
    """Each searcher's median run under each dispatcher, and each planner."""
    bound = rows_of(case, "bound")["annual_cost"].iloc[0]
    searches = rows_of(case, "search").groupby(["dispatcher", "algorithm"], sort=False)
    medians = searches[["core_seconds", "annual_cost"]].median().reset_index()
    medians["method"] = medians["dispatcher"].where(
        medians["dispatcher"].isin(["milp", "wear-aware"]), "rule"
    )
    points = pd.concat([medians, rows_of(case, "plan").assign(method="planner")])
    for index, (method, label) in enumerate(
        {"rule": "A rule", "milp": "milp", "wear-aware": "wear-aware", "planner": "Planners"}.items()
    ):
        own = points[points["method"] == method]
        if own.empty:
            continue
        excess = 100 * (own["annual_cost"] / bound - 1).clip(lower=_FLOOR)
        axes.plot(
            own["core_seconds"], excess, MARKERS[index], color=COLOURS[index], label=label, fillstyle="none"
        )
    axes.set(title=case, xscale="log", yscale="log", xlim=(0.1, 2000), ylim=(70 * _FLOOR, 40))
    for axis in (axes.xaxis, axes.yaxis):
        plain_ticks(axis, "{x:,g}")


def draw(folder: Path) -> None:
    with drawing(folder / "head-to-head", height=5.4) as figure:
        for axes, case in zip(figure.subplots(2, 2).flat, STUDIES, strict=True):
            draw_case(axes, case)
            axes.set(xlabel="Core seconds for one run", ylabel="Above the lower bound (%)")
        legend_below(figure, figure.axes[0], 4)
    shutil.copy(folder / "head-to-head.png", PAGE.parent)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        draw(Path(name))
