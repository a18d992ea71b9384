"""What a framework gets from a solve that a limit has ended."""

from __future__ import annotations

from esm_ext.pipeline.solve import Outcome
from esm_ext.problems.solution import Solution


def usable_solution(outcome: Outcome) -> Solution:
    """Without a point that misses its constraints, such as the zeros that simplex starts from.

    The report then loses that point's objective and capacities too.
    """
    solution, report = outcome.solution, outcome.report
    if not solution.status.is_limit or report.check.is_feasible(outcome.tolerances):
        return solution
    report.objective, report.nonzero_share, report.capacities = None, None, []
    return Solution(solution.status, bound=solution.bound, method=solution.method)
