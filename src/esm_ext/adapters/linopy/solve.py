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
from esm_ext.adapters.limits import usable_solution
from esm_ext.adapters.linopy import answers, native
from esm_ext.adapters.linopy import reading as linopy_read
from esm_ext.adapters.linopy.fit import LINOPY_ONLY_ARGUMENTS, NO_PLUGIN_ARGUMENTS
from esm_ext.adapters.linopy.gurobi_env import environment_options
from esm_ext.common.errors import UnsupportedModelError, foreign, in_one_line, is_accident
from esm_ext.pipeline.solve import solve_problem
from esm_ext.problems.check import Check, rounded
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.protocol.settings import Settings
from esm_ext.reports.report import Report
from esm_ext.solvers.highs.banner import banner_only_with_the_log
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.others.through_linopy import stopped_without_a_point
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.keeping import Handover

logger = logging.getLogger("esm_ext")

PASSED_THROUGH = ("io_api", "env", "progress", "slice_size")


@dataclass
class _Call:
    """One call of ``Model.solve``, with linopy's own arguments apart from the solver's options."""

    wrapped: Callable[..., tuple[str, str]]
    model: Any
    arguments: dict[str, Any]
    options: dict[str, Any]

    def run_wrapped(self, options: Mapping[str, Any]) -> tuple[str, str]:
        with banner_only_with_the_log(), foreign():
            return self.wrapped(self.model, **self.arguments, **options)

    def by(self, solver: Solver) -> _Call:
        """The same call to the solver that was chosen, or that has replaced the user's."""
        arguments = self.arguments | {"solver_name": solver.name}
        if solver.name != self.solver_name:
            arguments.pop("env", None)
        elif solver.open_env is not None:
            arguments["env"] = solver.open_env
        return replace(self, arguments=arguments, options=dict(solver.options))

    @property
    def solver_name(self) -> str:
        return str(self.arguments.get("solver_name") or linopy.available_solvers[0])


def solve(
    wrapped: Callable[..., tuple[str, str]],
    model: Any,
    args: tuple[Any, ...],
    keywords: dict[str, Any],
) -> tuple[str, str]:
    started = time.perf_counter()
    settings = solve_settings.settings_of_solve(keywords)
    keywords.pop(_state.KEY, None)
    arguments = dict(inspect.signature(wrapped).bind(model, *args, **keywords).arguments)
    del arguments["self"]
    options = arguments.pop("solver_options", {})
    call = _Call(wrapped, model, arguments, options)
    reason = None
    try:
        report = _solve(call, settings)
    except UnsupportedModelError as error:
        reason = str(error)
    except Exception as error:
        if not is_accident(error):
            raise
        reason = f"esm-ext failed with {in_one_line(error)}"
    # Outside the handler, whose traceback holds on to our copies of the model.
    if reason is not None:
        note = f"Solved without esm-ext, and unchecked: {reason}."
        logger.warning("esm-ext: %s", note)
        call.run_wrapped(options)
        report = Report(model.termination_condition, model.objective.value, notes=[note])
        report.solver, report.check = call.solver_name, Check(False, failure=reason)
    report.add_time("write", time.perf_counter() - started - report.seconds)
    publishing.publish(model, report, settings, model.variables)
    return model.status, model.termination_condition


def _solve(call: _Call, settings: Settings) -> Report:
    started = time.perf_counter()
    model, arguments = call.model, call.arguments
    for name in LINOPY_ONLY_ARGUMENTS:
        if arguments.get(name):
            raise UnsupportedModelError(f"{name} is set")
    if arguments.get("io_api") not in (None, *linopy.solvers.IO_APIS):
        # linopy's own error says which there are.
        call.run_wrapped(call.options)
    # As in linopy, the last solve gives its licence back before this one asks for it.
    model.solver_model = None
    solver = _solver(call)
    handover, sanitize_zeros = Handover(settings), arguments.get("sanitize_zeros", True)
    reading = linopy_read.read(model, sanitize_zeros=sanitize_zeros, warm_start=handover.warm_start)
    read_seconds = time.perf_counter() - started
    from_default: list[Solution] = []
    is_relaxed = solver.dialect.relaxes(solver.options)

    def default_solve(limited: Solver) -> Solution:
        try:
            call.by(limited).run_wrapped(limited.timed_options())
        except Exception as error:
            return stopped_without_a_point(limited, error)
        relaxed = replace(reading, problem=reading.problem.relaxed())
        found = answers.solution_of(model, relaxed if is_relaxed else reading)
        from_default.append(found.replace(by_barrier=limited.takes_barrier(reading.problem)))
        return from_default[0]

    tied = [name for name in NO_PLUGIN_ARGUMENTS if arguments.get(name)]
    outcome = solve_problem(
        reading.problem,
        settings,
        solver,
        default_solve=default_solve,
        no_plugins_for=f"the argument {tied[0]}" if tied else None,
        handover=handover,
    )
    solution, report, solver = usable_solution(outcome), outcome.report, outcome.solver
    report.add_time("read", read_seconds)
    report.constant = _objective_constant(reading.problem)
    solver.log.write(f"{report.headline()}\n")
    is_empty = solution.status.is_limit and solution.primal is None
    if is_empty or not (from_default and _same(reading.problem, from_default[0], solution)):
        result = answers.assign(model, reading, solution, solver.name, report.timings["solve"])
        made = call.wrapped, call.by(solver).arguments, solver
        native.attach(
            model, native.Solved(*made, reading.problem, solution, outcome.tolerances), result
        )
        result.info()
    return report


def _objective_constant(problem: Problem) -> float:
    """PyPSA takes the cost of existing capacity off its objective through a fixed variable."""
    fixed = problem.columns.family.isin("objective_constant") & (problem.lower == problem.upper)
    return float(problem.cost[fixed] @ problem.lower[fixed])


def _same(problem: Problem, default: Solution, ours: Solution) -> bool:
    """Whether the answer is the one that the default solve has written already."""
    if default.primal is None or ours.primal is None or default.status is not ours.status:
        return default.status is ours.status and default.primal is ours.primal
    return np.array_equal(rounded(problem, default.primal), rounded(problem, ours.primal))


def _solver(call: _Call) -> Solver:
    name, options, log_file = call.solver_name, call.options, call.arguments.get("log_fn")
    dialect = Solver(name).dialect
    if name == "gurobi":
        from_env = environment_options(call.arguments.get("env"))
        options = dict(Solver(name, options).with_defaults(from_env).options)
    if name == "highs":
        log = Log.of_highs(options, log_file)
    else:
        quiet = dialect.is_silent(options)
        # linopy sends CPLEX's log to the file instead of the console.
        quiet |= name == "cplex" and bool(log_file)
        log = Log(not quiet, Path(log_file) if log_file else None, reports_progress=True)
    passthrough = {k: v for k, v in call.arguments.items() if k in PASSED_THROUGH}
    passthrough["solver_dir"] = call.model.solver_dir
    return Solver(
        name, options, log=log.started(anew=dialect.empties_log_file), passthrough=passthrough
    )
