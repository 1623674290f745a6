"""The voltages of a DC line, against closed forms and against ngspice."""

import re
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from cases import prepared, random_designs, seeds, shared
from lines import line_case, random_line

import metasizer

HOURS = 8760


def evaluate(case, **settings):
    keys = {f"dispatcher.{name.replace('__', '.')}": value for name, value in settings.items()}
    return metasizer.evaluate(case, "voltage-control", set=keys)


def fed_by_one(power_kw, ohm, volts=800):
    """V(E − V) = PR has this upper root."""
    return (volts + np.sqrt(volts**2 - 4e3 * power_kw * ohm)) / 2


@pytest.mark.parametrize(("position_m", "power_kw"), [(2000, 1000), (-500, 3000), (0, 500), (2000, 1999)])
def test_one_train_on_one_substation_equals_the_closed_form(position_m, power_kw):
    ohm = 0.02 + 0.03 * abs(position_m) / 1000
    volts, result = fed_by_one(power_kw, ohm), evaluate(line_case([(0, "a", 1, position_m, power_kw)]))
    current_ka = power_kw / volts
    assert result.feasible
    assert result.indicators["min_voltage_v"] == pytest.approx(volts, abs=1e-3)
    assert result.annual_kwh["import"] == pytest.approx(800 * current_ka * HOURS, rel=1e-6)
    assert result.annual_kwh["line_losses"] == pytest.approx(1e3 * current_ka**2 * ohm * HOURS, rel=2e-5)


@pytest.mark.parametrize(("tracks", "store_kwh", "share"), [(2, 1, 0.5), (2, 0, 1), (1, 1, 1)])
def test_only_a_built_store_joins_the_tracks(tracks, store_kwh, share):
    store = {"position_m": 2000, "energy_kwh": store_kwh, "power_kw": 100}
    case = line_case([(0, "a", 1, 2000, 1000)], line={"tracks": tracks}, storage={"sc": store})
    result = evaluate(case, sc__charge_above_v=900, sc__discharge_below_v=600)
    assert result.indicators["min_voltage_v"] == pytest.approx(
        fed_by_one(1000, 0.02 + 0.06 * share), abs=1e-3
    )


def test_a_train_that_brakes_alone_burns_everything_at_the_upper_cut_off():
    result = evaluate(line_case([(0, "a", 1, 700, -900)]))
    assert result.indicators["max_voltage_v"] == pytest.approx(950)
    assert result.annual_kwh["dumped"] == pytest.approx(900 * HOURS)
    assert result.indicators["receptivity"] == pytest.approx(0, abs=1e-7)


def test_braking_feeds_a_train_beside_it_and_the_voltage_rises_into_the_cut_off():
    result = evaluate(line_case([(0, "a", 1, 700, -1000), (0, "b", 1, 700, 400)]))
    assert result.indicators["max_voltage_v"] == pytest.approx(930, abs=1e-3)
    assert (result.indicators["receptivity"], result.annual_kwh["import"]) == pytest.approx(
        (0.4, 0), abs=1e-6
    )


def test_a_store_takes_braking_within_its_band_until_it_is_full():
    store = {"position_m": 700, "energy_kwh": 0.25, "power_kw": 1000, "charge_efficiency": 0.9}
    case = line_case([(second, "a", 1, 700, -400) for second in range(4)], storage={"sc": store})
    schedule = evaluate(case, sc__charge_above_v=850, sc__discharge_below_v=700).schedule
    assert schedule["sc.charge_kw"].tolist() == pytest.approx([400, 400, 200, 0], abs=1e-3)
    assert schedule["sc.voltage_v"].tolist() == pytest.approx([854, 854, 925, 950], abs=1e-3)


def test_an_inverter_exports_up_to_its_rating():
    case = line_case([(0, "a", 1, 0, -1000)], grid={"price_per_kwh": 0.1, "export_price_per_kwh": 0.05})
    case["substation"]["s1"]["inverter"] = {
        "power_kw": 600,
        "efficiency": 0.95,
        "capex_per_kw": 100,
        "om_per_kwh": 0.01,
    }
    result = evaluate(case, s1__export_above_v=820)
    energies = result.annual_kwh[["export", "dumped", "line_losses"]] / HOURS
    assert energies.tolist() == pytest.approx([570, 400, 30], abs=1e-3)
    costs = result.annual_cost[["export", "capital", "om"]]
    assert costs.tolist() == pytest.approx([-0.05 * 570 * HOURS, 6000, 6 * HOURS])


def test_traction_is_cut_at_a_low_voltage_and_counts_as_unserved():
    case = line_case([(0, "a", 1, 2000, 4000)], line={"traction_cutoff_v": [500, 600]})
    # V(800 − V) / 0.08 = 4,000,000 (V − 500) / 100
    volts, result = max(np.roots([1, 3200 - 800, -1.6e6])), evaluate(case)
    assert result.indicators["min_voltage_v"] == pytest.approx(volts, abs=1e-3)
    assert result.annual_kwh["unserved"] == pytest.approx(4000 * (600 - volts) / 100 * HOURS)
    assert "The load cannot be met" in result.reasons[0]
    assert evaluate(case | {"penalty": {"unserved_per_kwh": 1}}).feasible


@pytest.mark.parametrize("tables", [{}, {"penalty": {"unserved_per_kwh": 1}}])
def test_a_step_with_no_solution_is_infeasible_and_names_the_place_and_time(tables):
    # The most that this line can give at 2,000 m is 800² / (4 × 0.08) = 2,000 kW.
    rows = [(second, "T7", 1, 2000, power_kw) for second, power_kw in enumerate([1000, 2001, 1999])]
    result = evaluate(line_case([*rows, (1, "near", 1, 2100, 0)], **tables))
    (reason,) = result.reasons
    assert (
        "no solution in 1 step, first at 0:00:01" in reason
        and "train T7 asks for 2,001 kW at 2,000 m" in reason
    )
    assert result.schedule["min_voltage_v"].iloc[2] == pytest.approx(fed_by_one(1999, 0.08), abs=1e-2)


def test_a_search_builds_the_smallest_store_that_holds_the_minimum_voltage():
    store = {"position_m": 2000, "energy_kwh": 10, "power_kw": {"min": 0, "max": 1000}, "soc_initial": 1}
    store["capex_per_kw"] = 1e5
    case = line_case([(0, "a", 1, 2000, 1800)], storage={"sc": store}, limits={"min_voltage_v": 700})
    bare = metasizer.evaluate(case, "voltage-control", set={"sc.power_kw": 0})
    assert f"It falls to {fed_by_one(1800, 0.08):.1f} V" in bare.reasons[0]
    # At 700 V, the two tracks carry 100 V / 0.05 Ω, which is 1,400 kW.
    result = metasizer.size(case, None, "voltage-control", budget=1500, jobs=1, bound=False)
    assert result.feasible and result.sizes["sc.power_kw"] == pytest.approx(400, rel=2e-3)
    assert result.indicators["payback_years"] is not None or result.to_dict()["baseline"]["feasible"]


def test_the_shared_line_has_its_known_answers():
    keys = {"dispatcher.sc.charge_above_v": 850, "dispatcher.sc.discharge_below_v": 790}
    result = metasizer.evaluate(shared("cases/dc-line.toml"), "voltage-control", set=keys)
    expected = {"import": 14_057_326.66, "dumped": 5_033_260.35, "line_losses": 1_572_769.33}
    assert result.annual_kwh[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)


def netlist(schedule, settings, step):
    """One step as a circuit, written from the model's statement in the manual. Returns it and each train's node."""
    system, design, line = schedule.system, schedule.design, schedule.system.dc_line
    traces, (low_v, high_v), cards = line.traces, line.braking_cutoff_v, ["line"]

    def ramp(text, width):
        return f"min(max(({text}) / {width}, 0), 1)"

    def draw(node, watts):
        cards.append(f"B{len(cards)} {node} 0 I = ({watts.replace('U', f'V({node})')}) / V({node})")

    built = [
        row
        for row, store in enumerate(system.stores)
        if store.energy_kwh.of(design) * store.charge_kw.of(design)
    ]
    places_m = {each.position_m for each in line.substations} | {line.store_positions_m[row] for row in built}
    joints = {place_m: f"j{number}" for number, place_m in enumerate(sorted(places_m))}
    for each in line.substations:
        node = joints[each.position_m]
        cards.append(
            f"B{len(cards)} 0 {node} I = max({each.no_load_v} - V({node}), 0) / {each.resistance_ohm}"
        )
        if each.inverter:
            above = ramp(f"U - {settings[f'{each.name}.export_above_v']}", 10)
            draw(node, f"{1e3 * each.inverter.power_kw.of(design)} * {above}")
    for row in built:
        store, hours = system.stores[row], system.timeline.step_h[step]
        rated_kwh, watts = store.energy_kwh.of(design), 1e3 * store.charge_kw.of(design)
        held_kwh = (schedule.energy_kwh[row, step - 1] - store.soc_min * rated_kwh) * store.retention(hours)
        above_v, below_v = (settings[f"{store.table}.{key}_v"] for key in ("charge_above", "discharge_below"))
        room_w = 1e3 * max(store.window * rated_kwh - held_kwh, 0) / store.charge_efficiency / hours
        left_w = 1e3 * held_kwh * store.discharge_efficiency / hours
        charge, discharge = ramp(f"U - {above_v}", 10), ramp(f"{min(below_v, above_v)} - U", 10)
        draw(
            joints[line.store_positions_m[row]],
            f"min({watts} * {charge}, {room_w}) - min({watts} * {discharge}, {left_w})",
        )
    rows, trains = range(traces.edges[step], traces.edges[step + 1]), {}
    for track in range(line.tracks):
        nodes = dict(joints)
        for row in (row for row in rows if traces.track[row] == track):
            trains[row], watts = (
                nodes.setdefault(traces.position_m[row], f"t{row}"),
                1e3 * traces.power_kw[row],
            )
            cut = line.traction_cutoff_v
            traction = ramp(f"U - {cut[0]}", cut[1] - cut[0]) if cut else 1
            draw(trains[row], f"{watts} * {ramp(f'{high_v} - U', high_v - low_v) if watts < 0 else traction}")
        for here, there in pairwise(sorted(nodes)):
            cards.append(
                f"R{len(cards)} {nodes[here]} {nodes[there]} {(there - here) * line.resistance_ohm_per_km / 1e3}"
            )
    # Each node has a capacitor that starts at the no-load voltage, so that the circuit settles as a real one would.
    nodes = sorted({*joints.values(), *trains.values()})
    cards += [f"C{node} {node} 0 1e-3\n.ic V({node})={line.no_load_v}" for node in nodes]
    cards += [".options reltol=1e-7 method=gear", ".control", "set numdgt=10", "tran 1e-6 200 0 1 uic"]
    cards += [f"print V({node})[length(time) - 1]" for node in nodes]
    return "\n".join([*cards, "quit", ".endc", ".end", ""]), trains


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("seed", seeds(25))
def test_random_snapshots_agree_with_ngspice(seed, tmp_path):
    case = random_line(seed, strain=0.6)
    evaluator = prepared({key: table for key, table in case.items() if key != "periods"}, "voltage-control")
    design = random_designs(evaluator, seed, 1)[0]
    settings = dict(zip((variable.name for variable in evaluator.variables), design, strict=True))
    schedule = evaluator.exact.schedule(design)
    line, state = schedule.system.dc_line, schedule.line
    # Where no power flows, the line floats at any voltage. The first step has no level of the stores before it.
    flowing = np.flatnonzero(line.traces.by_step(np.abs(state.train_kw))[1:] > 1) + 1
    steps = np.random.default_rng(seed).permutation(flowing)[:6]
    if not len(steps):
        pytest.skip("no train of this line takes or gives power")
    for step in steps:
        text, trains = netlist(schedule, settings, step)
        (tmp_path / "line.cir").write_text(text)
        run = subprocess.run(
            ["ngspice", "-b", "line.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=60
        )
        volts = {
            node: float(value) for node, value in re.findall(r"^v\((\w+)\)\[.*= (\S+)$", run.stdout, re.M)
        }
        assert volts, run.stdout + run.stderr
        assert state.train_v[list(trains)] == pytest.approx(
            [volts[node] for node in trains.values()], abs=0.01
        )
