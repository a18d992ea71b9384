import numpy as np
import pandas as pd
import pytest

import esm_ext
from esm_ext.examples import demo_network
from support.common import QUIET
from support.models import small_network
from support.networks import committable, modular, multi_period, stochastic


def solved_both_ways(make, run=lambda n, **given: n.optimize(**given)):
    stock, ours = make(), make()
    options = {**QUIET, "mip_rel_gap": 0.0}
    expected = run(stock, solver_name="highs", solver_options=options)
    status = run(ours, solver_name="highs", solver_options={**options, "esm_ext": True})
    assert status == expected or not isinstance(expected, tuple)
    report = esm_ext.report(ours)
    assert report.check.passed
    assert {trial.outcome for trial in report.attempts} <= {"passed", "stopped"}
    assert ours.objective == pytest.approx(stock.objective, rel=1e-7)
    np.testing.assert_allclose(ours.generators.p_nom_opt, stock.generators.p_nom_opt, atol=1e-5)
    return stock, ours


def test_everything_is_where_stock_puts_it():
    stock, ours = solved_both_ways(
        small_network, lambda n, **given: n.optimize(assign_all_duals=True, **given)
    )
    for component in stock.components:
        twin = ours.components[component.name]
        for name, frame in component.dynamic.items():
            pd.testing.assert_index_equal(twin.dynamic[name].columns, frame.columns)
            assert twin.dynamic[name].isna().equals(frame.isna()), name
    for table in (
        "buses_t.marginal_price",
        "generators_t.p",
        "lines_t.p0",
        "links_t.p2",
        "lines_t.mu_upper",
    ):
        group, name = table.split(".")
        pd.testing.assert_frame_equal(
            getattr(ours, group)[name], getattr(stock, group)[name], atol=1e-6
        )
    pd.testing.assert_frame_equal(ours.global_constraints, stock.global_constraints)
    pd.testing.assert_frame_equal(ours.statistics(), stock.statistics(), atol=1e-3)
    assert ours.model.solver_name == "highs"
    assert len(ours.model.solver_model.getSolution().col_value) == ours.model.nvars


def test_extra_functionality_and_solve_model():
    def limit_wind(n, snapshots):
        n.model.add_constraints(
            n.model["Generator-p_nom"].sel(name="wind") >= 90, name="wind limit"
        )

    def run(n, **given):
        n.optimize.create_model()
        return n.optimize.solve_model(extra_functionality=limit_wind, **given)

    stock, ours = solved_both_ways(small_network, run)
    duals = [float(n.model.constraints["wind limit"].dual) for n in (stock, ours)]
    assert duals[0] == pytest.approx(duals[1])
    assert duals[0] > 0


def test_existing_capacity_puts_a_constant_into_the_objective():
    def make():
        n = small_network()
        n.generators.loc["wind", "p_nom"] = 3e7
        return n

    stock, ours = solved_both_ways(
        make, lambda n, **given: n.optimize(include_objective_constant=True, **given)
    )
    assert ours.objective_constant == stock.objective_constant > 1e9


def test_rolling_horizon():
    def make():
        n = small_network()
        for table in (n.generators, n.links, n.storage_units):
            table.loc[table.p_nom_extendable, ["p_nom", "p_nom_extendable"]] = 70.0, False
        n.remove("StorageUnit", "battery")
        n.remove("GlobalConstraint", "co2")
        return n

    stock, ours = solved_both_ways(
        make, lambda n, **given: n.optimize.optimize_with_rolling_horizon(horizon=8, **given)
    )
    pd.testing.assert_frame_equal(ours.generators_t.p, stock.generators_t.p, atol=1e-6)


@pytest.mark.parametrize("make", [multi_period, stochastic, committable, modular])
def test_kinds_of_network(make):
    stock, ours = solved_both_ways(
        make, lambda n, **given: n.optimize(multi_investment_periods=n.has_periods, **given)
    )
    assert ours.buses_t.marginal_price.shape == stock.buses_t.marginal_price.shape


@pytest.mark.parametrize("name", ["scip", "gurobi"])
@pytest.mark.parametrize("make", [small_network, modular])
def test_other_solvers_get_the_same_transformations(name, make):
    pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}[name])
    stock, ours = make(), make()
    stock.optimize(solver_name="highs", solver_options=QUIET)
    assert ours.optimize(solver_name=name, solver_options={"esm_ext": True}) == ("ok", "optimal")
    report = esm_ext.report(ours)
    assert report.solver == ours.model.solver_name == name
    assert report.step("flow_reduction").applied
    assert report.check.passed
    assert not report.method.startswith("the default solve")
    assert ours.objective == pytest.approx(stock.objective, rel=1e-4 if make is modular else 1e-7)
    if make is small_network:
        pd.testing.assert_frame_equal(
            ours.buses_t.marginal_price, stock.buses_t.marginal_price, atol=1e-5
        )


def test_the_log_file_is_appended_to_as_highs_does(tmp_path):
    (log := tmp_path / "solver.log").write_text("an older log")
    small_network().optimize(solver_options={"esm_ext": True}, log_fn=log, log_to_console=False)
    text = log.read_text()
    assert "Model status" in text
    assert "check passed" in text
    assert text.startswith("an older log")


@pytest.mark.parametrize("name", ["highs", "gurobi"])
def test_infeasibility_analysis_names_the_users_constraints(name):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[name])
    n = small_network(8)
    model = n.optimize.create_model()
    model.add_constraints(model["Generator-p"].sel(name="stove") >= 31, name="impossible")
    status, condition = n.optimize.solve_model(solver_name=name, solver_options={"esm_ext": True})
    assert (status, condition.partition("_")[0]) == ("warning", "infeasible")
    assert "impossible" in model.format_infeasibilities()


def test_a_time_limit_has_stocks_termination_condition():
    options = {**QUIET, "time_limit": 0.05}
    ours = demo_network(90).optimize(solver_options={**options, "esm_ext": True})
    assert ours[1] == demo_network(90).optimize(solver_options=options)[1] == "time_limit"
