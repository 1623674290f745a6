"""Where the tramway paper's batteries are built beside the supercapacitor."""

from dataclasses import replace

from metasizer.reporting.page import Block
from metasizer.studies.context import StudyContext
from metasizer.studies.system_maps import MapAxis, SystemMap, map_blocks

from .paper import BATTERIES, STORES

_GRADIENTS = (14, 30, 45)
_MAP = SystemMap(
    name="map",
    caption="The planner's wayside design under tariff B, by the line's gradient and the auxiliary load.",
    case="tramway",
    along=MapAxis(
        "tram.power_kw.line.gradients_permil",
        "Gradient of the whole line (per mille)",
        [[[0, -one]] for one in _GRADIENTS],
        _GRADIENTS,
    ),
    up=MapAxis("tram.power_kw.vehicle.auxiliary_kw", "Auxiliary load (kW)", (20, 45, 73.5)),
    hybrid=[["supercapacitor"], BATTERIES],
    sizes={f"{name}.energy_kwh": f"{label} (kWh)" for name, label in STORES.items()},
    options={"algorithm": "joint", "set": {"tram.power_kw.duration": None}},
)


def blocks(context: StudyContext) -> list[Block]:
    return [
        "A battery pays only if the trams brake for longer than the supercapacitor can follow. That depends on the "
        "gradients and the auxiliary load, which the paper does not give. Our line falls by 14 per mille on average, "
        "and our auxiliary load is 73.5 kW. Away from those values, a trip no longer draws and brakes the energy that "
        "the paper reports.",
        *map_blocks(
            context, _MAP if context.full else replace(_MAP, along=_MAP.along.ends(), up=_MAP.up.ends())
        ),
    ]
