"""A long run of days, reduced to a few of them with weights."""

from datetime import timedelta
from typing import Literal

import numpy as np

from metasizer.errors import InputError
from metasizer.series.base import AlignedSeries
from metasizer.series.scenarios.periods import Periods, from_rows
from metasizer.series.scenarios.reduction import backward_reduction, by_day, distances
from metasizer.validation.tables import Count


class TypicalDays(Periods):
    """A few of the series' own days, chosen by backward reduction. Each keeps all of its series.

    Every day starts with a weight of 1. The day with the smallest product of weight and distance to its nearest
    neighbour is deleted, and its weight is added to that neighbour, until `days` are left. These are eqs. 19–21 of
    the highway study, whose eq. 21 subtracts the weight and so would not keep the total. Distance is Euclidean over
    all series, each divided by its range. A kept day is named by its date or number.
    """

    method: Literal["typical-days"]
    days: Count
    """How many days to keep."""

    def apply(self, aligned: AlignedSeries) -> AlignedSeries:
        series = by_day(aligned, self.method)
        total = len(next(iter(series.values())))
        if self.days > total:
            raise InputError(
                f"periods.days is {self.days}, but the series cover only {total}. Lower it, or lengthen them."
            )
        # Dividing by its range gives each series equal weight, whatever its unit.
        actual = (rows for key, rows in series.items() if not key.startswith(("forecast.", "dc_line.step")))
        varied = [rows / np.ptp(rows) for rows in actual if (rows != rows[0]).any()]
        features = np.hstack([np.zeros((total, 0)), *varied])
        kept, weights = backward_reduction(distances(features), np.ones(total), self.days)
        start = aligned.timeline.start
        names = [f"{start + timedelta(day):%Y-%m-%d}" if start else f"day {day + 1}" for day in kept.tolist()]
        return from_rows(aligned.timeline, {key: rows[kept] for key, rows in series.items()}, weights, names)
