"""A case file's text, as editors on any system save it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from metasizer.display.text import escape_undecodable
from metasizer.errors import InputError
from metasizer.io.decoding import GUESSED, detect_encoding

_MAX_MB = 100
_PATH = re.compile(r'(\b(?:file|gtfs)[ \t]*=[ \t]*")((?:[^"\n]*\\[^"\n]*))"')
_STRING_OR_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*)|[\xa0\u2007\u202f\u3000]""")
_STRING_OR_BRACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*)|\{(?!\s*\})""")
_INLINE = "metasizer-inline"


class InlineTable(dict[str, Any]):
    """A table of a test period that was written in braces. As with ``--set``, it is one value."""


def read_document(path: Path) -> dict[str, Any]:
    """A case file's tables."""
    try:
        if path.stat().st_size > _MAX_MB * 1e6:
            raise InputError(f"{path.name} is over {_MAX_MB} MB. Keep long series in files of their own.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = detect_encoding(data)
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, "replace")).lstrip("\ufeff")
    if encoding in GUESSED or "\ufffd" in text:
        _reject_garbled(path, text, encoding)
    if fenced := re.fullmatch(r"(\s*)```\w*(\n.*)```\s*", text, re.DOTALL):
        text = fenced[1] + fenced[2]
    text = _PATH.sub(lambda match: f'{match[1]}{_escaped(match[2])}"', text)
    text = _STRING_OR_SPACE.sub(lambda match: match[1] or " ", text)
    try:
        document = tomllib.loads(text)
        if "test" in document:
            # TOML reads a.b = 1 and a = { b = 1 } alike, so a second reading has a mark in each pair of braces.
            marked = _STRING_OR_BRACE.sub(lambda match: match[1] or f"{{ {_INLINE} = 0,", text)
            document["test"] = _with_inline_tables(document["test"], tomllib.loads(marked)["test"])
        return document
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. {_syntax_hint(text, str(error))}"
        ) from None


def _with_inline_tables(value: Any, marked: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = {key: _with_inline_tables(inner, marked[key]) for key, inner in value.items()}
    return InlineTable(table) if _INLINE in marked else table


def _escaped(path: str) -> str:
    r"""A path with its backslashes doubled, unless they are already. TOML would read data\new as a line break."""
    proper = re.fullmatch(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*", path)
    return path if proper else path.replace("\\", "\\\\")


def _reject_garbled(path: Path, text: str, encoding: str) -> None:
    """Reject a value whose encoding is ambiguous. Comments may be in any encoding."""
    for number, line in enumerate(text.split("\n"), 1):
        line = _STRING_OR_SPACE.sub(lambda match: "" if match[0].startswith("#") else match[0], line)
        # Western words have a few accented letters among plain ones.
        western = encoding == "cp1252" and not re.search(r"[^\x00-\x7f]{3}|\ufffd", line)
        if "\ufffd" in line or (encoding in GUESSED and not line.isascii() and not western):
            raise InputError(f"{path.name} is not UTF-8 text, at line {number}. Save it as UTF-8.")


def _syntax_hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search(r"[\u2018-\u201e]", line):
        return 'Write straight quotation marks, ", in that line.'
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return "Write the number in that line with a decimal point, and no other mark."
    return "Fix that line."


def toml_value(value: Any) -> str:
    """A value as a case file writes it."""
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{toml_value(key)} = {toml_value(inner)}" for key, inner in value.items())
            + " }"
        )
    if isinstance(value, str):
        value = escape_undecodable(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
