"""DC lines for tests: small ones by hand, and seeded random ones."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

COLUMNS = ["time_s", "train", "track", "position_m", "power_kw"]
_FOLDER = tempfile.TemporaryDirectory()


def line_case(rows, substations=((0, 800, 0.02),), cyclic=False, line=None, **tables):
    """A line whose trains are rows of `COLUMNS`, and whose substations are a position, a voltage and a resistance."""
    with tempfile.NamedTemporaryFile(suffix=".csv", dir=_FOLDER.name, delete=False) as file:
        pd.DataFrame(rows, columns=COLUMNS).to_csv(file, index=False)
    keys = "position_m", "no_load_v", "resistance_ohm"
    trains = {"file": str(Path(file.name))}
    return {
        "format": 1,
        "time": {"cyclic": cyclic},
        "finance": {"years": 10, "discount_rate": 0.0},
        "dc_line": {"resistance_ohm_per_km": 0.03, "braking_cutoff_v": [900, 950], "trains": trains}
        | (line or {}),
        "substation": {f"s{at}": dict(zip(keys, own, strict=True)) for at, own in enumerate(substations, 1)},
        "grid": {"price_per_kwh": 0.1},
    } | tables


def random_line(seed, steps=60, strain=1.0):
    """A line of any voltage, with trains that come and go, stand at substations, and run beyond the last one.

    A `strain` of 1 is a load that the line can nearly always carry.
    """
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    volts, length_m = pick(600, 750, 1500, 3000), rng.uniform(1000, 9000)
    scale_kw, tracks = 1500 * strain * (volts / 750) ** 1.5, pick(1, 2, 2)
    fed_m = np.sort(rng.uniform(0, length_m, rng.integers(1, 4) + round(length_m / 2000))).round()
    substations = [
        (at_m, volts * rng.uniform(1.04, 1.1), rng.uniform(0.005, 0.04)) for at_m in fed_m.tolist()
    ]
    rows = [(step, "shunter", 1, fed_m[0], pick(0, 10)) for step in (0, 1, steps - 1)]
    for train in range(rng.integers(1, 9)):
        first, end = np.sort(rng.integers(-steps, 2 * steps, 2)).clip(0, steps)
        start_m, speed, track = pick(rng.uniform(0, length_m), *fed_m[:1]), pick(0, -15, 20), pick(1, 2)
        powers_kw = (
            np.repeat(rng.uniform(-1, 1, steps) * (rng.random(steps) < 0.8), rng.integers(1, 12)) * scale_kw
        )
        rows += [
            (at, train, track, start_m + speed * (at - first), powers_kw[at]) for at in range(first, end)
        ]
    line = {"resistance_ohm_per_km": rng.uniform(0.01, 0.04), "tracks": tracks}
    line["braking_cutoff_v"] = [1.2 * volts, pick(1.21, 1.27) * volts]
    case = line_case(rows, substations, cyclic=pick(True, True, False), line=line)
    case["grid"] |= {"export_price_per_kwh": pick(0, 0.05, 0.2), "demand_charge_per_kw_day": pick(0, 0.2)}
    if rng.random() < 0.3:
        case["dc_line"]["traction_cutoff_v"] = [0.7 * volts, 0.9 * volts]
        case["penalty"] = {"unserved_per_kwh": 1}
    for substation in case["substation"].values():
        if rng.random() < 0.25:
            substation["inverter"] = {
                "power_kw": {"min": 0, "max": scale_kw},
                "efficiency": 0.96,
                "capex_per_kw": 90,
            }

    def store():
        table = {
            "energy_kwh": {"min": 0, "max": scale_kw / pick(400, 50, 2)},
            "power_kw": {"min": 0, "max": scale_kw},
        }
        table |= {
            "charge_efficiency": pick(1, 0.9),
            "discharge_efficiency": pick(1, 0.93),
            "soc_min": pick(0, 0.25),
        }
        table |= {
            "self_discharge_per_day": pick(0, 0.4),
            "soc_initial": pick(0.3, 1),
            "capex_per_kwh": pick(50, 3000),
        }
        table |= pick(
            {}, {"cycle_life": {"model": "power", "a": 1e6, "b": 1.2}}, {"life_years": 7, "capex_fixed": 9000}
        )
        places_m = [pick(rng.uniform(0, length_m), *fed_m[-1:].tolist()) for _ in range(3)]
        return table | pick({"position_m": places_m[0]}, {"places": dict(zip("abc", places_m, strict=True))})

    case["storage"] = {f"store{number}": store() for number in range(rng.integers(1, 3))}
    return case | pick(
        {}, {}, {"periods": {"weights": [3, 1]}}, {"periods": {"weights": [2, 1], "linked": True}}
    )
