"""The command `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import metasizer
from metasizer.studies import study_names

from . import options as o

INTERRUPTED = 130


def reproduce(
    study: Annotated[str, Argument(help=f"One of: {', '.join(study_names())}.", show_default=False)],
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for report.html, its tables and its figures.")
    ],
    full: Annotated[bool, Option("--full", help="Spend the paper's own budget, which takes longer.")] = False,
    jobs: o.Jobs = None,
) -> None:
    """Reproduce a published study, with its values beside ours.

    The same command resumes after an interruption.
    """
    try:
        page = metasizer.reproduce(study, out=out, full=full, jobs=jobs, progress=True)
    except KeyboardInterrupt:
        typer.echo("Stopped. What was finished is kept, and the same command resumes.", err=True)
        raise typer.Exit(INTERRUPTED) from None
    typer.echo(f"See {page}")
