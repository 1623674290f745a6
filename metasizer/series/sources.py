"""Every way to write a series in a case file."""

from numbers import Real
from typing import Any

import numpy as np

from metasizer.series.base import Context, Series, Source
from metasizer.series.files import FileSource
from metasizer.series.models import MODELS
from metasizer.tables import Duration, by_tag, fault


class Values(Source):
    """Numbers written in the case. A bare number or list is short for this."""

    values: Any
    """A number, or a list with one for each step. From Python, also an array or a pandas Series."""
    step: Duration | None = None
    """The values' step, if it is not the case's."""
    repeat: bool = False
    """Repeat the values to fill the case."""
    scale: float = 1.0
    """Multiplies every value."""

    def resolve(self, context: Context) -> Series:
        given = self.values
        if isinstance(given, list | tuple):
            for place, value in enumerate(given, 1):
                if isinstance(value, bool) or not isinstance(value, Real):
                    raise context.error(f"value {place} is {value!r}, but it must be a number.")
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise context.error("the values must be a number or a list of numbers.") from None
        if values.ndim > 1 or values.size == 0:
            raise context.error("the values must be a number or one list of numbers, not empty.")
        gaps = np.flatnonzero(~np.isfinite(values))
        if gaps.size:
            raise context.error(f"value {gaps[0] + 1} is {values.flat[gaps[0]]}. Give it a finite number.")
        return Series(values * self.scale, self.step, repeats=self.repeat)


def parse_source(given: Any) -> Source:
    """The source that a case's value describes."""
    if isinstance(given, Source):
        return given
    if isinstance(given, str | bool):
        raise fault(
            f'is {given!r}, but a series is a number, a list, {{ file = "..." }} or {{ model = "..." }}.'
        )
    if not isinstance(given, dict):
        return Values(values=given)
    if "model" in given:
        return by_tag(given, "model", MODELS)
    return (Values if "values" in given else FileSource).model_validate(given)
