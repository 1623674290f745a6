"""The log of every design that a run evaluated, and the diversity of its population."""

from dataclasses import dataclass

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.searcher import NOT_OPERATED, VIOLATION, Problem
from metasizer.costs.objectives import OBJECTIVES


@dataclass(frozen=True, eq=False)
class Points:
    """The designs of a run, in the order of their evaluation.

    Attributes:
        columns: The iteration, the searched values, the objectives and the violation.
        rows: A row of those for each evaluation. A design that was not operated has NaN as its objectives.
        spans: The width of each searched value's range.
    """

    columns: list[str]
    rows: Array
    spans: list[float]

    @classmethod
    def of(cls, problem: Problem, rows: Array, iteration_ends: Array) -> "Points":
        """From rows that each hold a design and its score."""
        searched = {at: size for at, size in enumerate(problem.variables) if size.searched}
        values = rows[
            :, [len(problem.variables) + list(OBJECTIVES).index(name) for name in problem.objectives]
        ]
        values[rows[:, VIOLATION] >= NOT_OPERATED] = np.nan
        iterations = np.searchsorted(iteration_ends, np.arange(len(rows)) + 1)
        names = [size.name for size in searched.values()] + [
            OBJECTIVES[name].column for name in problem.objectives
        ]
        return cls(
            columns=["iteration", *names, "violation"],
            rows=np.column_stack([iterations, rows[:, list(searched)], values, rows[:, VIOLATION]]),
            spans=[size.high - size.low for size in searched.values()],
        )

    def table(self) -> dict[str, Array]:
        """The columns of its table."""
        counts = {"evaluation": np.arange(len(self.rows)) + 1, "iteration": self.rows[:, 0].astype(int)}
        return counts | dict(zip(self.columns[1:], self.rows.T[1:], strict=True))

    def diversity(self, population: int) -> tuple[Array, Array]:
        """For each group of `population` designs in turn: the evaluation at its end, and its diversity.

        That is the dimension-wise diversity of Hussain et al. (2019): the mean distance of a value from the group's
        median, as a share of its range. Uniform sampling has about 0.25.
        """
        count, dimensions = len(self.rows) // population, len(self.spans)
        shares = self.rows[: count * population, 1 : 1 + dimensions] / self.spans
        groups = shares.reshape(count, population, dimensions)
        distances = np.abs(groups - np.median(groups, axis=1, keepdims=True))
        return population * np.arange(1.0, count + 1), distances.mean(axis=(1, 2))
