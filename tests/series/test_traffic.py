"""The trains of a DC line: driven timetables, files of traces, delays, and the windows of a day."""

import numpy as np
import pytest
from feeds import VEHICLE, timetabled, write_feed
from lines import line_case

import metasizer
from metasizer.errors import InputError

SERVICE = {"first": "06:00", "last": "09:00", "every": "7min"}
HEADWAYS = {"services": [SERVICE], "line": {"stops_m": [0, 1200, 3300]}}


def traces_of(case, **changes):
    return metasizer.load_case(case, changes).dc_line.traces


def trip(traces, name):
    own = traces.train == traces.names.index(name)
    return traces.step[own], traces.position_m[own], traces.power_kw[own]


def test_a_run_keeps_the_timetable_and_takes_the_energy_of_a_trapezium(tmp_path):
    traces = traces_of(timetabled({"gtfs": str(write_feed(tmp_path / "feed.zip"))}))
    step, position_m, power_kw = trip(traces, "out")
    assert step.tolist() == list(range(28800, 29160))
    assert step[position_m == 1100].tolist() == list(range(28890, 28920))
    for first, seconds in ((0, 90), (120, 120)):
        # At 1 m/s² up and down, v (T − v) = 1,100 m. The resistance is 2 kN, and the inertia 106 t.
        cruise = min(np.roots([1, -seconds, 1100]))
        own = power_kw[first : first + seconds]
        assert np.diff(position_m[first : first + seconds]).max() == pytest.approx(cruise, rel=2e-3)
        drawn_kj = (106 * cruise**2 / 2 + 2 * (1100 - cruise**2 / 2)) / 0.85
        assert own[own > 0].sum() == pytest.approx(drawn_kj, rel=5e-3)
        assert -own[own < 0].sum() == pytest.approx((106 - 2) * cruise**2 / 2 * 0.85, rel=5e-3)
    assert {name: set(traces.track[traces.train == at]) for at, name in enumerate(traces.names)} == {
        "out": {0},
        "back": {1},
    }


def test_a_gradient_costs_one_direction_what_it_gives_the_other():
    vehicle = VEHICLE | {"traction_efficiency": 1, "braking_efficiency": 1}
    line = {"stops_m": [0, 1200, 3300], "gradients_permil": [[0, 0], [500, 10], [2500, 0]]}
    traces = traces_of(timetabled(HEADWAYS | {"line": line, "vehicle": vehicle}))
    climb_kj = 100 * 9.80665 * 20
    for name, sign in (("out 1", 1), ("back 1", -1)):
        assert trip(traces, name)[2].sum() == pytest.approx(2 * 3300 + sign * climb_kj, rel=1e-4)


def test_a_vehicle_that_is_too_slow_runs_late_and_gets_a_warning(tmp_path):
    case = timetabled(
        {"gtfs": str(write_feed(tmp_path / "feed.zip")), "vehicle": VEHICLE | {"speed_km_h": 25}}
    )
    system = metasizer.load_case(case)
    assert "too slow for 100.0% of the arrivals" in system.provenance.warnings[0]
    assert np.diff(trip(system.dc_line.traces, "out")[1]).max() <= 25 / 3.6


def test_a_stop_with_one_time_gets_its_stand_from_the_running_time(tmp_path):
    feed = write_feed(tmp_path / "feed.zip", stop_times=("08:01:30,08:02:00", "08:02:00,08:02:00"))
    step, position_m, _ = trip(traces_of(timetabled({"gtfs": str(feed), "dwell_s": 25})), "out")
    assert step[position_m == 1100].tolist() == list(range(28920, 28945))
    assert step[position_m == 2200][0] == 29040


def test_delays_are_seeded_and_change_only_when_trains_run():
    on_time, late, again, other = (
        traces_of(timetabled(HEADWAYS | keys))
        for keys in ({}, {"delay": "20s"}, {"delay": "20s"}, {"delay": "20s", "seed": 1})
    )
    assert np.array_equal(late.position_m, again.position_m) and not np.array_equal(late.edges, other.edges)
    assert np.sort(late.power_kw[late.power_kw != 0]) == pytest.approx(
        np.sort(on_time.power_kw[on_time.power_kw != 0])
    )

    def departures_s(traces):
        return np.array(
            [step[power_kw > 0][0] for step, _, power_kw in (trip(traces, name) for name in traces.names)]
        )

    delays_s = departures_s(late) - departures_s(on_time)
    assert delays_s.min() >= 0 and delays_s.mean() == pytest.approx(20, abs=3 * 20 / np.sqrt(len(delays_s)))
    tests = metasizer.load_case(timetabled(HEADWAYS | {"delay": "20s"}, test={"seeds": [1]})).tests
    assert not np.array_equal(tests["seed-1"].dc_line.traces.edges, late.edges)


def test_a_start_and_a_span_choose_a_part_of_the_day_with_its_prices():
    price = {"model": "time-of-use", "prices": {"00:00": 0.1, "07:30": 0.3}}
    whole = traces_of(case := timetabled(HEADWAYS, grid={"price_per_kwh": price}))
    part = metasizer.load_case(case, {"time.start": "2025-03-03T07:00:00", "time.span": "1h"})
    assert np.array_equal(part.dc_line.traces.power_kw, whole.power_kw[(whole.step // 3600) == 7])
    assert part.grid.price_per_kwh.tolist() == [0.1] * 1800 + [0.3] * 1800


def test_a_longer_step_keeps_each_trains_energy_and_says_what_it_hides():
    fine, system = traces_of(case := timetabled(HEADWAYS)), metasizer.load_case(case, {"time.step": "10s"})
    coarse = system.dc_line.traces
    assert 10 * np.bincount(coarse.train, coarse.power_kw) == pytest.approx(
        np.bincount(fine.train, fine.power_kw)
    )
    assert "Averaging it from 1s to 10s" in system.provenance.warnings[0]


@pytest.mark.parametrize("demand", [0, 0.3])
def test_windows_reproduce_the_whole_day_and_state_their_error(demand):
    services = [SERVICE, {"first": "09:10", "last": "22:00", "every": "11min"}]
    case = timetabled(
        HEADWAYS | {"services": services, "delay": "20s"}, periods={"method": "windows", "count": 6}
    )
    case["grid"]["demand_charge_per_kw_day"] = demand
    windows, day = (metasizer.evaluate(case, "voltage-control", set=keys) for keys in ({}, {"periods": None}))
    errors = windows.annual_kwh / day.annual_kwh - 1
    assert errors[["import", "dumped", "line_losses"]].abs().max() < 0.01
    assert windows.indicators["min_voltage_v"] == pytest.approx(day.indicators["min_voltage_v"])
    assert windows.annual_cost["demand"] == pytest.approx(day.annual_cost["demand"], rel=0.1)
    notes = " ".join(metasizer.check(case).notes["text"])
    assert (
        f"{errors['import']:+.2%} in the import, {errors['dumped']:+.2%} in the burnt braking energy" in notes
    )


PLAIN = "time_s,train,track,position_m,power_kw\n0,a,1,100.5,1200.5\n0.5,a,1,110,-300\n0.5,b,2,900,50\n1.5,b,2,880,0\n"


def from_text(folder, text, **changes):
    (folder / "trains.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    case = line_case([], line={"trains": {"file": str(folder / "trains.csv")}})
    return metasizer.load_case(case, changes)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").encode("utf-16"),
        "Exported run\n\n" + PLAIN.replace(",", "\t").replace("time_s", "Time_s") + "\n\n",
        "\n".join([PLAIN.splitlines()[0], *PLAIN.splitlines()[:0:-1]])
        .replace(",1,", ",up,")
        .replace(",2,", ",down,"),
    ],
)
def test_a_file_of_traces_is_read_as_people_save_it(text, tmp_path):
    system = from_text(tmp_path, text)
    assert (system.timeline.step_h * 3600).tolist() == pytest.approx([0.5] * 4)
    assert system.consumption_kw[0].tolist() == [1200.5, 50, 0, 0] and system.braking_kw[0].tolist() == [
        0,
        300,
        0,
        0,
    ]
    assert sorted(system.dc_line.traces.position_m) == [100.5, 110, 880, 900]
    assert "Train b has no row just after 0.5 s" in system.provenance.warnings[0]


def test_its_times_count_from_midnight(tmp_path):
    text = "time_s,train,track,position_m,power_kw\n25199,a,1,0,10\n25200,a,1,0,10\n"
    price = {"model": "time-of-use", "prices": {"00:00": 0.1, "07:00": 0.3}}
    assert from_text(tmp_path, text, **{"grid.price_per_kwh": price}).grid.price_per_kwh.tolist() == [
        0.1,
        0.3,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_kw", "kw", "it lacks the columns power_kw. It has: time_s, train, track, position_m, kw."),
        ("-300", "n/a", "row 3 has 'n/a' as power_kw"),
        ("0.5,b", "0.5,a", "rows 3 and 4 both have train a at 0.5 s"),
        ("1.5,b,2", "1.5,b,3", "it names 3 tracks"),
        ("1.5,b", "1.7,b", "row 5 has time_s 1.7, but the other times are 0.5 s apart"),
        ("1.5,b", "1.5,", "row 5 has no train"),
        (",50\n", ",50 MW\n", "power_kw is written in MW"),
    ],
)
def test_a_bad_file_of_traces_gets_its_row(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"dc_line.trains: .*trains.csv: {message}"):
        from_text(tmp_path, PLAIN.replace(old, new))
