"""The tramway paper's layouts and published results."""

from itertools import product
from typing import Any, NamedTuple

BATTERIES = ("lead_acid", "nicd", "li_ion")
STORES = {"supercapacitor": "Supercapacitor", "lead_acid": "Lead-acid", "nicd": "NiCd", "li_ion": "Li-ion"}
#: The changes to the case that leave Li-ion as its only battery.
ONLY_LI_ION = {"lead_acid": None, "nicd": None, "limits.capacity.batteries.stores": ["li_ion"]}


class Layout(NamedTuple):
    """Configuration 1 has no store, 2 a supercapacitor, and 3 batteries too. Tariff A is flat."""

    place: str
    configuration: int
    tariff: str

    def __str__(self) -> str:
        return f"{self.place.capitalize()} {self.configuration}-{self.tariff}"


LAYOUTS = [Layout(p, c, t) for p, t, c in product(("wayside", "on board"), "AB", (1, 2, 3))]


def overrides(layout: Layout) -> dict[str, Any]:
    """The keys that turn the bundled case into a layout."""
    changes: dict[str, Any] = {"periods.price_per_kwh": 0.12} if layout.tariff == "A" else {}
    if layout.place == "on board":
        changes |= {
            "tram.power_kw.on_board": True,
            "limits.capacity.batteries.energy_kwh": 5,
            "limits.mass_kg": 300,
        }
    absent = {1: tuple(STORES), 2: BATTERIES, 3: ()}[layout.configuration]
    return changes | {f"{name}.{size}": 0 for name in absent for size in ("energy_kwh", "power_kw")}


def _design(*battery_kwh: float) -> dict[str, float]:
    sizes = {"supercapacitor.energy_kwh": 5.0, "supercapacitor.power_kw": 400.0}
    for name, kwh, hours in zip(BATTERIES, battery_kwh, (1.5, 2, 1.5), strict=True):
        sizes |= {f"{name}.energy_kwh": kwh, f"{name}.power_kw": kwh / hours}
    return sizes


#: Tables 5 and 8. Each store has its minimum ratio of energy to power, as the text says. Table 5 prints 9.38 kW
#: for the lead-acid of 3-B, where that ratio gives 12.5.
DESIGNS = {
    Layout("wayside", 3, "B"): _design(18.75, 25, 56.25) | {"lead_acid.power_kw": 9.38},
    Layout("wayside", 3, "A"): _design(16.59, 22.11, 61.3),
    Layout("on board", 3, "B"): _design(0, 5, 0),
    Layout("on board", 3, "A"): _design(0, 5, 0),
}
SIZES = DESIGNS | {Layout("wayside", 2, tariff): _design(0, 0, 0) for tariff in "AB"}


class Published(NamedTuple):
    project_cost: float
    purchased_mwh: float
    dissipated_mwh: float
    energy_cost: float


#: Tables 5, 6, 8 and 9. The other layouts are infeasible in the paper.
PUBLISHED = {
    Layout("wayside", 1, "A"): Published(5_190_400, 1386.10, 314.66, 5_190_400),
    Layout("wayside", 2, "A"): Published(1_829_700, 454.91, 198.40, 1_703_400),
    Layout("wayside", 3, "A"): Published(1_460_100, 298.65, 174.61, 1_118_300),
    Layout("wayside", 1, "B"): Published(5_709_400, 1386.10, 314.66, 5_709_400),
    Layout("wayside", 2, "B"): Published(2_026_300, 461.26, 177.10, 1_899_900),
    Layout("wayside", 3, "B"): Published(1_668_200, 322.71, 156.91, 1_330_100),
    Layout("on board", 3, "A"): Published(1_796_100, 443.14, 197.25, 1_659_341),
    Layout("on board", 3, "B"): Published(1_961_500, 442.87, 175.76, 1_824_711),
}
#: Table 7: each store's exchange over the project, in MWh.
EXCHANGED_MWH = {
    Layout("wayside", 3, "A"): (32_489.25, 1485.30, 3069.50, 5605.20),
    Layout("wayside", 3, "B"): (31_997.16, 1688.20, 3203.10, 4928.20),
}
#: Table 1: steps, MAE and RMSE.
APCA = {"universal": (310, 0.2851, 0.5460), "sub-band": (624, 0.0459, 0.1251)}
