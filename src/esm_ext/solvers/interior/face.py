"""From the middle of the optimal face, where the barrier ends, to a sparse point on it.

The capacities, and every column at a limit, are fixed. The rest is a small LP without a border,
all of whose points are optimal. Its objective breaks the ties in favour of small flows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.solvers.interior.compiled import Floats
from esm_ext.solvers.interior.form import Form
from esm_ext.solvers.interior.vectors import Point
from esm_ext.solvers.program import Program

# A limit whose multiplier is this share of its slack may bind, so its column stays where it is.
MAY_BIND = 1e-2
# A slack this small beside the typical value, and beside its multiplier, is closed.
CLOSED = 1e-9
# A cautious point closes only slacks this small, which even a small part does not notice.
SLIGHT = 1e-11
# How far the ties' own LP is solved.
GAP, RESIDUAL = 1e-12, 1e-8


@dataclass(frozen=True, eq=False)
class Face:
    """The point with its closed slacks at zero, and the LP of the columns that can still move."""

    x: Floats
    v: Floats
    moving: NDArray[np.bool_]
    program: Program


def _closed(p: Point) -> NDArray[np.bool_]:
    return np.asarray(p.s < np.minimum(CLOSED, p.z))


def snapped(form: Form, p: Point) -> tuple[Floats, Floats]:
    """The columns and nodes, exactly on the limits that are closed."""
    c, closed, column = form.columns, _closed(p), form.limit_columns()
    v, own = p.v.copy(), closed & (c.side == 0) & (c.share != 0)
    v[c.capacity[own]] = c.room[own] / c.share[own]
    low, high = form.bounds_at(v)
    x = np.clip(p.x, low, high)
    for side, bound in ((1, high), (-1, low)):
        resting = column[closed & (c.side == side)]
        x[resting] = bound[resting]
    return x + 0.0, v + 0.0


def optimal_face(form: Form, p: Point) -> Face:
    c, (x, v) = form.columns, snapped(form, p)
    low, high = form.bounds_at(v)
    moving = (high - low > CLOSED) & (c.curvature == 0)
    moving[form.limit_columns()[p.z > MAY_BIND * p.s]] = False
    entries = (c.entries, c.entry_nodes.view(np.int32), c.entry_starts.view(np.int32))
    matrix = sparse.csc_array(entries, shape=(form.n_nodes, len(x)))[:, moving].tocsr()
    rows = np.diff(matrix.indptr) > 0
    matrix, low, high = matrix[rows], low[moving], high[moving]
    # Unequal weights, or two like plants would go on sharing their load.
    weights = np.random.default_rng(0).uniform(1, 2, len(low))
    cost = weights * ((low >= 0).astype(float) - (high <= 0))
    # What the point itself gives is feasible, whatever rounding did to the fixed columns.
    sides, none = matrix @ x[moving], np.zeros(len(low))
    program = Program(
        matrix, cost, none, low, high, sides, sides, none > 0, form.time[rows], guess=x[moving]
    )
    return Face(x, v, moving, program)
