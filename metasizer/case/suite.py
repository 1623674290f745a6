"""The problems of the benchmark suite as cases: each is a case file with some keys changed.

In version 2, a *family* has ten instances, and each of those is a problem. In version 1, each problem is a family.
"""

import json
import os
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from metasizer.case.bundled import bundled_cases
from metasizer.core.function import ObjectiveFunction

#: The instances of a family, and those of each split.
INSTANCES = range(1, 11)
SPLITS = {"test": INSTANCES[:5], "train": INSTANCES[5:]}
#: The dispatchers' defaults would give these problems other values, within the gap.
_FROZEN_OPTIONS = {
    "substation-wear-aware": "(search=bisection)",
    "tramway-linear-milp": "(solver=ipm)",
    "commercial-linear-milp": "(solver=ipm)",
}


def folder_of(version: int) -> Path:
    """Where a version's files are."""
    return Path(__file__).parents[1] / "experiment" / "suite" / f"v{version}"


@dataclass(frozen=True, eq=False)
class SuiteCase:
    """One problem, as its files give it.

    Attributes:
        case: The name of its case file in the version's folder.
        set: The keys of that case which it changes.
        certificate: How its optimum is found: "enumeration", "linear" or "search".
        budget: The one budget of a problem of version 1.
        mirrored: The variables whose axes a searcher sees reversed.
    """

    name: str
    version: int
    family: str
    case: str
    set: dict[str, Any]
    dispatcher: str
    objectives: tuple[str, ...]
    certificate: str
    budget: int = 0
    instance: int = 1
    mirrored: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return folder_of(self.version) / f"{self.case}.toml"

    @property
    def split(self) -> str:
        return "test" if self.instance in SPLITS["test"] else "train"

    @property
    def dispatcher_spec(self) -> str:
        """The dispatcher with all of its options."""
        return self.dispatcher + _FROZEN_OPTIONS.get(self.family, "")


def instance_name(family: str, instance: int) -> str:
    return f"{family}-{instance:02}"


def families(version: int) -> dict[str, SuiteCase]:
    """A version's families, by name. One that is `like` another takes that one's keys as its defaults."""
    by_name: dict[str, SuiteCase] = {}
    text = (folder_of(version) / "problems.toml").read_text(encoding="utf-8")
    for name, table in tomllib.loads(text).items():
        like = table.pop("like", None)
        base: dict[str, Any] = vars(by_name[like]) if like else {"dispatcher": "rule", "objectives": ["cost"]}
        changes = {key: None if value == "none" else value for key, value in table.get("set", {}).items()}
        keys = (
            base
            | table
            | {"name": name, "family": name, "version": version, "set": base.get("set", {}) | changes}
        )
        by_name[name] = SuiteCase(**keys | {"objectives": tuple(keys["objectives"])})
    return by_name


@cache
def suite_cases() -> dict[str, SuiteCase]:
    """The problems of all versions, by name. No two have the same."""
    by_name = families(1)
    instances = json.loads((folder_of(2) / "instances.json").read_text(encoding="utf-8"))
    for family in families(2).values():
        for instance in INSTANCES:
            own = instances[name := instance_name(family.name, instance)]
            by_name[name] = replace(
                family,
                name=name,
                instance=instance,
                set=family.set | own["set"],
                mirrored=tuple(own["mirrored"]),
            )
    return by_name


def suite_case(case: Any) -> SuiteCase | None:
    """The problem that an argument means, if any: by itself, or by a name that no file or bundled case has."""
    if isinstance(case, ObjectiveFunction):
        return suite_cases().get(getattr(case, "name", ""))
    if isinstance(case, str) and not os.path.isfile(case) and case not in bundled_cases():
        return suite_cases().get(case)
    return case if isinstance(case, SuiteCase) else None


def own_dispatcher(case: Any, given: Any) -> Any:
    """The dispatcher that was given, or else a suite problem's own, or else the rule."""
    if given is not None:
        return given
    return problem.dispatcher_spec if (problem := suite_case(case)) else "rule"


def own_objectives(cases: list[Any], given: Any) -> Any:
    """The objectives that were given, or else those that all the cases have as suite problems, or else the cost."""
    if given is not None:
        return given
    own = {problem.objectives if (problem := suite_case(case)) else ("cost",) for case in cases}
    return own.pop() if len(own) == 1 else "cost"
