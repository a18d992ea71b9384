"""Which columns are flows that may be removed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Problem, Role, linking_columns


def removable(problem: Problem) -> NDArray[np.bool_]:
    """Continuous flows at a linear cost. Capacities and storage levels give the model its shape."""
    kept = (Role.CAPACITY, Role.STORAGE_LEVEL, Role.BUILD_DECISION, Role.OBSERVED)
    shaping = problem.columns.role.isin(*kept) | linking_columns(problem) | problem.curved
    return np.asarray(~(problem.integer | shaping) & (problem.lower < problem.upper))
