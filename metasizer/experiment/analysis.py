"""From an experiment's records to the rows of its tables."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from metasizer.arrays import Array
from metasizer.bounding import optimality_gap
from metasizer.result import OBJECTIVE_COLUMNS

from . import statistics as st
from .records import Contest, Crossing, Records, Trial

Row: TypeAlias = dict[str, Any]
TOO_FEW_RUNS, TOO_FEW_CASES, NO_DIFFERENCE = "too few runs", "too few cases", "no difference shown"
FIRST, SECOND = "first is better", "second is better"
NO_BIAS, TOWARD_SMALL, TOWARD_LARGE = "no bias shown", "worse mirrored", "better mirrored"


def key_row(trial: Trial) -> Row:
    key = trial.key
    return {"case": key.case, "algorithm": key.algorithm, "dispatcher": key.dispatcher, "run": key.run}


def run_row(trial: Trial) -> Row:
    """A run's own figures. None depends on another run, so a row stays as it is when the experiment grows."""
    figures, plan = trial.figures, trial.figures.get("plan", {})
    row = key_row(trial) | {
        "seed": trial.seed,
        "evaluations": trial.evaluations,
        "iterations": trial.iterations,
        "feasible": trial.feasible,
        **_objectives(figures),
        "net_present_cost": figures.get("net_present_cost", np.nan),
        "dispatch_gap": np.nan if figures.get("dispatch_gap") is None else figures["dispatch_gap"],
        "seconds": trial.seconds,
        "failed_evaluations": sum(trial.failures.values()),
        "error": trial.error,
        **_details(figures),
    }
    if "claimed_cost" in plan:
        row["claimed_cost"] = plan["claimed_cost"]
        row["own_schedule_cost"] = plan["own_schedule"]["annual_cost"]["total"]
    return row


def crossing_row(one: Crossing) -> Row:
    return {
        "case": one.case,
        "sized_with": one.sized_with,
        "operated_by": one.operated_by,
        "feasible": bool(one.figures.get("feasible")),
        **_objectives(one.figures),
        "seconds": one.seconds,
        "error": one.error,
        **_details(one.figures),
    }


def volumes(contest: Contest, mirrored: bool = False) -> dict[str, Array]:
    """Each run's hypervolume, by searcher, on axes that span all the fronts that are not mirrored."""
    scale = [trial.front_values(contest.objectives) for trial in contest.trials]
    return {
        name: st.hypervolumes([trial.front_values(contest.objectives) for trial in trials], scale or None)
        for name, trials in (contest.mirrored if mirrored else contest.searchers).items()
    }


def losses(contest: Contest, mirrored: bool = False) -> dict[str, Array]:
    """What the tests rank, by searcher: the final value's relative excess, or the hypervolume missed."""
    if contest.has_fronts:
        return {name: st.rounded_excess(2 - found, 1.0) for name, found in volumes(contest, mirrored).items()}
    # Measured from the mirrored runs too, in case only those are feasible.
    everyone = [*contest.searchers.values(), *contest.mirrored.values()]
    best = min((contest.values(trials).min() for trials in everyone), default=np.inf)
    groups = contest.mirrored if mirrored else contest.searchers
    return {name: st.rounded_excess(contest.values(trials), best) for name, trials in groups.items()}


def summary_rows(contest: Contest, target: float) -> Iterator[Row]:
    """A row for each algorithm. The mean and its spread are of the feasible runs; all else counts every run."""
    best, bound = contest.best_searched, contest.cost_bound
    covered = volumes(contest) if contest.has_fronts else {}
    for name, trials in (contest.searchers | {name: [t] for name, t in contest.planners.items()}).items():
        values = contest.values(trials)
        found, times = values[np.isfinite(values)], [trial.seconds for trial in trials if not trial.error]
        row: Row = {"case": contest.case, "dispatcher": contest.dispatcher, "algorithm": name}
        row |= {"planner": name in contest.planners, "runs": len(trials), "feasible_runs": len(found)}
        spread = st.quantiles(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
        row |= dict(zip(("best", "q1", "median", "q3", "worst"), spread, strict=True))
        row["mean"] = found.mean() if len(found) else np.nan
        row["std"] = found.std(ddof=1) if len(found) > 1 else np.nan
        row["seconds"] = st.median(times) if times else np.nan
        row |= dict.fromkeys(("success_rate", "expected_evaluations", "area", "above_bound"), np.nan)
        if name in contest.searchers:
            hits = np.concatenate([st.hitting_times(trial.history, best, [target]) for trial in trials])
            row["success_rate"] = np.isfinite(hits).mean()
            row["expected_evaluations"] = st.expected_evaluations(hits, contest.budget)
            row["area"] = np.mean([st.convergence_area(t.history, best, contest.budget) for t in trials])
        if bound is not None and (gap := optimality_gap(row["median"], bound)) is not None:
            row["above_bound"] = gap
        if covered:
            row["hypervolume"] = st.median(covered[name])
        yield row


def pair_rows(contest: Contest) -> list[Row]:
    """A Mann-Whitney test for each pair of searchers. Holm's correction covers all pairs of the contest."""
    samples = losses(contest)
    pairs = list(combinations(samples, 2))
    tests = _rank_tests([(samples[a], samples[b]) for a, b in pairs], FIRST, SECOND, NO_DIFFERENCE)
    place = {"case": contest.case, "dispatcher": contest.dispatcher}
    return [place | {"first": a, "second": b} | test for (a, b), test in zip(pairs, tests, strict=True)]


def bias_rows(contest: Contest) -> list[Row]:
    """Each searcher against itself with the axes mirrored."""
    names = [name for name in contest.searchers if name in contest.mirrored]
    if not names:
        return []
    plain, turned = losses(contest), losses(contest, mirrored=True)
    tests = _rank_tests([(plain[name], turned[name]) for name in names], TOWARD_SMALL, TOWARD_LARGE, NO_BIAS)
    if contest.has_fronts:
        shown = volumes(contest), volumes(contest, mirrored=True)
    else:
        shown = (
            {name: contest.values(contest.searchers[name]) for name in names},
            {name: contest.values(contest.mirrored[name]) for name in names},
        )
    return [
        {"case": contest.case, "dispatcher": contest.dispatcher, "algorithm": name}
        | {"median": st.median(shown[0][name]), "median_mirrored": st.median(shown[1][name])}
        | test
        for name, test in zip(names, tests, strict=True)
    ]


def across_cases(records: Records) -> tuple[list[Row], list[Row]]:
    """Mean ranks with Friedman's test, and Wilcoxon's test for each pair, on each case's medians.

    Each dispatcher is taken alone, since one case under two dispatchers is not two independent cases.
    """
    ranks: list[Row] = []
    tests: list[Row] = []
    for dispatcher in dict.fromkeys(contest.dispatcher for contest in records.contests):
        cases = [losses(c) for c in records.contests if c.dispatcher == dispatcher and c.searchers]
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
        found = [st.wilcoxon(table[:, a], table[:, b]) for a, b in pairs]
        doubt = TOO_FEW_CASES if len(cases) < st.cases_needed(len(pairs)) else NO_DIFFERENCE
        for (a, b), (p, first), adjusted in zip(pairs, found, st.holm([p for p, _ in found]), strict=True):
            verdict = (FIRST if first else SECOND) if adjusted < st.ALPHA else doubt
            tests.append(
                place
                | {"first": names[a], "second": names[b], "p": p, "p_holm": adjusted, "verdict": verdict}
            )
    return ranks, tests


def failure_rows(records: Records) -> list[Row]:
    """Each distinct error of an algorithm, with the runs that it ended and the evaluations that it spoilt."""
    rows: dict[tuple[Any, ...], Row] = {}
    for trial in (*records.trials, *records.mirrored):
        counts = [("evaluations", error, count) for error, count in trial.failures.items()]
        for what, error, count in [*counts, *([("runs", trial.error, 1)] if trial.error else [])]:
            first = dict(zip(("case", "dispatcher", "algorithm"), trial.key, strict=False))
            row = rows.setdefault(
                (*trial.key[:3], error), first | {"error": error, "runs": 0, "evaluations": 0}
            )
            row[what] += count
    return list(rows.values())


def _rank_tests(samples: list[tuple[Array, Array]], first: str, second: str, neither: str) -> Iterator[Row]:
    found = [st.mann_whitney(*pair) for pair in samples]
    for (a, b), (p, a12), adjusted in zip(samples, found, st.holm([p for p, _ in found]), strict=True):
        if adjusted < st.ALPHA:
            verdict = first if a12 > 0.5 else second
        else:
            verdict = TOO_FEW_RUNS if st.least_p(len(a), len(b)) * len(samples) >= st.ALPHA else neither
        yield {"a12": a12, "effect": st.effect_size(a12), "p": p, "p_holm": adjusted, "verdict": verdict}


def _objectives(figures: dict[str, Any]) -> Row:
    return {
        column: figures.get("objectives", {}).get(name, np.nan) for name, column in OBJECTIVE_COLUMNS.items()
    }


def _details(figures: dict[str, Any]) -> Row:
    """The sizes and settings under the names that --set takes, then lives and the parts of the cost."""
    if not figures:
        return {}
    return {
        **figures["sizes"],
        **{f"dispatcher.{name}": value for name, value in figures["settings"].items()},
        **{f"life_years.{name}": life or np.inf for name, life in figures["life_years"].items()},
        **{f"annual_cost.{name}": cost for name, cost in figures["annual_cost"].items() if name != "total"},
    }
