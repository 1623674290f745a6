"""The key ``dc_line.trains``: its three forms, and the traffic that each gives."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from metasizer.core.dc_line import Traces
from metasizer.io.zones import Moment
from metasizer.series.base import Source, SourceContext, TimeSeries
from metasizer.series.generated import Seed
from metasizer.series.rail.dynamics import Line
from metasizer.series.rail.schema import LineTable, Profile, VehicleTable
from metasizer.series.rail.traction import Service
from metasizer.validation.messages import located
from metasizer.validation.tables import Duration, NonNegative, fault, format_duration

from .timetable import Driver, Timetable, Trip
from .trace_file import read_traces

if TYPE_CHECKING:
    from .gtfs import GtfsDay

#: A timetable gets a warning if more than this share of its arrivals is later than this.
_LATE_SHARE, _LATE_S = 0.05, 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic(TimeSeries):
    """The net power of all trains, with their traces on the same steps. Those were `own_step_s` long at first."""

    traces: Traces
    own_step_s: float


def _traffic(traces: Traces, own_s: float, context: SourceContext, **about: Any) -> Traffic:
    """Traces on the case's steps. In a longer step, a train has its mean power and its mean position."""
    step_s = context.step_s or own_s
    factor = round(step_s / own_s)
    if abs(factor * own_s - step_s) > 1e-6 or traces.steps % factor:
        raise context.error(
            f"time.step is {format_duration(step_s)}, but it must be a multiple of the trains' step, "
            f"{format_duration(own_s)}, that divides their {format_duration(round(traces.steps * own_s, 6))}."
        )
    if factor > 1:
        step = traces.step // factor
        _, firsts, group = np.unique(
            step * len(traces.names) + traces.train, return_index=True, return_inverse=True
        )
        position_m = np.bincount(group, traces.position_m) / np.bincount(group)
        labels = step[firsts], traces.train[firsts], traces.track[firsts]
        power_kw = np.bincount(group, traces.power_kw) / factor
        traces = Traces.of(traces.steps // factor, *labels, position_m, power_kw, list(traces.names))
    return Traffic(
        traces.by_step(traces.power_kw), step_s, unit="kW", traces=traces, own_step_s=own_s, **about
    )


class TrainsSource(Source):
    """Where a line's trains come from."""

    def traffic(self, context: SourceContext) -> Traffic:
        raise NotImplementedError

    def resolve(self, context: SourceContext) -> Traffic:
        # Test periods often have the case's own trains.
        key = repr(self), context.step_s
        if key not in context.opened:
            context.opened[key] = self.traffic(context)
        return context.opened[key]


class TraceTrains(TrainsSource):
    """Trains from a table with the columns `time_s`, `train`, `track`, `position_m` and `power_kw`.

    It has a row for each train that is on the line at each time. Negative power is braking. Times are evenly spaced,
    and count from midnight.
    """

    file: str
    """The path of a text file, an xlsx workbook or a Parquet file."""
    encoding: str | None = None
    """Such as "cp1251". Without it, detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers are ambiguous."""

    def traffic(self, context: SourceContext) -> Traffic:
        with located(f"{context.key}: {self.file}"):
            traces, step_s, start_s, warnings = read_traces(
                self.file, context.folder, self.encoding, self.decimal
            )
        return _traffic(
            traces,
            step_s or context.step_s or 1.0,
            context,
            start=datetime(2001, 1, 1) + timedelta(seconds=start_s % 86400) if start_s > 0 else None,
            calendar="undated",
            origin=f"{self.file}, {len(traces.names):,} trains",
            rows=len(traces.train),
            warnings=warnings,
        )


class TimetabledTrains(TrainsSource):
    """Trains that drive a day's timetable, which repeats."""

    vehicle: VehicleTable
    """The train."""
    delay: Annotated[Duration, Field(le=3600)] | None = None
    """The mean of a random, exponentially distributed delay of each departure. Running times stay as they are, and
    a late train makes up time by halving its stands."""
    seed: Seed = 0
    """The same seed gives the same delays."""

    def drive(
        self, timetable: Timetable, driver: Driver, context: SourceContext, origin: str, notes: list[str]
    ) -> Traffic:
        with located(context.key):
            traces, late_s = driver.traces(timetable.trips, self.delay or 0.0, self.seed)
        warnings = list(timetable.warnings)
        if late_s.any():
            text = f"The vehicle is too slow for {(late_s > 0).mean():.1%} of the arrivals, by up to {late_s.max()} s."
            if (late_s > _LATE_S).mean() > _LATE_SHARE:
                warnings.append(f"{text} Check its power, mass and top speed.")
            else:
                notes = [*notes, text]
        origin += f", with synthetic delays of seed {self.seed}" if self.delay else ""
        all_notes = (*timetable.notes, *notes)
        return _traffic(
            traces, 1.0, context, repeats=True, origin=origin, notes=all_notes, warnings=tuple(warnings)
        )


class HeadwayTrains(TimetabledTrains):
    """Trains that run from each end of a line to the other at even intervals, and halt at every stop."""

    services: Annotated[list[Service], Field(min_length=1)]
    """When trains leave the first stop."""
    line: LineTable
    """The stops and the profile."""
    return_offset: Duration | None = None
    """How much later the trains leave the last stop. It decides where they meet."""
    dwell_s: NonNegative = 30
    """How long a train stands at each stop on its way."""
    running_margin: NonNegative = 0.1
    """The share by which each run is longer than the fastest possible."""

    def traffic(self, context: SourceContext) -> Traffic:
        vehicle, notes = self.vehicle.read(context.inner("vehicle", "power"))
        line, line_notes = self.line.read(context.inner("line", "power"))
        if not line.wired.all():
            raise context.error("line.catenary_free_m does not apply to a DC line. Remove it.")
        driver, trips = Driver(vehicle, line, self.dwell_s), []
        starts_s = np.unique(
            np.rint(np.concatenate([service.times_s() for service in self.services])).astype(int)
        )
        for name, stops_m, offset_s in (
            ("out", line.stops, 0),
            ("back", line.stops[::-1], self.return_offset or 0),
        ):
            with located(context.key):
                runs_s = [
                    round(driver.leg(*ends).fastest_s * (1 + self.running_margin))
                    for ends in pairwise(stops_m)
                ]
            stands_s = np.pad(np.full(len(runs_s) - 1, round(self.dwell_s)), 1)
            departures_s = np.cumsum(np.append(0, runs_s) + stands_s) + round(offset_s)
            trips += [
                Trip(f"{name} {number}", stops_m, start_s + departures_s - stands_s, start_s + departures_s)
                for number, start_s in enumerate(starts_s, 1)
            ]
        origin = f"headways, {len(trips):,} trips a day"
        return self.drive(Timetable(trips, []), driver, context, origin, notes + line_notes)


def _routes(given: Any) -> Any:
    return [
        str(route) if type(route) is int else route
        for route in (given if isinstance(given, list) else [given])
    ]


class GtfsTrains(TimetabledTrains):
    """Trains from a GTFS feed. Positions count from the first stop of the trip with the most stops.

    Each run cruises at the speed that keeps the timetable's running time. If the vehicle is too slow for that, it runs
    flat out and makes up the time later.
    """

    gtfs: str
    """The feed's zip file or folder."""
    route: Annotated[list[str], BeforeValidator(_routes)] = []
    """The id or name of a route, or of several that share the line. Without it, the feed's only railway."""
    date: Moment | None = None
    """The day of service. Without it, the first day of the commonest timetable of Monday to Friday."""
    dwell_s: NonNegative = 20
    """How long a train stands at a stop for which the feed gives only one time."""
    speed_limits_km_h: Profile | None = None
    """The line's profile of speed limits, as pairs of a position in m and the value from there on."""
    gradients_permil: Profile | None = None
    """The same for its gradients. Without it, the line is level."""
    radii_m: Profile | None = None
    """The same for its curve radii. Without it, the line is straight."""

    def read(self, context: SourceContext) -> "GtfsDay":
        # pandas is slow to import.
        from .gtfs import read_gtfs

        key = self.gtfs, *self.route, self.date
        if key not in context.opened:
            with located(f"{context.key}: {self.gtfs}"):
                context.opened[key] = read_gtfs(
                    self.gtfs, context.folder, self.route, self.date and self.date.date()
                )
        return context.opened[key]

    def traffic(self, context: SourceContext) -> Traffic:
        timetable = self.read(context).timetable
        vehicle, notes = self.vehicle.read(context.inner("vehicle", "power"))
        # The legs' runs do not depend on the delays.
        key = Driver, repr(self.model_copy(update={"delay": None, "seed": 0}))
        if key not in context.opened:
            context.opened[key] = Driver(vehicle, self._line(timetable, context), self.dwell_s)
        return self.drive(timetable, context.opened[key], context, self.gtfs, notes)

    def _line(self, timetable: Timetable, context: SourceContext) -> Line:
        profiles = self.model_dump(
            include={"speed_limits_km_h", "gradients_permil", "radii_m"}, exclude_none=True
        )
        with located(context.key):
            return LineTable(stops_m=[0, timetable.stations[-1][1]], **profiles).read(context)[0]


#: The forms of ``dc_line.trains``, by the key that marks each.
TRAINS: dict[str, type[TrainsSource]] = {"file": TraceTrains, "services": HeadwayTrains, "gtfs": GtfsTrains}


def _trains(given: Any) -> TrainsSource:
    forms = [form for key, form in TRAINS.items() if isinstance(given, dict) and key in given]
    if len(forms) != 1:
        raise fault(f"must be a table with exactly one of the keys {', '.join(TRAINS)}.")
    return forms[0].model_validate(given)


AnyTrains = Annotated[TrainsSource, PlainValidator(_trains), "trains"]
