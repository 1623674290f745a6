"""What a result says of a DC line: its voltages, its substations, and why a design fails on it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import Schedule
from metasizer.dcline.layout import Layout


def line_indicators(schedule: Schedule) -> dict[str, float | None]:
    """The voltages at the trains, and the share of the braking energy that is not burnt."""
    system, state = schedule.system, schedule.line
    if state is None:
        return {}
    dumped_kwh = float(schedule.dumped_kw[0] @ system.timeline.yearly_h)
    return {
        "min_voltage_v": float(state.train_v.min()),
        "max_voltage_v": float(state.train_v.max()),
        "receptivity": 1 - dumped_kwh / system.braking_kwh if system.braking_kwh else None,
    }


def has_collapsed(schedule: Schedule) -> bool:
    """Whether some step has no solution."""
    line, state = schedule.system.dc_line, schedule.line
    return bool(line and state and state.train_v.min() < line.collapse_v)


def voltage_reason(schedule: Schedule) -> str:
    """Where and when the line has no solution, or else its voltage is below the limit."""
    line, state, timeline = schedule.system.dc_line, schedule.line, schedule.system.timeline
    assert line and state
    traces, collapsed = line.traces, has_collapsed(schedule)
    low = np.flatnonzero(state.train_v < (line.collapse_v if collapsed else line.min_voltage_v or 0.0))
    steps = np.unique(traces.step[low])
    if collapsed:
        # Trains beside the one that overloads the line lose their voltage too.
        low = low[traces.step[low] == steps[0]]
    row = low[traces.power_kw[low].argmax() if collapsed else state.train_v[low].argmin()]
    place = (
        f"{timeline.describe_step(int(traces.step[row]))}, where train {traces.names[traces.train[row]]} asks for "
        f"{traces.power_kw[row]:,.0f} kW at {traces.position_m[row]:,.0f} m"
    )
    count = f"{len(steps):,} step{'s' if len(steps) > 1 else ''}"
    if collapsed:
        return (
            f"The line cannot carry its trains: its equations have no solution in {count}, first at {place}. "
            "Add a substation or a store near there, lower the resistance, or give dc_line.traction_cutoff_v."
        )
    return (
        f"The voltage is below limits.min_voltage_v, {line.min_voltage_v:g} V, in {count}. It falls to "
        f"{state.train_v[row]:.1f} V at {place}. "
        "Allow a larger store or another substation near there, or lower the limit."
    )


def line_document(schedule: Schedule) -> dict[str, Any]:
    """The key ``dc_line`` of the JSON result: each substation, and each store that is built."""
    system, line = schedule.system, schedule.system.dc_line
    assert line
    yearly_h = system.timeline.yearly_h

    def substations() -> Iterator[tuple[str, dict[str, float]]]:
        for each, drawn_kw, fed_kw in zip(
            line.substations, schedule.import_kw, schedule.export_kw, strict=True
        ):
            energies = {"import_kwh": float(drawn_kw @ yearly_h), "export_kwh": float(fed_kw @ yearly_h)}
            yield each.name, {"position_m": each.position_m, **energies, "peak_kw": float(drawn_kw.max())}

    def store(row: int) -> dict[str, float]:
        own = system.stores[row]
        return {
            "position_m": line.store_positions_m[row],
            "energy_kwh": float(own.energy_kwh.of(schedule.design)),
            "power_kw": float(own.discharge_kw.of(schedule.design)),
            "discharged_kwh": float(schedule.discharge_kw[row] @ yearly_h),
        }

    built = sorted(Layout.of(system, schedule.design).stores, key=line.store_positions_m.__getitem__)
    return {
        "substations": dict(substations()),
        "stores": {system.stores[row].name: store(row) for row in built},
    }


def voltage_columns(schedule: Schedule) -> dict[str, Array]:
    """The line's columns of the schedule's table. A step without trains has no voltage at one."""
    line, state = schedule.system.dc_line, schedule.line
    if not (line and state):
        return {}
    lowest_v, highest_v = np.full((2, line.traces.steps), np.nan)
    np.fmin.at(lowest_v, line.traces.step, state.train_v)
    np.fmax.at(highest_v, line.traces.step, state.train_v)
    columns = {"line_losses_kw": state.losses_kw, "min_voltage_v": lowest_v, "max_voltage_v": highest_v}
    columns |= {
        f"{each.name}.voltage_v": volts
        for each, volts in zip(line.substations, state.substation_v, strict=True)
    }
    stores = zip(schedule.system.stores, state.store_v, strict=True)
    return columns | {f"{store.name}.voltage_v": volts for store, volts in stores if volts.any()}
