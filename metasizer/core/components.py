"""The sizes and components of a `System`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from metasizer.core.ageing import AgeingModel
from metasizer.core.arrays import Array, frozen
from metasizer.core.tariff import DemandCharge, Tariff


@dataclass(frozen=True)
class Siting:
    """How a size that may be left unbuilt is chosen. It is zero, or at least `min_built`.

    Attributes:
        optional: Whether a search chooses zero for it. If not, it is zero only with its `leader`.
        leader: The name of the size without which it is not built, if there is one.
        group: The name that it shares with the other places of its store.
        max_built: How many searched sizes of that group may be built, if there is a limit.
    """

    min_built: float
    optional: bool = True
    leader: str = ""
    group: str = ""
    max_built: int | None = None


@dataclass(frozen=True)
class Size:
    """One entry of a design: a size, or a dispatcher's setting.

    Attributes:
        name: Its key in ``set``. That of a size ends in its unit, kW or kWh.
        low: Its minimum.
        high: Its maximum. It is fixed if this equals `low`.
        step: If above zero, it takes only whole multiples of this.
        siting: If it may be left unbuilt, how that is chosen. `low` is then zero.

    Example:
        >>> metasizer.Size("threshold_kw", low=0, high=500).searched
        True
    """

    name: str
    low: float
    high: float
    step: float = 0.0
    siting: Siting | None = field(default=None, repr=False, kw_only=True)

    @property
    def searched(self) -> bool:
        """Whether a search chooses it."""
        follows = self.siting is not None and not self.siting.optional and self.siting.min_built == self.high
        return self.low < self.high and not follows


@dataclass(frozen=True)
class Rating:
    """A power or an energy, as a multiple of one entry of the design."""

    index: int
    factor: float = 1.0

    def of(self, designs: Array) -> Array:
        """Its value in one design, or in each of a batch."""
        return designs[..., self.index] * self.factor


class Ratings:
    """Several ratings, read from a batch of designs at once. A number stands for itself, and None for zero."""

    def __init__(self, ratings: Sequence[Rating | float | None]) -> None:
        terms = [(r.index, r.factor, 0.0) if isinstance(r, Rating) else (0, 0.0, r or 0.0) for r in ratings]
        index, self._factor, self._constant = np.reshape(terms, (-1, 3)).T[:, :, None].copy()
        self._index = index.ravel().astype(int)

    def of(self, designs: Array) -> Array:
        """A row for each rating, and a column for each design."""
        if not designs.shape[1]:
            return np.repeat(self._constant, len(designs), axis=1)
        values = designs.T.take(self._index, axis=0)
        values *= self._factor
        values += self._constant
        return values


@dataclass(frozen=True)
class Part:
    """Equipment that is bought, maintained and replaced as one. The fields are the case file's keys.

    Attributes:
        fuel_per_kwh: The price of the fuel for each kWh, however the case gives it.
        fuel_per_kw_hour: The price of the fuel for each rated kW and running hour.
        additive_ageing: Whether ageing by the calendar and by use add up. If not, the faster sets the life.
        escalation_rate: The yearly rise of the fuel's price, or None if it follows inflation.
    """

    name: str
    power_kw: Rating | None = None
    energy_kwh: Rating | None = None
    capex_per_kw: float = 0.0
    capex_per_kwh: float = 0.0
    replacement_per_kw: float = 0.0
    replacement_per_kwh: float = 0.0
    om_per_kw_year: float = 0.0
    om_per_kwh_year: float = 0.0
    om_per_kw_hour: float = 0.0
    om_per_kwh: float = 0.0
    fuel_per_kwh: float = 0.0
    life_years: float | None = None
    life_hours: float | None = None
    cycle_life: AgeingModel | None = None
    fuel_per_kw_hour: float = 0.0
    additive_ageing: bool = False
    escalation_rate: float | None = None
    capex_fixed: float = 0.0

    @property
    def main_size(self) -> int | None:
        """The index of the size that says whether it is built: its energy if it has one, and else its power."""
        rating = self.energy_kwh or self.power_kw
        return rating.index if rating else None


@dataclass(frozen=True, eq=False)
class Load:
    """A load, in kW for each step of the first year. Negative is regenerative braking. `bus` indexes `System.buses`."""

    name: str
    bus: int
    power_kw: Array
    growth_per_year: float = 0.0


@dataclass(frozen=True, eq=False)
class Renewable:
    """A renewable plant. `profile` is its output in each step of the first year, for each kW installed."""

    name: str
    bus: int
    part: int
    power_kw: Rating
    profile: Array
    degradation_per_year: float = 0.0


@dataclass(frozen=True)
class Fade:
    """In each step, capacity falls by `scale` × depth^`exponent` of its rating, in linear `pieces`."""

    scale: float
    exponent: float
    pieces: int

    def lines(self) -> tuple[Array, Array]:
        """Slope and intercept of each piece. The curve is convex, so the loss is the highest of them."""
        depths = np.linspace(0, 1, self.pieces + 1)
        loss = self.scale * depths**self.exponent
        slopes = np.diff(loss) * self.pieces
        return slopes, loss[:-1] - slopes * depths[:-1]


@dataclass(frozen=True)
class Store:
    """An energy store. The fields are the case file's keys, with states of charge as fractions of rated energy.

    `part` indexes `System.parts`. So do `charger_part` and `discharger_part`, where those are priced separately.
    """

    name: str
    bus: int
    part: int
    energy_kwh: Rating
    charge_kw: Rating
    discharge_kw: Rating
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    soc_initial: float | None
    self_discharge_per_day: float
    charger_part: int | None = None
    discharger_part: int | None = None
    ramp_up_s: float = 0.0
    ramp_down_s: float = 0.0
    max_cycles_per_day: float | None = None
    fade: Fade | None = None

    @property
    def table(self) -> str:
        """The name of its table in the case. The places of one store share it."""
        return self.name.partition(".")[0]

    @property
    def window(self) -> float:
        """The state-of-charge window: the usable fraction of the rated energy."""
        return self.soc_max - self.soc_min

    @property
    def initial_share(self) -> float:
        """The energy above `soc_min` at a given start, as a share of the rated energy."""
        return 0.0 if self.soc_initial is None else self.soc_initial - self.soc_min

    def retention(self, step_h: Array) -> Array:
        """The share of the energy above `soc_min` that is still there after each step."""
        return (1 - self.self_discharge_per_day) ** (step_h / 24)


@dataclass(frozen=True)
class Generator:
    """A dispatchable generator. The fields are the case file's keys, and its prices are in `System.parts`.

    It runs in the steps in which it gives any power. It then gives at least `min_load` of its rating. What nothing
    can take of that minimum is dumped on its bus.
    """

    name: str
    bus: int
    part: int
    power_kw: Rating
    min_load: float = 0.0
    fuel_litres_per_kwh: float = 0.0
    fuel_litres_per_kw_hour: float = 0.0
    co2_kg_per_litre: float = 0.0


@dataclass(frozen=True)
class Converter:
    """A lossy link between buses. Its rating, if it has one, limits the power that enters it."""

    name: str
    source: int
    target: int
    part: int
    power_kw: Rating | None
    efficiency: float
    reversible: bool


@dataclass(frozen=True, eq=False)
class Connection:
    """An import limit that is a size. Each meter may import `available` times `power_kw` in a step."""

    part: int
    power_kw: Rating
    available: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """A meter on each of `buses`. Limits hold for each meter, and demand is billed on their sum.

    Limits are given for every step: infinite where there is none, zero where nothing may flow.

    Attributes:
        demand_by_the_clock: Whether demand windows are fixed intervals from midnight, and do not roll.
        tariff: Further demand charges, tiers and fixed charges.
        co2_kg_per_kwh: The emissions of import in each step, if the case gives them.
        connection: The import limit as a size, if it is one. `import_limit_kw` is then that of the largest size.
        escalation_rate: The yearly rise of the whole bill, or None if it follows inflation.
    """

    buses: tuple[int, ...]
    price_per_kwh: Array
    export_price_per_kwh: Array
    import_limit_kw: Array
    export_limit_kw: Array
    demand_charge_per_kw: float
    billing: str
    demand_window_h: float
    demand_by_the_clock: bool = False
    tariff: Tariff | None = None
    co2_kg_per_kwh: Array | None = None
    connection: Connection | None = None
    escalation_rate: float | None = None

    def import_limit_of(self, design: Array) -> Array:
        """The import limit of one design, in each step."""
        if self.connection is None:
            return self.import_limit_kw
        return self.connection.available * self.connection.power_kw.of(design)

    @property
    def import_profile(self) -> Array:
        """The import limit in each step, for each kW of the `connection` if there is one. No size changes it."""
        return self.import_limit_kw if self.connection is None else self.connection.available

    @property
    def demand_charges(self) -> tuple[DemandCharge, ...]:
        """Every demand charge: the plain one, and those of the tariff."""
        plain = DemandCharge("demand", self.demand_charge_per_kw, billing=self.billing)
        charges = plain, *(self.tariff.demand if self.tariff else ())
        return tuple(charge for charge in charges if charge.price_per_kw)

    def with_series(self, change: Callable[[Array], Array]) -> "Grid":
        """The grid on another timeline, as in `System.with_series`."""
        return replace(
            self,
            price_per_kwh=frozen(change(self.price_per_kwh)),
            export_price_per_kwh=frozen(change(self.export_price_per_kwh)),
            import_limit_kw=frozen(change(self.import_limit_kw)),
            export_limit_kw=frozen(change(self.export_limit_kw)),
            tariff=self.tariff and self.tariff.with_series(change),
            co2_kg_per_kwh=None if self.co2_kg_per_kwh is None else frozen(change(self.co2_kg_per_kwh)),
            connection=self.connection
            and replace(self.connection, available=frozen(change(self.connection.available))),
        )
