"""The work of `evaluate` and `size`, and everything that they report."""

import math
from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import Schedule
from metasizer.core.searcher import Planner, Searcher
from metasizer.core.system import System
from metasizer.core.version import __version__
from metasizer.core.years import changing_keys
from metasizer.costs.bill import MonthlyBill, monthly_bills
from metasizer.display.progress import progress_bar
from metasizer.errors import InputError, describe_error, suggest
from metasizer.optimization.bound import LowerBound, lower_bound, no_bound_reason, optimality_gap, quick_bound
from metasizer.validation.options import check_range

from .assess import Assessment, PlanSummary, assess_design, operate_without_storage
from .baseline import with_baseline
from .cautions import untested_cautions
from .compromise import Compromise, choose_compromise
from .controllers import foresight_of
from .dc_line import line_document
from .holdout import PeriodAssessment, Trial, assess_tuned, run_tests
from .outage import CurvePoint, survival_curve
from .run import Run, Search, complete_design, run_algorithm
from .scorer import Scorer
from .scoring import Evaluator
from .workers import Workers

#: A key of `set` that starts with this fixes one of the dispatcher's settings.
SETTING_PREFIX = "dispatcher."


@dataclass(frozen=True, eq=False)
class Sizing:
    """How a design was found. `bound` is the case's lower bound, where a finite one is known."""

    algorithm: str
    search: Search
    run: Run
    plan: PlanSummary | None
    bound: LowerBound | None
    compromise: Compromise | None = None

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "algorithm": self.algorithm,
            "seed": self.search.seed,
            "population": self.search.population,
            "objectives": list(self.search.objectives),
            "evaluations": self.run.evaluations,
            "failures": dict(self.run.failures),
            "fallbacks": self.run.fallbacks,
        }
        if self.run.front is not None:
            columns = {name: values.tolist() for name, values in self.run.front.columns().items()}
            content["front"] = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        if self.plan:
            content["plan"] = self.plan.to_dict()
        if self.bound:
            content |= {"lower_bound": self.bound.lower_bound, "bound_notes": list(self.bound.notes)}
        return content


@dataclass(frozen=True, eq=False)
class Outcome:
    """One design, operated and assessed.

    Attributes:
        without_storage: The same design with every store at zero, if it has storage.
        sizing: None if the design was given.
        foresight: As in `Dispatcher`.
        tuned: Those of the dispatcher's settings that were tuned, and not given.
        trial: The design in the test periods, once `with_tests` has operated it there.
        controlled: The same for its sizes under a controller.
        tests: The system of each test period.
        bare_schedule: On a DC line, the schedule of `without_storage`.
    """

    dispatcher: str
    assessment: Assessment
    schedule: Schedule
    without_storage: Assessment | None
    sizing: Sizing | None
    foresight: str = "not stated"
    tuned: tuple[str, ...] = ()
    trial: Trial | None = None
    controlled: Trial | None = None
    tests: Mapping[str, System] = field(default_factory=dict)
    bare_schedule: Schedule | None = None

    @property
    def trials(self) -> list[Trial]:
        """`trial` and `controlled`, if they hold more than `assessment` does."""
        shown = self.tests or self.controlled
        return [trial for trial in (self.trial, self.controlled) if trial and shown]

    @property
    def case(self) -> str:
        return self.schedule.system.name

    @property
    def currency(self) -> str:
        return self.schedule.system.currency

    @property
    def bound(self) -> LowerBound | None:
        """The lower bound, if one is known and the design is feasible."""
        return self.sizing.bound if self.sizing and self.assessment.feasible else None

    @cached_property
    def bill(self) -> list[MonthlyBill]:
        """The grid's bill for each month. It is empty if there is no grid."""
        return monthly_bills(self.schedule)

    @cached_property
    def outage_curve(self) -> list[CurvePoint]:
        """Outage survival against duration. It is empty if the case has no outage."""
        return survival_curve(self.schedule)

    def to_dict(self) -> dict[str, Any]:
        """The JSON result."""
        content = self.assessment.to_dict()
        # In the result, this key names the objectives of the search.
        del content["objectives"]
        content |= {"case": self.case, "currency": self.currency, "dispatcher": self.dispatcher}
        content["fallback"] = self.schedule.fallback
        if self.sizing:
            content |= self.sizing.to_dict()
        if self.sizing and self.sizing.compromise:
            content["compromise"] = self._compromise_dict(self.sizing.compromise)
        if self.bound:
            content["optimality_gap"] = optimality_gap(self.assessment.total, self.bound.lower_bound)
        keys = "feasible", "sizes", "annual_cost", "net_present_cost", "annual_kwh", "peak_kw", "indicators"
        if self.without_storage:
            content["without_storage"] = self.without_storage.to_dict(*keys, "reasons")
        if baseline := self.assessment.baseline:
            content["baseline"] = baseline.to_dict(*keys, "life_years", "reasons")
        if changing_keys(self.schedule.system):
            mean = f"mean of years 1 to {self.schedule.system.finance.years}"
            content["years_described"] = {"annual_kwh": mean, "bill": "year 1"}
        content["tuned_settings"] = list(self.tuned)
        if self.trial:
            content |= self.trial.tests_dict()
        if self.controlled:
            content["controller"] = self.controlled.to_dict()
        content["bill"] = [asdict(month) for month in self.bill]
        if self.schedule.line:
            content["dc_line"] = line_document(self.schedule)
        if self.outage_curve:
            content["outage_curve"] = [point._asdict() for point in self.outage_curve]
        return content | {"version": __version__}

    def _compromise_dict(self, compromise: Compromise) -> dict[str, Any]:
        """The compromise in the form that `evaluate` takes as a design."""
        assert self.sizing and self.sizing.run.front
        front = self.sizing.run.front
        row = {name: float(values[compromise.row]) for name, values in front.variables.items()}
        return compromise._asdict() | {
            "dispatcher": self.dispatcher,
            "sizes": {name: row[name] for name in self.assessment.sizes},
            "settings": {name: row[name] for name in self.assessment.settings},
            "objectives": {name: float(values[compromise.row]) for name, values in front.objectives.items()},
        }


def take_settings(overrides: dict[str, Any]) -> dict[str, Any]:
    """Remove the dispatcher's settings from the overrides of a case, and return them by their own names."""
    keys = [key for key in overrides if key.startswith(SETTING_PREFIX)]
    return {key.removeprefix(SETTING_PREFIX): overrides.pop(key) for key in keys}


def check_fixed_design(evaluator: Evaluator, settings: Mapping[str, Any]) -> None:
    """Reject a case with a size still to search, and any setting that the dispatcher does not take."""
    system = evaluator.system
    if open_sizes := [size for size in system.sizes if size.searched]:
        flags = " ".join(f"--set {size.name}={size.high:g}" for size in open_sizes)
        raise InputError(
            f"{system.name}: evaluate needs every size fixed, but the case gives a range for "
            f"{', '.join(size.name for size in open_sizes)}. Use size to search, or fix each, such as: {flags}"
        )
    check_settings(evaluator, settings)


def check_settings(evaluator: Evaluator, settings: Mapping[str, Any]) -> None:
    """Reject any setting that the dispatcher does not take."""
    known = {setting.name: setting for setting in evaluator.settings}
    for name, value in settings.items():
        if name not in known:
            raise InputError(
                f"--set {SETTING_PREFIX}{name}: {evaluator.label} has no such setting. {suggest(name, known)}"
            )
        check_range(SETTING_PREFIX + name, value, known[name].low, known[name].high)


def evaluate_fixed_design(
    evaluator: Evaluator, settings: dict[str, float], sizes: Mapping[str, float] | None = None
) -> Outcome:
    """Operate the given sizes, or else the case's own. The dispatcher's settings that are not given are tuned."""
    values = np.array([(sizes or {}).get(size.name, size.low) for size in evaluator.system.sizes])
    return _outcome(evaluator, complete_design(evaluator, values, settings), None, settings)


def find_best_design(
    evaluator: Evaluator,
    label: str,
    algorithm: Searcher | Planner,
    search: Search,
    *,
    jobs: int,
    bound: bool | None,
    progress: bool = False,
) -> Outcome:
    """Run an algorithm, and assess its best design. The keyword arguments are those of `size`."""
    planner = isinstance(algorithm, Planner)
    with (
        Workers(jobs if evaluator.expensive and not planner else 1) as workers,
        progress_bar(
            f"{label} with {evaluator.label}", None if planner else search.budget, progress
        ) as advance,
    ):
        run = run_algorithm(Scorer(evaluator, workers, advance=advance), algorithm, search)
    case_bound = None
    if bound is not False and search.objectives[0] == "cost" and not no_bound_reason(evaluator.system):
        with progress_bar("Lower bound", None, progress):
            case_bound = (
                lower_bound(evaluator.system) if bound else quick_bound(evaluator.system, evaluator.expensive)
            )
    sizing = Sizing(
        algorithm=label,
        search=search,
        run=run,
        plan=PlanSummary.of(run.plan) if run.plan else None,
        bound=case_bound if case_bound and math.isfinite(case_bound.lower_bound) else None,
    )
    return _outcome(evaluator, run.design, sizing)


def with_compromise(outcome: Outcome, weights: dict[str, float] | None) -> Outcome:
    """An outcome with a compromise on its front, if it has a front."""
    sizing = outcome.sizing
    if not (sizing and sizing.run.front):
        return outcome
    compromise = choose_compromise(sizing.run.front.values(sizing.search.objectives), weights)
    return replace(outcome, sizing=replace(sizing, compromise=compromise))


def with_tests(
    outcome: Outcome, evaluator: Evaluator, tests: Mapping[str, System], controller: Evaluator | None
) -> Outcome:
    """An outcome with its design operated in the test periods, and its sizes also by a controller."""
    design, controlled = outcome.assessment, None
    trial = run_tests(evaluator, PeriodAssessment.of(design, outcome.without_storage), tests)
    cautions = [*design.cautions, *trial.cautions()]
    if outcome.tuned and not tests:
        cautions += untested_cautions(float(evaluator.system.timeline.step_h.sum()))
    if controller:
        try:
            controlled = run_tests(controller, assess_tuned(controller, design.sizes), tests)
        except Exception as error:
            # That must not cost the result of a search.
            cautions.append(f"{controller.label} could not operate the design: {describe_error(error)}")
        else:
            if design.feasible and not controlled.sizing.feasible:
                reasons = " ".join(controlled.sizing.reasons)
                cautions.append(
                    f"Under {controller.label}, the design is not feasible in the sizing period. {reasons}"
                )
            cautions += controlled.cautions()
    cautioned = replace(design, cautions=cautions)
    return replace(outcome, assessment=cautioned, trial=trial, controlled=controlled, tests=tests)


def _outcome(
    evaluator: Evaluator, design: Array, sizing: Sizing | None, given: Container[str] = ()
) -> Outcome:
    assessment, schedule = assess_design(evaluator, design)
    if sizing and sizing.bound:
        assessment = assessment.checked_against(sizing.bound.lower_bound)
    if sizing and assessment.warnings:
        # What the search saw came from the same faulty dispatcher.
        sizing = replace(sizing, run=replace(sizing.run, history=sizing.run.history[:0], front=None))
    bare, bare_schedule = operate_without_storage(evaluator, design) or (None, None)
    return Outcome(
        dispatcher=evaluator.label,
        assessment=with_baseline(evaluator, assessment),
        schedule=schedule,
        without_storage=bare,
        bare_schedule=bare_schedule if schedule.line else None,
        sizing=sizing,
        foresight=foresight_of(evaluator),
        tuned=tuple(
            setting.name for setting in evaluator.settings if setting.searched and setting.name not in given
        ),
    )
