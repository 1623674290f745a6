"""The synthetic series of one instance of suite version 2. Each function returns the columns of one file."""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from metasizer.case.bundled import bundled_cases
from metasizer.case.load import read_case

#: A line's periods: the headway in seconds at the peak and off peak. Its traces have steps of `LINE_STEP_S`.
HEADWAYS_S, LINE_STEP_S = (240, 420), 3
_CHARGING_DAY = [30, 22, 18, 18, 22, 40, 80, 120, 130, 115, 110, 130]
_CHARGING_DAY += [150, 140, 120, 130, 160, 185, 170, 130, 95, 70, 55, 40]


def _bundled(name):
    return tomllib.loads(bundled_cases()[name].read_text(encoding="utf-8"))


def _system(**tables):
    case = {"format": 1, "finance": {"years": 20, "discount_rate": 0.05}, "grid": {"price_per_kwh": 0.1}}
    return read_case(case | tables, tests=False).system


def _load_kw(model, **time):
    return _system(time=time, load={"site": {"power_kw": model}}, dump={}).loads[0].power_kw


def _per_kw(model):
    plant = {"plant": {"power_kw": 1, "profile": model}}
    system = _system(time={"step": "1h"}, load={"site": {"power_kw": 1}}, renewable=plant)
    return system.renewables[0].profile


def _seed(rng):
    return int(rng.integers(2**31))


def _pv(rng):
    """The output of panels that face south, and of steep ones that face west."""
    latitude = rng.uniform(28, 50)
    sun = {
        "model": "synthetic-sun",
        "latitude_deg": latitude,
        "mean_w_m2": 300 - 3.3 * latitude,
        "seed": _seed(rng),
    }
    ghi = 1000 * _per_kw({"model": "pv", "irradiance_w_m2": sun})
    times = pd.date_range("2001-01-01", periods=len(ghi), freq="h")
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"time": times, "ghi": ghi, "temp_air": 15}).to_csv(
            path := Path(folder, "sun.csv"), index=False
        )
        site = {"model": "pv-tilted", "file": str(path), "latitude_deg": latitude, "longitude_deg": 0}
        site |= {"timezone": "UTC", "stamps": "start"}
        return [
            _per_kw(site | {"tilt_deg": tilt, "azimuth_deg": azimuth})
            for tilt, azimuth in ((30, 180), (55, 265))
        ]


def _wind(rng, mean_m_s):
    speed = {"model": "synthetic-wind", "mean_m_s": mean_m_s, "memory": "20h", "seed": _seed(rng)}
    speed |= {"yearly_amplitude": rng.uniform(0.05, 0.25), "daily_amplitude": rng.uniform(0, 0.15)}
    speed["windiest_time"] = f"{rng.integers(24):02}:00"
    return _per_kw({"model": "wind-turbine", "wind_speed_m_s": speed, "rated_m_s": 11, "scale": 0.92})


def year(rng):
    """Three loads, four renewable profiles and a market price, for each hour."""
    village, office = (
        _bundled(case)["load"][name]["power_kw"]
        for case, name in (("island", "village"), ("commercial", "building"))
    )
    charging = {
        "model": "synthetic-load",
        "mean_kw": 350,
        "weekday": _CHARGING_DAY,
        "noise": 0.25,
        "memory": "2h",
    }
    columns = {}
    for name, model in (("village", village), ("office", office), ("charging", charging)):
        own = {"mean_kw": model["mean_kw"] * rng.uniform(0.85, 1.15), "seed": _seed(rng), "year": 2001}
        own["weekday"] = (model["weekday"] * rng.uniform(0.9, 1.1, 24)).tolist()
        columns[f"{name}_kw"] = _load_kw(model | own, step="1h")
    (south, west), plain, ridge = (
        _pv(rng),
        _wind(rng, rng.uniform(6.3, 7.3)),
        _wind(rng, rng.uniform(7.8, 8.8)),
    )
    # The price follows the demand, and falls when the sun shines or the wind blows.
    noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal(len(south)))
    demand = columns["village_kw"] / columns["village_kw"].mean()
    price = 0.05 + 0.1 * np.exp(1.3 * (demand - 1) - 1.1 * south - 0.7 * plain + 0.3 * noise + 0.3)
    shares = {"south": south, "west": west, "plain": plain, "ridge": ridge, "price": price}
    return columns | {f"{name}_permil": 1000 * values for name, values in shares.items()}


def railway(rng):
    """The load of two feeding arms, for a day at 30 seconds."""
    columns = {}
    for arm in ("alpha", "beta"):
        power_kw = [7800, 1400, -4500] * rng.uniform(0.85, 1.15, 3)
        train = {
            "model": "phases",
            "durations": ["60s", "270s", "90s"],
            "power_kw": power_kw.round(-1).tolist(),
        }
        model = {
            "model": "headways",
            "gamma_shape": 2,
            "gamma_scale": f"{rng.uniform(4, 6):.1f}min",
            "train_kw": train,
        }
        columns[f"{arm}_kw"] = _load_kw(model | {"seed": _seed(rng)}, step="30s", span="1d", averaged=True)
    return columns


def _line(rng, count, spacing_m, slope_permil):
    stops_m = np.append(0, rng.uniform(0.6, 1.4, count - 1).cumsum() * spacing_m).round(-1).tolist()
    gradients = [[at_m, round(rng.uniform(-slope_permil, slope_permil))] for at_m in stops_m[:-1]]
    return {"stops_m": stops_m, "gradients_permil": gradients}


def tram(rng):
    """A tram's round trip at five seconds, and where it has catenary."""
    model, line = _bundled("tramway")["load"]["tram"]["power_kw"], _line(rng, 18, 450, 25)
    stops_m = line["stops_m"]
    free_m = [[stops_m[at] + 30, stops_m[at + 1] - 30] for at in (rng.integers(3, 7), rng.integers(9, 14))]
    line |= {"speed_limits_km_h": [[0, 50]], "catenary_free_m": free_m}
    vehicle = model["vehicle"] | {"mass_kg": round(rng.uniform(55_000, 70_000), -2), "auxiliary_kw": 45}
    vehicle |= {"traction_efficiency": 0.85, "braking_efficiency": 0.85}
    model |= {"line": line, "vehicle": vehicle, "on_board": True, "dwell_s": 25, "duration": "50min"}
    system = _system(time={"step": "1s"}, load={"tram": {"power_kw": model}}, dump={})
    wired = system.grid.import_limit_kw > 0
    return {
        "load_kw": system.loads[0].power_kw.reshape(-1, 5).mean(axis=1),
        "wired": wired.reshape(-1, 5).all(axis=1),
    }


def metro(rng, stations):
    """The stations of a line, and its traces: one headway at the peak, and then one off peak."""
    case, line = _bundled("metro"), _line(rng, stations, 1100, 18)
    trains = case["dc_line"]["trains"] | {"line": line, "return_offset": f"{rng.integers(1, 240)}s"}
    trains["vehicle"] |= {"mass_kg": round(rng.uniform(180_000, 220_000), -3)}
    del trains["delay"]
    parts, begun_s = [], 0
    for headway_s in HEADWAYS_S:
        trains["services"] = [{"first": "10:00", "last": "12:30", "every": f"{headway_s}s"}]
        traces = _system(
            time={"step": f"{LINE_STEP_S}s", "start": "2001-01-01T12:00", "span": f"{headway_s}s"},
            dc_line=case["dc_line"] | {"trains": trains},
            substation={"first": case["substation"]["west"]},
        ).dc_line.traces
        columns = {"time_s": begun_s + LINE_STEP_S * traces.step, "track": traces.track}
        columns |= {"train": begun_s + np.unique(traces.train, return_inverse=True)[1]}
        parts.append(pd.DataFrame(columns | {"position_m": traces.position_m, "power_kw": traces.power_kw}))
        begun_s += headway_s
    return line["stops_m"], pd.concat(parts)


def sections(rng):
    """The load of each of eight sections of a line, each with two stations."""
    stops_m, traces = metro(rng, 16)
    section = np.searchsorted(np.add(stops_m[1:-1:2], stops_m[2::2]) / 2, traces["position_m"])
    table = traces.assign(section=section).pivot_table("power_kw", "time_s", "section", "sum", fill_value=0)
    return {f"{'abcdefgh'[at]}_kw": table[at].to_numpy() for at in range(8)}
