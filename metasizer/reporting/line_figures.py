"""Figures of a DC line: the voltage along it, its trains in time and distance, and its substations."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from metasizer.core.arrays import Array
from metasizer.core.schedule import Schedule
from metasizer.evaluation.dc_line import line_document
from metasizer.evaluation.outcome import Outcome

from .colours import FLOW_COLOURS
from .style import COLOURS, drawing, legend_below

#: The voltage envelope has so many bins along the line, and the diagram shows at most so many hours.
_BINS, _DIAGRAM_H = 200, 0.5
#: From braking to traction. The middle is grey, so that a cruising train can be seen on white.
_POWER_COLOURS = LinearSegmentedColormap.from_list("power", [COLOURS[0], "#D0D0D0", COLOURS[1]])


def schedules_shown(outcome: Outcome) -> dict[str, Schedule]:
    """The design's schedule, and that without storage if it has any."""
    schedules = {"This design": outcome.schedule, "Without storage": outcome.bare_schedule}
    return {label: schedule for label, schedule in schedules.items() if schedule}


def envelope(schedule: Schedule) -> tuple[Array, Array, Array]:
    """Places along the line in km, and the lowest and highest voltage of any train near each."""
    line, state = schedule.system.dc_line, schedule.line
    assert line and state
    position_m = line.traces.position_m
    bins = np.rint((position_m - position_m.min()) / (np.ptp(position_m) or 1.0) * _BINS).astype(int)
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    lowest_v, highest_v = np.full(len(counts), np.inf), np.zeros(len(counts))
    np.minimum.at(lowest_v, bins, state.train_v)
    np.maximum.at(highest_v, bins, state.train_v)
    return np.bincount(bins, position_m) / counts / 1e3, lowest_v, highest_v


def draw_voltages(outcome: Outcome, path: Path) -> None:
    line = outcome.schedule.system.dc_line
    assert line
    with drawing(path, height=3.9) as figure:
        axes = figure.subplots()
        for (label, schedule), colour in zip(
            schedules_shown(outcome).items(), (COLOURS[0], "0.45"), strict=False
        ):
            (places_km, lowest_v, highest_v), own = envelope(schedule), schedule is outcome.schedule
            style: dict[str, Any] = {"color": colour, "marker": "o" if len(places_km) == 1 else ""}
            style |= {"linewidth": 1.1, "zorder": 3} if own else {"linewidth": 0.8, "linestyle": "--"}
            if own:
                axes.fill_between(places_km, lowest_v, highest_v, color=colour, alpha=0.15, linewidth=0)
            axes.plot(places_km, lowest_v, label=label, **style)
            axes.plot(places_km, highest_v, **style)
        axes.axhline(
            line.braking_cutoff_v[0],
            color="black",
            linestyle=":",
            linewidth=0.8,
            label="Braking cut-off begins",
        )
        if line.min_voltage_v:
            axes.axhline(
                line.min_voltage_v,
                color=FLOW_COLOURS["Unserved"],
                linestyle="-.",
                linewidth=0.9,
                label="Limit",
            )
        _mark_places(axes, outcome.schedule, along_x=True)
        axes.set(xlabel="Position (km)", ylabel="Voltage at the trains (V)")
        figure.suptitle(f"{outcome.case}: the lowest and highest voltage along the line")
        legend_below(figure, axes, 3)


def draw_time_distance(outcome: Outcome, path: Path) -> None:
    """The time around the highest load, within its period."""
    schedule = outcome.schedule
    timeline, line = schedule.system.timeline, schedule.system.dc_line
    assert line
    traces, peak = line.traces, int(schedule.system.load_kw[0].argmax())
    period = int(timeline.period_of_step[peak])
    own, count = timeline.periods[period], max(round(_DIAGRAM_H / timeline.step_h[peak]), 2)
    first = max(min(peak - count // 2, own.stop - count), own.start)
    end = min(first + count, own.stop)
    rows = np.arange(traces.edges[first], traces.edges[end])
    before = np.where((traces.previous[rows] >= 0) & (traces.step[rows] > first), traces.previous[rows], rows)
    minutes = (traces.step[rows] - first + np.array([[0], [1]])) * timeline.step_h[peak] * 60
    segments = np.stack([minutes, traces.position_m[np.array([before, rows])] / 1e3], axis=-1).swapaxes(0, 1)
    widest_kw = np.abs(traces.power_kw[rows]).max() or 1.0
    with drawing(path, height=4.6) as figure:
        axes = figure.subplots()
        lines = LineCollection(
            list(segments), cmap=_POWER_COLOURS, linewidths=2.2, capstyle="round", rasterized=True
        )
        lines.set(array=traces.power_kw[rows], clim=(-widest_kw, widest_kw))
        axes.add_collection(lines)
        _mark_places(axes, schedule, along_x=False)
        axes.autoscale_view()
        start = timeline.describe_step(first).partition(" (step")[0]
        if len(timeline.weights) > 1 and first == own.start:
            start = f"the start of period {timeline.period_name(period)}"
        axes.set(
            xlim=(0, minutes.max()),
            xlabel=f"Minutes from {start.replace(' from the start', '')}",
            ylabel="Position (km)",
        )
        figure.colorbar(lines, label="Power asked for (kW); braking is negative")
        figure.suptitle(f"{outcome.case}: the trains around the highest load")
        legend_below(figure, axes, 2)


def draw_substations(outcome: Outcome, path: Path) -> None:
    shown = {
        label: line_document(schedule)["substations"] for label, schedule in schedules_shown(outcome).items()
    }
    names = sorted(own := next(iter(shown.values())), key=lambda name: own[name]["position_m"])
    with drawing(path, height=1.4 + 0.27 * len(names)) as figure:
        panels, height = figure.subplots(1, 2, sharey=True), 0.8 / len(shown)
        for axes, (key, factor, heading) in zip(
            panels,
            [("import_kwh", 1e-3, "Import (MWh a year)"), ("peak_kw", 1, "Peak of one step (kW)")],
            strict=True,
        ):
            for at, (label, substations) in enumerate(shown.items()):
                places = np.arange(len(names)) + (at + 0.5) * height - 0.4
                values = [factor * substations[name][key] for name in names]
                axes.barh(places, values, height, color=(COLOURS[0], "0.7")[at], label=label)
            axes.set(
                xlabel=heading, yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5)
            )
            axes.grid(axis="y", visible=False)
            axes.locator_params(axis="x", nbins=5)
        figure.suptitle(f"{outcome.case}: the substations")
        legend_below(figure, panels[0], 2)


def _mark_places(axes: Axes, schedule: Schedule, along_x: bool) -> None:
    """Mark the substations and the built stores on the two edges of the axis of position."""
    document = line_document(schedule)
    transform = axes.get_xaxis_transform() if along_x else axes.get_yaxis_transform()
    for key, label, marker, colour, edge in (
        ("substations", "Substation", "s", "black", 0.0),
        ("stores", "Built store", "D", COLOURS[2], 1.0),
    ):
        if places_km := [entry["position_m"] / 1e3 for entry in document[key].values()]:
            across = [edge] * len(places_km)
            points = (places_km, across) if along_x else (across, places_km)
            axes.plot(
                *points,
                marker,
                color=colour,
                markersize=5,
                transform=transform,
                clip_on=False,
                label=label,
                zorder=4,
            )
    for entry in document["stores"].values():
        (axes.axvline if along_x else axes.axhline)(
            entry["position_m"] / 1e3, color=COLOURS[2], linewidth=0.6, alpha=0.6
        )
