"""A case as a plain function, and a plain function as an algorithm."""

import json
import pickle
import sys
from copy import deepcopy
from functools import partial

import numpy as np
import pytest
from cases import depot

import metasizer
from metasizer import InputError, RunError

UNITS = {"battery.energy_kwh": {"min": 100, "max": 600, "step": 50}}
LIMITED = {"grid.import_limit_kw": 110, "limits.budget": 450_000}
SMALL = {"budget": 20, "runs": 2, "bound": False}


def designs(f, count=12):
    return np.random.default_rng(0).uniform(f.lower, f.upper, (count, len(f.names)))


def evaluated(f, x, dispatcher="rule", changes=None):
    sizes = [size.name for size in metasizer.load_case(depot()).sizes]
    keys = [name if name in sizes else f"dispatcher.{name}" for name in f.names]
    fixed = dict(zip(keys, f.rounded(x).tolist(), strict=True))
    return metasizer.evaluate(depot(), dispatcher, set=(changes or {}) | fixed)


@pytest.mark.parametrize(("dispatcher", "gap"), [("rule", 1e-12), ("peak-shaving", 1e-12), ("milp", 2e-3)])
@pytest.mark.parametrize("changes", [{}, UNITS, {"battery.power_kw": 80}])
def test_it_gives_the_cost_of_evaluate(dispatcher, gap, changes):
    f = metasizer.objective(depot(), dispatcher, set=changes)
    for x in designs(f, 3):
        assert f(x) == pytest.approx(evaluated(f, x, dispatcher, changes).annual_cost["total"], rel=gap)


@pytest.mark.parametrize("changes", [{}, UNITS, LIMITED])
def test_a_batch_gives_exactly_the_values_of_its_designs(changes):
    f = metasizer.objective(depot(), set=changes)
    x = designs(f, 37)
    each = [f(row.tolist()) for row in x]
    assert {type(value) for value in each} == {float}
    assert f(x).tolist() == each
    assert f(x[:1]).shape == (1,) and f(x[:0]).shape == (0,)


def test_it_rounds_to_whole_units_and_clips_to_the_ranges():
    f = metasizer.objective(depot(), set=UNITS)
    assert f.names == ("pv.power_kw", "battery.energy_kwh", "battery.power_kw")
    assert f.steps.tolist() == [0, 50, 0]
    given = np.array([[10.5, 174, 20.5], [10.5, 176, 20.5], [-1, 1e9, np.inf], [np.nan, 0, 5]])
    meant, before = [[10.5, 150, 20.5], [10.5, 200, 20.5], [0, 600, 200], [0, 100, 5]], given.copy()
    assert f.rounded(given).tolist() == meant
    assert f(given).tolist() == f(meant).tolist()
    np.testing.assert_array_equal(given, before)


def test_every_infeasible_design_is_finite_and_above_every_feasible_one():
    f = metasizer.objective(depot(), set=LIMITED)
    x = designs(f, 60)
    values, violation = f(x), f.evaluate(x)[1]
    feasible = np.array([evaluated(f, row, changes=LIMITED).feasible for row in x])
    assert ((violation == 0) == feasible).all()
    assert (violation > 1000).any() and ((violation > 0) & (violation < 1000)).any()
    assert np.isfinite(values).all() and values[~feasible].min() > values[feasible].max()
    assert (np.diff(values[~feasible][violation[~feasible].argsort()]) >= 0).all()


def test_objectives_and_violation_are_available_apart():
    changes = {"grid.import_limit_kw": 110}
    f = metasizer.objective(depot(), objectives="capital,cost", set=changes)
    (capital, cost), violation = f.evaluate([10, 20, 30])
    result = evaluated(f, [10, 20, 30], changes=changes)
    assert violation > 0 and not result.feasible
    assert (capital, cost) == pytest.approx((10 * 1500 + 20 * 200 + 30 * 100, result.annual_cost["total"]))
    assert f([10, 20, 30]).min() >= 1e18
    assert f(f.upper).tolist() == f.evaluate(f.upper)[0].tolist()
    assert [one.shape for one in (f(designs(f)), *f.evaluate(designs(f)))] == [(12, 2), (12, 2), (12,)]


@pytest.mark.parametrize("dispatcher", ["rule", "milp"])
def test_it_can_be_pickled_before_and_after_use(dispatcher):
    f = metasizer.objective(depot(), dispatcher)
    unused, x = pickle.dumps(f), designs(f, 3)
    values = f(x).tolist()
    assert pickle.loads(unused)(x).tolist() == pickle.loads(pickle.dumps(f))(x).tolist() == values


@pytest.mark.parametrize(
    "x", [[1, 2], 5, [], np.ones((3, 4)), np.ones((2, 2, 3)), "big", [[1, 2, 3], [1]], None]
)
def test_a_bad_design_is_told_the_variables(x):
    with pytest.raises(InputError, match=r"pv\.power_kw, battery\.energy_kwh, battery\.power_kw"):
        metasizer.objective(depot())(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispatcher": "rules"}, "Did you mean rule"),
        ({"objectives": "costs"}, "Did you mean cost"),
        ({"objectives": "co2"}, "does not apply"),
        ({"set": {"pv.power_kw": 1, "battery.energy_kwh": 1, "battery.power_kw": 1}}, "nothing to search"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        metasizer.objective(depot(), **options)


def test_an_evaluation_that_fails_raises_its_error():
    class Broken(metasizer.Dispatcher):
        def schedule(self, design):
            raise ZeroDivisionError("no luck")

    with pytest.raises(RunError, match="ZeroDivisionError: no luck"):
        metasizer.objective(depot(), Broken())([1, 2, 3])


def uniform(f, lower, upper, budget, rng, share=1.0):
    f(rng.uniform(lower, upper, (round(share * budget), len(lower))))


def returns_early(f, lower, upper, budget, rng):
    uniform(f, lower, upper, budget, rng, share=0.25)


def overspends(f, lower, upper, budget, rng):
    while True:
        try:
            f(rng.uniform(lower, upper, (3, len(lower))))
        except Exception:
            continue


def raises(f, lower, upper, budget, rng):
    return f(lower) / 0


def exits(f, lower, upper, budget, rng):
    sys.exit(1)


def does_nothing(f, lower, upper, budget, rng):
    pass


@pytest.mark.parametrize("changes", [UNITS, {"battery.power_kw": 80}])
def test_a_search_function_sees_the_case_function_and_its_best_design_is_reported(changes):
    plain, seen = metasizer.objective(depot(), set=changes), []

    def search(f, lower, upper, budget, rng):
        assert (f.names, lower.tolist(), upper.tolist()) == (plain.names, *(b.tolist() for b in limits))
        tried = [lower, upper, *rng.uniform(lower, upper, (budget - 2, len(lower)))]
        seen.extend((f.rounded(x), f(x)) for x in tried)

    limits = plain.lower, plain.upper
    result = metasizer.size(depot(), search, budget=15, set=changes, bound=False)
    x, values = zip(*seen, strict=True)
    assert len(values) == 15 and values == pytest.approx(plain(x).tolist(), rel=1e-12)
    assert result.annual_cost["total"] == pytest.approx(min(values), rel=1e-12)
    assert result.to_dict()["algorithm"] == "search"


@pytest.mark.parametrize(
    ("search", "spent", "note"),
    [(uniform, 20, None), (returns_early, 5, "returned before"), (overspends, 20, "more than the budget")],
)
def test_size_says_how_a_function_ended(search, spent, note):
    result = metasizer.size(depot(), search, budget=20, bound=False)
    assert result.feasible and result.to_dict()["evaluations"] == spent
    assert note in result.summary if note else "budget" not in result.summary


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (raises, r"raises failed at .*test_function\.py, line \d+\. ZeroDivisionError"),
        (exits, r"exits called sys\.exit"),
        (does_nothing, "does_nothing returned without evaluating"),
        (lambda f, *rest: f([1]), r"line \d+\. InputError: x has shape"),
        (lambda f, *rest: pickle.dumps(f), "cannot be sent to another process"),
    ],
)
def test_size_names_a_function_that_fails(search, message):
    with pytest.raises(RunError, match=message):
        metasizer.size(depot(), search, budget=20, bound=False)


def test_a_copy_of_f_spends_the_same_budget():
    def search(f, *rest):
        uniform(deepcopy(f), *rest)

    assert metasizer.size(depot(), search, budget=20, bound=False).to_dict()["evaluations"] == 20


@pytest.mark.parametrize("dispatcher", ["rule", "milp"])
def test_compare_records_every_ending_and_goes_on(dispatcher):
    searches = [raises, exits, does_nothing, returns_early, overspends, uniform]
    runs = metasizer.compare(depot(), searches, dispatcher, jobs=1, **SMALL).runs
    first = runs[runs["run"] == 1].set_index("algorithm")
    assert len(runs) == 12
    assert "ZeroDivisionError" in first["error"]["raises"]
    assert "sys.exit" in first["error"]["exits"]
    assert "without evaluating" in first["error"]["does_nothing"]
    ended = first.loc[["returns_early", "overspends", "uniform"]]
    assert ended["evaluations"].tolist() == [5, 20, 20] and ended["feasible"].all()
    assert "returned before" in first["note"]["returns_early"]
    assert "more than the budget" in first["note"]["overspends"]


def test_a_function_searches_for_a_front_only_if_it_says_that_it_can():
    search, options = partial(uniform), {"objectives": "cost,capital", "budget": 40, "bound": False}
    with pytest.raises(InputError, match="one objective only"):
        metasizer.size(depot(), search, **options)
    search.multi_objective = True
    assert len(metasizer.size(depot(), search, **options).front) > 1


def test_a_function_with_other_arguments_is_refused():
    with pytest.raises(InputError, match=r"must take \(f, lower, upper, budget, rng\)"):
        metasizer.size(depot(), lambda f, bounds: None)


MINE = """
from dataclasses import dataclass

from beside_mine import draw


@dataclass
class Best:
    value: float = float("inf")


def search(f, lower, upper, budget, rng, batch=5):
    best = Best()
    for _ in range(budget // batch):
        best.value = min(best.value, f(draw(rng, lower, upper, batch)).min())


def broken(f, lower, upper, budget, rng):
    return lower[99]


if __name__ == "__main__":
    raise SystemExit("This is not run.")
"""
BESIDE = "def draw(rng, lower, upper, count):\n    return rng.uniform(lower, upper, (count, len(lower)))\n"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A user's file in the current folder, which imports a module beside it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "beside_mine.py").write_text(BESIDE)
    yield tmp_path / "mine.py"
    sys.modules.pop("beside_mine", None)


def test_the_command_line_takes_a_file_and_options(mine, cli):
    command = "size", "example", "--budget", 20, "--no-bound", "--json", "--algorithm"
    found = json.loads(cli(*command, "mine.py:search(batch=6)").out)
    assert (found["algorithm"], found["evaluations"]) == ("mine.py:search(batch=6)", 18)
    assert "mine.py, line 19. IndexError" in " ".join(cli(*command, "mine.py:broken", status=1).err.split())


@pytest.mark.parametrize(
    ("spec", "text", "message"),
    [
        ("yours.py:search", MINE, "yours.py cannot be read"),
        ("mine.py", MINE, "Write mine.py:NAME"),
        ("mine.py:serch", MINE, "Did you mean search"),
        ("mine.py:search(size=3)", MINE, "size"),
        ("mine.py:search", "search = 3", "must be a name or"),
        ("mine.py:search", "x = 1\nimport absent_module", "line 2 failed as it was loaded"),
        ("mine.py:search", "x = 1\ndef search(:", "line 2"),
    ],
)
def test_a_bad_file_is_an_input_error(spec, text, message, mine, cli):
    mine.write_text(text)
    assert message in " ".join(cli("size", "example", "--algorithm", spec, status=2).err.split())


@pytest.mark.slow
def test_a_file_resumes_and_gives_the_same_runs_on_any_workers(mine):
    def costs(algorithm="mine.py:search", **options):
        return (
            metasizer.compare(depot(), algorithm, "rule", draw=False, **SMALL | options)
            .runs["annual_cost"]
            .tolist()
        )

    # The workers start before the file's folder is on the path.
    costs("random", jobs=2)
    first, resumed = costs(out="out", jobs=2), costs(out="out", jobs=2, runs=4)
    assert resumed[:2] == first and resumed == costs(jobs=1, runs=4)
    for file in mine, mine.with_name("beside_mine.py"):
        text = file.read_text()
        file.write_text(f"{text}\nCHANGED = True\n")
        with pytest.raises(InputError, match=r"an earlier version of mine\.py:search"):
            costs(out="out", runs=5)
        file.write_text(text)


@pytest.mark.parametrize("low, high, step", [(0, 2, 1), (0.2, 0.3, 0.1), (50, 5000, 50)])
def test_in_a_run_each_whole_number_has_an_equal_share_and_stands_for_itself(low, high, step):
    levels, seen = np.linspace(low, high, round((high - low) / step) + 1), []

    def search(f, lower, upper, budget, rng):
        middles = (np.arange(10 * len(levels)) + 0.5) / (10 * len(levels))
        seen.extend(f.rounded(x[:, None]).ravel() for x in (lower + middles * (upper - lower), levels))
        f(lower + 0.3 * (upper - lower))
        seen.append(f.rounded(lower + 0.3 * (upper - lower)))

    ranges = {"battery.energy_kwh": {"min": low, "max": high, "step": step}}
    result = metasizer.size("example", search, budget=1, bound=False, set=ranges)
    assert seen[0] == pytest.approx(np.repeat(levels, 10))
    assert seen[1] == pytest.approx(levels)
    assert seen[2] == pytest.approx(result.sizes.to_numpy())


@pytest.mark.parametrize("function", [metasizer.size, metasizer.evaluate, metasizer.compare, metasizer.check])
def test_a_plain_function_or_any_other_object_is_no_case(function):
    with pytest.raises(InputError, match="A case is <cost as a function of"):
        function(metasizer.objective("example"))
    with pytest.raises(InputError, match="A case is 3, but it must be a path"):
        function(3)
