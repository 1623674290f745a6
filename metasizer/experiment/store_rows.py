"""The rows of a run store as records, and arrays and JSON as its cells."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from metasizer.core.aliases import UNNAMED_OBJECTIVES
from metasizer.core.arrays import Array
from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.indicators import indicators_of_totals
from metasizer.evaluation.assess import Assessment, OwnSchedule, PlanSummary
from metasizer.evaluation.cautions import gap_cautions
from metasizer.evaluation.fronts import split_front
from metasizer.evaluation.holdout import PeriodAssessment, Trial
from metasizer.evaluation.points import Points

from .records import CrossEvaluation, Key, RunRecord, RunTrial


def array_rows(record: RunRecord) -> Iterator[tuple[Any, ...]]:
    """A run's rows of the table ``arrays``."""

    def row(kind: str, values: Array, **about: Any) -> tuple[Any, ...]:
        return (
            *record.key,
            kind,
            json_of({"width": values.shape[1], **about}),
            zlib.compress(blob_of(values), 1),
        )

    if record.front_history is not None:
        yield row("front_history", record.front_history)
    if points := record.points:
        yield row("points", points.rows, columns=points.columns, spans=points.spans)


def read_arrays(rows: Iterable[tuple[Any, ...]]) -> dict[Key, dict[str, Any]]:
    """By run, the fields of its record that the table ``arrays`` holds."""
    by_run: dict[Key, dict[str, Any]] = {}
    for *key, kind, text, content in rows:
        about, own = json.loads(text), by_run.setdefault(Key(*key), {})
        values = array_of(zlib.decompress(content)).reshape(-1, about["width"])
        if kind == "points":
            own[kind] = Points(about["columns"], values, about["spans"])
        elif kind == "front_history":
            own[kind] = values
    return by_run


def run_record(
    row: tuple[Any, ...], lower_bounds: dict[str, float | None], arrays: dict[Key, dict[str, Any]]
) -> RunRecord:
    case, dispatcher, algorithm, mirrored, run, seed, evaluations, iterations, seconds = row[:9]
    text, history, front_blob, front_rows, failures, error = row[9:15]
    key = Key(case, dispatcher, algorithm, bool(mirrored), run)
    details, front, further = json.loads(text), None, arrays.get(key, {})
    assessment = _assessment(details, lower_bounds.get(case))
    if assessment and assessment.warnings:
        # What the search saw came from the same faulty dispatcher, so it sets no target and joins no front.
        history, further = b"", {}
    elif front_rows:
        rows = array_of(front_blob).reshape(front_rows, -1)
        front = split_front(rows, details["variables"], details.get("score_columns", UNNAMED_OBJECTIVES))
    if plan := details.get("plan"):
        own = plan.pop("own_schedule", None)
        plan = PlanSummary(**plan, own_schedule=OwnSchedule(**own) if own else None)
    return RunRecord(
        key=key,
        seed=seed,
        evaluations=evaluations,
        iterations=iterations,
        seconds=seconds,
        assessment=assessment,
        plan=plan,
        history=array_of(history).reshape(-1, 4),
        front=front,
        failures=json.loads(failures),
        fallbacks=details.get("fallbacks", 0),
        error=error,
        note=details.get("note", ""),
        **further,
    )


def cross_evaluation(row: tuple[Any, ...], lower_bounds: dict[str, float | None]) -> CrossEvaluation:
    case, sized_with, operated_by, sizes, details, seconds, error = row
    return CrossEvaluation(
        case=case,
        sized_with=sized_with,
        operated_by=operated_by,
        sizes=json.loads(sizes),
        assessment=_assessment(json.loads(details), lower_bounds.get(case)),
        seconds=seconds,
        error=error,
    )


def run_trial(
    run: RunRecord,
    operator: dict[str, str],
    periods: dict[str, Any],
    tests: dict[tuple[Key, str, str], PeriodAssessment | str],
) -> RunTrial | None:
    """None if any of its tests is still to be made."""
    label, sizing = operator["label"], tests.get((run.key, operator["digest"], ""))
    if not isinstance(sizing, PeriodAssessment):
        return None if sizing is None else RunTrial(run, label, None, sizing)
    trial = Trial(label, sizing, {}, {})
    for name, period in periods.items():
        if (result := tests.get((run.key, operator["digest"], period["digest"]))) is None:
            return None
        if isinstance(result, str):
            trial.errors[name] = result
        else:
            trial.tests[name] = result
    return RunTrial(run, label, trial)


def period_assessment(details: dict[str, Any]) -> PeriodAssessment:
    return PeriodAssessment(
        **vars(_assessment(details)), cost_without_storage=details["cost_without_storage"]
    )


def _assessment(details: dict[str, Any], lower_bound: float | None = None) -> Assessment | None:
    known = {field.name: details[field.name] for field in fields(Assessment) if field.name in details}
    if not known:
        return None
    # An older store lacks the newer parts of the cost, which were zero, and the indicators.
    costs = known["annual_cost"] = {"total": 0.0} | dict.fromkeys(COST_PARTS, 0.0) | known["annual_cost"]
    known.setdefault("indicators", indicators_of_totals(costs["total"], known["annual_kwh"]))
    known.setdefault("cautions", gap_cautions(known["dispatch_gap"]))
    baseline = known["baseline"] = _assessment(known.get("baseline") or {})
    if baseline and not baseline.feasible:
        known["indicators"] |= {"payback_years": None, "irr": None}
    # An older store calls a design feasible even if its schedule failed the audit.
    assessment = Assessment(**known)
    if assessment.warnings:
        assessment = assessment.rejected(assessment.warnings)
    return assessment.checked_against(lower_bound)


def json_of(content: Any) -> str:
    return json.dumps(content, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else str(odd))


def blob_of(array: Array) -> bytes:
    return np.asarray(array, dtype="<f8").tobytes()


def array_of(blob: bytes) -> Array:
    return np.frombuffer(blob, dtype="<f8")
