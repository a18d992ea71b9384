"""``model.solver_model`` as the default solve leaves it. It is built when it is first used."""

from __future__ import annotations

import importlib
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from esm_ext.adapters.linopy import reading as linopy_read
from esm_ext.adapters.linopy import versions
from esm_ext.common.errors import ModelError
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers import dialects
from esm_ext.solvers.highs import model as highs_model
from esm_ext.solvers.highs import session
from esm_ext.solvers.highs.crossover import cross_over
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

# The module and the class of each solver's own model.
_CLASSES = {
    "highs": ("highspy", "Highs"),
    "gurobi": ("gurobipy", "Model"),
    "cplex": ("cplex", "Cplex"),
    "scip": ("pyscipopt", "Model"),
    "xpress": ("xpress", "problem"),
    "copt": ("coptpy", "Model"),
}
# Their methods that only give memory or a licence back.
_DISPOSALS = ("clear", "close", "dispose", "end", "freeProb")
_REMEDY = "Solve with esm_ext=False to get it, or drop it with model.solver_model = None."


@dataclass(frozen=True, eq=False)
class Solved:
    """A finished call of ``Model.solve``. `wrapped` is linopy's own function."""

    wrapped: Callable[..., Any]
    arguments: Mapping[str, Any]
    solver: Solver
    problem: Problem
    solution: Solution
    limits: Tolerances


def attach(model: Any, solved: Solved, result: Any) -> None:
    solver, io_api = solved.solver, solved.arguments.get("io_api") or "lp"
    holder = versions.attach(model, solver.name, io_api, solver.options, result)
    # GLPK is a program, and leaves no model behind.
    if solver.name != "glpk":
        holder.solver_model = _Unbuilt(model, holder, solved, result.solution)


class _Unbuilt:
    """Stands for the solver's own model, which takes its place at the first real use."""

    def __init__(self, model: Any, holder: Any, solved: Solved, values: Any) -> None:
        vars(self).update(_parts=(model, holder, solved, values), _native=None)

    def _built(self) -> Any:
        if self._native is None:
            model, holder, solved, values = self._parts
            state = _native(model, solved, values)
            if holder.solver_model is self:
                for name, value in state.items():
                    setattr(holder, name, value)
            # The state holds Gurobi's environment, which must live as long as its model.
            vars(self).update(_native=state["solver_model"], _state=state)
        return self._native

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """linopy tells the solvers' models apart with ``isinstance``."""
        if (name := self._parts[2].solver.name) not in _CLASSES:
            return _Unbuilt
        module, kind = _CLASSES[name]
        return getattr(importlib.import_module(module), kind)  # type: ignore[no-any-return]

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_ipython_", "_repr_")):
            raise AttributeError(name)
        if name in _DISPOSALS and self._native is None:
            return lambda: None
        return getattr(self._built(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._built(), name, value)

    def __repr__(self) -> str:
        return f"<{self._parts[2].solver.name}'s own model, which is built when it is first used>"

    def __reduce_ex__(self, _: Any) -> tuple[Any, ...]:
        return type(None), ()


def _native(model: Any, solved: Solved, values: Any) -> dict[str, Any]:
    """Has the solver solve the model, from the answer where it can start there."""
    arguments, solver = solved.arguments, solved.solver
    sanitize = arguments.get("sanitize_zeros", True)
    now = linopy_read.read(model, sanitize_zeros=sanitize).problem
    if now.fingerprint() != solved.problem.fingerprint():
        raise ModelError(
            "The model has changed since esm-ext solved it, so the solver's own model can no "
            f"longer be built. Use model.solver_model before the change. {_REMEDY}"
        )
    if solved.solution.status.is_limit:
        raise ModelError(f"The solver's own model is not kept after a limit. {_REMEDY}")
    logger.info("esm-ext: handing the answer to %s, for model.solver_model.", solver.name)
    if solver.name not in _RESUME:
        twin = versions.copy_of(model)
        solved.wrapped(twin, **arguments, **solver.options)
        state, found = (
            versions.native_state(twin),
            (twin.termination_condition, twin.objective.value),
        )
    else:
        state, columns, rows = versions.loaded(model, solver.name, solver.options, arguments)
        start = None
        if solved.solution.primal is not None:
            duals = values.dual[rows] if len(values.dual) else np.zeros(0)
            start = np.nan_to_num(values.primal[columns]), np.nan_to_num(duals)
        condition, objective = _RESUME[solver.name](state["solver_model"], solved, start)
        found = condition, objective / versions.objective_scaling(model)
    if not _agrees(solved, *found):
        raise ModelError(
            f"{solver.name} alone ends {found[0]} at {found[1]}, which is not esm-ext's checked "
            f"answer, so its model is not handed out. {_REMEDY}"
        )
    return state


def _agrees(solved: Solved, condition: str, objective: float) -> bool:
    ours, limits = solved.solution, solved.limits
    if not ours.is_optimal:
        return condition != "optimal" or not ours.status.has_no_optimum
    fraction = 10 * limits.residual + solved.problem.is_mip * limits.mip_gap
    close = np.isclose(
        objective, ours.objective, fraction, limits.mip_absolute_gap + limits.absolute
    )
    return condition == "optimal" and bool(close)


Start = tuple[Floats, Floats] | None


def _resume_highs(native: Any, solved: Solved, start: Start) -> tuple[str, float]:
    problem = solved.problem
    options: dict[str, Any] = {"output_flag": False, "time_limit": np.inf}
    if problem.is_mip and start:
        highs_model.pass_solution(native, Solution(solved.solution.status, primal=start[0]))
    elif problem.quadratic is None and not problem.is_mip:
        options |= {"solver": "simplex"}
        if start and (basis := cross_over(highs_model.read_problem(native), *start, Solver())):
            highs_model.pass_basis(native, basis)
    before = {name: native.getOptionValue(name)[1] for name in options}
    for option in options.items():
        native.setOptionValue(*option)
    session.interruptibly(native.run, native.cancelSolve)
    for option in before.items():
        native.setOptionValue(*option)
    return highs_model.status_of(native).value, native.getObjectiveValue()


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
