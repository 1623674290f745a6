"""A DC line: its substations, its trains, and its voltages under one schedule."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metasizer.core.arrays import Array, Indices, frozen
from metasizer.core.components import Rating

#: No piece of track has less resistance than this, so that a train may stand exactly at a substation.
MIN_RESISTANCE_OHM = 2e-7
#: Without a traction cut-off, a step has no solution if a train's voltage falls below this share of the no-load
#: voltage. Its power is cut from there on, to zero at half of that, so that the simulation can go on.
_COLLAPSE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Traces:
    """Where each train is in each step, and the power that it asks for. Negative is braking.

    The arrays have a row for each train and step, sorted by step, track and position.

    Attributes:
        edges: Each step's first row, then the number of rows.
        train: An index into `names`.
        track: Counted from 0.
    """

    edges: Indices
    train: Indices
    track: Indices
    position_m: Array
    power_kw: Array
    names: tuple[str, ...] = field(compare=False, repr=False)

    @classmethod
    def of(
        cls,
        steps: int,
        step: Indices,
        train: Indices,
        track: Indices,
        position_m: Array,
        power_kw: Array,
        names: list[str],
    ) -> "Traces":
        """From rows in any order."""
        order = np.lexsort((train, position_m, track, step))
        return cls(
            edges=frozen(np.searchsorted(step[order], np.arange(steps + 1)), np.int64),
            train=frozen(train[order], np.int64),
            track=frozen(track[order], np.int64),
            position_m=frozen(position_m[order]),
            power_kw=frozen(power_kw[order]),
            names=tuple(names),
        )

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def step(self) -> Indices:
        """The step of each row."""
        return np.repeat(np.arange(self.steps), np.diff(self.edges))

    @cached_property
    def previous(self) -> Indices:
        """The row of the same train in the step before, or −1."""
        order = np.lexsort((self.step, self.train))
        follows = (np.diff(self.train[order]) == 0) & (np.diff(self.step[order]) == 1)
        rows = np.full(len(order), -1)
        rows[order[1:][follows]] = order[:-1][follows]
        return rows

    def by_step(self, values: Array) -> Array:
        """The sum of a value over the trains of each step."""
        return np.bincount(self.step, values, self.steps).astype(float)

    def at_steps(self, steps: Indices | slice) -> "Traces":
        """The traces of a selection of the steps."""
        firsts, counts = self.edges[:-1][steps], np.diff(self.edges)[steps]
        edges = np.append(0, np.cumsum(counts))
        rows = np.repeat(firsts - edges[:-1], counts) + np.arange(edges[-1])
        columns = (self.train, self.track, self.position_m, self.power_kw)
        train, track, position_m, power_kw = (frozen(column[rows], column.dtype) for column in columns)
        return Traces(frozen(edges, np.int64), train, track, position_m, power_kw, self.names)


@dataclass(frozen=True)
class Inverter:
    """Feeds power from a substation back to the grid. `power_kw` limits what it takes from the line."""

    part: int
    power_kw: Rating
    efficiency: float


@dataclass(frozen=True)
class Substation:
    """A rectifier: a no-load voltage behind a resistance and a diode. Each has a meter of the grid."""

    name: str
    position_m: float
    no_load_v: float
    resistance_ohm: float
    inverter: Inverter | None = None


@dataclass(frozen=True, eq=False)
class DcLine:
    """The case file's ``[dc_line]`` table, with its substations.

    Attributes:
        store_positions_m: Where each of `System.stores` is connected.
        min_voltage_v: The lowest voltage that a train may have, if there is a limit.
    """

    resistance_ohm_per_km: float
    tracks: int
    braking_cutoff_v: tuple[float, float]
    traction_cutoff_v: tuple[float, float] | None
    substations: tuple[Substation, ...]
    store_positions_m: tuple[float, ...]
    traces: Traces
    min_voltage_v: float | None = None

    @property
    def no_load_v(self) -> float:
        """The highest of the substations' no-load voltages."""
        return max(substation.no_load_v for substation in self.substations)

    @property
    def collapse_v(self) -> float:
        """The voltage at a train below which a step has no solution. With a traction cut-off, there always is one."""
        return 0.0 if self.traction_cutoff_v else _COLLAPSE_SHARE * self.no_load_v

    @property
    def traction_ramp_v(self) -> tuple[float, float]:
        """The voltages between which a train's power rises from zero to what it asks for."""
        return self.traction_cutoff_v or (self.collapse_v / 2, self.collapse_v)

    def at_steps(self, steps: Indices | slice) -> "DcLine":
        return replace(self, traces=self.traces.at_steps(steps))


@dataclass(frozen=True, eq=False)
class LineState:
    """The voltages and flows of a line under one schedule.

    Attributes:
        train_v, train_kw: For each row of the traces: the train's voltage, and the power that it takes from the line.
        substation_v: By substation and step.
        store_v: By store and step. It is zero for a store that is not built.
        losses_kw: In each step: the losses in the tracks, the substations and the inverters.
    """

    train_v: Array
    train_kw: Array
    substation_v: Array
    store_v: Array
    losses_kw: Array
