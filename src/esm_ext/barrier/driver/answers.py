"""The barrier's points as answers, and from them a vertex: by crossover, or by simplex in a box."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from esm_ext.barrier.driver.run import BarrierRun
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.box import Estimate, simplex_in_a_box
from esm_ext.solvers.highs.crossover import cross_over, usual_steps
from esm_ext.solvers.solver import Solver

# From a point this accurate, crossover lands on the optimal basis or next to it.
ACCURATE = 1e-6


def as_they_are(
    problem: Problem, points: Mapping[str, Floats | None], run: BarrierRun
) -> Iterator[Solution]:
    """Each point with the least prices, then with the barrier's own unless they have run away."""
    assert run.estimate is not None
    if run.lacks_least_prices:
        return
    answers = []
    for method, x in points.items():
        if x is not None:
            point = Solution(Status.OPTIMAL, problem.objective(x), x, method=method)
            least = _priced(problem, point, run.estimate.duals)
            answers.append(with_central_prices(problem, least, run))
            yield answers[-1]
    for least in answers:
        if least.evidence and not run.has_run_away:
            method, evidence = f"{least.method}, central prices", (least.replace(evidence=None),)
            yield least.evidence[0].replace(method=method, evidence=evidence)


def with_central_prices(problem: Problem, solution: Solution, run: BarrierRun) -> Solution:
    """As the evidence of which prices are not unique."""
    if run.central_duals is None or not solution.is_optimal:
        return solution
    return solution.replace(evidence=(_priced(problem, solution, run.central_duals),))


def _priced(problem: Problem, point: Solution, duals: Floats | None) -> Solution:
    assert point.primal is not None and duals is not None
    reduced = problem.linearised(point.primal).reduced_costs(duals)
    return point.replace(duals=duals, reduced_costs=reduced)


def vertices(problem: Problem, estimate: Estimate, solver: Solver) -> Iterator[Solution]:
    """By crossover of the whole Problem for a counted number of steps, and then in a box."""
    if estimate.duals is not None and estimate.error <= ACCURATE:
        steps = usual_steps(problem)
        if basis := cross_over(problem, estimate.primal, estimate.duals, solver, steps):
            session = solver.warm().replace(most_pivots=steps).session(problem)
            # Perturbed costs would walk away from a basis that is already optimal.
            session.set_options(dual_simplex_cost_perturbation_multiplier=0.0)
            session.set_basis(basis)
            yield from (each for each in session.vertices("crossover") if not each.status.is_limit)
    yield from simplex_in_a_box(problem, estimate, solver)
