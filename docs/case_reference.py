"""Write case-reference.md from the schema: `make docs`."""

import inspect
import types
import typing
from datetime import date
from pathlib import Path

from pydantic.fields import FieldInfo

from metasizer.case.components import Priced, SizeRange
from metasizer.case.schema import Case
from metasizer.costs.ageing import AGEING_MODELS
from metasizer.series.base import MODELS, SUPPLIED
from metasizer.series.scenarios import METHODS
from metasizer.series.scenarios.seasons import BetaError, WeibullError
from metasizer.series.traffic.trains import TRAINS
from metasizer.validation.tables import CaseTable, format_duration

PAGE = Path(__file__).with_name("case-reference.md")
INTRODUCTION = """# Case reference

Every key of a case file, format 1. This page is generated from the schema by `make docs`.
[model.md](model.md) says what the keys do together.

- A case is a TOML file, or the same tables as a Python dictionary. An unknown key is an error.
- A key carries its unit. Money is in the case's `currency`. Paths start from the case file's folder.
- A **size** is a number, which fixes it, or a [range](#size). A **series** is a number, a list, or a
  [table](#series). A **duration** is text such as `"1s"`, `"15min"`, `"1h"` or `"7d"`.
- Component names are unique across kinds, and have no dot.
- `--set KEY=VALUE` changes any key for one run. A component's kind may be left out, as in
  `battery.energy_kwh=5000` or `battery.energy_kwh.max=8000`. The value `none` removes a key or a component.
"""
_PLAIN = {float: "number", int: "whole number", bool: "true or false", str: "text", typing.Any: "any"}


def kind_of(annotation, metadata=()):
    """What a key takes, in words, and the tables within it: each with what follows the key in its path."""
    origin, inside = typing.get_origin(annotation), typing.get_args(annotation)
    if words := [tag for tag in metadata if isinstance(tag, str)]:
        return words[0], []
    if origin is typing.Annotated:
        return kind_of(inside[0], inside[1:])
    if origin is typing.Literal:
        return " or ".join(f'`"{value}"`' for value in inside), []
    if origin in (typing.Union, types.UnionType):
        found = [kind_of(one) for one in inside if one is not type(None)]
        return " or ".join(dict.fromkeys(words for words, _ in found)), [
            t for _, tables in found for t in tables
        ]
    if origin in (list, tuple):
        words, tables = kind_of(inside[0])
        return f"list of {words}", tables
    if origin is dict:
        words, tables = kind_of(inside[1])
        return f"named {words.removesuffix('s')}s", [(".NAME", table) for _, table in tables]
    if inspect.isclass(annotation) and issubclass(annotation, CaseTable):
        return "table", [("", annotation)]
    if inspect.isclass(annotation) and issubclass(annotation, date):
        return "date and time", []
    return _PLAIN.get(annotation, "value"), []


def default_of(info: FieldInfo, kind):
    value = info.default
    if info.is_required():
        return "required"
    if value is None or isinstance(value, CaseTable) or value in ("", {}, []):
        return ""
    if "duration" in kind and isinstance(value, float | int):
        value = format_duration(value)
    elif kind == "time of day":
        value = "{:02.0f}:{:02.0f}".format(*divmod(value / 60, 60))
    elif isinstance(value, float):
        return f"`{value:g}`"
    return f"`{str(value).lower() if isinstance(value, bool) else repr(value).replace(chr(39), chr(34))}`"


def section(title, table, seen, path=""):
    """The text for a table, and for those within it. A table, or a shared group of keys, is given once."""
    if table in seen:
        return [f"### {title}", f"The same keys as {seen[table]}."]
    seen[table] = title
    rows, inner = [], []
    for name, info in table.model_fields.items():
        key = info.alias or name
        kind, tables = kind_of(info.annotation, info.metadata)
        inner += [(f"{path}{key}{suffix}", one) for suffix, one in tables]
        owner = next(base for base in table.__mro__ if name in inspect.get_annotations(base))
        if key in ("model", "method", "distribution") or (owner is not table and seen.get(owner) == "prices"):
            continue
        meaning = " ".join((info.description or "See below.").split()).replace("|", "\\|")
        rows.append(f"| `{key}` | {kind} | {default_of(info, kind)} | {meaning} |")
    text = [f"### {title}", inspect.cleandoc(table.__doc__ or "")]
    if rows:
        text.append("\n".join(["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows]))
    if any(seen.get(base) == "prices" for base in table.__mro__[1:]):
        text.append("It also takes the [prices and life](#prices-and-life) of any part.")
    for key, one in inner:
        text += section(
            f"`[{key}]`" if title[0] != "`" or "[" in title else f"{title}: `{key.removeprefix(path)}`",
            one,
            seen,
            f"{key}.",
        )
    return text


def render():
    seen = {}
    shared = [*section("Size", SizeRange, seen), *section("Prices and life", Priced, seen)]
    seen[Priced] = "prices"
    text = [INTRODUCTION.strip(), "## Tables", *section("Top level", Case, seen), "## Shared keys", *shared]
    groups = {
        "Cycle life": {f'`model = "{name}"`': table for name, table in AGEING_MODELS.items()},
        "Periods": {f'`method = "{name}"`': table for name, table in METHODS.items()},
        "Trains": {f"With `{key}`": table for key, table in TRAINS.items()},
        "Forecast errors": {'`distribution = "weibull"`': WeibullError, '`distribution = "beta"`': BetaError},
        "Series": {f"`{key}`": table for key, table in SUPPLIED.items()}
        | {f'`model = "{name}"`': table for name, table in sorted(MODELS.items())},
    }
    for group, tables in groups.items():
        text.append(f"## {group}")
        for title, table in tables.items():
            text += section(title, table, seen)
    return "\n\n".join(filter(None, text)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
