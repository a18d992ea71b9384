"""A bound on an LP's optimum that holds for any duals, however inexact they are."""

from __future__ import annotations

import numpy as np

from esm_ext.problems.activity import tightened
from esm_ext.problems.problem import Floats, Problem

# Bounds are passed along at most this many rows in a chain.
PASSES = 12
# A column that nothing bounds is taken to stay within this many times the largest value.
UNBOUNDED = 100.0


class Prover:
    """Proves bounds over one Problem's feasible set, for any costs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._box = problem, implied_bounds(problem)

    def least(self, cost: Floats, duals: Floats, near: Floats) -> float:
        """No feasible point has a lower ``cost @ x``.

        What the duals leave of a cost is paid at the end of its column where it hurts most.
        `near` is a feasible point, which gives the size of columns without such an end.
        """
        p = self._problem
        sides = np.where(duals > 0, p.row_lower, p.row_upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = cost - p.matrix.T @ duals
        ends = np.where(reduced > 0, *self._box)
        far = UNBOUNDED * np.abs(near).max(initial=0.0)
        ends = np.where(np.isfinite(ends), ends, np.copysign(far, ends))
        return float(duals @ np.where(duals != 0, sides, 0.0) + reduced @ ends)


def implied_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The columns' bounds, tightened by what the rows imply for as long as more turn finite."""
    for _ in range(PASSES):
        unknown, problem = _count_endless(problem), tightened(problem)
        if _count_endless(problem) in (0, unknown):
            break
    return problem.lower, problem.upper


def _count_endless(problem: Problem) -> int:
    return int(np.isinf(problem.lower).sum() + np.isinf(problem.upper).sum())
