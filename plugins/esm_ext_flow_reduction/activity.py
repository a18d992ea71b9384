"""How far the terms of a row can move, and which columns are flows that may be removed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Floats, Problem, Role, linking_columns


def term_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the greatest value of each matrix entry times its variable."""
    data, columns = problem.matrix.data, problem.matrix.indices
    at_lower, at_upper = data * problem.lower[columns], data * problem.upper[columns]
    return np.where(data > 0, at_lower, at_upper), np.where(data > 0, at_upper, at_lower)


def removable(problem: Problem) -> NDArray[np.bool_]:
    """Continuous flows at a linear cost. Capacities and storage levels give the model its shape."""
    kept = (Role.CAPACITY, Role.STORAGE_LEVEL, Role.BUILD_DECISION, Role.OBSERVED)
    shaping = problem.columns.role.isin(*kept) | linking_columns(problem) | problem.curved
    return np.asarray(~(problem.integer | shaping) & (problem.lower < problem.upper))
