"""What an experiment has found so far, as read from its run store."""

from collections.abc import Container
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasizer.core.aliases import released_names
from metasizer.core.arrays import Array
from metasizer.costs.objectives import OBJECTIVES
from metasizer.evaluation.assess import Assessment, PlanSummary
from metasizer.evaluation.fronts import Front
from metasizer.evaluation.holdout import PeriodAssessment, Trial
from metasizer.evaluation.points import Points

#: The columns of a history.
EVALUATION, ITERATION, SECONDS, VALUE = range(4)
#: What convergence can be drawn against: a history's column, the run's field with its end value, and the label.
AXES = {
    "evaluations": (EVALUATION, "evaluations", "Evaluations"),
    "iterations": (ITERATION, "iterations", "Iterations"),
    "time": (SECONDS, "seconds", "Time (s)"),
}


class Key(NamedTuple):
    """Which run. Runs count from 1."""

    case: str
    dispatcher: str
    algorithm: str
    mirrored: bool
    run: int


@released_names
@dataclass(frozen=True, eq=False)
class RunRecord:
    """One finished run.

    Attributes:
        assessment: Its best design, at full resolution and effort. None if the run failed.
        plan: What a planner claims.
        history, front, front_history, points, failures, fallbacks, note: As in `evaluation.run.Run`.
        error: Why the run failed, if it did.
    """

    key: Key
    seed: int
    evaluations: int = 0
    iterations: int = 0
    seconds: float = 0.0
    assessment: Assessment | None = None
    plan: PlanSummary | None = None
    history: Array = field(default_factory=lambda: np.zeros((0, 4)))
    front: Front | None = None
    front_history: Array | None = None
    points: Points | None = None
    failures: dict[str, int] = field(default_factory=dict)
    fallbacks: int = 0
    error: str = ""
    note: str = ""

    @property
    def sizes(self) -> dict[str, float]:
        return self.assessment.sizes if self.assessment else {}

    @property
    def feasible(self) -> bool:
        return self.assessment is not None and self.assessment.feasible

    @property
    def details(self) -> dict[str, Any]:
        """What the run store holds as JSON: the assessment, the plan, and what has no column of its own."""
        details = self.assessment.to_dict() if self.assessment else {}
        if self.fallbacks:
            details["fallbacks"] = self.fallbacks
        if self.note:
            details["note"] = self.note
        if self.plan:
            details["plan"] = self.plan.to_dict()
        if self.front is not None:
            details |= {"variables": list(self.front.variables), "score_columns": list(self.front.objectives)}
        return details

    def value(self, objective: str) -> float:
        """An objective's final value. A run with no feasible design ranks last, so its value is infinite."""
        return self.assessment.objectives[objective] if self.assessment and self.feasible else np.inf

    def searched_values(self, fixed: Container[str]) -> tuple[float, ...]:
        """The sizes and settings of its best design, without the `fixed` ones."""
        design = self.sizes | self.assessment.settings if self.assessment else {}
        return tuple(value for name, value in design.items() if name not in fixed)

    def front_values(self, objectives: tuple[str, ...]) -> Array:
        """The front, with a column for each of `objectives`."""
        if self.front is None:
            return np.zeros((0, len(objectives)))
        return self.front.values(objectives)


@released_names
@dataclass(frozen=True, eq=False)
class RunGroup:
    """The runs of every algorithm on one case with one dispatcher. Each dictionary is by algorithm.

    Attributes:
        dimensions: The number of values that are searched.
        mirrored: The searchers' runs with every axis reversed.
        lower_bound: An annual cost that no design can beat, if one was computed.
    """

    case: str
    dispatcher: str
    currency: str
    objectives: tuple[str, ...]
    budget: int
    dimensions: int
    lower_bound: float | None = None
    searchers: dict[str, list[RunRecord]] = field(default_factory=dict)
    mirrored: dict[str, list[RunRecord]] = field(default_factory=dict)
    planners: dict[str, RunRecord] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.case} with {self.dispatcher}"

    @property
    def objective(self) -> str:
        return self.objectives[0]

    @property
    def axis_label(self) -> str:
        """The first objective's name and unit."""
        return OBJECTIVES[self.objective].axis_label(self.currency)

    @property
    def has_fronts(self) -> bool:
        return len(self.objectives) > 1

    @property
    def cost_bound(self) -> float | None:
        """The lower bound, where it is a bound on what is minimised."""
        return self.lower_bound if self.objective == "cost" else None

    @property
    def runs(self) -> list[RunRecord]:
        """Every run that is not mirrored."""
        return [*(record for runs in self.searchers.values() for record in runs), *self.planners.values()]

    @cached_property
    def best(self) -> RunRecord | None:
        """The first of the runs with the best feasible design."""
        feasible = (record for record in self.runs if record.feasible)
        return min(feasible, key=lambda record: record.value(self.objective), default=None)

    @cached_property
    def best_searched(self) -> float:
        """The lowest value that any search saw. Targets and excesses are measured from it."""
        ends = [r.history[-1, VALUE] for runs in self.searchers.values() for r in runs if len(r.history)]
        return float(min(ends, default=np.inf))

    def values(self, runs: list[RunRecord]) -> Array:
        return np.array([record.value(self.objective) for record in runs])


@dataclass(frozen=True, eq=False)
class CrossEvaluation:
    """The best design found with one dispatcher, operated by another. `assessment` is None after an error."""

    case: str
    sized_with: str
    operated_by: str
    sizes: dict[str, float]
    assessment: Assessment | None = None
    seconds: float = 0.0
    error: str = ""


class PeriodRecord(NamedTuple):
    """A run's design in one period: its assessment, or the error that was raised.

    Attributes:
        controller: The digest of the controller that operated it, or "" for the run's own dispatcher.
        period: The digest of the test period, or "" for the sizing period.
    """

    key: Key
    controller: str
    period: str
    result: PeriodAssessment | str


@dataclass(frozen=True, eq=False)
class RunTrial:
    """A run's design under one dispatcher in every period. After an `error` in the sizing period, it has no trial."""

    run: RunRecord
    operated_by: str
    trial: Trial | None
    error: str = ""

    @property
    def failed(self) -> bool:
        """Whether a limit or the dispatcher fails in any period."""
        return self.trial is None or not self.trial.sizing.feasible or bool(self.trial.failed_periods)


@dataclass(frozen=True, eq=False)
class Records:
    """A whole run store, except the series of its cases and the evaluations of unfinished runs.

    Attributes:
        settings: The population, seed and objectives, which all runs share.
        cases: By name, each case's currency, sizes, source, bound and tests.
        skipped: Case, dispatcher, algorithm and reason, for each combination that is not supported.
        requested: How many runs have been asked for, finished or not.
        invocations: For each command that added to the store: its text, versions, machine and workers.
        trials: The feasible runs in their case's test periods, under each dispatcher that operates them there.
        untested: How many runs still lack some of those.
        labels: By an algorithm's name, the label that stands in its place.
    """

    settings: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    groups: list[RunGroup]
    cross_evaluations: list[CrossEvaluation]
    skipped: list[tuple[str, str, str, str]]
    requested: int
    invocations: list[dict[str, Any]]
    trials: list[RunTrial] = field(default_factory=list)
    untested: int = 0
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def runs(self) -> list[RunRecord]:
        return [record for group in self.groups for record in group.runs]

    @property
    def mirrored(self) -> list[RunRecord]:
        return [record for group in self.groups for runs in group.mirrored.values() for record in runs]
