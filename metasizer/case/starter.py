"""`new`: a case file to start from."""

import datetime
import json
import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from metasizer.case.bundled import bundled_cases
from metasizer.case.document import read_document, toml_value
from metasizer.case.overrides import Overrides, as_mapping
from metasizer.display.text import escape_undecodable
from metasizer.errors import InputError, suggest
from metasizer.io.columns import header_unit, is_column_number, value_columns
from metasizer.series.base import SourceContext, TimeSeries
from metasizer.series.files import FileSource
from metasizer.validation.messages import explain
from metasizer.validation.tables import format_duration

_log = logging.getLogger("metasizer")
_DAY_KW = [120, 110, 100, 100, 140, 320, 640, 900, 820, 560, 480, 470]
_DAY_KW += [500, 480, 470, 560, 780, 940, 860, 620, 440, 340, 240, 160]
_TEMPLATE = """\
# Every price, life and range below is a placeholder: replace it with your own.
# See what is understood:  metasizer check {command}
# Find the best sizes:     metasizer size {command} --dispatcher peak-shaving
format = 1
name = {name}
currency = "EUR"

[time]
{step}
# timezone = "Europe/Zurich"  # the site's clock, needed if any series is in UTC

[finance]
years = 20
discount_rate = 0.05

[load.site]
# {about}
power_kw = {load}

[storage.battery]
energy_kwh = {{ min = 0, max = {energy_kwh} }}  # a range is searched, and a number is fixed
power_kw = {{ min = 0, max = {power_kw} }}
charge_efficiency = 0.95
discharge_efficiency = 0.95
soc_min = 0.1
soc_max = 0.9
capex_per_kwh = 250  # CAPEX, which is also the cost of each replacement
capex_per_kw = 150
om_per_kw_year = 5  # fixed O&M
life_years = 15
cycle_life = {{ model = "power", a = 5000, b = 1.2 }}  # cycles at depth D: a * D^-b

[grid]
price_per_kwh = 0.15  # or from a file: {{ file = "prices.csv", unit = "EUR/MWh" }}
demand_charge_per_kw_month = 12
# export_price_per_kwh = 0.05

# Braking power that cannot be used is dissipated in a resistor.
[dump]

# To size PV as well, uncomment the lines below and name a weather file.
# [renewable.pv]
# power_kw = {{ min = 0, max = {power_kw} }}
# profile = {{ model = "pv-tilted", file = "pvlib:723170TYA.CSV", tilt_deg = 30 }}
# capex_per_kw = 900
# life_years = 25
"""


def new(
    path: str | os.PathLike[str] = "case.toml",
    *,
    load: str | os.PathLike[str] | None = None,
    column: str | int | None = None,
    set: Overrides | None = None,
    from_: str | None = None,
    gtfs: str | os.PathLike[str] | None = None,
    route: str | Sequence[str] | None = None,
    date: str | datetime.date | None = None,
) -> Path:
    """Write a case file to edit. No file is ever overwritten.

    Args:
        path: Where to write it. A folder gets ``case.toml``.
        load: A file with the load, in kW unless it states a unit. The ranges of the sizes are fitted to it.
            Without it, a synthetic day.
        column: The load's column, by name or by number from 1, where the file has several.
        set: Other keys for reading `load`, such as ``{"unit": "MW"}``.
        from_: A bundled case to copy, with its files.
        gtfs: A GTFS feed's zip file or folder. The case is then a DC line, with assumed electrical data.
        route: The id or name of a route in that feed, or several. By default, its only railway.
        date: A day of service in that feed, such as ``"2025-01-31"``. By default, a typical weekday.

    Returns:
        The path of the new case file.

    Raises:
        InputError: If the file exists or cannot be written, `load` cannot be read, or the arguments conflict.

    Example:
        >>> path = metasizer.new("depot")
        >>> path.name, len(metasizer.load_case(path).timeline)
        ('depot.toml', 24)
    """
    target = Path(path)
    target = target / "case.toml" if target.is_dir() else target if target.suffix else Path(f"{target}.toml")
    keys = as_mapping(set) | ({} if column is None else {"column": column})
    starts = [
        flag for flag, given in (("--load", load), ("--from", from_), ("--gtfs", gtfs)) if given is not None
    ]
    if starts[1:]:
        raise InputError(f"{' and '.join(starts)} each start a case. Choose one.")
    if gtfs is None and (route or date):
        raise InputError("--route and --date choose from a GTFS feed. Add --gtfs FEED.")
    if keys and load is None:
        raise InputError("--column and --set say how to read the load's file. Add --load FILE.")
    if os.path.lexists(target):
        raise InputError(f"{target} already exists. Give another path, such as: metasizer new second.toml")
    if from_ is not None:
        files = _copy(from_, target)
    else:
        text = (
            _starter(target, load, keys) if gtfs is None else _line_starter(target, Path(gtfs), route, date)
        )
        files = {target: text.encode()}
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for file, data in files.items():
            with file.open("xb") as stream:
                stream.write(data)
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be written: {error.strerror}. Give another path."
        ) from None
    return target


def _copy(name: str, target: Path) -> dict[Path, bytes]:
    """A bundled case, and those of its files that are not in the target's folder already."""
    bundled = bundled_cases()
    if name not in bundled:
        raise InputError(f"--from {name}: there is no such bundled case. {suggest(name, bundled)}")
    files = {}
    for file in dict.fromkeys(_files(read_document(bundled[name]))):
        source, copy = bundled[name].parent / file, target.parent / file
        if file.startswith("pvlib:") or (copy.is_file() and copy.read_bytes() == source.read_bytes()):
            continue
        if os.path.lexists(copy) or copy == target:
            raise InputError(
                f"{name} comes with {file}, but {copy} is taken. Write the case to another folder."
            )
        files[copy] = source.read_bytes()
    return files | {target: bundled[name].read_bytes()}


def _files(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from [value["file"]] if isinstance(value.get("file"), str) else []
        value = list(value.values())
    for inner in value if isinstance(value, list) else ():
        yield from _files(inner)


def _starter(target: Path, load: str | os.PathLike[str] | None, keys: dict[str, Any]) -> str:
    if load is None:
        series = TimeSeries(np.array(_DAY_KW, float), 3600.0)
        written = json.dumps(_DAY_KW)
        about = 'A synthetic day. For your own: { file = "load.csv", column = "kW" }'
    else:
        series, keys = _read(Path(load), keys)
        pairs = {"file": _seen_from(target, Path(load), "--load")} | {
            key: value for key, value in keys.items() if key != "file"
        }
        written = "{ " + ", ".join(f"{key} = {toml_value(value)}" for key, value in pairs.items()) + " }"
        about = f"From {series.values.min():,.6g} to {series.values.max():,.6g} kW. Negative is braking."
        if not series.unit:
            about += ' The file states no unit: if it is not kW, add one, such as unit = "MW".'
    peak_kw = _rounded_up(float(np.abs(series.values).max()))
    return _TEMPLATE.format(
        command=_as_typed(target),
        name=toml_value(target.stem if load is None else Path(load).stem),
        step=_step_line(series),
        about=about,
        load=written,
        energy_kwh=f"{4 * peak_kw:.12g}",
        power_kw=f"{peak_kw:.12g}",
    )


def _line_starter(
    target: Path, feed: Path, route: str | Sequence[str] | None, date: str | datetime.date | None
) -> str:
    # pandas is slow to import.
    from metasizer.case.line_starter import line_case

    try:
        day = datetime.date.fromisoformat(str(date)[:10]) if date else None
    except ValueError:
        raise InputError(f"--date is {date!r}, but it must be a date such as 2025-01-31.") from None
    routes = [str(name) for name in ([route] if isinstance(route, str | int) else route or [])]
    written_as = _seen_from(target, feed, "--gtfs")
    try:
        text, warnings = line_case(feed, written_as, routes, day, _as_typed(target))
    except InputError as error:
        raise InputError(f"--gtfs {feed}: {error}") from None
    for warning in warnings:
        _log.warning("Warning: %s: %s", feed, warning)
    return text


def _seen_from(target: Path, file: Path, flag: str) -> str:
    """A file's path as the case file gives it."""
    try:
        relative = Path(os.path.relpath(file.resolve(), target.parent.resolve()))
    except ValueError:
        # On Windows, another drive has no relative path.
        relative = file.resolve()
    if escape_undecodable(str(relative)) != str(relative):
        raise InputError(f"{flag} {file}: a case file cannot hold a path that is not UTF-8. Rename it.")
    return relative.as_posix()


def _as_typed(target: Path) -> str:
    return toml_value(target.name) if not target.name.isprintable() or " " in target.name else target.name


def _read(file: Path, keys: dict[str, Any]) -> tuple[TimeSeries, dict[str, Any]]:
    """The load, and the keys that read it."""
    context = SourceContext(Path(), "--load", "power")
    try:
        source = FileSource.model_validate({**keys, "file": str(file)})
        with source.named(context):
            if source.column is None:
                keys = _likely_column(source, context) | keys
            elif all(is_column_number(table.layout, source.column) for table in source.tables(context)):
                keys = keys | {"column": int(source.column)}
        series = FileSource.model_validate({**keys, "file": str(file)}).resolve(context)
    except ValidationError as error:
        raise InputError("\n".join(f"--set {line}" for line in explain(error))) from None
    except InputError as error:
        hint = "\nHere, give a column as --column NAME, and any other key as --set KEY=VALUE."
        raise InputError(f"{error}{hint}" if " add " in str(error).lower() else str(error)) from None
    for warning in series.warnings:
        _log.warning("Warning: %s: %s", file, warning)
    return series, keys


def _likely_column(source: FileSource, context: SourceContext) -> dict[str, str]:
    """Among several columns, the only one in a unit of power, or else the only one called a load."""
    table, *others = source.tables(context)
    if table.nem12:
        return {}
    layout, times = table.layout, table.times(source.stamps != "ignore")
    columns = value_columns(layout, times.columns if times else ())
    units = {at: header_unit(layout, at, "power", table.weather) for at in columns}
    names = {at: layout.names[at].casefold() for at in columns}
    called = [at for at in columns if re.search("load|demand|traction|负荷", names[at])]
    powers = [at for at, unit in units.items() if unit and unit.kind == "power"]
    fit = [at for at in called if at in powers] or called or powers
    # Taking traction alone would drop the braking.
    braking = any("brak" in name or "regen" in name for name in names.values()) and not source.braking_column
    unique = len(fit) == 1 and layout.names.count(layout.names[fit[0]]) == 1
    certain = unique and len(columns) > 1 and not others and not braking
    return {"column": layout.names[fit[0]]} if certain else {}


def _step_line(series: TimeSeries) -> str:
    """The line that sets time.step."""
    if series.step_s:
        return f'step = "{format_duration(series.step_s)}"'
    count = len(series.values)
    whole = (days * 86400 / count for days in (365, 366, 1, 7))
    step = format_duration(next((s for s in whole if s in (1, 60, 300, 600, 900, 1800, 3600)), 3600))
    _log.warning("Warning: the load has no times, so check time.step, %s.", step)
    return f'step = "{step}"  # assumed from the {count:,} rows, since the file has no times'


def _rounded_up(value: float) -> float:
    """The next number of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= value)
