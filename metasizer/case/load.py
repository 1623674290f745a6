"""From a path, a bundled name or a dictionary to a System."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from metasizer.case.build import build_system
from metasizer.case.messages import explain
from metasizer.case.overrides import Overrides, apply_overrides, as_mapping
from metasizer.case.schema import Case
from metasizer.errors import InputError, suggest
from metasizer.series.align import align
from metasizer.series.base import Context, Series
from metasizer.studies import bundled_cases
from metasizer.system import System

CaseLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | System


@dataclass(frozen=True, eq=False)
class Reading:
    """A case at each stage of being read.

    Attributes:
        label: The file's name, which starts every message about it.
        document: Its tables, with the overrides applied.
        series: Each series as its source gave it, by dotted key.
    """

    label: str
    document: dict[str, Any]
    case: Case
    series: dict[str, Series]
    system: System


def load_case(case: CaseLike, set: Overrides | None = None) -> System:
    """Read a case.

    Args:
        case: A case file's path, a bundled case's name, or the same tables as a dictionary.
        set: Keys to change, such as ``{"battery.energy_kwh": 5000}``. None removes a key.
    """
    if isinstance(case, System) and not set:
        return case
    return read_case(case, set).system


def read_case(case: CaseLike, set: Overrides | None = None) -> Reading:
    """Read a case, and keep what was found on the way."""
    if isinstance(case, System):
        raise InputError("This needs the case itself, not a loaded System. Pass its path, name or tables.")
    if isinstance(case, Mapping):
        label, folder, document = "case", Path(), dict(case)
    else:
        path = find_case(case)
        label, folder, document = path.name, path.parent, read_document(path)
    document = apply_overrides(document, as_mapping(set))
    try:
        tables = Case.model_validate(document)
        series = {
            key: source.resolve(Context(folder, key, quantity, tables.time.step))
            for key, quantity, source in tables.sources()
        }
        horizon = align(series, tables.time)
        if tables.periods:
            horizon = tables.periods.apply(horizon)
        system = build_system(tables, horizon, tables.name or Path(label).stem)
    except ValidationError as error:
        raise InputError("\n".join(f"{label}: {line}" for line in explain(error))) from None
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    return Reading(label, document, tables, series, system)


def find_case(case: str | os.PathLike[str]) -> Path:
    """The file that a path or a bundled case's name means."""
    path, bundled = Path(case), bundled_cases()
    if path.is_file():
        return path
    if str(case) in bundled:
        return bundled[str(case)]
    beside = [str(near) for near in path.parent.glob("*.toml")]
    raise InputError(
        f"{case} is neither a case file nor a bundled case. {suggest(str(case), [*bundled, *beside])}"
    )


def read_document(path: Path) -> dict[str, Any]:
    """A case file's tables."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. Mend that line.") from None
