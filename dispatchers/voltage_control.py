"""The control of wayside stores and inverters by the voltage of a DC line."""

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.components import Size, Store
from metasizer.core.dispatcher import Dispatcher
from metasizer.core.schedule import Schedule
from metasizer.core.system import System
from metasizer.errors import InputError
from metasizer.validation.options import check_range

#: The lowest thresholds for charge and discharge, as shares of the lowest no-load voltage.
_MIN_CHARGE_SHARE, _MIN_DISCHARGE_SHARE = 0.85, 0.65


class VoltageControl(Dispatcher):
    """On a DC line, each store charges above one tuned voltage and discharges below another.

    The searcher tunes NAME.charge_above_v and NAME.discharge_below_v for each store, and NAME.export_above_v for each
    substation that has an inverter. A store never discharges above its threshold for charge.

    Args:
        band_v: The volts beyond a threshold at which the power reaches its rating.
        shared: Whether all places of a store have the same thresholds. If not, each has its own.
    """

    foresight = "none"
    solves_dc_line = True

    def __init__(self, band_v: float = 10.0, shared: bool = True) -> None:
        check_range("band_v", band_v, 0.1, 10_000)
        if not isinstance(shared, bool):
            raise InputError(f"shared is {shared!r}, but it must be true or false.")
        self.band_v, self.shared = float(band_v), shared

    def unsupported_reason(self, system: System) -> str | None:
        if system.dc_line is None:
            return "it acts on the voltage of a line, and the case has no [dc_line]. Use rule"
        for store in system.stores:
            for key in ("ramp_up_s", "ramp_down_s", "max_cycles_per_day"):
                if getattr(store, key):
                    return f"it follows the voltage alone, and cannot keep storage.{store.table}.{key}. Remove it"
        return None

    def settings(self, system: System) -> tuple[Size, ...]:
        line = system.dc_line
        assert line
        lowest_v, (low_v, high_v) = min(each.no_load_v for each in line.substations), line.braking_cutoff_v
        settings = []
        for name in dict.fromkeys(map(self._name, system.stores)):
            settings.append(
                Size(f"{name}.charge_above_v", float(round(_MIN_CHARGE_SHARE * lowest_v)), high_v)
            )
            settings.append(
                Size(f"{name}.discharge_below_v", float(round(_MIN_DISCHARGE_SHARE * lowest_v)), low_v)
            )
        # Below its own no-load voltage, an inverter would only return what its rectifier gives.
        settings += [
            Size(f"{s.name}.export_above_v", s.no_load_v, high_v) for s in line.substations if s.inverter
        ]
        return tuple(settings)

    def prepare(self, system: System) -> None:
        # Numba is slow to import.
        from metasizer.dcline.simulation import LineSimulation

        super().prepare(system)
        self._simulation: LineSimulation = LineSimulation(system)
        columns = {setting.name: at for at, setting in enumerate(self.settings(system), len(system.sizes))}
        names = [self._name(store) for store in system.stores]
        self._charge = [columns[f"{name}.charge_above_v"] for name in names]
        self._discharge = [columns[f"{name}.discharge_below_v"] for name in names]
        self._export = [
            columns.get(f"{each.name}.export_above_v") for each in self._simulation.line.substations
        ]

    def schedule(self, design: Array) -> Schedule:
        from metasizer.dcline.simulation import Thresholds

        # A test period may have a higher no-load voltage than the one that an inverter's threshold was tuned for.
        export_v = [
            np.inf if at is None else max(design[at], substation.no_load_v)
            for at, substation in zip(self._export, self._simulation.line.substations, strict=True)
        ]
        charge_v, discharge_v = design[self._charge], design[self._discharge]
        thresholds = Thresholds(charge_v, np.minimum(discharge_v, charge_v), np.array(export_v), self.band_v)
        return self._simulation.schedule(design, thresholds)

    def _name(self, store: Store) -> str:
        return store.table if self.shared else store.name
