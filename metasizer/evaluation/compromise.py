"""One design from a Pareto front: its knee, or the choice of TOPSIS with the user's weights."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from metasizer.case.overrides import parse_value
from metasizer.core.arrays import Array
from metasizer.display.text import split_items
from metasizer.errors import InputError, suggest
from metasizer.validation.options import check_range

Weights: TypeAlias = str | Iterable[float] | Mapping[str, float]

#: A front has a knee if it bulges by more than this toward the ideal point, on axes from 0 to 1.
_MIN_BULGE = 0.01


class Compromise(NamedTuple):
    """A row of a front, and how it was chosen. The `weights` are those of TOPSIS, by objective, and add up to 1."""

    method: str
    row: int
    weights: dict[str, float] | None = None


def read_weights(given: Any, objectives: tuple[str, ...]) -> dict[str, float] | None:
    """Each objective's share, from numbers in their order or by name. Text is such as ``2,1`` or ``cost=2,co2=1``."""
    if given is None:
        return None
    if len(objectives) < 2:
        raise InputError(
            'weights choose a design on a front. Give several objectives too, such as "cost,capital".'
        )
    if isinstance(given, str):
        items = [item.rpartition("=") for item in split_items(given)]
        named = {name.strip(): parse_value(value) for name, _, value in items}
        given = (
            named
            if len(named) == len(items) and all(named)
            else [parse_value("".join(item)) for item in items]
        )
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in objectives]:
            raise InputError(
                f"weights: {unknown[0]} is not one of the objectives. {suggest(str(unknown[0]), objectives)}"
            )
        given = [given[name] for name in objectives if name in given]
    if not isinstance(given, Iterable) or len(values := list(given)) != len(objectives):
        raise InputError(f"weights must have one number for each of the objectives: {', '.join(objectives)}.")
    total = sum(
        check_range(f"The weight of {name}", value, 0) for name, value in zip(objectives, values, strict=True)
    )
    if not total:
        raise InputError("weights are all zero. Give at least one objective a weight above zero.")
    return {name: float(value / total) for name, value in zip(objectives, values, strict=True)}


def choose_compromise(values: Array, weights: dict[str, float] | None) -> Compromise:
    """The compromise among the rows of a front."""
    if weights:
        return Compromise(
            "TOPSIS", int(closeness(values, np.array(list(weights.values()))).argmax()), weights
        )
    span = np.ptp(values, axis=0)
    varying = span > 1e-9 * np.abs(values).max(axis=0)
    scaled = (values - values.min(axis=0))[:, varying] / span[varying]
    # With two objectives, the lowest sum is the point farthest from the line between the front's ends.
    sums = scaled.sum(axis=1)
    if varying.any() and sums.min() < sums[scaled.argmin(axis=0)].min() - _MIN_BULGE:
        return Compromise("knee", int(sums.argmin()))
    return Compromise("distance to the ideal point", int(np.linalg.norm(scaled, axis=1).argmin()))


def closeness(values: Array, weights: Array) -> Array:
    """Each row's relative closeness to the ideal, by TOPSIS with vector normalisation (Hwang and Yoon, 1981)."""
    norms = np.linalg.norm(values, axis=0)
    weighted = weights * values / np.where(norms > 0, norms, 1)
    to_best, to_worst = (
        np.linalg.norm(weighted - end, axis=1) for end in (weighted.min(axis=0), weighted.max(axis=0))
    )
    return to_worst / np.where(to_best + to_worst > 0, to_best + to_worst, 1)
