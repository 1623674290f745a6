"""A feeding section's traction load: one train's power, added up over a timetable or random headways."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from metasizer.core.arrays import Array
from metasizer.series.base import AnySource, SourceContext, TimeSeries
from metasizer.series.generated import DAY_S, Seed, SeriesModel, TimeOfDay, random_stream
from metasizer.validation.tables import CaseTable, Count, Duration, fault

#: So many days are also added up for each second, to tell what a longer step hides.
_DETAILED_DAYS = 7


def superpose(train_kw: Array, train_step_s: float, entries_s: Array, step_s: float, steps: int) -> Array:
    """Mean power, kW, in each of `steps` steps, of identical trains that enter at `entries_s`.

    Energy is conserved exactly. A train that runs past the last step continues in the first.
    """
    knots_s = np.arange(len(train_kw) + 1) * train_step_s
    energy = np.concatenate([[0.0], np.cumsum(train_kw)]) * train_step_s
    touched = np.arange(math.ceil(knots_s[-1] / step_s) + 2)
    total_kw = np.zeros(steps)
    for entry_s in entries_s:
        edges = math.floor(entry_s / step_s) + touched
        used = np.interp(edges * step_s - entry_s, knots_s, energy)
        np.add.at(total_kw, edges[:-1] % steps, np.diff(used) / step_s)
    return total_kw


def gamma_entries(
    random: np.random.RandomState, shape: float, scale_s: float, service_s: float, min_headway_s: float = 0.0
) -> Array:
    """Entry times from 0 to `service_s`, with gamma-distributed headways of at least `min_headway_s`."""
    entries_s = [0.0]
    while (entry_s := entries_s[-1] + max(random.gamma(shape, scale_s), min_headway_s)) <= service_s:
        entries_s.append(entry_s)
    return np.array(entries_s)


def _service_s(first: int, last: int) -> int:
    return last - first if last >= first else last + DAY_S - first


class Phases(SeriesModel):
    """One train's power as a few constant phases, such as accelerating, cruising and braking."""

    model: Literal["phases"]
    durations: list[Duration]
    """Each phase's length, in whole seconds."""
    power_kw: list[float]
    """The power in each phase. Negative is regenerative braking."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if not self.durations or len(self.durations) != len(self.power_kw):
            raise fault(
                f"has {len(self.durations)} durations and {len(self.power_kw)} powers. Give them in pairs."
            )
        if any(abs(s - round(s)) > 1e-6 or not 1 <= s <= DAY_S for s in self.durations):
            raise fault("must each be whole seconds, from one second to one day.", "durations")
        return self

    def generate(self, context: SourceContext) -> TimeSeries:
        seconds = [round(duration) for duration in self.durations]
        step_s = math.gcd(*seconds)
        values = np.repeat(np.array(self.power_kw, dtype=float), [s // step_s for s in seconds])
        return TimeSeries(values, step_s, origin="phases of constant power")


class Traffic(SeriesModel):
    """Identical trains that pass through one feeding section."""

    train_kw: AnySource
    """One train's power, from entering the section to leaving it."""
    delay: Duration | None = None
    """Makes every train this much later, as in the next section along the line."""

    def load(self, context: SourceContext, entries_s: Array, days: int, origin: str) -> TimeSeries:
        """`days` that repeat, with a train entering at each of `entries_s` after the first midnight."""
        inner = context.inner("train_kw", "power").unpaired()
        train = self.train_kw.resolve(inner)
        if not train.values.ndim:
            raise inner.error(
                'is one number, but a train\'s run has a length. Give a list, a file or model = "phases".'
            )
        train_step_s = train.step_s or context.step_s
        if train_step_s is None:
            raise inner.error('has no step. Add one, or add time.step, such as "30s".')
        step_s = context.step_s or 60.0
        if DAY_S % step_s:
            step_s = 1.0
        entries_s = entries_s + (self.delay or 0.0)
        values = superpose(train.values, train_step_s, entries_s, step_s, round(days * DAY_S / step_s))
        detail = None
        if step_s > 1:
            span_s = min(days, _DETAILED_DAYS) * DAY_S
            within_s = entries_s[entries_s % (days * DAY_S) < span_s]
            detail = TimeSeries(
                superpose(train.values, train_step_s, within_s, 1.0, span_s), 1.0, repeats=True
            )
        origin = f"{origin}, {len(entries_s) / days:.4g} trains a day"
        return TimeSeries(
            values,
            step_s,
            repeats=True,
            origin=origin,
            notes=train.notes,
            warnings=train.warnings,
            detail=detail,
        )


class Service(CaseTable):
    """Trains at even intervals."""

    first: TimeOfDay
    """When the first enters."""
    last: TimeOfDay
    """None enters after this. A time before `first` is in the next day."""
    every: Annotated[Duration, Field(ge=1)]
    """The headway."""

    def times_s(self) -> Array:
        return self.first + np.arange(0, _service_s(self.first, self.last) + 1e-6, self.every)


class Timetable(Traffic):
    """Traction load from a day's timetable, which repeats."""

    model: Literal["timetable"]
    times: list[TimeOfDay] = []
    """When single trains enter the section."""
    services: list[Service] = []
    """Runs of trains at even intervals. A train at the same time as another is a second train."""

    @model_validator(mode="after")
    def _has_trains(self) -> Self:
        if not self.times and not self.services:
            raise fault('has no trains. Give times = ["06:00", ...], or services.')
        return self

    def generate(self, context: SourceContext) -> TimeSeries:
        runs = [service.times_s() for service in self.services]
        return self.load(context, np.concatenate([np.array(self.times, float), *runs]), 1, "a timetable")


class Headways(Traffic):
    """Synthetic traction load, with the time between trains drawn from a gamma distribution."""

    model: Literal["headways"]
    gamma_shape: Annotated[float, Field(ge=0.1)]
    """The distribution's shape: 1 is wholly random, and higher is more regular."""
    gamma_scale: Duration
    """Its scale. The mean headway is shape times scale."""
    min_headway: Duration | None = None
    """Shorter headways are lengthened to this."""
    first: TimeOfDay = 0
    """When each day's first train enters."""
    last: TimeOfDay = DAY_S
    """None enters after this. A time before `first` is in the next day."""
    days: Annotated[Count, Field(le=366)] = 1
    """Different days to draw, which then repeat."""
    seed: Seed = 0
    """The same seed and headway keys give the same trains."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.gamma_shape * self.gamma_scale < 10:
            raise fault("gives a mean headway below 10 seconds. Check its unit.", "gamma_scale")
        if self.first == self.last:
            raise fault("is the same as first. Leave both out for trains all day.", "last")
        return self

    def generate(self, context: SourceContext) -> TimeSeries:
        random, service_s = random_stream(self.seed), _service_s(self.first, self.last)
        days = [
            gamma_entries(random, self.gamma_shape, self.gamma_scale, service_s, self.min_headway or 0.0)
            + (day * DAY_S + self.first)
            for day in range(self.days)
        ]
        return self.load(context, np.concatenate(days), self.days, f"synthetic headways, seed {self.seed}")
