"""The Solver: what plugins get, to solve a Problem as the user has asked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from esm_ext.common.aliases import with_aliases
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.highs.session import HighsSession, solve_with_highs
from esm_ext.solvers.highs.versions import takes
from esm_ext.solvers.others.translation import for_highs
from esm_ext.solvers.solver_run import SolverRun


@with_aliases
@dataclass(frozen=True)
class Solver(SolverRun):
    """Solves Problems with the user's solver and options, before a shared deadline."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the name and the options; clocks, logs and events stay here."""
        return Solver, (self.name, self.timed_options())

    def accepts(self, option: str, value: Any) -> bool:
        """False if the installed HiGHS lacks it. Other solvers are not asked."""
        return self.name != "highs" or takes(option, value)

    def as_highs(self, problem: Problem) -> Solver:
        """HiGHS, with those of the options that mean something to it."""
        if self.name == "highs":
            return self
        options = for_highs(self.name, self.options, is_mip=problem.is_mip)
        return self.replace(name="highs", options=options, log=self.whole_log, passthrough={})

    def session(self, problem: Problem) -> HighsSession:
        """Load a Problem into HiGHS, for solves that start warm from one another."""
        return HighsSession(problem, self.plain_highs())

    def solve(
        self, problem: Problem, method: Method | None = None, start: Floats | None = None
    ) -> Solution:
        """Solve once. `start` is a feasible point of a MILP, which HiGHS takes as its first."""
        method = method or Method()
        solver = self.using(method, problem)
        if self.name == "highs":
            return solve_with_highs(problem, solver, method, start)
        from esm_ext.solvers.others.through_linopy import solve_through_linopy

        return solve_through_linopy(problem, solver)
