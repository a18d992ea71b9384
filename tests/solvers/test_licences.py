"""A licensed user keeps their solver. Licences are mocked, and no server is asked."""

import pickle
import shutil
import sys

import linopy
import numpy as np
import pytest

import esm_ext
from esm_ext.api import SettingsError, Solver, check, open_model, solve_problem
from esm_ext.solvers.others import licences
from esm_ext.solvers.others.translation import for_cplex_package, for_highs, from_pyomo
from esm_ext_tune import trials
from support.common import needs
from support.models import knapsack, small_model

SILENT = {"OutputFlag": 0}
KEY = {"MockKey": "k"}


@pytest.fixture
def server(monkeypatch):
    """Has one token. It notes each request, and answers it with `refusal` if that is set."""
    gurobipy = pytest.importorskip("gurobipy")

    class Server(gurobipy.Env):
        requests, holders, refusal, key = [], set(), None, None

        def __init__(self, params=None):
            self.requests.append(params)
            if self.refusal or self.holders:
                raise gurobipy.GurobiError(10009, self.refusal or "All tokens currently in use")
            if self.key and params != self.key:
                raise gurobipy.GurobiError(10009, "No Gurobi license found (user u, host h)")
            super().__init__(params=SILENT)
            self.holders.add(id(self))

        def __exit__(self, *details):
            self.holders.discard(id(self))
            return super().__exit__(*details)

    monkeypatch.setattr(gurobipy, "Env", Server)
    return Server


@pytest.mark.parametrize("build", [small_model, knapsack])
@pytest.mark.parametrize("env", [None, KEY])
@pytest.mark.parametrize("settings", [True, {"plugins": []}])
def test_a_solve_opens_the_one_env_that_linopy_would_and_closes_it(server, build, env, settings):
    m = build()
    for _ in range(2):
        assert m.solve("gurobi", env=env, esm_ext=settings, **SILENT) == ("ok", "optimal")
        assert (esm_ext.report(m).solver, m.solver_name) == ("gurobi", "gurobi")
    assert (server.requests, server.holders) == ([env, env], set())


def test_the_users_own_env_is_used_and_stays_open(server):
    with server() as env:
        (m := small_model()).solve("gurobi", env=env, esm_ext=True)
        assert (esm_ext.report(m).solver, len(server.requests)) == ("gurobi", 1)
        assert server.holders == {id(env)}


def test_the_token_of_the_models_last_solve_is_given_back_first(server):
    (m := small_model()).solve("gurobi")
    m.solve("gurobi", esm_ext=True)
    assert esm_ext.report(m).solver == "gurobi"


@pytest.mark.parametrize(
    "refusal",
    [
        "All tokens currently in use",
        "Single-use license. Another Gurobi process with pid 7 running.",
        "Failed to connect to token server 'a' (port 41954) - license file 'gurobi.lic'.",
        "HostID mismatch (licensed to 1, hostid is 2)",
        "Token expired",
    ],
)
def test_a_licence_that_cannot_be_had_just_now_gives_the_solvers_error(server, refusal):
    server.refusal, m = refusal, small_model()
    with pytest.raises(sys.modules["gurobipy"].GurobiError) as raised:
        m.solve("gurobi", esm_ext=True)
    assert (str(raised.value), len(server.requests)) == (refusal, 1)
    server.refusal = None
    assert m.solve("gurobi", esm_ext=True) == ("ok", "optimal")


@pytest.mark.parametrize("refusal", ["No Gurobi license found (user u)", "License expired 2020-01"])
def test_without_any_licence_highs_solves_and_the_report_says_so(server, refusal):
    server.refusal = refusal
    (m := small_model()).solve("gurobi", env=KEY, esm_ext=True, **SILENT)
    report = esm_ext.report(m)
    assert (report.solver, m.solver_name, len(server.requests)) == ("highs", "highs", 1)
    assert refusal in report.notes[0]


def test_another_solvers_busy_licence_gives_its_error_too(monkeypatch):
    needs("xpress")

    def busy(*_):
        raise RuntimeError("Xpress licensing error 259: maximum number of simultaneous users")

    monkeypatch.setitem(licences._TRIALS, "xpress", busy)
    monkeypatch.setattr(licences, "_passed", set())
    with pytest.raises(RuntimeError, match="simultaneous users"):
        small_model().solve("xpress", esm_ext=True)


def test_the_drivers_get_the_env_among_the_options(server, caplog):
    server.key, m = KEY, small_model()
    chosen = {"solver_name": "gurobi", "solver_options": SILENT | {"env": KEY}}
    coal = {"coal": m["capacity"].sel(tech="coal")}
    assert len(esm_ext.explore(m, coal, directions=2, workers=1, progress=False, **chosen).points)
    assert esm_ext.explain(m, **chosen).status == "feasible"
    assert "take its place" not in caplog.text
    assert len(server.requests) > 2 and all(each == KEY for each in server.requests)


def test_a_tuning_trial_gets_the_env_and_never_another_solver(server):
    server.key, problems = KEY, {"m": open_model(small_model()).problem}
    for env, is_solved in ((KEY, True), ({}, False)):
        setup = trials.Setup(problems, Solver("gurobi", {"env": env}), {})
        result = trials.run_trial(setup, trials.Request({}, "m", 600.0))
        assert (result.objective is not None) == is_solved


def test_an_open_env_keeps_a_driver_in_this_process(server, caplog):
    m = small_model()
    coal = {"coal": m["capacity"].sel(tech="coal")}
    with server() as env:
        chosen = {"solver_name": "gurobi", "solver_options": {"env": env}}
        found = esm_ext.explore(m, coal, directions=2, workers=2, progress=False, **chosen)
    assert (len(found.points) > 1, len(server.requests)) == (True, 1)
    assert "in this process alone" in caplog.text


def test_another_process_gets_the_parameters_of_an_env_but_never_an_open_one(server):
    with server() as env:
        solver = Solver("gurobi", passthrough={"env": KEY, "io_api": "direct"}, open_env=env)
        assert pickle.loads(pickle.dumps(solver)).linopy_arguments() == solver.passthrough
        with pytest.raises(SettingsError, match="as a mapping"):
            pickle.dumps(Solver("gurobi", {"env": env}))


def test_a_model_that_esm_ext_cannot_read_is_reported_with_its_solver(server):
    m = linopy.Model()
    x, y = (m.add_variables(0, 9, name=name) for name in "xy")
    m.add_constraints(x + y >= 3)
    m.add_objective(x * x + x * y + y * y)
    m.solve("gurobi", esm_ext=True)
    assert (esm_ext.report(m).solver, esm_ext.report(m).check.passed) == ("gurobi", False)


# The example in Calliope's manual.
CPLEX_OPTIONS = {
    "mipgap": 0.01,
    "mip_polishafter_absmipgap": 0.1,
    "emphasis_mip": 1,
    "mip_cuts": 2,
    "mip_cuts_cliques": 3,
}


def solved_by(solver, options=None, settings=True):
    calliope = pytest.importorskip("calliope")
    changes = {
        "config.solve.solver": solver,
        "config.solve.solver_options": {"esm_ext": settings, **(options or {})},
        "config.init.subset.timesteps": ["2005-01-01 00:00", "2005-01-01 01:00"],
    }
    model = calliope.examples.national_scale(override_dict=changes)
    model.build()
    model.solve()
    return esm_ext.report(model)


def test_calliopes_options_for_cplex_reach_its_package_and_its_replacement():
    needs("cplex")
    options = from_pyomo("cplex", CPLEX_OPTIONS)
    assert for_highs("cplex", options, is_mip=True) == {"mip_rel_gap": 0.01}
    cuts = for_cplex_package(options)
    assert (cuts["mip.cuts.gomory"], cuts["mip.cuts.cliques"]) == (2, 3)
    report = solved_by("cplex", CPLEX_OPTIONS)
    assert (report.solver, report.check.passed) == ("cplex", True)


@pytest.mark.skipif(sys.platform == "win32", reason="the mock is a shell script")
def test_cplexs_program_gets_the_model_and_calliopes_options(tmp_path, monkeypatch):
    errors = pytest.importorskip("pyomo.common.errors")
    program = tmp_path / "cplex"
    program.write_text('#!/bin/sh\n[ $# = 0 ] && cat >> "$0.heard" && exit 1\necho 22.1.1.0\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    executable = sys.modules["pyomo.common"].Executable("cplex")
    executable.rehash()
    try:
        with pytest.raises(errors.ApplicationError):
            solved_by("cplex", CPLEX_OPTIONS)
    finally:
        program.unlink()
        executable.rehash()
    heard = (tmp_path / "cplex.heard").read_text().splitlines()
    assert {"set mip tolerances mipgap 0.01", "set mip cuts 2", "optimize"} <= set(heard)


@pytest.mark.parametrize("build", [small_model, knapsack])
@pytest.mark.parametrize(("name", "way"), [("gurobi", "gurobi_direct"), ("glpk", "glpk")])
def test_an_answer_through_pyomo_passes_the_check(build, name, way):
    pytest.importorskip("pyomo")
    needs(name)
    problem = open_model(build()).problem
    for each in (problem, problem.replace(cost=-problem.cost, sense=OTHER[problem.sense])):
        found = Solver(name, pyomo={"solver": way, "solver_io": None}).solve(each)
        assert found.is_optimal and check(each, found).passed
        assert found.objective == pytest.approx(solve_problem(each).solution.objective)
    nowhere = problem.replace(upper=problem.lower, row_lower=np.ones(problem.n_rows))
    nowhere = nowhere.replace(row_upper=np.full(problem.n_rows, np.inf))
    assert Solver(name, pyomo={"solver": way, "solver_io": None}).solve(nowhere).primal is None


OTHER = {"min": "max", "max": "min"}


@pytest.mark.parametrize(("name", "program"), [("glpk", "glpsol"), ("ipopt", "ipopt")])
def test_a_solver_of_pyomos_is_replaced_only_where_it_is_absent(name, program):
    report = solved_by(name)
    assert report.check.passed
    if shutil.which(program):
        assert report.solver == name
    else:
        assert report.solver == "highs" and "not installed" in report.notes[0]
