"""Size energy storage and renewables, and compare the methods that do it.

The names in ``__all__``, and `list`, are the public interface. Each is imported on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from metasizer.core import aliases as _aliases
from metasizer.core.version import __version__ as __version__
from metasizer.validation.installation import check_numpy as _check_numpy

if TYPE_CHECKING:
    from metasizer.api.benchmark_result import Benchmark as Benchmark
    from metasizer.api.cases import check as check
    from metasizer.api.catalogue import catalogue
    from metasizer.api.comparison import Comparison as Comparison
    from metasizer.api.design import (
        bound as bound,
        evaluate as evaluate,
        objective as objective,
        size as size,
    )
    from metasizer.api.experiments import compare as compare, report as report
    from metasizer.api.result import Bound as Bound, Result as Result
    from metasizer.api.suite import benchmark as benchmark, suite as suite
    from metasizer.api.sweeps import sweep as sweep
    from metasizer.case.check import CaseCheck as CaseCheck
    from metasizer.case.load import load_case as load_case
    from metasizer.case.starter import new as new
    from metasizer.core.components import Size as Size
    from metasizer.core.dispatcher import Dispatcher as Dispatcher
    from metasizer.core.function import ObjectiveFunction as ObjectiveFunction
    from metasizer.core.schedule import Operation as Operation, Schedule as Schedule
    from metasizer.core.searcher import (
        Plan as Plan,
        Planner as Planner,
        Problem as Problem,
        Searcher as Searcher,
    )
    from metasizer.core.system import System as System
    from metasizer.core.timeline import Timeline as Timeline
    from metasizer.engine.controller import controller as controller
    from metasizer.errors import InputError as InputError, RunError as RunError
    from metasizer.experiment.suite.problems import SuiteProblem as SuiteProblem
    from metasizer.studies.context import reproduce as reproduce

    list = catalogue

_HOMES = {
    "api.design": ("evaluate", "size", "bound", "objective"),
    "api.experiments": ("compare", "report"),
    "api.suite": ("suite", "benchmark"),
    "api.benchmark_result": ("Benchmark",),
    "experiment.suite.problems": ("SuiteProblem",),
    "api.sweeps": ("sweep",),
    "api.cases": ("check",),
    "studies.context": ("reproduce",),
    "case.starter": ("new",),
    "case.load": ("load_case",),
    "case.check": ("CaseCheck",),
    "api.result": ("Result", "Bound"),
    "api.comparison": ("Comparison",),
    "core.system": ("System",),
    "core.components": ("Size",),
    "core.function": ("ObjectiveFunction",),
    "core.timeline": ("Timeline",),
    "core.schedule": ("Schedule", "Operation"),
    "core.dispatcher": ("Dispatcher",),
    "engine.controller": ("controller",),
    "core.searcher": ("Searcher", "Problem", "Planner", "Plan"),
    "errors": ("InputError", "RunError"),
}

# In a checkout, algorithms/ and dispatchers/ stand beside the package instead of inside it.
_here = Path(__file__).parent
if not (_here / "algorithms").is_dir():
    __path__.append(str(_here.parent))
_aliases.install_moved_modules()

# Hidden from type checkers, which then report a misspelt name.
if not TYPE_CHECKING:
    # A star import must not hide the built-in list.
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name):
        if name == "list":
            return import_module("metasizer.api.catalogue").catalogue
        for module, names in _HOMES.items():
            if name in names:
                # A program must still be able to name the error that it catches.
                if module != "errors":
                    _check_numpy()
                return getattr(import_module(f"metasizer.{module}"), name)
        if name in _aliases.MODULES:
            return import_module(f"metasizer.{name}")
        raise AttributeError(f"module 'metasizer' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "list", "__version__"]
