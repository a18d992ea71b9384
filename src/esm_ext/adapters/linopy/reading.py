"""Reading a linopy model as a Problem."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

import linopy
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.adapters.dimension_tags import tag_block
from esm_ext.adapters.linopy import pypsa_names, versions
from esm_ext.adapters.linopy.fit import require_supported
from esm_ext.adapters.linopy.versions import Positions, flat
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.tags import Tags
from esm_ext.problems.yardsticks import impossible_rows
from esm_ext.warm_starts.warm_start import WarmStart

# linopy drops coefficients up to this size before it solves.
LINOPY_ZERO = 1e-10
# What keeping an element's tags takes. Beyond this many, they are no part of a solve's time.
BYTES_PER_TAGGED, MOST_KEPT_TAGS = 36, 1_000_000


@dataclass(frozen=True)
class Reading:
    """A Problem, and linopy's label for each of its columns and rows."""

    problem: Problem
    variable_labels: Positions
    constraint_labels: Positions


def read(
    model: Any, *, sanitize_zeros: bool = True, warm_start: WarmStart | None = None
) -> Reading:
    """Read a model in the user's units, without changing it."""
    try:
        return _read(model, sanitize_zeros, warm_start or WarmStart())
    except (AttributeError, TypeError, KeyError) as error:
        raise UnsupportedModelError(
            f"linopy {linopy.__version__} does not fit ({error})"
        ) from error


def _read(model: Any, sanitize_zeros: bool, warm_start: WarmStart) -> Reading:
    require_supported(model)
    variables = [_read_variable(name, variable) for name, variable in model.variables.items()]
    labels, lower, upper, integer = _stacked(variables, 4)
    column_of, smallest = _columns_by_label(model, labels), LINOPY_ZERO if sanitize_zeros else 0.0
    constraints = [
        _read_constraint(name, constraint, column_of, len(labels), smallest)
        for name, constraint in model.constraints.items()
    ]
    row_labels, row_lower, row_upper = _stacked(constraints, 3)
    cost, curvature = _weights(model.objective.expression, column_of, len(labels))
    empty = sparse.csr_array((0, len(labels)))
    problem = Problem.from_arrays(
        sparse.vstack([empty, *(block.matrix for block in constraints)], format="csr"),
        cost,
        lower=lower,
        upper=upper,
        integer=integer,
        row_lower=row_lower,
        row_upper=row_upper,
        rows=_tags(constraints, warm_start, "row tags"),
        columns=_tags(variables, warm_start, "column tags"),
        sense=model.objective.sense,
        quadratic=curvature,
    )
    problem.require_convex()
    return Reading(problem, labels, row_labels.astype(int))


def _columns_by_label(model: Any, labels: Positions) -> Positions:
    """-1 for a label without a column. The last entry serves the label -1."""
    columns = np.full(model._xCounter + 1, -1)
    columns[labels] = np.arange(len(labels))
    return columns


def weights_of(expression: Any, reading: Reading) -> Floats:
    """The weight of each column in the sum of a linear expression's terms."""
    labels = reading.variable_labels
    return _weights(expression, _columns_by_label(expression.model, labels), len(labels))[0]


def _weights(expression: Any, column_of: Positions, n_columns: int) -> tuple[Floats, Floats]:
    """The weight of each column, and twice that of its square."""
    terms = expression.coeffs
    weights = terms.values.ravel()
    factors = [d for d in expression.vars.dims if d == linopy.constants.FACTOR_DIM]
    columns = column_of[flat(expression.vars, terms, *factors)]
    first, second = columns.T if factors else (columns, np.full(len(columns), -1))
    is_square = (first >= 0) & (second >= 0) & (weights != 0)
    if (first != second)[is_square].any():
        raise UnsupportedModelError("the model's quadratic objective multiplies two variables")
    column = np.maximum(first, second)
    linear, squares = (
        np.bincount(column[chosen], weights[chosen], n_columns).astype(float)
        for chosen in ((column >= 0) & ~is_square, is_square)
    )
    return linear, 2.0 * squares


@dataclass(frozen=True, eq=False)
class _Elements:
    """Those of one variable or constraint: its coordinates, and the flat positions in use."""

    name: str
    indexes: dict[Hashable, pd.Index]
    active: Positions

    @classmethod
    def of(cls, name: str, labels: Any, active: Positions) -> _Elements:
        return cls(name, {each: labels.get_index(each) for each in labels.dims}, active)

    def equals(self, other: _Elements) -> bool:
        return (
            (self.name, list(self.indexes)) == (other.name, list(other.indexes))
            and all(index.equals(other.indexes[each]) for each, index in self.indexes.items())
            and np.array_equal(self.active, other.active)
        )

    def tags(self) -> Tags:
        return pypsa_names.refine(self.name, tag_block(self.name, self.indexes, self.active))


@dataclass(frozen=True)
class _Block:
    vectors: tuple[NDArray[Any], ...]
    elements: _Elements
    matrix: Any = None


def _stacked(blocks: list[_Block], count: int) -> list[NDArray[Any]]:
    return [np.concatenate([b.vectors[i] for b in blocks] or [np.empty(0)]) for i in range(count)]


def _tags(blocks: list[_Block], warm_start: WarmStart, key: str) -> Tags:
    elements = [block.elements for block in blocks]
    earlier, tags = warm_start.recall(key) or ([], None)
    if tags and len(earlier) == len(elements) and all(map(_Elements.equals, earlier, elements)):
        warm_start.reused.append("the tags")
        return cast(Tags, tags)
    tags = Tags.concat([each.tags() for each in elements])
    if len(tags) <= MOST_KEPT_TAGS:
        warm_start.keep(key, (elements, tags), BYTES_PER_TAGGED * len(tags))
    return tags


def _read_variable(name: str, variable: Any) -> _Block:
    labels = variable.labels
    active = np.flatnonzero(labels.values != -1)
    whole = np.full(len(active), bool(variable.attrs["binary"] or variable.attrs["integer"]))
    vectors = (flat(array, labels)[active] for array in (labels, variable.lower, variable.upper))
    return _Block((*vectors, whole), _Elements.of(name, labels, active))


def _read_constraint(
    name: str, constraint: Any, column_of: Positions, n_columns: int, smallest: float
) -> _Block:
    matrix, active, rhs, sign = versions.rows_of(constraint, column_of, n_columns)
    matrix.data[np.abs(matrix.data) <= smallest] = 0.0
    matrix.eliminate_zeros()
    lower, upper = np.where(sign != "<", rhs, -np.inf), np.where(sign != ">", rhs, np.inf)
    keep = ~(np.isneginf(lower) & np.isposinf(upper))
    if not versions.is_frozen(constraint):
        # A row whose terms have cancelled still counts if zero does not satisfy it.
        keep &= (np.diff(matrix.indptr) > 0) | impossible_rows(matrix, lower, upper)
    labels = constraint.labels
    vectors = labels.values.ravel()[active[keep]], lower[keep], upper[keep]
    return _Block(vectors, _Elements.of(name, labels, active[keep]), matrix[keep])
