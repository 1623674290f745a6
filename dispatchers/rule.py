"""The four-mode rule, for any number of stores and buses.

From "Research on Highway Self-Consistent Energy System Planning with Uncertain Wind and Photovoltaic Power
Output", Sustainability 15(4), 3166, 2023, section 2.2. Each component sees only what those before it left,
so the rule runs as one pass through time for each component, on a whole batch of designs.
"""

from collections.abc import Sequence

import numpy as np

from metasizer.arrays import Array, frozen
from metasizer.costs.wear import cycle_wear
from metasizer.dispatching import Dispatcher
from metasizer.operation import Operation, Schedule
from metasizer.system import System

from . import kernels
from .balance import NO_FLOW, Network, OneBus, Outlet, Taken, find_routes, per_lane
from .lanes import LANES
from .stores import RuledStore, StoreRun

#: Designs are simulated in groups whose flows hold about this many numbers, to stay in the cache.
_GROUP_NUMBERS = 600_000


class Rule(Dispatcher):
    """Surplus charges the stores in file order, and they meet a deficit before the grid and generators do."""

    dear = False

    def refusal(self, system: System) -> str | None:
        for store in system.stores:
            if store.ramp_down_s:
                return (
                    f"storage.{store.name}.ramp_down_s needs foresight, which a rule does not have. "
                    "Remove it, or use milp"
                )
        return None

    def prepare(self, system: System) -> None:
        # A rule cannot promise that a repeated period ends where it began, so it lives through each repeat.
        self.system = system = system.unrolled
        steps, grid = len(system.timeline), system.grid
        self.routes = find_routes(system)
        self.stores = [RuledStore(system, store) for store in system.stores]
        self.group = max(1, _GROUP_NUMBERS // (steps * LANES * len(system.buses) ** 2)) * LANES
        self.workspace = np.zeros(0)
        self.load_kw = [frozen(row) for row in system.load_kw]
        self.on_bus = [[r for r in system.renewables if r.bus == bus] for bus in range(len(system.buses))]
        self.profiles = [frozen(np.reshape([r.profile for r in on], (len(on), steps))) for on in self.on_bus]
        yearly_h = system.timeline.yearly_h
        self.yields = [(r.profile * yearly_h).sum() for r in system.renewables]
        self.producing_h = Operation.unused(system).running_h[0]
        free, one, unlimited = (frozen(np.full(steps, value)) for value in (0.0, 1.0, np.inf))

        def on_buses(sign: float, profiles: Sequence[Array] | Array) -> list[Outlet]:
            return [Outlet(bus, sign, frozen(row), free, local=True) for bus, row in enumerate(profiles)]

        def at_meters(sign: float, limit_kw: Array, price: Array) -> list[Outlet]:
            buses = grid.buses if grid and limit_kw.any() else ()
            return [Outlet(bus, sign, frozen(limit_kw), price) for bus in buses]

        self.imports: list[Outlet] = []
        self.paid_exports: list[Outlet] = []
        self.fined_exports: list[Outlet] = []
        if grid:
            paid, price = grid.export_price_per_kwh >= 0, grid.export_price_per_kwh
            self.imports = at_meters(1.0, grid.import_limit_kw, grid.price_per_kwh)
            self.paid_exports = at_meters(-1.0, np.where(paid, grid.export_limit_kw, 0), price)
            self.fined_exports = at_meters(-1.0, np.where(paid, 0, grid.export_limit_kw), price)
        self.generators = [Outlet(generator.bus, 1.0, one, free) for generator in system.generators]
        self.curtailers = [Outlet(r.bus, -1.0, r.profile, free) for r in system.renewables]
        self.unserved = on_buses(1.0, [unlimited] * len(system.buses))
        braking = bool(system.braking_kw.any())
        self.dumps = on_buses(-1.0, system.braking_kw) if braking and system.dump else []
        self.unabsorbed = (
            on_buses(-1.0, [unlimited] * len(system.buses)) if braking and not system.dump else []
        )
        self.idle = Outlet(0, 1.0, unlimited, free)

    def thresholds(self, store: int, designs: Array) -> Array:
        """Rows of the net load above which a store discharges, and below which it charges."""
        return np.zeros((2, 1))

    def operate(self, designs: Array) -> Operation:
        starts = range(0, len(designs), self.group)
        return Operation.join([_Pass(self, designs[at : at + self.group]).run() for at in starts])

    def schedule(self, design: Array) -> Schedule:
        schedule = Schedule.idle(self.system, design)
        _Pass(self, design[None], schedule).run()
        return schedule


class _Pass:
    """One group of designs on its way through the rule. The first design's flows go into `schedule`."""

    def __init__(self, rule: Rule, designs: Array, schedule: Schedule | None = None) -> None:
        self.rule, self.system, self.schedule, self.count = rule, rule.system, schedule, len(designs)
        blocks = -(-self.count // LANES)
        self.designs = np.zeros((blocks * LANES, designs.shape[1]))
        self.designs[: self.count] = designs
        self.ones = np.ones(blocks * LANES)
        self.totals = Operation.zeros(self.system, blocks * LANES)
        shape = (len(self.system.buses) + 1, blocks, len(self.system.timeline), LANES)
        size = shape[0] * shape[1] * shape[2] * LANES
        if rule.workspace.size < size + 8:
            rule.workspace = np.empty(size + 8)
        # A group of lanes that straddles two cache lines takes twice as long to write.
        skip = -rule.workspace.ctypes.data // 8 % 8
        flows = rule.workspace[skip : skip + size].reshape(shape)
        nets, self.levels = flows[:-1], flows[-1]
        for bus, net in enumerate(nets):
            ratings = np.array([r.power_kw.of(self.designs) for r in rule.on_bus[bus]]).reshape(
                -1, blocks * LANES
            )
            kernels.fill(net, rule.load_kw[bus], rule.profiles[bus], ratings)
        self.balance = (
            OneBus(self.system, nets)
            if len(nets) == 1
            else Network(self.system, nets, rule.routes, self.designs)
        )

    def run(self) -> Operation:
        for row, ruled in enumerate(self.rule.stores):
            self._store(row, ruled)
        self._deficit()
        self._surplus()
        if isinstance(self.balance, Network):
            self._converters(self.balance)
        return Operation(*(values[: self.count] for values in vars(self.totals).values()))

    def _store(self, row: int, ruled: RuledStore) -> None:
        store, schedule = ruled.store, self.schedule
        thresholds = self.rule.thresholds(row, self.designs)
        levels = self.levels if ruled.curve or schedule else NO_FLOW
        if isinstance(self.balance, Network):
            run = self._store_in_network(self.balance, ruled, thresholds, levels)
        else:
            run = ruled.run(self.balance.net, self.designs, thresholds, schedule is not None, levels)
        self.totals.record_store(self.system, store, self.designs, list(run.sums))
        rated_kwh = store.energy_kwh.of(self.designs[: self.count])
        if ruled.curve:
            starts = run.starts[:, : self.count].copy()
            wear = cycle_wear(ruled.curve, self.system.timeline, levels, starts, rated_kwh)
            self.totals.wear[: self.count, store.part] = wear
        if schedule:
            schedule.charge_kw[row] = np.maximum(-run.flow[0, :, 0], 0)
            schedule.discharge_kw[row] = np.maximum(run.flow[0, :, 0], 0)
            schedule.energy_kwh[row] = levels[0, :, 0] + store.soc_min * rated_kwh[0]
            schedule.start_kwh[row] = run.starts[:, 0] + store.soc_min * rated_kwh[0]

    def _store_in_network(
        self, network: Network, ruled: RuledStore, thresholds: Array, levels: Array
    ) -> StoreRun:
        """Try what the store could exchange with the other buses, operate it on that, and route the result."""
        bus, meters = ruled.store.bus, self.rule.imports
        trial = network.trial()
        wish_in, wish_out = trial.gather(bus, np.inf), network.trial().deliver(bus, np.inf)
        shaving = bool(meters and thresholds.any())
        if shaving:
            limit_kw = len(meters) * meters[0].profile[:, None]
            above, below = (np.minimum(per_lane(row), limit_kw) for row in thresholds)
            drawn = sum(network.deficit) + sum(network.flows.get(meter, 0.0) for meter in meters)
            # A design with no threshold must see exactly what the plain rule sees, whatever its batch.
            wish_out = np.where(above > 0, np.clip(drawn - above, 0, wish_out), wish_out)
            wish_in = wish_in + trial.buy(meters, bus, np.maximum(below - drawn, 0))
        wish = np.where(wish_in > 0, -wish_in, wish_out)
        run = ruled.run(wish, self.designs, np.zeros((2, 1)), True, levels)
        charge = np.maximum(-run.flow, 0)
        network.deliver(bus, np.maximum(run.flow, 0))
        short = charge - network.gather(bus, charge)
        if shaving:
            network.buy(meters, bus, np.where((short > 1e-9) & (below > 0), short, 0.0))
        return run

    def _deficit(self) -> None:
        rule, totals, demand = self.rule, self.totals, self.system.demand
        drawn = self._serve(rule.imports, self.ones, "import_kw", traced=demand is not None)
        if drawn:
            totals.import_kwh, totals.energy_cost, _, totals.peak_kw = np.sum(
                [taken.sums for taken in drawn], axis=0
            )
        if drawn and (demand or len(drawn) > 1):
            drawn_kw = sum((taken.flow for taken in drawn[1:]), drawn[0].flow)
            by_design = drawn_kw.transpose(0, 2, 1).reshape(len(self.ones), -1)
            totals.peak_kw = by_design.max(axis=1)
            if demand:
                totals.demand_cost, totals.peak_kw = demand.charge(by_design)
        for row, generator in enumerate(self.system.generators):
            (taken,) = self._serve(
                [rule.generators[row]], generator.power_kw.of(self.designs), "generator_kw", row
            )
            totals.moved_kwh[:, generator.part], _, totals.running_h[:, generator.part], _ = taken.sums
        for taken in self._serve(rule.unserved, self.ones, "unserved_kw"):
            totals.unserved_kwh += taken.sums[0]

    def _surplus(self) -> None:
        rule, totals, system = self.rule, self.totals, self.system
        exports = self._serve(rule.paid_exports, self.ones, "export_kw")
        # The output that is dearest to use is curtailed first.
        for row, renewable in sorted(
            enumerate(system.renewables), key=lambda r: -system.parts[r[1].part].om_per_kwh
        ):
            rating = renewable.power_kw.of(self.designs)
            (taken,) = self._serve([rule.curtailers[row]], rating, "curtailed_kw", row)
            totals.curtailed_kwh += taken.sums[0]
            totals.moved_kwh[:, renewable.part] = rating * rule.yields[row] - taken.sums[0]
            totals.running_h[:, renewable.part] = rule.producing_h[renewable.part]
        for taken in self._serve(rule.dumps, self.ones, "dumped_kw"):
            totals.dumped_kwh += taken.sums[0]
        for taken in exports + self._serve(rule.fined_exports, self.ones, "export_kw"):
            totals.export_kwh += taken.sums[0]
            totals.export_cost -= taken.sums[1]
        for taken in self._serve(rule.unabsorbed, self.ones, "unabsorbed_kw"):
            totals.unabsorbed_kwh += taken.sums[0]

    def _converters(self, network: Network) -> None:
        for row, (forward, backward) in enumerate(network.entering):
            part = self.system.converters[row].part
            sums = network.take(forward + backward, 1.0, self.rule.idle, self.ones, False).sums
            self.totals.moved_kwh[:, part], _, self.totals.running_h[:, part], _ = sums
            if self.schedule:
                self.schedule.forward_kw[row], self.schedule.backward_kw[row] = (
                    forward[0, :, 0],
                    backward[0, :, 0],
                )

    def _serve(
        self, outlets: Sequence[Outlet], rating: Array, name: str, first_row: int = 0, traced: bool = False
    ) -> list[Taken]:
        """Let outlets take what they can, and add their flows to the schedule's rows of that name."""
        if not outlets:
            return []
        taken = self.balance.serve(outlets, rating, traced or self.schedule is not None)
        if self.schedule:
            for row, one in enumerate(taken, first_row):
                getattr(self.schedule, name)[row] += one.flow[0, :, 0]
        return taken
