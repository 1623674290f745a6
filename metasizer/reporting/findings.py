"""A comparison's findings and warnings. Each sentence comes from the tables, and claims no more than they do."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metasizer.core.components import Size
from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.evaluation.cautions import AT_LIMIT, gap_cautions, range_cautions
from metasizer.experiment import analysis, statistics as st
from metasizer.experiment.records import RunGroup
from metasizer.experiment.standings import FIRST, NO_DIFFERENCE, SECOND, TOO_FEW_CASES, TOO_FEW_RUNS
from metasizer.experiment.tables import ExperimentTables, rows_of
from metasizer.experiment.versions import mixed_versions

from .holdout_comparison import holdout_warnings
from .tabular import ReportTable, file_stems, table_of_rows
from .wording import amount, count_of, gap_sentence, listed, p_value

#: What each verdict on the leading searcher becomes in a sentence.
_VERDICTS = {
    FIRST: "{leader} is significantly better than {others}.",
    SECOND: "Over all runs, {leader} ranks significantly worse than {others}.",
    NO_DIFFERENCE: "The runs show no significant difference between {leader} and {others}.",
    TOO_FEW_RUNS: "There are too few runs to tell {leader} from {others}: that needs {needed} each.",
}


def warnings(tables: ExperimentTables) -> list[str]:
    """What a reader must know before relying on the conclusion."""
    records = tables.records
    texts = [
        _unfinished(tables),
        mixed_versions(records.invocations),
        *_fault_findings(tables),
        *holdout_warnings(records),
        *_caution_findings(tables),
        _failure_finding(tables),
        _fallback_finding(tables),
    ]
    return [text for text in texts if text]


def findings(tables: ExperimentTables) -> list[str | ReportTable]:
    """What the sections of the report show, other than those of the run groups and the test periods."""
    blocks = [
        *map(" ".join, across_findings(tables)),
        *(block for case in tables.records.cases for block in cross_evaluation_finding(tables, case)),
        bias_finding(tables),
    ]
    return [block for block in blocks if block]


def group_finding(tables: ExperimentTables, group: RunGroup) -> str:
    best = group.best
    if not group.runs:
        return ""
    if best is None:
        design = next((run.assessment for run in group.runs if run.assessment), None)
        if design is None:
            return f"{group.title}: every run failed."
        why = "" if design.warnings else f" For the first run's least infeasible design: {design.reasons[0]}"
        return f"{group.title}: no run found a feasible design.{why}"
    value, measure = best.value(group.objective), OBJECTIVES[group.objective].label
    sentences = [f"{group.title}:", *ranking(tables, group)]
    for name, plan in group.planners.items():
        planned = _amount(plan.value(group.objective), group) if plan.feasible else "no feasible design"
        sentences.append(f"The planner {name} gives {planned}.")
    sentences.append(f"The lowest {measure} of any run is {_amount(value, group)}, by {best.key.algorithm}.")
    if group.cost_bound is not None:
        sentences.append(gap_sentence(value, group.cost_bound))
    return " ".join(sentences)


def _fault_findings(tables: ExperimentTables) -> Iterator[str]:
    """Each dispatcher whose schedules fail the audit or cost less than the lower bound, with the first such fault."""
    records = tables.records
    for group in records.groups:
        runs = [*group.runs, *(run for runs in group.mirrored.values() for run in runs)]
        if faults := [run.assessment.warnings for run in runs if run.assessment and run.assessment.warnings]:
            yield (
                f"{group.title}: an error makes {len(faults):,} of {count_of(len(runs), 'run')} infeasible. "
                f"For the first of them: {' '.join(faults[0])}"
            )
    by_operator: dict[tuple[str, str], str] = {}
    for crossed in records.cross_evaluations:
        if crossed.assessment and crossed.assessment.warnings:
            by_operator.setdefault(
                (crossed.case, crossed.operated_by),
                f"{crossed.case}: the design sized with {crossed.sized_with} is not feasible when "
                f"{crossed.operated_by} operates it. {' '.join(crossed.assessment.warnings)}",
            )
    yield from by_operator.values()


def _caution_findings(tables: ExperimentTables) -> Iterator[str]:
    """The cautions about each group's best design, or else about the first design that has any."""
    records = tables.records
    for group in records.groups:
        # A limit of a range matters only for the best design.
        of_run = {
            run: [text for text in run.assessment.cautions if not text.startswith(AT_LIMIT)]
            for run in group.runs
            if run.assessment
        }
        if cautioned := [run for run in of_run if of_run[run]]:
            which, run = ("best", group.best) if group.best in cautioned else ("first", cautioned[0])
            yield (
                f"Warning: {group.title}, in {len(cautioned):,} of {count_of(len(group.runs), 'run')}. "
                f"For the {which} of them: {' '.join(of_run[run])}"
            )
        if group.best:
            ranges = records.cases[group.case]["sizes"]
            sizes = [Size(name, *ranges[name]) for name in group.best.sizes]
            for caution in range_cautions(sizes, group.best.sizes.values()):
                yield f"Warning: {group.title}, for the best design. {caution}"
    for crossed in records.cross_evaluations:
        operated = crossed.assessment
        if crossed.sized_with != crossed.operated_by and operated and operated.feasible:
            for caution in gap_cautions(operated.dispatch_gap):
                yield (
                    f"Warning: {crossed.case}, sized with {crossed.sized_with} and operated by "
                    f"{crossed.operated_by}. {caution}"
                )


def across_findings(tables: ExperimentTables) -> Iterator[list[str]]:
    """For each dispatcher, the sentences on its searchers across the cases. The first names the leader."""
    for dispatcher, ranks in tables.ranks.groupby("dispatcher", sort=False):
        cases, p, best_rank = ranks["cases"].iloc[0], ranks["friedman_p"].iloc[0], ranks["mean_rank"].min()
        best = list(ranks["algorithm"][ranks["mean_rank"] == best_rank])
        texts = [
            f"Across {cases} cases with {dispatcher}, {_have(best)} the best mean rank, {best_rank:.2f}."
        ]
        if len(ranks) > 2 and cases >= st.FRIEDMAN_CASES:
            verdict = "finds that the searchers differ" if p < st.ALPHA else "shows no difference"
            texts.append(f"Friedman's test {verdict} (p {'' if p < 1e-4 else '= '}{p_value(p)}).")
        elif len(ranks) > 2:
            texts.append(f"That is too few cases for Friedman's test, which needs {st.FRIEDMAN_CASES}.")
        tests = tables.tests_across_cases.query("dispatcher == @dispatcher")
        if (tests["verdict"] == TOO_FEW_CASES).all():
            needed = st.cases_needed(len(tests))
            across = f"There are too few cases to tell any pair apart: that needs {needed}"
        else:
            across = f"Wilcoxon's test tells {tests['verdict'].isin([FIRST, SECOND]).sum()} of {len(tests)} pairs apart"
        within = tables.tests.query("dispatcher == @dispatcher")["verdict"].isin([FIRST, SECOND])
        found = f"; within single cases, {within.sum()} of {len(within)} rank-sum tests show a difference"
        texts.append(f"{across}{found if within.any() else ''}.")
        yield texts


def cross_evaluation_finding(tables: ExperimentTables, case: str) -> Iterator[str | ReportTable]:
    """A table of each dispatcher's design under every dispatcher, after a sentence on what it shows."""
    records, objective = tables.records, tables.records.settings["objectives"][0]
    values = {
        (crossed.sized_with, crossed.operated_by): design.objectives[objective] if design.feasible else np.inf
        for crossed in records.cross_evaluations
        if crossed.case == case and (design := crossed.assessment)
    }
    if not np.isfinite(lowest := min(values.values(), default=np.inf)):
        return
    group = next(group for group in records.groups if group.case == case)
    measure, (sizer, operator) = OBJECTIVES[objective].label, min(values, key=values.__getitem__)
    excess = {pair: float(st.excess(value, lowest)) for pair, value in values.items()}
    # An excess over zero is in the objective's own unit.
    shown = "{:.2%}".format if lowest else number
    sizers, operators = (list(dict.fromkeys(names)) for names in zip(*values, strict=True))
    sentence = (
        f"{case}, cross-evaluation: the lowest {measure}, {_amount(lowest, group)}, comes from sizing with {sizer} "
        f"and operating by {operator}"
    )
    for change, most in (
        ("operating by", max(excess.get((sizer, other), 0) for other in operators)),
        ("sizing with", max(excess.get((other, operator), 0) for other in sizers)),
    ):
        if most >= 1e-4:
            effect = f"raise it by {shown(most)}" if np.isfinite(most) else "make the design infeasible"
            sentence += f"; {change} another dispatcher can {effect}"
    yield f"{sentence}."
    yield table_of_rows(
        f"{file_stems(records.cases)[case]}_cross-evaluation",
        f"{case}. The excess over the lowest {measure}. Each column is the dispatcher that operates the design."
        + (" An infinite value means that the design is not feasible." if np.inf in values.values() else ""),
        ["Sized with", *operators],
        [[sized, *(excess.get((sized, operated)) for operated in operators)] for sized in sizers],
        dict.fromkeys(operators, shown),
    )
    for name in operators:
        best = min(values.get((sized, name), np.inf) for sized in sizers)
        if st.excess(best, values.get((name, name), np.inf)) < -1e-4:
            yield f"The searches with {name} stopped short of its optimum, since it does better on another's design."


def bias_finding(tables: ExperimentTables) -> str:
    bias = tables.bias
    if bias.empty:
        return ""
    sentences = []
    for group in tables.records.groups:
        rows = rows_of(bias, group)
        effects = [
            f"{_have(names, 'does', 'do')} significantly {word}"
            for word, verdict in (("worse", analysis.TOWARD_SMALL), ("better", analysis.TOWARD_LARGE))
            if (names := list(rows["algorithm"][rows["verdict"] == verdict]))
        ]
        if effects:
            sentences.append(f"On {group.title}, with the axes mirrored, {', and '.join(effects)}.")
    if sentences:
        return f"Bias check. {' '.join(sentences)} Such a result depends on where in the ranges the optimum lies."
    if (bias["verdict"] == TOO_FEW_RUNS).all():
        return "Bias check. There are too few runs to tell whether mirroring the axes changes a result."
    return "Bias check. Mirroring the axes changes no searcher's result significantly."


def _failure_finding(tables: ExperimentTables) -> str:
    failures, sentences = tables.failures, []
    for what, treatment in (("runs", "ranked last"), ("evaluations", "counted as infeasible")):
        if count := int(failures[what].sum()):
            first = failures["error"][failures[what] > 0].iloc[0]
            sentences.append(
                f"{count_of(count, what[:-1])} failed, and {treatment}. The first error: {first.rstrip('.')}."
            )
    if len(reasons := tables.skipped["reason"].unique()):
        more = " And more." if len(reasons) > 3 else ""
        sentences.append(f"Left out: {' '.join(reasons[:3])}{more}")
    return " ".join(sentences)


def _fallback_finding(tables: ExperimentTables) -> str:
    sentences = []
    for group in tables.records.groups:
        runs = [run for runs in group.searchers.values() for run in runs]
        if count := sum(run.fallbacks for run in runs):
            sentences.append(
                f"On {group.title}, HiGHS took over {count:,} of {sum(run.evaluations for run in runs):,} "
                "evaluations from the faster solver."
            )
    return " ".join(sentences)


def _unfinished(tables: ExperimentTables) -> str:
    records = tables.records
    done = len(records.runs) + len(records.mirrored)
    if done >= records.requested:
        return ""
    return (
        f"This experiment is unfinished: it has {done:,} of {records.requested:,} runs. "
        "The command that started it resumes it."
    )


def leaders(group: RunGroup) -> list[str]:
    """The searchers with the best median."""
    medians = _medians(group)
    return [name for name, median in medians.items() if median == min(medians.values())]


def _medians(group: RunGroup) -> dict[str, float]:
    return {name: st.median(losses) for name, losses in analysis.losses(group).items()}


def ranking(tables: ExperimentTables, group: RunGroup) -> Iterator[str]:
    """Which searcher leads, and what the tests say of its lead."""
    medians = _medians(group)
    if not medians:
        yield "only planners ran."
        return
    counts = sorted({len(runs) for runs in group.searchers.values()})
    runs = count_of(counts[0], "run") if len(counts) == 1 else f"{counts[0]} to {counts[-1]} runs"
    effort = f"in {runs} of {count_of(group.budget, 'evaluation')},"
    if not np.isfinite(min(medians.values())):
        yield f"{effort} no searcher found a feasible design more than half the time."
        return
    leader = (best := leaders(group))[0]
    row: Any = rows_of(tables.summary, group).set_index("algorithm").loc[leader]
    measure = "hypervolume" if group.has_fronts else OBJECTIVES[group.objective].label
    value = f"{row['hypervolume']:.4f}" if group.has_fronts else _amount(row["median"], group)
    if len(medians) == 1:
        yield f"{effort} {leader} has a median {measure} of {value}."
        return
    yield f"{effort} {_have(best)} the {'highest' if group.has_fronts else 'lowest'} median {measure}, {value}."
    tests = rows_of(tables.tests, group)
    swapped = {FIRST: SECOND, SECOND: FIRST}
    verdicts = {t.second: t.verdict for t in tests.itertuples() if t.first == leader}
    verdicts |= {t.first: swapped.get(t.verdict, t.verdict) for t in tests.itertuples() if t.second == leader}
    for verdict, sentence in _VERDICTS.items():
        if others := [name for name in medians if verdicts.get(name) == verdict]:
            joined = listed(others, "and" if verdict in swapped else "or")
            yield sentence.format(leader=leader, others=joined, needed=st.runs_needed(len(tests)))


def _amount(value: float, group: RunGroup) -> str:
    return amount(value, OBJECTIVES[group.objective].unit_in(group.currency))


def _have(names: list[str], singular: str = "has", plural: str = "share") -> str:
    return f"{listed(names)} {singular if len(names) == 1 else plural}"
