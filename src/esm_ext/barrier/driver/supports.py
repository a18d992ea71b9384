"""How far the near-optimal points of an LP reach in a direction, by the barrier in this process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.barrier.driver.inner import as_arrays
from esm_ext.problems.basis import AT_LOWER, BASIC, Basis
from esm_ext.problems.bounds import fix_columns, rows_to_bounds, spread
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.proofs import Prover
from esm_ext.solvers.highs.crossover import cross_over, usual_steps
from esm_ext.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Support:
    """A point far out along a direction.

    Attributes
    ----------
    interior
        The costs and duals that it is optimal for, in the barrier's own columns and rows.
    bound
        Proven: no near-optimal point has a larger value along the direction.
    error
        How far `bound` lies beyond the point, as a fraction of its distance from the centre.
    resting
        Which of the barrier's limits bind. Simplex needs a pivot for each one that changes.
    """

    primal: Floats
    interior: tuple[Floats, Floats]
    bound: float
    error: float
    resting: NDArray[np.bool_]


class Supports:
    """The points of an LP whose cost is at most `room` above `optimum`, seen through `columns`.

    Costs are those that are minimised, without the offset. Setting up takes about as long as one
    direction does. An object serves one thread at a time.
    """

    def __init__(
        self, problem: Problem, columns: NDArray[np.intp], optimum: float, room: float
    ) -> None:
        from esm_ext.barrier.directions import DirectionSeries, with_budget

        problem = problem.replace(cost=problem.sign * problem.cost, offset=0.0, sense="min")
        self._columns = columns
        bounded, self._as_rows = rows_to_bounds(problem)
        self._aims, self._constants, self._defined, definitions = _aims(bounded, columns)
        self._rows = np.ones(bounded.n_rows, bool)
        self._rows[definitions] = False
        gone = bounded.lower == bounded.upper
        self._fixed = np.where(gone, bounded.lower, 0.0)
        gone[columns[self._defined]] = True
        inner = fix_columns(bounded.select(rows=self._rows), gone, self._fixed[gone])[0]
        self._constants += self._aims @ self._fixed
        self._kept, self._aims = ~gone, self._aims[:, ~gone]
        arrays, room = with_budget(as_arrays(inner), optimum - inner.offset, room)
        self._series = DirectionSeries(arrays, self._aims, room)
        row = arrays.matrix[[-1]]
        self._inner = inner.with_rows(row, -np.inf, arrays.row_upper[-1], "budget")
        self._prover = Prover(self._inner)

    @property
    def iterations(self) -> int:
        return self._series.iterations

    @property
    def work(self) -> float:
        """The predicted nanoseconds of an iteration. It is the same on every machine."""
        return self._series.analysis.work

    @property
    def is_endless(self) -> bool:
        """Whether the last direction seemed to have no end."""
        return self._series.is_endless

    def forget(self) -> None:
        """Start the next direction from the centre, and not from a point on the last one's path."""
        self._series.forget()

    def towards(
        self, direction: Floats, accuracy: float, solver: Solver, *, cold: bool = False
    ) -> Iterator[Support]:
        """Candidates for the largest ``direction @ x[columns]``, until the barrier stalls."""
        inner, aim = self._inner, direction @ self._aims
        for reached in self._series.towards(direction, accuracy, lambda: solver.ended, cold=cold):
            x = np.clip(reached.primal, inner.lower, inner.upper)
            bound = -self._prover.least(-aim, reached.duals, x)
            error = (bound - float(aim @ x)) / reached.distance
            primal = spread(x, self._kept) + self._fixed
            primal[self._columns] = self._aims @ x + self._constants
            bound += float(direction @ self._constants)
            error = math.inf if math.isnan(error) else error
            yield Support(primal, (-aim, reached.duals), bound, error, reached.resting)

    def basis(self, near: Support, solver: Solver) -> Basis | None:
        """For the LP with its budget as one more row; None if crossover fails or takes long."""
        (cost, duals), x = near.interior, near.primal[self._kept]
        aimed = self._inner.replace(cost=cost)
        if (found := cross_over(aimed, x, duals, solver, usual_steps(aimed))) is None:
            return None
        columns = spread(found.columns, self._kept, AT_LOWER)
        columns[self._columns[self._defined]] = BASIC
        rows = spread(found.rows[:-1], self._rows, AT_LOWER)
        whole = self._as_rows.restore_basis(Basis(columns, rows))
        return Basis(whole.columns, np.append(whole.rows, found.rows[-1]))


def _aims(
    problem: Problem, columns: NDArray[np.intp]
) -> tuple[sparse.csr_array, Floats, NDArray[np.bool_], list[int]]:
    """Each column as weights and a constant; and which of them only a row defines, and those rows.

    Such a column is free, which a barrier handles badly, so its definition takes its place.
    """
    count = len(columns)
    entries, defined = problem.matrix[:, columns].tocsc(), np.zeros(count, bool)
    constants, weights = np.zeros(count), sparse.lil_array((count, problem.n_rows))
    definitions: list[int] = []
    is_free = np.isinf(problem.lower) & np.isinf(problem.upper) & (problem.cost == 0)
    for at in np.flatnonzero((np.diff(entries.indptr) == 1) & is_free[columns]):
        row, entry = (values[entries.indptr[at]] for values in (entries.indices, entries.data))
        if problem.row_lower[row] == problem.row_upper[row] and row not in definitions:
            weights[at, row] = 1 / entry
            constants[at], defined[at] = problem.row_lower[row] / entry, True
            definitions.append(row)
    own = (np.ones(count), columns, np.arange(count + 1))
    aims = sparse.csr_array(own, (count, problem.n_columns)) - weights.tocsr() @ problem.matrix
    return aims, constants, defined, definitions
