"""Whether a solver is installed, and has a licence for a Problem. If not, its own reason."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from esm_ext.common.errors import ModelError, did_you_mean, foreign
from esm_ext.problems.problem import Problem
from esm_ext.solvers.config import SolverConfig
from esm_ext.solvers.dialects import DIALECTS

# Beside those with a dialect. A later linopy may know more.
OTHER_SOLVERS = ("knitro", "mindopt", "mosek")
# No free licence takes this many rows or columns, so a trial needs no more.
BEYOND_ANY_LIMIT = 10_001

# How solvers say that they have no licence at all, or that it is for smaller models.
# Anything else, such as a busy licence or a silent server, is for the user to hear.
UNLICENSED = re.compile(
    "|".join(
        (
            r"size-limited|No Gurobi license found|not find a (valid )?license",  # Gurobi, Knitro
            r"size limits exceeded",  # CPLEX
            r"too many rows and columns|license file \S+ was not found",  # Xpress
            r"\(LICENSE\) Fail to solve",  # COPT
            r"err_missing_license_file|err_prob_license",  # Mosek
            r"No license file|license[ _](has )?expired",
        )
    ),
    re.IGNORECASE,
)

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
    if name in available_solvers:
        return None
    is_a_program = shutil.which({"gurobi": "gurobi_cl"}.get(name, name))
    return "linopy needs its Python package" if is_a_program else "it is not installed"


def absence(solver: SolverConfig) -> str | None:
    """As :func:`missing`, by whichever way the solver is reached."""
    if not solver.pyomo:
        return missing(solver.name)
    from esm_ext.solvers.others.through_pyomo import is_available

    return None if is_available(solver.pyomo) else "it is not installed"


def obstacle(solver: SolverConfig, problem: Problem, held: ExitStack) -> tuple[str | None, Any]:
    """Why a solver has no licence for the Problem, if so; otherwise Gurobi's open ``Env``.

    Opening an ``Env`` can take a token, queue a job or start a cloud machine. So the one that
    linopy would open serves the trial and every solve, until `held` closes it.
    """
    name = solver.name
    # The way through linopy adds a column for the offset, and splits a row with two sides.
    is_ranged = np.isfinite(problem.row_upper - problem.row_lower)
    rows = problem.n_rows + np.count_nonzero(is_ranged & (problem.row_lower < problem.row_upper))
    size = min(problem.n_columns + 1, BEYOND_ANY_LIMIT), min(int(rows), BEYOND_ANY_LIMIT)
    trial, env = (*size, problem.is_mip, problem.quadratic is not None), None
    try:
        with foreign():
            if name == "gurobi":
                env = _gurobi_env(solver, held)
                _try_gurobi(*trial, env)
            elif (name, *trial) not in _passed:
                _TRIALS[name](*trial) if name in _TRIALS else _ask_linopy(name)
                _passed.add((name, *trial))
    except Exception as error:  # Each solver has its own errors.
        if not (isinstance(error, ImportError) or UNLICENSED.search(str(error))):
            raise
        held.close()
        return f'it says "{" ".join(str(error).split())}"', None
    return None, env


def _gurobi_env(solver: SolverConfig, held: ExitStack) -> Any:
    import gurobipy

    env = solver.linopy_arguments().get("env")
    if env is None:
        return held.enter_context(gurobipy.Env())
    return held.enter_context(gurobipy.Env(params=dict(env))) if isinstance(env, Mapping) else env


# Each trial solves an empty model of the Problem's size and kind, which takes milliseconds.


def _try_gurobi(columns: int, rows: int, is_mip: bool, is_quadratic: bool, env: Any) -> None:
    import gurobipy
    from scipy import sparse

    with gurobipy.Model(env=env) as model:
        model.Params.OutputFlag = 0
        model.Params.ResultFile = ""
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
    with closing(coptpy.Envr(config)) as env:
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
    "cplex": _try_cplex,
    "xpress": _try_xpress,
    "copt": _try_copt,
}
