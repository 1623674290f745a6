"""Outage survival: by hand, against a plain loop, and as a limit."""

import json

import numpy as np
import pytest
from cases import (
    bus_dispatchers,
    long,
    operating_cost,
    prepared,
    random_case,
    random_designs,
    seeds,
    slow,
    small,
)

import metasizer
from metasizer.core.routes import find_routes
from metasizer.core.searcher import VIOLATION
from metasizer.evaluation.assess import assess, assess_design
from metasizer.evaluation.outage import survival_curve

GRID = {"price_per_kwh": 0.1}


class Backup(metasizer.Dispatcher):
    """The grid meets the load on its bus, and the stores rest at `soc_initial`."""

    def schedule(self, design):
        schedule = metasizer.Schedule.idle(self.system, design)
        schedule.import_kw[0], schedule.curtailed_kw[:] = self.system.load_kw[0], schedule.available_kw
        return schedule


def survival(case, **outage):
    return metasizer.evaluate(case | {"outage": outage}, Backup()).indicators["outage_survival"]


def site(load=(10, 10, 40, 20), **battery):
    battery = {"energy_kwh": 50, "power_kw": 100, "soc_initial": 1} | battery
    return small(list(load), storage={"battery": battery}, grid=dict(GRID))


@pytest.mark.parametrize(
    ("battery", "outage", "expected"),
    [
        # The outages of two hours need 20, 50, 60 and 30 kWh. The last one goes on into the next pass.
        ({}, {}, 3 / 4),
        ({"energy_kwh": 49.99}, {}, 2 / 4),
        ({"soc_min": 0.5}, {}, 1 / 4),
        ({"soc_initial": 0.6}, {}, 2 / 4),
        ({"discharge_efficiency": 0.5}, {}, 1 / 4),
        ({"energy_kwh": 500, "power_kw": 39}, {}, 2 / 4),
        ({"energy_kwh": 30}, {"critical_share": 0.5}, 1),
        # Those of 75 minutes need 12.5, 20, 45 and 22.5 kWh.
        ({"energy_kwh": 20}, {"duration": "75min"}, 2 / 4),
        # Those of nine hours need 160 kWh, and the load of their first step.
        ({"energy_kwh": 180}, {"duration": "9h"}, 3 / 4),
    ],
)
def test_a_store_by_hand(battery, outage, expected):
    assert survival(site(**battery), **{"duration": "2h"} | outage) == expected


def test_a_growing_load_is_judged_by_its_last_year():
    # The outages need 20, 50, 60 and 30 kWh in the first year, and 38, 95, 114 and 57 in the second.
    case = site() | {"outage": {"duration": "2h"}}
    years = {"finance.years": 2, "site.growth_per_year": 0.9}
    assert metasizer.evaluate(case, Backup(), set=years).indicators["outage_survival"] == 1 / 4
    limited = metasizer.evaluate(case, Backup(), set=years | {"limits.outage_survival": 0.5}).to_dict()
    assert limited["indicators"]["outage_survival"] == 1 / 4
    assert [year["feasible"] for year in limited["years"]] == [True, False]


def test_renewables_and_generators_meet_the_load_and_charge_the_store():
    empty = site(soc_initial=0)
    sun = {"pv": {"power_kw": 40, "profile": [0, 1, 0.25, 0]}}
    # Only the second step has a surplus, whose 30 kWh cover the third.
    assert survival(empty | {"renewable": sun}, duration="2h") == 1 / 4
    # 25 kW leave 15 kWh in the second step, which is just enough. An outage that begins with the peak fails.
    assert (
        survival(empty | {"generator": {"diesel": {"power_kw": 25, "min_load": 0.9}}}, duration="2h") == 3 / 4
    )
    assert survival(empty | {"generator": {"diesel": {"power_kw": 24}}}, duration="2h") == 2 / 4


def test_starts_count_by_their_length_and_their_period():
    assert survival(site() | {"time": {"steps": ["1h", "5h", "2h", "2h"]}}, duration="2h") == 0.8
    # Each period repeats itself. The first needs 20 kWh from both starts, and the second 60.
    assert survival(site() | {"periods": {"weights": [9, 1]}}, duration="2h") == 0.9
    # Linked, the loads are 10, 10, 10, 10, 40 and 20 kW.
    linked = site() | {"periods": {"weights": [2, 1], "linked": True}}
    assert survival(linked, duration="2h") == pytest.approx(5 / 6)


@pytest.mark.parametrize(
    ("link", "expected"),
    [({}, 3 / 4), ({"efficiency": 0.6}, 2 / 4), ({"power_kw": 19}, 1 / 4), ({"reversible": False}, 0)],
)
def test_a_store_behind_a_converter_by_hand(link, expected):
    case = site(bus="dc") | {"converter": {"inverter": {"from": "main", "to": "dc"} | link}}
    assert survival(case, duration="2h") == expected


def plain_loop(schedule, duration_h):
    """The share of outages that is survived, with one outage after the other, and in kW."""
    line, design, system = schedule.system.timeline, schedule.design, schedule.system.unrolled
    energy_kwh, survived_h = schedule.energy_kwh[:, line.sequence], 0.0
    for period, steps in enumerate(system.timeline.periods):
        for start in range(steps.start, steps.stop):
            held = schedule.start_kwh[:, period] if start == steps.start else energy_kwh[:, start - 1]
            if survives(system, design, list(held), start, steps, duration_h):
                survived_h += system.timeline.step_h[start] * system.timeline.weights[period]
    return survived_h / (system.timeline.weights @ system.timeline.period_h)


def survives(system, design, held, step, period, left_h):
    routes, allowed_kwh = find_routes(system), 1e-6 * left_h
    while left_h > 1e-9 and allowed_kwh >= 0:
        hours = min(system.timeline.step_h[step], left_h)
        spare = -system.outage.critical_share * system.load_kw[:, step]
        for plant in system.renewables:
            spare[plant.bus] += plant.power_kw.of(design) * plant.profile[step]
        for generator in system.generators:
            spare[generator.bus] += generator.power_kw.of(design)
        room = [[link.power_kw.of(design) if link.power_kw else np.inf] * 2 for link in system.converters]
        for route in routes:
            if route.legs:
                sent = carry(route, room, spare[route.source], -spare[route.target])
                spare[route.source] -= sent
                spare[route.target] += sent * route.efficiency
        for row, store in enumerate(system.stores):
            floor = store.soc_min * store.energy_kwh.of(design)
            held[row] = floor + (held[row] - floor) * (1 - store.self_discharge_per_day) ** (hours / 24)
            left_kw = min(
                store.discharge_kw.of(design), (held[row] - floor) * store.discharge_efficiency / hours
            )
            for route in (route for route in routes if route.source == store.bus):
                sent = carry(route, room, left_kw, -spare[route.target])
                left_kw -= sent
                spare[route.target] += sent * route.efficiency
                held[row] -= sent * hours / store.discharge_efficiency
        for row, store in enumerate(system.stores):
            free_kwh = store.soc_max * store.energy_kwh.of(design) - held[row]
            left_kw = min(store.charge_kw.of(design), free_kwh / store.charge_efficiency / hours)
            for route in (route for route in routes if route.target == store.bus):
                sent = carry(route, room, spare[route.source], left_kw)
                left_kw -= sent * route.efficiency
                spare[route.source] -= sent
                held[row] += sent * route.efficiency * hours * store.charge_efficiency
        allowed_kwh += spare.clip(max=0).sum() * hours
        left_h, step = left_h - hours, step + 1 if step + 1 < period.stop else period.start
    return allowed_kwh >= 0


def carry(route, room, offered_kw, wanted_kw):
    """What enters a route. Its converters lose that much of their `room`, and all of it the other way."""
    sent = min(
        [offered_kw, wanted_kw / route.efficiency, *(room[at][way] / share for at, way, share in route.legs)]
    )
    if sent < 1e-10:
        return 0.0
    for at, way, share in route.legs:
        room[at][way], room[at][1 - way] = room[at][way] - sent * share, 0.0
    return sent


def with_outage(seed, buses=True):
    case, rng = random_case(seed, buses), np.random.default_rng([seed, 3])
    case.setdefault("grid", {"bus": "a", "price_per_kwh": 0.2})
    duration = str(rng.choice(["20min", "1h", "100min", "7h"]))
    return case | {"outage": {"duration": duration, "critical_share": round(rng.uniform(0.2, 1), 2)}}


@pytest.mark.parametrize("seed", seeds(40))
def test_the_indicator_and_the_curve_equal_a_plain_loop(seed):
    system, rng = metasizer.load_case(with_outage(seed)), np.random.default_rng(seed)
    schedule = metasizer.Schedule.idle(system, rng.uniform(system.lowest, system.highest))
    # Any levels will do, so no dispatcher is needed.
    for row, store in enumerate(system.stores):
        for levels in schedule.energy_kwh, schedule.start_kwh:
            soc = rng.uniform(store.soc_min, store.soc_max, levels.shape[1])
            levels[row] = soc * store.energy_kwh.of(schedule.design)
    indicator, curve = assess(schedule).indicators["outage_survival"], survival_curve(schedule)
    assert indicator == pytest.approx(plain_loop(schedule, system.outage.duration_h), abs=1e-9)
    assert curve[11] == (system.outage.duration_h, indicator)
    for duration_h, share in curve[::8]:
        assert share == pytest.approx(plain_loop(schedule, duration_h), abs=1e-9)


def long_periods():
    """Two synthetic periods, each longer than a tile of the compiled loop, that every dispatcher can operate."""
    rng = np.random.default_rng(0)
    store = {"energy_kwh": {"min": 20, "max": 300}, "c_rate": 0.5, "charge_efficiency": 0.9, "soc_min": 0.1}
    return small(
        rng.uniform(20, 100, 74).tolist(),
        periods={"weights": [3, 1]},
        renewable={"pv": {"power_kw": {"min": 0, "max": 200}, "profile": rng.uniform(0, 1, 74).tolist()}},
        storage={"fast": store, "slow": store | {"c_rate": 0.2, "self_discharge_per_day": 0.2}},
        generator={"diesel": {"power_kw": 15, "fuel_per_kwh": 0.5}},
        grid={"price_per_kwh": rng.uniform(0.05, 0.3, 74).tolist(), "demand_charge_per_kw_day": 0.2},
        outage={"duration": "210min"},
        limits={"outage_survival": 0.8},
    )


def assert_a_search_sees_the_plain_loop(case, dispatcher, seed):
    evaluator = prepared(case, dispatcher)
    designs, system = random_designs(evaluator, seed, 3 if evaluator.expensive else 19), evaluator.system
    failures, scores = evaluator.exact.operate(designs).outage_failures, evaluator.score(designs)[0]
    for row in range(len(designs))[-3:]:
        assessment, schedule = assess_design(evaluator, designs[row])
        expected = plain_loop(schedule, system.outage.duration_h)
        assert assessment.warnings == []
        assert assessment.indicators["outage_survival"] == pytest.approx(expected, abs=1e-9)
        assert 1 - failures[row] == pytest.approx(expected, abs=1e-9)
        assert any("outage" in text for text in assessment.reasons) == (
            expected < system.min_outage_survival - 1e-9
        )
        assert (scores[row, VIOLATION] == 0) == assessment.feasible


@pytest.mark.parametrize(
    "dispatcher", [name if name in ("rule", "milp") else slow(name) for name in bus_dispatchers()]
)
def test_a_search_sees_the_plain_loop_under_every_dispatcher(dispatcher):
    assert_a_search_sees_the_plain_loop(long_periods(), dispatcher, 0)


@pytest.mark.parametrize("seed", seeds(8))
@pytest.mark.parametrize("dispatcher", ["peak-shaving", "milp", long("wear-aware")])
def test_a_search_sees_the_plain_loop_on_random_cases(dispatcher, seed):
    case = with_outage(seed)
    case["limits"] = case.get("limits", {}) | {"outage_survival": (1, 0.7)[seed % 2]}
    assert_a_search_sees_the_plain_loop(case, dispatcher, seed)


def arbitrage(limit=1.0, **battery):
    """A flat load of 10 kW, so an outage of three hours needs 30 kWh. Each kWh that the store shifts saves 0.2."""
    battery = {"energy_kwh": {"min": 0, "max": 200}, "power_kw": 100, "capex_per_kwh": 5000} | battery
    tables = {"outage": {"duration": "3h"}, "limits": {"outage_survival": limit}}
    grid = {"price_per_kwh": [0.1, 0.1, 0.3, 0.3]}
    return small([10] * 4, storage={"battery": battery}, grid=grid, **tables)


@pytest.mark.parametrize(
    "dispatcher", ["milp", "milp(solver=ipm)", "wear-aware", "peak-shaving", slow("mpc")]
)
def test_a_search_finds_the_smallest_store_that_meets_the_limit(dispatcher):
    result = metasizer.size(
        arbitrage(),
        "de",
        dispatcher,
        budget=2000 if dispatcher in ("peak-shaving", "mpc") else 150,
        population=10,
    )
    assert (result.feasible, result.indicators["outage_survival"]) == (True, 1)
    assert 29.999 < result.sizes["battery.energy_kwh"] < 31
    assert result.annual_cost["total"] >= result.to_dict()["lower_bound"]
    assert "leaves out limits.outage_survival" in result.to_dict()["bound_notes"][0]
    assert result.to_dict()["baseline"]["feasible"]


def test_milp_shifts_only_the_energy_above_its_reserve():
    schedule = prepared(arbitrage(energy_kwh=42), "milp").exact.schedule(np.array([42.0, 100.0]))
    assert schedule.energy_kwh.min() == pytest.approx(30, abs=1e-3)
    assert operating_cost(schedule) == pytest.approx((8 - 0.2 * 12) * 8760 / 4, rel=1e-4)
    assert schedule.gap < 1e-4


def test_milp_gives_up_the_outages_that_it_cannot_prepare_for():
    case = arbitrage(0.5, energy_kwh=42, power_kw=20) | {"time": {"step": "1h", "cyclic": False}}
    result = metasizer.evaluate(case, "milp")
    # From empty, the store has 30 kWh at the earliest after two steps. It must keep them through the third.
    assert (result.feasible, result.indicators["outage_survival"]) == (True, 0.5)
    assert result.schedule["battery.soc"].to_numpy()[2] * 42 == pytest.approx(30, abs=1e-3)


def test_the_reason_says_whether_the_sizes_or_the_schedule_fall_short():
    (reason,) = metasizer.evaluate(arbitrage(energy_kwh=42), "rule").reasons
    assert "survives 0.000% of outages of 3h, but limits.outage_survival asks for 100.000%" in reason
    assert "With full stores it would survive 100.000%" in reason
    assert "Allow more storage" in metasizer.evaluate(arbitrage(energy_kwh=29), "milp").reasons[0]


def test_a_users_own_totals_cannot_pass_the_limit():
    class Quick(Backup):
        def operate(self, designs):
            return metasizer.Operation.zeros(self.system, len(designs))

    f = metasizer.objective(arbitrage(soc_initial=1), Quick())
    assert f([20]) > f([29]) > 1e18 > f([30])


@pytest.mark.parametrize("planner", ["joint", "gwc"])
def test_planners_refuse_the_limit_but_report_the_indicator(planner):
    with pytest.raises(metasizer.InputError, match=r"limits\.outage_survival counts simulated outages"):
        metasizer.size(arbitrage(), planner, "milp")
    result = metasizer.size(arbitrage(), planner, "milp", set={"limits.outage_survival": None})
    assert result.indicators["outage_survival"] == 0


def test_the_result_and_the_report_hold_the_curve(tmp_path):
    result = metasizer.evaluate(site() | {"outage": {"duration": "2h"}}, Backup(), out=tmp_path)
    curve = result.outage_curve.set_index("duration_h")["survival"]
    assert curve[[1, 2, 3, 4]].tolist() == [1, 3 / 4, 1 / 4, 0]
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["outage_curve"] == result.outage_curve.to_dict("records")
    assert "Outage survival" in result.summary
    assert "for so long without the grid" in (tmp_path / "report.html").read_text()
    plain = metasizer.evaluate(site(), Backup())
    assert plain.outage_curve.empty
    assert "outage" not in plain.summary.lower()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outage": None}, "limits.outage_survival needs an outage"),
        ({"outage.duration": None}, "outage.duration is missing"),
        ({"outage.duration": 4}, "must be a duration"),
        ({"outage.duration": "400d"}, "at most 365d"),
        ({"outage.duration": "365d", "time.step": "1s"}, "Shorten it, or lengthen time.step"),
        ({"outage.critical_share": 50}, "Did you mean 0.5"),
        ({"outage.critical_share": 0}, "every outage would be survived"),
        ({"grid": None}, r"no \[grid\] that could fail"),
        ({"compression.threshold": "universal"}, "could hide a peak"),
    ],
)
def test_bad_input_names_the_key(changes, message):
    with pytest.raises(metasizer.InputError, match=message):
        metasizer.load_case(arbitrage(), changes)
