"""The statistics of runs on the suite at one budget, against its certificates. A family's instances are pooled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metasizer.core.arrays import Array
from metasizer.costs.objectives import OBJECTIVES
from metasizer.experiment import statistics as st
from metasizer.experiment.front_quality import INDICATORS
from metasizer.experiment.measures import diversity_course, progress_history, progress_rows
from metasizer.experiment.records import EVALUATION, VALUE
from metasizer.experiment.standings import MEASURES, Course, ProblemFronts, ProblemRuns, Standings, history_of
from metasizer.experiment.tables import point_tables

from .definitions import CLASSES, Definition, definitions
from .problems import certificate_of
from .reference import RunSet, SuiteRun, front_scale

#: The relative excesses over the best known value for which the ERT is given, by their columns.
ERT_TARGETS = {"ert_1%": 1e-2, "ert_0.1%": 1e-3, "ert_0.01%": 1e-4}
#: The fractions of the budget at which the ECDF is taken.
BUDGET_SHARES = np.geomspace(0.01, 1, 81)
#: A family is solved if its median run ends within this fraction of the best known value.
SOLVED = 1e-3
SINGLE, MULTI = CLASSES["Objectives"]
_REFERENCE = " (reference)"


class Ranking(NamedTuple):
    """Friedman's test over some families, and Nemenyi's critical difference between two mean ranks.

    The last three are NaN where there are too few families or algorithms.
    """

    problems: list[str]
    mean_ranks: dict[str, float]
    statistic: float
    p: float
    critical_difference: float


@dataclass(frozen=True, eq=False)
class SuiteScores:
    """A user's runs beside the reference runs on the same problems, at the same budget.

    Attributes:
        skipped: By algorithm, the families on which it cannot run.
        order: The user's algorithms that come first.
        labels: By an algorithm's name, the label that the runs have in its place.
    """

    own: RunSet
    reference: RunSet
    skipped: dict[str, list[str]]
    order: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    _standings: dict[str, Standings] = field(default_factory=dict)

    @cached_property
    def own_algorithms(self) -> list[str]:
        names = dict.fromkeys(run.algorithm for run in self.own.runs)
        return list(dict.fromkeys([*filter(names.__contains__, self.order), *names]))

    @property
    def budget(self) -> str:
        """The name of the budget. In version 1 it has none."""
        return (self.own.runs or self.reference.runs)[0].budget

    @property
    def noun(self) -> str:
        """What the statistics count."""
        return "family" if self.budget else "problem"

    @cached_property
    def groups(self) -> dict[str, dict[str, list[SuiteRun]]]:
        """The runs by family and algorithm. A reference searcher that the user also ran is renamed."""
        groups: dict[str, dict[str, list[SuiteRun]]] = {
            definitions()[run.problem].family: {} for run in self.own.runs
        }
        renamed = (
            replace(run, algorithm=run.algorithm + _REFERENCE)
            if run.algorithm in self.own_algorithms
            else run
            for run in self.reference.runs
        )
        for run in (
            *sorted(self.own.runs, key=lambda run: self.own_algorithms.index(run.algorithm)),
            *renamed,
        ):
            groups.setdefault(definitions()[run.problem].family, {}).setdefault(run.algorithm, []).append(run)
        return groups

    def first_of(self, family: str) -> Definition:
        """A family's first instance that has runs."""
        return definitions()[next(iter(self.groups[family].values()))[0].problem]

    @cached_property
    def indicators(self) -> dict[SuiteRun, dict[str, float]]:
        """The indicators of each run's front."""
        return {
            run: front_scale(run.problem).indicators(run.front)
            for family in self.problems_in(MULTI)
            for runs in self.groups[family].values()
            for run in runs
        }

    @cached_property
    def excess(self) -> dict[str, dict[str, Array]]:
        """Each run's final excess over the best known value, or the share of the hypervolume that it lacks."""

        def excess(run: SuiteRun) -> float:
            if run not in self.indicators:
                return float(st.excess(run.final, _best_known(run)))
            scale = front_scale(run.problem)
            return 1 - self.indicators[run]["hypervolume"] / scale.hypervolume(scale.reference_front)

        return {
            family: {name: np.array(list(map(excess, runs))) for name, runs in by_algorithm.items()}
            for family, by_algorithm in self.groups.items()
        }

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = [
            self._names(run.problem, name)
            | {
                "run": run.run,
                "seed": run.seed,
                "evaluations": run.evaluations,
                "value": run.final,
                "excess": excess,
            }
            | {"failed": run.failed, "remark": run.remark, "seconds": run.seconds}
            | self.indicators.get(run, dict.fromkeys(INDICATORS if self.indicators else (), np.nan))
            | ({"family": family, "instance": definitions()[run.problem].instance} if self.budget else {})
            for family, by_algorithm in self.groups.items()
            for name, runs in by_algorithm.items()
            for run, excess in zip(runs, self.excess[family][name].tolist(), strict=True)
        ]
        return pd.DataFrame(rows)

    @property
    def front_convergence(self) -> pd.DataFrame:
        rows = [
            row
            for family in self.problems_in(MULTI)
            for name, runs in self.groups[family].items()
            for run in runs
            for row in progress_rows(
                self._names(run.problem, name) | {"run": run.run},
                run.progress,
                self.first_of(family).budgets[self.budget],
            )
        ]
        return pd.DataFrame(
            rows, columns=["problem", "algorithm", "reference", "run", "evaluation", *INDICATORS[:2]]
        )

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([row for family in self.groups for row in self._summary_rows(family)])

    def problems_in(self, name: str) -> list[str]:
        """The families of a class. Those with several objectives belong to their own class only."""
        classes = {family: self.first_of(family).classes for family in self.groups}
        return [family for family, own in classes.items() if name in own and (name == MULTI or SINGLE in own)]

    def ranking(self, name: str = SINGLE) -> Ranking:
        """The algorithms that ran on all problems of a class, ranked on each family by their median final excess."""
        families = self.problems_in(name)
        covered: dict[str, set[str]] = {}
        for family in families:
            for algorithm, runs in self.groups[family].items():
                covered.setdefault(algorithm, set()).update(run.problem for run in runs)
        algorithms = [
            algorithm for algorithm, own in covered.items() if own == set().union(*covered.values())
        ]
        if not algorithms:
            return Ranking([], {}, np.nan, np.nan, np.nan)
        medians = np.array(
            [[st.median(self.excess[family][algorithm]) for algorithm in algorithms] for family in families]
        )
        ranks, statistic, p = st.friedman(np.round(medians / st.RESOLUTION))
        ordered = dict(sorted(zip(algorithms, ranks.tolist(), strict=True), key=lambda pair: pair[1]))
        if len(families) < st.FRIEDMAN_CASES or len(algorithms) < 3:
            return Ranking(families, ordered, np.nan, np.nan, np.nan)
        return Ranking(
            families, ordered, statistic, p, st.critical_difference(len(algorithms), len(families))
        )

    @cached_property
    def ranks(self) -> pd.DataFrame:
        others = [name for row in CLASSES.values() for name in row if name not in (SINGLE, MULTI)]
        rows = []
        for name in (SINGLE, MULTI, *others):
            ranking = self.ranking(name)
            for algorithm, rank in ranking.mean_ranks.items():
                reached = np.nan if name == MULTI else self.ecdf(algorithm, ranking.problems)[-1]
                solved = sum(
                    st.median(self.excess[family][algorithm]) <= SOLVED for family in ranking.problems
                )
                reference = algorithm not in self.own_algorithms
                rows.append((name, len(ranking.problems), algorithm, reference, rank, reached, solved))
        columns = ["class", "problems", "algorithm", "reference", "mean_rank", "targets_reached", "solved"]
        return pd.DataFrame(rows, columns=columns)

    def ecdf(self, algorithm: str, families: list[str]) -> Array:
        """The share of all families, targets and runs that an algorithm has reached by each of `BUDGET_SHARES`."""
        return np.mean([self._ecdfs[family][algorithm] for family in families], axis=0)

    def standings(self, measure: str) -> Standings:
        """The runs under one of `MEASURES`, on the families to which it applies."""
        if measure not in self._standings:
            fronts = measure in INDICATORS
            families = (
                list(self.groups) if measure == "diversity" else self.problems_in(MULTI if fronts else SINGLE)
            )
            problems = [runs for family in families if (runs := self._problem_runs(family, measure)).runs]
            reference = {name for problem in problems for name in problem.runs} - set(self.own_algorithms)
            self._standings[measure] = Standings(measure, problems, frozenset(reference), self.noun)
        return self._standings[measure]

    @property
    def main_standings(self) -> dict[str, Standings]:
        """What a paper's tables show of each class that has runs. The values of a family's instances differ."""
        measures = {SINGLE: "excess" if self.budget else "value", MULTI: "hypervolume"}
        return {name: self.standings(measure) for name, measure in measures.items() if self.problems_in(name)}

    def fronts(self, problem: Definition) -> ProblemFronts:
        """The final fronts on one instance."""
        fronts = {
            name: own
            for name, runs in self.groups[problem.family].items()
            if (own := [run.front for run in runs if run.problem == problem.name])
        }
        currency = problem.evaluator.system.currency
        return ProblemFronts(
            problem.name, problem.objectives, currency, fronts, front_scale(problem.name), True
        )

    def _problem_runs(self, family: str, measure: str) -> ProblemRuns:
        first = self.first_of(family)
        search = first.search(self.budget)

        def course(run: SuiteRun) -> Course:
            if run.points and measure == "diversity":
                return diversity_course(run.points, search.population)
            final, history = run.final, run.history
            if measure == "excess":
                final = 100 * float(st.excess(final, _best_known(run)))
                history = history_of(
                    history[:, EVALUATION], 100 * st.excess(history[:, VALUE], _best_known(run))
                )
            elif measure != "value":
                final, history = (
                    self.indicators[run][measure],
                    progress_history(run.progress, measure, search.budget),
                )
            return Course(
                final, history, search.budget, run.seconds, definitions()[run.problem].instance, run.design
            )

        runs = {
            name: courses
            for name, runs in self.groups[family].items()
            if (courses := [course(run) for run in runs if run.points or measure != "diversity"])
        }
        label = MEASURES[measure] or OBJECTIVES[first.objectives[0]].axis_label(
            first.evaluator.system.currency
        )
        return ProblemRuns(family, label, search.budget, len(first.mirrored_axes), runs)

    @cached_property
    def _ecdfs(self) -> dict[str, dict[str, Array]]:
        def ecdf(family: str, runs: list[SuiteRun]) -> Array:
            hits = [
                st.hitting_times(run.history, _best_known(run), certificate_of(run.problem).targets)
                for run in runs
            ]
            evaluations = BUDGET_SHARES * self.first_of(family).budgets[self.budget]
            return np.searchsorted(np.sort(hits, axis=None), evaluations, side="right") / np.size(hits)

        return {
            family: {name: ecdf(family, runs) for name, runs in self.groups[family].items()}
            for family in self.problems_in(SINGLE)
        }

    def _names(self, problem: str, algorithm: str) -> dict[str, Any]:
        return {"problem": problem, "algorithm": algorithm, "reference": algorithm not in self.own_algorithms}

    def _summary_rows(self, family: str) -> Iterator[dict[str, Any]]:
        first = self.first_of(family)
        for name, runs in self.groups[family].items():
            excess = self.excess[family][name]
            best, lower, median, upper, worst = st.quantiles(excess, [0, 0.25, 0.5, 0.75, 1]).tolist()
            row = self._names(family, name) | {
                "runs": len(runs),
                "best_excess": best,
                "median_excess": median,
            }
            row |= {"lower_quartile": lower, "upper_quartile": upper}
            if len(first.objectives) == 1:
                hits = np.array(
                    [st.hitting_times(run.history, _best_known(run), [*ERT_TARGETS.values()]) for run in runs]
                )
                # A run that failed or returned early is charged the whole budget.
                times = (st.expected_running_time(column, first.budgets[self.budget]) for column in hits.T)
                row |= dict(zip(ERT_TARGETS, times, strict=True))
            mean, deviation = st.mean_and_deviation(excess)
            yield row | {"worst_excess": worst, "mean_excess": mean, "std_excess": deviation}


def point_logs(by_budget: Sequence[SuiteScores]) -> Iterator[pd.DataFrame]:
    """The table of the evaluated points in parts, one for each run that logged them."""
    logs = []
    for run in (run for scores in by_budget for run in scores.own.runs):
        if run.points:
            names = {"problem": run.problem, "algorithm": run.algorithm, "run": run.run}
            logs.append((names | ({"budget": run.budget} if run.budget else {}), run.points))
    return point_tables(logs)


def _best_known(run: SuiteRun) -> float:
    return float(certificate_of(run.problem).values[0, 0])
