"""Which versions of metasizer and its libraries made a store's runs."""

import os
import platform
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from metasizer.cache import code_digest
from metasizer.core.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "pulp",
    "pymoo",
    "cma",
    "mealpy",
    "pvlib",
    "joblib",
    "distributed",
)
#: These only carry work to the workers, so they change no result.
_CARRIERS = ("joblib", "distributed")


def invocation(command: str, workers: str) -> dict[str, Any]:
    """What a reader needs to know of the command that made some runs."""
    versions = {"metasizer": __version__, "Python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return {
        "began": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "command": command,
        "machine": f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores",
        "workers": workers,
        # This tells apart two builds that have one version number.
        "build": code_digest().hex()[:8],
        "versions": versions,
    }


def mixed_versions(invocations: Sequence[dict[str, Any]]) -> str:
    """A warning if some invocations had different versions, or else ""."""
    used: dict[str, dict[str, None]] = {}
    for each in invocations:
        for name, number in each.get("versions", {}).items():
            if name == "metasizer" and "build" in each:
                number = f"{number} build {each['build']}"
            used.setdefault(name, {})[number] = None
    mixed = [
        f"{name} ({', '.join(used[name])})" for name in used if len(used[name]) > 1 and name not in _CARRIERS
    ]
    if not mixed:
        return ""
    return (
        f"Warning: these runs were made with different versions of {' and '.join(mixed)}. A seed may give another "
        "result in each version. Before you publish the runs, make them all again in a new folder."
    )
