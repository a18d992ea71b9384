"""A little more of each capacity that is built, so that a solver accepts their dispatch.

At exactly the optimal capacities, the dispatch has no slack left in its tightest hours. Whether a
solver then finds it feasible is a matter of rounding.
"""

from __future__ import annotations

import numpy as np

from esm_ext.problems.bound_rows import BoundRows
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.structure import linking_columns
from esm_ext.problems.tags import Role
from esm_ext.problems.yardsticks import magnitudes

# As a fraction of each capacity: far above rounding, and far below what the check can see.
HEADROOM = 1e-10
# A row may move this much further out, as a fraction of its terms, which is rounding.
ROUNDING = 1e-15


def with_headroom(problem: Problem, primal: Floats, headroom: float = HEADROOM) -> Floats:
    """Capacities stay as they are if a row minds more of them, as a minimum output does."""
    p, tags = problem, problem.columns
    is_capacity = linking_columns(p) | tags.role.isin(Role.CAPACITY)
    if tags.time.known.any():
        # An area, say, may be tied to a capacity, and must then grow with it.
        is_capacity |= ~tags.time.known
    grown = np.minimum(primal * (1 + headroom), BoundRows.of(p).upper)
    extra = np.where(is_capacity & (primal > 0), np.maximum(grown - primal, 0.0), 0.0)
    sums, rounding = p.matrix @ primal, ROUNDING * (magnitudes(p.matrix) @ np.abs(primal))
    above = np.maximum(p.row_upper - sums, 0.0) + rounding
    below = np.maximum(sums - p.row_lower, 0.0) + rounding
    terms = p.matrix[:, growing := np.flatnonzero(extra)]
    while (objects := ((moved := terms @ extra[growing]) > above) * 1.0 - (-moved > below)).any():
        pushing = terms.multiply(objects[:, None]).max(axis=0).toarray().ravel() > 0
        extra[growing[pushing]] = 0.0
    return np.asarray(primal + extra)
