"""How the series and the instances of suite version 2 were drawn: python -m benchmarks.suite_instances FOLDER

The suite's own files are frozen. This writes them to another folder, as a start for a new version.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import metasizer
from metasizer.case.document import read_document
from metasizer.case.overrides import apply_overrides
from metasizer.case.suite import INSTANCES, families, folder_of, instance_name
from metasizer.evaluation.scoring import make_evaluator

from . import suite_series

#: Each component's prices, and each range's maximum, are multiplied by a log-uniform factor of up to this or its
#: inverse.
PRICE_FACTOR, RANGE_FACTOR = 1.2, 1.4
#: A line's limit is about this far above its lowest voltage without storage. Where inverters are on offer, the limit is
#: lower, or the stores that it needs would leave them no braking energy.
VOLTAGE_RISE_V, RISE_WITH_INVERTERS_V = 40, 15
_PRICES = "capex_", "price_per_", "export_price_", "demand_charge_", "fuel_price_"
_STATIONS = {"metro": 10, "long-metro": 14}


def generator(*words):
    return np.random.default_rng([2, *(int.from_bytes(str(word).encode()) for word in words)])


def write_series(folder, instance):
    """Write an instance's files. Returns the stations of its lines."""
    files = {
        name: getattr(suite_series, name)(generator(name, instance))
        for name in ("year", "railway", "tram", "sections")
    }
    stations = {}
    for name, count in _STATIONS.items():
        stations[name], files[name] = suite_series.metro(generator(name, instance), count)
    for name, columns in files.items():
        table = pd.DataFrame(columns).astype(float).round().astype(int)
        table.to_csv(folder / f"{name}-{instance:02}.csv", index=False, lineterminator="\n")
    return stations


def leaves(table, path=()):
    """Each value of nested tables, with its path and the table that holds it."""
    for key, value in table.items():
        yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value, table)]


def varied(document, instance, rng):
    """The keys that give an instance its own files, prices and ranges."""
    changes, factors = {}, {}
    for path, value, table in leaves(document):
        key = ".".join(path)
        if path[-1] == "file":
            changes[key] = value.replace("-01.", f"-{instance:02}.")
        elif path[-1].startswith(_PRICES) or path[-2:] == ("price_per_kwh", "scale"):
            # All generators burn the same fuel, and all prices of energy move together.
            owner = (
                path[-1] if "fuel" in key else ("energy" if "kwh" in key and path[0] == "grid" else path[:-1])
            )
            factor = factors.setdefault(owner, PRICE_FACTOR ** rng.uniform(-1, 1))
            changes[key] = float(f"{value * factor:.3g}")
        elif path[-1] == "max":
            maximum, step = value * RANGE_FACTOR ** rng.uniform(-1, 1), table.get("step")
            changes[key] = step * round(maximum / step) if step else float(f"{maximum:.3g}")
    return changes


def on_line(document, stations_m):
    """The keys that put a line's substations and places at an instance's stations."""
    changes = {f"{name}.position_m": stations_m[int(name[1:]) - 1] for name in document["substation"]}
    return changes | {"sc.places": dict(zip(document["storage"]["sc"]["places"], stations_m, strict=True))}


def draw_instance(family, folder, instance, stations):
    rng, path = generator(family.name, instance), folder / family.path.name
    document = apply_overrides(read_document(path), family.set)
    changes = varied(document, instance, rng)
    if family.case in stations:
        changes |= on_line(document, stations[family.case])
        bare = {key: value for key, value in changes.items() if "inverter" not in key} | {"storage": None}
        del bare["sc.places"]
        lowest_v = metasizer.evaluate(path, "voltage-control", set=bare | {"limits": None}).indicators[
            "min_voltage_v"
        ]
        rise_v = RISE_WITH_INVERTERS_V if "s01.inverter" in family.set else VOLTAGE_RISE_V
        changes["limits.min_voltage_v"] = 10 * round((lowest_v + rise_v) / 10)
    variables = make_evaluator(metasizer.load_case(path, family.set | changes), family.dispatcher).variables
    return {
        "set": changes,
        "mirrored": [size.name for size in variables if size.searched and rng.random() < 0.5],
    }


def main(folder):
    folder, lines = Path(folder), {}
    folder.mkdir(exist_ok=True)
    for path in folder_of(2).glob("*.toml"):
        (folder / path.name).write_bytes(path.read_bytes())
    stations = {instance: write_series(folder, instance) for instance in INSTANCES}
    for family in families(2).values():
        for instance in INSTANCES:
            lines[instance_name(family.name, instance)] = draw_instance(
                family, folder, instance, stations[instance]
            )
    text = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in lines.items())
    (folder / "instances.json").write_text(f"{{\n{text}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
