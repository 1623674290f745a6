"""Scenarios and representative periods, and the list of the methods that make them."""

from typing import Annotated, Any

from pydantic import PlainValidator

from metasizer.series.scenarios.periods import Listed, Periods
from metasizer.series.scenarios.seasons import Seasons
from metasizer.series.scenarios.trips import Trips
from metasizer.series.scenarios.typical_days import TypicalDays
from metasizer.series.scenarios.windows import Windows
from metasizer.validation.tables import by_tag

METHODS: dict[str, type[Periods]] = {
    "listed": Listed,
    "typical-days": TypicalDays,
    "seasons": Seasons,
    "trips": Trips,
    "windows": Windows,
}


def _periods(given: Any) -> Periods:
    return by_tag({"method": "listed", **given} if isinstance(given, dict) else given, "method", METHODS)


AnyPeriods = Annotated[Periods, PlainValidator(_periods), "periods"]
