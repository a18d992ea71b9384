"""The commands take every Calliope model that Python solves."""

import pytest

import esm_ext
from esm_ext.api import open_model
from support.common import cli, needs

calliope = pytest.importorskip("calliope")

MODEL = """
config:
  init: {math_paths: {own: own.yaml}, extra_math: [own]}
  solve: {solver: %s}
data_definitions:
  objective_cost_weights: {data: 1, index: money, dims: costs}
data_tables:
  need: {table: need.csv, rows: timesteps, columns: techs, add_dims: {inputs: sink_use_equals}}
techs:
  grid:
    {base_tech: supply, carrier_out: power, most: 8, cost_flow_out: {<<: &c {index: money, dims: costs}, data: 1}}
  diesel: {base_tech: supply, carrier_out: power, cost_flow_out: {<<: *c, data: 5}}
  well: {base_tech: supply, carrier_out: water}
  need: {base_tech: demand, carrier_in: power}
nodes:
  site: {techs: {grid: null, diesel: null, well: null, need: null}}
"""  # noqa: E501
# It has no terms where the carrier is water.
MATH = """
parameters: {most: {default: .inf}}
constraints:
  quota:
    foreach: [nodes, techs, carriers]
    where: most
    equations: [{expression: 'sum(flow_out, over=timesteps) <= most'}]
"""


def written(folder, solver, math):
    (model := folder / "model.yaml").write_text(MODEL % solver)
    (folder / "own.yaml").write_text(math)
    (folder / "need.csv").write_text("timesteps,need\n2030-01-01 00:00,4\n2030-01-01 01:00,6")
    return model


def test_a_constraint_without_terms_is_solved_as_in_python(tmp_path):
    model = written(tmp_path, "highs", MATH)
    solved = cli("solve", model, "-v", "--report", tmp_path / "r.json")
    report = esm_ext.Report.load(tmp_path / "r.json")
    assert (report.objective, report.check.passed) == (pytest.approx(18), True)
    assert "esm-ext: starting" in solved.stdout
    assert "Calliope's highs backend cannot run this model" in cli("compare", model).stderr


def test_highs_takes_the_place_of_a_missing_solver_in_both_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    model = written(tmp_path, "cbc", MATH.replace("where: most", "where: most and carrier_out"))
    compared = cli("compare", model)
    assert compared.exit_code == 0 and "HiGHS took the place of cbc" in compared.stdout
    assert float(compared.stdout.split("differ by ")[1].split()[0]) < 1e-9


PLAIN = "parameters: {most: {default: .inf}}"
WINDOWS = """
overrides:
  windows:
    config: {init.mode: operate, build.operate: {window: 2h, horizon: 3h}}
    techs: {grid.flow_cap: 5, diesel.flow_cap: 4, well.flow_cap: 1, need.flow_cap: 99}
"""


def in_windows(folder, needs):
    model = written(folder, "highs", PLAIN)
    model.write_text(model.read_text() + WINDOWS)
    rows = (f"2030-01-01 0{hour}:00,{need}\n" for hour, need in enumerate(needs))
    (folder / "need.csv").write_text("timesteps,need\n" + "".join(rows))
    return model, "--scenario", "windows"


def test_the_costs_of_the_operate_mode_count_each_hour_once(tmp_path):
    solved = cli(
        "solve", *in_windows(tmp_path, [4, 6, 7, 2, 5, 8]), "--report", tmp_path / "r.json"
    )
    costs = esm_ext.Report.load(tmp_path / "r.json").results["costs"]
    assert {row["carrier"]: row["operating"] for row in costs} == pytest.approx(
        {"grid": 26, "diesel": 30}
    )
    assert "\nCost " not in solved.stdout and "of the last window" in solved.stdout


@pytest.mark.parametrize("hour", [0, 3, 5])
@pytest.mark.usefixtures("parsed_once")
def test_a_window_without_an_optimum_ends_the_operate_mode(tmp_path, hour):
    arguments = in_windows(tmp_path, [20 if at == hour else 4 for at in range(6)])
    solved = cli("solve", *arguments, "-o", tmp_path / "out.nc")
    assert (solved.exit_code, (tmp_path / "out.nc").exists()) == (3, False)
    assert "infeasible" in solved.stdout
    assert isinstance(cli("compare", *arguments).exception, SystemExit)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("timesteps,need\n2030-01-01 00:00,inf\n2030-01-01 01:00,6", "Cannot include infinite"),
        ("timesteps, site\n2030-01-01 00:00, 4\n2030-01-01 01:00, 6", "does not take for 'site'"),
    ],
)
def test_a_faulty_data_table_gets_one_line(tmp_path, table, message):
    model = written(tmp_path, "highs", PLAIN)
    if "site" in table:
        by_node = "columns: nodes, add_dims: {techs: need, "
        model.write_text(model.read_text().replace("columns: techs, add_dims: {", by_node))
    (tmp_path / "need.csv").write_text(table)
    assert message in cli("inspect", model).stderr


@pytest.mark.parametrize(
    ("backend", "ours"),
    [("pyomo", "arrays"), ("highs", "arrays"), ("gurobi", "arrays"), ("pyomo", "stock")],
)
@pytest.mark.usefixtures("parsed_once")
def test_changed_bounds_and_fixed_variables_of_calliopes_own_backends_count(
    tmp_path, backend, ours
):
    needs("gurobi" if backend == "gurobi" else "highs")
    model = calliope.read_yaml(written(tmp_path, "highs", PLAIN))
    model.build(backend=backend)
    is_grid = model.inputs.techs == "grid"
    model.backend.update_variable_bounds("flow_out", max=3 * is_grid.where(is_grid))

    def optimum():
        with esm_ext.enabled(build=ours):
            return esm_ext.api.Solver().solve(open_model(model).problem).objective

    assert optimum() == pytest.approx(6 + 4 * 5)
    if backend == "pyomo":
        flows = model.backend.get_variable("flow_out").sel(techs="grid", carriers="power")
        flows.values.ravel()[0].fix(1)
        assert optimum() == pytest.approx(4 + 6 * 5)
