"""Figures of a schedule's power flows."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from metasizer.core.arrays import Array, Indices
from metasizer.core.schedule import RUNNING_KW, Schedule
from metasizer.core.system import System
from metasizer.core.timeline import Timeline
from metasizer.errors import InputError, suggest

from .colours import FLOW_COLOURS, component_colours
from .long_periods import MAX_STEPS, day_by_hour, energy_totals, heat_map, is_long, label_some
from .shown import shown_supply
from .style import drawing, legend_below, legend_beside, panel, stack_bars, stack_flows
from .time_axes import period_label, time_axis

_VIEWS = ("all", "peak", "totals")
_CLOSE_UP_STEPS = 168
#: The maximum number of bars in a long schedule, so that a year has one for each week.
_WEEKS = 53


class _Flow(NamedTuple):
    """A power that is positive where it supplies and negative where it draws, with a word for each direction."""

    label: str
    colour: str
    power_kw: Array
    directions: tuple[str, str] = ("", "")


def plot_power(schedule: Schedule, ax: Axes | None, view: str) -> Axes:
    """Sources stacked above zero and sinks below, with the load as a line."""
    if view not in _VIEWS:
        raise InputError(f"plot_power has no view {view!r}. {suggest(str(view), _VIEWS)}")
    with panel(ax) as axes:
        _draw_view(axes, schedule, view)
        legend_beside(axes)
    return axes


def draw_power_flows(schedule: Schedule, path: Path) -> None:
    """The whole schedule and, if that shows means, single steps around the peak."""
    _draw_views(schedule, ["all", "peak"] if len(schedule.system.timeline) > MAX_STEPS else ["all"], path)


def draw_energy_totals(schedule: Schedule, path: Path) -> None:
    _draw_views(schedule, ["totals"], path)


def draw_power_maps(schedule: Schedule, path: Path) -> None:
    """A heat map of the load, and of each flow, in shades of its colour. A flow has one for each direction."""
    system = schedule.system
    flows = [
        _Flow("Load", FLOW_COLOURS["Load"], system.load_kw.sum(axis=0), ("", "braking")),
        *_flows(schedule),
    ]
    maps = [
        (f"{flow.label.strip()}: {direction}" if direction else flow.label.strip(), flow.colour, power)
        for flow in flows
        for direction, power in zip(
            flow.directions, np.maximum([flow.power_kw, -flow.power_kw], 0), strict=True
        )
        if power.max() > RUNNING_KW
    ] or [("Load", flows[0].colour, flows[0].power_kw)]
    with drawing(path, height=0.7 + 1.25 * len(maps)) as figure:
        panels = figure.subplots(len(maps), squeeze=False)[:, 0]
        for axes, (name, colour, power) in zip(panels, maps, strict=True):
            cells = day_by_hour(system.timeline, power, power)
            heat_map(axes, system, cells, "kW", colour, max(float(np.nanmax(cells)), RUNNING_KW))
            axes.set(title=name, ylabel="Hour")
            axes.tick_params(axis="x", which="minor", labeltop=axes is panels[0])
            if axes is not panels[-1]:
                axes.set_xlabel("")
        figure.suptitle(f"{system.name}: power by day and hour")


def _flows(schedule: Schedule) -> list[_Flow]:
    """Everything that meets the load, over all buses."""
    system, colours = schedule.system, component_colours(schedule.system)
    stores = {store.name for store in system.stores}
    grid_kw = (schedule.import_kw - schedule.export_kw).sum(axis=0)
    loss_shares = np.array([1 - link.efficiency for link in system.converters])
    others = {
        "Converter losses": -loss_shares @ (schedule.forward_kw + schedule.backward_kw),
        **({"Line losses": -schedule.line.losses_kw} if schedule.line else {}),
        "Dumped": -schedule.dumped_kw.sum(axis=0),
        "Unserved": schedule.unserved_kw.sum(axis=0),
        "Not absorbed": -schedule.unabsorbed_kw.sum(axis=0),
    }
    flows = [_Flow("Grid", FLOW_COLOURS["Grid"], grid_kw, ("import", "export"))]
    # Matplotlib hides a label that starts with "_". A leading space prevents that.
    flows += [
        _Flow(f" {name}", colours[name], power, ("discharge", "charge") if name in stores else ("", ""))
        for name, power in shown_supply(schedule).items()
    ]
    flows += [_Flow(label, FLOW_COLOURS[label], power) for label, power in others.items()]
    return [flow for flow in flows if np.abs(flow.power_kw).max() > RUNNING_KW]


def _draw_views(schedule: Schedule, views: list[str], path: Path) -> None:
    with drawing(path, height=1.0 + 2.3 * len(views)) as figure:
        for axes, view in zip(figure.subplots(len(views), squeeze=False)[:, 0], views, strict=True):
            _draw_view(axes, schedule, view)
        figure.suptitle(f"{schedule.system.name}: supply above zero; charge and export below")
        legend_below(figure, figure.axes[0], 5)


def _draw_view(axes: Axes, schedule: Schedule, view: str) -> None:
    line, load = schedule.system.timeline, schedule.system.load_kw.sum(axis=0)
    # Supply and draw would cancel over several steps, so each is a part of its own.
    parts = [
        (label, flow.colour, part)
        for flow in _flows(schedule)
        for label, part in ((flow.label, np.maximum(flow.power_kw, 0)), ("", np.minimum(flow.power_kw, 0)))
    ]
    if view == "totals":
        _draw_totals(axes, schedule.system, parts, load)
        return
    title, edges = _close_up(line, load) if view == "peak" else _overview(line)
    times = time_axis(axes, schedule.system)[edges]
    stack_flows(axes, times, [(label, colour, _means(line, part, edges)) for label, colour, part in parts])
    axes.stairs(_means(line, load, edges), times, baseline=None, color="black", linewidth=0.7, label="Load")
    axes.set(xlim=(times[0], times[-1]), ylabel="Power (kW)", title=title)


def _draw_totals(axes: Axes, system: System, parts: list[tuple[str, str, Array]], load_kw: Array) -> None:
    kind, names, totals = energy_totals(
        system.timeline, np.array([*(power for _, _, power in parts), load_kw])
    )
    places = np.arange(len(names))
    # A flow that only draws has no bar of supply to carry its label.
    labels = {at // 2: label for at, (label, _, _) in enumerate(parts) if label}
    bars = [
        (labels.pop(at // 2, ""), {"color": colour}, kwh)
        for at, ((_, colour, _), kwh) in enumerate(zip(parts, totals, strict=False))
        if kwh.any()
    ]
    stack_bars(axes, places.astype(float), bars)
    axes.plot(places, totals[-1], "o", color="black", markersize=3.5, label="Load")
    label_some(axes, places, [period_label(system, name) for name in names])
    axes.set(xlabel=kind, ylabel="Energy (kWh)" if kind == "Month" else "Energy (kWh a year)")


def _overview(line: Timeline) -> tuple[str, Indices]:
    """A title, and the steps at which the bars of the whole schedule begin and end."""
    count = len(line)
    if count <= MAX_STEPS:
        return "", np.arange(count + 1)
    # These widths make whole minutes, hours, days or weeks of the usual steps.
    widths = (2, 4, 5, 6, 10, 15, 24, 30, 48, 60, 96, 120, 168, 288, 336, 600, 672, 1440)
    bars = MAX_STEPS if line.step_h.mean() >= 0.25 else 100
    if is_long(line):
        bars = _WEEKS
    width = next((w for w in widths if count / w <= bars), -(-count // bars))
    return f"Means of {width} steps", np.append(np.arange(0, count, width), count)


def _close_up(line: Timeline, load_kw: Array) -> tuple[str, Indices]:
    count = min(_CLOSE_UP_STEPS, len(line))
    first = min(max(int(load_kw.argmax()) - count // 2, 0), len(line) - count)
    return "Each step, around the highest load", np.arange(first, first + count + 1)


def _means(line: Timeline, power: Array, edges: Indices) -> Array:
    step_h = line.step_h[: edges[-1]]
    return np.add.reduceat(power[: edges[-1]] * step_h, edges[:-1]) / np.add.reduceat(step_h, edges[:-1])
