"""The compromise on a front: its knee, or the choice of TOPSIS."""

import json

import numpy as np
import pytest

import metasizer
from metasizer.evaluation.compromise import choose_compromise, closeness, read_weights

GOALS = "cost", "capital"
SEARCH = {"dispatcher": "peak-shaving", "objectives": "cost,capital", "budget": 300, "bound": False}


def test_topsis_equals_a_hand_calculation():
    """Both columns have a norm of 13. With weights of 3 to 1, the rows are (9, 12), (12, 4) and (36, 3) over 52."""
    values = np.array([[3, 12], [4, 4], [12, 3.0]])
    expected = [27 / (27 + 9), np.hypot(24, 8) / (np.hypot(24, 8) + np.hypot(3, 1)), 9 / (9 + 27)]
    assert closeness(values, np.array([0.75, 0.25])) == pytest.approx(expected)
    rows = [choose_compromise(values, read_weights(text, GOALS)).row for text in ("1,0", "3,1", "0,1")]
    assert rows == [0, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_the_knee_is_farthest_from_the_line_between_the_ends_in_any_units(seed):
    rng = np.random.default_rng(seed)
    along = np.sort(rng.random(30))
    front = np.column_stack([along, np.exp(-rng.uniform(3, 9) * along)])
    (dx, dy), offsets = front[-1] - front[0], front - front[0]
    farthest = np.abs(dx * offsets[:, 1] - dy * offsets[:, 0]).argmax()
    assert choose_compromise(front * [1e6, 1e-3] + [5e6, 0], None)[:2] == ("knee", farthest)


def test_a_front_without_a_knee_gives_the_design_nearest_the_ideal_point():
    along = np.linspace(0, 1, 11)
    for up in (1 - along, 1 - along**1.3):
        chosen = choose_compromise(np.column_stack([along, up]), None)
        assert (chosen.method, chosen.row) == ("distance to the ideal point", np.hypot(along, up).argmin())
    assert choose_compromise(np.array([[3.0, 0.0]]), None).row == 0
    assert choose_compromise(np.array([[3.0, 0.0]]), {"cost": 0.5, "capital": 0.5}).row == 0


@pytest.mark.parametrize(
    "given", ["3,1", " capital = 1, cost=3", [0.75, 0.25], {"capital": 2, "cost": 6}, np.array([3, 1])]
)
def test_weights_are_read_in_every_form(given):
    assert read_weights(given, GOALS) == {"cost": 0.75, "capital": 0.25}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("1", "one number for each"),
        (2, "one number for each"),
        ("cost=1", "one number for each"),
        ("cost=1,capitol=2", "Did you mean capital"),
        ("1,-2", "weight of capital is -2"),
        ("1,much", "weight of capital"),
        ("cost=1,2", "weight of cost"),
        ([1, np.nan], "weight of capital"),
        ("0,0", "all zero"),
    ],
)
def test_bad_weights_are_refused(given, message):
    with pytest.raises(metasizer.InputError, match=message):
        metasizer.size("example", weights=given, **SEARCH)


def test_weights_need_a_front():
    with pytest.raises(metasizer.InputError, match="several objectives"):
        metasizer.size("example", weights="1")
    assert metasizer.size("example", budget=30, bound=False).compromise.empty


def test_the_weights_move_the_compromise_and_not_the_result():
    frugal, thrifty = (
        metasizer.size("substation-day", weights=text, **SEARCH) for text in ("1,100", "1000,1")
    )
    assert frugal.compromise["capital"] < thrifty.compromise["capital"]
    assert frugal.sizes.equals(thrifty.sizes)
    assert "TOPSIS with weights of 1% and 99%" in frugal.summary


def test_the_compromise_can_be_operated_and_is_marked(tmp_path, cli):
    arguments = (
        "size",
        "substation-day",
        "--dispatcher",
        "peak-shaving",
        "--objectives",
        "cost,capital",
        "--budget",
        300,
    )
    result = json.loads(cli(*arguments, "--weights", "20,1", "--json", "--out", tmp_path).out)
    chosen = result["compromise"]
    again = metasizer.evaluate("substation-day", design=tmp_path / "compromise.json")
    assert again.annual_cost["total"] == pytest.approx(chosen["objectives"]["cost"], rel=1e-9)
    assert result["front"][chosen["row"]]["annual_cost"] == chosen["objectives"]["cost"]
    assert f"<strong>{chosen['objectives']['cost']:,.0f}</strong>" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    star = metasizer.size("substation-day", weights="20,1", **SEARCH).plot_front().lines[-1]
    assert star.get_xydata().tolist() == [[chosen["objectives"][name] for name in GOALS[::-1]]]
