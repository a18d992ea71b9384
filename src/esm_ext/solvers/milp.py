"""Branch and bound for an attempt that runs beside others."""

from __future__ import annotations

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.structure import is_small
from esm_ext.solvers.highs.branching import Branching
from esm_ext.solvers.solver import Solver


def branch_and_bound(problem: Problem, solver: Solver, start: Floats | None = None) -> Solution:
    """Solve an attempt's MILP from the incumbent, and publish what turns up on the way.

    `problem` may be a tightened one, so long as it still holds an optimum.
    """
    store = solver.incumbents
    if start is None and store.incumbent:
        start = store.incumbent.primal
    if not store.has_default_solve or is_small(problem):
        return solver.solve(problem, start=start)
    return Branching(problem, store.publish).run(solver, start)
