"""Big-Ms: whether a MILP's are too large for branch and bound, and making them smaller.

A solver takes 1e-6 for zero in an integer. Where that much of a big-M is a noticeable flow, it may
prune the optimum, and no check can tell from its answer.
"""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from esm_ext.problems.activity import BLUR, term_ranges, tightened
from esm_ext.problems.bound_rows import BoundRows
from esm_ext.problems.problem import Problem
from esm_ext.problems.yardsticks import magnitudes, sizes_of

# A big-M is too large at this many times the flows in its row.
TOO_LARGE = 1e5
# Bounds are passed along at most this many rows in a chain.
PASSES = 12
# A new big-M is this much larger than it need be, so that rounding makes no limit of it.
MARGIN = 1e-3

_ratios: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


def has_huge_big_ms(problem: Problem) -> bool:
    if problem not in _ratios:
        _ratios[problem] = big_m_ratio(problem) if problem.is_mip else 0.0
    return _ratios[problem] > TOO_LARGE


def big_m_ratio(problem: Problem) -> float:
    """The largest coefficient of an integer, over the size of the continuous terms in its row."""
    p, terms = problem, magnitudes(problem.matrix)
    if p.integer.all():
        return 0.0
    sizes = sizes_of(p, terms, np.zeros(p.n_columns)).columns
    # An hour with next to no demand does not make its plants small.
    flows = terms @ (np.maximum(sizes, np.median(sizes[~p.integer])) * ~p.integer)
    beside = flows[p.entry_rows()]
    counts = (p.integer & (p.lower < p.upper))[terms.indices] & (beside > 0)
    return float((terms.data[counts] / beside[counts]).max(initial=0.0))


def with_smaller_big_ms(problem: Problem, known_objective: float = math.nan) -> Problem:
    """Each of its solutions is one of `problem`, and an optimum is among them.

    `known_objective` is that of a solution. What would cost more need then not fit either.
    """
    own = BoundRows.of(problem)
    lower = np.where(problem.integer, np.ceil(own.lower - MARGIN), own.lower)
    upper = np.where(problem.integer, np.floor(own.upper + MARGIN), own.upper)
    p = problem.replace(cost=problem.sign * problem.cost, lower=lower, upper=upper, sense="min")
    if math.isfinite(cutoff := problem.sign * (known_objective - problem.offset)):
        p = p.with_rows(p.cost[None], -np.inf, cutoff + MARGIN * abs(cutoff), "cutoff")
    for _ in range(PASSES):
        before, implied = p, _no_larger_than_needed(tightened(p))
        p = _least_coefficients(implied.with_bounds(p.integer, lower[p.integer], upper[p.integer]))
        if not (p.upper - p.lower < (before.upper - before.lower) / 2).any():
            break
    p = p.select(rows=slice(problem.n_rows))
    return problem.replace(matrix=p.matrix, row_lower=p.row_lower, row_upper=p.row_upper)


def _no_larger_than_needed(p: Problem) -> Problem:
    """A column that earns nothing, such as a capacity, need not exceed what its rows ask of it."""
    rows, columns, needed = p.entry_rows(), p.matrix.indices, p.lower.copy()
    least, greatest = term_ranges(p)
    for entries, terms, limit in (
        (p.matrix.data, least, p.row_lower),
        (-p.matrix.data, -greatest, -p.row_upper),
    ):
        asks = (entries > 0) & np.isfinite(limit[rows])
        with np.errstate(invalid="ignore"):
            others = np.bincount(rows, terms, p.n_rows)[rows] - terms
            blur = BLUR * np.bincount(rows, np.abs(terms), p.n_rows)[rows]
            ends = (limit[rows] - others + blur)[asks] / entries[asks]
        np.maximum.at(needed, columns[asks], np.where(np.isnan(ends), np.inf, ends))
    is_spare = (p.cost >= 0) & np.isfinite(p.lower) & (needed < p.upper)
    return p.replace(upper=np.where(is_spare, needed, p.upper))


def _least_coefficients(p: Problem) -> Problem:
    """One step of an integer need move its row no further than the row can be exceeded."""
    rows, data, is_integer = p.entry_rows(), p.matrix.data, p.integer[p.matrix.indices]
    side = np.isinf(p.row_lower) * 1.0 - np.isinf(p.row_upper)
    least, greatest = term_ranges(p)
    most = np.where(side[rows] > 0, greatest, -least)
    limit = np.where(side > 0, p.row_upper, -p.row_lower)
    with np.errstate(invalid="ignore"):
        # Apart, as the big-Ms cancel against the limit and would round the flows away.
        steps, flows = (
            np.bincount(rows, np.where(kind, most, 0.0), p.n_rows)
            for kind in (is_integer, ~is_integer)
        )
        excess = (1 + MARGIN) * np.maximum(steps - limit + flows + BLUR * np.abs(steps), 0.0)
        shrinks = is_integer & (side[rows] != 0) & (np.abs(data) > 2 * excess[rows])
    new = np.where(shrinks, np.copysign(excess[rows], data), data)
    # The row keeps its meaning where each such integer presses it hardest.
    pressing = np.where(shrinks, most, 0.0) * side[rows] / data
    old_terms, new_terms = (np.bincount(rows, pressing * each, p.n_rows) for each in (data, new))
    matrix = sparse.csr_array((new, p.matrix.indices, p.matrix.indptr), p.matrix.shape, copy=True)
    matrix.eliminate_zeros()
    return p.replace(
        matrix=matrix,
        row_lower=p.row_lower - old_terms + new_terms,
        row_upper=p.row_upper - old_terms + new_terms,
    )
