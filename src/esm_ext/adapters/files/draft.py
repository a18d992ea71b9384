"""The model in an LP or MPS file, as its reader fills it in, with the rules that both share."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from esm_ext.adapters.files.words import Mask, Places, Words, repeated
from esm_ext.problems.problem import Floats

# HiGHS refuses a coefficient, and takes a bound for infinite, from these sizes on.
HUGE_COEFFICIENT, INFINITE = 1e15, 1e20
CUT_OFF = "the file does not close with {}: it is cut off, or of another kind. Export it again."


def unsupported(what: str) -> str:
    return (
        f"esm-ext reads no {what} from a file. Write the model without them, or give the file "
        "to a solver that has them."
    )


class Draft:
    def __init__(self, words: Words, columns: Places) -> None:
        """`columns` holds a place of each column's name."""
        self.words, self.size = words, len(columns)
        self.column_of = words.numbering(columns)
        self.column_names: list[str] = words.texts(columns)
        self.row_names: list[str] = []
        self.maximises, self.offset = False, 0.0
        self.cost, self.lower = np.zeros(self.size), np.zeros(self.size)
        self.upper = np.full(self.size, np.inf)
        self.integer, self.semi = np.zeros(self.size, bool), np.zeros(self.size, bool)
        self.row_lower = self.row_upper = np.zeros(0)
        self.matrix = sparse.csc_array((0, self.size))
        self._hessian = sparse.csc_array((self.size, self.size))

    def columns(self, places: Places) -> Places:
        return self.column_of[self.words.codes[places]]

    def set_matrix(self, places: Places, rows: Places, columns: Places, values: Floats) -> None:
        """Entries of one row and column add up."""
        self.words.refuse(
            places[np.abs(values) >= HUGE_COEFFICIENT],
            f"a coefficient is {HUGE_COEFFICIENT:.0e} or more. Correct it, or use larger units.",
        )
        shape = (len(self.row_names), self.size)
        self.matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
        self.matrix.eliminate_zeros()

    def add_costs(self, places: Places, columns: Places, values: Floats) -> None:
        self.words.refuse(places[np.isinf(values)], "a cost is infinite. Give it a finite value.")
        self.cost = self.cost + np.bincount(columns, values, self.size)

    def add_products(self, first: Places, second: Places, values: Floats) -> None:
        """Add each value times its two columns to the objective."""
        half = sparse.csc_array((values, (first, second)), shape=self._hessian.shape)
        self._hessian = self._hessian + half + half.T

    def set_bounds(self, side: Floats, places: Places, values: Floats) -> None:
        """Fill in `lower` or `upper`. Of two that contradict, solvers differ in which they take."""
        order = np.lexsort((places, self.columns(places)))
        places, values = places[order], values[order]
        columns = self.columns(places)
        again = columns[1:] == columns[:-1]
        clash = again & (values[1:] != values[:-1]) & (np.abs(values[:-1]) < INFINITE)
        which = "lower" if side is self.lower else "upper"
        self.words.refuse(places[1:][clash], f"{{}} has another {which} bound above. Remove one.")
        last: Mask = ~repeated(columns[::-1])[::-1]
        side[columns[last]] = values[last]

    def make_binary(self, columns: Places) -> None:
        """Bounds may fix a binary, but not widen it."""
        self.integer[columns] = True
        self.lower[columns] = np.maximum(self.lower[columns], 0)
        self.upper[columns] = np.minimum(self.upper[columns], 1)

    def for_highs(self) -> Any:
        model: Any = highspy.HighsModel()
        lp, sense = model.lp_, highspy.ObjSense
        lp.num_row_, lp.num_col_ = self.matrix.shape
        lp.sense_, lp.offset_ = sense.kMaximize if self.maximises else sense.kMinimize, self.offset
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = self.cost, self.lower, self.upper
        lp.row_lower_, lp.row_upper_ = self.row_lower, self.row_upper
        lp.col_names_, lp.row_names_ = self.column_names, self.row_names
        _fill(lp.a_matrix_, self.matrix)
        if self.integer.any() or self.semi.any():
            kinds = np.array([highspy.HighsVarType(code) for code in range(4)], dtype=object)
            lp.integrality_ = list(kinds[self.integer + 2 * self.semi])
        if self._hessian.count_nonzero():
            model.hessian_.dim_ = self.size
            _fill(model.hessian_, sparse.tril(self._hessian, format="csc"))
        return model


def _fill(target: Any, matrix: Any) -> None:
    # highspy converts a list much faster than an array.
    target.start_, target.index_ = matrix.indptr.tolist(), matrix.indices.tolist()
    target.value_ = matrix.data.tolist()
