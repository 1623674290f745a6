"""Changing any key of a case for one run."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from metasizer.case.schema import KINDS, Case
from metasizer.errors import InputError, suggest

Overrides = Mapping[str, Any] | Iterable[str]


def parse_value(text: str) -> Any:
    """A TOML value; "none" for no value; and anything else as the text that it is."""
    if text.strip().lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        word = text.strip()
    # TOML is stricter than people are at a prompt.
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", word):
        return float(word)
    return {"true": True, "false": False}.get(word.lower(), word)


def as_mapping(overrides: Overrides | None) -> dict[str, Any]:
    """Overrides by key, from a mapping or from texts of the form KEY=VALUE."""
    if overrides is None:
        return {}
    # A pandas Series, such as a result's sizes, is no Mapping but has items.
    if hasattr(overrides, "items"):
        return {str(key): v.item() if isinstance(v, np.generic) else v for key, v in overrides.items()}
    parsed = {}
    several = isinstance(overrides, Iterable) and not isinstance(overrides, str)
    for text in overrides if several else [overrides]:
        key, equals, value = text.partition("=") if isinstance(text, str) else ("", "", "")
        if not equals or not key.strip():
            raise InputError(f"--set {text}: write KEY=VALUE, such as battery.energy_kwh=5000.")
        parsed[key.strip()] = parse_value(value)
    return parsed


def apply_overrides(
    document: Mapping[str, Any], overrides: Mapping[str, Any], flag: str = "--set "
) -> dict[str, Any]:
    """A copy of `document` with each key set, or removed where its value is None. `flag` starts each error."""
    changed = dict(document)
    for key, value in overrides.items():
        *tables, last = _full_path(changed, key, flag)
        table = changed
        # A test period holds overrides of its own, each under its whole key. The value None is one of them.
        of_period = len(tables) > 1 and tables[0] == "test"
        if of_period:
            tables, last = tables[:2], ".".join([*tables[2:], last])
        for name in tables:
            inner = table.get(name)
            # Setting one key of a fixed size, such as its max, turns it into a range.
            if isinstance(inner, int | float) and last in ("min", "max", "step"):
                inner = {"min": inner, "max": inner}
            elif inner is not None and not isinstance(inner, Mapping):
                if last != "scale":
                    raise InputError(f"{flag}{key}: {name} is not a table. Set {name} as a whole.")
                inner = {"values": inner}
            table[name] = dict(inner or {})
            table = table[name]
        if value is not None or of_period:
            table[last] = value
        elif last in table:
            del table[last]
        else:
            raise InputError(f"{flag}{key}: the case has no {last} to remove. {suggest(last, table)}")
    return changed


def _full_path(document: Mapping[str, Any], key: str, flag: str) -> list[str]:
    """The path of a key that may start with a component's name instead of its kind."""
    path = key.split(".")
    kinds = {name: k for k in KINDS if isinstance(document.get(k), Mapping) for name in document[k]}
    spelt_out = len(path) > 1 and kinds.get(path[1]) == path[0]
    if path[0] in kinds and not spelt_out:
        return [kinds[path[0]], *path]
    if path[0] not in Case.model_fields:
        raise InputError(
            f"{flag}{key}: the case has no component or table called {path[0]}. "
            + suggest(path[0], [*kinds, *Case.model_fields])
        )
    return path
