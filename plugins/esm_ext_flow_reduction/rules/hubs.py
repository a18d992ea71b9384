"""Pass-through hubs go: a balance is solved for a flow whose bounds the other flows imply."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Floats, Problem, column_lengths, term_ranges
from esm_ext_flow_reduction.flows import removable
from esm_ext_flow_reduction.substitution import (
    Positions,
    Substituted,
    independent,
    substitute,
    usable_entries,
)


def apply(problem: Problem) -> tuple[Problem, Substituted] | None:
    p = problem
    row_lengths = np.diff(p.matrix.indptr)
    entries = usable_entries(p, row_lengths > 2, removable(p))
    rows, columns = p.entry_rows()[entries], p.matrix.indices[entries]
    across, down = row_lengths[rows], column_lengths(p)[columns]
    growth = (across - 1) * (down - 1) - (across + down - 1)
    entries, growth = entries[growth <= 0], growth[growth <= 0]
    implied = _bounds_are_implied(p, entries)
    if not implied.any():
        return None
    picked = independent(p, entries[implied], growth[implied].astype(float))
    result = substitute(p, picked, keep_bounds=False)
    return result if result[0].matrix.nnz <= p.matrix.nnz else None


def _bounds_are_implied(p: Problem, entries: Positions) -> NDArray[np.bool_]:
    least, most = term_ranges(p)
    rhs = p.row_lower[p.entry_rows()[entries]]
    return (rhs - _sum_of_others(p, most, entries, np.inf) >= least[entries]) & (
        rhs - _sum_of_others(p, least, entries, -np.inf) <= most[entries]
    )


def _sum_of_others(p: Problem, terms: Floats, entries: Positions, unbounded: float) -> Floats:
    """For each entry, the sum of the other terms of its row."""
    rows, infinite = p.entry_rows(), np.isinf(terms)
    finite = np.where(infinite, 0.0, terms)
    others = np.bincount(rows, finite, p.n_rows)[rows[entries]] - finite[entries]
    endless = np.bincount(rows, infinite, p.n_rows)[rows[entries]] > infinite[entries]
    return np.where(endless, unbounded, others)
