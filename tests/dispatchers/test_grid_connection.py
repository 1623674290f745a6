"""The import limit as a size with a price: by hand, and against the same limit when it is fixed."""

from copy import deepcopy
from dataclasses import fields

import numpy as np
import pytest
from cases import (
    bus_dispatchers,
    long,
    operating_cost,
    prepared,
    random_designs,
    random_models,
    seeds,
    slow,
    small,
)

import metasizer
from metasizer.core.schedule import Operation
from metasizer.evaluation.audit import audit
from metasizer.evaluation.scoring import make_evaluator

SIZE = "grid.import_limit_kw"


def evening_peak(**grid):
    """A store of E kWh takes E / 6 kW off the peak, down to the mean load of 70 kW."""
    battery = {"energy_kwh": {"min": 0, "max": 900}, "c_rate": 1, "capex_per_kwh": 100}
    grid = {"price_per_kwh": 0.1, "import_limit_kw": {"min": 0, "max": 300}, "capex_per_kw": 1000} | grid
    return small([40, 40, 160, 40], "6h", storage={"battery": battery}, grid=grid)


def test_the_connection_costs_what_a_hand_calculation_gives():
    prices = {"replacement_per_kw": 500, "life_years": 4, "om_per_kw_year": 7}
    case = evening_peak(**prices, om_per_kwh=0.01, om_per_kw_hour=0.001)
    case["load"]["site"]["power_kw"][0] = 0
    result = metasizer.evaluate(case, set={"battery.energy_kwh": 0, SIZE: 200})
    assert result.sizes[SIZE] == 200
    assert result.life_years["grid"] == 4
    # It is replaced in years 4 and 8 of 10, and half of its last life is left. It imports for 18 hours a day.
    expected = {"capital": 20_000, "replacement": 20_000, "salvage": -5000, "energy": 0.1 * 60 * 8760}
    expected["om"] = 200 * 7 + 0.01 * 60 * 8760 + 0.001 * 200 * 18 * 365
    assert result.annual_cost[list(expected)].to_dict() == pytest.approx(expected)
    assert result.annual_cost["total"] == pytest.approx(sum(expected.values()))


def test_each_meter_pays_for_its_connection_and_the_budget_counts_it():
    case = small(30, limits={"budget": 7000}) | {"time": {"steps": ["1h"]}}
    case["grid"] = {"bus": ["main", "b"], "price_per_kwh": 0, "import_limit_kw": 40, "capex_per_kw": 100}
    result = metasizer.evaluate(case)
    assert result.annual_cost["capital"] == pytest.approx(800)
    assert "the design comes to 8,000" in result.reasons[0]


@pytest.mark.parametrize(
    ("algorithm", "dispatcher"),
    [("joint", "milp"), ("gwc", "milp"), ("auto", "milp"), ("auto", "peak-shaving")],
)
def test_sizing_finds_the_optimum_by_hand(algorithm, dispatcher):
    # A kW costs 1,000 from the grid and 600 from the store, so the store levels the load.
    optimum = (70 * 1000 + 540 * 100) / 10 + 0.1 * 70 * 8760
    result = metasizer.size(
        evening_peak(), algorithm, dispatcher, budget=3000 if "peak" in dispatcher else 150
    )
    assert result.feasible
    assert result.annual_cost["total"] == pytest.approx(optimum, rel=2e-3)
    assert result.to_dict()["lower_bound"] == pytest.approx(optimum, rel=1e-4)


def test_a_connection_in_whole_units_is_planned_and_bounded():
    case = evening_peak(import_limit_kw={"min": 0, "max": 300, "step": 50})
    optimum = (100 * 1000 + 360 * 100) / 10 + 0.1 * 70 * 8760
    assert metasizer.size(case, "joint", "milp").sizes.tolist() == pytest.approx([360, 100], rel=5e-3)
    assert metasizer.bound(case).lower_bound == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("dispatcher", ["rule", "milp"])
def test_the_baseline_has_the_connection_that_the_load_needs(dispatcher):
    result = metasizer.evaluate(evening_peak(), dispatcher, set={"battery.energy_kwh": 600, SIZE: 80})
    baseline = result.to_dict()["baseline"]
    assert (baseline["feasible"], baseline["sizes"]) == (True, {"battery.energy_kwh": 0, SIZE: 160})


def test_the_audit_holds_a_schedule_to_its_own_size():
    system = metasizer.load_case(evening_peak())
    schedule = metasizer.Schedule.idle(system, np.array([0.0, 150.0]))
    schedule.import_kw[0] = system.load_kw[0]
    assert audit(schedule) == ["import exceeds its limit, by 10 at 12:00:00 from the start (step 3)"]


def test_a_bare_number_without_a_price_is_no_size():
    system = metasizer.load_case(evening_peak(), {SIZE: 200, "grid.capex_per_kw": None})
    assert ([size.name for size in system.sizes], system.grid.connection) == (["battery.energy_kwh"], None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {SIZE: None},
            "grid.capex_per_kw applies to the connection, which has no rating. Add import_limit_kw",
        ),
        ({f"{SIZE}.min": 400}, "has min 400 above max 300"),
        ({"load.grid.power_kw": 1}, "load.grid has the name that results give to the grid connection"),
    ],
)
def test_bad_input_names_the_key(changes, message):
    with pytest.raises(metasizer.InputError, match=message):
        metasizer.load_case(evening_peak(), changes)


def assert_operates_as_if_fixed(case, dispatcher, seed):
    """A batch of sizes gives the totals of each schedule, and those are the totals under a fixed limit."""
    sized = deepcopy(case)
    sized["grid"] |= {"import_limit_kw": {"min": 5, "max": 150}, "life_hours": 50_000}
    evaluator = prepared(sized, dispatcher)
    column, optimiser = len(evaluator.system.sizes) - 1, evaluator.expensive
    designs = random_designs(evaluator, seed, 3 if optimiser else 19)
    batch = evaluator.exact.operate(designs)
    for row in range(len(designs))[-3:]:
        schedule = evaluator.exact.schedule(designs[row])
        assert audit(schedule) == []
        system = metasizer.load_case(case, {SIZE: designs[row, column]})
        fixed = make_evaluator(system, dispatcher).exact.schedule(np.delete(designs[row], column))
        if optimiser:
            # Equal optima may differ. Where the load cannot be met, the cost is not what is minimised.
            assert (schedule.gap is None) == (fixed.gap is None)
            if schedule.gap is not None or dispatcher.startswith("rolling"):
                gap = 2 * ((schedule.gap or 0) + (fixed.gap or 0)) + 1e-5
                assert operating_cost(schedule) == pytest.approx(operating_cost(fixed), rel=gap, abs=0.1)
            continue
        for name, values in fixed.arrays().items():
            np.testing.assert_allclose(getattr(schedule, name), values, 1e-9, 1e-7, err_msg=name)
        lone, counted = evaluator.exact.operate(designs[row, None]), schedule.totals()
        for name in (field.name for field in fields(Operation)):
            np.testing.assert_array_equal(getattr(batch, name)[row], getattr(lone, name)[0], name)
            np.testing.assert_allclose(getattr(lone, name), getattr(counted, name), 1e-9, 1e-4, err_msg=name)


def weak_grid():
    """Two synthetic days that every dispatcher can operate, with a gap in the supply."""
    rng = np.random.default_rng(0)
    store = {"energy_kwh": {"min": 20, "max": 300}, "c_rate": 0.5, "charge_efficiency": 0.9}
    grid = {"price_per_kwh": rng.uniform(0.05, 0.3, 24).tolist(), "demand_charge_per_kw_day": 0.2}
    return small(
        rng.uniform(20, 160, 24).tolist(),
        "2h",
        storage={"fast": store, "slow": store | {"c_rate": 0.2}},
        generator={"diesel": {"power_kw": 60, "fuel_per_kwh": 0.5, "min_load": 0.3}},
        grid=grid | {"available": [1] * 9 + [0, 0.5] + [1] * 13},
        penalty={"unserved_per_kwh": 2},
    )


@pytest.mark.slow
@pytest.mark.parametrize("dispatcher", bus_dispatchers())
def test_every_dispatcher_operates_a_sized_limit_as_a_fixed_one(dispatcher):
    assert_operates_as_if_fixed(weak_grid(), dispatcher, 0)


@pytest.mark.parametrize("demand_charge", [0, 0.2])
@pytest.mark.parametrize("solver", ["dp", "ipm", "highs"])
def test_every_solver_operates_a_sized_limit_as_a_fixed_one(solver, demand_charge):
    case = weak_grid()
    del case["storage"]["slow"], case["generator"]["diesel"]["min_load"]
    case["grid"]["demand_charge_per_kw_day"] = demand_charge
    assert_operates_as_if_fixed(case, f"milp(solver={solver})", 0)
    case["grid"]["import_limit_kw"] = {"min": 5, "max": 150}
    evaluator = prepared(case, f"milp(solver={solver})")
    assert evaluator.exact.blocks[0].solver.name == solver
    assert not evaluator.exact.operate(random_designs(evaluator, 0, 4)).fallback.any()


@pytest.mark.parametrize("seed", seeds(6))
@pytest.mark.parametrize("dispatcher", [slow("milp"), long("rule"), long("peak-shaving")])
def test_a_sized_limit_is_operated_as_a_fixed_one_on_random_cases(dispatcher, seed):
    case = random_models(seed)
    case.setdefault("grid", {"bus": "a", "price_per_kwh": 0.2})
    assert_operates_as_if_fixed(case, dispatcher, seed)


@pytest.mark.parametrize("dispatcher", ["rule", "milp", "milp(solver=highs)"])
def test_a_saved_connection_above_its_range_is_operated_at_its_own_size(dispatcher):
    case = evening_peak(import_limit_kw={"min": 0, "max": 100}) | {
        "test": {"dear": {"grid.price_per_kwh": 0.2}}
    }
    saved = {"sizes": {"battery.energy_kwh": 0, SIZE: 200}}
    result = metasizer.evaluate(case, dispatcher, design=saved, controller="none")
    assert result.feasible and result.tests.loc["dear", "feasible"]
    assert result.annual_kwh["import"] == pytest.approx(70 * 8760)
