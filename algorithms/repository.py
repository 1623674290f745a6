"""The archive of non-dominated points that MOPSO and MOGWO keep, with its grid of hypercubes."""

import numpy as np

from metasizer.core.arrays import Array, Indices, Mask
from metasizer.core.dominance import non_dominated


def dominates(values: Array, violation: Array, others: Array, their_violation: Array) -> Mask:
    """Whether each row beats the other's: by a lower violation, or by its objectives if both are feasible."""
    better = (values <= others).all(axis=1) & (values < others).any(axis=1)
    return (violation < their_violation) | (better & (violation == 0) & (their_violation == 0))


class Repository:
    """At most `capacity` feasible, non-dominated points. Until one is feasible, it has the least infeasible one.

    Args:
        divisions: The number of hypercubes along each objective.
        inflation: The share of the members' range by which the grid is wider on each side.

    Attributes:
        cubes: For each member, the number of its hypercube among those that are occupied.
    """

    def __init__(self, capacity: int, divisions: int, inflation: float = 0.0) -> None:
        self._capacity, self._divisions, self._inflation = capacity, divisions, inflation
        self.points, self._values, self._violation = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
        self.cubes: Indices = np.zeros(0, np.int64)
        self._low = self._high = np.full(1, np.nan)

    def add(
        self, points: Array, values: Array, violation: Array, pressure: float, rng: np.random.Generator
    ) -> None:
        """Add points. Of too many, remove one at a time, from a hypercube drawn by its members to the `pressure`."""
        if len(self.points):
            points, values = np.vstack([self.points, points]), np.vstack([self._values, values])
            violation = np.append(self._violation, violation)
        feasible = np.flatnonzero(violation == 0)
        kept = (
            feasible[non_dominated(values[feasible])]
            if len(feasible)
            else violation.argsort(kind="stable")[:1]
        )
        cubes = self._cubes_of(values[kept])
        while len(kept) > self._capacity:
            members = np.bincount(cubes)[cubes]
            chances = (members / members.max()) ** pressure / members
            removed = rng.choice(len(cubes), p=chances / chances.sum())
            kept, cubes = np.delete(kept, removed), np.delete(cubes, removed)
        self.points, self._values, self._violation, self.cubes = (
            points[kept],
            values[kept],
            violation[kept],
            cubes,
        )

    def leaders(self, count: int, pressure: float, rng: np.random.Generator, distinct: int = 1) -> Array:
        """`distinct` rows of `count` members, which differ down each column as far as there are members.

        A hypercube is drawn by its number of members to the power of minus `pressure`, and then any member of it.
        """
        free = np.ones((count, len(self.cubes)), bool)
        same_cube, chosen = (self.cubes[:, None] == self.cubes).astype(float), []
        for rank in range(distinct):
            chances = np.cumsum(free * np.maximum(free @ same_cube, 1) ** -(pressure + 1.0), axis=1)
            chosen.append((chances <= rng.random((count, 1)) * chances[:, -1:]).sum(axis=1))
            if rank + 1 < len(self.cubes):
                free[np.arange(count), chosen[-1]] = False
        return self.points[np.array(chosen)]

    def _cubes_of(self, values: Array) -> Indices:
        """The grid is laid again only when a point lies outside it."""
        low, high = values.min(axis=0), values.max(axis=0)
        # The objectives of an infeasible point say nothing of where the front lies.
        if not ((self._low <= low) & (high <= self._high)).all() or self._violation.any():
            self._low, self._high = (
                low - self._inflation * (high - low),
                high + self._inflation * (high - low),
            )
        shares = (values - self._low) / np.where(self._high > self._low, self._high - self._low, 1)
        cells = np.minimum(np.floor(shares * self._divisions), self._divisions - 1)
        return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
