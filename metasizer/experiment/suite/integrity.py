"""Checking that the suite is as it was frozen, and making its file of certificates."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from metasizer.case.suite import folder_of
from metasizer.evaluation.function import CaseFunction
from metasizer.evaluation.workers import Workers

from .certify import certify
from .definitions import Definition
from .problems import Certificate, certificate_of, stored

#: A new search may beat a best known value by this fraction, since the searchers' libraries change.
SEARCH_TOLERANCE = 2e-3
_SAMPLES = 8
_MAX_FRONT_CHECKS = 40


class Finding(NamedTuple):
    """How far a problem's values are from the stored ones, as a fraction. `fault` is empty if all is well."""

    problem: str
    difference: float
    tolerance: float
    fault: str


def file_digests(version: int) -> dict[str, str]:
    """The SHA-256 of each file that defines the problems, whatever its line ends."""
    paths = sorted(
        path
        for path in folder_of(version).iterdir()
        if path.suffix in (".toml", ".csv") or path.name == "instances.json"
    )
    return {
        path.name: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest() for path in paths
    }


def check(problems: Sequence[Definition]) -> Iterator[Finding]:
    """Evaluate each problem's certified designs and its stored sample again."""
    digests, held = file_digests(problems[0].version), stored(problems[0].version)
    changed = [name for name, digest in held["files"].items() if digests.get(name) != digest]
    for problem in problems:
        f, known = CaseFunction(problem.evaluator, problem.objectives), certificate_of(problem.name)
        sample = held["problems"][problem.name]["sample"]
        every = -(-len(known.designs) // _MAX_FRONT_CHECKS)
        values, violation = f.evaluate(np.vstack([known.designs[::every], sample["designs"]]))
        expected = np.vstack([known.values[::every], sample["values"]])
        feasible = np.append(np.ones(len(known.designs[::every]), bool), sample["feasible"])
        difference = _difference(values[feasible], expected[feasible])
        tolerance, fault = problem.tolerance, ""
        provenance = problem.evaluator.system.provenance
        used = {
            problem.path.name,
            "problems.toml",
            "instances.json",
            *dict(provenance.files if provenance else ()).values(),
        }
        if own := [name for name in changed if name in used]:
            fault = f"{own[0]} has changed. Install metasizer again."
        elif ((violation == 0) != feasible).any():
            fault = "A design's feasibility differs from the stored one."
        elif not difference <= tolerance:
            fault = "Its values differ from the stored ones."
        yield Finding(problem.name, difference, tolerance, fault)


def recertify(
    problems: Sequence[Definition], workers: Workers, advance: Callable[[int], None]
) -> tuple[str, list[Finding]]:
    """The text of a new file of certificates for some problems, and how it compares with the stored one."""
    certificates = {}
    for problem in problems:
        certificates[problem] = certify(problem, workers)
        advance(1)
    return certificates_text(certificates), [_compare(*pair) for pair in certificates.items()]


def certificates_text(certificates: dict[Definition, Certificate]) -> str:
    """The file of certificates, for some problems of one version."""
    entries = (
        json.dumps({problem.name: asdict(known) | {"sample": _sample(problem)}}, default=np.ndarray.tolist)[
            1:-1
        ]
        for problem, known in certificates.items()
    )
    version, lines = next(iter(certificates)).version, ",\n".join(entries)
    files = json.dumps(file_digests(version), indent=0)
    return f'{{"suite": {version}, "files": {files},\n"problems": {{\n{lines}\n}}}}\n'


def _sample(problem: Definition) -> dict[str, Any]:
    """A few designs from all over the box, with their values."""
    f = CaseFunction(problem.evaluator, problem.objectives)
    designs = f.rounded(np.random.default_rng(0).uniform(f.lower, f.upper, (_SAMPLES, len(f.names))).round(3))
    values, violation = f.evaluate(designs)
    return {"designs": designs, "values": values, "feasible": violation == 0}


def _compare(problem: Definition, new: Certificate) -> Finding:
    """The best value of each objective, beside the stored certificate's.

    A search need not reach a best known value, which `check` verifies. So only its improvement counts.
    """
    tolerance = problem.tolerance if new.proven else SEARCH_TOLERANCE
    if problem.name not in stored(problem.version)["problems"]:
        return Finding(problem.name, np.nan, tolerance, "It has no stored certificate.")
    old = certificate_of(problem.name)
    scale = np.abs(old.values).max(axis=0)
    gains = (old.values.min(axis=0) - new.values.min(axis=0)) / scale
    difference = float(np.abs(gains).max() if new.proven else gains.clip(min=0).max())
    same = difference <= tolerance and new.proven == old.proven
    return Finding(
        problem.name, difference, tolerance, "" if same else "It differs from the stored certificate."
    )


def _difference(values: np.ndarray, expected: np.ndarray) -> float:
    """The largest difference in any objective, as a fraction of that objective's largest value."""
    largest = np.abs(expected).max(axis=0)
    return float((np.abs(values - expected).max(axis=0) / np.where(largest > 0, largest, 1)).max())
