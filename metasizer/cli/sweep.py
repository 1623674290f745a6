"""The command `sweep`."""

import math
from typing import Annotated, Any

import typer
from typer import Option

import metasizer
from metasizer.io.output import to_json

from . import options as o
from .status import FAILED, INFEASIBLE, confirm_saved


def sweep(
    case: o.Case,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=1,2,3",
            help="A key that --set takes, and its values. Several give every combination.",
            show_default=False,
        ),
    ],
    together: Annotated[bool, Option("--together", help="Move several keys in step instead.")] = False,
    algorithm: o.Algorithm = None,
    dispatcher: o.Dispatcher = None,
    budget: o.Budget = None,
    population: o.Population = 30,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    objectives: o.Objectives = None,
    set: o.Set = None,
    solver: o.Solver = None,
    bound: o.Bound = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Search for the best sizes at each value of a key."""
    table = metasizer.sweep(**o.passed_on(locals()))
    # This pulls in pandas and Matplotlib, which are slow to import.
    from metasizer.reporting.sweeps import sweep_text

    rows = [{key: _finite(cell) for key, cell in row.items()} for row in table.to_dict("records")]
    typer.echo(to_json(rows) if json else sweep_text(table))
    confirm_saved(out, f"The table and the figures are in {out}")
    if not table["feasible"].any():
        raise typer.Exit(FAILED if (table["error"] != "").all() else INFEASIBLE)


def _finite(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
