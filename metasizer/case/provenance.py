"""What a report says of where a case came from: its files, and the keys that were changed."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

#: The keys of a case whose value is the path of a file.
_FILE_KEYS = ("file", "urdb", "gtfs")


def input_files(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key and the path of every file that a case's tables name, at any depth."""
    if isinstance(value, BaseModel | Mapping):
        for name, inner in dict(value).items():
            place = f"{key}.{name}" if key else name
            if name in _FILE_KEYS and isinstance(inner, str):
                yield place, inner
            else:
                yield from input_files(inner, place)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel):
        for number, inner in enumerate(value, 1):
            yield from input_files(inner, f"{key}.{number}")


def changed_keys(overrides: Mapping[str, Any]) -> tuple[str, ...]:
    """Each override as KEY = VALUE, with a long value shortened."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 120
    return tuple(
        f"{key} = {'none' if value is None else short.repr(value)}" for key, value in overrides.items()
    )
