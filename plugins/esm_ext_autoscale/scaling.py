"""Applying and undoing factors. They are powers of two, so neither changes a single digit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Floats, Problem, Solution

Exponents = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each row's activity, each column's value and the objective grow by two to these powers."""

    rows: Exponents
    columns: Exponents
    objective: int

    def apply(self, problem: Problem) -> Problem:
        matrix = problem.matrix
        shifts = self.rows[problem.entry_rows()] - self.columns[matrix.indices]
        entries = (np.ldexp(matrix.data, shifts), matrix.indices, matrix.indptr)
        squares = self.objective - 2 * self.columns
        return problem.replace(
            quadratic=_shifted(problem.quadratic, squares),
            matrix=sparse.csr_array(entries, shape=matrix.shape),
            cost=np.ldexp(problem.cost, self.objective - self.columns),
            offset=math.ldexp(problem.offset, self.objective),
            lower=np.ldexp(problem.lower, self.columns),
            upper=np.ldexp(problem.upper, self.columns),
            row_lower=np.ldexp(problem.row_lower, self.rows),
            row_upper=np.ldexp(problem.row_upper, self.rows),
        )

    def keeping_the_objective(self, problem: Problem) -> Scaling:
        """The same matrix, with the objective's size shared evenly between values and duals."""
        shift = 0 if problem.is_mip else -self.objective // 2
        return Scaling(self.rows + shift, self.columns + shift, 0)

    def restore(self, solution: Solution) -> Solution:
        return solution.replace(
            objective=math.ldexp(solution.objective, -self.objective),
            bound=math.ldexp(solution.bound, -self.objective),
            primal=_shifted(solution.primal, -self.columns),
            duals=_shifted(solution.duals, self.rows - self.objective),
            reduced_costs=_shifted(solution.reduced_costs, self.columns - self.objective),
        )


def _shifted(values: Floats | None, exponents: Exponents) -> Floats | None:
    return None if values is None else np.ldexp(values, exponents)
