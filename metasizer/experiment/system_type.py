"""The type of a system: which of its plants, stores and generators a design builds."""

from collections.abc import Mapping

from metasizer.core.components import Rating
from metasizer.core.system import System

#: Searchers leave tiny remainders, so a size below this fraction of its maximum is taken for zero.
MIN_BUILT_FRACTION = 0.001


def system_type(system: System, sizes: Mapping[str, float]) -> str:
    """The names of the components that are built, such as "wind + pv + battery"."""
    return " + ".join(built_components(system, sizes)) or ("grid only" if system.grid else "nothing built")


def built_components(system: System, sizes: Mapping[str, float]) -> list[str]:
    """The names of the plants, stores and generators that a design builds.

    A size that cannot be zero always counts as built. A store needs its energy and both of its powers.
    """

    def built(rating: Rating) -> bool:
        size = system.sizes[rating.index]
        if size.siting and size.siting.optional:
            return sizes[size.name] > 0
        return size.low > 0 or sizes[size.name] >= MIN_BUILT_FRACTION * size.high > 0

    names = [plant.name for plant in system.renewables if built(plant.power_kw)]
    for store in system.stores:
        if built(store.energy_kwh) and built(store.charge_kw) and built(store.discharge_kw):
            names.append(store.name)
    names += [generator.name for generator in system.generators if built(generator.power_kw)]
    return names
