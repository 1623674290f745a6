"""The command `new`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import metasizer


def new(
    path: Annotated[Path, Argument(help="The case file to write. It must not exist yet.")] = Path(
        "case.toml"
    ),
    load: Annotated[Path | None, Option(metavar="FILE", help="Start from this file of your load.")] = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The load's column, by name or by number from 1.")
    ] = None,
    set: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Another key for reading the load, such as unit=MW."),
    ] = None,
    from_: Annotated[
        str | None, Option("--from", metavar="NAME", help="Copy this bundled case. See: metasizer list.")
    ] = None,
    gtfs: Annotated[
        Path | None,
        Option(metavar="FEED", help="Start a DC line from this GTFS feed: a zip file or a folder."),
    ] = None,
    route: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The feed's route, by id or name. Repeat it for several."),
    ] = None,
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The feed's day of service.")] = None,
) -> None:
    """Write a case file to edit."""
    written = metasizer.new(
        path, load=load, column=column, set=set, from_=from_, gtfs=gtfs, route=route, date=date
    )
    shown = f'"{written}"' if " " in str(written) else written
    typer.echo(f"Wrote {written}. Edit it, then see how it is read with: metasizer check {shown}")
