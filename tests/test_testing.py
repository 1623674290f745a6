"""Every built-in searcher and dispatcher meets the contracts, and the contracts catch those that break them."""

import doctest
import random
import subprocess
import sys
import threading
from dataclasses import replace
from importlib.metadata import entry_points
from importlib.util import find_spec

import numpy as np
import pytest
from lines import random_line

from metasizer import Dispatcher, Schedule, Searcher, testing
from metasizer.algorithms.auto import relaxed_point, search_in_stages
from metasizer.dispatchers.rule.dispatcher import Rule
from metasizer.testing import DispatcherContract, SearcherContract

MEALPY = ["mealpy:OriginalWOA", "mealpy:OriginalPSO(c1=1.5)"]


def built_in(kind, base):
    points = entry_points(group=f"metasizer.{kind}s")
    ours = [point for point in points if point.module.startswith("metasizer.") and find_spec(point.module)]
    loaded = {point.name: point.load() for point in ours}
    classes = {name: plugin if isinstance(plugin, type) else type(plugin) for name, plugin in loaded.items()}
    return sorted(name for name, kind in classes.items() if issubclass(kind, base))


SEARCHERS = [name for name in built_in("algorithm", Searcher) if name != "mealpy"]
DISPATCHERS = built_in("dispatcher", Dispatcher)


def test_the_built_in_ones_are_found():
    assert {"pso", "mpso", "ssa", "gwo", "random", "nsga2", "de", "ga", "cmaes"} <= set(SEARCHERS)
    assert {"auto", "rbf", "nelder-mead"} <= set(SEARCHERS)
    assert {"rule", "peak-shaving", "milp"} <= set(DISPATCHERS)


def test_the_examples_in_the_contracts_run():
    outcome = doctest.testmod(testing)
    assert outcome.attempted and not outcome.failed


class TestSearchers(SearcherContract):
    @pytest.fixture(autouse=True, params=SEARCHERS + MEALPY)
    def each(self, request):
        if request.param in MEALPY:
            pytest.importorskip("mealpy")
        self.searcher = request.param


class Stages(Searcher):
    """What auto does with larger budgets than the contract's."""

    def search(self, problem, rng):
        search_in_stages(problem, rng, relaxed_point(problem))


class TestStagesOfAuto(SearcherContract):
    searcher = Stages()


class TestVoltageControl(DispatcherContract):
    dispatcher = "voltage-control"
    cases = {f"line-{seed}": random_line(seed) for seed in range(3)}


class TestDispatchers(DispatcherContract):
    @pytest.fixture(autouse=True, params=[name for name in DISPATCHERS if name != "voltage-control"])
    def each(self, request):
        self.dispatcher = request.param


class Sampler(Searcher):
    """Random search, with the drawing of its points left to a function."""

    def __init__(self, draw):
        self.draw = draw

    def search(self, problem, rng):
        while True:
            problem.evaluate(self.draw(problem, rng, (problem.population, problem.dimensions)))


def evaluates_off_budget(problem, rng, shape):
    points = rng.random(shape)
    return points[problem._score(problem.designs(points))[:, 0].argsort()]


def reseeds(problem, rng, shape):
    random.seed(0)
    return rng.random(shape)


def prints(problem, rng, shape):
    print("working")
    return rng.random(shape)


def never_moves(problem, rng, shape):
    return np.zeros(shape)


@pytest.mark.parametrize(
    ("draw", "test", "arguments", "message"),
    [
        (evaluates_off_budget, "spends_exactly_the_budget", [47], "on a budget of 47"),
        (
            lambda p, rng, shape: np.random.default_rng().random(shape),
            "same_seed_gives_the_same_search",
            [],
            "differ",
        ),
        (
            lambda p, rng, shape: np.random.default_rng(1).random(shape),
            "another_seed_gives_another_search",
            [],
            "same",
        ),
        (lambda p, rng, shape: np.random.random(shape), "leaves_global_random_state_alone", [], "use rng"),  # noqa: NPY002
        (reseeds, "leaves_global_random_state_alone", [], "use rng"),
        (lambda p, rng, shape: rng.random(shape) / 4, "descends_a_bowl", [], "from the minimum"),
        (never_moves, "searches_one_size", [], "hardly any"),
        (never_moves, "searches_whole_units", [], "hardly any"),
        (never_moves, "finds_a_feasible_design", [], "no feasible"),
    ],
)
def test_a_searcher_that_breaks_the_contract_is_caught(draw, test, arguments, message):
    contract = SearcherContract()
    contract.searcher = Sampler(draw)
    with pytest.raises(AssertionError, match=message):
        getattr(contract, f"test_{test}")(*arguments)


def test_a_searcher_that_prints_is_caught(capfd, tmp_path, monkeypatch):
    contract = SearcherContract()
    contract.searcher = Sampler(prints)
    with pytest.raises(AssertionError, match="standard output"):
        contract.test_prints_nothing_and_writes_no_file(capfd, tmp_path, monkeypatch)


class FreeEnergy(Dispatcher):
    def schedule(self, design):
        schedule = Schedule.idle(self.system, design)
        schedule.discharge_kw[0], schedule.curtailed_kw[:] = self.system.load_kw[0], schedule.available_kw
        return schedule


class BiggerBattery(Rule):
    def schedule(self, design):
        return super().schedule(2 * design)


class LighterLoad(Rule):
    def prepare(self, system):
        super().prepare(
            replace(system, loads=[replace(one, power_kw=one.power_kw / 2) for one in system.loads])
        )


class Discount(Rule):
    def operate(self, designs):
        operation = super().operate(designs)
        operation.energy_cost = operation.energy_cost * 0.999
        return operation


class DependsOnOrder(Rule):
    calls = 0

    def operate(self, designs):
        self.calls += 1
        return super().operate(designs / self.calls)


class ChangesWhenPickled(Rule):
    def __init__(self):
        self.share = 0.5

    def __deepcopy__(self, memo):
        return self

    def __getstate__(self):
        return {"share": 1.0}

    def operate(self, designs):
        return super().operate(designs * self.share)


@pytest.mark.parametrize(
    ("dispatcher", "test", "message"),
    [
        (FreeEnergy, "schedules_pass_the_audit", "energy does not follow from its power"),
        (BiggerBattery, "schedules_pass_the_audit", "other sizes"),
        (LighterLoad, "schedules_pass_the_audit", "another system"),
        (Discount, "operate_agrees_with_the_schedules", "energy_cost is"),
        (DependsOnOrder, "result_depends_on_the_design_alone", "one design at a time"),
        (ChangesWhenPickled, "survives_pickling_before_prepare", "pickled copy"),
    ],
)
def test_a_dispatcher_that_breaks_the_contract_is_caught(dispatcher, test, message):
    contract = DispatcherContract()
    contract.dispatcher = dispatcher
    with pytest.raises(AssertionError, match=message):
        getattr(contract, f"test_{test}")("grid")


def test_a_dispatcher_that_cannot_be_sent_to_a_worker_is_caught():
    contract = DispatcherContract()
    contract.dispatcher = Rule()
    contract.dispatcher.lock = threading.Lock()
    with pytest.raises(TypeError, match="pickle"):
        contract.test_survives_pickling_before_prepare("grid")


def test_an_unsupported_case_is_skipped_but_supporting_none_is_caught():
    contract = DispatcherContract()
    contract.dispatcher = Rule()
    contract.dispatcher.unsupported_reason = lambda system: "it needs wind"
    with pytest.raises(pytest.skip.Exception, match="it needs wind"):
        contract.test_schedules_pass_the_audit("grid")
    with pytest.raises(AssertionError, match="supports no case"):
        contract.test_accepts_some_case()


def test_pytest_and_mealpy_are_imported_only_on_use():
    script = (
        "import sys, metasizer.api, metasizer.algorithms.mealpy_adapter;"
        "assert not {'pytest', 'mealpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
