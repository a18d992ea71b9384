"""A vector of linear expressions: a sparse matrix of terms beside a constant for each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.adapters.calliope.handover import NonlinearError
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.problems.problem import Floats


@dataclass(frozen=True, eq=False)
class Linear:
    """Terms stay as written, duplicates and zeros too, until a Problem is assembled.

    A NaN constant marks a row that is absent. `has_constant` says whether a constant was ever
    added, even a zero. Both decide which way round highspy writes a constraint, and with that
    the sign of its shadow price.
    """

    constant: Floats
    has_constant: NDArray[np.bool_]
    counts: NDArray[Any]
    columns: NDArray[np.int32]
    coefficients: Floats

    @classmethod
    def of(cls, numbers: Any) -> Linear:
        size = len(numbers)
        everywhere = np.broadcast_to(True, size), np.broadcast_to(np.int32(0), size)
        return cls(
            np.asarray(numbers, dtype=float), *everywhere, np.empty(0, np.int32), np.empty(0)
        )

    @classmethod
    def variables(cls, first: int, size: int) -> Linear:
        same = (np.broadcast_to(value, size) for value in (0.0, False, np.int32(1)))
        constant, has_constant, counts = same
        columns = np.arange(first, first + size, dtype=np.int32)
        return cls(constant, has_constant, counts, columns, np.broadcast_to(1.0, size))

    @classmethod
    def concat(cls, parts: Sequence[Linear]) -> Linear:
        if len(parts) == 1:
            return parts[0]
        names = cls.__dataclass_fields__
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def is_constant(self) -> bool:
        return not len(self.columns)

    def _starts(self) -> NDArray[np.intp]:
        return np.append(0, np.cumsum(self.counts, dtype=np.intp))

    def take(self, rows: NDArray[Any], fill: float = np.nan) -> Linear:
        """Pick rows; -1 gives the number `fill`."""
        if not len(self):
            return Linear.of(np.full(len(rows), fill))
        missing = rows < 0
        constant = np.where(missing, fill, self.constant[rows])
        if self.is_constant:
            return Linear.of(constant)
        counts = np.where(missing, 0, self.counts[rows])
        terms = _ranges(self._starts()[rows], counts)
        has_constant = missing | self.has_constant[rows]
        return Linear(constant, has_constant, counts, self.columns[terms], self.coefficients[terms])

    def masked(self, keep: NDArray[np.bool_]) -> Linear:
        return self if keep.all() else self.take(np.where(keep, np.arange(len(self)), -1))

    def summed(self, target: NDArray[Any], size: int) -> Linear:
        """Add each row to its target, or to none for -1. Without any row, a target is absent."""
        is_absent = np.isnan(self.constant)
        if (is_absent & (target >= 0) & (self.counts > 0)).any():
            # Calliope would not skip such a row, but carry its NaN into the sum.
            raise UnsupportedModelError("it sums a term that joins a variable and a missing value")
        rows = np.flatnonzero((target >= 0) & ~is_absent)
        into = target[rows]
        constant = np.bincount(into, self.constant[rows], size).astype(float)
        constant[np.bincount(into, minlength=size) == 0] = np.nan
        if self.is_constant:
            return Linear.of(constant)
        has_constant = np.bincount(into, self.has_constant[rows], size) > 0
        counts = np.bincount(into, self.counts[rows], size).astype(np.int32)
        rows = rows[np.argsort(into, kind="stable")]
        terms = _ranges(self._starts()[rows], self.counts[rows])
        return Linear(constant, has_constant, counts, self.columns[terms], self.coefficients[terms])

    def __add__(self, other: Linear) -> Linear:
        constant, has_constant = (
            self.constant + other.constant,
            self.has_constant | other.has_constant,
        )
        if self.is_constant or other.is_constant:
            terms = other if self.is_constant else self
            return Linear(constant, has_constant, terms.counts, terms.columns, terms.coefficients)
        counts = self.counts + other.counts
        starts = np.cumsum(counts) - counts
        total = len(self.columns) + len(other.columns)
        columns, coefficients = np.empty(total, np.int32), np.empty(total)
        for part, first in ((self, starts), (other, starts + self.counts)):
            places = _ranges(first, part.counts)
            columns[places], coefficients[places] = part.columns, part.coefficients
        return Linear(constant, has_constant, counts, columns, coefficients)

    def __neg__(self) -> Linear:
        return self._scaled(np.broadcast_to(-1.0, len(self)))

    def __sub__(self, other: Linear) -> Linear:
        return self + -other

    def __mul__(self, other: Linear) -> Linear:
        if other.is_constant:
            return self._scaled(other.constant)
        return other._scaled(self.numbers("a product of two variables"))

    def _scaled(self, factors: Floats) -> Linear:
        # A constant that is not there stays zero even when the factor is infinite.
        counts = self.has_constant | np.isnan(factors) | np.isnan(self.constant)
        constant = np.where(counts, self.constant * factors, 0.0)
        coefficients = self.coefficients * np.repeat(factors, self.counts)
        return Linear(constant, self.has_constant, self.counts, self.columns, coefficients)

    def numbers(self, otherwise: str) -> Floats:
        if not self.is_constant:
            raise NonlinearError(f"it holds {otherwise}")
        return self.constant

    def matrix(self, width: int) -> sparse.csr_array:
        entries = (np.array(self.coefficients), self.columns.copy(), self._starts())
        return sparse.csr_array(entries, shape=(len(self), width))

    def value(self, x: Floats) -> Floats:
        rows = np.repeat(np.arange(len(self)), self.counts)
        return self.constant + np.bincount(rows, self.coefficients * x[self.columns], len(self))


def _ranges(starts: NDArray[Any], counts: NDArray[Any]) -> NDArray[np.intp]:
    """``start, start + 1, ...`` for `count` steps from each start, all in a row."""
    ends = np.cumsum(counts, dtype=np.intp)
    shifts: NDArray[np.intp] = np.repeat(starts - (ends - counts), counts)
    return shifts + np.arange(len(shifts), dtype=np.intp)
