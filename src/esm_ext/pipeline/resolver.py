"""Solving many LPs that differ only in costs and bounds, each by the cheaper of two ways."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from esm_ext.pipeline.solve import solve_subproblem
from esm_ext.problems.annual_limits import annual_limits, costs_nothing
from esm_ext.problems.basis import Basis
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import is_small, linking_columns
from esm_ext.protocol.context import Context
from esm_ext.protocol.settings import Settings
from esm_ext.solvers.highs.crossover import cross_over, usual_steps
from esm_ext.solvers.highs.session import DUAL_SIMPLEX, PRIMAL_SIMPLEX, HighsSession

# After this many simplex runs in a row that were too long, every solve is a fresh one.
PATIENCE = 2
# A barrier solve costs about as much as this many pivots, plus what its dense columns add.
BARRIER_PIVOTS, DENSE_PIVOTS = 800, 3.0
# However dense they are, a coarse start costs no more than a pivot for this many rows.
ROWS_PER_PIVOT = 32
# On a small problem only a run that goes round in circles is given up.
SMALL_PIVOT_LIMIT = 50_000
# Loading the barrier takes about as long as this many pivots of a small LP.
LOADING_PIVOTS = 6000
# A run stops to show its vertex after one pivot for this many non-zeros.
NONZEROS_PER_PIVOT = 500
STOPS_BEFORE_LONGER_STRIDES = 50


class Resolver:
    """Goes on from the last basis with simplex, or solves afresh where that would be cheaper.

    The choice rests on pivot counts, not on clocks, so that it is the same in every run.
    `problem` should be transformed and scaled already.
    """

    def __init__(
        self, problem: Problem, context: Context, basis: Basis | None = None, long_runs: int = 0
    ) -> None:
        self.problem, self.long_runs = problem, long_runs
        self.pivots = self.fresh_solves = 0
        self._solver = context.solver.quiet()
        self._settings = context.settings
        self._session: HighsSession | None = None
        self._loaded, self._basis = problem, basis
        self._small, self._runs = is_small(problem), 0
        self._has_barrier = context.has_barrier
        dense = int(linking_columns(problem).sum()) ** 2 * problem.n_rows
        extra = DENSE_PIVOTS * dense / max(problem.matrix.nnz, 1)
        self._pivot_limit = int(BARRIER_PIVOTS + min(extra, problem.n_rows / ROWS_PER_PIVOT))

    @property
    def is_warm(self) -> bool:
        """Whether the next solve will try simplex from the last basis."""
        return self._solver.name == "highs" and self.long_runs < PATIENCE

    @property
    def session(self) -> HighsSession | None:
        """The session at the vertex of the last solve, if that has one."""
        return self._session

    def basis(self) -> Basis | None:
        return self._session.basis() if self._session else self._basis

    def solve(
        self, variant: Problem, on_vertex: Callable[[Solution], None] | None = None
    ) -> Solution:
        """Solve a variant of the Problem. `on_vertex` sees feasible vertices passed on the way."""
        if self.is_warm and (self._small or self._session or self._basis):
            solution = self.run_simplex(variant, on_vertex)
            if solution.is_optimal or solution.status.has_no_optimum or self._solver.ended:
                self.long_runs = 0
                if self._small and self._has_barrier:
                    self._consider_the_barrier()
                return solution
            self.long_runs += not self._small
        return self.solve_afresh(variant)

    def _consider_the_barrier(self) -> None:
        """A small LP counts as a large one once simplex has cost more than the barrier would."""
        self._runs += 1
        if self.pivots > max(LOADING_PIVOTS, 2 * self._pivot_limit * self._runs):
            settings = self._settings
            changed = {
                name: settings.of(name).with_barrier_at_any_size() for name in settings.plugins
            }
            self._small, self._settings = False, settings.model_copy(update=changed)

    def solve_afresh(self, variant: Problem, settings: Settings | None = None) -> Solution:
        """Solve with the plugins, and check the answer. `settings` replace the context's."""
        self.fresh_solves += 1
        self._session = self._basis = None
        own = (settings or self._settings).for_prepared()
        solution = solve_subproblem(variant, own, self._solver)
        primal, duals = solution.primal, solution.duals
        if (
            not (self.is_warm and solution.is_optimal)
            or self._small
            or primal is None
            or duals is None
        ):
            return solution
        # Among tied vertices crossover is slow, and its basis leads nowhere.
        if not costs_nothing(variant, annual_limits(variant), primal, duals):
            steps = usual_steps(variant)
            self.set_basis(variant, cross_over(variant, primal, duals, self._solver, steps))
        return solution

    def set_basis(self, variant: Problem, basis: Basis | None) -> None:
        """Start the next run from this basis of a variant, or from nothing."""
        self._loaded, self._session, self._basis = variant, None, basis

    def _load(self, variant: Problem) -> HighsSession:
        if self._session is None:
            self._session = self._solver.warm().session(variant)
            if self._basis is not None:
                self._session.set_basis(self._basis)
        else:
            old = self._loaded
            moved = np.flatnonzero((variant.lower != old.lower) | (variant.upper != old.upper))
            self._session.set_bounds(moved, variant.lower[moved], variant.upper[moved])
            priced = np.flatnonzero(variant.cost != old.cost)
            self._session.set_costs(priced, variant.cost[priced])
        self._loaded = variant
        return self._session

    def run_simplex(
        self,
        variant: Problem,
        on_vertex: Callable[[Solution], None] | None = None,
        pivots: int | None = None,
    ) -> Solution:
        """By simplex alone, which gives up after `pivots`, or where a fresh solve is cheaper."""
        old = self._loaded
        same_bounds = np.array_equal(variant.lower, old.lower) and np.array_equal(
            variant.upper, old.upper
        )
        # After a change of costs alone the old vertex is still feasible.
        is_feasible = same_bounds and bool(self._session or self._basis)
        session = self._load(variant)
        session.set_options(
            simplex_strategy=PRIMAL_SIMPLEX if is_feasible else DUAL_SIMPLEX,
            primal_simplex_bound_perturbation_multiplier=0.0,
        )
        left = pivots or (SMALL_PIVOT_LIMIT if self._small else self._pivot_limit)
        watching = on_vertex is not None and is_feasible
        stride = max(1, variant.matrix.nnz // NONZEROS_PER_PIVOT) if watching else left
        stops = 0
        while True:
            solution = session.run(pivots=min(stride, left))
            self.pivots += solution.iterations
            left -= max(solution.iterations, 1)
            if solution.status is not Status.ITERATION_LIMIT or left <= 0:
                break
            if on_vertex is not None and solution.primal is not None:
                on_vertex(solution)
            stops += 1
            stride *= 1 if stops % STOPS_BEFORE_LONGER_STRIDES else 2
        if solution.primal is None:
            return solution
        return solution.replace(objective=variant.objective(solution.primal))
