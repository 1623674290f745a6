"""The indicators of fronts, against other libraries and hand calculations; and how a comparison reports them."""

import sqlite3

import moocore
import numpy as np
import pandas as pd
import pytest
from pymoo.indicators.distance_indicator import DistanceIndicator, modified_distance

import metasizer
from metasizer.core.dominance import non_dominated
from metasizer.evaluation.fronts import checkpoints, front_history, fronts_at_checkpoints
from metasizer.experiment.front_quality import FrontScale, attainment_surfaces
from metasizer.experiment.measures import standings_of


def hypervolume_by_optuna(scaled):
    """Optuna has its own code for this, by the WFG algorithm."""
    compute = pytest.importorskip("optuna._hypervolume").compute_hypervolume
    corner, inside = np.full(scaled.shape[1], 1.1), scaled[(scaled < 1.1).all(axis=1)]
    return compute(inside, corner) / corner.prod() if len(inside) else 0.0


def igd_plus_by_pymoo(scaled, reference):
    """pymoo's own NumPy code. Its class IGDPlus would call moocore, as we do."""
    return DistanceIndicator(reference, modified_distance, 1).do(scaled)


def random_front(rng, objectives, count, radius=1.0):
    points = np.abs(rng.standard_normal((count, objectives)))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_hypervolume_and_igd_plus_equal_other_libraries(objectives, seed):
    rng = np.random.default_rng(seed)
    units, offsets = 10 ** rng.uniform(-3, 6, (2, objectives))
    reference, front = (
        random_front(rng, objectives, 60),
        random_front(rng, objectives, 25, rng.uniform(0.95, 1.3)),
    )
    scale = FrontScale(units * (reference + offsets % 10))
    reference, scaled = (
        (each - reference.min(axis=0)) / np.ptp(reference, axis=0) for each in (reference, front)
    )
    found = scale.indicators(units * (front + offsets % 10))
    assert found["hypervolume"] == pytest.approx(hypervolume_by_optuna(scaled), abs=1e-10)
    assert found["igd_plus"] == pytest.approx(igd_plus_by_pymoo(scaled, reference), abs=1e-10)


def test_the_indicators_equal_a_hand_calculation():
    scale = FrontScale(np.array([[0, 10], [5, 5], [10, 0], [10, 10.0]]))
    found = scale.indicators(np.array([[0, 10], [1, 9], [8, 4.0]]))
    assert found["hypervolume"] == pytest.approx((0.1 * 0.1 + 0.7 * 0.2 + 0.3 * 0.7) / 1.21)
    assert found["igd_plus"] == pytest.approx((0 + 0.3 + 0.4) / 3)
    assert found["spacing"] == pytest.approx(np.std([0.2, 0.2, 1.2], ddof=1))
    empty = scale.indicators(np.zeros((0, 2)))
    assert (empty["hypervolume"], empty["igd_plus"], np.isnan(empty["spacing"])) == (0, np.inf, True)


@pytest.mark.parametrize("seed", range(3))
def test_attainment_surfaces_equal_those_of_moocore(seed):
    rng = np.random.default_rng(seed)
    fronts = [random_front(rng, 2, rng.integers(2, 12), rng.uniform(1, 1.2)) for _ in range(5)]
    along, surfaces = attainment_surfaces(fronts)
    sets = np.repeat(np.arange(1, 6), [len(front) for front in fronts])
    theirs = moocore.eaf(np.vstack(fronts), sets=sets)
    for level, surface in enumerate(surfaces, 1):
        ours = np.column_stack([along, surface])[np.isfinite(surface)]
        expected = theirs[np.isclose(theirs[:, 2], 20 * level), :2]
        assert ours[non_dominated(ours)] == pytest.approx(expected[expected[:, 0].argsort()])


def test_a_run_without_a_front_attains_nothing():
    along, surfaces = attainment_surfaces([np.array([[1.0, 2.0]]), np.zeros((0, 2))])
    assert (along.tolist(), surfaces.tolist()) == ([1], [[2], [np.inf]])


@pytest.mark.parametrize(
    ("objectives", "budget", "spent"), [(2, 300, 300), (3, 157, 157), (2, 7, 7), (2, 200, 90)]
)
def test_the_history_holds_the_front_of_every_checkpoint(objectives, budget, spent):
    rng = np.random.default_rng(budget)
    values, violation = rng.integers(12, size=(spent, objectives)).astype(float), rng.random(spent).round()
    fronts = fronts_at_checkpoints(front_history(values, violation, budget), budget)
    for end, front in zip(checkpoints(budget), fronts, strict=True):
        seen = {tuple(row) for row in values[:end][violation[:end] == 0]}
        expected = [row for row in seen if not any(np.less_equal(other, row).all() for other in seen - {row})]
        assert sorted(map(tuple, front)) == sorted(expected)
    assert checkpoints(budget)[-1] == budget


OPTIONS = {"runs": 4, "budget": 120, "population": 12, "objectives": "capital,peak", "bound": False}


def test_each_run_of_a_comparison_has_its_indicators(tmp_path):
    comparison = metasizer.compare(
        "example", "mopso,random", "peak-shaving", out=tmp_path, draw=False, **OPTIONS
    )
    runs, fronts = (pd.read_csv(tmp_path / name) for name in ("runs.csv", "fronts.csv"))
    points = fronts[["capital", "peak_kw"]]
    scaled = (points - points.min()) / (points.max() - points.min())
    reference = scaled.to_numpy()[non_dominated(scaled.to_numpy())]
    for run in runs.itertuples():
        own = scaled[(fronts["algorithm"] == run.algorithm) & (fronts["run"] == run.run)].to_numpy()
        assert run.hypervolume == pytest.approx(hypervolume_by_optuna(own))
        assert run.igd_plus == pytest.approx(igd_plus_by_pymoo(own, reference))
    for measure, sign in (("hypervolume", 1), ("igd_plus", -1)):
        (problem,) = standings_of(comparison.records, measure, over_time=True).problems
        for course in problem.runs["mopso"]:
            assert course.history[-1, -1] == pytest.approx(course.final)
            assert (sign * np.diff(np.nan_to_num(course.history[:, -1])) >= -1e-12).all()
    last = pd.read_csv(tmp_path / "front-convergence.csv").query("evaluation == 120")
    assert last[["hypervolume", "igd_plus"]].to_numpy() == pytest.approx(
        runs[["hypervolume", "igd_plus"]].to_numpy()
    )
    assert comparison.plot_convergence(indicator="igd_plus").get_ylabel() == "IGD+"
    assert [line.get_label() for line in comparison.plot_fronts(attainment=True).lines] == ["mopso", "random"]


@pytest.mark.slow
def test_a_store_without_histories_of_its_fronts_still_gets_a_report(tmp_path):
    before = metasizer.compare(
        "example", "nsga2,random", "peak-shaving", out=tmp_path, draw=False, **OPTIONS
    ).runs
    with sqlite3.connect(tmp_path / "runs.sqlite") as db:
        db.execute("DROP TABLE arrays")
    db.close()
    comparison = metasizer.report(tmp_path)
    assert comparison.runs["igd_plus"].tolist() == before["igd_plus"].tolist()
    with pytest.raises(metasizer.InputError, match="recorded its progress"):
        comparison.plot_convergence(indicator="hypervolume")
