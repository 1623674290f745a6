"""`mpc` against an independent LP and hand calculations, and its promise to use no later value."""

import numpy as np
import pytest
from cases import long, prepared, random_case, random_designs, random_models, seeds, slow, small
from scipy.optimize import linprog

import metasizer
from metasizer.core.schedule import Operation
from metasizer.dispatchers.mpc import Mpc
from metasizer.evaluation.audit import audit

BATTERY = {"energy_kwh": 100, "power_kw": 50, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def operate(case, dispatcher="mpc", **settings):
    """The audited schedule of a case with fixed sizes. The settings that are not given are zero."""
    evaluator = prepared(case, dispatcher)
    design = np.array([settings.pop(size.name, size.low) for size in evaluator.variables], float)
    assert not settings
    schedule = evaluator.exact.schedule(design)
    assert audit(schedule) == []
    return schedule


def powers(schedule):
    return schedule.discharge_kw - schedule.charge_kw


def random_site(rng, steps, step_h):
    """A period that is not cyclic, with one store, PV and a grid."""
    battery = {
        "energy_kwh": rng.uniform(20, 400),
        "power_kw": rng.uniform(10, 80),
        "charge_efficiency": rng.choice([1, rng.uniform(0.7, 1)]),
        "discharge_efficiency": rng.choice([1, rng.uniform(0.7, 1)]),
        "soc_initial": rng.random(),
        "self_discharge_per_day": rng.choice([0, 0.3]),
        "om_per_kwh": rng.choice([0, 0.01]),
    }
    price = rng.choice([0.1, 0.2, 0.3], steps) if rng.random() < 0.5 else rng.uniform(0.05, 0.4, steps)
    return small(
        rng.uniform(0, 100, steps),
        time={"steps": [f"{round(60 * hours)}min" for hours in step_h], "cyclic": False},
        storage={"battery": battery},
        renewable={"pv": {"power_kw": 120, "profile": rng.random(steps) * (rng.random(steps) < 0.5)}},
        grid={"price_per_kwh": price, "export_price_per_kwh": price * rng.uniform(0, 0.9, steps)},
    )


def solve_lp(case, hours, lowest_peak=False):
    """The least operating cost by HiGHS, or the lowest peak. The model shares no code with the package."""
    battery, grid, steps = case["storage"]["battery"], case["grid"], len(hours)
    net = case["load"]["site"]["power_kw"] - 120 * case["renewable"]["pv"]["profile"]
    diesel = case.get("generator", {}).get("diesel", {"power_kw": 0, "fuel_per_kwh": 0})
    kept, one, zero = (
        (1 - battery["self_discharge_per_day"]) ** (hours / 24),
        np.eye(steps),
        np.zeros((steps, steps)),
    )
    # Import, export, generator, curtailment, charge, discharge and level in each step, and then the peak.
    balance = np.hstack([one, -one, one, -one, -one, one, zero, zero[:, :1]])
    stored, taken = one * hours * battery["charge_efficiency"], one * hours / battery["discharge_efficiency"]
    levels = np.hstack([*[zero] * 4, -stored, taken, one - np.diag(kept[1:], -1), zero[:, :1]])
    start = one[0] * kept[0] * battery["soc_initial"] * battery["energy_kwh"]
    prices = grid["price_per_kwh"], -grid["export_price_per_kwh"], diesel["fuel_per_kwh"], 0
    prices += battery["om_per_kwh"], battery["om_per_kwh"], 0
    cost = np.concatenate([*(price * hours * (not lowest_peak) for price in prices), [lowest_peak]])
    limits = grid.get("import_limit_kw"), grid.get("export_limit_kw"), diesel["power_kw"], None
    limits += battery["power_kw"], battery["power_kw"], battery["energy_kwh"]
    solution = linprog(
        cost,
        A_ub=np.hstack([one, *[zero] * 6, -np.ones((steps, 1))]),
        b_ub=np.zeros(steps),
        A_eq=np.vstack([balance, levels]),
        b_eq=np.append(net, start),
        bounds=[(0, limit) for limit in limits for _ in range(steps)] + [(0, None)],
    )
    return solution.fun


def cost_of(case, schedule, hours):
    grid, fuel = case["grid"], 0.5 * schedule.generator_kw.sum(axis=0)
    om = case["storage"]["battery"]["om_per_kwh"] * abs(powers(schedule)[0])
    bill = (
        schedule.import_kw[0] * grid["price_per_kwh"] - schedule.export_kw[0] * grid["export_price_per_kwh"]
    )
    return (bill + fuel + om) @ hours


@pytest.mark.parametrize("seed", seeds(40))
@pytest.mark.parametrize("generator", [False, slow(True)])
def test_with_a_perfect_forecast_of_the_whole_period_every_step_is_optimal(seed, generator):
    rng = np.random.default_rng(seed)
    steps = int(rng.integers(2, 40))
    hours = rng.choice([0.25, 0.5, 1], steps) if seed % 2 else np.full(steps, rng.choice([0.5, 1]))
    case = random_site(rng, steps, hours)
    if generator:
        case["grid"]["import_limit_kw"] = rng.uniform(10, 60)
        case["generator"] = {"diesel": {"power_kw": 100, "fuel_per_kwh": 0.5}}
    elif seed % 3 == 0:
        case["grid"]["import_limit_kw"] = solve_lp(case, hours, lowest_peak=True) + rng.uniform(0.1, 10)
    if not case["storage"]["battery"]["om_per_kwh"]:
        # The store takes what would be curtailed, which is optimal only if that costs nothing.
        case["grid"]["export_limit_kw"] = rng.uniform(0, 60)
    schedule = operate(case, "mpc(error=0, horizon=2d, resolution=15min)")
    assert schedule.unserved_kw.max() < 1e-7
    assert cost_of(case, schedule, hours) == pytest.approx(solve_lp(case, hours), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", seeds(30))
def test_with_a_perfect_forecast_the_peak_is_the_lowest_and_the_energy_the_cheapest_below_it(seed):
    rng, hours = np.random.default_rng(seed), np.ones(24)
    case = random_site(rng, 24, hours)
    lowest_kw = solve_lp(case, hours, lowest_peak=True)
    case["grid"] |= {"demand_charge_per_kw_month": 100, "demand_window": "1h"}
    schedule = operate(case, "mpc(error=0)")
    assert schedule.import_kw.max() == pytest.approx(lowest_kw, abs=1e-5)
    case["grid"]["import_limit_kw"] = lowest_kw + 1e-7
    assert cost_of(case, schedule, hours) == pytest.approx(solve_lp(case, hours), rel=1e-5, abs=1e-4)


def changed_after(case, step, rng):
    """The case with other loads and renewable profiles after a step."""

    def changed(tables, key):
        def other(values):
            return np.append(values[: step + 1], rng.permutation(values)[step + 1 :] * rng.uniform(0, 3))

        return {name: table | {key: other(np.array(table[key]))} for name, table in tables.items()}

    return case | {
        "load": changed(case["load"], "power_kw"),
        "renewable": changed(case["renewable"], "profile"),
    }


def weeks(seed):
    """Enough days for the forecast to have a history, in steps of one of several lengths."""
    rng = np.random.default_rng(seed)
    step_h = [1, 0.25, 5 / 6, 5][seed % 4]
    steps = int(rng.uniform(9, 40) * 24 / step_h)
    hours = rng.choice([step_h, 2 * step_h], steps) if seed % 3 == 0 else np.full(steps, step_h)
    case = random_site(rng, steps, hours)
    case["grid"] |= {"demand_charge_per_kw_day": 0.5, "demand_window": "1h", "import_limit_kw": 90}
    return case, steps


def first_changes(case, steps, dispatcher, seed):
    """For three random steps: the first step of the schedule that changes with the series after it, less that step."""
    rng, evaluator = np.random.default_rng([seed, 2]), prepared(case, dispatcher)
    design = random_designs(evaluator, seed, 1)[0]
    flows = "charge_kw", "discharge_kw", "import_kw", "export_kw", "generator_kw", "unserved_kw"
    before = evaluator.exact.schedule(design)
    for step in rng.integers(0, steps - 1, 3):
        after = prepared(changed_after(case, step, rng), dispatcher).exact.schedule(design)
        differs = np.vstack([getattr(before, name) != getattr(after, name) for name in flows]).any(axis=0)
        yield int(np.append(differs, True).argmax() - step)


@pytest.mark.parametrize("seed", seeds(12))
@pytest.mark.parametrize("dispatcher", ["mpc", "mpc(horizon=60h)"])
def test_no_step_depends_on_a_later_load_or_renewable_value(seed, dispatcher):
    assert min(first_changes(*weeks(seed), dispatcher, seed)) > 0


@pytest.mark.parametrize("seed", seeds(4))
def test_nor_does_it_with_a_given_forecast(seed):
    case, steps = weeks(seed)
    case["forecast"] = {"site": np.random.default_rng(seed).uniform(0, 100, steps)}
    assert min(first_changes(case, steps, "mpc(forecast=given)", seed)) > 0


@pytest.mark.parametrize("seed", [slow(1), *map(long, (0, 2, 3))])
def test_nor_does_it_with_several_stores_buses_and_generators(seed):
    case = {"renewable": {}} | random_case(seed, extras=False)
    case["time"]["cyclic"] = False
    steps = len(metasizer.load_case(case).timeline)
    assert min(first_changes(case, steps, "mpc", seed)) > 0


def test_a_forecast_made_from_the_true_series_does_use_later_values_and_says_so():
    changes = [min(first_changes(*weeks(seed), "mpc(error=0.2)", seed)) for seed in range(4)]
    assert min(changes) <= 0
    dispatchers = Mpc(), Mpc(error=0.2), Mpc(forecast="given"), Mpc(error=0)
    assert [dispatcher.foresight for dispatcher in dispatchers] == ["none", "forecast", "forecast", "horizon"]


def sunny_days(**tables):
    """Cheap nights, and a surplus at every noon that is more than the store holds."""
    pv = {"power_kw": 100, "profile": [0, 0, 1, 0] * 5}
    grid = {"price_per_kwh": [0.1, 0.1, 0.3, 0.3] * 5}
    case = small([20] * 20, "6h", False, storage={"battery": BATTERY}, renewable={"pv": pv}, grid=grid)
    return case | tables


def test_it_learns_from_yesterday_to_leave_room_for_the_sun():
    night_kwh = 6 * operate(sunny_days()).charge_kw[0].reshape(5, 4)[:, :2].sum(axis=1)
    assert night_kwh == pytest.approx([100 / 0.9, 0, 0, 0, 0])


def test_a_given_forecast_is_used_only_on_request():
    case = sunny_days(forecast={"pv": [0, 0, 1, 0] * 5})
    assert operate(case, "mpc(forecast=given)").charge_kw[0, :2] == pytest.approx([0, 0])
    assert (powers(operate(case)) == powers(operate(sunny_days()))).all()


def test_the_true_series_as_a_given_forecast_equal_an_error_of_zero():
    case, _ = weeks(0)
    case["forecast"] = {"site": case["load"]["site"]["power_kw"], "pv": case["renewable"]["pv"]["profile"]}
    given, perfect = (operate(case, name, load_margin=2) for name in ("mpc(forecast=given)", "mpc(error=0)"))
    assert (powers(given) == powers(perfect)).all()


def test_a_forecast_does_not_change_the_typical_days():
    rng = np.random.default_rng(0)
    case = small(
        rng.random(80), "6h", grid={"price_per_kwh": 0.1}, periods={"method": "typical-days", "days": 3}
    )
    plain, with_forecast = map(metasizer.load_case, (case, case | {"forecast": {"site": rng.random(80)}}))
    assert with_forecast.timeline.names == plain.timeline.names
    assert len(with_forecast.forecasts["site"]) == 12


@pytest.mark.parametrize("kinds", [(0, 0, 0), (0, 1, 0, 1)])
def test_a_copy_of_a_typical_day_does_not_tell_its_future(kinds):
    from metasizer.dispatchers.mpc.forecast import forecast_of
    from metasizer.dispatchers.mpc.horizon import horizon_of, tracks_of

    def first_hours(evening_kw):
        days = [[10.0] * 18 + [evening_kw] * 6, [30.0] * 24]
        load, periods = np.concatenate([days[kind] for kind in kinds]), {"weights": [1] * len(kinds)}
        system = metasizer.load_case(small(load, grid={"price_per_kwh": 0.1}, periods=periods))
        tracks = tracks_of(system, 24)
        horizon = horizon_of(system, tracks, np.zeros((len(load), 0), bool), 24, 1)
        return forecast_of(system, tracks, horizon, 24, [None]).blocks["baseline"][0, :24, 0]

    np.testing.assert_allclose(first_hours(90.0), first_hours(20.0))


def test_the_seeded_error_has_its_stated_size_and_is_repeatable():
    from metasizer.dispatchers.mpc.forecast import with_error

    system = metasizer.load_case(small(np.full(200_000, 10.0), grid={"price_per_kwh": 0.1}))
    (first,), (again,), (other,) = (with_error(system, 0.2, seed) for seed in (0, 0, 1))
    assert (first.mean(), first.std()) == pytest.approx((10, 2), rel=0.02)
    assert (first == again).all()
    assert (first != other).all()


def test_a_margin_keeps_a_reserve_for_a_peak_that_the_forecast_misses():
    load = np.tile([20.0, 20, 20, 20], 12) + np.repeat([0, 4, -4] * 4, 4)
    load[-1] = 36
    grid = {"price_per_kwh": [0.1, 0.1, 0.3, 0.2] * 12, "import_limit_kw": 30}
    case = small(load, "6h", False, storage={"battery": BATTERY}, grid=grid)
    assert operate(case).unserved_kw[0, -1] == pytest.approx(6)
    assert operate(case, load_margin=20).unserved_kw[0, -1] == 0
    assert operate(case, reserve_share=0.4).unserved_kw[0, -1] == pytest.approx(0)


def test_short_steps_are_planned_in_blocks_that_grow_and_keep_the_tariffs_edges():
    from metasizer.dispatchers.mpc.horizon import horizon_of, tracks_of

    price = np.repeat([0.1, 0.3, 0.1], [610, 60, 770])
    system = metasizer.load_case(small(np.ones(1440), "1min", grid={"price_per_kwh": price}))
    horizon = horizon_of(system, tracks_of(system, 24), np.zeros((1440, 0), bool), 24, 1)
    place, edges = 8 * 60 + 26, []
    while (place := horizon.blocks["end"][place]) <= 12 * 60:
        edges.append(f"{place // 60}:{place % 60:02}")
    assert edges == ["8:27", "8:30", "8:45", "9:00", "10:00", "10:10", "11:00", "11:10", "12:00"]
    assert set(horizon.blocks["price"]) == {0.1, 0.3}
    assert horizon.longest < 40


@pytest.mark.slow
def test_the_fast_store_takes_the_braking_and_the_slow_one_follows_the_prices():
    stores = {"fast": {"energy_kwh": 10, "power_kw": 100}, "slow": {"energy_kwh": 30, "power_kw": 30}}
    case = small([-40, 100, 100, 100] * 2, "15min", False, storage=stores)
    case["grid"] = {"price_per_kwh": [0.1] * 4 + [0.3] * 4}
    fast, slow_store = powers(operate(case, "mpc(error=0)"))
    assert fast == pytest.approx([-40, 40, 0, 0] * 2)
    assert slow_store[5:] == pytest.approx([30] * 3)
    assert slow_store[:4] == pytest.approx([-30] * 4)


@pytest.mark.slow
def test_on_an_island_a_generator_that_must_run_charges_the_store_for_the_hours_in_which_it_then_stops():
    diesel = {"power_kw": 100, "min_load": 0.3, "fuel_per_kwh": 0.3, "om_per_kw_hour": 0.1}
    store = {"energy_kwh": 100, "power_kw": 100}
    case = small([20] * 5, cyclic=False, storage={"battery": store}, generator={"diesel": diesel})
    assert operate(case, running_cost_factor=1).generator_kw[0] == pytest.approx([100, 0, 0, 0, 0])
    following = operate(case)
    assert following.generator_kw[0] == pytest.approx([30, 30, 0, 30, 30])
    assert not following.dumped_kw.any()


@pytest.mark.slow
def test_on_an_island_of_two_buses_the_store_also_covers_the_converters_loss():
    case = small([0, 45], cyclic=False, storage={"battery": BATTERY | {"bus": "dc", "soc_initial": 1}})
    case["load"]["site"]["bus"] = "ac"
    case["converter"] = {"inverter": {"from": "dc", "to": "ac", "efficiency": 0.9}}
    schedule = operate(case)
    assert schedule.discharge_kw[0] == pytest.approx([0, 50])
    assert schedule.unserved_kw.max() < 1e-9


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 4))])
def test_a_design_has_the_same_totals_alone_in_any_batch_and_as_a_schedule(seed):
    case, _ = weeks(4 * seed)
    case["time"]["cyclic"] = True
    case["storage"]["battery"] |= {"energy_kwh": {"min": 0, "max": 400}, "power_kw": {"min": 0, "max": 80}}
    evaluator = prepared(case, "mpc")
    designs = random_designs(evaluator, seed, 19)
    alone = [evaluator.score(design[None])[0][0] for design in designs[: 3 * bool(seed)]]
    scores = evaluator.score(designs)[0]
    assert all((score == scores[row]).all() for row, score in enumerate(alone))
    assert (evaluator.score(designs[::-1])[0][::-1] == scores).all()
    schedules = [evaluator.exact.schedule(design) for design in designs]
    assert not any(map(audit, schedules))
    totals = Operation.join([schedule.totals() for schedule in schedules])
    assert evaluator.scores_of(designs, totals) == pytest.approx(scores, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", [slow(0), *map(long, range(1, 40))])
def test_schedules_of_random_cases_pass_the_audit_and_add_up_to_the_totals_of_a_batch(seed):
    evaluator = prepared(random_models(seed), "mpc(error=0.3)" if seed % 3 == 2 else "mpc")
    designs = random_designs(evaluator, seed, 6)
    schedules = [evaluator.exact.schedule(design) for design in designs]
    for schedule in schedules:
        assert audit(schedule) == []
        assert not schedule.unclosed_kwh.any()
    scores, errors = evaluator.score(designs)
    assert not errors
    totals = Operation.join([schedule.totals() for schedule in schedules])
    assert evaluator.scores_of(designs, totals) == pytest.approx(scores, rel=1e-7, abs=1e-4)


@pytest.mark.parametrize(
    ("dispatcher", "message"),
    [
        ("mpc(horizon=24)", "must be a duration"),
        ("mpc(horizon=15d)", "at most 14d"),
        ("mpc(horizon=1h, resolution=2h)", "must cut the horizon"),
        ("mpc(horizon=6h)", r"at least mpc\(horizon=12h\)"),
        ("mpc(forecast=givn)", "Did you mean"),
        ("mpc(error=10)", "from 0 to 2"),
        ("mpc(error=0.1, seed=-1)", "whole number"),
        ("mpc(error=0.1, forecast=given)", "leave out either"),
        ("mpc(forecast=given)", "the case has none"),
    ],
)
def test_a_bad_option_is_refused_with_the_fix(dispatcher, message):
    with pytest.raises(metasizer.InputError, match=message):
        prepared(sunny_days(), dispatcher)


def test_a_forecast_must_name_a_series_and_cover_all_loads():
    with pytest.raises(metasizer.InputError, match=r"forecast\.pvv names no load or renewable.*pv"):
        metasizer.load_case(sunny_days(forecast={"pvv": 0.2}))
    case = sunny_days(forecast={"site": 20}, load={"site": {"power_kw": 20}, "pump": {"power_kw": 5}})
    with pytest.raises(metasizer.InputError, match=r"add forecast\.pump"):
        prepared(case, "mpc(forecast=given)")
