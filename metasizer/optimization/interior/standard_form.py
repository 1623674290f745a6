"""The dispatch LP in the form that the interior-point method takes: A·x = b and 0 ≤ x ≤ u.

The sizes move to the right-hand side, a row that is left with one column becomes that column's bound, and each
inequality gets a slack. So A is the same for every design, and only b and u depend on the sizes. Nothing depends
on the ranges that are searched.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metasizer.core.arrays import Array, Indices, Mask
from metasizer.optimization.model import Matrix

#: Bounds that contradict each other by less than this are equal, as in HiGHS.
_TOLERANCE = 1e-7
#: A range narrower than this is only a rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Instances:
    """The LPs of a batch, with a column for each design.

    Attributes:
        lower: The lower bounds of `StandardForm.shifted`. The model's own variable is this plus x.
        upper: u, for the columns of the model and then the slacks.
        consistent: False where the bounds alone prove that a design is infeasible.
        narrowed: True where a range below the tolerance was closed. That can make a feasible LP infeasible.
    """

    lower: Array
    upper: Array
    b: Array
    consistent: Mask
    narrowed: Mask


class StandardForm:
    """A model whose first `fixed` columns are the sizes, with only the `kept` ones of its rows.

    Attributes:
        matrix: A, with the slacks as its last columns.
        row_step, column_step: Where each belongs in time. A row belongs to the last step that it involves.
        shifted: The columns whose lower bound may differ from zero.
        bounded: Whether every column has a finite bound. The method and its proof need that.
    """

    def __init__(self, model: Matrix, fixed: int, steps: Indices, kept: Mask) -> None:
        # Every row as "at most", or as an equality.
        sign = np.where(np.isinf(model.row_high), -1.0, 1.0)
        rows, equality = (sparse.diags_array(sign) @ model.rows).tocsr(), model.row_low == model.row_high
        self._limit = np.where(sign > 0, model.row_high, -model.row_low)[:, None]
        self._by_size, free = rows[:, :fixed], rows[:, fixed:]
        free.sort_indices()
        entries = np.diff(free.indptr)
        self._empty, self._empty_equality = np.flatnonzero(entries == 0), equality[entries == 0, None]
        single = np.flatnonzero(entries == 1)
        column, value = free.indices[free.indptr[single]], free.data[free.indptr[single]]
        self._upper_rows = _layers(single, column, value, (value > 0) | equality[single])
        raises = (value < 0) | equality[single]
        self.shifted = np.union1d(np.flatnonzero(model.low[fixed:]), column[raises])
        self._lower_rows = _layers(single, np.searchsorted(self.shifted, column), value, raises)
        self._low, self._high = model.low[fixed + self.shifted, None], model.high[fixed:, None]
        self._kept, self._dropped = (
            np.flatnonzero((entries > 1) & kept),
            np.flatnonzero((entries > 1) & ~kept),
        )
        self._rows, self._dropped_rows = free[self._kept], free[self._dropped]
        self._shifted_rows = self._rows[:, self.shifted]
        self._slack_rows = np.flatnonzero(~equality[self._kept])
        self._negative = self._rows[self._slack_rows].minimum(0)
        slacks = sparse.eye_array(len(self._kept), format="csc")[:, self._slack_rows]
        self.matrix = sparse.hstack([self._rows, slacks], format="csc")
        self.row_step = np.maximum.reduceat(
            np.append(steps[fixed:][self._rows.indices], -1), self._rows.indptr
        )[:-1]
        self.column_step = np.append(steps[fixed:], self.row_step[self._slack_rows])
        unbounded = np.isinf(self._high[:, 0])
        unbounded[column[(value > 0) | equality[single]]] = False
        self._implied = _ImpliedBounds(self._rows, equality[self._kept], unbounded)
        self.bounded = self._implied.complete

    def instances(self, sizes: Array) -> Instances:
        """The LP of each row of `sizes`."""
        limit = self._limit - self._by_size @ sizes.T
        low, high = (np.repeat(bound, len(sizes), axis=1) for bound in (self._low, self._high))
        for bound, tighter, layers in (
            (low, np.maximum, self._lower_rows),
            (high, np.minimum, self._upper_rows),
        ):
            for rows, columns, values in layers:
                bound[columns] = tighter(bound.take(columns, 0), limit.take(rows, 0) / values)
        high[self.shifted] -= low
        constant = limit[self._empty]
        consistent = (high.min(axis=0, initial=0) >= -_TOLERANCE) & (
            np.where(self._empty_equality, -np.abs(constant), constant).min(axis=0, initial=0) >= -_TOLERANCE
        )
        narrowed = _close_narrow_ranges(high)
        b = limit.take(self._kept, 0) - self._shifted_rows @ low
        self._implied.fill(high, b)
        slack = b.take(self._slack_rows, 0) - self._negative @ high
        narrowed |= _close_narrow_ranges(slack)
        return Instances(
            lower=low, upper=np.vstack([high, slack]), b=b, consistent=consistent, narrowed=narrowed
        )

    def dropped_excess(self, sizes: Array, values: Array) -> Array:
        """For each design, how far its solution violates the rows that were left out."""
        limit = self._limit[self._dropped] - self._by_size[self._dropped] @ sizes.T
        return (self._dropped_rows @ values - limit).max(axis=0, initial=0)


def _close_narrow_ranges(upper: Array) -> Mask:
    """Set the upper bounds below the tolerance to zero. Returns the designs that lose more than a rounding error."""
    narrow = upper < _TOLERANCE
    lost = (narrow & (upper > _ROUNDING)).any(axis=0)
    upper[narrow] = 0.0
    return np.asarray(lost)


def _layers(
    rows: Indices, columns: Indices, values: Array, chosen: Mask
) -> list[tuple[Indices, Indices, Array]]:
    """The chosen one-column rows, in layers that each bound a column at most once."""
    left, layers = np.flatnonzero(chosen), []
    while len(left):
        first = np.unique(columns[left], return_index=True)[1]
        layers.append((rows[left[first]], columns[left[first]], values[left[first], None]))
        left = np.delete(left, first)
    return layers


class _ImpliedBounds:
    """Upper bounds for the columns that have none, from rows whose other columns have them.

    There are two kinds. A row may cap the column, whatever the others are; fade is capped so. Or the column only
    relaxes its rows and never earns, so that some optimum has no more of it than the neediest row can require;
    billed demand is of this kind.
    """

    def __init__(self, rows: sparse.csr_array, equality: Mask, unbounded: Mask) -> None:
        self._unbounded, self._kinds = np.flatnonzero(unbounded), []
        entries = rows[:, self._unbounded].tocoo()
        row, column, value = entries.row, self._unbounded[entries.col], entries.data
        alone = np.bincount(row, minlength=rows.shape[0])[row] == 1
        # Another unbounded column with a positive entry can only tighten a cap.
        caps = np.where(value > 0, ~np.isin(row, row[value < 0]), alone & equality[row])
        relaxes = ~np.isin(column, column[(value > 0) | equality[row] | ~alone])
        relaxes &= ~np.isin(column, column[caps])
        for chosen, tightest in ((caps, np.minimum), (relaxes, np.maximum)):
            chosen = np.flatnonzero(chosen)[np.argsort(column[chosen], kind="stable")]
            if len(chosen):
                # Row i gives x ≤ b/a + Σ max(−a_ik/a, 0)·u_k in both kinds.
                others = (sparse.diags_array(-1 / value[chosen]) @ rows[row[chosen]]).maximum(0)
                columns, edges = np.unique(column[chosen], return_index=True)
                self._kinds.append((columns, edges, tightest, row[chosen], value[chosen, None], others))
        self.complete = bool(np.isin(column, column[caps | relaxes]).all())

    def fill(self, upper: Array, b: Array) -> None:
        """Write the bounds into `upper`. A column that is in no row stays at zero."""
        upper[self._unbounded] = 0.0
        for columns, edges, tightest, rows, values, others in self._kinds:
            bound = tightest.reduceat(b.take(rows, 0) / values + others @ upper, edges)
            upper[columns] = np.where(bound < _TOLERANCE, 0.0, bound)
