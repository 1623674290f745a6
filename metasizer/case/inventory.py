"""The sizes and priced parts of a case, numbered as they are met."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar, cast

import numpy as np

from metasizer.case.components import Priced, RatedTable, SizeRange
from metasizer.core.arrays import Array, frozen
from metasizer.core.components import Part, Rating, Siting, Size
from metasizer.validation.tables import CaseTable

T = TypeVar("T")


def from_table(kind: type[T], table: CaseTable, **derived: Any) -> T:
    """A dataclass of `core`. Each field that is not `derived` is the table's key of the same name."""
    shared = {field.name for field in fields(cast(Any, kind))} & type(table).model_fields.keys()
    return kind(**{key: getattr(table, key) for key in shared} | derived)


def _optional(size: Size) -> Size:
    """The size that is zero, or else within the range of the given one."""
    step = size.step or (size.high if size.low == size.high else 0.0)
    return Size(size.name, 0.0, size.high, step, siting=Siting(max(size.low, step))) if size.high else size


class Inventory:
    """The sizes and priced parts so far."""

    def __init__(self) -> None:
        self.sizes: list[Size] = []
        self.parts: list[Part] = []

    def size(
        self, name: str, given: SizeRange, factor: float = 1.0, fixed_cost: float = 0.0, place: bool = False
    ) -> Rating:
        """Add a size. A range is optional if it says so, is that of a place, or has a `fixed_cost` and reaches zero."""
        size = Size(name, *given.ends, given.step or 0.0)
        optional = given.optional or (size.searched and (place or (fixed_cost > 0 and size.low == 0)))
        self.sizes.append(_optional(size) if optional else size)
        return Rating(len(self.sizes) - 1, factor)

    def part(self, name: str, table: Priced, power_kw: Rating | None, **derived: Any) -> int:
        if table.replacement_per_kw is None:
            derived["replacement_per_kw"] = table.capex_per_kw
        self.parts.append(from_table(Part, table, name=name, power_kw=power_kw, **derived))
        return len(self.parts) - 1

    def rated_part(self, name: str, table: RatedTable, **derived: Any) -> tuple[int, Rating]:
        rating = self.size(f"{name}.power_kw", table.power_kw, fixed_cost=table.capex_fixed)
        return self.part(name, table, rating, **derived), rating

    def build_only_with(self, leader: Rating, sited: bool) -> None:
        """Make the sizes after a store's energy zero wherever that is, if it is optional or the store is `sited`."""
        energy = self.sizes[leader.index]
        for index, size in enumerate(self.sizes[leader.index + 1 :], leader.index + 1):
            if energy.siting and size.high:
                siting = replace(size.siting or Siting(size.low, optional=False), leader=energy.name)
                self.sizes[index] = replace(size, low=0.0, siting=siting)
            elif sited and not energy.high:
                self.sizes[index] = Size(size.name, 0.0, 0.0)

    def limit_built(self, group: str, ratings: Sequence[Rating], max_built: int) -> None:
        """Let a search build so many of some sizes, with those that are fixed above zero."""
        left = max(max_built - sum(self.sizes[rating.index].low > 0 for rating in ratings), 0)
        for rating in ratings:
            if siting := (size := self.sizes[rating.index]).siting:
                self.sizes[rating.index] = replace(size, siting=replace(siting, group=group, max_built=left))

    def coefficients(self, *terms: tuple[Rating | None, float]) -> Array:
        """A weighted sum of ratings, as a weight for each size."""
        weights = np.zeros(len(self.sizes))
        for rating, weight in terms:
            if rating:
                weights[rating.index] += rating.factor * weight
        return frozen(weights)
