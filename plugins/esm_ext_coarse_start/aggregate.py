"""A coarse LP from the tags alone: rows summed, and columns tied, over blocks of time steps."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Estimate, Problem, Solver, Tags, barrier_estimate

# What averaging is assumed to cost in accuracy. It sets the first box, not the result.
ASSUMED_ERROR = 0.05
COARSE_TOLERANCE = 1e-4


def _merger(tags: Tags, block: int) -> tuple[sparse.csr_array, NDArray[np.intp]]:
    """A matrix that sums the members of each block, and the block of each member."""
    time, everyone = tags.time, np.arange(len(tags))
    key = tags.groups("family", "asset", "scenario") * (len(time.names) + 1) + time.codes // block
    merged = pd.factorize(np.where(time.known, key, -1 - everyone))[0]
    shape = (merged.max(initial=-1) + 1, len(tags))
    return sparse.csr_array((np.ones(len(tags)), (merged, everyone)), shape=shape), merged


def aggregate(problem: Problem, block: int) -> tuple[Problem, NDArray[np.intp]]:
    """The coarse Problem, and the coarse column of each column. Storage balances telescope."""
    rows, _ = _merger(problem.rows, block)
    columns, merged = _merger(problem.columns, block)
    row_mean, column_mean = (m / m.sum(axis=1)[:, None] for m in (rows, columns))
    coarse = Problem.from_arrays(
        row_mean @ problem.matrix @ columns.T,
        columns @ problem.cost,
        lower=column_mean @ problem.lower,
        upper=column_mean @ problem.upper,
        row_lower=row_mean @ problem.row_lower,
        row_upper=row_mean @ problem.row_upper,
        offset=problem.offset,
        sense=problem.sense,
    )
    return coarse, merged


def aggregated_estimate(problem: Problem, block: int, solver: Solver) -> Estimate | None:
    coarse, merged = aggregate(problem, block)
    found = barrier_estimate(coarse, solver, COARSE_TOLERANCE)
    if found is None or found.error > ASSUMED_ERROR:
        return None
    return Estimate(found.primal[merged], None, ASSUMED_ERROR, found.iterations)
