"""A capacity that costs nothing and has no maximum limits nothing, so its rows go with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Problem, Role, Solution, spread


@dataclass(frozen=True, eq=False)
class Unlimited:
    """`limits` holds the removed rows, over all columns."""

    kept_rows: NDArray[np.bool_]
    kept_columns: NDArray[np.bool_]
    limits: Problem

    def restore(self, solution: Solution) -> Solution:
        """Give each capacity the least size that its flows need. Its rows have no price."""
        primal, duals, reduced = solution.primal, solution.duals, solution.reduced_costs
        if primal is not None:
            p = self.limits
            primal = np.where(self.kept_columns, spread(primal, self.kept_columns), p.lower)
            own = ~self.kept_columns[p.matrix.indices]
            rows, columns, data = p.entry_rows()[own], p.matrix.indices[own], p.matrix.data[own]
            needed = np.where(data > 0, p.row_lower[rows], p.row_upper[rows])
            shortfall = (needed - (p.matrix @ primal)[rows]) / data
            np.maximum.at(primal, columns, p.lower[columns] + shortfall)
        if duals is not None and reduced is not None:
            duals, reduced = spread(duals, self.kept_rows), spread(reduced, self.kept_columns)
        return solution.replace(primal=primal, duals=duals, reduced_costs=reduced)


def apply(problem: Problem) -> tuple[Problem, Unlimited] | None:
    p = problem
    free = (p.cost == 0) & np.isposinf(p.upper) & np.isfinite(p.lower) & ~p.integer
    free &= ~(p.columns.role.isin(Role.OBSERVED) | p.curved)
    rows, columns = p.entry_rows(), p.matrix.indices
    tightened = np.where(p.matrix.data > 0, p.row_upper[rows], p.row_lower[rows])
    free[columns[np.isfinite(tightened)]] = False
    if not free.any():
        return None
    kept_rows = np.ones(p.n_rows, dtype=bool)
    kept_rows[rows[free[columns]]] = False
    return p.select(kept_rows, ~free), Unlimited(kept_rows, ~free, p.select(rows=~kept_rows))
