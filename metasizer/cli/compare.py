"""The commands `compare` and `report`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import metasizer
from metasizer.io.output import saved_path

from . import options as o
from .status import FAILED, INFEASIBLE, confirm_saved, resumable

Target = Annotated[float, Option(help="A run succeeds within this fraction of the best value found.")]


def compare(
    cases: Annotated[list[str], Argument(help="Case files, or names of bundled cases.", show_default=False)],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the run store and the report.")],
    algorithms: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Each is NAME, NAME(option=value) or FILE.py:NAME. "
            "By default pso,ssa,gwo,random, or nsga2,random for a front.",
        ),
    ] = None,
    dispatchers: Annotated[
        str | None,
        Option(
            metavar="C,D",
            help="Written like algorithms. See: metasizer list. By default rule, or a suite problem's own.",
        ),
    ] = None,
    runs: Annotated[int, Option(help="Seeded runs of each searcher.")] = 30,
    budget: o.Budget = None,
    population: o.Population = 30,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    objectives: o.Objectives = None,
    controller: o.Controller = None,
    mirror: Annotated[
        bool, Option("--mirror", help="Check for bias: make every run again with the axes mirrored.")
    ] = False,
    bound: Annotated[
        bool | None,
        Option("--bound/--no-bound", help="Compute each case's lower bound. By default, where quick."),
    ] = None,
    set: o.Set = None,
    against: o.Against = "evaluations",
    target: Target = 0.01,
    labels: o.Labels = None,
    log_points: o.LogPoints = False,
    draw: Annotated[bool, Option("--draw/--no-draw", help="Draw the figures and report.html.")] = True,
) -> None:
    """Compare algorithms and dispatchers over many runs.

    The same command resumes after an interruption. With more runs, algorithms, dispatchers or cases, it adds to
    what the folder holds.
    """
    with resumable():
        comparison = metasizer.compare(**o.passed_on(locals()))
    _show(comparison, out / ("report.html" if draw else "runs.csv"))
    if not comparison.runs["feasible"].any():
        raise typer.Exit(FAILED if (comparison.runs["error"] != "").all() else INFEASIBLE)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of compare.", show_default=False)],
    against: o.Against = "evaluations",
    target: Target = 0.01,
    labels: o.Labels = None,
) -> None:
    """Draw a comparison's report again, without running."""
    _show(metasizer.report(folder, against=against, target=target, labels=labels), folder / "report.html")


def _show(comparison: "metasizer.Comparison", main_file: Path) -> None:
    typer.echo(repr(comparison))
    confirm_saved(main_file.parent, f"\nSee {saved_path(main_file)}")
