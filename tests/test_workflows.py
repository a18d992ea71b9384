"""What the PyPSA workflows do, beside stock. `make stacks` runs this on their locked versions."""

import gc
import math
from importlib.metadata import version

import highspy
import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import esm_ext
from esm_ext import _state
from esm_ext.api import Context, Method, Solver, open_model, primal_error, resolve, solve_problem
from esm_ext.examples import demo_network, without_ties
from esm_ext.solvers.highs import tasks
from esm_ext.solvers.highs.model import model_arguments
from esm_ext_tune.driver import _space
from support.common import QUIET, cli, run_python
from support.models import knapsack, small_model, small_network

ON = {"esm_ext": True}
# Without a stock solve beside it, which could win on a busy machine.
ALONE = {"esm_ext": {"deterministic": True}}
GUROBI_PRESET = {"threads": 32, "method": 2, "crossover": 0, "BarConvTol": 1e-5, "Seed": 123}
GUROBI_PRESET |= {"AggFill": 0, "PreDual": 0, "GURO_PAR_BARDENSETHRESH": 200}
HIGHS_PRESET = {"threads": 1, "solver": "ipm", "run_crossover": "off", "parallel": "on"}
HIGHS_PRESET |= {"ipm_optimality_tolerance": 1e-4, "random_seed": 123}


def limit_wind(n, snapshots=None):
    built = n.model["Generator-p_nom"]
    n.model.add_constraints(built.loc[["north wind", "south wind"]].sum() <= 6e4, name="wind")


def large():
    return without_ties(demo_network(50))


@pytest.fixture(scope="module")
def stock():
    n = large()
    n.optimize(extra_functionality=limit_wind, solver_options=QUIET, assign_all_duals=True)
    return n


def test_a_network_gets_stocks_capacities_and_prices_from_the_barrier(stock):
    n = large()
    options = QUIET | ALONE
    status = n.optimize(extra_functionality=limit_wind, solver_options=options)
    report = esm_ext.report(n)
    assert (status, report.check.passed) == (("ok", "optimal"), True)
    assert report.method.startswith("barrier")
    assert n.objective == pytest.approx(stock.objective, rel=1e-8)
    assert n.generators.p_nom_opt.values == pytest.approx(stock.generators.p_nom_opt.values, 1e-5)
    ours, theirs = (each.buses_t.marginal_price[["north", "south"]].values for each in (n, stock))
    assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-3)
    for name in ("wind", "GlobalConstraint-co2"):
        price = float(stock.model.dual[name])
        assert price < 0 and float(n.model.dual[name]) == pytest.approx(price, rel=1e-5)
    assert {"wind", "solar"} <= {row["carrier"] for row in report.capacities}


@pytest.mark.parametrize(("name", "preset"), [("gurobi", GUROBI_PRESET), ("highs", HIGHS_PRESET)])
def test_a_preset_needs_no_licence(stock, name, preset, tmp_path):
    if name == "gurobi" and solves_large_models_with_gurobi():
        pytest.skip("Gurobi has a full licence here")
    n, log = large(), tmp_path / "solver.log"
    log.write_text("window 1\n")
    n.optimize.create_model()
    limit_wind(n)
    status = n.optimize.solve_model(solver_name=name, solver_options=preset | ALONE, log_fn=log)
    report = esm_ext.report(n)
    assert (status, report.check.passed) == (("ok", "optimal"), True)
    assert (report.solver, report.method) == ("highs", "barrier, interior point")
    assert n.objective == pytest.approx(stock.objective, rel=1e-3)
    assert log.read_text().startswith("window 1\n") and "check passed" in log.read_text()
    assert n.model.solver_model is not None
    n.model.solver_model = None
    assert n.model.solver_model is None


def solves_large_models_with_gurobi():
    code = "import gurobipy; m = gurobipy.Model(); m.addVars(3000); m.optimize()"
    return run_python(code).returncode == 0


def test_stocks_method_and_crossover_run_in_helpers(stock):
    problem = open_model(stock).problem
    vertex = {"crossover": {"solution": "vertex"}}
    for settings in (vertex, vertex | ALONE["esm_ext"], {"barrier": False}):
        report = solve_problem(problem, settings).report
        assert report.vertex and report.objective == pytest.approx(stock.objective, rel=1e-8)
    by_ipx = Solver().solve(problem, Method("ipx", crossover=True, tight=True))
    assert by_ipx.method.endswith("with crossover") and by_ipx.is_optimal


def masked():
    m = small_model("max")
    index = pd.RangeIndex(3, name="i")
    spare = m.add_variables(0, 7, [index], mask=pd.Series([True, False, True], index), name="spare")
    m.add_constraints(spare >= 2, mask=pd.Series([False, False, True], index), name="some")
    m.add_objective(m.objective.expression - 3 * spare.sum(), overwrite=True, sense="max")
    return m


def quadratic():
    m = small_model()
    squares = (m["output"] * m["output"] * 1e-3).sum()
    m.add_objective(squares + m.objective.expression, overwrite=True)
    return m


@pytest.mark.parametrize("make", [small_model, masked, quadratic])
def test_values_and_prices_equal_stocks(make):
    theirs, ours = make(), make()
    assert ours.solve("highs", **ON, **QUIET) == theirs.solve("highs", **QUIET)
    assert esm_ext.report(ours).check.passed
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    xr.testing.assert_allclose(ours.solution, theirs.solution, rtol=1e-3, atol=1e-2)
    xr.testing.assert_allclose(ours.dual, theirs.dual, rtol=1e-3, atol=1e-2)
    assert ours.solver_name == "highs"
    assert ours.solver_model.getObjectiveValue() == pytest.approx(theirs.objective.value)


@pytest.mark.parametrize("options", [{}, {"solver": "ipm"}, {"esm_ext": {"plugins": []}}])
def test_a_milp_is_proven(options):
    theirs, ours = knapsack(), knapsack()
    theirs.solve("highs", mip_rel_gap=0.0, **QUIET)
    assert ours.solve("highs", mip_rel_gap=0.0, **ON | options, **QUIET) == ("ok", "optimal")
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    assert esm_ext.report(ours).bound == pytest.approx(theirs.objective.value)


def test_the_solutions_that_branch_and_bound_reports_on_its_way_are_feasible():
    problem, messages = open_model(knapsack()).problem, []
    tasks.branch(messages.append, model_arguments(problem), {}, None, False, math.inf)
    found = [content for kind, content in messages if kind == "design"]
    assert found[-1].any() and all(primal_error(problem, x) < 1e-6 for x in found)
    assert problem.objective(found[-1]) == pytest.approx(Solver().solve(problem).objective)


def test_a_large_milp_gets_designs_from_its_helpers():
    networks = demo_network(40), demo_network(40)
    for n, options in zip(networks, ({}, ON), strict=True):
        n.generators["p_nom_mod"] = 4000.0
        assert n.optimize(solver_options=QUIET | options) == ("ok", "optimal")
    assert networks[1].objective == pytest.approx(networks[0].objective, rel=2e-4)
    report = esm_ext.report(networks[1])
    assert report.check.passed and report.step("core").details["progress"]


def test_an_infeasible_network_is_explained():
    n = small_network()
    n.loads.loc["homes", "p_set"] = 1e4
    assert n.optimize(solver_options=QUIET | ON) == ("warning", "infeasible")
    why = esm_ext.explain(n)
    assert why.status == "infeasible" and "warm" in str(why)


def test_gurobi_computes_infeasibilities_if_it_has_a_licence():
    m = small_model()
    m.add_constraints(m["capacity"].sum() <= 100, name="cap")
    assert "infeasible" in m.solve("gurobi", OutputFlag=0, **ON)[1]
    if esm_ext.report(m).solver != "gurobi":
        pytest.skip("Gurobi has no licence here")
    assert int(m.constraints["cap"].labels) in m.compute_infeasibilities()


@pytest.mark.parametrize("days", [3, 50])
def test_alternatives_keep_to_their_budget(days):
    n = demo_network(days)
    north = {"Generator": {"p_nom": {"north wind": 1, "north solar": 1}}}
    found = esm_ext.explore(n, {"north": north, "wind": "wind"}, directions=6, progress=False)
    n.optimize(solver_options=QUIET)
    assert found.costs.iloc[0] == pytest.approx(n.objective, rel=1e-6)
    other = found.alternative(found.points["wind"].idxmax())
    wind = [each.generators.query("carrier == 'wind'").p_nom_opt.sum() for each in (other, n)]
    assert wind[0] == pytest.approx(found.points["wind"].max(), rel=1e-5) and wind[0] > wind[1]
    cost = other.statistics.capex().sum() + other.statistics.opex().sum()
    assert np.sum(cost) == pytest.approx(1.05 * n.objective, rel=1e-4)


def test_a_built_model_is_explored_only_while_it_fits(tmp_path):
    def target(n, snapshots):
        n.model.add_constraints(n.model["Generator-p_nom"].sum() >= 1e6, name="target")

    def optimum(model, **more):
        return esm_ext.explore(model, ["wind"], directions=1, progress=False, **more).costs[0]

    n, edited = demo_network(1), demo_network(1)
    n.optimize(solver_options=QUIET)
    for each in (n, edited):
        each.generators["capital_cost"] *= 0.5
    assert optimum(n) == pytest.approx(optimum(edited))
    n.optimize(solver_options=QUIET, extra_functionality=target)
    n.export_to_netcdf(path := tmp_path / "n.nc")
    assert [optimum(n), optimum(path, extra_functionality=target)] == pytest.approx(
        [n.objective] * 2
    )
    with pytest.raises(esm_ext.EsmExtError, match="was solved at"):
        optimum(path)


@pytest.mark.parametrize("is_mip", [False, True])
def test_tuning_tries_only_the_options_that_this_highs_has(is_mip):
    space = _space(Context(resolve(), Solver()), is_mip)
    options = [(k, v) for k, values in space.items() for v in values if "." not in k]
    assert options and all(highspy.Highs().setOptionValue(*each).name == "kOk" for each in options)


@pytest.mark.parametrize("name", ["network.nc", "folder", "model.lp"])
def test_the_command_solves_a_file(name, tmp_path):
    n, path = small_network(), tmp_path / name
    n.export_to_netcdf(path) if name.endswith("nc") else None
    n.export_to_csv_folder(path) if name == "folder" else None
    n.optimize(solver_options=QUIET)
    n.model.to_file(path) if name.endswith("lp") else None
    done = cli("solve", path, "--report", tmp_path / "r.json", "-o", tmp_path / "solved.nc")
    assert done.exit_code == 0, done.output
    report = esm_ext.Report.load(tmp_path / "r.json")
    assert report.check.passed and report.objective == pytest.approx(n.objective)


def test_a_report_is_dropped_with_its_model():
    m = linopy.Model()
    m.add_objective(2 * m.add_variables(1, name="x"))
    m.solve("highs", **ON, **QUIET)
    key = id(m)
    assert key in _state.reports
    del m
    gc.collect()
    assert key not in _state.reports


def test_a_report_file_has_the_networks_results(tmp_path):
    n = demo_network(days=14)
    n.optimize(solver_options={"esm_ext": {"report": tmp_path / "r.json"}, "output_flag": False})
    report = esm_ext.Report.load(tmp_path / "r.json")
    assert report.model == n.name and set(report.results) == {"costs", "energy", "prices", "limits"}
    costs = sum(row["capital"] + row["operating"] for row in report.results["costs"])
    assert costs == pytest.approx(n.objective)
    assert report.results["limits"][0]["value"] == pytest.approx(5e6)


def without_lines():
    n = pypsa.Network()
    n.set_snapshots(range(3))
    controls = {"b": ["PQ", "PV"], "a": ["PV", "Slack", "Slack"], "heat": [], "c": ["PQ", "Slack"]}
    for bus, own in controls.items():
        n.add("Bus", bus, carrier="AC" if own else "heat")
        n.add("Load", bus, bus=bus, p_set=2.0)
        n.add("Link", bus, bus0="b" if bus != "b" else "a", bus1=bus, p_nom=9.0, efficiency=0.9)
        for at, control in enumerate(own):
            cost = len(n.generators) + 1.0
            n.add("Generator", f"{bus}{at}", bus=bus, control=control, p_nom=3, marginal_cost=cost)
    return n


@pytest.mark.parametrize("solves", [1, 2])
def test_a_network_without_lines_gets_the_sub_networks_that_pypsa_gives_it(solves):
    theirs, ours = without_lines(), without_lines()
    for _ in range(solves):
        theirs.optimize(solver_options=QUIET)
        ours.optimize(solver_options=QUIET | ON)
    assert vars(ours).keys() == vars(theirs).keys()
    for table in ("buses", "generators", "lines", "transformers", "sub_networks"):
        pair = (getattr(n, table).drop(columns="obj", errors="ignore") for n in (ours, theirs))
        pd.testing.assert_frame_equal(*pair)
    pd.testing.assert_frame_equal(ours.buses_t.v_ang, theirs.buses_t.v_ang)
    parts = [n.sub_networks.get("obj", []) for n in (ours, theirs)]
    for pair in zip(*parts, strict=True):
        own, expected = ({k: repr(v) for k, v in vars(p).items() if k[0] != "_"} for p in pair)
        assert own == expected


def test_pypsa_does_not_search_such_a_network_bus_by_bus(monkeypatch):
    if int(version("pypsa").partition(".")[0]) < 1:
        pytest.skip("this PyPSA is left to itself")
    searched, search = [], pypsa.SubNetwork.find_bus_controls
    monkeypatch.setattr(
        pypsa.SubNetwork, "find_bus_controls", lambda part: searched.append(search(part))
    )
    without_lines().optimize(solver_options=QUIET | ON)
    assert not searched
    without_lines().optimize(solver_options=QUIET)
    assert len(searched) == 4
