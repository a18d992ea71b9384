"""Two flows in a fixed ratio, such as into and out of a connection or converter, become one."""

from __future__ import annotations

import numpy as np

from esm_ext.api import Problem, column_lengths
from esm_ext_flow_reduction.activity import removable
from esm_ext_flow_reduction.substitution import Substituted, independent, substitute, usable_entries


def apply(problem: Problem) -> tuple[Problem, Substituted] | None:
    pairs = np.diff(problem.matrix.indptr) == 2
    if not (pairs & (problem.row_lower == problem.row_upper)).any():
        return None
    entries = usable_entries(problem, pairs, removable(problem))
    if not entries.size:
        return None
    lengths = column_lengths(problem)[problem.matrix.indices[entries]]
    return substitute(problem, independent(problem, entries, lengths.astype(float)), keep_bounds=True)
