"""The commands `evaluate`, `size` and `bound`."""

from pathlib import Path
from typing import Annotated

import typer

import metasizer
from metasizer.display.progress import progress_bar
from metasizer.io.output import saved_path, to_json

from . import options as o
from .status import INFEASIBLE, confirm_saved


def evaluate(
    case: o.Case,
    dispatcher: Annotated[
        str | None,
        typer.Option(
            help="How the design is operated: NAME or 'NAME(option=value)'. See: metasizer list. "
            "By default that of --design, or else rule."
        ),
    ] = None,
    design: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the sizes and settings from a result.json, or from its folder."
        ),
    ] = None,
    controller: o.Controller = None,
    set: o.Set = None,
    solver: o.Solver = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Operate one design, and cost it."""
    result = metasizer.evaluate(
        case, dispatcher, design=design, controller=controller, set=set, solver=solver, out=out
    )
    if json and (tuned := result.to_dict()["tuned_settings"]):
        from metasizer.reporting.summary import tuned_sentence

        typer.echo(tuned_sentence(tuned), err=True)
    _show(result, json, out, "The design is not feasible.")


def size(
    case: o.Case,
    algorithm: o.Algorithm = None,
    dispatcher: o.Dispatcher = None,
    budget: o.Budget = None,
    population: o.Population = 30,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    objectives: o.Objectives = None,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="W1,W2",
            help="The objectives' weights, by which TOPSIS marks a compromise. By default, the knee.",
        ),
    ] = None,
    controller: o.Controller = None,
    set: o.Set = None,
    solver: o.Solver = None,
    bound: o.Bound = None,
    json: o.Json = False,
    out: o.Out = None,
    against: o.Against = "evaluations",
) -> None:
    """Search for the best sizes."""
    result = metasizer.size(**o.passed_on(locals()))
    _show(result, json, out, "No feasible design was found. For the one that came nearest:")


def bound(
    case: o.Case,
    effort: Annotated[
        int, typer.Option(help="The maximum number of LPs to solve. More gives a tighter bound.")
    ] = 150,
    set: o.Set = None,
    json: o.Json = False,
) -> None:
    """Find an annual cost that no design can beat."""
    with progress_bar("Lower bound", None, True):
        result = metasizer.bound(case, effort=effort, set=set)
    if json or result.feasible:
        typer.echo(to_json(result.to_dict()) if json else repr(result))
    if not result.feasible:
        typer.echo(repr(result), err=True)
        raise typer.Exit(INFEASIBLE)


def _show(result: "metasizer.Result", json: bool, out: o.Out, failure: str) -> None:
    typer.echo(to_json(result.to_dict()) if json else result.summary)
    for caution in result.cautions if json else ():
        typer.echo(f"Warning: {caution}", err=True)
    if not result.feasible:
        typer.echo("\n".join([failure, *result.reasons]), err=True)
    if out:
        confirm_saved(out, f"Tables and figures are in {out}. See {saved_path(out / 'report.html')}")
    if not result.feasible:
        raise typer.Exit(INFEASIBLE)
