"""What a dispatcher gives back: one design's schedule, or a batch's yearly totals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from metasizer.arrays import Array
from metasizer.costs.curves import DepthCurve, Throughput
from metasizer.costs.wear import cycle_wear, throughput_wear
from metasizer.system import Generator, Renewable, Store, System

#: A part that moves less power than this is not running.
RUNNING_KW = 1e-6


@dataclass(eq=False)
class Operation:
    """Yearly totals, with one entry for each design.

    Attributes:
        unabsorbed_kwh: Surplus that had nowhere to go. Any makes the design infeasible.
        unclosed_kwh: Energy by which stores missed the level that a period must end at. The same holds.
        export_cost: Negative where export earns.
        peak_kw: Billed demand where there is a demand charge, else the highest import in any step.
        moved_kwh, running_h, wear: These also have a column for each of `System.parts`. Wear is the
            share of a life that a year's cycling uses.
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

    @classmethod
    def zeros(cls, system: System, designs: int) -> "Operation":
        return cls(*np.zeros((11, designs)), *np.zeros((3, designs, len(system.parts))))

    @classmethod
    def unused(cls, system: System) -> "Operation":
        """One design in which nothing wears or runs but the renewables, whose hours the weather sets."""
        operation = cls.zeros(system, 1)
        for renewable in system.renewables:
            operation.running_h[0, renewable.part] = system.timeline.yearly_h[
                renewable.profile > RUNNING_KW
            ].sum()
        return operation

    @classmethod
    def join(cls, batches: Sequence["Operation"]) -> "Operation":
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate([getattr(one, f.name) for one in batches]) for f in fields(cls)))

    def record_store(self, system: System, store: Store, designs: Array, use: Sequence[Array]) -> None:
        """Enter a store's yearly charge, discharge and hours of each, and any wear that follows from them."""
        charged_kwh, discharged_kwh, charging_h, discharging_h = use
        for part, moved_kwh, running_h in (
            (store.part, charged_kwh + discharged_kwh, charging_h + discharging_h),
            (store.charger_part, charged_kwh, charging_h),
            (store.discharger_part, discharged_kwh, discharging_h),
        ):
            if part is not None:
                self.moved_kwh[:, part], self.running_h[:, part] = moved_kwh, running_h
        curve = system.parts[store.part].cycle_life
        if isinstance(curve, Throughput):
            moved_kwh = self.moved_kwh[:, store.part]
            self.wear[:, store.part] = throughput_wear(curve, moved_kwh, store.energy_kwh.of(designs))


@dataclass(eq=False)
class Schedule:
    """How one design is operated.

    Each array has a row for each component of its kind, in the system's order, and a column for each step.
    Powers are in kW at the bus, and never negative. Start from `Schedule.idle` and fill in what happens.

    Attributes:
        curtailed_kw: By renewable.
        energy_kwh: By store: what it holds after each step.
        start_kwh: By store and period: what it holds before the period.
        unclosed_kwh: By store and period: how far it ends below the level that it must, if it cannot get there.
        import_kw, export_kw: By meter, as in `Grid.buses`.
        forward_kw, backward_kw: By converter: what enters it at its source, and at its target.
        dumped_kw, unserved_kw, unabsorbed_kw: By bus. The last is surplus with nowhere to go.
        gap: The proven relative distance of the operating cost from its optimum, if that is known.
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

    @classmethod
    def idle(cls, system: System, design: Array) -> "Schedule":
        """A schedule in which nothing flows, and the stores rest at `soc_initial` or else `soc_min`."""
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
            **{name: np.zeros((count, steps)) for name, count in rows.items()},
        )

    @property
    def available_kw(self) -> Array:
        """What each renewable could give."""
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

    def totals(self) -> Operation:
        """The schedule's yearly totals, as a batch of one."""
        system, yearly_h = self.system, self.system.timeline.yearly_h
        totals = Operation.zeros(system, 1)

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
            use = energy(charge_kw), energy(discharge_kw), hours(charge_kw), hours(discharge_kw)
            totals.record_store(system, store, self.design[None], use)
            curve = system.parts[store.part].cycle_life
            if isinstance(curve, DepthCurve):
                line = system.unrolled.timeline
                levels = self.energy_kwh[row, system.timeline.sequence].reshape(1, -1, 1)
                starts = self.start_kwh[row, : len(line.weights)].reshape(-1, 1).copy()
                rated_kwh = store.energy_kwh.of(self.design[None])
                totals.wear[:, store.part] = cycle_wear(curve, line, levels, starts, rated_kwh)
        return totals
