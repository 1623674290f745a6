"""What a design builds along a line, and where the tracks are joined."""

from typing import NamedTuple

import numpy as np

from metasizer.core.arrays import Array, Indices
from metasizer.core.system import System


class Layout(NamedTuple):
    """The junctions of one design: the places of the substations and the built stores, in rising order.

    Attributes:
        stores: The index of each built store. One with no energy or no power is not there.
        inverters: The index of each substation that has a built inverter.
        substation_junctions, store_junctions: The junction of each substation, and of each built store.
    """

    junction_m: Array
    stores: Indices
    inverters: Indices
    substation_junctions: Indices
    store_junctions: Indices

    @classmethod
    def of(cls, system: System, design: Array) -> "Layout":
        line = system.dc_line
        assert line
        powers_kw = [store.charge_kw.of(design) + store.discharge_kw.of(design) for store in system.stores]
        stores = np.flatnonzero(
            np.minimum([store.energy_kwh.of(design) for store in system.stores], powers_kw)
        )
        inverters = np.flatnonzero(
            [s.inverter.power_kw.of(design) if s.inverter else np.zeros(()) for s in line.substations]
        )
        places_m = [each.position_m for each in line.substations] + [
            line.store_positions_m[row] for row in stores
        ]
        junction_m, junctions = np.unique(np.array(places_m, float), return_inverse=True)
        count = len(line.substations)
        return cls(junction_m, stores, inverters, junctions[:count], junctions[count:])
