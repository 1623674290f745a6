"""Version 2 of the suite: its families and instances, what makes it hard, and its problems as cases."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import long, slow

import metasizer
from metasizer.case.suite import families, folder_of
from metasizer.core.dominance import non_dominated
from metasizer.evaluation.run import run_algorithm
from metasizer.evaluation.scorer import Scorer
from metasizer.experiment.records import EVALUATION, VALUE
from metasizer.experiment.suite import certify, integrity, problems
from metasizer.experiment.suite.definitions import definitions, select
from metasizer.experiment.suite.problems import certificate_of
from metasizer.experiment.suite.reference import RunSet, reference_runs
from metasizer.experiment.suite.scores import MULTI, SINGLE, SuiteScores
from metasizer.loading.plugins import make

FAMILIES = families(2)
SINGLE_FAMILIES = [name for name, family in FAMILIES.items() if len(family.objectives) == 1]
#: These have quick evaluations, and kernels that the other quick tests compile anyway.
QUICK = "tram-modules", "tram-hybrid", "highway-hydrogen", "island-reliability"


def problem(name):
    (found,) = metasizer.suite(name, version=2)
    return found


def reference_scores(budget):
    return SuiteScores(RunSet(), reference_runs(2).where(lambda run: run.budget == budget), {})


def test_the_suite_has_every_kind_of_family():
    firsts = metasizer.suite("*-01", version=2)
    single = [one for one in firsts if len(one.objectives) == 1]
    sizes = [len(one.names) for one in single]
    assert len(single) >= 16 and len(firsts) - len(single) >= 6
    assert min(sizes) == 2 and max(sizes) >= 40 and np.median(sizes) >= 8
    years = [metasizer.load_case(one).timeline.step_h.sum() for one in single if "bi-level" in one.classes]
    assert years == [8760] * 4
    assert all(
        (one.small_budget, one.budget) == (20 * len(one.names), 200 * len(one.names)) for one in single
    )
    assert sum(path.stat().st_size for path in folder_of(2).glob("*.*")) < 10e6


def test_version_2_is_frozen():
    assert integrity.file_digests(2) == problems.stored(2)["files"]
    assert problems.stored(2)["problems"].keys() == {one.name for one in select(None, 2)}
    for path in folder_of(2).glob("*.toml"):
        assert set(re.findall(r'model = "(.*?)"', path.read_text())) <= {"power", "throughput"}


@pytest.mark.parametrize("family", [name if name in QUICK else slow(name) for name in FAMILIES])
def test_the_instances_differ_and_their_stored_values_hold(family):
    instances = metasizer.suite(family, version=2)
    assert [(one.instance, one.split) for one in instances] == [
        (n, "test" if n < 6 else "train") for n in range(1, 11)
    ]
    systems = [definitions()[one.name].evaluator.system for one in instances]
    assert len({system.load_kw.tobytes() for system in systems}) == 10
    assert len({one.upper.tobytes() for one in instances}) > 7
    keys = [key for key in definitions()[instances[0].name].set if "capex" in key or "price" in key]
    assert len({str([definitions()[one.name].set[key] for key in keys]) for one in instances}) == 10
    assert len({one.names for one in instances}) > 2
    assert set(metasizer.benchmark(check=True, suite=2, problems=family)["fault"]) == {""}
    for one in instances:
        tolerance = definitions()[one.name].tolerance
        if one.best_x is None:
            assert one(one.front_x[::40]) == pytest.approx(one.front[::40], rel=tolerance, abs=1e-9)
            continue
        assert (one.lower <= one.best_x).all() and (one.best_x <= one.upper).all()
        # Another processor has other rounding errors.
        shaken = one.best_x * (1 + 1e-14 * np.random.default_rng(0).standard_normal((4, len(one.names))))
        assert one([one.best_x, *one.rounded(shaken)]) == pytest.approx(one.best_known, rel=tolerance)
        assert one.lower_bound <= one.best_known < one.targets[-1] <= one.targets[0]
        assert not one.proven or one.best_known == pytest.approx(one.lower_bound, rel=1e-5)


@pytest.mark.parametrize(
    "name", ["tram-hybrid-06", "tram-modules-07", slow("mine-plots-08"), slow("metro-siting-09")]
)
def test_a_mirrored_axis_is_the_same_in_every_way_to_a_problem(name):
    f, seen = problem(name), []
    plain, mirrored = metasizer.objective(name), np.array(["mirrored" in each for each in f.names])
    assert mirrored.any()
    shares = np.random.default_rng(0).random((40, len(f.names)))
    # A run gives each whole number an equal share of its axis, so only whole numbers are the same everywhere.
    x, whole = f.lower + shares * (f.upper - f.lower), f.steps > 0
    x[:, whole] = np.rint(x[:, whole] / f.steps[whole]) * f.steps[whole]
    expected = plain(np.where(mirrored, f.lower + f.upper - x, x))
    assert f(x) == pytest.approx(expected, rel=1e-6)
    assert f(f.rounded(x)) == pytest.approx(expected, rel=1e-6)

    def function(g, lower, upper, budget, rng):
        seen.append(g(x))

    class Box(metasizer.Searcher):
        restarts = False

        def search(self, box, rng):
            seen.append(box.evaluate((x - f.lower + f.steps / 2) / (f.upper - f.lower + f.steps)))

    metasizer.benchmark([function, Box()], suite=2, problems=name, split="train", budget="small", runs=1)
    assert np.array(seen) == pytest.approx(np.array([expected] * 2), rel=1e-6)


@pytest.mark.parametrize(
    "name", ["tram-hybrid-06", "tramway-on-board", slow("metro-siting-06"), slow("office-modules-06")]
)
def test_a_problem_goes_wherever_a_case_does(name, cli):
    (f,) = metasizer.suite(name, version=definitions()[name].version)
    for given in (f.design(f.best_x), dict(zip(f.names, f.best_x, strict=True))):
        assert metasizer.evaluate(f, set=given).annual_cost["total"] == pytest.approx(f.best_known, rel=1e-5)
    sized = json.loads(cli("size", name, "--algorithm", "pso", "--budget", 300, "--no-bound", "--json").out)
    assert (sized["case"], sized["dispatcher"]) == (name, f.dispatcher)
    assert sized["annual_cost"]["total"] >= f.best_known * (1 - 1e-5)
    assert len(metasizer.check(f).sizes) == len(metasizer.load_case(name).sizes)
    swept = metasizer.sweep(f, "finance.discount_rate=0.01,0.1", "random", budget=20, bound=False)
    assert swept["error"].tolist() == ["", ""]


def test_a_comparison_gives_each_problem_its_own_dispatcher_and_objectives():
    options = {"runs": 1, "budget": 40, "bound": False}
    runs = metasizer.compare(
        [problem("tram-modules-06"), "tram-hybrid-06", "example"], "random", **options
    ).runs
    assert runs["dispatcher"].tolist() == ["rule", "peak-shaving", "rule"]
    assert "hypervolume" in metasizer.compare("island-reliability-06", **options).runs
    assert metasizer.bound(problem("tram-modules-06")).lower_bound <= problem("tram-modules-06").best_known
    with pytest.raises(metasizer.InputError, match="tram-hybrid-01 to tram-hybrid-10"):
        metasizer.size("tram-hybrid")


@pytest.mark.slow
def test_the_centre_and_the_corners_seldom_beat_fifty_random_designs():
    """The corners are the two ends of the searcher's box, and the designs with nothing and with everything built.

    Five guesses that are no better than random designs would win on one instance in eleven, and so on some instance in
    38% of the families. So a family counts if they win on at least two of its five instances.
    """
    beaten = Counter()
    for f in metasizer.suite(SINGLE, version=2, split="test"):
        plain = metasizer.objective(f)
        guesses = [*f([(f.lower + f.upper) / 2, f.lower, f.upper]), *plain([plain.lower, plain.upper])]
        drawn = f(np.random.default_rng(f.instance).uniform(f.lower, f.upper, (50, len(f.names))))
        beaten[f.family] += min(guesses) < drawn.min()
    assert beaten.total() <= 5 * len(SINGLE_FAMILIES) / 4
    assert sum(count >= 2 for count in beaten.values()) <= len(SINGLE_FAMILIES) / 4


@pytest.mark.slow
@pytest.mark.parametrize("budget", ["small", "large"])
def test_no_searcher_finds_the_suite_easy(budget):
    ranks = reference_scores(budget).ranks.query("`class` == @SINGLE").set_index("algorithm")
    assert ranks.loc["random", "targets_reached"] < 1 / 5
    assert ranks["solved"].max() <= 2 / 3 * len(SINGLE_FAMILIES)


@pytest.mark.slow
def test_the_reference_runs_are_complete_and_beat_no_certificate():
    runs = reference_runs(2).runs
    counts = Counter((run.problem, run.budget, run.algorithm) for run in runs)
    assert set(counts.values()) == {3}
    assert {name for name, _, _ in counts} == {one.name for one in select(None, 2, "test")}
    for kind, wanted in (
        (SINGLE, {"compass", "ipop-cmaes", "l-shade", "random"}),
        (MULTI, {"nsga2", "nsga3", "moead", "sms-emoa", "mopso", "mogwo"}),
    ):
        for budget in ("small", "large"):
            ranked = reference_scores(budget).ranking(kind).mean_ranks
            assert wanted <= ranked.keys() and len(ranked) >= (14 if kind == SINGLE else 6)
    for run in runs:
        known = certificate_of(run.problem)
        assert not run.failed and run.evaluations == definitions()[run.problem].budgets[run.budget]
        if known.values.shape[1] == 1:
            # A run may end at the very edge of a step in the cost, which a certified design keeps clear of.
            margin = 1e-4 if run.problem.startswith("office-milp") else 1e-5
            assert run.final >= known.values[0, 0] * (1 - margin)
        elif known.proven:
            # A stored front has seven digits.
            assert (
                non_dominated(np.vstack([known.values, run.front * (1 + 1e-6) + 1e-12])) < len(known.values)
            ).all()


@pytest.mark.parametrize(
    ("name", "algorithm", "budget"),
    [
        ("tram-modules-02", "compass", "large"),
        ("tram-hybrid-03", "l-shade(per_axis=5)", "large"),
        ("highway-hydrogen-05", "gwo", "small"),
        ("island-reliability-04", "mopso", "small"),
        slow("island-emissions-01", "mogwo", "large"),
        slow("depot-linear-02", "pso", "small"),
        slow("metro-siting-03", "de-classic", "small"),
    ],
)
def test_a_reference_run_repeats_alone_from_its_seed(name, algorithm, budget):
    own = definitions()[name]
    *_, stored = (
        run
        for run in reference_runs(2).runs
        if (run.problem, run.algorithm, run.budget) == (name, algorithm, budget)
    )
    run = run_algorithm(
        Scorer(own.evaluator), make("algorithm", algorithm)[1], replace(own.search(budget), seed=stored.seed)
    )
    if run.front:
        assert run.front.values(own.objectives) == pytest.approx(stored.front, rel=1e-6)
    else:
        assert run.history[:, EVALUATION].tolist() == stored.history[:, EVALUATION].tolist()
        assert run.history[:, VALUE] == pytest.approx(stored.history[:, VALUE], rel=1e-6)


@pytest.mark.parametrize(
    "name", [slow("depot-linear-06"), slow("tram-modules-06"), long("island-reliability-06")]
)
def test_a_proven_certificate_is_found_again(name, tmp_path):
    assert metasizer.benchmark(certify=True, suite=2, problems=name, jobs=1, out=tmp_path)[
        "fault"
    ].tolist() == [""]
    written = json.loads((tmp_path / "certificates.json").read_text())["problems"][name]
    assert written["proven"]
    known = certificate_of(name)
    assert np.array(written["values"]) == pytest.approx(known.values, rel=1e-5)
    # A front has none.
    assert (written["random_value"] or 0) == pytest.approx(known.random_value or 0, rel=1e-5)


@pytest.mark.slow
def test_a_certified_design_keeps_clear_of_a_step_in_the_cost():
    """With this design, the battery lasts the project's 20 years almost exactly."""
    f, edge = metasizer.objective("office-milp-07"), np.array([2754.951, 6883.274, 768.142])
    shakes = 1 + 1e-9 * np.random.default_rng(1).standard_normal((40, 3))
    before = f(edge * shakes)
    assert before.max() > 1.05 * before.min()
    (design,), ((value,),) = certify.clear_of_steps(f, edge, 2e-3)
    assert f(design * shakes) == pytest.approx(value, rel=1e-4)
    assert value == pytest.approx(before.min(), rel=1e-4)


def test_the_targets_run_from_random_search_to_the_best_known_value():
    f, rng = problem("tram-hybrid-06"), np.random.default_rng(5)
    bests = np.array(
        [f(rng.uniform(f.lower, f.upper, (f.small_budget, len(f.names)))).min() for _ in range(200)]
    )
    assert 0.15 < (bests <= f.targets[0]).mean() < 0.85
    assert f.targets[-1] == pytest.approx(f.best_known * (1 + 1e-5), rel=1e-12)
    assert np.ptp(np.diff(np.log(f.targets - f.best_known))) < 1e-6


@pytest.mark.slow
def test_a_folder_gains_a_budget_and_keeps_to_its_version_and_split(tmp_path, cli):
    chosen = "tram-modules,island-reliability-01"
    command = (
        "benchmark",
        "--suite",
        2,
        "--algorithms",
        "mopso",
        "--problems",
        chosen,
        "--rivals",
        "random",
        "--out",
        tmp_path,
    )
    assert "1 single-objective family at the small budget" in cli(*command, "--budget", "small").out
    first = pd.read_csv(tmp_path / "runs.csv")
    cli(*command, "--budget", "large")
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs[: len(first)].equals(first)
    assert runs.groupby(["budget", "algorithm"]).size().tolist() == [18] * 4
    assert runs["hypervolume"].notna().equals(runs["family"] == "island-reliability")
    ours, theirs = (
        runs.query("budget == 'small' and family == 'tram-modules' and reference == @flag")
        for flag in (False, True)
    )
    table = pd.read_csv(tmp_path / "tables/small-excess-statistics.csv").set_index("Statistic")
    assert table.loc["Best", ["mopso", "random"]].tolist() == pytest.approx(
        [100 * each["excess"].min() for each in (ours, theirs)]
    )
    assert {run.budget for run in RunSet.read(tmp_path / "runs.npz").runs} == {"small", "large"}
    assert (
        "holds runs on the test instances"
        in cli(*command[:5], "--split", "train", "--out", tmp_path, status=2).err
    )
    assert (
        "version 2 of the suite" in cli("benchmark", "--algorithms", "pso", "--out", tmp_path, status=2).err
    )


def test_the_plots_of_a_benchmark_choose_their_runs():
    result = metasizer.benchmark(
        "mogwo", suite=2, problems="tram-modules-01,island-reliability-02", rivals="random"
    )
    for budget, evaluations in (("small", 80), (None, 800)):
        axes = result.plot_convergence(problem="tram-modules", budget=budget)
        own = result.runs.query("family == 'tram-modules' and not reference and evaluations == @evaluations")
        assert axes.lines[0].get_xydata()[-1] == pytest.approx(
            [evaluations, max(100 * own["excess"].median(), 1e-3)]
        )
    curves = result.plot_convergence(problem="island-reliability", indicator="igd_plus").lines
    final = result.runs.query("budget == 'large'").groupby("algorithm")["igd_plus"].median()
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx(
        final[["mogwo", "random"]].tolist(), rel=1e-4
    )
    assert (
        result.plot_fronts(problem="island-reliability", attainment=True).get_title()
        == "island-reliability-02"
    )
    for plot, options, message in (
        ("convergence", {}, "one of: tram-modules, island-reliability"),
        ("convergence", {"problem": "tram-module"}, "Did you mean tram-modules"),
        ("convergence", {"problem": "tram-modules", "budget": "tiny"}, "small, large"),
        ("distribution", {"problem": "tram-modules", "indicator": "igd_plus"}, "one objective"),
        ("distribution", {"problem": "island-reliability", "indicator": "igd"}, "must be"),
        ("fronts", {"problem": "tram-modules"}, "no front"),
        ("diversity", {"problem": "tram-modules"}, "log_points"),
        ("ecdf", {"problems": "bi-level"}, "no ranking"),
        ("ranks", {}, "needs 5"),
    ):
        with pytest.raises(metasizer.InputError, match=message):
            getattr(result, f"plot_{plot}")(**options)
