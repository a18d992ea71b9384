import numpy as np
import pypsa
import pytest

from esm_ext.api import (
    Context,
    Problem,
    Solver,
    Tag,
    Tags,
    check,
    open_model,
    resolve,
    solve_problem,
)
from esm_ext.examples import demo_network, weather
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext_early_design import EarlyDesignSettings, esm_ext_plan, investment, rounding
from esm_ext_early_design.subproblems import Subproblems
from esm_ext_early_design.timeline import timeline


@pytest.fixture(scope="module")
def commitment():
    rng, n, count = np.random.default_rng(0), pypsa.Network(), 24
    series = weather(8, seed=1).iloc[:60]
    n.set_snapshots(series.index)
    n.add("Bus", "grid")
    n.add("Load", "all", bus="grid", p_set=1500 * series.demand)
    n.add("Generator", "wind", bus="grid", p_nom=900, p_max_pu=series.wind)
    n.add("StorageUnit", "lake", bus="grid", p_nom=80, max_hours=6, cyclic_state_of_charge=True)
    plants = {
        "p_nom": rng.uniform(60, 200, count),
        "marginal_cost": rng.uniform(20, 70, count),
        "start_up_cost": rng.uniform(500, 4000, count),
        "min_up_time": rng.integers(2, 7, count),
        "min_down_time": rng.integers(2, 7, count),
    }
    names = [f"plant {i}" for i in range(count)]
    n.add("Generator", names, bus="grid", committable=True, p_min_pu=0.5, **plants)
    return open_model(n).problem


@pytest.fixture(scope="module")
def modules():
    n = demo_network(50)
    n.generators.loc[n.generators.p_nom_extendable, "p_nom_mod"] = 70.0
    return open_model(n).problem


def untagged(problem):
    return problem.replace(rows=Tags.of(problem.n_rows), columns=Tags.of(problem.n_columns))


def shared_by_the_plugin(problem):
    shared, context = [], Context(resolve(), Solver())
    (attempt,) = esm_ext_plan(problem, EarlyDesignSettings(), context).attempts
    assert not list(attempt.run(Solver(incumbents=IncumbentStore(shared.append))))
    return shared[0].bound, shared[1:]


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("kind", ["commitment", "modules"])
def test_each_design_is_feasible_and_the_last_near_the_bound(kind, tagged, request):
    problem = request.getfixturevalue(kind)
    bound, designs = shared_by_the_plugin(problem if tagged else untagged(problem))
    assert all(check(problem, design).passed for design in designs)
    assert bound <= designs[-1].objective < 1.02 * bound


def test_the_first_design_builds_a_whole_plant_and_closes_one_less_without_another_lp(monkeypatch):
    # Flows of a new plant and of an old one, new units of 10, and closed ones out of three.
    problem = Problem.from_arrays(
        [[1, 1, 0, 0], [1, 0, -10, 0], [0, 1, 0, 10]],
        [1, 1, 7, -3],
        row_lower=[40, -np.inf, -np.inf],
        row_upper=[np.inf, 0, 30],
        upper=[np.inf, 15, 9, 3],
        integer=[False, False, True, True],
    )
    shared = []
    context = Context(resolve(), Solver(incumbents=IncumbentStore(shared.append)))
    subproblems = Subproblems(problem, context, {})
    relaxed = subproblems.relaxation()
    assert relaxed.primal == pytest.approx([25, 15, 2.5, 1.5])
    monkeypatch.setattr(subproblems, "lp", lambda _: None)
    investment.search(subproblems, relaxed, block=4)
    assert shared[1].primal == pytest.approx([25, 15, 3, 1])


def test_without_a_best_rounding_the_windows_find_a_schedule(commitment, monkeypatch):
    monkeypatch.setattr(rounding, "round_and_operate", lambda *_: None)
    monkeypatch.setattr(rounding, "best_rounding", lambda *_: None)
    bound, designs = shared_by_the_plugin(commitment)
    assert designs[0].method == "relax and fix" and designs[-1].objective < 1.02 * bound


def test_rounding_alone_proves_clustered_units_within_one_percent(commitment):
    """Each plant stands for forty alike, whose numbers are general integers."""
    p, count = commitment, 40.0
    sides = {
        name: count * getattr(p, name) for name in ("lower", "upper", "row_lower", "row_upper")
    }
    bound, designs = shared_by_the_plugin(clustered := p.replace(**sides))
    assert designs[0].method == "relaxation, rounded" and check(clustered, designs[0]).passed
    assert designs[0].objective < 1.01 * bound


def test_the_bound_counts_a_least_capacity_in_whole_modules():
    n = demo_network(50)
    n.generators.loc["north gas", ["p_nom_mod", "p_nom_min"]] = 1e5, 1e3
    problem = open_model(n).problem
    bound, _ = shared_by_the_plugin(problem)
    assert bound == pytest.approx(Solver().solve(problem).objective, rel=1e-6)
    assert bound > 1.1 * Solver().solve(problem.relaxed()).objective


def test_a_maximised_objective(modules):
    mirrored = modules.replace(cost=-modules.cost, offset=5.0, sense="max")
    bound, designs = shared_by_the_plugin(mirrored)
    assert 1.02 * bound < designs[-1].objective <= bound and check(mirrored, designs[-1]).passed


def test_time_is_found_without_tags(commitment, modules):
    found, true = timeline(untagged(commitment)), commitment.columns.time.codes
    assert abs(np.corrcoef(found[commitment.integer], true[commitment.integer])[0, 1]) > 0.9
    assert timeline(modules) is None and timeline(untagged(modules)) is None


def test_a_files_balances_give_the_very_time_steps(commitment):
    found, columns = timeline(untagged(commitment)), commitment.columns
    chosen = columns.family.isin("Generator-p", "Generator-status")
    assert (found == columns.time.codes)[chosen].mean() > 0.95


@pytest.mark.parametrize("form", ["{}[{},{}]", "{0}({2},{1})", "{}_{}_{}", "{0}_t{2}_{1}"])
def test_names_give_the_very_time_steps_whichever_index_is_time(commitment, form):
    columns = commitment.columns
    parts = zip(columns.family.texts(), columns.asset.codes, columns.time.codes, strict=True)
    names = Tags.of(commitment.n_columns, name=Tag.of(form.format(*each) for each in parts))
    # So that the order of the file says nothing.
    order = np.random.default_rng(0).permutation(commitment.n_rows)
    shuffled = untagged(commitment).replace(
        columns=names,
        matrix=commitment.matrix[order],
        row_lower=commitment.row_lower[order],
        row_upper=commitment.row_upper[order],
    )
    assert (timeline(shuffled) == columns.time.codes)[commitment.integer].all()


def test_without_long_balances_time_is_the_longest_axis(commitment, monkeypatch):
    monkeypatch.setitem(timeline.__globals__, "BALANCE_TERMS", 1000)
    found, true = timeline(untagged(commitment)), commitment.columns.time.codes
    assert abs(np.corrcoef(found[commitment.integer], true[commitment.integer])[0, 1]) > 0.9


def test_the_whole_solve_ends_at_stocks_optimum(modules, monkeypatch):
    monkeypatch.setattr("esm_ext.pipeline.milp_race.HEAD_START", 0.0)
    outcome = solve_problem(modules, {"budget_cut": False})
    assert outcome.report.check.passed and outcome.report.step("early_design").applied
    assert outcome.solution.objective == pytest.approx(Solver().solve(modules).objective, rel=2e-4)
