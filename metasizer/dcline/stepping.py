"""A line through time: one snapshot after another, with the stores' energy carried between them."""

from typing import Any, NamedTuple

import numpy as np

from metasizer.compiling.jit import kernel
from metasizer.core.arrays import Array, Indices, Records

from .snapshot import NOT_CONVERGED, Network, device_power, place_trains, solve, train_power

#: A built store. Its energy is counted in kWh above `soc_min`. The stores are the first devices, in the same order.
#:   kept_per_h: The share of the energy that self-discharge leaves after an hour.
#:   lowest_kwh, highest_kwh: The extremes of the present pass through a period.
#:   drift_kwh, stride: Its gain in the last pass, and the multiple of that by which its start was then moved.
STORE = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("usable_kwh", "charge_efficiency", "discharge_efficiency", "kept_per_h"),
            *("kept", "held_kwh", "lowest_kwh", "highest_kwh", "drift_kwh", "stride"),
        )
    ]
)
#: A cyclic period that has not settled after so many passes is reported as not closed.
_MAX_PASSES = 60
#: Stores that pass energy to each other can drift although each reaches a limit. After so many passes, a drift that
#: goes on is doubled in every pass.
_PLAIN_PASSES = 5


class Trains(NamedTuple):
    """The arrays of `Traces`, and the length of each step."""

    edges: Indices
    track: Indices
    position_m: Array
    power_kw: Array
    previous: Indices
    step_h: Array


class Results(NamedTuple):
    """What is recorded of each step. The tables have a row for each step, or for each period.

    Attributes:
        train_v, train_kw: For each row of the traces.
        device_kw: The power that each device takes from the line.
        held_kwh, start_kwh: Each store's energy after a step, and before a period.
        track_losses_kw: The losses in the tracks.
        iterations: The iterations of Newton's method, or `NOT_CONVERGED`.
    """

    train_v: Array
    train_kw: Array
    junction_v: Array
    device_kw: Array
    held_kwh: Array
    start_kwh: Array
    track_losses_kw: Array
    iterations: Indices


class Workspace(NamedTuple):
    """The state of a simulation. `collapse_v` is that of `DcLine`, and a period closes within `settled_kwh`."""

    nodes: Records
    devices: Records
    stores: Records
    collapse_v: float
    settled_kwh: float


@kernel(inline=True)
def _solve_step(
    network: Network, trains: Trains, work: Workspace, results: Results, step: int, warm: bool
) -> None:
    """Solve a step, and record it. A `warm` one starts from the voltages of the step before."""
    first, end, junctions = trains.edges[step], trains.edges[step + 1], len(network.junction_m)
    nodes = work.nodes[: junctions + end - first]
    place_trains(
        network, nodes, trains.track[first:end], trains.position_m[first:end], trains.power_kw[first:end]
    )
    for row in range(first, end if warm else first):
        node, before = nodes[junctions + row - first], trains.previous[row]
        node.v = results.train_v[before] if before >= 0 else nodes[node.junction].v
    while True:
        for node in nodes[: 0 if warm else len(nodes)]:
            node.v = network.no_load_v
        results.iterations[step] = solve(network, nodes, work.devices)
        doubtful = results.iterations[step] == NOT_CONVERGED
        for node in nodes:
            doubtful |= node.v < max(work.collapse_v, network.no_load_v / 2)
        if not (warm and doubtful):
            break
        # A start at low voltages can miss a solution at higher ones.
        warm = False
    losses_w = 0.0
    for node in nodes:
        losses_w += node.junction_s * (node.v - nodes[node.junction].v) ** 2
        losses_w += node.following_s * (node.v - nodes[node.following].v) ** 2
    results.track_losses_kw[step] = losses_w / 1e3
    for junction in range(junctions):
        results.junction_v[step, junction] = nodes[junction].v
    for row in range(first, end):
        node = nodes[junctions + row - first]
        results.train_v[row], results.train_kw[row] = (
            node.v,
            train_power(network, node.asked_w, node.v)[0] / 1e3,
        )
    for index, device in enumerate(work.devices):
        results.device_kw[step, index] = device_power(network, device, nodes[device.junction].v)[0] / 1e3


@kernel()
def _run_pass(
    network: Network, trains: Trains, work: Workspace, results: Results, first: int, end: int, again: bool
) -> None:
    """Go through some steps. A pass that is made `again` stops where it joins the one before."""
    for store in work.stores:
        store.lowest_kwh = store.highest_kwh = store.held_kwh
    for step in range(first, end):
        hours = trains.step_h[step]
        for index, store in enumerate(work.stores):
            if step == first or hours != trains.step_h[step - 1]:
                store.kept = store.kept_per_h**hours
            store.held_kwh *= store.kept
            room_kwh = max(store.usable_kwh - store.held_kwh, 0.0)
            work.devices[index].take_limit_w = 1e3 * room_kwh / (store.charge_efficiency * hours)
            work.devices[index].give_limit_w = 1e3 * store.held_kwh * store.discharge_efficiency / hours
        _solve_step(network, trains, work, results, step, step > first)
        joined = again
        for index, store in enumerate(work.stores):
            power_kw = results.device_kw[step, index]
            gain_kw = (
                power_kw * store.charge_efficiency if power_kw > 0 else power_kw / store.discharge_efficiency
            )
            store.held_kwh = min(max(store.held_kwh + gain_kw * hours, 0.0), store.usable_kwh)
            store.lowest_kwh = min(store.lowest_kwh, store.held_kwh)
            store.highest_kwh = max(store.highest_kwh, store.held_kwh)
            joined &= abs(store.held_kwh - results.held_kwh[step, index]) <= 1e-3 * work.settled_kwh
            results.held_kwh[step, index] = store.held_kwh
        if joined:
            break


@kernel()
def _next_start(store: Any, start_kwh: float, end_kwh: float, period_h: float, count: int) -> float:
    """Where a store begins the next pass, after so many earlier ones."""
    drift_kwh, below_kwh, above_kwh = (
        end_kwh - start_kwh,
        store.lowest_kwh,
        store.usable_kwh - store.highest_kwh,
    )
    creeping = count >= _PLAIN_PASSES and drift_kwh * store.drift_kwh > store.drift_kwh**2 / 2
    store.drift_kwh, store.stride = drift_kwh, 2 * store.stride if creeping else 1.0
    if count and min(below_kwh, above_kwh) > 1e-9 * store.usable_kwh:
        # The control ignores the level. So the drift goes on until a limit or self-discharge ends it.
        kept = store.kept_per_h**period_h
        return end_kwh + min(max(drift_kwh * kept / max(1 - kept, 1e-12), -below_kwh), above_kwh)
    return min(max(end_kwh + (store.stride - 1) * drift_kwh, 0.0), store.usable_kwh)


@kernel(entry=True)
def run_period(
    network: Network,
    trains: Trains,
    work: Workspace,
    results: Results,
    edges: Indices,
    period: int,
    cyclic: bool,
) -> None:
    """Simulate a period from its `start_kwh`. A cyclic one is repeated until the stores end as they began."""
    first, end, starts = edges[period], edges[period + 1], results.start_kwh[period]
    period_h = 0.0
    for hours in trains.step_h[first:end]:
        period_h += hours
    for count in range(_MAX_PASSES):
        for index, store in enumerate(work.stores):
            store.held_kwh = starts[index]
        _run_pass(network, trains, work, results, first, end, count > 0)
        ends, settled = results.held_kwh[end - 1], True
        for index in range(len(starts)):
            settled &= abs(ends[index] - starts[index]) <= work.settled_kwh
        if settled or not cyclic or count == _MAX_PASSES - 1:
            return
        for index, store in enumerate(work.stores):
            if abs(ends[index] - starts[index]) > 1e-3 * work.settled_kwh:
                starts[index] = _next_start(store, starts[index], ends[index], period_h, count)
