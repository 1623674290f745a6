"""A DC line through the commands: who refuses it, what its case may hold, and what its report shows."""

import json
from importlib.metadata import entry_points

import pandas as pd
import pytest
from lines import line_case

import metasizer
from metasizer.errors import InputError

STORE = {"energy_kwh": {"min": 0.5, "max": 4}, "c_rate": 400, "capex_per_kwh": 2e4, "capex_fixed": 3e4}


def shuttle(**tables):
    powers_kw = [900] * 8 + [-700] * 6 + [40] * 6
    rows = [(at, "a<b>", 1, 1500 + 10 * at, power_kw) for at, power_kw in enumerate(powers_kw)]
    storage = {"sc": STORE | {"places": {"west": 200, "middle": 1600, "east": 2900}}}
    return line_case(rows, [(0, 800, 0.02), (3000, 800, 0.02)], cyclic=True, storage=storage) | tables


OTHERS = [
    point.name
    for point in entry_points(group="metasizer.dispatchers")
    if point.module.startswith("metasizer.") and point.name != "voltage-control"
]


@pytest.mark.parametrize("dispatcher", [*OTHERS, metasizer.controller(lambda now, settings, memory: 0.0)])
def test_every_other_dispatcher_refuses_a_line(dispatcher):
    with pytest.raises(
        InputError, match=r"without voltages, and the case is a DC line. Use --dispatcher voltage-control"
    ):
        metasizer.size(shuttle(), dispatcher=dispatcher)


def test_planners_refuse_a_line_and_its_dispatcher_refuses_other_cases():
    with pytest.raises(InputError, match="a planner's model has no voltages"):
        metasizer.size(shuttle(), "joint", "voltage-control")
    with pytest.raises(InputError, match=r"the case has no \[dc_line\]"):
        metasizer.size("example", dispatcher="voltage-control")
    with pytest.raises(InputError, match=r"cannot keep storage\.sc\.ramp_up_s"):
        metasizer.size(shuttle(), dispatcher="voltage-control", set={"sc.ramp_up_s": 2})
    with pytest.raises(InputError, match="a price is negative"):
        metasizer.bound(shuttle(grid={"price_per_kwh": -0.1}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"substation": None}, "substation is missing"),
        ({"grid": None}, "grid is missing"),
        ({"sc.places": None}, "storage.sc.position_m is missing"),
        ({"dc_line.braking_cutoff_v": [950, 900]}, "must be a lower and a higher voltage"),
        ({"s2.no_load_v": 1650}, "braking_cutoff_v begins below substation.s2.no_load_v, 1650"),
        (
            {"dc_line.traction_cutoff_v": [700, 850]},
            "traction_cutoff_v must end below substation.s1.no_load_v",
        ),
        ({"s1.inverter.power_kw": 100}, "grid.export_price_per_kwh is missing. An inverter needs it"),
        ({"load.depot.power_kw": 50}, "load does not apply to a DC line"),
        ({"grid.import_limit_kw": 500}, "grid.import_limit_kw does not apply to a DC line"),
        ({"compression": {}}, "compression does not apply to a DC line"),
        (
            {"dc_line.trains.gtfs": "x"},
            "dc_line.trains must be a table with exactly one of the keys file, services, gtfs",
        ),
        (
            {"time.step": "3s"},
            "time.step is 3s, but it must be a multiple of the trains' step, 1s, that divides their 20s",
        ),
        (
            {"periods.method": "windows"},
            "periods.count is 12, but the trains' 20s hold only 0 windows of 15min",
        ),
        ({"test.moved": {"sc.west.position_m": 5}}, "test.moved: it moves a store"),
    ],
)
def test_a_case_that_cannot_be_a_line_gets_the_place_and_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        metasizer.load_case(shuttle(), changes)


def test_a_lines_keys_are_refused_in_other_cases():
    for changes in ({"limits.min_voltage_v": 500}, {"battery.position_m": 0}, {"periods.method": "windows"}):
        with pytest.raises(InputError, match=r"\[dc_line\]"):
            metasizer.load_case("example", changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"s2.position_m": 0.3}, "Check that both are in metres"),
        ({"sc.east.position_m": 29_000}, "storage.sc.east: It stands at 29,000 m"),
        ({"dc_line.resistance_ohm_per_km": 30}, "If it is in mΩ"),
    ],
)
def test_a_likely_mistake_gets_a_warning(changes, warning):
    assert metasizer.load_case(shuttle()).provenance.warnings == ()
    assert warning in metasizer.load_case(shuttle(), changes).provenance.warnings[0]


def test_the_report_shows_the_places_the_substations_and_a_balance_that_closes(tmp_path):
    case = shuttle(test={"weak": {"s1.no_load_v": 780}})
    result = metasizer.size(case, None, "voltage-control", budget=400, jobs=1, out=tmp_path)
    content = json.loads((tmp_path / "result.json").read_text())
    assert list(content["dc_line"]["stores"]) == ["sc.middle"]
    assert (
        "The store sc is built at 1 of its 3 places: middle." in result.summary
        and "sc.west" not in result.summary
    )
    assert sum(each["import_kwh"] for each in content["dc_line"]["substations"].values()) == pytest.approx(
        content["annual_kwh"]["import"]
    )
    balance = pd.read_csv(tmp_path / "tables" / "design-balance.csv", index_col=0)
    assert balance.loc["All sources"].tolist() == pytest.approx(balance.loc["All uses"].tolist(), rel=1e-6)
    assert balance.loc["Burnt in the trains' resistors", "Without storage"] == pytest.approx(
        700 * 6 / 20 * 8760
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"figures/{name}" in page for name in ("voltages", "time-distance", "substations"))
    again = metasizer.evaluate(case, design=tmp_path).to_dict()
    assert (again["annual_cost"], again["tests"]) == (content["annual_cost"], content["tests"])


@pytest.mark.slow
def test_a_comparison_resumes_and_is_the_same_on_two_workers(tmp_path):
    case, options = shuttle(), {"runs": 2, "budget": 60, "population": 10}
    alone = metasizer.compare(case, "pso,auto", "voltage-control", jobs=1, out=tmp_path, **options).runs
    columns = ["annual_cost", "min_voltage_v", "receptivity"]
    for keys in ({"jobs": 2}, {"out": tmp_path, "draw": False}):
        assert (
            metasizer.compare(case, "pso,auto", "voltage-control", **keys, **options)
            .runs[columns]
            .equals(alone[columns])
        )
    with pytest.raises(InputError, match="resistance_ohm_per_km"):
        metasizer.compare(
            case,
            "pso",
            "voltage-control",
            set={"dc_line.resistance_ohm_per_km": 0.04},
            out=tmp_path,
            **options,
        )
