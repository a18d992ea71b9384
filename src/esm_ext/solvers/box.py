"""From a rough estimate to an exact optimal vertex.

With the capacities fixed, their rows are mere bounds and the LP is easy. Its basis starts the
full LP, in which the capacities may move within a box. Each side of the box that binds is
widened until none does.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.problems.basis import AT_LOWER, AT_UPPER, BASIC, Basis
from esm_ext.problems.bounds import fix_columns, rows_to_bounds, spread
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import linking_columns
from esm_ext.solvers.highs.crossover import cross_over, usual_steps
from esm_ext.solvers.highs.session import HighsSession
from esm_ext.solvers.solver import Solver

# Averaging hides peaks, so aggregated capacities are enlarged by these until they suffice.
ENLARGEMENTS = (1.1, 1.3, 2.0, 4.0)
MOST_ROUNDS = 30
DUAL_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point near the optimum. `error` is its largest relative residual or gap."""

    primal: Floats
    duals: Floats | None
    error: float
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Operation:
    """The optimum with the capacities fixed, as a basis of the full Problem."""

    capacities: Floats
    basis: Basis


def _typical(capacities: Floats) -> float:
    sizes = np.abs(capacities)
    built = sizes[sizes > 1e-4 * sizes.max(initial=0.0)]
    return float(np.median(built)) if built.size else 1.0


def simplex_in_a_box(
    problem: Problem, estimate: Estimate, solver: Solver, temporary: Sequence[int] = ()
) -> Iterator[Solution]:
    """Yield vertices. `temporary` columns are fixed at zero once the basis is nearly optimal."""
    solver = solver.warm()
    if (operation := _operate(problem, estimate, solver)) is None:
        yield Solution(solver.ended or Status.UNKNOWN, method="no basis")
    else:
        session, pivots = _release(problem, estimate, operation, solver, temporary)
        yield from session.vertices("simplex in a box", pivots)


def _operate(problem: Problem, estimate: Estimate, solver: Solver) -> Operation | None:
    """Solve with the capacities fixed at their estimates, enlarged if they have to be."""
    linking = linking_columns(problem)
    centre = estimate.primal[linking]
    for enlargement in ENLARGEMENTS if estimate.duals is None else (1 + estimate.error,):
        # What the estimate does not build at all may be just what the peaks need.
        extra = max(enlargement - ENLARGEMENTS[0], 0.0) * _typical(centre)
        values = np.clip(
            centre * enlargement + extra, problem.lower[linking], problem.upper[linking]
        )
        rest = fix_columns(problem, linking, values)[0]
        # Rows among the capacities alone may be off by the enlargement. The box settles them.
        live = np.diff(rest.matrix.indptr) > 0
        easy, undo = rows_to_bounds(rest.select(rows=live))
        easy = easy.replace(upper=np.maximum(easy.lower, easy.upper))
        session = solver.session(easy)
        if estimate.duals is not None:
            point = estimate.primal[~linking], estimate.duals[live][undo.kept]
            if crossed := cross_over(easy, *point, solver, usual_steps(easy)):
                session.set_basis(crossed)
        solution = session.run()
        if not solution.status.has_no_optimum:
            break
    basis = session.basis()
    if basis is None:
        return None
    if solution.reduced_costs is not None:
        # A column with equal bounds rests on the one that its reduced cost points to.
        pinned = (easy.lower == easy.upper) & (basis.columns != BASIC)
        pushed_up = problem.sign * solution.reduced_costs < 0
        basis.columns[pinned] = np.where(pushed_up, AT_UPPER, AT_LOWER)[pinned]
    basis = undo.restore_basis(basis)
    full = Basis(spread(basis.columns, ~linking, AT_UPPER), spread(basis.rows, live, BASIC))
    return Operation(values, full)


def _release(
    problem: Problem,
    estimate: Estimate,
    operation: Operation,
    solver: Solver,
    temporary: Sequence[int],
) -> tuple[HighsSession, int]:
    """A session at, or very near, the optimal basis; and the pivots that it took."""
    columns = np.flatnonzero(linking_columns(problem))
    box = _Box(problem, columns, estimate.primal[columns], operation.capacities, estimate.error)
    session = solver.session(problem)
    session.set_bounds(columns, box.lower, box.upper)
    session.set_basis(operation.basis)
    pivots = 0
    if temporary:
        pivots = session.run().iterations
        session.set_bounds(temporary, 0.0, 0.0)
    pivots += box.widen_until_free(session)
    session.set_bounds(columns, box.floor, box.ceiling)
    return session, pivots


class _Box:
    """Bounds around the estimated capacities, inside their own `floor` and `ceiling`."""

    def __init__(
        self,
        problem: Problem,
        columns: NDArray[np.intp],
        centre: Floats,
        start: Floats,
        error: float,
    ) -> None:
        self.columns, self.sign = columns, problem.sign
        self.floor, self.ceiling = problem.lower[columns], problem.upper[columns]
        # An error in the objective goes with a much larger one in the capacities.
        fraction = min(max(100 * error, 1e-6), 0.05)
        self.width = fraction * np.maximum(np.abs(centre), 0.1 * _typical(centre))
        self.growth = 2.0 if fraction > 0.01 else 8.0
        self.lower = np.maximum(np.minimum(start, centre - self.width), self.floor)
        self.upper = np.minimum(np.maximum(start, centre + self.width), self.ceiling)

    def widen_until_free(self, session: HighsSession) -> int:
        """Solve and widen in turn; gives the number of pivots."""
        pivots = 0
        for _ in range(MOST_ROUNDS):
            solution = session.run()
            pivots += solution.iterations
            down, up = self.lower > self.floor, self.upper < self.ceiling
            if solution.is_optimal and solution.reduced_costs is not None:
                push = self.sign * solution.reduced_costs[self.columns]
                down, up = down & (push > DUAL_TOLERANCE), up & (push < -DUAL_TOLERANCE)
            if not (down | up).any() or session.solver.ended:
                break
            self.width = np.where(down | up, self.width * self.growth, self.width)
            self.lower = np.maximum(self.lower - self.width * down, self.floor)
            self.upper = np.minimum(self.upper + self.width * up, self.ceiling)
            session.set_bounds(self.columns, self.lower, self.upper)
        return pivots
