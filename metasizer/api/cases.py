"""`check`: what was understood of a case."""

import os

from metasizer.case.check import TABLES, CaseCheck, describe, series_on_steps, table
from metasizer.case.load import CaseLike, read_case
from metasizer.case.overrides import Overrides
from metasizer.io.output import output_folder, write_csv, write_json


def check(
    case: CaseLike, set: Overrides | None = None, out: str | os.PathLike[str] | None = None
) -> CaseCheck:
    """Read a case without running it, and say what was understood.

    Args:
        case: As for `evaluate`, but not a loaded `System`.
        set: Keys to change, each in the unit that its name gives.
        out: A folder for the tables, and a plot of every series as the dispatcher will see it.

    Returns:
        Tables of the series, sizes and periods, with notes and warnings.

    Raises:
        InputError: If the case or one of its files is not valid.

    Example:
        >>> metasizer.check("example").series["mean"].round(3).to_dict()
        {'load.depot.power_kw': 100.0, 'grid.price_per_kwh': 0.183}
    """
    loaded = read_case(case, set)
    report = describe(loaded)
    checked = CaseCheck(report)
    if folder := output_folder(out):
        # Matplotlib is slow to import.
        from metasizer.reporting.inputs import plot_inputs

        write_json(checked.to_dict(), folder / "check.json")
        for name in TABLES:
            write_csv(table(report, name), folder / f"{name}.csv")
        plot_inputs(loaded.system, list(series_on_steps(loaded)), folder / "inputs")
    return checked
