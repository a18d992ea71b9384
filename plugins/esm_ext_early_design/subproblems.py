"""The solves that all methods share, and the best design that they have led to."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import (
    Branching,
    Context,
    Feasibility,
    Floats,
    Problem,
    Solution,
    Status,
    fix_columns,
    rows_to_bounds,
    solve_subproblem,
    tightened,
)

Mask = NDArray[np.bool_]

# A value this close to a whole number is one.
WHOLE = 1e-5
# A part gets this many times the relaxation's seconds, and at least these.
PATIENCE, LEAST_SECONDS = 2.0, 3.0
MOST_NODES = 200
# A part is to give a design soon, and not a proof.
BRISK = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


def part_of(problem: Problem, x: Floats, free: Mask) -> Problem:
    """The free columns and the rows that they stand in, with the other columns as in `x`."""
    part = fix_columns(problem, ~free, x[~free])[0]
    return part.select(rows=np.diff(part.matrix.indptr) > 0)


class Subproblems:
    """Its `problem` is minimised, and has its bounds as bounds."""

    def __init__(self, problem: Problem, context: Context, details: dict[str, Any]) -> None:
        self._given, self._details = problem, details
        # A least capacity of 2.1 modules means three, which can close most of the gap.
        implied = tightened(p := rows_to_bounds(problem)[0])
        lower = np.where(p.integer, np.ceil(implied.lower - WHOLE), p.lower)
        upper = np.where(p.integer, np.floor(implied.upper + WHOLE), p.upper)
        minimised = {"cost": p.sign * p.cost, "offset": p.sign * p.offset, "sense": "min"}
        self.problem = p.replace(lower=lower, upper=upper, **minimised)
        self._incumbents, dialect = context.solver.incumbents, context.solver.dialect
        self.solver = context.solver.quiet().without(*dialect.objective_values)
        self._settings = context.settings.for_restated()
        self.is_feasible = Feasibility(self.problem, context.tolerances).holds
        self.best: Solution | None = None
        self.bound, self.seconds = -math.inf, LEAST_SECONDS
        details["designs"] = []

    def lp(self, problem: Problem) -> Solution | None:
        if self.solver.ended or (problem.lower > problem.upper).any():
            return None
        # Simplex can take for ever to confirm what the barrier suspects, and we can do without.
        limit = math.inf if self.bound == -math.inf else 2 * self.seconds
        solver = self.solver.without("solver", "run_crossover").within(limit)
        found = solve_subproblem(problem.relaxed(), self._settings, solver)
        return found if found.is_optimal else None

    def relaxation(self) -> Solution | None:
        started = time.perf_counter()
        if found := self.lp(self.problem):
            self.bound = found.objective
            self.seconds = max(PATIENCE * (time.perf_counter() - started), LEAST_SECONDS)
            bound = self._given.sign * self.bound
            self._incumbents.publish(Solution(Status.UNKNOWN, bound=bound, method="relaxation"))
        return found

    def milp(self, part: Problem, gap: float, start: Floats | None = None) -> Floats | None:
        """The best design of a part within its time. `gap` is in the objective's units."""
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "mip_max_nodes": MOST_NODES}
        solver = self.solver.with_options(options | BRISK).within(self.seconds)
        return Branching(part).run(solver, start).primal

    def around(self, x: Floats, free: Mask, gap: float, *, is_design: bool) -> Floats | None:
        """Solve for some columns, with the others as in `x`."""
        if self.solver.ended or not free.any():
            return None
        part = part_of(self.problem, x, free)
        if (found := self.milp(part, gap, x[free] if is_design else None)) is None:
            return None
        whole = x.copy()
        whole[free] = found
        return whole

    def operate(self, x: Floats, method: str) -> bool:
        """Keep the rounded decisions and solve for the rest. False if they allow no solution."""
        p = self.problem
        whole = np.clip(np.round(x), p.lower, p.upper)[p.integer]
        if found := self.lp(p.with_bounds(p.integer, whole, whole)):
            assert found.primal is not None
            self.keep(found.primal, method)
        return found is not None

    def keep(self, x: Floats, method: str) -> bool:
        """Share a design if it is the best so far."""
        x = np.where(self.problem.integer, np.round(x), x)
        cost = self.problem.objective(x)
        if self.best and cost >= self.best.objective - 1e-9 * abs(cost):
            return False
        self.best = Solution(Status.SUBOPTIMAL, cost, x, method=method)
        self._incumbents.publish(self.best.replace(objective=self._given.objective(x)))
        shown = self._given.objective(x) / self.solver.objective_scale
        self._details["designs"].append({"by": method, "objective": shown})
        return True

    def fractional(self, x: Floats) -> Mask:
        return np.asarray(self.problem.integer & (np.abs(x - np.round(x)) > WHOLE))
