"""A Problem split in two: the assets that are left out, and the restricted model without them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Floats, Problem, Solution, Status, linking_columns, spread

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Restriction:
    """`rows` and `columns` are those of `whole` that the restricted `problem` keeps.

    The other columns are zero, and the other rows hold only such columns.
    The `chosen` ones were taken out, and the others cannot move without them.
    """

    whole: Problem
    problem: Problem
    rows: Mask
    columns: Mask
    chosen: Mask

    def left_out(self, duals: Floats) -> Problem:
        """The LP of the other columns, as they trade at the restricted model's prices."""
        p, out = self.whole, ~self.columns
        cost = p.reduced_costs(spread(duals, self.rows))[out]
        return p.select(~self.rows, out).replace(cost=cost, offset=0.0)

    def completed(self, found: Solution, other_duals: Floats | float = 0.0) -> Solution:
        """A Solution of the whole, with these duals on the rows that were left out."""
        assert found.primal is not None and found.duals is not None
        primal, duals = spread(found.primal, self.columns), spread(found.duals, self.rows)
        duals[~self.rows] = other_duals
        reduced = self.whole.reduced_costs(duals)
        if found.reduced_costs is not None:
            reduced[self.columns] = found.reduced_costs
        return found.replace(primal=primal, duals=duals, reduced_costs=reduced)

    def as_start(self, found: Solution, other_duals: Floats) -> Solution:
        """As :meth:`completed`, but only a limit that is reached keeps its multiplier.

        The pricing LP builds what pays, and so may rest on limits that are far from here.
        """
        p = self.whole
        sides = p.row_lower[~self.rows], p.row_upper[~self.rows]
        reached = np.where(p.sign * other_duals > 0, *sides) == 0
        start = self.completed(found, other_duals * reached)
        reduced = start.reduced_costs
        assert reduced is not None
        reached = np.where(p.sign * reduced > 0, p.lower, p.upper) == 0
        return start.replace(reduced_costs=reduced * (reached | self.columns))

    def part_of(self, start: Solution) -> Solution:
        """Of a point of the whole."""
        x, duals, reduced = start.primal, start.duals, start.reduced_costs
        assert not (x is None or duals is None or reduced is None)
        kept = x[self.columns], duals[self.rows], reduced[self.columns]
        return Solution(Status.UNKNOWN, start.objective, *kept)


def restricted(p: Problem, unused: Mask) -> Restriction:
    """Without the unused capacities, and without all that cannot run once they are gone."""
    is_unbuilt = unused & linking_columns(p) & (p.lower == 0)
    tight = sparse.vstack([p.matrix[p.row_upper == 0], -p.matrix[p.row_lower == 0]], format="csr")
    may_rise, may_fall = (p.upper > 0) & ~is_unbuilt, (p.lower < 0) & ~is_unbuilt
    _pass_on_signs(tight, may_rise, may_fall)
    loops = unused & _in_loops(p, may_rise | may_fall, (p.row_lower == 0) & (p.row_upper == 0))
    loops &= (p.lower == 0) & may_rise
    _pass_on_signs(tight, may_rise := may_rise & ~loops, may_fall)
    # A column or a row that zero does not satisfy stays, so that the run finds no optimum.
    columns = may_rise | may_fall | (p.lower > 0) | (p.upper < 0)
    rows = (_terms(p.matrix, columns) > 0) | (p.row_lower > 0) | (p.row_upper < 0)
    return Restriction(p, p.select(rows, columns), rows, columns, (is_unbuilt | loops) & ~columns)


def _terms(matrix: sparse.csr_array, counted: Mask) -> NDArray[np.intp]:
    """How many of the counted columns each row has."""
    return np.asarray(np.diff(np.append(0, np.cumsum(counted[matrix.indices]))[matrix.indptr]))


def _pass_on_signs(rows: sparse.csr_array, may_rise: Mask, may_fall: Mask) -> None:
    """Each row is at most zero. So no term of it is positive, unless another can be negative."""
    count = len(may_rise)
    # With the columns twice, an entry's index also tells its sign.
    index = rows.indices + count * (rows.data < 0)
    part = signed = sparse.csr_array(
        (np.ones(rows.nnz, np.int8), index, rows.indptr), (rows.shape[0], 2 * count)
    )
    by_term, may_be_negative = signed.T.tocsr(), np.r_[may_fall, may_rise]
    # An empty store passes that on one time step at a time, so only what has changed is looked at.
    while part.nnz:
        others = _terms(part, may_be_negative).repeat(np.diff(part.indptr))
        barred = (part.indices[others == may_be_negative[part.indices]] + count) % (2 * count)
        barred = pd.unique(barred[may_be_negative[barred]])
        may_be_negative[barred] = False
        part = signed[pd.unique(by_term[barred].indices)]
    may_fall[:], may_rise[:] = np.split(may_be_negative, 2)


def _in_loops(p: Problem, runs: Mask, is_balance: Mask) -> Mask:
    """The two flows that are left at a bus, such as those into and out of a store that is gone."""
    left, lengths = _terms(p.matrix, runs), np.diff(p.matrix.indptr)
    found = np.zeros(p.n_columns, bool)
    found[p.matrix[is_balance & (left == 2) & (lengths > 2)].indices] = True
    return found
