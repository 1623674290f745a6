"""A day on a DC line, reduced to a few weighted windows of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from metasizer.core.arrays import Array
from metasizer.errors import InputError
from metasizer.series.base import AlignedSeries
from metasizer.series.scenarios.periods import Periods, from_rows
from metasizer.validation.tables import Count, Duration, format_duration

#: The choice is improved by exchanging single windows, in at most so many rounds.
_MAX_ROUNDS = 5


class Windows(Periods):
    """A few windows of a [DC line's](dc-line.md) day, with weights that reproduce the whole day without storage.

    The whole day is simulated once without storage. The windows and their weights are fitted to its totals by least
    squares: the import and its cost, the braking energy that is burnt, the losses, the hours of service, and the
    import and burnt energy near each substation. The window with the lowest voltage is always kept, and under a demand
    charge also that with the highest import. Each stands at least for itself.
    """

    method: Literal["windows"]
    count: Count = 12
    """How many windows to keep."""
    length: Duration = 900.0
    """The length of each. It should span at least two headways, and any demand window."""

    def apply(self, aligned: AlignedSeries) -> AlignedSeries:
        raise InputError('periods.method "windows" needs a [dc_line]. Choose another method.')

    def reduce(
        self, aligned: AlignedSeries, flows: Array, extremes: Sequence[Array], peaks: Sequence[Array]
    ) -> AlignedSeries:
        """The windows whose weighted sums come nearest to those of all steps.

        Args:
            flows: A row for each total to keep, scaled by how much its error counts, and a column for each step.
            extremes, peaks: Series whose window of the highest value, or of the highest mean, must be kept.
        """
        line = aligned.timeline
        step_s, span_h = float(line.step_h[0]) * 3600, float(line.period_h[0])
        steps = round(self.length / step_s)
        if abs(steps * step_s - self.length) > 1e-6:
            raise InputError(
                f"periods.length must be a multiple of the step, {format_duration(round(step_s, 6))}."
            )
        if (available := len(line) // steps) < self.count:
            raise InputError(
                f"periods.count is {self.count}, but the trains' {format_duration(round(span_h * 3600, 3))} hold only "
                f"{available} windows of {format_duration(self.length)}. Lower it, or remove [periods]."
            )

        def by_window(values: Array) -> Array:
            return values[..., : available * steps].reshape(*values.shape[:-1], available, steps)

        required = [int(by_window(values).max(axis=1).argmax()) for values in extremes]
        required += [int(by_window(values).mean(axis=1).argmax()) for values in peaks]
        sums = by_window(flows).sum(axis=2)
        kept = _select(sums, flows.sum(axis=1), list(dict.fromkeys(required))[: self.count], self.count)
        weights = _fit(sums[:, kept], flows.sum(axis=1))[0].round(4)
        names = [str(time)[11:19].removesuffix(":00") for time in line.clock_times[np.array(kept) * steps]]
        names = (
            [
                f"day {window * steps * step_s // 86400 + 1:.0f}, {name}"
                for window, name in zip(kept, names, strict=True)
            ]
            if span_h > 24
            else names
        )
        rows = {key: by_window(values)[kept] for key, values in aligned.series.items()}
        return from_rows(replace(line, stands_for_h=span_h), rows, weights, names)


def _fit(sums: Array, totals: Array) -> tuple[Array, float]:
    """The weights of at least 1 that bring some windows' sums nearest to the totals, and the distance that is left."""
    from scipy.optimize import nnls

    extra, distance = nnls(sums, totals - sums.sum(axis=1))
    # Rounded, so that the last bits of one machine do not choose among equal windows.
    return 1 + extra, round(float(distance), 8)


def _select(sums: Array, totals: Array, required: list[int], count: int) -> list[int]:
    """Add the best window until there are enough, and then exchange any that another improves on."""

    def best_with(others: list[int]) -> list[int]:
        trials = (
            [*others, window]
            for window in range(sums.shape[1])
            if window not in others and sums[:, window].any()
        )
        return min(trials, key=lambda trial: _fit(sums[:, trial], totals)[1], default=others)

    kept = list(required)
    for _ in range(count - len(required)):
        kept = best_with(kept)
    for _ in range(_MAX_ROUNDS):
        before = sorted(kept)
        for window in kept[len(required) :]:
            kept = best_with([other for other in kept if other != window])
        if sorted(kept) == before:
            break
    return sorted(kept)
