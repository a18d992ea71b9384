"""One solve of a Calliope backend, whichever of them built the Problem."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import xarray as xr
from calliope.exceptions import BackendWarning, warn

from esm_ext import _state
from esm_ext.adapters import publishing, solve_settings
from esm_ext.adapters.limits import usable_solution
from esm_ext.common.errors import EsmExtError
from esm_ext.pipeline.solve import solve_problem
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.protocol.resolution import resolve
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.others import licences
from esm_ext.solvers.others.translation import from_pyomo
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.keeping import Handover

# As Calliope's highs backend words them; the others are the same in both.
TERMINATION = {
    Status.INFEASIBLE_OR_UNBOUNDED: "primal infeasible or unbounded",
    Status.TIME_LIMIT: "time limit reached",
    Status.ITERATION_LIMIT: "iteration limit reached",
    Status.OTHER_LIMIT: "solution limit reached",
    Status.INTERRUPTED: "interrupted by user",
    Status.OUT_OF_MEMORY: "memory limit reached",
    Status.SOLVER_ERROR: "solve error",
}

# CPLEX's program may have a licence that its package lacks; linopy reads six digits from GLPK.
PROGRAM_FIRST = ("cplex", "glpk")

_stops = ContextVar("stops", default=False)


class _NoOptimumError(EsmExtError):
    pass


@contextmanager
def until_one_has_no_optimum() -> Iterator[None]:
    """Calliope would go on to the next window, whose report would hide that of this one."""
    token = _stops.set(True)
    try:
        with suppress(_NoOptimumError):
            yield
    finally:
        _stops.reset(token)


def solver_name(build_config: Any, solve_config: Any) -> str:
    """The solver that the model names, without Pyomo's word for the interface to it."""
    if build_config.backend != "pyomo":
        return str(build_config.backend)
    if "solver" not in solve_config.model_fields_set:
        return "highs"
    return str(solve_config.solver.removeprefix("appsi_").partition("_")[0])


def options_of(solver: str, config: Any) -> dict[str, Any]:
    """The model's solver options, as linopy spells them."""
    return from_pyomo(solver, {k: v for k, v in config.solver_options.items() if k != _state.KEY})


def configured_solver(build_config: Any, config: Any) -> Solver:
    """The model's solver and options. Pyomo runs one that linopy does not reach as well."""
    name = solver_name(build_config, config)
    solver = Solver(name, options_of(name, config))
    if build_config.backend != "pyomo" or name in ("highs", "cbc"):
        return solver
    from esm_ext.solvers.others import through_pyomo

    named = {"solver": config.solver, "solver_io": config.solver_io}
    if not licences.is_known(name):
        takes_pyomo = through_pyomo.is_known(config.solver)
    else:
        lacks_a_way = name in PROGRAM_FIRST or licences.missing(name) is not None
        takes_pyomo = lacks_a_way and through_pyomo.is_a_program(named)
    return solver.replace(pyomo=named) if takes_pyomo else solver


def solver_of(backend: Any, config: Any) -> Solver:
    solver = configured_solver(backend.config, config)
    name, options = solver.name, solver.options
    file = None
    if config.save_logs is not None:
        Path(config.save_logs).mkdir(parents=True, exist_ok=True)
        file = Path(config.save_logs, f"{name}.log")
    log = Log.of_highs(options, file)
    if backend.config.backend != "highs":
        log = Log(file=log.file, sink=backend._solve_logger.debug, reports_progress=True)
    return solver.replace(log=log)


def solve(
    backend: Any, config: Any, read: Callable[[], Problem], write: Callable[[Solution], None]
) -> xr.Dataset:
    started = time.perf_counter()
    settings = solve_settings.settings_of_solve(config.solver_options)
    if config.solver_options.get(_state.KEY) is not None and not _state.is_on(
        config.solver_options
    ):
        settings = resolve({"plugins": []})
    problem, solver = read(), solver_of(backend, config)
    read_seconds = time.perf_counter() - started
    outcome = solve_problem(problem, settings, solver, handover=Handover(settings))
    solution, report = usable_solution(outcome), outcome.report
    report.add_time("read", read_seconds)
    solver.log.write(f"{report.headline()}\n")
    write(solution)
    if solution.is_optimal:
        results = backend.load_results(config.postprocessing_active, config.zero_threshold)
    else:
        warn("Model solution was non-optimal.", _class=BackendWarning)
        results = xr.Dataset()
    results.attrs["termination_condition"] = TERMINATION.get(solution.status, solution.status.value)
    report.add_time("write", time.perf_counter() - started - report.seconds)
    publishing.publish(backend, report, settings)
    if _stops.get() and not solution.is_optimal:
        raise _NoOptimumError
    return results
