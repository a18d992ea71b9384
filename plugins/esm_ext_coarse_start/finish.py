"""From an estimate to an exact optimal vertex.

With the capacities fixed, their rows are mere bounds and the LP is easy. Its basis starts the
full LP, in which the capacities may move within a box. Each side of the box that binds is
widened until none does.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    Basis,
    Estimate,
    Floats,
    HighsSession,
    Problem,
    Solution,
    Solver,
    Status,
    cross_over,
    fix_columns,
    linking_columns,
    rows_to_bounds,
    spread,
)

# Steepest-edge weights for a given basis cost one solve for each row; Devex's cost nothing.
WARM_SIMPLEX = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
# Averaging hides peaks, so aggregated capacities are enlarged by these until they suffice.
ENLARGEMENTS = (1.1, 1.3, 2.0, 4.0)
MOST_ROUNDS = 30
DUAL_TOLERANCE = 1e-7
# Crossover is abandoned after this long for each non-zero, and 10 s at least.
CROSSOVER_SECONDS_PER_NONZERO = 1e-4


def finish(problem: Problem, estimate: Estimate, solver: Solver) -> Iterator[Solution]:
    """Yield the optimum and, if asked again, the same to tighter tolerances."""
    solver = solver.with_defaults(WARM_SIMPLEX)
    linking = linking_columns(problem)
    centre = estimate.primal[linking]
    basis, start = _basis_at_fixed_capacities(problem, linking, estimate, solver)
    if basis is None:
        yield Solution(solver.ended or Status.UNKNOWN)
        return
    session = solver.session(problem)
    box = _Box(problem, np.flatnonzero(linking), centre, start, estimate.error)
    session.set_bounds(box.columns, box.lower, box.upper)
    session.set_basis(basis)
    pivots = box.widen_until_free(session) if linking.any() else 0
    session.set_bounds(box.columns, box.floor, box.ceiling)
    solution = session.run()
    yield solution.replace(iterations=pivots + solution.iterations)
    if solution.is_optimal:
        session.set_options(**solver.dialect.tight)
        yield session.run()


def _basis_at_fixed_capacities(
    problem: Problem, linking: NDArray[np.bool_], estimate: Estimate, solver: Solver
) -> tuple[Basis | None, Floats]:
    """A basis of the full Problem that is optimal with the capacities fixed, and their values."""
    enlargements = ENLARGEMENTS if estimate.duals is None else (1 + estimate.error,)
    for enlargement in enlargements:
        values = np.clip(estimate.primal * enlargement, problem.lower, problem.upper)[linking]
        operation = fix_columns(problem, linking, values)[0]
        # Rows among the capacities alone may be off by the enlargement. The box settles them.
        live = np.diff(operation.matrix.indptr) > 0
        easy, undo = rows_to_bounds(operation.select(rows=live))
        easy = easy.replace(upper=np.maximum(easy.lower, easy.upper))
        session = solver.session(easy)
        if estimate.duals is not None:
            patience = max(10.0, CROSSOVER_SECONDS_PER_NONZERO * problem.matrix.nnz)
            point = estimate.primal[~linking], estimate.duals[live][undo.kept]
            if crossed := cross_over(easy, *point, solver.within(patience)):
                session.set_basis(crossed)
        solution = session.run()
        if not solution.status.has_no_optimum:
            break
    basis = session.basis()
    if basis is None:
        return None, values
    if solution.reduced_costs is not None:
        # A column with equal bounds rests on the one that its reduced cost points to.
        pinned = (easy.lower == easy.upper) & (basis.columns != BASIC)
        pushed_up = problem.sign * solution.reduced_costs < 0
        basis.columns[pinned] = np.where(pushed_up, AT_UPPER, AT_LOWER)[pinned]
    basis = undo.restore_basis(basis)
    return Basis(spread(basis.columns, ~linking, AT_UPPER), spread(basis.rows, live, BASIC)), values


class _Box:
    """Bounds around the estimated capacities, inside their own `floor` and `ceiling`."""

    def __init__(
        self, problem: Problem, columns: NDArray[np.intp], centre: Floats, start: Floats, error: float
    ) -> None:
        self.columns, self.sign = columns, problem.sign
        self.floor, self.ceiling = problem.lower[columns], problem.upper[columns]
        sizes = np.abs(centre)
        built = sizes[sizes > 1e-4 * sizes.max(initial=0.0)]
        typical = float(np.median(built)) if built.size else 1.0
        # An error in the objective goes with a much larger one in the capacities.
        share = min(max(100 * error, 1e-6), 0.05)
        self.width = share * np.maximum(sizes, 0.1 * typical)
        self.growth = 2.0 if share > 0.01 else 8.0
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
