import numpy as np
import pytest
from hypothesis import assume, given

from esm_ext.api import Problem, Solution, Solver, Status, Tolerances, check
from support.common import SEEDS
from support.models import random_problem


def two_plants(power=1.0, money=1.0):
    cost = np.array([10, 30]) * money / power
    return Problem.from_arrays([[1, 1]], cost, upper=[6 * power, np.inf], row_lower=10 * power)


def claim(problem, x, y):
    x = np.array(x, dtype=float)
    return Solution(Status.OPTIMAL, problem.objective(x), x, np.array(y, dtype=float))


@pytest.mark.parametrize(("power", "money"), [(1, 1), (1e9, 1), (1e-6, 1e-9)])
@pytest.mark.parametrize(
    ("x", "y", "fault"),
    [
        ([6, 4], 30, None),
        ([6, 3.999], 30, "primal residual"),
        ([6.01, 3.99], 30, "primal residual"),
        ([5, 5], 30, "gap"),
        ([6, 4], 31, "dual residual"),
        ([6, 4], -30, "dual residual"),
        ([6, 4], 29, "gap"),
    ],
)
def test_faults_are_found_in_any_units(power, money, x, y, fault):
    problem = two_plants(power, money)
    verdict = check(problem, claim(problem, np.multiply(x, power), [y * money / power]))
    assert verdict.passed == (fault is None)
    assert fault is None or fault in verdict.failure


def test_a_large_constant_does_not_hide_a_gap():
    problem = two_plants().with_columns((1, 1), 1.0, 1e10, 1e10, "constant")
    assert check(problem, claim(problem, [6, 4, 1e10], [30])).passed
    assert not check(problem, claim(problem, [5, 5, 1e10], [30])).passed


def test_a_wrong_objective_or_a_nan_fails():
    problem = two_plants()
    assert (
        "stated objective"
        in check(problem, claim(problem, [6, 4], [30]).replace(objective=200)).failure
    )
    assert not check(problem, claim(problem, [6, np.nan], [30])).passed
    assert not check(problem, claim(problem, [6, 4], [np.nan])).passed


def test_integrality_and_the_bound_of_a_milp():
    problem = two_plants().replace(integer=np.array([True, False]))
    assert "whole number" in check(problem, claim(problem, [5.5, 4.5], [0])).failure
    loose = claim(problem, [5, 5], [0]).replace(bound=180.0)
    assert not check(problem, loose).passed
    assert check(problem, loose, Tolerances(mip_gap=0.2)).passed


@given(SEEDS)
def test_the_solvers_optimum_passes_and_the_opposite_one_fails(seed):
    problem = random_problem(seed, spread=2)
    best = Solver().solve(problem)
    assume(best.is_optimal)
    assert check(problem, best).passed
    worst = Solver().solve(problem.replace(cost=-problem.cost))
    if worst.is_optimal and abs(problem.objective(worst.primal) - best.objective) > 1e-3:
        assert not check(problem, claim(problem, worst.primal, best.duals)).passed
