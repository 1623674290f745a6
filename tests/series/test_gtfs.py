"""GTFS feeds as agencies publish them, and the messages for those that cannot be used."""

from datetime import date

import numpy as np
import pytest
from cases import shared
from feeds import FILES, STOPS, timetabled, write_feed

import metasizer
from metasizer.errors import InputError
from metasizer.series.traffic.gtfs import read_gtfs


def read(folder, wanted=(), day=None, name="feed.zip", **changes):
    write_feed(folder / name, **changes)
    return read_gtfs(name, folder, wanted, day)


def rows_of(day):
    return {trip.name: np.array(trip[1:]).T.tolist() for trip in day.timetable.trips}


OUT = [[0, 28800, 28800], [1100, 28890, 28920], [2200, 29040, 29070], [3300, 29160, 29160]]
BACK = [[3300, 28860, 28860], [2200, 28950, 28980], [1100, 29070, 29100], [0, 29190, 29190]]
_HEADER, *_TIMES = FILES["stop_times"].splitlines()
SAME = {
    "as it is": {},
    "a folder": {"name": "feed"},
    "a folder in the archive": {"within": "gtfs/"},
    "a byte-order mark, CRLF and quotes": {
        name: "\ufeff" + "".join('"' + line.replace(",", '","') + '"\r\n' for line in text.splitlines())
        for name, text in FILES.items()
    },
    "spaces and empty lines": {name: text.replace(",", " , ") + "\n\n" for name, text in FILES.items()},
    "rows out of order": {"stop_times": "\n".join([_HEADER, *reversed(_TIMES)])},
    "hours of one digit": {"stop_times": (",08:", ",8:")},
    "no routes.txt": {"routes": None, "trips": ("b1,week,bus,0\n", "")},
    "only calendar_dates.txt": {
        "calendar": None,
        "calendar_dates": "service_id,date,exception_type\nweek,20250106,1\n",
    },
    "metres": {
        "stop_times": FILES["stop_times"].replace("1.1", "1100").replace("2.2", "2200").replace("3.3", "3300")
    },
    "miles": {
        "stop_times": FILES["stop_times"]
        .replace("1.1", "0.6835")
        .replace("2.2", "1.367")
        .replace("3.3", "2.0505")
    },
    "platforms with other names": {
        "stops": STOPS + "C2,Gamma southbound,50.0181,8.0002\n",
        "stop_times": ("08:03:00,C,", "08:03:00,C2,"),
    },
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_of_the_feed_gives_the_same_weekday(form, tmp_path):
    day = read(tmp_path, **SAME[form])
    assert rows_of(day) == {"out": OUT, "back": BACK}
    assert (day.routes, day.day, day.timetable.warnings) == (["m1"], date(2025, 1, 6), ())
    assert day.timetable.stations == [("Alpha", 0), ("Bêta", 1100), ("Gamma", 2200), ("Delta", 3300)]


@pytest.mark.parametrize("name", ["m1", "u1", "Red line"])
def test_a_route_is_chosen_by_its_id_or_either_name(name, tmp_path):
    assert read(tmp_path, [name]).routes == ["m1"]


def test_exceptions_change_the_calendar(tmp_path):
    holiday = "service_id,date,exception_type\nweek,20250106,2\nsat,20250106,1\n"
    assert list(rows_of(read(tmp_path, day=date(2025, 1, 6), calendar_dates=holiday))) == ["late"]
    assert read(tmp_path, calendar_dates=holiday).day == date(2025, 1, 7)


@pytest.mark.parametrize("change", [("24:0", "24:0"), ("24:0", "00:0")])
def test_a_trip_past_midnight_runs_in_the_morning_of_the_same_day(change, tmp_path):
    feed = write_feed(tmp_path / "feed.zip", stop_times=change)
    traces = metasizer.load_case(timetabled({"gtfs": str(feed), "date": "2025-01-11"})).dc_line.traces
    assert traces.step.tolist() == [*range(60), *range(86340, 86400)]
    assert traces.position_m[30:60].tolist() == [1100] * 30


def test_frequencies_repeat_a_trip_up_to_their_end(tmp_path):
    rows = "trip_id,start_time,end_time,headway_secs\nout,06:00:00,07:00:00,1200\nout,24:30:00,24:31:00,600\n"
    trips = rows_of(read(tmp_path, frequencies=rows))
    assert list(trips) == ["back", "out at 06:00", "out at 06:20", "out at 06:40", "out at 24:30"]
    assert trips["out at 06:20"] == (np.array(OUT) - [0, 6000, 6000]).tolist()


def test_missing_times_are_interpolated_by_distance(tmp_path):
    trips = rows_of(read(tmp_path, stop_times=("08:01:30,08:02:00,B", ",,B")))
    assert trips["out"] == [OUT[0], [1100, 28920, 28920], *OUT[2:]]


def test_missing_distances_come_from_the_shape_or_else_from_straight_lines(tmp_path):
    no_distances = {"stop_times": ("shape_dist_traveled", "other")}
    straight = read(tmp_path, **no_distances).timetable
    assert [place for _, place in straight.stations] == [0, 1000, 2000, 3000]
    assert "straight lines" in straight.warnings[0]
    # Between the first two stops the track swings 375 m to the east, which makes two sides of 625 m.
    corners = [(50, 8), (50.0044965, 8.005248), (50.008993, 8), (50.02698, 8)]
    shapes = "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
    shapes += "".join(f"s,{north},{east},{5 * at}\n" for at, (north, east) in enumerate(corners))
    trips = FILES["trips"].replace("direction_id", "direction_id,shape_id").replace("out,0", "out,0,s")
    curved = read(tmp_path, shapes=shapes, trips=trips, **no_distances).timetable
    assert [place for _, place in curved.stations] == [0, 1250, 2250, 3250] and not curved.warnings


def test_a_branch_is_left_out_with_a_warning_and_a_return_trip_is_cut_where_it_turns(tmp_path):
    times = "x,10:00:00,10:00:00,X,1,\nx,10:02:00,10:02:30,B,2,\nx,10:04:00,10:09:00,C,3,\nx,10:11:00,10:11:00,B,4,\n"
    day = read(
        tmp_path,
        stops=STOPS + "X,Off,50.01,8.02\n",
        trips=FILES["trips"] + "m1,week,x,0\n",
        stop_times=FILES["stop_times"] + times,
    )
    pieces = [np.array(trip[1:]).T.tolist() for trip in day.timetable.trips if trip.name == "x"]
    assert pieces == [
        [[1100, 36120, 36150], [2200, 36240, 36540]],
        [[2200, 36540, 36540], [1100, 36660, 36660]],
    ]
    assert "such as X, are off the line" in day.timetable.warnings[0]


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        (
            [],
            {"stop_times": None},
            "no stop_times.txt. It has calendar.txt, routes.txt, stops.txt, trips.txt.",
        ),
        ([], {"stops": None}, "no stops.txt. It has calendar.txt, routes.txt, stop_times.txt, trips.txt."),
        ([], {"calendar": None}, "no calendar.txt or calendar_dates.txt. It has routes.txt,"),
        (
            ["--route", "U9"],
            {},
            "no route 'U9'. Give one of these as the route: m1 (U1, Red line), or one of 1 others.",
        ),
        (
            [],
            {"routes": ("A bus,3", "A tram,0")},
            "several routes, so one must be chosen. Give one of these as the route: m1",
        ),
        (
            ["--date", "2025-01-12"],
            {},
            "no service on Sunday, 2025-01-12. It runs from 2025-01-06 to 2025-01-31, on Monday, Tuesday, Wednesday, "
            "Thursday, Friday, Saturday. The nearest date with service is 2025-01-11.",
        ),
        (["--date", "12.1.2025"], {}, "--date is '12.1.2025', but it must be a date such as 2025-01-31."),
        (
            [],
            {"stop_times": ("08:04:00", "8 am")},
            "stop_times.txt, row 4: arrival_time is '8 am', but it must be a time",
        ),
        (
            [],
            {"stop_times": ("08:04:00", "07:04:00")},
            "stop_times.txt, row 4: the time of trip out goes backward.",
        ),
        (
            [],
            {"stop_times": ("08:06:00,08:06:00", ",")},
            "row 5: trip out has no time at its first or last stop.",
        ),
        ([], {"stop_times": ("D,10", "Z,10")}, "stop_times.txt, row 5: stops.txt has no stop 'Z'."),
        (
            [],
            {"stop_times": FILES["stop_times"] + "out,08:09:00,08:09:00,A,11,6\n"},
            "comes to Alpha twice, so the route has a loop",
        ),
        (
            [],
            {"stop_times": ("stop_sequence", "order")},
            "stop_times.txt has no column stop_sequence. It has trip_id,",
        ),
        ([], {"stop_times": _HEADER}, "stop_times.txt has no row for any trip of this route."),
        ([], {"stops": ("50.008993", "")}, "stops.txt lacks a stop_lat or stop_lon"),
        ([], {"trips": ""}, "trips.txt cannot be read"),
        ([], {"calendar": ("20250131", "soon")}, "calendar.txt, row 2: end_date is 'soon'"),
        (
            [],
            {"calendar": ("week", "other"), "trips": (",sat,", ",week,")},
            "no date on which this route runs",
        ),
        (
            [],
            {"frequencies": "trip_id,start_time,end_time,headway_secs\nout,6:00:00,7:00:00,0\n"},
            "row 2: headway_secs",
        ),
    ],
)
def test_a_feed_that_cannot_be_used_gets_its_cause_and_what_it_offers(
    options, changes, message, cli, tmp_path
):
    feed = write_feed(tmp_path / "feed.zip", **changes)
    printed = cli("new", tmp_path / "line.toml", "--gtfs", feed, *options, status=2)
    assert message in " ".join(printed.err.split())
    assert not (tmp_path / "line.toml").exists()


def test_a_file_that_is_no_archive_is_named(tmp_path):
    (tmp_path / "feed.zip").write_text("<html>Not found</html>")
    with pytest.raises(InputError, match=r"dc_line.trains: .*feed.zip: it cannot be read as a zip archive"):
        metasizer.load_case(timetabled({"gtfs": str(tmp_path / "feed.zip")}))


def test_new_writes_a_case_that_loads_whatever_the_stations_are_called(cli, tmp_path):
    names = STOPS.replace("Alpha", "Grid").replace("Gamma", '"Bêta ""2"" }"').replace("Delta", "東京")
    every = "trip_id,start_time,end_time,headway_secs\nout,06:00:00,10:00:00,600\n"
    feed = write_feed(tmp_path / "my feed.zip", stops=names, frequencies=every)
    cli("new", tmp_path / "cases" / "line.toml", "--gtfs", feed)
    text = (tmp_path / "cases" / "line.toml").read_text(encoding="utf-8")
    system = metasizer.load_case(tmp_path / "cases" / "line.toml")
    assert [store.name for store in system.stores] == ["sc.grid_1", "sc.beta", "sc.beta_2", "sc.station_4"]
    assert system.dc_line.store_positions_m == (0, 1100, 2200, 3300) and not system.provenance.warnings
    electrical = [
        line for line in text.splitlines() if any(unit in line for unit in ("_v =", "_ohm", "_kw =", "capex"))
    ]
    assert len(electrical) > 8 and all("# assumed" in line for line in electrical)


def test_kochi_has_its_published_stations_and_trips():
    feed = shared("data/kochi_gtfs.zip")
    timetable = read_gtfs(feed.name, feed.parent, [], None).timetable
    assert (len(timetable.trips), len(timetable.stations), timetable.stations[-1][1]) == (
        255,
        25,
        27_870 - 140,
    )
