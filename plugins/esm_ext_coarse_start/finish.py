"""From an estimate to a vertex: by crossover, or by simplex in a box."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import (
    Estimate,
    Floats,
    HighsSession,
    Problem,
    Solution,
    Solver,
    Status,
    cross_over,
    usual_steps,
)
from esm_ext_coarse_start.box import operate, release
from esm_ext_coarse_start.limits import with_priced_limits

# From a point this accurate, crossover lands on the optimal basis or next to it.
ACCURATE = 1e-6


def as_it_is(problem: Problem, primal: Floats, barrier: Estimate, method: str) -> Solution:
    """A point with the barrier's duals, for the check to accept or refuse."""
    assert barrier.duals is not None
    reduced = problem.linearised(primal).reduced_costs(barrier.duals)
    objective = problem.objective(primal)
    return Solution(Status.OPTIMAL, objective, primal, barrier.duals, reduced, method=method)


def by_crossover(
    problem: Problem, estimate: Estimate, solver: Solver, steps: int | None = None
) -> Iterator[Solution]:
    """Yields nothing if crossover fails, or its `steps` or the solver's time run out."""
    assert estimate.duals is not None
    if basis := cross_over(problem, estimate.primal, estimate.duals, solver, steps):
        session = solver.warm().replace(most_pivots=steps or solver.most_pivots).session(problem)
        # Perturbed costs would walk away from a basis that is already optimal.
        session.set_options(dual_simplex_cost_perturbation_multiplier=0.0)
        session.set_basis(basis)
        answers = _conclude(session, 0, "crossover")
        yield from (answer for answer in answers if not answer.status.is_limit)


def in_a_box(problem: Problem, estimate: Estimate, solver: Solver) -> Iterator[Solution]:
    solver = solver.warm()
    if (operation := operate(problem, estimate, solver)) is None:
        yield Solution(solver.ended or Status.UNKNOWN, method="no basis")
    else:
        yield from _conclude(*release(problem, estimate, operation, solver), "simplex in a box")


def finish(
    problem: Problem, estimate: Estimate, solver: Solver, patience: float | None
) -> Iterator[Solution]:
    """Yield vertices. Crossover of the full Problem gets `patience` seconds, or counted steps."""
    if estimate.duals is not None and estimate.error <= ACCURATE:
        if patience is None:
            yield from by_crossover(problem, estimate, solver, usual_steps(problem))
        else:
            yield from by_crossover(problem, estimate, solver.within(patience))
    yield from in_a_box(problem, estimate, solver)


def finish_aggregated(
    problem: Problem, limits: NDArray[np.intp], estimate: Estimate, prices: Floats, solver: Solver
) -> Iterator[Solution]:
    """Yield answers from the box, which starts with the annual limits at these `prices`."""
    priced, count = with_priced_limits(problem, limits, prices), problem.n_columns
    estimate = replace(estimate, primal=np.pad(estimate.primal, (0, priced.n_columns - count)))
    for solution in in_a_box(priced, estimate, solver):
        primal, reduced = (
            None if values is None else values[:count]
            for values in (solution.primal, solution.reduced_costs)
        )
        yield solution.replace(primal=primal, reduced_costs=reduced)


def _conclude(session: HighsSession, pivots: int, method: str) -> Iterator[Solution]:
    solution = session.run()
    yield solution.replace(iterations=pivots + solution.iterations, method=method)
    if solution.is_optimal:
        session.set_options(**session.solver.dialect.tight)
        yield session.refactorised(session.run()).replace(method=f"{method}, tighter tolerances")
