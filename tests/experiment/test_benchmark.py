"""`benchmark`: a user's algorithms on the suite, its statistics and its report."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metasizer
from metasizer.case.suite import folder_of
from metasizer.evaluation.run import run_algorithm
from metasizer.evaluation.scorer import Scorer
from metasizer.evaluation.scoring import Evaluator
from metasizer.experiment import statistics as st
from metasizer.experiment.suite.definitions import definitions
from metasizer.experiment.suite.problems import certificate_of
from metasizer.experiment.suite.reference import RunSet, SuiteRun
from metasizer.experiment.suite.scores import SuiteScores
from metasizer.loading.plugins import make

#: An inexpensive problem, with a budget of 120.
SMALL = "substation-rule"
FUNCTION = """
def walk(f, lower, upper, budget, rng):
    best = rng.uniform(lower, upper)
    value = f(best)
    for _ in range(budget - 1):
        trial = (best + 0.1 * (upper - lower) * rng.standard_normal(len(lower))).clip(lower, upper)
        if (cost := f(trial)) < value:
            best, value = trial, cost
"""
_defined = {}
exec(FUNCTION, _defined)
walk = _defined["walk"]


def own(result):
    return result.runs.query("not reference")


def alone(algorithm, seed, name=SMALL):
    problem = definitions()[name]
    run = run_algorithm(
        Scorer(problem.evaluator), make("algorithm", algorithm)[1], replace(problem.search(), seed=seed)
    )
    return run.history[-1, -1]


def test_functions_that_raise_return_early_or_overspend_are_recorded():
    def raises(f, lower, upper, budget, rng):
        f(lower)
        raise ZeroDivisionError("no luck")

    def early(f, lower, upper, budget, rng):
        f(rng.uniform(lower, upper, (7, len(lower))))

    def idle(f, lower, upper, budget, rng):
        return lower

    def endless(f, lower, upper, budget, rng):
        while True:
            try:
                f(rng.uniform(lower, upper, (50, len(lower))))
            except Exception:
                continue

    def exits(f, lower, upper, budget, rng):
        raise SystemExit(4)

    result = metasizer.benchmark([raises, early, idle, endless, exits, walk], problems=SMALL, runs=2)
    rows = own(result).drop_duplicates("algorithm").set_index("algorithm")
    assert len(own(result)) == 12
    assert rows["failed"][lambda failed: failed].index.tolist() == ["raises", "idle", "exits"]
    assert rows.loc[["early", "endless", "walk"], "evaluations"].tolist() == [7, 120, 120]
    remarks = {
        "raises": "no luck",
        "early": "returned before",
        "endless": "more than the budget",
        "exits": "exit(4)",
    }
    for name, remark in remarks.items():
        assert remark in rows.loc[name, "remark"]
        assert remark in repr(result)
    assert rows.loc["walk", "remark"] == ""


def test_a_searcher_sees_a_black_box():
    seen = []

    class Curious(metasizer.Searcher):
        def search(self, problem, rng):
            seen.append(problem.system)
            problem.evaluate(rng.random((problem.budget, problem.dimensions)))

    def curious(f, lower, upper, budget, rng):
        seen.extend(
            getattr(f, name, None) for name in ("name", "best_x", "best_known", "lower_bound", "system")
        )
        f(lower)

    assert not own(metasizer.benchmark([Curious(), curious], problems=SMALL, runs=1))["failed"].any()
    assert set(seen) == {None}
    with pytest.raises(metasizer.InputError, match="black box"):
        metasizer.benchmark("joint", problems=SMALL)


def with_global_generator(f, lower, upper, budget, rng):
    for _ in range(budget):
        f(np.random.uniform(lower, upper))  # noqa: NPY002


_state = {}


def with_global_variable(f, lower, upper, budget, rng):
    _state["best"] = np.inf, rng.uniform(lower, upper)
    for _ in range(budget):
        trial = _state["best"][1] + 0.1 * (upper - lower) * rng.standard_normal(len(lower))
        if (value := f(trial)) < _state["best"][0]:
            _state["best"] = value, trial


@pytest.mark.parametrize("algorithm", [walk, "ssa", with_global_generator, with_global_variable])
def test_runs_of_a_benchmark_equal_runs_alone(algorithm):
    runs = own(metasizer.benchmark(algorithm, problems=SMALL, runs=3))
    assert runs["value"].tolist() == [alone(algorithm, seed) for seed in runs["seed"]]
    assert runs["value"].nunique() == 3


class OneAtATime(metasizer.Searcher):
    interleavable = True

    def search(self, problem, rng):
        problem.evaluate(rng.random((1, problem.dimensions)))


def test_designs_proposed_one_at_a_time_are_scored_in_batches_under_a_milp(monkeypatch):
    name, sizes = "tramway-linear-milp", []
    score_each = Evaluator.score_each
    monkeypatch.setattr(
        Evaluator, "score_each", lambda self, designs: sizes.append(len(designs)) or score_each(self, designs)
    )
    runs = own(metasizer.benchmark(OneAtATime(), problems=name, runs=4))
    assert sizes == [4] * 60
    assert runs["value"].tolist() == [alone(OneAtATime(), seed, name) for seed in runs["seed"]]


@pytest.mark.slow
def test_the_command_takes_a_file_resumes_and_reports(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FUNCTION)
    problems = f"{SMALL},highway-linear-rule,highway-lpsp-units,highway-front,tramway-units,substation-units"
    command = "benchmark", "--algorithms", "mine.py:walk,random", "--problems", problems
    cli(*command, "--runs", 2, "--jobs", 2, "--out", "grown")
    printed = cli(*command, "--runs", 3, "--jobs", 1, "--out", "grown").out
    assert "is number" in printed
    assert "cannot run on 1 problem" in printed
    result = metasizer.benchmark("mine.py:walk,random", problems=problems, runs=3, jobs=1)
    written = pd.read_csv("grown/runs.csv")
    assert written["value"].tolist() == pytest.approx(result.runs["value"].tolist(), rel=1e-14)
    assert len(RunSet.read(tmp_path / "grown/runs.npz").runs) == 3 * 11
    page = (tmp_path / "grown/report.html").read_text(encoding="utf-8")
    assert "Critical-difference diagram" in page
    assert "random (reference)" in page
    assert r"\toprule" in (tmp_path / "grown/tables/ert-1-percent.tex").read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(FUNCTION.replace("0.1", "0.2"))
    assert "mine.py:walk" in cli(*command, "--runs", 4, "--out", "grown", status=2).err


def test_the_reference_seeds_are_the_default_ones():
    runs = metasizer.benchmark("pso", problems=SMALL, runs=2).runs
    ours, reference = (runs[runs["algorithm"] == name].head(2) for name in ("pso", "pso (reference)"))
    assert ours["seed"].tolist() == reference["seed"].tolist()
    assert ours["value"].tolist() == pytest.approx(reference["value"].tolist(), rel=1e-9)


def made_up(name, algorithm, run, *steps):
    """A run that reaches each excess at an evaluation."""
    best = certificate_of(name).values[0, 0]
    history = np.array([[evaluation, 0, 0, best * (1 + excess)] for evaluation, excess in steps]).reshape(
        -1, 4
    )
    final = history[-1, -1] if steps else np.inf
    return SuiteRun(name, algorithm, run, run, 120, final, history, np.zeros((0, 1)))


def test_ert_and_ecdf_equal_a_hand_count():
    runs = [
        made_up(SMALL, "a", 0, (1, 0.5), (10, 0.005), (40, 0.0)),
        made_up(SMALL, "a", 1, (30, 0.009)),
        made_up(SMALL, "a", 2),
    ]
    scores = SuiteScores(RunSet(runs), RunSet(), {})
    row = scores.summary.iloc[0]
    assert (row["ert_1%"], row["ert_0.1%"]) == ((10 + 30 + 120) / 2, 40 + 120 + 120)
    assert row["median_excess"] == pytest.approx(0.009)
    # Of 21 targets, the first run reaches all, and the second the 11 from 100% to 1%.
    assert scores.ecdf("a", [SMALL])[-1] == pytest.approx((21 + 11) / 63)
    assert scores.ecdf("a", [SMALL])[0] == pytest.approx(2 / 63)


def test_ranks_equal_a_hand_count():
    names = [name for name, problem in definitions().items() if len(problem.objectives) == 1][:5]
    excesses = {"a": [0, 0, 0, 0, 0.3], "b": [0, 0.1, 0.1, 0.1, 0.1], "c": [0.2] * 5}
    runs = [
        made_up(name, algorithm, 0, (1, excess))
        for algorithm, row in excesses.items()
        for name, excess in zip(names, row, strict=True)
    ]
    ranking = SuiteScores(RunSet(runs), RunSet(), {}).ranking()
    assert ranking.mean_ranks == pytest.approx({"a": 7.5 / 5, "b": 8.5 / 5, "c": 14 / 5})
    assert ranking.critical_difference == pytest.approx(2.343 * np.sqrt(3 * 4 / (6 * 5)), rel=1e-3)


def test_the_critical_difference_is_that_of_demsar():
    """Demšar (2006) compares four classifiers on 14 data sets, and gets 1.25. His table gives 3.164 for ten."""
    assert st.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)
    assert st.critical_difference(10, 30) == pytest.approx(3.164 * np.sqrt(110 / 180), rel=1e-3)


def test_a_file_of_runs_reads_back():
    front = SuiteRun("highway-front", "b", 4, 2**31 - 1, 9, 1.0, np.zeros((0, 4)), np.eye(2), True, "Ünïcode")
    front = replace(front, budget="small", seconds=1.5, progress=np.array([[0, 0.5, 0.75], [np.inf, 2, 1]]))
    runs, file = [made_up(SMALL, "a", 0, (3, 0.25), (70, 0.0)), front, made_up(SMALL, "a", 1)], io.BytesIO()
    RunSet(runs, [{"command": "x"}]).write(file)
    file.seek(0)
    read = RunSet.read(file)
    assert read.invocations == [{"command": "x"}]
    for before, after in zip(runs, read.runs, strict=True):
        for key, value in vars(before).items():
            assert getattr(after, key) == (
                value if isinstance(value, str | None) else pytest.approx(value, rel=1e-7, nan_ok=True)
            )


def test_a_file_of_format_1_reads_as_its_arrays_say():
    path = folder_of(1) / "runs.npz"
    runs = RunSet.read(path).runs
    with np.load(path) as file:
        assert json.loads(file["about"].tobytes())["format"] == 1
        assert np.vstack([run.history for run in runs])[:, -1] == pytest.approx(file["values"], rel=1e-12)
        assert np.concatenate([run.front.ravel() for run in runs]).tolist() == file["fronts"].tolist()
        assert [run.seed for run in runs] == file["numbers"][4].tolist()


def test_a_file_of_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "runs.npz", about=np.frombuffer(b'{"format": 3}', np.uint8))
    with pytest.raises(metasizer.InputError, match="newer than this metasizer"):
        RunSet.read(tmp_path / "runs.npz")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "exactly one of"),
        (("--check", "--certify"), "exactly one of"),
        (("--algorithms", "pso"), "needs --out"),
        (("--algorithms", "unknown", "--out", "out"), "is not known"),
        (("--algorithms", "none.py:search", "--out", "out"), "none.py"),
        (("--algorithms", "pso", "--problems", "island-front", "--out", "out"), "one objective only"),
        (("--algorithms", "pso", "--suite", "3", "--out", "out"), "no version 3"),
        (("--algorithms", "pso", "--budget", "small", "--out", "out"), "has one budget"),
        (("--algorithms", "pso", "--split", "train", "--out", "out"), "no training instances"),
        (("--algorithms", "pso", "--suite", "2", "--budget", "500", "--out", "out"), "small or large"),
        (("--algorithms", "pso", "--suite", "2", "--split", "all", "--out", "out"), "test or train"),
        (("--algorithms", "pso", "--problems", "island-fleet", "--out", "out"), "give --suite 2"),
        (
            ("--algorithms", "pso", "--suite", "2", "--problems", "island-fleet-07", "--out", "out"),
            "--split train",
        ),
        (("--algorithms", "pso", "--runs", "0", "--out", "out"), "runs"),
        (("--algorithms", "pso", "--problems", SMALL, "--out", "."), "not from benchmark"),
    ],
)
def test_bad_input_is_refused(arguments, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text("mine")
    assert message in cli("benchmark", *arguments, status=2).err
    assert (tmp_path / "runs.csv").read_text() == "mine"


def test_the_ranking_says_that_rbf_was_developed_on_these_cases(tmp_path):
    text = repr(metasizer.benchmark("random", problems="commercial-units", runs=1, out=tmp_path))
    for output in text, (tmp_path / "report.html").read_text(encoding="utf-8"):
        assert "rbf was developed on these families" in output
