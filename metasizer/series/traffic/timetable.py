"""A day's timetable, and the traces of the trains that drive it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metasizer.core.arrays import Array, Indices
from metasizer.core.dc_line import Traces
from metasizer.series.generated import DAY_S, random_stream
from metasizer.series.rail.dynamics import Line, Vehicle
from metasizer.validation.input_limits import check_trace_rows

from .legs import Leg


class Trip(NamedTuple):
    """One train's stops in one direction. Times are seconds from the midnight that begins its day of service."""

    name: str
    stops_m: Array
    arrivals_s: Indices
    departures_s: Indices


@dataclass(frozen=True, eq=False)
class Timetable:
    """The trips of a day, and the position of each station by its name."""

    trips: list[Trip]
    stations: list[tuple[str, float]]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Driver:
    """Drives trips with one vehicle on one line.

    Args:
        dwell_s: The time at a stop where the timetable states none. A late train stands no longer than this.
    """

    def __init__(self, vehicle: Vehicle, line: Line, dwell_s: float) -> None:
        self._vehicle, self._line, self._dwell_s = vehicle, line, round(dwell_s)
        self._legs: dict[tuple[float, float], Leg] = {}

    def leg(self, from_m: float, to_m: float) -> Leg:
        if (from_m, to_m) not in self._legs:
            self._legs[from_m, to_m] = Leg(self._vehicle, self._line, from_m, to_m)
        return self._legs[from_m, to_m]

    def traces(self, trips: list[Trip], delay_s: float, seed: int) -> tuple[Traces, Indices]:
        """Each second of a day that repeats, and how late each arrival is before any random delay."""
        check_trace_rows(sum(int(trip.departures_s[-1] - trip.arrivals_s[0]) for trip in trips))
        random, columns, late_s = random_stream(seed), [], []
        for number, trip in enumerate(trips):
            stands_s, runs, late = self._drive(trip)
            late_s += late
            begin_s = int(trip.arrivals_s[0])
            if delay_s:
                stands_s = _delayed(stands_s, np.rint(random.exponential(delay_s, len(runs))).astype(int))
            position_m, power_kw = self._joined(trip, stands_s, runs)
            seconds = (begin_s + np.arange(len(power_kw))) % DAY_S
            track = int(trip.stops_m[-1] < trip.stops_m[0])
            columns.append(
                (seconds, np.full(len(seconds), number), np.full(len(seconds), track), position_m, power_kw)
            )
        step, train, tracks, positions_m, powers_kw = map(np.concatenate, zip(*columns, strict=True))
        names = [trip.name for trip in trips]
        return Traces.of(DAY_S, step, train, tracks, positions_m, powers_kw, names), np.array(late_s)

    def _drive(self, trip: Trip) -> tuple[list[int], list[tuple[Array, Array]], list[int]]:
        """The seconds at each stop, the run of each leg, and how late each arrival is."""
        clock, stands_s, runs, late_s = int(trip.arrivals_s[0]), [], [], []
        stated_s = (trip.departures_s - trip.arrivals_s).tolist()
        for stop, ends_m in enumerate(pairwise(trip.stops_m.tolist())):
            shortest_s = min(stated_s[stop] or self._dwell_s, self._dwell_s) if stop else 0
            stands_s.append(max(int(trip.departures_s[stop]) - clock, shortest_s))
            due_s = int(trip.arrivals_s[stop + 1])
            runs.append(self.leg(*ends_m).run(due_s - clock - stands_s[-1]))
            clock += stands_s[-1] + len(runs[-1][0])
            late_s.append(max(clock - due_s, 0))
        return [*stands_s, stated_s[-1]], runs, late_s

    def _joined(
        self, trip: Trip, stands_s: list[int], runs: list[tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        pieces = []
        for stop, (stop_m, seconds) in enumerate(zip(trip.stops_m, stands_s, strict=True)):
            pieces.append((np.full(seconds, stop_m), np.full(seconds, self._vehicle.auxiliary_power / 1e3)))
            pieces += runs[stop : stop + 1]
        position_m, power_kw = map(np.concatenate, zip(*pieces, strict=True))
        return position_m, power_kw


def _delayed(stands_s: list[int], holds_s: Indices) -> list[int]:
    """The stands of a train that leaves each stop at least so late. It makes up time by halving a stand."""
    delayed, late_s = [], 0
    for stand_s, hold_s in zip(stands_s, holds_s.tolist(), strict=False):
        leaves_late_s = max(hold_s, late_s - stand_s // 2)
        delayed.append(stand_s + leaves_late_s - late_s)
        late_s = leaves_late_s
    return [*delayed, stands_s[-1]]
