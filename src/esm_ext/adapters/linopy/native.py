"""``model.solver`` as a stock solve leaves it. Its native model is built when first asked for."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import linopy
import numpy as np

from esm_ext.adapters.linopy import reading as linopy_read
from esm_ext.common.errors import ModelError
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers import dialects, highs
from esm_ext.solvers.crossover import cross_over
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

_PENDING = "_esm_ext_pending"
_REMEDY = "Solve with esm_ext=False to get it, or drop it with model.solver_model = None."


@dataclass(frozen=True, eq=False)
class Solved:
    """A finished call of ``Model.solve``. `stock` is linopy's own function."""

    stock: Callable[..., Any]
    arguments: Mapping[str, Any]
    solver: Solver
    problem: Problem
    solution: Solution
    limits: Tolerances


def attached_solver(model: Any, solved: Solved, result: Any) -> Any:
    kind = getattr(linopy.solvers, linopy.solvers.SolverName(solved.solver.name).name)
    io_api = solved.arguments.get("io_api") or "lp"
    attached = kind(
        model=model, io_api=io_api.partition("-")[0], options=dict(solved.solver.options)
    )
    attached.status, attached.solution = result.status, result.solution
    attached.report = result.report
    # GLPK is a program, and leaves no model behind.
    if solved.solver.name != "glpk":
        vars(attached)[_PENDING], attached.__class__ = solved, _pending(kind)
    return attached


@cache
def _pending(kind: type) -> type:
    """A subclass that turns back into `kind` once the native model is read or replaced."""

    def settle(self: Any) -> None:
        self.__class__ = kind
        del vars(self)[_PENDING]

    def lazily(name: str) -> property:
        def get(self: Any) -> Any:
            native = vars(_native(self.model, vars(self)[_PENDING], self.solution))
            own = ("model", "io_api", "options", "status", "solution", "report", "_lock")
            vars(self).update({key: value for key, value in native.items() if key not in own})
            settle(self)
            return getattr(self, name)

        def put(self: Any, value: Any) -> None:
            settle(self)
            setattr(self, name, value)

        return property(get, put)

    def plain(self: Any) -> Any:
        twin: Any = object.__new__(kind)
        vars(twin).update({key: value for key, value in vars(self).items() if key != _PENDING})
        return twin

    members = {name: lazily(name) for name in ("solver_model", "env")} | {
        "__repr__": lambda self: repr(plain(self)),
        "__reduce_ex__": lambda self, _: (object.__new__, (kind,), plain(self).__getstate__()),
    }
    # linopy tells its solvers apart by the names of their classes.
    return type(kind)(kind.__name__, (kind,), members)


def _native(model: Any, solved: Solved, values: Any) -> Any:
    """A linopy solver that has solved the model, from the answer where it can start there."""
    arguments, solver = solved.arguments, solved.solver
    sanitize = arguments.get("sanitize_zeros", True)
    now = linopy_read.read(model, sanitize_zeros=sanitize).problem
    if now.fingerprint() != solved.problem.fingerprint():
        raise ModelError(
            "The model has changed since esm-ext solved it, so the solver's own model can no "
            f"longer be built. Read model.solver_model before the change. {_REMEDY}"
        )
    if solved.solution.status.is_limit:
        raise ModelError(f"The solver's own model is not kept after a limit. {_REMEDY}")
    logger.info("esm-ext: handing the answer to %s, for model.solver_model.", solver.name)
    if solver.name not in _RESUME:
        twin = model.copy()
        solved.stock(twin, **arguments, **solver.options)
        native, found = twin.solver, (twin.termination_condition, twin.objective.value)
    else:
        native = _built(model, solved)
        start = None
        if solved.solution.primal is not None:
            duals = values.dual[native._clabels] if len(values.dual) else np.zeros(0)
            start = np.nan_to_num(values.primal[native._vlabels]), np.nan_to_num(duals)
        condition, objective = _RESUME[solver.name](native.solver_model, solved, start)
        found = condition, objective / model.objective.scaling
    if not _agrees(solved, *found):
        native.close()
        raise ModelError(
            f"{solver.name} alone ends {found[0]} at {found[1]}, which is not esm-ext's checked "
            f"answer, so its model is not handed out. {_REMEDY}"
        )
    return native


def _built(model: Any, solved: Solved) -> Any:
    arguments = solved.arguments
    if arguments.get("sanitize_zeros", True):
        model.constraints.sanitize_zeros()
    if arguments.get("sanitize_infinities", True):
        model.constraints.sanitize_infinities()
    return linopy.solvers.Solver.from_name(
        solved.solver.name,
        model=model,
        io_api="direct",
        options=dict(solved.solver.options),
        explicit_coordinate_names=arguments.get("explicit_coordinate_names", False),
        # A model that was read from a file has names.
        set_names=arguments.get("set_names") if arguments.get("io_api") == "direct" else True,
        env=arguments.get("env"),
    )


def _agrees(solved: Solved, condition: str, objective: float) -> bool:
    ours, limits = solved.solution, solved.limits
    if not ours.is_optimal:
        return condition != "optimal" or not ours.status.has_no_optimum
    share = 10 * limits.residual + solved.problem.is_mip * limits.mip_gap
    close = np.isclose(objective, ours.objective, share, limits.mip_absolute_gap + limits.absolute)
    return condition == "optimal" and bool(close)


Start = tuple[Floats, Floats] | None


def _resume_highs(native: Any, solved: Solved, start: Start) -> tuple[str, float]:
    problem = solved.problem
    options: dict[str, Any] = {"output_flag": False, "time_limit": np.inf}
    if problem.is_mip and start:
        highs.pass_solution(native, Solution(solved.solution.status, primal=start[0]))
    elif problem.quadratic is None and not problem.is_mip:
        options |= {"solver": "simplex"}
        if start and (basis := cross_over(highs.read_problem(native), *start, Solver())):
            highs.pass_basis(native, basis)
    before = {name: native.getOptionValue(name)[1] for name in options}
    for option in options.items():
        native.setOptionValue(*option)
    highs.interruptibly(native.run, native.cancelSolve)
    for option in before.items():
        native.setOptionValue(*option)
    return highs.status_of(native).value, native.getObjectiveValue()


def _resume_gurobi(native: Any, solved: Solved, start: Start) -> tuple[str, float]:
    own, is_mip = solved.solver.options, solved.problem.is_mip
    options = {"OutputFlag": 0, "TimeLimit": np.inf}
    if not is_mip and solved.problem.quadratic is None:
        options |= {"Method": 1, "LPWarmStart": 2}
    before = {name: native.getParamInfo(name)[2] for name in options}
    native.setParam("OutputFlag", 0)
    for option in (*own.items(), *options.items()):
        native.setParam(*option)
    native.update()
    if start:
        native.setAttr("Start" if is_mip else "PStart", native.getVars(), start[0].tolist())
        if not is_mip and len(start[1]):
            native.setAttr("DStart", native.getConstrs(), start[1].tolist())
    native.optimize()
    for name, value in reversed(before.items()):
        native.setParam(name, own[keys[0]] if (keys := dialects.find(own, name)) else value)
    is_optimal = native.Status == _GUROBI_OPTIMAL
    return ("optimal", native.ObjVal) if is_optimal else (f"status {native.Status}", np.nan)


_GUROBI_OPTIMAL = 2
_RESUME = {"highs": _resume_highs, "gurobi": _resume_gurobi}
