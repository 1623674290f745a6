"""Size energy storage and renewables, and compare the methods that do it.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a checkout, algorithms/ and dispatchers/ stand beside the package instead of inside it.
_here = Path(__file__).parent
if not (_here / "algorithms").is_dir():
    __path__.append(str(_here.parent))

_HOMES = {
    "evaluate": "api",
    "size": "api",
    "bound": "api",
    "compare": "experiment.compare",
    "report": "experiment.compare",
    "sweep": "experiment.sweep",
    "reproduce": "studies.frame",
    "check": "case.summary",
    "new": "case.starter",
    "list": "plugins:catalogue",
    "load_case": "case.load",
    "Result": "result",
    "Comparison": "experiment.comparison",
    "System": "system",
    "Schedule": "operation",
    "Dispatcher": "dispatching",
    "Searcher": "searching",
    "Problem": "searching",
    "InputError": "errors",
}
# A star import must not hide the built-in list.
__all__ = [name for name in _HOMES if name != "list"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'metasizer' has no attribute {name!r}")
    module, _, attribute = _HOMES[name].partition(":")
    return getattr(import_module(f"metasizer.{module}"), attribute or name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
