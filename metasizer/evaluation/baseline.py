"""The baseline of a case, against which payback and IRR are measured."""

import logging
import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.components import Size
from metasizer.core.schedule import RUNNING_KW, Schedule
from metasizer.core.system import System, with_ranges
from metasizer.costs.payments import as_discounted, internal_rate_of_return, payback_years, savings

from .assess import Assessment, assess_design, without_storage
from .run import complete_design
from .scoring import Evaluator

_known: WeakKeyDictionary[Evaluator, Assessment | None] = WeakKeyDictionary()


def with_baseline(evaluator: Evaluator, design: Assessment) -> Assessment:
    """An assessment with its baseline, and with its payback and IRR where both designs are feasible."""
    baseline, system = baseline_of(evaluator), evaluator.system
    if not (baseline and baseline.feasible and design.feasible):
        return replace(design, baseline=baseline)
    saved = savings(*(as_discounted(side.payments(system), system.finance) for side in (design, baseline)))
    returns = {
        "payback_years": payback_years(saved),
        "irr": internal_rate_of_return(saved, system.finance.discount_rate),
    }
    return replace(design, baseline=baseline, indicators=design.indicators | returns)


def baseline_of(evaluator: Evaluator) -> Assessment | None:
    """The baseline under the evaluator's dispatcher, computed once. None if nothing would supply it."""
    if evaluator not in _known:
        try:
            _known[evaluator] = _assess_baseline(evaluator)
        except Exception as error:
            # The baseline can lie outside the ranges that a plug-in was written for. That must not cost the result.
            logging.getLogger("metasizer").warning(
                "Warning: %s: there is no payback or IRR, since %s failed on the baseline: %s: %s",
                *(evaluator.system.name, evaluator.label, type(error).__name__, error),
            )
            _known[evaluator] = None
    return _known[evaluator]


def _assess_baseline(evaluator: Evaluator) -> Assessment | None:
    system, stated = evaluator.system, evaluator.system.baseline_sizes
    if not (system.grid or system.generators or stated):
        return None
    sizes = without_storage(system, system.lowest)
    sizes[[renewable.power_kw.index for renewable in system.renewables]] = 0
    sizes = np.array([stated.get(size.name, value) for size, value in zip(system.sizes, sizes, strict=True)])
    sizes = _meeting_load(evaluator, sizes)
    limited = system.size_limits or system.min_renewable_fraction is not None or system.max_co2_kg is not None
    limited = limited or (system.dc_line is not None and system.dc_line.min_voltage_v is not None)
    if limited or system.min_outage_survival is not None or (sizes > system.highest).any():
        evaluator = Evaluator(_admitting(system, sizes), evaluator.dispatcher, evaluator.label)
    return assess_design(evaluator, _design(evaluator, sizes))[0]


def _admitting(system: System, sizes: Array) -> System:
    """The system with ranges that reach up to `sizes`, and no limit but that on unserved energy."""
    highs = np.maximum(system.highest, sizes).tolist()
    ranges = tuple(replace(size, high=high) for size, high in zip(system.sizes, highs, strict=True))
    return _without_limits(with_ranges(system, ranges))


def _without_limits(system: System) -> System:
    return replace(
        system,
        size_limits=(),
        min_renewable_fraction=None,
        max_co2_kg=None,
        min_outage_survival=None,
        dc_line=system.dc_line and replace(system.dc_line, min_voltage_v=None),
        coarse=system.coarse and _without_limits(system.coarse),
    )


def _design(evaluator: Evaluator, sizes: Array) -> Array:
    """The sizes with the dispatcher's settings, which are tuned only if there is a store to operate."""
    if any(store.energy_kwh.of(sizes) for store in evaluator.system.stores):
        return complete_design(evaluator, sizes)
    return np.append(sizes, [setting.low for setting in evaluator.settings])


def _meeting_load(evaluator: Evaluator, sizes: Array) -> Array:
    """The sizes, with the grid connection, generators and converters raised if load would go unserved.

    Only the last generator, or without one the connection, may leave its range. So a design keeps its baseline when its
    sizes are fixed.
    """
    system, highest = evaluator.system, sizes.copy()
    connection = [system.grid.connection] if system.grid and system.grid.connection else []
    supplies = [part.power_kw for part in connection] + [part.power_kw for part in system.generators]
    if supplies:
        # Twice the peak leaves room for the converters' losses.
        peak_kw = max(year.system.consumption_kw.sum(axis=0).max() for year in evaluator.years)
        highest[supplies[-1].index] += 2 * peak_kw
    system = _admitting(system, highest)
    ratings = [*supplies, *(part.power_kw for part in system.converters)]
    ranged = {
        at for at, size in enumerate(system.sizes) if size.searched and size.name not in system.baseline_sizes
    }
    raised = {row: rating.index for row, rating in enumerate(ratings) if rating and rating.index in ranged}
    if not raised:
        return sizes
    # With no load shed by choice and no output forced, the highest power of each part is the rating that it needs.
    flexible = tuple(replace(generator, min_load=0.0) for generator in system.generators)
    system = replace(system, generators=flexible, unserved_per_kwh=None, unserved_fraction=None, coarse=None)
    strict = Evaluator(system, evaluator.dispatcher, evaluator.label)

    def operated(sizes: Array) -> list[Schedule]:
        design = _design(strict, sizes)
        return [year.exact.schedule(design) for year in strict.years]

    if all(schedule.unserved_kw.max() <= RUNNING_KW for schedule in operated(sizes)):
        return sizes
    sizes, indices = sizes.copy(), list(raised.values())
    sizes[indices] = system.highest[indices]
    flows_kw = np.hstack([_flows_kw(schedule) for schedule in operated(sizes)])
    for row, index in raised.items():
        sizes[index] = _rounded_up(float(flows_kw[row].max()), system.sizes[index])
    return sizes


def _flows_kw(schedule: Schedule) -> Array:
    """The rating that each step needs of the connection if it is a size, of each generator and of each converter."""
    grid, drawn_kw = schedule.system.grid, []
    if grid and grid.connection:
        # A step that is only partly connected gets that share of the connection.
        shares = np.where(grid.connection.available > 0, grid.connection.available, 1)
        drawn_kw = [schedule.import_kw.max(axis=0) / shares]
    return np.vstack([*drawn_kw, schedule.generator_kw, schedule.forward_kw + schedule.backward_kw])


def _rounded_up(power_kw: float, size: Size) -> float:
    """A size within its range, in whole units or else to four digits, so that it can be quoted exactly."""
    if power_kw <= max(size.low, RUNNING_KW):
        return size.low
    power_kw = max(power_kw, size.siting.min_built if size.siting else 0.0)
    unit = size.step or 10.0 ** (math.floor(math.log10(power_kw)) - 3)
    return min(round(math.ceil(power_kw / unit * (1 - 1e-9)) * unit, 12), size.high)
