"""The same line without resistance, as an ordinary system. No design costs more there than on the line."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from metasizer.core.arrays import frozen
from metasizer.core.components import Converter, Part, Rating, Size, Store
from metasizer.core.system import System

_FOR_EVER_YEARS, _ANY = 1e12, Rating(0)


def without_resistance(system: System) -> System:
    """A system with no DC line as it is. Otherwise one bus, on which all trains, substations and stores meet."""
    line, grid = system.dc_line, system.grid
    if not (line and grid):
        return system
    system = _places_merged(replace(system, dc_line=None, grid=replace(grid, buses=(0,)), tests={}))
    inverters = [(each.name, each.inverter) for each in line.substations if each.inverter]
    if not inverters:
        return replace(
            system, grid=replace(grid, buses=(0,), export_limit_kw=frozen(np.zeros(len(system.timeline))))
        )
    # One substation may export while another imports, so the two directions have a meter each.
    links = [Converter("rectifiers", 1, 0, len(system.parts), None, 1.0, reversible=False)]
    links += [
        Converter(name, 0, 2, each.part, each.power_kw, each.efficiency, False) for name, each in inverters
    ]
    return replace(
        system,
        buses=(*system.buses, "supply", "feedback"),
        grid=replace(grid, buses=(1, 2)),
        parts=(*system.parts, Part("rectifiers")),
        converters=tuple(links),
    )


def _places_merged(system: System) -> System:
    """The system with the equal places of a store as one. The sizes of the others are zero, and have no name.

    The merged store pays one fixed cost and ages only by the calendar, so it costs no more than its places do.
    """
    groups: dict[tuple[object, ...], list[Store]] = defaultdict(list)
    for store in system.stores:
        groups[_kind(system, store)].append(store)
    sizes, parts, stores = list(system.sizes), list(system.parts), []
    for first, *others in groups.values():
        stores.append(first)
        if not others:
            continue
        energy = system.sizes[first.energy_kwh.index]
        max_built = energy.siting.max_built if energy.siting else None
        for rating in dict.fromkeys(rating.index for rating in (first.energy_kwh, first.charge_kw)):
            indices = [rating - first.energy_kwh.index + store.energy_kwh.index for store in (first, *others)]
            own = [system.sizes[index] for index in indices]
            highs = sorted((size.high for size in own if not size.low), reverse=True)[:max_built]
            highs += [size.high for size in own if size.low]
            for index in indices:
                sizes[index] = Size("", 0.0, 0.0)
            alone = sum(kind[0] == first.table for kind in groups) == 1
            name = own[0].name.replace(first.name, first.table, 1) if alone else own[0].name
            sizes[rating] = Size(name, sum(size.low for size in own), sum(highs))
        cheapest = min(parts[store.part].capex_fixed for store in (first, *others))
        for store in (first, *others):
            part = parts[store.part]
            # A part that ages only by its use lasts for ever if it is idle.
            years = part.life_years or (_FOR_EVER_YEARS if part.cycle_life or part.life_hours else None)
            parts[store.part] = replace(
                part, cycle_life=None, life_hours=None, life_years=years, capex_fixed=cheapest
            )
    # A limit that counts what is built would see only the first place, which may not be the cheapest.
    limits = tuple(
        replace(limit, when_built=None) for limit in system.size_limits if limit.coefficients.any()
    )
    return replace(system, sizes=tuple(sizes), parts=tuple(parts), stores=tuple(stores), size_limits=limits)


def _kind(system: System, store: Store) -> tuple[object, ...]:
    """What is the same for stores that can be merged. At a negative discount rate, faster ageing can be cheaper."""
    if store.charger_part is not None or system.finance.discount_rate < 0:
        return store.table, store.name
    part, first = system.parts[store.part], store.energy_kwh.index
    ratings = [(rating.index - first, rating.factor) for rating in (store.energy_kwh, store.charge_kw)]
    physics = replace(store, name="", part=0, energy_kwh=_ANY, charge_kw=_ANY, discharge_kw=_ANY)
    prices = replace(part, name="", power_kw=None, energy_kwh=None, cycle_life=None, capex_fixed=0.0)
    limits = [tuple(limit.coefficients[first : store.charge_kw.index + 1]) for limit in system.size_limits]
    own_limits = tuple(sorted(row for row in limits if any(row)))
    return store.table, *ratings, physics, prices, part.cycle_life is None, own_limits
