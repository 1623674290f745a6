"""Where the stops of a GTFS feed lie along a line. The trip with the most stops defines the line."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metasizer.core.arrays import Array
from metasizer.errors import InputError

from .gtfs_feed import Feed, numbers

_EARTH_RADIUS_M = 6_371_000.0
#: The units that ``shape_dist_traveled`` may be in, in metres.
_UNITS = {"metres": 1.0, "kilometres": 1000.0, "miles": 1609.344, "feet": 0.3048}
#: A track is typically this much longer than the straight lines between its stops.
_TYPICAL_DETOUR = 1.1
#: A stop of another trip belongs to the line if it is this near to it, and to a station if it is this near to that.
_ON_LINE_M, _SAME_STATION_M = 150.0, 100.0


class Stations(NamedTuple):
    """The line's stations with their positions, and the position of each stop_id. A stop off the line has NaN."""

    named: list[tuple[str, float]]
    stop_m: dict[str, float]
    note: str
    warning: str | None = None


def locate_stations(feed: Feed, times: pd.DataFrame, trips: pd.DataFrame) -> Stations:
    """From the stop times of some trips, which are sorted by trip and sequence, and those rows of ``trips.txt``."""
    stops = _stops(feed, times)
    patterns = (
        times.assign(station=times["stop_id"].map(stops["station"])).groupby("trip_id")["station"].agg(tuple)
    )
    ranking = pd.DataFrame(
        {
            "stations": patterns.map(lambda pattern: len(set(pattern))),
            "outward": trips.set_index("trip_id")["direction_id"].reindex(patterns.index) != "1",
            "trips": patterns.groupby(patterns.map("\n".join)).transform("size"),
        }
    )
    trip = ranking.sort_values(list(ranking), ascending=False, kind="stable").index[0]
    own = times[times["trip_id"] == trip].iloc[_one_way(trip, patterns[trip], stops)]
    shape = trips.set_index("trip_id")["shape_id"][trip]
    origin = stops[["stop_lat", "stop_lon"]].mean().to_numpy()
    points = pd.DataFrame(_on_plane(stops[["stop_lat", "stop_lon"]].to_numpy(), origin), stops.index)
    corners = points.loc[own["stop_id"]].to_numpy()
    places_m, note, warning = _distances(feed, own, corners, shape, origin)
    names = stops.loc[own["stop_id"], "stop_name"].tolist()
    if (close := np.flatnonzero(np.diff(places_m) < 1)).size:
        raise InputError(
            f"{names[close[0]]} and {names[close[0] + 1]} lie at the same place. Correct stops.txt."
        )
    known = dict(zip(stops.loc[own["stop_id"], "station"], places_m.tolist(), strict=True))
    stop_m = {
        stop: known[station] if station in known else _beside(points.loc[stop].to_numpy(), corners, places_m)
        for stop, station in stops["station"].items()
    }
    return Stations(list(zip(names, places_m.tolist(), strict=True)), stop_m, note, warning)


def _stops(feed: Feed, times: pd.DataFrame) -> pd.DataFrame:
    """The stops that are used, by id. The platforms of one `station` share a parent, or else a name."""
    columns = ["stop_name", "stop_lat", "stop_lon", "parent_station"]
    stops = feed.table("stops", ["stop_id"], columns, where=("stop_id", set(times["stop_id"])))
    if (unknown := ~times["stop_id"].isin(stops["stop_id"])).any():
        row = unknown.idxmax()
        raise InputError(
            f"stop_times.txt, row {row}: stops.txt has no stop {times['stop_id'][row]!r}. Add it there."
        )
    stops = stops.assign(**{key: numbers("stops", stops[key]) for key in ("stop_lat", "stop_lon")})
    stops = stops.drop_duplicates("stop_id").set_index("stop_id")
    names = stops["stop_name"].where(stops["stop_name"] != "", stops.index)
    return stops.assign(
        stop_name=names, station=stops["parent_station"].where(stops["parent_station"] != "", names)
    )


def _one_way(trip: str, stations: tuple[str, ...], stops: pd.DataFrame) -> list[int]:
    """The places in a trip of its stations, up to where it turns back."""
    kept = [0]
    for at, station in enumerate(stations):
        passed = [stations[earlier] for earlier in kept]
        if station in passed[-2:-1]:
            break
        if station in passed[:-1]:
            name = stops["stop_name"][stops["station"] == station].iloc[0]
            raise InputError(
                f"trip {trip} comes to {name} twice, so the route has a loop. A DC line must have two ends. "
                "Choose another route, or give the trains as a file of traces."
            )
        kept += [] if station == passed[-1] else [at]
    if len(kept) < 2:
        raise InputError("no trip of this route has two stations. Check stop_times.txt.")
    return kept


def _on_plane(degrees: Array, origin: Array) -> Array:
    """Latitudes and longitudes as metres north and east of an origin."""
    return (
        np.radians((degrees - origin + 180) % 360 - 180)
        * _EARTH_RADIUS_M
        * [1, np.cos(np.radians(origin[0]))]
    )


def _along(corners: Array) -> Array:
    return np.append(0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))


def _projected(point: Array, corners: Array, places_m: Array) -> tuple[float, float]:
    """The place on a polyline that is nearest to a point, and the distance to it."""
    sides = np.diff(corners, axis=0)
    shares = (((point - corners[:-1]) * sides).sum(axis=1) / np.maximum((sides**2).sum(axis=1), 1e-9)).clip(
        0, 1
    )
    apart_m = np.hypot(*(corners[:-1] + shares[:, None] * sides - point).T)
    side = int(apart_m.argmin())
    return float(places_m[side] + shares[side] * np.diff(places_m)[side]), float(apart_m[side])


def _beside(point: Array, corners: Array, places_m: Array) -> float:
    """The position of a stop that the longest trip does not have, or NaN if it is off the line."""
    place_m, apart_m = _projected(point, corners, places_m)
    if not apart_m <= _ON_LINE_M:
        return np.nan
    nearest_m = float(places_m[np.abs(places_m - place_m).argmin()])
    return nearest_m if abs(nearest_m - place_m) <= _SAME_STATION_M else float(round(place_m))


def _distances(
    feed: Feed, own: pd.DataFrame, corners: Array, shape: str, origin: Array
) -> tuple[Array, str, str | None]:
    """The positions of one trip's stops in whole metres, a note on where they come from, and any warning."""
    stated, straight_m = numbers("stop_times", own["shape_dist_traveled"]), _along(corners)
    # Some feeds leave the first stop's distance empty.
    stated = np.append(np.nan_to_num(stated[0]), stated[1:])
    if not np.isfinite(straight_m).all():
        raise InputError("stops.txt lacks a stop_lat or stop_lon of this route. Add those.")
    if (np.diff(stated) > 0).all() and straight_m[-1] > 0:
        detours = {unit: np.ptp(stated) * metres / straight_m[-1] for unit, metres in _UNITS.items()}
        unit = min(detours, key=lambda unit: abs(np.log(detours[unit] / _TYPICAL_DETOUR)))
        if 0.9 <= detours[unit] <= 2:
            note = f"The distances are those of shape_dist_traveled, which by the stops' coordinates is in {unit}."
            return np.rint((stated - stated[0]) * _UNITS[unit]), note, None
    if shape and feed.has("shapes"):
        keys = ["shape_pt_sequence", "shape_pt_lat", "shape_pt_lon"]
        rows = feed.table("shapes", ["shape_id", *keys], where=("shape_id", {shape}))
        table = np.column_stack([numbers("shapes", rows[key], required=True) for key in keys])
        if len(table) > 1:
            track = _on_plane(table[table[:, 0].argsort(), 1:], origin)
            places_m, apart_m = np.array([_projected(corner, track, _along(track)) for corner in corners]).T
            if (np.diff(places_m) > 0).all() and apart_m.max() <= _ON_LINE_M:
                return np.rint(places_m - places_m[0]), "The distances are measured along shapes.txt.", None
    warning = "The feed has no usable distances or shapes, so straight lines join its stops. The real line is longer."
    return np.rint(straight_m), "The distances are straight lines between the stops.", warning
