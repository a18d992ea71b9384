"""Checking the proof that a Problem has no optimum: a Farkas ray, or a ray without end.

A proof must hold with every limit wider by the solver's tolerance, and it may not rest on any
guess of how large a column can be. Only a sum that cancels to its last digits counts as zero.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.bound_rows import BoundRows
from esm_ext.problems.check import Tolerances, check, largest_violation
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.yardsticks import magnitudes

# A sum below this share of its terms is zero. No solver resolves a coefficient more finely.
CANCELLED = 1e-10
# A ray travels through the transformations as a point this far out, where costs and constants
# vanish beside it. What is less than the square root of this came from them.
FAR = 2.0**300
# Noise is taken out of a ray in at most this many passes.
PASSES = 12


def far_prices(problem: Problem, multipliers: Floats) -> Solution:
    """Duals far out along a Farkas ray, whose positive multipliers stand for lower sides."""
    duals = problem.sign * FAR * multipliers
    return Solution(Status.UNKNOWN, duals=duals, reduced_costs=problem.reduced_costs(duals))


def far_point(direction: Floats) -> Solution:
    return Solution(Status.UNKNOWN, primal=FAR * direction)


def multipliers_of(problem: Problem, far: Solution) -> Floats:
    assert far.duals is not None
    return _direction(problem.sign * far.duals)


def _direction(far: Floats) -> Floats:
    return np.where(np.abs(far) > FAR**0.5, far / FAR, 0.0)


def is_proven(problem: Problem, solution: Solution, limits: Tolerances) -> bool:
    """Whether a Solution's evidence proves its status, infeasible or unbounded."""
    match solution.status, solution.evidence:
        case Status.INFEASIBLE, (far,) if far.duals is not None:
            return proves_infeasible(problem, multipliers_of(problem, far), limits)
        case Status.UNBOUNDED, (point, far) if point.primal is not None and far.primal is not None:
            return (
                check(problem, point, limits).is_feasible(limits)
                and not largest_violation(problem, point.primal, limits).is_noticed
                and proves_endless(problem, _direction(far.primal), limits)
            )
    return False


def proves_infeasible(problem: Problem, multipliers: Floats, limits: Tolerances) -> bool:
    """Whether this weighted sum of the rows asks for more than the columns' bounds allow."""
    if not np.isfinite(multipliers).all():
        return False
    wide = limits.absolute
    p = problem.replace(
        lower=problem.lower - wide,
        upper=problem.upper + wide,
        row_lower=problem.row_lower - wide,
        row_upper=problem.row_upper + wide,
    )
    bounds, terms = BoundRows.of(p), magnitudes(p.matrix)
    if (bounds.lower - bounds.upper > limits.rounding * np.abs(bounds.lower)).any():
        return True
    sides = np.where(multipliers > 0, p.row_lower, p.row_upper)
    y = np.where(np.isfinite(sides), multipliers, 0.0)
    y[bounds.rows] = 0.0
    for _ in range(PASSES):
        weights, sizes = p.matrix.T @ y, terms.T @ np.abs(y)
        ends = np.where(weights > 0, bounds.upper, bounds.lower)
        is_zero = np.abs(weights) <= CANCELLED * sizes
        escapes = np.isinf(ends) & ~is_zero
        if not escapes.any():
            sides, ends = np.where(y != 0, sides, 0.0), np.nan_to_num(ends, posinf=0.0, neginf=0.0)
            blur = limits.rounding * (np.abs(y) @ np.abs(sides) + sizes @ np.abs(ends * ~is_zero))
            return bool(y @ sides - weights @ ends > blur)
        # Any multipliers may be tried, so those go that pull on a column without an end.
        y[_pulling(p, y[p.entry_rows()] * (weights * escapes)[p.matrix.indices], by_row=True)] = 0.0
    return False


def proves_endless(problem: Problem, direction: Floats, limits: Tolerances) -> bool:
    """Whether the objective improves along this direction, and no limit ever stops it."""
    p, terms, bounds = problem, magnitudes(problem.matrix), BoundRows.of(problem)
    if not np.isfinite(direction).all():
        return False
    is_open = np.isinf(np.where(direction > 0, bounds.upper, bounds.lower)) & ~p.curved
    d = np.where(is_open, direction, 0.0)
    for _ in range(PASSES):
        change = p.matrix @ d
        stops = np.isfinite(np.where(change > 0, p.row_upper, p.row_lower))
        stops &= np.abs(change) > CANCELLED * (terms @ np.abs(d))
        if not stops.any():
            unnoticed = (limits.absolute + CANCELLED * np.abs(p.cost)) @ np.abs(d)
            return bool(-p.sign * p.cost @ d > unnoticed)
        d[_pulling(p, (change * stops)[p.entry_rows()] * d[p.matrix.indices], by_row=False)] = 0.0
    return False


def _pulling(problem: Problem, factors: Floats, *, by_row: bool) -> NDArray[np.intp]:
    """The rows, or the columns, of the matrix entries that have the sign of their factor."""
    places = problem.entry_rows() if by_row else problem.matrix.indices
    return np.asarray(places[problem.matrix.data * factors > 0])
