"""What opens a comparison's report: one table, and at most three sentences on what it shows."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.evaluation.controllers import has_foresight
from metasizer.experiment.records import Records, RunGroup
from metasizer.experiment.tables import ExperimentTables, rows_of

from .findings import across_findings, findings, group_finding, leaders, ranking, warnings
from .holdout import relative_change, signed_percent
from .holdout_comparison import summary_table
from .tabular import ReportTable
from .wording import amount, count_of, gap_sentence, listed

_NAME = "conclusion"
#: Costs that are closer than this fraction are called equal.
_TIE = 5e-5


def conclusion(tables: ExperimentTables) -> list[str | ReportTable]:
    """The opening and the warnings, and then the finding of each section of the report."""
    groups = (group_finding(tables, group) for group in tables.records.groups)
    return [*opening(tables), *warnings(tables), *filter(None, groups), *findings(tables)]


def opening(tables: ExperimentTables) -> list[str | ReportTable]:
    """The table, and then each sentence."""
    records = tables.records
    groups = [group for group in records.groups if group.runs]
    if not groups:
        return []
    rows = pd.concat(_shown_rows(tables, group, len(groups) == 1) for group in groups).reset_index(drop=True)
    if records.trials and records.settings["objectives"] == ["cost"]:
        tested = _with_tests(tables, rows)
        table, sentences = _tested_table(records, tested), _tested_sentences(records, tested)
    else:
        table, sentences = _plain_table(records, rows), _plain_sentences(tables, groups, rows)
    return [table, *[*filter(None, sentences)][: 2 if records.trials else 3], *_limit_sentence(records)]


def _shown_rows(tables: ExperimentTables, group: RunGroup, alone: bool) -> pd.DataFrame:
    """The summary of every algorithm if the group is `alone`, and else of its best searcher and its planners."""
    summary = tables.summary
    rows = summary.loc[rows_of(summary, group).index]
    return rows if alone else rows[rows["algorithm"].isin([*leaders(group)[:1], *group.planners])]


def _subject(records: Records, rows: pd.DataFrame) -> tuple[str, tuple[str, ...]]:
    """What the table's numbers are, and the columns that it needs to tell its cases apart."""
    cases = list(dict.fromkeys(rows["case"]))
    currencies = {records.cases[case]["currency"] for case in cases}
    objective = OBJECTIVES[records.settings["objectives"][0]]
    text = objective.axis_label(*currencies) if len(currencies) == 1 else objective.label.capitalize()
    if len(cases) == 1:
        text = f"{cases[0]}. {text}"
    shown = Counter(zip(rows["case"], rows["dispatcher"], rows["algorithm"], strict=True))
    if len(shown) < sum(len(group.searchers) + len(group.planners) for group in records.groups):
        text += ", for the best searcher of each dispatcher"
    return text, (*(["case"] if len(cases) > 1 else []), *(["currency"] if len(currencies) > 1 else []))


def _with_currency(records: Records, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(currency=[records.cases[case]["currency"] for case in rows["case"]])


def _plain_table(records: Records, rows: pd.DataFrame) -> ReportTable:
    subject, first = _subject(records, rows)
    counts = zip(rows["feasible_runs"], rows["runs"], strict=True)
    rows = _with_currency(records, rows).assign(
        runs=[f"{feasible:,} of {runs:,}" for feasible, runs in counts]
    )
    names = [*first, "dispatcher", "algorithm", "best", "median", "worst", "hypervolume"]
    headings = {name: name.capitalize() for name in names}
    headings |= {"above_bound": "Median above the bound", "runs": "Feasible runs"}
    shown = rows.reindex(columns=list(headings)).dropna(axis="columns", how="all").rename(columns=headings)
    formats = {"Hypervolume": "{:.4f}", headings["above_bound"]: "{:.2%}"}
    return ReportTable(_NAME, f"{subject}.", shown, formats)


def _plain_sentences(tables: ExperimentTables, groups: list[RunGroup], rows: pd.DataFrame) -> Iterator[str]:
    if not any(group.best for group in groups):
        yield "No run found a feasible design."
    elif rows["case"].nunique() > 1:
        if rows["dispatcher"].nunique() > 1 and not groups[0].has_fronts:
            measure = f"lowest median {OBJECTIVES[groups[0].objective].label}"
            yield _wins(rows, "median", rows["dispatcher"], measure)
        # Each finding begins with the sentence that names its leader.
        found = list(across_findings(tables))
        across = [text for sentences in found for text in sentences]
        yield from across if len(across) <= 3 else (sentences[0] for sentences in found)
    else:
        yield from _one_case_sentences(tables, groups, rows)


def _one_case_sentences(
    tables: ExperimentTables, groups: list[RunGroup], rows: pd.DataFrame
) -> Iterator[str]:
    ranked = rows.sort_values("median", kind="stable")
    first = ranked.iloc[0]
    group = next(group for group in groups if group.dispatcher == first["dispatcher"])
    objective, (lead, *verdicts) = OBJECTIVES[group.objective], ranking(tables, group)
    unit = objective.unit_in(group.currency)
    if group.has_fronts or not np.isfinite(first["median"]) or (len(groups) == 1 and not group.planners):
        yield f"With {group.dispatcher}, {lead}"
    else:
        others = ranked[ranked["dispatcher"] != first["dispatcher"]] if len(groups) > 1 else ranked[1:]
        text = f"The lowest median {objective.label}, {amount(first['median'], unit)}, comes from {_method(first)}"
        yield text + _runner_up(
            first["median"], [(_method(row), row["median"]) for _, row in others.iterrows()]
        )
    if verdicts:
        clauses = [
            text[0].lower() + text[1:] if text.startswith(("The", "Over")) else text for text in verdicts
        ]
        yield f"With {group.dispatcher}, {'; '.join(clause.rstrip('.') for clause in clauses)}."
    best = min(group.best.value(group.objective) for group in groups if group.best)
    if group.cost_bound is not None:
        yield gap_sentence(best, group.cost_bound, f"The best run, at {amount(best, unit)},")


def _method(row: Any) -> str:
    return f"{row['algorithm']} with {row['dispatcher']}"


def _runner_up(lowest: float, others: list[tuple[str, float]]) -> str:
    """The end of a sentence on the lowest value, from the others in rising order."""
    if not others or not np.isfinite(others[0][1]):
        return "."
    name, value = others[0]
    if (excess := relative_change(value, lowest)) is None:
        return f"; from {name} it is {number(value)}."
    return f"; from {name} it is {'the same' if excess < _TIE else f'{excess:.2%} higher'}."


def _wins(rows: pd.DataFrame, column: str, methods: pd.Series, measure: str) -> str:
    """A sentence on how often each method has the lowest value of its case. A tie counts for each."""
    values = rows[column].where(np.isfinite(rows[column]))
    lowest = values.groupby(rows["case"]).transform("min")
    won = values <= lowest + _TIE * lowest.abs()
    wins = Counter(method for method, _ in dict.fromkeys(zip(methods[won], rows["case"][won], strict=True)))
    counts = [f"from {method} in {count:,}" for method, count in wins.most_common()]
    return f"Of {rows['case'].nunique():,} cases, the {measure} comes {listed(counts)}." if counts else ""


def _with_tests(tables: ExperimentTables, rows: pd.DataFrame) -> pd.DataFrame:
    """The test summary of the shown methods. One that was not tested has only its claim."""
    keys = ["case", "dispatcher", "algorithm"]
    tested = rows[[*keys, "median"]].merge(tables.test_summary, how="left", on=keys)
    return tested.assign(
        operated_by=tested["operated_by"].fillna(tested["dispatcher"]),
        claimed_cost=tested["claimed_cost"].fillna(tested["median"]),
    )


def _tested_table(records: Records, rows: pd.DataFrame) -> ReportTable:
    subject, first = _subject(records, rows)
    return summary_table(_NAME, subject, _with_currency(records, rows), first)


def _tested_sentences(records: Records, rows: pd.DataFrame) -> Iterator[str]:
    """Which method is cheapest without foresight, and what becomes of the lowest claim."""
    column, where = (
        ("test_cost", "the test periods")
        if rows["test_cost"].notna().any()
        else ("sizing_cost", "the sizing period")
    )
    seeing = [_has_foresight(records, row) for _, row in rows.iterrows()]
    real = rows[~np.array(seeing) & rows[column].notna()]
    how = ", without foresight" if any(seeing) and len(real) else ""
    real = real if len(real) else rows[rows[column].notna()]
    # The cost of a design that fails a limit leaves out what it did not supply, so it does not compete.
    sound = real[2 * real["failed_runs"] < real["runs"]].sort_values(column, kind="stable")
    if len(sound) < len(real):
        how += ", among the methods that keep the limits in most runs"
    names = pd.Series([_operation(row, rows) for _, row in sound.iterrows()], sound.index, object)
    if sound.empty:
        yield f"No method keeps the limits in {where} in most of its runs." if len(real) else ""
    elif rows["case"].nunique() > 1:
        yield _wins(sound, column, names, f"lowest median cost in {where}{how}{',' if how else ''}")
    else:
        lowest, currency = sound[column].iloc[0], records.cases[rows["case"].iloc[0]]["currency"]
        text = f"In {where}{how}, the lowest median cost is {amount(lowest, currency)} a year, from {names.iloc[0]}"
        yield text + _runner_up(lowest, list(zip(names, sound[column], strict=True))[1:])
    yield _claim_sentence(records, rows[rows[column].notna()], column, where)


def _claim_sentence(records: Records, rows: pd.DataFrame, column: str, where: str) -> str:
    # A controller's row follows that of the dispatcher that sized the design.
    last = rows.groupby(["case", "dispatcher", "algorithm"], sort=False).tail(1)
    claims = last.sort_values("claimed_cost", kind="stable").groupby("case", sort=False).head(1)
    changes = [relative_change(row[column], row["claimed_cost"]) for _, row in claims.iterrows()]
    if not changes or None in changes:
        return ""
    if len(claims) > 1:
        low, high = (signed_percent(end(change or 0.0 for change in changes)) for end in (min, max))
        return (
            f"Against the lowest claim of each case, the cost of that design in {where} is {low} to {high}."
        )
    row = claims.iloc[0]
    claim = amount(row["claimed_cost"], records.cases[row["case"]]["currency"])
    under = "" if row["operated_by"] == row["dispatcher"] else f" under {row['operated_by']}"
    return (
        f"The lowest claim, {claim} by {_method(row)}, becomes {number(row[column])} "
        f"({signed_percent(changes[0] or 0.0)}) in {where}{under}."
    )


def _operation(row: Any, rows: pd.DataFrame) -> str:
    """How a row's designs were sized and operated. It names the algorithm only where that tells rows apart."""
    group = rows[(rows["case"] == row["case"]) & (rows["dispatcher"] == row["dispatcher"])]
    sizer = _method(row) if group["algorithm"].nunique() > 1 else row["dispatcher"]
    return (
        sizer
        if row["operated_by"] == row["dispatcher"]
        else f"the sizes of {sizer} under {row['operated_by']}"
    )


def _has_foresight(records: Records, row: Any) -> bool:
    operators = records.cases[row["case"]]["tests"]["operators"].get(row["dispatcher"], ())
    return any(each["label"] == row["operated_by"] and has_foresight(each["foresight"]) for each in operators)


def _limit_sentence(records: Records) -> Iterator[str]:
    if not records.trials:
        return
    tested = {each.run.key for each in records.trials}
    failed = {each.run.key for each in records.trials if each.failed}
    runs = count_of(len(tested), "tested run")
    if failed:
        yield f"A limit fails, or a test ends in an error, for {len(failed):,} of {runs}."
    else:
        yield f"No limit fails for any of the {runs}." if len(tested) > 1 else "No limit fails in the tests."
