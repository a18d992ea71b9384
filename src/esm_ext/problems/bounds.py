"""Two exact reductions that many plugins need: fixing columns, and rows that are only bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.basis import AT_LOWER, AT_UPPER, BASIC, Basis
from esm_ext.problems.bound_rows import BoundRows
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Tags

# Bounds that cross by less than this fraction of their size do so only through rounding.
ROUNDING = 1e-12


def spread(values: NDArray[Any], kept: NDArray[np.bool_], fill: Any = 0) -> NDArray[Any]:
    """Put the values of the kept elements back among those that were removed."""
    full = np.full(len(kept), fill, dtype=values.dtype)
    full[kept] = values
    return full


@dataclass(frozen=True)
class FixedColumns:
    """Undoes :func:`fix_columns`. `removed` holds the fixed columns alone, in free rows."""

    kept: NDArray[np.bool_]
    values: Floats
    removed: Problem

    def restore(self, solution: Solution) -> Solution:
        primal, reduced = solution.primal, solution.reduced_costs
        if primal is not None:
            primal = spread(primal, self.kept)
            primal[~self.kept] = self.values
        if reduced is not None and solution.duals is not None:
            reduced = spread(reduced, self.kept)
            reduced[~self.kept] = self.removed.reduced_costs(solution.duals)
        return solution.replace(primal=primal, reduced_costs=reduced)


def fix_columns(
    problem: Problem, fixed: NDArray[np.bool_], values: Floats
) -> tuple[Problem, FixedColumns]:
    """Remove the masked columns at the given values, one for each of them."""
    removed = problem.select(columns=fixed)
    shift = removed.matrix @ values
    rest = problem.select(columns=~fixed).replace(
        row_lower=shifted(problem.row_lower, shift),
        row_upper=shifted(problem.row_upper, shift),
        offset=removed.objective(values),
    )
    # Or the undo would keep every row's bounds and tags alive.
    free, untagged = np.broadcast_to(np.inf, problem.n_rows), Tags.of(problem.n_rows)
    removed = removed.replace(
        row_lower=np.broadcast_to(-np.inf, len(free)), row_upper=free, rows=untagged
    )
    return rest, FixedColumns(~fixed, values, removed.linearised(values))


def shifted(bounds: Floats, shift: Floats) -> Floats:
    """``bounds - shift``, with what is only left over from rounding set to zero."""
    moved = bounds - shift
    return np.where(np.abs(moved) <= 1e-3 * ROUNDING * np.abs(shift), 0.0, moved)


@dataclass(frozen=True)
class _Side:
    """The columns whose lower (or upper) bound came from a row, that row, and its coefficient."""

    columns: NDArray[np.intp]
    rows: NDArray[np.intp]
    coefficients: Floats


@dataclass(frozen=True)
class RowsAsBounds:
    """Undoes :func:`rows_to_bounds`."""

    kept: NDArray[np.bool_]
    lower: _Side
    upper: _Side
    sign: float

    def restore(self, solution: Solution) -> Solution:
        if solution.duals is None or solution.reduced_costs is None:
            return solution
        duals, reduced = spread(solution.duals, self.kept), solution.reduced_costs.copy()
        for side, direction in ((self.lower, self.sign), (self.upper, -self.sign)):
            binding = direction * solution.reduced_costs[side.columns] > 0
            columns = side.columns[binding]
            duals[side.rows[binding]] = reduced[columns] / side.coefficients[binding]
            reduced[columns] = 0.0
        return solution.replace(duals=duals, reduced_costs=reduced)

    def reduce(self, solution: Solution) -> Solution:
        """The other way: the rows hand their duals to the bounds that they have become."""
        assert solution.duals is not None and solution.reduced_costs is not None
        reduced = solution.reduced_costs.copy()
        for side, direction in ((self.lower, self.sign), (self.upper, -self.sign)):
            share = solution.duals[side.rows] * side.coefficients
            reduced[side.columns] += share * (direction * share > 0)
        return solution.replace(duals=solution.duals[self.kept], reduced_costs=reduced)

    def restore_basis(self, basis: Basis) -> Basis:
        """A column that rests on a row's bound becomes basic, and that row takes its place."""
        columns, rows = basis.columns.copy(), spread(basis.rows, self.kept, BASIC)
        for side, status in ((self.lower, AT_LOWER), (self.upper, AT_UPPER)):
            resting = basis.columns[side.columns] == status
            same_way = side.coefficients[resting] > 0
            rows[side.rows[resting]] = np.where(same_way, status, AT_LOWER + AT_UPPER - status)
            columns[side.columns[resting]] = BASIC
        return Basis(columns, rows)


def rows_to_bounds(problem: Problem) -> tuple[Problem, RowsAsBounds]:
    """Turn one-variable rows into bounds, and drop rows that are empty or free and so hold."""
    b, lengths = BoundRows.of(problem), np.diff(problem.matrix.indptr)
    lower, upper, columns = b.lower, b.upper, b.columns

    def side(tightest: NDArray[np.bool_]) -> _Side:
        which, first = np.unique(columns[tightest], return_index=True)
        return _Side(which, b.rows[tightest][first], b.coefficients[tightest][first])

    sides = (
        side((b.low == lower[columns]) & (b.low > problem.lower[columns])),
        side((b.high == upper[columns]) & (b.high < problem.upper[columns])),
    )
    touching = (lower > upper) & np.isclose(lower, upper, rtol=ROUNDING, atol=0.0)
    upper[touching] = lower[touching]
    holds = (lengths == 0) & (problem.row_lower <= 0) & (problem.row_upper >= 0)
    free = np.isneginf(problem.row_lower) & np.isposinf(problem.row_upper)
    kept = ~(holds | free)
    kept[b.rows] = False
    reduced = problem if kept.all() else problem.select(rows=kept).replace(lower=lower, upper=upper)
    return reduced, RowsAsBounds(kept, *sides, problem.sign)
