"""Capacities can be dispatched, and prices say what one more unit is worth."""

import numpy as np
import pytest
from hypothesis import given, settings

import esm_ext
from benchmarks import cases, next_step
from esm_ext.api import Log, Solver, open_model, solve_problem
from esm_ext.barrier import parameters, task
from esm_ext.barrier.interface import Stage
from esm_ext.examples import demo_network
from esm_ext.processes import helpers
from support.common import QUIET, SEEDS

BARRIER = {"deterministic": True, "barrier": {"always": True}}
LOOSE = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4}
LOOSE |= {"primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5}


def true_violation(problem, x):
    sums = problem.matrix @ x
    sides = (problem.row_lower - sums, sums - problem.row_upper, problem.lower - x)
    return max(side.max() for side in (*sides, x - problem.upper))


def net_zero(cap):
    """Gas plants that emit into a store, of which a global constraint limits the last level."""
    n = demo_network(30)
    n.remove("Generator", ["north gas", "south gas"])
    n.add("Bus", ["gas", "air"])
    n.add("Carrier", "co2", co2_emissions=-1)
    n.add("Generator", "well", bus="gas", p_nom_extendable=True, marginal_cost=30)
    n.add("Store", "air", bus="air", carrier="co2", e_nom_extendable=True, e_min_pu=-1)
    burns = {"efficiency": 0.4, "efficiency2": 0.2, "p_nom_extendable": True, "capital_cost": 2e4}
    n.add("Link", "plant", bus0="gas", bus1="south", bus2="air", **burns)
    n.global_constraints.loc["co2", "constant"] = cap
    return n


@settings(max_examples=4)
@given(SEEDS)
@pytest.mark.parametrize("options", [{}, LOOSE], ids=["default", "loose barrier"])
def test_the_capacities_can_be_dispatched(options, seed):
    problem = open_model(demo_network(30, seed=seed)).problem
    outcome = solve_problem(problem, BARRIER, Solver(options=options))
    assert outcome.report.method.endswith("point") and len(outcome.report.attempts) == 1
    x = outcome.solution.primal
    assert outcome.report.violation == pytest.approx(true_violation(problem, x), abs=1e-12)
    assert outcome.report.violation <= 1e-7
    assert Solver().solve(next_step.dispatch_of(problem, x)).is_optimal


@pytest.mark.parametrize("name", ["earth-ng11-short", "eur-west20"])
def test_a_public_networks_capacities_can_be_dispatched_in_pypsa(models, name):
    n = cases.network(models, name, 1 / 3)
    assert n.optimize(solver_options={"esm_ext": BARRIER, **QUIET})[1] == "optimal"
    n.optimize.fix_optimal_capacities()
    assert n.optimize(solver_options=QUIET)[1] == "optimal"


def test_unbuilt_stores_leave_no_misses_that_add_up_over_a_year(models):
    """At 3e-8 MWh in each step, stock HiGHS called this dispatch infeasible."""
    assert solve_problem(cases.problem(models, "earth-ma14"), BARRIER).report.violation < 1e-9


def test_under_a_net_zero_cap_the_price_is_what_one_more_tonne_is_worth():
    eased, n = net_zero(1.0), net_zero(0.0)
    eased.optimize(solver_options=QUIET)
    n.optimize(solver_options={"esm_ext": BARRIER, **QUIET})
    assert n.global_constraints.mu["co2"] == pytest.approx(eased.global_constraints.mu["co2"], 1e-4)
    (note,) = esm_ext.report(n).notes
    assert "GlobalConstraint-co2 is not unique" in note


def test_a_unique_price_gets_no_note():
    assert not solve_problem(open_model(demo_network(30)).problem, BARRIER).report.notes


@pytest.mark.parametrize("chosen", [BARRIER, {"barrier": {"always": True}}])
def test_a_dispatch_at_optimal_capacities_has_no_higher_prices_than_stocks(chosen):
    problem = open_model(demo_network(30)).problem
    dispatch = next_step.dispatch_of(problem, Solver().solve(problem).primal)
    balances = dispatch.rows.role.isin("balance")
    ours, stock = solve_problem(dispatch, chosen).solution, Solver().solve(dispatch)
    assert ours.method.startswith("barrier")
    assert np.abs(ours.duals[balances]).mean() <= 1.01 * np.abs(stock.duals[balances]).mean()


def test_prices_that_have_run_away_are_no_answer_even_if_their_lp_fails(monkeypatch):
    monkeypatch.setattr(parameters, "PRICES_ITERATIONS", 0)
    monkeypatch.setattr(helpers, "run", in_this_process(helpers.run))
    problem = open_model(net_zero(0.0)).problem
    ours, default = solve_problem(problem, BARRIER), Solver().solve(problem)
    assert ours.solution.vertex and ours.report.method.startswith("barrier")
    assert np.abs(ours.solution.duals).max() < 10 * np.abs(default.duals).max()


def in_this_process(run):
    def here(preload, name, arguments, *rest):
        if preload != helpers.BARRIER:
            return run(preload, name, arguments, *rest)
        return task.barrier(**arguments, on_progress=rest[1])

    return here


def test_each_stage_after_the_last_iteration_is_logged():
    lines = []
    solver = Solver(log=Log(sink=lines.append))
    report = solve_problem(open_model(net_zero(0.0)).problem, BARRIER, solver).report
    assert all(f"esm-ext: {stage}" in "".join(lines) for stage in Stage)
    assert 0 < report.step("barrier").details["cleanup_seconds"] < report.seconds
