"""Sizes that may be left unbuilt: what a point of a search stands for."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .components import Size

#: A value counts as a size's minimum if it is within this fraction of the maximum. Scaling to the box rounds.
_ROUNDING = 1e-12


def axis_low(size: Size) -> float:
    """Where a size's axis begins. That of an optional size is twice as long, and its lower half stands for zero."""
    siting = size.siting
    if siting is None or size.low == size.high:
        return size.low
    return siting.min_built - siting.optional * (size.high - siting.min_built + size.step)


class BuildChoices:
    """Turns values on the axes of some variables into sizes that can be built."""

    def __init__(self, variables: Sequence[Size]) -> None:
        column_of = {size.name: column for column, size in enumerate(variables)}
        sited = [
            (at, size, size.siting)
            for at, size in enumerate(variables)
            if size.siting and size.low < size.high
        ]
        self._columns = [at for at, _, _ in sited]
        self._minima = np.array([siting.min_built for _, _, siting in sited])
        self._optional = np.array([siting.optional for _, _, siting in sited], bool)
        self._highs = np.array([size.high for size in variables])
        self._followers = [(at, column_of[siting.leader]) for at, _, siting in sited if siting.leader]
        self._groups: dict[tuple[str, int], list[int]] = defaultdict(list)
        for at, _, siting in sited:
            if siting.max_built is not None:
                self._groups[siting.group, siting.max_built].append(at)

    def apply(self, designs: Array) -> Array:
        """Change one design, or rows of them, in place. Of too many places, those with the largest sizes are kept."""
        if not self._columns:
            return designs
        values, margin = designs[..., self._columns], _ROUNDING * self._highs[self._columns]
        unbuilt = self._optional & ((values < self._minima - margin) | (values <= margin))
        designs[..., self._columns] = np.where(unbuilt, 0.0, np.maximum(values, self._minima))
        for (_, max_built), columns in self._groups.items():
            order = np.argsort(-designs[..., columns] / self._highs[columns], axis=-1, kind="stable")
            designs[..., columns] *= order.argsort(axis=-1) < max_built
        for follower, leader in self._followers:
            designs[..., follower] *= designs[..., leader] > 0
        return designs
