"""Solving a file's model that no Problem can hold. Only a feasible point is handed back."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from esm_ext.common.errors import ModelError
from esm_ext.problems.check import Tolerances, primal_error
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.highs import model as highs_model
from esm_ext.solvers.highs import session
from esm_ext.solvers.solver import Solver


def hessian_of(highs: Any) -> Any:
    """Its lower triangle."""
    h = highs.getModel().hessian_
    return sparse.csc_array((h.value_, h.index_, h.start_), shape=(h.dim_, h.dim_))


def has_semi_continuous(highs: Any) -> bool:
    return any(int(kind) > 1 for kind in highs.getLp().integrality_)


def with_highs(highs: Any, solver: Solver) -> Solution:
    for name, value in highs_model.accepted_options(solver.options).items():
        highs.setOptionValue(name, value)
    session.interruptibly(highs.run, highs.cancelSolve)
    status = highs_model.status_of(highs)
    is_feasible = highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
    if status.has_no_optimum or not is_feasible:
        return Solution(status)
    return Solution(status, highs.getObjectiveValue(), np.array(highs.getSolution().col_value))


def with_another(highs: Any, solver: Solver) -> Solution:
    import linopy
    import xarray as xr

    from esm_ext.adapters.linopy.handle import solve_arguments
    from esm_ext.solvers.others.through_linopy import to_linopy

    if has_semi_continuous(highs):
        raise ModelError(
            f"esm-ext hands semi-continuous variables only to HiGHS. Leave out --solver, or give "
            f"the file to {solver.name} itself."
        )
    arguments, linear = solve_arguments(solver, False), highs_model.read_problem(highs)
    model, hessian = to_linopy(linear), sparse.tril(hessian_of(highs), format="coo")
    variables = [model.variables[name] for name in model.variables if name != "offset"]

    def by_column(attribute: str) -> Any:
        return pd.concat(getattr(each, attribute).to_series() for each in variables).sort_index()

    terms = {
        "coeffs": ("_term", np.where(hessian.row == hessian.col, 0.5, 1.0) * hessian.data),
        "vars": (("_factor", "_term"), by_column("labels").to_numpy()[[hessian.row, hessian.col]]),
    }
    products = linopy.QuadraticExpression(xr.Dataset(terms), model)
    model.add_objective(products + model.objective.expression, overwrite=True, sense=linear.sense)
    model.solve(**arguments)
    status = Status(model.termination_condition)
    if model.status != "ok" or "solution" not in variables[0].data:
        return Solution(status)
    primal = by_column("solution").fillna(0.0).to_numpy()
    if status is not Status.OPTIMAL and primal_error(linear, primal) > Tolerances.residual:
        return Solution(status)
    return Solution(status, model.objective.value, primal)
