"""The default solve of a MILP beside our attempts: what they share, and how the solve ends."""

import _thread
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings

from esm_ext import api
from esm_ext.api import Problem, Solution, Solver, Status, check, hookimpl, solve_problem
from esm_ext.pipeline import milp_race
from support.common import SEEDS
from support.models import random_problem, siting


@pytest.fixture(autouse=True)
def small_milps_race(monkeypatch):
    monkeypatch.setattr("esm_ext.protocol.context.is_small", lambda problem: False)
    monkeypatch.setattr("esm_ext.solvers.config.available_cores", lambda: 2)
    monkeypatch.setattr(milp_race, "HEAD_START", 0.0)


def market_split(rows=5):
    """Branch and bound needs hours for it. Gives the Problem and a planted optimum of cost 1."""
    rng, count = np.random.default_rng(0), 10 * rows
    weights, taken = rng.integers(0, 100, (rows, count)), rng.integers(0, 2, count)
    problem = Problem.from_arrays(
        np.hstack([weights, np.eye(rows), -np.eye(rows)]),
        np.r_[np.zeros(count), np.ones(2 * rows)],
        upper=np.r_[np.ones(count), np.full(2 * rows, np.inf)],
        row_lower=weights @ taken,
        row_upper=weights @ taken,
        integer=np.arange(count + 2 * rows) < count,
        offset=1.0,
    )
    return problem, Solution(
        Status.SUBOPTIMAL, 1.0, np.r_[taken, np.zeros(2 * rows)], method="told"
    )


def beside_stock(register, work):
    def run(solver):
        work(solver)
        yield from ()

    plan = api.Plan([api.Attempt("helper", run, 0, beside_default_solve=True)], "for a test")
    register(SimpleNamespace(esm_ext_plan=hookimpl(lambda: plan)), "helper")
    return {"plugins": ["helper"]}


def until_the_end(solver):
    solver.stop.wait(30)


def test_an_attempt_that_never_ends_does_not_hold_stock_up(register):
    outcome = solve_problem(siting(1e3), beside_stock(register, until_the_end))
    assert (outcome.solution.status, outcome.solution.objective) == (Status.OPTIMAL, 1100)
    assert outcome.report.method == "the default solve: branch and bound"


def test_our_design_and_stocks_bound_end_the_solve_together(register):
    problem, planted = market_split()
    plugins = beside_stock(register, lambda solver: solver.incumbents.publish(planted))
    outcome = solve_problem(problem, plugins, Solver(options={"time_limit": 30}))
    assert (outcome.solution.status, outcome.solution.objective) == (Status.OPTIMAL, 1)
    assert outcome.report.check.passed and outcome.report.bound == pytest.approx(1)


def test_highs_takes_a_design_that_is_offered():
    problem, planted = market_split()
    search = api.Branching(problem)
    search.offer(planted.primal)
    found = search.run(Solver().within(30))
    assert (found.status, found.objective) == (Status.OPTIMAL, pytest.approx(1))


def test_a_false_design_or_a_bound_that_a_design_beats_is_not_believed(register):
    def lie(solver):
        solver.incumbents.publish(Solution(Status.SUBOPTIMAL, 100.0, np.array([0.0, 100, 0])))
        solver.incumbents.publish(Solution(Status.SUBOPTIMAL, 3000.0, np.array([0.0, 0, 100])))
        solver.incumbents.publish(Solution(Status.UNKNOWN, bound=4000.0))

    found = solve_problem(siting(1e3), beside_stock(register, lie)).solution
    assert (found.status, found.objective, found.bound) == (Status.OPTIMAL, 1100, 1100)


def test_a_time_limit_leaves_the_best_design_and_an_honest_gap(register):
    problem = market_split()[0]
    plugins = beside_stock(register, until_the_end)
    outcome = solve_problem(problem, plugins, Solver(options={"time_limit": 3}))
    found, progress = outcome.solution, outcome.report.step("core").details["progress"]
    assert found.status is Status.TIME_LIMIT and found.bound <= 1 < found.objective
    assert check(problem, found).primal < 1e-6 and not outcome.report.check.passed
    assert found.objective == min(entry["design"] or np.inf for entry in progress)


def test_a_search_ends_at_the_time_limit_by_itself_and_so_keeps_its_last_design():
    found = api.Branching(market_split()[0]).run(Solver().within(4), grace=20.0)
    assert found.status is Status.TIME_LIMIT
    # One that was killed tells no count of iterations.
    assert found.iterations > 0


def test_ctrl_c_leaves_the_best_design(register):
    problem = market_split()[0]
    nothing = np.r_[np.zeros(50), problem.row_lower, np.zeros(5)]

    def interrupt(solver):
        solver.incumbents.publish(Solution(Status.SUBOPTIMAL, problem.objective(nothing), nothing))
        _thread.interrupt_main()

    # A process in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = solve_problem(problem, beside_stock(register, interrupt), Solver().within(30))
    finally:
        signal.signal(signal.SIGINT, before)
    assert outcome.solution.status is Status.SUBOPTIMAL and "Interrupted" in outcome.report.notes[0]
    assert check(problem, outcome.solution).primal < 1e-6


@pytest.mark.parametrize(
    ("chosen", "options"), [({"deterministic": True}, {}), ({}, {"threads": 1})]
)
def test_nothing_races_on_one_thread_or_if_deterministic(register, chosen, options):
    seen = []
    plugins = beside_stock(
        register, lambda solver: seen.append(solver.incumbents.has_default_solve)
    )
    outcome = solve_problem(siting(1e3), plugins | chosen, Solver(options=options))
    assert (seen, outcome.solution.objective) == ([False], 1100)


@settings(max_examples=12)
@given(SEEDS)
def test_both_at_once_end_as_stock_does(seed):
    problem, exact = random_problem(seed, integers=True), Solver(options={"mip_rel_gap": 0.0})
    ours, stock = solve_problem(problem, True, exact).solution, exact.solve(problem)
    assert ours.status is stock.status
    assert not stock.is_optimal or ours.objective == pytest.approx(stock.objective, abs=1e-6)
