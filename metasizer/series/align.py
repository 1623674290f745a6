"""Put a case's series on one timeline."""

from collections.abc import Mapping
from datetime import date, datetime, time

import numpy as np

from metasizer.arrays import Array
from metasizer.errors import InputError
from metasizer.series.base import Horizon, Series
from metasizer.tables import Duration, Table, format_duration
from metasizer.timeline import Timeline


class Time(Table):
    """The steps."""

    step: Duration | None = None
    """The length of a step. Without it, the shortest step of the series."""
    steps: list[Duration] | None = None
    """Each step's length, where they differ. Give this or `step`."""
    span: Duration | None = None
    """The time covered. Needed only where every series is constant or repeats."""
    start: datetime | date | None = None
    """When the first step begins. Without it, the first timestamp of the series, or else midnight."""
    cyclic: bool = True
    """Each period ends with the energy that it began with."""


def resample(values: Array, step_s: float, edges_s: Array, repeats: bool = False) -> Array:
    """Means of a stepwise series between `edges_s`, in seconds from its start. Energy is conserved."""
    laps = np.floor(edges_s / (step_s * len(values))) if repeats else np.zeros(len(edges_s))
    position = edges_s / step_s - laps * len(values)
    area = np.interp(position, np.arange(len(values) + 1), np.concatenate([[0.0], np.cumsum(values)]))
    means = np.diff(area + laps * values.sum()) * step_s / np.diff(edges_s)
    # A step that lies within one value takes it as it is, free of the running sum's rounding.
    first = np.floor(edges_s[:-1] / step_s + 1e-9).astype(np.int64)
    within = edges_s[1:] / step_s <= first + 1 + 1e-9
    return np.where(within, values[first % len(values)], means)


def align(series: Mapping[str, Series], table: Time) -> Horizon:
    """One period that holds every series."""
    steps_s = _steps(series, table)
    edges_s = np.concatenate([[0.0], np.cumsum(steps_s)])
    start = table.start or next((s.start for s in series.values() if s.start and not s.repeats), None)
    if start is not None and not isinstance(start, datetime):
        start = datetime.combine(start, time())
    clock_s = start.hour * 3600 + start.minute * 60 + start.second if start else 0
    aligned = {}
    for key, one in series.items():
        if one.values.ndim == 0:
            aligned[key] = np.full(len(steps_s), one.values)
        elif one.step_s is None and not one.repeats:
            aligned[key] = one.values
        else:
            step_s = one.step_s or steps_s[0]
            daily = one.repeats and len(one.values) * step_s % 86400 == 0
            aligned[key] = resample(one.values, step_s, edges_s + (clock_s if daily else 0), one.repeats)
    return Horizon(Timeline.single(steps_s / 3600, table.cyclic, start), aligned)


def _steps(series: Mapping[str, Series], table: Time) -> Array:
    """Each step's seconds, once it is clear that all series cover the same time."""
    varying = {key: s for key, s in series.items() if s.values.ndim and not s.repeats}
    if table.steps and table.step:
        raise InputError("time has both step and steps. Keep one.")
    if table.steps:
        for key, one in varying.items():
            covered = len(one.values) * one.step_s if one.step_s else None
            if (covered or len(one.values)) != (sum(table.steps) if covered else len(table.steps)):
                raise InputError(f"{key} does not cover the {len(table.steps)} steps of time.steps.")
        return np.array(table.steps)
    step_s = table.step or min((s.step_s for s in series.values() if s.step_s), default=None)
    if step_s is None:
        raise InputError('time.step is missing, and no series has timestamps. Add it, such as step = "1h".')
    spans = {key: len(s.values) * (s.step_s or step_s) for key, s in varying.items()}
    if table.span:
        spans["time.span"] = table.span
    if not spans:
        raise InputError('Every series is constant or repeats. Say how long, such as time.span = "1d".')
    (first, span_s), *others = spans.items()
    for key, other_s in others:
        if abs(other_s - span_s) > 1e-3:
            raise InputError(
                f"{key} covers {format_duration(other_s)} ({other_s / step_s:g} steps), but {first} covers "
                f"{format_duration(span_s)} ({span_s / step_s:g} steps). Give all series the same length."
            )
    count = round(span_s / step_s)
    if abs(count * step_s - span_s) > 1e-3:
        raise InputError(
            f"time.step is {format_duration(step_s)}, which does not divide the "
            f"{format_duration(span_s)} of {first}. Choose a step that does."
        )
    return np.full(count, step_s)
