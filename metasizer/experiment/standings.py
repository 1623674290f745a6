"""Algorithms on problems, by one measure. A comparison and a benchmark both become this, and so share their tests,
tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from metasizer.core.arrays import Array

from . import statistics as st
from .front_quality import FrontScale
from .records import EVALUATION, VALUE

TableRow: TypeAlias = dict[str, Any]
TOO_FEW_RUNS, TOO_FEW_CASES, NO_DIFFERENCE = "too few runs", "too few cases", "no difference shown"
FIRST, SECOND = "first is better", "second is better"
#: What a run can be measured by, and its name on an axis. A value has the name and the unit of its objective.
MEASURES = {
    "value": "",
    "excess": "Excess over the best known value (%)",
    "hypervolume": "Hypervolume",
    "igd_plus": "IGD+",
    "spacing": "Spacing",
    "diversity": "Diversity",
}


class Course(NamedTuple):
    """One run under a measure.

    Attributes:
        final: It is not finite if the run has no result.
        history: As in `RunRecord`, with the measure as its value.
        design: The searched values of its best design, where they are known.
    """

    final: float
    history: Array
    evaluations: int
    seconds: float
    instance: int = 1
    design: tuple[float, ...] = ()


def history_of(evaluations: Any, values: Any) -> Array:
    """A history that has these values from these evaluations on."""
    history = np.zeros((len(values), 4))
    history[:, EVALUATION], history[:, VALUE] = evaluations, values
    return history


class ProblemRuns(NamedTuple):
    """The runs of each algorithm on one problem. `label` names the measure, with its unit."""

    name: str
    label: str
    budget: int
    dimensions: int
    runs: dict[str, list[Course]]

    def finals(self, algorithm: str) -> Array:
        return np.array([run.final for run in self.runs[algorithm]])


class ProblemFronts(NamedTuple):
    """The final fronts of each algorithm on one problem. If `certified`, `scale` is a stored reference front's."""

    name: str
    objectives: tuple[str, ...]
    currency: str
    fronts: dict[str, list[Array]]
    scale: FrontScale
    certified: bool = False

    def median_front(self, algorithm: str) -> Array:
        """The front of the run with the median hypervolume."""
        fronts = self.fronts[algorithm]
        return fronts[np.argsort(list(map(self.scale.hypervolume, fronts)), kind="stable")[len(fronts) // 2]]


@dataclass(frozen=True, eq=False)
class Standings:
    """The runs on some problems, under one of `MEASURES`.

    Attributes:
        reference: The algorithms that are only rivals. The first of the others is the subject of a paper's table.
        noun: What its problems are called.
    """

    measure: str
    problems: list[ProblemRuns]
    reference: frozenset[str] = frozenset()
    noun: str = "problem"
    _tests: dict[str, list[TableRow]] = field(default_factory=dict)

    @cached_property
    def algorithms(self) -> list[str]:
        """All algorithms, with the reference last."""
        names = dict.fromkeys(name for problem in self.problems for name in problem.runs)
        return sorted(names, key=self.reference.__contains__)

    @property
    def sign(self) -> int:
        """The factor that makes a lower value the better one."""
        return -1 if self.measure == "hypervolume" else 1

    @cached_property
    def losses(self) -> dict[str, dict[str, Array]]:
        """What the tests rank, by problem and algorithm: each run's distance from the best, rounded."""
        by_problem = {}
        for problem in self.problems:
            values = {
                name: np.nan_to_num(self.sign * problem.finals(name), nan=np.inf, posinf=np.inf)
                for name in problem.runs
            }
            if self.measure == "value":
                best = min(own.min() for own in values.values())
            else:
                best, values = (
                    0.0,
                    {name: own / (100 if self.measure == "excess" else 1) for name, own in values.items()},
                )
            by_problem[problem.name] = {name: st.rounded_excess(own, best) for name, own in values.items()}
        return by_problem

    def tests(self, subject: str) -> list[TableRow]:
        """A rank-sum test of one algorithm against each other on each problem. Holm's correction covers a problem."""
        if subject not in self._tests:
            rows = self._tests[subject] = []
            for problem, losses in self.losses.items():
                rivals = [name for name in losses if name != subject and subject in losses]
                tests = rank_sum_tests([(losses[subject], losses[rival]) for rival in rivals])
                rows += [
                    {"problem": problem, "first": subject, "second": rival} | test
                    for rival, test in zip(rivals, tests, strict=True)
                ]
        return self._tests[subject]

    def tally(self, subject: str) -> list[TableRow]:
        """For each rival: the subject's wins, ties and losses in `tests`, and a signed-rank test of their medians."""
        by_rival: dict[str, list[TableRow]] = {name: [] for name in self.algorithms}
        for test in self.tests(subject):
            by_rival[test["second"]].append(test)
        rows, medians = [], []
        for rival, tests in by_rival.items():
            if tests:
                wins, losses = (
                    sum(test["verdict"] == verdict for test in tests) for verdict in (FIRST, SECOND)
                )
                ties = len(tests) - wins - losses
                rows.append({"first": subject, "second": rival, "wins": wins, "ties": ties, "losses": losses})
                shared = [self.losses[test["problem"]] for test in tests]
                ours, theirs = (
                    np.array([st.median(each[name]) for each in shared]) for name in (subject, rival)
                )
                medians.append((ours, theirs))
        return [row | test for row, test in zip(rows, signed_rank_tests(medians), strict=True)]


def rank_sum_tests(
    samples: Sequence[tuple[Array, Array]],
    first: str = FIRST,
    second: str = SECOND,
    neither: str = NO_DIFFERENCE,
) -> Iterator[TableRow]:
    """A Mann-Whitney test of each pair of samples, with Holm's correction. The other arguments are the verdicts."""
    outcomes = [st.mann_whitney(*pair) for pair in samples]
    for (a, b), (p, a12), adjusted in zip(samples, outcomes, st.holm([p for p, _ in outcomes]), strict=True):
        if adjusted < st.ALPHA:
            verdict = first if a12 > 0.5 else second
        else:
            verdict = TOO_FEW_RUNS if st.min_p_value(len(a), len(b)) * len(samples) >= st.ALPHA else neither
        yield {"a12": a12, "effect": st.effect_size(a12), "p": p, "p_holm": adjusted, "verdict": verdict}


def signed_rank_tests(samples: Sequence[tuple[Array, Array]]) -> Iterator[TableRow]:
    """Wilcoxon's test of each pair of samples, which have a value for each problem, with Holm's correction."""
    outcomes = [st.wilcoxon(*pair) for pair in samples]
    for (a, _), (p, first), adjusted in zip(
        samples, outcomes, st.holm([p for p, _ in outcomes]), strict=True
    ):
        undecided = TOO_FEW_CASES if len(a) < st.cases_needed(len(samples)) else NO_DIFFERENCE
        verdict = (FIRST if first else SECOND) if adjusted < st.ALPHA else undecided
        yield {"p": p, "p_holm": adjusted, "verdict": verdict}
