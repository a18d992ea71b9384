import numpy as np
import pypsa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import esm_ext
from esm_ext.api import Context, Method, Problem, Solver, open_model, resolve, solve_problem
from esm_ext.examples import demo_network
from esm_ext.solvers.highs import session
from esm_ext_crossover.policy import choose
from support.common import QUIET, SEEDS, assert_as_untouched
from support.models import random_problem, small_network


def settings(**crossover):
    return {"plugins": ["autoscale", "crossover"], "crossover": crossover}


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(45)).problem


def between_bounds(problem, solution):
    x, activity = solution.primal, problem.matrix @ solution.primal
    inside = ~(np.isclose(x, problem.lower, atol=1e-9) | np.isclose(x, problem.upper, atol=1e-9))
    # Headroom leaves a capacity's rows this far from their limits.
    near = 1e-6 + 1e-9 * (abs(problem.matrix) @ abs(x))
    slack = ~(
        np.isclose(activity, problem.row_lower, atol=near)
        | np.isclose(activity, problem.row_upper, atol=near)
    )
    return inside.sum() + slack.sum()


@given(SEEDS, st.sampled_from(["simplex", "ipx", "hipo"]), st.booleans())
def test_every_method_gives_the_untouched_answer(seed, method, integers):
    assert_as_untouched(random_problem(seed, integers=integers), settings(method=method))


def test_the_choice_follows_the_structure(expansion):
    capacities = ~expansion.columns.time.known
    assert choose(expansion, interior=False)[0] == "hipo"
    assert choose(expansion.with_bounds(capacities, 1e5, 1e5), interior=False)[0] == "simplex"
    assert choose(open_model(small_network()).problem, interior=False) == (
        "simplex",
        "the problem is small",
    )


def test_vertex_and_auto_are_basic_and_interior_is_denser(expansion):
    stock = solve_problem(expansion, {"plugins": []}).report
    shares = {}
    for wanted in ("auto", "vertex", "interior"):
        outcome = solve_problem(expansion, settings(solution=wanted))
        assert outcome.solution.objective == pytest.approx(stock.objective, rel=1e-6)
        assert outcome.report.vertex == (wanted != "interior")
        assert (between_bounds(expansion, outcome.solution) <= expansion.n_rows) == (
            wanted != "interior"
        )
        shares[wanted] = outcome.report.nonzero_share
    assert shares["auto"] <= 1.1 * stock.nonzero_share < shares["interior"]


def test_the_users_method_wins_unless_a_vertex_is_demanded(expansion):
    solver = Solver(options={"solver": "ipx", "run_crossover": "off"})
    assert solve_problem(expansion, True, solver).report.method == "ipx without crossover"
    assert solve_problem(expansion, settings(solution="vertex"), solver).report.vertex


def test_an_interior_answer_that_fails_is_repaired(expansion, monkeypatch):
    honest = Solver.solve

    def careless(self, problem, method=None, start=None):
        if method.crossover is False:
            self = self.with_options({"ipm_optimality_tolerance": 1e-2, "kkt_tolerance": 1e-2})
        return honest(self, problem, method, start)

    monkeypatch.setattr(Solver, "solve", careless)
    report = solve_problem(expansion, settings(solution="interior")).report
    assert report.attempts[0].outcome.startswith("failed the check")
    assert (report.status, report.method) == ("optimal", "hipo with crossover")


@pytest.mark.parametrize("asked", [{"crossover": {"solution": "interior"}}, {}])
def test_only_an_interior_answer_is_judged_as_a_whole(asked):
    assert Context(resolve(asked), Solver()).tolerances.by_part == (not asked)


def test_a_stalled_crossover_is_cut_short_and_recovered_from(expansion, monkeypatch):
    monkeypatch.setattr(session, "STALL_GRACE", 100)
    report = solve_problem(expansion, settings(stall_factor=1e-9)).report
    assert report.attempts[0].method.endswith("stalled")
    assert (report.status, report.check.passed) == ("optimal", True)


def test_forcing_barrier_keeps_integrality():
    problem = Problem.from_arrays([[2, 2]], [-1, -1], row_upper=3, integer=True)
    for name in ("ipm", "hipo", "simplex"):
        assert (
            solve_problem(problem, True, Solver(options={"solver": name})).solution.objective == -1
        )


@pytest.mark.parametrize(
    ("name", "barrier", "simplex"),
    [
        ("gurobi", {"Method": 2, "Crossover": 0}, {"Method": 1}),
        ("cplex", {"lpmethod": 4, "solutiontype": 2}, {"lpmethod": 2}),
    ],
)
def test_the_policy_maps_onto_other_solvers(name, barrier, simplex):
    pytest.importorskip({"gurobi": "gurobipy"}.get(name, name))
    dialect = Solver(name).dialect
    assert dialect.method_options(Method("hipo", crossover=False)) == barrier
    assert dialect.method_options(Method("simplex")) == simplex
    problem = open_model(small_network()).problem
    for wanted, options in (("interior", barrier), ("vertex", simplex)):
        report = solve_problem(problem, settings(solution=wanted), Solver(name)).report
        assert report.check.passed
        assert all(f"{key}={value}" in report.attempts[0].method for key, value in options.items())


def test_hipo_without_crossover_is_never_wrong_on_model_energy(models):
    n = pypsa.Network(models / "model-energy" / "network.nc")
    options = {**QUIET, "solver": "hipo", "run_crossover": "off", "esm_ext": True}
    assert n.optimize(solver_options=options, include_objective_constant=False) == ("ok", "optimal")
    assert n.objective == pytest.approx(8.078135675e9, rel=1e-6)
    assert esm_ext.report(n).check.passed
