"""A solver that is missing or has no licence, and the barrier ahead of one that has."""

from contextlib import ExitStack

import linopy
import numpy as np
import pandas as pd
import pytest

import esm_ext
from esm_ext.api import Log, ModelError, Solver, open_model, solve_problem
from esm_ext.examples import demo_network
from esm_ext.solvers.others import licences
from esm_ext.solvers.others.translation import for_highs
from support.common import QUIET, cli, needs
from support.models import knapsack, small_model


def ring(steps, **kind):
    """It costs a third for each step, where its variables need not be whole."""
    m = linopy.Model()
    x = m.add_variables(0, coords=[pd.RangeIndex(steps, name="snapshot")], name="x", **kind)
    m.add_constraints(x + 2 * x.roll(snapshot=1) >= 1, name="demand")
    m.add_objective(x.sum())
    return m


def warnings_in(caplog):
    return [r.message for r in caplog.records if (r.name, r.levelname) == ("esm_ext", "WARNING")]


@pytest.fixture
def unlicensed():
    def require(name):
        needs(name)
        with ExitStack() as held:
            if not licences.obstacle(Solver(name), open_model(ring(12_000)).problem, held)[0]:
                pytest.skip(f"{name} has a full licence here")

    return require


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("gurobi", "licen"),
        ("cplex", "size limits"),
        ("xpress", "too many rows and columns"),
        ("copt", "licen"),
    ],
)
def test_a_model_beyond_the_licence_is_solved_with_one_warning(name, reason, unlicensed, caplog):
    unlicensed(name)
    m = ring(12_000)
    assert m.solve(name, esm_ext=True) == ("ok", "optimal")
    report = esm_ext.report(m)
    assert (report.solver, m.solver_name, report.check.passed) == ("highs", "highs", True)
    assert m.objective.value == pytest.approx(4000)
    assert warnings_in(caplog) == [f"esm-ext: {report.notes[0]}"]
    assert report.notes[0].startswith(f"{name} cannot solve this model: it says")
    assert reason in report.notes[0].lower()


def test_a_model_within_the_licence_keeps_its_solver(caplog):
    needs("gurobi")
    (m := small_model()).solve("gurobi", esm_ext=True, OutputFlag=0)
    assert (esm_ext.report(m).solver, warnings_in(caplog)) == ("gurobi", [])


def test_without_replacement_the_solver_gives_its_own_error(unlicensed):
    unlicensed("gurobi")
    errors = []
    for settings in (False, {"replace_solver": False}):
        with pytest.raises(Exception, match="licen") as raised:
            ring(3000).solve("gurobi", esm_ext=settings, OutputFlag=0)
        errors.append((raised.type, str(raised.value)))
    assert errors[1] == errors[0]


@pytest.mark.parametrize("settings", [True, {"plugins": []}])
def test_a_missing_solver_is_replaced_with_its_gap_and_log(settings, monkeypatch, tmp_path):
    monkeypatch.setattr(linopy, "available_solvers", ["highs"])
    m, log = knapsack(), tmp_path / "gurobi.log"
    status = m.solve("gurobi", esm_ext=settings, MIPGap=0.2, Method=2, LogFile=str(log))
    report = esm_ext.report(m)
    assert status == ("ok", "optimal") and report.check.gap <= 0.2
    assert "it is not installed" in report.notes[0] and "with mip_rel_gap=0.2." in report.notes[0]
    assert "check passed" in log.read_text()
    with pytest.raises(ModelError, match=r"not installed.*replace_solver"):
        m.solve("gurobi", esm_ext={"replace_solver": False})


def test_alternatives_and_explanations_replace_the_solver_too(monkeypatch, caplog):
    monkeypatch.setattr(linopy, "available_solvers", ["highs"])
    m = small_model()
    coal = {"coal": m["capacity"].sel(tech="coal"), "gas": m["capacity"].sel(tech="gas")}
    found = esm_ext.explore(m, coal, directions=4, solver_name="gurobi", progress=False)
    assert len(found.points) > 1 and len(warnings_in(caplog)) == 1
    m.add_constraints(m["capacity"].sum() <= 100, name="cap")
    assert esm_ext.explain(m, solver_name="gurobi").status == "infeasible"


def test_a_misspelt_solver_stays_an_error(tmp_path):
    with pytest.raises(ModelError, match="Did you mean 'gurobi'"):
        small_model().solve("gurobbi", esm_ext=True)
    small_model().to_file(path := tmp_path / "m.lp")
    for command in ("solve", "compare", "explain"):
        done = cli(command, path, "--solver", "gurobbi")
        assert done.exit_code == 1 and "Installed are: " in done.output.splitlines()[-1]


INTERIOR = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5}
VERTEX = {"solver": "ipm", "run_crossover": "on"}


@pytest.mark.parametrize(
    ("name", "options", "translated"),
    [
        (
            "gurobi",
            {
                "threads": 32,
                "method": 2,
                "crossover": 0,
                "BarConvTol": 1e-5,
                "Seed": 1,
                "AggFill": 0,
            },
            INTERIOR | {"threads": 2, "random_seed": 1},
        ),
        (
            "gurobi",
            {"FeasibilityTol": 1e-4, "OptimalityTol": "1e-5", "TimeLimit": 60, "OutputFlag": 0},
            {"primal_feasibility_tolerance": 1e-4, "dual_feasibility_tolerance": 1e-5}
            | {"time_limit": 60, "log_to_console": False},
        ),
        ("gurobi", {"Method": 1, "Crossover": 0}, VERTEX),
        ("gurobi", {"Method": 2, "Crossover": 4}, VERTEX),
        ("gurobi", {"Method": 2, "Crossover": -1}, {"solver": "ipm"}),
        ("gurobi", {"Method": -1, "TimeLimit": np.inf, "BarConvTol": 0.0, "Presolve": 2}, {}),
        ("cplex", {"lpmethod": 4, "solutiontype": 2, "barrier.convergetol": 1e-5}, INTERIOR),
        ("xpress", {"lpflags": 4, "crossover": 0, "bargaptarget": 1e-5, "baralg": 2}, INTERIOR),
        ("copt", {"LpMethod": 6, "GPUMode": 1, "PDLPTol": 1e-5, "Crossover": 0}, INTERIOR),
        ("scip", {"limits/gap": 0.01, "limits/time": 9}, {"mip_rel_gap": 0.01, "time_limit": 9}),
        ("cbc", {"ratioGap": 0.01, "presolve": "off"}, {"mip_rel_gap": 0.01, "presolve": "off"}),
    ],
)
def test_options_are_translated(name, options, translated, monkeypatch):
    monkeypatch.setattr("esm_ext.solvers.others.translation.available_cores", lambda: 2)
    assert for_highs(name, options, is_mip=False) == translated
    assert "solver" not in for_highs(name, options, is_mip=True)


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(60)).problem


FIRST = {"barrier": {"first": True}, "deterministic": True}


def test_a_licensed_user_can_put_the_barrier_first(expansion, monkeypatch):
    needs("scip")
    report = solve_problem(expansion, FIRST, Solver("scip")).report
    assert (report.solver, report.check.passed) == ("scip", True)
    assert report.method.startswith("barrier")
    monkeypatch.setattr("esm_ext.processes.helpers.run", lambda *_: None)
    second = solve_problem(expansion, FIRST, Solver("scip")).report
    assert second.method.startswith("scip")
    assert second.objective == pytest.approx(report.objective, rel=1e-6)


def test_the_hipo_preset_is_told_how_to_get_the_barrier(expansion, caplog):
    solver = Solver(options=QUIET | {"solver": "hipo"}, log=Log(reports_progress=True))
    assert solve_problem(expansion, True, solver).report.method.startswith("hipo")
    (line,) = warnings_in(caplog)
    assert "'solver: ipm'" in line and "barrier.first" in line
    assert solve_problem(expansion, FIRST, solver).report.method.startswith("barrier")
    assert warnings_in(caplog) == [line]
