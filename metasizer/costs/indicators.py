"""The indicators of a sizing paper: LCOE, LPSP, the renewable fraction, emissions and fuel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from metasizer.display.text import number

# The objectives use this module, and the command line must list those without NumPy.
if TYPE_CHECKING:
    from metasizer.core.arrays import Array
    from metasizer.core.components import Generator
    from metasizer.core.schedule import Operation
    from metasizer.core.system import System

#: Less energy than this fraction of the consumption counts as none.
NEGLIGIBLE = 1e-9


class Indicator(NamedTuple):
    """How an indicator is shown. `label` may hold ``{currency}``."""

    label: str
    percent: bool = False

    def heading(self, currency: str) -> str:
        return self.label.replace("{currency} ", f"{currency} ".lstrip())

    def text(self, value: float | None) -> str:
        return f"{number(100 * value)}%" if self.percent and value is not None else number(value)


#: By JSON key. The last two come from `payments`.
INDICATORS = {
    "lcoe_per_kwh": Indicator("LCOE ({currency} per kWh)"),
    "lpsp": Indicator("LPSP", percent=True),
    "renewable_fraction": Indicator("Renewable fraction", percent=True),
    "co2_kg": Indicator("CO2 (kg a year)"),
    "fuel_litres": Indicator("Fuel (litres a year)"),
    "outage_survival": Indicator("Outage survival", percent=True),
    "payback_years": Indicator("Simple payback (years)"),
    "irr": Indicator("IRR", percent=True),
}
#: Those that only the result of a DC line has.
LINE_INDICATORS = {
    "min_voltage_v": Indicator("Lowest voltage (V)"),
    "max_voltage_v": Indicator("Highest voltage (V)"),
    "receptivity": Indicator("Receptivity", percent=True),
}


def indicators_of_totals(annual_cost: float, annual_kwh: Mapping[str, float]) -> dict[str, float | None]:
    """Every indicator, as far as a result's totals decide it. The rest, and any that is undefined, are None.

    The totals do not show reused braking energy or an initial charge. `indicators_of_operation` allows for those.
    """
    load, supplied = annual_kwh["load"], annual_kwh["generator"] + annual_kwh["import"]
    served, none = load - annual_kwh["unserved"], NEGLIGIBLE * load
    delivered = served + annual_kwh["export"]
    values: dict[str, float | None] = dict.fromkeys(INDICATORS)
    if served > none:
        values["lcoe_per_kwh"] = annual_cost / served
    if load > 0:
        values["lpsp"] = min(annual_kwh["unserved"] / load, 1.0)
    if delivered > none:
        values["renewable_fraction"] = min(max(1 - supplied / delivered, 0.0), 1.0)
    if supplied <= none:
        values["co2_kg"] = 0.0
    if annual_kwh["generator"] <= none:
        values["fuel_litres"] = 0.0
    return values


def indicators_of_operation(system: System, design: Array, operation: Operation) -> dict[str, float | None]:
    """One design's renewable fraction, and its ``co2_kg`` and ``fuel_litres`` where the case has the data for them."""
    values = {"renewable_fraction": renewable_fraction(system, design, operation)}
    if has_emissions(system):
        values["co2_kg"] = float(co2_kg(system, design, operation)[0])
    none = NEGLIGIBLE * system.load_kwh
    if all(
        unit.fuel_litres_per_kwh or unit.fuel_litres_per_kw_hour or operation.moved_kwh[0, unit.part] <= none
        for unit in system.generators
    ):
        values["fuel_litres"] = float(
            sum(fuel_litres(unit, design, operation)[0] for unit in system.generators)
        )
    return values


def has_emissions(system: System) -> bool:
    """Whether the case gives the emissions of a generator or of the grid."""
    from_grid = system.grid is not None and system.grid.co2_kg_per_kwh is not None
    return from_grid or any(generator.co2_kg_per_litre for generator in system.generators)


def served_kwh(system: System, operation: Operation) -> Array:
    """Consumption less unserved energy."""
    return system.load_kwh - operation.unserved_kwh


def generator_kwh(system: System, operation: Operation) -> Array:
    """The output of all generators, with any that is dumped."""
    outputs = (operation.moved_kwh[:, generator.part] for generator in system.generators)
    return sum(outputs, start=0 * operation.import_kwh)


def renewable_terms(system: System, designs: Array, operation: Operation) -> tuple[Array, Array]:
    """The energy that is not renewable, and served load plus export. The renewable fraction is 1 less their ratio.

    The first is the generators' output, the import and the braking energy that is reused. It is at least the energy
    that the renewables do not cover, so that a store's initial charge does not count as renewable either.
    """
    delivered_kwh = served_kwh(system, operation) + operation.export_kwh
    reused_kwh = (system.braking_kwh - operation.dumped_kwh - operation.unabsorbed_kwh).clip(min=0)
    other_kwh = generator_kwh(system, operation) + operation.import_kwh + reused_kwh
    if system.has_initial_charge or not system.renewables:
        uncovered_kwh = delivered_kwh + operation.curtailed_kwh
        for plant, hours in zip(system.renewables, system.full_load_h, strict=True):
            uncovered_kwh -= plant.power_kw.of(designs) * hours
        other_kwh = other_kwh.clip(min=uncovered_kwh)
    return other_kwh, delivered_kwh


def renewable_fraction(system: System, design: Array, operation: Operation) -> float | None:
    """The indicator of one design, or None if it delivers nothing."""
    other_kwh, delivered_kwh = (float(kwh[0]) for kwh in renewable_terms(system, design, operation))
    none = NEGLIGIBLE * system.load_kwh
    if delivered_kwh <= none:
        return None
    return min(1 - other_kwh / delivered_kwh, 1.0) if delivered_kwh - other_kwh > none else 0.0


def fuel_litres(generator: Generator, designs: Array, operation: Operation) -> Array:
    """What a generator burns in a year, by its fuel curve."""
    output_kwh, running_h = operation.moved_kwh[:, generator.part], operation.running_h[:, generator.part]
    per_hour = generator.fuel_litres_per_kw_hour * generator.power_kw.of(designs)
    return generator.fuel_litres_per_kwh * output_kwh + per_hour * running_h


def co2_kg(system: System, designs: Array, operation: Operation) -> Array:
    """The emissions of a year's fuel and import."""
    total = operation.import_co2_kg
    for generator in system.generators:
        if generator.co2_kg_per_litre:
            total = total + generator.co2_kg_per_litre * fuel_litres(generator, designs, operation)
    return total
