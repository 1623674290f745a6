"""From a year of operation to each part's life and the annual cost."""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from metasizer.arrays import Array, Indices, row_sums
from metasizer.operation import Operation
from metasizer.system import Finance, Part, Rating, System

_PARTS = "capital", "replacement", "salvage", "om", "energy", "export", "demand", "fuel", "penalty"


def capital_recovery_factor(rate: float, years: float) -> float:
    """Yearly payment that repays a present cost of 1."""
    if rate == 0:
        return 1 / years
    return rate / -math.expm1(-years * math.log1p(rate))


def running_cost_factor(finance: Finance) -> float:
    """The annual cost of a running cost that is 1 in the first year and rises with inflation."""
    growth, discount = 1 + finance.inflation_rate, 1 + finance.discount_rate
    present = sum((growth / discount) ** year / discount for year in range(finance.years))
    return present * capital_recovery_factor(finance.discount_rate, finance.years)


def renewal_factors(finance: Finance, lives: Array) -> tuple[Array, Array]:
    """Present cost of replacements, and present value of salvage, for a replacement price of 1.

    `lives` is how many of its lives a part uses up over the project.
    """
    # The margin keeps a life that divides the project from buying a part on the last day.
    count = np.maximum(np.ceil(lives - 1e-9) - 1, 0)
    decay = finance.years * math.log1p(finance.discount_rate)
    replacements = count
    if finance.discount_replacements and decay:
        each = decay / np.maximum(lives, 1)
        replacements = -np.expm1(-count * each) / np.expm1(each)
    return replacements, np.maximum(count + 1 - lives, 0) * (math.exp(-decay) if finance.salvage else 0.0)


class CashFlow:
    """Costs of a batch of designs. Arrays have a row for each design and a column for each part."""

    def __init__(self, system: System) -> None:
        self.system = system
        parts, finance = system.parts, system.finance
        self.recovery = capital_recovery_factor(finance.discount_rate, finance.years)
        self.running = running_cost_factor(finance)
        self._yearly = np.array([self.recovery, self.recovery, -self.recovery, *[self.running] * 6])[:, None]
        self._power = _gather([part.power_kw for part in parts])
        self._energy = _gather([part.energy_kwh for part in parts])
        keys = [field.name for field in fields(Part) if "_per_" in field.name]
        #: Each of the prices of `Part`, for each part.
        self.prices = {key: np.array([getattr(part, key) for part in parts], dtype=float) for key in keys}
        ageless = [not (part.life_years or part.life_hours or part.cycle_life) for part in parts]
        years = [
            finance.years if same else part.life_years or np.inf
            for part, same in zip(parts, ageless, strict=True)
        ]
        #: The share of each part's life that a year uses by the calendar alone, and that a running hour uses.
        self.calendar_wear = 1 / np.array(years, dtype=float)
        self.hourly_wear = 1 / np.array([part.life_hours or np.inf for part in parts])

    def ratings(self, designs: Array) -> tuple[Array, Array]:
        """Each part's power and energy."""
        if not self.system.sizes:
            designs = np.zeros((len(designs), 1))
        return designs[:, self._power[0]] * self._power[1], designs[:, self._energy[0]] * self._energy[1]

    def yearly_wear(self, operation: Operation) -> Array:
        """The share of each part's life that a year uses: one over its life."""
        return np.maximum(
            np.maximum(self.calendar_wear, operation.running_h * self.hourly_wear), operation.wear
        )

    def ownership(self, operation: Operation) -> Array:
        """The annual cost of one unit of each size, at the lives and running hours of one design's operation."""
        count = len(self.system.sizes)
        idle = Operation.zeros(self.system, count)
        idle.running_h[:], idle.wear[:] = operation.running_h, operation.wear
        return np.sum(list(self.annual_cost(np.eye(count), idle).values()), axis=0)

    def total(self, design: Array, operation: Operation) -> float:
        """The annual cost of one design."""
        return float(sum(cost[0] for cost in self.annual_cost(design[None], operation).values()))

    def annual_cost(self, designs: Array, operation: Operation) -> dict[str, Array]:
        """The annual cost of each design, in parts that add up to it. Income is negative."""
        system, price = self.system, self.prices
        kw, kwh = self.ratings(designs)
        replaced, left = renewal_factors(system.finance, self.yearly_wear(operation) * system.finance.years)
        renewal = kw * price["replacement_per_kw"] + kwh * price["replacement_per_kwh"]
        upkeep = kw * (price["om_per_kw_year"] + operation.running_h * price["om_per_kw_hour"])
        upkeep += kwh * price["om_per_kwh_year"] + operation.moved_kwh * price["om_per_kwh"]
        penalty = operation.unserved_kwh * (system.unserved_per_kwh or 0.0)
        penalty += operation.curtailed_kwh * system.curtailed_per_kwh
        purchase = kw * price["capex_per_kw"] + kwh * price["capex_per_kwh"]
        fuel = operation.moved_kwh * price["fuel_per_kwh"]
        summed = row_sums(np.array([purchase, renewal * replaced, renewal * left, upkeep, fuel]))
        bills = operation.energy_cost, operation.export_cost, operation.demand_cost
        return dict(
            zip(_PARTS, np.array([*summed[:4], *bills, summed[4], penalty]) * self._yearly, strict=True)
        )


def _gather(ratings: Sequence[Rating | None]) -> tuple[Indices, Array]:
    """Index and factor of each rating. An absent one has a factor of zero."""
    present = [rating or Rating(0, 0.0) for rating in ratings]
    return np.array([r.index for r in present], dtype=int), np.array([r.factor for r in present])
