"""Branch and bound for an attempt, which passes on its solutions as it finds them."""

from __future__ import annotations

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.highs.branching import Branching
from esm_ext.solvers.highs.session import solve_with_highs
from esm_ext.solvers.solver import Solver


def branch_and_bound(problem: Problem, solver: Solver, start: Floats | None = None) -> Solution:
    """Solve an attempt's MILP from the incumbent, and publish what turns up on the way.

    `problem` may be a tightened one, so long as it still holds an optimum.
    """
    store = solver.incumbents
    if start is None and store.incumbent:
        start = store.incumbent.primal
    if solver.name != "highs":
        return solver.solve(problem, start=start)
    if store.has_default_solve:
        return Branching(problem, store.publish).run(solver, start)
    return solve_with_highs(problem, solver.using(Method(), problem), None, start, store.publish)
