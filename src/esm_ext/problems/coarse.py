"""A coarse LP from the tags alone: rows summed, and columns tied, over segments of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.problems.problem import Problem
from esm_ext.problems.segments import profiles, segments


@dataclass(frozen=True, eq=False)
class Coarse:
    """The coarse Problem, and which of its rows and columns each fine one went into."""

    problem: Problem
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


def _merger(
    series: NDArray[np.intp], time: NDArray[np.int32], segment: NDArray[np.intp]
) -> tuple[sparse.csr_array, NDArray[np.intp]]:
    """A matrix that sums the members of each segment, and the sum that each member is in."""
    everyone = np.arange(len(series))
    key = series * len(segment) + segment[time]
    merged = pd.factorize(np.where(time >= 0, key, -1 - everyone))[0]
    shape = (merged.max(initial=-1) + 1, len(series))
    return sparse.csr_array((np.ones(len(series)), (merged, everyone)), shape=shape), merged


def aggregate(problem: Problem, block: int) -> Coarse:
    """Merge `block` time steps on average. Storage balances telescope."""
    time = problem.columns.time
    series = [
        tags.groups("family", "asset", "scenario") for tags in (problem.rows, problem.columns)
    ]
    segment = segments(profiles(problem, *series), -(-len(time.names) // block))
    rows, of_row = _merger(series[0], problem.rows.time.recoded(time.names).codes, segment)
    columns, of_column = _merger(series[1], time.codes, segment)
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
