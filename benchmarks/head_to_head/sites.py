"""The sites of the study: each one's case with its test periods, its rules, and the effort spent on it."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import metasizer
from benchmarks.campus import GROUPS, campus
from metasizer.core.system import System
from metasizer.studies.tramway.paper import ONLY_LI_ION

BUILDINGS = sorted(building for group in GROUPS.values() for building in group)
SIZING_YEAR, TEST_YEARS = 2014, [2012, 2013, 2015]
#: The keys in which each tariff differs from that of `campus`.
TARIFFS: dict[str, dict[str, Any]] = {
    "time-of-use": {"grid.demand_charge_per_kw_month": None, "grid.demand_window": None},
    "demand": {"grid.price_per_kwh": 0.2},
    "both": {},
}
#: The upper end of each size's range, for each kW of a building's mean load in the sizing year.
RANGES = {"pv.power_kw": 15, "battery.energy_kwh": 24, "battery.power_kw": 4}


class Site(NamedTuple):
    """One sizing problem.

    Attributes:
        group: A building's tariff, or the name of a study.
        load: Makes the case from the file of the buildings' data.
        rules: The rules with settings to tune.
        bi_level: The dispatchers with foresight.
        budget: The evaluations in a search with foresight.
    """

    name: str
    group: str
    load: Callable[[Path], System]
    rules: tuple[str, ...]
    runs: int
    budget: int
    bi_level: tuple[str, ...] = ("milp", "wear-aware")

    @property
    def controllers(self) -> tuple[str, ...]:
        """The dispatchers without foresight."""
        return "rule", *self.rules, "mpc"


@cache
def _mean_loads(data: Path) -> pd.Series:
    table = pd.read_csv(data, index_col="time_utc", parse_dates=True)
    return table.loc[str(SIZING_YEAR)].mean()


def _building(building: int, tariff: str, data: Path) -> System:
    mean_kw = _mean_loads(data)[f"b{building}_kw"]
    ranges = {size: {"min": 0, "max": round(per_kw * mean_kw)} for size, per_kw in RANGES.items()}
    changes = ranges | TARIFFS[tariff] | {"test.years": TEST_YEARS}
    return metasizer.load_case(campus(data, building, SIZING_YEAR), changes)


def _seeded(case: str, periods: int, data: Path) -> System:
    return metasizer.load_case(case, {"test.seeds": list(range(1, periods + 1))})


def _tramway(data: Path) -> System:
    """The bundled case has no random series, so each test trip draws its passengers' mass and its dwell times."""
    changes = {"compression.threshold": "universal"} | ONLY_LI_ION
    for seed in range(1, 6):
        rng = np.random.default_rng(seed)
        changes[f"test.seed-{seed}"] = {
            "tram.power_kw.vehicle.mass_kg": round(rng.uniform(60_000, 72_000)),
            "tram.power_kw.dwell_s": rng.integers(25, 51, 27).tolist(),
        }
    return metasizer.load_case("tramway", changes)


# A cyclic day is its own past, so tariff-aware would know the trains. It is no candidate on the railways.
_HYBRID = "peak-shaving", "low-pass"
STUDIES = [
    Site("substation", "substation", partial(_seeded, "substation", 10), _HYBRID, 10, 200),
    Site("ftpss", "ftpss", partial(_seeded, "ftpss", 5), _HYBRID, 10, 200),
    Site("tramway", "tramway", _tramway, _HYBRID, 10, 200),
    # No store of the highway has a cycle life, so wear-aware is milp there.
    Site("highway", "highway", partial(_seeded, "highway", 10), ("low-pass",), 10, 600, ("milp",)),
]
CAMPUS = [
    Site(
        f"b{building}/{tariff}",
        tariff,
        partial(_building, building, tariff),
        ("peak-shaving", "tariff-aware"),
        # A demand charge makes every dispatcher slower.
        30 if tariff == "time-of-use" else 10,
        200,
    )
    for tariff in TARIFFS
    for building in BUILDINGS
]
SITES = {site.name: site for site in (*STUDIES, *CAMPUS)}
