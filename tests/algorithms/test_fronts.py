"""The searchers for fronts, on problems whose fronts are known."""

from copy import deepcopy

import numpy as np
import pytest
from pymoo.problems import get_problem

from metasizer import Problem, Size
from metasizer.algorithms.repository import Repository
from metasizer.core.dominance import non_dominated
from metasizer.core.searcher import BudgetSpent
from metasizer.loading.plugins import make

SEARCHERS = "nsga2", "nsga3", "moead", "sms-emoa", "mopso", "mogwo"
NAMES = "cost", "capital", "peak"


def front_of(searcher, score, dimensions, objectives, budget, seed=0):
    """The feasible, non-dominated values of a run. `score` gives the objectives and then the violation."""
    variables = [Size(f"x{axis}", 0, 1) for axis in range(dimensions)]
    problem = Problem(
        None, variables, score, budget, 40, NAMES[:objectives], score_columns=NAMES[:objectives]
    )
    with pytest.raises(BudgetSpent):
        deepcopy(make("algorithm", searcher)[1]).search(problem, np.random.default_rng(seed))
    scores = np.vstack(problem.log.archive)[:, dimensions:]
    values = scores[scores[:, -1] == 0, :-1]
    return values[non_dominated(values)]


def distance(front, known):
    """The mean distance from a known front to the nearest point found (IGD)."""
    return np.linalg.norm(known[:, None] - front, axis=2).min(axis=1).mean()


def zdt1(designs):
    """Zitzler, Deb and Thiele's first problem, as pymoo has it. Its front is f2 = 1 − √f1."""
    return np.column_stack(
        [get_problem("zdt1", n_var=designs.shape[1]).evaluate(designs), np.zeros(len(designs))]
    )


ALONG = np.linspace(0, 1, 101)
ZDT1_FRONT = np.column_stack([ALONG, 1 - np.sqrt(ALONG)])


@pytest.mark.parametrize("searcher", SEARCHERS)
def test_it_comes_near_the_front_of_zdt1(searcher):
    distances = [distance(front_of(searcher, zdt1, 8, 2, 4000, seed), ZDT1_FRONT) for seed in range(3)]
    assert np.median(distances) < 0.08


def test_random_search_does_not():
    assert distance(front_of("random", zdt1, 8, 2, 4000), ZDT1_FRONT) > 0.5


@pytest.mark.parametrize("searcher", SEARCHERS)
def test_the_units_of_the_objectives_do_not_matter(searcher):
    """An annual cost is in millions, and an LPSP in thousandths."""
    units = np.array([2.0**20, 2.0**-13, 1])
    plain, scaled = (front_of(searcher, lambda x, by=by: zdt1(x) * by, 5, 2, 600) for by in (1, units))
    assert scaled / units[:2] == pytest.approx(plain)


@pytest.mark.parametrize("searcher", SEARCHERS)
def test_it_finds_a_small_feasible_region_and_its_front(searcher):
    """The region is a ball with a five-thousandth of the box's volume. Infeasible designs claim perfect objectives."""

    def score(designs):
        violation = np.maximum(np.linalg.norm(designs - 0.7, axis=1) - 0.08, 0)
        return np.column_stack([designs[:, :2] * (violation == 0)[:, None], violation])

    angles = np.linspace(0, np.pi / 2, 50)
    known = 0.7 - 0.08 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert distance(front_of(searcher, score, 4, 2, 2400), known) < 0.015


@pytest.mark.parametrize("searcher", SEARCHERS)
def test_it_covers_a_front_of_three_objectives(searcher):
    """The front of DTLZ2 is an eighth of the unit sphere."""
    dtlz2 = get_problem("dtlz2", n_var=5, n_obj=3)
    known = np.abs(np.random.default_rng(0).standard_normal((200, 3)))
    front = front_of(searcher, lambda x: np.column_stack([dtlz2.evaluate(x), np.zeros(len(x))]), 5, 3, 2400)
    assert distance(front, known / np.linalg.norm(known, axis=1, keepdims=True)) < 0.12


def repository_of(capacity, pressure=np.inf):
    """Four points in the first of two hypercubes, one in the second, and two that must not be kept."""
    along = np.array([0, 0.1, 0.2, 0.3, 1, 0.35, 0.5])
    values = np.column_stack([along, [1, 0.9, 0.8, 0.7, 0, 0.75, 0]])
    repository = Repository(capacity, divisions=2)
    repository.add(
        along[:, None], values, np.array([0, 0, 0, 0, 0, 0, 1.0]), pressure, np.random.default_rng(0)
    )
    return repository


@pytest.mark.parametrize(("pressure", "share"), [(0, 1 / 2), (1, 4 / 5), (4, 256 / 257)])
def test_a_leader_comes_more_often_from_a_sparse_hypercube(pressure, share):
    (leaders,) = repository_of(10).leaders(20_000, pressure, np.random.default_rng(0))
    assert set(leaders.ravel()) == {0, 0.1, 0.2, 0.3, 1}
    assert (leaders == 1).mean() == pytest.approx(share, abs=0.01)


def test_three_leaders_differ_and_a_full_repository_thins_its_crowded_hypercube():
    leaders = repository_of(10).leaders(200, 4, np.random.default_rng(0), distinct=3)[..., 0]
    assert all(len(set(column)) == 3 for column in leaders.T)
    assert sorted(repository_of(2).points.ravel() == 1) == [False, True]
