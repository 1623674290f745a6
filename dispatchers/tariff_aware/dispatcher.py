"""The `tariff-aware` dispatcher: its settings, and the state that its policy begins with."""

from dataclasses import replace

import numpy as np

from metasizer.compiling.rows import row_numbers
from metasizer.core.arrays import Array, records
from metasizer.core.components import Rating, Size
from metasizer.core.schedule import Operation, Schedule
from metasizer.core.system import System
from metasizer.engine.plant import Strategy

from ..rule import Rule
from .policy import DAY_H, POLICY, Outlook, own_rows
from .prices import hours_ahead

#: The attainable demand is forgotten over about the length of a bill.
_MEMORY_H = 30 * DAY_H
#: The settings of each store, and those of a site with a demand charge, with their maxima.
_STORE_SETTINGS = {"reserve_days": 3.0, "deficit_factor": 4.0, "deferral_share": 1.0}
_SITE_SETTINGS = {"shaving_power_share": 1.0, "shaving_energy_share": 1.0}
#: With these at zero, a store never charges from the grid.
_BUYING = "reserve_days", "deficit_factor"


class TariffAware(Rule):
    """The stores hold import to a demand target, and shift energy from low prices to high, without foresight.

    It knows the tariff, the demand already billed and the past net load. It has no options: the searcher tunes
    NAME.reserve_days, NAME.deficit_factor and NAME.deferral_share for each store, and under a demand charge
    shaving_power_share and shaving_energy_share.
    """

    def unsupported_reason(self, system: System) -> str | None:
        if system.grid is None:
            return "it acts on the tariff of a grid, and the case has no [grid]. Use rule"
        if len(system.buses) > 1:
            return (
                "it follows the meter of a single bus, and the case has several buses. "
                "Use peak-shaving or rolling"
            )
        return super().unsupported_reason(system)

    def settings(self, system: System) -> tuple[Size, ...]:
        settings = [
            Size(f"{store.name}.{name}", 0.0, maximum)
            for store in system.stores
            for name, maximum in _STORE_SETTINGS.items()
        ]
        if system.stores and system.demand:
            settings += [Size(name, 0.0, maximum) for name, maximum in _SITE_SETTINGS.items()]
        return tuple(settings)

    def prepare(self, system: System) -> None:
        super().prepare(system)
        self._columns = {
            setting.name: at for at, setting in enumerate(self.settings(system), len(system.sizes))
        }
        self._bare, demand = None, self.system.demand
        if system.stores and system.timeline.cyclic and demand and demand.meter.spanning:
            self._bare = Rule()
            self._bare.prepare(replace(self.system, stores=(), min_outage_survival=None))

    def _simulate(self, designs: Array, schedule: Schedule | None = None) -> Operation:
        """A spike can follow a charge within one window. If a repeating period shows that, the stores buy nothing."""
        totals = super()._simulate(designs, schedule)
        if self._bare is None or self.system.demand is None:
            return totals
        allowed_kw = np.maximum(self._bare.operate(designs).peak_kw, self.system.demand.above_kw.max())
        if (raised := totals.peak_kw > allowed_kw * (1 + 1e-9)).any():
            plain = designs[raised].copy()
            for store in self.system.stores:
                plain[:, [self._columns[f"{store.name}.{name}"] for name in _BUYING]] = 0
            for name, values in vars(super()._simulate(plain, schedule)).items():
                getattr(totals, name)[raised] = values
        return totals

    def _strategy(self, system: System) -> Strategy:
        assert system.grid
        if not system.stores:
            return Strategy()
        step_h, charges = system.timeline.step_h, len(system.demand.charge_edges) - 1 if system.demand else 0
        ahead_h = np.array([hours_ahead(system, store) for store in system.stores])
        outlook = Outlook(
            ahead=records(keep_h=ahead_h[..., 0], buy_h=ahead_h[..., 1], wait_h=ahead_h[..., 2]),
            weights=records(
                day=-np.expm1(-step_h / DAY_H),
                window=np.minimum(step_h / system.grid.demand_window_h, 1),
                decay=np.exp(-step_h / _MEMORY_H),
            ),
        )
        own = own_rows(len(system.stores), charges)
        rows, initial = row_numbers(own), dict[int, Rating | float]()
        for store, plan in zip(system.stores, rows["plans"], strict=True):
            initial |= {plan[name]: Rating(self._columns[f"{store.name}.{name}"]) for name in _STORE_SETTINGS}
            initial |= {
                plan[name]: getattr(store, name) for name in ("charge_efficiency", "discharge_efficiency")
            }
        initial |= {int(rows[name]): Rating(self._columns[name]) for name in _SITE_SETTINGS if system.demand}
        return Strategy(POLICY, outlook, own, initial, metered=True)
