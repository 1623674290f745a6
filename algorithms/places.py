"""The search of `auto` where there are places to choose: an iterated local search over what is built."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from metasizer.core.arrays import Array, Indices, Mask
from metasizer.core.searcher import Problem

#: On an optional axis: a value that stands for zero, the lowest that is built, and that of a first try.
_UNBUILT, _MIN_BUILT, _FIRST_TRY = 0.25, 0.5 + 1e-9, 0.65
#: The pattern search's first step after a restart and after a change of places, and its last step.
_WIDE_STEP, _NARROW_STEP, _LAST_STEP = 0.2, 0.05, 0.004
#: The places that are listed this near to each other are tried first in an exchange.
_NEAR = 2
#: A smaller relative gain than this does not keep the pattern search at its step.
_MIN_GAIN = 2e-6


def optional_axes(problem: Problem) -> Indices:
    """The axes that say whether something is built."""
    searched = [size for size in problem.variables if size.searched]
    return np.flatnonzero([bool(size.siting and size.siting.optional) for size in searched])


class PlaceSearch:
    """Alternates a pattern search on what is built with the best change of one place, and restarts nearby."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.places = problem, rng, optional_axes(problem)
        searched = [(column, size) for column, size in enumerate(problem.variables) if size.searched]
        self._columns = [searched[axis][0] for axis in self.places]
        names = [size.name for _, size in searched]
        #: For each place, the axes that matter only where it is built, by the key that follows its name.
        self._own = [
            {name.removeprefix(prefix): axis for axis, name in enumerate(names) if name.startswith(prefix)}
            for prefix in (f"{names[axis].rpartition('.')[0]}." for axis in self.places)
        ]
        self._kinds = [names[axis].partition(".")[0] for axis in self.places]
        self.point, self.fitness = np.zeros(problem.dimensions), np.inf

    def run(self, start: Array) -> None:
        rng = self.rng
        self._try(self.problem.reflected(start)[None])
        best_point, best_fitness = self.point, self.fitness
        while True:
            self._descend()
            if self.fitness < best_fitness:
                best_point, best_fitness = self.point, self.fitness
            self.point, self.fitness = best_point, np.inf
            for _ in range(rng.integers(2, 4)):
                moves = [*self._additions(), *self._exchanges(near=True)]
                self.point = moves[rng.integers(len(moves))]
            if not (best_point[self.places] >= 0.5).any():
                # Settings under which no store pays would otherwise never change.
                others = np.setdiff1d(np.arange(len(self.point)), self.places)
                self.point[others] = rng.random(len(others))
            self._try(self.point[None])
            self._refine(_WIDE_STEP, _NARROW_STEP / 2)

    def _descend(self) -> None:
        while True:
            changed = False
            while self._try([*self._additions(), *self._exchanges(near=True)]) or self._try(
                [*self._exchanges(near=False)]
            ):
                changed = True
            before = self.fitness
            self._refine(_NARROW_STEP)
            if not changed or self.fitness == before:
                return

    def _try(self, points: Array | list[Array]) -> bool:
        """Move to the best of some points, if that is better."""
        return bool(len(points)) and bool((self._evaluate(np.array(points)) < 0).any())

    def _evaluate(self, points: Array) -> Array:
        """As `_try`. Returns by how much each point is worse than the one before the move."""
        if self.problem.spent:
            self.problem.next_iteration()
        given = self.problem.reflected(points)
        before, fitness = self.fitness, self.problem.evaluate(given)
        if fitness.min() < before:
            best = int(fitness.argmin())
            self.point, self.fitness = points[best].copy(), float(fitness[best])
            # A limit on the number of places may have left some out.
            self.point[self.places[self.problem.designs(given[[best]])[0, self._columns] == 0]] = _UNBUILT
        return fitness - before

    def _built(self) -> Mask:
        return self.point[self.places] >= 0.5

    def _additions(self) -> Iterator[Array]:
        """Each place taken away, or built like the nearest one of its kind."""
        built = self._built()
        for place, axis in enumerate(self.places):
            point = self.point.copy()
            alike = [
                other for other in np.flatnonzero(built).tolist() if self._kinds[other] == self._kinds[place]
            ]
            point[axis] = _UNBUILT if built[place] else _FIRST_TRY
            if alike and not built[place]:
                self._copy(point, min(alike, key=lambda other: abs(other - place)), place)
            yield point

    def _exchanges(self, near: bool) -> Iterator[Array]:
        """Each built place moved to one that is not built."""
        built = self._built()
        for old, new in product(np.flatnonzero(built).tolist(), np.flatnonzero(~built).tolist()):
            if (abs(old - new) <= _NEAR) == near:
                point = self.point.copy()
                point[self.places[new]] = point[self.places[old]]
                self._copy(point, old, new)
                point[self.places[old]] = _UNBUILT
                yield point

    def _copy(self, point: Array, old: int, new: int) -> None:
        for key in self._own[old].keys() & self._own[new].keys():
            point[self._own[new][key]] = point[self._own[old][key]]

    def _refine(self, step: float, last_step: float = _LAST_STEP) -> None:
        """A pattern search that keeps the places. Random directions let it follow a ridge between two sizes."""
        idle = [axis for place in np.flatnonzero(~self._built()) for axis in self._own[place].values()]
        axes = np.setdiff1d(np.arange(len(self.point)), idle)
        lowest = np.where(
            np.isin(np.arange(len(self.point)), self.places) & (self.point >= 0.5), _MIN_BUILT, 0.0
        )
        unit, per_level = (
            np.eye(len(self.point))[axes],
            1 / np.where(self.problem.levels, self.problem.levels, np.inf),
        )
        while step >= last_step and len(axes):
            start, before = self.point, self.fitness
            moves = np.vstack([unit, -unit]) * np.maximum(step, per_level)
            scattered = self.rng.normal(0, step / np.sqrt(len(axes)), (len(axes), len(axes))) @ unit
            worse = self._evaluate(np.clip(start + np.vstack([moves, scattered]), lowest, 1))
            if (gains := worse[: len(moves)] < 0).sum() > 1:
                together = moves[gains].sum(axis=0)
                self._try(np.clip(start + np.outer([0.5, 1], together), lowest, 1))
            if before - self.fitness <= _MIN_GAIN * abs(self.fitness):
                step /= 2
