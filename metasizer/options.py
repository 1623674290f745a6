"""Checks on the options of commands, algorithms and dispatchers."""

from numbers import Integral, Real
from typing import TypeVar

from metasizer.errors import InputError

N = TypeVar("N", int, float)


def check_range(name: str, value: N, least: float, most: float = float("inf")) -> N:
    """Return `value` if it is a number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:
        wanted = f"from {least:g} to {most:g}" if most < float("inf") else f"of at least {least:g}"
        raise InputError(f"{name} is {value!r}, but it must be a number {wanted}.")
    return value


def check_count(name: str, value: int, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} is {value!r}, but it must be a whole number of at least {least}.")
    return int(value)
