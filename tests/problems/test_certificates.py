"""That a model has no optimum is proven on the untouched model, without waiting for simplex."""

import numpy as np
import pytest
from hypothesis import given

from esm_ext.api import Problem, Solution, Solver, Status, Tolerances, open_model, solve_problem
from esm_ext.barrier.driver import attempt
from esm_ext.examples import demo_network
from esm_ext.pipeline import default_solve
from esm_ext.problems.certificates import proves_endless, proves_infeasible
from support.common import SEEDS
from support.models import random_problem
from support.planted import planted

BARRIER = {"barrier": {"always": True}}
LIMITS = Tolerances()


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(60)).problem


def too_small(problem):
    return problem.with_bounds(problem.columns.role.isin("capacity"), 0, 1.0)


def methods(outcome):
    return [trial.method for trial in outcome.report.attempts]


@pytest.mark.parametrize(("demand", "is_proven"), [(10.001, True), (10 + 1e-8, False), (9, False)])
def test_a_certificate_must_hold_beyond_the_solvers_tolerance(demand, is_proven):
    problem = Problem.from_arrays([[1, 1]], [1, 1], upper=5, row_lower=demand)
    assert proves_infeasible(problem, np.ones(1), LIMITS) == is_proven


def test_a_certificate_may_not_assume_that_a_column_stays_small():
    problem = Problem.from_arrays([[1, 1e-9]], [1, 1], upper=[5, np.inf], row_lower=6)
    assert not proves_infeasible(problem, np.ones(1), LIMITS)


@pytest.mark.parametrize(("slope", "is_endless"), [(-1, True), (-1 + 1e-8, False)])
def test_a_ray_may_not_approach_any_limit(slope, is_endless):
    problem = Problem.from_arrays([[1, slope]], [-1, 0], row_upper=3)
    assert proves_endless(problem, np.ones(2), LIMITS) == is_endless


@given(SEEDS)
def test_nothing_proves_that_a_model_with_an_optimum_has_none(seed):
    problem, rng = random_problem(seed, spread=2), np.random.default_rng(seed)
    status = Solver().solve(problem).status
    for _ in range(20):
        if proves_infeasible(problem, rng.integers(-2, 3, problem.n_rows) * 1.0, LIMITS):
            assert status is Status.INFEASIBLE
        if proves_endless(problem, rng.integers(-1, 2, problem.n_columns) * 1.0, LIMITS):
            assert status.has_no_optimum


@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_nearly_every_planted_fault_is_proven_by_the_barrier(kind):
    reports = [solve_problem(planted(seed, kind)[0], BARRIER).report for seed in range(30)]
    assert {report.status for report in reports} == {kind}
    proven = [f"A certificate proves that the original model is {kind}."]
    assert sum(report.notes == proven for report in reports) >= 27


@pytest.mark.parametrize("options", [{}, {"solver": "ipm", "run_crossover": "off"}])
def test_an_infeasible_network_needs_no_simplex(expansion, options):
    outcome = solve_problem(too_small(expansion), BARRIER, Solver(options=options))
    assert outcome.solution.status is Status.INFEASIBLE
    assert methods(outcome) == ["barrier, Farkas certificate"]


def test_a_wrong_certificate_is_refused_and_the_model_is_solved(expansion, monkeypatch):
    def claims(self):
        problem = self.problem
        far = Solution(Status.UNKNOWN, duals=np.full(problem.n_rows, 1e90))
        far = far.replace(reduced_costs=problem.reduced_costs(far.duals))
        yield Solution(Status.INFEASIBLE, method="a claim", evidence=(far,))

    monkeypatch.setattr(attempt._BarrierSolve, "answers", claims)
    outcome = solve_problem(expansion, BARRIER)
    assert outcome.report.attempts[0].outcome == "not proven" and outcome.solution.is_optimal


def test_a_model_that_seems_infeasible_is_not_ok_at_a_time_limit(expansion, monkeypatch):
    monkeypatch.setattr(attempt, "seek_certificates", lambda *_: ())
    monkeypatch.setattr(default_solve, "seek_certificates", lambda *_: ())
    monkeypatch.setattr(Solver, "solve", lambda *_, **__: Solution(Status.TIME_LIMIT))
    outcome = solve_problem(too_small(expansion), BARRIER)
    assert outcome.solution.status is Status.UNKNOWN
    assert "seems infeasible, but time ran out" in outcome.report.notes[0]


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(
    ("matrix", "least", "most"),
    [
        ([[1, -2, 0], [0, 1, -1], [0, 0, 1]], [0, 0, 3], [0, 0, np.inf]),
        ([[1, -1, 0], [1, 1, 1]], [0, 16], [0, np.inf]),
    ],
    ids=["bounds that cross once reduced", "a row beyond its terms"],
)
def test_a_plain_contradiction_is_proven_without_iterating(matrix, least, most, sense):
    limits = {"upper": 5, "row_lower": least, "row_upper": most, "sense": sense}
    outcome = solve_problem(Problem.from_arrays(matrix, [1, 1, 1], **limits), BARRIER)
    assert outcome.solution.status is Status.INFEASIBLE
    assert methods(outcome) == ["bounds, Farkas certificate"]


@pytest.mark.parametrize(("is_feasible", "status"), [(False, "infeasible"), (True, "optimal")])
def test_the_default_solves_barrier_is_believed_unless_ours_has_a_feasible_point(
    expansion, monkeypatch, is_feasible, status
):
    def in_vain(problem, solver):
        point = (Solution(Status.UNKNOWN, primal=np.zeros(problem.n_columns)),)
        yield Solution(Status.UNKNOWN, evidence=point * is_feasible)

    monkeypatch.setattr(default_solve, "seek_certificates", in_vain)
    errs = Solution(Status.INFEASIBLE, method="ipm", by_barrier=True)
    solver = Solver(options={"solver": "ipm"})
    report = solve_problem(expansion, {"plugins": []}, solver, default_solve=lambda _: errs).report
    assert report.status == status
    unproven = "The default solve calls the model infeasible, unproven."
    assert (unproven in report.notes) == (status == "infeasible")
