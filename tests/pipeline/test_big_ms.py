"""However large a MILP's big-Ms are, its optimum is that of enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings

from esm_ext.api import Solver, check, has_huge_big_ms, solve_problem, with_smaller_big_ms
from esm_ext.pipeline import milp_race
from support.big_ms import enumerated, plants
from support.common import SEEDS

EXACT = Solver(options={"mip_rel_gap": 0.0})


def assert_is_the_optimum(problem, chosen):
    found, best = solve_problem(problem, chosen, EXACT).solution, enumerated(problem)
    assert found.is_optimal and check(problem, found).passed
    assert found.objective == pytest.approx(best, rel=1e-6)
    assert problem.sign * found.bound <= problem.sign * best + 1e-6 * abs(best)


@pytest.mark.parametrize("big", [10.0**power for power in range(3, 13)])
@settings(max_examples=12)
@given(seed=SEEDS)
def test_the_optimum_equals_enumeration(big, seed):
    assert_is_the_optimum(plants(seed, big), True)


@pytest.mark.parametrize(
    "chosen", [{"big_m": False}, {"plugins": []}, {"autoscale": {"method": "asset"}}]
)
@settings(max_examples=12)
@given(seed=SEEDS)
def test_it_does_so_with_any_plugins(chosen, seed):
    assert_is_the_optimum(plants(seed, 1e9), chosen)


@pytest.mark.parametrize("seed", range(6))
def test_it_does_so_in_a_race(seed, monkeypatch):
    monkeypatch.setattr("esm_ext.protocol.context.is_small", lambda problem: False)
    monkeypatch.setattr("esm_ext.solvers.config.available_cores", lambda: 2)
    monkeypatch.setattr(milp_race, "HEAD_START", 0.0)
    assert_is_the_optimum(plants(seed, 1e9), True)


@settings(max_examples=10)
@given(SEEDS)
def test_smaller_big_ms_keep_the_optimum(seed):
    problem = plants(seed, 1e9)
    smaller = with_smaller_big_ms(problem, best := enumerated(problem))
    assert has_huge_big_ms(problem) and not has_huge_big_ms(smaller)
    assert enumerated(smaller) == pytest.approx(best, rel=1e-9)


@settings(max_examples=25)
@given(SEEDS)
def test_no_scaling_widens_a_milps_range(seed):
    big = 10.0 ** np.random.default_rng(seed).integers(3, 13)
    chosen = {"plugins": ["autoscale"], "autoscale": {"method": "asset"}}
    step = solve_problem(plants(seed, big), chosen, EXACT).report.step("autoscale")
    assert step.after.range <= step.before.range
