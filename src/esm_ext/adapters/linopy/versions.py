"""All that differs between versions of linopy, each found by asking what this one can do."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import linopy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.solvers.others.linopy_versions import has_solver_objects

Positions = NDArray[np.intp]


def special_parts(model: Any) -> dict[str, int]:
    """How many there are of each kind that only some versions know."""
    parts = {
        "SOS constraints": getattr(model.variables, "sos", ()),
        "indicator constraints": getattr(model, "indicator_constraints", ()),
        "semi-continuous variables": getattr(model.variables, "semi_continuous", ()),
    }
    return {name: len(found) for name, found in parts.items()}


def is_frozen(constraint: Any) -> bool:
    """Whether it holds a sparse matrix, which its arrays would have to be made from."""
    return hasattr(type(constraint), "active_positions")


def rows_of(
    constraint: Any, column_of: Positions, n_columns: int
) -> tuple[sparse.csr_array, Positions, NDArray[Any], NDArray[Any]]:
    """The rows with a variable: their matrix, flat positions, right sides and signs' first marks.

    `column_of` gives each label's column, and -1 for the label -1.
    """
    if is_frozen(constraint) or hasattr(type(constraint), "active_row_mask"):
        matrix, _, rhs, sign = constraint.to_matrix_with_rhs(constraint.model.variables.label_index)
        if is_frozen(constraint):
            return sparse.csr_array(matrix, copy=True), constraint.active_positions, rhs, sign
        return sparse.csr_array(matrix), np.flatnonzero(constraint.active_row_mask()), rhs, sign
    labels = constraint.labels
    terms = [
        flat(array, labels, linopy.constants.TERM_DIM)
        for array in (constraint.vars, constraint.coeffs)
    ]
    # These versions leave a NaN where a term is missing.
    present = (
        (column_of[terms[0]] >= 0) & ~np.isnan(terms[1]) & (flat(labels, labels) != -1)[:, None]
    )
    lengths = present.sum(axis=1)
    active = np.flatnonzero(lengths)
    entries = (
        terms[1][present],
        column_of[terms[0][present]],
        np.append(0, lengths[active].cumsum()),
    )
    matrix = sparse.csr_array(entries, shape=(len(active), n_columns), dtype=float)
    matrix.sum_duplicates()
    rhs, sign = (flat(array, labels)[active] for array in (constraint.rhs, constraint.sign))
    return matrix, active, rhs, sign.astype("U1")


def flat(array: Any, labels: Any, *inner: str) -> NDArray[Any]:
    """One value, or one line along the `inner` dimensions, for each of these labels."""
    sizes = {name: array.sizes[name] for name in inner}
    values = np.asarray(array.variable.set_dims(dict(labels.sizes) | sizes).values)
    return values.reshape(labels.size, *sizes.values())


def objective_scaling(model: Any) -> float:
    return float(getattr(model.objective, "scaling", 1.0))


def scaling_of(item: Any) -> Any:
    """The factors that the user has put on a variable or a constraint for the solver."""
    for name in ("solver_scaling", "scaling"):
        if hasattr(type(item), name):
            return flat(getattr(item, name), item.labels)
    return 1.0


def forget_solve(model: Any) -> None:
    """What the default solve does first."""
    model.reset_solution()
    model.solver_model = None
    if not has_solver_objects():
        model.matrices.clean_cached_properties()


def attach(model: Any, name: str, io_api: str, options: Mapping[str, Any], result: Any) -> Any:
    """Leave the solver's name and result. Gives the object that is to hold `solver_model`."""
    if not has_solver_objects():
        model.solver_name = name
        return model
    kind = getattr(linopy.solvers, linopy.solvers.SolverName(name).name)
    solver = kind(model=model, io_api=io_api.partition("-")[0], options=dict(options))
    solver.status, solver.solution, solver.report = result.status, result.solution, result.report
    model.solver = solver
    return solver


def result_of(status: Any, solution: Any, solver_name: str, **report: float) -> Any:
    constants = linopy.constants
    if not has_solver_objects():
        return constants.Result(status, solution)
    report = constants.SolverReport(**report)
    return constants.Result(status, solution, solver_name=solver_name, report=report)


def loaded(
    model: Any, name: str, options: Mapping[str, Any], arguments: Mapping[str, Any]
) -> tuple[dict[str, Any], Positions, Positions]:
    """The model in HiGHS or Gurobi, as :func:`native_state`, and its columns' and rows' labels."""
    for step in ("sanitize_zeros", "sanitize_infinities"):
        if arguments.get(step, True) and hasattr(type(model.constraints), step):
            getattr(model.constraints, step)()
    if has_solver_objects():
        solver = linopy.solvers.Solver.from_name(
            name,
            model=model,
            io_api="direct",
            options=dict(options),
            explicit_coordinate_names=arguments.get("explicit_coordinate_names", False),
            # A model that was read from a file has names.
            set_names=arguments.get("set_names") if arguments.get("io_api") == "direct" else True,
            env=arguments.get("env"),
        )
        return _handed_over(solver), solver._vlabels, solver._clabels
    model.matrices.clean_cached_properties()
    if name == "highs":
        native = model.to_highspy()
        for option in options.items():
            native.setOptionValue(*option)
    else:
        import gurobipy

        env = arguments.get("env")
        native = model.to_gurobipy(env=gurobipy.Env(params=env) if isinstance(env, dict) else env)
    return {"solver_model": native}, model.matrices.vlabels, model.matrices.clabels


def native_state(model: Any) -> dict[str, Any]:
    """Take from a solved model the attributes that make up its solver's own model."""
    if has_solver_objects():
        return _handed_over(model.solver)
    return {"solver_model": model.solver_model}


def _handed_over(solver: Any) -> dict[str, Any]:
    own = ("model", "io_api", "options", "status", "solution", "report", "_lock")
    state = {name: value for name, value in vars(solver).items() if name not in own}
    # It closes what it still holds when it is collected.
    solver.solver_model = solver._env_stack = None
    return state


def copy_of(model: Any) -> Any:
    """An unsolved copy."""
    if hasattr(model, "copy"):
        return model.copy()
    twin = linopy.Model()
    for name in type(model).__slots__:
        if name.startswith("_") and name != "__weakref__" and hasattr(model, name):
            setattr(twin, name, getattr(model, name))
    twin._variables = type(model.variables)({}, twin)
    twin._constraints = type(model.constraints)({}, twin)
    for own, copied in ((model.variables, twin.variables), (model.constraints, twin.constraints)):
        for name, item in own.items():
            copied.add(type(item)(item.data.copy(), twin, name))
    expression = model.objective.expression
    twin._objective = copy.copy(model.objective)
    twin._objective._model = twin
    twin._objective._expression = type(expression)(expression.data.copy(), twin)
    twin.reset_solution()
    return twin
