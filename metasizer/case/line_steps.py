"""The trains of a DC line on a case's steps, and their reduction to a few windows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.schedule import Schedule
from metasizer.core.system import System
from metasizer.series.align import resample_piecewise
from metasizer.series.base import AlignedSeries
from metasizer.series.pairing import Calendar, Remark
from metasizer.series.scenarios.windows import Windows
from metasizer.series.traffic.trains import Traffic
from metasizer.validation.tables import format_duration

#: The key of the trains' net power, and of the series that says which step of their traces each step is.
TRAINS, TRACE_STEP = "dc_line.trains", "dc_line.step"
#: The error in a total of the whole line counts this many times that in the total of one substation's part.
_WHOLE_LINE_WEIGHT = 5.0
#: A longer step than this hides much of how trains meet.
_LONG_STEP_S = 5.0


def with_trace_steps(aligned: AlignedSeries, calendar: Calendar, traffic: Traffic) -> AlignedSeries:
    """The series with `TRACE_STEP`. So whatever selects steps of the series selects the trains too."""
    assert traffic.step_s
    edges_s = np.arange(len(aligned.timeline) + 1, dtype=float) * traffic.step_s
    pieces = calendar.pieces_of(TRAINS, traffic, float(edges_s[-1]))
    numbers = np.arange(traffic.traces.steps, dtype=float)
    steps = resample_piecewise(
        numbers,
        traffic.step_s,
        edges_s,
        np.rint(pieces[0] / traffic.step_s) * traffic.step_s,
        np.rint(pieces[1] / traffic.step_s) * traffic.step_s,
        traffic.repeats,
    )
    return replace(aligned, series={**aligned.series, TRACE_STEP: np.rint(steps)})


def in_windows(windows: Windows, aligned: AlignedSeries, whole: System) -> tuple[AlignedSeries, Remark]:
    """The windows that stand for the system of all steps, and a note on their error."""
    # Numba is slow to import, and other cases are read without it.
    from metasizer.dcline.simulation import LineSimulation

    schedule = LineSimulation(whole).bare_schedule()
    line, state, grid = whole.dc_line, schedule.line, whole.grid
    assert line and state and grid
    traces, import_kw, dumped_kw = line.traces, schedule.import_kw.sum(axis=0), schedule.dumped_kw[0]
    totals = {"import": import_kw, "burnt braking energy": dumped_kw, "losses": state.losses_kw}
    in_service = (np.diff(traces.edges) > 0).astype(float)
    whole_line = [
        *totals.values(),
        import_kw * grid.price_per_kwh,
        dumped_kw * grid.price_per_kwh,
        in_service,
    ]
    flows = [_WHOLE_LINE_WEIGHT * _shares(flow[None]) for flow in whole_line]
    flows += [_shares(schedule.import_kw), _shares(_dumped_by_substation(schedule))]
    drop_v = np.zeros(traces.steps)
    np.maximum.at(drop_v, traces.step, line.no_load_v - state.train_v)
    numbered = replace(aligned, series={**aligned.series, "step": np.arange(traces.steps, dtype=float)})
    reduced = windows.reduce(numbered, np.vstack(flows), [drop_v], [import_kw] if whole.demand else [])
    kept, yearly_h = reduced.series["step"].astype(int), reduced.timeline.yearly_h
    errors = [
        f"{flow[kept] @ yearly_h / (flow @ whole.timeline.yearly_h) - 1:+.2%} in the {name}"
        for name, flow in totals.items()
        if flow.any()
    ]
    text = (
        f"Without storage, the windows differ from the whole by {', '.join(errors) or 'nothing'}. "
        "Their weights are fitted to these totals, so the error with storage is larger. "
        'A test period with periods = "none" shows it.'
    )
    return replace(reduced, series={key: reduced.series[key] for key in aligned.series}), Remark(
        "periods", text
    )


def _shares(flows: Array) -> Array:
    """Rows scaled by their mean total, so that the errors of all rows together count as those of one total do."""
    return flows * np.sqrt(len(flows)) / (np.abs(flows).sum() or 1.0)


def _dumped_by_substation(schedule: Schedule) -> Array:
    """The burnt braking power of the trains that are nearest to each substation, by step."""
    line, state = schedule.system.dc_line, schedule.line
    assert line and state
    traces, places_m = line.traces, np.sort([each.position_m for each in line.substations])
    nearest = np.searchsorted((places_m[:-1] + places_m[1:]) / 2, traces.position_m)
    dumped_kw = np.maximum(state.train_kw - traces.power_kw, 0)
    cells = np.bincount(nearest * traces.steps + traces.step, dumped_kw, len(places_m) * traces.steps)
    return cells.reshape(len(places_m), -1).astype(float)


def line_remarks(system: System, traffic: Traffic, averaged: bool) -> Iterator[Remark]:
    """Warnings about likely mistakes in a line's units and positions, and about a long step."""
    line, traces = system.dc_line, traffic.traces
    assert line and traffic.step_s
    if traffic.step_s > max(traffic.own_step_s, _LONG_STEP_S):
        text = (
            f"Averaging it from {format_duration(traffic.own_step_s)} to {format_duration(traffic.step_s)} hides "
            "peaks, low voltages and braking."
        )
        yield Remark(
            TRAINS, text if averaged else f"{text} To accept that, add time.averaged = true.", not averaged
        )
    if (peak_kw := np.abs(traces.power_kw).max()) > 30_000:
        yield Remark(TRAINS, f"One train reaches {peak_kw:,.0f} kW. If power_kw is in W, convert it.", True)
    first_m, last_m = traces.position_m.min(), traces.position_m.max()
    fed_m = [each.position_m for each in line.substations]
    # A train that stands still, or one substation, has no length to compare.
    lengths_m = sorted(length for length in (last_m - first_m, np.ptp(fed_m)) if length)
    if len(lengths_m) == 2 and lengths_m[1] > 100 * lengths_m[0]:
        text = (
            f"The trains run from {first_m:,.6g} to {last_m:,.6g} m, but the substations stand from {min(fed_m):,.6g} "
            f"to {max(fed_m):,.6g} m. Check that both are in metres."
        )
        yield Remark(TRAINS, text, True)
    low_m, high_m = min(first_m, *fed_m) - 1000, max(last_m, *fed_m) + 1000
    for store, place_m in zip(system.stores, line.store_positions_m, strict=True):
        if not low_m <= place_m <= high_m:
            yield Remark(
                f"storage.{store.name}",
                f"It stands at {place_m:,.6g} m, far beyond the end of the line.",
                True,
            )
    if line.resistance_ohm_per_km > 2:
        text = f"It is {line.resistance_ohm_per_km:g}, far above that of a real track. If it is in mΩ, convert it."
        yield Remark("dc_line.resistance_ohm_per_km", text, True)
