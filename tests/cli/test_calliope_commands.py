"""The commands take every Calliope model that Python solves."""

import pytest

import esm_ext
from support.common import cli

pytest.importorskip("calliope")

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
