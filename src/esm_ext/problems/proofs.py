"""A bound on an LP's optimum that holds for any duals, however inexact they are."""

from __future__ import annotations

import numpy as np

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
    p, rows, columns = problem, problem.entry_rows(), problem.matrix.indices
    lower, upper = p.lower.copy(), p.upper.copy()
    sides = ((p.matrix.data, p.row_upper), (-p.matrix.data, -p.row_lower))
    for _ in range(PASSES):
        unknown = np.isinf(lower).sum() + np.isinf(upper).sum()
        for entries, limit in sides:
            with np.errstate(invalid="ignore", divide="ignore"):
                least = entries * np.where(entries > 0, lower[columns], upper[columns])
                endless = ~np.isfinite(least)
                least[endless] = 0.0
                alone = np.bincount(rows, endless, p.n_rows)[rows] == endless
                # A huge term rounds the others away, so the sum gets room for that.
                blur = 1e-14 * np.bincount(rows, np.abs(least), p.n_rows)
                room = (limit - np.bincount(rows, least, p.n_rows) + blur)[rows] + least
                ends = room / entries
            usable = alone & np.isfinite(ends)
            for bound, tighten, side in ((upper, np.minimum, 1), (lower, np.maximum, -1)):
                some = usable & (side * entries > 0)
                tighten.at(bound, columns[some], ends[some])
        if np.isinf(lower).sum() + np.isinf(upper).sum() in (0, unknown):
            break
    return lower, upper
