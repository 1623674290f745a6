"""The tables that an algorithm paper prints, and what their tests show. A comparison and a benchmark share them."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from metasizer.experiment import statistics as st
from metasizer.experiment.front_quality import INDICATORS, REFERENCE
from metasizer.experiment.standings import FIRST, SECOND, TOO_FEW_CASES, TOO_FEW_RUNS, ProblemRuns, Standings

from .tabular import ReportTable
from .wording import count_of, listed, p_value, plural, seconds

FRONT_METHOD = (
    f"The hypervolume is the share of the box from 0 to {REFERENCE:g} that a front dominates, so higher is better. "
    "IGD+ is the mean distance from the reference front to the region that a front dominates. Spacing is the standard "
    "deviation of the Manhattan distances between nearest neighbours on a front. Both are better when lower."
)
_MARKS = {FIRST: "+", SECOND: "−"}
_VERDICTS = {FIRST: "better", SECOND: "worse"}
#: A sentence counts more rivals than this, and does not name them.
_MAX_NAMED = 6


def paper_tables(standings: Standings, stem: str = "") -> list[ReportTable]:
    """The statistics; and if the first algorithm has a rival, its p-values and its tally. `stem` starts each name."""
    stem += standings.measure.replace("_", "-")
    tables = [statistics_table(standings, f"{stem}-statistics")]
    if standings.tests(subject := standings.algorithms[0]):
        tables += [_p_table(standings, f"{stem}-p-values"), tally_table(standings, subject, f"{stem}-tally")]
    return tables


def statistics_table(standings: Standings, name: str) -> ReportTable:
    """Mean, standard deviation, best and worst for each problem, with the marks of the first algorithm's tests."""
    algorithms, text = standings.algorithms, _number_format(standings.measure)
    subject, tests = algorithms[0], standings.tests(algorithms[0])
    verdicts = {(test["problem"], test["second"]): test["verdict"] for test in tests}
    rows, bold, marks = list[list[object]](), set(), {}
    for problem in standings.problems:
        for column, rival in enumerate(algorithms, 2):
            if (problem.name, rival) in verdicts:
                marks[len(rows), column] = _MARKS.get(verdicts[problem.name, rival], "=")
        for statistic, values, best in _statistics(standings, problem):
            shown = [text(value) if np.isfinite(value) else None for value in values]
            leading = shown[best[0]] if best else None
            bold |= {
                (len(rows), 2 + at)
                for at in best
                if leading and shown[at] == leading and len(problem.runs) > 1
            }
            rows.append([problem.name, statistic, *values])
    tallies = {
        row["second"]: f"{row['wins']}/{row['ties']}/{row['losses']}" for row in standings.tally(subject)
    }
    caption = f"{_subject(standings)} of each run's {'front' if standings.measure in INDICATORS else 'best design'}."
    caption += " The best value of a row is bold." if bold else ""
    if any(row[1] == "Valid runs" for row in rows):
        caption += (
            " The mean and the deviation are of the valid runs, which are those that have such a value."
        )
    if tests:
        caption += (
            f" After a mean, + says that {subject} is significantly better than that rival, − that it is worse, and "
            f"= that no difference is shown (two-sided rank-sum tests at {st.ALPHA:g}, with Holm's correction over the "
            f"rivals on each {standings.noun}).{_too_few_runs(standings, subject)}"
        )
    return ReportTable(
        name,
        caption,
        _frame(rows, [standings.noun.capitalize(), "Statistic"], algorithms),
        dict.fromkeys(algorithms, text),
        keys=2,
        bold=bold,
        marks=marks,
        footer=["Win/tie/loss", "", *(tallies.get(rival, "") for rival in algorithms)] if tests else (),
    )


def _statistics(standings: Standings, problem: ProblemRuns) -> Iterator[tuple[str, list[float], list[int]]]:
    """Each statistic, its value for each algorithm, and those that compete for the best, in their order."""
    columns = []
    for name in standings.algorithms:
        finals = problem.finals(name) if name in problem.runs else np.full(1, np.nan)
        ends = (
            np.sort(standings.sign * finals[~np.isnan(finals)])[[0, -1]]
            if not np.isnan(finals).all()
            else [np.nan] * 2
        )
        valid = np.isfinite(finals)
        counts = (valid.sum(), valid.mean()) if name in problem.runs else (np.nan, np.nan)
        columns.append([*st.mean_and_deviation(finals), *(standings.sign * np.array(ends)), *counts])
    mean, deviation, best, worst, count, share = np.transpose(columns)
    # A mean over a few lucky runs must not pass for the best.
    complete, every = np.flatnonzero(share == np.nanmax(share)).tolist(), list(range(len(columns)))
    for name, values, sign, rivals in (
        ("Mean", mean, standings.sign, complete),
        ("Std. dev.", deviation, 1, complete),
        ("Best", best, standings.sign, every),
        ("Worst", worst, standings.sign, every),
    ):
        yield name, values.tolist(), [rivals[at] for at in np.argsort(sign * values[rivals], kind="stable")]
    if np.nanmin(share) < 1:
        yield "Valid runs", count.tolist(), []


def _p_table(standings: Standings, name: str) -> ReportTable:
    subject, *rivals = standings.algorithms
    by_problem: dict[str, dict[str, float]] = {}
    for test in standings.tests(subject):
        by_problem.setdefault(test["problem"], {})[test["second"]] = test["p_holm"]
    rows = [
        [problem, *(values.get(rival, np.nan) for rival in rivals)] for problem, values in by_problem.items()
    ]
    bold = {
        (row, at)
        for row, cells in enumerate(rows)
        for at, p in enumerate(cells)
        if isinstance(p, float) and p < st.ALPHA
    }
    caption = (
        f"{_subject(standings)}: the p-values of {subject} against each rival. They are of rank-sum tests, with Holm's "
        f"correction within a row. Those below {st.ALPHA:g} are bold."
    )
    data = _frame(rows, [standings.noun.capitalize()], rivals)
    return ReportTable(name, caption, data, dict.fromkeys(rivals, p_value), keys=1, bold=bold)


def tally_table(standings: Standings, subject: str, name: str) -> ReportTable:
    rows = [
        [
            *(row[key] for key in ("second", "wins", "ties", "losses", "p_holm")),
            _overall(row["verdict"], standings),
        ]
        for row in standings.tally(subject)
    ]
    caption = (
        f"{_subject(standings)}: {subject} against each rival. A win or a loss is a significant rank-sum test on one "
        f"{standings.noun}. The last two columns are Wilcoxon's signed-rank test of the medians over all "
        f"{plural(standings.noun)}."
    )
    data = pd.DataFrame(rows, columns=["Rival", "Wins", "Ties", "Losses", "p (Holm)", "Overall"])
    return ReportTable(name, caption, data, {"p (Holm)": p_value}, keys=1)


def times_table(standings: Sequence[Standings], name: str, remark: str = "") -> ReportTable:
    """The median time of a run, on the problems of some standings. An algorithm without times is left out."""
    medians = {
        problem.name: {
            algorithm: st.median(timed)
            for algorithm, runs in problem.runs.items()
            if (timed := [run.seconds for run in runs if np.isfinite(run.seconds)])
        }
        for each in standings
        for problem in each.problems
    }
    every = dict.fromkeys(algorithm for each in standings for algorithm in each.algorithms)
    timed_ones = [algorithm for algorithm in every if any(algorithm in row for row in medians.values())]
    rows = [
        [problem, *(row.get(algorithm, np.nan) for algorithm in timed_ones)]
        for problem, row in medians.items()
    ]
    caption = f"The median time of a run, in seconds. It is by the wall clock, and includes the evaluations. {remark}"
    data = _frame(rows, [standings[0].noun.capitalize()], timed_ones)
    return ReportTable(name, caption.strip(), data, dict.fromkeys(timed_ones, seconds), keys=1)


def pairwise_sentences(standings: Standings, subject: str) -> Iterator[str]:
    """What the tests say of one algorithm against its rivals."""
    if not (tally := standings.tally(subject)):
        return
    wins, ties, losses = (sum(row[key] for row in tally) for key in ("wins", "ties", "losses"))

    def some(wanted: Callable[[Mapping[str, int]], bool]) -> str:
        names = [row["second"] for row in tally if wanted(row)]
        if len(names) > _MAX_NAMED:
            return f"{'all' if len(names) == len(tally) else f'{len(names)} of the'} {len(tally)} rivals"
        return listed(names) if names else ""

    if wins or losses:
        counts = f"{count_of(wins, 'win')}, {count_of(ties, 'tie')} and {count_of(losses, 'loss')}"
        yield f"The rank-sum tests on single {plural(standings.noun)} give {subject} {counts}."
        if ahead := some(lambda row: row["wins"] > row["losses"]):
            yield f"It wins more often than it loses against {ahead}."
        if behind := some(lambda row: row["wins"] < row["losses"]):
            yield f"It loses more often than it wins against {behind}."
    else:
        few = _too_few_runs(standings, subject)
        yield f"No rank-sum test on a single {standings.noun} tells {subject} from a rival.{few}"
    found = [
        f"{word} than {names}"
        for verdict, word in _VERDICTS.items()
        if (names := some(lambda row, verdict=verdict: row["verdict"] == verdict))  # type: ignore[misc]
    ]
    if found:
        yield f"Over all {plural(standings.noun)}, the signed-rank test finds it significantly {', and '.join(found)}."


def label_sentences(labels: Mapping[str, str]) -> list[str]:
    """What each label stands for, if there are any."""
    return (
        [f"The labels: {'; '.join(f'{label} is {name}' for name, label in labels.items())}."]
        if labels
        else []
    )


def _overall(verdict: str, standings: Standings) -> str:
    return (
        f"too few {plural(standings.noun)}" if verdict == TOO_FEW_CASES else _VERDICTS.get(verdict, verdict)
    )


def _too_few_runs(standings: Standings, subject: str) -> str:
    if not any(test["verdict"] == TOO_FEW_RUNS for test in standings.tests(subject)):
        return ""
    return " Some pairs have too few runs for any difference to be significant."


def _subject(standings: Standings) -> str:
    """The measure, with its unit if all problems have the same."""
    labels = {problem.label for problem in standings.problems}
    return (
        labels.pop() if len(labels) == 1 else f"{labels.pop().partition(' (')[0]} (in each case's currency)"
    )


def _frame(rows: Sequence[Sequence[object]], keys: list[str], algorithms: list[str]) -> pd.DataFrame:
    # An algorithm may have any label, and the columns' names must differ.
    return pd.DataFrame(
        rows, columns=[*(f"{key} " if key in algorithms else key for key in keys), *algorithms]
    )


def _number_format(measure: str) -> Callable[[float], str]:
    """Enough digits to show what the tests can tell apart, and no rounding noise."""
    decimals, digits = {"value": (12, 5), "excess": (4, 3)}.get(measure, (6, 4))

    def text(value: float) -> str:
        if abs(value) >= min(1000, 10 ** (digits - 1)):
            return f"{value:,.0f}"
        return np.format_float_positional(round(value, decimals) + 0.0, digits, fractional=False, trim="-")

    return text
