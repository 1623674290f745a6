"""Tables of a DC line: the places that are built, the substations, and the energy balance."""

from metasizer.core.schedule import Schedule
from metasizer.evaluation.dc_line import line_document
from metasizer.evaluation.outcome import Outcome

from .design_tables import table_name
from .line_figures import schedules_shown
from .tabular import ReportTable, table_of_rows
from .wording import any_nonzero


def places(outcome: Outcome) -> list[ReportTable | str]:
    if not (stores := line_document(outcome.schedule)["stores"]):
        return ["No store is built."] if outcome.schedule.system.stores else []
    headings = ["Store", "Position (m)", "Rated energy (kWh)", "Rated power (kW)", "Discharged (kWh a year)"]
    caption = f"The stores that are built: {len(stores):,} of {len(outcome.schedule.system.stores):,}."
    rows = [(name, *entry.values()) for name, entry in stores.items()]
    return [table_of_rows(table_name("places"), caption, headings, rows)]


def substations(outcome: Outcome) -> ReportTable:
    own, *bare = (line_document(schedule)["substations"] for schedule in schedules_shown(outcome).values())
    names = sorted(own, key=lambda name: own[name]["position_m"])
    columns = {"Position (m)": [own[name]["position_m"] for name in names]}
    quantities = {
        "import_kwh": "Import{} (kWh a year)",
        "export_kwh": "Export{} (kWh a year)",
        "peak_kw": "Peak{} (kW)",
    }
    for key, heading in quantities.items():
        for entries, note in zip([own, *bare], ["", " without storage"], strict=False):
            if any_nonzero(values := [entries[name][key] for name in names]) or key != "export_kwh":
                columns[heading.format(note)] = values
    caption = "Each substation's energy, and its highest import in one step."
    rows = list(zip(names, *columns.values(), strict=True))
    return table_of_rows(table_name("substations"), caption, ["Substation", *columns], rows)


def _flows_kwh(schedule: Schedule) -> dict[str, float]:
    system, state = schedule.system, schedule.line
    assert state

    def yearly(flow: str) -> float:
        return float(getattr(schedule, f"{flow}_kw").sum(axis=0) @ system.timeline.yearly_h)

    sources = {"Import": yearly("import"), "Braking of the trains": system.braking_kwh}
    uses = {
        "Traction and auxiliaries": system.load_kwh - yearly("unserved"),
        "Burnt in the trains' resistors": yearly("dumped"),
        "Line losses": float(state.losses_kw @ system.timeline.yearly_h),
        "Charge less discharge": yearly("charge") - yearly("discharge"),
        "Export": yearly("export"),
    }
    return sources | {"All sources": sum(sources.values())} | uses | {"All uses": sum(uses.values())}


def balance(outcome: Outcome) -> ReportTable:
    flows = {label: _flows_kwh(schedule) for label, schedule in schedules_shown(outcome).items()}
    values = {name: [each[name] for each in flows.values()] for name in next(iter(flows.values()))}
    rows = [(name, *kwh) for name, kwh in values.items() if any_nonzero(kwh)]
    caption = (
        "The energy balance, in kWh a year. The line's losses include those of the substations and inverters."
    )
    return table_of_rows(table_name("balance"), caption, ["Flow", *flows], rows)
