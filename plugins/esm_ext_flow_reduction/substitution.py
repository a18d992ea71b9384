"""Solving equations for one variable each and putting the result into every other row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import (
    Floats,
    Problem,
    RowsAsBounds,
    Solution,
    diagonal,
    rows_to_bounds,
    shifted,
    spread,
)

Positions = NDArray[np.intp]

# Dividing by a coefficient this much smaller than its row's largest would magnify errors.
SMALLEST_PIVOT = 1e-3
# What is left of two terms that cancel, as a fraction of their size.
CANCELLED = 1e-14
SELECTION_ROUNDS = 3


def usable_entries(
    problem: Problem, rows: NDArray[np.bool_], columns: NDArray[np.bool_]
) -> Positions:
    """The matrix entries, in the masked equations and columns, that are safe to divide by."""
    matrix, lengths = problem.matrix, np.diff(problem.matrix.indptr)
    is_chosen = rows & (problem.row_lower == problem.row_upper) & (lengths > 0)
    entries, lengths = np.flatnonzero(is_chosen.repeat(lengths)), lengths[is_chosen]
    sizes = np.abs(matrix.data[entries])
    largest = np.maximum.reduceat(sizes, lengths.cumsum() - lengths).repeat(lengths)
    is_usable = columns[matrix.indices[entries]] & (sizes >= SMALLEST_PIVOT * largest)
    return np.asarray(entries[is_usable])


def independent(problem: Problem, entries: Positions, badness: Floats) -> Positions:
    """Pick entries such that no picked row holds another's column, the least bad first.

    Ties go to the same asset in every time step, so that the model keeps its regular shape.
    """
    rows, columns = problem.entry_rows()[entries], problem.matrix.indices[entries]
    tags = problem.columns
    # Scrambled positions break up chains, in which each pick would wait for the one before.
    scrambled = columns.astype(np.uint32) * np.uint32(2654435761)
    order = np.lexsort((scrambled, tags.asset.codes[columns], tags.family.codes[columns], badness))
    order = order[np.sort(np.unique(rows[order], return_index=True)[1])]
    entries, rows, columns = entries[order], rows[order], columns[order]
    clashes = problem.matrix[rows][:, columns].tocoo()
    others = clashes.row != clashes.col
    better, worse = np.sort([clashes.row[others], clashes.col[others]], axis=0)
    picked, is_open = np.zeros(len(entries), dtype=bool), np.ones(len(entries), dtype=bool)
    for _ in range(SELECTION_ROUNDS):
        winners = is_open.copy()
        winners[worse[is_open[better]]] = False
        picked |= winners
        is_open &= ~winners
        is_open[worse[winners[better]]] = False
    return entries[picked]


@dataclass(frozen=True, eq=False)
class Substituted:
    """``x[columns] = formula @ x[kept] + constant``. Their equations then held their bounds."""

    kept: NDArray[np.bool_]
    rows: Positions
    columns: Positions
    pivots: Floats
    formula: sparse.csr_array
    constant: Floats
    costs: Floats
    elsewhere: sparse.csr_array
    tidied: RowsAsBounds

    def restore(self, solution: Solution) -> Solution:
        solution = self.tidied.restore(solution)
        primal, duals, reduced = solution.primal, solution.duals, solution.reduced_costs
        if primal is not None:
            values = self.formula @ primal + self.constant
            primal = spread(primal, self.kept)
            primal[self.columns] = values
        if duals is not None and reduced is not None:
            reduced, duals = spread(reduced, self.kept), duals.copy()
            reduced[self.columns] = duals[self.rows]
            earned = self.elsewhere.T @ duals
            duals[self.rows] = (self.costs - reduced[self.columns] - earned) / self.pivots
        return solution.replace(primal=primal, duals=duals, reduced_costs=reduced)


def substitute(
    problem: Problem, entries: Positions, *, keep_bounds: bool
) -> tuple[Problem, Substituted]:
    """Remove the columns of independent entries. Drop their bounds only if these are implied."""
    p = problem
    rows, columns = p.entry_rows()[entries].astype(np.intp), p.matrix.indices[entries]
    pivots, costs = p.matrix.data[entries], p.cost[columns]
    kept = np.ones(p.n_columns, dtype=bool)
    kept[columns] = False
    rest = p.select(columns=kept)
    formula = rest.matrix[rows]
    formula.data = formula.data / -np.repeat(pivots, np.diff(formula.indptr))
    constant = p.row_lower[rows] / pivots

    is_pivot_row = np.zeros(p.n_rows, dtype=bool)
    is_pivot_row[rows] = True
    other_rows = diagonal(~is_pivot_row)
    elsewhere = sparse.csr_array(other_rows @ p.matrix[:, columns])
    own_rows = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), elsewhere.shape)
    matrix = _sum_of(other_rows @ rest.matrix, (elsewhere + own_rows) @ formula)
    shift = elsewhere @ constant
    row_lower, row_upper = shifted(p.row_lower, shift), shifted(p.row_upper, shift)
    row_lower[rows] = shifted(p.lower[columns], constant) if keep_bounds else -np.inf
    row_upper[rows] = shifted(p.upper[columns], constant) if keep_bounds else np.inf
    reduced, tidied = rows_to_bounds(
        rest.replace(
            matrix=matrix,
            cost=shifted(rest.cost, -(formula.T @ costs)),
            offset=p.offset + float(costs @ constant),
            row_lower=row_lower,
            row_upper=row_upper,
        )
    )
    undo = Substituted(kept, rows, columns, pivots, formula, constant, costs, elsewhere, tidied)
    return reduced, undo


def _sum_of(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    total = sparse.csr_array(first + second)
    if total.nnz and np.abs(total.data).min() <= CANCELLED * np.abs(second.data).max(initial=0):
        total = sparse.csr_array(total * (abs(total) > CANCELLED * abs(second)))
    return total
