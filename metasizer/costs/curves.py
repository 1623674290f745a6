"""Cycle-life curves: how many cycles of a given depth a store lasts."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from metasizer.arrays import Array
from metasizer.tables import Efficiency, Positive, Table, by_tag, fault


class CycleLife(Table):
    """How use wears a store out."""


class Throughput(CycleLife):
    """Wear in proportion to the energy through the terminals."""

    model: Literal["throughput"]
    cycles: Positive
    """Cycles in a life. One cycle is twice the rated energy through the terminals."""


class DepthCurve(CycleLife):
    """A curve N(D), applied to the rain-flow cycles of the state of charge."""

    min_depth: Efficiency = 0.001
    """Below this depth a cycle's wear falls linearly to zero, so solver noise costs nothing."""

    def cycles_at(self, depth: Array) -> Array:
        """Cycles in a life at each depth, a fraction of rated energy."""
        raise NotImplementedError

    def wear(self, depth: Array) -> Array:
        """The share of a life that one full cycle of each depth uses."""
        counted = np.maximum(depth, self.min_depth)
        return depth / (counted * self.cycles_at(counted))


class PowerCurve(DepthCurve):
    """N = a·D^−b."""

    model: Literal["power"]
    a: Positive
    """Cycles at full depth."""
    b: Positive
    """The exponent, written as a positive number."""

    def cycles_at(self, depth: Array) -> Array:
        return self.a * depth**-self.b


class DoubleExponential(DepthCurve):
    """N = a·e^(bD) + c·e^(dD)."""

    model: Literal["double-exponential"]
    a: float
    """Cycles of the first term."""
    b: float
    """Its exponent, usually negative."""
    c: float
    """Cycles of the second term."""
    d: float
    """Its exponent, usually negative."""

    def cycles_at(self, depth: Array) -> Array:
        return self.a * np.exp(self.b * depth) + self.c * np.exp(self.d * depth)

    @model_validator(mode="after")
    def _positive(self) -> Self:
        # A sum of two exponentials changes sign at most once, so the ends decide.
        with np.errstate(all="ignore"):
            ends = self.cycles_at(np.array([0.0, 1.0]))
        if not (np.isfinite(ends).all() and (ends > 0).all()):
            raise fault("must give a positive number of cycles at every depth from 0 to 1. Check the signs.")
        return self


class DepthTable(DepthCurve):
    """A manufacturer's table, interpolated on logarithmic axes.

    Beyond either end of the table, a cycle's wear is in proportion to its depth.
    """

    model: Literal["table"] = "table"
    depths: list[Efficiency]
    """Depths as fractions of rated energy, rising."""
    cycles: list[Positive]
    """Cycles in a life at each depth."""

    def cycles_at(self, depth: Array) -> Array:
        inside = np.clip(depth, self.depths[0], self.depths[-1])
        return np.exp(np.interp(np.log(inside), np.log(self.depths), np.log(self.cycles))) * inside / depth

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if not self.depths or len(self.depths) != len(self.cycles):
            raise fault(f"has {len(self.depths)} depths and {len(self.cycles)} cycles. Give them in pairs.")
        if any(a >= b for a, b in pairwise(self.depths)):
            raise fault("must rise. Sort the depths, and their cycles with them.", "depths")
        return self


CURVES: dict[str, type[CycleLife]] = {
    "power": PowerCurve,
    "double-exponential": DoubleExponential,
    "table": DepthTable,
    "throughput": Throughput,
}


def _curve(given: Any) -> CycleLife:
    if isinstance(given, dict) and "depths" in given:
        given = {"model": "table", **given}
    return by_tag(given, "model", CURVES)


AnyCycleLife = Annotated[CycleLife, PlainValidator(_curve), "cycle life"]
