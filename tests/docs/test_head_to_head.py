"""The head-to-head study: its split against a hand calculation, and its rows against `evaluate`."""

import pandas as pd
import pytest

import metasizer
from benchmarks.head_to_head import gains, runs, sites

#: By method and operator: the cost in the sizing period, and in the one test period.
COSTS = {
    "tuned rule": {"rule": (120, 230), "low-pass": (100, 200), "peak-shaving": (101, 150), "mpc": (98, 196)},
    "milp": {
        "rule": (130, 240),
        "low-pass": (99, 199),
        "peak-shaving": (99.5, 1),
        "mpc": (97, 190),
        "milp": (90, 184),
    },
}


def hand_rows():
    return pd.DataFrame(
        {
            "site": "a",
            "run": 0,
            "method": method,
            "dispatcher": own,
            "claimed_cost": COSTS[method][own][0],
            "operated_by": operator,
            "period": period,
            "annual_cost": cost,
            "feasible": True,
        }
        for method, own in [("tuned rule", "low-pass"), ("milp", "milp")]
        for operator, costs in COSTS[method].items()
        for period, cost in zip(["sizing period", "test"], costs, strict=True)
    )


def test_a_claim_is_split_as_by_hand_and_no_operator_is_chosen_by_its_tests():
    saved = gains.savings(hand_rows())
    assert saved.loc[("a", "milp", "test"), "tuned rule"] == pytest.approx(1 / 200)
    parts = {"claimed": 0.1, "foresight": 6 / 200, "operation": 4 / 200, "sizes": 6 / 200, "data": 0.02}
    assert gains.split(saved, "milp").iloc[0].to_dict() == pytest.approx(parts)


def test_a_controller_that_breaks_a_limit_in_the_sizing_period_is_not_the_best():
    rows = hand_rows()
    rows.loc[rows["operated_by"] == "mpc", "feasible"] = False
    assert gains.savings(rows).loc[("a", "milp", "test"), "best"] == pytest.approx(1 / 200)


def test_an_interval_is_over_buildings_and_equals_the_tabulated_one():
    index = pd.MultiIndex.from_product(
        [["b1/x", "b1/y", "b2/x", "b3/x"], [2012, 2013]], names=["site", "period"]
    )
    values = pd.DataFrame({"saving": [0, 1, 1, 2, 2, 2, 1, 5]}, index)
    estimate = gains.estimates(values, ["b1/x", "b1/y", "b2/x", "b3/x"])["saving"]
    # The buildings have 1, 2 and 3, and t is 4.303 for two degrees of freedom.
    assert estimate == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)


def test_the_stored_rows_have_every_run_of_every_site():
    rows = pd.read_csv(gains.ROWS_FILE)
    counts = rows[rows["method"] != runs.PLANNER].groupby(["site", "method"])["run"].nunique()
    assert counts.to_dict() == {
        (name, method): site.runs
        for name, site in sites.SITES.items()
        for method in ("rule", runs.TUNED_RULE, "mpc", *site.bi_level)
    }


def test_a_stored_row_is_what_evaluate_gives():
    rows = pd.read_csv(gains.ROWS_FILE).query(
        "site == 'substation' and run == 3 and method == 'wear-aware' and operated_by == 'rule'"
    )
    sizes = {
        name: float(value) for name, value in (size.split("=") for size in rows["sizes"].iloc[0].split())
    }
    result = metasizer.evaluate("substation", "rule", set=sizes | {"test.seeds": [7]}).to_dict()
    stored = rows.set_index("period")["annual_cost"]
    assert result["annual_cost"]["total"] == pytest.approx(stored["sizing period"], rel=1e-4)
    assert result["tests"]["seed-7"]["annual_cost"]["total"] == pytest.approx(stored["seed-7"], rel=1e-4)
