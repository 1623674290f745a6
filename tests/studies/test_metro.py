"""Storage for a real line and train: Beijing's Yizhuang line, with a 176 t metro train."""

from pathlib import Path

import numpy as np
import pytest

import metasizer
from benchmarks.cases import metro_case
from metasizer.series.base import SourceContext
from metasizer.series.rail.train import Train


@pytest.fixture(scope="module")
def case():
    try:
        return metro_case()
    except FileNotFoundError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def run(case):
    context = SourceContext(Path(), "load.train.power_kw", "power", 1.0)
    return Train.model_validate(case["load"]["train"]["power_kw"]).run(context)


def test_the_trains_energy_balance_closes(case, run):
    b, system = run.balance, metasizer.load_case(case)
    trip_kw = system.loads[0].power_kw[system.timeline.periods[0]]
    speed = np.diff(run.distance_m)
    assert run.distance_m[-1] == pytest.approx(2 * 22_728)
    assert (b.potential_kwh, b.kinetic_kwh) == pytest.approx((0, 0), abs=1e-6)
    resistance_kwh = (2.0895 + 0.0098 * speed + 0.0065 * speed**2) @ speed / 3600
    sinks = resistance_kwh + b.friction_braking_kwh + b.losses_kwh + 60 * len(trip_kw) / 3600
    assert trip_kw.sum() / 3600 == pytest.approx(sinks, rel=1e-3)


def test_a_supercapacitor_is_sized_and_beats_its_neighbours(case, run):
    result = metasizer.size(case, "joint", bound=False)
    found, kwh = result.to_dict(), result.annual_kwh
    sizes, bare = found["sizes"], found["without_storage"]
    assert result.feasible and found["plan"]["converged"]
    assert 0 < sizes["supercapacitor.energy_kwh"] < case["storage"]["supercapacitor"]["energy_kwh"]["max"]
    assert bare["annual_kwh"]["dumped"] == pytest.approx(-run.power_kw.clip(max=0).sum() / 3600 * 12 * 365)
    saved, recovered = (
        bare["annual_kwh"]["import"] - kwh["import"],
        bare["annual_kwh"]["dumped"] - kwh["dumped"],
    )
    assert 0.78 * recovered < saved <= 0.9 * 0.9 * recovered
    assert result.annual_cost["total"] < bare["annual_cost"]["total"]
    for name, size in sizes.items():
        for factor in (0.8, 1.2):
            other = metasizer.evaluate(case, set=sizes | {name: size * factor})
            assert not other.feasible or other.annual_cost["total"] > result.annual_cost["total"]
