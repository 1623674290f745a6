"""The case file's tables for equipment."""

import math
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from metasizer.case.places import shared_keys, tables_of_places
from metasizer.costs.ageing import AnyAgeingModel
from metasizer.series.base import AnySource
from metasizer.validation.tables import (
    CaseTable,
    Count,
    Efficiency,
    Fraction,
    NonNegative,
    Positive,
    Rate,
    fault,
)

MAIN_BUS = "main"


class SizeRange(CaseTable):
    """A size to be searched. A bare number fixes it."""

    min: NonNegative
    """The minimum."""
    max: NonNegative
    """The maximum."""
    step: Positive | None = None
    """The size of one unit: only whole multiples of it are built."""
    optional: bool = False
    """It may also be zero, and a search [finds that as easily](siting.md) as the whole range."""

    @property
    def ends(self) -> tuple[float, float]:
        """The minimum and maximum that can be built."""
        if self.step is None:
            return self.min, self.max
        low, high = math.ceil(self.min / self.step - 1e-9), math.floor(self.max / self.step + 1e-9)
        return low * self.step, high * self.step

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise fault(f"has min {self.min:g} above max {self.max:g}. Swap them.")
        if self.ends[0] > self.ends[1]:
            raise fault(f"holds no whole multiple of its step, {self.step:g}. Widen the range.")
        return self


def _size(given: Any) -> Any:
    if isinstance(given, dict):
        return given
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        raise fault(f"is {given!r}, but a size is a number, zero or more, or {{ min = ..., max = ... }}.")
    return {"min": float(given), "max": float(given)}


AnySize = Annotated[SizeRange, BeforeValidator(_size), "size"]


class OnBus(CaseTable):
    bus: str = MAIN_BUS
    """The bus that it is connected to."""


class Priced(CaseTable):
    """Prices and life of any part."""

    capex_per_kw: NonNegative = 0
    """CAPEX for each kW of rating."""
    capex_fixed: NonNegative = 0
    """CAPEX that is paid once if the part is built, whatever its size."""
    replacement_per_kw: NonNegative | None = None
    """Replacement cost for each kW. Without it, the CAPEX."""
    om_per_kw_year: NonNegative = 0
    """Fixed O&M cost for each kW of rating and year."""
    om_per_kw_hour: NonNegative = 0
    """O&M cost for each kW of rating and operating hour."""
    om_per_kwh: NonNegative = 0
    """Variable O&M cost for each kWh of throughput: a renewable's used output, a store's charge plus discharge."""
    life_years: Positive | None = None
    """Calendar life. With no life of any kind, the part lasts as long as the project."""
    life_hours: Positive | None = None
    """Life in operating hours."""

    def require_rating(self, why: str, *more: str) -> None:
        """Reject prices for each kW, and `more` keys, where there is no rating to apply them to."""
        for key in ("capex_per_kw", "replacement_per_kw", "om_per_kw_year", "om_per_kw_hour", *more):
            if getattr(self, key):
                raise fault(f"has no rating to apply to. {why}", key)


class LoadTable(OnBus):
    """A load."""

    power_kw: AnySource
    """Its power. Negative is regenerative braking."""
    growth_per_year: Rate = 0
    """Its yearly growth g: [year y](model.md#years-that-differ) has (1 + g)^(y−1) times the series."""


class RenewableTable(Priced, OnBus):
    """Wind, PV or any other source that the weather drives."""

    power_kw: AnySize
    """Installed power."""
    profile: AnySource
    """Output for each kW installed."""
    degradation_per_year: Fraction = 0
    """Its yearly loss of output d: [year y](model.md#years-that-differ) has (1 − d)^(y−1) times the profile."""


class GeneratorTable(Priced, OnBus):
    """A generator that burns fuel."""

    power_kw: AnySize
    """Its rating."""
    fuel_per_kwh: NonNegative = 0
    """The price of the fuel for one kWh of output, in place of the fuel curve and `fuel_price_per_litre`."""
    fuel_litres_per_kwh: NonNegative = 0
    """The slope of the fuel curve: litres for each kWh of output."""
    fuel_litres_per_kw_hour: NonNegative = 0
    """Its intercept: litres for each rated kW and running hour."""
    fuel_price_per_litre: NonNegative | None = None
    """The price of a litre. A fuel curve needs it."""
    escalation_rate: Rate | None = None
    """The yearly rise of the fuel's price. Without it, `finance.inflation_rate`."""
    co2_kg_per_litre: NonNegative = 0
    """The emissions of a litre: about 2.68 for diesel."""
    min_load: Fraction = 0
    """The minimum output while it runs, as a fraction of its rating."""
    one_machine: bool = False
    """Confirms that a rating with a `step` is that of one machine, and not of [several units](model.md#generators)."""

    def units_warning(self, name: str) -> str | None:
        """A warning, if the rating may be meant as several units and that would change how it runs."""
        step, by_the_hour = (
            self.power_kw.step,
            self.fuel_litres_per_kw_hour or self.om_per_kw_hour or self.life_hours,
        )
        if (
            self.one_machine
            or not step
            or self.power_kw.ends[1] <= step
            or not (self.min_load or by_the_hour)
        ):
            return None
        return (
            f"Its units of {step:g} kW run as one machine: all start together, and all burn fuel and age. "
            f"To start each unit as it is needed, give each its own table, such as [generator.{name}1], with "
            f"power_kw = {{ min = 0, max = {step:g}, step = {step:g} }}. If it is one machine, add one_machine = true."
        )

    @model_validator(mode="after")
    def _one_fuel_price(self) -> Self:
        curve = self.fuel_litres_per_kwh or self.fuel_litres_per_kw_hour
        for key in ("fuel_price_per_litre", "co2_kg_per_litre"):
            if getattr(self, key) and not curve:
                raise fault("has no effect without a fuel curve. Add fuel_litres_per_kwh, such as 0.25.", key)
        if curve and self.fuel_per_kwh:
            raise fault(
                "is not used beside a fuel curve. Give fuel_price_per_litre in its place.", "fuel_per_kwh"
            )
        if curve and self.fuel_price_per_litre is None:
            raise fault("is missing. A fuel curve needs it, even if it is 0.", "fuel_price_per_litre")
        return self


class ConverterTable(Priced):
    """A converter or transformer between two buses."""

    source: str = Field(alias="from")
    """One bus. Naming a bus creates it."""
    target: str = Field(alias="to")
    """The other bus."""
    power_kw: AnySize | None = None
    """Its rating: the maximum input power. Without it, there is no limit."""
    efficiency: Efficiency = 1
    """Output power over input power."""
    reversible: bool = True
    """Power may flow either way, though only one way in a step."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source == self.target:
            raise fault(f"joins bus {self.source!r} to itself. Name two different buses.")
        if self.power_kw is None:
            self.require_rating("Give the converter a power_kw.", "capex_fixed")
        return self


class StageTable(Priced):
    """A charger or discharger with a size and prices of its own, such as an electrolyser or a fuel cell."""

    power_kw: AnySize
    """Its rating, at the bus."""
    efficiency: Efficiency = 1
    """Output power over input power."""


#: The tables whose `power_kw` is a size that must be given.
RatedTable = RenewableTable | GeneratorTable | StageTable


class FadeTable(CaseTable):
    """Loss of capacity within a period. The MILP dispatchers and planners model it; rules do not."""

    scale: Positive
    """The fraction of rated energy that is lost in a step of full depth."""
    exponent: Annotated[float, Field(ge=1)]
    """The loss grows with the step's depth to this power."""
    pieces: Annotated[Count, Field(le=256)] = 16
    """The number of equal segments in the piecewise linear approximation."""


class StorageTable(Priced, OnBus):
    """A battery, supercapacitor, flywheel or hydrogen store."""

    energy_kwh: AnySize | None = None
    """Rated energy."""
    capacity_kg: AnySize | None = None
    """Rated mass of hydrogen, in place of `energy_kwh`."""
    kwh_per_kg: Positive = 33.33
    """Energy in a kilogram of `capacity_kg`. The default is hydrogen's lower heating value."""
    power_kw: AnySize | None = None
    """Rating for charge and discharge, at the bus."""
    c_rate: Positive | None = None
    """Rating for each kWh of rated energy, in place of `power_kw`."""
    charge_efficiency: Efficiency = 1
    """The share of the charge that is stored."""
    discharge_efficiency: Efficiency = 1
    """The share of the energy taken out that reaches the bus."""
    charger: StageTable | None = None
    """With `discharger`, in place of `power_kw` and the efficiencies."""
    discharger: StageTable | None = None
    """See `charger`."""
    soc_min: Fraction = 0
    """The minimum state of charge."""
    soc_max: Fraction = 1
    """The maximum state of charge."""
    soc_initial: Fraction | None = None
    """The state of charge at the start. In a cyclic case, optimisers keep to it and rules find their own."""
    self_discharge_per_day: Fraction = 0
    """The fraction of the energy above `soc_min` that is lost in an idle day."""
    ramp_up_s: NonNegative = 0
    """Seconds that charge or discharge takes to rise from zero to the rating."""
    ramp_down_s: NonNegative = 0
    """Seconds that it takes to fall back. This needs foresight, so rules do not support it."""
    min_energy_to_power_h: Positive | None = None
    """The minimum ratio of rated energy to power rating."""
    max_energy_to_power_h: Positive | None = None
    """The maximum ratio of rated energy to power rating."""
    max_cycles_per_day: Positive | None = None
    """Caps the energy taken out in a day at this many times the usable energy."""
    mass_kg_per_kwh: NonNegative = 0
    """Mass for each kWh of rated energy, which counts toward `limits.mass_kg`."""
    cycle_life: AnyAgeingModel | None = None
    """The model of cycle ageing."""
    ageing: Literal["faster", "additive"] = "faster"
    """Whether the faster of calendar ageing (`life_years`) and cycle ageing sets the life, or the two add up."""
    fade: FadeTable | None = None
    """How its capacity fades within a period."""
    capex_per_kwh: NonNegative = 0
    """CAPEX for each kWh of rated energy."""
    capex_per_kg: NonNegative = 0
    """CAPEX for each kg of `capacity_kg`, added to the above."""
    replacement_per_kwh: NonNegative | None = None
    """Replacement cost for each kWh. Without it, the CAPEX."""
    om_per_kwh_year: NonNegative = 0
    """Fixed O&M cost for each kWh of rated energy and year."""
    position_m: float | None = None
    """On a [DC line](dc-line.md), where it is connected."""
    places: Annotated[dict[str, "StorageTable"], "places"] = {}
    """[Candidate places](siting.md), each of which is a store NAME.PLACE: a position, a bus, or a table of its own
    keys. Give them as a list, or by name."""
    max_places: Annotated[int, Field(ge=0)] | None = None
    """The maximum number of places that are built."""

    @model_validator(mode="wrap")
    @classmethod
    def _at_places(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        if "places" not in given:
            if "max_places" in given:
                raise fault("has no effect without places. Add those, or remove it.", "max_places")
            return validate(given)
        # A fault in the shared keys is reported once, and not for every place.
        validate(shared_keys(given))
        return validate(given | {"places": tables_of_places(given, cls.model_fields)})

    @model_validator(mode="after")
    def _one_energy(self) -> Self:
        if (self.energy_kwh is None) == (self.capacity_kg is None):
            raise fault("needs exactly one of energy_kwh and, for hydrogen, capacity_kg.")
        for key in ("kwh_per_kg", "capex_per_kg"):
            if self.capacity_kg is None and key in self.model_fields_set:
                raise fault("applies only with capacity_kg. Give that, in kg, in place of energy_kwh.", key)
        return self

    @model_validator(mode="after")
    def _both_kinds_of_ageing(self) -> Self:
        if self.ageing == "additive" and not (self.life_years and self.cycle_life):
            raise fault(
                "adds calendar ageing to cycle ageing, so it needs life_years and cycle_life.", "ageing"
            )
        return self

    @model_validator(mode="after")
    def _one_rating(self) -> Self:
        staged = self.charger is not None or self.discharger is not None
        if [self.power_kw is not None, self.c_rate is not None, staged].count(True) != 1:
            raise fault("needs exactly one of power_kw, c_rate, or a charger with a discharger.")
        if staged:
            for key in ("charger", "discharger"):
                if getattr(self, key) is None:
                    raise fault("is missing. A charger and a discharger come together.", key)
            for key in ("charge_efficiency", "discharge_efficiency"):
                if key in self.model_fields_set:
                    raise fault(
                        "is not used beside a charger and discharger. Give it as their efficiency.", key
                    )
            self.require_rating("Move it into charger or discharger.")
        return self

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise fault(f"is {self.soc_min:g}, but it must be below soc_max, {self.soc_max:g}.", "soc_min")
        if self.soc_initial is not None and not self.soc_min <= self.soc_initial <= self.soc_max:
            raise fault(
                f"is {self.soc_initial:g}, but it must lie from soc_min to soc_max, "
                f"{self.soc_min:g} to {self.soc_max:g}.",
                "soc_initial",
            )
        if (self.min_energy_to_power_h or 0) > (self.max_energy_to_power_h or math.inf):
            raise fault("is above max_energy_to_power_h. Swap them.", "min_energy_to_power_h")
        return self
