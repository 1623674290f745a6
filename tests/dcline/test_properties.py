"""What holds on every DC line: convergence, a closed balance, cyclic periods, and the lower bound."""

from dataclasses import replace

import numpy as np
import pytest
from cases import prepared, random_designs, seeds
from lines import line_case, random_line

import metasizer
from metasizer.core.searcher import VIOLATION
from metasizer.core.siting import BuildChoices
from metasizer.evaluation.audit import audit


@pytest.mark.parametrize("seed", seeds(150))
def test_every_step_converges_closes_its_balance_and_passes_the_audit(seed):
    # Every third line is overloaded, and every fifth control has a band that is nearly a switch.
    case = random_line(seed, strain=[1, 0.05, 4][seed % 3])
    evaluator = prepared(case, f"voltage-control(shared={seed % 2 == 0}, band_v={10 if seed % 5 else 0.5})")
    for design in random_designs(evaluator, seed, 4):
        schedule = evaluator.exact.schedule(design)
        system, state = schedule.system, schedule.line
        assert audit(schedule) == []
        assert not schedule.unclosed_kwh.any()
        given_kw = (schedule.import_kw - schedule.export_kw).sum(axis=0)
        given_kw += (schedule.discharge_kw - schedule.charge_kw).sum(axis=0)
        taken_kw = system.dc_line.traces.by_step(state.train_kw) + state.losses_kw
        assert given_kw == pytest.approx(taken_kw, abs=1e-6 * np.abs(system.load_kw).max() + 1e-3)
        assert state.losses_kw.min() >= 0 and state.train_v.max() <= system.dc_line.braking_cutoff_v[1]


def busy_schedule():
    rows = [(0, "a", 1, 500, 900), (0, "b", 2, 1500, -300), (0, "c", 1, 2500, 400)]
    store = {"position_m": 1000, "energy_kwh": 5, "power_kw": 100, "soc_initial": 1}
    case = line_case(rows, [(0, 800, 0.02), (2000, 810, 0.03)], storage={"sc": store})
    return prepared(case, "voltage-control").exact.schedule(np.array([5, 100, 900, 850.0]))


@pytest.mark.parametrize(
    ("array", "rule"),
    [
        ("train_v", "the currents do not balance at a train"),
        ("store_v", "the currents do not balance at a substation or a store"),
        ("substation_v", "the import of s1 does not follow its voltage"),
        ("train_kw", "a train's power does not follow its voltage"),
        ("losses_kw", "the line's losses do not follow from its currents"),
    ],
)
def test_the_audit_finds_a_hundredth_of_a_volt_or_of_a_kilowatt(array, rule):
    schedule = busy_schedule()
    assert audit(schedule) == []
    schedule.line = replace(schedule.line, **{array: getattr(schedule.line, array) + 0.01})
    assert any(text.startswith(rule) for text in audit(schedule))


@pytest.mark.parametrize("energy_kwh", [0.3, 3, 12])
@pytest.mark.parametrize("braking_kw", [300, 900])
def test_a_cyclic_period_is_where_plain_repeats_end(energy_kwh, braking_kw):
    powers_kw = [600] * 6 + [-braking_kw] * 6 + [50] * 3
    store = {"energy_kwh": energy_kwh, "power_kw": 500, "charge_efficiency": 0.9, "places": [300, 1400]}
    keys = {"dispatcher.sc.charge_above_v": 830, "dispatcher.sc.discharge_below_v": 795}

    def schedule(repeats, cyclic):
        rows = [(at, "a", 1, 900, power_kw) for at, power_kw in enumerate(powers_kw * repeats)]
        table = metasizer.evaluate(
            line_case(rows, cyclic=cyclic, storage={"sc": store}), "voltage-control", set=keys
        )
        return table.schedule[["import_kw", "sc.300m.stored_kwh", "sc.1400m.stored_kwh"]].to_numpy()[-15:]

    assert schedule(1, cyclic=True) == pytest.approx(schedule(400, cyclic=False), abs=1e-3)


@pytest.mark.parametrize("seed", seeds(16))
def test_no_design_costs_less_than_the_line_without_resistance(seed):
    case = random_line(seed, steps=24, strain=0.4)
    # Little resistance brings the real cost near to the bound.
    for table in [case["dc_line"], *case["substation"].values()] if seed % 2 else []:
        table |= {key: value / 1000 for key, value in table.items() if key.startswith("resistance")}
    evaluator = prepared(case, "voltage-control(shared=false)")
    scores, errors = evaluator.score(
        BuildChoices(evaluator.variables).apply(random_designs(evaluator, seed, 150))
    )
    assert not errors
    assert metasizer.bound(case).lower_bound <= scores[scores[:, VIOLATION] == 0, 0].min()


def test_without_resistance_the_best_design_reaches_the_bound():
    rows = [(at, "a", 1, 900, power_kw) for at, power_kw in enumerate([900] * 8 + [-720] * 5)]
    store = {"energy_kwh": {"min": 0.2, "max": 3}, "c_rate": 2000, "capex_per_kwh": 1e5, "capex_fixed": 1e5}
    case = line_case(
        rows,
        [(0, 800, 1e-6)],
        True,
        {"resistance_ohm_per_km": 0},
        storage={"sc": store | {"places": [0, 800]}},
    )
    result = metasizer.size(case, None, "voltage-control", budget=1500, jobs=1, bound=True)
    # One store takes all of the braking, which is 720 kW for 5 s.
    by_hand = 0.1 * 8760 * (900 * 8 - 720 * 5) / 13 + (1e5 + 1e5) / 10
    assert result.to_dict()["lower_bound"] == pytest.approx(by_hand, rel=1e-4)
    assert result.annual_cost["total"] == pytest.approx(by_hand, rel=1e-3)
    assert metasizer.bound(case).sizes == pytest.approx({"sc.energy_kwh": 1}, rel=1e-3)
