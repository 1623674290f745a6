"""Our searchers against their papers' equations, written out loop by loop, and pymoo's against the seed.

A reference draws the same random numbers as the searcher, so both must evaluate the same points.
"""

import math
from contextlib import suppress

import numpy as np
import pytest

from metasizer.core.components import Size
from metasizer.core.searcher import BudgetSpent, Problem
from metasizer.costs.objectives import OBJECTIVES
from metasizer.loading.plugins import make


def hills(point):
    return sum((x - 0.6) ** 2 + 0.05 * math.sin(20 * x + j) for j, x in enumerate(point))


def batches(spec, dimensions, population, budget, seed, objectives=("cost",)):
    """Every batch that a searcher evaluates, on a box whose designs are its points."""
    seen = []

    def score(designs):
        seen.append(designs.copy())
        scores = np.zeros((len(designs), len(OBJECTIVES) + 1))
        scores[:, 0], scores[:, 1] = [hills(design) for design in designs], designs[:, 0]
        return scores

    axes = [Size(str(j), 0.0, 1.0) for j in range(dimensions)]
    problem, rng = Problem(None, axes, score, budget, population, objectives), np.random.default_rng(seed)
    with suppress(BudgetSpent):
        while True:
            make("algorithm", spec)[1].search(problem, rng)
    return seen


def points(*arguments, **options):
    return np.vstack(batches(*arguments, **options))


def clip(value, low=0.0, high=1.0):
    return min(max(value, low), high)


def swarm_by_loops(rng, n, d, iterations, first_w, last_w, c1, c2, v_max):
    """Shi and Eberhart: v = w·v + c1·r1·(p − x) + c2·r2·(g − x), then x = x + v."""
    x, v = rng.random((n, d)).tolist(), rng.uniform(-v_max, v_max, (n, d)).tolist()
    p, seen = [list(row) for row in x], [list(row) for row in x]
    for t in range(iterations):
        w = first_w - (first_w - last_w) * t / (iterations - 1)
        r1, r2 = rng.random((2, n, d))
        g = min(p, key=hills)
        for i in range(n):
            for j in range(d):
                speed = w * v[i][j] + c1 * r1[i, j] * (p[i][j] - x[i][j]) + c2 * r2[i, j] * (g[j] - x[i][j])
                v[i][j] = clip(speed, -v_max, v_max)
                x[i][j] += v[i][j]
                if not 0 <= x[i][j] <= 1:
                    x[i][j], v[i][j] = clip(x[i][j]), 0.0
            seen.append(list(x[i]))
            if hills(x[i]) < hills(p[i]):
                p[i] = list(x[i])
    return seen


def wolves_by_loops(rng, n, d, iterations):
    """Mirjalili et al.: D = |C·Xp − X| and Xk = Xp − A·D, with A = 2a·r1 − a and C = 2·r2; X is their mean."""
    x = rng.random((n, d)).tolist()
    seen = [list(row) for row in x]
    for t in range(iterations):
        a, leaders = 2 - 2 * t / iterations, sorted(seen, key=hills)[:3]
        r1, r2 = rng.random((2, 3, n, d))
        for i in range(n):
            for j in range(d):
                total = 0.0
                for k, leader in enumerate(leaders):
                    distance = abs(2 * r2[k, i, j] * leader[j] - x[i][j])
                    total += leader[j] - (2 * a * r1[k, i, j] - a) * distance
                x[i][j] = clip(total / 3)
            seen.append(list(x[i]))
    return seen


def sparrows_by_loops(rng, n, d, iterations, producers, scouts, safety, branches):
    """Chen et al., eqs. 53–55, but with H of eq. 55 from −1 to 1."""
    x = list(rng.random((n, d)))
    seen = list(x)
    for _ in range(iterations):
        x.sort(key=hills)
        best, worst, moves = x[0], x[-1], []
        q, (*alpha, h, alarm) = rng.standard_normal(n), rng.random(producers + 2)
        for i in range(1, n + 1):
            here = x[i - 1]
            if i <= producers and alarm < safety:
                branch, new = "forage", here * math.exp(-i / ((1 - alpha[i - 1]) * iterations))
            elif i <= producers:
                branch, new = "alarm", here + q[i - 1] * np.ones(d)
            elif i > n / 2:
                branch, new = "starve", q[i - 1] * np.exp((worst - here) / i**2)
            else:
                leader = min((point for _, point in moves[:producers]), key=hills)
                a = np.where(rng.random((1, d)) < 0.5, -1.0, 1.0)
                step = np.abs(here - leader)[None] @ a.T @ np.linalg.inv(a @ a.T) @ np.ones((1, d))
                branch, new = "follow", leader + step[0]
            branches.add(branch)
            moves.append((i - 1, new.clip(0, 1)))
        for i in rng.permutation(n)[:scouts]:
            beta = rng.standard_normal(d)
            if hills(x[i]) > hills(best):
                branch, new = "edge", best + beta * np.abs(x[i] - best)
            else:
                away = np.abs(x[i] - worst) / (hills(x[i]) - hills(worst) + 1e-50)
                branch, new = "middle", x[i] + (2 * h - 1) * away
            branches.add(branch)
            moves.append((i, new.clip(0, 1)))
        for i, new in moves:
            seen.append(new)
            x[i] = min(x[i], new, key=hills)
    return seen


def evolution_by_loops(rng, n, d, iterations, f, cr):
    """Storn and Price: v = x1 + F·(x2 − x3), and u takes v where a random number is below CR, and on one axis."""
    x = rng.random((n, d)).tolist()
    seen = list(x)
    for _ in range(iterations):
        places = [rng.integers(n - taken, size=n) for taken in (1, 2, 3)]
        chance, forced = rng.random((n, d)), rng.integers(d, size=n)
        trials = []
        for i in range(n):
            others = x[:i] + x[i + 1 :]
            x1, x2, x3 = (others.pop(place[i]) for place in places)
            v = [clip(x1[j] + f * (x2[j] - x3[j])) for j in range(d)]
            trials.append([v[j] if chance[i, j] < cr or j == forced[i] else x[i][j] for j in range(d)])
        seen += trials
        x = [min(trial, target, key=hills) for trial, target in zip(trials, x, strict=True)]
    return seen


SHAPES = pytest.mark.parametrize(("n", "d", "seed"), [(10, 3, 0), (15, 1, 1), (21, 5, 2)])


@SHAPES
@pytest.mark.parametrize(
    ("spec", "constants"),
    [
        ("pso", (0.7298, 0.7298, 1.49618, 1.49618, 0.5)),
        ("pso(inertia=0.5, cognitive=1, social=2.5, max_speed=0.3)", (0.5, 0.5, 1, 2.5, 0.3)),
        ("mpso", (0.9, 0.4, 2, 2, 0.2)),
    ],
)
def test_particle_swarm_follows_its_equations(spec, constants, n, d, seed):
    expected = swarm_by_loops(np.random.default_rng(seed), n, d, 12, *constants)
    np.testing.assert_allclose(points(spec, d, n, 13 * n, seed), expected, atol=1e-10)


@SHAPES
def test_grey_wolf_follows_its_equations(n, d, seed):
    expected = wolves_by_loops(np.random.default_rng(seed), n, d, 12)
    np.testing.assert_allclose(points("gwo", d, n, 13 * n, seed), expected, atol=1e-10)


def lshade_by_loops(rng, d, budget, first_n, h, p, archive_rate):
    """Tanabe and Fukunaga: v = x + F·(x_pbest − x) + F·(x_r1 − x_r2), with F and CR drawn around H remembered means."""
    x = rng.random((first_n, d)).tolist()
    seen, archive, m_f, m_cr, k = list(x), [], [0.5] * h, [0.5] * h, 0
    while len(seen) < budget:
        n, pool = len(x), x + archive
        r = rng.integers(h, size=n)
        cr = [
            0 if m_cr[at] is None else clip(m_cr[at] + 0.1 * z)
            for at, z in zip(r, rng.standard_normal(n), strict=True)
        ]
        f = [0.0] * n
        while again := [i for i in range(n) if f[i] <= 0]:
            for i, z in zip(again, rng.standard_cauchy(len(again)), strict=True):
                f[i] = min(m_f[r[i]] + 0.1 * z, 1)
        leaders = [sorted(x, key=hills)[at] for at in rng.integers(max(round(p * n), 2), size=n)]
        r1 = [[at for at in range(n) if at != i][z] for i, z in enumerate(rng.integers(n - 1, size=n))]
        r2 = [
            [at for at in range(len(pool)) if at not in (i, r1[i])][z]
            for i, z in enumerate(rng.integers(len(pool) - 2, size=n))
        ]
        draws, forced, trials = rng.random((n, d)), rng.integers(d, size=n), []
        for i in range(n):
            v = [x[i][j] + f[i] * (leaders[i][j] - x[i][j] + x[r1[i]][j] - pool[r2[i]][j]) for j in range(d)]
            v = [(clip(v[j]) + x[i][j]) / 2 if not 0 <= v[j] <= 1 else v[j] for j in range(d)]
            trials.append([v[j] if draws[i, j] < cr[i] or j == forced[i] else x[i][j] for j in range(d)])
        seen += trials
        gains = {i: hills(x[i]) - hills(trials[i]) for i in range(n) if hills(trials[i]) < hills(x[i])}
        if gains:
            for means, used in ((m_f, f), (m_cr, cr)):
                below = sum(gain * used[i] for i, gain in gains.items())
                ended = means[k] is None or not below
                means[k] = None if ended else sum(gain * used[i] ** 2 for i, gain in gains.items()) / below
            archive, k = archive + [x[i] for i in gains], (k + 1) % h
        x = [trial if hills(trial) <= hills(old) else old for old, trial in zip(x, trials, strict=True)]
        x = sorted(x, key=hills)[: round((4 - first_n) / budget * len(seen) + first_n)]
        archive = [archive[at] for at in rng.permutation(len(archive))[: round(archive_rate * len(x))]]
    return seen[:budget]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("spec", "constants"),
    [
        ("l-shade", (54, 6, 0.11, 2.6)),
        ("l-shade(per_axis=5, memory=2, best_share=0.4, archive_rate=0.5)", (15, 2, 0.4, 0.5)),
    ],
)
def test_lshade_follows_its_equations(spec, constants, seed):
    expected = lshade_by_loops(np.random.default_rng(seed), 3, 300, *constants)
    np.testing.assert_allclose(points(spec, 3, 10, 300, seed), expected, atol=1e-8)


def test_compass_search_moves_one_axis_at_a_time_and_halves_its_step():
    evaluated = points("compass", 3, 10, 70, 0)
    best, steps = evaluated[0], []
    for point in evaluated[1:]:
        (axis,) = np.flatnonzero(point != best)
        steps += [abs(point - best)[axis]] if 0 < point[axis] < 1 else []
        best = min(best, point, key=hills)
    halvings = np.log2(0.25 / np.array(steps))
    assert halvings == pytest.approx(np.rint(halvings))
    assert set(np.diff(np.rint(halvings))) == {0, 1}


def test_each_restart_of_cma_es_doubles_its_population():
    sizes = [len(batch) for batch in batches("ipop-cmaes", 3, 10, 4000, 0)[:-1]]
    assert list(dict.fromkeys(sizes))[:3] == [7, 14, 28]


@SHAPES
def test_sparrow_search_follows_its_equations(n, d, seed):
    producers, scouts, branches = round(0.2 * n), round(0.3 * n), set()
    expected = sparrows_by_loops(np.random.default_rng(seed), n, d, 15, producers, scouts, 0.7, branches)
    evaluated = points("ssa(scouts=0.3, safety=0.7)", d, n, n + 15 * (n + scouts), seed)
    np.testing.assert_allclose(evaluated, expected, atol=1e-10)
    assert branches == {"forage", "alarm", "starve", "follow", "edge", "middle"}


@SHAPES
@pytest.mark.parametrize(
    ("spec", "constants"), [("de-classic", (0.5, 0.9)), ("de-classic(weight=1.3, crossover=0.2)", (1.3, 0.2))]
)
def test_classic_differential_evolution_follows_its_equations(spec, constants, n, d, seed):
    expected = evolution_by_loops(np.random.default_rng(seed), n, d, 12, *constants)
    np.testing.assert_allclose(points(spec, d, n, 13 * n, seed), expected, atol=1e-10)


@pytest.mark.parametrize(("name", "share"), [("de", 0.1), ("de-classic", 0)])
def test_only_pymoos_differential_evolution_mutates_its_trials(name, share):
    # With no weight and full crossover, a trial is a copy of a member unless it is mutated.
    parents, trials = batches(f"{name}(weight=0, crossover=1)", 3, 500, 1000, 0)
    mutated = ~np.isin(trials, parents).all(axis=1)
    assert mutated.mean() == pytest.approx(share, rel=0.4)


RANGE_ENDS = {
    "pso": {"inertia": (0, 2), "cognitive": (0, 10), "social": (0, 10), "max_speed": (0, 1)},
    "mpso": {"first_inertia": (0, 2), "last_inertia": (0, 2), "social": (0, 10), "max_speed": (0, 1)},
    "ssa": {"producers": (0, 1), "scouts": (0, 1), "safety": (0, 1)},
    "de": {"weight": (0, 1, 2), "crossover": (0, 1)},
    "de-classic": {"weight": (0, 1, 2), "crossover": (0, 1)},
    "ga": {"crossover_eta": (0, 10**9), "mutation_eta": (0, 10**9)},
    "nsga2": {"crossover_eta": (0, 10**9), "mutation_eta": (0, 10**9)},
    "cmaes": {"sigma": (1,)},
}


@pytest.mark.parametrize(
    ("name", "option"), [(name, key) for name, keys in RANGE_ENDS.items() for key in keys]
)
def test_an_integer_option_gives_the_run_of_its_float(name, option):
    for value in RANGE_ENDS[name][option]:
        whole, real = (points(f"{name}({option}={number})", 2, 4, 30, 0) for number in (value, float(value)))
        assert whole.shape == (30, 2) and np.array_equal(whole, real)


@pytest.mark.parametrize(
    "spec",
    [
        "l-shade(per_axis=0, memory=1, best_share=1, archive_rate=0)",
        "mopso(divisions=1, archive_size=1)",
        "mogwo(archive_size=2, leader_pressure=50)",
        "moead(neighbours=99)",
        "compass(step=1)",
        "ipop-cmaes(sigma=1)",
        "ssa(producers=0)",
        "ssa(producers=1, scouts=1)",
        "ssa(scouts=0, safety=0)",
        "pso(max_speed=0)",
        "gwo",
    ],
)
def test_extreme_options_work_with_the_minimum_population(spec):
    evaluated = points(spec, 2, 4, 61, 0)
    assert evaluated.shape == (61, 2) and np.isfinite(evaluated).all()


PYMOO_OPTIONS = {
    "nsga2": ["crossover_eta=2", "mutation_eta=2"],
    "nsga3": ["crossover_eta=2", "mutation_eta=2"],
    "sms-emoa": ["crossover_eta=2", "mutation_eta=2"],
    "moead": ["crossover_eta=2", "mutation_eta=2", "neighbours=8", "neighbour_mating=0.2"],
    "ga": ["crossover_eta=2", "mutation_eta=2"],
    "cmaes": ["sigma=0.05"],
    "de": [
        "weight=0.9",
        "crossover=0.2",
        "variant='DE/rand/1/exp'",
        "variant='DE/best/1/bin'",
        "variant='DE/best/1/exp'",
    ],
}
PYMOO = [f"{name}({option})" for name, options in PYMOO_OPTIONS.items() for option in ["", *options]]


@pytest.mark.parametrize("dimensions", [1, 4])
@pytest.mark.parametrize("spec", PYMOO)
def test_pymoo_obeys_the_seed(spec, dimensions):
    first, again, other = (points(spec, dimensions, 12, 180, seed) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["nsga2", "nsga3", "moead", "sms-emoa", "mopso", "mogwo", "auto"])
def test_a_search_for_a_front_obeys_the_seed(name):
    first, again = (points(name, 3, 12, 360, 3, ("cost", "capital")) for _ in range(2))
    assert np.array_equal(first, again)


@pytest.mark.parametrize("name", PYMOO_OPTIONS)
def test_pymoo_swallows_no_option(name):
    runs = [points(f"{name}({option})", 4, 12, 120, 0).tobytes() for option in ["", *PYMOO_OPTIONS[name]]]
    assert len(set(runs)) == len(runs)


@pytest.mark.parametrize("name", PYMOO_OPTIONS)
def test_pymoo_uses_the_population(name):
    assert [len(batch) for batch in batches(name, 4, 14, 100, 0)][1:4] == [14, 14, 14]


@pytest.mark.parametrize("name", PYMOO_OPTIONS)
def test_pymoo_stays_repeatable_after_it_has_converged(name):
    first, again = (points(name, 1, 4, 500, 0) for _ in range(2))
    assert len(first) == 500 and np.array_equal(first, again)
