import linopy
import numpy as np
import pypsa
import pytest
from hypothesis import example, given, settings

import esm_ext
from esm_ext import api
from esm_ext.api import Problem, Solution, Solver, Status, check, open_model, solve_problem
from support.beside_stock import both
from support.common import QUIET, SEEDS, needs
from support.models import random_problem, small_model, small_network
from support.planted import planted


def elastic(steps):
    n = small_network(steps)
    n.generators.loc["peaker", "marginal_cost_quadratic"] = 0.5
    n.add("Generator", "shed", bus="c", p_nom=150, marginal_cost_quadratic=2.0)
    return n


@settings(max_examples=30)
@given(SEEDS)
@example(1398174738)
def test_reduction_and_scaling_keep_a_qps_optimum_and_prices(seed):
    problem, objective = planted(seed, quadratic=True)
    outcome = solve_problem(problem, {"barrier": {"always": True}})
    found = outcome.solution
    assert [trial.outcome for trial in outcome.report.attempts] == ["passed"]
    assert found.objective == pytest.approx(objective, rel=1e-7)
    expected = problem.linearised(found.primal).reduced_costs(found.duals)
    np.testing.assert_allclose(found.reduced_costs, expected, atol=1e-6)


@given(SEEDS)
def test_tiny_qps_end_as_in_highs(seed):
    linear = random_problem(seed)
    curvature = np.random.default_rng(seed).choice([0, 0.5, 2], linear.n_columns)
    problem = linear.replace(quadratic=linear.sign * curvature)
    theirs, ours = Solver().solve(problem), solve_problem(problem).solution
    if check(problem, theirs).passed or theirs.status is Status.INFEASIBLE:
        assert ours.status is theirs.status
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-5, nan_ok=True)
    assert not ours.is_optimal or check(problem, ours).passed


def test_the_check_knows_the_squares():
    problem = Problem.from_arrays([[1, 1]], [0, 3], row_lower=5, row_upper=5, quadratic=[1, 0])

    def passes(x, price):
        x = np.array([x, 5 - x])
        answer = Solution(Status.OPTIMAL, problem.objective(x), x, np.array([price]))
        return check(problem, answer).passed

    assert passes(3.0, 3.0)
    assert not any([passes(5.0, 0.0), passes(2.99, 3.0), passes(2.99, 2.99)])


@pytest.mark.parametrize("always", [False, True])
def test_quadratic_costs_in_pypsa_give_stocks_prices(always):
    stock, ours = elastic(16), elastic(16)
    stock.optimize(solver_options={**QUIET, "qp_regularization_value": 1e-12})
    ours.optimize(solver_options={**QUIET, "esm_ext": {"barrier": {"always": always}}})
    assert esm_ext.report(ours).check.passed
    assert ours.objective == pytest.approx(stock.objective, rel=1e-7)
    shed, price = ours.generators_t.p["shed"], ours.buses_t.marginal_price["c"]
    assert shed.max() > 1
    np.testing.assert_allclose(price, 2 * 2.0 * shed, atol=1e-3)
    np.testing.assert_allclose(price, stock.buses_t.marginal_price["c"], atol=1e-2)


def test_another_solver_gets_the_reduced_and_scaled_qp():
    pytest.importorskip("gurobipy")
    problem = open_model(elastic(8)).problem
    report = solve_problem(problem, True, Solver("gurobi", {"OutputFlag": 0})).report
    assert report.check.passed
    assert report.objective == pytest.approx(solve_problem(problem).solution.objective, rel=1e-6)


def test_a_plugin_that_knows_no_squares_is_left_out(register):
    class Linear:
        @api.hookimpl
        def esm_ext_transform(self, problem):
            raise AssertionError("it would drop the squares")

    register(Linear(), "linear")
    report = solve_problem(planted(1, quadratic=True)[0], {"linear": True}).report
    assert report.check.passed
    assert ("linear", "the objective is quadratic") in {(s.plugin, s.reason) for s in report.steps}


def test_what_is_not_convex_or_has_integers_is_not_called_checked():
    pytest.importorskip("gurobipy")
    for sign, integer in ((-1, False), (1, True)):
        m = small_model()
        extra = m.add_variables(0, 3, name="extra", integer=integer)
        m.objective = m.objective.expression + sign * extra * extra
        assert m.solve("gurobi", esm_ext=True, OutputFlag=0) == ("ok", "optimal")
        assert "quadratic" in esm_ext.report(m).check.failure


def test_explore_refuses_a_qp():
    with pytest.raises(esm_ext.EsmExtError, match="quadratic objective"):
        esm_ext.explore(elastic(8), "carrier")


def test_elastic_demand_for_a_year(models):
    n = pypsa.Network(models / "elastic" / "network.nc")
    n.optimize(solver_options={**QUIET, "esm_ext": True}, include_objective_constant=False)
    assert esm_ext.report(n).check.passed
    assert n.buses_t.marginal_price.notna().all(axis=None)


def squares(bounded=True):
    m = linopy.Model()
    x, y = m.add_variables(name="x"), m.add_variables(0 if bounded else -np.inf, name="y")
    m.add_constraints(x + y <= 10, name="room")
    m.add_objective(x * x + y)
    return m


def test_a_column_with_only_a_square_survives_an_mps_file():
    needs("gurobi")
    m = squares()
    assert m.solve("gurobi", io_api="mps", esm_ext=True, OutputFlag=0) == ("ok", "optimal")
    assert m.objective.value == pytest.approx(0, abs=1e-6)


def test_an_unbounded_qp_ends_as_in_stock():
    stock, ours = both("cplex", lambda: squares(bounded=False))
    assert ours.termination_condition == stock.termination_condition != "optimal"
