"""The case file's tables for a DC line, and what such a case may not have."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from metasizer.case.components import StageTable, StorageTable
from metasizer.series.traffic.trains import AnyTrains
from metasizer.validation.tables import CaseTable, NonNegative, Positive, fault


def _rising_pair(volts: list[float]) -> list[float]:
    if len(volts) != 2 or not 0 < volts[0] <= volts[1] - 0.1:
        raise fault(f"is {volts}, but it must be a lower and a higher voltage, such as [900, 950].")
    return volts


Band = Annotated[list[float], AfterValidator(_rising_pair)]


class DcLineTable(CaseTable):
    """A [DC line](dc-line.md), whose trains are the case's load."""

    resistance_ohm_per_km: NonNegative
    """The resistance of one track: its catenary or third rail, and its return."""
    tracks: Annotated[int, Field(ge=1, le=2)] = 2
    """The number of tracks. They are joined at each substation and each built store."""
    braking_cutoff_v: Band
    """[low, high]: a braking train returns all of its power up to the first voltage, and none at the second."""
    traction_cutoff_v: Band | None = None
    """[low, high]: a train draws nothing at the first voltage, and all of its power from the second. What it lacks is
    unserved energy. Without it, a train draws its power at any voltage."""
    trains: AnyTrains
    """The [trains](#trains)."""


class InverterTable(StageTable):
    """Feeds power from the line back to the grid. Its rating limits what it takes from the line."""


class SubstationTable(CaseTable):
    """A rectifier substation of the DC line, with a meter of the grid."""

    position_m: float
    """Where it feeds the line."""
    no_load_v: Positive
    """Its voltage at no current."""
    resistance_ohm: Annotated[float, Field(ge=1e-6)]
    """Its voltage drop for each ampere."""
    inverter: InverterTable | None = None


def check_line(
    line: DcLineTable, substations: Mapping[str, SubstationTable], stores: Mapping[str, StorageTable]
) -> None:
    """Reject a line whose parts do not fit together. For a validator."""
    if not substations:
        raise fault(
            "is missing. Add a [substation.NAME] with position_m, no_load_v and resistance_ohm.", "substation"
        )
    for name, substation in substations.items():
        no_load = f"substation.{name}.no_load_v, {substation.no_load_v:g}"
        if line.braking_cutoff_v[0] < substation.no_load_v:
            raise fault(
                f"begins below {no_load}, so a braking train could not feed the line. Raise it.",
                "dc_line.braking_cutoff_v",
            )
        if line.traction_cutoff_v and line.traction_cutoff_v[1] >= substation.no_load_v:
            raise fault(
                f"must end below {no_load}, or no train gets its power. Lower it.",
                "dc_line.traction_cutoff_v",
            )
    for name, store in stores.items():
        if store.position_m is None:
            raise fault(
                "is missing. On a DC line, a store needs it, or places.", f"storage.{name}.position_m"
            )


def keys_off_the_line(case: CaseTable) -> Iterator[tuple[str, str]]:
    """Each key of a case that does not apply to a DC line, and what to do instead."""
    fixed_load = "Remove it. A fixed consumer or source can be a standing train in a file of traces."
    reasons = {
        **dict.fromkeys(("load", "renewable", "generator"), fixed_load),
        **dict.fromkeys(("converter", "outage", "forecast", "time.steps"), "Remove it."),
        "compression": 'Use periods.method = "windows" instead.',
        "grid.export_limit_kw": "Limit the inverters' power_kw instead.",
        "grid.import_limit_kw": "A substation's power follows from the voltages. Give a demand charge instead.",
        **dict.fromkeys(("grid.available", "limits.renewable_fraction"), "Remove it."),
    }
    for key, reason in reasons.items():
        value: Any = case
        for name in key.split("."):
            value = getattr(value, name, None)
        if value is not None and value != {}:
            yield key, reason
