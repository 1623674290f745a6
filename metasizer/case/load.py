"""From a path, a bundled name or a dictionary to a System."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

from metasizer.case import holdout
from metasizer.case.build import build_system
from metasizer.case.bundled import bundled_cases
from metasizer.case.document import read_document
from metasizer.case.line_steps import TRAINS, in_windows, line_remarks, with_trace_steps
from metasizer.case.overrides import Overrides, apply_overrides, as_mapping
from metasizer.case.provenance import changed_keys, input_files
from metasizer.case.resolution import resolve_series
from metasizer.case.schema import Case
from metasizer.case.suite import SuiteCase, suite_case, suite_cases
from metasizer.case.unit_checks import likely_unit_errors
from metasizer.case.years import check_years, year_remarks
from metasizer.core.function import ObjectiveFunction
from metasizer.core.system import Provenance, System
from metasizer.display.text import escape_undecodable
from metasizer.errors import InputError, suggest
from metasizer.series.align import align
from metasizer.series.averaging import averaging_remarks
from metasizer.series.base import TimeSeries
from metasizer.series.pairing import Calendar, Remark
from metasizer.series.scenarios.windows import Windows
from metasizer.series.traffic.trains import Traffic
from metasizer.validation.input_limits import check_periods
from metasizer.validation.messages import located

CaseLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | System | ObjectiveFunction | SuiteCase


@dataclass(frozen=True, eq=False)
class _Origin:
    """Where a case came from. `opened` holds its parsed files for one reading only, so they are never stale."""

    label: str
    stem: str
    folder: Path
    phrase: str
    opened: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LoadedCase:
    """A case, with the intermediate results of loading it.

    Attributes:
        label: The file's name, which starts every message about it.
        series: Each series as its source gave it, by dotted key.
        remarks: What was assumed in reading and pairing the series.
        calendar: How the series were paired with the case's time, which lasts `span_s` before any periods.
    """

    label: str
    case: Case
    series: dict[str, TimeSeries]
    system: System
    remarks: tuple[Remark, ...]
    calendar: Calendar
    span_s: float


def load_case(case: CaseLike, set: Overrides | None = None) -> System:
    """Read a case. Any doubtful assumption about its series is logged as a warning.

    Args:
        case: A case file's path, a bundled case's name, the same tables as a dictionary, or a problem of the
            benchmark suite or its name. A `System` is returned as it is.
        set: Keys to change, each in the unit that its name gives, such as ``{"battery.energy_kwh": 5000}``.
            The value None removes a key.

    Returns:
        The system, with every series on one timeline, and its test periods. Other functions accept it in place
        of the case.

    Raises:
        InputError: If the case or one of its files is not valid, or `set` is given with a `System`.

    Example:
        >>> system = metasizer.load_case("example", {"battery.energy_kwh.max": 800})
        >>> len(system.timeline), system.sizes[0].name, system.sizes[0].high
        (6, 'battery.energy_kwh', 800.0)
    """
    if isinstance(case, System) and not as_mapping(set):
        return case
    loaded = read_case(case, set)
    for key, text, warning in loaded.remarks:
        if warning:
            logging.getLogger("metasizer").warning("Warning: %s: %s: %s", loaded.label, key, text)
    return loaded.system


def read_case(case: CaseLike, set: Overrides | None = None, tests: bool = True) -> LoadedCase:
    """Read a case, and keep what was found on the way. Without `tests`, its test periods are left unread."""
    if isinstance(case, System):
        raise InputError("This needs the case itself, not a loaded System. Pass its path, name or tables.")
    if problem := suite_case(case):
        origin = _Origin(
            problem.name, problem.name, problem.path.parent, f"the suite's problem {problem.name}"
        )
        given = apply_overrides(read_document(problem.path), problem.set)
    elif isinstance(case, Mapping):
        origin, given = _Origin("case", "case", Path(), "a case that was given as a dictionary"), dict(case)
    elif not isinstance(case, str | os.PathLike):
        raise InputError(f"A case is {case!r:.200}, but it must be a path, a name, a dictionary or a System.")
    else:
        path = find_case(case)
        phrase = f"the case file {path.name}" if path == Path(case) else f"the bundled case {path.stem}"
        origin, given = _Origin(path.name, path.stem, path.parent, phrase), read_document(path)
    overrides = as_mapping(set)
    # An override may give whole test periods, so their keys are joined both before and after.
    document = holdout.with_dotted_tests(apply_overrides(holdout.with_dotted_tests(given), overrides))
    loaded = _read(origin, document, overrides, origin.label)
    return _with_tests(loaded, origin, document) if tests and loaded.case.test else loaded


def _with_tests(sizing: LoadedCase, origin: _Origin, document: Mapping[str, Any]) -> LoadedCase:
    """A case with the system of each test period, and with the warnings that only those have."""
    with located(origin.label):
        periods = holdout.listed_periods(sizing.case)
    document = {key: table for key, table in document.items() if key != "test"}
    tests, remarks = {}, list(sizing.remarks)
    for name, keys in periods.items():
        place = f"{origin.label}: test.{name}"
        with located(place):
            overrides = holdout.plain_overrides(keys)
            # A period that names other series too may take its year from those.
            if list(keys) == ["year"]:
                holdout.check_year(keys["year"], sizing.calendar)
            changed = _period_document(document, overrides, keys.get("seed"))
        period = _read(origin, changed, keys, place)
        with located(place):
            holdout.check_same_design(sizing.system, period.system)
            if "year" in keys and "time.start" not in keys:
                holdout.check_year(keys["year"], period.calendar)
        warnings = [f"{r.key}: {r.text}" for r in period.remarks if r.warning and r not in sizing.remarks]
        spans_s = [sizing.span_s, period.span_s]
        if seen := holdout.seen_data_warning(sizing.system, period.system, keys, spans_s):
            warnings.append(seen)
        remarks += [Remark(f"test.{name}", text, warning=True) for text in warnings]
        assert period.system.provenance
        provenance = replace(period.system.provenance, warnings=tuple(warnings))
        tests[name] = replace(period.system, name=f"{sizing.system.name}, test.{name}", provenance=provenance)
    assert sizing.system.provenance
    added = (f"{key}: {text}" for key, text, _ in remarks[len(sizing.remarks) :])
    provenance = replace(sizing.system.provenance, warnings=(*sizing.system.provenance.warnings, *added))
    return replace(
        sizing, system=replace(sizing.system, tests=tests, provenance=provenance), remarks=tuple(remarks)
    )


def _period_document(
    document: Mapping[str, Any], overrides: dict[str, Any], seed: int | None
) -> dict[str, Any]:
    changed = apply_overrides(document, overrides, flag="")
    if "test" in changed:
        raise InputError("a test period cannot have test periods of its own. Give each its own [test.NAME].")
    if seed is None:
        return changed
    return apply_overrides(changed, holdout.new_seeds(Case.model_validate(changed), seed))


def _read(
    origin: _Origin, document: Mapping[str, Any], overrides: Mapping[str, Any], place: str
) -> LoadedCase:
    """The case that a document describes. It holds the `overrides` already, and `place` starts every error."""
    folder = origin.folder
    with located(place):
        tables = Case.model_validate(document)
        check_years(tables)
        series = resolve_series(tables, folder, origin.opened)
        remarks = [Remark(key, text) for key in series for text in series[key].notes]
        remarks += [Remark(key, text, warning=True) for key in series for text in series[key].warnings]
        aligned, calendar = align(series, tables.time_table)
        remarks += [*calendar.remarks, *year_remarks(tables)]
        steps_s = aligned.timeline.step_h * 3600
        rates = tables.grid.tariff.rates(folder) if tables.grid and tables.grid.tariff else None
        if rates:
            aligned = rates.add_series(aligned, with_periods=tables.periods is not None)
        traffic, name = (
            cast(Traffic | None, series.get(TRAINS)),
            escape_undecodable(tables.name or origin.stem),
        )
        build = partial(
            build_system, tables, rates=rates, name=name, traces=traffic.traces if traffic else None
        )
        if traffic:
            aligned = with_trace_steps(aligned, calendar, traffic)
        if traffic and isinstance(tables.periods, Windows):
            aligned, error = in_windows(tables.periods, aligned, build(aligned))
            remarks.append(error)
        elif tables.periods:
            aligned = tables.periods.apply(aligned)
            line = aligned.timeline
            check_periods(
                len(line.weights), line.linked * float(line.weights @ (line.edges[1:] - line.edges[:-1]))
            )
        system = build(aligned)
        remarks += line_remarks(system, traffic, tables.time.averaged) if traffic else []
        remarks += rates.remarks(system) if rates else []
        for key, generator in tables.generator.items():
            if text := generator.units_warning(key):
                remarks.append(Remark(f"generator.{key}", text, warning=True))
        window_s = system.grid.demand_window_h * 3600 if system.grid and system.demand else None
        remarks += averaging_remarks(calendar, steps_s, window_s, tables.time.averaged)
    doubts = [*remarks, *likely_unit_errors(tables, series, system)]
    provenance = Provenance(
        case=escape_undecodable(origin.phrase),
        files=tuple((key, escape_undecodable(file)) for key, file in input_files(tables)),
        changes=changed_keys(overrides),
        warnings=tuple(dict.fromkeys(f"{key}: {text}" for key, text, warning in doubts if warning)),
        timeline=system.timeline,
        dated=calendar.dated,
        real_year=bool(
            tables.time.start or (calendar.reference and series[calendar.reference].calendar == "dated")
        ),
    )
    system = replace(system, provenance=provenance)
    return LoadedCase(origin.label, tables, series, system, tuple(remarks), calendar, float(steps_s.sum()))


def find_case(case: str | os.PathLike[str]) -> Path:
    """The file that a path or a bundled case's name means."""
    path, bundled = Path(case), bundled_cases()
    if path.is_file():
        return path
    if str(case) in bundled:
        return bundled[str(case)]
    if own := [
        problem.name for problem in suite_cases().values() if problem.family == str(case) != problem.name
    ]:
        raise InputError(
            f"{case} is a family of the benchmark suite. Give one of its instances, {own[0]} to {own[-1]}."
        )
    siblings = [str(near) for near in path.parent.glob("*.toml")]
    raise InputError(
        f"{case} is neither a case file nor a bundled case. {suggest(str(case), [*bundled, *siblings])}"
    )
