"""A Problem as a linopy model: the way to every solver other than HiGHS."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from esm_ext._patches import unwrapped
from esm_ext.common.errors import foreign
from esm_ext.problems.check import check
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.yardsticks import impossible_rows
from esm_ext.solvers.dialects import find
from esm_ext.solvers.highs.session import solve_with_highs
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.logs.units import SolverLog
from esm_ext.solvers.others.linopy_versions import dual_bound, known_arguments
from esm_ext.solvers.others.translation import for_cplex_package
from esm_ext.solvers.solver_run import SolverRun


def to_linopy(problem: Problem, solver_dir: Path | None = None) -> Any:
    """Build a linopy model whose coordinates are the Problem's column and row numbers."""
    model = linopy.Model(solver_dir=solver_dir)
    labels = np.empty(problem.n_columns, dtype=np.int64)
    for kind, integer in (("continuous", False), ("integer", True)):
        if (columns := np.flatnonzero(problem.integer == integer)).size:
            index = pd.Index(columns, name=f"{kind}_column")
            lower, upper = (pd.Series(b[columns], index) for b in (problem.lower, problem.upper))
            variable = model.add_variables(lower, upper, name=kind, integer=integer)
            labels[columns] = variable.labels.values
    _add_constraints(model, problem, labels)
    # linopy's objective takes no constant, yet a relative MIP gap depends on it.
    constant = model.add_variables(problem.offset, problem.offset, name="offset")
    terms = {
        "coeffs": ("_term", np.append(problem.cost, 1.0)),
        "vars": ("_term", np.append(labels, constant.labels.values)),
    }
    objective = linopy.LinearExpression(xr.Dataset(terms), model)
    if problem.quadratic is not None:
        x = model.variables["continuous"]
        halves = pd.Series(problem.quadratic[~problem.integer] / 2, x.indexes["continuous_column"])
        objective = (x * x * halves).sum() + objective
    model.add_objective(objective, sense=problem.sense)
    return model


def _add_constraints(model: Any, problem: Problem, labels: NDArray[np.int64]) -> None:
    matrix, lengths = problem.matrix, np.diff(problem.matrix.indptr)
    equal = problem.row_lower == problem.row_upper
    # linopy pads a constraint's rows to the longest, so rows of like length go together.
    widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 1))).astype(int)
    for name, sign, rhs, wanted in (
        ("equal", "=", problem.row_lower, equal),
        ("lower", ">=", problem.row_lower, ~equal & np.isfinite(problem.row_lower)),
        ("upper", "<=", problem.row_upper, ~equal & np.isfinite(problem.row_upper)),
    ):
        wanted = wanted & (lengths > 0)
        for width in np.unique(widths[wanted]):
            rows = np.flatnonzero(wanted & (widths == width))
            present = np.arange(width) < lengths[rows, None]
            entries = np.where(present, matrix.indptr[rows, None] + np.arange(width), 0)
            dimensions = (f"{name}_{width}_row", "_term")
            terms = {
                "coeffs": (dimensions, np.where(present, matrix.data[entries], np.nan)),
                "vars": (dimensions, np.where(present, labels[matrix.indices[entries]], -1)),
            }
            lhs = linopy.LinearExpression(xr.Dataset(terms, {dimensions[0]: rows}), model)
            bound = xr.DataArray(rhs[rows], {dimensions[0]: rows})
            model.add_constraints(lhs, sign, bound, name=f"{name}_{width}")


def solve_through_linopy(problem: Problem, solver: SolverRun) -> Solution:
    if impossible_rows(problem.matrix, problem.row_lower, problem.row_upper).any():
        return Solution(Status.INFEASIBLE, method=solver.name)
    arguments = solver.linopy_arguments()
    if problem.quadratic is not None and arguments.get("io_api") == "mps":
        # An MPS file leaves out a column that the reduction has left with nothing but its square.
        arguments["io_api"] = "lp"
    if not solver.log.console:
        arguments |= known_arguments({"progress": False})
    model = to_linopy(problem, arguments.pop("solver_dir", None))
    with _logged(solver, model.solver_dir) as logged:
        options = logged.timed_options() | solver.work_limits()
        options = for_cplex_package(options) if solver.name == "cplex" else options
        arguments = {"sanitize_zeros": False} | options | arguments
        try:
            with foreign():
                unwrapped(linopy.Model, "solve")(model, solver.name, **arguments)
        except Exception as error:
            return stopped_without_a_point(solver, error)
        else:
            solution = _solution(model, problem, solver)
        finally:
            # The solver's own model holds its licence.
            model.solver_model = None
    return (
        solution if solver.dialect.reliable_duals else _with_sound_duals(problem, solution, solver)
    )


def stopped_without_a_point(solver: SolverRun, error: Exception) -> Solution:
    """At a limit linopy asks these solvers for a point that they lack. Other errors are raised."""
    dialect = solver.dialect
    errors: dict[str, Any] = {"gurobi": AttributeError, "scip": (IndexError, Warning)}
    if isinstance(error, errors.get(solver.name, ())):
        if not solver.remaining:
            return Solution(Status.TIME_LIMIT, method=solver.name)
        if solver.work_limits() or find(
            solver.options, dialect.pivot_limit, dialect.iteration_limit
        ):
            return Solution(Status.ITERATION_LIMIT, method=solver.name)
        if find(solver.options, *dialect.stops):
            return Solution(Status.OTHER_LIMIT, method=solver.name)
    raise error


@contextmanager
def _logged(solver: SolverRun, folder: Path) -> Iterator[SolverRun]:
    """Gives a SolverRun that sends its log through a file, and passes that on."""
    dialect = solver.dialect
    is_scaled = solver.objective_scale != 1 and solver.takes_a_scaled_objective
    log = solver.whole_log if is_scaled else Log(file=solver.log.file)
    if not (log or is_scaled):
        yield solver
        return
    # Some solvers empty their log file, so each solve gets its own.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        file = Path(scratch, "solver.log")
        with SolverLog(log, solver.objective_scale, solver.name).following(file):
            yield solver.with_options({"log_fn": file, **(dialect.silent if is_scaled else {})})


def _with_sound_duals(problem: Problem, solution: Solution, solver: SolverRun) -> Solution:
    """Replace wrong duals with HiGHS's. Any optimal duals prove any optimal point."""
    if problem.is_mip or not solution.is_optimal or check(problem, solution).passed:
        return solution
    priced = solve_with_highs(problem, solver.plain_highs().quiet())
    if not priced.is_optimal:
        return solution
    method = f"{solution.method}, with HiGHS's duals"
    return solution.replace(duals=priced.duals, reduced_costs=priced.reduced_costs, method=method)


def _solution(model: Any, problem: Problem, solver: SolverRun) -> Solution:
    status = Status(model.termination_condition)
    chosen = ", ".join(f"{key}={value}" for key, value in solver.pinned.items())
    method = f"{solver.name} ({chosen})" if chosen else solver.name
    if model.status != "ok" or "solution" not in model.variables["offset"].data:
        return Solution(status, method=method, by_barrier=solver.takes_barrier(problem))
    primal = np.clip(0.0, problem.lower, problem.upper)
    for kind in set(model.variables) - {"offset"}:
        values = model.variables[kind].solution.to_pandas().dropna()
        primal[values.index] = values.to_numpy()
    duals = None
    if not problem.is_mip and all("dual" in c.data for c in model.constraints.data.values()):
        duals = np.zeros(problem.n_rows)
        for constraint in model.constraints.data.values():
            values = constraint.dual.to_pandas()
            duals[values.index] += values.to_numpy()
    dialect = solver.dialect
    interior = dialect.is_interior(solver.options)
    return Solution(
        status,
        problem.objective(primal),
        primal,
        duals,
        None if duals is None else problem.linearised(primal).reduced_costs(duals),
        dual_bound(model) if problem.is_mip else np.nan,
        vertex=bool(dialect.crossover) and not (problem.is_mip or interior or problem.curved.any()),
        method=method,
    )
