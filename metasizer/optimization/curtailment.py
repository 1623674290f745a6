"""Valid inequalities against wasting a surplus in a store, which pays where curtailment has a price.

A store that charges does not discharge. So its charge comes from the surplus of its bus, or from the other flows
into that bus. The surplus is convex in the renewables' sizes, so it is replaced by a linear overestimator. That
is exact where the sizes are fixed, and weaker as their ranges widen.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.system import System

from .benders.master import CutPool, MasterProblem
from .formulation import Formulation
from .model import Term


def can_waste_surplus(system: System) -> bool:
    """Whether the LP relaxation can avoid a price on curtailment by charging and discharging at once."""
    return bool(system.curtailed_per_kwh and system.stores and system.renewables)


def limit_charge(form: Formulation) -> None:
    """Add the inequalities, for the ranges of the sizes in the formulation's system."""
    system = form.system
    for store, columns in zip(system.stores, form.stores, strict=True):
        # A renewable's output is a term of its size, with an array of coefficients. Every other term is a flow.
        inflows: list[Term] = [
            (flow, -factor)
            for flow, factor in form.supply[store.bus]
            if np.ndim(flow) and factor > 0 and flow is not columns.discharge
        ]
        for constant_kw, slopes in _surplus_overestimators(system, store.bus):
            sizes: list[Term] = [(index, -slope) for index, slope in slopes.items()]
            form.model.rows([(columns.charge, 1), *inflows, *sizes], "<=", constant_kw)


def narrower_system(system: System, pool: CutPool, master: MasterProblem, level: float) -> System | None:
    """The system with narrower ranges of its renewables, which hold every design that costs at most `level`.

    This is optimality-based bound tightening, by the pool's cuts. None means that no renewable is searched, or
    that the solver found no such design.
    """
    sizes = list(system.sizes)
    indices = [plant.power_kw.index for plant in system.renewables if sizes[plant.power_kw.index].searched]
    for index in indices:
        ends = pool.level_range(master, level, index)
        if ends is None:
            return None
        sizes[index] = replace(sizes[index], low=ends[0], high=ends[1])
    return replace(system, sizes=tuple(sizes)) if indices else None


def _surplus_overestimators(system: System, bus: int) -> Iterator[tuple[Array, dict[int, Array]]]:
    """Planes above max(renewable output − load, 0) in each step: a constant, and a slope for each searched size.

    That function is convex and supermodular. So it lies below the plane through the corners that are passed when
    the sizes are raised from their minimum to their maximum, one at a time and in any order.
    """
    low, high = system.lowest, system.highest
    plants = [plant for plant in system.renewables if plant.bus == bus]
    lowest_kw = sum((plant.power_kw.of(low) * plant.profile for plant in plants), -system.load_kw[bus])
    searched = [plant for plant in plants if system.sizes[plant.power_kw.index].searched]
    for first in range(max(len(searched), 1)):
        net_kw, constant_kw, slopes = lowest_kw, lowest_kw.clip(min=0), {}
        for plant in searched[first:] + searched[:first]:
            index = plant.power_kw.index
            raised_kw = net_kw + plant.power_kw.of(high - low) * plant.profile.clip(min=0)
            slopes[index] = (raised_kw.clip(min=0) - net_kw.clip(min=0)) / (high[index] - low[index])
            net_kw, constant_kw = raised_kw, constant_kw - slopes[index] * low[index]
        yield constant_kw, slopes
