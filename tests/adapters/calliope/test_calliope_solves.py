import copy
import shutil
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from support.common import cli, needs, run_python

calliope = pytest.importorskip("calliope")

import esm_ext  # noqa: E402
from esm_ext.adapters.calliope.backend import ArrayBackend  # noqa: E402
from esm_ext.adapters.calliope.tags import quantity_of  # noqa: E402
from esm_ext.api import open_model  # noqa: E402
from support.calliope_parity import assert_same_lp, build, results_read_by_stock  # noqa: E402

EXAMPLES = Path(calliope.__file__).parent / "example_models"
DAY = {"timesteps": ["2005-01-01", "2005-01-01"]}
ON = {"config.solve.solver_options": {"esm_ext": True}}
READ = {}


def national(scenario=None, **more):
    if (key := repr((scenario, more))) not in READ:
        READ[key] = calliope.examples.national_scale(scenario=scenario, **more)
    return copy.deepcopy(READ[key])


def one_day():
    return national(subset=DAY)


def urban(scenario=None, **more):
    return calliope.examples.urban_scale(scenario=scenario, **more)


def with_own_math(math, **overrides):
    given = {"config.init.extra_math": ["additional_math", "own"], **overrides}
    return urban(math_dict={"own": math}, override_dict=given)


def every_helper():
    data = {
        "daily_limit": {
            "data": [900, 950],
            "index": [["boiler", "2005-07-01"], ["boiler", "2005-07-02"]],
            "dims": ["techs", "date"],
        },
        "zone_limit": {"data": [1e4, 2e4], "index": ["east", "west"], "dims": "zones"},
        "zone_of": {"data": ["east", "east", "west"], "index": ["X1", "X2", "X3"], "dims": "nodes"},
    }
    math = yaml.safe_load(
        (Path(__file__).parents[2] / "support" / "calliope_math.yaml").read_text()
    )
    return with_own_math(math, data_definitions=data, **{"config.build.objective": "profit"})


CASES = {
    "milp": partial(urban, "milp"),
    "resampling": partial(national, "time_resampling"),
    "clustering": partial(national, "time_clustering", extra_math=["storage_inter_cluster"]),
    "own math": every_helper,
}


@pytest.mark.parametrize("case", CASES)
def test_the_lp_and_the_results_equal_stocks(case):
    ours, stock = build(CASES[case], "arrays"), build(CASES[case], "stock")
    assert_same_lp(ours, stock)
    ours.solve(shadow_prices=[] if case == "milp" else ["system_balance"])
    assert esm_ext.report(ours).check.passed
    # Optima can tie, so Calliope reads the very same solution in its own way.
    expected = results_read_by_stock(ours, stock)
    xr.testing.assert_allclose(ours.results, expected[list(ours.results)], rtol=1e-7, atol=1e-7)
    assert set(ours.results) == set(expected)
    objective, options = ours.backend.objective, {"esm_ext": False}
    found = float(ours.results[objective])
    if case == "milp":
        # Stock still has to find and prove the optimum, but skips the designs dearer than ours.
        options |= {"objective_bound": found * (1 + 1e-5), "mip_rel_gap": 1e-7}
    stock.solve(solver_options=options, postprocessing_active=False)
    assert found == pytest.approx(float(stock.results[objective]), rel=1e-6)


def in_mode(mode):
    last = "2005-01-02" if mode == "operate" else "2005-01-01"
    return national(mode, subset={"timesteps": ["2005-01-01", last]})


@cache
def solved_by_stock(mode):
    model = in_mode(mode)
    model.build(backend="highs")
    model.solve()
    return model


@pytest.mark.parametrize(
    ("mode", "how"),
    [("operate", "arrays"), ("operate", "stock"), ("spores", "arrays"), ("spores", "stock")],
)
@pytest.mark.usefixtures("parsed_once")
def test_modes_that_solve_many_times(mode, how):
    ours, stock = build(partial(in_mode, mode), how), solved_by_stock(mode)
    ours.solve()
    assert ours.runtime.termination_condition == stock.runtime.termination_condition == "optimal"
    assert dict(ours.results.sizes) == dict(stock.results.sizes)
    name, first = ("cost_operation_variable", {}) if mode == "operate" else ("cost", {"spores": 0})
    assert float(ours.results[name][first].sum()) == pytest.approx(
        float(stock.results[name][first].sum()), rel=1e-6
    )


@pytest.mark.usefixtures("parsed_once")
def test_shadow_prices_through_the_own_backend_and_tags():
    model, stock = build(one_day, "stock"), one_day()
    model.solve(shadow_prices=["system_balance"])
    stock.build(backend="highs")
    stock.solve(shadow_prices=["system_balance"])
    prices = [m.results.shadow_price_system_balance.sel(nodes="region1") for m in (model, stock)]
    xr.testing.assert_allclose(*prices)
    assert esm_ext.report(model).step("autoscale").applied
    tags = open_model(stock).problem.columns
    at = (tags.family.isin("flow_cap") & tags.carrier.isin("ccgt")).argmax()
    assert [t.label(at) for t in (tags.quantity, tags.role, tags.node)] == [
        "power",
        "capacity",
        "region1",
    ]
    assert quantity_of(r"$\frac{\text{cost}}{\text{hour}}$") == "cost/hour"


@pytest.fixture
def solved(parsed_once):
    # The example names CBC, which would solve it, to eight digits, wherever it is installed.
    model = national(subset=DAY, override_dict=ON | {"config.solve.solver": "highs"})
    model.build()
    assert isinstance(model.backend, ArrayBackend)
    model.solve()
    return model


def test_reading_from_the_backend(solved, tmp_path):
    backend, ccgt = solved.backend, {"nodes": "region1", "techs": "ccgt", "carriers": "power"}
    xr.testing.assert_allclose(
        backend.get_variable("flow_cap", as_backend_objs=False), solved.results.flow_cap
    )
    assert backend.get_variable("flow_cap").sel(ccgt).item() == "flow_cap[region1, ccgt, power]"
    assert backend.get_variable_bounds("flow_cap").ub.sel(ccgt) == 30000
    balance = backend.get_constraint("system_balance", as_backend_objs=False, eval_body=True)
    xr.testing.assert_allclose(balance.body, balance.ub, atol=1e-6)
    assert (
        "flow_cap[region1, ccgt, power]"
        in backend.get_constraint("flow_out_max").sel(ccgt).values[0]
    )
    assert backend.shadow_prices.get("system_balance").notnull().equals(balance.ub.notnull())
    with pytest.raises(KeyError, match="Unknown variable"):
        backend.get_variable("nothing")
    backend.to_lp(tmp_path / "model.lp")
    exported = backend.to_linopy()
    exported.solve("highs")
    from_file = open_model(tmp_path / "model.lp").default_solve(esm_ext.api.Solver())[1]
    assert [from_file, exported.objective.value] == pytest.approx(
        [float(solved.results.min_cost_optimisation)] * 2
    )


@pytest.mark.usefixtures("parsed_once")
def test_changing_the_backend_equals_stock():
    ours, stock = build(one_day, "arrays"), build(one_day, "stock")
    limit = {
        "foreach": ["timesteps"],
        "equations": [{"expression": "sum(flow_out[techs=ccgt], over=[nodes, carriers]) <= 25000"}],
    }
    for backend in (ours.backend, stock.backend):
        backend.update_input("cost_flow_cap", backend.inputs.cost_flow_cap * 2)
        backend.update_variable_bounds(
            "storage",
            max=xr.DataArray([900.0], coords={"techs": ["battery"]}).reindex(
                techs=backend.inputs.techs
            ),
        )
        backend.add_constraint("own_limit", limit)
    assert_same_lp(ours, stock)


def test_fixing_unfixing_and_bounds_from_parameters(solved):
    backend, before = solved.backend, solved.results.flow_cap.copy()
    backend.fix_variable("flow_cap")
    backend.update_input("cost_flow_cap", backend.inputs.cost_flow_cap * 1000)
    solved.solve(force=True)
    xr.testing.assert_allclose(solved.results.flow_cap, before)
    backend.unfix_variable("flow_cap")
    backend.update_input("flow_cap_max", backend.inputs.flow_cap_max / 2)
    solved.solve(force=True)
    assert solved.results.flow_cap.sel(techs="ccgt").max() == pytest.approx(15000)
    with pytest.raises(calliope.exceptions.BackendError, match="update_input"):
        backend.update_variable_bounds("flow_cap", max=1)


@pytest.mark.usefixtures("parsed_once")
def test_math_beyond_the_array_backend_falls_back_with_a_line(caplog):
    class Twice(calliope.backend.helper_functions.ParsingHelperFunction):
        NAME, ALLOWED_IN = "twice", ["expression"]

        def as_math_string(self, array):
            return array

        def as_array(self, array):
            return 2 * array

    math = {
        "constraints": {
            "odd": {
                "equations": [{"expression": "twice(sum(area_use, over=[nodes, techs])) <= 900"}]
            }
        }
    }
    model = with_own_math(math, **ON)
    model.build()
    model.solve()
    assert isinstance(model.backend, calliope.backend.HighsBackendModel)
    assert "constraints:odd is beyond the array backend" in caplog.text
    assert float(model.results.area_use.sum()) == pytest.approx(450)


@pytest.mark.usefixtures("parsed_once")
def test_an_infeasible_model_ends_as_in_stock():
    model = national(
        "check_feasibility",
        override_dict={
            **ON,
            "techs.csp.flow_cap_max": 0,
            "nodes.region1.techs.ccgt.flow_cap_max": 1,
        },
    )
    model.build(objective="min_cost_optimisation")
    with pytest.warns(calliope.exceptions.BackendWarning, match="non-optimal"):
        model.solve()
    assert (model.runtime.termination_condition, len(model.results)) == ("infeasible", 0)


@pytest.mark.usefixtures("parsed_once")
def test_a_named_solver_is_kept_if_installed():
    pytest.importorskip("gurobipy")
    model = national(subset=DAY, override_dict={**ON, "config.solve.solver": "gurobi"})
    model.build()
    model.solve()
    assert (esm_ext.report(model).solver, model.runtime.termination_condition) == (
        "gurobi",
        "optimal",
    )


def largest_imbalance(model):
    balance = model.backend.get_constraint("system_balance", as_backend_objs=False, eval_body=True)
    return float(abs(balance.body - balance.ub).max())


@pytest.mark.usefixtures("parsed_once")
def test_cbc_gives_stocks_answer_to_the_digits_that_it_writes():
    needs("cbc")
    ours, stock = national(subset=DAY, override_dict=ON), one_day()
    for model in (ours, stock):
        model.build()
        model.solve()
        assert largest_imbalance(model) < 1e-7 * float(model.results.flow_out.max())
    assert esm_ext.report(ours).solver == "cbc" and esm_ext.report(ours).check.passed
    assert float(ours.results.min_cost_optimisation) == pytest.approx(
        float(stock.results.min_cost_optimisation), rel=1e-7
    )


@pytest.mark.usefixtures("parsed_once")
def test_highs_stands_in_for_a_missing_cbc(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    model = national(subset=DAY, override_dict=ON)
    assert model.config.solve.solver == "cbc"
    model.build()
    model.solve()
    assert esm_ext.report(model).solver == "highs" and largest_imbalance(model) < 1e-6


def test_calliope_run_and_a_file_that_opens_without_esm_ext(tmp_path):
    def run(*arguments):
        program = shutil.which("calliope", path=Path(sys.executable).parent)
        return subprocess.run(
            [program, "run", *arguments], capture_output=True, text=True, check=False
        )

    assert "--esm-ext-set KEY=VALUE" in run("--help").stdout
    model, report, saved = (
        EXAMPLES / "urban_scale" / "model.yaml",
        tmp_path / "r.json",
        tmp_path / "out.nc",
    )
    done = run(
        model,
        "--esm-ext",
        "--esm-ext-set",
        f"report={report}",
        "--save_netcdf",
        saved,
        "--save_csv",
        tmp_path / "csv",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "csv" / "results_flow_cap.csv").exists()
    code = (
        "import calliope, sys\nprint(calliope.read_netcdf(sys.argv[1]).results[sys.argv[2]].item())"
    )
    assert float(
        run_python(code, saved, "min_cost_optimisation", ESM_EXT="0").stdout
    ) == pytest.approx(esm_ext.Report.load(report).objective)
    assert "Did you mean" in run(model, "--esm-ext-set", "crosover=true").stderr


def test_our_commands_on_calliope_files(solved, tmp_path):
    solved.to_netcdf(tmp_path / "in.nc")
    assert calliope.read_netcdf(tmp_path / "in.nc").config.solve.solver_options == {"esm_ext": True}
    assert cli("solve", tmp_path / "in.nc", "-o", tmp_path / "out.nc", "-q").exit_code == 0
    xr.testing.assert_allclose(
        calliope.read_netcdf(tmp_path / "out.nc").results.cost, solved.results.cost
    )
    assert "cost/energy" in cli("inspect", tmp_path / "in.nc").output


@pytest.mark.parametrize("solver", [(), ("--solver", "highs")], ids=["names CBC", "HiGHS"])
def test_compare_runs_a_calliope_model_with_or_without_cbc(solver):
    model = EXAMPLES / "urban_scale" / "model.yaml"
    compared = cli("compare", model, "--scenario", "milp", "-q", *solver).output
    assert float(compared.split("differ by ")[1].split()[0]) < 2e-4 and "no tie" not in compared
    # Only Calliope's highs backend hands over the default solve's answer for the check.
    assert not solver or "only checked answers" not in compared


def test_pyomo_still_gets_its_scipy_and_only_when_it_asks():
    code = """
import sys, calliope, esm_ext
esm_ext.enable()
print("scipy.stats" in sys.modules)
from pyomo.common.dependencies import scipy, scipy_available
print(bool(scipy_available), "scipy.stats" in sys.modules)
"""
    assert run_python(code).stdout.split() == ["False", "True", "True"]


def test_old_files_and_old_pythons_are_told_what_is_needed(tmp_path, monkeypatch):
    (tmp_path / "old.yaml").write_text("model: {name: old}\nrun: {solver: cbc}\nlocations: {a: {}}")
    xr.Dataset(attrs={"calliope_version": "0.6.10"}).to_netcdf(tmp_path / "old.nc")
    for name in ("old.yaml", "old.nc"):
        assert "needs Calliope 0.7" in cli("solve", tmp_path / name).stderr
    monkeypatch.setattr(
        "esm_ext.adapters.loading.sys", type("Python", (), {"version_info": (3, 11)})
    )
    assert "needs Python 3.12" in cli("solve", tmp_path / "old.yaml").stderr


def test_exploring_a_calliope_model(solved):
    before = solved.results.copy(deep=True)
    dimensions = {"gas": "ccgt", "stored": "sum(storage_cap, over=[nodes, techs])"}
    found = esm_ext.explore(solved, dimensions, directions=10, progress=False)
    assert found.costs.max() <= 1.05 * float(before.min_cost_optimisation) * (1 + 1e-6)
    row = int(found.points.stored.idxmax())
    other = found.alternative(row)
    assert float(other.results.storage_cap.sum()) == pytest.approx(found.points.stored[row])
    assert float(other.results.storage_cap.sum()) > float(before.storage_cap.sum())
    assert np.isclose(
        solved.backend.get_variable("storage_cap", as_backend_objs=False).sum(),
        before.storage_cap.sum(),
    )
    assert solved.results.identical(before)


@pytest.mark.usefixtures("parsed_once")
def test_shadow_prices_have_pyomos_switch():
    model = national(subset=DAY, override_dict=ON | {"config.solve.solver": "glpk"})
    model.build()
    prices = model.backend.shadow_prices
    assert not prices.is_active
    model.solve(shadow_prices=["system_balance"])
    assert prices.is_active
    prices.deactivate()
    assert not prices.is_active


@pytest.mark.usefixtures("parsed_once")
def test_a_warm_start_that_stock_cannot_give_is_warned_of():
    model = national(subset=DAY, override_dict=ON | {"config.solve.solver": "glpk"})
    model.build()
    with pytest.warns(calliope.exceptions.ModelWarning, match="glpk, does not support warmstart"):
        model.solve(warmstart=True)
    assert model.runtime.termination_condition == "optimal"
