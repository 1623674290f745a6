"""The log of evaluated points, and the diversity of a population."""

import numpy as np
import pandas as pd
import pytest

import metasizer
from metasizer.evaluation.points import Points

OPTIONS = {"runs": 2, "budget": 50, "population": 10, "bound": False, "draw": False}


def test_the_log_holds_what_a_search_function_evaluated():
    seen = []

    def search(f, lower, upper, budget, rng):
        for _ in range(5):
            designs = rng.uniform(lower, upper, (10, len(lower)))
            seen.append(np.column_stack([designs, f(designs)]))

    points = metasizer.compare("example", search, "peak-shaving", log_points=True, **OPTIONS).points
    names = metasizer.objective("example", "peak-shaving").names
    assert points[[*names, "annual_cost"]].to_numpy() == pytest.approx(np.vstack(seen))
    assert points["evaluation"].tolist() == 2 * list(range(1, 51))
    assert points["iteration"].tolist() == 2 * np.repeat(range(5), 10).tolist()


def test_a_design_that_is_not_operated_has_no_objective():
    points = metasizer.compare(
        "example", "random", set={"limits.budget": 150_000}, log_points=True, **OPTIONS
    ).points
    assert 0 < points["annual_cost"].isna().sum() < len(points)
    assert points["annual_cost"].isna().equals(points["violation"] > 0)


def test_logging_changes_no_run_and_can_be_added_to_a_folder(tmp_path):
    plain = metasizer.compare("example", "pso,joint", mirror=True, out=tmp_path, **OPTIONS)
    assert plain.points.empty
    with pytest.raises(metasizer.InputError, match="log_points"):
        plain.plot_diversity()
    logged = metasizer.compare("example", "pso,joint", mirror=True, out=tmp_path, log_points=True, **OPTIONS)
    assert logged.runs.drop(columns="seconds").equals(plain.runs.drop(columns="seconds"))
    assert pd.read_csv(tmp_path / "points.csv")["annual_cost"].tolist() == pytest.approx(
        logged.points["annual_cost"].tolist()
    )
    again = metasizer.compare("example", "pso,joint", mirror=True, out=tmp_path, log_points=True, **OPTIONS)
    assert again.runs["seconds"].equals(logged.runs["seconds"])
    assert len(again.points) == 100


def test_diversity_equals_a_hand_calculation():
    values = np.array([[0, 0], [1, 10], [5, 40], [2, 7], [2, 7], [2, 7], [9, 9.0]])
    points = Points(["iteration", "a", "b"], np.column_stack([np.zeros(7), values]), [10, 100])
    evaluations, diversity = points.diversity(3)
    assert evaluations.tolist() == [3, 6]
    assert diversity == pytest.approx([(0.1 + 0.4 + 0.1 + 0.3) / 6, 0])


def test_a_swarm_contracts_and_random_search_does_not():
    comparison = metasizer.compare("example", "pso,random", runs=5, budget=900, bound=False, log_points=True)
    swarm, uniform = (line.get_ydata()[-1] for line in comparison.plot_diversity().lines)
    assert swarm < 0.02
    assert uniform == pytest.approx(0.25, abs=0.05)


def test_a_log_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(metasizer.InputError, match="--log-points"):
        metasizer.compare("example", "pso", runs=100, budget=1_000_000, log_points=True)
