"""All scenarios as one LP, which the barrier solves sooner than cuts do, where memory allows."""

from __future__ import annotations

from esm_ext.api import (
    Context,
    Problem,
    Solution,
    available_memory,
    solve_subproblem,
)

# A rough ceiling on what the barrier and the copies of the Problem hold.
BYTES_PER_NONZERO = 2000


def as_one_lp(problem: Problem, context: Context) -> Solution | None:
    """The relaxation's optimum, which is also its bound; None if that is not to be had."""
    too_large = BYTES_PER_NONZERO * problem.matrix.nnz > available_memory()
    if too_large or not context.has_barrier or context.solver.ended:
        return None
    settings = context.settings.for_prepared()
    found = solve_subproblem(problem.relaxed(), settings, context.solver.quiet())
    return found.replace(bound=found.objective) if found.is_optimal else None
