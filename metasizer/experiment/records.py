"""What an experiment has found so far, as read from its run store."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasizer.arrays import Array
from metasizer.searching import OBJECTIVES, VIOLATION

#: The columns of a history.
EVALUATION, ITERATION, SECONDS, VALUE = range(4)
#: What convergence can be drawn against: the history's column, where a run ends, and the axis label.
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


@dataclass(frozen=True, eq=False)
class Trial:
    """One finished run.

    Attributes:
        figures: Its design at full resolution and effort, as the JSON result has it, with the value of
            every objective under "objectives". Empty if the run failed.
        history, front, failures: As in `run.Run`.
        error: Why the run failed, if it did.
    """

    key: Key
    seed: int
    evaluations: int = 0
    iterations: int = 0
    seconds: float = 0.0
    figures: dict[str, Any] = field(default_factory=dict)
    history: Array = field(default_factory=lambda: np.zeros((0, 4)))
    front: Array | None = None
    failures: dict[str, int] = field(default_factory=dict)
    error: str = ""

    @property
    def feasible(self) -> bool:
        return bool(self.figures.get("feasible"))

    def value(self, objective: str) -> float:
        """An objective's final value. A run with no feasible design ranks last, so its value is infinite."""
        return float(self.figures["objectives"][objective]) if self.feasible else np.inf

    def front_values(self, objectives: tuple[str, ...]) -> Array:
        """The front, with a column for each of `objectives`."""
        if self.front is None:
            return np.zeros((0, len(objectives)))
        return self.front[:, [OBJECTIVES.index(name) - VIOLATION - 1 for name in objectives]]


@dataclass(frozen=True, eq=False)
class Contest:
    """The runs of every algorithm on one case with one dispatcher. Each dictionary is by algorithm.

    Attributes:
        dimensions: The number of values that are searched.
        mirrored: The searchers' runs with every axis turned round.
        lower_bound: An annual cost that no design can beat, if one was computed.
    """

    case: str
    dispatcher: str
    currency: str
    objectives: tuple[str, ...]
    budget: int
    dimensions: int
    lower_bound: float | None = None
    searchers: dict[str, list[Trial]] = field(default_factory=dict)
    mirrored: dict[str, list[Trial]] = field(default_factory=dict)
    planners: dict[str, Trial] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.case} with {self.dispatcher}"

    @property
    def objective(self) -> str:
        return self.objectives[0]

    @property
    def has_fronts(self) -> bool:
        return len(self.objectives) > 1

    @property
    def cost_bound(self) -> float | None:
        """The lower bound, where it is a bound on what is minimised."""
        return self.lower_bound if self.objective == "cost" else None

    @property
    def trials(self) -> list[Trial]:
        """Every run that is not mirrored."""
        return [*(trial for trials in self.searchers.values() for trial in trials), *self.planners.values()]

    @cached_property
    def best(self) -> Trial | None:
        """The first of the runs with the best feasible design."""
        feasible = (trial for trial in self.trials if trial.feasible)
        return min(feasible, key=lambda trial: trial.value(self.objective), default=None)

    @cached_property
    def best_searched(self) -> float:
        """The least value that any search saw. Targets and excesses are measured from it."""
        ends = [t.history[-1, VALUE] for trials in self.searchers.values() for t in trials if len(t.history)]
        return float(min(ends, default=np.inf))

    def values(self, trials: list[Trial]) -> Array:
        return np.array([trial.value(self.objective) for trial in trials])


@dataclass(frozen=True, eq=False)
class Crossing:
    """The best design found with one dispatcher, operated by another. `figures` is empty after an error."""

    case: str
    sized_with: str
    operated_by: str
    sizes: dict[str, float]
    figures: dict[str, Any]
    seconds: float
    error: str = ""


@dataclass(frozen=True, eq=False)
class Records:
    """A whole run store, but for the series of its cases and the evaluations of unfinished runs.

    Attributes:
        settings: The population, seed and objectives, which all runs share.
        cases: By name, each case's currency, sizes, source and bound.
        skipped: Case, dispatcher, algorithm and reason, for each that cannot work together.
        wanted: How many runs have been asked for, finished or not.
        sittings: For each command that added to the store: its text, versions, machine and workers.
    """

    settings: dict[str, Any]
    cases: dict[str, dict[str, Any]]
    contests: list[Contest]
    crossings: list[Crossing]
    skipped: list[tuple[str, str, str, str]]
    wanted: int
    sittings: list[dict[str, Any]]

    @property
    def trials(self) -> list[Trial]:
        return [trial for contest in self.contests for trial in contest.trials]

    @property
    def mirrored(self) -> list[Trial]:
        return [
            trial for contest in self.contests for trials in contest.mirrored.values() for trial in trials
        ]
