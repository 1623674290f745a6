"""Every pair of a bundled case, a built-in dispatcher and a built-in algorithm, at a tiny budget.

The cases keep all their parts and limits, but take longer steps and fewer scenarios to make this quick.
`make test` runs every pair on the smallest case, and one pair on every case.
"""

from functools import cache
from itertools import product

import pytest
from cases import long, slow

import metasizer
from metasizer.api.catalogue import listing

QUICK = {
    "commercial": {"time.step": "4h", "time.span": "14d"},
    "example": {},
    "ftpss": {"time.step": "2h", "periods.days": 2},
    "highway": {"time.step": "4h", "periods.keep": 1},
    "island": {"time.step": "4h", "time.span": "7d"},
    "metro": {"time.step": "5s", "periods.count": 2, "test": None},
    "substation": {"time.step": "2h", "periods.days": 2},
    "substation-day": {"time.step": "1h"},
    "tramway": {"time.step": "1447s"},
}
UNSUPPORTED = {
    **dict.fromkeys(product(("highway", "island"), ("peak-shaving", "tariff-aware")), r"has no \[grid\]"),
    **dict.fromkeys(product(set(QUICK) - {"island"}, ["cycle-charging"]), r"has no \[generator\]"),
    **dict.fromkeys(product(("commercial", "example", "island"), ("low-pass", "fuzzy")), "at least 2 stores"),
    ("ftpss", "tariff-aware"): "has several buses",
    **dict.fromkeys(product(set(QUICK) - {"metro"}, ["voltage-control"]), r"has no \[dc_line\]"),
}
PLANNERS = "joint", "gwc"


def names(kind):
    return [row["name"].replace("mealpy", "mealpy:OriginalWOA") for row in listing() if row["kind"] == kind]


@cache
def quick(case):
    return metasizer.load_case(case, QUICK[case])


def combinations():
    for case, dispatcher, algorithm in product(names("case"), names("dispatcher"), names("algorithm")):
        simplest = "voltage-control" if case == "metro" else "rule"
        if case == "example" or (dispatcher, algorithm) == (simplest, "pso"):
            yield case, dispatcher, algorithm
        # The pairs of dispatcher and algorithm are covered above, so most algorithms need only one dispatcher here.
        elif dispatcher == simplest or algorithm == "pso":
            yield slow(case, dispatcher, algorithm)
        elif algorithm == "auto":
            yield long(case, dispatcher, algorithm)


@pytest.mark.parametrize(("case", "dispatcher", "algorithm"), list(combinations()))
def test_every_pair_runs_or_is_rejected_with_the_reason(case, dispatcher, algorithm):
    def run():
        return metasizer.size(
            quick(case), algorithm, dispatcher, budget=6, population=5, bound=False
        ).to_dict()

    reason = UNSUPPORTED.get((case, dispatcher))
    if case == "metro" and (dispatcher != "voltage-control" or algorithm in PLANNERS):
        reason = "the case is a DC line"
    if reason:
        with pytest.raises(metasizer.InputError, match=reason):
            run()
        return
    result = run()
    assert result["failures"] == {}
    assert result["warnings"] == []
    assert result["evaluations"] == 6 or "plan" in result
    assert result["feasible"] != bool(result["reasons"])
    if result["feasible"]:
        assert result["annual_cost"]["total"] >= metasizer.bound(quick(case)).lower_bound
