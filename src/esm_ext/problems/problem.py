"""The Problem: an immutable sparse LP, MILP or QP with tags."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from esm_ext.common.errors import ModelError, UnsupportedModelError
from esm_ext.problems.matrices import by_rows
from esm_ext.problems.tags import Tag, Tags

Floats = NDArray[np.float64]
Sense = Literal["min", "max"]

# HiGHS, Gurobi, CPLEX and SCIP all read a bound this large as no bound.
INFINITE_BOUND = 1e20
_ALL = slice(None)


@dataclass(frozen=True)
class Size:
    """How large a Problem is. `range` is its largest over its smallest non-zero number."""

    rows: int
    columns: int
    nonzeros: int
    range: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Optimise ``cost @ x + offset`` with ``row_lower <= matrix @ x <= row_upper``.

    Also ``lower <= x <= upper``, and ``x`` is whole where `integer` is set. The arrays are
    read-only: derive a new Problem with :meth:`replace`, :meth:`select` or :meth:`with_rows`.

    A QP adds the convex term ``quadratic @ x**2 / 2`` to the objective. For any other Problem
    `quadratic` is None.
    """

    matrix: sparse.csr_array
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    integer: NDArray[np.bool_]
    rows: Tags
    columns: Tags
    offset: float = 0.0
    sense: Sense = "min"
    quadratic: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", by_rows(self.matrix))
        if self.quadratic is not None and not self.quadratic.any():
            object.__setattr__(self, "quadratic", None)
        by_column: list[NDArray[Any]] = [self.cost, self.lower, self.upper, self.integer]
        by_column += self._curvature
        by_row = (self.row_lower, self.row_upper)
        row_counts = {len(values) for values in (*by_row, self.rows)}
        column_counts = {*map(len, by_column), len(self.columns)}
        if (row_counts, column_counts) != ({self.n_rows}, {self.n_columns}):
            raise ModelError(
                f"The matrix is {self.n_rows} by {self.n_columns}, but the row data has lengths "
                f"{sorted(row_counts)} and the column data {sorted(column_counts)}. "
                "Give one value for each row and column."
            )
        # SciPy would otherwise do this later, in place, on arrays that are read-only by then.
        self.matrix.sum_duplicates()
        for array in (*by_column, *by_row, self.matrix.data, self.matrix.indices):
            array.flags.writeable = False

    @classmethod
    def from_arrays(
        cls,
        matrix: Any,
        cost: ArrayLike,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        rows: Tags | None = None,
        columns: Tags | None = None,
        offset: float = 0.0,
        sense: Sense = "min",
        quadratic: ArrayLike = 0.0,
    ) -> Problem:
        """Build a Problem from copies of dense or sparse data, broadcasting scalars."""
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        n_rows, n_columns = matrix.shape
        return cls(
            matrix=matrix,
            cost=np.full(n_columns, cost, dtype=float),
            lower=_bounds(lower, n_columns),
            upper=_bounds(upper, n_columns),
            row_lower=_bounds(row_lower, n_rows),
            row_upper=_bounds(row_upper, n_rows),
            integer=np.full(n_columns, integer, dtype=bool),
            rows=Tags.of(n_rows) if rows is None else rows,
            columns=Tags.of(n_columns) if columns is None else columns,
            offset=float(offset),
            sense=sense,
            quadratic=np.full(n_columns, quadratic, dtype=float),
        )

    @property
    def _curvature(self) -> tuple[Floats, ...]:
        return () if self.quadratic is None else (self.quadratic,)

    @property
    def curved(self) -> NDArray[np.bool_]:
        """The columns with a quadratic cost."""
        return np.zeros(self.n_columns, bool) if self.quadratic is None else self.quadratic != 0

    @property
    def n_rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def is_mip(self) -> bool:
        return bool(self.integer.any())

    @property
    def sign(self) -> float:
        """1 to minimise and -1 to maximise: ``sign * cost`` is always minimised."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def size(self) -> Size:
        smallest, largest = np.inf, 0.0
        vectors = (self.cost, self.lower, self.upper, self.row_lower, self.row_upper)
        for values in (self.matrix.data, *vectors, *self._curvature):
            magnitudes = np.abs(values[is_sized(values)])
            smallest = min(smallest, magnitudes.min(initial=np.inf))
            largest = max(largest, magnitudes.max(initial=0.0))
        spread = float(largest / smallest) if largest else 1.0
        return Size(self.n_rows, self.n_columns, int(self.matrix.nnz), spread)

    def entry_rows(self) -> NDArray[np.int32]:
        """The row of each entry of ``matrix.data``; ``matrix.indices`` gives its column."""
        return np.repeat(np.arange(self.n_rows, dtype=np.int32), np.diff(self.matrix.indptr))

    def objective(self, primal: Floats) -> float:
        curved = 0.0 if self.quadratic is None else self.quadratic @ primal**2 / 2
        return float(self.cost @ primal + curved + self.offset)

    def linearised(self, primal: Floats) -> Problem:
        """The LP that touches a QP at a point. The point is optimal for both, or for neither."""
        if self.quadratic is None:
            return self
        slope = self.quadratic * primal
        offset = self.offset - float(slope @ primal) / 2
        return self.replace(cost=self.cost + slope, offset=offset, quadratic=None)

    def reduced_costs(self, duals: Floats) -> Floats:
        """For a QP, ask the Problem that is :meth:`linearised` at the point."""
        return np.asarray(self.cost - self.matrix.T @ duals)

    def replace(self, **changes: Any) -> Problem:
        """A Problem that shares every field not named with this one."""
        return replace(self, **changes)

    def relaxed(self) -> Problem:
        """The LP relaxation."""
        return self.replace(integer=np.zeros(self.n_columns, dtype=bool))

    def select(
        self, rows: NDArray[Any] | slice = _ALL, columns: NDArray[Any] | slice = _ALL
    ) -> Problem:
        """Keep some rows and columns, by mask or position. Dropped columns count as zero."""
        # Positions are several times as quick as a mask, and SciPy would copy for a full slice.
        rows, columns = (
            np.flatnonzero(kept) if isinstance(kept, np.ndarray) and kept.dtype == bool else kept
            for kept in (rows, columns)
        )
        matrix = self.matrix if rows is _ALL else self.matrix[rows]
        return self.replace(
            matrix=matrix if columns is _ALL else matrix[:, columns],
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            rows=self.rows.take(rows),
            columns=self.columns.take(columns),
            quadratic=None if self.quadratic is None else self.quadratic[columns],
        )

    def with_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike, family: str) -> Problem:
        """Append rows, tagged as one new family."""
        added = sparse.csr_array(matrix, dtype=float)
        count = added.shape[0]
        return self.replace(
            matrix=sparse.vstack([self.matrix, added], format="csr"),
            row_lower=np.append(self.row_lower, _bounds(lower, count)),
            row_upper=np.append(self.row_upper, _bounds(upper, count)),
            rows=Tags.concat([self.rows, Tags.of(count, family=Tag.of([family] * count))]),
        )

    def with_columns(
        self, matrix: Any, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, family: str
    ) -> Problem:
        """Append continuous columns, tagged as one new family."""
        added = sparse.csr_array(matrix, dtype=float)
        count = added.shape[1]
        return self.replace(
            matrix=sparse.hstack([self.matrix, added], format="csr"),
            cost=np.append(self.cost, np.full(count, cost, dtype=float)),
            lower=np.append(self.lower, _bounds(lower, count)),
            upper=np.append(self.upper, _bounds(upper, count)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
            quadratic=None if self.quadratic is None else np.pad(self.quadratic, (0, count)),
            columns=Tags.concat([self.columns, Tags.of(count, family=Tag.of([family] * count))]),
        )

    def with_bounds(self, columns: NDArray[Any], lower: ArrayLike, upper: ArrayLike) -> Problem:
        """Change the bounds of some columns, given by mask or position."""
        low, high = self.lower.copy(), self.upper.copy()
        low[columns], high[columns] = lower, upper
        return self.replace(lower=low, upper=high)

    def fingerprint(self) -> str:
        """A digest of all the numbers, to tell whether a checkpoint belongs to this Problem."""
        digest = hashlib.sha256(f"{self.sense} {self.offset!r}".encode())
        vectors = (self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.integer)
        entries = (self.matrix.data, self.matrix.indices, self.matrix.indptr)
        for array in (*vectors, *entries, *self._curvature):
            digest.update(array.astype(float).tobytes())
        return digest.hexdigest()

    def require_convex(self) -> None:
        """The check proves a QP's optimum only if it is convex, and has no integers."""
        if self.quadratic is not None and self.is_mip:
            raise UnsupportedModelError("the model has a quadratic objective and integers")
        if self.quadratic is not None and (self.sign * self.quadratic < 0).any():
            raise UnsupportedModelError("the model has a quadratic objective that is not convex")

    def require_linear(self) -> None:
        """For drivers that put the objective into a row, or cut it into parts."""
        if self.quadratic is not None:
            raise UnsupportedModelError("the model has a quadratic objective")

    def validate(self) -> None:
        """Raise a ModelError that names the first number no solver could use."""
        remedy = "Give it a finite value in the model's input data."
        if (bad := np.flatnonzero(~np.isfinite(self.matrix.data))).size:
            column = self.columns.describe(self.matrix.indices[bad[0]])
            row = self.rows.describe(self.entry_rows()[bad[0]])
            value = _spelt(self.matrix.data[bad[0]])
            raise ModelError(f"The coefficient of {column} in {row} is {value}. {remedy}")
        for costs in (self.cost, *self._curvature):
            if (bad := np.flatnonzero(~np.isfinite(costs))).size:
                column, value = self.columns.describe(bad[0]), _spelt(costs[bad[0]])
                raise ModelError(f"The cost coefficient of {column} is {value}. {remedy}")
        self.require_convex()
        for tags, low, high in (
            (self.columns, self.lower, self.upper),
            (self.rows, self.row_lower, self.row_upper),
        ):
            if (bad := np.flatnonzero(np.isnan(low) | np.isnan(high))).size:
                raise ModelError(f"A bound of {tags.describe(bad[0])} is NaN. {remedy}")


def is_sized(values: Floats) -> NDArray[np.bool_]:
    """Where a number has a magnitude that scaling can move: finite and not zero."""
    return np.asarray(np.isfinite(values) & (values != 0))


def _bounds(values: ArrayLike, size: int) -> Floats:
    bounds = np.full(size, values, dtype=float)
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


def _spelt(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
