"""No design under any dispatcher costs less than the bound."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import random_case, random_designs, random_models, seeds, small

import metasizer
from metasizer.algorithms import planning
from metasizer.algorithms.joint import Joint
from metasizer.core.searcher import VIOLATION
from metasizer.evaluation.run import complete_design
from metasizer.evaluation.scoring import make_evaluator
from metasizer.loading.plugins import make
from metasizer.optimization.bound.branch_and_bound import TOLERANCE, Relaxation
from metasizer.optimization.solvers.highs import SolverError

DISPATCHERS = "rule", "peak-shaving", "milp", "wear-aware(prices=3)", "rolling(prediction_horizon=1h)"


@pytest.mark.parametrize("seed", seeds(14))
def test_no_design_is_below_the_bound(seed):
    system = metasizer.load_case(random_case(seed))
    bound = metasizer.bound(system)
    for name in DISPATCHERS:
        if name == "peak-shaving" and system.grid is None:
            continue
        evaluator = make_evaluator(system, name)
        expensive = evaluator.dispatcher.expensive
        designs = random_designs(evaluator, seed, 2 if expensive else 200)
        # The relaxation's own sizes, and a search's best, are the designs most likely to undercut it.
        if bound.sizes:
            designs = np.vstack([designs, complete_design(evaluator, np.array(list(bound.sizes.values())))])
        scores, errors = evaluator.score(designs)
        assert not errors
        costs = scores[scores[:, VIOLATION] == 0, 0].tolist()
        if name == "rule":
            best = metasizer.size(system, "pso", budget=1500, bound=False)
            if best.feasible:
                costs.append(best.annual_cost["total"])
        assert min(costs, default=np.inf) >= bound.lower_bound - 1e-6, name


@pytest.mark.parametrize("seed", seeds(3))
def test_no_rule_is_below_the_bound_with_generators_tariffs_and_yearly_limits(seed):
    system = metasizer.load_case(random_models(seed, buses=False))
    bound = metasizer.bound(system)
    for name in ("rule", "peak-shaving", "cycle-charging", "tariff-aware"):
        if make("dispatcher", name)[1].unsupported_reason(system):
            continue
        best = metasizer.size(system, "pso", name, budget=600, bound=False)
        assert not best.feasible or best.annual_cost["total"] >= bound.lower_bound - 1e-6, name


@pytest.mark.parametrize("seed", seeds(8))
def test_the_bound_is_valid_at_any_effort(seed):
    case = random_case(seed)
    bounds = [metasizer.bound(case, effort=effort).lower_bound for effort in (1, 4, 150)]
    assert max(bounds[:2]) <= bounds[2] + 2 * TOLERANCE * abs(min(bounds[2], 1e15))


@pytest.mark.parametrize("seed", seeds(8))
def test_hints_from_other_steps_change_the_work_and_not_the_bound(seed):
    system = metasizer.load_case(random_case(seed))
    # Any similar system may give hints, however misleading.
    other = system.with_series(lambda series: series[::-1], system.timeline)
    plain, hinted = metasizer.bound(system), metasizer.bound(replace(system, coarse=other))
    if plain.settled and hinted.settled:
        assert hinted.lower_bound == pytest.approx(plain.lower_bound, rel=4 * TOLERANCE, abs=1e-3)
    else:
        assert hinted.lower_bound == pytest.approx(plain.lower_bound, rel=0.02)


@pytest.mark.parametrize("seed", [30, *range(4)])
def test_a_search_that_stops_at_its_cutoff_gives_no_fractional_units(seed):
    system = metasizer.load_case(random_case(seed))
    relaxation, steps = Relaxation(system), np.array([size.step for size in system.sizes])
    master = relaxation._master(relaxation._root)
    continuous = relaxation.model._iterate(master, TOLERANCE, 150, np.inf, integer=False)
    point = relaxation.model.minimise(master, TOLERANCE, 150, cutoff=continuous.bound).point
    if point is not None:
        units = point[: len(steps)][steps > 0] / steps[steps > 0]
        assert units == pytest.approx(np.rint(units), abs=1e-9)


def test_the_support_points_of_a_bound_find_it_again_in_few_solves():
    system = metasizer.load_case("substation-day", {"time.step": "15min"})
    first = Relaxation(system)
    found = first.solve(150)
    again = Relaxation(system).solve(150, first.support_points(found))
    assert again.converged and again.solves < found.solves / 2
    assert again.bound == pytest.approx(found.bound, rel=2 * TOLERANCE)


@pytest.mark.parametrize("seed", seeds(12))
def test_wear_aware_never_costs_more_than_milp(seed):
    system = metasizer.load_case(random_case(seed))
    plain, aware = make_evaluator(system, "milp"), make_evaluator(system, "wear-aware")
    designs = random_designs(plain, seed, 2)
    (first, _), (second, errors) = plain.score(designs), aware.score(designs)
    assert not errors
    assert (second[:, 0] <= first[:, 0]).all()
    assert (second[:, VIOLATION] == first[:, VIOLATION]).all()


@pytest.mark.parametrize("seed", seeds(10))
@pytest.mark.parametrize("planner", ["joint", "gwc"])
def test_a_plan_is_a_sound_schedule_that_does_not_beat_the_bound(planner, seed):
    from metasizer.evaluation.assess import assess
    from metasizer.loading.plugins import make

    system = metasizer.load_case(random_case(seed))
    plan = make("algorithm", planner)[1].plan(system)
    if plan.schedule:
        own = assess(plan.schedule)
        assert own.feasible
        assert own.warnings == []
        assert own.annual_cost["total"] >= metasizer.bound(system).lower_bound - 1e-6


def test_repeats_that_fall_in_different_bills_are_not_averaged():
    grid = {"bus": ["main", "x"], "price_per_kwh": 0, "demand_charge_per_kw_day": 1}
    store = {"b": {"energy_kwh": 2400, "power_kw": 100, "soc_initial": 1}}
    case = small(
        [100, 0], "12h", False, periods={"weights": [3, 1], "linked": True}, grid=grid, storage=store
    )
    case["load"]["other"] = {"bus": "x", "power_kw": [0, 100]}
    assert metasizer.bound(case).lower_bound <= metasizer.evaluate(case).annual_cost["total"] == 18_250


def lossy_store(pv_kw):
    """Two hours of sun and then two of darkness. A store of 50% efficiency each way could waste any surplus."""
    store = {"energy_kwh": 20, "power_kw": 1000, "charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    return small(
        [10, 10],
        "2h",
        renewable={"pv": {"power_kw": pv_kw, "profile": [1, 0]}},
        storage={"b": store},
        penalty={"unserved_per_kwh": 40, "curtailed_per_kwh": 1},
    )


def test_a_store_cannot_waste_a_surplus_by_charging_from_itself():
    # Of a surplus of 180 kWh, 40 fill the store and 140 are curtailed. It then gives 10 of the 20 kWh needed.
    by_hand = (140 * 1 + 10 * 40) * 8760 / 4
    assert metasizer.bound(lossy_store(100)).lower_bound == pytest.approx(by_hand, rel=1e-6)


@cache
def priced_curtailment(seed):
    """A case with two renewables in whole units and a lossy store, and its optimum by enumeration."""
    rng = np.random.default_rng(seed)
    plants = {
        name: {"power_kw": {"min": 0, "max": 200, "step": 25}, "profile": rng.random(6), "capex_per_kw": 900}
        for name in ("wind", "pv")
    }
    store = {"energy_kwh": 60, "power_kw": 80, "charge_efficiency": 0.6, "discharge_efficiency": 0.6}
    penalty = {"unserved_per_kwh": 1, "curtailed_per_kwh": 1}
    case = small(rng.uniform(30, 90, 6), "1h", renewable=plants, storage={"b": store}, penalty=penalty)
    f = metasizer.objective(case, "milp(gap=1e-9)")
    return case, f([[wind, pv] for wind in range(0, 201, 25) for pv in range(0, 201, 25)]).min()


@pytest.mark.parametrize("seed", seeds(4))
def test_tightened_ranges_cut_off_no_design_that_the_milp_can_operate(seed):
    case, optimum = priced_curtailment(seed)
    first = Relaxation(metasizer.load_case(case)).solve(150).bound
    assert first - 1e-6 * first <= metasizer.bound(case).lower_bound <= optimum


@pytest.mark.parametrize("seed", seeds(4))
def test_a_plan_without_the_monolithic_milp_proves_no_more_than_enumeration(seed, monkeypatch):
    monkeypatch.setattr(planning, "_MAX_PAIRS_FOR_GAP", 0)
    case, optimum = priced_curtailment(seed)
    (found,) = Joint().plan(metasizer.load_case(case)).rounds
    assert found["claimed_cost"] * (1 - found["gap"]) <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= found["claimed_cost"]


def test_sizing_again_without_waste_finds_an_optimum_that_the_relaxation_misses(monkeypatch):
    monkeypatch.setattr(planning, "_MAX_PAIRS_FOR_GAP", 0)
    case, optimum = priced_curtailment(2)
    system = metasizer.load_case(case)
    assert Joint().plan(system).claimed_cost == pytest.approx(optimum, rel=1e-4)
    monkeypatch.setattr(planning, "can_waste_surplus", lambda _: False)
    assert Joint().plan(system).claimed_cost > 1.04 * optimum


@pytest.mark.parametrize("step", ["solve_monolithic", "narrower_system"])
def test_a_solver_failure_while_sizing_again_keeps_the_plan_already_found(step, monkeypatch):
    case, optimum = priced_curtailment(2)
    failures = []

    def fail(*_):
        failures.append(step)
        raise SolverError("no verdict")

    monkeypatch.setattr(planning, step, fail)
    if step == "narrower_system":
        monkeypatch.setattr(planning, "_MAX_PAIRS_FOR_GAP", 0)
    (found,) = Joint().plan(metasizer.load_case(case)).rounds
    assert failures
    assert found["claimed_cost"] * (1 - found["gap"]) <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= found["claimed_cost"] < np.inf


@pytest.mark.long
def test_a_plan_of_the_highway_is_within_one_percent_of_the_bound():
    system = metasizer.load_case("highway")
    assert Joint().plan(system).claimed_cost <= 1.01 * metasizer.bound(system).lower_bound


@pytest.mark.long
def test_the_highways_bound_is_within_one_percent_of_a_design():
    sizes = {"wind.power_kw": 2400, "pv.power_kw": 0, "battery.energy_kwh": 0, "hydrogen.capacity_kg": 79}
    sizes |= {"hydrogen.charger.power_kw": 538, "hydrogen.discharger.power_kw": 302}
    cost = metasizer.evaluate("highway", "milp(nodes=0)", set=sizes).annual_cost["total"]
    assert 0.99 * cost <= metasizer.bound("highway").lower_bound <= cost


def test_a_bound_that_has_found_no_feasible_point_is_not_settled():
    """The first solve is at the middle of the range, where the store is too small for the peak."""
    store = {"energy_kwh": {"min": 0, "max": 50}, "c_rate": 1, "capex_per_kwh": 100}
    case = small([0, 100], storage={"battery": store}, grid={"price_per_kwh": 0.1, "import_limit_kw": 60})
    first, whole = metasizer.bound(case, effort=1), metasizer.bound(case)
    assert (first.lower_bound, first.settled) == (-np.inf, False)
    assert whole.settled and whole.sizes["battery.energy_kwh"] == pytest.approx(40, rel=1e-3)
