"""The lower bound: an annual cost that no design can beat, under any dispatcher."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from metasizer.cache import Cache
from metasizer.core.aliases import moved_member
from metasizer.core.system import System
from metasizer.core.years import in_mean_year, one_year_reason
from metasizer.costs.escalation import levelised
from metasizer.dcline.relaxation import without_resistance
from metasizer.errors import InputError

__getattr__ = partial(moved_member, __name__)

DEFAULT_EFFORT = 150
#: The largest model, in columns, whose bound is computed by default, by whether the dispatcher is expensive.
_QUICK_COLUMNS, _QUICK_COLUMNS_EXPENSIVE = 30_000, 150_000
_NO_RESISTANCE = (
    "Loose: the line has no resistance in the relaxation. So it has no losses, any train can use the braking of any "
    "other, and the equal places of a store are one store that ages by the calendar alone."
)


@dataclass(frozen=True)
class LowerBound:
    """The bound of a system. The public `Bound` documents its fields, and adds its text."""

    case: str
    currency: str
    lower_bound: float
    sizes: dict[str, float]
    settled: bool
    solves: int
    boxes: int
    notes: list[str]

    @property
    def feasible(self) -> bool:
        """False if it is proven that no design is feasible."""
        return self.lower_bound < math.inf


def no_bound_reason(system: System) -> str | None:
    """Why the lower bound does not apply to a system, if it does not."""
    if system.dc_line and system.grid and (system.grid.price_per_kwh < 0).any():
        return "a price is negative, so the line's losses can earn money"
    return one_year_reason(system)


def lower_bound(system: System, effort: int = DEFAULT_EFFORT) -> LowerBound:
    """The bound of a system: from the cache if it has been found before."""
    if reason := no_bound_reason(system):
        raise InputError(
            f"{system.name}: the lower bound does not apply, since {reason}. size and compare work without one."
        )
    return _bound_of(system, _entry(levelised(without_resistance(system)), effort))


def _bound_of(system: System, entry: dict[str, Any]) -> LowerBound:
    bound = LowerBound(**entry["bound"])
    if not system.dc_line:
        return bound
    sizes = {name: size for name, size in bound.sizes.items() if name}
    return replace(bound, sizes=sizes, notes=[_NO_RESISTANCE, *bound.notes])


def relaxed_sizes(system: System) -> dict[str, float]:
    """The relaxation's own sizes, on the compressed steps where there are any. Empty if it has none.

    Where the years differ, these are the sizes for their mean.
    """
    system = levelised(in_mean_year(system))
    entry = _entry(system.coarse or system, DEFAULT_EFFORT, with_hints=bool(system.coarse))
    return dict(entry["bound"]["sizes"])


def _entry(system: System, effort: int, with_hints: bool = False) -> dict[str, Any]:
    """What the cache keeps of a system: its bound, and `with_hints` also the bound's support points."""
    stored = Cache.of_user("bounds").get((system, effort))
    if stored is not None and ("hints" in stored or not with_hints):
        return stored
    # These import PuLP and HiGHS, which a stored bound does not need.
    from .branch_and_bound import Relaxation
    from .looseness import loose_terms
    from .tightening import tighten

    # A bound on the compressed steps is not valid for the full ones, but it shows where cuts are needed.
    hints = _entry(system.coarse, effort, with_hints=True)["hints"] if system.coarse else []
    relaxation = Relaxation(system)
    first = relaxation.solve(effort, hints)
    found = tighten(relaxation, first, effort)
    names = [size.name for size in system.sizes]
    sizes = {} if found.sizes is None else dict(zip(names, found.sizes.tolist(), strict=True))
    # The solver is exact only to a tolerance, so the bound is lowered by that much.
    safe_bound = found.bound - 1e-7 * abs(found.bound) if math.isfinite(found.bound) else found.bound
    notes = list(loose_terms(system))
    if not found.converged:
        notes.append("The effort ran out before the bound converged. A greater --effort may raise it.")
    bound = LowerBound(
        case=system.name,
        currency=system.currency,
        lower_bound=float(safe_bound),
        sizes=sizes,
        settled=found.converged,
        solves=found.solves,
        boxes=len(found.boxes),
        notes=notes,
    )
    entry: dict[str, Any] = {"bound": asdict(bound)}
    if with_hints:
        entry["hints"] = relaxation.support_points(first)
    Cache.of_user("bounds").put((system, effort), entry)
    return entry


def is_quick(system: System, expensive: bool) -> bool:
    """Whether the relaxation takes little time beside a search with an expensive dispatcher, or with a rule."""
    from metasizer.optimization.formulation import count_columns

    return count_columns(without_resistance(system)) <= (
        _QUICK_COLUMNS_EXPENSIVE if expensive else _QUICK_COLUMNS
    )


def quick_bound(system: System, expensive: bool = False) -> LowerBound | None:
    """The bound, if it is stored or would not hold up a search."""
    if is_quick(system, expensive):
        return lower_bound(system)
    entry = Cache.of_user("bounds").get((levelised(without_resistance(system)), DEFAULT_EFFORT))
    return _bound_of(system, entry) if entry else None


def is_below_bound(cost: float, lower_bound: float) -> bool:
    """Whether a cost is below a lower bound by more than rounding, which no feasible design can be."""
    return cost < lower_bound - 1e-6 * max(abs(cost), 1)


def optimality_gap(cost: float, lower_bound: float) -> float | None:
    """The maximum fraction by which a cost can exceed the optimum.

    It is None if the bound is not positive, and also if the cost is below the bound, which is an error.
    """
    if is_below_bound(cost, lower_bound):
        return None
    return max(cost - lower_bound, 0.0) / lower_bound if 0 < lower_bound < math.inf else None
