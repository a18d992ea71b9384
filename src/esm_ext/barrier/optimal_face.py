"""From the middle of the optimal face, where the barrier ends, to a sparse point on it.

The capacities, and every column at a limit, are fixed. The rest is a small LP without a border,
all of whose points are optimal. Its objective breaks the ties in favour of small flows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.interface import ArrayProblem
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.projection import rounding_of_rows
from esm_ext.barrier.standard_form import StandardForm


@dataclass(frozen=True, eq=False)
class Face:
    """The columns that can still move, and their LP."""

    moving: NDArray[np.bool_]
    problem: ArrayProblem


def snapped(form: StandardForm, p: Point) -> Point:
    """With its columns and capacities exactly on the limits that are closed."""
    closed = np.where(form.columns.side == 0, tuned.CLOSED_CAPACITY, tuned.CLOSED_SLACK)
    x, v = form.onto_limits(p.x, p.v, p.s < np.minimum(closed, p.z))
    return p._replace(x=x, v=v)


def optimal_face(form: StandardForm, p: Point, tolerance: Floats) -> Face:
    """Through a point that is :func:`snapped`. `tolerance` has an entry for each node."""
    c, x = form.columns, p.x
    low, high = form.bounds_at(p.v)
    moving = (high - low > tuned.CLOSED_SLACK) & (c.curvature == 0)
    moving[form.limit_columns()[p.z > tuned.MAY_BIND * p.s]] = False
    matrix = form.entries()[:, moving].tocsr()
    rows = np.diff(matrix.indptr) > 0
    matrix, low, high = matrix[rows], low[moving], high[moving]
    # Unequal weights, or two like plants would go on sharing their load.
    weights = np.random.default_rng(0).uniform(1, 2, len(low))
    cost = weights * ((low >= 0).astype(float) - (high <= 0))
    # The point's own sums will not do: a free store's level is so high that they lack digits.
    fixed, v, none = x * ~moving, p.v * (form.sign < 0), np.zeros(len(low))
    sides = (form.constant - form.entries() @ fixed - form.coupling @ v)[rows]
    tolerance = tolerance + rounding_of_rows(form, fixed, v)
    problem = ArrayProblem(matrix, cost, none, low, high, sides, sides, none > 0, form.time[rows])
    # Traces may be most of the values, and would then set the units.
    guess = np.where(np.abs(x) > tuned.CLOSED_SLACK, x, 0.0)[moving]
    return Face(moving, problem._replace(guess=guess, tolerance=tolerance[rows]))
