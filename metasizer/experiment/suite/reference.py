"""Runs on the suite in a compact file: the reference runs that ship with it, or those of any benchmark."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from metasizer.case.suite import folder_of
from metasizer.core.arrays import Array
from metasizer.errors import InputError
from metasizer.evaluation.assess import below_bound_error
from metasizer.evaluation.fronts import fronts_at_checkpoints
from metasizer.evaluation.points import Points
from metasizer.experiment.front_quality import FrontScale
from metasizer.experiment.records import EVALUATION, VALUE, RunRecord
from metasizer.optimization.bound import is_below_bound

from .definitions import definitions
from .problems import certificate_of

RUNS_FILE = "runs.npz"
#: The version of the file's format. Format 1 has no budgets, times or progress, and its values are not differences.
FORMAT = 2
#: The fields of a run that are the rows of the array ``numbers``. A text is given as its place in a list.
_TEXTS, _NUMBERS = ("problem", "algorithm", "remark"), ("run", "seed", "evaluations", "failed")


@cache
def front_scale(problem: str) -> FrontScale:
    """The axes on which a problem's reference front runs from 0 to 1."""
    return FrontScale(certificate_of(problem).values)


@dataclass(frozen=True, eq=False)
class SuiteRun:
    """What the statistics need of one run.

    Attributes:
        final: The best feasible value of the first objective, or infinity.
        history: As in `RunRecord`. Only its evaluations and values are kept in the file, the values to 7 digits of
            their distance from `final`.
        front: With several objectives, a row of them for each non-dominated design.
        remark: The error that ended it or that makes its result invalid, or how it missed its budget.
        budget: The name of its budget.
        progress: With several objectives, its hypervolume and its IGD+ at each checkpoint, in two rows.
        design, points: Its best design's searched values, and any log of its points. The file has neither.
    """

    problem: str
    algorithm: str
    run: int
    seed: int
    evaluations: int
    final: float
    history: Array
    front: Array
    failed: bool = False
    remark: str = ""
    budget: str = ""
    seconds: float = np.nan
    progress: Array = field(default_factory=lambda: np.zeros((2, 0)))
    design: tuple[float, ...] = ()
    points: Points | None = None

    @classmethod
    def of(cls, record: RunRecord, budget: str = "") -> "SuiteRun":
        problem, faults = definitions()[record.key.case], _faults(record)
        if faults:
            record = replace(record, history=record.history[:0], front=None, front_history=None)
        progress = np.zeros((2, 0))
        if record.front_history is not None:
            fronts = fronts_at_checkpoints(record.front_history, problem.budgets[budget])
            progress = front_scale(problem.name).progress(fronts)
        return cls(
            problem=problem.name,
            algorithm=record.key.algorithm,
            run=record.key.run,
            seed=record.seed,
            evaluations=record.evaluations,
            final=float(record.history[-1, VALUE]) if len(record.history) else np.inf,
            history=record.history if len(problem.objectives) == 1 else record.history[:0],
            front=record.front_values(problem.objectives),
            failed=bool(record.error or faults),
            remark=record.error or " ".join(faults) or record.note,
            budget=budget,
            seconds=np.nan if record.error else record.seconds,
            progress=progress,
            design=record.searched_values(
                {size.name for size in problem.evaluator.variables if not size.searched}
            ),
            points=record.points,
        )


def _faults(record: RunRecord) -> list[str]:
    """Why a run's result is invalid: its schedule fails the audit, or its value is below the problem's bound."""
    if record.assessment and record.assessment.warnings:
        return record.assessment.warnings
    lower_bound = certificate_of(record.key.case).lower_bound
    if lower_bound is None or not len(record.history):
        return []
    # A bound from enumeration is only as exact as the dispatcher.
    final = float(record.history[-1, VALUE])
    is_below = is_below_bound(final + definitions()[record.key.case].tolerance * abs(final), lower_bound)
    return [below_bound_error(final, lower_bound)] if is_below else []


@dataclass(frozen=True, eq=False)
class RunSet:
    """Runs, and for each command that made some of them: its text, versions and machine."""

    runs: list[SuiteRun] = field(default_factory=list)
    invocations: list[dict[str, Any]] = field(default_factory=list)

    def write(self, file: BinaryIO) -> None:
        """Write the arrays of ``runs.npz``. It holds no pickle."""
        runs = self.runs
        names = {key: list(dict.fromkeys(getattr(run, key) for run in runs)) for key in (*_TEXTS, "budget")}
        version = definitions()[runs[0].problem].version
        about = {"format": FORMAT, "suite": version, "invocations": self.invocations, **names}
        places = {key: [listed.index(getattr(run, key)) for run in runs] for key, listed in names.items()}
        numbers = [
            *(places[key] for key in _TEXTS),
            *([getattr(run, key) for run in runs] for key in _NUMBERS),
        ]

        def joined(part: Callable[[SuiteRun], Array], kind: type = np.float32) -> Array:
            return np.concatenate([part(run).ravel() for run in runs]).astype(kind)

        np.savez_compressed(
            file,
            about=np.frombuffer(json.dumps(about).encode(), np.uint8),
            numbers=np.array([*numbers, places["budget"]], np.int64),
            finals=np.array([run.final for run in runs]),
            seconds=np.array([run.seconds for run in runs], np.float32),
            lengths=np.array(
                [[len(run.history), run.front.size, run.progress.size] for run in runs], np.int32
            ).T.copy(),
            evaluations=joined(lambda run: run.history[:, EVALUATION], np.uint16),
            values=joined(lambda run: run.history[:, VALUE] - run.final),
            fronts=joined(lambda run: run.front),
            progress=joined(lambda run: run.progress),
        )

    @classmethod
    def read(cls, path: Path) -> "RunSet":
        with np.load(path) as file:
            arrays = dict(file)
        about = json.loads(arrays["about"].tobytes())
        if about["format"] > FORMAT:
            raise InputError(
                f"{path} has format {about['format']}, which is newer than this metasizer. Upgrade it."
            )
        if about["format"] == 1:
            _upgrade(arrays, about)
        history = np.zeros((len(arrays["values"]), 4))
        history[:, EVALUATION] = arrays["evaluations"]
        history[:, VALUE] = arrays["values"] + np.repeat(arrays["finals"], arrays["lengths"][0])
        ends = np.cumsum(arrays["lengths"], axis=1)[:, :-1]
        parts = map(
            np.split, (history, arrays["fronts"].astype(float), arrays["progress"].astype(float)), ends
        )
        runs = []
        for row, final, seconds, own, front, progress in zip(
            *(arrays[name].T.tolist() for name in ("numbers", "finals", "seconds")), *parts, strict=True
        ):
            fields = dict(zip((*_TEXTS, *_NUMBERS, "budget"), row, strict=True))
            fields |= {key: about[key][fields[key]] for key in (*_TEXTS, "budget")}
            fields |= {
                "failed": bool(fields["failed"]),
                "seconds": seconds,
                "progress": progress.reshape(2, -1),
            }
            front = front.reshape(-1, len(definitions()[fields["problem"]].objectives))
            runs.append(SuiteRun(final=final, history=own, front=front, **fields))
        return cls(runs, about["invocations"])

    def where(self, wanted: Callable[[SuiteRun], bool]) -> "RunSet":
        """Some of the runs."""
        runs = [run for run in self.runs if wanted(run)]
        return RunSet(runs, self.invocations if runs else [])

    def relabelled(self, labels: dict[str, str]) -> "RunSet":
        """The same runs, with a label in place of some algorithms' names."""
        runs = [
            replace(run, algorithm=labels[run.algorithm]) if run.algorithm in labels else run
            for run in self.runs
        ]
        return RunSet(runs, self.invocations)


def _upgrade(arrays: dict[str, Any], about: dict[str, Any]) -> None:
    """Turn the content of a file of format 1 into that of format 2."""
    none = np.zeros((1, len(arrays["finals"])), np.int64)
    about["budget"], arrays["seconds"], arrays["progress"] = [""], np.full(none.size, np.nan), np.zeros(0)
    arrays["values"] = arrays["values"] - np.repeat(arrays["finals"], arrays["lengths"][0])
    arrays["numbers"], arrays["lengths"] = (
        np.vstack([arrays["numbers"], none]),
        np.vstack([arrays["lengths"], none]),
    )


@cache
def reference_runs(version: int = 1) -> RunSet:
    """The runs that ship with a version of the suite. There are none while it is being made."""
    path = folder_of(version) / RUNS_FILE
    return RunSet.read(path) if path.exists() else RunSet()
