"""Generated series, and those nested in a model, pair by time and not by row."""

import numpy as np
import pandas as pd
import pytest
from cases import small

import metasizer


def hourly(start, values):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h"), dtype=float)


def profile(load, source):
    case = small(load, renewable={"pv": {"power_kw": 1, "profile": source}})
    return metasizer.load_case(case).renewables[0].profile


def test_nested_series_of_one_length_but_other_times_are_refused():
    sun, air = hourly("2024-06-01", np.full(24, 500)), hourly("2024-01-01 06:00", np.arange(24))
    with pytest.raises(metasizer.InputError, match="temperature_c"):
        profile(1, {"model": "pv", "irradiance_w_m2": sun, "temperature_c": air})


def test_nested_series_in_other_zones_meet_at_the_same_instants():
    sun, air = hourly("2024-06-01", np.full(24, 500)), hourly("2024-06-01", np.arange(24))
    models = [
        {"model": "pv", "irradiance_w_m2": sun.tz_localize("+08:00"), "temperature_c": warmth}
        for warmth in (air.tz_localize("+08:00"), air.tz_localize("+08:00").tz_convert("UTC"))
    ]
    assert profile(1, models[0]).tolist() == profile(1, models[1]).tolist()


def test_a_synthetic_year_follows_a_load_that_begins_in_july():
    sun = {"model": "synthetic-sun", "mean_w_m2": 150, "latitude_deg": 50}
    source = {"model": "pv", "irradiance_w_m2": sun}
    from_january = profile(np.ones(8760), source)
    from_july = profile(hourly("2022-07-01", np.ones(8760)), source)
    assert from_july.tolist() == np.roll(from_january, -181 * 24).tolist()
