"""The suite's problems as users get them: plain functions, each with its certificate."""

import gzip
import json
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasizer.case.suite import folder_of
from metasizer.core.arrays import Array, frozen
from metasizer.errors import InputError
from metasizer.evaluation.function import CaseFunction
from metasizer.evaluation.outcome import SETTING_PREFIX
from metasizer.experiment import statistics as st

from .definitions import Definition, definitions

CERTIFICATES = "certificates.json"
#: In version 2, the last target is this fraction above the best known value.
LAST_TARGET = 1e-5


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is known of a problem's optimum.

    Attributes:
        proven: Whether `values` are the exact optimum, or the exact front.
        designs: The best known design, or those of the reference front, in rows. No axis is mirrored.
        values: Their objectives, in rows.
        lower_bound: For one objective, a value that no design can beat.
        random_value: For one objective in version 2, what random search reaches with the small budget.
    """

    proven: bool
    designs: Array
    values: Array
    lower_bound: float | None
    random_value: float | None = None

    @cached_property
    def targets(self) -> Array:
        """The excesses over the best known value that a run should reach, in falling order."""
        if self.random_value is None:
            return st.TARGETS
        first = float(st.excess(self.random_value, self.values[0, 0]))
        return np.geomspace(max(first, LAST_TARGET), LAST_TARGET, len(st.TARGETS))


@cache
def stored(version: int) -> dict[str, Any]:
    """The content of a version's file of certificates: the digest of each file, and each problem's entry.

    The file may be compressed. There is none while a new version is being made.
    """
    path = folder_of(version) / CERTIFICATES
    if (packed := path.with_name(f"{CERTIFICATES}.gz")).exists():
        return json.loads(gzip.decompress(packed.read_bytes()))
    return json.loads(path.read_bytes()) if path.exists() else {"files": {}, "problems": {}}


@cache
def certificate_of(name: str) -> Certificate:
    entry = stored(definitions()[name].version)["problems"][name]
    designs, values = frozen(entry["designs"]), frozen(entry["values"])
    return Certificate(entry["proven"], designs, values, entry["lower_bound"], entry.get("random_value"))


class SuiteProblem(CaseFunction):
    """A problem of the benchmark suite: an `ObjectiveFunction` with a budget and a certificate.

    It also goes wherever a case does. In version 2, some axes are mirrored, and their `names` say so: the value x then
    stands for `lower` + `upper` − x. `design` gives the sizes.

    Attributes:
        name: Its name, as ``--problems`` takes it.
        family: The name that it shares with the other instances of its kind. In version 1, its own name.
        instance: Its number in the family, from 1.
        split: "test" for instances 1 to 5, on which to report, and "train" for 6 to 10, on which to develop.
        budget: The evaluations allowed in a run. In version 2, this is the large budget.
        small_budget: The small budget of version 2. In version 1 it is None.
        dispatcher: The name of the dispatcher that operates its designs.
        classes: Such as ``("rule-based", "mixed", "constrained", "single-objective")``.
        best_x: The best known design. Like the next three, it is None where there are several objectives.
        best_known: Its value.
        lower_bound: A value that no design can beat.
        targets: The values that the ECDF counts, in falling order.
        proven: Whether `best_known` is the exact optimum, or `front` the exact front.
        front: With several objectives, the reference front: a row of objectives for each design.
        front_x: Those designs.

    Example:
        >>> (problem,) = metasizer.suite("highway-units")
        >>> problem.proven, problem.budget, len(problem.names)
        (True, 600, 6)
        >>> round(problem(problem.best_x) / problem.best_known, 9)
        1.0
    """

    def __init__(self, definition: Definition) -> None:
        super().__init__(definition.evaluator, definition.objectives, definition.mirrored_axes)
        known, single = certificate_of(definition.name), len(definition.objectives) == 1
        settings = {setting.name for setting in definition.evaluator.settings}
        self._keys = [SETTING_PREFIX + name if name in settings else name for name in self.names]
        self.names = tuple(
            f"{name} (mirrored)" if name in definition.mirrored else name for name in self.names
        )
        self.name, self.family, self.dispatcher = definition.name, definition.family, definition.dispatcher
        self.instance, self.split = definition.instance, definition.split
        self.budget, self.small_budget = definition.search().budget, definition.budgets.get("small")
        self.classes, self.proven, self.lower_bound = definition.classes, known.proven, known.lower_bound
        points, best = (
            frozen(self._reflect(known.designs.clip(self.lower, self.upper))),
            float(known.values[0, 0]),
        )
        self.best_x = points[0] if single else None
        self.best_known = best if single else None
        self.targets = frozen(best + abs(best) * known.targets) if single else None
        self.front_x = None if single else points
        self.front = None if single else known.values

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self.names)} variables, {', '.join(self.classes)}>"

    def design(self, x: ArrayLike) -> dict[str, float]:
        """The sizes and settings that a point stands for, as `evaluate` takes them in ``set``.

        Args:
            x: One value for each of `names`.

        Example:
            >>> (problem,) = metasizer.suite("island-fleet-06", version=2)
            >>> result = metasizer.evaluate(problem, set=problem.design(problem.best_x))
            >>> round(float(result.annual_cost["total"]) / problem.best_known, 9)
            1.0
        """
        if (values := self._designs(x)).ndim != 1:
            raise InputError(f"x has shape {values.shape}, but design takes one point, and not rows of them.")
        return dict(zip(self._keys, values.tolist(), strict=True))
