"""The share of a store's life that a year of operation uses."""

import numpy as np

from metasizer.arrays import Array, frozen
from metasizer.costs.curves import DepthCurve, Throughput
from metasizer.timeline import Timeline

#: A store smaller than this is not built, and does not wear.
LEAST_KWH = 1e-6


def throughput_wear(curve: Throughput, moved_kwh: Array, energy_kwh: Array) -> Array:
    """Yearly wear, from the yearly energy through the terminals."""
    return moved_kwh * _inverse(energy_kwh) / (2 * curve.cycles)


def cycle_wear(
    curve: DepthCurve, timeline: Timeline, levels: Array, starts: Array, energy_kwh: Array
) -> Array:
    """Yearly wear of each of several stores, from their stored energy as `count_periods` takes it."""
    from metasizer.costs.rainflow import count_periods

    repeats = frozen(timeline.times_per_year)
    ranges, counts, owners = count_periods(levels, starts, timeline.edges, repeats, timeline.cyclic)
    wear = curve.wear(ranges * _inverse(energy_kwh)[owners])
    return np.bincount(owners, wear * counts, len(energy_kwh)).astype(float)


def _inverse(energy_kwh: Array) -> Array:
    return (energy_kwh > LEAST_KWH) / np.maximum(energy_kwh, LEAST_KWH)
