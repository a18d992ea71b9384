"""The least violation that makes a model feasible, and the point that proves it enough."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from esm_ext.api import Context, Floats, Problem, Solution, primal_error, solve_problem
from esm_ext_explain.demands import Demands, Kind, without_costs

# An amount below this share of what was asked is rounding, if the model holds without it.
NEGLIGIBLE = 1e-6
# A policy limit that binds is made this much cheaper, for as long as that halves the violations.
DISCOUNT, MOST_DISCOUNTS = 1e-3, 3
# Once fractions have shown a violation, whole numbers get these seconds, or this many times theirs.
LEAST_SECONDS, PATIENCE = 20.0, 5.0
MIP_GAP = 0.01


@dataclass(frozen=True, eq=False)
class Violation:
    """`amounts` has one for each entry of `demands`, and `duals` one for each of its rows.

    Attributes
    ----------
    is_verified
        Whether a point passed the check on the model with these amounts granted.
    decided
        The Problem whose duals these are, if its integers were fixed for that.
    """

    demands: Demands
    amounts: Floats
    duals: Floats | None = None
    is_verified: bool = False
    decided: Problem | None = None

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.amounts))


def least_violation(demands: Demands, context: Context) -> Violation | None:
    """None if time ran out before anything was proven."""
    started = time.monotonic()
    found = _fewest(demands, context)
    if found is None or not demands.problem.is_mip:
        return found
    if found.count:
        seconds = max(LEAST_SECONDS, PATIENCE * (time.monotonic() - started))
        context = context.replace(solver=context.solver.within(seconds))
    return _in_whole_numbers(found, context) or (found if found.count else None)


def _solve(problem: Problem, context: Context) -> Solution:
    return solve_problem(problem, context.settings, context.solver).solution


def _relaxed(demands: Demands, context: Context) -> Violation | None:
    found = _solve(demands.elastic().relaxed(), context)
    return _read(demands, found, context) if found.is_optimal else None


def _fewest(demands: Demands, context: Context) -> Violation | None:
    found = _relaxed(demands, context)
    for _ in range(MOST_DISCOUNTS):
        if found is None or found.duals is None or found.count <= 1:
            break
        is_policy, prices = demands.kinds == Kind.POLICY, np.abs(found.duals[demands.rows])
        binding = is_policy & (prices > 1e-6 * found.demands.weights)
        if not (binding.any() and found.amounts[~is_policy].any()):
            break
        other = _relaxed(found.demands.reweighted(binding, DISCOUNT * prices), context)
        if other is None or 2 * other.count > found.count:
            break
        found = other
    return found


def _read(demands: Demands, found: Solution, context: Context) -> Violation:
    """Drop the amounts that are only rounding, and check the point on what is left."""
    assert found.primal is not None
    x, amounts = np.split(found.primal, [demands.problem.n_columns])
    sizes = np.abs(demands.bounds)
    sizes = np.where(sizes > 0, sizes, abs(demands.problem.matrix[demands.rows]) @ np.abs(x))
    kept, limits = np.where(amounts > NEGLIGIBLE * sizes, amounts, 0.0), context.tolerances
    granted = demands.granted(kept)
    is_verified = primal_error(granted, x, limits) <= limits.residual
    if not (is_verified or granted.is_mip):
        # Either this point leant on the rounding, or a small amount is real.
        is_verified = _solve(
            without_costs(demands.granted(kept * (1 + NEGLIGIBLE))), context
        ).is_optimal
        finer = np.where(amounts > NEGLIGIBLE**2 * sizes, amounts, 0.0)
        if not (is_verified or context.solver.ended):
            kept = finer
            is_verified = primal_error(demands.granted(kept), x, limits) <= limits.residual
    return Violation(demands, kept, found.duals, is_verified)


def _in_whole_numbers(relaxed: Violation, context: Context) -> Violation | None:
    if relaxed.is_verified:
        return relaxed
    demands, elastic = relaxed.demands, relaxed.demands.elastic()
    solver = context.solver.with_options({"mip_rel_gap": MIP_GAP})
    found = _solve(elastic, context.replace(solver=solver))
    if found.primal is None:
        return None
    whole = _read(demands, found, context)
    # A design that is merely the best so far says nothing against the model.
    if whole.count and not (found.is_optimal or found.bound > 0.5 * found.objective):
        return None
    if not whole.count or np.array_equal(whole.amounts > 0, relaxed.amounts > 0):
        return replace(whole, duals=relaxed.duals)
    values = found.primal[elastic.integer]
    decided = elastic.with_bounds(elastic.integer, values, values)
    return replace(whole, duals=_solve(decided.relaxed(), context).duals, decided=decided)
