"""The interior-point method itself, against planted optima, HiGHS and dense algebra."""

import dataclasses
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse

from benchmarks.generated.norse import ASSET_TO_ASSET, TWO_FLOWS, norse
from esm_ext.api import (
    Context,
    Ending,
    Problem,
    Solution,
    Solver,
    Status,
    check,
    open_model,
    prepare,
    resolve,
    run_barrier,
)
from esm_ext.barrier import parameters, task, termination
from esm_ext.barrier.analysis import AnalysedProblem
from esm_ext.barrier.interface import Progress, Request
from esm_ext.barrier.linalg import minimum_degree
from esm_ext.barrier.step import Iterate, Measures
from esm_ext.examples import demo_network
from support.common import SEEDS
from support.models import barrier_input, random_problem, small_network
from support.planted import planted


def solved(problem, **options):
    return run_barrier(problem, Solver(options=options), 1e-12, 1e-8, sparse=True)


def assert_optimal(problem, run, objective):
    for x in (run.estimate.primal, run.sparse):
        assert problem.objective(x) == pytest.approx(objective, rel=1e-7, abs=1e-7)
        answer = Solution(Status.OPTIMAL, problem.objective(x), x, run.estimate.duals)
        assert check(problem, answer).failure is None


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(30)).problem


@settings(max_examples=25)
@given(seed=SEEDS)
@example(seed=2335052994)
@pytest.mark.parametrize("quadratic", [False, True], ids=["LP", "QP"])
@pytest.mark.parametrize("kind", ["plain", "degenerate", "rank-deficient", "free"])
def test_it_finds_the_planted_optimum_that_highs_finds(kind, quadratic, seed):
    problem, objective = planted(seed, kind, quadratic=quadratic)
    assert_optimal(problem, solved(problem), objective)
    theirs = Solver(options={"qp_iteration_limit": 500}).solve(problem)
    # HiGHS's active-set method gives up on some degenerate QPs.
    assert theirs.is_optimal or quadratic
    if theirs.is_optimal:
        assert theirs.objective == pytest.approx(objective, rel=1e-5, abs=1e-5)


@settings(max_examples=25)
@given(seed=SEEDS, quadratic=st.booleans())
@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_it_recognises_what_has_no_optimum(kind, seed, quadratic):
    problem, _ = planted(seed, kind, quadratic=quadratic)
    run = solved(problem)
    assert run.ending == kind
    assert run.estimate.iterations < 80
    assert Solver().solve(problem.replace(quadratic=None)).status.has_no_optimum


@given(SEEDS)
@example(535928338)
def test_tiny_lps_with_empty_rows_and_fixed_columns(seed):
    problem = random_problem(seed)
    theirs, run = Solver().solve(problem), solved(problem)
    if theirs.is_optimal:
        assert problem.objective(run.sparse) == pytest.approx(theirs.objective, abs=1e-7)
    else:
        assert run.ending in (Ending.INFEASIBLE, Ending.UNBOUNDED, Ending.STALLED)
        assert run.sparse is None


@given(SEEDS)
def test_the_orderings_counts_cover_the_true_fill(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 90)
    edges = np.triu(rng.random((size, size)) < 3 / size, 1)
    border, stage = rng.random(size) < 0.1, rng.integers(0, 3, size).astype(np.int32)
    found = minimum_degree.eliminate(sparse.csr_array(edges | edges.T), border, stage)
    assert sorted(found.nodes) == list(range(size))
    assert (np.diff(np.where(border, 3, stage)[found.nodes]) >= 0).all()
    filled = (edges | edges.T)[found.nodes][:, found.nodes]
    for pivot in range(size):
        later = pivot + 1 + np.flatnonzero(filled[pivot, pivot + 1 :])
        filled[np.ix_(later, later)] = True
    true = np.triu(filled, 1).sum() + size
    # The border is dense, and twins share their neighbours in it.
    assert true <= found.entries <= true + border.sum() * size


def test_the_factor_grows_with_time_and_no_faster():
    short, long = (
        AnalysedProblem(barrier_input(open_model(small_network(steps)).problem), 1).analysis
        for steps in (256, 2048)
    )
    assert long.flops < 9.5 * short.flops
    assert long.memory < 9 * short.memory


@pytest.mark.parametrize("case", ["watts", "far maxima", "a penalty that binds", "no tags"])
def test_awkward_numbers(case):
    n = small_network(96, power=1e6 if case == "watts" else 1.0)
    if case == "far maxima":
        n.generators["p_nom_max"] = n.links["p_nom_max"] = n.storage_units["p_nom_max"] = 5e12
    if case == "a penalty that binds":
        n.generators["p_nom_max"] = n.links["p_nom_max"] = 20.0
        n.generators.loc["peaker", "marginal_cost"] = 1e9
    problem = open_model(n).problem
    if case == "no tags":
        arrays = {k: getattr(problem, k) for k in ("lower", "upper", "row_lower", "row_upper")}
        problem = Problem.from_arrays(problem.matrix, problem.cost, **arrays)
    assert_optimal(problem, solved(problem), Solver().solve(problem).objective)


def test_ramping_and_scenarios():
    n = small_network(48)
    n.generators.loc["peaker", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    n.set_scenarios({"calm": 0.3, "usual": 0.7})
    n.generators_t.p_max_pu[("calm", "wind")] *= 0.5
    problem = open_model(n).problem
    assert problem.rows.family.matches("*ramp*").any()
    assert_optimal(problem, solved(problem), Solver().solve(problem).objective)


def test_the_sparse_point_is_as_sparse_as_a_vertex(expansion):
    run, vertex = solved(expansion), Solver().solve(expansion).primal
    sparse_, interior, basic = (
        np.count_nonzero(np.abs(x) > 1e-9) for x in (run.sparse, run.estimate.primal, vertex)
    )
    assert sparse_ <= 1.05 * basic < interior


def test_a_run_that_breaks_down_returns_its_best_point(expansion, monkeypatch):
    move, seen = Iterate.move, []

    def breaking(self, now, *step):
        move(self, now, *step)
        if now.gap < 1e-8:
            self.point.x[:] = np.nan

    monkeypatch.setattr(Iterate, "move", breaking)
    result = task.solve(
        barrier_input(expansion), Request(1e-30, 1e-30), lambda n: bool(seen.append(n))
    )
    errors = [
        max(n.primal_residual, n.dual_residual, n.gap) for n in seen if isinstance(n, Progress)
    ]
    assert (result.ending, result.error) == (Ending.STALLED, min(errors))
    assert np.isfinite(result.primal).all()


def test_values_that_came_after_the_prices_broke_down_meet_the_rows(expansion, monkeypatch):
    measure = Iterate.measure

    def with_spoilt_prices(self):
        now = measure(self)
        return dataclasses.replace(now, dual_residual=1e-3) if now.gap < 1e-9 else now

    monkeypatch.setattr(Iterate, "measure", with_spoilt_prices)
    # No point can be projected, so each is as far from the rows as the run left it.
    monkeypatch.setattr(parameters, "PROJECTION_ROUNDS", 0)
    arrays = barrier_input(expansion)
    result = task.solve(arrays, Request(1e-12, 1e-8, sparse=True))
    last, best = (
        np.maximum(arrays.row_lower - rows, rows - arrays.row_upper).max()
        for rows in (arrays.matrix @ result.sparse, arrays.matrix @ result.primal)
    )
    assert result.ending is Ending.STALLED and last < best / 10


@pytest.mark.parametrize("order", [1, -1])
def test_an_accurate_point_is_kept_over_one_with_only_a_sharper_gap(order):
    seen = termination.TerminationMonitor(gap=1e-12, residual=1e-8)
    for primal, gap in [(8e-9, 7e-9), (6e-6, 1e-11)][::order]:
        seen.is_best(Measures(primal, 1e-12, gap, 1.0, 1.0, gap, 0.0, 1000, primal))
    assert seen.error == 8e-9
    assert seen.is_best(Measures(2e-8, 1e-12, 1e-11, 1.0, 1.0, 1e-11, 0.0, 1000, 2e-8))


@pytest.mark.parametrize("form", [TWO_FLOWS, ASSET_TO_ASSET])
def test_a_year_with_seasonal_stores_converges(models, form):
    model = open_model(norse(models / "tulipa-norse", form, 8760))
    prepared = prepare(model.problem, Context(resolve({}), Solver()))
    run = solved(prepared.problem)
    assert run.ending is Ending.CONVERGED
    # The cost of simplex's vertex.
    cost = prepared.problem.objective(run.sparse) / prepared.context.solver.objective_scale
    assert cost == pytest.approx(124_068_641.4, rel=1e-8)


def test_a_stall_is_noticed_within_a_few_iterations(expansion, monkeypatch):
    monkeypatch.setattr(Iterate, "move", lambda *_: None)
    result = task.solve(barrier_input(expansion), Request(1e-9, 1e-9))
    assert result.ending is Ending.STALLED
    assert result.iterations <= 2 * (parameters.STALL_ITERATIONS + 1)


def test_it_does_not_start_without_the_memory(expansion, monkeypatch):
    needed = solved(expansion).analysis.memory
    monkeypatch.setattr("esm_ext.barrier.driver.run.available_memory", lambda: needed / 2)
    run = solved(expansion)
    assert (run.ending, run.estimate) == (Ending.TOO_LARGE, None)


@pytest.fixture(scope="module")
def long_year():
    return open_model(demo_network(365)).problem


def test_shifts_save_iterations_and_reach_the_same_optimum(long_year, monkeypatch):
    arrays, request = barrier_input(long_year), Request(1e-12, 1e-8)
    shifted = task.solve(arrays, request)
    monkeypatch.setattr(parameters, "SHIFT_LIMITS", np.inf)
    plain = task.solve(arrays, request)
    assert shifted.ending is plain.ending is Ending.CONVERGED
    assert shifted.iterations < 0.85 * plain.iterations
    assert arrays.cost @ shifted.primal == pytest.approx(arrays.cost @ plain.primal, rel=1e-9)


@settings(max_examples=25)
@given(seed=SEEDS)
@pytest.mark.parametrize("kind", ["plain", "degenerate", "free", "infeasible", "unbounded"])
def test_shifts_leave_no_trace_in_the_answer(kind, seed):
    problem, _ = planted(seed, kind)
    with mock.patch.object(parameters, "SHIFT_LIMITS", 0):
        found = task.solve(arrays := barrier_input(problem), Request(1e-12, 1e-8))
    if kind in ("infeasible", "unbounded"):
        assert found.ending == kind
    else:
        plain = task.solve(arrays, Request(1e-12, 1e-8))
        assert found.error < 1e-7
        assert arrays.cost @ found.primal == pytest.approx(arrays.cost @ plain.primal, abs=1e-6)
