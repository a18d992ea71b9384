"""The Solver: what plugins get, to solve a Problem as the user has asked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from esm_ext.common.errors import ImmovableError
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.highs.session import HighsSession, solve_with_highs
from esm_ext.solvers.highs.versions import takes
from esm_ext.solvers.others.translation import for_highs
from esm_ext.solvers.solver_run import SolverRun


@dataclass(frozen=True)
class Solver(SolverRun):
    """Solves Problems with the user's solver and options, before a shared deadline."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the user's choices; clocks, logs, events and an open Env stay."""
        arguments = {} if self.name == "highs" else self.released().linopy_arguments()
        if not isinstance(arguments.get("env"), Mapping | None):
            raise ImmovableError(
                "A Gurobi Env cannot go to another process. Give its parameters as a mapping."
            )
        # The other process may be on another machine.
        arguments.pop("solver_dir", None)
        rebuild = partial(Solver, passthrough=arguments, pyomo=self.pyomo)
        return rebuild, (self.name, self.timed_options())

    def accepts(self, option: str, value: Any) -> bool:
        """False if the installed HiGHS lacks it. Other solvers are not asked."""
        return self.name != "highs" or takes(option, value)

    def as_highs(self, problem: Problem) -> Solver:
        """HiGHS, with those of the options that mean something to it."""
        if self.name == "highs":
            return self
        options = for_highs(self.name, self.options, is_mip=problem.is_mip)
        return self.plain_highs().replace(options=options, log=self.whole_log)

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
        if self.pyomo:
            from esm_ext.solvers.others.through_pyomo import solve_through_pyomo

            return solve_through_pyomo(problem, solver)
        from esm_ext.solvers.others.through_linopy import solve_through_linopy

        return solve_through_linopy(problem, solver)
