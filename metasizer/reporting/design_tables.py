"""One design's tables for readers, as the report and a notebook show them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.evaluation.outcome import Outcome
from metasizer.evaluation.storage_use import built_stores
from metasizer.evaluation.tables import bill_table, cash_flow_table, front_table

from .holdout import HEADINGS, period_rows, signed_percent
from .notebook import blocks_html
from .summary import bill_headings, designs_shown, remarks, summary_quantities, title, with_currency
from .tabular import ReportTable, table_of_rows
from .wording import amount, any_nonzero
from .years import of_first_year, of_mean_year, year_columns, year_units

#: The tables of the summary, by name: the caption, the first heading, and the groups of `summary_quantities`.
_SUMMARY_TABLES = {
    "sizes": ("Sizes.", "Size", ["sizes"]),
    "settings": ("The dispatcher's settings.", "Setting", ["settings"]),
    "indicators": ("Indicators.", "Indicator", ["indicators", "peak"]),
    "costs": (
        "The annual cost and its annualised parts. Income is negative.",
        "Cost",
        ["cost parts", "annual cost", "net present cost"],
    ),
    "energy": ("Energy, in kWh a year{years}.", "Flow", ["energy"]),
    "lives": ("The life of each part, in years.", "Part", ["lives"]),
}
#: The name of every table that a design can have.
TABLES = (
    *_SUMMARY_TABLES,
    *("cash-flow", "years", "bill", "storage", "front", "files", "finance"),
    *("tests", "test-limits", "test-changes", "controller"),
    *("places", "substations", "balance"),
)
#: The report shows a selection of a larger front.
_MAX_FRONT_ROWS = 20


def table_name(name: str) -> str:
    """The stem of a table's files. It differs from those of other commands, which may share the folder."""
    return f"design-{name}"


def verdict(outcome: Outcome) -> list[str]:
    """Whether the design is feasible and what it costs, or why it is not."""
    design = outcome.assessment
    if design.feasible:
        annual, present = (amount(cost, outcome.currency) for cost in (design.total, design.net_present_cost))
        return [f"The design is feasible. It costs {annual} a year, and its net present cost is {present}."]
    if outcome.sizing:
        return ["No feasible design was found. This is the one that came nearest.", *design.reasons]
    return ["The design is not feasible.", *design.reasons]


def summary_tables(outcome: Outcome) -> dict[str, ReportTable]:
    """The rows of the text summary, by their name in `TABLES`. A table with no rows is left out."""
    quantities, designs, tables = summary_quantities(outcome), list(designs_shown(outcome, marked=True)), {}
    quantities["lives"] = [life._replace(values=[life.values[0] or np.inf]) for life in quantities["lives"]]
    for name, (caption, heading, groups) in _SUMMARY_TABLES.items():
        rows = [
            [f"{label} (%)", *(value and 100 * value for value in values)] if percent else [label, *values]
            for group in groups
            for label, values, percent in quantities[group]
        ]
        if rows:
            caption = caption.format(years=of_mean_year(outcome.schedule.system))
            tables[name] = table_of_rows(table_name(name), caption, [heading, *designs][: len(rows[0])], rows)
    return tables


def period_tables(outcome: Outcome) -> list[ReportTable]:
    """The cost in each period, the limits that fail, the controller's settings, and what each test period is."""
    if not outcome.trials:
        return []
    caption = (
        f"{with_currency('The annual cost', outcome)} in each period. The claim is the first row. What storage "
        "saves is measured in the same period, with the other sizes as they are."
    )
    costs = table_of_rows(
        table_name("tests"), caption, HEADINGS, list(period_rows(outcome)), {HEADINGS[4]: signed_percent}
    )
    failed = [
        (name, trial.dispatcher, reason)
        for trial in outcome.trials
        for name, test in trial.tests.items()
        for reason in test.reasons
    ]
    settings = list(outcome.controlled.sizing.settings.items()) if outcome.controlled else []
    changes = [
        (name, "; ".join(test.provenance.changes)) for name, test in outcome.tests.items() if test.provenance
    ]
    others = (
        ("test-limits", "What fails in the test periods.", [*HEADINGS[:2], "Reason"], failed),
        (
            "controller",
            "The controller's settings, tuned on the sizing period.",
            ["Setting", "Value"],
            settings,
        ),
        ("test-changes", "What each test period changes in the case.", ["Period", "Changes"], changes),
    )
    return [
        costs,
        *(
            table_of_rows(table_name(name), text, headings, rows)
            for name, text, headings, rows in others
            if rows
        ),
    ]


def cash_flow(outcome: Outcome) -> ReportTable:
    table = cash_flow_table(outcome)
    parts = {part: label for part, label in COST_PARTS.items() if any_nonzero(table[part])}
    headings = {"year": "Year", **parts, "total": "Total", "present_value": "Present value"}
    caption = (
        f"{with_currency('Cash flow', outcome)}. Year 0 is the start, and income is negative. The present values "
        f"add up to the net present cost, {number(outcome.assessment.net_present_cost)}."
    )
    if "replacement" in parts and not outcome.schedule.system.finance.discount_replacements:
        caption += " The case does not discount replacements, so they count in full in the present values."
    return ReportTable(table_name("cash-flow"), caption, table[list(headings)].rename(columns=headings))


def years(outcome: Outcome) -> list[ReportTable]:
    """The table of the project's years, if they differ."""
    if not (columns := year_columns(outcome, every=True)):
        return []
    caption = (
        f"The years of the project: {year_units(outcome)}. A year that is not simulated is interpolated."
    )
    return [ReportTable(table_name("years"), caption, pd.DataFrame(columns))]


def bill(outcome: Outcome) -> ReportTable:
    headings = {"month": "Month"} | bill_headings(outcome)
    year = of_first_year(outcome.schedule.system)
    caption = with_currency(f"The monthly bill{year} at the first year's prices", outcome) + "."
    return ReportTable(
        table_name("bill"), caption, bill_table(outcome)[list(headings)].rename(columns=headings)
    )


def storage(outcome: Outcome) -> ReportTable:
    schedule, rows = outcome.schedule, []
    yearly_h = schedule.system.timeline.yearly_h
    for built in built_stores(schedule):
        (before, after), (depths, counts) = built.state_of_charge(), built.cycles()
        rows.append(
            {
                "Store": built.store.name,
                "Rated energy (kWh)": built.rated_kwh,
                "Charged (kWh a year)": schedule.charge_kw[built.row] @ yearly_h,
                "Discharged (kWh a year)": schedule.discharge_kw[built.row] @ yearly_h,
                "Equivalent full cycles a year": depths @ counts,
                "Maximum depth of discharge": depths.max(initial=0),
                "Mean state of charge": np.average((before + after) / 2, weights=yearly_h),
            }
        )
    caption = (
        f"The use of each store{of_first_year(schedule.system)}. "
        "An equivalent full cycle charges and discharges the rated energy."
    )
    return ReportTable(table_name("storage"), caption, pd.DataFrame(rows))


def front(outcome: Outcome, objectives: Sequence[str]) -> ReportTable:
    """The front in some objectives, with the sizes that vary, at most `_MAX_FRONT_ROWS` of its designs."""
    table = front_table(outcome).sort_values(OBJECTIVES[objectives[0]].column)
    headings = {OBJECTIVES[name].column: OBJECTIVES[name].axis_label(outcome.currency) for name in objectives}
    headings |= {
        name: name for name in outcome.assessment.sizes if name in table and table[name].nunique() > 1
    }
    shown = np.linspace(0, len(table) - 1, min(len(table), _MAX_FRONT_ROWS)).round().astype(int)
    assert outcome.sizing and outcome.sizing.compromise
    chosen = table.index.get_loc(outcome.sizing.compromise.row)
    # The compromise takes the place of its nearest row, but not of an end of the front.
    if chosen not in shown:
        shown[1 + np.abs(shown[1:-1] - chosen).argmin()] = chosen
    row = shown.tolist().index(chosen)
    caption = "The designs of the front."
    if len(shown) < len(table):
        caption = f"{len(shown)} of the front's {len(table):,} designs. front.csv has them all."
    data, bold = (
        table.iloc[shown][list(headings)].rename(columns=headings),
        {(row, at) for at in range(len(headings))},
    )
    return ReportTable(table_name("front"), f"{caption} The compromise is bold.", data, bold=bold)


def notebook_html(outcome: Outcome) -> str:
    """The summary as HTML, with all text escaped."""
    tables = [*summary_tables(outcome).values(), *period_tables(outcome)[:1]]
    return blocks_html([title(outcome), *verdict(outcome), *tables, *remarks(outcome, "Result.front")])
