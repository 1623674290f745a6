"""Threads get the values that one thread gets."""

import random
import re
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from cases import depot, slow

import metasizer
from metasizer.core import threads
from metasizer.dispatchers.rule import Rule
from metasizer.loading.plugins import make

SEARCH = {"budget": 24, "population": 6, "bound": False, "jobs": 1}


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def in_threads(function, items):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, items))


def designs(f, count):
    return np.random.default_rng(0).uniform(f.lower, f.upper, (count, len(f.lower)))


class Forgetful(Rule):
    """A user's dispatcher that keeps the design in an attribute, and lets other threads run meanwhile."""

    expensive = True

    def schedule(self, design):
        self.design = design
        time.sleep(1e-4)
        return super().schedule(self.design)


@pytest.mark.parametrize(
    "dispatcher",
    [
        "rule",
        "milp(solver=highs)",
        Forgetful,
        *map(slow, ["milp(solver=ipm)", "wear-aware", "rolling", "tariff-aware", "low-pass", "mpc"]),
    ],
)
def test_an_objective_gives_the_values_of_one_thread(dispatcher):
    case = "substation-day" if dispatcher == "low-pass" else depot()
    alone, shared = (metasizer.objective(case, dispatcher) for _ in range(2))
    x = designs(alone, 24)
    assert in_threads(shared, x) == [alone(row) for row in x]


def test_a_prepared_dispatcher_gives_the_schedules_of_one_thread():
    milp = make("dispatcher", "milp(solver=highs)")[1]
    milp.prepare(metasizer.load_case(depot()))
    x = designs(metasizer.objective(depot()), 24)

    def imported(design):
        return milp.schedule(design).import_kw.tolist()

    assert in_threads(imported, x) == [imported(design) for design in x]


def sample(f, lower, upper, budget, rng, spread=map, extra=0):
    list(spread(f, rng.uniform(lower, upper, (budget + extra, len(lower)))))


@pytest.mark.parametrize("dispatcher", ["rule", "milp(solver=highs)"])
@pytest.mark.parametrize("interleavable", [False, True])
def test_a_threaded_search_finds_the_same_design_and_counts_each_once(dispatcher, interleavable, tmp_path):
    def threaded(*arguments):
        sample(*arguments, spread=in_threads)

    threaded.interleavable = interleavable
    found = metasizer.compare(
        depot(), [sample, threaded], dispatcher, runs=2, out=tmp_path, draw=False, **SEARCH
    )
    runs = found.runs.set_index("algorithm")[["annual_cost", "evaluations", "error"]]
    assert runs.loc["threaded"].values.tolist() == runs.loc["sample"].values.tolist()
    assert set(runs["evaluations"]) == {24}


def in_thread_pool(function, items):
    with ThreadPool(4) as pool:
        return pool.map_async(function, items).get(timeout=20)


@pytest.mark.parametrize("spread", [in_threads, in_thread_pool])
def test_threads_are_stopped_exactly_at_the_budget(spread):
    values = []

    def search(f, *arguments):
        sample(lambda x: values.append(f(x)), *arguments, spread=spread, extra=30)

    result = metasizer.size(depot(), search, **SEARCH)
    assert len(values) == result.to_dict()["evaluations"] == 24
    assert result.annual_cost["total"] == pytest.approx(min(values), rel=1e-12)
    assert "asked for more than the budget" in result.summary


def test_a_thread_that_outlives_its_run_evaluates_nothing():
    kept = []

    def search(f, lower, upper, budget, rng):
        kept.append(f)
        f(lower)

    metasizer.size(depot(), search, **SEARCH)
    with pytest.raises(metasizer.core.searcher.BudgetSpent):
        in_threads(kept[0], [kept[0].upper])


def test_a_search_function_may_call_evaluate_from_its_threads():
    def search(f, lower, upper, budget, rng):
        def cost(x):
            return metasizer.evaluate(depot(), set=dict(zip(f.names, x.tolist(), strict=True))).annual_cost[
                "total"
            ]

        assert in_threads(cost, [lower, upper]) == pytest.approx(f([lower, upper]))

    assert metasizer.size(depot(), search, **SEARCH).to_dict()["evaluations"] == 2


def with_global_generators(f, lower, upper, budget, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(budget):
            f(lower + (upper - lower) * np.random.random(len(lower)) * random.random())  # noqa: NPY002


@pytest.mark.parametrize("algorithm", [with_global_generators, slow("cmaes")])
def test_searches_in_several_threads_repeat_and_leave_the_process_as_it_was(algorithm):
    def cost(seed):
        return metasizer.size(depot(), algorithm, seed=seed, **SEARCH).annual_cost["total"]

    expected = [cost(seed) for seed in range(8)]
    before = list(warnings.filters), random.getstate()
    assert in_threads(cost, range(8)) == expected
    assert (warnings.filters, random.getstate()) == before


def test_a_thread_that_waits_long_says_why(monkeypatch, caplog):
    monkeypatch.setattr(threads, "_PATIENCE_S", 0.01)
    waiting = threading.Thread(target=lambda: metasizer.size(depot(), "pso", **SEARCH))
    with threads.process_state():
        waiting.start()
        while waiting.is_alive() and not caplog.text:
            time.sleep(0.01)
    waiting.join()
    assert "waiting for a search in another thread" in caplog.text


@pytest.mark.slow
def test_plots_in_several_threads_leave_matplotlib_as_it_was():
    from matplotlib.figure import Figure

    result, before = metasizer.size(depot(), "pso", **SEARCH), dict(matplotlib.rcParams.copy())
    in_threads(lambda _: result.plot_power(Figure().add_subplot()), range(8))
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_plot_does_not_wait_for_a_search_in_another_thread():
    from matplotlib.figure import Figure

    result = metasizer.size(depot(), "pso", **SEARCH)
    with ThreadPoolExecutor(1) as pool, threads.process_state():
        assert pool.submit(result.plot_power, Figure().add_subplot()).result(timeout=60).has_data()


FIRST_CALLS = """
from concurrent.futures import ThreadPoolExecutor
import metasizer

fixed, search = {"battery.energy_kwh": 500}, {"budget": 24, "population": 6, "bound": False}
calls = [
    lambda: metasizer.evaluate("example", "milp", set=fixed).annual_cost["total"],
    lambda: metasizer.bound("example", effort=20).lower_bound,
    lambda: metasizer.size("example", "nsga2", "peak-shaving", **search).annual_cost["total"],
    lambda: metasizer.size("example", "joint", "milp", bound=False).annual_cost["total"],
    lambda: metasizer.compare("example", "pso", "milp", runs=2, jobs=1, **search).runs["annual_cost"].tolist(),
    lambda: metasizer.sweep("example", "battery.energy_kwh=0,300")["annual_cost"].tolist(),
] * 2
with ThreadPoolExecutor(len(calls)) as pool:
    threaded = list(pool.map(lambda call: call(), calls))
assert threaded == [call() for call in calls]
"""


@pytest.mark.slow
def test_the_first_calls_of_a_process_may_come_from_several_threads():
    subprocess.run([sys.executable, "-c", FIRST_CALLS], check=True, timeout=300)


def test_a_dispatchers_package_is_imported_before_its_modules():
    """A thread that starts with the module holds its lock and waits for the package's. Another may do the reverse."""
    folder = Path(metasizer.dispatchers.__file__).parent
    packages = "|".join(path.parent.name for path in folder.glob("*/__init__.py"))
    for path in folder.rglob("*.py"):
        imports = re.findall(rf"^from \.+({packages})(\.\w+)? import", path.read_text(encoding="utf-8"), re.M)
        first_of_each = dict(reversed(imports))
        assert not any(first_of_each.values()), path.name
