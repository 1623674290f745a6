"""Cycle charging: a generator that has to run does so at full output, and charges the stores."""

from typing import Any

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.components import Size
from metasizer.core.system import System
from metasizer.engine.plant import Strategy

from .rule import Rule


class CycleCharging(Rule):
    """A generator that starts runs at full output, and charges the stores until they reach a tuned set point.

    It gives less only if the load and the stores cannot take more. It has no options: the searcher tunes
    NAME.soc_setpoint for each store.
    """

    def unsupported_reason(self, system: System) -> str | None:
        if not system.generators:
            return "it charges the stores from a generator, and the case has no [generator]. Use rule"
        return super().unsupported_reason(system)

    def settings(self, system: System) -> tuple[Size, ...]:
        return tuple(Size(f"{s.name}.soc_setpoint", s.soc_min, s.soc_max) for s in system.stores)

    def _strategy(self, system: System) -> Strategy:
        return Strategy(cycle_charging=True)

    def _set_up(self, values: Array, rows: Any, designs: Array) -> None:
        setpoints = designs.T[len(self.system.sizes) :]
        for store, own, soc in zip(self.system.stores, rows["stores"], setpoints, strict=True):
            setpoint_kwh = (np.minimum(soc, store.soc_max) - store.soc_min) * store.energy_kwh.of(designs)
            # The margin lets a level reach its set point despite rounding.
            values[own["setpoint_kwh"]] = setpoint_kwh - 1e-9 * values[own["usable_kwh"]]
