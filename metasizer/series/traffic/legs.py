"""A train's run from one stop to the next, slowed to take a given time."""

import math
from dataclasses import replace

import numpy as np

from metasizer.core.arrays import Array
from metasizer.series.rail.dynamics import Line, Motion, Vehicle, electrical_power, fastest_run

#: A train does not cruise more slowly than this. If it has still more time, it arrives early.
_MIN_CRUISE_M_S = 15 / 3.6
#: The number of cruising speeds between which the running time is interpolated.
_SPEEDS = 100


def _between(line: Line, from_m: float, to_m: float) -> Line:
    """The part of a line between two positions, as a train that runs from the first to the second sees it."""
    low, high = sorted((from_m, to_m))
    edges = np.unique([low, high, *line.edges[(line.edges > low + 0.01) & (line.edges < high - 0.01)]])
    forward, middles = to_m > from_m, (edges[:-1] + edges[1:]) / 2
    middles = middles if forward else middles[::-1]
    return replace(
        line,
        stops=np.array([0.0, high - low]),
        edges=edges - low if forward else high - edges[::-1],
        speed_limit=line.at(line.speed_limit, middles),
        slope=line.at(line.slope, middles) * (1 if forward else -1),
        curvature=line.at(line.curvature, middles),
        wired=np.ones(len(middles), bool),
    )


class Leg:
    """The runs between two positions. A slower run accelerates and brakes as the fastest does, but cruises lower.

    Attributes:
        fastest_s: The whole seconds that the fastest run takes.
    """

    def __init__(self, vehicle: Vehicle, line: Line, from_m: float, to_m: float) -> None:
        self._vehicle, self._line = vehicle, _between(line, from_m, to_m)
        self._from_m, self._sign = from_m, math.copysign(1, to_m - from_m)
        fastest = fastest_run(vehicle, self._line, np.zeros(2), round_trip=False)
        # The last point only repeats the halt.
        self._speed, self._lengths = fastest.speed[:-1], np.diff(fastest.distance[:-1])
        top = self._speed.max()
        self._cruises = np.geomspace(top, min(_MIN_CRUISE_M_S, top), _SPEEDS)
        self._seconds = np.array([self._motion(cruise).time[-1] for cruise in self._cruises])
        self.fastest_s = math.ceil(self._seconds[0])
        self._runs: dict[int, tuple[Array, Array]] = {}

    def run(self, seconds: int) -> tuple[Array, Array]:
        """The position in the middle of each second, and its mean power in kW, for the nearest possible time."""
        seconds = max(min(seconds, math.floor(self._seconds[-1])), self.fastest_s)
        if seconds not in self._runs:
            motion = self._motion(float(np.interp(seconds, self._seconds, self._cruises)))
            # This removes the small error of the interpolation.
            stretch = seconds / motion.time[-1]
            motion = Motion(np.minimum(motion.time * stretch, seconds), motion.speed / stretch).until(seconds)
            power_w, _ = electrical_power(self._vehicle, self._line, motion)
            run_m = np.interp(np.arange(seconds) + 0.5, motion.time, motion.distance)
            self._runs[seconds] = self._from_m + self._sign * run_m, power_w[:seconds] / 1e3
        return self._runs[seconds]

    def _motion(self, cruise: float) -> Motion:
        speed = np.minimum(self._speed, cruise)
        return Motion(np.append(0.0, np.cumsum(2 * self._lengths / (speed[:-1] + speed[1:]))), speed)
