"""Pareto dominance among rows of objectives, which are all minimised."""

import numpy as np

from .arrays import Array, Indices


def non_dominated(values: Array) -> Indices:
    """The rows of objectives that no other dominates, each once, in the order of their values."""
    if not len(values) or values.shape[1] == 1:
        return np.argsort(values[:, 0], kind="stable")[:1]
    # In this order a row can be dominated only by earlier ones, which are no worse in the first objective.
    order = np.lexsort(values.T[::-1])
    rest = values[order, 1:]
    if rest.shape[1] == 1:
        return order[rest[:, 0] < np.minimum.accumulate(np.append(np.inf, rest[:-1, 0]))]
    kept = []
    while len(order):
        kept.append(order[0])
        survives = (rest < rest[0]).any(axis=1)
        order, rest = order[survives], rest[survives]
    return np.array(kept)
