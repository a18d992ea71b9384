"""Flows with equal bounds, such as demands, become constants."""

from __future__ import annotations

import numpy as np

from esm_ext.api import FixedColumns, Problem, Role, fix_columns


def apply(problem: Problem) -> tuple[Problem, FixedColumns] | None:
    value = problem.lower
    fixed = (value == problem.upper) & np.isfinite(value)
    # An integer fixed at a fraction makes the model infeasible, and must stay to say so.
    fixed &= ~problem.integer | (value == np.round(value))
    fixed &= ~problem.columns.role.isin(Role.OBSERVED)
    return fix_columns(problem, fixed, value[fixed]) if fixed.any() else None
