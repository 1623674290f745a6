"""The voltages of a line in one step, by Newton's method. All units here are SI.

The nodes are the *junctions*, where a substation or a store joins the tracks, and then the trains. The trains of one
track between two junctions form a chain. Eliminating each chain leaves a tridiagonal system, so an iteration takes
linear time.
"""

from typing import Any, NamedTuple

import numpy as np

from metasizer.compiling.jit import kernel
from metasizer.core.arrays import Array, Indices, Records
from metasizer.core.dc_line import MIN_RESISTANCE_OHM

#: A node of the network.
#:   v: Its voltage. start_v: The same where this iteration began. change_v: The iteration's full step.
#:   asked_w: A train's power. excess_a: The current that leaves it, which is zero at the solution.
#:   own_s: The slope of its own current against its voltage.
#:   junction, junction_s: The junction before a train, and the conductance to it if no other train lies between.
#:   following, following_s: The next node along the track, and the conductance to it.
#:   shunt_s, link_s, source_a, per_pivot: Its row of the linear system during the elimination.
NODE = np.dtype(
    [(name, np.float64) for name in ("v", "start_v", "change_v", "asked_w", "excess_a", "own_s")]
    + [
        (name, np.float64)
        for name in ("junction_s", "following_s", "shunt_s", "link_s", "source_a", "per_pivot")
    ]
    + [("junction", np.uint32), ("following", np.uint32)],
    align=True,
)
#: A store or an inverter. Its power rises over `Network.band_v` beyond each threshold, up to its rating. What a
#: store's energy allows in the present step is in the two limits.
DEVICE = np.dtype(
    [(name, np.float64) for name in ("take_above_v", "take_w", "take_limit_w")]
    + [(name, np.float64) for name in ("give_below_v", "give_w", "give_limit_w")]
    + [("junction", np.uint32)],
    align=True,
)
#: With all diodes off the line floats, and its matrix is singular. Each node has at least this conductance of its own.
_FLOOR_S = 1e-7
#: An iteration changes no voltage by more than this share of the no-load voltage.
_MAX_CHANGE = 0.125
#: A step is shortened where the residual turns against it by more than this share of its first slope.
_OVERSHOOT = 0.05
#: After so many iterations no overshoot is accepted, and each step is sure to lower the network's co-content.
_LENIENT_ITERATIONS = 25
_MAX_ITERATIONS, _MAX_SHORTENINGS = 400, 30
#: What `solve` gives in place of its count of iterations, if it does not converge.
NOT_CONVERGED = -1


class Network(NamedTuple):
    """A line with the junctions of one design.

    Attributes:
        rectifiers: Each substation's `junction`, `no_load_v` and `conductance_s`.
        tolerance_a: The largest current by which a node may be out of balance.
    """

    junction_m: Array
    rectifiers: Records
    ohm_per_m: float
    tracks: int
    no_load_v: float
    braking_low_v: float
    braking_high_v: float
    traction_low_v: float
    traction_high_v: float
    band_v: float
    tolerance_a: float


@kernel(inline=True)
def _conductance(network: Network, length_m: float) -> float:
    return 1 / max(network.ohm_per_m * length_m, MIN_RESISTANCE_OHM)


@kernel(inline=True)
def place_trains(
    network: Network, nodes: Records, track: Indices, position_m: Array, power_kw: Array
) -> None:
    """Connect the junctions and one step's trains, which are sorted by track and position."""
    places, count = network.junction_m, len(network.junction_m)
    for index in range(count):
        node, last = nodes[index], index == count - 1
        node.junction, node.junction_s, node.following = index, 0.0, index if last else index + 1
        node.following_s = (
            0.0 if last else network.tracks * _conductance(network, places[index + 1] - places[index])
        )
    passed = 0
    for train in range(len(track)):
        node, at_m = nodes[count + train], position_m[train]
        first = train == 0 or track[train] != track[train - 1]
        if first:
            passed = 0
        while passed < count and places[passed] <= at_m:
            passed, first = passed + 1, True
        node.asked_w, node.junction, node.junction_s = 1e3 * power_kw[train], max(passed - 1, 0), 0.0
        if first and passed:
            node.junction_s = _conductance(network, at_m - places[passed - 1])
            if passed < count:
                # The chain of trains takes the place of this track's direct link.
                direct_s = _conductance(network, places[passed] - places[passed - 1])
                nodes[passed - 1].following_s = max(nodes[passed - 1].following_s - direct_s, 0.0)
        node.following, node.following_s = min(passed, count - 1), 0.0
        more = train + 1 < len(track) and track[train + 1] == track[train]
        if more and (passed == count or position_m[train + 1] < places[passed]):
            node.following = count + train + 1
            node.following_s = _conductance(network, position_m[train + 1] - at_m)
        elif passed < count:
            node.following_s = _conductance(network, places[passed] - at_m)


@kernel(inline=True)
def _ramp(distance_v: float, width_v: float) -> tuple[float, float]:
    """A share that rises from 0 to 1 over a width, and its slope."""
    if distance_v < 0:
        return 0.0, 0.0
    return (1.0, 0.0) if distance_v >= width_v else (distance_v / width_v, 1 / width_v)


@kernel(inline=True)
def train_power(network: Network, asked_w: float, v: float) -> tuple[float, float]:
    """The power that a train takes at a voltage, and its slope against the voltage."""
    if asked_w >= 0:
        share, slope = _ramp(v - network.traction_low_v, network.traction_high_v - network.traction_low_v)
        return asked_w * share, asked_w * slope
    share, slope = _ramp(network.braking_high_v - v, network.braking_high_v - network.braking_low_v)
    return asked_w * share, -asked_w * slope


@kernel(inline=True)
def device_power(network: Network, device: Any, v: float) -> tuple[float, float]:
    """The same for a store or an inverter."""
    taking, taking_slope = _ramp(v - device.take_above_v, network.band_v)
    giving, giving_slope = _ramp(device.give_below_v - v, network.band_v)
    power_w = device.take_w * taking - device.give_w * giving
    if power_w >= device.take_limit_w:
        return device.take_limit_w, 0.0
    if power_w <= -device.give_limit_w:
        return -device.give_limit_w, 0.0
    return power_w, device.take_w * taking_slope + device.give_w * giving_slope


@kernel(inline=True)
def _draw(node: Any, power_w: float, slope: float) -> None:
    per_v = 1 / node.v
    node.excess_a += power_w * per_v
    node.own_s += (slope - power_w * per_v) * per_v


@kernel(inline=True)
def _residual(network: Network, nodes: Records, devices: Records, length: float) -> tuple[float, float]:
    """Move a share of the step. Returns the largest excess current there, and the residual along the step."""
    for node in nodes:
        # No solution lies outside these voltages, and beyond them no current would lead back.
        node.v = min(
            max(node.start_v + length * node.change_v, network.traction_low_v), network.braking_high_v
        )
        node.excess_a = node.own_s = 0.0
    for rectifier in network.rectifiers:
        node = nodes[rectifier.junction]
        if node.v <= rectifier.no_load_v:
            node.excess_a -= (rectifier.no_load_v - node.v) * rectifier.conductance_s
            node.own_s += rectifier.conductance_s
    for device in devices:
        node = nodes[device.junction]
        power_w, slope = device_power(network, device, node.v)
        _draw(node, power_w, slope)
    for node in nodes[len(network.junction_m) :]:
        power_w, slope = train_power(network, node.asked_w, node.v)
        _draw(node, power_w, slope)
        back_a = node.junction_s * (node.v - nodes[node.junction].v)
        node.excess_a += back_a
        nodes[node.junction].excess_a -= back_a
    for node in nodes:
        on_a = node.following_s * (node.v - nodes[node.following].v)
        node.excess_a += on_a
        nodes[node.following].excess_a -= on_a
    largest_a = along = 0.0
    for node in nodes:
        largest_a, along = max(largest_a, abs(node.excess_a)), along + node.excess_a * node.change_v
    return largest_a, along


@kernel(inline=True)
def _newton_step(junctions: int, nodes: Records, floor_s: float) -> bool:
    """Set each `change_v`. Returns False if the matrix is not positive definite with this floor on `own_s`."""
    for node in nodes:
        node.shunt_s, node.source_a = max(node.own_s + _FLOOR_S, floor_s), -node.excess_a
        node.link_s = node.junction_s
    for node in nodes[:junctions]:
        node.link_s = node.following_s
    # Each train is removed by the star-mesh transform, which subtracts no large conductances from each other.
    for node in nodes[junctions:]:
        pivot_s = node.link_s + node.following_s + node.shunt_s
        if not pivot_s > 0:
            return False
        node.per_pivot = 1 / pivot_s
        before, after = nodes[node.junction], nodes[node.following]
        back, on = node.link_s * node.per_pivot, node.following_s * node.per_pivot
        before.shunt_s += back * node.shunt_s
        before.source_a += back * node.source_a
        after.shunt_s += on * node.shunt_s
        after.source_a += on * node.source_a
        bridged = before if node.following < junctions else after
        bridged.link_s += back * node.following_s
    shunt_s = source_a = 0.0
    for node in nodes[:junctions]:
        shunt_s, source_a = node.shunt_s + shunt_s, node.source_a + source_a
        if not node.link_s:
            # A negative last pivot means that a floating line would run away. It then moves downhill as a whole.
            shunt_s = max(abs(shunt_s), _FLOOR_S)
        if not node.link_s + shunt_s > 0:
            return False
        node.per_pivot, node.source_a = 1 / (node.link_s + shunt_s), source_a
        on = node.link_s * node.per_pivot
        shunt_s, source_a = on * shunt_s, on * source_a
    change_v = 0.0
    for index in range(junctions - 1, -1, -1):
        node = nodes[index]
        node.change_v = change_v = (node.source_a + node.link_s * change_v) * node.per_pivot
    for index in range(len(nodes) - 1, junctions - 1, -1):
        node = nodes[index]
        back_a, on_a = (
            node.link_s * nodes[node.junction].change_v,
            node.following_s * nodes[node.following].change_v,
        )
        node.change_v = (node.source_a + back_a + on_a) * node.per_pivot
    return True


@kernel()
def solve(network: Network, nodes: Records, devices: Records) -> int:
    """Balance the currents of all nodes, starting from their voltages. Returns the number of iterations."""
    for node in nodes:
        node.start_v, node.change_v = node.v, 0.0
    largest_a, _ = _residual(network, nodes, devices, 0.0)
    for iteration in range(_MAX_ITERATIONS):
        if largest_a <= network.tolerance_a:
            return iteration
        # A load of constant power has a negative conductance. Leaving that out is slower, but always leads downhill.
        floor_s = -np.inf
        while not _newton_step(len(network.junction_m), nodes, floor_s) and floor_s < 0:
            floor_s = _FLOOR_S
        widest_v = first = 0.0
        for node in nodes:
            node.start_v = node.v
            widest_v, first = max(widest_v, abs(node.change_v)), first + node.excess_a * node.change_v
        accepted = -first * _OVERSHOOT if iteration < _LENIENT_ITERATIONS else 0.0
        length = long = min(1.0, _MAX_CHANGE * network.no_load_v / widest_v)
        short, at_short, at_long = 0.0, first, 0.0
        # Regula falsi finds where the residual turns. Halving the value at the end that stays makes both ends move.
        for shortening in range(_MAX_SHORTENINGS):
            largest_a, along = _residual(network, nodes, devices, length)
            if largest_a <= network.tolerance_a or (
                along <= accepted and (not shortening or along >= first / 2)
            ):
                break
            if along > 0:
                long, at_long, at_short = length, along, at_short / 2 if shortening else at_short
            else:
                short, at_short, at_long = length, along, at_long / 2
            length = short + (long - short) * min(max(at_short / (at_short - at_long), 0.1), 0.99)
    return NOT_CONVERGED
