"""Rows that hold one variable, and so are only bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.problem import Floats, Problem


@dataclass(frozen=True, eq=False)
class BoundRows:
    """Each such row's column, coefficient and ends; and all columns' tightest bounds."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    coefficients: Floats
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, problem: Problem) -> BoundRows:
        p, matrix = problem, problem.matrix
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        rows = rows[matrix.data[matrix.indptr[rows]] != 0]
        columns, factors = (
            entries[matrix.indptr[rows]] for entries in (matrix.indices, matrix.data)
        )
        ends = p.row_lower[rows] / factors, p.row_upper[rows] / factors
        low, high = np.where(factors > 0, *ends), np.where(factors < 0, *ends)
        lower, upper = p.lower.copy(), p.upper.copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        return cls(rows, columns, factors, low, high, lower, upper)
