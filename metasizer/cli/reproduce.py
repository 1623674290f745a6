"""The command `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import metasizer
from metasizer.studies import study_names

from . import options as o
from .status import confirm_saved, resumable


def reproduce(
    study: Annotated[str, Argument(help=f"One of: {', '.join(study_names())}.", show_default=False)],
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for report.html, its tables and its figures.")
    ],
    full: Annotated[bool, Option("--full", help="Use the larger budget of the manual's results.")] = False,
    jobs: o.Jobs = None,
) -> None:
    """Reproduce a published study, with its values beside ours.

    The same command resumes after an interruption.
    """
    with resumable():
        page = metasizer.reproduce(study, out=out, full=full, jobs=jobs, progress=True)
    typer.echo(f"See {page}")
    confirm_saved(out)
