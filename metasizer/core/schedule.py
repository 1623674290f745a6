"""What a dispatcher gives back: one design's schedule, or a batch's yearly totals."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields

import numpy as np

from metasizer.core.ageing import StoreUse
from metasizer.core.arrays import Array
from metasizer.core.components import Generator, Renewable, Store
from metasizer.core.dc_line import LineState
from metasizer.core.system import System

#: A part that moves less power than this is not running.
RUNNING_KW = 1e-6
#: A proven optimality gap above this gets a warning.
WIDE_GAP = 0.01


@dataclass(eq=False)
class Operation:
    """Yearly totals of a batch of designs, as `Dispatcher.operate` returns them. Each array has a row for each design.

    Each total must agree with that of the design's `Schedule`, unless it says here that it may be left out.

    Attributes:
        import_kwh: Energy bought from the grid.
        export_kwh: Energy fed into the grid.
        curtailed_kwh: Renewable energy that was available and not used.
        dumped_kwh: Braking energy, and output that a generator's minimum load forces, burnt in a resistor.
        unserved_kwh: Load that was not met.
        unabsorbed_kwh: Surplus that had nowhere to go. Any makes the design infeasible.
        unclosed_kwh: Energy by which stores missed their end-of-period level. Any makes the design infeasible.
        energy_cost: The price of the import with any tiers and minimum charge, in the case's currency.
        export_cost: The same for export. It is negative where export earns.
        demand_cost: The demand charges.
        peak_kw: Billed demand where there is a demand charge, else the highest import in any step. It may be
            left out unless it is an objective.
        moved_kwh: The throughput, with a column for each of `System.parts`. It may be left out for a part that
            is no generator and has no cost per kWh.
        running_h: The running hours, in the same shape. They may be left out where no cost or life depends on them.
        wear: The fraction of a life that a year's cycling uses, in the same shape.
        fallback: 1 where `Schedule.fallback` is true, else 0. It may be left out.
        import_co2_kg: The emissions of the import. It may be left out if the grid has none.
        outage_failures: The share of outages that is not survived. It is zero without `limits.outage_survival`. With
            that limit, a search takes a user's totals from the schedules, so it may always be left out.
        outage_unserved_kwh: In the same way, the mean energy that is unserved in an outage.
        line_losses_kwh: The losses of a DC line. It is left out for any other system.
        min_voltage_v: In the same way, the lowest voltage at a train.

    Example:
        >>> system = metasizer.load_case("example")
        >>> metasizer.Operation.zeros(system, 3).wear.shape
        (3, 1)
    """

    import_kwh: Array
    export_kwh: Array
    curtailed_kwh: Array
    dumped_kwh: Array
    unserved_kwh: Array
    unabsorbed_kwh: Array
    unclosed_kwh: Array
    energy_cost: Array
    export_cost: Array
    demand_cost: Array
    peak_kw: Array
    moved_kwh: Array
    running_h: Array
    wear: Array
    fallback: Array = field(default_factory=lambda: np.zeros(0))
    import_co2_kg: Array = field(default_factory=lambda: np.zeros(0))
    outage_failures: Array = field(default_factory=lambda: np.zeros(0))
    outage_unserved_kwh: Array = field(default_factory=lambda: np.zeros(0))
    line_losses_kwh: Array = field(default_factory=lambda: np.zeros(0))
    min_voltage_v: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in _OPTIONAL:
            if not len(getattr(self, name)):
                setattr(self, name, np.zeros(len(self.import_kwh)))

    @classmethod
    def zeros(cls, system: System, designs: int) -> "Operation":
        """Totals that are all zero, to fill in.

        Args:
            system: The system that is operated.
            designs: The number of designs.
        """
        by_design = dict(zip(_BY_DESIGN, np.zeros((len(_BY_DESIGN), designs)), strict=True))
        by_part = dict(zip(_BY_PART, np.zeros((len(_BY_PART), designs, len(system.parts))), strict=True))
        return cls(**by_design, **by_part)

    @classmethod
    def unused(cls, system: System) -> "Operation":
        """One design in which nothing wears or runs but the renewables, whose hours the weather sets.

        Args:
            system: The system that is operated.
        """
        operation = cls.zeros(system, 1)
        for renewable in system.renewables:
            operation.running_h[0, renewable.part] = system.timeline.yearly_h[
                renewable.profile > RUNNING_KW
            ].sum()
        return operation

    @classmethod
    def join(cls, batches: Sequence["Operation"]) -> "Operation":
        """Several batches as one.

        Args:
            batches: The batches, in order.
        """
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate([getattr(batch, f.name) for batch in batches]) for f in fields(cls)))

    def record_store(
        self, system: System, store: Store, designs: Array, use: Array, levels_kwh: Array, start_kwh: Array
    ) -> None:
        """Enter a store's use and wear, for the first ``len(designs)`` designs.

        Args:
            system: The system that was operated.
            store: One of its stores.
            designs: One design in each row.
            use: Four rows, with a column for each design: yearly kWh charged, kWh discharged, hours of
                charging, and hours of discharging.
            levels_kwh: Stored energy after each step of ``system.unrolled``, as `StoreUse` holds it.
            start_kwh: Stored energy before each period, by period and design.
        """
        count = len(designs)
        charged_kwh, discharged_kwh, charging_h, discharging_h = use
        for part, moved_kwh, running_h in (
            (store.part, charged_kwh + discharged_kwh, charging_h + discharging_h),
            (store.charger_part, charged_kwh, charging_h),
            (store.discharger_part, discharged_kwh, discharging_h),
        ):
            if part is not None:
                self.moved_kwh[:count, part], self.running_h[:count, part] = moved_kwh, running_h
        if ageing := system.parts[store.part].cycle_life:
            self.wear[:count, store.part] = ageing.yearly_wear(
                StoreUse(
                    timeline=system.unrolled.timeline,
                    rated_kwh=store.energy_kwh.of(designs),
                    moved_kwh=self.moved_kwh[:count, store.part],
                    levels_kwh=levels_kwh,
                    start_kwh=start_kwh,
                )
            )


_BY_PART = ("moved_kwh", "running_h", "wear")
_OPTIONAL = tuple(total.name for total in fields(Operation) if total.default_factory is not MISSING)
_BY_DESIGN = tuple(total.name for total in fields(Operation) if total.name not in _BY_PART)


@dataclass(eq=False)
class Schedule:
    """How one design is operated.

    Each array has a row for each component of its kind, in the system's order, and a column for each step.
    Powers are in kW at the bus, and never negative. Start from `Schedule.idle` and fill in what happens.

    Attributes:
        system: The system that is operated.
        design: Its sizes, and then the dispatcher's settings.
        curtailed_kw: By renewable.
        charge_kw: By store.
        discharge_kw: By store.
        energy_kwh: By store: what it holds after each step.
        start_kwh: By store and period: what it holds before the period.
        unclosed_kwh: By store and period: how far it ends below its required level, if it cannot get there.
        generator_kw: By generator.
        import_kw: By meter, as in `Grid.buses`.
        export_kw: By meter.
        forward_kw: By converter: what enters it at its source.
        backward_kw: By converter: what enters it at its target.
        dumped_kw: By bus: braking power, and output that a generator's minimum load forces, burnt in a resistor.
        unserved_kw: By bus: load that is not met.
        unabsorbed_kw: By bus: surplus with nowhere to go.
        gap: The proven relative distance of the operating cost from its optimum, if that is known.
        fallback: Whether the batched solver had to hand the design to HiGHS.
        cautions: Sentences that every output shows as warnings. They do not make the design infeasible.
        line: The voltages and losses of a DC line, if the system is one.

    Example:
        >>> system = metasizer.load_case("example")
        >>> schedule = metasizer.Schedule.idle(system, np.array([0.0]))
        >>> schedule.import_kw[0] = system.load_kw[0]
        >>> schedule.totals().import_kwh.tolist()
        [876000.0]
    """

    system: System
    design: Array
    curtailed_kw: Array
    charge_kw: Array
    discharge_kw: Array
    energy_kwh: Array
    start_kwh: Array
    unclosed_kwh: Array
    generator_kw: Array
    import_kw: Array
    export_kw: Array
    forward_kw: Array
    backward_kw: Array
    dumped_kw: Array
    unserved_kw: Array
    unabsorbed_kw: Array
    gap: float | None = None
    fallback: bool = False
    cautions: tuple[str, ...] = ()
    line: LineState | None = None

    @classmethod
    def idle(cls, system: System, design: Array) -> "Schedule":
        """A schedule in which nothing flows, and the stores rest at `soc_initial` or else `soc_min`.

        Args:
            system: The system that is operated.
            design: A value for each of `System.sizes`, in kW or kWh.
        """
        steps = len(system.timeline)
        held = np.array([(s.soc_min + s.initial_share) * s.energy_kwh.of(design) for s in system.stores])
        rows = {"curtailed_kw": len(system.renewables), "generator_kw": len(system.generators)}
        rows |= dict.fromkeys(("charge_kw", "discharge_kw"), len(system.stores))
        rows |= dict.fromkeys(("import_kw", "export_kw"), len(system.grid.buses) if system.grid else 0)
        rows |= dict.fromkeys(("forward_kw", "backward_kw"), len(system.converters))
        rows |= dict.fromkeys(("dumped_kw", "unserved_kw", "unabsorbed_kw"), len(system.buses))
        return cls(
            system,
            design,
            energy_kwh=np.outer(held, np.ones(steps)),
            start_kwh=np.outer(held, np.ones(len(system.timeline.weights))),
            unclosed_kwh=np.zeros((len(held), len(system.timeline.weights))),
            gap=None,
            fallback=False,
            cautions=(),
            line=None,
            **{name: np.zeros((count, steps)) for name, count in rows.items()},
        )

    def arrays(self) -> dict[str, Array]:
        """Every array of power or energy, by the name of its attribute."""
        names = (each.name for each in fields(Schedule) if each.name.endswith(("_kw", "_kwh")))
        return {name: getattr(self, name) for name in names}

    @property
    def available_kw(self) -> Array:
        """What each renewable could give in each step, in kW."""
        rows = [r.power_kw.of(self.design) * r.profile for r in self.system.renewables]
        return np.reshape(rows, self.curtailed_kw.shape)

    def supply_kw(self) -> list[tuple[Renewable | Generator | Store, Array]]:
        """What each renewable, generator and store puts into its bus. Charge is negative."""
        system = self.system
        powers = [
            *(self.available_kw - self.curtailed_kw),
            *self.generator_kw,
            *(self.discharge_kw - self.charge_kw),
        ]
        return list(zip((*system.renewables, *system.generators, *system.stores), powers, strict=True))

    def minimum_charge(self) -> float:
        """What the tariff's minimum charges add to the bill in a year."""
        if not (minimum := self.system.minimum_charge):
            return 0.0
        steps = self.system.timeline.sequence
        return minimum.charge(self.import_kw.sum(axis=0)[steps], self.export_kw.sum(axis=0)[steps])

    def totals(self) -> Operation:
        """The schedule's yearly totals, as a batch of one."""
        system, yearly_h = self.system, self.system.timeline.yearly_h
        totals = Operation.zeros(system, 1)
        totals.fallback[:] = self.fallback

        def energy(power_kw: Array) -> Array:
            return (power_kw * yearly_h).sum().reshape(1)

        def hours(power_kw: Array) -> Array:
            return energy((power_kw > RUNNING_KW).astype(float))

        for flow in ("import", "export", "curtailed", "dumped", "unserved", "unabsorbed"):
            setattr(totals, f"{flow}_kwh", energy(getattr(self, f"{flow}_kw")))
        totals.unclosed_kwh[:] = (np.abs(self.unclosed_kwh) * system.timeline.times_per_year).sum()
        if system.grid:
            drawn_kw = self.import_kw.sum(axis=0, keepdims=True)
            totals.energy_cost = energy(drawn_kw * system.grid.price_per_kwh)
            totals.export_cost = -energy(self.export_kw * system.grid.export_price_per_kwh)
            totals.peak_kw = drawn_kw.max(axis=1)
            if connection := system.grid.connection:
                totals.moved_kwh[:, connection.part] = totals.import_kwh
                totals.running_h[:, connection.part] = hours(self.import_kw) / len(self.import_kw)
            if system.tiers:
                totals.energy_cost += system.tiers.charge(drawn_kw)
            totals.energy_cost += self.minimum_charge()
            if system.grid.co2_kg_per_kwh is not None:
                totals.import_co2_kg = energy(drawn_kw * system.grid.co2_kg_per_kwh)
            if system.demand:
                totals.demand_cost, totals.peak_kw = system.demand.charge(drawn_kw)
        for renewable, used_kw in zip(system.renewables, self.available_kw - self.curtailed_kw, strict=True):
            totals.moved_kwh[:, renewable.part] = energy(used_kw)
            totals.running_h[:, renewable.part] = hours(renewable.profile)
        parts = [generator.part for generator in system.generators] + [
            link.part for link in system.converters
        ]
        for part, power_kw in zip(
            parts, [*self.generator_kw, *(self.forward_kw + self.backward_kw)], strict=True
        ):
            totals.moved_kwh[:, part], totals.running_h[:, part] = energy(power_kw), hours(power_kw)
        for row, store in enumerate(system.stores):
            charge_kw, discharge_kw = self.charge_kw[row], self.discharge_kw[row]
            if not (store.energy_kwh.of(self.design) or charge_kw.any() or discharge_kw.any()):
                continue
            use = np.array([energy(charge_kw), energy(discharge_kw), hours(charge_kw), hours(discharge_kw)])
            levels_kwh = self.energy_kwh[row, system.timeline.sequence].reshape(1, -1, 1)
            start_kwh = self.start_kwh[row, : len(system.unrolled.timeline.weights)].reshape(-1, 1).copy()
            totals.record_store(system, store, self.design[None], use, levels_kwh, start_kwh)
        if system.dc_line and self.line:
            totals.line_losses_kwh, totals.min_voltage_v[:] = (
                energy(self.line.losses_kw),
                self.line.train_v.min(),
            )
            for substation, fed_kw in zip(system.dc_line.substations, self.export_kw, strict=True):
                if inverter := substation.inverter:
                    totals.moved_kwh[:, inverter.part] = energy(fed_kw) / inverter.efficiency
                    totals.running_h[:, inverter.part] = hours(fed_kw)
        if system.min_outage_survival is not None:
            # Numba is slow to import.
            from metasizer.core.outages import outages_of

            survival = outages_of(system).interrupting(self.design, self.energy_kwh, self.start_kwh)
            totals.outage_failures, totals.outage_unserved_kwh = survival.failures, survival.unserved_kwh
        return totals
