"""From a year of operation to each part's life and the annual cost."""

import math

import numpy as np

from metasizer.core.arrays import Array, row_sums
from metasizer.core.components import Ratings
from metasizer.core.schedule import Operation
from metasizer.core.system import Finance, System

from .escalation import bill_rate, price_weight
from .part_costs import FUEL_PRICES, PRICES, add_part_costs, fill_replacement_terms

#: The parts of the annual cost, by JSON key, with their labels.
COST_PARTS = {
    "capital": "CAPEX",
    "replacement": "Replacement",
    "salvage": "Salvage",
    "om": "O&M",
    "energy": "Energy bought",
    "export": "Export",
    "demand": "Demand charge",
    "fixed": "Fixed charges",
    "fuel": "Fuel",
    "penalty": "Penalties",
}
#: The parts that make up the grid's bill.
BILL_PARTS = ("energy", "export", "demand", "fixed")
_CAPITAL, _ENERGY, _EXPORT, _DEMAND, _FIXED, _FUEL, _PENALTY = map(
    list(COST_PARTS).index, ("capital", *BILL_PARTS, "fuel", "penalty")
)
#: The parts that are paid when equipment is bought or given up. The others are operating costs of every year.
EQUIPMENT_PARTS = ("capital", "replacement", "salvage")


def capital_recovery_factor(rate: float, years: float) -> float:
    """Yearly payment that repays a present cost of 1.

    Args:
        rate: Discount rate for a year, as a fraction.
        years: Length of the project.

    Example:
        >>> round(capital_recovery_factor(0.05, 20), 4)
        0.0802
    """
    if rate == 0:
        return 1 / years
    return rate / -math.expm1(-years * math.log1p(rate))


def running_cost_factor(finance: Finance) -> float:
    """The annual cost of a running cost that is 1 in the first year and rises with inflation."""
    growth, discount = 1 + finance.inflation_rate, 1 + finance.discount_rate
    present = sum((growth / discount) ** year / discount for year in range(finance.years))
    return present * capital_recovery_factor(finance.discount_rate, finance.years)


def replacement_counts(lives: Array) -> tuple[Array, Array]:
    """How often a part is replaced, and the fraction of its last life that is left, from the lives that it uses."""
    count, unused, *_ = _replacement_terms(lives, 0.0, 1.0)
    return count, unused


def replacement_factors(finance: Finance, lives: Array) -> tuple[Array, Array]:
    """Present cost of replacements, and present value of salvage, for a replacement price of 1.

    `lives` is how many of its lives a part uses up over the project.
    """
    decay = finance.years * math.log1p(finance.discount_rate)
    terms = _replacement_terms(lives, decay, math.exp(-decay) if finance.salvage else 0.0)
    if not (finance.discount_replacements and decay):
        return terms[0], terms[1]
    grown = np.expm1(terms[2:])
    return -grown[0] / grown[1], terms[1]


def _replacement_terms(lives: Array, decay: float, salvage: float) -> Array:
    lives = np.asarray(lives, float)
    terms = np.empty((4, *lives.shape))
    fill_replacement_terms(lives.flatten(), decay, salvage, terms.reshape(4, -1))
    return terms


class CashFlow:
    """Costs of a batch of designs. Arrays have a row for each design and a column for each part."""

    def __init__(self, system: System) -> None:
        self.system = system
        parts, finance = system.parts, system.finance
        self.recovery = capital_recovery_factor(finance.discount_rate, finance.years)
        self.running = running_cost_factor(finance)
        # Present values are spread over the years. Every other part is a running cost of the first year.
        factors = {"capital": self.recovery, "replacement": self.recovery, "salvage": -self.recovery}
        factors |= dict.fromkeys(BILL_PARTS, self.running * price_weight(finance, bill_rate(system)))
        self._yearly = np.array([factors.get(part, self.running) for part in COST_PARTS])[:, None]
        self._ratings = Ratings([*(part.power_kw for part in parts), *(part.energy_kwh for part in parts)])
        prices = [[getattr(part, key) for key in PRICES] for part in parts]
        self._prices = np.array(prices, dtype=float).reshape(-1, len(PRICES))
        for row, part in zip(self._prices, parts, strict=True):
            row[-len(FUEL_PRICES) :] *= price_weight(finance, part.escalation_rate)
        ageless = [not (part.life_years or part.life_hours or part.cycle_life) for part in parts]
        years = [
            finance.years if same else part.life_years or np.inf
            for part, same in zip(parts, ageless, strict=True)
        ]
        #: The share of each part's life that a year uses by the calendar alone, and that a running hour uses.
        self.calendar_wear = 1 / np.array(years, dtype=float)
        self.hourly_wear = 1 / np.array([part.life_hours or np.inf for part in parts])
        self._ages_by_hours = bool(self.hourly_wear.any())
        self._has_fixed_capex = bool(system.capex_fixed.any())
        additive = [part.additive_ageing for part in parts]
        self._added_wear = np.where(additive, self.calendar_wear, 0.0) if any(additive) else None

    def replacement_prices(self, designs: Array) -> Array:
        """What one replacement of each part costs."""
        kw, kwh = np.split(self._ratings.of(designs).T, 2, axis=1)
        per_kw, per_kwh = (self._prices[:, PRICES.index(f"replacement_per_{unit}")] for unit in ("kw", "kwh"))
        return kw * per_kw + kwh * per_kwh

    def kinds_of_wear(self, operation: Operation) -> tuple[Array, Array, Array]:
        """The share of each part's life that a year uses: by the calendar, by cycles, and by running hours."""
        return self.calendar_wear, self._cycle_wear(operation), operation.running_h * self.hourly_wear

    def _cycle_wear(self, operation: Operation) -> Array:
        return operation.wear if self._added_wear is None else operation.wear + self._added_wear

    def yearly_wear(self, operation: Operation) -> Array:
        """The share of each part's life that a year uses: one over its life."""
        wear = self._cycle_wear(operation)
        if self._ages_by_hours:
            wear = np.maximum(wear, operation.running_h * self.hourly_wear)
        return np.maximum(wear, self.calendar_wear)

    def ownership(self, operation: Operation) -> Array:
        """The annual cost of one unit of each size, at the lives and running hours of one design's operation.

        Fuel and fixed charges are left out, since they are operating costs. So is the fixed CAPEX.
        """
        count = len(self.system.sizes)
        idle = Operation.zeros(self.system, count)
        idle.running_h[:], idle.wear[:] = operation.running_h, operation.wear
        costs = self.annual_cost(np.eye(count), idle)
        costs["capital"] -= self.system.capex_fixed * self.recovery
        return np.sum([cost for part, cost in costs.items() if part not in ("fixed", "fuel")], axis=0)

    def total(self, design: Array, operation: Operation) -> float:
        """The annual cost of one design."""
        return float(sum(cost[0] for cost in self.annual_cost(design[None], operation).values()))

    def annual_cost(self, designs: Array, operation: Operation) -> dict[str, Array]:
        """The annual cost of each design, in parts that add up to it. Income is negative."""
        return dict(zip(COST_PARTS, self.cost_table(designs, operation), strict=True))

    def cost_table(self, designs: Array, operation: Operation) -> Array:
        """As `annual_cost`, with a row for each of `COST_PARTS` and a column for each design."""
        finance = self.system.finance
        factors = replacement_factors(finance, self.yearly_wear(operation) * finance.years)
        costs = self.plain_costs(designs, operation, *factors)
        costs *= self._yearly
        return costs

    def plain_costs(self, designs: Array, operation: Operation, *factors: Array) -> Array:
        """As `cost_table` with the given `replacement_factors`, before any part is spread over the years.

        Equipment is in present value, with salvage positive. The rest is a year's cost at the first year's prices,
        except that fuel is weighted for its escalation.
        """
        system = self.system
        running_h, moved_kwh = operation.running_h, operation.moved_kwh
        replaced, left, running_h, moved_kwh = [
            np.ascontiguousarray(values, float) for values in (*factors, running_h, moved_kwh)
        ]
        if not replaced.shape == running_h.shape == moved_kwh.shape == (len(designs), len(system.parts)):
            raise ValueError("an Operation needs a row for each design, and a column for each part")
        costs = np.zeros((len(COST_PARTS), len(designs)))
        add_part_costs(
            self._ratings.of(designs), self._prices, replaced, left, running_h, moved_kwh, costs, _FUEL
        )
        if self._has_fixed_capex:
            costs[_CAPITAL] += row_sums((designs[:, : len(system.sizes)] > 0) * system.capex_fixed)
        costs[_ENERGY], costs[_EXPORT] = operation.energy_cost, operation.export_cost
        costs[_DEMAND], costs[_FIXED] = operation.demand_cost, system.fixed_charges
        if system.unserved_per_kwh:
            costs[_PENALTY] = operation.unserved_kwh * system.unserved_per_kwh
        if system.curtailed_per_kwh:
            costs[_PENALTY] += operation.curtailed_kwh * system.curtailed_per_kwh
        return costs
