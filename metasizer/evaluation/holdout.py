"""Operating a design in the test periods, with its sizes and settings unchanged."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from metasizer.core.system import System
from metasizer.errors import InputError, describe_error

from .assess import Assessment, assess_design, assess_without_storage
from .baseline import with_baseline
from .cautions import AT_LIMIT
from .run import complete_design
from .scoring import Evaluator

#: The keys of each period in the JSON result.
_KEYS = (
    *("feasible", "annual_cost", "net_present_cost", "annual_kwh", "indicators", "life_years", "peak_kw"),
    *("dispatch_gap", "cost_without_storage", "reasons", "cautions"),
)


@dataclass(frozen=True, kw_only=True)
class PeriodAssessment(Assessment):
    """An assessment in one period, with the annual cost of the same design without storage if that is feasible."""

    cost_without_storage: float | None = None

    @classmethod
    def of(cls, design: Assessment, bare: Assessment | None) -> "PeriodAssessment":
        # A size at the limit of its range says something of the search, and nothing of this period.
        cautions = [text for text in design.cautions if not text.startswith(AT_LIMIT)]
        cost = bare.total if bare and bare.feasible else None
        return cls(**vars(replace(design, cautions=cautions)), cost_without_storage=cost)

    @property
    def storage_saving(self) -> float | None:
        """What the stores save in a year, if the design is feasible both with and without them."""
        if not self.feasible or self.cost_without_storage is None:
            return None
        return self.cost_without_storage - self.total


@dataclass(frozen=True)
class Trial:
    """One design under one dispatcher, in the sizing period and in the test periods.

    Attributes:
        tests: The assessment in each test period, by its name.
        errors: Why the design could not be operated, for each period that `tests` lacks.
    """

    dispatcher: str
    sizing: PeriodAssessment
    tests: dict[str, PeriodAssessment]
    errors: dict[str, str]

    @property
    def mean_cost(self) -> float | None:
        """The mean annual cost of the test periods, if each has one."""
        return fmean(test.total for test in self.tests.values()) if self.tests and not self.errors else None

    @property
    def mean_saving(self) -> float | None:
        """The mean of what the stores save in the test periods, if that is known for each."""
        savings = [saving for test in self.tests.values() if (saving := test.storage_saving) is not None]
        return fmean(savings) if savings and len(savings) == len(self.tests) + len(self.errors) else None

    @property
    def worst_period(self) -> str | None:
        """The costliest of the test periods in which a limit fails, or else of all."""
        tests = self.tests
        return max(tests, key=lambda name: (not tests[name].feasible, tests[name].total), default=None)

    @property
    def failed_periods(self) -> list[str]:
        """The test periods in which a limit fails, or the dispatcher does."""
        return [*(name for name, test in self.tests.items() if not test.feasible), *self.errors]

    def tests_dict(self) -> dict[str, Any]:
        """The keys ``tests`` and ``test_summary`` of the JSON result."""
        tests = {name: test.to_dict(*_KEYS) for name, test in self.tests.items()}
        for name, error in self.errors.items():
            tests[name] = dict.fromkeys(_KEYS) | {"feasible": False, "reasons": [error], "cautions": []}
        worst = self.worst_period
        summary = {
            "mean_cost": self.mean_cost,
            "worst_period": worst,
            "worst_cost": None if worst is None else self.tests[worst].total,
            "failed_periods": self.failed_periods,
        }
        return {"tests": tests, "test_summary": summary} if tests else {"tests": tests}

    def to_dict(self) -> dict[str, Any]:
        return {"dispatcher": self.dispatcher, **self.sizing.to_dict("settings", *_KEYS), **self.tests_dict()}

    def cautions(self) -> Iterator[str]:
        """Each limit that fails in a test period, each error, and the first caution of any period."""
        for names, reason in failed_limits((name, test.reasons) for name, test in self.tests.items()):
            first = f" In {names[0]}:" if len(names) > 1 else ""
            yield f"Under {self.dispatcher}, the design is not feasible in {_periods(names)}.{first} {reason}"
        for name, error in self.errors.items():
            yield f"{self.dispatcher} could not operate the design in {_periods([name])}: {error}"
        cautioned = ((name, test.cautions) for name, test in self.tests.items())
        for names, caution in failed_limits(cautioned):
            yield f"Under {self.dispatcher}, in {_periods(names[:1])}: {caution}"


def _periods(names: list[str]) -> str:
    return f"test period{'s' if len(names) > 1 else ''} {', '.join(names)}"


def failed_limits(reasons: Iterable[tuple[str, Iterable[str]]]) -> list[tuple[list[str], str]]:
    """From the reasons of some periods: for each limit, the periods in which it fails, and the first reason."""
    limits: dict[str, tuple[dict[str, None], str]] = {}
    for period, texts in reasons:
        for text in texts:
            # The reasons about one limit begin with the same words, up to their first number.
            names, _ = limits.setdefault(re.split(r"\s-?\d", text)[0], ({}, text))
            names[period] = None
    return [(list(names), text) for names, text in limits.values()]


def check_tests(evaluator: Evaluator, tests: Mapping[str, System]) -> None:
    """Reject a test period in which the dispatcher could not operate a design with its settings unchanged."""
    known = {variable.name for variable in evaluator.variables}
    for period in tests.values():
        for setting in in_period(evaluator, period).variables:
            if setting.searched and setting.name not in known:
                raise InputError(
                    f"{period.name}: dispatcher {evaluator.label} needs the setting {setting.name} in this period, "
                    "but has none in the sizing period. Make that change in the case itself, or use another dispatcher."
                )


def in_period(evaluator: Evaluator, period: System) -> Evaluator:
    """The same dispatcher on a test period."""
    return Evaluator(period, evaluator.dispatcher, evaluator.label)


def assess_period(evaluator: Evaluator, values: Mapping[str, float]) -> PeriodAssessment:
    """Operate sizes and settings, by name. A setting keeps its value even outside the range that this period gives."""
    design = np.array([values.get(variable.name, variable.low) for variable in evaluator.variables], float)
    assessment, bare = assess_design(evaluator, design)[0], assess_without_storage(evaluator, design)
    return PeriodAssessment.of(with_baseline(evaluator, assessment), bare)


def assess_tuned(evaluator: Evaluator, sizes: Mapping[str, float]) -> PeriodAssessment:
    """Tune the settings for some sizes, as `evaluate` does, and assess the design."""
    values = np.array([sizes[size.name] for size in evaluator.system.sizes], float)
    design = complete_design(evaluator, values)
    return assess_period(evaluator, {v.name: x for v, x in zip(evaluator.variables, design, strict=True)})


def run_tests(evaluator: Evaluator, sizing: PeriodAssessment, tests: Mapping[str, System]) -> Trial:
    """Operate the design of `sizing` in each test period. A period that fails does not cost the others."""
    trial = Trial(evaluator.label, sizing, {}, {})
    for name, period in tests.items():
        try:
            trial.tests[name] = assess_period(in_period(evaluator, period), sizing.sizes | sizing.settings)
        except Exception as error:
            trial.errors[name] = describe_error(error)
    return trial
