import time

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import esm_ext
from benchmarks.generated.quarter import quarter
from esm_ext.api import (
    Context,
    Resolver,
    Solver,
    Status,
    open_model,
    primal_error,
    resolve,
    solve_problem,
)
from esm_ext_two_stage.recourse import Shared, operate
from esm_ext_two_stage.settings import TwoStageSettings
from esm_ext_two_stage.stages import split
from support.common import QUIET, SEEDS, assert_as_untouched
from support.models import small_model
from support.networks import stochastic


def on(**settings):
    return {"two_stage": {"workers": 1, **settings}}


def random_two_stage(seed, *, shedding, whole_capacities=False, sense="min"):
    rng = np.random.default_rng(seed)
    axes = [pd.RangeIndex(n, name=name) for name, n in (("scenario", 3), ("time", 4), ("tech", 3))]
    m = linopy.Model()
    capacity = m.add_variables(0, coords=axes[2:], integer=whole_capacities, name="capacity")
    output = m.add_variables(0, coords=axes, name="output")
    shed = m.add_variables(0, np.inf if shedding else 0, coords=axes[:2], name="shed")
    m.add_constraints(
        output - capacity * xr.DataArray(rng.uniform(0.02, 1, (3, 4, 3)), axes) <= 0, name="limit"
    )
    m.add_constraints(
        output.sum("tech") + shed == xr.DataArray(rng.uniform(5, 15, (3, 4)), axes[:2]),
        name="demand",
    )
    m.add_constraints(
        capacity.sel(tech=0, drop=True) - 2 * capacity.sel(tech=1, drop=True) <= 3,
        name="first stage only",
    )
    prices = [pd.Series(rng.uniform(*span, 3), axes[2]) for span in ((2, 9), (0, 1))]
    cost = (capacity * prices[0]).sum() + (output * prices[1]).sum() + 6 * shed.sum()
    m.add_objective(cost if sense == "min" else -cost, sense=sense)
    return open_model(m).problem


@settings(max_examples=30)
@given(SEEDS, st.booleans(), st.booleans(), st.sampled_from(["min", "max"]))
def test_cuts_reach_the_proven_optimum(seed, shedding, whole, sense):
    problem = random_two_stage(seed, shedding=shedding, whole_capacities=whole, sense=sense)
    assert assert_as_untouched(problem, on()).report.method == "cutting planes"


def test_results_land_in_the_network():
    stock, ours = stochastic(), stochastic()
    stock.optimize(solver_options=QUIET)
    assert ours.optimize(solver_options={**QUIET, "esm_ext": on(workers=2)}) == ("ok", "optimal")
    assert esm_ext.report(ours).method == "cutting planes"
    assert ours.objective == pytest.approx(stock.objective, rel=1e-6)
    np.testing.assert_allclose(
        ours.generators.p_nom_opt, stock.generators.p_nom_opt, rtol=1e-2, atol=1e-2
    )
    assert ours.buses_t.marginal_price.shape == stock.buses_t.marginal_price.shape


def test_scenarios_and_tuning_trials_run_on_dask():
    distributed = pytest.importorskip("distributed")
    problem = random_two_stage(0, shedding=True)
    where = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster:
        address = cluster.scheduler_address
        assert assert_as_untouched(problem, on(scheduler=address)).report.method == "cutting planes"
        profile = esm_ext.tune(
            problem, "4s", by_scenario=True, search="random", scheduler=address, progress=False
        )
    assert profile.partitions["all"].trained_on


def test_the_public_stochastic_network(models):
    n = pypsa.Network(models / "stochastic-network" / "network.nc")
    n.optimize(solver_options={**QUIET, "esm_ext": on()}, include_objective_constant=False)
    assert (esm_ext.report(n).method, n.objective) == (
        "cutting planes",
        pytest.approx(9.6891815836e5, rel=1e-6),
    )


@pytest.mark.parametrize(
    ("stepped", "settings", "closeness"),
    [
        (False, {"gap": 0.02}, 0.02),
        (False, {"method": "climb"}, 2e-3),
        (False, {"window": 6}, 0.3),
        (True, {"improvement": 0.01}, 0.03),
    ],
)
def test_inexact_answers_are_feasible_bounded_and_never_called_optimal(
    stepped, settings, closeness
):
    problem = open_model(quarter(2, 3 if stepped else 12, groups=1, stepped=stepped)).problem
    best = Solver().solve(problem).objective
    found = solve_problem(problem, on(**settings)).solution
    assert found.status is Status.SUBOPTIMAL
    assert primal_error(problem, found.primal) < 1e-6
    assert found.bound <= best + 1e-6 * abs(best)
    assert -2e-4 <= (found.objective - best) / abs(best) <= closeness


def test_what_couples_scenarios_is_refused_by_name():
    n = stochastic()
    n.set_risk_preference(alpha=0.5, omega=0.5)
    step = assert_as_untouched(open_model(n).problem, on() | {"flow_reduction": False}).report.step(
        "two_stage"
    )
    assert not step.applied
    assert "CVaR" in step.reason
    assert (
        "co2"
        in solve_problem(open_model(stochastic()).problem, on(window=4))
        .report.step("two_stage")
        .reason
    )
    assert (
        "no scenario"
        in solve_problem(open_model(small_model()).problem, on()).report.step("two_stage").reason
    )


def test_a_model_that_no_capacities_can_serve_is_infeasible():
    problem = random_two_stage(0, shedding=False)
    last = problem.columns.family.isin("output") & (problem.columns.scenario.codes == 2)
    assert (
        solve_problem(problem.with_bounds(last, 0, 0.1), on()).solution.status is Status.INFEASIBLE
    )


def test_large_scenarios_start_from_the_barrier_and_go_on_warm(monkeypatch):
    problem, methods = open_model(quarter(2, 400)).problem, []
    solve = Resolver.solve

    def noted(resolver, variant):
        methods.append((found := solve(resolver, variant)).method)
        return found

    monkeypatch.setattr(Resolver, "solve", noted)
    outcome = solve_problem(problem, on(gap=1e-3))
    assert methods[0].startswith("barrier") and methods[-1] == "simplex"
    best = solve_problem(problem).solution.objective
    assert outcome.solution.bound <= best * (1 + 1e-6)
    assert outcome.solution.objective == pytest.approx(best, rel=1e-3)


def test_scenarios_cut_short_still_give_a_feasible_design_and_share_one_deadline():
    problem = open_model(quarter(2, 8, groups=1, stepped=True)).problem
    found = solve_problem(problem, on(nodes=1, improvement=0.5)).solution
    assert found.status is Status.SUBOPTIMAL and primal_error(problem, found.primal) < 1e-6
    stages = split(problem, None)
    shared = Shared(stages.scenarios, Context(resolve(), Solver()), TwoStageSettings())
    late = operate(shared, 0, found.primal[stages.first_columns], time.time() - 1)
    assert late.status is Status.TIME_LIMIT
