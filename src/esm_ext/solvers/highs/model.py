"""Options, Problems, solutions and bases into a Highs object and out. Each status is checked."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from esm_ext.common.errors import RefusedCallError
from esm_ext.problems.basis import Basis
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.highs.answer import condition_of
from esm_ext.solvers.highs.banner import silent_highs
from esm_ext.solvers.highs.versions import (
    for_this_version,
    set_option,
)

logger = logging.getLogger("esm_ext")

_BASIS_STATUS = np.array([highspy.HighsBasisStatus(code) for code in range(4)], dtype=object)
_OUR_OPTIONS = {"log_file", "log_to_console", "output_flag", "time_limit"}


def accepted_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what HiGHS refuses. The default solve ignores it too, but we say so."""
    highs = silent_highs()
    accepted = {}
    for name, value in for_this_version(options).items():
        if name in _OUR_OPTIONS or set_option(highs, name, value):
            accepted[name] = value
        elif (name, value) == ("solver", "hipo"):
            logger.warning("This HiGHS has no HiPO, so solver=ipm takes its place.")
            accepted[name] = "ipm"
        else:
            # Another solver's option may hold the key to its licence.
            shown = f"{name}={value!r}" if hasattr(highspy.HighsOptions, name) else name
            logger.warning("HiGHS refuses the option %s, so it is ignored.", shown)
    return accepted


def solving_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options without those for the log and the clock, which esm-ext keeps itself."""
    own = {name: value for name, value in options.items() if name not in _OUR_OPTIONS}
    return {"small_matrix_value": 1e-12} | for_this_version(own)


def model_arguments(problem: Problem) -> list[tuple[Any, ...]]:
    """The arguments of ``passModel``, and for a QP those of ``passHessian``."""
    p, matrix = problem, problem.matrix
    sizes = (p.n_columns, p.n_rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(p.sign))
    vectors = (p.cost, p.lower, p.upper, p.row_lower, p.row_upper)
    entries = (matrix.indptr, matrix.indices, matrix.data)
    linear = (*sizes, p.offset, *vectors, *entries, p.integer.astype(np.int32))
    if p.quadratic is None:
        return [linear]
    diagonal, kind = np.arange(p.n_columns + 1, dtype=np.int32), highspy.HessianFormat.kTriangular
    return [linear, (p.n_columns, p.n_columns, int(kind), diagonal, diagonal[:-1], p.quadratic)]


def pass_problem(highs: Any, problem: Problem) -> None:
    action = "load the model; look for coefficients above 1e15 with 'esm-ext inspect'"
    for load, part in zip(
        (highs.passModel, highs.passHessian), model_arguments(problem), strict=False
    ):
        require_ok(load(*part), action)


def solution_from(answer: Mapping[str, Any]) -> Solution:
    return Solution(**{**answer, "status": Status(answer["status"])})


def read_problem(highs: Any) -> Problem:
    """The model that a Highs object holds, without tags."""
    lp = highs.getLp()
    entries = lp.a_matrix_
    is_by_column = entries.format_ == highspy.MatrixFormat.kColwise
    compressed = sparse.csc_array if is_by_column else sparse.csr_array
    shape = (lp.num_row_, lp.num_col_)
    kinds = np.array([int(kind) for kind in lp.integrality_] or 0)
    return Problem.from_arrays(
        compressed((entries.value_, entries.index_, entries.start_), shape=shape),
        lp.col_cost_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
        row_lower=lp.row_lower_,
        row_upper=lp.row_upper_,
        integer=kinds == int(highspy.HighsVarType.kInteger),
        offset=lp.offset_,
        sense="min" if lp.sense_ == highspy.ObjSense.kMinimize else "max",
    )


def pass_solution(highs: Any, solution: Solution) -> None:
    """Put an answer into a Highs object, for code that reads it from there."""
    values: Any = highspy.HighsSolution()
    values.col_value, values.value_valid = solution.primal, True
    if solution.duals is not None:
        values.row_dual, values.col_dual = solution.duals, solution.reduced_costs
        values.dual_valid = True
    require_ok(highs.setSolution(values), "take the solution")


def pass_basis(highs: Any, basis: Basis) -> None:
    statuses = highspy.HighsBasis()
    statuses.col_status = _BASIS_STATUS[basis.columns].tolist()
    statuses.row_status = _BASIS_STATUS[basis.rows].tolist()
    # An alien basis is one that HiGHS repairs if it is singular or of the wrong size.
    statuses.valid = statuses.alien = True
    require_ok(highs.setBasis(statuses), "take the basis")


def status_of(highs: Any) -> Status:
    return Status(condition_of(highs))


def require_ok(status: Any, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RefusedCallError(f"HiGHS could not {action}.")
