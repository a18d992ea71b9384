"""Planted faults are named first, in the user's words, and the amounts are enough."""

import copy

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import esm_ext
from benchmarks import faults_calliope, faults_pypsa
from benchmarks.explain import comes_first
from esm_ext.api import Context, Problem, Solution, Solver, Status, open_model, resolve
from esm_ext_explain import violation
from esm_ext_explain.demands import Demands
from esm_ext_explain.reach import certain_amounts
from esm_ext_explain.violation import least_violation
from support.common import QUIET, SEEDS, cli
from support.models import random_problem, small_model, small_network
from support.networks import multi_period, port, stochastic


def test_a_shortage_and_its_cause():
    n = port()
    found = esm_ext.explain(n)
    told = "Bus port is 15 MW short on 3 March at 21:00. Link cable is at its limit of 40 MW."
    assert told in str(found) and found.verified and n._model is None
    (row,) = found.violations.itertuples()
    assert (row.constraint, row.asset, row.time) == ("Bus-nodal_balance", "port", n.snapshots[2])
    assert (row.amount, row.granted) == pytest.approx((15, 40))


def test_runs_of_time_steps_are_merged_and_the_largest_comes_first():
    found = esm_ext.explain(port((50, 60, 30, 45, 30, 41, 30)))
    when = "on 3 March from 19:00 to 20:00, on 3 March at 22:00, and in 1 more time step."
    assert f"Bus port is up to 20 MW short {when}" in str(found)
    assert found.violations["amount"].tolist() == pytest.approx([20, 10, 5, 1])


def test_a_policy_is_eased_before_any_load_is_shed():
    n = port((7e6, 7e6, 7e6), cable=1e7)
    n.add(
        "GlobalConstraint", "co2_limit", carrier_attribute="co2_emissions", sense="<=", constant=3e6
    )
    found = esm_ext.explain(n)
    assert "co2_limit cannot be met: the least possible is 4.2 Mt, and the limit 3 Mt." in str(
        found
    )
    assert found.violations[["asset", "time"]].to_numpy().tolist() == [["co2_limit", None]]


def test_a_dear_last_unit_is_still_put_down_to_the_policy(national_scale):
    faults_calliope.cost_cap(example := copy.deepcopy(national_scale), None)
    assert esm_ext.explain(example.model).violations["constraint"].tolist() == ["policy"]


def test_a_limit_of_zero_on_one_level_is_still_found_to_be_the_policy():
    m, time = linopy.Model(), pd.RangeIndex(30, name="time")
    output = m.add_variables(0, coords=[time], name="output")
    emitted = m.add_variables(name="emitted")
    m.add_constraints(output == 1.0, name="demand")
    m.add_constraints(emitted - 1e4 * output.sum() == 0, name="counting")
    m.add_constraints(emitted <= 0, name="net zero")
    m.add_objective(output.sum())
    (row,) = esm_ext.explain(m).violations.itertuples()
    assert (row.constraint, row.amount) == ("net zero", pytest.approx(3e5))


@pytest.fixture(scope="module")
def network():
    return faults_pypsa.capped(small_network())


@pytest.mark.parametrize("fault", faults_pypsa.FAULTS)
def test_a_fault_in_a_network_comes_first(network, fault):
    culprit = fault(n := network.copy(), np.random.default_rng(1))
    found = esm_ext.explain(n)
    assert comes_first(found, culprit) and found.verified, found


@pytest.fixture(scope="module")
def national_scale():
    pytest.importorskip("calliope")
    return faults_calliope.Example("national_scale")


@pytest.mark.parametrize("fault", faults_calliope.FAULTS)
@pytest.mark.usefixtures("parsed_once")
def test_a_fault_in_calliope_comes_first(national_scale, fault):
    culprit = fault(example := copy.deepcopy(national_scale), np.random.default_rng(1))
    found = esm_ext.explain(example.model)
    assert comes_first(found, culprit) and found.verified, found


@pytest.mark.parametrize("name", ["ac-dc-meshed", "earth-ng11-short"])
def test_faults_in_public_networks(models, name):
    base = faults_pypsa.capped(pypsa.Network(models / name / "network.nc"))
    for fault in (faults_pypsa.spike, faults_pypsa.emission_cap, faults_pypsa.set_point):
        culprit = fault(n := base.copy(), np.random.default_rng(2))
        assert comes_first(esm_ext.explain(n), culprit)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (faults_pypsa.crossed_capacity, "above its maximum"),
        (faults_pypsa.island, "Bus port is 20 MW short in every time step. Nothing can supply it."),
        (faults_pypsa.unreachable_level, "of 384 MWh, only 240 MWh is possible"),
    ],
)
def test_some_causes_need_no_solve(network, fault, words, monkeypatch):
    fault(n := network.copy(), np.random.default_rng(1))
    found = esm_ext.explain(handle := open_model(n))
    assert words in str(found)
    monkeypatch.setattr("esm_ext_explain.violation._solve", lambda *_: Solution(Status.TIME_LIMIT))
    hurried = esm_ext.explain(handle)
    assert hurried.status == "infeasible" and not hurried.verified and "more may be" in str(hurried)
    assert hurried.violations["amount"][0] == pytest.approx(found.violations["amount"][0])


def disturbed(seed, integers):
    p, rng = random_problem(seed, integers=integers), np.random.default_rng(seed)
    shift = rng.choice([0, 0, 0, -7, 5], p.n_rows)
    lower = np.where(rng.random(p.n_columns) < 0.05, 6.0, p.lower)
    return p.replace(row_lower=p.row_lower + shift, row_upper=p.row_upper + shift, lower=lower)


def is_feasible(p):
    return Solver().solve(p.replace(cost=np.zeros(p.n_columns))).is_optimal


@given(SEEDS, st.booleans())
def test_the_verdict_is_the_solvers_and_the_amounts_are_needed_and_enough(seed, integers):
    p = disturbed(seed, integers)
    found = esm_ext.explain(p)
    if is_feasible(p):
        assert found.status == ("feasible" if Solver().solve(p).is_optimal else "unbounded")
        assert found.violations.empty
        return
    assert found.status == "infeasible" and found.verified
    demands = Demands.of(p)
    least = least_violation(demands, Context(resolve(), Solver()))
    assert is_feasible(demands.granted(least.amounts))
    assert integers or not is_feasible(demands.granted(0.9 * least.amounts))
    assert (certain_amounts(demands) <= least.amounts + 1e-6).all()


def test_a_ray_names_its_assets_and_no_others():
    n = small_network()
    n.add("Bus", "market")
    n.add("Generator", "import", bus="market", p_nom_extendable=True, marginal_cost=1.0)
    sale = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": 9.0}
    n.add("Generator", "export", bus="market", p_nom_extendable=True, **sale)
    found = esm_ext.explain(n)
    assert found.status == "unbounded" and set(found.ray["asset"]) == {"import", "export"}
    assert "p of Generator export falls without limit" in str(found)


def test_whole_numbers_alone_can_be_the_cause():
    n = port((30, 3, 30), cable=0.0)
    n.add("Generator", "engine", bus="port", p_nom=40.0, p_min_pu=0.5, committable=True)
    told = str(esm_ext.explain(n))
    assert "Bus port is 3 MW short on 3 March at 20:00." in told
    assert "Generator engine is off." in told and "Whole-number" in told


@pytest.mark.parametrize("make", [small_network, small_model, multi_period, stochastic])
def test_a_feasible_model_is_called_feasible(make):
    found = esm_ext.explain(make())
    assert (found.status, found.verified, len(found.violations)) == ("feasible", True, 0)


@pytest.mark.parametrize(
    ("make", "words"), [(multi_period, "in period"), (stochastic, "in scenario")]
)
def test_periods_and_scenarios_are_named(make, words):
    n = make()
    n.add("Bus", "port")
    n.add("Generator", "engine", bus="port", p_nom=10.0)
    n.add("Load", "cranes", bus="port", p_set=5.0)
    series = n.get_switchable_as_dense("Load", "p_set")
    series.iloc[1, series.columns.get_level_values(-1) == "cranes"] = 12.0
    n.loads_t.p_set = series
    told = str(esm_ext.explain(n))
    assert "Bus port" in told and "2 MW short" in told and words in told


def test_after_a_solve_the_status_is_stocks_and_one_line_says_how_to_ask(caplog):
    n = port()
    assert n.optimize(solver_options={**QUIET, "esm_ext": True}) == ("warning", "infeasible")
    assert caplog.text.count("esm_ext.explain(") == 1
    assert "Bus port is 15 MW short" in str(esm_ext.explain(n))


def test_custom_constraints_and_later_changes_count():
    n = port(cable=60.0)
    n.optimize.create_model()
    assert esm_ext.explain(n).status == "feasible"
    n.links.loc["cable", "p_nom"] = 50.0
    assert esm_ext.explain(n).violations["amount"].tolist() == pytest.approx([5])
    n.links.loc["cable", "p_nom"] = 60.0
    m = n.optimize.create_model()
    m.add_constraints(m["Generator-p"].sum() <= 100, name="fuel contract")
    assert "fuel contract cannot be met: the least possible is 145" in str(esm_ext.explain(n))


@pytest.mark.parametrize("kind", ["Generator", "StorageUnit"])
def test_a_set_point_is_called_that_and_no_limit(kind):
    n = port(cable=0.0)
    own = {"p_min_pu": 0.1} if kind == "Generator" else {"state_of_charge_initial": 900}
    n.add(kind, "own", bus="port", p_nom=200, p_set=0.0, **own)
    if kind == "StorageUnit":
        n.storage_units["max_hours"] = 5.0
    told = str(esm_ext.explain(n))
    assert f"p_set of {kind} own is fixed at 0" in told
    assert "maximum" not in told and "own is at its limit" not in told


def test_the_commands(tmp_path):
    port(name="=cmd<b>\x1b").export_to_netcdf(model := tmp_path / "n.nc")
    result = cli("explain", model, "-o", tmp_path / "v.csv")
    assert result.exit_code == 3 and "Bus =cmd<b>\\x1b is 15 MW short" in result.output
    assert pd.read_csv(tmp_path / "v.csv")["asset"][0].startswith("'=cmd")
    result = cli("solve", model, "--report", tmp_path / "r.html")
    assert result.exit_code == 3 and "15 MW short" in result.output
    assert "flow_reduction" not in result.output and "esm_ext.explain" not in result.output
    assert "Bus =cmd&lt;b&gt;\\x1b is 15 MW short" in (tmp_path / "r.html").read_text()
    assert "short" not in cli("solve", model, "--set", "explain=false").output
    (tmp_path / "m.lp").write_text(
        "min\nobj: x\nst\nneed: x + y >= 9\nbounds\nx <= 3\ny <= 4\nend\n"
    )
    assert (
        "need is 2 short. y is at its limit of 4. x is" in cli("explain", tmp_path / "m.lp").output
    )
    small_model().to_file(tmp_path / "fine.mps")
    assert cli("explain", tmp_path / "fine.mps").exit_code == 0
    assert "not a length of time" in cli("explain", model, "--time-limit", "soon").output


def test_solve_explains_a_load_that_pypsa_refuses_to_build(tmp_path):
    faults_pypsa.island(n := port(cable=60.0, name="quay"), None)
    n.export_to_netcdf(tmp_path / "n.nc")
    result = cli("solve", tmp_path / "n.nc")
    assert result.exit_code == 3 and "Nothing can supply it." in result.output


def test_a_point_that_leans_on_rounding_does_not_make_a_model_infeasible():
    demands = Demands.of(Problem.from_arrays([[1.0]], [1.0], row_lower=1.0))
    rough = Solution(Status.OPTIMAL, primal=np.array([0.99, 1e-8]))
    found = violation._read(demands, rough, Context(resolve(), Solver()))
    assert found.is_verified and not found.count


def test_a_row_whose_bounds_cross():
    p = Problem.from_arrays([[1.0, 1.0]], [1, 1], row_lower=5, row_upper=2)
    assert Solver().solve(p).status is Status.INFEASIBLE
    assert esm_ext.explain(p).violations["amount"].tolist() == pytest.approx([3])
