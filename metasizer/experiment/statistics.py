"""The statistics of a comparison. Lower values are better, and an infinite one ranks last."""

from collections.abc import Sequence
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from metasizer.core.arrays import Array

from .permutation import friedman_p, rank_sum_p, signed_rank_p
from .records import EVALUATION, VALUE

#: The level of significance, for a whole family of tests.
ALPHA = 0.05
#: Values are rounded to this share of the best before they are ranked, so that rounding errors decide no test.
RESOLUTION = 1e-6
#: The relative excesses over the best between which convergence is measured.
MIN_EXCESS, MAX_EXCESS = 1e-4, 1.0
#: The targets of the empirical cumulative distribution function (ECDF) of running times, five in each decade.
TARGETS = np.geomspace(MAX_EXCESS, MIN_EXCESS, 21)
#: With fewer cases than this, mean ranks are not tested: Nemenyi's critical difference assumes many.
FRIEDMAN_CASES = 5
_HUGE = 1e300


def quantiles(values: ArrayLike, shares: ArrayLike) -> Array:
    """Quantiles down the first axis. One that touches an infinite value is infinite."""
    capped = np.quantile(np.minimum(values, _HUGE), np.asarray(shares, dtype=float), axis=0)
    return np.where(capped > _HUGE / 1e10, np.inf, capped)


def median(values: ArrayLike) -> float:
    return float(quantiles(values, 0.5))


def mean_and_deviation(values: Array) -> tuple[float, float]:
    """The mean and the sample standard deviation of the finite values. Each is NaN if there are too few."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan, float(finite.std(ddof=1)) if len(
        finite
    ) > 1 else np.nan


def excess(values: ArrayLike, best: float) -> Array:
    """How far values are above `best`, as a share of it; or in their own unit, if it is zero."""
    values = np.asarray(values, dtype=float)
    return (values - best) / (abs(best) or 1.0) if np.isfinite(best) else np.full(values.shape, np.inf)


def rounded_excess(values: ArrayLike, best: float) -> Array:
    return np.round(excess(values, best) / RESOLUTION) * RESOLUTION


def best_so_far(history: Array, places: ArrayLike, column: int = EVALUATION) -> Array:
    """A run's best feasible value at each of some evaluations, iterations or times."""
    return np.append(np.inf, history[:, VALUE])[np.searchsorted(history[:, column], places, side="right")]


def hitting_times(history: Array, best: float, targets: ArrayLike) -> Array:
    """The evaluation at which a run first came within each relative target of `best`; infinite if never."""
    first = np.searchsorted(-excess(history[:, VALUE], best), -np.asarray(targets, dtype=float))
    return np.append(history[:, EVALUATION], np.inf)[first]


def expected_running_time(hits: Array, budget: int) -> float:
    """The ERT: the evaluations that all runs spent before reaching the target, over the number of successes."""
    successes = int(np.isfinite(hits).sum())
    return float(np.minimum(hits, budget).sum() / successes) if successes else np.inf


def convergence_area(history: Array, best: float, budget: int) -> float:
    """The area under the curve of log excess against evaluations, scaled to lie from 0 to 1.

    It is 0 for a run that starts within `MIN_EXCESS`, and 1 for one that never beats `MAX_EXCESS`.
    """
    clipped = np.clip(np.append(np.inf, excess(history[:, VALUE], best)), MIN_EXCESS, MAX_EXCESS)
    heights = np.log(clipped / MIN_EXCESS) / np.log(MAX_EXCESS / MIN_EXCESS)
    return float(heights @ np.diff([1, *history[:, EVALUATION], budget + 1]) / budget)


def mann_whitney(first: Array, second: Array) -> tuple[float, float]:
    """The two-sided p-value, and Vargha and Delaney's A12: the chance that a run of `first` is the better."""
    from scipy import stats

    n, m = len(first), len(second)
    ranks = stats.rankdata(np.concatenate([first, second]))
    if (ranks == ranks[0]).all():
        return 1.0, 0.5
    test = stats.mannwhitneyu(ranks[:n], ranks[n:], method="asymptotic")
    p = rank_sum_p(ranks, n, float(test.pvalue))
    return max(p, min_p_value(n, m)), 1 - float(test.statistic) / (n * m)


def min_p_value(n: int, m: int) -> float:
    """The smallest two-sided p-value that samples of these sizes can give."""
    return min(1.0, 2 / comb(n + m, n))


def runs_needed(tests: int) -> int:
    """The fewest runs of each algorithm with which any of that many tests can be significant."""
    return next(n for n in range(1, 100) if min_p_value(n, n) * tests < ALPHA)


def cases_needed(tests: int) -> int:
    """The fewest cases with which any of that many signed-rank tests can be significant."""
    return next(n for n in range(1, 100) if 2 / 2**n * tests < ALPHA)


def holm(p_values: Sequence[float]) -> Array:
    """Holm's adjusted p-values, in the order given."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def effect_size(a12: float) -> str:
    """Vargha and Delaney's word for an A12."""
    distance = round(abs(a12 - 0.5), 9)
    words = (0.21, "large"), (0.14, "medium"), (0.06, "small")
    return next((word for threshold, word in words if distance >= threshold), "negligible")


def friedman(table: Array) -> tuple[Array, float, float]:
    """Each column's mean rank over the rows, the statistic and its p-value. Two columns have no test."""
    from scipy import stats

    ranks = stats.rankdata(table, axis=1)
    if table.shape[1] < 3:
        return ranks.mean(axis=0), np.nan, np.nan
    if (ranks == ranks[0, 0]).all():
        return ranks.mean(axis=0), 0.0, 1.0
    test = stats.friedmanchisquare(*ranks.T)
    return ranks.mean(axis=0), float(test.statistic), friedman_p(ranks, float(test.pvalue))


def critical_difference(algorithms: int, cases: int) -> float:
    """Nemenyi's test: the smallest difference between two mean ranks that is significant (Demšar, 2006)."""
    from scipy import stats

    q = stats.studentized_range.ppf(1 - ALPHA, algorithms, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(algorithms * (algorithms + 1) / (6 * cases)))


def wilcoxon(first: Array, second: Array) -> tuple[float, bool]:
    """The two-sided p-value of the signed-rank test, and whether the ranks favour `first`. Ties are dropped."""
    from scipy import stats

    differences = np.round(np.minimum(first, 1e100) - np.minimum(second, 1e100), 12)
    differences = differences[differences != 0]
    if len(differences) < 2:
        return 1.0, bool(differences.sum() < 0)
    signed = np.sign(differences) * stats.rankdata(abs(differences))
    return signed_rank_p(signed), bool(signed.sum() < 0)
