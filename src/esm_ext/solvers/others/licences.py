"""Whether a solver is installed, and has a licence for a Problem. If not, its own reason."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from esm_ext.common.errors import ModelError, did_you_mean
from esm_ext.problems.problem import Problem
from esm_ext.solvers.dialects import DIALECTS

# Beside those with a dialect. A later linopy may know more.
OTHER_SOLVERS = ("knitro", "mindopt", "mosek")
# No free licence takes this many rows or columns, so a trial needs no more.
BEYOND_ANY_LIMIT = 10_001

# A trial that has passed is not repeated, since a licence server may be slow to answer.
_passed: set[tuple[Any, ...]] = set()


def is_known(name: str) -> bool:
    return name in DIALECTS or name in _known()


def _known() -> set[str]:
    import linopy

    listed = (each.value for each in getattr(linopy.solvers, "SolverName", ()))
    return {*DIALECTS, *OTHER_SOLVERS, *listed, *linopy.available_solvers}


def missing(name: str) -> str | None:
    """Why a solver cannot be loaded, if so. A name that is no solver's is an error."""
    # Most Calliope models name CBC, and looking for its program is quicker than importing linopy.
    if name == "cbc":
        return None if shutil.which("cbc") else "it is not installed"
    if name == "highs":
        return None
    from linopy import available_solvers

    if not is_known(name):
        advice = did_you_mean(name, _known())
        raise ModelError(
            f"The solver {name!r} is not installed, and linopy knows none of that name. "
            f"{advice if advice.startswith('Did') else 'Check its spelling.'} "
            f"Installed are: {', '.join(available_solvers)}."
        )
    return None if name in available_solvers else "it is not installed"


def obstacle(name: str, problem: Problem, arguments: Mapping[str, Any]) -> str | None:
    """Why a solver would refuse the Problem. `arguments` are those of linopy's ``solve``."""
    if reason := missing(name):
        return reason
    # The way through linopy adds a column for the offset, and splits a row with two sides.
    is_ranged = np.isfinite(problem.row_upper - problem.row_lower)
    rows = problem.n_rows + np.count_nonzero(is_ranged & (problem.row_lower < problem.row_upper))
    size = min(problem.n_columns + 1, BEYOND_ANY_LIMIT), min(int(rows), BEYOND_ANY_LIMIT)
    env = arguments.get("env")
    trial = (name, *size, problem.is_mip, problem.quadratic is not None)
    if trial in _passed and env is None:
        return None
    try:
        _TRIALS[name](*trial[1:], env) if name in _TRIALS else _ask_linopy(name)
    except Exception as error:  # Each solver has its own errors.
        return f'it says "{" ".join(str(error).split()) or type(error).__name__}"'
    if env is None:
        _passed.add(trial)
    return None


# Each trial solves an empty model of the Problem's size and kind, which takes milliseconds.


def _try_gurobi(columns: int, rows: int, is_mip: bool, is_quadratic: bool, env: Any) -> None:
    import gurobipy
    from scipy import sparse

    with contextlib.ExitStack() as stack:
        if not isinstance(env, gurobipy.Env):
            env = stack.enter_context(gurobipy.Env(params={**(env or {}), "OutputFlag": 0}))
        model = stack.enter_context(gurobipy.Model(env=env))
        model.Params.OutputFlag = 0
        x = model.addMVar(columns, vtype="I" if is_mip else "C")
        model.addMConstr(sparse.csr_matrix((rows, columns)), x, "<", np.ones(rows))
        if is_quadratic:
            model.setObjective(x[0] * x[0])
        model.optimize()


def _try_cplex(columns: int, rows: int, *_: Any) -> None:
    import cplex

    with cplex.Cplex() as model:
        for kind in ("log", "results", "warning", "error"):
            getattr(model, f"set_{kind}_stream")(None)
        model.variables.add(obj=[1.0] * columns)
        model.linear_constraints.add(rhs=[0.0] * rows)
        model.solve()


def _try_xpress(columns: int, rows: int, *_: Any) -> None:
    import xpress

    model = xpress.problem()
    model.controls.outputlog = 0
    x = model.addVariables(columns)
    model.addConstraint([x[0] <= 1 for _ in range(rows)])
    model.optimize()


def _try_copt(columns: int, rows: int, is_mip: bool, *_: Any) -> None:
    import coptpy

    config = coptpy.EnvrConfig()
    config.set("nobanner", "1")
    with contextlib.closing(coptpy.Envr(config)) as env:
        model = env.createModel()
        model.setParam("Logging", 0)
        x = model.addVars(columns, vtype="I" if is_mip else "C")
        model.addConstrs(x[0] <= 1 for _ in range(rows))
        model.solve()


def _ask_linopy(name: str) -> None:
    """An older linopy does not count a solver without a licence as installed."""
    import linopy

    if name in OTHER_SOLVERS and hasattr(linopy.solvers, "check_solver_licenses"):
        status = linopy.solvers.check_solver_licenses(name)[name]
        if not status.ok:
            raise PermissionError(status.message)


_TRIALS: dict[str, Callable[..., None]] = {
    "gurobi": _try_gurobi,
    "cplex": _try_cplex,
    "xpress": _try_xpress,
    "copt": _try_copt,
}
