"""What the shape of a matrix says about how to solve it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from esm_ext.problems.problem import Problem

# Below this many non-zeros simplex is done before any other method has set itself up.
SMALL = 20_000
# An ordinary flow stands in a handful of rows; a capacity stands in one for each time step.
LINKING_ROWS = 12


def is_small(problem: Problem) -> bool:
    return bool(problem.matrix.nnz < SMALL)


def pivot_work(problem: Problem) -> float:
    """The predicted nanoseconds of a pivot on a hard LP."""
    return float(2e4 + 2.0 * problem.matrix.nnz)


def column_lengths(problem: Problem) -> NDArray[np.intp]:
    return np.bincount(problem.matrix.indices, minlength=problem.n_columns)


def linking_columns(problem: Problem) -> NDArray[np.bool_]:
    """The few columns, such as capacities, that tie many time steps together."""
    lengths = column_lengths(problem)
    if problem.columns.time.known.any():
        long = ~problem.columns.time.known & (lengths >= LINKING_ROWS)
    else:
        # A line's flow may stand in dozens of cycles, so without tags ask for much more.
        long = lengths >= LINKING_ROWS * max(np.percentile(lengths, 75) if len(lengths) else 0, 2)
    return np.asarray(long & (problem.lower < problem.upper))


def independent_parts(problem: Problem) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Number the parts that share no variable. Gives the part of each row and of each column."""
    n_rows, size = problem.n_rows, problem.n_rows + problem.n_columns
    matrix = problem.matrix
    starts = np.append(matrix.indptr, np.full(problem.n_columns, matrix.nnz))
    graph = sparse.csr_array((matrix.data, matrix.indices + n_rows, starts), shape=(size, size))
    parts = connected_components(graph, directed=False)[1]
    return parts[:n_rows], parts[n_rows:]
