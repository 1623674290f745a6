"""From a validated case and its aligned series to a System."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from metasizer.case import components as tables
from metasizer.case.inventory import Inventory, from_table
from metasizer.case.line_steps import TRACE_STEP, TRAINS
from metasizer.case.rates import EXPORT_PRICE, PRICE, Rates
from metasizer.case.schema import CONNECTION_SIZE, Case, GridTable
from metasizer.core import components as core
from metasizer.core.arrays import Array, frozen
from metasizer.core.components import Converter, Generator, Rating, Store
from metasizer.core.dc_line import DcLine, Inverter, Substation, Traces
from metasizer.core.system import Finance, SizeLimit, System, fixed_capex
from metasizer.errors import InputError, suggest
from metasizer.series.base import AlignedSeries

Buses = tuple[str, ...]


def build_system(
    case: Case, aligned: AlignedSeries, rates: Rates | None, name: str, traces: Traces | None = None
) -> System:
    """The system that a case describes, with its compressed form if the case asks for one.

    Args:
        traces: The trains of a DC line, of which the series select some steps.
    """
    buses = case.buses()
    inventory = Inventory()
    loads = tuple(
        core.Load(
            key, buses.index(table.bus), frozen(aligned.series[f"load.{key}.power_kw"]), table.growth_per_year
        )
        for key, table in case.load.items()
    )
    renewables = []
    for key, plant in case.renewable.items():
        part, rating = inventory.rated_part(key, plant)
        bus, profile = buses.index(plant.bus), _profile(key, aligned)
        renewables.append(core.Renewable(key, bus, part, rating, profile, plant.degradation_per_year))
    stores = tuple(_store(key, table, buses, inventory) for key, table in case.stores().items())
    generators = tuple(_generator(key, table, buses, inventory) for key, table in case.generator.items())
    converters = tuple(_converter(key, table, buses, inventory) for key, table in case.converter.items())
    grid = _grid(case.grid, buses, aligned, rates) if case.grid else None
    if case.grid and grid and case.sizes_connection:
        grid = replace(grid, connection=_connection(case.grid, aligned, inventory))
    line = None
    if traces and grid:
        line = _line(case, traces.at_steps(aligned.series[TRACE_STEP].astype(np.int64)), inventory)
        grid, power_kw = replace(grid, buses=(0,) * len(line.substations)), line.traces.power_kw
        parts = {"traction": np.maximum(power_kw, 0), "braking": np.minimum(power_kw, 0)}
        loads = tuple(
            core.Load(f"trains.{key}", 0, frozen(line.traces.by_step(part))) for key, part in parts.items()
        )
    unserved_per_kwh = case.penalty.unserved_per_kwh
    if unserved_per_kwh is None and case.limits.unserved_fraction is not None:
        unserved_per_kwh = 0.0
    size_limits = (
        *_case_limits(case, stores, inventory),
        *_ratio_limits(case, stores, inventory),
        *_place_limits(case, stores, inventory),
    )
    system = System(
        name=name,
        currency=case.currency,
        timeline=aligned.timeline,
        finance=from_table(Finance, case.finance),
        sizes=tuple(inventory.sizes),
        parts=tuple(inventory.parts),
        buses=buses,
        loads=loads,
        renewables=tuple(renewables),
        stores=stores,
        generators=generators,
        converters=converters,
        grid=grid,
        dump=case.dump is not None or line is not None,
        unserved_per_kwh=unserved_per_kwh,
        curtailed_per_kwh=case.penalty.curtailed_per_kwh,
        unserved_fraction=case.limits.unserved_fraction,
        size_limits=size_limits,
        min_renewable_fraction=case.limits.renewable_fraction or None,
        max_co2_kg=case.limits.co2_kg,
        outage=case.outage.on(aligned.timeline) if case.outage else None,
        min_outage_survival=case.limits.outage_survival or None,
        baseline_sizes=_baseline_sizes(case, inventory),
        forecasts={key: frozen(aligned.series[f"forecast.{key}"]) for key in case.forecast},
        dc_line=line,
    )
    return replace(system, coarse=case.compression.apply(system)) if case.compression else system


def _line(case: Case, traces: Traces, inventory: Inventory) -> DcLine:
    table, substations = case.dc_line, []
    assert table
    if not len(traces.train):
        raise InputError(
            f"{TRAINS}: no train is on the line in the case's time. Change time.start or time.span."
        )
    if table.tracks == 1:
        columns = traces.step, traces.train, 0 * traces.track, traces.position_m, traces.power_kw
        traces = Traces.of(traces.steps, *columns, list(traces.names))
    for name, own in case.substation.items():
        inverter = own.inverter and Inverter(
            *inventory.rated_part(f"{name}.inverter", own.inverter), own.inverter.efficiency
        )
        substations.append(from_table(Substation, own, name=name, inverter=inverter))
    return from_table(
        DcLine,
        table,
        braking_cutoff_v=tuple(table.braking_cutoff_v),
        traction_cutoff_v=table.traction_cutoff_v and tuple(table.traction_cutoff_v),
        substations=tuple(substations),
        store_positions_m=tuple(store.position_m for store in case.stores().values()),
        traces=traces,
        min_voltage_v=case.limits.min_voltage_v or None,
    )


def _baseline_sizes(case: Case, inventory: Inventory) -> dict[str, float]:
    names = [size.name for size in inventory.sizes]
    for name in case.baseline:
        if name not in names:
            raise InputError(f"baseline.{name} is not a size of this case. {suggest(name, names)}")
    return dict(case.baseline)


def _profile(name: str, aligned: AlignedSeries) -> Array:
    key = f"renewable.{name}.profile"
    profile = aligned.series[key]
    lowest = int(profile.argmin())
    if profile[lowest] < 0:
        raise InputError(
            f"{key} is {profile[lowest]:g} at {aligned.timeline.describe_step(lowest)}, but output cannot be "
            "negative. Set such values to 0, and give the plant's own consumption as a load."
        )
    return frozen(profile)


def _generator(name: str, table: tables.GeneratorTable, buses: Buses, inventory: Inventory) -> Generator:
    price = table.fuel_price_per_litre or 0.0
    per_kwh = table.fuel_per_kwh + table.fuel_litres_per_kwh * price
    per_kw_hour = table.fuel_litres_per_kw_hour * price
    part, rating = inventory.rated_part(name, table, fuel_per_kwh=per_kwh, fuel_per_kw_hour=per_kw_hour)
    return from_table(Generator, table, name=name, bus=buses.index(table.bus), part=part, power_kw=rating)


def _converter(name: str, table: tables.ConverterTable, buses: Buses, inventory: Inventory) -> Converter:
    given = table.power_kw
    limit = inventory.size(f"{name}.power_kw", given, fixed_cost=table.capex_fixed) if given else None
    part = inventory.part(name, table, limit)
    source, target = buses.index(table.source), buses.index(table.target)
    return from_table(Converter, table, name=name, source=source, target=target, part=part, power_kw=limit)


def _store(name: str, table: tables.StorageTable, buses: Buses, inventory: Inventory) -> Store:
    key, factor = ("energy_kwh", 1.0) if table.energy_kwh else ("capacity_kg", table.kwh_per_kg)
    is_place = "." in name
    energy = inventory.size(f"{name}.{key}", getattr(table, key), factor, table.capex_fixed, is_place)
    power = inventory.size(f"{name}.power_kw", table.power_kw) if table.power_kw else None
    if table.c_rate:
        power = Rating(energy.index, energy.factor * table.c_rate)
    capex = table.capex_per_kwh + table.capex_per_kg / table.kwh_per_kg
    part = inventory.part(
        name,
        table,
        power,
        energy_kwh=energy,
        capex_per_kwh=capex,
        replacement_per_kwh=capex if table.replacement_per_kwh is None else table.replacement_per_kwh,
        additive_ageing=table.ageing == "additive",
    )
    charger_part = discharger_part = None
    if table.charger and table.discharger:
        charger_part, charge_kw = inventory.rated_part(f"{name}.charger", table.charger)
        discharger_part, discharge_kw = inventory.rated_part(f"{name}.discharger", table.discharger)
    else:
        assert power
        charge_kw = discharge_kw = power
    inventory.build_only_with(energy, sited=is_place or table.capex_fixed > 0)
    return from_table(
        Store,
        table,
        name=name,
        bus=buses.index(table.bus),
        part=part,
        energy_kwh=energy,
        charge_kw=charge_kw,
        discharge_kw=discharge_kw,
        charge_efficiency=table.charger.efficiency if table.charger else table.charge_efficiency,
        discharge_efficiency=table.discharger.efficiency if table.discharger else table.discharge_efficiency,
        charger_part=charger_part,
        discharger_part=discharger_part,
        fade=from_table(core.Fade, table.fade) if table.fade else None,
    )


def _available(aligned: AlignedSeries) -> Array:
    return aligned.series.get("grid.available", np.ones(len(aligned.timeline)))


def _connection(table: GridTable, aligned: AlignedSeries, inventory: Inventory) -> core.Connection:
    assert table.import_limit_kw
    rating = inventory.size(CONNECTION_SIZE, table.import_limit_kw, fixed_cost=table.capex_fixed)
    # Each meter has a connection of this size to pay for.
    part = inventory.part("grid", table, replace(rating, factor=float(len(table.bus))))
    return core.Connection(part, rating, frozen(_available(aligned)))


def _grid(table: GridTable, buses: Buses, aligned: AlignedSeries, rates: Rates | None) -> core.Grid:
    steps, available = len(aligned.timeline), _available(aligned)
    odd = np.flatnonzero((available < 0) | (available > 1))
    if odd.size:
        when = aligned.timeline.describe_step(int(odd[0]))
        raise InputError(f"grid.available is {available[odd[0]]:g} at {when}, but it must be 0 or 1.")

    def limit(max_kw: float | None) -> Array:
        # A step that is only partly connected, after resampling, gets that fraction of the limit.
        return frozen(np.where(available > 0, np.inf, 0.0) if max_kw is None else available * max_kw)

    co2 = aligned.series.get("grid.co2_kg_per_kwh")
    if co2 is not None and co2.min() < 0:
        when = aligned.timeline.describe_step(int(co2.argmin()))
        raise InputError(f"grid.co2_kg_per_kwh is {co2.min():g} at {when}, but it cannot be negative.")
    if table.export_limit_kw and EXPORT_PRICE not in aligned.series:
        raise InputError(
            "grid.export_limit_kw has no effect, since nothing is exported. Add export_price_per_kwh."
        )
    window_s = table.demand_window
    if rates and rates.window_s and "demand_window" not in table.model_fields_set:
        window_s = rates.window_s
    monthly = table.demand_charge_per_kw_month is not None
    return core.Grid(
        buses=tuple(buses.index(bus) for bus in table.bus),
        price_per_kwh=frozen(aligned.series[PRICE]),
        export_price_per_kwh=frozen(aligned.series.get(EXPORT_PRICE, np.zeros(steps))),
        import_limit_kw=limit(table.import_limit_kw.ends[1] if table.import_limit_kw else None),
        export_limit_kw=limit(table.export_limit_kw if EXPORT_PRICE in aligned.series else 0.0),
        demand_charge_per_kw=table.demand_charge_per_kw_month or table.demand_charge_per_kw_day or 0.0,
        billing="month" if monthly else "day",
        demand_window_h=window_s / 3600,
        demand_by_the_clock=table.demand_intervals == "clock",
        tariff=rates.tariff(aligned) if rates else None,
        co2_kg_per_kwh=None if co2 is None else frozen(co2),
        escalation_rate=table.escalation_rate,
    )


def _case_limits(case: Case, stores: tuple[Store, ...], inventory: Inventory) -> Iterator[SizeLimit]:
    def limit(key: str, maximum: float, terms: Iterable[tuple[Rating | None, float]]) -> SizeLimit:
        return SizeLimit(
            f"limits.{key} is {maximum:,g}", inventory.coefficients(*terms), maximum, maximum or 1.0
        )

    if case.limits.budget is not None:
        prices = [(part.power_kw, part.capex_per_kw) for part in inventory.parts]
        prices += [(part.energy_kwh, part.capex_per_kwh) for part in inventory.parts]
        fixed = fixed_capex(inventory.parts, len(inventory.sizes))
        yield replace(limit("budget", case.limits.budget, prices), when_built=fixed if fixed.any() else None)
    if case.limits.mass_kg is not None:
        masses = [(store.energy_kwh, case.stores()[store.name].mass_kg_per_kwh) for store in stores]
        yield limit("mass_kg", case.limits.mass_kg, masses)
    for name, cap in case.limits.capacity.items():
        energies = [(store.energy_kwh, 1.0) for store in stores if store.table in cap.stores]
        yield limit(f"capacity.{name}", cap.energy_kwh, energies)


def _place_limits(case: Case, stores: tuple[Store, ...], inventory: Inventory) -> Iterator[SizeLimit]:
    for name, table in case.storage.items():
        if table.max_places is not None:
            energies = [Rating(store.energy_kwh.index) for store in stores if store.table == name]
            inventory.limit_built(name, energies, table.max_places)
            yield SizeLimit(
                f"storage.{name}.max_places is {table.max_places}",
                coefficients=inventory.coefficients(),
                maximum=table.max_places,
                scale=table.max_places or 1.0,
                when_built=inventory.coefficients(*((energy, 1.0) for energy in energies)),
            )


def _ratio_limits(case: Case, stores: tuple[Store, ...], inventory: Inventory) -> Iterator[SizeLimit]:
    for store, table in zip(stores, case.stores().values(), strict=True):
        energy = store.energy_kwh
        scale = inventory.sizes[energy.index].high * energy.factor or 1.0
        for key, sign in (("min_energy_to_power_h", 1.0), ("max_energy_to_power_h", -1.0)):
            hours = getattr(table, key)
            for power in dict.fromkeys([store.charge_kw, store.discharge_kw] if hours else []):
                coefficients = inventory.coefficients((power, sign * hours), (energy, -sign))
                yield SizeLimit(f"storage.{store.name}.{key} is {hours:g}", coefficients, 0.0, scale)
