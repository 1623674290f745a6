def test_a_bound_that_has_found_no_feasible_point_is_not_settled():
    """The first solve is at the middle of the range, where the store is too small for the peak."""
    store = {"energy_kwh": {"min": 0, "max": 50}, "c_rate": 1, "capex_per_kwh": 100}
    case = small([0, 100], storage={"battery": store}, grid={"price_per_kwh": 0.1, "import_limit_kw": 60})
    first, whole = metasizer.bound(case, effort=1), metasizer.bound(case)
    assert (first.lower_bound, first.settled) == (-np.inf, False)
    assert whole.settled and whole.sizes["battery.energy_kwh"] == pytest.approx(40, rel=1e-3)
