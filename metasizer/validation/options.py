"""Checks on the options of commands, algorithms and dispatchers."""

from numbers import Integral, Real
from typing import Any, TypeVar

from metasizer.errors import InputError, suggest

N = TypeVar("N", int, float)

# Each limit is far above real use, and is checked before any work. docs/limits.md lists them.
MAX_BUDGET = 1_000_000_000
#: A search for a front holds every feasible design that it evaluates.
MAX_FRONT_BUDGET = 10_000_000
#: pymoo's algorithms hold the distance between every two designs of a generation.
MAX_POPULATION = 10_000
MAX_RUNS = 10_000
MAX_TOTAL_RUNS = 1_000_000
MAX_TOTAL_EVALUATIONS = 100_000_000_000
#: A sweep holds every point's series in memory at once, and a case those of every test period.
MAX_POINTS = MAX_TEST_PERIODS = 1000
#: The numbers in a log of evaluated points, which a result holds in memory.
MAX_LOGGED_NUMBERS = 200_000_000
MAX_JOBS = 1024
MAX_EFFORT = 1_000_000
#: A SHA-256 hash fits, as does the entropy of NumPy's SeedSequence.
SEED_BITS = 256
#: For an option that states no maximum of its own. HiGHS takes a count as a 32-bit integer.
MAX_COUNT, MAX_NUMBER = 1_000_000_000, 1e15


def check_range(name: str, value: N, minimum: float, maximum: float = MAX_NUMBER) -> N:
    """Return `value` if it is a number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not minimum <= value <= maximum:
        raise InputError(
            f"{name} is {_shown(value)}, but it must be a number from {minimum:g} to {maximum:g}."
        )
    return value


def check_count(name: str, value: int, minimum: int = 1, maximum: int = MAX_COUNT) -> int:
    """Return `value` if it is a whole number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise InputError(f"{name} is {_shown(value)}, but it must be a whole number of at least {minimum}.")
    if value > maximum:
        limit = f"{maximum:,}" if maximum < 2**64 else f"{maximum:.3g}"
        raise InputError(f"{name} is {_shown(value)}, but the limit is {limit}. Give a smaller number.")
    return int(value)


def check_total(count: int, what: str, maximum: int, fix: str) -> None:
    """Reject options that are each within their limit, but together ask for too much."""
    if count > maximum:
        raise InputError(f"The options make {count:,} {what} in all, but the limit is {maximum:,}. {fix}")


def _shown(value: Any) -> str:
    # Python refuses to print an integer of thousands of digits.
    return "over 100 digits long" if isinstance(value, int) and abs(value) >= 10**100 else repr(value)


def check_against(against: str) -> None:
    """Reject an axis of convergence that is not known."""
    known = ("evaluations", "iterations", "time")
    if not isinstance(against, str) or against not in known:
        raise InputError(f"against is {against!r}, which is not known. {suggest(str(against), known)}")


def check_indicator(indicator: Any, against: str = "evaluations") -> None:
    """Reject an indicator of fronts that is not followed over a run, or not against this."""
    if indicator not in ("hypervolume", "igd_plus"):
        raise InputError(f'indicator is {indicator!r}, but it must be "hypervolume" or "igd_plus".')
    if against != "evaluations":
        raise InputError(f"against is {against!r}, but an indicator is recorded only against evaluations.")


def check_logged(count: int) -> None:
    check_total(
        count, "logged numbers", MAX_LOGGED_NUMBERS, "Leave out --log-points, or make fewer or shorter runs."
    )
