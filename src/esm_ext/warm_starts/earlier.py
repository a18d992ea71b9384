"""An earlier solution, in a form that fits a Problem with other numbers, assets or time steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.tags import Tags
from esm_ext.warm_starts.matching import LABELS, labels_of, positions_in

# A solution that has fewer than this fraction of a Problem's columns is another model's.
LEAST_MATCH = 0.5
# A value this near to a bound, as a fraction of it, rests on it. A file has only seven digits.
RESTING = 1e-6

Singles = NDArray[np.float32]


class Units(NamedTuple):
    """A Problem's objective, rows and columns, each divided by the user's."""

    objective: float = 1.0
    rows: Floats | float = 1.0
    columns: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class EarlierSolution:
    """In the user's units, and as if the objective were minimised.

    Attributes
    ----------
    duals
        That of a time step's row is multiplied by the row's largest coefficient. All then grow
        alike with the length of a time step, whether a row balances power or energy.
    pivots
        What simplex needed from a cold start, if it is a vertex. Zero for a point of the barrier.
    """

    rows: Tags
    columns: Tags
    primal: Singles
    duals: Singles
    reduced_costs: Singles
    pivots: int = 0

    @classmethod
    def of(
        cls, problem: Problem, units: Units, found: Solution, pivots: int = 0
    ) -> EarlierSolution:
        assert not (found.primal is None or found.duals is None or found.reduced_costs is None)
        values = found.primal, found.duals, found.reduced_costs
        with np.errstate(over="ignore"):
            pairs = zip(values, _factors(problem, units), strict=True)
            primal, duals, reduced = ((each / factor).astype(np.float32) for each, factor in pairs)
        return cls(
            labels_of(problem.rows), labels_of(problem.columns), primal, duals, reduced, pivots
        )

    @property
    def nbytes(self) -> int:
        return 4 * (len(LABELS) + 2) * (len(self.rows) + len(self.columns))

    def fitted(self, problem: Problem, units: Units) -> Solution | None:
        """Zero for what it does not have. None if it is another model's."""
        columns = positions_in(self.columns, problem.columns)
        if np.count_nonzero(columns >= 0) < LEAST_MATCH * max(problem.n_columns, 1):
            return None
        rows = positions_in(self.rows, problem.rows)
        steps = [max(len(tags.time.names), 1) for tags in (self.columns, problem.columns)]
        values, prices, costs = _factors(problem, units)
        prices = prices * np.where(problem.rows.time.known, steps[0] / steps[1], 1.0)
        costs = costs * np.where(problem.columns.time.known, steps[0] / steps[1], 1.0)
        return Solution(
            Status.UNKNOWN,
            primal=np.append(self.primal, 0.0)[columns] * values,
            duals=np.append(self.duals, 0.0)[rows] * prices,
            reduced_costs=np.append(self.reduced_costs, 0.0)[columns] * costs,
        )


def _factors(problem: Problem, units: Units) -> tuple[Floats | float, ...]:
    """From the stored values, duals and reduced costs to the Problem's."""
    matrix, objective = problem.matrix, problem.sign * units.objective
    entries = (
        np.abs(matrix.data) * np.broadcast_to(units.columns, problem.n_columns)[matrix.indices]
    )
    has_terms = np.diff(matrix.indptr) > 0
    largest = np.ones(problem.n_rows)
    if has_terms.any():
        largest[has_terms] = np.maximum.reduceat(entries, matrix.indptr[:-1][has_terms])
    rows = np.where(problem.rows.time.known & (largest > 0), largest, units.rows)
    return units.columns, objective / rows, objective / units.columns


def basis_near(problem: Problem, vertex: Solution) -> Basis:
    """From a vertex of a similar Problem. Where that was degenerate, it is a guess."""
    assert not (vertex.primal is None or vertex.duals is None or vertex.reduced_costs is None)
    value = np.append(problem.matrix @ vertex.primal, vertex.primal)
    price = problem.sign * np.append(vertex.duals, vertex.reduced_costs)
    lower, upper = (
        np.append(problem.row_lower, problem.lower),
        np.append(problem.row_upper, problem.upper),
    )
    below, above = value - lower, upper - value
    is_resting = np.minimum(np.abs(below), np.abs(above)) <= RESTING * np.abs(value)
    is_upper = np.isfinite(upper) & (
        np.isinf(lower) | np.where(price == 0, above < below, price < 0)
    )
    status = np.where(is_upper, AT_UPPER, np.where(np.isfinite(lower), AT_LOWER, AT_ZERO))
    rank = np.where(price == 0, is_resting, 2)
    basic = np.argsort(rank, kind="stable")[: problem.n_rows]
    status[basic[rank[basic] < 2]] = BASIC
    rows, columns = np.split(status.astype(np.int8), [problem.n_rows])
    return Basis(columns, rows)
