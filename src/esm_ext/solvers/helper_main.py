"""The helper process: PIQP's barrier and HiGHS's crossover.

Both hold Python's global lock and cannot be interrupted, so they run here, where they can be
killed. This file runs as a script and imports nothing of esm-ext, to start quickly.
"""

from __future__ import annotations

import os
import pickle
import signal
from typing import Any

import highspy
import numpy as np
import piqp
from scipy import sparse

# PIQP folds inequalities into its Hessian, which a longer row would make dense.
LONGEST_FOLDED_ROW = 12
MAX_ITERATIONS = 200
STALLED = 1e-4
# If only this share of the columns has a cost, each is large, and so are the duals.
FEW_COSTS = 1e-3

Arrays = dict[str, Any]


def barrier(lp: Arrays, tolerance: float) -> Arrays:
    """Where PIQP stalls, the other scale of the costs usually gets it through."""
    few_costs = bool(np.count_nonzero(lp["cost"]) < FEW_COSTS * len(lp["cost"]))
    first = _run_piqp(lp, tolerance, scale_costs=few_costs)
    if first["error"] <= max(tolerance, STALLED):
        return first
    second = _run_piqp(lp, tolerance, scale_costs=not few_costs)
    return first if first["error"] < second["error"] else second


def _run_piqp(lp: Arrays, tolerance: float, *, scale_costs: bool) -> Arrays:
    matrix, row_lower, row_upper = lp["matrix"], lp["row_lower"], lp["row_upper"]
    n_rows, n_columns = matrix.shape
    equal = row_lower == row_upper
    long = ~equal & (np.diff(matrix.indptr) > LONGEST_FOLDED_ROW)
    slacks = -sparse.eye_array(n_rows, format="csc")[:, np.flatnonzero(long)]
    matrix = sparse.hstack([matrix, slacks], format="csr")
    equal |= long
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_rel = tolerance
    # Its tests for infeasibility fire on feasible energy models, and simplex decides that anyway.
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-14
    settings.max_iter = MAX_ITERATIONS
    settings.preconditioner_scale_cost = scale_costs
    settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    solver.setup(
        sparse.csc_matrix((matrix.shape[1], matrix.shape[1])),
        np.append(lp["cost"], np.zeros(slacks.shape[1])),
        sparse.csc_matrix(matrix[equal]),
        np.where(long, 0.0, row_lower)[equal],
        sparse.csc_matrix(matrix[~equal]),
        row_lower[~equal],
        row_upper[~equal],
        np.append(lp["lower"], row_lower[long]),
        np.append(lp["upper"], row_upper[long]),
    )
    converged = solver.solve() == piqp.Status.PIQP_SOLVED
    result, info = solver.result, solver.result.info
    duals = np.zeros(n_rows)
    duals[equal], duals[~equal] = -result.y, result.z_l - result.z_u
    error = max(info.primal_res_rel, info.dual_res_rel, info.duality_gap_rel)
    return {
        "primal": np.array(result.x[:n_columns]),
        "duals": duals,
        "error": tolerance if converged else error,
        "iterations": info.iter,
    }


def crossover(lp: Arrays, primal: Any, duals: Any, reduced_costs: Any) -> Arrays | None:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    # Crossover needs HiGHS's task scheduler, which only a run starts.
    highs.run()
    matrix = lp["matrix"]
    vectors = (lp[name] for name in ("cost", "lower", "upper", "row_lower", "row_upper"))
    header = (*matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0)
    entries = (matrix.indptr, matrix.indices, matrix.data)
    loaded = highs.passModel(*header, *vectors, *entries, np.zeros(len(primal), dtype=np.int32))
    point = highspy.HighsSolution()
    point.col_value, point.row_value, point.value_valid = primal, matrix @ primal, True
    point.col_dual, point.row_dual, point.dual_valid = reduced_costs, duals, True
    failed = highspy.HighsStatus.kError
    if loaded == failed or highs.crossover(point) == failed or not highs.getBasis().valid:
        return None
    basis = highs.getBasis()
    return {
        "columns": np.fromiter(map(int, basis.col_status), np.int8),
        "rows": np.fromiter(map(int, basis.row_status), np.int8),
    }


def serve() -> None:
    """Answer requests from the parent's pipe until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    tasks: dict[str, Any] = {"barrier": barrier, "crossover": crossover}
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        task, arguments = pickle.load(requests)
        pickle.dump(tasks[task](**arguments), replies)
        replies.flush()
        del arguments


if __name__ == "__main__":
    serve()
