"""What a user sees: the terminal of a real process, and the report as a page."""

import re
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest

import esm_ext
from esm_ext.adapters.linopy.handle import LinopyHandle
from esm_ext.api import Log, Method, Problem, Solver, configure, open_model, prepare, solve_problem
from esm_ext.examples import demo_network
from support.common import QUIET, cli, needs, run_python
from support.models import small_model, small_network

COMMAND = "import esm_ext.__main__"
CALLIOPE = "from calliope.cli import cli; cli()"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    small_network().export_to_netcdf(path := tmp_path_factory.mktemp("output") / "n.nc")
    return path


def terminal(code, *arguments):
    done = run_python(code, *arguments)
    return done.stdout + done.stderr


def assert_one_clean_log(text):
    assert text.count("Presolving model") == text.count("Objective value") == 1
    assert "integrality" not in text


def test_a_solve_fills_one_screen_and_is_about_the_energy_system(network):
    text = terminal(COMMAND, "solve", network)
    assert len(text.splitlines()) <= 24 and "HiGHS" not in text and "flow_reduction" not in text
    assert all(re.search(f"^{word} ", text, re.M) for word in ("Status", "Cost", "Check", "Time"))
    assert re.search(r"^chp +Link +[\d.,]+ +[\d.,]+ +MW$", text, re.M)


def test_verbose_shows_the_log_once_and_the_tables(network):
    assert_one_clean_log(text := terminal(COMMAND, "solve", network, "--verbose"))
    assert "flow_reduction" in text


def test_calliope_run_shows_the_log_once_and_says_how_to_ask():
    calliope = pytest.importorskip("calliope")
    model = calliope.examples._EXAMPLE_MODEL_DIR / "national_scale" / "model.yaml"
    overrides = "{config.build.backend: highs, techs.battery.flow_cap_min: %s}"
    flags = ("run", model, "--esm-ext", "--override_dict")
    assert_one_clean_log(terminal(CALLIOPE, *flags, overrides % 0))
    assert terminal(CALLIOPE, *flags, overrides % 1e6).count("esm-ext explain MODEL") == 1


def test_no_banner_where_the_user_asked_for_silence(network, tmp_path):
    (tmp_path / "m.lp").write_text("min\nobj: x\nst\na: x >= 2\nb: x <= 1\nend\n")
    code = f"""
import sys, linopy, esm_ext
from esm_ext.cli.main import build_cli
for least in (1, 9):
    m = linopy.Model()
    x = m.add_variables(0, 5, name="x")
    m.add_constraints(x >= least)
    m.add_objective(1 * x)
    m.solve("highs", esm_ext=True, output_flag=False)
for command in (["compare", sys.argv[1], "-q"], ["explore", sys.argv[1], "--directions", "4"]):
    build_cli()(command, standalone_mode=False)
build_cli()(["solve", {str(tmp_path / "m.lp")!r}, "--quiet"])
"""
    text = terminal(code, network)
    assert "The default solve took" in text and "a has a minimum of 2" in text
    assert not re.search("Running HiGHS|third-party|BLAS|Presolv", text)


@pytest.mark.parametrize("method", ["simplex", "ipx", "hipo", "branch and bound"])
def test_the_log_shows_objectives_in_the_users_units(method):
    problem, lines = open_model(small_network()).problem, []
    if method == "branch and bound":
        problem, method = problem.replace(integer=problem.columns.role.isin("capacity")), "default"
    solver = Solver(log=Log(sink=lines.append)).scaled(2.0**-20)
    found = solver.solve(problem.replace(cost=problem.cost * 2.0**-20), Method(method))
    numbers = [float(n) for n in re.findall(r"\d+\.\d{4,}(?:e[+-]\d+)?", "\n".join(lines))]
    near = Counter(round(np.log2(n / found.objective), 3) for n in numbers if n)
    assert near[20.0] >= 2 and not near[0.0]


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        *[(name, {}) for name in ("gurobi", "cplex", "scip", "xpress", "copt")],
        ("gurobi", {"Method": 2}),
        ("cplex", {"lpmethod": 4}),
    ],
)
@pytest.mark.parametrize("is_mip", [False, True])
def test_other_solvers_print_objectives_in_the_users_units(solver, options, is_mip, capfd):
    needs(solver)
    if solver == "xpress":
        # Importing PuLP, as other tests do, silences it.
        pytest.importorskip("xpress").setOutputEnabled(True)
    rng = np.random.default_rng(0)
    weights, unit = rng.integers(1, 50, (5, 40)), 2.0**30
    problem = Problem.from_arrays(
        weights, -unit * rng.uniform(10, 50, 40), upper=1, row_upper=weights.sum(1) / 2
    ).replace(integer=np.full(40, is_mip))
    settings = {"plugins": ["autoscale"], "autoscale": {"method": "asset"}}
    outcome = solve_problem(problem, settings, Solver(solver, options, Log(console=True)))
    context = configure(problem, settings, Solver(), [])
    scale, text = prepare(problem, context).context.objective_scale, capfd.readouterr().out
    assert outcome.solution.is_optimal and scale < 1e-6
    shares = np.array(re.findall(r"-\d+\.\d+(?:e[+-]\d+)?", text), float) / outcome.report.objective
    assert ((shares > 0.5) & (shares < 2)).any()
    assert not ((shares > 0.5 * scale) & (shares < 2 * scale)).any(), text


def test_gurobis_own_log_file_is_in_the_users_units(tmp_path):
    pytest.importorskip("gurobipy")
    (m := small_model()).solve("gurobi", esm_ext=True, LogFile=str(tmp_path / "g.log"))
    shown = re.search(r"Optimal objective +(\S+)", (tmp_path / "g.log").read_text())
    assert float(shown[1]) == pytest.approx(m.objective.value)


def test_compare_proves_a_tie_before_it_lists_differences(tmp_path, monkeypatch):
    m = small_model()
    spare = m.add_variables(0, 1, name="spare")
    m.add_constraints(spare + m["capacity"].sum() >= 0)
    m.to_netcdf(tmp_path / "m.nc")
    solve = LinopyHandle.default_solve

    def elsewhere(value):
        def default_solve(handle, solver):
            outcome = solve(handle, solver)
            handle.built["spare"].solution = handle.built["spare"].solution * 0 + value
            return outcome

        monkeypatch.setattr(LinopyHandle, "default_solve", default_solve)
        return " ".join(cli("compare", tmp_path / "m.nc").output.split())

    text = elsewhere(0.5)
    assert text.index("The same in both") < text.index("are a tie") < text.index("spare")
    assert "the default solve's fail the check" in (text := elsewhere(7.0)) and "tie" not in text


def test_the_demo_has_one_optimum():
    assert "Both runs give the same answer" in cli("demo", "--days", 10).output


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = Counter(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes |= dict(attributes).keys()

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    n, name = demo_network(50), '<script src="x">$a$&'
    n.generators.loc[n.generators.carrier == "wind", "carrier"] = name
    n.optimize(solver_options={**QUIET, "esm_ext": {"barrier": {"always": True}}})
    (report := esm_ext.report(n)).save(tmp_path / "r.html")
    for page in (Page((tmp_path / "r.html").read_text()), Page(report._repr_html_())):
        assert f"{name} (Generator)" in page.text and page.tags["polyline"] == 1
        assert all(title in page.text for title in ("Capacities", "Convergence", "Steps"))
        assert not page.tags["script"] and not page.attributes & {"src", "href"}
    built = {row["carrier"]: row["capacity"] for row in report.capacities}
    assert built[name] == pytest.approx(n.generators.p_nom_opt[n.generators.carrier == name].sum())
    report.save(tmp_path / "r.json")
    assert esm_ext.Report.load(tmp_path / "r.json").summary() == report.summary()


def test_a_plain_models_capacities_come_from_its_tags():
    report = solve_problem(open_model(small_model()).problem).report
    assert sum(row["capacity"] for row in report.capacities) == pytest.approx(4e4)
    assert {row["carrier"] for row in report.capacities} == {"coal", "gas"}


def test_reading_a_network_asks_no_server(network):
    code = """
import os, urllib.request
del os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"]
urllib.request.urlopen = lambda *_, **__: print("asked a server")
import esm_ext.__main__
"""
    text = terminal(code, "inspect", network)
    assert "PyPSA LP" in text and "asked a server" not in text
