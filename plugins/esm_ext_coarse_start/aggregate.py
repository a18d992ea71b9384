"""A coarse LP from the tags alone: rows summed, and columns tied, over segments of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Estimate, Floats, Problem, Solver, Tags, barrier_estimate
from esm_ext_coarse_start.limits import costs_nothing
from esm_ext_coarse_start.segments import profiles, segments

# What averaging is assumed to cost in accuracy. It sets the first box, not the result.
ASSUMED_ERROR = 0.05
COARSE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Coarse:
    """The coarse Problem, and which of its rows and columns each fine one went into."""

    problem: Problem
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


def _merger(
    tags: Tags, time: NDArray[np.int32], segment: NDArray[np.intp]
) -> tuple[sparse.csr_array, NDArray[np.intp]]:
    """A matrix that sums the members of each segment, and the sum that each member is in."""
    everyone = np.arange(len(tags))
    key = tags.groups("family", "asset", "scenario") * len(segment) + segment[time]
    merged = pd.factorize(np.where(time >= 0, key, -1 - everyone))[0]
    shape = (merged.max(initial=-1) + 1, len(tags))
    return sparse.csr_array((np.ones(len(tags)), (merged, everyone)), shape=shape), merged


def aggregate(problem: Problem, block: int) -> Coarse:
    """Merge `block` time steps on average. Storage balances telescope."""
    time = problem.columns.time
    segment = segments(profiles(problem), -(-len(time.names) // block))
    rows, of_row = _merger(problem.rows, problem.rows.time.recoded(time.names).codes, segment)
    columns, of_column = _merger(problem.columns, time.codes, segment)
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
    return Coarse(coarse, of_row, of_column)


def aggregated_estimate(
    problem: Problem, block: int, solver: Solver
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
    return None if costs_nothing(problem, estimate.primal, prices) else (estimate, prices)
