"""The case file as a whole, and its tables other than equipment."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from metasizer.case.components import (
    MAIN_BUS,
    AnySize,
    ConverterTable,
    GeneratorTable,
    LoadTable,
    OnBus,
    Priced,
    RenewableTable,
    StorageTable,
)
from metasizer.case.line_steps import TRAINS
from metasizer.case.line_tables import DcLineTable, SubstationTable, check_line, keys_off_the_line
from metasizer.case.outage import OutageTable
from metasizer.case.tariff import TariffTable
from metasizer.errors import suggest
from metasizer.io.units import Quantity
from metasizer.series.align import Time
from metasizer.series.base import AnySource, Source
from metasizer.series.compression import Compression
from metasizer.series.rail.train import grid_availability
from metasizer.series.scenarios import AnyPeriods
from metasizer.series.scenarios.seasons import Seasons
from metasizer.series.traffic.trains import TimetabledTrains
from metasizer.validation.tables import CaseTable, Count, Duration, Fraction, NonNegative, Rate, fault

FORMAT = 1
KINDS = ("load", "renewable", "storage", "generator", "converter", "substation")
CONNECTION_SIZE = "grid.import_limit_kw"


class FinanceTable(CaseTable):
    """The economic parameters."""

    years: Annotated[Count, Field(le=200)]
    """The project's length."""
    discount_rate: Rate
    """The yearly discount rate."""
    inflation_rate: Rate = 0
    """The yearly inflation of operating costs. Replacement costs do not inflate."""
    discount_replacements: bool = True
    """Discount each replacement from the time that it is bought."""
    salvage: bool = True
    """Credit the salvage value of each part's unused life at the project's end."""
    simulated_years: Count = 5
    """With growth or degradation: how many years are simulated, with the first and the last. Limits hold in each."""


class GridTable(Priced):
    """The connection to the public grid."""

    bus: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = [MAIN_BUS]
    """Its bus, or several, each with a meter and limits of its own. Demand is billed on their sum."""
    price_per_kwh: AnySource | None = None
    """The price of import. It is required, unless `tariff` gives it."""
    export_price_per_kwh: AnySource | None = None
    """What export earns. Negative is a penalty. Without it, there is no export."""
    import_limit_kw: AnySize | None = None
    """The maximum import power, which [may have a price](model.md#the-grid-connection)."""
    export_limit_kw: NonNegative | None = None
    """The maximum export power."""
    available: AnySource | None = None
    """1 where the grid can be reached and 0 where not, as in a section without catenary."""
    demand_charge_per_kw_day: NonNegative | None = None
    """Charged on each day's demand."""
    demand_charge_per_kw_month: NonNegative | None = None
    """Charged on each month's demand."""
    demand_window: Duration = 900.0
    """Demand is the highest mean of import over this long. Without it, a URDB file's own window, if it has one."""
    demand_intervals: Literal["rolling", "clock"] = "rolling"
    """Whether that window rolls, or is one of the clock's fixed intervals from midnight, such as 12:00 to 12:15."""
    co2_kg_per_kwh: AnySource | None = None
    """The emissions of import. Export earns no credit."""
    escalation_rate: Rate | None = None
    """The yearly rise of the whole bill, with export income and every charge. Without it, `finance.inflation_rate`."""
    tariff: TariffTable | None = None

    @property
    def is_priced(self) -> bool:
        """Whether the connection has a price or a life."""
        return not self.model_fields_set.isdisjoint(Priced.model_fields)

    @model_validator(mode="after")
    def _rated(self) -> Self:
        for key in Priced.model_fields if self.import_limit_kw is None else ():
            if key in self.model_fields_set:
                raise fault("applies to the connection, which has no rating. Add import_limit_kw.", key)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.demand_charge_per_kw_day is not None and self.demand_charge_per_kw_month is not None:
            raise fault("has a demand charge for the day and one for the month. Keep one.")
        in_tariff, from_file = (
            bool(self.tariff and self.tariff.has_prices),
            bool(self.tariff and self.tariff.urdb),
        )
        if self.price_per_kwh is None and not in_tariff:
            raise fault("is missing. Add it, or a tariff with prices.", "price_per_kwh")
        for key in ("price_per_kwh", "demand_charge_per_kw_day", "demand_charge_per_kw_month"):
            if getattr(self, key) is not None and (in_tariff if key == "price_per_kwh" else from_file):
                raise fault("is not used, since the tariff gives it. Remove one of them.", key)
        if self.demand_intervals == "clock" and 86400 % self.demand_window:
            raise fault("must divide a day, since demand is on the clock's intervals.", "demand_window")
        if self.export_limit_kw and self.export_price_per_kwh is None and not from_file:
            raise fault(
                "has no effect, since nothing is exported. Add export_price_per_kwh.", "export_limit_kw"
            )
        if not self.bus or len(set(self.bus)) < len(self.bus):
            raise fault("must name at least one bus, and each only once.", "bus")
        return self


class DumpTable(CaseTable):
    """Present and empty: surplus braking power may be dissipated in a resistor."""


class PenaltyTable(CaseTable):
    """Penalties on unserved and curtailed energy."""

    unserved_per_kwh: Annotated[NonNegative, Field(le=1e9)] | None = None
    """For load that is not met. Without this or `limits.unserved_fraction`, the load must be met."""
    curtailed_per_kwh: NonNegative = 0
    """For renewable output that is not used."""


class CapacityLimit(CaseTable):
    """A cap on the rated energy of several stores together."""

    stores: list[str]
    """Their names."""
    energy_kwh: NonNegative
    """The maximum of their total rated energy."""


class LimitsTable(CaseTable):
    """Constraints on a feasible design."""

    unserved_fraction: Fraction | None = None
    """The maximum unserved energy, as a fraction of consumption (LPSP)."""
    renewable_fraction: Fraction | None = None
    """The minimum renewable fraction of served load and export. Reused braking energy is not renewable."""
    co2_kg: NonNegative | None = None
    """The maximum emissions in a year, from fuel and import."""
    outage_survival: Fraction | None = None
    """The minimum share of outages that is survived."""
    min_voltage_v: NonNegative | None = None
    """On a DC line, the lowest voltage that a train may have."""
    budget: NonNegative | None = None
    """The maximum total CAPEX."""
    mass_kg: NonNegative | None = None
    """The maximum total mass of the stores."""
    capacity: dict[str, CapacityLimit] = {}
    """Named caps on total rated energy."""


def _dotted(given: Any) -> Any:
    """Nested tables as one table with dotted keys. TOML reads ``pv.power_kw = 5`` as a table ``pv``."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": size for inner, size in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


class Case(CaseTable):
    """The keys and tables of a case."""

    format: int
    """The version of the file format: 1."""
    name: str | None = None
    """The title in results. Without it, the file's name."""
    currency: str = ""
    """A label for money."""
    time: Time = Time()
    periods: AnyPeriods | None = None
    compression: Compression | None = None
    finance: FinanceTable
    load: dict[str, LoadTable] = {}
    """At least one, unless the case is a DC line."""
    renewable: dict[str, RenewableTable] = {}
    storage: dict[str, StorageTable] = {}
    generator: dict[str, GeneratorTable] = {}
    converter: dict[str, ConverterTable] = {}
    dc_line: DcLineTable | None = None
    substation: dict[str, SubstationTable] = {}
    grid: GridTable | None = None
    dump: DumpTable | None = None
    penalty: PenaltyTable = PenaltyTable()
    outage: OutageTable | None = None
    limits: LimitsTable = LimitsTable()
    test: Annotated[dict[str, Any], "named tables"] = {}
    """[Test periods](test-periods.md). Each `[test.NAME]` holds changes as `--set` takes them, and perhaps a `year`
    or a `seed`. The lists `test.years` and `test.seeds` make a period of each entry."""
    baseline: Annotated[dict[str, NonNegative], BeforeValidator(_dotted)] = {}
    """Sizes of the baseline for payback and IRR, such as `diesel.power_kw = 600`. Others keep their default."""
    forecast: dict[str, AnySource] = {}
    """A series under the name of a load or a renewable: the forecast of its power or profile, for [mpc](mpc.md)."""

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, given: Any) -> Any:
        version = given.get("format", FORMAT)
        if version not in (FORMAT, str(FORMAT)):
            newer = isinstance(version, int) and version > FORMAT
            text = f"is {version!r}, but this version of metasizer reads format {FORMAT}."
            raise fault(f"{text} {'Upgrade metasizer.' if newer else 'Write format = 1.'}", "format")
        for kind in KINDS:
            tables = given.get(kind)
            if isinstance(tables, dict) and not all(isinstance(t, dict) for t in tables.values()):
                raise fault(f"needs a name for each of its tables. Write [{kind}.NAME].", kind)
        return given

    @model_validator(mode="after")
    def _names(self) -> Self:
        if not (self.load or self.dc_line):
            state = "empty" if "load" in self.model_fields_set else "missing"
            raise fault(
                f"is {state}. Add a [load.NAME] table with a power_kw.",
                "load",
            )
        seen: dict[str, str] = {}
        for kind in KINDS:
            for name in getattr(self, kind):
                key = f"{kind}.{name}"
                if name in seen:
                    raise fault(f"has the same name as {seen[name]}.{name}. Rename one.", key)
                if "." in name or not name.strip():
                    raise fault("needs a name that is not empty and has no dot.", key)
                if name == "dispatcher":
                    raise fault("has a name that --set keeps for a dispatcher's settings. Rename it.", key)
                if name == "grid" and self.sizes_connection:
                    raise fault("has the name that results give to the grid connection. Rename it.", key)
                seen[name] = kind
        for name in self.forecast:
            if name not in (known := [*self.load, *self.renewable]):
                raise fault(f"names no load or renewable. {suggest(name, known)}", f"forecast.{name}")
        for name, limit in self.limits.capacity.items():
            for store in limit.stores:
                if store not in self.storage:
                    text = f"names {store!r}, which is not a store. {suggest(store, self.storage)}"
                    raise fault(text, f"limits.capacity.{name}.stores")
        has_mass = any(store.mass_kg_per_kwh for store in self.stores().values())
        if self.limits.mass_kg is not None and self.storage and not has_mass:
            raise fault("has no effect, since no store has a mass_kg_per_kwh. Add one.", "limits.mass_kg")
        emits = any(generator.co2_kg_per_litre for generator in self.generator.values())
        if self.limits.co2_kg is not None and not (
            emits or (self.grid and self.grid.co2_kg_per_kwh is not None)
        ):
            text = "has no effect, since nothing emits. Add a generator's co2_kg_per_litre, or grid.co2_kg_per_kwh."
            raise fault(text, "limits.co2_kg")
        return self

    @model_validator(mode="after")
    def _line(self) -> Self:
        if self.dc_line is None:
            keys = [
                f"storage.{name}.position_m"
                for name, store in self.stores().items()
                if store.position_m is not None
            ]
            keys += ["substation"] * bool(self.substation) + ["limits.min_voltage_v"] * bool(
                self.limits.min_voltage_v
            )
            if keys:
                raise fault("has no effect without a [dc_line]. Add one, or remove it.", keys[0])
            return self
        check_line(self.dc_line, self.substation, self.stores())
        if self.grid is None:
            raise fault("is missing. The substations need it. Add it, with a price_per_kwh.", "grid")
        for key, advice in keys_off_the_line(self):
            raise fault(f"does not apply to a DC line. {advice}", key)
        if isinstance(self.periods, Seasons):
            raise fault('would average the trains. Use method = "windows" instead.', "periods")
        if self.grid.bus != [MAIN_BUS]:
            raise fault(
                "does not apply to a DC line, where each substation is a meter. Remove it.", "grid.bus"
            )
        exports = self.grid.export_price_per_kwh is not None or (self.grid.tariff and self.grid.tariff.urdb)
        if not exports and any(substation.inverter for substation in self.substation.values()):
            raise fault("is missing. An inverter needs it, even if it is 0.", "grid.export_price_per_kwh")
        return self

    @model_validator(mode="after")
    def _outage(self) -> Self:
        if self.outage and not self.grid:
            raise fault("has no effect, since the case has no [grid] that could fail. Remove it.", "outage")
        if self.limits.outage_survival is not None and not self.outage:
            raise fault(
                'needs an outage. Add [outage], with a duration such as "4h".', "limits.outage_survival"
            )
        if self.limits.outage_survival and self.compression:
            text = "could hide a peak that breaks limits.outage_survival. Remove it, or lengthen time.step instead."
            raise fault(text, "compression")
        return self

    @model_validator(mode="after")
    def _connected(self) -> Self:
        kinds: dict[str, Mapping[str, OnBus]]
        kinds = {
            "load": self.load,
            "renewable": self.renewable,
            "storage": self.stores(),
            "generator": self.generator,
        }
        placed = [
            (f"{kind}.{name}.bus", table.bus)
            for kind, tables in kinds.items()
            for name, table in tables.items()
        ]
        placed += [("grid.bus", bus) for bus in (self.grid.bus if self.grid else ())]
        known = self.buses()
        for key, bus in placed:
            if bus not in known:
                raise fault(
                    f"is {bus!r}, but no converter joins that bus to the rest. {suggest(bus, known)}", key
                )
        return self

    @property
    def sizes_connection(self) -> bool:
        """Whether the import limit is a size. A bare number without a price is only a limit."""
        limit = self.grid and self.grid.import_limit_kw
        if not (self.grid and limit):
            return False
        return (
            limit.min < limit.max or limit.optional or self.grid.is_priced or CONNECTION_SIZE in self.baseline
        )

    def stores(self) -> dict[str, StorageTable]:
        """Every store by name. One with places stands for a store NAME.PLACE at each."""
        stores: dict[str, StorageTable] = {}
        for name, table in self.storage.items():
            stores |= {f"{name}.{place}": own for place, own in table.places.items()} or {name: table}
        return stores

    @property
    def time_table(self) -> Time:
        """`time`, with a span of one day for trains that drive a timetable."""
        timetabled = self.dc_line and isinstance(self.dc_line.trains, TimetabledTrains)
        return self.time.model_copy(update={"span": self.time.span or 86400.0}) if timetabled else self.time

    def buses(self) -> tuple[str, ...]:
        """The buses that converters name, or else the only one."""
        ends = [bus for link in self.converter.values() for bus in (link.source, link.target)]
        metered = self.grid.bus if self.grid and len(self.grid.bus) > 1 else []
        first = next((load.bus for load in self.load.values()), MAIN_BUS)
        return tuple(dict.fromkeys(ends + metered or [first]))

    def sources(self) -> Iterator[tuple[str, Quantity, Source]]:
        """Every series, with its dotted key and what it measures."""
        if self.dc_line:
            yield TRAINS, "power", self.dc_line.trains
        for name, load in self.load.items():
            yield f"load.{name}.power_kw", "power", load.power_kw
        for name, renewable in self.renewable.items():
            yield f"renewable.{name}.profile", "profile", renewable.profile
        for name, forecast in self.forecast.items():
            yield f"forecast.{name}", "power" if name in self.load else "profile", forecast
        if self.grid:
            if self.grid.price_per_kwh is not None:
                yield "grid.price_per_kwh", "price", self.grid.price_per_kwh
            if self.grid.co2_kg_per_kwh is not None:
                yield "grid.co2_kg_per_kwh", "emissions", self.grid.co2_kg_per_kwh
            if self.grid.export_price_per_kwh is not None:
                yield "grid.export_price_per_kwh", "price", self.grid.export_price_per_kwh
            loads = {name: load.power_kw for name, load in self.load.items()}
            if (available := grid_availability(self.grid.available, loads)) is not None:
                yield "grid.available", "share", available
