"""Sizing as a plain function of real units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasizer.errors import InputError

from .arrays import Array, frozen
from .components import Size
from .searcher import INFEASIBLE, fitness_of
from .siting import BuildChoices, axis_low


class ObjectiveFunction:
    """A sizing problem as a function to minimise. `objective` returns one, and `suite` many.

    Call it with one design, or with rows of designs, in the units of `names`. It rounds to whole units, and
    takes a value outside its range as the nearest end. It can be pickled.

    Attributes:
        names: The searched values: sizes in kW or kWh, and then any settings of the dispatcher.
        lower: The minimum of each. That of an optional size is lower than any that is built, and may be negative:
            the lower half of its range stands for zero.
        upper: The maximum of each.
        steps: The size of one unit of each, or zero where it is continuous.
        objectives: The names of what is minimised.

    Example:
        >>> f = metasizer.objective("example", "peak-shaving")
        >>> f.names[0], float(f.upper[0])
        ('battery.energy_kwh', 2000.0)
        >>> round(f(f.lower)), f([f.lower, f.upper]).shape
        (200020, (2,))
    """

    def __init__(
        self, variables: Sequence[Size], objectives: Sequence[str], mirrored: ArrayLike = ()
    ) -> None:
        searched = [variable for variable in variables if variable.searched]
        self.names = tuple(variable.name for variable in searched)
        self.lower = frozen([axis_low(variable) for variable in searched])
        self.upper = frozen([variable.high for variable in searched])
        self.steps = frozen([variable.step for variable in searched])
        self.objectives = tuple(objectives)
        self._whole, self._choices = np.flatnonzero(self.steps), BuildChoices(searched)
        self._mirrored = np.flatnonzero(np.asarray(mirrored))

    def __repr__(self) -> str:
        return f"<{', '.join(self.objectives)} as a function of {', '.join(self.names)}>"

    def __call__(self, x: ArrayLike) -> Any:
        """The value of a design, or an array for rows of designs. With several objectives, each has a last axis.

        An infeasible design has a finite value above every feasible one, which grows with its violation.

        Args:
            x: One value for each of `names`, or rows of those.
        """
        values, violation = self.evaluate(x)
        if len(self.objectives) > 1:
            return fitness_of(values, np.asarray(violation)[..., None])
        if values.ndim == 2:
            return fitness_of(values[:, 0], violation)
        return INFEASIBLE + INFEASIBLE * violation if violation > 0 else float(values[0])

    def evaluate(self, x: ArrayLike) -> tuple[Array, Any]:
        """The objectives with no penalty, and the constraint violation, which is zero if the design is feasible.

        Args:
            x: One design, or rows of designs. The objectives are the last axis of the first result.
        """
        designs = self._designs(x)
        if not designs.size:
            return np.zeros((0, len(self.objectives))), np.zeros(0)
        values, violation = self._score(designs.reshape(-1, len(self.names)))
        return (values, violation) if designs.ndim == 2 else (values[0], float(violation[0]))

    def rounded(self, x: ArrayLike) -> Array:
        """The design, or designs, that `x` stands for: within the ranges, in whole units, and at few enough places.

        Args:
            x: One design, or rows of designs.
        """
        return self._reflect(self._designs(x))

    def _reflect(self, values: Array) -> Array:
        """Reverse the mirrored axes, in place."""
        if (axes := self._mirrored).size:
            lower, upper = self.lower[axes], self.upper[axes]
            values[..., axes] = np.clip(lower + upper - values[..., axes], lower, upper)
        return values

    def _designs(self, x: ArrayLike) -> Array:
        """The sizes and settings that `x` stands for."""
        try:
            # NumPy would read None as NaN.
            given = np.asarray([] if x is None else x, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"x must be numbers, one for each of {', '.join(self.names)}.") from None
        designs = given.reshape(1) if given.ndim == 0 else given
        if designs.ndim > 2 or designs.shape[-1] != len(self.names):
            raise InputError(
                f"x has shape {given.shape}, but it must have a value for each of {', '.join(self.names)}; "
                "or rows of those, one for each design."
            )
        # fmax also replaces a NaN, which some optimisers propose.
        designs = self._reflect(np.minimum(np.fmax(designs, self.lower), self.upper))
        if self._whole.size:
            steps = self.steps[self._whole]
            designs[..., self._whole] = self._whole_units(designs[..., self._whole] / steps) * steps
        return self._choices.apply(designs)

    def _whole_units(self, units: Array) -> Array:
        """The whole numbers that stand for numbers of units, in the variables that have steps."""
        return np.rint(units)

    def _score(self, designs: Array) -> tuple[Array, Array]:
        """For rows of rounded designs: a column for each objective, and the violation."""
        raise NotImplementedError
