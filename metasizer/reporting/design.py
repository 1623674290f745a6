"""The files of one design: its result, its tables, its figures and its report."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from metasizer.costs.objectives import OBJECTIVES
from metasizer.display.text import number
from metasizer.evaluation.outcome import Outcome
from metasizer.evaluation.storage_use import built_stores
from metasizer.evaluation.tables import bill_table, convergence_table, front_table, schedule_table
from metasizer.io.output import (
    DESIGN_REPORT,
    has_mark,
    record_failure,
    remove_outdated,
    write_csv,
    write_json,
)

from . import design_tables as tables, line_tables
from .assumptions import case_warnings, foresight_sentence, input_blocks
from .costs import draw_cash_flow, draw_costs
from .flows import draw_energy_totals, draw_power_flows, draw_power_maps
from .line_figures import draw_substations, draw_time_distance, draw_voltages
from .long_periods import is_long
from .outage import draw_outage_survival
from .page import Block, Picture, Section, write_page
from .search import draw_convergence, draw_front, varying_objectives
from .shown import shown_stores
from .storage import draw_cycles, draw_state_of_charge
from .style import figure_files
from .summary import remarks, title
from .tabular import ReportTable
from .years import of_first_year

#: By the name of the figure's files.
_CAPTIONS = {
    "costs": "The parts of the annual cost.",
    "cash-flow": "The payments of each year, with income below zero. A dot is the present value of a year's total.",
    "power-flows": "The power flows{year}, over all buses.",
    "energy-totals": "The total energy of each flow{year}.",
    "power-maps": "The hourly mean power of each flow{year}.",
    "state-of-charge": "The state of charge{year}, as a fraction of the rated energy.",
    "cycles": "A year's rain-flow cycles{year}, by their depth as a fraction of the rated energy.",
    "outage-survival": "The share of starts{year} from which the critical load is met for so long without the grid.",
    "voltages": "The range of the voltage at the trains, over all steps.",
    "time-distance": "Each line is a train, coloured by the power that it asks for.",
    "substations": "The energy and the peak of each substation.",
    "convergence": "The progress of the search.",
    "front": "The non-dominated designs.",
}


def write_design(outcome: Outcome, folder: Path, against: str = "evaluations") -> None:
    """Write every file. The numbers come first, and a fault in a figure or in the report is only a warning."""
    write_json(content := outcome.to_dict(), folder / "result.json")
    if "compromise" in content:
        write_json(content["compromise"], folder / "compromise.json")
    else:
        remove_outdated(folder / "compromise.json")
    write_csv(schedule_table(outcome.schedule), folder / "schedule.csv")
    for name, make in (("bill", bill_table), ("convergence", convergence_table), ("front", front_table)):
        # A comparison in the same folder keeps its own convergence.csv.
        taken = name == "convergence" and (folder / "runs.csv").exists()
        path = folder / (f"design-{name}.csv" if taken else f"{name}.csv")
        if len(table := make(outcome)):
            write_csv(table, path)
        else:
            remove_outdated(path)
    pictures = _draw_figures(outcome, folder / "figures", against)
    try:
        _write_report(outcome, pictures, folder)
    except Exception as error:
        if has_mark(page := folder / "report.html", DESIGN_REPORT.encode()):
            remove_outdated(page)
        record_failure(page, error)


def _draw_figures(outcome: Outcome, folder: Path, against: str) -> dict[str, Picture]:
    """Draw the figures that apply, and remove an earlier result's files of the others."""
    schedule = outcome.schedule
    long, stored = is_long(schedule.system.timeline), bool(shown_stores(schedule))
    on_line = schedule.line is not None
    figures = {
        "costs": (True, partial(draw_costs, outcome)),
        "cash-flow": (True, partial(draw_cash_flow, outcome)),
        "power-flows": (True, partial(draw_power_flows, schedule)),
        "energy-totals": (long, partial(draw_energy_totals, schedule)),
        "power-maps": (long, partial(draw_power_maps, schedule)),
        "state-of-charge": (stored, partial(draw_state_of_charge, schedule)),
        "cycles": (stored, partial(draw_cycles, schedule)),
        "outage-survival": (bool(outcome.outage_curve), partial(draw_outage_survival, outcome)),
        "voltages": (on_line, partial(draw_voltages, outcome)),
        "time-distance": (on_line, partial(draw_time_distance, outcome)),
        "substations": (on_line, partial(draw_substations, outcome)),
        "convergence": (len(convergence_table(outcome)) > 0, partial(draw_convergence, outcome, against)),
        "front": (len(varying_objectives(outcome)) > 1, partial(draw_front, outcome)),
    }
    pictures = {}
    for name, (applies, draw) in figures.items():
        files, fault = figure_files(folder / name), None
        if applies:
            try:
                draw(folder / name)
            except Exception as error:
                fault = error
            else:
                pictures[name] = Picture(
                    folder / name, _CAPTIONS[name].format(year=of_first_year(schedule.system))
                )
                continue
        for file in files:
            remove_outdated(file)
        if fault:
            record_failure(files[0], fault)
    return pictures


def _write_report(outcome: Outcome, pictures: Mapping[str, Picture], folder: Path) -> None:
    summary = tables.summary_tables(outcome)

    def tabled(*names: str) -> list[Block]:
        return [summary[name] for name in names if name in summary]

    def drawn(*names: str) -> list[Block]:
        return [pictures[name] for name in names if name in pictures]

    stored = (
        [tables.storage(outcome), *drawn("state-of-charge", "cycles")]
        if built_stores(outcome.schedule)
        else []
    )
    line: list[Block] = []
    if outcome.schedule.line:
        line += [
            *line_tables.places(outcome),
            *drawn("voltages", "time-distance"),
            line_tables.balance(outcome),
        ]
        line += [*drawn("substations"), line_tables.substations(outcome)]
    sections = [
        Section("Design", tabled("sizes", "settings", "indicators", "lives")),
        Section("Test periods" if outcome.tests else "Under a controller", tables.period_tables(outcome)),
        Section("The line", line),
        Section("Pareto front", [*drawn("front"), *_front(outcome)]),
        Section("Costs", [*tabled("costs"), *drawn("costs")]),
        Section("Cash flow", [*drawn("cash-flow"), tables.cash_flow(outcome)]),
        Section("Years", tables.years(outcome)),
        Section("Bill", [tables.bill(outcome)] if outcome.bill else []),
        Section("Operation", [*tabled("energy"), *drawn("energy-totals", "power-maps", "power-flows")]),
        Section("Storage", stored),
        Section("Outages", drawn("outage-survival")),
        Section("Convergence", drawn("convergence")),
        Section("Inputs", input_blocks(outcome)),
    ]
    shown = {block.name for section in sections for block in section.blocks if isinstance(block, ReportTable)}
    for name in sorted(set(map(tables.table_name, tables.TABLES)) - shown):
        for suffix in ("csv", "tex"):
            remove_outdated(folder / "tables" / f"{name}.{suffix}")
    conclusion = [*tables.verdict(outcome), *case_warnings(outcome.schedule.system)]
    conclusion += [*remarks(outcome, "front.csv"), foresight_sentence(outcome)]
    write_page(folder, title(outcome), conclusion, sections, DESIGN_REPORT)


def _front(outcome: Outcome) -> list[Block]:
    sizing, varying = outcome.sizing, varying_objectives(outcome)
    if not (sizing and sizing.run.front):
        return []
    if len(varying) < 2:
        return ["The front is a single point, since the objectives do not conflict."]
    constant = [
        f"{OBJECTIVES[name].axis_label(outcome.currency)} is {number(sizing.run.front.objectives[name][0])} "
        "on the whole front, so it is left out."
        for name in sizing.search.objectives
        if name not in varying
    ]
    return [*constant, tables.front(outcome, varying)]
