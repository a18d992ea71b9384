"""A Problem as a Pyomo model: the way to the solvers of a Calliope model that linopy lacks."""

from __future__ import annotations

import contextlib
import io
import shutil
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyomo.kernel as pmo
from pyomo.core.expr import LinearExpression
from pyomo.environ import SolverFactory
from pyomo.opt.solver import SystemCallSolver

from esm_ext.common.errors import foreign
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.yardsticks import impossible_rows
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.logs.units import SolverLog
from esm_ext.solvers.others.translation import for_pyomo
from esm_ext.solvers.solver_run import SolverRun

# By Pyomo's termination conditions.
STATUSES = {
    **dict.fromkeys(("optimal", "globallyOptimal", "locallyOptimal"), Status.OPTIMAL),
    "feasible": Status.SUBOPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "maxTimeLimit": Status.TIME_LIMIT,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxEvaluations": Status.OTHER_LIMIT,
    "userInterrupt": Status.INTERRUPTED,
    **dict.fromkeys(("error", "solverFailure", "internalSolverError"), Status.SOLVER_ERROR),
}


class _Console(io.StringIO):
    """Pyomo prints a solver's log. This takes it, and passes it on as it grows."""

    def __init__(self, solver: SolverRun) -> None:
        super().__init__()
        log = solver.log
        sink = partial(print, file=sys.stdout) if log.console else log.sink
        self._log = SolverLog(Log(file=log.file, sink=sink), solver.objective_scale, solver.name)

    def write(self, text: str) -> int:
        self._log.write(text)
        return len(text)


def _program(named: Mapping[str, Any]) -> Any:
    return SolverFactory(named["solver"], solver_io=named["solver_io"])


def is_available(named: Mapping[str, Any]) -> bool:
    return bool(_program(named).available(exception_flag=False))


def is_a_program(named: Mapping[str, Any]) -> bool:
    """Whether Pyomo finds a program for this solver, as opposed to a Python package."""
    return isinstance(_program(named), SystemCallSolver) and is_available(named)


def is_known(solver: str) -> bool:
    """Pyomo takes a name that it has no class for as that of a program."""
    return solver in SolverFactory or bool(shutil.which(solver))


def to_pyomo(problem: Problem) -> Any:
    """`x` has the Problem's columns, and `rows` those that bind, by their numbers."""
    model, matrix = pmo.block(), problem.matrix
    kinds = (pmo.IntegerSet if whole else pmo.RealSet for whole in problem.integer)
    columns = zip(kinds, problem.lower.tolist(), problem.upper.tolist(), strict=True)
    model.x = pmo.variable_list(pmo.variable(kind, lb=lb, ub=ub) for kind, lb, ub in columns)

    def total(weights: Any, columns: Any, constant: float = 0.0) -> Any:
        terms = {"linear_coefs": weights.tolist(), "linear_vars": [model.x[j] for j in columns]}
        return LinearExpression(constant=constant, **terms)

    model.rows = pmo.constraint_dict()
    is_bounded = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    for row in np.flatnonzero(is_bounded & (np.diff(matrix.indptr) > 0)).tolist():
        entries = slice(*matrix.indptr[row : row + 2])
        lower, upper = float(problem.row_lower[row]), float(problem.row_upper[row])
        sides = {"rhs": lower} if lower == upper else {"lb": lower, "ub": upper}
        body = total(matrix.data[entries], matrix.indices[entries])
        model.rows[row] = pmo.constraint(body=body, **sides)
    cost = total(problem.cost, range(problem.n_columns), float(problem.offset))
    model.cost = pmo.objective(cost, pmo.maximize if problem.sense == "max" else pmo.minimize)
    if not problem.is_mip:
        model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return model


def solve_through_pyomo(problem: Problem, solver: SolverRun) -> Solution:
    problem.require_linear()
    if impossible_rows(problem.matrix, problem.row_lower, problem.row_upper).any():
        return Solution(Status.INFEASIBLE, method=solver.name)
    model, program = to_pyomo(problem), _program(solver.pyomo)
    program.options.update(for_pyomo(solver.name, solver.timed_options() | solver.work_limits()))
    with foreign(), contextlib.redirect_stdout(_Console(solver)):
        results = program.solve(model, tee=bool(solver.log), load_solutions=False)
    status = STATUSES.get(str(results.solver.termination_condition), Status.UNKNOWN)
    found = Solution(status, method=solver.name, by_barrier=solver.takes_barrier(problem))
    if status.has_no_optimum or not len(results.solution):
        return found
    model.load_solution(results.solution(0))
    # A solver never sees a variable that is in no row and has no cost.
    primal = np.array([x.value for x in model.x], dtype=float)
    primal = np.where(np.isnan(primal), np.clip(0.0, problem.lower, problem.upper), primal)
    found = found.replace(objective=problem.objective(primal), primal=primal)
    if problem.is_mip:
        bound = results.problem[0]["Upper bound" if problem.sense == "max" else "Lower bound"]
        return found.replace(bound=float(bound) if bound is not None else np.nan)
    duals = np.zeros(problem.n_rows)
    duals[list(model.rows)] = [model.dual.get(row, 0.0) for row in model.rows.values()]
    return found.replace(duals=duals, reduced_costs=problem.reduced_costs(duals))
