"""Checking a schedule's voltages against Ohm's and Kirchhoff's laws. It shares no arithmetic with the solver."""

from collections.abc import Iterator

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.dc_line import MIN_RESISTANCE_OHM
from metasizer.core.schedule import Schedule

from .layout import Layout


def line_excess(schedule: Schedule) -> Iterator[tuple[str, Array]]:
    """Each law of the line, and by how many kW it is broken in every step."""
    line, state = schedule.system.dc_line, schedule.line
    assert line and state
    traces, asked_kw = line.traces, line.traces.power_kw
    braking = np.interp(state.train_v, line.braking_cutoff_v, [1, 0])
    share = np.where(asked_kw < 0, braking, np.interp(state.train_v, line.traction_ramp_v, [0, 1]))
    yield (
        "a train's power does not follow its voltage",
        traces.by_step(np.abs(state.train_kw - asked_kw * share)),
    )
    for name, flow_kw, own in (
        ("dumped", schedule.dumped_kw, asked_kw < 0),
        ("unserved", schedule.unserved_kw, asked_kw > 0),
    ):
        cut_kw = traces.by_step(np.abs(asked_kw - state.train_kw) * own)
        yield f"the {name} power is not what the trains cut", np.abs(flow_kw[0] - cut_kw)
    layout = Layout.of(schedule.system, schedule.design)
    junction_v, fed_kw = np.zeros((2, len(layout.junction_m), traces.steps))
    losses_kw = np.zeros(traces.steps)
    for row, (substation, junction) in enumerate(
        zip(line.substations, layout.substation_junctions, strict=True)
    ):
        junction_v[junction] = volts = state.substation_v[row]
        current_ka = np.maximum(substation.no_load_v - volts, 0) / substation.resistance_ohm / 1e3
        rule = f"the import of {substation.name} does not follow its voltage"
        yield rule, np.abs(schedule.import_kw[row] - current_ka * substation.no_load_v)
        inverter = substation.inverter
        inverted_kw = schedule.export_kw[row] / (inverter.efficiency if inverter else 1)
        rating_kw = inverter.power_kw.of(schedule.design) if inverter else 0.0
        yield f"{substation.name} exports more than its inverter can", inverted_kw - rating_kw
        fed_kw[junction] += current_ka * volts - inverted_kw
        losses_kw += 1e3 * current_ka**2 * substation.resistance_ohm + inverted_kw - schedule.export_kw[row]
    junction_v[layout.store_junctions] = state.store_v[layout.stores]
    np.add.at(fed_kw, layout.store_junctions, (schedule.discharge_kw - schedule.charge_kw)[layout.stores])
    train_kw = -state.train_kw
    for track in range(line.tracks):
        rows = np.flatnonzero(traces.track == track)
        step = np.append(np.tile(np.arange(traces.steps), len(junction_v)), traces.step[rows])
        place_m = np.append(np.repeat(layout.junction_m, traces.steps), traces.position_m[rows])
        order = np.lexsort((place_m, step))
        step, volts = step[order], np.append(junction_v, state.train_v[rows])[order]
        ohm = np.maximum(np.diff(place_m[order]) * line.resistance_ohm_per_km / 1e3, MIN_RESISTANCE_OHM)
        onward_ka = -np.diff(volts) / ohm / 1e3 * (np.diff(step) == 0)
        losses_kw += np.bincount(step[1:], 1e3 * onward_ka**2 * ohm, traces.steps)
        sent_kw = np.empty(len(order))
        sent_kw[order] = volts * np.diff(onward_ka, prepend=0, append=0)
        fed_kw -= sent_kw[: fed_kw.size].reshape(fed_kw.shape)
        train_kw[rows] -= sent_kw[fed_kw.size :]
    yield "the currents do not balance at a substation or a store", np.abs(fed_kw).max(axis=0)
    worst_kw = np.zeros(traces.steps)
    np.maximum.at(worst_kw, traces.step, np.abs(train_kw))
    yield "the currents do not balance at a train", worst_kw
    yield "the line's losses do not follow from its currents", np.abs(state.losses_kw - losses_kw)
