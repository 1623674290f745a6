"""A result as plain text."""

import math
from collections.abc import Iterator
from typing import Any

from metasizer.bounding import gap_sentence

from .labels import COST_PARTS, number


def summary_text(figures: dict[str, Any]) -> str:
    """The design and its costs, beside the same design without storage."""
    rows = list(_rows(figures))
    widths = [max(len(row[column]) for row in rows if len(row) > column) for column in range(len(rows[0]))]
    table = [
        "   ".join(
            cell.rjust(width) if at else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=False))
        ).rstrip()
        for row in rows
    ]
    return "\n".join([_title(figures), "", *table, "", *_remarks(figures)]).rstrip()


def _title(figures: dict[str, Any]) -> str:
    title = f"{figures['case']}: operated by {figures['dispatcher']}"
    if "plan" in figures:
        return f"{title}, planned by {figures['algorithm']}"
    if "algorithm" in figures:
        search = f"{figures['evaluations']:,} evaluations, seed {figures['seed']}"
        return f"{title}, sized by {figures['algorithm']} ({search})"
    return title


def _rows(figures: dict[str, Any]) -> Iterator[list[str]]:
    baseline = figures.get("without_storage")
    columns = [figures, baseline] if baseline else [figures]
    money = f" ({figures['currency']})" if figures["currency"] else ""

    def section(key: str, labels: dict[str, str], always: bool = False) -> Iterator[list[str]]:
        for name, label in labels.items():
            cells = [number(column[key][name]) for column in columns]
            if always or set(cells) != {"0"}:
                yield [f"  {label}", *cells]

    yield ["", "This design", "Without storage"][: len(columns) + 1]
    yield ["Feasible", *("yes" if column["feasible"] else "no" for column in columns)]
    if figures["sizes"]:
        yield ["Sizes"]
        yield from section("sizes", {name: name for name in figures["sizes"]}, always=True)
    if figures["settings"]:
        yield ["Dispatcher's settings"]
        yield from ([f"  {name}", number(value)] for name, value in figures["settings"].items())
    yield [f"Annual cost{money}", *(number(column["annual_cost"]["total"]) for column in columns)]
    yield from section("annual_cost", COST_PARTS)
    yield [f"Net present cost{money}", *(number(column["net_present_cost"]) for column in columns)]
    yield ["Energy (kWh a year)"]
    yield from section("annual_kwh", {name: name.capitalize() for name in figures["annual_kwh"]})
    if any(column["peak_kw"] for column in columns):
        yield ["Peak import (kW)", *(number(column["peak_kw"]) for column in columns)]
    if figures["life_years"]:
        yield ["Life (years)"]
        yield from ([f"  {name}", number(life)] for name, life in figures["life_years"].items())


def _remarks(figures: dict[str, Any]) -> Iterator[str]:
    baseline, total = figures.get("without_storage"), figures["annual_cost"]["total"]
    if baseline and baseline["feasible"] and figures["feasible"]:
        saving = baseline["annual_cost"]["total"] - total
        share = (
            f" ({abs(saving / baseline['annual_cost']['total']):.1%})"
            if baseline["annual_cost"]["total"] > 0
            else ""
        )
        verb = "saves" if saving >= 0 else "adds"
        yield f"Storage {verb} {number(abs(saving))} a year{share}, with the other sizes as they are."
    if "optimality_gap" in figures:
        yield gap_sentence(total, figures["lower_bound"])
    if figures["dispatch_gap"] is not None:
        gap = math.ceil(figures["dispatch_gap"] * 1e5) / 1e5
        yield f"The schedule is proven to be within {gap:.3%} of its MILP's optimum."
    if plan := figures.get("plan"):
        yield plan["outcome"]
        if "claimed_cost" in plan:
            yield (
                f"The planner's model claims {number(plan['claimed_cost'])} a year. Its own schedule costs "
                f"{number(plan['own_schedule']['annual_cost']['total'])} with rain-flow life."
            )
    if "front" in figures:
        yield (
            f"The front has {len(figures['front']):,} designs; this one is the best in {figures['objectives'][0]}. "
            "--out or --json gives them all."
        )
    for error, count in figures.get("failures", {}).items():
        yield f"{count:,} evaluations failed, and counted as infeasible: {error}"
    yield from figures["warnings"]
