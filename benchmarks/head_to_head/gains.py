"""What the study's rows show: each method's saving over the tuned rule, and where a claimed saving goes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from metasizer.core.system import SIZING_PERIOD

from .runs import TUNED_RULE

ROOT = Path(__file__).resolve().parents[2]
ROWS_FILE = ROOT / "docs" / "head-to-head.csv.gz"
#: The parts that add up to a claimed saving.
PARTS = "foresight", "operation", "sizes", "data"
_DESIGN = ["site", "run", "method"]
_WITH_FORESIGHT = "milp", "wear-aware"


def _best_of(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of each design's best operator. That is chosen on the sizing period, among the feasible ones if any."""
    ranked = rows[rows["period"] == SIZING_PERIOD].sort_values(
        ["feasible", "annual_cost"], ascending=[False, True], kind="stable"
    )
    return rows.merge(ranked.drop_duplicates(_DESIGN)[[*_DESIGN, "operated_by"]])


def by_role(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of each role that an operator can have. `own` is the dispatcher that the design was sized with."""
    operator = rows["operated_by"]
    controllers = ~operator.isin(_WITH_FORESIGHT)
    roles = {
        "own": rows[operator == rows["dispatcher"]],
        "rule": rows[operator == "rule"],
        TUNED_RULE: _best_of(rows[controllers & ~operator.isin(["rule", "mpc"])]),
        "mpc": rows[operator == "mpc"],
        "best": _best_of(rows[controllers]),
    }
    return pd.concat(each.assign(role=role) for role, each in roles.items())


def savings(rows: pd.DataFrame) -> pd.DataFrame:
    """By site, method and test period: the share of the tuned rule's cost that is saved, as a mean over the runs.

    The tuned rule operates its own design. The column `claimed` is for the sizing period, and the others are the
    roles of `by_role`.
    """
    tested = by_role(rows).query("period != @SIZING_PERIOD")
    costs = tested.pivot_table("annual_cost", ["site", "method", "period"], "role")
    costs["claimed"] = tested.groupby(["site", "method", "period"])["claimed_cost"].mean()
    reference = costs.xs(TUNED_RULE, level="method").reindex(costs.index.droplevel("method"))
    shares = 1 - costs.div(reference["own"].to_numpy(), axis=0)
    return shares.assign(claimed=1 - costs["claimed"] / reference["claimed"].to_numpy())


def split(saved: pd.DataFrame, method: str) -> pd.DataFrame:
    """By site and test period: a method's claimed saving, and its `PARTS`."""
    own = saved.xs(method, level="method")
    operation = saved.xs(TUNED_RULE, level="method")["best"].reindex(own.index)
    parts = own["own"] - own["best"], operation, own["best"] - operation, own["claimed"] - own["own"]
    return pd.DataFrame({"claimed": own["claimed"], **dict(zip(PARTS, parts, strict=True))})


class Estimate(NamedTuple):
    """A mean, and the half width of its 95% confidence interval by Student's t."""

    mean: float
    half_width: float

    @classmethod
    def of(cls, sample: pd.Series) -> "Estimate":
        return cls(sample.mean(), stats.t.ppf(0.975, len(sample) - 1) * sample.std() / np.sqrt(len(sample)))


def estimates(values: pd.DataFrame, sites: list[str]) -> dict[str, Estimate]:
    """Each column's mean on some sites. The sample is their buildings, or else the test periods of a single site.

    The tariffs of one building are averaged first, since they share its load.
    """
    values = values.loc[sites]
    if len(sites) > 1:
        values = values.groupby(values.index.get_level_values("site").str.partition("/").get_level_values(0))
        values = values.mean()
    return {str(column): Estimate.of(values[column]) for column in values}
