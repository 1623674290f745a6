"""One day of one line in a GTFS feed, as a timetable.

The feed is read with pandas. gtfs-kit needs GeoPandas, gtfs-lite 0.2 fails on a feed without agency.txt and
routes.txt, and partridge has had no release since 2022.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from metasizer.errors import InputError
from metasizer.validation.input_limits import check_trace_rows

from .gtfs_feed import Feed, numbers, seconds
from .gtfs_service import choose_date, choose_routes, services_by_date
from .gtfs_stations import locate_stations
from .timetable import Timetable, Trip


@dataclass(frozen=True, eq=False)
class GtfsDay:
    """A timetable, with the routes and the date that were chosen for it."""

    timetable: Timetable
    routes: list[str]
    day: date
    trams: bool


def read_gtfs(name: str, folder: Path, routes: Sequence[str], day: date | None) -> GtfsDay:
    """The trips of some routes on one date. Without those, the only railway on a typical weekday."""
    feed = Feed(name, folder)
    chosen = choose_routes(feed, routes)
    trips, starts = chosen.trips, _starts_by_frequency(feed, set(chosen.trips["trip_id"]))
    counts: Counter[str] = Counter()
    for trip, service in zip(trips["trip_id"], trips["service_id"], strict=True):
        counts[service] += len(starts.get(trip, [0]))
    running = services_by_date(feed, set(counts))
    day = choose_date(running, day, counts)
    # The line is that of all dates, so that a position means the same on each.
    times = _stop_times(feed, set(trips["trip_id"]))
    stations = locate_stations(feed, times, trips)
    times = times[times["trip_id"].isin(trips["trip_id"][trips["service_id"].isin(running[day])])]
    times = times.assign(position_m=times["stop_id"].map(stations.stop_m))
    pieces = [
        piece
        for trip, rows in times.groupby("trip_id")
        for copy in _copies(_timed(str(trip), rows), starts.get(str(trip)))
        for piece in _one_way_pieces(copy)
    ]
    if not pieces:
        raise InputError(
            f"stop_times.txt has no trip of this route on {day} with two stops. Choose another date."
        )
    warnings = [stations.warning] if stations.warning else []
    if len(off := times["stop_id"][times["position_m"].isna()].unique()):
        warnings.append(
            f"{len(off):,} stops, such as {off[0]}, are off the line of the longest trip, as on a branch. "
            "The trains' runs to and from them are left out."
        )
    (first, _), (last, length_m) = stations.named[0], stations.named[-1]
    summary = (
        f"Route {', '.join(chosen.ids)} on {day:%A, %Y-%m-%d}: {len(pieces):,} trips, and {len(stations.named)} "
        f"stations from {first} at 0 m to {last} at {length_m:,.0f} m. That day stands for every day of the year."
    )
    timetable = Timetable(pieces, stations.named, (summary, stations.note), tuple(warnings))
    return GtfsDay(timetable, chosen.ids, day, chosen.trams)


def _starts_by_frequency(feed: Feed, trips: set[str]) -> dict[str, list[int]]:
    """The departures from its first stop of each trip in ``frequencies.txt``."""
    starts: dict[str, list[int]] = {}
    if feed.has("frequencies"):
        rows = feed.table(
            "frequencies", ["trip_id", "start_time", "end_time", "headway_secs"], where=("trip_id", trips)
        )
        firsts, ends = (
            seconds("frequencies", rows[key], required=True) for key in ("start_time", "end_time")
        )
        headways = numbers("frequencies", rows["headway_secs"], required=True)
        for row, trip, first, end, headway in zip(
            rows.index, rows["trip_id"], firsts, ends, headways, strict=True
        ):
            if headway < 1 or end < first:
                raise InputError(
                    f"frequencies.txt, row {row}: headway_secs must be at least 1, and end_time after start_time."
                )
            starts.setdefault(trip, []).extend(range(int(first), int(end), round(headway)))
    return starts


def _stop_times(feed: Feed, trips: set[str]) -> pd.DataFrame:
    """The rows of some trips in their order, with times in seconds. One of a stop's two times stands for both."""
    columns = (
        ["trip_id", "stop_id", "stop_sequence"],
        ["arrival_time", "departure_time", "shape_dist_traveled"],
    )
    rows = feed.table("stop_times", *columns, where=("trip_id", trips))
    if rows.empty:
        raise InputError("stop_times.txt has no row for any trip of this route. Choose another route.")
    arrival, departure = (seconds("stop_times", rows[key]) for key in ("arrival_time", "departure_time"))
    rows = rows.assign(
        stop_sequence=numbers("stop_times", rows["stop_sequence"], required=True),
        arrival_s=np.where(np.isnan(arrival), departure, arrival),
        departure_s=np.where(np.isnan(departure), arrival, departure),
    )
    return rows.sort_values(["trip_id", "stop_sequence"]).drop_duplicates(["trip_id", "stop_sequence"])


def _timed(name: str, rows: pd.DataFrame) -> Trip:
    """A trip with a time at every stop. Those that the feed leaves out are interpolated by distance."""
    stops_m, times_s = rows["position_m"].to_numpy(), rows[["arrival_s", "departure_s"]].to_numpy().flatten()
    known = ~np.isnan(times_s)
    if not (known[0] and known[-1]):
        row = rows.index[-1 if known[0] else 0]
        raise InputError(
            f"stop_times.txt, row {row}: trip {name} has no time at its first or last stop. Add it."
        )
    # Some feeds start again at 00:00:00, although GTFS asks for 24:00:00.
    times_s[known] += 86400 * np.cumsum(np.diff(times_s[known], prepend=times_s[0]) < -43200)
    if (back := np.flatnonzero(np.diff(times_s[known]) < 0)).size:
        row = rows.index[np.flatnonzero(known)[back[0] + 1] // 2]
        raise InputError(f"stop_times.txt, row {row}: the time of trip {name} goes backward. Correct it.")
    run_m = np.repeat(np.append(0.0, np.cumsum(np.nan_to_num(np.abs(np.diff(stops_m))) + 1)), 2)
    # The two times of a stop get different distances, so that a gap is filled from a departure to an arrival.
    times_s[~known] = np.interp(
        run_m[~known], (run_m + np.arange(len(run_m)) % 2 * 1e-3)[known], times_s[known]
    )
    arrivals_s, departures_s = np.rint(times_s).astype(np.int64).reshape(-1, 2).T
    return Trip(name, stops_m, arrivals_s, departures_s)


def _copies(trip: Trip, starts_s: list[int] | None) -> Iterator[Trip]:
    """A trip itself, or else its repeats by frequency."""
    if starts_s is None:
        yield trip
        return
    check_trace_rows(len(starts_s) * int(trip.departures_s[-1] - trip.arrivals_s[0]))
    for start_s in starts_s:
        shift_s, name = (
            start_s - trip.departures_s[0],
            f"{trip.name} at {start_s // 3600:02}:{start_s // 60 % 60:02}",
        )
        yield Trip(name, trip.stops_m, trip.arrivals_s + shift_s, trip.departures_s + shift_s)


def _one_way_pieces(trip: Trip) -> Iterator[Trip]:
    """The parts of a trip that stay on the line and keep their direction. Two stops at one station become one."""
    arrives = np.diff(trip.stops_m, prepend=np.nan) != 0
    stops_m, arrivals_s = trip.stops_m[arrives], trip.arrivals_s[arrives]
    departures_s = trip.departures_s[np.roll(arrives, -1)]
    directions = np.nan_to_num(np.sign(np.diff(stops_m)))
    turns = np.flatnonzero(np.diff(directions, prepend=np.nan, append=np.nan) != 0)
    for first, last in pairwise(turns.tolist()):
        if directions[first]:
            own, begins_s = slice(first, last + 1), arrivals_s.copy()
            # The stand at a turn belongs to the part that ends there.
            begins_s[first] = departures_s[first] if first and directions[first - 1] else arrivals_s[first]
            yield Trip(trip.name, stops_m[own], begins_s[own], departures_s[own])
