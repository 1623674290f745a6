"""Arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from metasizer.costs.objectives import OBJECTIVES

Case = Annotated[
    str, Argument(help="A case file, or the name of a bundled case or a suite problem.", show_default=False)
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the case for this run. The value none removes it."
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write tables and figures to this folder.")]
Dispatcher = Annotated[
    str | None,
    Option(
        help="How a design is operated: NAME or 'NAME(option=value)'. See: metasizer list. "
        "By default rule, or a suite problem's own."
    ),
]
Controller = Annotated[
    str | None,
    Option(
        help="A dispatcher without foresight that also operates the sizes, or none. By default, one that suits "
        "the case, if the case has test periods and the dispatcher has foresight."
    ),
]
Algorithm = Annotated[
    str | None,
    Option(
        help="How sizes are proposed: NAME, 'NAME(option=value)' or FILE.py:NAME. "
        "By default auto, or nsga2 for a front."
    ),
]
Solver = Annotated[
    str | None,
    Option(
        help="For a MILP: auto, dp (dynamic program), ipm (interior point), highs (simplex), "
        "or any solver that PuLP finds, such as GUROBI."
    ),
]
Budget = Annotated[
    int | None,
    Option(metavar="EVALUATIONS", help="Evaluations in a run. By default 10,000 for a rule, 600 for a MILP."),
]
Population = Annotated[int, Option(help="Designs in a generation.")]
Seed = Annotated[int, Option(help="The same seed gives the same result, on any number of workers.")]
Jobs = Annotated[int | None, Option(help="Worker processes. By default, every core where that is faster.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address.")
]
Bound = Annotated[
    bool | None,
    Option(help="Report the distance from the optimum. By default, where that does not hold up the search."),
]
Against = Annotated[str, Option(help="Draw convergence against evaluations, iterations or time.")]
Objectives = Annotated[
    str | None,
    Option(help=f"Any of {', '.join(OBJECTIVES)}, joined by commas. Several give a front. By default, cost."),
]
Labels = Annotated[
    str | None, Option(metavar="A=LABEL,...", help="Short names of algorithms, for the tables and figures.")
]
LogPoints = Annotated[
    bool,
    Option("--log-points", help="Keep every evaluated design, and plot the diversity of each generation."),
]


def passed_on(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's ``locals()``, for the Python function of the same name, which takes the same arguments."""
    return {name: value for name, value in arguments.items() if name != "json"} | {"progress": True}
