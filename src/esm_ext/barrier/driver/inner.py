"""A Problem as the barrier sees it, and the way there and back."""

from __future__ import annotations

import math

import numpy as np

from esm_ext.barrier.interface import ArrayProblem, Optimum
from esm_ext.problems.bounds import FixedColumns, fix_columns, rows_to_bounds, spread
from esm_ext.problems.certificates import far_prices, multipliers_of
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import linking_columns
from esm_ext.problems.yardsticks import impossible_rows


def as_arrays(p: Problem) -> ArrayProblem:
    curvature = np.zeros(p.n_columns) if p.quadratic is None else p.sign * p.quadratic
    bounds = (p.lower, p.upper, p.row_lower, p.row_upper)
    time = p.rows.time.recoded(p.columns.time.names).codes
    return ArrayProblem(p.matrix, p.sign * p.cost, curvature, *bounds, linking_columns(p), time)


class InnerProblem:
    """`problem` has its bounds as bounds, and no fixed column, which would have no interior."""

    def __init__(self, given: Problem) -> None:
        self._given = given
        self._bounded, self._as_rows = bounded, _ = rows_to_bounds(given)
        self._fixed = fixed = bounded.lower == bounded.upper
        self._unfix: FixedColumns | None
        self.problem, self._unfix = (
            fix_columns(bounded, fixed, bounded.lower[fixed]) if fixed.any() else (bounded, None)
        )

    def has_an_impossible_row(self) -> bool:
        """The iteration never sees a row whose terms are all fixed, so it is judged here."""
        p, bounded = self.problem, self._bounded
        rows = np.flatnonzero(impossible_rows(p.matrix, p.row_lower, p.row_upper))
        missing = np.abs(np.clip(0.0, p.row_lower[rows], p.row_upper[rows]))
        terms = abs(bounded.matrix[rows]) @ np.abs(bounded.lower)
        return bool((missing > Tolerances.residual * terms).any())

    def arrays(self, tolerance: Floats | None, start: Solution | None) -> ArrayProblem:
        """Both arguments are in the rows and columns of the given Problem."""
        arrays, rows, columns = as_arrays(self.problem), self._as_rows.kept, ~self._fixed
        if tolerance is not None:
            arrays = arrays._replace(tolerance=tolerance[rows])
        if start is not None:
            start = self._as_rows.reduce(start)
            primal, duals, reduced = start.primal, start.duals, start.reduced_costs
            assert not (primal is None or duals is None or reduced is None)
            optimum = Optimum(primal[columns], duals, reduced[columns])
            arrays = arrays._replace(warm_start=optimum.times(1.0, self._given.sign))
        return arrays

    def as_start(self, optimum: Optimum) -> Solution:
        x, duals, reduced = optimum.times(1.0, self._given.sign)
        columns = ~self._fixed
        primal = np.where(columns, spread(x, columns), self._bounded.lower)
        prices = duals, spread(reduced, columns)
        return self._as_rows.restore(Solution(Status.UNKNOWN, math.nan, primal, *prices))

    def values(self, primal: Floats | None) -> Floats | None:
        if primal is None:
            return None
        return self._restored(Solution(Status.UNKNOWN, primal=self._inside(primal))).primal

    def prices(self, duals: Floats | None, primal: Floats) -> Floats | None:
        if duals is None:
            return None
        duals = self._given.sign * duals
        reduced = self.problem.linearised(self._inside(primal)).reduced_costs(duals)
        return self._restored(Solution(Status.UNKNOWN, duals=duals, reduced_costs=reduced)).duals

    def multipliers(self, ray: Floats | None) -> Floats | None:
        if ray is None:
            return None
        return multipliers_of(self._given, self._restored(far_prices(self.problem, ray)))

    def _inside(self, primal: Floats) -> Floats:
        return np.asarray(np.clip(primal, self.problem.lower, self.problem.upper))

    def _restored(self, solution: Solution) -> Solution:
        return self._as_rows.restore(self._unfix.restore(solution) if self._unfix else solution)
