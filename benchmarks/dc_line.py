"""The time of a DC line's step: against Newton's method on SciPy's sparse solver, and against the line's length."""

import time
import tomllib
import tracemalloc

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import metasizer
from metasizer.case.bundled import bundled_cases
from metasizer.core.dc_line import MIN_RESISTANCE_OHM
from metasizer.evaluation.scoring import make_evaluator

from .timing import side_by_side

CHARGE_ABOVE_V, DISCHARGE_BELOW_V, BAND_V = 820.0, 790.0, 10.0
#: SciPy's method stops at the same current as ours does on this line.
_TOLERANCE_A = 3e-4


def metro(copies):
    """The bundled metro at noon, with its line laid end to end so many times. Every third station has a store."""
    case = tomllib.loads(bundled_cases()["metro"].read_text(encoding="utf-8"))
    trains = case["dc_line"]["trains"]
    *stops_m, length_m = trains["line"]["stops_m"]
    stops_m = [copy * length_m + stop_m for copy in range(copies) for stop_m in stops_m] + [copies * length_m]
    trains |= {
        "line": {"stops_m": stops_m},
        "services": [{"first": "07:00", "last": "12:30", "every": "4min"}],
    }
    case["substation"] = {
        f"s{at}": case["substation"]["west"] | {"position_m": stop_m}
        for at, stop_m in enumerate(stops_m[::2])
    }
    case["storage"]["sc"] |= {"places": stops_m[1::3], "energy_kwh": 6}
    case["time"] |= {"start": "2025-01-01T12:00", "span": "15min", "cyclic": False}
    del case["periods"], case["test"]
    dispatcher = make_evaluator(metasizer.load_case(case), "voltage-control").exact
    design = np.append(dispatcher.system.highest, [CHARGE_ABOVE_V, DISCHARGE_BELOW_V])
    return dispatcher, design


def _ramp(distance_v, width_v):
    return np.clip(distance_v / width_v, 0, 1), ((distance_v >= 0) & (distance_v < width_v)) / width_v


class SparseNewton:
    """The same steps by the usual means: the whole nodal matrix, vectorised devices, a warm start and `spsolve`."""

    def __init__(self, system, design):
        self.line, self.store = system.dc_line, system.stores[0]
        self.rating_w, self.usable_j = (
            1e3 * self.store.charge_kw.of(design),
            3.6e6 * self.store.window * design[0],
        )
        fed_m = [each.position_m for each in self.line.substations]
        self.places_m, nodes = np.unique([*fed_m, *self.line.store_positions_m], return_inverse=True)
        self.fed, self.stored = nodes[: len(fed_m)], nodes[len(fed_m) :]
        self.no_load_v, self.ohm = np.array(
            [[each.no_load_v, each.resistance_ohm] for each in self.line.substations]
        ).T

    def run(self):
        """The voltage at every train in every step of one second."""
        traces, store, count = self.line.traces, self.store, len(self.places_m)
        train_v, volts = np.full(len(traces.train), self.line.no_load_v), np.full(count, self.line.no_load_v)
        held_j = np.zeros(len(self.stored))
        for step in range(traces.steps):
            rows = np.arange(traces.edges[step], traces.edges[step + 1])
            limits_w = (
                -held_j * store.discharge_efficiency,
                (self.usable_j - held_j) / store.charge_efficiency,
            )
            start_v = np.append(volts[:count], train_v[traces.previous[rows]])
            volts, store_w = self._solve(self._tracks(rows), 1e3 * traces.power_kw[rows], limits_w, start_v)
            held_j += np.where(
                store_w > 0, store_w * store.charge_efficiency, store_w / store.discharge_efficiency
            )
            train_v[rows] = volts[count:]
        return train_v

    def _tracks(self, rows):
        """The nodal matrix of the tracks, and where its diagonal lies in its data."""
        traces, count = self.line.traces, len(self.places_m)
        places_m = np.append(self.places_m, traces.position_m[rows])
        chains = [
            np.append(np.arange(count), count + np.flatnonzero(traces.track[rows] == track))
            for track in (0, 1)
        ]
        chains = [chain[places_m[chain].argsort(kind="stable")] for chain in chains]
        here, there = (
            np.concatenate([chain[part] for chain in chains]) for part in (slice(-1), slice(1, None))
        )
        ohm = (places_m[there] - places_m[here]) * self.line.resistance_ohm_per_km / 1e3
        link_s = 1 / np.maximum(ohm, MIN_RESISTANCE_OHM)
        cells = np.concatenate([here, there, here, there]), np.concatenate([here, there, there, here])
        matrix = sparse.csc_array((np.concatenate([link_s, link_s, -link_s, -link_s]), cells))
        return matrix, np.flatnonzero(
            matrix.indices == np.repeat(np.arange(len(places_m)), np.diff(matrix.indptr))
        )

    def _currents(self, volts, asked_w, limits_w):
        """The current that each node's devices draw, its slope, and the stores' powers."""
        (low_v, high_v), count = self.line.braking_cutoff_v, len(self.places_m)
        power_w, slope = np.zeros((2, len(volts)))
        share, rise = _ramp(high_v - volts[count:], high_v - low_v)
        power_w[count:], slope[count:] = (
            asked_w * np.where(asked_w < 0, share, 1),
            -np.minimum(asked_w, 0) * rise,
        )
        (taking, up), (giving, down) = (
            _ramp(volts[self.stored] - CHARGE_ABOVE_V, BAND_V),
            _ramp(DISCHARGE_BELOW_V - volts[self.stored], BAND_V),
        )
        wanted_w = self.rating_w * (taking - giving)
        power_w[self.stored] = store_w = np.clip(wanted_w, *limits_w)
        slope[self.stored] = self.rating_w * (up + down) * (store_w == wanted_w)
        drawn_a, own_s = power_w / volts, (slope - power_w / volts) / volts
        conducting = volts[self.fed] <= self.no_load_v
        drawn_a[self.fed] -= conducting * (self.no_load_v - volts[self.fed]) / self.ohm
        own_s[self.fed] += conducting / self.ohm
        return drawn_a, own_s, store_w

    def _solve(self, tracks, asked_w, limits_w, volts):
        matrix, diagonal = tracks
        jacobian, (drawn_a, own_s, store_w) = matrix.copy(), self._currents(volts, asked_w, limits_w)
        excess_a = matrix @ volts + drawn_a
        for _ in range(200):
            if np.abs(excess_a).max() <= _TOLERANCE_A:
                return volts, store_w
            for floor_s in (-np.inf, 1e-7):
                jacobian.data[diagonal] = matrix.data[diagonal] + np.maximum(own_s + 1e-7, floor_s)
                change_v = spsolve(jacobian, -excess_a)
                if (first := excess_a @ change_v) < 0:
                    break
            start_v, length = volts, min(1, 100 / np.abs(change_v).max())
            for _ in range(30):
                volts = np.minimum(start_v + length * change_v, self.line.braking_cutoff_v[1])
                drawn_a, own_s, store_w = self._currents(volts, asked_w, limits_w)
                excess_a = matrix @ volts + drawn_a
                if (along := excess_a @ change_v) <= -0.05 * first:
                    break
                length *= max(first / (first - along), 0.5)
        raise RuntimeError("Newton's method on SciPy did not converge")


def _many(dispatcher, design, count=50):
    return lambda: [dispatcher.schedule(design) for _ in range(count)]


def steps():
    """For three lengths of the metro: the line, its nodes, and our seconds for a step beside SciPy's."""
    for copies in (1, 3, 10):
        dispatcher, design = metro(copies)
        reference, line = SparseNewton(dispatcher.system, design), dispatcher.system.dc_line
        train_v = dispatcher.schedule(design).line.train_v
        if (apart_v := np.abs(reference.run() - train_v).max()) > 0.01:
            raise RuntimeError(f"the two methods differ by {apart_v:.3g} V")
        ours_s, theirs_s = side_by_side(_many(dispatcher, design), reference.run, 5, time.process_time)
        count = line.traces.steps
        nodes = len(reference.places_m) + len(train_v) / count
        yield (
            f"{line.substations[-1].position_m / 1e3:.0f} km, {nodes:.0f} nodes",
            ours_s / 50 / count,
            theirs_s / count,
        )


def growth():
    """The ratios of time and memory for ten times the line's length."""
    short, long = metro(1), metro(10)
    peaks = []
    for dispatcher, design in (short, long):
        dispatcher.schedule(design)
        tracemalloc.start()
        dispatcher.schedule(design)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    short_s, long_s = side_by_side(_many(*short), _many(*long), 9, time.process_time)
    return long_s / short_s, peaks[1] / peaks[0]
