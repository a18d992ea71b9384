"""Starting from the optimum of a similar problem, which is moved back onto the central path.

At that optimum every limit has a slack or a multiplier of zero, so no step could leave it. Both
are raised by the same amount until their product is mu. The more the problem has changed, the
larger mu must be, or the first steps jam.
"""

from __future__ import annotations

import math

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.interface import Optimum
from esm_ext.barrier.jit.kernels import Integers
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.standard_form import StandardForm
from esm_ext.barrier.step import Iterate, Measures


def _owners(form: StandardForm) -> Integers:
    """The column or row of the ArrayProblem that each limit bounds, numbered as its origins are."""
    c, column = form.columns, form.limit_columns()
    owner = form.column_origin.copy()
    is_slack = (owner < 0) & (np.diff(c.entry_starts) > 0)
    owner[is_slack] = form.node_origin[c.entry_nodes[c.entry_starts[:-1][is_slack]]]
    of_bounds = np.where(c.side == 0, form.node_origin[c.capacity], owner[column])
    return np.where(form.limit_origin < 0, of_bounds, form.limit_origin)


def optimum_of(form: StandardForm, p: Point, shape: tuple[int, int]) -> Optimum:
    """From a point that has converged. A limit whose slack is the larger loses its multiplier."""
    (n_rows, n_columns), owner = shape, _owners(form)
    primal, duals = form.restore(shape, p.x, p.v, p.z)
    closed = -np.bincount(owner, form.limit_factor * p.z * (p.z > p.s), n_columns + n_rows)
    has_limits = np.bincount(owner, minlength=len(closed))[n_columns:] > 0
    return Optimum(primal, np.where(has_limits, closed[n_columns:], duals), closed[:n_columns])


def place(form: StandardForm, p: Point, optimum: Optimum) -> None:
    """The limits that were closed stay so, however they have moved. The steps follow them."""
    c, v, entries = form.columns, p.v[: form.n_nodes], form.entries()
    known = np.concatenate([optimum.primal, optimum.duals, [0.0]])
    p.x[:], v[:] = known[form.column_origin], known[form.node_origin]
    unmet = (form.constant - entries @ p.x - form.coupling @ v) * (form.sign > 0)
    p.x[:] += (form.column_origin < 0) * (entries.T @ unmet)
    known[: len(optimum.primal)] = optimum.reduced_costs
    p.z[:] = np.maximum(-known[_owners(form)] / form.limit_factor, 0.0)
    slack = c.rhs - c.side * p.x[form.limit_columns()] - c.capacity_term * v[c.capacity]
    p.s[:] = np.where(p.z > 0, 0.0, np.maximum(slack, 0.0))


def recentre(iterate: Iterate, size: float, *, is_trusted: bool = False) -> bool:
    """Make all products equal. False if a cold start would be as near.

    `size` is what the gap is measured against. A trusted point is taken whatever its residuals,
    as a few may be huge where its prices had run away.
    """
    iterate.resume(p := iterate.point)
    n_limits = iterate.measure().n_limits
    change = iterate.weighted_residuals() / size if size else math.inf
    if not (math.isfinite(change) and (is_trusted or change <= tuned.COLD_CHANGE)):
        return False
    # Too small a gap jams the run, and too large a one costs only a few iterations.
    gap = max(math.sqrt(change), tuned.GAP_PER_CHANGE * change * is_trusted)
    gap = float(np.clip(gap, *tuned.WARM_GAP_RANGE))
    mu, difference = gap * size / n_limits, p.s - p.z
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * mu)) / 2
    p.s[:] = np.where(difference > 0, larger, mu / larger)
    p.z[:] = mu / p.s
    iterate.resume(p)
    return True


def size_of_costs(iterate: Iterate) -> float:
    """The objective, if no terms cancelled."""
    form, p = iterate.form, iterate.point
    capacities = np.abs(form.constant * p.v[: form.n_nodes]) @ (form.sign < 0)
    return float(np.abs(form.columns.cost * p.x).sum() + capacities)


def has_jammed(first: Measures, now: Measures) -> bool:
    """Whether the first few steps were short. Shifts hide that in the other residuals."""
    residual = max(tuned.WARM_PROGRESS * first.equality_residual, tuned.ACCURATE)
    return not (now.equality_residual <= residual and now.mu <= tuned.WARM_PROGRESS * first.mu)
