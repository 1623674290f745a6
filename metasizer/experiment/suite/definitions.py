"""The suite's problems as a benchmark sees them: each with its evaluator, its budgets and its classes."""

from fnmatch import fnmatchcase
from functools import cache, cached_property

from metasizer.case.load import read_case
from metasizer.case.suite import SPLITS, SuiteCase, instance_name, suite_cases
from metasizer.display.text import split_items
from metasizer.errors import InputError, suggest
from metasizer.evaluation.run import Search
from metasizer.evaluation.scoring import Evaluator, make_evaluator

VERSIONS = 1, 2
#: In version 2, the evaluations of each budget for each variable and objective. Version 1 has one, with no name.
BUDGETS = {"small": 20, "large": 200}
#: The classes of problem, by the property that they divide.
CLASSES = {
    "Dispatcher": ("rule-based", "bi-level"),
    "Variables": ("continuous", "whole-unit", "mixed"),
    "Constraints": ("unconstrained", "constrained"),
    "Objectives": ("single-objective", "multi-objective"),
}
#: Searchers get a population of 30 from this budget up, and of 10 below it.
_LARGE_BUDGET = 300
#: The relative tolerance of a stored value: under a rule; on a DC line, whose voltages are found by iteration; and
#: under a MILP, where it is the dispatcher's own gap.
_RULE_TOLERANCE, _LINE_TOLERANCE, _MILP_TOLERANCE = 1e-9, 1e-5, 2e-3


class Definition(SuiteCase):
    """One problem."""

    @cached_property
    def evaluator(self) -> Evaluator:
        # The cases are frozen, so their warnings are not shown.
        evaluator = make_evaluator(read_case(self).system, self.dispatcher_spec)
        evaluator.label = self.dispatcher
        return evaluator

    @property
    def mirrored_axes(self) -> tuple[bool, ...]:
        """For each searched variable, whether its axis is reversed."""
        return tuple(size.name in self.mirrored for size in self.evaluator.variables if size.searched)

    @property
    def budgets(self) -> dict[str, int]:
        """The evaluations of each budget, in rising order."""
        if self.budget:
            return {"": self.budget}
        return {name: each * len(self.mirrored_axes) * len(self.objectives) for name, each in BUDGETS.items()}

    def search(self, budget: str | None = None) -> Search:
        """How every searcher runs on it, at one of `budgets`. By default, that is the largest."""
        evaluations = max(self.budgets.values()) if budget is None else self.budgets[budget]
        population = 30 if evaluations >= _LARGE_BUDGET else 10
        return Search(
            evaluations, population, objectives=self.objectives, mirrored=self.mirrored_axes, black_box=True
        )

    @property
    def bi_level(self) -> bool:
        return self.evaluator.expensive and not self.evaluator.system.dc_line

    @property
    def tolerance(self) -> float:
        """The fraction by which a value may differ on another machine."""
        if self.evaluator.system.dc_line:
            return _LINE_TOLERANCE
        return _MILP_TOLERANCE if self.bi_level else _RULE_TOLERANCE

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """One class from each row of `CLASSES`. All instances of a family have the same."""
        if self.instance > 1:
            return definitions()[instance_name(self.family, 1)].classes
        system = self.evaluator.system
        whole = {bool(variable.step) for variable in self.evaluator.variables if variable.searched}
        limits = [system.unserved_fraction, system.min_renewable_fraction, system.max_co2_kg]
        limits += [system.dc_line.min_voltage_v] if system.dc_line else []
        grid_too_weak = system.grid is None or (system.load_kw > system.grid.import_limit_kw).any()
        constrained = bool(system.size_limits) or any(limit is not None for limit in limits)
        constrained = constrained or (bool(grid_too_weak) and system.unserved_per_kwh is None)
        return (
            "bi-level" if self.bi_level else "rule-based",
            "mixed" if len(whole) > 1 else "whole-unit" if True in whole else "continuous",
            "constrained" if constrained else "unconstrained",
            "multi-objective" if len(self.objectives) > 1 else "single-objective",
        )


@cache
def definitions() -> dict[str, Definition]:
    """The problems of all versions, by name."""
    return {name: Definition(**vars(problem)) for name, problem in suite_cases().items()}


def select(patterns: str | None, version: int = 1, split: str | None = None) -> list[Definition]:
    """The problems of a version, and perhaps of one split, that match some patterns.

    The patterns are joined by commas. Each is a class, or the name of a problem or a family with * for any text.
    """
    if isinstance(version, bool) or version not in VERSIONS:
        raise InputError(f"The suite has no version {version!r}. Give 1 or 2.")
    if split not in (None, *SPLITS):
        raise InputError(f"split is {split!r}, but it must be test or train.")
    if split == "train" and version == 1:
        raise InputError("Version 1 of the suite has no training instances. Use version 2.")
    every = [
        each for each in definitions().values() if each.version == version and split in (None, each.split)
    ]
    if patterns is None:
        return every
    if not isinstance(patterns, str) or not split_items(patterns):
        raise InputError(
            f'problems is {patterns!r}, but it must be a pattern such as "highway-*" or "rule-based".'
        )
    chosen = {problem for pattern in split_items(patterns) for problem in _matching(pattern, every)}
    return [problem for problem in every if problem in chosen]


def _matching(pattern: str, problems: list[Definition]) -> list[Definition]:
    def is_named(problem: Definition) -> bool:
        return fnmatchcase(problem.name, pattern) or fnmatchcase(problem.family, pattern)

    classes = [name for row in CLASSES.values() for name in row]
    if found := [
        each for each in problems if (pattern in each.classes if pattern in classes else is_named(each))
    ]:
        return found
    hint = suggest(pattern, [*dict.fromkeys(problem.family for problem in problems), *classes])
    if other := next(filter(is_named, definitions().values()), None):
        option = (
            f"--suite {other.version}" if other.version != problems[0].version else f"--split {other.split}"
        )
        hint = f"For {other.name}, give {option}."
    raise InputError(f"No problem of the suite matches {pattern!r}. {hint}")
