"""A case and a dispatcher as a plain function."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from metasizer.core.arrays import Array
from metasizer.core.function import ObjectiveFunction
from metasizer.core.searcher import VIOLATION
from metasizer.core.siting import BuildChoices
from metasizer.costs.objectives import OBJECTIVES
from metasizer.errors import RunError

from .scoring import Evaluator


class CaseFunction(ObjectiveFunction):
    """The scores of an evaluator. It is prepared at the first call, in whichever process that is."""

    def __init__(
        self, evaluator: Evaluator, objectives: Sequence[str], mirrored: Sequence[bool] = ()
    ) -> None:
        super().__init__(evaluator.variables, objectives, mirrored)
        self._evaluator = copy(evaluator)
        self._evaluator.wanted = self.objectives
        self._columns = np.array([list(OBJECTIVES).index(name) for name in objectives])
        self._fixed = np.array([variable.low for variable in evaluator.variables])
        self._searched = np.flatnonzero([variable.searched for variable in evaluator.variables])
        self._all_choices = BuildChoices(evaluator.variables)

    def _score(self, designs: Array) -> tuple[Array, Array]:
        if len(self._searched) < len(self._fixed):
            designs, searched = np.tile(self._fixed, (len(designs), 1)), designs
            designs[:, self._searched] = searched
            self._all_choices.apply(designs)
        # Each value goes straight to the caller, and must not depend on earlier calls. So none escapes the audit.
        scores, errors = self._evaluator.score(designs, audit_all=self._evaluator.by_users_totals)
        if errors:
            raise RunError(f"{self._evaluator.system.name}: an evaluation failed. {errors[0]}")
        return scores.take(self._columns, axis=1), scores[:, VIOLATION]
