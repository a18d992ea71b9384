"""Answers that once passed for optimal, and the repairs that follow a failed check."""

from types import SimpleNamespace

import numpy as np
import pypsa
import pytest
from hypothesis import given, settings

import esm_ext
from benchmarks.verdicts import verdicts
from esm_ext.api import (
    PluginInfo,
    Problem,
    Solution,
    Solver,
    Stage,
    Status,
    Transformed,
    check,
    hookimpl,
    open_model,
    solve_problem,
)
from esm_ext.pipeline.transforms import Prepared
from esm_ext.solvers.repairs import branched_on_leaks
from support.common import QUIET, SEEDS, needs
from support.models import siting, small_model, small_network


def claim(problem, x, y=None, **more):
    x = np.array(x, dtype=float)
    return Solution(Status.OPTIMAL, problem.objective(x), x, y and np.array(y, float), **more)


@given(SEEDS)
def test_a_village_is_judged_at_its_own_size(seed):
    found = list(verdicts(seed))
    assert [(kind, passes) for kind, is_right, passes in found if is_right != passes] == []
    assert {is_right for _, is_right, _ in found} == {True, False}


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize("options", [{}, {"primal_feasibility_tolerance": 1e-5}])
def test_a_huge_store_gives_no_more_than_it_may(size, options):
    n = pypsa.Network()
    n.set_snapshots(range(12))
    n.add("Bus", "gas")
    n.add("Load", "town", bus="gas", p_set=10)
    n.add("Generator", "import", bus="gas", p_nom=50, marginal_cost=100)
    n.add("Store", "field", bus="gas", e_nom=size, e_initial=size, e_min_pu=1 - 64 / size)
    assert n.optimize(solver_options={"esm_ext": True, **QUIET, **options}) == ("ok", "optimal")
    assert n.objective == pytest.approx((120 - 64) * 100, rel=1e-5)


@settings(max_examples=30)
@given(SEEDS)
def test_a_feeder_that_is_too_thin_is_infeasible_beside_any_grid(seed):
    rng = np.random.default_rng(seed)
    grid, load = 10 ** rng.uniform(4, 12), 10 ** rng.uniform(-3, 1)
    share = rng.choice([0.5, 0.99, 1.01])
    demand = np.r_[grid * rng.uniform(1, 2, 5), load]
    matrix = np.hstack([np.eye(6, 5), np.eye(6, 5), [[-1, -1], *[[0, 0]] * 4, [1, 1]]])
    upper = np.r_[[grid] * 5, [np.inf] * 5, [share * load / 2] * 2]
    costs = np.r_[[10] * 5, [50] * 5, 1, 2]
    problem = Problem.from_arrays(matrix, costs, upper=upper, row_lower=demand, row_upper=demand)
    expected = Status.OPTIMAL if share > 1 else Status.INFEASIBLE
    assert solve_problem(problem).solution.status is expected


def test_a_milp_is_checked_with_whole_integers_and_a_possible_bound():
    problem = siting(1e9)
    assert "primal residual" in check(problem, claim(problem, [1e-7, 100, 0])).failure
    assert check(problem, claim(problem, [1, 100, 0], bound=1100)).passed
    assert "bound" in check(problem, claim(problem, [1, 100, 0], bound=1101)).failure


@pytest.mark.parametrize("option", ["primal_feasibility_tolerance", "mip_feasibility_tolerance"])
def test_loose_feasibility_leaves_integrality_tight(option):
    assert Solver().dialect.loosened({option: 1e-2}, 1e-6).integrality == 1e-6


@pytest.mark.parametrize("big", [1e9, 1e14])
@pytest.mark.parametrize("plugins", [[], ["autoscale", "crossover"]])
def test_a_big_m_that_leaks_is_repaired(big, plugins):
    found = solve_problem(siting(big), {"plugins": plugins}, Solver(options={"presolve": "off"}))
    assert (found.solution.status, list(found.solution.primal)) == (Status.OPTIMAL, [1, 100, 0])


def test_branching_closes_the_gap_that_a_leak_leaves(monkeypatch):
    # A solver that takes every relaxation's integers for whole.
    solve = Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, p, method: solve(self, p.relaxed(), method))
    limits = Solver().dialect.loosened({}, 1e-6)
    found = branched_on_leaks(siting(1e9), Solver(), limits)
    assert (found.objective, found.bound) == pytest.approx((1100, 1100))


@pytest.mark.parametrize("terms", [lambda x: x - x, lambda x: 0 * x])
@pytest.mark.parametrize(("least", "status"), [(5, "infeasible"), (1e-16, "optimal")])
def test_a_row_without_terms_counts(terms, least, status):
    model = small_model()
    model.add_constraints(terms(model["capacity"].sum()) >= least, name="share")
    assert model.solve("highs", esm_ext=True, **QUIET)[1] == status
    assert ("share" in "".join(esm_ext.report(model).notes)) == (status == "infeasible")


def test_what_rounding_left_in_an_empty_row_is_no_violation():
    problem = Problem.from_arrays([[1], [0]], [1], row_lower=[2, 1e-16])
    assert check(problem, claim(problem, [2], [1, 0])).passed
    assert not check(problem.replace(row_lower=np.array([2, 1e-3])), claim(problem, [2])).passed


def test_the_untouched_solve_comes_soon_when_a_transformation_spoils_every_answer(register):
    class Undo:
        def restore(self, solution):
            return solution.replace(primal=solution.primal / 2)

    class Spoiler:
        @hookimpl
        def esm_ext_describe(self):
            return PluginInfo("", stage=Stage.SCALE)

        @hookimpl
        def esm_ext_transform(self, problem):
            return Transformed(problem, Undo(), "spoilt")

    register(Spoiler(), "spoiler")
    model = small_model()
    model.solve("highs", esm_ext={"plugins": ["spoiler", "crossover"]}, **QUIET)
    outcomes = [trial.outcome.split()[0] for trial in esm_ext.report(model).attempts]
    assert outcomes == ["failed", "failed", "passed"]


def test_a_barrier_alone_never_proves_infeasibility(monkeypatch):
    solve = Solver.solve

    def barrier_errs(self, problem, method=None):
        if self.using(method or esm_ext.api.Method(), problem).options.get("solver") == "ipx":
            return Solution(Status.INFEASIBLE, by_barrier=True)
        return solve(self, problem, method)

    monkeypatch.setattr(Solver, "solve", barrier_errs)
    for plugins in ([], ["crossover"]):
        solver = Solver(options={"solver": "ipx"})
        found = solve_problem(siting(100).relaxed(), {"plugins": plugins}, solver).solution
        assert (found.status, found.objective) == (Status.OPTIMAL, pytest.approx(1100))


def test_a_barrier_proves_nothing_of_a_relaxation_either():
    options = {"solver": "ipx", "solve_relaxation": True}
    assert Solver(options=options).takes_barrier(siting(100))
    assert not Solver(options={"solver": "ipx"}).takes_barrier(siting(100))


def test_at_a_limit_the_cheapest_design_comes_back(register):
    problem = siting(100)
    unproven = claim(problem, [1, 100, 0], bound=0.0)
    dearer = claim(problem, [0, 0, 100], bound=500.0).replace(status=Status.TIME_LIMIT)
    plan = esm_ext.api.Plan([esm_ext.api.Attempt("two", lambda _: [unproven, dearer], 0)], "test")
    register(SimpleNamespace(esm_ext_plan=esm_ext.api.hookimpl(lambda: plan)), "two")
    found = solve_problem(problem, {"plugins": ["two"]}).solution
    assert (found.status, found.objective, found.bound) == (Status.TIME_LIMIT, 1100, 500)


def test_highs_stands_in_for_another_solver_at_the_users_own_gap(monkeypatch):
    needs("gurobi")
    problem, asked = open_model(small_model()).problem, []
    problem = problem.replace(integer=np.ones(problem.n_columns, bool))
    solve = Solver.solve

    def spoilt(solver, problem, *args, **kwargs):
        if solver.name != "highs":
            return claim(problem, np.zeros(problem.n_columns))
        asked.append(solver.options.get("mip_rel_gap"))
        return solve(solver, problem, *args, **kwargs)

    monkeypatch.setattr(Solver, "solve", spoilt)
    report = solve_problem(problem, {"plugins": []}, Solver("gurobi", {"MIPGap": 0.03})).report
    assert report.method.startswith("HiGHS") and report.check.passed and set(asked) == {0.03}


def test_a_vertex_that_misses_a_row_by_a_hair_is_finished_on_the_original_model(monkeypatch):
    problem, restore = open_model(small_network(48)).problem, Prepared.restore

    def blurred(self, solution):
        exact = restore(self, solution)
        return exact.replace(primal=exact.primal * (1 + 3e-9))

    monkeypatch.setattr(Prepared, "restore", blurred)
    report = solve_problem(problem).report
    assert [trial.method for trial in report.attempts] == [
        "simplex",
        "simplex, then simplex on the original model",
    ]
    assert report.check.passed and report.violation < 1e-7
