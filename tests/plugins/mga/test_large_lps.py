"""Explorations of LPs that are large enough for the barrier, and the bounds that it proves."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings

from esm_ext.api import (
    ModelError,
    Prover,
    Solver,
    Supports,
    barrier_estimate,
    is_small,
    open_model,
    primal_error,
    rows_to_bounds,
)
from esm_ext.examples import demo_network
from esm_ext.solvers.highs.crossover import cross_over
from esm_ext_mga import direction_solver
from support.common import SEEDS, needs
from support.exploring import assert_cold_solves_agree, assert_same, explore
from support.models import random_problem, small_network

CARRIERS = ["wind", "solar", "battery"]


@pytest.fixture(scope="module")
def handle():
    opened = open_model(demo_network(50))
    assert not is_small(opened.problem)
    return opened


@pytest.fixture(scope="module")
def found(handle):
    return explore(handle, CARRIERS, directions=30, workers=1)


def test_the_barrier_reaches_each_optimum_and_bounds_it_closely(handle, found):
    assert found.statistics["barrier_iterations"] > 0 and found.failures.empty
    assert_cold_solves_agree(handle, CARRIERS, found, every=8)
    reached = (found.directions * found.points.loc[found.optima].to_numpy()).sum(axis=1)
    widths = np.ptp(found.directions.to_numpy() @ found.points.to_numpy().T, axis=1)
    assert ((found.bounds - reached) / widths).between(0, 1e-5).all()


def test_workers_give_the_same_points(handle, found):
    assert_same(found, explore(handle, CARRIERS, directions=30, workers=2))


def test_a_rough_accuracy_saves_work_and_its_bounds_still_hold(handle, found):
    rough = explore(handle, CARRIERS, directions=found.directions, accuracy=0.05, workers=1)
    assert rough.statistics["barrier_iterations"] < 0.75 * found.statistics["barrier_iterations"]
    truth = (rough.directions.to_numpy() @ found.points.to_numpy().T).max(axis=1)
    reached = (rough.directions * rough.points.loc[rough.optima].to_numpy()).sum(axis=1)
    assert (rough.bounds >= truth).all() and (reached < truth - 1e-3 * np.abs(truth)).any()
    assert rough.gap > found.gap


def test_close_directions_are_walked_and_skipped(handle, monkeypatch):
    monkeypatch.setattr(direction_solver, "BASIS_WORK", 0)
    close = np.array([1.0, 0.3, -0.2]) + 1e-5 * np.random.default_rng(0).normal(size=(20, 3))
    result = explore(handle, CARRIERS, directions=pd.DataFrame(close, columns=CARRIERS), workers=1)
    assert result.statistics["fresh_solves"] == 2 and result.statistics["skipped"] > 10
    assert_cold_solves_agree(handle, CARRIERS, result, every=19)


def test_a_walk_that_spends_its_budget_falls_back_to_the_barrier(handle, found, monkeypatch):
    monkeypatch.setattr(direction_solver, "PIVOTS_PER_CHANGE", 0)
    monkeypatch.setattr(direction_solver, "BASIS_WORK", 0)
    monkeypatch.setattr(direction_solver, "pivot_work", lambda problem: 3e6)
    table = found.directions.tail(12).reset_index(drop=True)
    result = explore(handle, CARRIERS, directions=table, workers=1)
    assert 0 < result.statistics["pivots"] < 50 and result.statistics["fresh_solves"] == 12
    assert result.bounds.to_numpy() == pytest.approx(found.bounds.tail(12).to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    "options", [{"solver": "simplex"}, {"solver": "ipx", "run_crossover": "on"}]
)
def test_a_named_method_that_spends_its_budget_falls_back_too(handle, found, options, monkeypatch):
    table = found.directions.tail(2).reset_index(drop=True)
    run = partial(explore, handle, CARRIERS, directions=table, solver_options=options, workers=1)
    assert run().statistics["barrier_iterations"] == 0
    monkeypatch.setattr(direction_solver, "_cold_pivots", lambda problem: 5)
    result = run()
    assert result.statistics["barrier_iterations"] > 0 and result.failures.empty
    assert result.bounds.to_numpy() == pytest.approx(found.bounds.tail(2).to_numpy(), abs=1e-5)


@pytest.mark.parametrize("name", ["highs", "gurobi", "cplex", "xpress", "cbc"])
def test_each_solver_keeps_to_a_budget_of_pivots(name):
    needs(name)
    problem = open_model(small_network()).problem
    solver = Solver(name, {"Method": 1} if name == "gurobi" else {})
    assert solver.replace(most_pivots=10**5).solve(problem).is_optimal
    assert not solver.replace(most_pivots=2).solve(problem).is_optimal


def test_highs_own_crossover_keeps_to_that_budget_and_the_users_limit_stands(handle):
    crossing = Solver(options={"solver": "ipx", "run_crossover": "on"})
    iterations = crossing.solve(handle.problem).iterations
    assert "stalled" in crossing.replace(most_pivots=3 * iterations).solve(handle.problem).method
    assert Solver(options={"simplex_iteration_limit": 7}).solve(handle.problem).iterations == 7


def test_without_slack_only_the_optimum_is_left(handle):
    result = explore(handle, CARRIERS, slack=0, method="minmax", workers=1)
    assert len(result.directions) == 6
    assert (result.ranges["max"] - result.ranges["min"] < 1e-3 * result.optimum).all()


@pytest.mark.parametrize("binds", [False, True])
def test_a_penalty_in_the_budget_is_neither_cheated_nor_slow(binds):
    n = demo_network(50)
    n.add("Bus", "island")
    n.add("Load", "lamp", bus="island", p_set=1e-3 * binds)
    n.add("Generator", n.buses.index, " shed", bus=n.buses.index, p_nom=1e6, marginal_cost=1e9)
    opened = open_model(n)
    result = explore(opened, CARRIERS, method="minmax", workers=1)
    assert (result.statistics["fresh_solves"], result.statistics["pivots"]) == (6, 0)
    assert_cold_solves_agree(opened, CARRIERS, result, every=5)


def test_an_unbounded_space_is_named():
    n = demo_network(50)
    n.add("Generator", "spare", bus=n.buses.index[0], p_nom_extendable=True, marginal_cost=1e3)
    with pytest.raises(ModelError, match="unbounded towards more 'spare'"):
        explore(n, ["wind", "spare"], method="minmax", workers=1)
    assert len(explore(n, ["wind", "solar"], method="minmax", workers=1).directions) == 4


def test_crossover_ends_when_its_steps_are_spent(handle):
    problem = rows_to_bounds(handle.problem)[0]
    near = barrier_estimate(problem, Solver())
    assert cross_over(problem, near.primal, near.duals, Solver(), steps=10) is None
    assert cross_over(problem, near.primal, near.duals, Solver(), steps=10**6) is not None


@given(SEEDS)
def test_any_duals_prove_a_bound_and_the_optimal_ones_the_optimum(seed):
    p, rng = random_problem(seed), np.random.default_rng(seed)
    p = p.replace(cost=p.sign * p.cost, sense="min", offset=0.0)
    p = p.replace(lower=np.maximum(p.lower, -1e3), upper=np.minimum(p.upper, 1e3))
    best, prover = Solver().solve(p), Prover(p)
    assume(best.is_optimal)
    assert prover.least(p.cost, best.duals, best.primal) == pytest.approx(best.objective, abs=1e-6)
    for noise in (1e-3, 1.0):
        duals = best.duals + noise * rng.normal(size=p.n_rows)
        assert prover.least(p.cost, duals, best.primal) <= best.objective + 1e-9


@settings(max_examples=30)
@given(SEEDS)
@example(4036918923)
def test_supports_equal_simplex_on_random_lps(seed):
    p, rng = random_problem(seed), np.random.default_rng(seed)
    p = p.replace(lower=np.maximum(p.lower, -1e2), upper=np.minimum(p.upper, 1e2))
    assume((best := Solver().solve(p)).is_optimal)
    least, columns = p.sign * (best.objective - p.offset), np.arange(2)
    supports = Supports(p, columns, least, 1.0)
    budgeted = p.with_rows([p.sign * p.cost], -np.inf, least + 1.0, "budget")
    for direction in rng.normal(size=(3, 2)):
        aim = np.pad(direction, (0, p.n_columns - 2))
        truth = Solver().solve(budgeted.replace(cost=aim, sense="max", offset=0.0)).objective
        reached = next(supports.towards(direction, 1e-6, Solver()))
        assert aim @ reached.primal == pytest.approx(truth, abs=1e-4, rel=1e-5)
        assert truth - 1e-8 <= reached.bound < truth + 1e-3 * (1 + abs(truth))
        assert primal_error(budgeted, reached.primal) < 1e-4


def test_a_network_whose_directions_leave_the_budget_unspent(models):
    dimensions = ["solar", "onwind", "battery", "H2"]
    table = pd.DataFrame(np.random.default_rng(7).normal(size=(12, 4)), columns=dimensions)
    result = explore(models / "earth-ng11-short" / "network.nc", dimensions, directions=table)
    assert len(result.directions) == 12
    assert result.statistics["barrier_iterations"] < 12 * 40 and result.statistics["pivots"] < 1e4
