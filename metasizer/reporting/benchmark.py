"""The report of a benchmark on the suite."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from metasizer.experiment import statistics as st
from metasizer.experiment.front_quality import INDICATORS
from metasizer.experiment.suite.definitions import CLASSES, Definition
from metasizer.experiment.suite.problems import LAST_TARGET, certificate_of
from metasizer.experiment.suite.scores import ERT_TARGETS, MULTI, SINGLE, SOLVED, SuiteScores

from . import benchmark_figures as figures, panels
from .benchmark_findings import findings, rbf_note, suite_title
from .front_figures import draw_fronts
from .iohprofiler import write_iohanalyzer
from .legends import legend_under_figure
from .page import Block, Code, Picture, Section, write_page
from .paper import FRONT_METHOD, label_sentences, paper_tables, times_table
from .style import drawing
from .tabular import ReportTable, table_of_rows
from .wording import count_of, listed, plural

_METHODS = {"enumeration": "Enumeration", "linear": "Linear program", "search": "Search"}


def write_benchmark(by_budget: Sequence[SuiteScores], folder: Path) -> None:
    """Write ``report.html``, with its figures, its tables as CSV and LaTeX, and the files for IOHanalyzer."""
    sections = []
    for scores in by_budget:
        report = _Report(scores, folder / "figures")
        if SINGLE in scores.main_standings:
            write_iohanalyzer(scores.main_standings[SINGLE], folder / f"{report.stem}iohanalyzer.zip")
        for title, blocks in report.sections().items():
            sections.append(
                Section(f"{title}, {scores.budget} budget" if scores.budget else title, list(blocks))
            )
    last = by_budget[-1]
    problems = {family: scores.first_of(family) for scores in by_budget for family in scores.groups}
    sections += [
        Section(f"The {plural(last.noun)}", [problem_table(list(problems.values()))]),
        Section("Method", [*_method(by_budget), *label_sentences(last.labels)]),
    ]
    own = last.own_algorithms
    title = f"{listed(own) if len(own) < 4 else count_of(len(own), 'algorithm')} on the metasizer {suite_title(last)}"
    write_page(folder, title, findings(by_budget), sections)


def problem_table(problems: Sequence[Definition]) -> ReportTable:
    """Some of the suite's problems, with their certificates. In version 2, each stands for its family."""
    rows = []
    for problem in problems:
        known, single = certificate_of(problem.name), len(problem.objectives) == 1
        best = float(known.values[0, 0]) if single else np.nan
        gap = np.nan if known.proven or known.lower_bound is None else best / known.lower_bound - 1
        kind = f"{known.designs.shape[1]}, {problem.classes[1]}"
        about = problem.dispatcher, kind, problem.classes[2] == "constrained", ", ".join(problem.objectives)
        rows.append(
            (
                problem.family,
                *about,
                problem.search().budget,
                best,
                known.proven,
                _METHODS[problem.certificate],
                gap,
            )
        )
    first, pooled = problems[0], problems[0].version > 1
    columns = ["Family" if pooled else "Problem", "Dispatcher", "Variables", "Constrained", "Objectives"]
    columns += ["Large budget" if pooled else "Budget", "Best known", "Proven", "By", "Above the bound"]
    caption = "The problems and their certificates."
    if pooled:
        caption = f"The families. The certificates are those of each one's first instance here, such as {first.name}."
    return table_of_rows("problems", caption, columns, rows, {columns[-1]: "{:.1%}"}, keys=1)


def _percent(excess: float) -> str:
    if abs(excess) < st.RESOLUTION:
        return "0"
    return f"{100 * excess:.2g}" if abs(excess) < 0.1 else f"{100 * excess:.0f}"


class _Report:
    """The sections of one budget. `stem` starts the name of each of its files."""

    def __init__(self, scores: SuiteScores, folder: Path) -> None:
        self.scores, self.folder = scores, folder
        self.stem = f"{scores.budget}-" if scores.budget else ""

    def sections(self) -> dict[str, Iterator[Block]]:
        single = bool(self.scores.problems_in(SINGLE))
        sections = {
            "Ranking": self._ranking(SINGLE),
            "Statistics": self._statistics(),
            "Convergence": self._convergence(),
        }
        others = {"Fronts": self._fronts(), "Run times": self._times(), "Diversity": self._diversity()}
        return (sections if single else {}) | others

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.stem}{name}"

    def _ranking(self, problem_class: str) -> Iterator[Block]:
        scores, ranking = self.scores, self.scores.ranking(problem_class)
        if not ranking.mean_ranks:
            return
        prefix = "" if problem_class == SINGLE else "front-"
        if not np.isnan(ranking.critical_difference):
            with drawing(
                path := self._path(f"{prefix}critical-difference"), height=figures.ranks_height(ranking)
            ) as figure:
                figures.critical_difference_panel(figure.add_subplot(), ranking, scores.own_algorithms)
            yield Picture(
                path,
                f"Critical-difference diagram. Friedman's test gives χ² = {ranking.statistic:.1f} and "
                f"p = {ranking.p:.2g}. A bar joins algorithms whose mean ranks differ by less than "
                f"{ranking.critical_difference:.2f}, Nemenyi's critical difference at α = {st.ALPHA}.",
            )
        headings = {"algorithm": "Algorithm", "reference": "Reference", "mean_rank": "Mean rank"}
        caption = f"Mean rank over {count_of(len(ranking.problems), f'{problem_class} {scores.noun}')}, by the median "
        if problem_class == SINGLE:
            headings |= {"targets_reached": "Targets reached", "solved": "Solved"}
            caption += f"final excess on each. Lower is better. One is solved if that median is at most {SOLVED:.1%}. "
        else:
            caption += "hypervolume on each. Lower is better. "
        rows = scores.ranks.loc[scores.ranks["class"] == problem_class, list(headings)].rename(
            columns=headings
        )
        formats = {"Mean rank": "{:.2f}", "Targets reached": "{:.1%}"}
        yield ReportTable(
            f"{self.stem}{prefix}ranks",
            (caption + rbf_note(scores, problem_class)).strip(),
            rows,
            formats,
            keys=1,
        )
        if problem_class == SINGLE:
            yield self._by_class()

    def _by_class(self) -> ReportTable:
        ranks = self.scores.ranks[self.scores.ranks["class"] != MULTI]
        headings = (
            ranks["class"].replace(SINGLE, "all").str.capitalize()
            + " ("
            + ranks["problems"].astype(str)
            + ")"
        )
        table = ranks.assign(heading=headings).pivot_table("mean_rank", "algorithm", "heading", sort=False)
        caption = f"Mean rank within each class, with the number of {plural(self.scores.noun)}."
        data = table.rename_axis("Algorithm").reset_index()
        return ReportTable(
            f"{self.stem}classes", caption, data, dict.fromkeys(table.columns, "{:.1f}"), keys=1
        )

    def _by_algorithm(self, problem_class: str, column: str, name: str, caption: str) -> ReportTable:
        """A column of the summary, with a row for each family of a class and a column for each algorithm."""
        scores, families = self.scores, self.scores.problems_in(problem_class)
        rows = scores.summary[scores.summary["problem"].isin(families)]
        order = dict.fromkeys(
            [*scores.own_algorithms, *scores.ranking(problem_class).mean_ranks, *rows["algorithm"]]
        )
        table = rows.pivot(index="problem", columns="algorithm", values=column)
        table = table.loc[families, [algorithm for algorithm in order if algorithm in table]]
        formats = dict.fromkeys(table.columns, "{:,.0f}" if column in ERT_TARGETS else _percent)
        data = table.rename_axis(scores.noun.capitalize()).reset_index(allow_duplicates=True)
        return ReportTable(
            self.stem + name, caption, data, formats, turned_headings=problem_class == SINGLE, keys=1
        )

    def _statistics(self) -> Iterator[Block]:
        yield from paper_tables(self.scores.main_standings[SINGLE], self.stem)
        caption = (
            "Median final excess over the best known value, in percent. ∞ means that no design was feasible."
        )
        yield self._by_algorithm(SINGLE, "median_excess", "excess", caption)
        yield from panels.draw_boxes(self.scores.standings("excess"), self._path("boxes"))

    def _convergence(self) -> Iterator[Block]:
        scores = self.scores
        if classes := [name for name in CLASSES["Dispatcher"] if scores.ranking(name).mean_ranks]:
            with drawing(path := self._path("ecdf"), height=3.4) as figure:
                for axes, name in zip(
                    figure.subplots(1, len(classes), sharey=True, squeeze=False)[0], classes, strict=True
                ):
                    figures.ecdf_panel(axes, scores, name)
                    axes.label_outer()
                legend_under_figure(figure)
            first = (
                "what random search reaches with the small budget"
                if scores.budget
                else f"{st.MAX_EXCESS:.0%}"
            )
            last = f"{LAST_TARGET:.3%}" if scores.budget else f"{st.MIN_EXCESS:.2%}"
            targets = f"{len(st.TARGETS)} targets from {first} to {last} above the best known value"
            yield Picture(path, f"The ECDF of running times, over problems, runs and {targets}.")
        yield from panels.draw_convergence(scores.standings("excess"), self._path("convergence"))
        ert = "Expected running time (ERT), in evaluations, to within {} of the best known value. ∞ means never."
        yield self._by_algorithm(SINGLE, "ert_1%", "ert-1-percent", ert.format("1%"))
        yield self._by_algorithm(SINGLE, "ert_0.1%", "ert-0-1-percent", ert.format("0.1%"))

    def _fronts(self) -> Iterator[Block]:
        scores = self.scores
        if not (families := scores.problems_in(MULTI)):
            return
        yield from self._ranking(MULTI)
        caption = "The share of the reference front's hypervolume that the median run lacks, in percent."
        yield self._by_algorithm(MULTI, "median_excess", "hypervolume", caption)
        for indicator in INDICATORS:
            standings, name = scores.standings(indicator), indicator.replace("_", "-")
            yield from paper_tables(standings, self.stem)
            if indicator != "spacing":
                yield from panels.draw_convergence(standings, self._path(f"{name}-convergence"))
                yield from panels.draw_boxes(standings, self._path(f"{name}-boxes"))
        fronts = [scores.fronts(scores.first_of(family)) for family in families]
        yield from draw_fronts(fronts, self._path("fronts"), self._path("attainment"))

    def _times(self) -> Iterator[Block]:
        timed = any(np.isfinite(run.seconds) for run in self.scores.reference.runs)
        remark = "The reference runs were timed on another machine, which had other work." if timed else ""
        yield times_table(list(self.scores.main_standings.values()), f"{self.stem}times", remark)

    def _diversity(self) -> Iterator[Block]:
        yield from panels.draw_convergence(self.scores.standings("diversity"), self._path("diversity"))


def _method(by_budget: Sequence[SuiteScores]) -> Iterator[Block]:
    yield (
        "Every algorithm sees a problem as a black box, and has the same budget of evaluations. A run's result is the "
        "best feasible value that it evaluated. One that fails reaches no target. The ERT charges each run that "
        "misses a target its whole budget."
    )
    if by_budget[0].budget:
        yield (
            "The runs on all instances of a family are one sample, each measured against its own instance's "
            "certificate. Each budget has runs of its own. The figures of fronts show a family's first instance."
        )
    if any(scores.problems_in(MULTI) for scores in by_budget):
        yield f"Each objective is scaled to run from 0 to 1 over the reference front. {FRONT_METHOD}"
    for title, sets in (
        ("These runs", [scores.own for scores in by_budget]),
        ("The reference runs", [scores.reference for scores in by_budget]),
    ):
        for invocation in {repr(each): each for runs in sets for each in runs.invocations}.values():
            versions = ", ".join(f"{name} {version}" for name, version in invocation["versions"].items())
            yield f"{title}: {invocation['began']}, on {invocation['machine']}, with {versions}."
            yield Code(invocation["command"])
