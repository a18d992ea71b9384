"""Reading a linopy model as a Problem, and writing a Solution into it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
from linopy import constants
from linopy.constraints import CSRConstraint
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.adapters.dimension_tags import tag_block
from esm_ext.adapters.linopy import pypsa_names
from esm_ext.adapters.linopy.fit import require_supported
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.tags import Tags
from esm_ext.problems.yardsticks import impossible_rows

# linopy drops coefficients up to this size before it solves.
LINOPY_ZERO = 1e-10


@dataclass(frozen=True)
class Reading:
    """A Problem, and linopy's label and manual scaling for each of its columns and rows."""

    problem: Problem
    variable_labels: NDArray[Any]
    variable_scaling: Floats
    constraint_labels: NDArray[Any]
    constraint_scaling: Floats
    label_counts: tuple[int, int]


def read(model: Any, *, sanitize_zeros: bool = True) -> Reading:
    """Read a model in the user's units, without changing it."""
    try:
        return _read(model, sanitize_zeros)
    except (AttributeError, TypeError, KeyError) as error:
        raise UnsupportedModelError(
            f"linopy {linopy.__version__} does not fit ({error})"
        ) from error


def _read(model: Any, sanitize_zeros: bool) -> Reading:
    require_supported(model)
    # What writing the answer will need, so that a misfit shows before any time is spent.
    counts = model._xCounter, model._cCounter
    _ = (model.assign_result, model.objective.scaling, constants.SolverReport, constants.Result)
    variables = [_read_variable(name, variable) for name, variable in model.variables.items()]
    labels, lower, upper, integer, variable_scaling = _stacked(variables, 5)
    smallest = LINOPY_ZERO if sanitize_zeros else 0.0
    constraints = [_read_constraint(n, c, model, smallest) for n, c in model.constraints.items()]
    row_labels, row_lower, row_upper, row_scaling = _stacked(constraints, 4)
    empty = sparse.csr_array((0, len(labels)))
    problem = Problem.from_arrays(
        sparse.vstack([empty, *(block.matrix for block in constraints)], format="csr"),
        weights_of(model.objective.expression),
        lower=lower,
        upper=upper,
        integer=integer,
        row_lower=row_lower,
        row_upper=row_upper,
        rows=Tags.concat([block.tags for block in constraints]),
        columns=Tags.concat([block.tags for block in variables]),
        sense=model.objective.sense,
        quadratic=_curvature(model) if model.is_quadratic else 0.0,
    )
    problem.require_convex()
    return Reading(problem, labels, variable_scaling, row_labels.astype(int), row_scaling, counts)


def weights_of(expression: Any) -> Floats:
    """The weight of each column in the sum of a linear expression's terms."""
    index = expression.model.variables.label_index
    labels, coefficients = expression.linear_terms()
    positions = index.label_to_pos[labels]
    live = positions >= 0
    return np.bincount(positions[live], coefficients[live], len(index.vlabels)).astype(float)


def _curvature(model: Any) -> Floats:
    """Twice the weight of each column's square in the objective."""
    data, index = model.objective.expression.data, model.variables.label_index
    coefficients = data.coeffs.values.ravel()
    first, second = data.vars.transpose(constants.FACTOR_DIM, *data.coeffs.dims).values.reshape(
        2, -1
    )
    terms = (first != -1) & (second != -1) & (coefficients != 0)
    if (first != second)[terms].any():
        raise UnsupportedModelError("the model's quadratic objective multiplies two variables")
    positions = index.label_to_pos[first[terms]]
    live = positions >= 0
    return 2.0 * np.bincount(positions[live], coefficients[terms][live], len(index.vlabels))


@dataclass(frozen=True)
class _Block:
    vectors: tuple[NDArray[Any], ...]
    tags: Tags
    matrix: Any = None


def _stacked(blocks: list[_Block], count: int) -> list[NDArray[Any]]:
    return [np.concatenate([b.vectors[i] for b in blocks] or [np.empty(0)]) for i in range(count)]


def _tags(name: str, labels: Any, active: NDArray[Any]) -> Tags:
    indexes = {dimension: labels.get_index(dimension) for dimension in labels.dims}
    return pypsa_names.refine(name, tag_block(name, indexes, active))


def _read_variable(name: str, variable: Any) -> _Block:
    labels = variable.labels
    active = np.flatnonzero(labels.values != -1)

    def flat(array: Any) -> NDArray[Any]:
        return np.asarray(array.variable.set_dims(dict(labels.sizes)).values).ravel()[active]

    whole = np.full(len(active), bool(variable.attrs["binary"] or variable.attrs["integer"]))
    vectors = (flat(labels), flat(variable.lower), flat(variable.upper), whole)
    tags = _tags(name, labels, active)
    return _Block((*vectors, flat(variable.solver_scaling)), tags)


def _read_constraint(name: str, constraint: Any, model: Any, smallest: float) -> _Block:
    matrix, labels, rhs, sense = constraint.to_matrix_with_rhs(model.variables.label_index)
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data[np.abs(matrix.data) <= smallest] = 0.0
    matrix.eliminate_zeros()
    lower, upper = np.where(sense != "<", rhs, -np.inf), np.where(sense != ">", rhs, np.inf)
    keep = ~(np.isneginf(lower) & np.isposinf(upper))
    if isinstance(constraint, CSRConstraint):
        active = constraint.active_positions
    else:
        active = np.flatnonzero(constraint.active_row_mask())
        # A row whose terms have cancelled still counts if zero does not satisfy it.
        keep &= (np.diff(matrix.indptr) > 0) | impossible_rows(matrix, lower, upper)
    scaling = constraint.scaling.values.ravel()[active]
    tags = _tags(name, constraint.labels, active[keep])
    return _Block(tuple(v[keep] for v in (labels, lower, upper, scaling)), tags, matrix[keep])


def to_result(model: Any, reading: Reading, solution: Solution, solver_name: str) -> Any:
    """A Solution as linopy's solvers give it: by label, and in manually scaled units."""
    status = constants.Status.from_termination_condition(solution.status.value)
    status.legacy_status = solution.method
    if solution.status in (Status.IMPRECISE, Status.UNKNOWN):
        status.status = constants.SolverStatus.warning
    values = constants.Solution()
    if solution.primal is not None and status.is_ok:
        scaling = model.objective.scaling
        values.objective = solution.objective * scaling
        values.primal = np.full(reading.label_counts[0], np.nan)
        values.primal[reading.variable_labels] = solution.primal * reading.variable_scaling
        # linopy hands on the zeros that HiGHS holds in place of a MILP's duals.
        if solution.duals is not None or solver_name == "highs":
            duals = 0.0 if solution.duals is None else solution.duals
            values.dual = np.full(reading.label_counts[1], np.nan)
            values.dual[reading.constraint_labels] = duals * scaling / reading.constraint_scaling
    elif status.is_ok:
        # linopy calls a time limit "ok", and PyPSA then reads values whether there are any or not.
        values.primal, values.dual = (
            np.full(reading.label_counts[0], np.nan),
            np.full(reading.label_counts[1], np.nan),
        )
    report = constants.SolverReport()
    if np.isfinite(solution.bound):
        report.dual_bound = solution.bound
        report.mip_gap = abs(solution.objective - solution.bound) / (abs(solution.objective) or 1)
    return constants.Result(status, values, solver_name=solver_name, report=report)


def solution_of(model: Any, reading: Reading) -> Solution:
    """The Solution that a solved linopy model holds."""
    status, problem = Status(model.termination_condition), reading.problem
    if model.status != "ok" or not all("solution" in v.data for v in model.variables.data.values()):
        return Solution(status)
    primal = np.full(reading.label_counts[0], np.nan)
    for variable in model.variables.data.values():
        primal[slice(*variable.range)] = variable.solution.values.ravel()
    # A solver that reads a file never sees a variable that is in no row and has no cost.
    unused = np.clip(0.0, problem.lower, problem.upper)
    x = np.where(np.isnan(x := primal[reading.variable_labels]), unused, x)
    duals = None if problem.is_mip else _duals_of(model, reading)
    report = model.solver.report if model.solver else None
    bound = getattr(report, "dual_bound", None) if problem.is_mip else None
    return Solution(
        status,
        model.objective.value,
        x,
        duals,
        None if duals is None else problem.linearised(x).reduced_costs(duals),
        np.nan if bound is None else bound / model.objective.scaling,
    )


def _duals_of(model: Any, reading: Reading) -> Floats | None:
    duals = np.full(reading.label_counts[1], np.nan)
    for constraint in model.constraints.data.values():
        try:
            duals[slice(*constraint.range)] = constraint.dual.values.ravel()
        except AttributeError:
            return None
    return np.asarray(duals[reading.constraint_labels])
