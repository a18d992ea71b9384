"""``linopy.Model.solve`` through esm-ext. PyPSA's solves arrive here too."""

from __future__ import annotations

import inspect
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from esm_ext import _state
from esm_ext.adapters import publishing, solve_settings
from esm_ext.adapters.linopy.gurobi_env import environment_options
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.pipeline.road import solve_problem
from esm_ext.problems.check import Check, rounded
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.reports.report import Report
from esm_ext.solvers import dialects
from esm_ext.solvers.banner import banner_only_with_the_log
from esm_ext.solvers.log import Log
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

# Arguments that read or keep files of the untouched model, or solve it elsewhere.
UNTRANSFORMED_ARGUMENTS = ("warmstart_fn", "basis_fn", "keep_files")
STOCK_ONLY_ARGUMENTS = ("remote", "mock_solve")
PASSED_THROUGH = ("io_api", "env", "progress", "slice_size")


@dataclass
class _Call:
    """One call of ``Model.solve``, with linopy's own arguments apart from the solver's options."""

    stock: Callable[..., tuple[str, str]]
    model: Any
    arguments: dict[str, Any]
    options: dict[str, Any]

    def run_stock(self, options: Mapping[str, Any]) -> tuple[str, str]:
        with banner_only_with_the_log():
            return self.stock(self.model, **self.arguments, **options)


def solve(
    stock: Callable[..., tuple[str, str]],
    model: Any,
    args: tuple[Any, ...],
    keywords: dict[str, Any],
) -> tuple[str, str]:
    started = time.perf_counter()
    settings = solve_settings.settings_in(keywords)
    keywords.pop(_state.KEY, None)
    arguments = dict(inspect.signature(stock).bind(model, *args, **keywords).arguments)
    del arguments["self"]
    options = arguments.pop("solver_options", {})
    call = _Call(stock, model, arguments, options)
    try:
        report = _solve(call, settings)
    except UnsupportedModelError as reason:
        note = f"Stock solve, unchecked: {reason}."
        logger.warning("esm-ext: %s", note)
        call.run_stock(options)
        report = Report(model.termination_condition, model.objective.value, notes=[note])
        report.check = Check(False, failure=str(reason))
    report.add_time("write", time.perf_counter() - started - report.seconds)
    publishing.publish(model, report, settings)
    return model.status, model.termination_condition


def _solve(call: _Call, settings: dict[str, Any]) -> Report:
    started = time.perf_counter()
    try:
        from esm_ext.adapters.linopy import native as linopy_native
        from esm_ext.adapters.linopy import reading as linopy_read
    except ImportError as error:
        raise UnsupportedModelError(f"linopy {linopy.__version__} does not fit ({error})") from None
    model, arguments = call.model, call.arguments
    for name in STOCK_ONLY_ARGUMENTS:
        if arguments.get(name):
            raise UnsupportedModelError(f"{name} is set")
    if arguments.get("io_api") not in (None, *linopy.solvers.IO_APIS):
        # linopy's own error says which there are.
        call.run_stock(call.options)
    solver = _solver(call)
    reading = linopy_read.read(model, sanitize_zeros=arguments.get("sanitize_zeros", True))
    read_seconds = time.perf_counter() - started
    from_stock: list[Solution] = []
    is_relaxed = solver.dialect.relaxes(solver.options)

    def solve_stock(limited: Solver) -> Solution:
        call.run_stock(limited.timed_options())
        relaxed = replace(reading, problem=reading.problem.relaxed())
        found = linopy_read.solution_of(model, relaxed if is_relaxed else reading)
        from_stock.append(found.replace(by_barrier=limited.takes_barrier(reading.problem)))
        return from_stock[0]

    tied = [name for name in UNTRANSFORMED_ARGUMENTS if arguments.get(name)]
    solver.log.start()
    outcome = solve_problem(
        reading.problem,
        settings,
        solver,
        stock=solve_stock,
        untransformed=f"the argument {tied[0]}" if tied else None,
    )
    solution, report = outcome.solution, outcome.report
    report.add_time("read", read_seconds)
    solver.log.write(f"{report.headline()}\n")
    if not (from_stock and _same(reading.problem, from_stock[0], solution)):
        result = linopy_read.to_result(model, reading, solution, solver.name)
        result.report.runtime = report.timings["solve"]
        model.reset_solution()
        solved = linopy_native.Solved(
            call.stock, arguments, solver, reading.problem, solution, outcome.tolerances
        )
        model.assign_result(result, linopy_native.attached_solver(model, solved, result))
    return report


def _same(problem: Problem, stock: Solution, ours: Solution) -> bool:
    """Whether the answer is the one that the stock solve has written already."""
    if stock.primal is None or ours.primal is None or stock.status is not ours.status:
        return stock.status is ours.status and stock.primal is ours.primal
    return np.array_equal(rounded(problem, stock.primal), rounded(problem, ours.primal))


def _solver(call: _Call) -> Solver:
    name = call.arguments.get("solver_name") or linopy.available_solvers[0]
    if name not in linopy.available_solvers:
        raise UnsupportedModelError(f"the solver {name} is not installed")
    options, log_file = call.options, call.arguments.get("log_fn")
    if name == "gurobi":
        from_env = environment_options(call.arguments.get("env"))
        options = dict(Solver(name, options).with_defaults(from_env).options)
    if name == "highs":
        log = Log.of_highs(options, log_file)
    else:
        quiet = dialects.number(options, "OutputFlag", "LogToConsole", "display/verblevel") == 0
        # linopy sends CPLEX's log to the file instead of the console.
        quiet |= name == "cplex" and bool(log_file)
        log = Log(not quiet, Path(log_file) if log_file else None, tells_progress=True)
    passthrough = {k: v for k, v in call.arguments.items() if k in PASSED_THROUGH}
    passthrough["solver_dir"] = call.model.solver_dir
    return Solver(name, options, log, passthrough=passthrough)
