"""The best design at each value of any key of a case."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from metasizer.case.load import CaseLike, read_case
from metasizer.case.overrides import Overrides, as_mapping, parse_value
from metasizer.core.system import System
from metasizer.display.progress import progress_bar
from metasizer.display.text import split_items
from metasizer.errors import InputError, RunError
from metasizer.evaluation.outcome import (
    SETTING_PREFIX,
    check_fixed_design,
    evaluate_fixed_design,
    find_best_design,
    take_settings,
)
from metasizer.evaluation.run import Search, check_pair, make_algorithm
from metasizer.evaluation.scoring import Evaluator, make_evaluator
from metasizer.evaluation.workers import DIED, Workers
from metasizer.validation.options import MAX_POINTS

from .system_type import system_type

Vary: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[str]

_FIRST_COLUMNS = ("feasible", "annual_cost")


class Point(NamedTuple):
    """One value of each varied key, and the case that they make. `settings` fix the dispatcher's own."""

    values: dict[str, Any]
    system: System
    settings: dict[str, Any]

    @property
    def searched(self) -> bool:
        return any(size.searched for size in self.system.sizes)


@dataclass(frozen=True)
class Method:
    """How each point is sized. The fields are the arguments of `size`."""

    algorithm: Any
    dispatcher: Any
    solver: str | None
    search: Search
    bound: bool | None
    jobs: int = 1


def check_points(points: list[Point], method: Method) -> Evaluator:
    """Reject methods that could not run at some point. Return the evaluator of the first."""
    first = make_evaluator(points[0].system, method.dispatcher, method.solver)
    label, algorithm = make_algorithm(method.algorithm, method.search)
    for point in points:
        try:
            evaluator = make_evaluator(point.system, method.dispatcher, method.solver)
            if not point.searched:
                check_fixed_design(evaluator, point.settings)
                continue
            check_pair(evaluator, algorithm, label, method.search)
            if point.settings:
                name = SETTING_PREFIX + next(iter(point.settings))
                raise InputError(f"{name} can be given only where every size is fixed.")
        except InputError as error:
            raise InputError(f"At {_place(point.values)}: {error}") from None
    return first


def run_points(points: list[Point], method: Method, expensive: bool, progress: bool) -> pd.DataFrame:
    """A row for each point."""
    jobs = method.jobs
    # Whole points go to the workers, unless there are too few to keep them busy with expensive searches.
    few = expensive and len(points) < jobs and any(point.searched for point in points)
    method = replace(method, jobs=jobs if few else 1)
    rows: dict[int, dict[str, Any]] = {}
    with (
        Workers(min(jobs // method.jobs, len(points))) as workers,
        progress_bar("Points of the sweep", len(points), progress) as advance,
    ):
        for index, row in workers.as_finished(_row, method, points, lambda point: _failed(DIED)):
            rows[index] = row
            advance(1)
    return _table(points, [rows[index] for index in range(len(points))])


def varied_values(vary: Vary) -> dict[str, list[Any]]:
    """The values of each key, from a mapping or from texts of the form KEY=1,2,3."""
    example = "such as battery.capex_per_kwh=100,200,300"
    if isinstance(vary, Mapping):
        given = list(vary.items())
    else:
        given = []
        for text in vary if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]:
            key, equals, listed = str(text).partition("=")
            if not equals or not key.strip():
                raise InputError(f"--vary {text}: write KEY=VALUES, {example}.")
            given.append((key.strip(), listed))
    varied: dict[str, list[Any]] = {}
    for key, values in given:
        if key in varied:
            raise InputError(f"--vary {key} is given twice. List all of its values once.")
        if isinstance(values, str):
            values = [parse_value(item) for item in split_items(values)]
        if isinstance(values, Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key} is {values!r}, but it must be a list of values.")
        # A range or a generator can be longer than memory, so it is read only as far as the limit.
        values = list(islice(values, MAX_POINTS + 1))
        if len(values) > MAX_POINTS:
            raise InputError(
                f"--vary {key} has over {MAX_POINTS:,} values, which is the maximum. Give fewer."
            )
        varied[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not varied[key]:
            raise InputError(f"--vary {key} has no values. List them, {example}.")
    if not varied:
        raise InputError(f"There is nothing to vary. Give --vary KEY=VALUES, {example}.")
    return varied


def _combinations(varied: dict[str, list[Any]], together: bool) -> list[dict[str, Any]]:
    counts = [len(values) for values in varied.values()]
    if together and min(counts) < max(counts):
        have = ", ".join(f"{key} has {len(values)}" for key, values in varied.items())
        raise InputError(f"--together needs the same number of values for every key, but {have}.")
    if (count := counts[0] if together else np.prod(counts, dtype=float)) > MAX_POINTS:
        raise InputError(f"--vary makes {count:,.0f} points, but the maximum is {MAX_POINTS:,}. Give fewer.")
    rows = zip(*varied.values(), strict=True) if together else product(*varied.values())
    return [dict(zip(varied, row, strict=True)) for row in rows]


def load_points(case: CaseLike, vary: Vary, together: bool, overrides: Overrides | None) -> list[Point]:
    """Read every point before any is searched, so that a bad value costs no work."""
    combinations, fixed = _combinations(varied_values(vary), together), as_mapping(overrides)
    if both := [key for key in combinations[0] if key in fixed]:
        raise InputError(f"{both[0]} is given to both --set and --vary. Leave one out.")
    points = []
    warnings: dict[tuple[str, str, str], None] = {}
    for values in combinations:
        changes = fixed | values
        settings = take_settings(changes)
        try:
            reading = read_case(case, changes, tests=False)
        except InputError as error:
            message = str(error)
            for key in values:
                message = message.replace(f"--set {key}:", f"--vary {key}:")
            raise InputError(f"At {_place(values)}: {message}") from None
        warnings |= {(reading.label, key, text): None for key, text, warning in reading.remarks if warning}
        points.append(Point(values, reading.system, settings))
    for warning_parts in warnings:
        logging.getLogger("metasizer").warning("Warning: %s: %s: %s", *warning_parts)
    return points


def _row(method: Method, point: Point) -> dict[str, Any]:
    evaluator = make_evaluator(point.system, method.dispatcher, method.solver)
    try:
        if point.searched:
            label, algorithm = make_algorithm(method.algorithm, method.search)
            outcome = find_best_design(
                evaluator, label, algorithm, method.search, jobs=method.jobs, bound=method.bound
            )
        else:
            outcome = evaluate_fixed_design(evaluator, point.settings)
    except RunError as error:
        return _failed(str(error))
    design, sizing = outcome.assessment, outcome.sizing
    return {
        "feasible": design.feasible,
        "annual_cost": design.total,
        **design.sizes,
        **{SETTING_PREFIX + name: value for name, value in design.settings.items()},
        **{f"annual_cost.{name}": cost for name, cost in design.annual_cost.items() if name != "total"},
        **{f"annual_kwh.{name}": kwh for name, kwh in design.annual_kwh.items()},
        **{f"life_years.{name}": life or np.inf for name, life in design.life_years.items()},
        "net_present_cost": design.net_present_cost,
        "peak_kw": design.peak_kw,
        **design.indicator_columns(),
        "dispatch_gap": np.nan if design.dispatch_gap is None else design.dispatch_gap,
        "lower_bound": sizing.bound.lower_bound if sizing and sizing.bound else np.nan,
        "evaluations": sizing.run.evaluations if sizing else 1,
        "reasons": " ".join(design.reasons),
        "cautions": " ".join(design.cautions),
        "error": "",
        "system_type": system_type(point.system, design.sizes) if design.feasible else "",
    }


def _failed(error: str) -> dict[str, Any]:
    texts = {"reasons": "", "cautions": "", "error": error, "system_type": ""}
    return {"feasible": False, "annual_cost": np.nan, **texts}


def _table(points: list[Point], rows: list[dict[str, Any]]) -> pd.DataFrame:
    results, system = pd.DataFrame(rows), points[0].system
    sizes = list(dict.fromkeys(size.name for point in points for size in point.system.sizes))
    given = pd.DataFrame([{key: _cell(value) for key, value in point.values.items()} for point in points])
    # A size that is varied over plain numbers needs no second column. Over ranges, it does.
    ranged = [key for key in given if key in results and not pd.api.types.is_numeric_dtype(given[key])]
    given = given.rename(columns={key: f"{key} (given)" for key in ranged})
    sizes = [name for name in sizes if name not in given]
    order = [name for name in dict.fromkeys([*_FIRST_COLUMNS, *sizes, *results]) if name not in given]
    table = pd.concat([given, results.reindex(columns=order)], axis=1)
    table.attrs = {"case": system.name, "currency": system.currency, "varied": list(given), "sizes": sizes}
    return table


def _cell(value: Any) -> Any:
    """A number as it is, and anything else as short text."""
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_cell(inner)}' for key, inner in value.items())}}}"
    if isinstance(value, np.ndarray | pd.Series | list | tuple):
        first = [str(_cell(item)) for item in list(value[:9])]
        return f"[{', '.join(first if len(first) < 9 else [*first[:3], '...'])}]"
    return "none" if value is None else str(value)


def _place(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={_cell(value)}" for key, value in values.items())
