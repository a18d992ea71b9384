"""Two flows in a fixed ratio, such as into and out of a connection or converter, become one."""

from __future__ import annotations

import numpy as np

from esm_ext.api import Problem, Role, column_lengths
from esm_ext_flow_reduction.flows import removable
from esm_ext_flow_reduction.substitution import Substituted, independent, substitute, usable_entries


def apply(problem: Problem) -> tuple[Problem, Substituted] | None:
    pairs = np.diff(problem.matrix.indptr) == 2
    if not (pairs & (problem.row_lower == problem.row_upper)).any():
        return None
    # Capacities in a fixed ratio, such as a line's at its two ends, become one as well.
    capacity = problem.columns.role.isin(Role.CAPACITY) & ~(problem.integer | problem.curved)
    among_capacities = (
        np.bincount(problem.entry_rows(), capacity[problem.matrix.indices], problem.n_rows) == 2
    )
    entries = np.append(
        usable_entries(problem, pairs, removable(problem)),
        usable_entries(problem, pairs & among_capacities, capacity),
    )
    if not entries.size:
        return None
    lengths = column_lengths(problem)[problem.matrix.indices[entries]]
    return substitute(
        problem, independent(problem, entries, lengths.astype(float)), keep_bounds=True
    )
