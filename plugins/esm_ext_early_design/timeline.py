"""Whether the integers form a schedule, and each column's time step in it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from esm_ext.api import Problem, linking_columns

Steps = NDArray[np.intp]

# Without tags, so many integers that tie no time steps together are taken for a schedule.
FEWEST_IN_A_SCHEDULE = 500
# An inferred time step holds about this many integers, and there are at least this many steps.
INTEGERS_PER_STEP, FEWEST_STEPS = 250, 48


def timeline(problem: Problem) -> Steps | None:
    """-1 for a column of no step. None if the integers are decisions for all time."""
    time = problem.columns.time
    if time.known.any():
        is_schedule = (problem.integer & time.known).any()
        return time.codes.astype(np.intp) if is_schedule else None
    linking = linking_columns(problem)
    if (count := int((problem.integer & ~linking).sum())) < FEWEST_IN_A_SCHEDULE:
        return None
    if (places := _places(problem.matrix[:, ~linking])) is None:
        return None
    steps = max(count // INTEGERS_PER_STEP, FEWEST_STEPS)
    edges = np.quantile(places[problem.integer[~linking]], np.arange(1, steps) / steps)
    found = np.full(problem.n_columns, -1, np.intp)
    found[~linking] = np.searchsorted(edges, places)
    return found


def _places(matrix: sparse.csr_array) -> NDArray[np.float64] | None:
    """Each column's place along the matrix's longest axis, which in an energy model is time.

    That is the slowest mode of a random walk from column to row to column.
    """
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    rows, columns = (np.sqrt(np.maximum(pattern.sum(axis=axis), 1.0)) for axis in (1, 0))
    walk = sparse.diags_array(1 / rows) @ pattern @ sparse.diags_array(1 / columns)
    back, size = walk.T.tocsr(), len(columns)
    # The balances tie all assets of one step together, however many rows each has of its own.
    even = columns / np.linalg.norm(columns)
    step = LinearOperator(
        (size, size), lambda v: back @ (walk @ v) - even * (even @ v), dtype=float
    )
    try:
        start = np.linspace(-1, 1, size)
        return np.asarray(
            eigsh(step, 1, which="LA", v0=start, tol=1e-4, maxiter=100)[1][:, 0] / columns
        )
    except ArpackError:
        return None
