"""The energy system of a case, as frozen arrays.

A *design* is a vector with one value for each of `System.sizes`, fixed ones included. A dispatcher's own
settings, if it has any for the searcher to tune, follow them.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metasizer.core.aliases import released_names
from metasizer.core.arrays import Array, Indices, frozen, row_sums
from metasizer.core.components import Converter, Generator, Grid, Load, Part, Renewable, Size, Store
from metasizer.core.dc_line import DcLine
from metasizer.core.demand import Demand
from metasizer.core.minimum import MinimumCharge
from metasizer.core.tiers import Tiers
from metasizer.core.timeline import Timeline

#: What a case's own series are called beside its test periods.
SIZING_PERIOD = "sizing period"


@dataclass(frozen=True)
class Finance:
    """The case file's ``[finance]`` table. Rates are fractions a year."""

    years: int
    discount_rate: float
    inflation_rate: float
    discount_replacements: bool
    salvage: bool
    simulated_years: int = 5


@dataclass(frozen=True)
class Outage:
    """The case file's ``[outage]`` table."""

    duration_h: float
    critical_share: float


@released_names
@dataclass(frozen=True, eq=False)
class SizeLimit:
    """A limit on the design alone: `coefficients` · design ≤ `maximum`. Excess is measured in `scale`.

    Each size above zero also adds its entry of `when_built`, if the limit has that.
    """

    description: str
    coefficients: Array
    maximum: float
    scale: float
    when_built: Array | None = None

    def value(self, sizes: Array) -> Array:
        """What each row of sizes comes to."""
        linear = row_sums(sizes * self.coefficients)
        return linear if self.when_built is None else linear + row_sums((sizes > 0) * self.when_built)


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a system came from, for its reports. It changes no result.

    Attributes:
        case: The case file, or whatever was given in place of one, as a phrase.
        files: The dotted key and the path of each file that the case reads.
        changes: Each key that was set for this run, with its value.
        warnings: The doubtful assumptions and likely unit errors that were found in reading it.
        timeline: The case's own steps, before any linked periods are written out.
        dated: Whether the timeline's start has a date, and not only a time of day.
        real_year: Whether the year of that date is stated, and not a placeholder as in a typical year.
    """

    case: str
    files: tuple[tuple[str, str], ...]
    changes: tuple[str, ...]
    warnings: tuple[str, ...]
    timeline: Timeline
    dated: bool
    real_year: bool


@dataclass(frozen=True, eq=False)
class System:
    """Everything that dispatchers and the cash flow need to know of a case.

    It is immutable. `load_case` makes one, and dispatchers and planners receive one. Theirs has the series of the
    year to be operated, and its prices are already weighted for their escalation.

    Attributes:
        name: The case's name.
        currency: The unit of all money.
        timeline: The steps and periods.
        finance: The project's length and rates.
        sizes: The entries of a design.
        parts: Everything that has a price or a life.
        buses: The names of the buses. A component's `bus` is an index into these.
        loads: The loads.
        renewables: The renewable plants.
        stores: The stores, in the case file's order.
        generators: The generators, in the case file's order.
        converters: The links between buses.
        grid: The grid connection, if there is one.
        dump: Whether braking power may be burnt in a resistor.
        unserved_per_kwh: The price of unserved load, or None where the load must be met.
        curtailed_per_kwh: The price of curtailed renewable energy.
        unserved_fraction: The maximum fraction of the consumption that may be unserved, if there is one.
        size_limits: Linear constraints on the sizes, such as a budget.
        coarse: The same system on fewer, longer steps, where the case asks for compression.
        min_renewable_fraction: The minimum renewable fraction, if there is one.
        max_co2_kg: The maximum emissions in a year, if there is one.
        outage: The outage of the grid whose survival is counted, if there is one.
        min_outage_survival: The minimum share of those outages that is survived, if there is one.
        baseline_sizes: The sizes that the case states for the baseline of payback and IRR, by name.
        tests: The system of each test period, by name. A dispatcher, searcher or planner gets a system without them.
        provenance: The files and warnings that a report names. Two systems that differ only in this are the same.
        forecasts: The case's forecast of a load's power or a renewable's profile in each step, by its name.
        dc_line: The DC line, if the case is one. It is then the only bus, each substation is a meter, and the two
            loads are the trains' traction and their braking.

    Example:
        >>> system = metasizer.load_case("example")
        >>> system.load_kw[0].tolist()
        [40.0, 60.0, 120.0, 90.0, 160.0, 130.0]
        >>> float(system.stores[0].charge_kw.of(np.array([1000.0])))
        250.0
    """

    name: str
    currency: str
    timeline: Timeline
    finance: Finance
    sizes: tuple[Size, ...]
    parts: tuple[Part, ...]
    buses: tuple[str, ...]
    loads: tuple[Load, ...]
    renewables: tuple[Renewable, ...]
    stores: tuple[Store, ...]
    generators: tuple[Generator, ...]
    converters: tuple[Converter, ...]
    grid: Grid | None
    dump: bool
    unserved_per_kwh: float | None
    curtailed_per_kwh: float
    unserved_fraction: float | None
    size_limits: tuple[SizeLimit, ...]
    coarse: "System | None" = field(default=None, repr=False)
    min_renewable_fraction: float | None = None
    max_co2_kg: float | None = None
    baseline_sizes: Mapping[str, float] = field(default_factory=dict)
    provenance: Provenance | None = field(default=None, repr=False, compare=False)
    forecasts: Mapping[str, Array] = field(default_factory=dict)
    outage: Outage | None = None
    min_outage_survival: float | None = None
    dc_line: DcLine | None = field(default=None, repr=False)
    tests: Mapping[str, "System"] = field(default_factory=dict, repr=False, compare=False, kw_only=True)

    @cached_property
    def consumption_kw(self) -> Array:
        """What the loads draw, by bus and step."""
        return self._by_bus(1.0)

    @cached_property
    def braking_kw(self) -> Array:
        """What the loads give back, by bus and step."""
        return self._by_bus(-1.0)

    @cached_property
    def load_kw(self) -> Array:
        """Consumption less braking, by bus and step."""
        return frozen(self.consumption_kw - self.braking_kw)

    @cached_property
    def load_kwh(self) -> float:
        """Yearly consumption, in kWh."""
        return float((self.consumption_kw * self.timeline.yearly_h).sum())

    @cached_property
    def braking_kwh(self) -> float:
        """What the loads give back in a year, in kWh."""
        return float((self.braking_kw * self.timeline.yearly_h).sum())

    @property
    def has_initial_charge(self) -> bool:
        """Whether a store begins with energy that it need not have again at the end."""
        return not self.timeline.cyclic and any(store.initial_share for store in self.stores)

    @cached_property
    def full_load_h(self) -> Array:
        """What each renewable could give in a year, in kWh for each rated kW."""
        return frozen([(plant.profile * self.timeline.yearly_h).sum() for plant in self.renewables])

    @cached_property
    def demand(self) -> Demand | None:
        """The windows and bills of the demand charges, if there are any."""
        grid = self.grid
        if grid is None:
            return None
        return Demand.of(self.timeline, grid.demand_charges, grid.demand_window_h, grid.demand_by_the_clock)

    @cached_property
    def tiers(self) -> Tiers | None:
        """The bills of the tariff's tiers, if there are any."""
        tariff = self.grid.tariff if self.grid else None
        return Tiers.of(self.timeline, tariff.tiers) if tariff and tariff.tiers else None

    @cached_property
    def minimum_charge(self) -> MinimumCharge | None:
        """The tariff's minimum charges, on the steps of `unrolled`, if there are any."""
        if not (self.grid and self.grid.tariff and self.grid.tariff.has_minimum):
            return None
        if self.timeline.linked:
            return self.unrolled.minimum_charge
        return MinimumCharge.of(self.timeline, self.grid, self.tiers, self.demand)

    @property
    def fixed_charges(self) -> float:
        """The tariff's fixed charges in a year."""
        return self.grid.tariff.fixed_per_year if self.grid and self.grid.tariff else 0.0

    @cached_property
    def capex_fixed(self) -> Array:
        """For each size, the CAPEX that is paid if it is above zero."""
        return fixed_capex(self.parts, len(self.sizes))

    @cached_property
    def lowest(self) -> Array:
        """The minimum of each size."""
        return frozen([size.low for size in self.sizes])

    @cached_property
    def highest(self) -> Array:
        """The maximum of each size."""
        return frozen([size.high for size in self.sizes])

    @cached_property
    def unrolled(self) -> "System":
        """The same system with linked periods written out in full."""
        if not self.timeline.linked:
            return self
        return self.at_steps(self.timeline.sequence, self.timeline.unrolled())

    def at_steps(self, steps: Indices | slice, timeline: Timeline) -> "System":
        """The system on a selection of its steps.

        Args:
            steps: The steps to take from every series.
            timeline: The timeline that they form.
        """
        system = self.with_series(lambda series: series[steps], timeline)
        return replace(system, dc_line=self.dc_line.at_steps(steps)) if self.dc_line else system

    def with_series(self, change: Callable[[Array], Array], timeline: Timeline) -> "System":
        """The system on another timeline.

        Args:
            change: Turns a series into one with a value for each step of `timeline`.
            timeline: The new timeline.
        """
        return replace(
            self,
            timeline=timeline,
            loads=tuple(replace(load, power_kw=frozen(change(load.power_kw))) for load in self.loads),
            renewables=tuple(replace(r, profile=frozen(change(r.profile))) for r in self.renewables),
            grid=self.grid and self.grid.with_series(change),
            forecasts={name: frozen(change(series)) for name, series in self.forecasts.items()},
            coarse=None,
        )

    def _by_bus(self, sign: float) -> Array:
        power = np.zeros((len(self.buses), len(self.timeline)))
        for load in self.loads:
            power[load.bus] += np.maximum(sign * load.power_kw, 0)
        return frozen(power)


def fixed_capex(parts: Iterable[Part], sizes: int) -> Array:
    """`System.capex_fixed`, for so many sizes."""
    prices = np.zeros(sizes)
    for part in parts:
        if part.main_size is not None:
            prices[part.main_size] += part.capex_fixed
    return frozen(prices)


def with_ranges(system: System, sizes: tuple[Size, ...]) -> System:
    """The system with other ranges of its sizes, also on its compressed steps and in its test periods."""
    grid, highest = system.grid, np.array([size.high for size in sizes])
    return replace(
        system,
        sizes=sizes,
        grid=grid and replace(grid, import_limit_kw=frozen(grid.import_limit_of(highest))),
        coarse=system.coarse and with_ranges(system.coarse, sizes),
        tests={name: with_ranges(period, sizes) for name, period in system.tests.items()},
    )
