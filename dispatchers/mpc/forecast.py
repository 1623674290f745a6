"""The forecast of the load and of each renewable's profile. It is the same for every design.

A series has a *baseline* for each block, and a *spread*, which is the mean absolute error of that baseline at the same
time on earlier days. The latest errors, as multiples of their spread, correct the baseline, less with every hour ahead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metasizer.compiling.jit import compiled, kernel
from metasizer.core.arrays import Array, Indices, Records, records
from metasizer.core.system import System

from .horizon import DAY, TICKS_PER_H, Horizon, Track

#: The weight of each earlier day, from yesterday backward: in the baseline of a load, and in every other mean.
_DAYS_BACK = np.arange(1.0, 29.0)
_SAME_WEEKDAY: Array = np.where(_DAYS_BACK % 7, 0.01, 1.0) * 0.95**_DAYS_BACK
_RECENT_DAYS: Array = 0.9**_DAYS_BACK
#: A cyclic period at least this long has its own end as its past. A shorter one would so be told its own future.
_LONG_PERIOD_H = 62 * 24.0
#: The time constants of the moving averages: the level of a series, its mean error, and its two anomalies.
_LEVEL_H, _ERROR_H, _LATEST_H, _DAILY_H = 3.0, 72.0, 0.25, 12.0
#: The time constants with which the two anomalies fade ahead.
_LATEST_FADES_H, _DAILY_FADES_H = 6.0, 24.0
#: A spread well below this share of the mean error, as that of PV at dawn, says little about the anomaly.
_SMALL_SPREAD = 0.3
#: The time over which a seeded error stays correlated.
_NOISE_H = 6.0


class Forecast(NamedTuple):
    """The tables from which `expect` gives a forecast. The first series is the load, and the renewables follow.

    Attributes:
        blocks: By whole days ahead, place and series: the block's `baseline` and `spread`, or NaN without any history.
        steps: By step and series: the moving `level` and mean `error`, which stand in for those, and the `latest` and
            `daily` anomaly.
        fading: By place: the share of each anomaly that lasts through the block.
    """

    blocks: Records
    steps: Records
    fading: Records


@kernel(inline=True)
def expect(
    forecast: Forecast, series: int, step: int, place: int, days: int, latest: float, daily: float
) -> tuple[float, float]:
    """The value that is expected in a block, and its spread, if these shares of the two anomalies last until then."""
    block, now = forecast.blocks[days, place, series], forecast.steps[step, series]
    baseline, spread = block.baseline, block.spread
    if np.isnan(baseline):
        baseline, spread = now.level, now.error
    elif np.isnan(spread):
        spread = min(now.error, abs(baseline))
    anomaly = latest * now.latest + (daily - latest) * now.daily
    return baseline + spread * anomaly, spread * (1.0 - latest * latest)


def forecast_of(
    system: System, tracks: list[Track], horizon: Horizon, horizon_h: float, given: Sequence[Array | None]
) -> Forecast:
    """The forecast of each of `actual_series`. Those that are `given` have that as their baseline."""
    days, line = int(np.ceil(horizon_h / 24)), system.timeline
    blocks = np.zeros((days, len(horizon.blocks), len(given), 2))
    steps = np.zeros((len(line), len(given), 4))
    for series, (actual, baseline) in enumerate(zip(actual_series(system), given, strict=True)):
        baseline = _from_other_periods(system, actual) if baseline is None else baseline
        weights, first = _RECENT_DAYS if series else _SAME_WEEKDAY, 0
        for track, period in zip(tracks, line.periods, strict=True):
            places = slice(first, first + len(track.steps))
            ends, past = horizon.blocks["end"][places] - first, _past(system, track)
            blocks[:, places, series], steps[period, series] = _of_track(
                actual, baseline, weights, track, past, ends, days
            )
            first = places.stop
    hours = horizon.blocks["hours"]
    return Forecast(
        blocks=records(baseline=blocks[..., 0], spread=blocks[..., 1]),
        steps=records(
            **dict(zip(("level", "error", "latest", "daily"), np.moveaxis(steps, 2, 0), strict=True))
        ),
        fading=records(latest=np.exp(-hours / _LATEST_FADES_H), daily=np.exp(-hours / _DAILY_FADES_H)),
    )


def actual_series(system: System) -> list[Array]:
    """The load of all buses together, and then the profile of each renewable."""
    return [system.load_kw.sum(axis=0), *(renewable.profile for renewable in system.renewables)]


def given_series(system: System) -> list[Array | None]:
    """The case's own forecast of each of `actual_series`, where it has one. The loads all have one, or none has."""
    loads = [system.forecasts[load.name] for load in system.loads if load.name in system.forecasts]
    profiles = [system.forecasts.get(renewable.name) for renewable in system.renewables]
    return [np.sum(loads, axis=0) if loads else None, *profiles]


def with_error(system: System, error: float, seed: int) -> list[Array | None]:
    """Each of `actual_series`, times a lognormal factor that has a mean of 1 and the standard deviation `error`."""
    sigma, step_h = np.sqrt(np.log1p(error**2)), system.timeline.step_h
    kept = np.exp(-step_h / _NOISE_H)
    kept[system.timeline.edges[:-1]] = 0.0
    forecasts: list[Array | None] = []
    for series, actual in enumerate(actual_series(system)):
        shocks = np.random.default_rng([seed, series]).standard_normal(len(step_h))
        noise = _accumulate(shocks * np.sqrt(1 - kept**2), kept)
        forecasts.append(actual * np.exp(sigma * noise - sigma**2 / 2))
    return forecasts


def _from_other_periods(system: System, actual: Array) -> Array | None:
    """For short cyclic periods with the same steps, such as typical days: the weighted mean of the other periods.

    A period with exactly the same values is left out. It is a copy, such as one day of trains on every typical day,
    and would tell the future.
    """
    line, count = system.timeline, len(system.timeline.weights)
    if not line.cyclic or count == 1 or line.period_h[0] >= _LONG_PERIOD_H or np.ptp(np.diff(line.edges)):
        return None
    if np.ptp(line.step_h.reshape(count, -1), axis=0).any():
        return None
    distinct, kind = np.unique(actual.reshape(count, -1), axis=0, return_inverse=True)
    if len(distinct) == 1:
        return None
    weights = np.bincount(kind.ravel(), line.weights)[:, None]
    weighted = distinct * weights
    return ((weighted.sum(axis=0) - weighted) / (weights.sum() - weights))[kind.ravel()].ravel()


def _past(system: System, track: Track) -> Indices:
    """The steps that come before a period."""
    line, own = system.timeline, track.steps[: track.own]
    period_h = track.ticks[track.own] / TICKS_PER_H
    if not line.cyclic or period_h < _LONG_PERIOD_H:
        return own[:0]
    return own[line.begin_h[own] >= period_h - 24 * len(_DAYS_BACK)]


def _of_track(
    actual: Array, given: Array | None, weights: Array, track: Track, past: Indices, ends: Indices, days: int
) -> tuple[Array, Array]:
    """One series' part of `Forecast.blocks` and `Forecast.steps`."""
    steps, lengths = np.append(past, track.steps), np.diff(track.ticks)
    lengths = np.append(lengths[track.own - len(past) : track.own], lengths)
    ticks, step_h, values = np.append(0, np.cumsum(lengths)), lengths / TICKS_PER_H, actual[steps]

    def average(series: Array, hours: float) -> Array:
        kept = np.exp(-step_h / hours)
        return _accumulate(series * (1 - kept), kept) / _accumulate(1 - kept, kept)

    baselines = _from_earlier_days(values, ticks, weights, days) if given is None else given[steps][None]
    level, known = average(values, _LEVEL_H), ~np.isnan(baselines[0])
    error = values - np.where(known, baselines[0], level)
    spreads, mean_error = (
        _from_earlier_days(abs(error), ticks, _RECENT_DAYS, days),
        average(abs(error), _ERROR_H),
    )
    spread = np.where(np.isnan(spreads[0]), np.fmin(mean_error, abs(baselines[0])), spreads[0])
    anomalies = [
        average(error * spread, hours)
        / (average(spread**2, hours) + (_SMALL_SPREAD * mean_error) ** 2 + 1e-300)
        for hours in (_LATEST_H, _DAILY_H)
    ]
    ahead = np.stack(np.broadcast_arrays(baselines, spreads), axis=-1)[:, len(past) :]
    present = np.column_stack([level, mean_error, *anomalies])[len(past) : len(past) + track.own]
    return _block_means(ahead, step_h[len(past) :], ends), present


def _from_earlier_days(values: Array, ticks: Indices, weights: Array, days: int) -> Array:
    """By whole days ahead and step: the weighted mean at the same time on the days that are known by then, or NaN."""
    area = np.append(0, np.cumsum(values * np.diff(ticks)))
    sums, total = np.zeros((2, days, len(values)))
    for back, weight in enumerate(weights, 1):
        earlier = ticks - back * DAY
        if not (known := earlier[:-1] >= 0).any():
            break
        sums[:back] += weight * known * np.diff(np.interp(earlier, ticks, area)) / np.diff(ticks)
        total[:back] += weight * known
    return sums / np.where(total > 0, total, np.nan)


def _block_means(values: Array, step_h: Array, ends: Indices) -> Array:
    """The means over the second axis in each block. Only the block's own values enter, even by rounding."""
    spans = np.column_stack([np.arange(len(ends)), ends]).ravel()
    weighted = np.pad(values * step_h[:, None], ((0, 0), (0, 1), (0, 0)))
    hours = np.add.reduceat(np.append(step_h, 0), spans)[::2]
    return np.add.reduceat(weighted, spans, axis=1)[:, ::2] / hours[:, None]


@compiled
def _accumulate(added: Array, kept: Array) -> Array:
    """The series y[t] = kept[t] × y[t − 1] + added[t], which begins from zero."""
    sums, total = np.empty(len(added)), 0.0
    for step in range(len(added)):
        sums[step] = total = kept[step] * total + added[step]
    return sums
