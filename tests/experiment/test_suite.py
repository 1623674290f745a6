"""Version 1 of the suite: its problems, their certificates and the reference runs."""

import json
import pickle
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from cases import slow

import metasizer
from metasizer.case.suite import folder_of
from metasizer.core.dominance import non_dominated
from metasizer.evaluation.run import run_algorithm
from metasizer.evaluation.scorer import Scorer
from metasizer.evaluation.workers import Workers
from metasizer.experiment.records import EVALUATION, VALUE
from metasizer.experiment.suite import certify, integrity, problems
from metasizer.experiment.suite.definitions import select
from metasizer.experiment.suite.problems import certificate_of
from metasizer.experiment.suite.reference import RUNS_FILE, reference_runs
from metasizer.loading.plugins import make

EVERY, FOLDER = {one.name: one for one in select(None)}, folder_of(1)
#: The problems whose dispatcher solves no LP, and whose kernels the other quick tests compile anyway.
QUICK = [name for name, one in EVERY.items() if one.dispatcher == "rule"]
ENUMERATED = [name for name, one in EVERY.items() if one.certificate == "enumeration"]


def problem(name):
    (found,) = metasizer.suite(name)
    return found


def test_the_suite_has_every_kind_of_problem():
    suite = metasizer.suite()
    classes = Counter(name for one in suite for name in one.classes)
    assert len(suite) >= 24
    assert classes["bi-level"] >= 6
    assert classes["multi-objective"] >= 4
    assert min(classes[name] for name in ("continuous", "whole-unit", "mixed", "constrained")) >= 2
    assert (min(len(one.names) for one in suite), max(len(one.names) for one in suite)) == (2, 20)
    single = [one for one in suite if len(one.objectives) == 1]
    assert sum(one.proven for one in single) >= 10
    inside = [one for one in single if ((one.lower < one.best_x) & (one.best_x < one.upper)).all()]
    assert len(inside) > len(single) / 2
    for one in single:
        assert one.lower_bound <= one.best_known
        assert not one.proven or one.best_known == pytest.approx(one.lower_bound, rel=1e-5)


def test_version_1_is_frozen():
    """A correction makes a new version. So no file of a case may change, and no series may be computed."""
    assert integrity.file_digests(1) == problems.stored(1)["files"]
    for path in FOLDER.glob("*.toml"):
        models = {
            line.split('"')[1]
            for line in path.read_text().replace("{ ", "\n").splitlines()
            if line.startswith("model =")
        }
        assert models <= {"power", "double-exponential", "throughput", "time-of-use"}


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in EVERY])
def test_the_stored_values_hold(name):
    assert metasizer.benchmark(check=True, problems=name)["fault"].tolist() == [""]


def test_the_check_fails_on_a_changed_value_or_file(monkeypatch, tmp_path, cli):
    changed = json.loads(json.dumps(problems.stored(1)))
    changed["problems"]["highway-units"]["sample"]["values"][3][0] *= 1 + 1e-7
    monkeypatch.setattr(integrity, "stored", lambda version: changed)
    printed = cli("benchmark", "--check", "--problems", "highway-units,tramway-units", status=1).out
    assert "Its values differ" in printed
    assert "1 of 2 problems agree" in printed
    shutil.copytree(FOLDER, tmp_path / "copy")
    monkeypatch.setattr(integrity, "folder_of", lambda version: tmp_path / "copy")
    (tmp_path / "copy/tramway.csv").write_text("load_kw\n1\n")
    assert (
        "tramway.csv has changed" in cli("benchmark", "--check", "--problems", "tramway-units", status=1).out
    )


@pytest.mark.parametrize("name", ENUMERATED)
def test_enumeration_agrees_with_evaluate(name):
    f, definition = problem(name), EVERY[name]
    numbers = np.random.default_rng(1).integers(certify.count_designs(f), size=3)
    best = f.front_x[:1] if f.best_x is None else f.best_x[None]
    designs = np.vstack([best, certify.designs_at(f, numbers)])
    values, violations = f.evaluate(designs)
    for design, value, violation in zip(designs, values[:, 0], violations, strict=True):
        keys = {key: value for key, value in definition.set.items() if not key.endswith(".step")}
        result = metasizer.evaluate(
            definition.path, set=keys | dict(zip(f.names, design.tolist(), strict=True))
        )
        assert result.feasible == (violation == 0)
        assert not result.feasible or result.annual_cost["total"] == pytest.approx(value, rel=1e-9)


def test_enumeration_visits_every_design_once():
    f = problem("commercial-units")
    designs = certify.designs_at(f, np.arange(certify.count_designs(f)))
    assert {tuple(design) for design in designs.tolist()} == {
        (pv, battery) for pv in range(0, 2501, 10) for battery in range(0, 4001, 20)
    }
    assert len(designs) == 251 * 201


@pytest.mark.slow
@pytest.mark.parametrize("name", ["commercial-units", "tramway-linear-milp", "commercial-linear-milp"])
def test_a_proven_certificate_is_found_again(name, tmp_path):
    assert metasizer.benchmark(certify=True, problems=name, jobs=1, out=tmp_path)["fault"].tolist() == [""]
    written = json.loads((tmp_path / "certificates.json").read_text())["problems"][name]
    assert written["proven"]
    assert written["values"][0][0] == pytest.approx(problem(name).best_known, rel=1e-5)


@pytest.mark.long
def test_a_search_finds_what_enumeration_proves_and_the_bound_lies_below():
    found = certify.certify(replace(EVERY["tramway-units"], certificate="search"), Workers())
    assert found.lower_bound <= problem("tramway-units").best_known <= found.values[0, 0]
    assert found.values[0, 0] == pytest.approx(problem("tramway-units").best_known, rel=1e-6)


def test_no_reference_run_beats_a_certificate():
    runs = reference_runs().runs
    for one in metasizer.suite("single-objective"):
        best = min(run.final for run in runs if run.problem == one.name)
        assert best >= one.lower_bound
        # A best known value is no worse than any run either, to the precision of its stored design.
        assert best >= one.best_known * (1 - 1e-5)
    exact = problem("highway-front")
    found = np.vstack([run.front for run in runs if run.problem == exact.name])
    # A stored front has seven digits.
    assert (non_dominated(np.vstack([exact.front, found * (1 + 1e-6) + 1e-12])) < len(exact.front)).all()


def test_the_reference_runs_are_complete_and_small():
    runs = reference_runs().runs
    counts = Counter((run.problem, run.algorithm) for run in runs)
    assert set(counts.values()) == {30}
    assert not any(run.failed for run in runs)
    assert all(run.evaluations == EVERY[run.problem].budget for run in runs)
    for name, one in EVERY.items():
        algorithms = [algorithm for problem, algorithm in counts if problem == name]
        if len(one.objectives) == 1:
            assert len(algorithms) >= 10
            assert sum(algorithm.startswith("mealpy:") for algorithm in algorithms) >= 3
        else:
            assert "nsga2" in algorithms
    assert (FOLDER / RUNS_FILE).stat().st_size < 3e6
    assert all(one["command"].startswith("metasizer benchmark") for one in reference_runs().invocations)


@pytest.mark.parametrize(
    ("name", "algorithm", "number"),
    [
        ("highway-units", "pso", 1),
        ("tramway-units", "ssa", 29),
        ("highway-mixed", "gwo", 7),
        ("substation-rule", "de-classic", 16),
        slow("ftpss-units", "mealpy:OriginalWOA", 3),
        slow("tramway-linear-milp", "pso", 11),
    ],
)
def test_a_reference_run_repeats_alone_from_its_seed(name, algorithm, number):
    (stored,) = (
        run
        for run in reference_runs().runs
        if (run.problem, run.algorithm, run.run) == (name, algorithm, number)
    )
    search = replace(EVERY[name].search(), seed=stored.seed)
    run = run_algorithm(Scorer(EVERY[name].evaluator), make("algorithm", algorithm)[1], search)
    assert run.history[:, EVALUATION].tolist() == stored.history[:, EVALUATION].tolist()
    assert run.history[:, VALUE] == pytest.approx(stored.history[:, VALUE], rel=1e-6)


def test_a_problem_can_be_pickled():
    f = problem("highway-mixed")
    again = pickle.loads(pickle.dumps(f))
    assert (again.name, again(f.best_x)) == (f.name, pytest.approx(f.best_known, rel=1e-9))


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("hihgway-units", "Did you mean highway-units"), ("", "must be a pattern"), (3, "pattern")],
)
def test_a_pattern_that_matches_nothing_is_refused(pattern, message):
    with pytest.raises(metasizer.InputError, match=message):
        metasizer.suite(pattern)


@pytest.mark.parametrize(
    ("name", "factor", "agrees"),
    [
        ("line-rule", 1.01, True),
        ("line-rule", 0.99, False),
        ("line-units", 1.01, False),
        ("line-units", 1, True),
    ],
)
def test_a_new_certificate_must_equal_a_proven_one_and_not_beat_a_best_known_one(name, factor, agrees):
    old = certificate_of(name)
    assert (integrity._compare(EVERY[name], replace(old, values=old.values * factor)).fault == "") == agrees
