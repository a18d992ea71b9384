"""No output replaces an input, and no solve is lost for want of a place to save it."""

import json
import os
import shutil
import stat
import sys
from pathlib import Path

import pypsa
import pytest

from esm_ext.api import EsmExtError, Solver, open_model, write_text
from esm_ext.reports.report import Report
from support.common import QUIET, cli, needs
from support.models import small_network

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")
LP = "min\nobj: 2 x + 3 y\nst\nc: x + y >= 4\nend\n"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, n = tmp_path_factory.mktemp("inputs"), small_network(4)
    n.export_to_csv_folder(folder / "csv")
    n.export_to_netcdf(folder / "n.nc")
    n.add("Carrier", "=1+1")
    n.export_to_netcdf(folder / "formula.nc")
    (n := small_network(4)).set_scenarios({"a": 0.5, "b": 0.5})
    n.export_to_netcdf(folder / "scenarios.nc")
    (folder / "m.lp").write_text(LP)
    (folder / "c.yaml").write_text("tolerance: 1.0e-6\n")
    (folder / "self.yaml").write_text("report: self.yaml\n")
    (folder / "empty").mkdir()
    return folder


@pytest.fixture(autouse=True)
def here(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "here"))


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve csv -o csv/generators.csv", "is an input"),
        ("solve csv --report csv/meta.json", "is an input"),
        ("explain csv -o csv/../csv/loads.csv", "is an input"),
        ("explore n.nc --config c.yaml -o c.yaml", "is an input"),
        ("solve m.lp --config self.yaml", "is an input"),
        ("compare m.lp --set report=m.lp", "is an input"),
        ("solve m.lp --solver-option log_file=m.lp", "is an input"),
        ("solve m.lp --solver-option read_solution_file=c.yaml -o c.yaml", "is an input"),
        ("solve m.lp --set warm_start=out -o out", "named twice"),
        ("solve n.nc -o empty --report empty/r.html", "lies in empty"),
        ("solve n.nc -o m.lp --report empty", "it is a folder"),
        ("solve m.lp -o empty", "it is a folder"),
        ("solve n.nc -o csv", "with files in it"),
        (f"solve m.lp -o {'x' * 300}", "too long"),
        ("solve scenarios.nc -o tables", "Name a NetCDF file"),
        ("solve formula.nc -o tables", "would run '=1+1' in carriers.csv as a formula. Name a Net"),
        ("explore n.nc --plot space.foo", "image format"),
    ],
    ids=lambda text: text[:50],
)
def test_an_output_that_would_do_harm_or_fail_is_refused_before_the_solve(command, cause):
    before, result = contents(), cli(*command.split())
    assert (result.exit_code, result.stdout, contents()) == (1, "", before)
    assert cause in result.stderr


def test_a_name_that_a_spreadsheet_would_run_is_kept_in_netcdf():
    assert cli("solve", "formula.nc", "-o", "out.nc").exit_code == 0
    assert "=1+1" in pypsa.Network("out.nc").carriers.index


def test_a_flag_may_repeat_the_file_of_its_setting():
    assert cli("solve", "m.lp", "--report", "r.json", "--set", "report=r.json").exit_code == 0


@pytest.mark.parametrize("name", ["model_config/techs.yaml", "data_tables/costs.csv"])
def test_the_files_of_a_calliope_model_are_inputs(name):
    examples = Path(pytest.importorskip("calliope").__file__).with_name("example_models")
    model = shutil.copytree(examples / "national_scale", Path("model"))
    assert "is an input" in cli("solve", model / "model.yaml", "--report", model / name).stderr


@posix
def test_what_is_replaced_keeps_its_permissions_and_a_link_stays_one():
    Path("private.json").touch(0o600)
    Path("link.json").symlink_to("private.json")
    Path("empty").chmod(0o750)
    assert cli("solve", "n.nc", "-o", "empty", "--report", "link.json").exit_code == 0
    modes = [stat.S_IMODE(os.stat(name).st_mode) for name in ("private.json", "empty")]
    assert modes == [0o600, 0o750] and Path("link.json").is_symlink()
    assert Report.load("private.json").objective == pytest.approx(pypsa.Network("empty").objective)


@posix
def test_a_pipe_gets_the_report_once_and_stays_a_pipe():
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert cli("solve", "n.nc", "--set", "report=pipe").exit_code == 0
        assert json.loads(reader.read())["status"] == "optimal" and Path("pipe").is_fifo()


@posix
def test_a_file_that_is_open_already_is_added_to():
    with open("log", "w") as log:
        print("earlier", file=log, flush=True)
        write_text(f"/dev/fd/{log.fileno()}", "later\n")
    assert Path("log").read_text() == "earlier\nlater\n"


def test_a_report_that_cannot_be_written_after_the_solve_costs_no_results(monkeypatch, caplog):
    def fail(self, path):
        raise EsmExtError(f"Cannot write {path}: No space left on device.")

    monkeypatch.setattr(Report, "save", fail)
    (n := small_network(4)).optimize(solver_options={**QUIET, "esm_ext": {"report": "r.json"}})
    assert n.generators.p_nom_opt.any() and "No space left" in caplog.text
    result = cli("solve", "n.nc", "-o", "out.nc", "--report", "r.json")
    assert result.exit_code == 1 and pypsa.Network("out.nc").generators.p_nom_opt.any()


@pytest.mark.parametrize("error", [MemoryError(), OSError("NetCDF: Memory allocation failure")])
def test_lack_of_memory_is_called_that(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("esm_ext.adapters.files.lp_file.read", fail)
    assert "The memory ran out while reading m.lp" in cli("inspect", "m.lp").stderr


PRODUCTS = "min\nobj: [ 2 x^2 + 2 x * y + 4 y^2 ] / 2 + y\nst\nc: x + y >= 4\nbounds\n{}\nend\n"


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_the_named_solver_takes_a_qp_with_products_and_no_infeasible_point_is_saved(solver):
    needs(solver)
    Path("q.lp").write_text(PRODUCTS.format("x <= 2"))
    flags = ["--solver", solver, "-o", "q.sol", "--report", "r.json"]
    assert cli("solve", "q.lp", *flags).exit_code == 0
    report, lines = Report.load("r.json"), Path("q.sol").read_text().splitlines()
    assert (report.solver, report.objective) == (solver, pytest.approx(18, rel=1e-5))
    assert [float(line[2:]) for line in lines[7:9]] == pytest.approx([2, 2], rel=1e-5)
    Path("q.sol").unlink()
    Path("q.lp").write_text(PRODUCTS.format("x <= 1\ny <= 1"))
    assert cli("solve", "q.lp", *flags).exit_code == 3
    assert not Path("q.sol").exists() and not Report.load("r.json").has_answer
    assert "not installed" in cli("solve", "q.lp", "--solver", "magic").stderr


def test_a_point_that_a_limit_left_infeasible_is_not_called_feasible():
    rows = "".join(f"x{i} + 2 x{(i + 1) % 7} + x{(i + 3) % 7} >= {3 + i}\n" for i in range(7))
    Path("m.lp").write_text(f"min\nobj: {' + '.join(f'x{i}' for i in range(7))}\nst\n{rows}end\n")
    handle, options = open_model("m.lp"), {"simplex_iteration_limit": 1, "presolve": "off"}
    assert handle.solve({}, Solver(options=options)).status == "iteration_limit"
    handle.save(Path("m.sol"))
    assert "Feasible" not in Path("m.sol").read_text().splitlines()
    flags = [f"--solver-option={name}={value}" for name, value in options.items()]
    assert "no answer" in cli("solve", "n.nc", "-o", "out.nc", *flags).stderr
