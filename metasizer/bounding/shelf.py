"""Bounds kept on disk, so that each is found once.

The shelf is only a cache. An entry is named by everything that went into it, the code included, and one that
is missing or damaged is simply found again.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from metasizer.system import System


def fetch(system: System, effort: int) -> dict[str, Any] | None:
    try:
        return dict(json.loads(_path(system, effort).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def put(system: System, effort: int, entry: dict[str, Any]) -> None:
    path = _path(system, effort)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(entry), encoding="utf-8")
        draft.replace(path)


def _path(system: System, effort: int) -> Path:
    digest = hashlib.sha256(_code())
    for chunk in _contents((effort, system)):
        digest.update(chunk)
    folder = Path(os.environ.get("METASIZER_CACHE") or user_cache_path("metasizer"))
    return folder / "bounds" / f"{digest.hexdigest()[:32]}.json"


@cache
def _code() -> bytes:
    package = Path(__file__).parents[1]
    folders = ("bounding", "program", "costs")
    paths = [*package.glob("*.py"), *(path for folder in folders for path in (package / folder).glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


def _contents(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        yield f"({len(value)}".encode()
        for item in value:
            yield from _contents(item)
    else:
        yield value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
        yield b","
