"""A coarse LP from the tags alone: rows summed, and columns tied, over segments of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.problems.problem import Problem
from esm_ext.problems.segments import groups_of_steps, profiles
from esm_ext.problems.tags import Role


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
    segment = groups_of_steps(profiles(problem, *series), block)
    rows, of_row = _merger(series[0], problem.rows.time.recoded(time.names).codes, segment)
    columns, of_column = _merger(series[1], time.codes, segment)
    row_mean, column_mean = (m / m.sum(axis=1)[:, None] for m in (rows, columns))
    last_row, last_column = (m.indices[m.indptr[1:] - 1] for m in (rows, columns))
    lower, upper = (column_mean @ side for side in (problem.lower, problem.upper))
    # A level stands for the end of its segment, where a limit such as an emission cap may lie.
    is_level = problem.columns.role.isin(Role.STORAGE_LEVEL)[last_column]
    coarse = Problem.from_arrays(
        row_mean @ problem.matrix @ columns.T,
        columns @ problem.cost,
        lower=np.where(is_level, problem.lower[last_column], lower),
        upper=np.where(is_level, problem.upper[last_column], upper),
        row_lower=row_mean @ problem.row_lower,
        row_upper=row_mean @ problem.row_upper,
        offset=problem.offset,
        sense=problem.sense,
    )
    tags = {"rows": problem.rows.take(last_row), "columns": problem.columns.take(last_column)}
    return Coarse(coarse.replace(**tags), of_row, of_column)
