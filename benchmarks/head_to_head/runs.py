"""One run of the study on one site: size with each method, and operate each design with each controller."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import metasizer
from benchmarks.timing import timed
from metasizer.core.system import SIZING_PERIOD
from metasizer.evaluation.assess import assess_design
from metasizer.evaluation.run import complete_design
from metasizer.evaluation.scoring import Evaluator, make_evaluator

from .sites import SITES

SEARCHER, PLANNER, TUNED_RULE = "auto", "gwc", "tuned rule"
#: The evaluations in a search under a rule and under mpc, and for tuning a controller at given sizes.
RULE_BUDGET, MPC_BUDGET, TUNING_BUDGET = 6000, 3000, 1500

Row = dict[str, Any]


class SiteRuns:
    """The runs of one site. Methods and runs often agree on a design, which is then operated only once."""

    def __init__(self, name: str, data: Path) -> None:
        self.site = SITES[name]
        system = self.site.load(data)
        self.sizing = replace(system, tests={})
        self.periods = {SIZING_PERIOD: self.sizing, **system.tests}
        self._evaluators: dict[tuple[str, str], Evaluator] = {}
        self._operated: dict[tuple[Any, ...], list[Row]] = {}

    def rows(self, run: int) -> pd.DataFrame:
        """A row for each method, operator and period."""
        rows = []
        for method, design in self._designs(run):
            about = {
                "site": self.site.name,
                "run": run,
                "method": method,
                "dispatcher": design["dispatcher"],
                "sizes": " ".join(f"{size}={value:.5g}" for size, value in design["sizes"].items()),
                "claimed_cost": round(design["claimed_cost"], 1),
                "core_seconds": round(design["core_seconds"], 2),
            }
            for operator in dict.fromkeys([*self.site.controllers, design["dispatcher"]]):
                settings = design["settings"] if operator == design["dispatcher"] else {}
                rows += [about | row for row in self._operate(operator, design["sizes"], settings)]
        return pd.DataFrame(rows)

    def _designs(self, run: int) -> Iterator[tuple[str, Row]]:
        """Each method and its design. The planner has no seed, so it is in the first run alone."""
        site = self.site

        def search(dispatcher: str, budget: int) -> Row:
            return self._size(SEARCHER, dispatcher, budget=budget, seed=run)

        yield "rule", search("rule", RULE_BUDGET)
        tuned = [search(rule, RULE_BUDGET) for rule in site.rules]
        yield TUNED_RULE, min(tuned, key=lambda design: (not design["feasible"], design["claimed_cost"]))
        yield "mpc", search("mpc", MPC_BUDGET)
        for dispatcher in site.bi_level:
            yield dispatcher, search(dispatcher, site.budget)
        if run == 0:
            yield PLANNER, self._size(PLANNER, site.bi_level[-1])

    def _size(self, algorithm: str, dispatcher: str, **options: Any) -> Row:
        """The JSON result of sizing, with its `claimed_cost` and `core_seconds`."""
        result, seconds = timed(
            metasizer.size, self.sizing, algorithm, dispatcher, jobs=1, bound=False, **options
        )
        design = result.to_dict()
        claim = design["plan"]["claimed_cost"] if algorithm == PLANNER else design["annual_cost"]["total"]
        return design | {"claimed_cost": claim, "core_seconds": seconds}

    def _operate(self, operator: str, sizes: dict[str, float], settings: dict[str, float]) -> list[Row]:
        """Tune the settings that are not given on the sizing period, and operate the design in each period."""
        key = operator, *sizes.values(), *settings.values()
        if key not in self._operated:
            tuning = self._evaluator(operator, SIZING_PERIOD)
            design = complete_design(tuning, np.array([*sizes.values()]), settings, TUNING_BUDGET)
            values = dict(zip((variable.name for variable in tuning.variables), design, strict=True))
            self._operated[key] = [self._cost(operator, period, values) for period in self.periods]
        return self._operated[key]

    def _cost(self, operator: str, period: str, values: dict[str, float]) -> Row:
        evaluator = self._evaluator(operator, period)
        result, _ = assess_design(evaluator, np.array([values[each.name] for each in evaluator.variables]))
        cost = round(result.total, 1)
        return {"operated_by": operator, "period": period, "annual_cost": cost, "feasible": result.feasible}

    def _evaluator(self, operator: str, period: str) -> Evaluator:
        if (operator, period) not in self._evaluators:
            self._evaluators[operator, period] = make_evaluator(self.periods[period], operator)
        return self._evaluators[operator, period]


@lru_cache(maxsize=1)
def _runs_of(site: str, data: Path) -> SiteRuns:
    return SiteRuns(site, data)


def write_run(site: str, run: int, data: Path, file: Path) -> None:
    """Make a run. Its file appears whole or not at all."""
    unfinished = file.with_suffix(".part")
    _runs_of(site, data).rows(run).to_csv(unfinished, index=False)
    unfinished.replace(file)
