"""A plain function as a searcher."""

import hashlib
import inspect
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Self

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.function import ObjectiveFunction
from metasizer.core.searcher import BudgetSpent, Problem, Searcher
from metasizer.errors import InputError, RunError, describe_error


class _CountedFunction(ObjectiveFunction):
    """A run's problem in real units. It answers until the budget is spent, and ends the search if asked for more."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.variables, problem.objectives, problem.mirrored)
        self._problem, self._span = problem, self.upper - self.lower + self.steps
        steps = self.steps[self._whole]
        self._fewest, self._most = (np.rint(ends[self._whole] / steps) for ends in (self.lower, self.upper))
        self.overspent = False
        #: Errors of the framework's, such as lost workers, which must not be blamed on the search function.
        self.own_errors: list[Exception] = []

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Some optimisers copy their problem. The copy must spend the same budget."""
        return self

    def __reduce__(self) -> NoReturn:
        raise RunError(
            "In a run, f counts its evaluations, so it cannot be sent to another process. "
            "Call it with rows of designs, and use jobs for more workers."
        )

    def __copy__(self) -> Self:
        return self

    def _whole_units(self, units: Array) -> Array:
        """Each whole number has an equal share of the range, as for a `Searcher`, and lies within its own share."""
        stretched = (units - self._fewest) * (1 + 1 / np.maximum(self._most - self._fewest, 1))
        return np.clip(self._fewest + np.floor(stretched + 1e-9), self._fewest, self._most)

    def _score(self, designs: Array) -> tuple[Array, Array]:
        problem = self._problem
        with problem.lock:
            self.overspent = problem.spent + len(designs) > problem.budget
            try:
                points = (designs - self.lower + self.steps / 2) / self._span
                return problem.evaluate_objectives(problem.reflected(points))
            except BudgetSpent as end:
                if self.overspent or end.last is None:
                    raise
                return end.last
            except Exception as error:
                self.own_errors.append(error)
                raise


class FunctionSearcher(Searcher):
    """A function ``search(f, lower, upper, budget, rng)``, as a searcher. It is called once in a run.

    Attributes:
        source_digest: A digest of its source. A run store refuses to mix the runs of two versions.
    """

    restarts = False

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        named = getattr(function, "func", function)
        self.name = str(getattr(function, "name", getattr(named, "__name__", type(named).__name__)))
        try:
            inspect.signature(function).bind(*range(5), **options)
        except TypeError as error:
            raise InputError(
                f"{self.name} must take (f, lower, upper, budget, rng), and any options: {error}."
            ) from None
        except ValueError:
            pass  # A compiled function may have no signature.
        self.multi_objective = bool(getattr(function, "multi_objective", False))
        self.interleavable = bool(getattr(function, "interleavable", False))
        self.check_code = bool(getattr(function, "check_code", True))
        self._function, self._options = function, options
        with suppress(OSError, TypeError):
            self.source_digest = digest(inspect.getsource(named) + repr(getattr(function, "keywords", "")))

    def search(self, problem: Problem, rng: np.random.Generator) -> None:
        f = _CountedFunction(problem)
        try:
            self._function(f, f.lower.copy(), f.upper.copy(), problem.budget, rng, **self._options)
        except SystemExit as error:
            raise RunError(f"{self.name} called sys.exit({error.code!r})") from None
        except Exception as error:
            if error in f.own_errors or isinstance(error, BudgetSpent):
                raise
            raise RunError(f"{self.name} failed{_place(error)}. {describe_error(error)}") from error
        finally:
            if f.overspent:
                problem.log.note = "It asked for more than the budget, and was stopped there."


def _place(error: Exception) -> str:
    """The last line that ran in the search function's own file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""


def digest(source: str) -> str:
    """A short name for a version of some code."""
    return hashlib.sha256(source.encode("utf-8", "replace")).hexdigest()[:12]
