"""Which trips of a GTFS feed run: the choice of routes, and of a date."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from metasizer.errors import InputError, suggest

from .gtfs_feed import Feed, dates

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
#: The values of ``route_type`` for trams, and for everything that runs on a track or under a wire.
_TRAMS = {0, *range(900, 1000)}
_ELECTRIC = _TRAMS | {1, 2, 5, 7, 11, 12, *range(100, 200), *range(300, 700), 800}
#: A calendar with no real end is followed for this many days.
_MAX_DAYS = 36_600
_MAX_LISTED = 40


class Routes(NamedTuple):
    """The chosen routes: their rows of ``trips.txt``, their ids, and whether they are tramways."""

    trips: pd.DataFrame
    ids: list[str]
    trams: bool


def choose_routes(feed: Feed, wanted: Sequence[str]) -> Routes:
    """The routes with the given ids or names. Without any, the feed's only route, or else its only railway."""
    trips = feed.table("trips", ["route_id", "service_id", "trip_id"], ["direction_id", "shape_id"])
    if trips.empty:
        raise InputError("trips.txt has no trips. Download the feed again.")
    names = ["route_short_name", "route_long_name"]
    listed = pd.DataFrame(columns=["route_id", *names, "route_type"])
    if feed.has("routes"):
        listed = feed.table("routes", ["route_id"], [*names, "route_type"]).drop_duplicates("route_id")
    routes = listed.set_index("route_id").reindex(trips["route_id"].unique()).fillna("")
    kinds = pd.to_numeric(routes["route_type"], errors="coerce")
    railways = routes[kinds.isin(_ELECTRIC)] if kinds.isin(_ELECTRIC).any() else routes
    ids: list[str] = []
    for name in wanted:
        named = (routes[names].map(str.casefold) == name.casefold()).any(axis=1)
        # A bus may have the same number as a tram.
        found = [name] if name in routes.index else railways.index.intersection(routes.index[named]).tolist()
        if not (found := found or routes.index[named].tolist()):
            hint = suggest(name, [*routes.index, *filter(None, routes[names].to_numpy().flat)])
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(f"the feed has no route {name!r}.{hint} {_offered(railways, len(routes))}")
        ids += found
    if not wanted and len(railways) > 1:
        raise InputError(
            f"the feed has several routes, so one must be chosen. {_offered(railways, len(routes))}"
        )
    ids = list(dict.fromkeys(ids)) or railways.index.tolist()
    chosen = trips[trips["route_id"].isin(ids)].drop_duplicates("trip_id")
    return Routes(chosen, ids, bool(kinds[ids].isin(_TRAMS).all()))


def _offered(routes: pd.DataFrame, total: int) -> str:
    def label(route_id: str, short: str, long: str) -> str:
        names = ", ".join(name for name in (short, long) if name and name != route_id)
        return f"{route_id} ({names})" if names else route_id

    labels = [label(*row[:3]) for row in routes.head(_MAX_LISTED).itertuples()]
    more = f", or one of {total - len(labels):,} others" if total > len(labels) else ""
    return f"Give one of these as the route: {'; '.join(labels)}{more}."


def services_by_date(feed: Feed, services: set[str]) -> dict[date, set[str]]:
    """Those of some services that run on each date, in the order of the dates."""
    if not (feed.has("calendar") or feed.has("calendar_dates")):
        raise feed.missing("calendar.txt or calendar_dates.txt")
    running: dict[date, set[str]] = defaultdict(set)
    where = "service_id", services
    if feed.has("calendar"):
        rows = feed.table("calendar", ["service_id", *_WEEKDAYS, "start_date", "end_date"], where=where)
        firsts, lasts = (dates("calendar", rows[key]) for key in ("start_date", "end_date"))
        for (_, row), first, last in zip(rows.iterrows(), firsts, lasts, strict=True):
            for offset in range(min((last - first).days + 1, _MAX_DAYS)):
                if row[_WEEKDAYS[(day := first.date() + timedelta(offset)).weekday()]] == "1":
                    running[day].add(row["service_id"])
    if feed.has("calendar_dates"):
        rows = feed.table("calendar_dates", ["service_id", "date", "exception_type"], where=where)
        days = dates("calendar_dates", rows["date"])
        for service, when, kind in zip(rows["service_id"], days, rows["exception_type"], strict=True):
            (running[when.date()].add if kind == "1" else running[when.date()].discard)(service)
    return {day: running[day] for day in sorted(running) if running[day]}


def choose_date(running: dict[date, set[str]], wanted: date | None, trips_of: Counter[str]) -> date:
    """The date that is wanted, or else the first one of the commonest timetable of Monday to Friday."""
    if not running:
        raise InputError(
            "the feed's calendar has no date on which this route runs. Choose another route or feed."
        )
    if wanted is None:
        days = [day for day in running if day.weekday() < 5] or list(running)
        counts = {day: sum(trips_of[service] for service in running[day]) for day in days}
        commonest = max(Counter(counts.values()).items(), key=lambda item: item[::-1])[0]
        return next(day for day in days if counts[day] == commonest)
    if wanted not in running:
        weekdays = [
            name.capitalize()
            for at, name in enumerate(_WEEKDAYS)
            if any(day.weekday() == at for day in running)
        ]
        when = "every day of the week" if len(weekdays) == 7 else ", ".join(weekdays)
        nearest = min(running, key=lambda day: abs(day - wanted))
        raise InputError(
            f"the route has no service on {wanted:%A, %Y-%m-%d}. It runs from {min(running)} to {max(running)}, "
            f"on {when}. The nearest date with service is {nearest}."
        )
    return wanted
