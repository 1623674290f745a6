"""Spreading work over processes with joblib, with each large input sent to a worker once."""

import pickle
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import cloudpickle
import joblib

from metasizer.errors import InputError

R = TypeVar("R")
#: How many shared objects a worker holds. Each may keep a prepared model alive.
_MOST_HELD = 2
_held = threading.local()


@dataclass(frozen=True)
class Parcel:
    """A shared object, as a worker is told of it. The worker opens it on first use and then keeps it."""

    key: str
    path: Path

    def open(self) -> Any:
        held: dict[str, Any] = vars(_held).setdefault("objects", {})
        if self.key not in held:
            while len(held) >= _MOST_HELD:
                del held[next(iter(held))]
            held[self.key] = pickle.loads(self.path.read_bytes())
        return held[self.key]


def count_jobs(jobs: int) -> int:
    """The number of workers that `jobs` means: −1 is one for each core."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(
            f"jobs is {jobs!r}, but it must be a whole number of at least 1, or -1 for every core."
        )
    return int(joblib.cpu_count()) if jobs == -1 else jobs


class Workers:
    """A pool, as a context manager. With one job, everything runs in this process."""

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = count_jobs(jobs)
        self._stack = ExitStack()
        self._parcels: dict[int, tuple[Any, Parcel]] = {}

    def __enter__(self) -> Self:
        if self.jobs > 1:
            self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="metasizer-")))
            pool = joblib.Parallel(self.jobs, batch_size=1, pre_dispatch="3*n_jobs", return_as="generator")
            self._pool = self._stack.enter_context(pool)
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def map(self, function: Callable[[Any, Any], R], shared: Any, items: Iterable[Any]) -> Iterator[R]:
        """`function(shared, item)` for each item, in order."""
        if self.jobs == 1:
            return (function(shared, item) for item in items)
        parcel = self._parcel(shared)
        return self._pool(joblib.delayed(_call)(function, parcel, item) for item in items)

    def _parcel(self, shared: Any) -> Parcel:
        if id(shared) not in self._parcels:
            key = uuid.uuid4().hex
            parcel = Parcel(key, self._folder / key)
            parcel.path.write_bytes(cloudpickle.dumps(shared))
            # Holding the object keeps its id from being used again.
            self._parcels[id(shared)] = shared, parcel
        return self._parcels[id(shared)][1]


def _call(function: Callable[[Any, Any], R], parcel: Parcel, item: Any) -> R:
    return function(parcel.open(), item)
