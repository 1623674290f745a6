"""The files of one design: its result, its schedule and its figures."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metasizer.result import OBJECTIVE_COLUMNS, Result

from .files import to_json, write_csv
from .flows import draw_power_flows, draw_state_of_charge
from .labels import COST_PARTS, number, objective_label
from .style import COLOURS, FORMATS, drawing


def write_design(result: Result, folder: Path) -> None:
    figures, schedule, pictures = result.to_dict(), result._schedule, folder / "figures"
    # What an earlier result left here would pass for part of this one.
    for name in ("convergence", "front", "state-of-charge"):
        for path in (folder / f"{name}.csv", *(pictures / f"{name}.{suffix}" for suffix in FORMATS)):
            path.unlink(missing_ok=True)
    (folder / "result.json").write_text(to_json(figures) + "\n", encoding="utf-8")
    write_csv(result.schedule, folder / "schedule.csv")
    draw_power_flows(schedule, pictures / "power-flows")
    if schedule.system.stores:
        draw_state_of_charge(schedule, pictures / "state-of-charge")
    draw_costs(figures, pictures / "costs")
    if len(history := result.convergence):
        write_csv(history, folder / "convergence.csv")
        draw_convergence(history, figures, pictures / "convergence")
    if len(front := result.front):
        write_csv(front, folder / "front.csv")
        draw_front(front, figures, pictures / "front")


def draw_costs(figures: dict[str, Any], path: Path) -> None:
    """Each part of the annual cost, beside the same design without storage."""
    bars = {"This design": figures, "Without storage": figures.get("without_storage")}
    shown = {
        label + ("" if one["feasible"] else " (infeasible)"): one["annual_cost"]
        for label, one in bars.items()
        if one
    }
    parts = [part for part in COST_PARTS if any(number(costs[part]) != "0" for costs in shown.values())] + [
        "total"
    ]
    with drawing(path, height=1.4 + 0.22 * len(parts) * len(shown)) as figure:
        axes, height = figure.subplots(), 0.8 / len(shown)
        for index, (label, costs) in enumerate(shown.items()):
            values = [costs[part] for part in parts]
            places = np.arange(len(parts)) + (index - (len(shown) - 1) / 2) * height
            drawn = axes.barh(places, values, height, label=label, color=(COLOURS[0], "#BBBBBB")[index])
            for bar, value in zip(drawn, values, strict=True):
                middle = bar.get_y() + height / 2
                axes.annotate(
                    number(value),
                    (max(value, 0), middle),
                    (3, 0),
                    textcoords="offset points",
                    va="center",
                    size=8,
                )
        axes.set_yticks(range(len(parts)), [COST_PARTS.get(part, "Total") for part in parts])
        axes.invert_yaxis()
        axes.margins(x=0.16)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="y", visible=False)
        axes.set(xlabel=objective_label("cost", figures["currency"]), title=figures["case"])
        figure.legend(loc="outside lower center", ncols=2)


def draw_convergence(history: pd.DataFrame, figures: dict[str, Any], path: Path) -> None:
    """The best value against evaluations, or a planner's claimed cost in each round."""
    objective = figures["objectives"][0]
    with drawing(path) as figure:
        axes = figure.subplots()
        if "plan" in figures:
            axes.plot(history["round"], history["claimed_cost"], marker="o", label="Claimed by the model")
            axes.plot(history["round"], history["annual_cost"], "--s", label="With rain-flow life")
            axes.locator_params(axis="x", integer=True)
            axes.set_xlabel("Round")
        else:
            best = history[OBJECTIVE_COLUMNS[objective]]
            axes.step(
                [*history["evaluation"], figures["evaluations"]],
                [*best, best.iloc[-1]],
                where="post",
                label="Best so far",
            )
            axes.set(xlabel="Evaluations", xscale="log")
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.xaxis.set_minor_formatter("")
        if objective == "cost" and figures.get("lower_bound") is not None:
            axes.axhline(figures["lower_bound"], color="black", linestyle=":", label="Lower bound")
        axes.legend()
        axes.set_ylabel(objective_label(objective, figures["currency"]))
        axes.set_title(f"{figures['case']}: {figures['algorithm']} with {figures['dispatcher']}")


def draw_front(front: pd.DataFrame, figures: dict[str, Any], path: Path) -> None:
    """The front, in a panel for each pair of objectives."""
    pairs = list(combinations(figures["objectives"], 2))
    across = min(len(pairs), 2)
    down = -(-len(pairs) // across)
    with drawing(path, height=3.8 if len(pairs) == 1 else 2.7 * down) as figure:
        for index, (up, along) in enumerate(pairs, 1):
            axes = figure.add_subplot(down, across, index)
            axes.scatter(front[OBJECTIVE_COLUMNS[along]], front[OBJECTIVE_COLUMNS[up]], s=12, linewidths=0)
            axes.set(
                xlabel=objective_label(along, figures["currency"]),
                ylabel=objective_label(up, figures["currency"]),
            )
            axes.locator_params(axis="x", nbins=6 // across)
        figure.suptitle(f"{figures['case']}: Pareto front")
