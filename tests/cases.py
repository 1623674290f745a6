"""Cases for tests: small ones by hand, and seeded random ones that use every feature."""

from pathlib import Path

import numpy as np
import pytest

import metasizer
from metasizer.api.catalogue import listing
from metasizer.costs.cashflow import CashFlow
from metasizer.evaluation.scoring import make_evaluator

SHARED = Path(__file__).resolve().parents[2] / "shared"
RUNNING = ("energy", "export", "demand", "fuel", "penalty")


def shared(name):
    """A file beside the checkout, or a skip where there is none."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def slow(*values, **options):
    """A parameter set that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def long(*values, **options):
    """A parameter set that is left to `make test-long`."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def seeds(count):
    """The seeds of a property test. `make test-long` adds three times as many."""
    return [*range(count), *map(long, range(count, 4 * count))]


def small(load, step="1h", cyclic=True, **tables):
    """A case with one load, no discounting, and the given tables."""
    case = {
        "format": 1,
        "time": {"step": step, "cyclic": cyclic},
        "finance": {"years": 10, "discount_rate": 0.0},
    }
    return case | {"load": {"site": {"power_kw": load}}} | tables


def depot():
    """A day with low night prices, high evening prices, braking and some PV, on which a battery pays."""
    battery = {
        "energy_kwh": {"min": 0, "max": 600},
        "power_kw": {"min": 0, "max": 200},
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        "capex_per_kwh": 200,
        "capex_per_kw": 100,
        "life_years": 10,
        "cycle_life": {"model": "power", "a": 2500, "b": 1.3},
    }
    sun = {
        "power_kw": {"min": 0, "max": 400},
        "profile": [0, 0, 0.3, 0.9, 0.8, 0.2, 0, 0],
        "capex_per_kw": 1500,
    }
    grid = {"price_per_kwh": [0.05, 0.05, 0.2, 0.2, 0.2, 0.4, 0.4, 0.1], "demand_charge_per_kw_day": 0.3}
    load = [40, 40, 120, -30, 90, 160, 150, 60]
    return small(load, "3h", storage={"battery": battery}, renewable={"pv": sun}, grid=grid, dump={})


def prepared(case, dispatcher):
    return make_evaluator(metasizer.load_case(case), dispatcher)


def operating_cost(schedule):
    """What `milp` minimises, by the cash flow's count."""
    system, totals = schedule.system, schedule.totals()
    cashflow = CashFlow(system)
    costs = cashflow.annual_cost(schedule.design[None], totals)
    variable_om = totals.moved_kwh[0] @ [part.om_per_kwh for part in system.parts]
    return float(sum(costs[part][0] for part in RUNNING) / cashflow.running + variable_om)


def random_designs(evaluator, seed, count):
    """Designs within the ranges, some on their edges."""
    rng = np.random.default_rng([seed, 1])
    low, high = np.array([[size.low, size.high] for size in evaluator.variables]).T
    designs = low + np.clip(rng.uniform(-0.15, 1.15, (count, len(low))), 0, 1) * (high - low)
    for column, size in enumerate(evaluator.variables):
        if size.step:
            designs[:, column] = np.round(designs[:, column] / size.step) * size.step
    return designs


def random_case(seed, buses=True, extras=True):
    """A random small case. `extras` adds unequal steps, linked periods, ramps, fade and cycle caps."""
    rng = np.random.default_rng(seed)

    def chance(probability):
        return bool(rng.random() < probability)

    def between(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def pick(*options):
        return options[rng.integers(len(options))]

    periods = pick(1, 1, 2, 3)
    steps = periods * int(rng.integers(3, 7))
    names = ["a", "b", "c"][: pick(1, 1, 2, 3) if buses else 1]

    def series(low, high):
        return rng.uniform(low, high, steps).round(3).tolist()

    def size(maximum):
        if chance(0.2):
            return {"min": 0, "max": maximum, "step": maximum / 5}
        return {"min": pick(0, maximum / 4), "max": maximum}

    def prices():
        table = {"capex_per_kw": between(0, 400), "om_per_kw_year": between(0, 10)}
        for key, low, high in (
            ("replacement_per_kw", 0, 500),
            ("om_per_kwh", 0, 0.02),
            ("om_per_kw_hour", 0, 0.005),
            ("life_years", 2, 30),
            ("life_hours", 5000, 60000),
        ):
            if chance(0.35):
                table[key] = between(low, high)
        return table

    def store():
        table = {"bus": pick(*names), "energy_kwh": size(200), "capex_per_kwh": between(10, 300)}
        table |= {"soc_min": pick(0, 0.2), "soc_max": pick(1, 0.9), "self_discharge_per_day": pick(0, 0, 0.3)}
        if chance(0.25):
            table |= {
                side: {"power_kw": size(80), "efficiency": between(0.5, 1), **prices()}
                for side in ("charger", "discharger")
            }
        else:
            table |= {
                "charge_efficiency": between(0.7, 1),
                "discharge_efficiency": pick(1, between(0.7, 1)),
                **prices(),
            }
            table |= pick({"power_kw": size(80)}, {"c_rate": between(0.2, 2)})
        if chance(0.3):
            table["soc_initial"] = 0.5
        if chance(0.8):
            table["cycle_life"] = pick(
                {"model": "power", "a": between(500, 5000), "b": between(0.6, 0.95)},
                {"model": "power", "a": between(500, 5000), "b": between(1.1, 2.2)},
                {"model": "double-exponential", "a": 24090, "b": -9.346, "c": 6085, "d": -1.319},
                {"depths": [0.1, 0.5, 0.8], "cycles": [30000, between(2000, 8000), 1500]},
                {"model": "throughput", "cycles": between(1000, 8000)},
            )
        if extras:
            for key, value in (
                ("ramp_up_s", 9000),
                ("max_cycles_per_day", between(0.3, 3)),
                ("fade", {"scale": 0.02, "exponent": 2.0, "pieces": 4}),
            ):
                if chance(0.2):
                    table[key] = value
        return table

    def links():
        # A chain or a ring. The draw is made for any number of buses, so that a seed keeps its case.
        count_by_buses = {1: 0, 2: 1, 3: pick(2, 3)}
        return [("a", "b"), ("b", "c"), ("c", "a")][: count_by_buses[len(names)]]

    case = {
        "format": 1,
        "time": {"step": pick("15min", "1h"), "cyclic": chance(0.7)},
        "finance": {
            "years": int(rng.integers(1, 31)),
            "discount_rate": pick(0.0, 0.05, 0.12, -0.01),
            "inflation_rate": pick(0.0, 0.03),
            "discount_replacements": chance(0.5),
            "salvage": chance(0.5),
        },
        "load": {
            f"load{n}": {"bus": pick(*names), "power_kw": series(pick(0, -40), 100)}
            for n in range(pick(1, 2))
        },
        "renewable": {
            f"sun{n}": {
                "bus": pick(*names),
                "power_kw": size(200),
                "profile": np.clip(series(-0.3, 1), 0, 1).tolist(),
                **prices(),
            }
            for n in range(pick(0, 1, 2))
        },
        "storage": {f"store{n}": store() for n in range(pick(1, 1, 2))},
        "generator": {
            f"diesel{n}": {
                "bus": pick(*names),
                "power_kw": size(120),
                "fuel_per_kwh": between(0.1, 0.5),
                **prices(),
            }
            for n in range(pick(0, 0, 1, 2))
        },
        "converter": {
            f"link{a}{b}": {
                "from": a,
                "to": b,
                "power_kw": size(200),
                "efficiency": between(0.85, 1),
                "reversible": chance(0.85),
                **prices(),
            }
            for a, b in links()
        },
        "penalty": {"curtailed_per_kwh": pick(0, 0, 0.2)},
    }
    if chance(0.7):
        grid = case["grid"] = {"bus": names[: pick(1, 2)], "price_per_kwh": series(pick(0.02, -0.2), 0.5)}
        if chance(0.6):
            grid["export_price_per_kwh"] = series(-0.2, pick(0, 0.2))
            grid |= pick({}, {"export_limit_kw": between(10, 80)})
        grid |= pick({}, {"import_limit_kw": between(60, 200)})
        grid |= pick(
            {}, {"demand_charge_per_kw_day": 0.5}, {"demand_charge_per_kw_month": 10, "demand_window": "2h"}
        )
        if chance(0.15):
            grid["available"] = (rng.random(steps) < 0.8).astype(int).tolist()
    if chance(0.7):
        case["dump"] = {}
    if chance(0.7):
        case["penalty"]["unserved_per_kwh"] = between(0.3, 3)
    if chance(0.15):
        case["limits"] = {"unserved_fraction": between(0, 0.4)}
    if periods > 1:
        case["periods"] = {"weights": rng.integers(1, 4, periods).tolist(), "linked": extras and chance(0.4)}
    if extras and chance(0.3):
        case["time"] = {
            "steps": [pick("10min", "25min", "1h", "9h") for _ in range(steps)],
            "cyclic": chance(0.7),
        }
    return case


def random_models(seed, buses=True, extras=True, limits=True):
    """`random_case`, with fuel curves, minimum loads, emissions, a tariff, additive ageing and yearly limits."""
    case, rng = random_case(seed, buses, extras), np.random.default_rng([seed, 2])

    def between(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def chance(probability):
        return bool(rng.random() < probability)

    if not case["generator"] and chance(0.7):
        bus = case["load"]["load0"]["bus"]
        case["generator"]["diesel"] = {"bus": bus, "power_kw": {"min": 0, "max": 120}, "capex_per_kw": 300}
    for table in case["generator"].values():
        table.pop("fuel_per_kwh", None)
        table |= {"fuel_litres_per_kwh": between(0.2, 0.3), "fuel_price_per_litre": between(0.3, 1.5)}
        table |= {"co2_kg_per_litre": 2.68, "fuel_litres_per_kw_hour": between(0.02, 0.1) * chance(0.7)}
        table["min_load"] = between(0.1, 0.8) * chance(0.7)
    for table in case["storage"].values():
        if "cycle_life" in table and chance(0.4):
            table |= {"ageing": "additive", "life_years": between(5, 30)}
    if grid := case.get("grid"):
        grid["co2_kg_per_kwh"] = rng.uniform(0, 0.8, len(grid["price_per_kwh"])).round(3).tolist()
        tariff = grid["tariff"] = {"fixed_per_day": between(0, 20)}
        if chance(0.5):
            tariff["tier"] = {"high": {"above_kwh": between(0, 30_000), "extra_per_kwh": between(0.01, 0.3)}}
        if chance(0.6):
            night = {
                "hours": "00:30-02:00",
                "price_per_kw": between(1, 20),
                "above_kw": between(0, 40) * chance(0.5),
            }
            tariff["demand"] = {"night": night}
            grid |= {"demand_intervals": "clock"} if chance(0.5) else {}
    if limits and chance(0.25):
        case["limits"] = case.get("limits", {}) | {"renewable_fraction": between(0.05, 0.6)}
    if limits and (case["generator"] or grid) and chance(0.25):
        case["limits"] = case.get("limits", {}) | {"co2_kg": between(20_000, 250_000)}
    return case


def bus_dispatchers():
    """The names of all built-in dispatchers but that of a DC line."""
    return [
        row["name"] for row in listing() if row["kind"] == "dispatcher" and row["name"] != "voltage-control"
    ]
