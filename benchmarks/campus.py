"""How much of the distance from tariff-aware to milp does mpc close, in a year that it was not tuned on?

    python -m benchmarks.campus DATA.csv [development | held-out] [DISPATCHER...]

The data are the hourly loads of twelve buildings, from the Cambridge Estates Building Energy Archive
(github.com/EECi/Cambridge-Estates-Building-Energy-Archive). The file has the columns time_utc, ghi_w_m2, b0_kw,
b2_kw and so on, and covers 2012 to 2015. Prices and equipment are assumed.

Each building is sized on 2014 under tariff-aware, so the sizes suit that rule. The settings of each dispatcher are then
tuned on 2014 at those sizes, as `evaluate` tunes them. Sizes and settings are run unchanged on 2015.
"""

import sys
from pathlib import Path

import numpy as np

import metasizer

#: The buildings alternate between the groups. Change mpc only on the first group, and report the second.
GROUPS = {"development": (0, 5, 19, 35, 58, 96), "held-out": (2, 16, 31, 52, 62, 111)}


def campus(data, building, year):
    def column(name):
        return {"file": str(Path(data).resolve()), "column": name}

    pv = {
        "power_kw": {"min": 0, "max": 3000},
        "profile": {"model": "pv", "irradiance_w_m2": column("ghi_w_m2")},
    }
    battery = {"energy_kwh": {"min": 0, "max": 4000}, "power_kw": {"min": 0, "max": 1000}}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_min": 0.1, "soc_max": 0.9}
    battery |= {"capex_per_kwh": 200, "capex_per_kw": 150, "life_years": 15}
    prices = {"07:00": 0.20, "16:00": 0.32, "19:00": 0.20, "23:00": 0.12}
    return {
        "format": 1,
        "time": {"start": f"{year}-01-01", "span": "365d", "timezone": "Europe/London"},
        "finance": {"years": 20, "discount_rate": 0.05},
        "load": {"site": {"power_kw": column(f"b{building}_kw")}},
        "renewable": {"pv": pv | {"capex_per_kw": 800, "om_per_kw_year": 12, "life_years": 25}},
        "storage": {"battery": battery | {"cycle_life": {"model": "power", "a": 4000, "b": 1.3}}},
        "grid": {
            "price_per_kwh": {"model": "time-of-use", "prices": prices},
            "export_price_per_kwh": 0.04,
            "demand_charge_per_kw_month": 10,
            "demand_window": "1h",
        },
    }


def annual_costs(data, building, dispatchers):
    """The annual cost in 2015 under each dispatcher."""
    tuning, test = (campus(data, building, year) for year in (2014, 2015))
    found = metasizer.size(tuning, dispatcher="tariff-aware", bound=False).sizes
    sizes = {name: found[name] for name in ("pv.power_kw", "battery.energy_kwh", "battery.power_kw")}
    for dispatcher in dispatchers:
        tuned = metasizer.evaluate(tuning, dispatcher, set=sizes).to_dict()["settings"]
        keys = sizes | {f"dispatcher.{name}": value for name, value in tuned.items()}
        yield metasizer.evaluate(test, dispatcher, set=keys).annual_cost["total"]


def main(arguments):
    if not arguments or not Path(arguments[0]).is_file() or set(arguments[1:2]) - set(GROUPS):
        sys.exit(__doc__)
    data, dispatchers = arguments[0], arguments[2:] or ["mpc"]
    for group in arguments[1:2] or GROUPS:
        print(f"\n| {group} | tariff-aware | milp | {' | '.join(dispatchers)} |")
        shares = []
        for building in GROUPS[group]:
            rule, optimum, *costs = annual_costs(data, building, ["tariff-aware", "milp", *dispatchers])
            shares.append([(rule - cost) / (rule - optimum) for cost in costs])
            cells = " | ".join(
                f"{cost:,.0f} ({share:.0%})" for cost, share in zip(costs, shares[-1], strict=True)
            )
            print(f"| b{building} | {rule:,.0f} | {optimum:,.0f} | {cells} |", flush=True)
        print(f"| Median | | | {' | '.join(f'{share:.0%}' for share in np.median(shares, axis=0))} |")


if __name__ == "__main__":
    main(sys.argv[1:])
