"""HiGHS's crossover from an interior point to a basis, which simplex then proves."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.basis import AT_LOWER, AT_ZERO, Basis
from esm_ext.problems.problem import Floats, Problem
from esm_ext.processes import helpers
from esm_ext.solvers.highs.model import model_arguments
from esm_ext.solvers.solver_run import SolverRun

TASK = "esm_ext.solvers.highs.tasks:crossover"


def usual_steps(problem: Problem) -> int:
    """Crossover that goes well takes about one step for each row and column. This is twice that."""
    return 2 * (problem.n_rows + problem.n_columns)


def cross_over(
    problem: Problem, primal: Floats, duals: Floats, solver: SolverRun, steps: int | None = None
) -> Basis | None:
    """A basis near an interior point; None if crossover failed, was stopped, or ran out of steps.

    Unlike a clock, `steps` ends it at the same place in every run.
    """
    p = problem
    reduced, duals = p.sign * p.reduced_costs(duals), p.sign * duals
    # HiGHS wants a point that is exactly complementary: at a bound, or without a multiplier.
    at_lower, at_upper = _resting(primal, reduced, p.lower, p.upper)
    primal = np.clip(np.select([at_lower, at_upper], [p.lower, p.upper], primal), p.lower, p.upper)
    reduced = np.where(at_lower | at_upper | (p.lower == p.upper), reduced, 0.0)
    activity = p.matrix @ primal
    on_lower, on_upper = _resting(activity, duals, p.row_lower, p.row_upper)
    equal = p.row_lower == p.row_upper
    duals = np.where(on_lower | on_upper | equal, duals, 0.0)
    # It also wants one side for each row, and counts a row as tight only if it has no slack.
    nearer_lower = activity - p.row_lower < p.row_upper - activity
    from_below = on_lower | (nearer_lower & ~on_upper)
    nudge = 1e-12 * (1 + np.abs(activity))
    lower = np.where(from_below, np.where(on_lower, activity + nudge, p.row_lower), -np.inf)
    upper = np.where(from_below, np.inf, np.where(on_upper, activity - nudge, p.row_upper))
    if (np.isinf(lower) & np.isinf(upper) & ~equal).any():
        return None
    one_sided = p.replace(
        row_lower=np.where(equal, p.row_lower, lower), row_upper=np.where(equal, p.row_upper, upper)
    )
    model = model_arguments(one_sided.replace(cost=p.sign * p.cost, sense="min").relaxed())
    values = {"col_value": primal, "row_value": activity, "col_dual": reduced, "row_dual": duals}
    arguments = {"model": model, "steps": steps, **values}
    statuses = helpers.run(helpers.HIGHS, TASK, arguments, lambda: solver.ended)
    if statuses is None:
        return None
    return Basis(*(np.where(s > AT_ZERO, AT_LOWER, s) for s in statuses))


def _resting(
    values: Floats, multipliers: Floats, lower: Floats, upper: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Where the multiplier outweighs the distance to the lower, and to the upper, bound."""
    return multipliers > np.maximum(values - lower, 0), -multipliers > np.maximum(upper - values, 0)
