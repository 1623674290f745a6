"""How good a front is: its hypervolume, IGD+ and spacing. And the attainment surfaces of several runs."""

from collections.abc import Sequence

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.dominance import non_dominated

from .statistics import RESOLUTION

#: The reference point of the hypervolume, on the scaled axes.
REFERENCE = 1.1
#: The indicators of a front, each a method of `FrontScale`. The first two are also followed over the evaluations.
INDICATORS = "hypervolume", "igd_plus", "spacing"


class FrontScale:
    """Axes on which some points run from 0 to 1 in each objective. Every indicator is measured on them.

    Attributes:
        reference_front: The non-dominated ones among those points, in their own units.
    """

    def __init__(self, points: Array) -> None:
        self.reference_front = points[non_dominated(points)]
        points = points if len(points) else np.zeros((1, points.shape[1]))
        self._low, span, size = points.min(axis=0), np.ptp(points, axis=0), np.abs(points).max(axis=0)
        # An objective that differs only by rounding noise must not be stretched over a whole axis.
        self._span = np.where(span > RESOLUTION * size, span, np.where(size > 0, size, 1.0))

    def scaled(self, front: Array) -> Array:
        return (front - self._low) / self._span

    def hypervolume(self, front: Array) -> float:
        """The share of the box from 0 to `REFERENCE` that a front dominates."""
        import moocore

        corner = np.full(front.shape[1], REFERENCE)
        return (
            float(moocore.hypervolume(self.scaled(front), ref=corner) / corner.prod()) if len(front) else 0.0
        )

    def igd_plus(self, front: Array) -> float:
        """The mean distance from a point of the reference front to the region that a front dominates.

        See Ishibuchi et al. (2015). It is infinite for an empty front.
        """
        import moocore

        if not (len(front) and len(self.reference_front)):
            return np.inf
        return float(moocore.igd_plus(self.scaled(front), ref=self.scaled(self.reference_front)))

    def spacing(self, front: Array) -> float:
        """The standard deviation of each point's Manhattan distance to its nearest neighbour (Schott, 1995).

        It is NaN for fewer than three points, whose distances cannot differ.
        """
        from scipy.spatial import KDTree

        if len(front) < 3:
            return np.nan
        points = self.scaled(front)
        return float(KDTree(points).query(points, k=2, p=1)[0][:, 1].std(ddof=1))

    def indicators(self, front: Array) -> dict[str, float]:
        return {name: getattr(self, name)(front) for name in INDICATORS}

    def progress(self, fronts: Sequence[Array]) -> Array:
        """The hypervolume and the IGD+ of some fronts, in two rows."""
        return np.array([[self.hypervolume(front), self.igd_plus(front)] for front in fronts]).T


def attainment_surfaces(fronts: Sequence[Array]) -> tuple[Array, Array]:
    """For the fronts of some runs in two objectives: values of the first, and a row of the second for each surface.

    Row k is the lowest value that at least k + 1 of the runs reach without exceeding the first objective's value. It is
    infinite where fewer runs reach that.
    """
    along = np.unique(np.vstack(fronts)[:, 0])
    reached = []
    for front in fronts:
        ordered = front[front[:, 0].argsort()]
        lowest = np.append(np.inf, np.minimum.accumulate(ordered[:, 1]))
        reached.append(lowest[np.searchsorted(ordered[:, 0], along, side="right")])
    return along, np.sort(reached, axis=0)
