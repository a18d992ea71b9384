import threading

import numpy as np
import psutil
import pypsa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import esm_ext
from esm_ext.api import (
    Estimate,
    Solver,
    annual_limits,
    barrier_estimate,
    check,
    open_model,
    rows_to_bounds,
    solve_problem,
)
from esm_ext.barrier.driver.answers import vertices
from esm_ext.examples import demo_network, weather
from esm_ext.problems.coarse import aggregate
from esm_ext.problems.segments import groups_of_steps, segments
from esm_ext.processes import helpers
from esm_ext_coarse_start.limits import finish_aggregated, with_priced_limits
from support.common import QUIET, SEEDS, assert_as_untouched
from support.models import random_problem, small_network


def using(estimate):
    if estimate == "barrier":
        return {"plugins": ["autoscale", "barrier"], "barrier": {"always": True}}
    return {"plugins": ["autoscale", "coarse_start"], "coarse_start": {"estimate": estimate}}


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(45)).problem


@pytest.fixture(scope="module")
def small():
    return rows_to_bounds(open_model(small_network(64, 0.01, 1e-3)).problem)[0]


@pytest.mark.parametrize("estimate", ["barrier", "aggregate"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_each_estimate_leads_to_the_exact_vertex(expansion, estimate, sense):
    problem = expansion if sense == "min" else expansion.replace(cost=-expansion.cost, sense="max")
    vertex = using(estimate) | {"crossover": {"solution": "vertex"}}
    vertex["plugins"].append("crossover")
    report = assert_as_untouched(problem, vertex).report
    assert report.method.startswith(estimate)
    assert report.vertex


@given(SEEDS)
def test_random_lps_including_infeasible_and_unbounded_ones(seed):
    problem = random_problem(seed)
    ours, stock = solve_problem(problem, using("barrier")).solution, Solver().solve(problem)
    assert ours.status is stock.status
    assert ours.objective == pytest.approx(stock.objective, abs=1e-7, nan_ok=True)


@settings(max_examples=15)
@given(seed=SEEDS)
def test_the_box_reaches_the_optimum_from_any_estimate(small, seed):
    best = Solver().solve(small)
    wrong = best.primal * np.random.default_rng(seed).lognormal(0, 1, small.n_columns)
    found = next(vertices(small, Estimate(wrong, None, 0.05), Solver()))
    assert found.objective == pytest.approx(best.objective, rel=1e-9)
    assert check(small, found).passed


def test_crossover_is_held_to_its_steps(small, monkeypatch):
    estimate = barrier_estimate(small, Solver(), 1e-9)
    assert next(vertices(small, estimate, Solver())).method == "crossover"
    for module in ("esm_ext.barrier.driver.answers", "esm_ext.solvers.box"):
        monkeypatch.setattr(f"{module}.usual_steps", lambda problem: 1)
    found = next(vertices(small, estimate, Solver()))
    assert found.method == "simplex in a box" and check(small, found).passed


def test_storage_balances_telescope(small):
    coarse = aggregate(small, 4)
    levels = np.unique(coarse.columns[small.columns.role.isin("storage_level")])
    assert len(levels) == 16
    balances = np.unique(coarse.rows[small.rows.family.isin("StorageUnit-energy_balance")])
    terms = coarse.problem.matrix[balances][:, levels].toarray()
    assert (np.count_nonzero(terms, axis=1) == 2).all()
    np.testing.assert_allclose(terms.sum(axis=1), 0.0, atol=1e-12)


@given(SEEDS, st.sampled_from(range(8, 61)))
def test_segments_are_as_many_as_asked_and_keep_an_extreme_hour_apart(seed, count):
    rng = np.random.default_rng(seed)
    data, peak = rng.random((120, 3)), rng.integers(120)
    data[peak] += 100
    segment = segments(data, count)
    assert set(np.diff(segment)) <= {0, 1}
    assert segment[-1] == count - 1
    assert (segment == segment[peak]).sum() == 1


def test_a_coarse_model_keeps_the_parts_of_the_day_apart():
    sun = weather(90, step_hours=1).solar.to_numpy()
    groups = groups_of_steps(weather(90, step_hours=1).to_numpy(), 24)
    means = (np.bincount(groups, sun) / np.bincount(groups))[groups]
    assert len(set(groups)) <= 92 and means.min() < 0.05 and np.corrcoef(sun, means)[0, 1] > 0.85


def test_a_limit_on_the_last_storage_level_stays_in_the_coarse_model(small):
    last = np.flatnonzero(small.columns.role.isin("storage_level"))[-1:]
    coarse = aggregate(small.with_bounds(last, 0.0, 7.0), 4)
    assert coarse.problem.upper[coarse.columns[last]] == 7.0


def test_time_steps_that_are_all_alike_make_even_segments():
    assert np.bincount(segments(np.ones((1000, 2)), 250)).max() <= 8


@settings(max_examples=15)
@given(seed=SEEDS, sense=st.sampled_from(["min", "max"]))
def test_an_annual_limit_holds_whatever_price_it_starts_at(small, seed, sense):
    problem = small if sense == "min" else small.replace(cost=-small.cost, sense="max")
    best = Solver().solve(problem)
    limits = annual_limits(problem)
    prices = best.duals * np.random.default_rng(seed).normal(1, 2)
    assert with_priced_limits(problem, limits, prices).n_columns == problem.n_columns + 1
    found = next(
        finish_aggregated(problem, limits, Estimate(best.primal, None, 0.05), prices, Solver())
    )
    assert found.objective == pytest.approx(best.objective, rel=1e-9)
    assert check(problem, found).passed


def test_time_steps_that_do_not_interact_are_solved_apart():
    n = small_network(1200)
    n.remove("StorageUnit", "battery")
    n.remove("GlobalConstraint", "co2")
    n.generators["p_nom_extendable"] = n.links["p_nom_extendable"] = False
    n.generators.loc[["wind", "solar"], "p_nom"] = n.links["p_nom"] = 120.0
    report = assert_as_untouched(open_model(n).problem, {"flow_reduction": False}).report
    assert "independent parts" in report.method


def test_a_helper_that_dies_or_is_stopped_does_no_harm(expansion):
    helpers.shut_down()
    helpers.warm_up()
    psutil.Process(helpers._idle[helpers.BARRIER][0].process.pid).kill()
    assert solve_problem(expansion, {"deterministic": True}).report.check.passed
    stop = threading.Event()
    stop.set()
    assert barrier_estimate(expansion, Solver(stop=stop)) is None
    assert {idle for kind in helpers._idle.values() for idle in kind} == helpers._alive


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("sector-coupling", 1.428239831e11),
        ("scigrid-de", 6.684817324e6),
        ("stochastic-network", 9.6891815836e5),
    ],
)
def test_reference_objectives(models, name, objective):
    n = pypsa.Network(models / name / "network.nc")
    n.optimize(solver_options={**QUIET, "esm_ext": True}, include_objective_constant=False)
    assert n.objective == pytest.approx(objective, rel=1e-6)
    assert esm_ext.report(n).check.passed
