"""An estimate of the optimum from the LP on fewer time steps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import (
    Estimate,
    Floats,
    Problem,
    Solver,
    aggregate,
    barrier_estimate,
    costs_nothing,
)

# What averaging is assumed to cost in accuracy. It sets the first box, not the result.
ASSUMED_ERROR = 0.05
COARSE_TOLERANCE = 1e-4


def aggregated_estimate(
    problem: Problem, limits: NDArray[np.intp], block: int, solver: Solver
) -> tuple[Estimate, Floats] | None:
    """An estimate, and each row's coarse dual, which is a price only for unmerged ones.

    None if the coarse solve failed, or nothing in it determines the capacities.
    """
    coarse = aggregate(problem, block)
    found = barrier_estimate(coarse.problem, solver, COARSE_TOLERANCE)
    if found is None or found.duals is None or found.error > ASSUMED_ERROR:
        return None
    estimate = Estimate(found.primal[coarse.columns], None, ASSUMED_ERROR, found.iterations)
    prices = found.duals[coarse.rows]
    return None if costs_nothing(problem, limits, estimate.primal, prices) else (estimate, prices)
