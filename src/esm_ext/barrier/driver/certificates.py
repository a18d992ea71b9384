"""Seeking the proof that an LP or QP has no optimum, by the barrier."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from esm_ext.barrier.driver.run import BarrierRun, run_barrier
from esm_ext.barrier.interface import Ending
from esm_ext.barrier.parameters import FACE_GAP
from esm_ext.problems.bounds import rows_to_bounds
from esm_ext.problems.certificates import far_point, far_prices, plain_contradiction, without_noise
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.solver import Solver

# How far a feasible point is sought.
GAP, RESIDUAL = 1e-7, 1e-9


def plain_certificates(problem: Problem) -> Iterator[Solution]:
    """The proof that needs no solver, if one row or column contradicts its bounds."""
    bounded, undo = rows_to_bounds(problem)
    if evidence := plain_contradiction(bounded):
        found = Solution(Status.INFEASIBLE, method="bounds, Farkas certificate", evidence=evidence)
        yield found.replace(evidence=tuple(map(undo.restore, evidence)))


def seek_certificates(
    problem: Problem, solver: Solver, run: BarrierRun | None = None
) -> Iterator[Solution]:
    """Yield proofs for the check to try, the cheapest first, starting from a `run` that failed.

    The last answer has no status. Its evidence is a feasible point, if one was found.
    """
    if run is not None and run.ray is not None:
        yield _infeasible(problem, run.ray)
    solver = solver.quiet()
    # Without costs, nothing but a ray is left of the prices.
    costless = problem.replace(cost=np.zeros(problem.n_columns), quadratic=None)
    found = run_barrier(costless, solver, GAP, RESIDUAL, exact=True)
    if found.ray is not None:
        yield _infeasible(problem, found.ray)
    if not (found.is_feasible and found.estimate):
        yield Solution(Status.UNKNOWN, method="barrier, no certificate", evidence=())
        return
    x = found.estimate.primal
    point = Solution(Status.UNKNOWN, problem.objective(x), x)
    if run is None or run.ending in (Ending.UNBOUNDED, Ending.STALLED):
        steepest = run_barrier(_directions(problem), solver, FACE_GAP, RESIDUAL, sparse=True)
        if steepest.sparse is not None and problem.sign * problem.cost @ steepest.sparse < 0:
            evidence = point, far_point(steepest.sparse)
            yield Solution(Status.UNBOUNDED, method="barrier, unbounded ray", evidence=evidence)
    yield Solution(Status.UNKNOWN, method="barrier, a feasible point", evidence=(point,))


def _infeasible(problem: Problem, ray: Floats) -> Solution:
    # Undoing a reduction would spread the noise over more rows.
    evidence = (far_prices(problem, without_noise(problem, ray)),)
    return Solution(Status.INFEASIBLE, method="barrier, Farkas certificate", evidence=evidence)


def _directions(p: Problem) -> Problem:
    """Those that no limit and no square stops, up to a length of one in each column."""
    return p.replace(
        lower=np.where(np.isinf(p.lower) & ~p.curved, -1.0, 0.0),
        upper=np.where(np.isinf(p.upper) & ~p.curved, 1.0, 0.0),
        row_lower=np.where(np.isinf(p.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(p.row_upper), np.inf, 0.0),
        quadratic=None,
    )
