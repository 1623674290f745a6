"""Test periods: the changes that each makes to its case, and the checks that it must pass."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from pydantic import BaseModel

from metasizer.cache import content_digest
from metasizer.case.document import InlineTable
from metasizer.case.schema import KINDS, Case
from metasizer.core.system import SIZING_PERIOD, System
from metasizer.errors import InputError, suggest
from metasizer.series.pairing import Calendar
from metasizer.validation.options import MAX_TEST_PERIODS

#: The lists of ``[test]``: the key that each entry stands for, the name of its period, and an example.
_LISTS = {"years": ("year", "{}", "[2012, 2013]"), "seeds": ("seed", "seed-{}", "[1, 2, 3]")}
_RANGES = {"year": (1800, 2400), "seed": (0, 2**32 - 1)}
#: A table with one of these keys describes a whole series or method, so it takes the place of the case's.
_TAGS = {"model", "method", "values"}
_YEAR, _DAY = timedelta(days=365), timedelta(days=1)
_SAME_DESIGN = "A design keeps its sizes in a test period. Make that change in the case itself."


def with_dotted_tests(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """A case's tables, with each test period as one table of the keys that ``--set`` takes."""
    periods = document.get("test")
    if not isinstance(periods, Mapping):
        return document
    dotted = {
        str(name): dict(_dotted(table)) if isinstance(table, Mapping) else table
        for name, table in periods.items()
    }
    return {**document, "test": dotted}


def _dotted(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        place = (*path, *str(key).split("."))
        if isinstance(value, Mapping) and value and not _TAGS & value.keys():
            holds_keys = len(place) <= (2 if place[0] in KINDS else 1)
            if holds_keys or not (isinstance(value, InlineTable) or "." in str(key)):
                yield from _dotted(value, place)
                continue
        removed = isinstance(value, str) and value.strip().lower() == "none"
        yield ".".join(place), None if removed else value


def listed_periods(case: Case) -> dict[str, dict[str, Any]]:
    """The keys of each test period, by its name. Each entry of ``years`` and ``seeds`` is a period."""
    periods: dict[str, dict[str, Any]] = {}
    for name, given in case.test.items():
        if isinstance(given, dict):
            named = [(name, given)]
        elif name in _LISTS:
            key, pattern, example = _LISTS[name]
            numbers = list(given) if isinstance(given, list | tuple | range) else [given]
            if not all(_is_within(key, number) for number in numbers):
                raise InputError(f"test.{name} is {given!r:.60}, but it must be a list such as {example}.")
            named = [(pattern.format(number), {key: int(number)}) for number in numbers]
        else:
            raise InputError(
                f"test.{name} is {given!r:.60}, but a test period is a table of changes. Write them under "
                f"[test.NAME], or list years or seeds. {suggest(name, _LISTS)}"
            )
        for label, keys in named:
            if label in periods:
                raise InputError(f"test.{label} is given twice. Leave one out, or rename it.")
            if not label.strip() or label == SIZING_PERIOD:
                raise InputError(f"test: a period cannot be called {label!r}. Rename it.")
            periods[label] = keys
    if len(periods) > MAX_TEST_PERIODS:
        raise InputError(
            f"test has {len(periods):,} periods, but the maximum is {MAX_TEST_PERIODS:,}. Give fewer."
        )
    return periods


def _is_within(key: str, number: Any) -> bool:
    low, high = _RANGES[key]
    return (
        isinstance(number, int | np.integer) and not isinstance(number, bool) and low <= int(number) <= high
    )


def plain_overrides(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A period's keys as overrides of the case. `new_seeds` gives those of its ``seed``."""
    for key, value in keys.items():
        if key in _RANGES and not _is_within(key, value):
            low, high = _RANGES[key]
            raise InputError(f"{key} is {value!r:.60}, but it must be a whole number from {low} to {high}.")
        if key.partition(".")[0] == "dispatcher":
            raise InputError(
                f"{key}: a design keeps its dispatcher and settings in a test period. Remove it."
            )
    year = {"time.start": f"{keys['year']}-01-01", "time.span": "365d"} if "year" in keys else {}
    return year | {key: value for key, value in keys.items() if key not in _RANGES}


def new_seeds(case: Case, seed: int) -> dict[str, int]:
    """A new value for every seed of a case. Each depends on the old one, so that the series stay independent."""
    seeds = {key: int(np.random.SeedSequence([old, seed]).generate_state(1)[0]) for key, old in _seeds(case)}
    if not seeds:
        raise InputError(
            "the case has no generated series with a seed, so a new seed changes nothing. "
            "Give the test period other series."
        )
    return seeds


def _seeds(table: BaseModel | Mapping[str, Any], path: str = "") -> Iterator[tuple[str, int]]:
    for name, value in dict(table).items():
        if name == "seed" and isinstance(table, BaseModel):
            yield path + name, value
        elif isinstance(value, BaseModel | Mapping):
            yield from _seeds(value, f"{path}{name}.")


def check_year(year: int, calendar: Calendar) -> None:
    """Reject a year that the case's dated series lacks. Its other years would stand in, and are not unseen."""
    series = calendar.series[calendar.reference] if calendar.reference else None
    if series is None or series.start is None or series.calendar != "dated":
        raise InputError(
            f"no series of the case has real dates, so it has no year {year}. "
            "Give the test period other series, or a seed."
        )
    first = series.start.replace(tzinfo=None)
    last = first + timedelta(seconds=len(series.values) * (series.step_s or calendar.step_s))
    if not first - _DAY <= datetime(year, 1, 1) <= last - _YEAR + _DAY:
        raise InputError(
            f"{calendar.reference} covers {first:%Y-%m-%d} to {last:%Y-%m-%d}, and so not all of {year}. "
            "Name a year that it covers, or choose a part with time.start and time.span."
        )


def check_same_design(sizing: System, period: System) -> None:
    """Reject a test period in which the same numbers would be another design."""
    old, new = ({size.name: size for size in system.sizes} for system in (sizing, period))
    for name in old | new:
        if name not in old or name not in new:
            raise InputError(f"it {'removes' if name in old else 'adds'} the size {name}. {_SAME_DESIGN}")
        if old[name] != new[name]:
            raise InputError(f"it changes the size {name}, or its range. {_SAME_DESIGN}")
    if list(old) != list(new):
        raise InputError(f"it changes the order of the sizes. {_SAME_DESIGN}")
    for before, after in zip(sizing.stores, period.stores, strict=True):
        if any(getattr(before, key) != getattr(after, key) for key in ("energy_kwh", "charge_kw")):
            raise InputError(f"it changes the rated power or energy of {before.name}. {_SAME_DESIGN}")
    places = [system.dc_line and system.dc_line.store_positions_m for system in (sizing, period)]
    if places[0] != places[1]:
        raise InputError(f"it moves a store, or adds or removes the DC line. {_SAME_DESIGN}")
    if period.currency != sizing.currency:
        raise InputError("it changes the currency, so its costs could not be compared. Remove that key.")


def seen_data_warning(sizing: System, period: System, keys: Mapping[str, Any], spans_s: list[float]) -> str:
    """A warning if a test period repeats the sizing period or a part of it, or else "".

    Args:
        keys: The period's keys.
        spans_s: The time that each of the two covers, before any representative periods are made of it.
    """
    if content_digest(sizing) == content_digest(replace(period, name=sizing.name)):
        return "It is the same as the sizing period, so it tests nothing."
    starts = [start for system in (sizing, period) if (start := system.timeline.start)]
    if len(starts) < 2 or not keys.keys() <= {"year", "time.start", "time.span"}:
        return ""
    ends = [start + timedelta(seconds=span_s) for start, span_s in zip(starts, spans_s, strict=True)]
    if (shared := min(ends) - max(starts)) > _DAY / 24:
        share = shared.total_seconds() / spans_s[1]
        return f"{share:.0%} of it lies within the sizing period, so that part is not unseen data."
    return ""
