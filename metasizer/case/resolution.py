"""Reading or generating every series of a case.

Two things about a series depend on the others: its clock, if it states none, and whether its gaps lie within the
case's time. So all are read once, and then those that need it are read again.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from metasizer.case.schema import Case
from metasizer.errors import InputError
from metasizer.io.unit_doubts import NO_UNIT
from metasizer.series.align import time_steps
from metasizer.series.base import SourceContext, TimeSeries


def resolve_series(case: Case, folder: Path, opened: dict[Any, Any]) -> dict[str, TimeSeries]:
    """Every series, by dotted key. Parsed files are kept in `opened`, for the case's test periods."""
    shared = SourceContext(
        folder, key="", quantity="power", step_s=case.time.step, timezone=case.time.timezone, opened=opened
    )
    sources = {key: source for key, _, source in case.sources()}
    contexts = {key: replace(shared, key=key, quantity=quantity) for key, quantity, _ in case.sources()}
    gaps: dict[str, list[str]] = {key: [] for key in sources}
    try:
        series = {key: sources[key].resolve(replace(contexts[key], deferred=gaps[key])) for key in sources}
        calendar, steps_s = time_steps(series, case.time_table)
        for key in calendar.on_unknown_clock():
            contexts[key], gaps[key] = replace(contexts[key], timezone=calendar.rules), []
            series[key] = sources[key].resolve(replace(contexts[key], deferred=gaps[key]))
    except InputError:
        # A gap may be the cause, so it is reported first.
        for key in (key for key in sources if gaps[key]):
            sources[key].resolve(contexts[key])
        raise
    used = partial(calendar.steps_used, "it", span_s=float(steps_s.sum()))
    series |= {key: sources[key].resolve(replace(contexts[key], used=used)) for key in sources if gaps[key]}
    for key, load in series.items():
        # Only now is the step known of a file that has no times, in a case that states no step.
        stepless = load.rows and not (load.step_s or case.time.step)
        if key.startswith("load.") and stepless and not load.unit and (steps_s != 3600).any():
            series[key] = replace(load, warnings=(*load.warnings, NO_UNIT))
    return series
