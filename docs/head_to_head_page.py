"""Writes the tables of docs/head-to-head.md from the study's stored rows, and draws its figure. Run: make docs"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.campus import GROUPS
from benchmarks.head_to_head.gains import PARTS, ROWS_FILE, Estimate, by_role, estimates, savings, split
from benchmarks.head_to_head.runs import PLANNER, TUNED_RULE
from benchmarks.head_to_head.sites import CAMPUS, SITES, STUDIES, TARIFFS
from docs.page_tables import seconds, with_tables
from metasizer.core.system import SIZING_PERIOD
from metasizer.reporting.style import COLOURS, MARKERS, drawing, legend_below
from metasizer.reporting.tabular import ReportTable, table_of_rows

PAGE = Path(__file__).with_name("head-to-head.md")
ROWS = pd.read_csv(ROWS_FILE, dtype={"period": str})
SAVED = savings(ROWS)

_TARIFFS = {"time-of-use": "Time of use", "demand": "Demand charge", "both": "Both charges"}
#: The sites of each row of the tables.
BY_TARIFF = {_TARIFFS[name]: [site.name for site in CAMPUS if site.group == name] for name in TARIFFS}
ALL_BUILDINGS = {"All buildings": [site.name for site in CAMPUS]}
HELD_OUT = {"Six held out": [f"b{building}/{name}" for building in GROUPS["held-out"] for name in TARIFFS]}
BY_STUDY = {f"`{site.name}`": [site.name] for site in STUDIES}
_PARTS = dict(zip(PARTS, ["Foresight", "Better operation", "Better sizes", "Other data"], strict=True))


def interval(estimate: Estimate) -> str:
    mean, half_width = (f"{100 * value:z.2f}" for value in estimate)
    return mean if half_width == "0.00" else f"{mean} ± {half_width}"


def bi_level_split(sites: list[str]) -> dict[str, Estimate]:
    """The split of the claim of the sites' most accurate dispatcher."""
    return estimates(split(SAVED, SITES[sites[0]].bi_level[-1]), sites)


def split_table() -> ReportTable:
    groups = BY_TARIFF | ALL_BUILDINGS | HELD_OUT | BY_STUDY
    table = [(name, *map(interval, bi_level_split(sites).values())) for name, sites in groups.items()]
    return table_of_rows("split", "", ["Sites", "Claimed saving", *_PARTS.values()], table)


def methods_table(name: str, groups: dict[str, list[str]]) -> ReportTable:
    roles = {
        "claimed": "Claimed",
        "rule": "Under `rule`",
        TUNED_RULE: "Under a tuned rule",
        "mpc": "Under `mpc`",
    }
    table = []
    for group, sites in groups.items():
        designs = ROWS[ROWS["site"].isin(sites)].drop_duplicates(["site", "run", "method"])
        for at, (method, runs) in enumerate(designs.groupby("method", sort=False)):
            saved = estimates(SAVED.xs(method, level="method"), sites)
            label = {TUNED_RULE: "Tuned rule", PLANNER: f"Planner `{PLANNER}`"}.get(method, f"`{method}`")
            cells = [interval(saved[role]) for role in roles]
            table.append(("" if at else group, label, *cells, runs["core_seconds"].median()))
    columns = ["Sites", "Sized with", *roles.values(), "Core seconds"]
    return table_of_rows(name, "", columns, table, {"Core seconds": seconds})


def _shares(names: pd.Series) -> str:
    shares = names.value_counts(normalize=True)
    return ", ".join(f"`{name}`" + (f" {share:.0%}" if share < 1 else "") for name, share in shares.items())


def choices_table() -> ReportTable:
    roles, table = by_role(ROWS), []
    for group, sites in (BY_TARIFF | BY_STUDY).items():
        site, rows = SITES[sites[0]], roles[roles["site"].isin(sites)]
        sizing = rows[rows["period"] == SIZING_PERIOD].set_index(["method", "role"]).sort_index()
        tests = rows[(rows["period"] != SIZING_PERIOD) & (rows["role"] == "best")]
        chosen = [
            _shares(sizing.loc[key, "operated_by"])
            for key in [(TUNED_RULE, "own"), (site.bi_level[-1], "best")]
        ]
        failed = f"{(~tests['feasible']).sum():,} of {len(tests):,}"
        table.append((group, site.runs, site.budget, *chosen, failed))
    columns = [
        "Sites",
        "Runs",
        "Bi-level evaluations",
        "Tuned rule",
        "Best controller",
        "Tests with a failed limit",
    ]
    return table_of_rows("choices", "", columns, table)


def render() -> str:
    methods = methods_table("buildings", BY_TARIFF), methods_table("studies", BY_STUDY)
    return with_tables(PAGE, [split_table(), *methods, choices_table()])


def draw(folder: Path) -> None:
    groups = BY_TARIFF | BY_STUDY
    splits = [bi_level_split(sites) for sites in groups.values()]
    with drawing(folder / "head-to-head", height=4.8) as figure:
        axes, places = figure.subplots(), np.arange(len(groups))
        for at, (part, label) in enumerate(list(_PARTS.items())[:3]):
            mean, half_width = 100 * np.array([parts[part] for parts in splits]).T
            style = {"fmt": MARKERS[at], "color": COLOURS[at], "capsize": 2, "label": label}
            axes.errorbar(mean, places + 0.22 * (at - 1), xerr=half_width, **style)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(places, [name.strip("`") for name in groups])
        axes.set_yticks(places[1:] - 0.5, minor=True)
        axes.grid(axis="y", which="major", visible=False)
        axes.grid(axis="y", which="minor", visible=True)
        axes.set(
            xlabel="Saving in the test periods (% of the tuned rule's cost)", ylim=(len(groups) - 0.5, -0.5)
        )
        legend_below(figure, axes, 3)
    shutil.copy(folder / "head-to-head.png", PAGE.parent)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        draw(Path(name))
