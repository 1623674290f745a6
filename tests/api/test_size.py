"""Searching: budgets, limits, fronts, failures, workers, and the quality of what is found."""

import numpy as np
import pytest
from cases import depot, shared, slow, small

import metasizer
from metasizer.dispatchers.rule.dispatcher import Rule


def without_times(result):
    return result.to_dict(), result.convergence.drop(columns="seconds").to_dict()


@pytest.mark.parametrize("case", ["example", slow("substation-day")])
def test_one_seed_gives_the_same_result_on_one_worker_and_two(case):
    one, two = (
        metasizer.size(case, "ssa", "milp", budget=45, population=10, jobs=j, bound=False) for j in (1, 2)
    )
    assert without_times(one) == without_times(two)
    assert one.to_dict()["evaluations"] == 45
    again = metasizer.evaluate(case, "milp", set=one.sizes.to_dict())
    assert again.annual_cost.to_dict() == one.annual_cost.to_dict()


@pytest.mark.slow
def test_pso_reaches_the_published_optimum_of_ouessant():
    system = metasizer.load_case(shared("cases/ouessant.toml"))
    results = [metasizer.size(system, "pso", budget=30_000, seed=seed, bound=False) for seed in range(3)]
    assert all(result.feasible for result in results)
    # These searches end on the limit of unserved energy, to the last bit.
    assert all(
        result.annual_cost["total"] == result.convergence["annual_cost"].iloc[-1] for result in results
    )
    assert min(result.annual_cost["total"] for result in results) <= 1_278_807


@pytest.mark.long
def test_auto_reaches_it_within_5000_evaluations():
    system = metasizer.load_case(shared("cases/ouessant.toml"))
    costs = [
        metasizer.size(system, budget=5000, seed=seed, bound=False).annual_cost["total"] for seed in range(10)
    ]
    assert sum(cost <= 1_278_807 for cost in costs) >= 9


def braking(**limits):
    """Each kWh of store saves 438 a year up to 70 kWh, and costs 10."""
    store = {"energy_kwh": {"min": 0, "max": 100}, "c_rate": 1, "capex_per_kwh": 100, "mass_kg_per_kwh": 2}
    return small([-70, 90], storage={"store": store}, grid={"price_per_kwh": 0.1}, dump={}, limits=limits)


@pytest.mark.parametrize("algorithm", ["auto", "pso", "joint"])
@pytest.mark.parametrize(
    ("limits", "best"),
    [
        ({}, 70),
        ({"budget": 4000}, 40),
        ({"mass_kg": 60}, 30),
        ({"capacity": {"all": {"stores": ["store"], "energy_kwh": 5}}}, 5),
    ],
)
def test_the_best_design_meets_each_limit(algorithm, limits, best):
    result = metasizer.size(braking(**limits), algorithm, budget=1500)
    assert result.feasible
    assert result.sizes["store.energy_kwh"] == pytest.approx(best, abs=0.05)
    assert result.to_dict()["optimality_gap"] < 1e-3


def test_whole_units_are_multiples_of_the_step_with_equal_chances():
    seen = []

    class Recording(Rule):
        def operate(self, designs):
            seen.extend(designs[:, 0])
            return super().operate(designs)

    units = {"store.energy_kwh": {"min": 10, "max": 100, "step": 23}}
    result = metasizer.size(braking(), "random", Recording(), budget=4000, set=units)
    values, counts = np.unique(seen[:4000], return_counts=True)
    assert values.tolist() == [23, 46, 69, 92]
    assert counts.min() > 900
    assert result.sizes["store.energy_kwh"] == 92
    assert result.to_dict()["lower_bound"] == pytest.approx(result.annual_cost["total"], rel=1e-6)


@pytest.mark.parametrize(
    "objectives", ["cost,capital", slow("peak,cost,curtailed"), slow("capital,unserved")]
)
def test_a_front_holds_only_non_dominated_designs(objectives, tmp_path):
    short = {"grid.import_limit_kw": 130, "penalty.unserved_per_kwh": 1}
    result = metasizer.size(depot(), objectives=objectives, budget=600, set=short, out=tmp_path)
    columns = {
        "cost": "annual_cost",
        "capital": "capital",
        "peak": "peak_kw",
        "curtailed": "curtailed_kwh",
        "unserved": "unserved_kwh",
    }
    values = result.front[[columns[name] for name in objectives.split(",")]].to_numpy()
    assert len(values) > 5
    assert ((values[:, None] <= values[None]).all(axis=2).sum(axis=0) == 1).all()
    row = result.front.iloc[len(values) // 2]
    again = metasizer.evaluate(depot(), set=short | row[result.sizes.index].to_dict())
    assert again.annual_cost["total"] == pytest.approx(row["annual_cost"])
    assert (tmp_path / "figures" / "front.png").exists()


class Fragile(Rule):
    def __init__(self, max_kwh):
        self.max_kwh = max_kwh

    def operate(self, designs):
        if (designs[:, 0] > self.max_kwh).any():
            raise ZeroDivisionError("too large")
        return super().operate(designs)


def test_a_failed_evaluation_is_counted_and_the_search_goes_on():
    result = metasizer.size(braking(), "pso", Fragile(50), budget=600)
    assert result.sizes["store.energy_kwh"] == pytest.approx(50, abs=0.5)
    assert "evaluations failed, and counted as infeasible: ZeroDivisionError: too large" in repr(result)
    with pytest.raises(metasizer.RunError, match=r"every evaluation failed.*too large"):
        metasizer.size(braking(), "pso", Fragile(-1), budget=10)


def test_the_bound_is_found_once_and_does_not_hold_up_a_long_fast_search(monkeypatch):
    from metasizer.optimization import bound
    from metasizer.optimization.bound import branch_and_bound

    case = depot() | {"name": "stored once"}
    monkeypatch.setattr(bound, "_QUICK_COLUMNS", 0)
    assert "lower_bound" not in metasizer.size(case, budget=50).to_dict()
    found = metasizer.bound(case).lower_bound
    monkeypatch.delattr(branch_and_bound, "Relaxation")
    assert metasizer.size(case, budget=50).to_dict()["lower_bound"] == found
    assert "lower_bound" not in metasizer.size(case, budget=50, bound=False).to_dict()
    with pytest.raises(ImportError):
        metasizer.bound(case, set={"grid.demand_charge_per_kw_day": 0.31})


def test_branching_makes_the_bound_exact_on_a_stepped_replacement_cost():
    # Using the store fully takes 2.19 lives, so two replacements. Limiting its use to two lives saves one.
    store = {
        "energy_kwh": 100,
        "power_kw": 100,
        "capex_per_kwh": 200,
        "cycle_life": {"model": "throughput", "cycles": 20_000},
    }
    finance = {"years": 10, "discount_rate": 0.0, "salvage": False}
    for price, lives in ((0.01, 2), (0.1, 2.19)):
        case = small(
            [-100, 100], storage={"store": store}, grid={"price_per_kwh": price}, dump={}, finance=finance
        )
        expected = 2000 * np.ceil(lives) + 438_000 * price * (1 - lives / 2.19)
        assert metasizer.bound(case).lower_bound == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_wear_aware_on_the_substation_day_beats_milp_and_nears_the_bound():
    bound = metasizer.bound("substation-day")
    plain, aware = (
        metasizer.evaluate("substation-day", name, set=bound.sizes).annual_cost["total"]
        for name in ("milp", "wear-aware")
    )
    assert bound.lower_bound < aware < min(0.97 * plain, 1.03 * bound.lower_bound)


def test_python_takes_what_results_and_numpy_give():
    best = metasizer.size(braking(), "pso", budget=np.int64(30), jobs=np.int64(1), set=["store.c_rate=.5"])
    again = metasizer.evaluate(braking(), set={**best.sizes, "store.c_rate": np.float32(0.5)})
    assert again.annual_cost.equals(best.annual_cost)
    assert metasizer.evaluate(braking(), set=best.sizes).sizes.equals(best.sizes)


@pytest.mark.parametrize(
    "given",
    [
        {"set": [("k", 1)]},
        {"set": {1: 3}},
        {"set": 3},
        {"objectives": 3},
        {"out": 3},
        {"dispatcher": "milp(solver=3)"},
    ],
)
def test_arguments_of_the_wrong_kind_are_input_errors(given):
    with pytest.raises(metasizer.InputError):
        metasizer.size(braking(), budget=5, **given)
