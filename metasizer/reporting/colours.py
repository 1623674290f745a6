"""The colour of each component, flow and part of the cost. It is the same in every figure of a case."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex, to_rgb

from metasizer.core.arrays import Array
from metasizer.core.system import System
from metasizer.costs.cashflow import COST_PARTS

#: The flows that belong to no component, by their labels. No component gets one of these colours.
FLOW_COLOURS = {
    "Load": "#000000",
    "Grid": "#999999",
    "Converter losses": "#D9CBA3",
    "Line losses": "#D9CBA3",
    "Dumped": "#4D4D4D",
    "Unserved": "#E6002E",
    "Not absorbed": "#FF66FF",
}
#: For what belongs to a whole design.
NEUTRAL = "#33475B"
#: The first colours of each kind of component, by its field in `System`. Most are from Okabe and Ito's palette.
_FIRST_COLOURS = {
    "renewables": ("#E69F00", "#009E73", "#F0E442"),
    "stores": ("#0072B2", "#CC79A7", "#56B4E9", "#7A9A01"),
    "generators": ("#D55E00", "#6B3E08"),
    "converters": ("#542788",),
    "loads": (),
}
_COST_COLOURS = "#332288 #88CCEE #44AA99 #117733 #999933 #DDCC77 #CC6677 #882255 #AA4499 #BBBBBB"
#: By the keys of `COST_PARTS`. These are Paul Tol's muted colours, so that a cost is not taken for a component.
COST_COLOURS = dict(zip(COST_PARTS, _COST_COLOURS.split(), strict=True))


def component_colours(system: System) -> dict[str, str]:
    """A different colour for each component, by name. A case's only load has that of the flow "Load".

    A colour follows from the component's kind and its place among that kind, and not from what a design builds.
    """
    colours = {system.loads[0].name: FLOW_COLOURS["Load"]} if len(system.loads) == 1 else {}
    names = []
    for kind, firsts in _FIRST_COLOURS.items():
        of_kind = [component.name for component in getattr(system, kind)]
        if kind == "renewables":
            # Readers take orange for the sun.
            of_kind.sort(key=lambda name: not re.search("pv|solar", name, re.IGNORECASE))
        colours |= zip(of_kind, firsts, strict=False)
        names += of_kind
    others = [name for name in names if name not in colours]
    reserved = [colour for firsts in _FIRST_COLOURS.values() for colour in firsts]
    further = _distinct_colours(["#FFFFFF", NEUTRAL, *FLOW_COLOURS.values(), *reserved], len(others))
    return colours | dict(zip(others, further, strict=True))


def shades(colour: str) -> LinearSegmentedColormap:
    """A heat map's scale, from white through a colour to a darker shade of it."""
    rgb = np.array(to_rgb(colour))
    stops = (
        [(0, "white"), (0.7, colour), (1, to_hex(0.55 * rgb))] if rgb.any() else [(0, "white"), (1, colour)]
    )
    return LinearSegmentedColormap.from_list(colour, stops)


def _distinct_colours(taken: Sequence[str], count: int) -> Iterator[str]:
    """Further colours. Each is as far as possible from the taken ones, and from those before it."""
    levels = np.linspace(0.1, 0.9, max(9, round((2 * count) ** (1 / 3)) + 3))
    candidates = np.array(list(product(levels, repeat=3)))
    # The most saturated colours glare, and a thin line of the lightest cannot be seen on white.
    candidates = candidates[(np.ptp(candidates, axis=1) < 0.65) & (candidates @ [0.3, 0.6, 0.1] < 0.65)]

    def distances(rgb: Sequence[float]) -> Array:
        # The eye is most sensitive to green.
        return (candidates - rgb) ** 2 @ [3, 4, 2]

    nearest = np.min([distances(to_rgb(colour)) for colour in taken], axis=0)
    for _ in range(count):
        chosen = candidates[nearest.argmax()]
        nearest = np.minimum(nearest, distances(chosen))
        yield to_hex(chosen)
