"""A rule that keeps its stores for the peaks."""

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.components import Size
from metasizer.core.system import System

from .rule import Rule


class PeakShaving(Rule):
    """Each store discharges above one tuned threshold of import, and recharges from the grid below another.

    The lower threshold is tuned as a share of the upper. With the upper at zero, this is `rule`. It has no
    options: the searcher tunes NAME.discharge_above_kw and NAME.charge_below_share for each store.
    """

    def unsupported_reason(self, system: System) -> str | None:
        if system.grid is None:
            return "it shaves the import from a grid, and the case has no [grid]. Use rule"
        return super().unsupported_reason(system)

    def settings(self, system: System) -> tuple[Size, ...]:
        peak_kw = float(np.maximum(system.load_kw, 0).sum(axis=0).max())
        if (grid := system.grid) and not grid.import_profile.all():
            # Before a section without catenary, a store may need to charge faster than the load ever draws.
            # The range must not depend on a size, or a tuned setting could fall outside it once the size is fixed.
            limit_kw = np.inf if grid.connection else float(grid.import_limit_kw.max())
            peak_kw = max(peak_kw, min(limit_kw, 4 * peak_kw))
        elif system.min_outage_survival is not None:
            # A reserve must be charged, even if the load never falls below its peak.
            peak_kw *= 2
        return tuple(
            setting
            for store in system.stores
            for setting in (
                Size(f"{store.name}.discharge_above_kw", 0.0, peak_kw),
                Size(f"{store.name}.charge_below_share", 0.0, 1.0),
            )
        )

    def thresholds(self, store: int, designs: Array) -> Array:
        column = len(self.system.sizes) + 2 * store
        return np.array([designs[:, column], designs[:, column] * designs[:, column + 1]])
