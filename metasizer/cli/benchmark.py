"""The command `benchmark`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import metasizer
from metasizer.errors import InputError
from metasizer.io.output import saved_path

from . import options as o
from .status import FAILED, confirm_saved, resumable


def benchmark(
    algorithms: Annotated[
        str | None, Option(metavar="A,B", help="Each is NAME, NAME(option=value) or FILE.py:NAME.")
    ] = None,
    suite: Annotated[int, Option(metavar="VERSION", help="The version of the suite: 1 or 2.")] = 1,
    problems: Annotated[
        str | None,
        Option(
            metavar="PATTERN",
            help="Names with * for any text, or a class such as rule-based. By default, all.",
        ),
    ] = None,
    split: Annotated[
        str | None, Option(help="In version 2, the instances: test, which is the default, or train.")
    ] = None,
    budget: Annotated[str | None, Option(help="In version 2, small or large. By default, both.")] = None,
    runs: Annotated[
        int | None,
        Option(help="Seeded runs of each algorithm on each problem. By default 30, or 3 in version 2."),
    ] = None,
    rivals: Annotated[
        str | None,
        Option(metavar="A,B", help="The reference searchers to compare with, or none. By default, all."),
    ] = None,
    labels: o.Labels = None,
    log_points: o.LogPoints = False,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the runs and the report.")] = None,
    check: Annotated[
        bool, Option("--check", help="Verify the suite's stored values on this machine.")
    ] = False,
    certify: Annotated[bool, Option("--certify", help="Compute the suite's certificates again.")] = False,
) -> None:
    """Run algorithms on the benchmark suite, beside its reference runs.

    The same command resumes after an interruption. With more runs, algorithms or problems, it adds to what the
    folder holds.
    """
    arguments = o.passed_on(locals())
    if algorithms is not None and out is None:
        raise InputError("--algorithms needs --out DIR, a folder for the runs and the report.")
    with resumable():
        result = metasizer.benchmark(**arguments)
    if isinstance(result, metasizer.Benchmark):
        assert out
        typer.echo(repr(result))
        confirm_saved(out, f"\nSee {saved_path(out / 'report.html')}")
        if result.runs.query("not reference")["failed"].all():
            raise typer.Exit(FAILED)
        return
    width = result["problem"].str.len().max()
    for problem, difference, tolerance, fault in result.itertuples(index=False):
        typer.echo(
            f"{problem:{width}}  differs by {difference:.1e}, of {tolerance:.0e} allowed  {fault or 'ok'}"
        )
    holding = int((result["fault"] == "").sum())
    typer.echo(f"{holding} of {len(result)} problems agree with the stored suite.")
    if holding < len(result):
        raise typer.Exit(FAILED)
