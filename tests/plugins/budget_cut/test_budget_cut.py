import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import esm_ext
from benchmarks.generated.building import building
from esm_ext.api import (
    Branching,
    Problem,
    Resolver,
    SettingsError,
    Solution,
    Solver,
    Status,
    open_model,
    solve_problem,
)
from esm_ext_budget_cut import algorithm
from support.common import QUIET, SEEDS, assert_as_untouched, needs
from support.models import small_network
from support.networks import committable, modular

TWISTS = [
    "none",
    "minimum sizes",
    "forced on",
    "tied",
    "exclusive",
    "negative",
    "other integers",
    "units",
    "max",
]


def only(**settings):
    return {"plugins": ["budget_cut"], "budget_cut": settings}


def plants(charges, unit_costs, sizes, demand, import_price=None):
    """Columns: each plant's capacity, each plant's decision, and imports."""
    count = len(charges)
    gates = np.hstack([np.eye(count), -np.diag(sizes), np.zeros((count, 1))])
    return Problem.from_arrays(
        gates,
        [*unit_costs, *charges, import_price or 0],
        upper=[*[np.inf] * count, *[1] * count, np.inf if import_price else 0],
        row_upper=0,
        integer=[*[False] * count, *[True] * count, False],
    ).with_rows([[*[1] * count, *[0] * count, 1]], demand, np.inf, "demand")


def random_investment(seed, twist):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 6)
    charges = rng.choice([1, 3, 8, 20, 90], count) + rng.random(count)
    if twist == "negative":
        charges[0] *= -1
    unit_costs = rng.uniform(-1 if twist == "negative" else 0.5, 4, count)
    p = plants(
        charges, unit_costs, rng.choice([3, 6, 1000], count), rng.uniform(2, 12), rng.choice([0, 5])
    )
    column = np.eye(p.n_columns)
    built = column[count:-1]
    if twist == "minimum sizes":
        p = p.with_rows(column[:count] - 2.5 * built, 0, np.inf, twist)
    elif twist == "forced on":
        p = p.with_rows([built[charges.argmax()]], 1, np.inf, twist)
    elif twist == "tied":
        p = p.with_rows([built[0] - built[1]], 0, 0, twist)
    elif twist == "exclusive":
        p = p.with_rows([built[0] + built[1]], 1, 1, twist)
    elif twist == "other integers":
        p = p.replace(integer=np.append(p.integer[:-1], True)).with_bounds([-1], 0, 4)
    elif twist == "units":
        p = p.with_bounds([count, count + 1], 0, 3)
    elif twist == "max":
        p = p.replace(cost=-p.cost, offset=7.0, sense="max")
    return p


def brute_force(problem):
    whole = np.flatnonzero(problem.integer)
    session, values = Solver().session(problem.relaxed()), []
    for design in itertools.product(*(range(int(problem.upper[c]) + 1) for c in whole)):
        session.set_bounds(whole, design, design)
        if (found := session.run()).is_optimal:
            values.append(problem.sign * found.objective)
    return problem.sign * min(values) if values else None


@pytest.mark.parametrize("twist", TWISTS)
@given(seed=SEEDS, way=st.sampled_from(["paper", "branching", "milp"]))
def test_the_optimum_equals_brute_force(twist, seed, way):
    problem = random_investment(seed, twist)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(algorithm, "MOST_TO_BRANCH", 0 if way == "milp" else 12)
        outcome = assert_as_untouched(problem, only(probes=0 if way == "paper" else 100))
    best = brute_force(problem)
    assert outcome.solution.status is (Status.INFEASIBLE if best is None else Status.OPTIMAL)
    assert outcome.report.attempts[0].plugin == "budget_cut"
    if best is not None:
        assert outcome.solution.objective == pytest.approx(best, rel=1e-6)
        for step in outcome.report.step("budget_cut").details["bounds"]:
            assert problem.sign * (step["proven bound"] - best) <= 1e-6 * abs(best)


@pytest.mark.parametrize("in_a_process", [False, True])
def test_a_start_that_presolve_cuts_off_does_not_end_the_search(in_a_process):
    problem = random_investment(6000, "negative").with_bounds([6, 7], [1, 0], [1, 0])
    problem = problem.with_rows([np.pad(problem.cost[6:10], (6, 1))], -np.inf, 10.032615, "budget")
    start = np.array([0, 3, 0, 3, 0, 1, 1, 0, 1, 0, 0.0])
    found = (
        Branching(problem).run(Solver(), start)
        if in_a_process
        else Solver().solve(problem, start=start)
    )
    assert found.objective == pytest.approx(brute_force(problem))


@pytest.mark.parametrize(
    ("charges", "case", "pruned", "objective"),
    [([50, 60], 1, 2, 50), ([50, 5], 2, 1, 25), ([12, 5], 3, 0, 22)],
)
def test_the_papers_three_cases(charges, case, pruned, objective):
    outcome = solve_problem(plants(charges, [1, 2], [20, 20], 10, import_price=5), only(probes=0))
    details = outcome.report.step("budget_cut").details
    assert outcome.solution.objective == pytest.approx(objective)
    assert (details["case"], len(details["pruned"])) == (case, pruned)
    assert details["bounds"][-1]["proven bound"] == pytest.approx(objective, rel=1e-4)
    assert case != 3 or details["knapsack cut"]


def test_a_huge_big_m_shrinks_where_existing_is_infeasible(monkeypatch):
    monkeypatch.setattr(algorithm, "MOST_TO_BRANCH", 0)
    problem = plants([9, 5, 2], [1, 1.5, 2], [1e6] * 3, 10)
    assert (
        assert_as_untouched(problem, only()).report.step("budget_cut").details["big-Ms shrunk"] > 0
    )


def test_an_lp_that_hit_its_limit_bounds_nothing(monkeypatch):
    problem = plants([12, 5], [1, 2], [20, 20], 10, import_price=5)
    honest = Resolver.solve
    for failing in range(6):
        count = itertools.count()

        def limited(self, variant, on_vertex=None, failing=failing, count=count):
            found = honest(self, variant, on_vertex)
            stopped = Solution(
                Status.TIME_LIMIT, 1e9, found.primal, found.duals, found.reduced_costs
            )
            return stopped if next(count) == failing else found

        monkeypatch.setattr(Resolver, "solve", limited)
        assert assert_as_untouched(problem, only()).solution.objective == pytest.approx(22)


def test_the_users_budget_is_a_limit_and_is_reported():
    outcome = solve_problem(plants([12, 5], [1, 2], [20, 20], 10, import_price=5), only(budget=6))
    assert outcome.solution.objective == pytest.approx(25)
    assert "changes the problem" in outcome.report.steps[0].reason


def with_binaries():
    n = small_network()
    m = n.optimize.create_model()
    capacity = m["Generator-p_nom"]
    built = m.add_variables(coords=capacity.coords, binary=True, name="built")
    m.add_constraints(capacity <= 1e4 * built, name="gate")
    m.objective = m.objective.expression + (built * capacity.labels.copy(data=[2e3, 9e5])).sum()
    return n


def test_pypsa_binaries_are_found_or_named_and_the_pruned_are_reported():
    for decisions in ([], ["bui*"]):
        report = assert_as_untouched(
            open_model(with_binaries()).problem, {"budget_cut": {"decisions": decisions}}
        ).report
        (pruned, *_) = report.step("budget_cut").details["pruned"]
        assert (pruned["candidate"], pruned["outcome"], pruned["fixed charge"]) == (
            "built[solar]",
            "not built",
            9e5,
        )
    with pytest.raises(SettingsError, match="Did you mean 'built'"):
        with_binaries().optimize.solve_model(
            solver_options={**QUIET, "esm_ext": only(decisions=["bilt"])}
        )


def test_modular_units_apply_and_unit_commitment_alone_does_not():
    assert (
        assert_as_untouched(open_model(modular()).problem, True).report.step("budget_cut").applied
    )
    step = assert_as_untouched(open_model(committable()).problem, True).report.step("budget_cut")
    assert not step.applied
    assert "no integer variable" in step.reason


@pytest.mark.parametrize("dear", [False, True])
def test_the_building_from_an_mps_file(tmp_path, dear):
    building(3, dear=dear).to_file(tmp_path / "b.mps")
    report = assert_as_untouched(open_model(tmp_path / "b.mps").problem, True).report
    assert report.step("budget_cut").reason == "6 build decisions"


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_a_solver_whose_gap_is_not_known_does_not_loosen_the_proof(solver):
    needs(solver)
    for seed, twist in enumerate(TWISTS):
        problem = random_investment(seed, twist)
        if (stock := Solver().solve(problem)).is_optimal:
            report = solve_problem(problem, only(), Solver(solver)).report
            assert report.objective == pytest.approx(stock.objective, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("solver", ["scip", "gurobi", "cplex"])
def test_other_solvers_get_what_the_cut_leaves(solver):
    needs(solver)
    quiet = Solver(solver, Solver(solver).dialect.silent)
    reports = [
        assert_as_untouched(random_investment(seed, twist), only(probes=0), quiet).report
        for seed, twist in enumerate(TWISTS)
    ]
    cuts = [r.step("budget_cut") for r in reports if r.method.startswith("budget cut")]
    assert len(cuts) >= 6 and any(step.details["pruned"] for step in cuts)
    assert any(r.method == "budget cut, then branch and bound" for r in reports)
    assert {r.solver for r in reports} == {solver}


def test_exploring_finds_the_designs_that_the_cut_would_prune():
    n = with_binaries()
    assert (
        esm_ext.explore(
            n, ["solar"], slack=20, directions=2, workers=1, progress=False
        ).points.solar.max()
        > 1
    )


def test_a_decision_just_outside_its_bounds_is_not_branched_on_for_ever(monkeypatch):
    honest = Resolver.solve

    def sloppy(self, variant, on_vertex=None):
        found = honest(self, variant, on_vertex)
        if found.primal is None:
            return found
        return found.replace(primal=found.primal + 1e-8 * (variant.upper == 0))

    monkeypatch.setattr(Resolver, "solve", sloppy)
    problem, alone = plants([9, 5, 2], [1, 1.5, 2], [1e3] * 3, 10), {"deterministic": True}
    found = solve_problem(problem, only() | alone, Solver().within(20)).solution
    assert (found.status, found.objective) == (Status.OPTIMAL, pytest.approx(19))


def test_long_simplex_runs_on_a_small_lp_are_left_to_the_barrier(monkeypatch):
    problem, methods = open_model(building(3)).problem, []
    by_simplex = solve_problem(problem, {"deterministic": True}).solution
    for name, value in (("LOADING_PIVOTS", 100), ("BARRIER_PIVOTS", 10), ("DENSE_PIVOTS", 0)):
        monkeypatch.setattr(f"esm_ext.pipeline.resolver.{name}", value)
    solve = Resolver.solve
    monkeypatch.setattr(Resolver, "solve", lambda *a: methods.append(found := solve(*a)) or found)
    outcome = solve_problem(problem, {"deterministic": True})
    assert methods[0].method == "simplex" and any("barrier" in each.method for each in methods)
    assert outcome.report.check.passed
    assert outcome.solution.objective == pytest.approx(by_simplex.objective, rel=1e-4)
