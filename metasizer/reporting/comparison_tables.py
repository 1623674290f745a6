"""The tables of a comparison that its report, a terminal and a notebook show. Nothing here needs Matplotlib."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from metasizer.costs.cashflow import COST_PARTS
from metasizer.display.text import number
from metasizer.experiment.front_quality import INDICATORS
from metasizer.experiment.records import RunGroup
from metasizer.experiment.tables import ExperimentTables, rows_of

from .conclusion import conclusion, opening
from .findings import findings, group_finding, warnings
from .notebook import blocks_html
from .tabular import ReportTable
from .wording import p_value, seconds

#: The heading of each column that a table of the page may show, and its format.
_COLUMNS: dict[str, tuple[str, Any]] = {
    "feasible_runs": ("Feasible", None),
    "q1": ("Lower quartile", None),
    "q3": ("Upper quartile", None),
    "std": ("Std. dev.", None),
    "seconds": ("Time (s)", seconds),
    "success_rate": ("Success rate", "{:.0%}"),
    "ert": ("ERT (evaluations)", "{:,.0f}"),
    "area": ("Area", "{:.3f}"),
    "above_bound": ("Median above the bound", "{:.2%}"),
    "hypervolume": ("Hypervolume", "{:.4f}"),
    "igd_plus": ("IGD+", "{:.4f}"),
    "spacing": ("Spacing", "{:.4f}"),
    "a12": ("A12", "{:.2f}"),
    "p": ("p", p_value),
    "p_holm": ("p (Holm)", p_value),
    "mean_rank": ("Mean rank", "{:.2f}"),
    "friedman": ("Friedman χ²", "{:.2f}"),
    "friedman_p": ("Friedman p", p_value),
    "median_mirrored": ("Median, mirrored", None),
    "peak_kw": ("Peak import (kW)", None),
    "claimed_cost": ("Claimed by its model", None),
    "own_schedule_cost": ("Its own schedule", None),
    "seed": ("Seed", "{}"),
    **{f"annual_cost.{part}": (label, None) for part, label in COST_PARTS.items()},
}


def comparison_text(tables: ExperimentTables) -> str:
    """For a terminal: the conclusion and the warnings, and then the main statistics and findings."""
    columns = ["algorithm", "runs", "feasible", "best", "median", "worst", "seconds"]
    summary = tables.summary.rename(columns={"feasible_runs": "feasible"})
    blocks = [*opening(tables), *warnings(tables)]
    for group in tables.records.groups:
        blocks.append(ReportTable("", group.title, rows_of(summary, group)[columns], {"seconds": seconds}))
        if group.runs and group.best is None:
            blocks.append(group_finding(tables, group))
    blocks += findings(tables)
    return "\n\n".join(
        textwrap.fill(block, 100) if isinstance(block, str) else block.text() for block in blocks
    )


def comparison_html(tables: ExperimentTables) -> str:
    """For a notebook: the conclusion, and then the statistics of each run group."""
    blocks = conclusion(tables)
    for group in tables.records.groups:
        if not group.runs:
            continue
        blocks.append(summary_table(tables, group))
        if np.isfinite(group.best_searched):
            blocks.append(speed_table(tables, group))
        blocks.append(tests_table(tables, group))
    return blocks_html(blocks)


def summary_table(tables: ExperimentTables, group: RunGroup, name: str = "") -> ReportTable:
    statistics = ["best", "q1", "median", "q3", "worst", "mean", "std"]
    return headed_table(
        name,
        f"{group.title}. {group.axis_label} of each run's best design, after {group.budget:,} evaluations.",
        rows_of(tables.summary, group)[["algorithm", "runs", "feasible_runs", *statistics]],
    )


def speed_table(tables: ExperimentTables, group: RunGroup, name: str = "") -> ReportTable:
    speed = ["algorithm", "success_rate", "ert", "area", "seconds", "above_bound", *INDICATORS]
    return headed_table(
        name,
        f"{group.title}. A run succeeds within {100 * tables.target:g}% of "
        f"{number(group.best_searched)}, the best of any search. ERT is the expected running time. "
        "A smaller area is faster. Time is the median over the runs.",
        rows_of(tables.summary, group).reindex(columns=speed).dropna(axis="columns", how="all"),
    )


def tests_table(tables: ExperimentTables, group: RunGroup, name: str = "") -> ReportTable:
    ranked = "hypervolumes" if group.has_fronts else "final values"
    return headed_table(
        name,
        f"{group.title}. Mann–Whitney tests of the {ranked}. A12 is the chance that a run of the first "
        "beats a run of the second.",
        rows_of(tables.tests, group),
    )


def headed_table(
    name: str, caption: str, data: pd.DataFrame, headings: dict[str, str] | None = None
) -> ReportTable:
    """The data under readable headings, each column in its own format."""
    known = {column: _COLUMNS.get(column, (column.replace("_", " ").capitalize(), None)) for column in data}
    names = {column: heading for column, (heading, _) in known.items()} | (headings or {})
    formats = {names[column]: shown for column, (_, shown) in known.items() if shown}
    return ReportTable(name, caption, data.rename(columns=names), formats)
