"""The statistics against examples worked without SciPy: by hand, by enumeration, or from a textbook formula."""

import math
from itertools import combinations, permutations, product
from types import SimpleNamespace

import numpy as np
import pytest

from metasizer.experiment import analysis, statistics as st
from metasizer.experiment.front_quality import FrontScale
from metasizer.experiment.records import Key, Records, RunGroup, RunRecord

INF = math.inf


def history(*steps):
    return np.array([[spent, 0, 0, value] for spent, value in steps], dtype=float).reshape(-1, 4)


def group(values, case="a", mirrored=None, histories=None, **more):
    def runs(name, found):
        return [
            RunRecord(
                Key(case, "rule", name, False, run),
                0,
                100,
                seconds=float(run),
                assessment=SimpleNamespace(feasible=value < INF, objectives={"cost": value}),
                history=histories[name][run - 1] if histories else history(*[(1, value)] * (value < INF)),
            )
            for run, value in enumerate(found, 1)
        ]

    groups = [
        {name: runs(name, found) for name, found in group.items()} for group in (values, mirrored or {})
    ]
    return RunGroup(case, "rule", "", ("cost",), 100, 2, searchers=groups[0], mirrored=groups[1], **more)


def wins(first, second):
    return sum((a < b) + (a == b) / 2 for a in first for b in second)


def p_by_enumeration(first, second):
    pool, seen = [*first, *second], wins(first, second)
    counts = [
        wins([pool[i] for i in chosen], [x for i, x in enumerate(pool) if i not in chosen])
        for chosen in combinations(range(len(pool)), len(first))
    ]
    return min(1, 2 * min(sum(c <= seen for c in counts), sum(c >= seen for c in counts)) / len(counts))


def test_mann_whitney_by_hand():
    # The second sample is lower in 3 of 20 pairs. Of the 126 orders, 1 + 1 + 2 + 3 have at most 3.
    p, a12 = st.mann_whitney(np.array([11.0, 17, 20, 12]), np.array([19.0, 22, 16, 29, 24]))
    assert (p, a12) == pytest.approx((2 * 7 / 126, 17 / 20))


@pytest.mark.parametrize("seed", range(12))
def test_mann_whitney_is_exact_for_few_runs_with_ties_and_infeasible_runs(seed):
    rng = np.random.default_rng(seed)
    pool = [1.0, 2.0, 3.0, INF] if seed % 2 else rng.random(1000)
    first, second = rng.choice(pool, rng.integers(2, 7)), rng.choice(pool, rng.integers(2, 7))
    p, a12 = st.mann_whitney(first, second)
    assert p == pytest.approx(p_by_enumeration(first, second))
    assert a12 == pytest.approx(wins(first, second) / (len(first) * len(second)))


@pytest.mark.parametrize(("runs", "failures"), [(10, (1, 6)), (30, (0, 5)), (60, (2, 9)), (200, (0, 4))])
def test_mann_whitney_on_two_values_is_fishers_exact_test(runs, failures):
    first, second = ((np.arange(runs) < count).astype(float) for count in failures)
    total = sum(failures)
    tail = sum(math.comb(runs, k) * math.comb(runs, total - k) for k in range(failures[0] + 1))
    p = st.mann_whitney(first, second)[0]
    assert p == pytest.approx(2 * tail / math.comb(2 * runs, total), rel=1e-9 if runs <= 60 else 0.1)
    assert p == st.mann_whitney(first, second)[0]


@pytest.mark.parametrize("seed", range(4))
def test_tied_samples_of_unequal_length_against_scipys_permutation_test(seed):
    from scipy import stats

    rng, every = np.random.default_rng(seed), stats.PermutationMethod(n_resamples=np.inf)
    first, second = rng.integers(0, 3, 9).astype(float), rng.integers(1, 4, 5).astype(float)
    for pair in ((first, second), (second, first)):
        assert st.mann_whitney(*pair)[0] == pytest.approx(stats.mannwhitneyu(*pair, method=every).pvalue)


def test_mann_whitney_for_many_runs_without_ties_follows_the_normal_formula():
    rng = np.random.default_rng(0)
    first, second = rng.random(70), rng.random(70) + 0.1
    z = (abs(wins(first, second) - 2450) - 0.5) / math.sqrt(4900 * 141 / 12)
    assert st.mann_whitney(first, second)[0] == pytest.approx(math.erfc(z / math.sqrt(2)))


def test_holm_by_hand():
    # In rising order: 4 × 0.005, 3 × 0.01, 2 × 0.03, and 0.04 raised to the one before it.
    assert st.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert st.holm([0.9, 0.8]) == pytest.approx([1, 1])


def test_effect_words_have_vargha_and_delaneys_thresholds():
    words = [st.effect_size(a12) for a12 in (0.55, 0.56, 0.64, 0.71, 0.29)]
    assert words == ["negligible", "small", "medium", "large", "large"]


def test_friedman_by_hand():
    # Rank sums 6, 10 and 14: 12 / (5·3·4) × 332 − 3·5·4 = 6.4. Of the 6⁵ orders, 306 reach that.
    table = np.array([[1, 2, 3], [10, 20, 30], [5, 4, 9], [1, INF, 2], [0, 7, 8]])
    ranks, statistic, p = st.friedman(table)
    assert ranks == pytest.approx([1.2, 2.0, 2.8])
    assert (statistic, p) == pytest.approx((6.4, 306 / 6**5))
    assert st.friedman(np.ones((5, 3)))[1:] == (0, 1)


@pytest.mark.parametrize(("rows", "columns"), [(5, 3), (3, 4), (2, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_friedman_with_ties_against_every_order(rows, columns, seed):
    table = np.random.default_rng(seed).integers(0, 3, (rows, columns)) + (np.arange(columns) == 0)
    ranks = [[(row < value).sum() + (row == value).sum() / 2 for value in row] for row in table]
    spreads = np.square(np.sum(list(product(*map(permutations, ranks))), axis=1)).sum(axis=1)
    assert st.friedman(table)[2] == pytest.approx(np.mean(spreads >= spreads[0]))


def test_friedman_draws_permutations_of_a_large_table():
    # One of 12 columns wins three rows, and all else is tied. The chance that one column wins all three is 1/12².
    table = np.ones((20, 12))
    table[:3, 0] = 0
    assert st.friedman(table)[2] == st.friedman(table[:, ::-1])[2] == pytest.approx(1 / 144, rel=0.25)
    assert st.friedman(np.tile(np.arange(12), (20, 1)))[2] < 1e-20


def test_wilcoxon_on_many_equal_differences_is_the_sign_test():
    p, _ = st.wilcoxon(np.array([1.0] * 14 + [-1.0] * 5), np.zeros(19))
    assert p == pytest.approx(2 * sum(math.comb(19, k) for k in range(6)) / 2**19)


@pytest.mark.parametrize("differences", [[-1, -2, 3, -4, -5, -6, -7], [1, 1, -1, 2, 0, 5], [2, INF, -1, 3]])
def test_wilcoxon_against_every_choice_of_signs(differences):
    sizes = [abs(d) for d in differences if d]
    ranks = [sum(s < size for s in sizes) + (sizes.count(size) + 1) / 2 for size in sizes]
    seen = sum(math.copysign(rank, d) for rank, d in zip(ranks, filter(None, differences), strict=True))
    sums = [np.dot(signs, ranks) for signs in product((-1, 1), repeat=len(ranks))]
    p, first_better = st.wilcoxon(np.array(differences, dtype=float), np.zeros(len(differences)))
    assert p == pytest.approx(np.mean(np.abs(sums) >= abs(seen)))
    assert first_better == (seen < 0)


def test_hypervolume_by_hand():
    # Scaled, the corners are (0, 1), (0.5, 0.5) and (1, 0). Strips up to 1.1: 0.5·0.1 + 0.5·0.6 + 0.1·1.1.
    front = np.array([[100.0, 30], [150, 20], [200, 10]])
    volumes = [FrontScale(front).hypervolume(each) for each in (front, front[1:2], front[:0])]
    assert volumes == pytest.approx(np.array([0.46, 0.36, 0]) / 1.21)


def test_rounding_noise_adds_no_hypervolume():
    fronts = [np.array([[1.0, 500.0]]), np.array([[1.0, 500.0 + 1e-10]])]
    assert list(map(FrontScale(np.vstack(fronts)).hypervolume, fronts)) == pytest.approx([1, 1])


def test_summary_by_hand():
    histories = [history((1, 200), (11, 110), (51, 100)), history((21, 101)), history((1, 110)), history()]
    found = group({"x": [100, 101, 110, INF]}, histories={"x": histories}, lower_bound=50.0)
    (row,) = analysis.summary_rows(found, 0.02)
    # On the scale from 0.01% to 100%, an excess of 100% is 1, of 10% is 0.75, and of 1% is 0.5.
    areas = [(10 * 1 + 40 * 0.75) / 100, (20 * 1 + 80 * 0.5) / 100, 0.75, 1]
    expected = {
        "runs": 4,
        "feasible_runs": 3,
        "best": 100,
        "q1": 100.75,
        "median": 105.5,
        "q3": INF,
        "mean": 311 / 3,
        "std": math.sqrt((100**2 + 101**2 + 110**2 - 311**2 / 3) / 2),
        "seconds": 2.5,
        "success_rate": 0.5,
        "expected_evaluations": (51 + 21 + 100 + 100) / 2,
        "area": sum(areas) / 4,
        "above_bound": 1.11,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_best_so_far_steps_at_the_evaluation_that_improved():
    assert list(st.best_so_far(history((3, 9), (5, 7)), [2, 3, 4, 5, 99])) == [INF, 9, 9, 7, 7]


def test_verdicts_say_when_runs_are_too_few():
    def verdicts(runs):
        values = {"x": range(100, 100 + runs), "y": range(200, 200 + runs), "z": range(100, 100 + runs)}
        return [row["verdict"] for row in analysis.pair_rows(group(values))]

    # Three tests of four runs each can reach 3 × 2/70 at best; of five, 3 × 2/252.
    assert verdicts(4) == ["too few runs"] * 3
    assert verdicts(5) == ["first is better", "no difference shown", "second is better"]
    assert (st.runs_needed(1), st.runs_needed(3), st.cases_needed(1)) == (4, 5, 6)


def test_rounding_noise_wins_no_test():
    (row,) = analysis.pair_rows(group({"x": [1e6] * 20, "y": [1e6 + 1e-6] * 20}))
    assert (row["p"], row["a12"]) == (1, 0.5)


def test_bias_verdicts():
    low, high = list(range(100, 106)), list(range(200, 206))
    rows = analysis.bias_rows(
        group({"x": low, "y": high, "z": low}, mirrored={"x": high, "y": low, "z": low})
    )
    assert [row["verdict"] for row in rows] == ["worse mirrored", "better mirrored", "no bias shown"]
    assert rows[0]["p_holm"] == pytest.approx(3 * 2 / 924)


@pytest.mark.parametrize(("cases", "verdict"), [(6, "too few cases"), (7, "first is better")])
def test_across_cases(cases, verdict):
    groups = [
        group({"x": [10.0**n], "y": [10.0**n * (2 + n)], "z": [10.0**n * (20 + 3 * n)]}, f"case {n}")
        for n in range(cases)
    ]
    ranks, tests = analysis.across_cases(Records({}, {}, groups, [], [], 0, []))
    assert [row["mean_rank"] for row in ranks] == [1, 2, 3]
    assert ranks[0]["friedman"] == pytest.approx(2 * cases)
    assert [row["p_holm"] for row in tests] == pytest.approx([3 * 2 / 2**cases] * 3)
    assert {row["verdict"] for row in tests} == {verdict}


@pytest.mark.parametrize("objectives", [1, 2, 3, 4])
def test_the_non_dominated_rows_are_pymoos(objectives):
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    from metasizer.core.dominance import non_dominated

    values = np.random.default_rng(objectives).integers(12, size=(300, objectives)).astype(float)
    values[:, -1] -= values[:, :-1].sum(axis=1)
    distinct, first = np.unique(values, axis=0, return_index=True)
    best = np.sort(NonDominatedSorting().do(distinct, only_non_dominated_front=True))
    assert non_dominated(values).tolist() == first[best].tolist()
