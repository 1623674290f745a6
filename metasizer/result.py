"""The result of `evaluate` or `size`."""

from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from metasizer.experiment.run import Run
from metasizer.operation import Schedule
from metasizer.searching import OBJECTIVES

if TYPE_CHECKING:
    import pandas as pd

#: The columns of a front's objectives.
OBJECTIVE_COLUMNS = dict(
    zip(OBJECTIVES, ("annual_cost", "capital", "peak_kw", "unserved_kwh", "curtailed_kwh"), strict=True)
)


class Result:
    """A design, with what it costs and how it is operated. Tables are pandas objects."""

    def __init__(self, figures: dict[str, Any], schedule: Schedule, run: Run | None = None) -> None:
        self._figures, self._schedule, self._run = figures, schedule, run

    def __repr__(self) -> str:
        from metasizer.reporting.summary import summary_text

        return "\n".join([summary_text(self._figures), *self.reasons])

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as ``--json`` prints it."""
        return deepcopy(self._figures)

    @property
    def feasible(self) -> bool:
        return bool(self._figures["feasible"])

    @property
    def reasons(self) -> list[str]:
        """What cannot be met, and when, if the design is not feasible."""
        return list(self._figures["reasons"])

    @property
    def sizes(self) -> "pd.Series":
        """Every size, by a name that ``set`` takes."""
        return self._series("sizes")

    @property
    def annual_cost(self) -> "pd.Series":
        """The total and its parts. Income is negative."""
        return self._series("annual_cost")

    @property
    def net_present_cost(self) -> float:
        return float(self._figures["net_present_cost"])

    @property
    def annual_kwh(self) -> "pd.Series":
        return self._series("annual_kwh")

    @property
    def life_years(self) -> "pd.Series":
        """Each part's life. That of a part that only ages by running, and never runs, is infinite."""
        return self._series("life_years").fillna(np.inf)

    @property
    def dispatch_gap(self) -> float | None:
        """The proven relative gap of the running cost, or None for a rule."""
        return self._figures["dispatch_gap"]

    @property
    def schedule(self) -> "pd.DataFrame":
        """A row for each step, with every power and each store's state after the step."""
        return schedule_table(self._schedule)

    @property
    def convergence(self) -> "pd.DataFrame":
        """A row for each improvement that the search made, or for each round of a planner."""
        import pandas as pd

        run = self._run
        if run and run.plan:
            return pd.DataFrame(run.plan.rounds)
        value = OBJECTIVE_COLUMNS[self._figures.get("objectives", OBJECTIVES)[0]]
        table = pd.DataFrame(
            run.history if run else None, columns=["evaluation", "iteration", "seconds", value]
        )
        return table.astype({"evaluation": int, "iteration": int})

    @property
    def front(self) -> "pd.DataFrame":
        """With several objectives, a row for each design that no other beats in all of them."""
        import pandas as pd

        return pd.DataFrame(self._figures.get("front", []))

    def _series(self, key: str) -> "pd.Series":
        import pandas as pd

        return pd.Series(self._figures[key], name=key, dtype=float)


def front_rows(names: Sequence[str], run: Run) -> list[dict[str, float]]:
    """A run's front, with a key for each objective and each entry of the design."""
    columns = [*names, *OBJECTIVE_COLUMNS.values()]
    return [
        dict(zip(columns, row, strict=False)) for row in (run.front.tolist() if run.front is not None else [])
    ]


def schedule_table(plan: Schedule) -> "pd.DataFrame":
    import pandas as pd

    system, line = plan.system, plan.system.timeline
    columns: dict[str, Any] = {}
    if len(line.weights) > 1:
        columns["period"] = np.array([line.period_name(p) for p in range(len(line.weights))])[
            line.period_of_step
        ]
        columns["times_per_year"] = line.step_repeats
    elif line.start:
        columns["time"] = pd.Timestamp(line.start) + pd.to_timedelta(np.rint(line.begin_h * 3.6e6), unit="ms")
    columns |= {"hour": line.begin_h, "step_h": line.step_h}
    columns |= {f"{load.name}.power_kw": load.power_kw for load in system.loads}
    for renewable, available, curtailed in zip(
        system.renewables, plan.available_kw, plan.curtailed_kw, strict=True
    ):
        columns |= {
            f"{renewable.name}.used_kw": available - curtailed,
            f"{renewable.name}.curtailed_kw": curtailed,
        }
    for row, store in enumerate(system.stores):
        rated_kwh = float(store.energy_kwh.of(plan.design))
        columns[f"{store.name}.charge_kw"] = plan.charge_kw[row]
        columns[f"{store.name}.discharge_kw"] = plan.discharge_kw[row]
        columns[f"{store.name}.stored_kwh"] = plan.energy_kwh[row]
        columns[f"{store.name}.soc"] = plan.energy_kwh[row] / (rated_kwh or 1.0)
    columns |= {
        f"{g.name}.power_kw": power for g, power in zip(system.generators, plan.generator_kw, strict=True)
    }
    for link, forward, backward in zip(system.converters, plan.forward_kw, plan.backward_kw, strict=True):
        columns |= {f"{link.name}.forward_kw": forward, f"{link.name}.backward_kw": backward}
    if system.grid:
        columns["price_per_kwh"] = system.grid.price_per_kwh
    meters, buses = system.grid.buses if system.grid else (), range(len(system.buses))
    for flow, places in (
        ("import", meters),
        ("export", meters),
        ("dumped", buses),
        ("unserved", buses),
        ("unabsorbed", buses),
    ):
        power = getattr(plan, f"{flow}_kw")
        if len(places) and (flow not in ("dumped", "unabsorbed") or power.any()):
            columns[f"{flow}_kw"] = power.sum(axis=0)
            if len(places) > 1:
                columns |= {
                    f"{system.buses[bus]}.{flow}_kw": row for bus, row in zip(places, power, strict=True)
                }
    return pd.DataFrame(columns)
