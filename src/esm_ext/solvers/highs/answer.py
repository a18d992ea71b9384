"""What a HiGHS run found, in plain values. Helper processes import this, so it stays light."""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np

_Model = highspy.HighsModelStatus
_STATUS = {
    _Model.kOptimal: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    _Model.kTimeLimit: "time_limit",
    _Model.kIterationLimit: "iteration_limit",
    _Model.kObjectiveBound: "terminated_by_limit",
    _Model.kObjectiveTarget: "terminated_by_limit",
    _Model.kSolutionLimit: "terminated_by_limit",
    _Model.kInterrupt: "user_interrupt",
    _Model.kMemoryLimit: "resource_interrupt",
    _Model.kLoadError: "internal_solver_error",
    _Model.kModelError: "internal_solver_error",
    _Model.kPresolveError: "internal_solver_error",
    _Model.kSolveError: "internal_solver_error",
    _Model.kPostsolveError: "internal_solver_error",
}
_NO_OPTIMUM = (_Model.kInfeasible, _Model.kUnbounded, _Model.kUnboundedOrInfeasible)


def condition_of(highs: Any) -> str:
    return _STATUS.get(highs.getModelStatus(), "unknown")


def answer_of(highs: Any, *, is_mip: bool) -> dict[str, Any]:
    """The fields of a Solution, with its status as text."""
    info, values = highs.getInfo(), highs.getSolution()
    answer = {
        "status": condition_of(highs),
        "bound": info.mip_dual_bound if is_mip else math.nan,
        "method": "branch and bound" if is_mip else _method(highs, info),
        "iterations": max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0),
        "by_barrier": not is_mip and _ends_with_barrier(info),
    }
    if highs.getModelStatus() in _NO_OPTIMUM or not values.value_valid:
        return answer
    if values.dual_valid and not is_mip:
        answer |= {"duals": np.array(values.row_dual), "reduced_costs": np.array(values.col_dual)}
    return answer | {
        "objective": info.objective_function_value,
        "primal": np.array(values.col_value),
        "vertex": not (is_mip or highs.getHessianNumNz()) and bool(info.basis_validity),
    }


def _ends_with_barrier(info: Any) -> bool:
    iterated = max(info.ipm_iteration_count, info.pdlp_iteration_count) > 0
    return bool(iterated and info.simplex_iteration_count <= 0)


def _method(highs: Any, info: Any) -> str:
    if info.ipm_iteration_count > 0:
        crossed = highs.getOptionValue("run_crossover")[1] != "off"
        return f"{highs.getOptionValue('solver')[1]} {'with' if crossed else 'without'} crossover"
    if highs.getHessianNumNz():
        return "active set"
    return "pdlp" if info.pdlp_iteration_count > 0 else "simplex"
