"""The places at which a store may be built, as the case file gives them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from metasizer.validation.tables import fault

#: The keys of a store that its places do not inherit.
_OWN_KEYS = ("places", "max_places")


def named_places(given: Any) -> Any:
    """A list or a table of places, as a table of each one's keys. Anything else is left for validation."""
    if isinstance(given, list):
        named = {f"{place:.0f}m" if isinstance(place, Real) else str(place): place for place in given}
        return named_places(named) if len(named) == len(given) else given
    if not isinstance(given, Mapping):
        return given
    return {
        name: place
        if isinstance(place, Mapping)
        else {"bus" if isinstance(place, str) else "position_m": place}
        for name, place in given.items()
    }


def shared_keys(store: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a store that hold at each of its places."""
    return {key: value for key, value in store.items() if key not in _OWN_KEYS}


def tables_of_places(store: Mapping[str, Any], reserved: Mapping[str, Any]) -> dict[str, Any]:
    """Each place's whole table. A place's name may not be one of the `reserved` keys. For a validator."""
    places = named_places(store["places"])
    if not isinstance(places, dict) or not places:
        raise fault(
            "must hold one or more places, each only once: positions in metres, names of buses, or a table such as "
            "{ north = 0, south = 2400 }.",
            "places",
        )
    for name, keys in places.items():
        if "." in name or not name.strip() or name in reserved:
            raise fault(
                "needs a name that has no dot, and is not empty or a key of a store.", f"places.{name}"
            )
        if own := [key for key in _OWN_KEYS if key in keys]:
            raise fault("belongs to the store, and not to one of its places.", f"places.{name}.{own[0]}")
    return {name: _merged(shared_keys(store), keys) for name, keys in places.items()}


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A place may change a part of a table, such as the maximum of a range. A new `model` replaces the whole."""
    merged = dict(shared)
    for key, value in own.items():
        partial = isinstance(value, Mapping) and isinstance(shared.get(key), Mapping) and "model" not in value
        merged[key] = _merged(shared[key], value) if partial else value
    return merged
