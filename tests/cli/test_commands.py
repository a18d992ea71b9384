import json
import signal
import subprocess
import sys

import click
import highspy
import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import esm_ext
from esm_ext.api import open_model
from esm_ext.cli.options import shared_flags
from esm_ext.common.files import atomic_path
from esm_ext.common.tables import cell
from esm_ext.examples import demo_network
from support.common import QUIET, cli, run_python
from support.models import small_model, small_network


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    n, m = small_network(), small_model()
    n.export_to_netcdf(folder / "network.nc")
    n.export_to_csv_folder(folder / "csv")
    m.to_netcdf(folder / "linopy.nc")
    m.to_file(folder / "model.lp")
    m.to_file(folder / "model.mps")
    n.optimize(solver_options=QUIET, include_objective_constant=False)
    m.solve("highs", **QUIET)
    return folder, n.objective, m.objective.value


def assert_one_line(result, *words):
    assert result.exit_code == 1
    (line,) = result.stderr.splitlines()
    assert all(word in line for word in words), line


@pytest.mark.parametrize(("source", "target"), [("network.nc", "out.nc"), ("csv", "out")])
def test_solve_a_network(files, tmp_path, source, target):
    folder, objective, _ = files
    result = cli(
        "solve", folder / source, "-o", tmp_path / target, "--report", tmp_path / "r.json", "-q"
    )
    assert result.exit_code == 0
    assert pypsa.Network(tmp_path / target).objective == pytest.approx(objective)
    assert json.loads((tmp_path / "r.json").read_text())["check"]["passed"]


def test_solve_a_linopy_file(files, tmp_path):
    assert cli("solve", files[0] / "linopy.nc", "-o", tmp_path / "out.nc").exit_code == 0
    assert linopy.read_netcdf(tmp_path / "out.nc").objective.value == pytest.approx(files[2])


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_solve_a_solver_file(files, tmp_path, name):
    assert cli("solve", files[0] / name, "-o", tmp_path / "out.sol").exit_code == 0
    highs = highspy.Highs()
    highs.readModel(str(files[0] / name))
    assert highs.readSolution(str(tmp_path / "out.sol"), 0) == highspy.HighsStatus.kOk
    assert np.dot(highs.getLp().col_cost_, highs.getSolution().col_value) == pytest.approx(files[2])


def test_a_quadratic_lp_file_is_checked_unless_it_multiplies_two_variables(tmp_path):
    text = "min\nobj: - 2 x + [ 2 x^2 + {}2 y^2 ] / 2\nst\nc: x + y <= 5\nend\n"
    (tmp_path / "squares.lp").write_text(text.format(""))
    assert cli("solve", tmp_path / "squares.lp", "--report", tmp_path / "r.json").exit_code == 0
    report = esm_ext.Report.load(tmp_path / "r.json")
    assert (report.check.passed, report.objective) == (True, pytest.approx(-1))
    (tmp_path / "q.lp").write_text(text.format("1 x * y + "))
    result = cli("solve", tmp_path / "q.lp")
    assert result.exit_code == 0
    assert "unchecked" in result.output
    assert_one_line(cli("inspect", tmp_path / "q.lp"), "quadratic")


def test_flags_win_over_the_config_file(files, tmp_path):
    (tmp_path / "c.yaml").write_text(
        "plugins: [autoscale]\ncrossover: {solution: vertex}", "utf-16"
    )
    flags = [
        "--config",
        tmp_path / "c.yaml",
        "--plugins",
        "crossover",
        "--set",
        "crossover.method=ipx",
    ]
    cli(
        "solve",
        files[0] / "model.lp",
        *flags,
        "--solver-option",
        "presolve=off",
        "--report",
        tmp_path / "r.json",
    )
    report = json.loads((tmp_path / "r.json").read_text())
    assert [(s["plugin"], s["details"]) for s in report["steps"]] == [
        ("crossover", {"solution": "vertex"})
    ]
    assert report["method"] == "ipx with crossover"


PRESETS = "solving: {solver: {name: %s, options: b}, solver_options: {a: {}, b: {%s}}}"


@pytest.mark.parametrize(
    ("text", "more", "options", "warning"),
    [
        (PRESETS % ("highs", "threads: 3, esm_ext: true"), [], {"threads": 3}, ""),
        (PRESETS % ("highs", "threads: 3"), ["--solver-option", "threads=1"], {"threads": 1}, ""),
        (PRESETS % ("gurobi", "Method: 2"), [], {}, "--solver gurobi"),
        ("config: {solve: {solver_options: {threads: 3}}}", [], {"threads": 3}, ""),
        ("solving: {solver: {options: elsewhere}}", [], {}, "no solver options are used"),
    ],
)
def test_a_presets_options_are_used_or_said_not_to_be(
    files, tmp_path, caplog, text, more, options, warning
):
    @click.command()
    @shared_flags
    def command(flags):
        assert flags.solver_for(flags.open(files[0] / "model.lp")).options == options

    (config := tmp_path / "config.yaml").write_text(text)
    command(["--config", str(config), *more], standalone_mode=False)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_times_and_periods_are_named_as_people_write_them():
    n = small_network(4)
    n.set_snapshots(pd.date_range("2030-01-01 06:00", periods=4, freq="h"))
    n.investment_periods = [2030, 2040]
    columns = open_model(n).problem.columns
    first = (columns.family.isin("Generator-p") & columns.asset.isin("Generator wind")).argmax()
    when = "2030-01-01 06:00 in period 2030"
    assert columns.describe(first) == f"Generator-p[Generator wind, {when}]"
    assert columns.time.texts()[first] == cell(n.snapshots[0]) == when
    assert columns.time.matches("* 06:00 in period 2030")[first]


def test_compare_demo_and_plugins(files):
    for result in (cli("compare", files[0] / "network.nc", "-q"), cli("demo", "--days", 4)):
        assert result.exit_code == 0
        assert float(result.output.split("differ by ")[1].split()[0]) < 1e-9
        assert "Largest differences" in result.output
    assert all(name in cli("plugins").output for name in ("autoscale", "crossover", "two_stage"))


def test_inspect_names_the_assets_behind_trouble(tmp_path):
    n = small_network()
    n.add("Link", "free $\\pipe$", bus0="a", bus1="b", p_nom_extendable=True)
    n.generators.loc["solar", "marginal_cost"] = 1e-7
    n.export_to_netcdf(tmp_path / "n.nc")
    output = cli("inspect", tmp_path / "n.nc", "--plot", tmp_path / "plot.png").output
    assert "Link free $\\pipe$" in output.split("Cost-free unbounded")[1].split("Dummy")[0]
    assert "Generator solar" in output.split("Dummy costs")[1]
    assert "cost/power" in output
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["network.nc", "linopy.nc", "model.lp", "model.mps"])
def test_a_cut_off_file(files, tmp_path, name):
    whole = (files[0] / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 4])
    assert_one_line(cli("solve", tmp_path / name), name, "cut off")


def test_missing_and_wrong_kind_files(files, tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "notes.txt").write_text("hello")
    assert_one_line(cli("solve", tmp_path / "absent.nc"), "does not exist")
    assert_one_line(cli("solve", tmp_path / "other.nc"), "holds no model")
    assert_one_line(cli("solve", tmp_path / "notes.txt"), "not a model")
    assert_one_line(cli("solve", tmp_path), "not a model")
    model = files[0] / "network.nc"
    assert_one_line(cli("solve", model, "--plugins", "autoscal"), "Did you mean")
    assert_one_line(cli("solve", model, "--solver", "magic"), "not installed")
    assert_one_line(cli("solve", model, "-o", model), "overwritten")
    assert_one_line(cli("solve", model, "-o", tmp_path / "no" / "out.nc"), "folder does not exist")


def test_a_nan_is_named(tmp_path):
    n = small_network()
    n.generators_t.p_max_pu.loc[n.snapshots[3], "wind"] = np.nan
    n.export_to_netcdf(tmp_path / "n.nc")
    assert_one_line(cli("solve", tmp_path / "n.nc"), "p_max_pu", "'wind'", "NaN")
    (tmp_path / "n.lp").write_text("min\nobj: x\nst\ndemand: x + nan wind >= 1\nend\n")
    assert_one_line(cli("solve", tmp_path / "n.lp"), "wind", "NaN")


def test_an_infeasible_model_leaves_the_old_output(tmp_path):
    (tmp_path / "m.lp").write_text("min\nobj: x\nst\na: x >= 2\nb: x <= 1\nend\n")
    (tmp_path / "out.sol").write_text("precious")
    result = cli("solve", tmp_path / "m.lp", "-o", tmp_path / "out.sol")
    assert (result.exit_code, (tmp_path / "out.sol").read_text()) == (3, "precious")
    assert "infeasible" in result.output


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (target := tmp_path / "out.nc").write_text("precious")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "precious")


def test_a_missing_extra_is_named(files):
    code = "import sys; sys.modules['pypsa'] = None; from esm_ext.cli.main import main; main()"
    done = run_python(code, "solve", files[0] / "network.nc")
    assert done.returncode == 1
    assert "pip install 'esm-ext[pypsa]'" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("plugins", ["barrier,crossover", ""])
def test_ctrl_c_stops_a_solve_and_writes_nothing(tmp_path, plugins):
    demo_network(365, step_hours=1).export_to_netcdf(tmp_path / "n.nc")
    start = "import signal; signal.signal(2, signal.default_int_handler); import esm_ext.__main__"
    command = [
        sys.executable,
        "-c",
        start,
        "solve",
        tmp_path / "n.nc",
        "-o",
        tmp_path / "out.nc",
        "--plugins",
        plugins,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if "esm-ext: starting" in line or "Presolving" in line)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    assert process.returncode == 130
    assert not (tmp_path / "out.nc").exists()
