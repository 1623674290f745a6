"""The binaries of the master problem that say which sizes are built."""

import numpy as np

from metasizer.core.arrays import Array, Mask
from metasizer.core.system import System
from metasizer.costs.cashflow import CashFlow


class BuildBinaries:
    """A binary y for each size that is optional, has a fixed cost, or counts toward a limit by being built.

    Attributes:
        sizes: The index of each binary's size.
        cost: The annual cost of each binary.
        on_sizes, on_binaries, limits: The constraints `on_sizes`·x + `on_binaries`·y ≤ `limits`.
    """

    def __init__(self, system: System) -> None:
        counted = [limit for limit in system.size_limits if limit.when_built is not None]
        chosen = np.array([size.siting is not None for size in system.sizes], bool) | (system.capex_fixed > 0)
        for limit in counted:
            chosen |= limit.when_built != 0
        self.sizes = np.flatnonzero(chosen & (system.highest > 0))
        self.cost = system.capex_fixed[self.sizes] * CashFlow(system).recovery
        self._highs = system.highest[self.sizes]
        sizes = [system.sizes[index] for index in self.sizes]
        self._minima = np.array(
            [max(size.siting.min_built if size.siting else 0, size.low) for size in sizes]
        )
        x = dict(zip((size.name for size in sizes), np.eye(len(chosen))[self.sizes], strict=True))
        y = dict(zip(x, np.eye(len(sizes)), strict=True))
        rows, no_size = [], np.zeros(len(chosen))
        for size, minimum in zip(sizes, self._minima, strict=True):
            own_x, own_y = x[size.name], y[size.name]
            rows += [(own_x, -size.high * own_y, 0.0), (-own_x, minimum * own_y, 0.0), (no_size, own_y, 1.0)]
            if size.low > 0:
                rows.append((no_size, -own_y, -1.0))
            if size.siting and size.siting.leader in y and size.low < size.high:
                ahead = own_y - y[size.siting.leader]
                rows += [(no_size, sign * ahead, 0.0) for sign in ((1,) if size.siting.optional else (1, -1))]
        rows += [
            (limit.coefficients, limit.when_built[self.sizes], limit.maximum)
            for limit in counted
            if limit.when_built is not None
        ]
        self.on_sizes = np.reshape([row[0] for row in rows], (len(rows), len(chosen)))
        self.on_binaries = np.reshape([row[1] for row in rows], (len(rows), len(sizes)))
        self.limits = np.array([row[2] for row in rows])
        #: Which binaries are 1 although their size is 0, as long as their leader is built.
        self._leaders = [
            (at, list(y).index(size.siting.leader))
            for at, size in enumerate(sizes)
            if size.siting
            and not size.siting.optional
            and size.siting.leader in y
            and not size.siting.min_built
        ]

    def __len__(self) -> int:
        return len(self.sizes)

    def cost_of(self, points: Array, integer: bool = True) -> Array:
        """The annual fixed costs of some points, or those of the continuous relaxation."""
        sizes = points[..., self.sizes]
        return (sizes > 0 if integer else sizes / self._highs) @ self.cost

    def allow(self, points: Array) -> Mask:
        """Which points keep every constraint, with the binaries that their sizes imply."""
        sizes, built = points[:, : self.on_sizes.shape[1]], (points[:, self.sizes] > 0).astype(float)
        for follower, leader in self._leaders:
            built[:, follower] = np.maximum(built[:, follower], built[:, leader])
        tolerance = 1e-10 * (np.abs(sizes) @ np.abs(self.on_sizes).T)
        return (sizes @ self.on_sizes.T + built @ self.on_binaries.T - self.limits <= tolerance).all(axis=1)

    def rounded(self, point: Array, binaries: Array) -> Array:
        """A solver's point, with each size exactly zero or within its range."""
        point = point.copy()
        point[self.sizes] = np.where(binaries > 0.5, np.maximum(point[self.sizes], self._minima), 0.0)
        return point
