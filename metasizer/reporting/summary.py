"""The summary of one design and of the lower bound: quantities, sentences and plain text. It needs no pandas."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from metasizer.core.years import changing_keys
from metasizer.costs.cashflow import COST_PARTS
from metasizer.costs.indicators import INDICATORS, LINE_INDICATORS, Indicator
from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.evaluation.assess import Assessment
from metasizer.evaluation.outcome import Outcome, Sizing
from metasizer.optimization.bound import LowerBound

from .holdout import HEADINGS, holdout_sentences, period_rows
from .wording import aligned, amount, any_nonzero, count_of, gap_sentence, listed
from .years import of_first_year, of_mean_year, year_columns, year_remarks, year_units

_BILL_COLUMNS = {
    "import_kwh": "Import (kWh)",
    "peak_kw": "Peak (kW)",
    "energy": "Energy",
    "demand": "Demand",
    "fixed": "Fixed",
    "export": "Export",
    "total": "Total",
}
#: The groups of quantities that the text indents, with their headings. The parts of the cost follow their total.
_HEADINGS = {
    "sizes": "Sizes",
    "settings": "Dispatcher's settings",
    "cost parts": "",
    "energy": "Energy (kWh a year{years})",
    "lives": "Life (years)",
    "indicators": "Indicators",
}


class Quantity(NamedTuple):
    """A row of a summary, with a value for each of `designs_shown`, or for the first alone."""

    label: str
    values: Sequence[float | None]
    percent: bool = False


def summary_text(outcome: Outcome) -> str:
    """The design and its costs, beside the same design without storage."""
    designs = designs_shown(outcome)
    rows = [
        ["", *designs],
        ["Feasible", *("yes" if design.feasible else "no" for design in designs.values())],
    ]
    for group, quantities in summary_quantities(outcome).items():
        if quantities and _HEADINGS.get(group):
            rows.append([_HEADINGS[group].format(years=of_mean_year(outcome.schedule.system))])
        for label, values, percent in quantities:
            rows.append(
                [f"  {label}" if group in _HEADINGS else label, *map(Indicator(label, percent).text, values)]
            )
    periods = aligned([HEADINGS, *(row.texts() for row in period_rows(outcome))]) if outcome.trials else []
    tables = aligned(rows), _years(outcome), _bill(outcome), periods
    blocks = [[title(outcome)], *tables, list(remarks(outcome, "--out or --json"))]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def bound_text(bound: LowerBound) -> str:
    if not bound.feasible:
        return (
            f"{bound.case}: no design within the ranges and limits can meet the load and absorb the braking. "
            "Run size to see what cannot be met, and when."
        )
    if bound.lower_bound == -math.inf:
        return f"{bound.case}: the effort was spent before any bound was found. Raise --effort."
    cost = amount(bound.lower_bound, bound.currency)
    lines = [f"{bound.case}: no design costs less than {cost} a year, under any dispatcher."]
    if sizes := [[name, f"{number(size):>10}"] for name, size in bound.sizes.items()]:
        lines += ["", "The relaxation's own sizes:", *aligned(sizes, "  ", gap=2)]
    return "\n".join([*lines, "", *bound.notes]).rstrip()


def _years(outcome: Outcome) -> list[str]:
    if not (columns := year_columns(outcome, every=False)):
        return []
    cells = zip(*columns.values(), strict=True)
    rows = [[str(year), feasible, *map(number, amounts)] for year, feasible, *amounts in cells]
    return [f"Simulated years ({year_units(outcome)})", *aligned([list(columns), *rows], "  ")]


def _bill(outcome: Outcome) -> list[str]:
    grid = outcome.schedule.system.grid
    if not (grid and grid.tariff):
        return []
    shown = bill_headings(outcome)
    rows = [["Month", *shown.values()]]
    rows += [[bill.month, *(number(getattr(bill, key)) for key in shown)] for bill in outcome.bill]
    heading = f"Bill{of_first_year(outcome.schedule.system)} at the first year's prices"
    return [with_currency(heading, outcome), *aligned(rows, "  ")]


def bill_headings(outcome: Outcome) -> dict[str, str]:
    """The columns of the bill that are not all zero, by key."""
    used = (key for key in _BILL_COLUMNS if any_nonzero(getattr(bill, key) for bill in outcome.bill))
    return {key: _BILL_COLUMNS[key] for key in used}


def title(outcome: Outcome) -> str:
    text, sizing = f"{outcome.case}: operated by {outcome.dispatcher}", outcome.sizing
    if sizing is None:
        return text
    if sizing.plan:
        return f"{text}, planned by {sizing.algorithm}"
    return f"{text}, sized by {sizing.algorithm} ({sizing.run.evaluations:,} evaluations, seed {sizing.search.seed})"


def designs_shown(outcome: Outcome, marked: bool = False) -> dict[str, Assessment]:
    """The design, and the same without storage if it has any, by heading. A `marked` one says if it is infeasible."""
    designs = {"This design": outcome.assessment, "Without storage": outcome.without_storage}
    return {
        f"{heading} (infeasible)" if marked and not design.feasible else heading: design
        for heading, design in designs.items()
        if design
    }


def summary_quantities(outcome: Outcome) -> dict[str, list[Quantity]]:
    """What a summary shows, in groups. Costs and energies that are zero are left out."""
    designs, design = designs_shown(outcome).values(), outcome.assessment
    peak = "Peak import of any year (kW)" if changing_keys(outcome.schedule.system) else "Peak import (kW)"

    def compared(field: str, labels: Mapping[str, str]) -> list[Quantity]:
        return [
            Quantity(label, [getattr(each, field)[key] for each in designs]) for key, label in labels.items()
        ]

    def single(label: str, field: str) -> list[Quantity]:
        return [Quantity(label, [getattr(each, field) for each in designs])]

    def nonzero(quantities: list[Quantity]) -> list[Quantity]:
        return [quantity for quantity in quantities if any_nonzero(quantity.values)]

    system = outcome.schedule.system
    optional = ["co2_kg", "fuel_litres", *LINE_INDICATORS]
    optional += [] if system.outage else ["outage_survival"]
    optional += ["lpsp", "renewable_fraction"] if system.dc_line else []
    # A store's places are many, so those that are not built are left out.
    places = (store for store in system.stores if store.name != store.table)
    unbuilt = tuple(f"{store.name}." for store in places if not store.energy_kwh.of(outcome.schedule.design))

    def of_built(names: Iterable[str]) -> list[str]:
        return [name for name in names if not f"{name}.".startswith(unbuilt)]

    return {
        "sizes": compared("sizes", {name: name for name in of_built(design.sizes)}),
        "settings": [Quantity(name, [design.settings[name]]) for name in of_built(design.settings)],
        "annual cost": single(with_currency("Annual cost", outcome), "total"),
        "cost parts": nonzero(compared("annual_cost", COST_PARTS)),
        "net present cost": single(with_currency("Net present cost", outcome), "net_present_cost"),
        "energy": nonzero(
            compared("annual_kwh", {name: name.replace("_", " ").capitalize() for name in design.annual_kwh})
        ),
        "peak": nonzero(single(peak, "peak_kw")),
        "lives": [Quantity(name, [design.life_years[name]]) for name in of_built(design.life_years)],
        "indicators": [
            Quantity(indicator.heading(outcome.currency), values, indicator.percent)
            for name, indicator in (INDICATORS | LINE_INDICATORS).items()
            if any(values := [each.indicators.get(name) for each in designs]) or name not in optional
        ],
    }


def with_currency(label: str, outcome: Outcome) -> str:
    return f"{label} ({outcome.currency})" if outcome.currency else label


def baseline_sentence(design: Assessment) -> str | None:
    """What a feasible design's payback and IRR are measured against, or why there are none."""
    baseline = design.baseline
    if not (baseline and design.feasible) or baseline.sizes == design.sizes:
        return None
    built = [f"{name} = {number(size)}" for name, size in baseline.sizes.items() if size]
    what = f"only {', '.join(built)}" if built else "nothing built"
    if not baseline.feasible:
        advice = baseline.warnings or ["State other sizes in [baseline], or with --set baseline.SIZE=VALUE."]
        return f"There is no payback or IRR, since the baseline, with {what}, is not feasible. {' '.join(advice)}"
    return f"The baseline for payback and IRR has {what}, and costs {number(baseline.total)} a year."


def tuned_sentence(settings: Sequence[str]) -> str:
    """What `evaluate` says of the settings that it was not given."""
    return (
        f"No value was given for {listed(settings)}, so evaluate tuned {'them' if len(settings) > 1 else 'it'} on "
        "the series that it costs. To operate a design as it is, give --design or --set dispatcher.NAME=VALUE."
    )


def remarks(outcome: Outcome, whole_front: str) -> Iterator[str]:
    """The sentences that follow the tables. `whole_front` names what gives every design of a front."""
    design, bare = outcome.assessment, outcome.without_storage
    yield from _place_sentences(outcome)
    yield from holdout_sentences(outcome)
    yield from (f"Warning: {caution}" for caution in design.cautions)
    yield from year_remarks(outcome)
    if outcome.tuned and not outcome.sizing:
        yield tuned_sentence(outcome.tuned)
    if bare and bare.feasible and design.feasible:
        saving = bare.total - design.total
        share = f" ({abs(saving / bare.total):.1%})" if bare.total > 0 else ""
        verb = "saves" if saving >= 0 else "adds"
        yield f"Storage {verb} {number(abs(saving))} a year{share}, with the other sizes as they are."
    if sentence := baseline_sentence(design):
        yield sentence
    if outcome.bound:
        yield gap_sentence(design.total, outcome.bound.lower_bound)
    if design.dispatch_gap is not None:
        gap = math.ceil(design.dispatch_gap * 1e5 - 1e-6) / 1e5
        yield f"The schedule is proven to be within {gap:.3%} of its MILP's optimum."
    if outcome.sizing:
        yield from _search_remarks(outcome.sizing, whole_front)
        yield from _compromise_sentences(outcome.sizing, outcome)
    if bare and bare.warnings and not design.warnings:
        yield f"Without storage, the design is not feasible. {' '.join(bare.warnings)}"


def _place_sentences(outcome: Outcome) -> Iterator[str]:
    stores, design = outcome.schedule.system.stores, outcome.schedule.design
    for table, group in groupby(
        (store for store in stores if store.name != store.table), lambda store: store.table
    ):
        places = {store.name.partition(".")[2]: store.energy_kwh.of(design) for store in group}
        built = [name for name, rated_kwh in places.items() if rated_kwh]
        where = f": {listed(built)}" if built else ""
        yield f"The store {table} is built at {len(built) or 'none'} of its {count_of(len(places), 'place')}{where}."


def _compromise_sentences(sizing: Sizing, outcome: Outcome) -> Iterator[str]:
    front, compromise = sizing.run.front, sizing.compromise
    if not (front and compromise and len(front) > 1):
        return
    values = {OBJECTIVES[name]: front.objectives[name][compromise.row] for name in sizing.search.objectives}
    goals = (
        f"{goal.label} {amount(value, goal.unit_in(outcome.currency))}" for goal, value in values.items()
    )
    sizes = [size.name for size in outcome.schedule.system.sizes if size.searched]
    built = [
        f"{name} = {number(value)}" for name in sizes if (value := front.variables[name][compromise.row])
    ]
    weights = listed(f"{share:.0%}" for share in compromise.weights.values()) if compromise.weights else ""
    how = f"TOPSIS with weights of {weights}" if weights else f"the {compromise.method}"
    yield f"The compromise by {how} has {listed(goals)}. It builds {listed(built) if built else 'nothing'}."


def _search_remarks(sizing: Sizing, whole_front: str) -> Iterator[str]:
    if plan := sizing.plan:
        yield plan.outcome
        if plan.own_schedule:
            yield (
                f"The planner's model claims {number(plan.claimed_cost)} a year. Its own schedule costs "
                f"{number(plan.own_schedule.annual_cost['total'])} with rain-flow life."
            )
    if sizing.run.front is not None:
        yield (
            f"The front has {len(sizing.run.front):,} designs; this one is the best in "
            f"{sizing.search.objectives[0]}. {whole_front} gives them all."
        )
    if sizing.run.note:
        yield f"{sizing.algorithm}: {sizing.run.note}"
    for error, count in sizing.run.failures.items():
        yield f"{count:,} evaluations failed, and counted as infeasible: {error}"
    if sizing.run.fallbacks:
        yield f"HiGHS took over {sizing.run.fallbacks:,} of the designs from the faster solver."
