"""`compare` and `report`: algorithms and dispatchers head to head."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from metasizer.case.load import CaseLike
from metasizer.case.overrides import Overrides

from .run import DEFAULT_POPULATION


def compare(
    cases: CaseLike | Iterable[CaseLike],
    algorithms: Any = None,
    dispatchers: Any = "rule",
    *,
    runs: int = 30,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    objectives: str | Sequence[str] = "cost",
    mirror: bool = False,
    bound: bool | None = None,
    set: Overrides | None = None,
    out: str | os.PathLike[str] | None = None,
    against: str = "evaluations",
    target: float = 0.01,
    draw: bool = True,
    progress: bool = False,
) -> Any:
    """Run every algorithm with every dispatcher on every case, many times, at an equal budget.

    Args:
        cases: One case or several: paths, bundled names, dictionaries or loaded Systems. Their names must differ.
        algorithms, dispatchers: Names or objects as `size` takes them, in a list or joined by commas.
        out: A folder of its own, for the run store and the report. The same call resumes.
        draw: With False, write only the run store, runs.csv and convergence.csv.

    Returns:
        A `Comparison`: pandas tables `runs`, `convergence`, `summary` and `tests`, and
        ``contest(case, dispatcher)``, which the figures of `reporting.curves` take.
    """
    raise NotImplementedError("only the signature is settled so far")
