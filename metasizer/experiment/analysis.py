"""From an experiment's records to the rows of its tables."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from metasizer.core.aliases import with_released_keys
from metasizer.core.arrays import Array
from metasizer.costs.indicators import INDICATORS, LINE_INDICATORS
from metasizer.costs.objectives import OBJECTIVES
from metasizer.evaluation.assess import Assessment
from metasizer.optimization.bound import optimality_gap

from . import statistics as st
from .measures import front_scale
from .records import CrossEvaluation, Records, RunGroup, RunRecord
from .standings import TableRow, rank_sum_tests, signed_rank_tests

NO_BIAS, TOWARD_SMALL, TOWARD_LARGE = "no bias shown", "worse mirrored", "better mirrored"


def key_row(record: RunRecord) -> TableRow:
    key = record.key
    return {"case": key.case, "algorithm": key.algorithm, "dispatcher": key.dispatcher, "run": key.run}


def run_row(record: RunRecord) -> TableRow:
    """A run's own results. None depends on another run, so a row stays as it is when the experiment grows."""
    design, plan = record.assessment, record.plan
    row = key_row(record) | {
        "seed": record.seed,
        "evaluations": record.evaluations,
        "iterations": record.iterations,
        "feasible": record.feasible,
        **_objectives(design),
        "net_present_cost": design.net_present_cost if design else np.nan,
        "dispatch_gap": np.nan if design is None or design.dispatch_gap is None else design.dispatch_gap,
        "seconds": record.seconds,
        "failed_evaluations": sum(record.failures.values()),
        "error": record.error,
        **_details(design),
    }
    if plan and plan.claimed_cost is not None:
        row["claimed_cost"] = plan.claimed_cost
        row["own_schedule_cost"] = plan.own_schedule.annual_cost["total"] if plan.own_schedule else np.nan
    row |= {"fallbacks": record.fallbacks, **_sentences(design)}
    return row | ({"note": record.note} if record.note else {})


def cross_evaluation_row(crossed: CrossEvaluation) -> TableRow:
    return {
        "case": crossed.case,
        "sized_with": crossed.sized_with,
        "operated_by": crossed.operated_by,
        "feasible": crossed.assessment is not None and crossed.assessment.feasible,
        **_objectives(crossed.assessment),
        "seconds": crossed.seconds,
        "error": crossed.error,
        **_details(crossed.assessment),
        **_sentences(crossed.assessment),
    }


def _sentences(design: Assessment | None) -> dict[str, str]:
    return {name: " ".join(getattr(design, name)) if design else "" for name in ("reasons", "cautions")}


def volumes(group: RunGroup, mirrored: bool = False) -> dict[str, Array]:
    """Each run's hypervolume, by searcher, on axes that span all the fronts that are not mirrored."""
    return {
        name: np.array(
            [front_scale(group).hypervolume(record.front_values(group.objectives)) for record in runs]
        )
        for name, runs in (group.mirrored if mirrored else group.searchers).items()
    }


def front_indicators(group: RunGroup, record: RunRecord) -> TableRow:
    """The indicators of a run's front. They depend on the group's other runs, which give the scale."""
    return front_scale(group).indicators(record.front_values(group.objectives)) if group.has_fronts else {}


def losses(group: RunGroup, mirrored: bool = False) -> dict[str, Array]:
    """What the tests rank, by searcher: each run's relative excess over the best, or 1 − its hypervolume."""
    finals = _final_values(group, mirrored)
    if group.has_fronts:
        return {name: st.rounded_excess(2 - values, 1.0) for name, values in finals.items()}
    # The best is taken over the mirrored runs too, in case only those are feasible.
    all_runs = [*group.searchers.values(), *group.mirrored.values()]
    best = min((group.values(runs).min() for runs in all_runs), default=np.inf)
    return {name: st.rounded_excess(values, best) for name, values in finals.items()}


def summary_rows(group: RunGroup, target: float) -> Iterator[TableRow]:
    """A row for each algorithm. The mean and its spread are of the feasible runs; all else counts every run."""
    best, bound = group.best_searched, group.cost_bound
    for name, runs in (group.searchers | {name: [run] for name, run in group.planners.items()}).items():
        values = group.values(runs)
        feasible, times = values[np.isfinite(values)], [record.seconds for record in runs if not record.error]
        row: TableRow = {"case": group.case, "dispatcher": group.dispatcher, "algorithm": name}
        row |= {"planner": name in group.planners, "runs": len(runs), "feasible_runs": len(feasible)}
        spread = st.quantiles(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
        row |= dict(zip(("best", "q1", "median", "q3", "worst"), spread, strict=True))
        row["mean"], row["std"] = st.mean_and_deviation(values)
        row["seconds"] = st.median(times) if times else np.nan
        row |= dict.fromkeys(("success_rate", "ert", "area", "above_bound"), np.nan)
        if name in group.searchers:
            hits = np.concatenate([st.hitting_times(record.history, best, [target]) for record in runs])
            row["success_rate"] = np.isfinite(hits).mean()
            row["ert"] = st.expected_running_time(hits, group.budget)
            row["area"] = np.mean([st.convergence_area(run.history, best, group.budget) for run in runs])
        if bound is not None and (gap := optimality_gap(row["median"], bound)) is not None:
            row["above_bound"] = gap
        indicators = [front_indicators(group, record) for record in runs]
        for key in indicators[0]:
            defined = [each[key] for each in indicators if not np.isnan(each[key])]
            row[key] = st.median(defined) if defined else np.nan
        yield with_released_keys(row)


def pair_rows(group: RunGroup) -> list[TableRow]:
    """A Mann-Whitney test for each pair of searchers. Holm's correction covers all pairs of the group."""
    samples = losses(group)
    pairs = list(combinations(samples, 2))
    tests = rank_sum_tests([(samples[a], samples[b]) for a, b in pairs])
    place = {"case": group.case, "dispatcher": group.dispatcher}
    return [place | {"first": a, "second": b} | test for (a, b), test in zip(pairs, tests, strict=True)]


def bias_rows(group: RunGroup) -> list[TableRow]:
    """Each searcher against itself with the axes mirrored."""
    names = [name for name in group.searchers if name in group.mirrored]
    if not names:
        return []
    plain, mirrored = losses(group), losses(group, mirrored=True)
    tests = rank_sum_tests(
        [(plain[name], mirrored[name]) for name in names], TOWARD_SMALL, TOWARD_LARGE, NO_BIAS
    )
    finals, mirrored_finals = _final_values(group, mirrored=False), _final_values(group, mirrored=True)
    return [
        {"case": group.case, "dispatcher": group.dispatcher, "algorithm": name}
        | {"median": st.median(finals[name]), "median_mirrored": st.median(mirrored_finals[name])}
        | test
        for name, test in zip(names, tests, strict=True)
    ]


def across_cases(records: Records) -> tuple[list[TableRow], list[TableRow]]:
    """Mean ranks with Friedman's test, and Wilcoxon's test for each pair, on each case's medians.

    Each dispatcher is taken alone, since one case under two dispatchers is not two independent cases.
    """
    ranks: list[TableRow] = []
    tests: list[TableRow] = []
    for dispatcher in dict.fromkeys(group.dispatcher for group in records.groups):
        cases = [losses(c) for c in records.groups if c.dispatcher == dispatcher and c.searchers]
        names = [name for name in cases[0] if all(name in case for case in cases)] if cases else []
        if len(cases) < 2 or len(names) < 2:
            continue
        table = np.array([[st.median(case[name]) for name in names] for case in cases])
        mean_ranks, statistic, p = st.friedman(table)
        place = {"dispatcher": dispatcher, "cases": len(cases)}
        ranks += [
            place | {"algorithm": name, "mean_rank": rank, "friedman": statistic, "friedman_p": p}
            for name, rank in zip(names, mean_ranks, strict=True)
        ]
        pairs = list(combinations(range(len(names)), 2))
        outcomes = signed_rank_tests([(table[:, a], table[:, b]) for a, b in pairs])
        tests += [
            place | {"first": names[a], "second": names[b]} | test
            for (a, b), test in zip(pairs, outcomes, strict=True)
        ]
    return ranks, tests


def failure_rows(records: Records) -> list[TableRow]:
    """Each distinct error of an algorithm, with the numbers of runs and evaluations that failed with it."""
    counts: dict[tuple[str, ...], TableRow] = defaultdict(lambda: {"runs": 0, "evaluations": 0})
    for record in (*records.runs, *records.mirrored):
        for error, count in record.failures.items():
            counts[(*record.key[:3], error)]["evaluations"] += count
        if record.error:
            counts[(*record.key[:3], record.error)]["runs"] += 1
    columns = "case", "dispatcher", "algorithm", "error"
    return [dict(zip(columns, key, strict=True)) | count for key, count in counts.items()]


def _final_values(group: RunGroup, mirrored: bool) -> dict[str, Array]:
    """By searcher, each run's final objective value; or its hypervolume, if there are several objectives."""
    if group.has_fronts:
        return volumes(group, mirrored)
    return {
        name: group.values(runs) for name, runs in (group.mirrored if mirrored else group.searchers).items()
    }


def _objectives(design: Assessment | None) -> TableRow:
    """Every objective and indicator. One that is undefined, or newer than the run, is NaN."""
    known, indicators = (design.objectives, design.indicator_columns()) if design else ({}, {})
    row = {objective.column: known.get(name, np.nan) for name, objective in OBJECTIVES.items()}
    row |= {name: indicators.get(name, np.nan) for name in INDICATORS}
    return row | {name: indicators[name] for name in LINE_INDICATORS if name in indicators}


def _details(design: Assessment | None) -> TableRow:
    """The sizes and settings under the names that --set takes, then lives, the parts of the cost and the baseline."""
    if design is None:
        return {}
    return {
        **design.sizes,
        **{f"dispatcher.{name}": value for name, value in design.settings.items()},
        **{f"life_years.{name}": life or np.inf for name, life in design.life_years.items()},
        **{f"annual_cost.{name}": cost for name, cost in design.annual_cost.items() if name != "total"},
        **design.indicator_columns(),
    }
