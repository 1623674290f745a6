"""The case that `new --gtfs` writes: a line from a feed, with assumed electrical data."""

import re
import unicodedata
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metasizer.case.components import StorageTable
from metasizer.case.document import toml_value
from metasizer.case.schema import Case
from metasizer.series.traffic.gtfs import read_gtfs


class _Assumptions(NamedTuple):
    """Typical values for a kind of line. Substations stand at the stations nearest to even `spacing_m`."""

    kind: str
    spacing_m: float
    resistance_ohm_per_km: float
    substation_ohm: float
    mass_kg: int
    resistance_kn: list[float]
    force_kn: int
    power_kw: int
    speed_km_h: int
    auxiliary_kw: int
    energy_kwh: tuple[int, int]


_METRO = _Assumptions(
    "a metro of three cars", 2000, 0.03, 0.02, 150_000, [2.0, 0.03, 0.006], 170, 2000, 80, 80, (2, 20)
)
_TRAM = _Assumptions(
    "a tram of about 32 m", 1500, 0.08, 0.03, 55_000, [1.2, 0.02, 0.005], 75, 600, 70, 35, (1, 10)
)
_TEMPLATE = """\
# The timetable and the stations are from the feed. A feed has no electrical data or prices, so every value that is
# marked "assumed" is only typical: replace it with your own.
# See what is understood:  metasizer check {command}
# Find the best places:    metasizer size {command} --dispatcher voltage-control --out best
format = 1
name = {name}
currency = "EUR"  # assumed

[time]
step = "1s"

# A search works on a few weighted windows of the day. The test periods below show their error.
[periods]
method = "windows"
count = 12
length = "15min"

[finance]
years = 20  # assumed
discount_rate = 0.04  # assumed

# A line of 750 V with two tracks.
[dc_line]
resistance_ohm_per_km = {a.resistance_ohm_per_km}  # assumed: one track with its return
braking_cutoff_v = [900, 950]  # assumed

[dc_line.trains]
gtfs = {gtfs}
route = {route}
date = {date}  # this day stands for every day of the year
delay = "15s"  # assumed: trains that keep the timetable to the second would always meet at the same places
# gradients_permil = [[0, 0], [1200, -15]]  # assumed level. Pairs are a position in m, and the value from there on

# Assumed: {a.kind}.
[dc_line.trains.vehicle]
mass_kg = {a.mass_kg}  # assumed, with passengers
rotating_mass = 0.08  # assumed
resistance_kn = {a.resistance_kn}  # assumed: A + Bv + Cv², with v in m/s
force_kn = {a.force_kn}  # assumed
power_kw = {a.power_kw}  # assumed, at the wheel
speed_km_h = {a.speed_km_h}  # assumed
acceleration_m_s2 = 1.0  # assumed
deceleration_m_s2 = 1.0  # assumed
traction_efficiency = 0.85  # assumed
braking_efficiency = 0.85  # assumed
auxiliary_kw = {a.auxiliary_kw}  # assumed

[grid]
price_per_kwh = 0.15  # assumed

[limits]
min_voltage_v = 500  # assumed

# Assumed: a substation at a station about every {a.spacing_m:,.0f} m.
[substation]
{substations}

# A supercapacitor may be built at any station.
[storage.sc]
energy_kwh = {{ min = {a.energy_kwh[0]}, max = {a.energy_kwh[1]} }}  # assumed: at each place, zero or within this range
c_rate = 150  # assumed
charge_efficiency = 0.95  # assumed
discharge_efficiency = 0.95  # assumed
soc_min = 0.25  # assumed
capex_fixed = 50000  # assumed: the connection and the building of each place
capex_per_kwh = 8000  # assumed
capex_per_kw = 80  # assumed
om_per_kw_year = 2  # assumed
life_years = 20  # assumed
cycle_life = {{ model = "throughput", cycles = 1000000 }}  # assumed
# max_places = 4

[storage.sc.places]
{places}

[test.whole-day]
periods = "none"

[test.other-delays]
periods = "none"
seed = 1
"""


def line_case(
    feed: Path, written_as: str, routes: list[str], day: date | None, command: str
) -> tuple[str, tuple[str, ...]]:
    """The text of a case for a feed, and the warnings from reading the feed."""
    read = read_gtfs(str(feed), Path(), routes, day)
    assumed, (names, places_m) = _TRAM if read.trams else _METRO, zip(*read.timetable.stations, strict=True)
    keys, length_m = list(_keys(names)), places_m[-1]
    wanted_m = np.linspace(0, length_m, max(round(length_m / assumed.spacing_m), 1) + 1)
    fed = sorted({int(np.abs(np.array(places_m) - at_m).argmin()) for at_m in wanted_m})
    values = f"no_load_v = 790, resistance_ohm = {assumed.substation_ohm} }}  # assumed"
    text = _TEMPLATE.format(
        a=assumed,
        command=command,
        name=toml_value(f"{feed.resolve().stem}, route {', '.join(read.routes)}"),
        gtfs=toml_value(written_as),
        route=toml_value(read.routes if read.routes[1:] else read.routes[0]),
        date=read.day,
        substations="\n".join(f"{keys[at]} = {{ position_m = {places_m[at]:.0f}, {values}" for at in fed),
        places="\n".join(f"{key} = {place_m:.0f}" for key, place_m in zip(keys, places_m, strict=True)),
    )
    return text, read.timetable.warnings


def _keys(names: tuple[str, ...]) -> Iterator[str]:
    """A different key of TOML for each station, which is also easy to type after --set."""
    taken = {"sc", "dispatcher", *Case.model_fields, *StorageTable.model_fields}
    for number, name in enumerate(names, 1):
        plain = "".join(
            mark for mark in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(mark)
        )
        key = re.sub(r"[^a-z0-9]+", "_", plain).strip("_")[:30] or "station"
        while key in taken or key == "station":
            key += f"_{number}"
        taken.add(key)
        yield key
