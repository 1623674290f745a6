"""`sweep`: the best design at each value of any key of a case."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from metasizer import api
from metasizer.case.load import CaseLike, read_case
from metasizer.case.overrides import Overrides, as_mapping, parse_value
from metasizer.errors import InputError, RunError
from metasizer.plugins import make
from metasizer.progress import progress_bar
from metasizer.reporting.files import output_folder, write_csv
from metasizer.system import System

from .run import DEFAULT_POPULATION, Search, check_pair, parse_objectives
from .workers import DIED, Workers, count_jobs

Vary: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[str]

#: Every point's series are held in memory at once, and more than this is likely a slip.
MOST_POINTS = 1000
#: The work that repays starting the workers, in a rule's evaluations.
_WORTH_WORKERS = 100_000
_SETTING = "dispatcher."
_FIRST_COLUMNS = ("feasible", "annual_cost")


class _Point(NamedTuple):
    """One value of each varied key, and the case that they make. `settings` fix the dispatcher's own."""

    values: dict[str, Any]
    system: System
    settings: dict[str, Any]

    @property
    def searched(self) -> bool:
        return any(size.searched for size in self.system.sizes)


def sweep(
    case: CaseLike,
    vary: Vary,
    algorithm: Any = None,
    dispatcher: Any = "rule",
    *,
    together: bool = False,
    budget: int | None = None,
    population: int = DEFAULT_POPULATION,
    seed: int = 0,
    jobs: int | None = None,
    objectives: str | Sequence[str] = "cost",
    set: Overrides | None = None,
    solver: str | None = None,
    bound: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Size the case again at each value of a key. Where every size is fixed, evaluate it.

    Arguments that `size` also takes mean the same, and hold for each point.

    Args:
        vary: The values of each key that `set` takes, such as ``{"battery.capex_per_kwh": [100, 200]}``, or
            as text: ``"battery.capex_per_kwh=100,200"``. Several keys give every combination.
        together: Move several keys in step instead: their first values, then their second, and so on.
        jobs: Workers; −1 is every core. By default, every core where there is enough work.
        out: A folder for ``sweep.csv`` and a figure of the cost and the sizes.

    Returns:
        A row for each point. One with no feasible design has the figures of the design that came nearest,
        with its ``reasons``; one that failed has its ``error``.
    """
    varied = varied_values(vary)
    points = _load_points(case, _combinations(varied, together), as_mapping(set))
    search = Search(1 if budget is None else budget, population, seed, parse_objectives(objectives))
    dear = _check_methods(points, algorithm, dispatcher, solver, search)
    if jobs is None:
        work = sum(point.searched for point in points) * (budget or api.DEFAULT_BUDGET[dear])
        jobs = -1 if work >= (100 if dear else _WORTH_WORKERS) else 1
    jobs = count_jobs(jobs)
    folder = output_folder(out)
    # Whole points go to the workers, unless there are too few to keep them busy with dear searches.
    inner_jobs = jobs if dear and len(points) < jobs and any(point.searched for point in points) else 1
    options = {"algorithm": algorithm, "dispatcher": dispatcher, "budget": budget, "population": population}
    options |= {"seed": seed, "jobs": inner_jobs, "objectives": objectives, "solver": solver, "bound": bound}
    rows: dict[int, dict[str, Any]] = {}
    with (
        Workers(min(jobs // inner_jobs, len(points))) as workers,
        progress_bar("Points of the sweep", len(points), progress) as advance,
    ):
        for index, row in workers.as_finished(_row, options, points, lambda point: _failed(DIED)):
            rows[index] = row
            advance(1)
    table = _table(points, [rows[index] for index in range(len(points))])
    if folder:
        from metasizer.reporting.sweeps import draw_sweep

        write_csv(table, folder / "sweep.csv")
        draw_sweep(table, folder / "figures" / "sweep", together)
    return table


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
            values = [parse_value(item) for item in _split(values) if item.strip()]
        if isinstance(values, Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key} is {values!r}, but it must be a list of values.")
        varied[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not varied[key]:
            raise InputError(f"--vary {key} has no values. List them, {example}.")
    if not varied:
        raise InputError(f"There is nothing to vary. Give --vary KEY=VALUES, {example}.")
    return varied


def _split(text: str) -> list[str]:
    """The items that commas divide, outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            items.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        items[-1] += character
    return items


def _combinations(varied: dict[str, list[Any]], together: bool) -> list[dict[str, Any]]:
    counts = [len(values) for values in varied.values()]
    if together and min(counts) < max(counts):
        have = ", ".join(f"{key} has {len(values)}" for key, values in varied.items())
        raise InputError(f"--together needs the same number of values for every key, but {have}.")
    if (count := counts[0] if together else np.prod(counts, dtype=float)) > MOST_POINTS:
        raise InputError(f"--vary makes {count:,.0f} points, but {MOST_POINTS:,} is the most. Give fewer.")
    rows = zip(*varied.values(), strict=True) if together else product(*varied.values())
    return [dict(zip(varied, row, strict=True)) for row in rows]


def _load_points(case: CaseLike, combinations: list[dict[str, Any]], fixed: dict[str, Any]) -> list[_Point]:
    """Read every point before any is searched, so that a bad value costs no work."""
    if both := [key for key in combinations[0] if key in fixed]:
        raise InputError(f"{both[0]} is given to both --set and --vary. Leave one out.")
    points = []
    doubts: dict[tuple[str, str, str], None] = {}
    for values in combinations:
        changes = fixed | values
        settings = {key: changes.pop(key) for key in list(changes) if key.startswith(_SETTING)}
        try:
            reading = read_case(case, changes)
        except InputError as error:
            message = str(error)
            for key in values:
                message = message.replace(f"--set {key}:", f"--vary {key}:")
            raise InputError(f"At {_place(values)}: {message}") from None
        doubts |= {(reading.label, key, text): None for key, text, warning in reading.remarks if warning}
        points.append(_Point(values, reading.system, settings))
    for doubt in doubts:
        logging.getLogger("metasizer").warning("Warning: %s: %s: %s", *doubt)
    return points


def _check_methods(
    points: list[_Point], algorithm: Any, dispatcher: Any, solver: str | None, search: Search
) -> bool:
    """Refuse what could not run at some point, and tell whether the dispatcher is dear."""
    api.make_evaluator(points[0].system, dispatcher, solver)
    label, method = make("algorithm", algorithm or ("auto" if len(search.objectives) == 1 else "nsga2"))
    for point in points:
        try:
            evaluator = api.make_evaluator(point.system, dispatcher, solver)
            if point.searched:
                check_pair(evaluator, method, label, search)
            if point.searched and point.settings:
                raise InputError(f"{next(iter(point.settings))} can be given only where every size is fixed.")
        except InputError as error:
            raise InputError(f"At {_place(point.values)}: {error}") from None
    return evaluator.dispatcher.dear


def _row(options: dict[str, Any], point: _Point) -> dict[str, Any]:
    try:
        if point.searched:
            result = api.size(point.system, **options)
        else:
            result = api.evaluate(
                point.system, options["dispatcher"], set=point.settings, solver=options["solver"]
            )
    except RunError as error:
        return _failed(str(error))
    figures = result.to_dict()
    costs = figures["annual_cost"]
    return {
        "feasible": figures["feasible"],
        "annual_cost": costs.pop("total"),
        **figures["sizes"],
        **{_SETTING + name: value for name, value in figures["settings"].items()},
        **{f"annual_cost.{name}": cost for name, cost in costs.items()},
        **{f"annual_kwh.{name}": kwh for name, kwh in figures["annual_kwh"].items()},
        **{f"life_years.{name}": life or np.inf for name, life in figures["life_years"].items()},
        **{
            key: np.nan if figures.get(key) is None else figures[key]
            for key in ("net_present_cost", "peak_kw", "dispatch_gap", "lower_bound")
        },
        "evaluations": figures.get("evaluations", 1),
        "reasons": " ".join(figures["reasons"]),
        "error": "",
    }


def _failed(error: str) -> dict[str, Any]:
    return {"feasible": False, "annual_cost": np.nan, "reasons": "", "error": error}


def _table(points: list[_Point], rows: list[dict[str, Any]]) -> pd.DataFrame:
    found, system = pd.DataFrame(rows), points[0].system
    sizes = list(dict.fromkeys(size.name for point in points for size in point.system.sizes))
    given = pd.DataFrame([{key: _cell(value) for key, value in point.values.items()} for point in points])
    # A size that is varied over plain numbers needs no second column. Over ranges, it does.
    ranged = [key for key in given if key in found and not pd.api.types.is_numeric_dtype(given[key])]
    given = given.rename(columns={key: f"{key} (given)" for key in ranged})
    sizes = [name for name in sizes if name not in given]
    order = [name for name in dict.fromkeys([*_FIRST_COLUMNS, *sizes, *found]) if name not in given]
    table = pd.concat([given, found.reindex(columns=order)], axis=1)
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
