"""A small synthetic GTFS feed, and a case that reads it."""

import zipfile

#: One degree of latitude is 111,195 m, so the stations are 1,000 m apart on a straight line.
STOPS = """stop_id,stop_name,stop_lat,stop_lon
A,Alpha,50.000000,8
B,Bêta,50.008993,8
C,Gamma,50.017986,8
D,Delta,50.026980,8
"""
FILES = {
    "stops": STOPS,
    "routes": "route_id,route_short_name,route_long_name,route_type\nm1,U1,Red line,1\nb1,7,A bus,3\n",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "week,1,1,1,1,1,0,0,20250106,20250131\nsat,0,0,0,0,0,1,0,20250106,20250131\n",
    "trips": "route_id,service_id,trip_id,direction_id\nm1,week,out,0\nm1,week,back,1\nm1,sat,late,0\nb1,week,bus,0\n",
    "stop_times": """trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled
out,08:00:00,08:00:00,A,1,0
out,08:01:30,08:02:00,B,2,1.1
out,08:04:00,08:04:30,C,3,2.2
out,08:06:00,08:06:00,D,10,3.3
back,08:01:00,08:01:00,D,1,0
back,08:02:30,08:03:00,C,2,1.1
back,08:04:30,08:05:00,B,3,2.2
back,08:06:30,08:06:30,A,4,3.3
late,23:59:00,23:59:00,A,1,0
late,24:00:30,24:01:00,B,2,1.1
bus,09:00:00,09:00:00,A,1,
bus,09:10:00,09:10:00,D,2,
""",
}
VEHICLE = {
    "mass_kg": 100_000,
    "resistance_kn": [2, 0, 0],
    "force_kn": 200,
    "power_kw": 5000,
    "speed_km_h": 80,
}


def write_feed(path, within="", **changes):
    """The feed as a zip file or a folder. A change is a file's text, None to leave it out, or an old and a new text."""
    files = dict(FILES)
    for name, change in changes.items():
        files[name] = files[name].replace(*change) if isinstance(change, tuple) else change
    files = {f"{within}{name}.txt": text.encode() for name, text in files.items() if text is not None}
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)
    else:
        for name, data in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(data)
    return path


def timetabled(trains, **tables):
    """A line of 3,300 m with these keys of its trains."""
    substation = {"no_load_v": 800, "resistance_ohm": 0.02}
    return {
        "format": 1,
        "finance": {"years": 10, "discount_rate": 0.0},
        "dc_line": {
            "resistance_ohm_per_km": 0.02,
            "braking_cutoff_v": [900, 950],
            "trains": {"vehicle": VEHICLE} | trains,
        },
        "substation": {"west": substation | {"position_m": 0}, "east": substation | {"position_m": 3300}},
        "grid": {"price_per_kwh": 0.1},
    } | tables
