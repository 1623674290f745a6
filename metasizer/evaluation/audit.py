"""Checking a schedule against the physics and the limits, whichever dispatcher made it."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import RUNNING_KW, Schedule
from metasizer.dcline.audit import line_excess

#: Each rule yields its name and, for every step, by how many kW or kWh it is broken. A rule that conserves
#: energy also yields what turns each step's excess into kWh a year, since small errors in every step add up.
Excess: TypeAlias = Iterator[tuple[str, Array] | tuple[str, Array, Array]]
#: The tolerance on a year's energy, as a multiple of the tolerance on one step.
_YEARLY_FACTOR = 10
#: The violation of one breach is at most this, so that a broken schedule ranks above a failed evaluation.
_MAX_VIOLATION = 1e9
#: A DC line's currents come from small differences of high voltages, so its tolerance is at least that of this power.
_MIN_LINE_KW = 1000.0


def audit(schedule: Schedule, tolerance: float = 1e-6) -> list[str]:
    """A sentence for each rule that the schedule breaks. `tolerance` is as for `breaches`."""
    return breaches(schedule, tolerance)[0]


def breaches(schedule: Schedule, tolerance: float = 1e-6) -> tuple[list[str], float]:
    """A sentence for each rule that a schedule breaks, and its violation.

    Each broken rule adds its mean excess over all steps to the violation, as a fraction of the largest power.

    A step may break a rule by `tolerance` of the largest power. Over a year, the errors in a balance of energy may
    add up to ten times `tolerance` of the energy that the loads and the renewables exchange.
    """
    if not_finite := list(_not_finite(schedule)):
        return not_finite, len(not_finite) * _MAX_VIOLATION
    system, line, available_kw = schedule.system, schedule.system.timeline, schedule.available_kw
    min_kw = _MIN_LINE_KW if system.dc_line else 1.0
    largest_kw = max(min_kw, np.abs(system.load_kw).max(), available_kw.max(initial=0))
    used_kw = np.clip(available_kw - schedule.curtailed_kw, 0, available_kw)
    exchanged_kwh = (
        np.maximum(np.abs(system.load_kw).sum(axis=0) + used_kw.sum(axis=0), min_kw) @ line.yearly_h
    )
    broken, violation = [], 0.0
    for rules in (_signs, _buses, _stores, _ratings, *([line_excess] if system.dc_line else [])):
        for rule, excess, *to_yearly_kwh in rules(schedule):
            step = int(np.argmax(excess))
            yearly_kwh = np.maximum(excess, 0) @ to_yearly_kwh[0] if to_yearly_kwh else 0.0
            if not excess[step] <= tolerance * largest_kw:
                in_all = ""
            elif yearly_kwh > _YEARLY_FACTOR * tolerance * exchanged_kwh:
                in_all = f", and by {yearly_kwh:,.6g} kWh a year in all"
            else:
                continue
            broken.append(f"{rule}, by {excess[step]:.4g} at {line.describe_step(step)}{in_all}")
            violation += np.fmin(np.maximum(excess, 0).mean() / largest_kw, _MAX_VIOLATION)
    return broken, violation


def _not_finite(schedule: Schedule) -> Iterator[str]:
    line = schedule.system.timeline
    steps_of_periods = {"start_kwh": line.edges[:-1], "unclosed_kwh": line.edges[1:] - 1}
    for name, values in schedule.arrays().items():
        if not np.isfinite(values).all():
            column = int(np.isfinite(values).all(axis=0).argmin())
            step = int(steps_of_periods[name][column]) if name in steps_of_periods else column
            yield f"{name} is not a finite number at {line.describe_step(step)}"


def _signs(schedule: Schedule) -> Excess:
    for name, values in schedule.arrays().items():
        if name.endswith("_kw") and len(values):
            yield f"{name} is negative", -values.min(axis=0), schedule.system.timeline.yearly_h


def _buses(schedule: Schedule) -> Excess:
    system = schedule.system
    surplus = schedule.unserved_kw - schedule.dumped_kw - schedule.unabsorbed_kw - system.load_kw
    if schedule.line:
        surplus -= schedule.line.losses_kw
    for component, power in schedule.supply_kw():
        surplus[component.bus] += power
    for row, bus in enumerate(system.grid.buses if system.grid else ()):
        surplus[bus] += schedule.import_kw[row] - schedule.export_kw[row]
    for link, forward, backward in zip(
        system.converters, schedule.forward_kw, schedule.backward_kw, strict=True
    ):
        surplus[link.source] += link.efficiency * backward - forward
        surplus[link.target] += link.efficiency * forward - backward
    may_dump_kw = system.dump * system.braking_kw
    for generator, min_kw in zip(system.generators, _minimum_output_kw(schedule), strict=True):
        may_dump_kw[generator.bus] += min_kw
    for bus, name in enumerate(system.buses):
        yield f"power does not balance on bus {name}", np.abs(surplus[bus]), system.timeline.yearly_h
        yield (
            f"more is unserved than consumed on bus {name}",
            schedule.unserved_kw[bus] - system.consumption_kw[bus],
        )
        yield f"more is dumped than allowed on bus {name}", schedule.dumped_kw[bus] - may_dump_kw[bus]


def _minimum_output_kw(schedule: Schedule) -> list[Array]:
    """For each generator: its minimum load in the steps in which it runs, and zero in the others."""
    return [
        np.where(power > RUNNING_KW, generator.min_load * generator.power_kw.of(schedule.design), 0.0)
        for generator, power in zip(schedule.system.generators, schedule.generator_kw, strict=True)
    ]


def _stores(schedule: Schedule) -> Excess:
    line = schedule.system.timeline
    firsts, lasts = line.edges[:-1], line.edges[1:] - 1
    for row, store in enumerate(schedule.system.stores):
        name, rated = store.name, store.energy_kwh.of(schedule.design)
        charge, discharge = schedule.charge_kw[row], schedule.discharge_kw[row]
        after, starts = (
            schedule.energy_kwh[row] - store.soc_min * rated,
            schedule.start_kwh[row] - store.soc_min * rated,
        )
        before = np.roll(after, 1)
        before[firsts] = starts
        taken = discharge / store.discharge_efficiency * line.step_h
        expected = (
            before * store.retention(line.step_h) + charge * store.charge_efficiency * line.step_h - taken
        )
        yield f"{name}'s energy does not follow from its power", np.abs(after - expected), line.step_repeats
        yield f"{name} is below soc_min", -np.minimum(before, after)
        yield f"{name} is above soc_max", np.maximum(before, after) - store.window * rated
        yield f"{name} charges and discharges at once", np.minimum(charge, discharge)
        for power, rating in ((charge, store.charge_kw), (discharge, store.discharge_kw)):
            most = rating.of(schedule.design)
            yield f"{name} exceeds its rating", power - most
            for seconds, sign in ((store.ramp_up_s, 1), (store.ramp_down_s, -1)):
                if seconds:
                    allowed = most * np.minimum(line.since_previous_s / seconds, 1)
                    yield f"{name} ramps too fast", sign * (power - np.roll(power, 1)) - allowed
        jump, ends = np.zeros(len(line)), after[lasts] + schedule.unclosed_kwh[row]
        if line.linked:
            jump[lasts] = np.abs(ends - np.roll(starts, -1))
            jump[-1] *= line.cyclic
            jump[lasts] += np.abs(ends - starts) * (line.weights > 1)
        elif line.cyclic:
            jump[lasts] = np.abs(ends - starts)
        yield f"{name} does not end a period where the next begins", jump, line.step_repeats
        if not line.cyclic:
            begun = slice(1 if line.linked else None)
            jump = np.zeros(len(line))
            jump[firsts[begun]] = np.abs(starts[begun] - store.initial_share * rated)
            yield f"{name} does not start at its initial state", jump, line.step_repeats
        if store.max_cycles_per_day:
            edges, days = schedule.system.unrolled.timeline.days
            over = np.zeros(len(line))
            daily = np.add.reduceat(taken[line.sequence], edges[:-1])
            over[line.sequence[edges[:-1]]] = daily - days * store.max_cycles_per_day * store.window * rated
            yield f"{name} exceeds its daily cycles", over


def _ratings(schedule: Schedule) -> Excess:
    system, design = schedule.system, schedule.design
    for row, renewable in enumerate(system.renewables):
        yield (
            f"{renewable.name} is curtailed by more than its output",
            (schedule.curtailed_kw - schedule.available_kw)[row],
        )
    for generator, power, min_kw in zip(
        system.generators, schedule.generator_kw, _minimum_output_kw(schedule), strict=True
    ):
        yield f"{generator.name} exceeds its rating", power - generator.power_kw.of(design)
        yield f"{generator.name} runs below its minimum load", min_kw - power
    for link, forward, backward in zip(
        system.converters, schedule.forward_kw, schedule.backward_kw, strict=True
    ):
        yield (
            f"{link.name} carries power both ways",
            np.minimum(forward, backward) if link.reversible else backward,
        )
        if link.power_kw:
            yield f"{link.name} exceeds its rating", np.maximum(forward, backward) - link.power_kw.of(design)
    if system.grid:
        for drawn, fed in zip(schedule.import_kw, schedule.export_kw, strict=True):
            yield "the grid imports and exports at once", np.minimum(drawn, fed)
            yield "import exceeds its limit", drawn - system.grid.import_limit_of(design)
            yield "export exceeds its limit", fed - system.grid.export_limit_kw
