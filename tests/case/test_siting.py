"""Fixed costs, optional sizes and candidate places, against hand counts and against trying every choice."""

from itertools import combinations

import numpy as np
import pytest
from cases import seeds, slow, small

import metasizer
from metasizer.core.searcher import Problem
from metasizer.errors import InputError

BATTERY = {"energy_kwh": {"min": 50, "max": 400}, "c_rate": 0.5, "capex_per_kwh": 100, "capex_fixed": 20_000}


def feeders(seed=0, **battery):
    """Three buses in a row, with lossy links. Each has its load in the dear hours."""
    rng = np.random.default_rng(seed)
    return small(
        [0] * 4,
        "6h",
        grid={"bus": "a", "price_per_kwh": [0.05, 0.05, 0.3, 0.3]},
        converter={f"to_{end}": {"from": start, "to": end, "efficiency": 0.8} for start, end in ("ab", "bc")},
        storage={"battery": BATTERY | {"places": ["a", "b", "c"]} | battery},
    ) | {"load": {f"at_{bus}": {"bus": bus, "power_kw": [0, 0, *rng.uniform(2, 40, 2)]} for bus in "abc"}}


def problem_of(case):
    return Problem(None, metasizer.load_case(case).sizes, None, 1, 4)


def test_a_fixed_cost_is_paid_once_and_only_if_the_part_is_built():
    battery = BATTERY | {"life_years": 4}
    case = small([10, 10], grid={"price_per_kwh": 0.1}, storage={"battery": battery})
    none, built = (metasizer.evaluate(case, set={"battery.energy_kwh": kwh}).annual_cost for kwh in (0, 100))
    assert none["capital"] == 0
    assert built["capital"] == pytest.approx((100 * 100 + 20_000) / 10)
    assert built["replacement"] == pytest.approx(2 * 100 * 100 / 10)


def test_the_budget_counts_fixed_costs():
    sizes = {"battery.energy_kwh": 0, "battery.b.energy_kwh": 100}
    assert metasizer.evaluate(feeders() | {"limits": {"budget": 30_000}}, set=sizes).feasible
    result = metasizer.evaluate(feeders() | {"limits": {"budget": 29_000}}, set=sizes)
    assert "but the design comes to 30,000" in result.reasons[0]


@pytest.mark.parametrize(
    ("size", "built"),
    [
        ({"min": 50, "max": 400, "optional": True}, (50, 400)),
        ({"min": 300, "max": 400, "optional": True}, (300, 400)),
        ({"min": 0, "max": 400}, (0, 400)),
        ({"min": 0, "max": 400, "step": 100}, (100, 400)),
        ({"min": 200, "max": 200, "optional": True}, (200, 200)),
    ],
)
def test_half_of_an_optional_axis_is_zero_and_the_rest_is_its_range(size, built):
    case = small([10], grid={"price_per_kwh": 0.1}, storage={"battery": BATTERY | {"energy_kwh": size}})
    points = np.linspace(0, 1, 4000)[:, None]
    f = metasizer.objective(case)
    sizes, plain = (
        problem_of(case).designs(points)[:, 0],
        f.rounded(f.lower + points * (f.upper - f.lower))[:, 0],
    )
    for values in (sizes, plain):
        assert (values == 0).mean() == pytest.approx(0.5, abs=1e-3)
        assert (values[values > 0].min(), values.max()) == pytest.approx(built, abs=0.2)
    assert (f.rounded(sizes[:, None])[:, 0] == sizes).all()


@pytest.mark.parametrize("power", [{"min": 20, "max": 100}, 60])
def test_a_store_that_is_not_built_has_no_power_to_pay_for(power):
    case = feeders(power_kw=power, capex_per_kw=50, max_places=2)
    del case["storage"]["battery"]["c_rate"]
    problem = problem_of(case)
    designs = problem.designs(np.random.default_rng(0).random((500, problem.dimensions)))
    energies, powers = designs[:, ::2], designs[:, 1::2]
    assert problem.dimensions == (6 if isinstance(power, dict) else 3)
    assert set((energies > 0).sum(axis=1)) == {0, 1, 2}
    assert ((powers >= 20) == (energies > 0)).all() and (powers[energies == 0] == 0).all()
    f = metasizer.objective(case, "milp")
    x = [{"battery.b.energy_kwh": 120, "battery.b.power_kw": 60}.get(name, 0) for name in f.names]
    fixed = {"battery.energy_kwh": 0, "battery.b.energy_kwh": 120, "battery.b.power_kw": 60}
    result = metasizer.evaluate(case, "milp", set=fixed)
    assert result.annual_cost["capital"] == pytest.approx((12_000 + 3000 + 20_000) / 10)
    assert f(x) == pytest.approx(result.annual_cost["total"])


def test_a_search_function_gets_exactly_the_sizes_that_it_asks_for():
    def search(f, lower, upper, budget, rng):
        f([0, 50, 0])

    sizes = metasizer.size(feeders(), search, bound=False).sizes
    assert sizes.tolist() == [0, pytest.approx(50), 0]


def test_too_many_places_keep_the_largest_and_fixed_ones_count():
    f = metasizer.objective(feeders(max_places=2))
    assert f.rounded([100, 300, 200]).tolist() == [0, 300, 200]
    f = metasizer.objective(feeders(max_places=2), set={"battery.a.energy_kwh": 60})
    assert f.rounded([300, 200]).tolist() == [300, 0]
    result = metasizer.evaluate(feeders(max_places=2), set={"battery.energy_kwh": 60})
    assert result.reasons == [
        "storage.battery.max_places is 2, but the design comes to 3. Change the sizes or the limit."
    ]


def test_a_place_has_its_own_keys_and_can_be_changed_or_removed():
    places = {"near": "a", "far": {"bus": "c", "capex_fixed": 5, "energy_kwh": {"max": 90}}, "other": "b"}
    system = metasizer.load_case(feeders(places=places), {"battery.other": None, "battery.near.soc_min": 0.3})
    assert [(store.name, store.bus, store.soc_min) for store in system.stores] == [
        ("battery.near", 0, 0.3),
        ("battery.far", 2, 0),
    ]
    assert system.highest.tolist() == [400, 90] and system.capex_fixed.tolist() == [20_000, 5]


def best_of_every_choice(case):
    """The cheapest plan over all sets of places, each as an ordinary case with no choice to make."""
    battery, costs = case["storage"]["battery"], []
    plain = {
        key: value for key, value in battery.items() if key not in ("places", "max_places", "capex_fixed")
    }
    for count in range(battery["max_places"] + 1):
        for buses in combinations("abc", count):
            chosen = case | {"storage": {f"in_{bus}": plain | {"bus": bus} for bus in buses}}
            result = metasizer.size(chosen, "joint(gap=1e-5)", "milp", bound=False) if buses else None
            costs.append(
                (result or metasizer.evaluate(chosen)).annual_cost["total"]
                + count * battery["capex_fixed"] / 10
            )
    return min(costs)


@pytest.mark.parametrize("seed", seeds(4))
def test_the_planner_and_the_bound_equal_the_best_of_every_choice(seed):
    case = feeders(seed, max_places=1 + seed % 3, capex_fixed=[5000, 60_000, 150_000, 400_000][seed % 4])
    if seed % 2:
        del case["storage"]["battery"]["c_rate"]
        case["storage"]["battery"] |= {
            "power_kw": {"min": [0, 30][seed % 3 > 0], "max": 100},
            "capex_per_kw": 200,
        }
    best, planned = best_of_every_choice(case), metasizer.size(case, "joint(gap=1e-5)", "milp", bound=False)
    assert planned.feasible and planned.annual_cost["total"] == pytest.approx(best, rel=1e-4)
    assert planned.to_dict()["plan"]["claimed_cost"] == pytest.approx(best, rel=1e-4)
    assert best * (1 - 1e-3) <= metasizer.bound(case).lower_bound <= best


def test_one_milp_with_every_binary_chooses_the_same():
    from metasizer.algorithms.monolith import solve_monolithic
    from metasizer.algorithms.planning import SizingModel
    from metasizer.optimization.benders.master import MasterProblem

    case = feeders(1, max_places=1)
    system = metasizer.load_case(case)
    model = SizingModel(system, 1e-5)
    prices = model.cashflow.ownership(metasizer.Operation.unused(system))
    master = MasterProblem(system.lowest, system.highest, prices, np.zeros((0, 3)))
    found = solve_monolithic(model.relaxed, master, 1e-6, 1000)
    assert found.bound == pytest.approx(best_of_every_choice(case), rel=1e-4)
    assert (found.point > 0).sum() == 1


@pytest.mark.parametrize("algorithm", ["auto", slow("pso"), slow("de"), slow("gwo")])
def test_a_searcher_finds_the_best_places(algorithm):
    case = feeders(1, max_places=2, capex_fixed=60_000)
    result = metasizer.size(case, algorithm, "milp", budget=1200, jobs=1, bound=False)
    assert result.annual_cost["total"] == pytest.approx(best_of_every_choice(case), rel=2e-3)
    assert (result.sizes == 0).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"places": []}, "storage.battery.places must hold one or more places"),
        ({"places": ["a", "a"]}, "each only once"),
        ({"places": ["a", "d"]}, "storage.battery.d.bus is 'd', but no converter joins"),
        ({"places": {"soc_min": "a"}}, "storage.battery.places.soc_min needs a name"),
        ({"places": {"x": {"bus": "a", "soc_min": 20}}}, "storage.battery.places.x.soc_min is 20"),
        ({"places": {"x": {"max_places": 1}}}, "places.x.max_places belongs to the store"),
        ({"places": [100, 200]}, "storage.battery.100m.position_m has no effect without a \\[dc_line\\]"),
        ({"soc_min": 20}, "^case: storage.battery.soc_min is 20, [^\n]*$"),
    ],
)
def test_bad_places_get_a_message(keys, message):
    with pytest.raises(InputError, match=message):
        metasizer.load_case(feeders(**keys))
