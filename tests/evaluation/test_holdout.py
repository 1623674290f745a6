"""A design in its test periods: no search sees them, and their results are those of `evaluate`."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import depot, small

import metasizer
from metasizer import InputError
from metasizer.algorithms.pso import ParticleSwarm
from metasizer.dispatchers.rule import Rule
from metasizer.evaluation.controllers import choose_controller
from metasizer.evaluation.scoring import make_evaluator

QUICK = {"budget": 40, "population": 10, "bound": False, "jobs": 1}
SIZES = {"pv.power_kw": 100.0, "battery.energy_kwh": 300.0, "battery.power_kw": 80.0}
SEARCH = "sizes", "settings", "annual_cost", "evaluations", "indicators"


def other_days(seed):
    """Test periods of `depot`, with a higher load and other sun."""
    rng, load = np.random.default_rng(seed), np.array(depot()["load"]["site"]["power_kw"])
    return {
        f"day {number}": {
            "site.power_kw": (load * rng.uniform(1, 1.4, 8)).tolist(),
            "pv.profile": (np.array([0, 0, 1, 1, 1, 1, 0, 0]) * rng.random(8)).tolist(),
        }
        for number in (1, 2, 3)
    }


def fixed(design):
    return design["sizes"] | {f"dispatcher.{name}": value for name, value in design["settings"].items()}


@pytest.mark.parametrize(
    ("algorithm", "dispatcher"),
    [("pso", "rule"), ("gwo", "peak-shaving"), ("pso", "milp"), ("joint", "milp")],
)
def test_periods_change_no_search_and_cost_what_evaluate_gives(algorithm, dispatcher):
    plain = metasizer.size(depot(), algorithm, dispatcher, **QUICK)
    for seed in (0, 1):
        periods = other_days(seed)
        result = metasizer.size(
            depot() | {"test": periods}, algorithm, dispatcher, controller="none", **QUICK
        )
        found = result.to_dict()
        assert [found[key] for key in SEARCH] == [plain.to_dict()[key] for key in SEARCH]
        steps = [column for column in plain.convergence if column != "seconds"]
        assert result.convergence[steps].equals(plain.convergence[steps])
        assert list(found["tests"]) == list(result.tests.index) == list(periods)
        for name, changes in periods.items():
            alone = metasizer.evaluate(depot(), dispatcher, set=fixed(found) | changes).to_dict()
            assert alone["annual_cost"]["total"] != found["annual_cost"]["total"]
            assert found["tests"][name]["feasible"] == alone["feasible"]
            for key in ("annual_cost", "annual_kwh", "indicators"):
                tested, expected = (
                    pd.Series(side[key], dtype=float) for side in (found["tests"][name], alone)
                )
                pd.testing.assert_series_equal(tested, expected, rtol=1e-9, atol=1e-6)
            bare = alone["without_storage"]["annual_cost"]["total"]
            assert result.tests.loc[name, "cost_without_storage"] == pytest.approx(bare)
        costs = result.tests["annual_cost"]
        assert found["test_summary"] == {
            "mean_cost": pytest.approx(costs.mean()),
            "worst_period": costs.idxmax(),
            "worst_cost": costs.max(),
            "failed_periods": [],
        }


def test_no_plug_in_is_given_the_periods():
    seen = []

    class Searching(ParticleSwarm):
        def search(self, problem, rng):
            seen.append(problem.system.tests)
            super().search(problem, rng)

    class Operating(Rule):
        def prepare(self, system):
            seen.append(system.tests)
            super().prepare(system)

    system = metasizer.load_case(depot() | {"test": other_days(0)})
    assert len(metasizer.size(system, Searching(), Operating(), **QUICK).tests) == 3
    assert len(seen) >= 5 and not any(seen)


def test_a_setting_keeps_its_value_outside_the_range_of_a_period():
    settings = {"dispatcher.battery.discharge_above_kw": 150, "dispatcher.battery.charge_below_share": 0.4}
    case = depot() | {"test": {"quiet": {"site.power_kw.scale": 0.5}}}
    quiet = metasizer.evaluate(case, "peak-shaving", set=SIZES | settings).tests.loc["quiet"]
    assert quiet["dispatcher.battery.discharge_above_kw"] == 150
    # The load never reaches that threshold, so the battery saves nothing.
    assert quiet["annual_cost"] > quiet["cost_without_storage"]


def test_sizes_from_foresight_are_also_operated_by_a_controller_that_never_sees_the_tests(cli, tmp_path):
    case = depot() | {"test": other_days(0)}
    result = metasizer.size(case, "pso", "milp", controller="peak-shaving", out=tmp_path, **QUICK)
    found = result.to_dict()
    tuned = metasizer.evaluate(depot(), "peak-shaving", set=found["sizes"]).to_dict()
    assert found["controller"]["settings"] == tuned["settings"]
    assert found["controller"]["annual_cost"] == tuned["annual_cost"]
    for name, changes in case["test"].items():
        alone = metasizer.evaluate(depot(), "peak-shaving", set=fixed(tuned) | changes)
        assert result.controller.loc[name, "annual_cost"] == alone.annual_cost["total"]
    costs = result.controller.loc[list(case["test"]), "annual_cost"]
    for text in (result.summary, (tmp_path / "report.html").read_text(), result._repr_html_()):
        assert f"The claimed cost is {found['annual_cost']['total']:,.0f} a year" in text
        assert f"the mean is {costs.mean():,.0f}" in text and f"The worst is {costs.idxmax()}" in text
    again = metasizer.evaluate(case, "peak-shaving", design=tmp_path)
    assert (
        again.to_dict()["tuned_settings"] == [] and again.to_dict()["tests"] == found["controller"]["tests"]
    )


def test_the_default_controller_suits_the_case():
    def chosen(case, dispatcher="milp", **changes):
        system = metasizer.load_case(case, {"test.dear.finance.years": 7} | changes)
        evaluator = choose_controller(make_evaluator(system, dispatcher), system, None)
        return evaluator and evaluator.label

    assert chosen(depot()) == chosen(depot(), "rolling") == "mpc"
    assert chosen("substation-day") == "peak-shaving"
    assert chosen(depot(), battery=None) == "rule"
    assert chosen(depot(), "peak-shaving") is chosen(depot(), test=None) is None


def test_a_limit_that_fails_is_named_and_makes_its_period_the_worst(cli, tmp_path):
    (path := tmp_path / "site.toml").write_text(
        'format = 1\ntime.step = "12h"\nfinance = { years = 10, discount_rate = 0 }\n'
        "load.site.power_kw = [10, 20]\ngrid = { price_per_kwh = 0.1, import_limit_kw = 25 }\n"
        "[test.dear]\ngrid.price_per_kwh = 1\n"
        '[test."<b>peak"]\nsite.power_kw = [10, 30]\n[test.higher]\nsite.power_kw = [10, 40]\n'
    )
    printed = cli("evaluate", path, "--json", "--out", tmp_path / "out")
    found = json.loads(printed.out)
    assert found["feasible"] and found["tests"]["dear"]["feasible"]
    assert found["test_summary"]["failed_periods"] == ["<b>peak", "higher"]
    assert found["test_summary"]["worst_period"] == "<b>peak"
    assert found["tests"]["higher"]["annual_kwh"]["unserved"] == 15 * 12 * 365
    assert printed.err.count("The load cannot be met") == 1
    assert "not feasible in test periods <b>peak, higher" in printed.err
    page = (tmp_path / "out" / "report.html").read_text()
    assert "A limit fails in &lt;b&gt;peak and higher" in page and "<b>" not in page
    assert "65,700 kWh a year is unserved" in page


def test_an_error_in_one_period_costs_neither_the_result_nor_the_others():
    class Fragile(Rule):
        def prepare(self, system):
            if "day 2" in system.name:
                raise ArithmeticError("unlucky")
            super().prepare(system)

    result = metasizer.evaluate(depot() | {"test": other_days(0)}, Fragile(), set=SIZES)
    assert result.feasible and result.tests["feasible"].to_dict() == {
        "day 1": True,
        "day 2": False,
        "day 3": True,
    }
    assert result.to_dict()["test_summary"]["mean_cost"] is None
    assert "test period day 2: ArithmeticError: unlucky" in result.summary


def test_settings_that_were_tuned_on_a_short_series_and_not_tested_get_a_warning():
    def warned(case, dispatcher="peak-shaving", **changes):
        return "tested on no other" in " ".join(
            metasizer.evaluate(case, dispatcher, set=SIZES | changes).cautions
        )

    given = {"dispatcher.battery.discharge_above_kw": 90, "dispatcher.battery.charge_below_share": 1}
    year = small(
        50, "1d", **{key: depot()[key] for key in ("storage", "renewable")}, grid={"price_per_kwh": 1}
    )
    assert warned(depot())
    assert "only 24 h of data" in metasizer.size(depot(), "pso", "peak-shaving", **QUICK).summary
    assert (
        not warned(depot(), "rule")
        and not warned(depot(), **given)
        and not warned(depot(), test=other_days(0))
    )
    assert not warned(year, **{"time.span": "365d", "pv.profile": 0.1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controller": "rolling"}, "--controller is rolling, which has foresight"),
        ({"controller": "peak-shavng"}, "--controller: .* Did you mean peak-shaving"),
        ({"set": {"test.a.battery.ramp_down_s": 60}}, r"test\.a: dispatcher rule cannot operate this case"),
        (
            {
                "dispatcher": "tariff-aware",
                "set": {"grid.demand_charge_per_kw_day": None, "test.a.grid.demand_charge_per_kw_day": 1},
            },
            r"test\.a: dispatcher tariff-aware needs the setting shaving_power_share",
        ),
    ],
)
def test_what_could_not_be_tested_is_refused_before_the_search(options, message):
    def never(f, lower, upper, budget, rng):
        raise AssertionError

    with pytest.raises(InputError, match=message):
        metasizer.size(depot(), never, **options)
