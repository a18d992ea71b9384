"""What the solve says of a model. Where tolerances decide, an explanation must follow it."""

from __future__ import annotations

from esm_ext.api import Context, Problem, Status, solve_subproblem
from esm_ext_explain.demands import without_costs

# Any design shows that a MILP is feasible, so the search may end at the first.
ANY_GAP = 1e9


def verdict_on(problem: Problem, context: Context) -> Status:
    """`OPTIMAL`, `INFEASIBLE` or `UNBOUNDED`, or else why the solve could not tell."""
    solver = context.solver
    if problem.is_mip:
        solver = solver.with_options(dict.fromkeys(solver.dialect.mip_gap[:1], ANY_GAP))
    status = solve_subproblem(problem, context.settings, solver).status
    if status is not Status.INFEASIBLE_OR_UNBOUNDED:
        return status
    # Without costs nothing is unbounded.
    status = solve_subproblem(without_costs(problem), context.settings, solver).status
    if status is Status.OPTIMAL:
        return Status.UNBOUNDED
    return Status.INFEASIBLE if status.has_no_optimum else status
