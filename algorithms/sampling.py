"""Drawing points of the unit box, and keeping track of the designs that they stand for."""

import math
from collections.abc import Iterator

import numpy as np

from metasizer.core.arrays import Array, Indices


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Points that put one value in each of `count` equal parts of every axis."""
    shape = count, dimensions
    return (rng.permuted(np.indices(shape)[0], axis=0) + rng.random(shape)) / count


def other_than(taken: Indices, count: int, rng: np.random.Generator) -> Indices:
    """For each column of `taken`, a random number below `count` that is not in it."""
    # Draw a place among the numbers that are left, then step over those that are taken.
    drawn = rng.integers(count - len(taken), size=taken.shape[1:])
    for row in np.sort(taken, axis=0):
        drawn[drawn >= row] += 1
    return drawn


def unit_widths(levels: Indices) -> Array:
    """The share of each axis that one whole unit has, or zero where the axis is continuous."""
    return np.divide(1, levels, out=np.zeros(len(levels)), where=levels > 0)


class SeenDesigns:
    """The designs that a search has chosen, so that it chooses none twice.

    Args:
        levels: As `Problem.levels`.
    """

    def __init__(self, levels: Indices, rng: np.random.Generator) -> None:
        self._levels, self._whole, self._rng = levels, np.flatnonzero(levels), rng
        self._total = math.prod(levels.tolist()) or math.inf
        self._keys: set[bytes] = set()
        self._shuffled: Iterator[int] | None = None

    @property
    def exhausted(self) -> bool:
        """Whether every design has been seen."""
        return len(self._keys) >= self._total

    def snap(self, points: Array) -> Array:
        """The one point that stands for each design: inside the box, and in the middle of each unit's share."""
        points = points.clip(0, 1)
        if self._whole.size:
            levels = self._levels[self._whole]
            units = np.minimum(np.floor(points[..., self._whole] * levels), levels - 1)
            points[..., self._whole] = (units + 0.5) / levels
        return points

    def add(self, point: Array) -> bool:
        """Note a snapped point. Returns whether it is new."""
        count = len(self._keys)
        self._keys.add(point.tobytes())
        return len(self._keys) > count

    def fill(self, points: list[Array], count: int) -> Array:
        """`points`, and then new designs at random: `count` in all, or fewer if no more remain."""
        points = list(points)
        while len(points) < count and not self.exhausted:
            point = self._draw()
            if self.add(point):
                points.append(point)
        return np.array(points)

    def _draw(self) -> Array:
        if 2 * len(self._keys) < self._total:
            return self.snap(self._rng.random(len(self._levels)))
        # Most random draws would now be repeats, so go through all designs in a random order.
        if self._shuffled is None:
            self._shuffled = iter(self._rng.permutation(int(self._total)).tolist())
        units = np.array(np.unravel_index(next(self._shuffled), tuple(self._levels)))
        return (units + 0.5) / self._levels
