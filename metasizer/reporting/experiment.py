"""The report of a comparison: which tables and figures it has, and what it says of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.indicators import INDICATORS, LINE_INDICATORS
from metasizer.costs.objectives import OBJECTIVES
from metasizer.experiment import analysis, statistics as st
from metasizer.experiment.front_quality import INDICATORS as FRONT_INDICATORS
from metasizer.experiment.measures import fronts_of, standings_of
from metasizer.experiment.records import RunGroup
from metasizer.experiment.tables import ExperimentTables, rows_of
from metasizer.io.output import remove_outdated

from . import curves, findings, panels
from .comparison_tables import headed_table, speed_table, summary_table, tests_table
from .conclusion import opening
from .front_figures import draw_fronts
from .holdout_comparison import HOLDOUT_TABLES, holdout_blocks
from .iohprofiler import write_iohanalyzer
from .method import method_blocks, repeat_blocks
from .page import Block, Heading, Picture, Section, write_page
from .paper import pairwise_sentences, paper_tables, times_table
from .summary import baseline_sentence
from .tabular import ReportTable, file_stems
from .wording import any_nonzero


def write_report(tables: ExperimentTables, folder: Path, against: str) -> None:
    records = tables.records
    # These two tables can disappear from a later report, as when failed runs succeed on a second attempt.
    for name, table in (("failures", tables.failures), ("skipped", tables.skipped)):
        if table.empty:
            remove_outdated(folder / "tables" / f"{name}.csv")
            remove_outdated(folder / "tables" / f"{name}.tex")
    write_iohanalyzer(standings_of(records, "value"), folder / "iohanalyzer.zip")
    report = _Report(tables, folder / "figures", against)
    cross_evaluations = [block for case in records.cases for block in report.cross_evaluations(case)]
    tested = [block for case, stem in report.cases.items() for block in holdout_blocks(tables, case, stem)]
    sections = [
        Section("Test periods", tested),
        *(Section(group.title, list(report.run_group(group))) for group in records.groups if group.runs),
        Section("Tables for a paper", list(report.paper())),
        Section("Across the cases", list(report.across())),
        Section("Cross-evaluation of the dispatchers", cross_evaluations),
        Section("Bias check", list(report.bias())),
        Section("What failed or was left out", list(report.failures())),
        Section("Method", method_blocks(records, tables.target)),
        Section("How to repeat it", repeat_blocks(records, report.cases)),
    ]
    cases = list(records.cases)
    title = f"Comparison on {', '.join(cases) if len(cases) < 4 else f'{len(cases)} cases'}"
    shown = {block.name for block in tested if isinstance(block, ReportTable)}
    for stem, name, suffix in product(report.cases.values(), HOLDOUT_TABLES, ("csv", "tex")):
        if f"{stem}_{name}" not in shown:
            remove_outdated(folder / "tables" / f"{stem}_{name}.{suffix}")
    write_page(folder, title, opening(tables), sections, warnings=findings.warnings(tables))


class _Report:
    """The blocks of each section. `cases` and `dispatchers` give each name's part of a file name."""

    def __init__(self, tables: ExperimentTables, figures: Path, against: str) -> None:
        self.tables, self.figures, self.against = tables, figures, against
        self.cases = file_stems(tables.records.cases)
        self.dispatchers = file_stems(group.dispatcher for group in tables.records.groups)

    def stem(self, group: RunGroup, what: str) -> str:
        return f"{self.cases[group.case]}_{self.dispatchers[group.dispatcher]}_{what}"

    def run_group(self, group: RunGroup) -> Iterator[Block]:
        yield findings.group_finding(self.tables, group)
        yield summary_table(self.tables, group, self.stem(group, "summary"))
        if group.best and group.has_fronts:
            yield from self._fronts(group)
        if np.isfinite(group.best_searched):
            yield from self._speed(group)
        if group.best:
            curves.draw_boxes(group, path := self.figures / self.stem(group, "boxes"))
            yield Picture(
                path, "Final values. A point is a feasible run; a box spans the quartiles around the median."
            )
        if len((tests := tests_table(self.tables, group, self.stem(group, "tests"))).data):
            yield tests
        diversity = standings_of(self.tables.records, "diversity", [group])
        yield from panels.draw_convergence(diversity, self.figures / self.stem(group, "diversity"))
        yield from self._designs(group)

    def paper(self) -> Iterator[Block]:
        records = self.tables.records
        measures = FRONT_INDICATORS if len(records.settings["objectives"]) > 1 else ("value",)
        every = [standings_of(records, measure) for measure in measures]
        if not every[0].problems:
            return
        if sentences := list(pairwise_sentences(every[0], every[0].algorithms[0])):
            yield " ".join(sentences)
            yield (
                "These tests set the first algorithm against each other one. A table of all pairs corrects for more "
                "tests, so it can show fewer differences."
            )
        yield from (table for standings in every for table in paper_tables(standings))
        yield times_table(every[:1], "times")

    def across(self) -> Iterator[Block]:
        ranks, tests = self.tables.ranks, self.tables.tests_across_cases
        if len(ranks):
            yield from map(" ".join, findings.across_findings(self.tables))
            yield headed_table("ranks", "Mean rank of each searcher's median. The best is 1.", ranks)
            caption = "Wilcoxon's signed-rank tests of the medians, relative to each case's best run."
            yield headed_table("tests-across-cases", caption, tests)

    def cross_evaluations(self, case: str) -> Iterator[Block]:
        records, table = self.tables.records, self.tables.dispatchers
        rows = table[table["case"] == case].dropna(axis="columns", how="all")
        pairs = [pair for pair in records.cross_evaluations if pair.case == case]
        for pair in pairs:
            if pair.error:
                yield f"{case}: {pair.operated_by} failed on the design sized with {pair.sized_with}. {pair.error}"
        assessed = [pair for pair in pairs if pair.assessment]
        if not assessed:
            return
        about, stem, names = records.cases[case], self.cases[case], ["sized_with", "operated_by"]
        yield Heading(case)
        yield from findings.cross_evaluation_finding(self.tables, case)
        lives = {f"life_years.{store}": f"Life of {store} (years)" for store in about["stores"]}
        peak = ["peak_kw"] if rows["peak_kw"].any() else []
        money = OBJECTIVES["cost"].axis_label(about["currency"])
        yield headed_table(
            f"{stem}_dispatchers",
            f"{case}. Each dispatcher's best design, operated by each. The time is that of operating it once.",
            rows[[*names, "feasible", "annual_cost", *peak, *lives, "seconds"]],
            lives | {"annual_cost": money},
        )
        parts = [f"annual_cost.{part}" for part in COST_PARTS]
        shown = [part for part in parts if any_nonzero(rows[part].dropna())]
        yield headed_table(f"{stem}_cost-parts", f"{case}. {money}, by part.", rows[[*names, *shown]])
        yield _indicators(f"{stem}_indicators", f"{case}. Indicators.", rows, names, about["currency"])
        curves.draw_cross_evaluations(
            assessed, about["currency"], path := self.figures / f"{stem}_dispatchers"
        )
        yield Picture(path, "The parts of the annual cost, and their total.")

    def bias(self) -> Iterator[Block]:
        records = self.tables.records
        if not any(group.searchers for group in records.groups):
            return
        yield (
            "Some searchers are drawn toward zero, which in sizing means the smallest design. They then look good "
            "wherever building little is right. The check repeats every run with each axis reversed: a "
            "searcher without such a bias does as well either way."
        )
        yield findings.bias_finding(self.tables) or "It was not made here. Add --mirror to the command."
        for group in records.groups:
            if len(rows := rows_of(self.tables.bias, group)):
                label = "Hypervolume" if group.has_fronts else group.axis_label
                caption = f"{group.title}. {label}. A12 is the chance that a plain run beats a mirrored one."
                yield headed_table(self.stem(group, "bias"), caption, rows)
                if group.best and not group.has_fronts:
                    curves.draw_boxes(group, path := self.figures / self.stem(group, "bias"), mirrored=True)
                    yield Picture(path, "Final values, plain and mirrored.")

    def failures(self) -> Iterator[Block]:
        if len(failures := self.tables.failures):
            caption = (
                "Errors, and how many runs and evaluations failed. The same command retries failed runs."
            )
            yield headed_table("failures", caption, failures)
        if len(skipped := self.tables.skipped):
            yield headed_table("skipped", "Combinations that are not supported.", skipped)

    def _speed(self, group: RunGroup) -> Iterator[Block]:
        curves.draw_convergence(group, path := self.figures / self.stem(group, "convergence"), self.against)
        yield Picture(
            path,
            "Best feasible value so far: the median over the runs, in a band between the quartiles. On the right, "
            "the same on a logarithmic scale.",
        )
        yield speed_table(self.tables, group, self.stem(group, "speed"))
        curves.draw_ecdf(group, path := self.figures / self.stem(group, "ecdf"))
        yield Picture(
            path,
            f"ECDF of running times over all runs and {len(st.TARGETS)} targets, from {st.MAX_EXCESS:.0%} to "
            f"{st.MIN_EXCESS:.2%} above the best of any search. Higher is better.",
        )

    def _fronts(self, group: RunGroup) -> Iterator[Block]:
        def path(what: str) -> Path:
            return self.figures / self.stem(group, what)

        yield from draw_fronts([fronts_of(group)], path("fronts"), path("attainment"))
        for indicator, name in (("hypervolume", "hypervolume"), ("igd_plus", "igd-plus")):
            standings = standings_of(self.tables.records, indicator, [group], over_time=True)
            yield from panels.draw_convergence(standings, path(f"{name}-convergence"))
            yield from panels.draw_boxes(standings, path(name))

    def _designs(self, group: RunGroup) -> Iterator[Block]:
        candidates = [*group.searchers.values(), *([plan] for plan in group.planners.values())]
        bests = [min(runs, key=lambda record: record.value(group.objective)) for runs in candidates]
        rows = pd.DataFrame(analysis.run_row(record) for record in bests if record.feasible)
        money = {"annual_cost": OBJECTIVES["cost"].axis_label(group.currency)}
        if len(rows):
            ranges = self.tables.records.cases[group.case]["sizes"]
            sizes = [name for name, (low, high, _) in ranges.items() if low < high]
            sizes += [name for name in rows if name.startswith("dispatcher.")]
            yield headed_table(
                self.stem(group, "designs"),
                f"{group.title}. Each algorithm's best design.",
                rows[["algorithm", "seed", "annual_cost", *sizes]],
                money | {name: name.replace(".", " ") for name in sizes},
            )
            caption = f"{group.title}. The indicators of each algorithm's best design."
            yield _indicators(self.stem(group, "indicators"), caption, rows, ["algorithm"], group.currency)
            sentences = (baseline_sentence(best.assessment) for best in bests if best.assessment)
            yield from dict.fromkeys(filter(None, sentences))
        if plans := [plan for plan in group.planners.values() if plan.assessment]:
            columns = ["algorithm", "feasible", "claimed_cost", "own_schedule_cost", "annual_cost", "seconds"]
            yield headed_table(
                self.stem(group, "planners"),
                f"{group.title}. {money['annual_cost']} of each planner's design. Its own schedule is costed with "
                "rain-flow life.",
                pd.DataFrame(map(analysis.run_row, plans)).reindex(columns=columns),
                {"annual_cost": f"Operated by {group.dispatcher}"},
            )
            yield from (f"{plan.key.algorithm}: {plan.plan.outcome}" for plan in plans if plan.plan)


def _indicators(name: str, caption: str, rows: pd.DataFrame, keys: list[str], currency: str) -> ReportTable:
    """The columns `keys`, and each indicator that any row has."""
    shown = {
        key: indicator
        for key, indicator in (INDICATORS | LINE_INDICATORS).items()
        if key in rows and rows[key].notna().any()
    }
    headings = {key: indicator.heading(currency) for key, indicator in shown.items()}
    table = headed_table(name, caption, rows[[*keys, *shown]], headings)
    return replace(table, formats={headings[key]: indicator.text for key, indicator in shown.items()})
