"""A report says what was solved and what came out, and nothing that misleads."""

import json
import logging

import linopy
import pypsa
import pytest

import esm_ext
from esm_ext.api import Log, Solver, open_model, solve_problem
from esm_ext.examples import demo_network
from esm_ext.pipeline import solve
from esm_ext.reports.summary import facts
from support.common import QUIET, cli, needs
from support.models import small_model

ON = {**QUIET, "esm_ext": True}


def town():
    """Two steps of three hours. Gas emits 0.5 t/MWh, and the cap leaves 60 MWh to be shed."""
    n = pypsa.Network(name="town", snapshots=range(2))
    n.snapshot_weightings.loc[:, :] = 3.0
    n.add("Carrier", "gas", co2_emissions=0.5)
    n.add("Bus", "grid", carrier="AC")
    n.add("Load", "homes", bus="grid", p_set=[100.0, 60.0])
    plant = {"p_nom": 20.0, "p_nom_extendable": True, "capital_cost": 10.0, "marginal_cost": 50.0}
    n.add("Generator", "plant", bus="grid", carrier="gas", **plant)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=210.0)
    n.optimize.add_load_shedding(sign=1e-3, marginal_cost=1.0)
    return n


def test_costs_energy_prices_limits_and_shed_load_are_the_models():
    (n := town()).optimize(solver_options=ON)
    report = esm_ext.report(n)
    tables = {name: rows[0] for name, rows in report.results.items()}
    gas = next(row for row in report.results["costs"] if row["carrier"] == "gas")
    assert (gas["capital"], gas["operating"]) == pytest.approx((800, 21_000))
    assert (tables["energy"]["carrier"], tables["energy"]["amount"]) == ("gas", pytest.approx(420))
    assert tables["shed"]["amount"] == pytest.approx(60)
    paid = (100 * 1000 + 60 * (1000 - 10 / 3)) / 160
    assert tables["prices"]["mean price"] == pytest.approx(paid)
    assert facts(report)["Limits"].startswith("co2 210 t of 210 t, at a price of 1,893")
    assert facts(report)["Shed load"] == "60 MWh of AC"
    assert [row["carrier"] for row in report.capacities] == ["gas"]


def test_a_limit_that_does_not_bind_and_shedding_that_is_not_used():
    (n := town()).global_constraints["constant"] = 1000.0
    n.optimize(solver_options=ON)
    shown = facts(esm_ext.report(n))
    assert (shown["Limits"], shown["Shed load"]) == ("co2 240 t of 1 kt", "none")


def test_a_milp_has_limits_without_prices_and_endless_numbers_are_left_out(tmp_path):
    (n := town()).generators.loc["plant", "p_nom_mod"] = 20.0
    n.add("Generator", "idle", bus="grid", p_nom=float("inf"), capital_cost=1, marginal_cost=1e6)
    n.optimize(solver_options=ON)
    esm_ext.report(n).save(tmp_path / "r.json")
    report = esm_ext.Report.load(tmp_path / "r.json")
    assert facts(report)["Limits"] == "co2 210 t of 210 t" and "prices" not in report.results
    assert "Costs" in report._repr_html_() and not report.notes


@pytest.mark.parametrize("label", ["scenario", "period"])
def test_scenarios_and_periods_keep_their_own_rows(label):
    n = town()
    if label == "scenario":
        n.set_scenarios({"a": 0.5, "b": 0.5})
    else:
        n.investment_periods = [2030, 2040]
    n.optimize(solver_options=ON, multi_investment_periods=label == "period")
    report = esm_ext.report(n)
    assert not report.notes and report.results["limits"][0]["value"] == pytest.approx(210)
    for table in ("costs", "energy", "prices", "shed"):
        assert len({row[label] for row in report.results[table]}) == 2
    assert "Shed load" in report._repr_html_()


def test_the_command_and_python_give_one_cost_whatever_the_objective_constant(
    tmp_path, monkeypatch
):
    # The memo of builds hides the argument by which the command leaves the constant out.
    monkeypatch.undo()
    (n := town()).export_to_netcdf(tmp_path / "n.nc")
    cli("solve", tmp_path / "n.nc", "--report", tmp_path / "r.json")
    by_command = facts(esm_ext.Report.load(tmp_path / "r.json"))
    n.optimize(solver_options=ON, include_objective_constant=True)
    in_python = facts(esm_ext.report(n))
    assert by_command["Cost"] == in_python["Cost"] == "81,800" and "Objective" not in by_command
    assert in_python["Objective"].startswith("81,600, as PyPSA subtracts 200")
    assert by_command["Model"] == "town (n.nc)" and "loading" in by_command["Time"]
    assert "without building the model" in in_python["Time"]


@pytest.mark.parametrize(
    ("sense", "price", "shown"),
    [
        ("max", 3, {"Profit": "15"}),
        ("min", -3, {"Profit": "15", "Objective": "-15"}),
        ("max", -3, {"Cost": "3", "Objective": "-3"}),
    ],
)
def test_a_profit_is_called_one(sense, price, shown):
    m = linopy.Model()
    m.add_constraints((x := m.add_variables(0, 5, name="x")) >= 1)
    m.add_objective(price * x, sense=sense)
    m.solve("highs", **ON)
    found = facts(esm_ext.report(m))
    assert {k: v for k, v in found.items() if k in ("Cost", "Profit", "Objective")} == shown


def test_the_setting_saves_the_results_too_with_the_date_versions_and_options(tmp_path):
    options = {**QUIET, "esm_ext": {"report": tmp_path / "r.json"}, "random_seed": 3}
    town().optimize(solver_options=options)
    saved = json.loads((tmp_path / "r.json").read_text())
    assert saved["model"] == "town" and saved["results"]["shed"] and saved["date"][:2] == "20"
    assert saved["versions"]["pypsa"] == pypsa.__version__ and saved["options"]["random_seed"] == 3


def test_licence_keys_stay_out_of_a_report():
    solver = Solver(options={"WLSSecret": "hush", "time_limit": 9.0})
    report = solve_problem(open_model(small_model()).problem, True, solver).report
    assert "hush" not in json.dumps(report.to_dict()) and report.options["time_limit"] == 9


def test_calliopes_costs_add_up_to_its_objective(tmp_path):
    model = pytest.importorskip("calliope").examples.national_scale()
    with esm_ext.enabled(report=tmp_path / "r.json"):
        model.build()
        model.solve(solver="highs", shadow_prices=["system_balance"])
    report = esm_ext.Report.load(tmp_path / "r.json")
    costs = sum(row["capital"] + row["operating"] for row in report.results["costs"])
    assert costs == pytest.approx(report.objective) and report.model == model.name
    assert sum(row["amount"] for row in report.results["energy"]) == pytest.approx(0, abs=1e-3)
    assert report.results["prices"][0]["mean price"] > 0 and facts(report)["Shed load"] == "none"


def test_no_plugin_is_applied_if_the_default_solve_gave_the_answer(monkeypatch):
    monkeypatch.setattr(solve, "race", lambda _, attempts: [a for a in attempts if a.on_original])
    report = solve_problem(open_model(small_model()).problem).report
    assert report.steps and not any(step.applied for step in report.steps)
    assert facts(report)["Method"] == "the default solve: simplex"


def test_progress_shows_the_gap_and_the_time_left_and_the_chart_spans_the_solve():
    lines, problem = [], open_model(demo_network(50)).problem
    solver = Solver(log=Log(sink=lines.append))
    report = solve_problem(problem, {"barrier": {"always": True}}, solver).report
    assert any(" gap " in line and line.endswith(" s left") for line in lines)
    assert f">{report.timings['solve']:.3g}</text>" in report._repr_html_()


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip", "cbc"])
def test_the_time_limit_reaches_each_solver_under_its_own_name(tmp_path, solver, caplog):
    needs(solver)
    small_model().to_file(model := tmp_path / "m.lp")
    with caplog.at_level(logging.ERROR):
        flags = ["--solver", solver, "--time-limit", "2m", "--report", tmp_path / "r.json"]
        assert cli("solve", model, *flags).exit_code == 0
    assert 120 in esm_ext.Report.load(tmp_path / "r.json").options.values()
    assert "not a length of time" in cli("solve", model, "--time-limit", "soon").stderr


def test_the_settings_are_listed_with_their_meanings():
    text = " ".join(cli("settings", "barrier").output.split())
    assert "barrier.always false Run the barrier on a model of any size" in text
    assert "mga.slack" not in text and "mga.slack" in cli("settings").output
    assert "Did you mean" in cli("settings", "barier").stderr


def test_capacities_are_those_that_stand_in_each_period():
    n = pypsa.Network(snapshots=range(2))
    n.investment_periods = [2030, 2040, 2050]
    n.add("Bus", "grid")
    n.add("Load", "homes", bus="grid", p_set=100.0)
    plant = {"bus": "grid", "carrier": "gas", "p_nom_extendable": True, "marginal_cost": 1}
    n.add("Generator", "first", build_year=2030, lifetime=20, capital_cost=10, **plant)
    n.add("Generator", "second", build_year=2050, lifetime=20, capital_cost=10, **plant)
    n.add("Generator", "closed", bus="grid", carrier="gas", p_nom=30, active=False)
    n.optimize(multi_investment_periods=True, solver_options=ON)
    report = esm_ext.report(n)
    rows = [row[key] for row in report.capacities for key in ("period", "capacity", "new")]
    assert rows == pytest.approx([2030, 100, 100, 2040, 100, 0, 2050, 100, 100])
    assert "2040" in report.summary() and "2040" in report._repr_html_().split("Costs")[0]
    from_tags = solve_problem(open_model(n).problem).report.capacities
    assert [row["capacity"] for row in from_tags] == pytest.approx([100, 100])


@pytest.mark.parametrize(
    ("bus", "limit", "rate"),
    [
        ({"unit": "t_co2"}, "2 Mt", "t/h"),
        ({"carrier": "co2 stored"}, "2 Mt", "t/h"),
        ({"unit": "kW"}, "2,000,000 kWh", "kW"),
        ({}, "2,000,000 MWh", "MW"),
    ],
)
def test_a_limit_has_the_unit_of_its_carriers_buses(bus, limit, rate):
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "site", **bus)
    n.add("Store", "cavern", bus="site", e_nom=1e9)
    n.add("Generator", "source", bus="site", carrier="taken", p_nom=1e8, marginal_cost=-1)
    own = {"type": "operational_limit", "carrier_attribute": "taken", "sense": "<="}
    n.add("GlobalConstraint", "most", constant=2e6, **own)
    n.optimize(solver_options=ON)
    report = esm_ext.report(n)
    assert facts(report)["Limits"].startswith(f"most {limit} of {limit}")
    assert {row["kind"]: row["unit"] for row in report.capacities}["Generator"] == rate
