"""A run's Pareto front, and how it grew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasizer.core.arrays import Array, Indices
from metasizer.core.components import Size
from metasizer.core.dominance import non_dominated
from metasizer.core.searcher import VIOLATION
from metasizer.core.system import System
from metasizer.costs.objectives import OBJECTIVES

from .vetting import VettingScorer

#: The shares of the budget at which a run's front is recorded.
_CHECKPOINTS = np.append([0.01, 0.02, 0.03], np.arange(1, 21) / 20)


@dataclass(frozen=True, eq=False)
class Front:
    """Non-dominated designs. Each array has a value for each design.

    Attributes:
        variables: The sizes and settings, by name.
        objectives: Every objective that applies to the case and was known when the run was made, by name.
    """

    variables: dict[str, Array]
    objectives: dict[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.objectives.values())))

    def values(self, objectives: Sequence[str]) -> Array:
        """A row for each design, and a column for each of the given objectives."""
        return np.column_stack([self.objectives[name] for name in objectives])

    def columns(self) -> dict[str, Array]:
        """The columns of its table."""
        return self.variables | {OBJECTIVES[name].column: values for name, values in self.objectives.items()}


def split_front(rows: Array, variables: Sequence[str], objectives: Sequence[str]) -> Front:
    """The front whose rows hold the named variables, then the named objectives, then the violation."""
    return Front(
        variables=dict(zip(variables, rows.T[: len(variables)], strict=True)),
        objectives=dict(zip(objectives, rows.T[len(variables) : VIOLATION], strict=True)),
    )


def find_front(
    rows: Array,
    system: System,
    objectives: Sequence[str],
    variables: Sequence[Size],
    vetting: VettingScorer | None,
) -> Front:
    """The feasible rows that no other dominates, in the order of their objectives.

    With `vetting`, each is audited, and one that fails gets its violation in `rows`.
    """
    names, width = ([variable.name for variable in variables], list(OBJECTIVES)), len(variables)
    values = split_front(rows, *names).values(objectives)
    while True:
        feasible = np.flatnonzero(rows[:, VIOLATION] == 0)
        kept = feasible[non_dominated(values[feasible])]
        if vetting:
            for row in kept:
                rows[row, width:] = vetting.vetted_score(rows[row, :width], rows[row, width:])
        # The designs that a broken one dominated may now belong to the front.
        if not rows[kept, VIOLATION].any():
            break
    front = split_front(rows[kept], *names)
    meaningful = [name for name, objective in OBJECTIVES.items() if not objective.unsupported_reason(system)]
    return replace(front, objectives={name: front.objectives[name] for name in meaningful})


def checkpoints(budget: int) -> Indices:
    """The evaluations after which a run's front is recorded."""
    return np.ceil(_CHECKPOINTS * budget - 1e-9).astype(np.int64)


def front_history(values: Array, violation: Array, budget: int) -> Array:
    """From every evaluation in order, a row for each design that is on the front at any checkpoint.

    A row has the design's evaluation, the last checkpoint at which it is on the front, and its objectives.
    """
    last, kept, begin = np.zeros(len(values)), np.zeros(0, np.int64), 0
    for end in checkpoints(budget):
        kept = np.append(kept, begin + np.flatnonzero(violation[begin:end] == 0))
        kept, begin = kept[non_dominated(values[kept])], end
        last[kept] = end
    return np.column_stack([np.arange(len(values)) + 1, last, values])[last > 0]


def fronts_at_checkpoints(history: Array, budget: int) -> list[Array]:
    """The fronts that a `front_history` holds."""
    return [history[(history[:, 0] <= end) & (end <= history[:, 1]), 2:] for end in checkpoints(budget)]
