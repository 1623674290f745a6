"""An experiment's convergence in IOHprofiler's JSON format, which IOHanalyzer and iohinspector read."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from metasizer.core.version import __version__
from metasizer.experiment.records import EVALUATION, VALUE
from metasizer.experiment.standings import Course, ProblemRuns, Standings
from metasizer.io.output import to_json, write_file

from .wording import distinct_labels

#: The release of IOHexperimenter whose format this is. IOHanalyzer chooses its reader by this number.
_FORMAT_VERSION = "0.4.2"
_COLUMNS = ("evaluations", "raw_y")


def write_iohanalyzer(standings: Standings, path: Path) -> None:
    """A zip file with a folder for each searcher. Each problem is one function, numbered from 1."""
    write_file(path, partial(_write_archive, standings))


def _write_archive(standings: Standings, file: BinaryIO) -> None:
    # The readers pool the runs of algorithms that have the same label.
    labels = distinct_labels(standings.algorithms, _plain, "{} ({})")
    homes = {name: f"algorithm_{number}" for number, name in enumerate(labels, 1)}
    with zipfile.ZipFile(file, "w") as archive:
        for function, problem in enumerate(standings.problems, 1):
            infeasible = _infeasible_value(problem)
            data = f"data_f{function}/IOHprofiler_f{function}_DIM{problem.dimensions}.dat"
            measure = _plain(problem.label.replace("%", "percent"))
            remark = f"metasizer {__version__}; {measure}; {infeasible!r} stands for no feasible design"
            for name, runs in problem.runs.items():
                with archive.open(_member(f"{homes[name]}/{data}"), "w") as table:
                    for run in runs:
                        rows = (
                            f"{spent} {value!r}\n" for spent, value in _steps(run, problem.budget, infeasible)
                        )
                        table.write("".join([" ".join(_COLUMNS), "\n", *rows]).encode("ascii"))
                entries = [_run_entry(run, problem.budget, infeasible) for run in runs]
                index = {
                    "version": _FORMAT_VERSION,
                    "suite": "metasizer",
                    "function_id": function,
                    "function_name": _plain(problem.name),
                    "maximization": False,
                    "algorithm": {"name": labels[name], "info": remark},
                    "attributes": _COLUMNS,
                    "scenarios": [{"dimension": problem.dimensions, "path": data, "runs": entries}],
                }
                archive.writestr(_member(f"{homes[name]}/IOHprofiler_f{function}.json"), to_json(index))


def _member(name: str) -> zipfile.ZipInfo:
    # It has no date, so that the same runs give the same bytes.
    info = zipfile.ZipInfo(name)
    info.compress_type, info.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return info


def _run_entry(run: Course, budget: int, infeasible: float) -> dict[str, Any]:
    spent, value = min(_steps(run, budget, infeasible), key=lambda step: step[1])
    return {"instance": run.instance, "evals": budget, "best": {"evals": spent, "y": value, "x": run.design}}


def _steps(run: Course, budget: int, infeasible: float) -> Iterator[tuple[int, float]]:
    """A run's best value at its first evaluation, at each improvement, and at its last.

    iohinspector finds the start of each run by its row for evaluation 1.
    """
    spent, value = 1, infeasible
    if not len(run.history) or run.history[0, EVALUATION] > 1:
        yield spent, value
    for row in run.history.tolist():
        spent, value = int(row[EVALUATION]), row[VALUE]
        yield spent, value
    if spent < budget:
        yield budget, value


def _infeasible_value(problem: ProblemRuns) -> float:
    """A value above every feasible one. The format cannot say "infeasible", and dropping such runs would mislead."""
    firsts = (run.history[:1, VALUE] for runs in problem.runs.values() for run in runs)
    worst = max((float(first[0]) for first in firsts if len(first)), default=0.0)
    return worst + (abs(worst) or 1.0)


def _plain(text: str) -> str:
    """Text without markup, since IOHanalyzer puts names into its page as they are."""
    return re.sub(r"[^\w .,:;=()+-]", "", text) or "unnamed"
