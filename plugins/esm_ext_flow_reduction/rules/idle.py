"""Flows that can never run: a row that holds only if all its variables stay at their bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Problem, Solution, activity_ranges


@dataclass(frozen=True, eq=False)
class Forced:
    """The forcing rows, each signed so that its terms sit at their least."""

    rows: NDArray[np.intp]
    signs: NDArray[np.float64]
    signed: sparse.csr_array
    sense: float

    def restore(self, solution: Solution) -> Solution:
        """Price each row just enough that none of its variables wants to leave its bound."""
        if solution.duals is None or solution.reduced_costs is None:
            return solution
        request = -self.sense * solution.reduced_costs[self.signed.indices] / self.signed.data
        price = self.sense * np.maximum(np.maximum.reduceat(request, self.signed.indptr[:-1]), 0.0)
        duals = solution.duals.copy()
        duals[self.rows] -= self.signs * price
        reduced = solution.reduced_costs + self.signed.T @ price
        return solution.replace(duals=duals, reduced_costs=reduced)


def apply(problem: Problem) -> tuple[Problem, Forced] | None:
    p = problem
    least, most = activity_ranges(p)
    at_least = (least == p.row_upper) & np.isfinite(least)
    at_most = (most == p.row_lower) & np.isfinite(most)
    rows = np.flatnonzero((at_least | at_most) & (least < most))
    if not rows.size:
        return None
    signs = np.where(at_least[rows], 1.0, -1.0)
    signed = sparse.csr_array(p.matrix[rows] * signs[:, None])
    down, up = np.zeros((2, p.n_columns), dtype=bool)
    down[signed.indices[signed.data > 0]] = up[signed.indices[signed.data < 0]] = True
    # Rows that force a variable both ways stay behind, and keep the model infeasible.
    lower, upper = np.where(up & ~down, p.upper, p.lower), np.where(down, p.lower, p.upper)
    return p.replace(lower=lower, upper=upper), Forced(rows, signs, signed, p.sign)
