"""The p-values of rank tests, from the permutations of the ranks that were observed. They hold with any ties.

Tied values share their mean rank, so twice a rank is a whole number. Sums of those are counted exactly.
"""

from itertools import permutations

import numpy as np

from metasizer.core.arrays import Array, Indices

#: Where there are too many permutations to count, this many are drawn, always from the same seed.
DRAWS = 20_000
#: A draw for the rank-sum test has a number for each distinct value, so only this many are held at once.
_CHUNK = 500
#: The rank-sum test is counted for at most this many values in both samples together.
_MAX_COUNTED_VALUES = 120
#: Friedman's test is counted for at most this many columns, and while a row gives at most so many sums.
_MAX_COUNTED_COLUMNS, _MAX_COUNTED_SUMS = 7, 50_000


def rank_sum_p(ranks: Array, count: int, approximate_p: float) -> float:
    """The two-sided p-value of the sum of the first `count` ranks: twice the smaller tail."""
    doubled = _doubled(ranks)
    if 2 * count > len(ranks):
        doubled, count = doubled[::-1], len(ranks) - count
    observed = doubled[:count].sum()
    if len(ranks) > _MAX_COUNTED_VALUES:
        values, ties = np.unique(doubled, return_counts=True)
        if ties.max() == 1:
            return approximate_p
        draw = np.random.default_rng(0).multivariate_hypergeometric
        sums = np.concatenate([draw(ties, count, _CHUNK) @ values for _ in range(DRAWS // _CHUNK)])
        return _estimate(min((sums <= observed).sum(), (sums >= observed).sum()), approximate_p, tails=2)
    # The number of ways to choose so many of the ranks so far, by their sum.
    ways, ordered = np.zeros((count + 1, np.sort(doubled)[-count:].sum() + 1)), np.sort(doubled)
    ways[0, 0] = 1
    for seen, rank in enumerate(ordered, 1):
        # Choices that can no longer be completed are skipped, and so are sums that cannot have been reached.
        fewest, most = max(count - len(ranks) + seen, 1), min(seen, count)
        end = ordered[seen - most : seen].sum() + 1
        ways[fewest : most + 1, rank:end] += ways[fewest - 1 : most, : end - rank]
    return _two_sided(ways[count], observed)


def signed_rank_p(signed_ranks: Array) -> float:
    """The two-sided p-value of the sum of the positive ranks, over every choice of signs."""
    doubled = _doubled(abs(signed_ranks))
    chances = np.zeros(doubled.sum() + 1)
    chances[0] = 1
    for rank in doubled:
        chances[rank:] += chances[:-rank]
        chances /= 2
    return _two_sided(chances, doubled[signed_ranks > 0].sum())


def friedman_p(ranks: Array, approximate_p: float) -> float:
    """The chance of column sums that differ at least as much, if each row's ranks are in random order."""
    doubled = _doubled(ranks)
    observed = (doubled.sum(axis=0) ** 2).sum()
    if counted := _column_sums(doubled):
        sums, chances = counted
        return min(float(chances[(sums**2).sum(axis=1) >= observed].sum()), 1.0)
    rng = np.random.default_rng(0)
    # The rows are sorted, so that the order of the columns cannot change the estimate.
    drawn = sum(rng.permuted(np.tile(row, (DRAWS, 1)), axis=1) for row in np.sort(doubled))
    return _estimate((np.square(drawn).sum(axis=1) >= observed).sum(), approximate_p, tails=1)


def _column_sums(doubled: Indices) -> tuple[Indices, Array] | None:
    """Each possible set of column sums, in rising order, and its chance. None if there are too many."""
    columns = doubled.shape[1]
    if columns > _MAX_COUNTED_COLUMNS:
        return None
    sums, chances = np.zeros((1, columns), np.int64), np.ones(1)
    for row in doubled:
        orders = np.array(sorted(set(permutations(row.tolist()))))
        if len(sums) * len(orders) > _MAX_COUNTED_SUMS:
            return None
        reached = np.sort((sums[:, None] + orders).reshape(-1, columns))
        sums, places = np.unique(reached, axis=0, return_inverse=True)
        chances = np.bincount(places.ravel(), np.repeat(chances / len(orders), len(orders))).astype(float)
    return sums, chances


def _doubled(ranks: Array) -> Indices:
    return np.rint(2 * ranks).astype(np.int64)


def _two_sided(weights: Array, observed: int) -> float:
    return min(float(2 * min(weights[: observed + 1].sum(), weights[observed:].sum()) / weights.sum()), 1.0)


def _estimate(hits: int, approximate_p: float, tails: int) -> float:
    """The p-value from the draws that were at least as extreme. Below their resolution, the approximation's."""
    return min(float(tails * (hits + 1) / (DRAWS + 1)), 1.0 if hits else approximate_p)
