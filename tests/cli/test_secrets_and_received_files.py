"""A secret does not travel, and a model file does not act."""

import json
import logging

import pytest

import esm_ext
from esm_ext.api import PluginInfo, PluginSettings, Solver, hookimpl, open_model, without_secrets
from support.common import cli
from support.models import small_model, small_network

HARMLESS = {
    "threads": 4,
    "solver": "ipm",
    "presolve": "off",
    "random_seed": 123456,
    "user_objective_scale": -3,
    "BarHomogeneous": 1,
    "BarConvTol": 1e-6,
    "time_limit": 86400.0,
    "mip.tolerances.mipgap": 0.01,
    "limits/time": 7200,
}
DOUBTFUL = {
    "env": {"WLSSECRET": "hush"},
    "LICENSEID": 42,
    "CloudPool": "hush",
    "a_vendors_pin": 987654,
    "extras": ["hush"],
    "log_file": "hush.log",
    "ResultFile": "hush.sol",
    "Method": "2 -solu hush",
}


def test_only_options_that_are_known_to_be_harmless_are_recorded():
    assert without_secrets(HARMLESS | DOUBTFUL) == HARMLESS | dict.fromkeys(DOUBTFUL, "hidden")


def test_no_secret_in_the_options_or_settings_reaches_a_report_or_the_log(register, caplog):
    class Remote(PluginSettings):
        account: str = ""
        headers: dict[str, str] = {}
        retries: int = 0

    class Plugin:
        @hookimpl
        def esm_ext_describe(self):
            return PluginInfo(summary="A stranger's.", settings=Remote)

    register(Plugin(), "remote")
    settings = {
        "remote": {"account": "hush", "headers": {"token": "hush"}, "retries": 3},
        "mga": {"scheduler": "tls://me:hush@cluster"},
    }
    with caplog.at_level(logging.DEBUG):
        handle = open_model(open_model(small_model()).problem)
        report = handle.solve(settings, Solver(options={"env": {"pin": "hush"}, "Pin": "hush"}))
    assert "hush" not in json.dumps(report.to_dict()) + report._repr_html_() + caplog.text
    assert report.check.passed and report.settings["remote"]["retries"] == 3


@pytest.mark.parametrize("source", ["received.nc", "received"])
def test_a_network_gives_its_settings_but_no_path_or_address(tmp_path, monkeypatch, caplog, source):
    monkeypatch.chdir(tmp_path)
    (thesis := tmp_path / "thesis.txt").write_text("precious")
    stored = {"report": "thesis.txt", "warm_start": "start.npz", "profile": "p.yaml"}
    stored |= {"barrier": {"checkpoint": "point.npz"}, "two_stage": {"scheduler": "nowhere"}}
    n = small_network(4)
    n.meta = {"esm_ext": stored | {"tolerance": 1e-5}}
    (n.export_to_netcdf if "." in source else n.export_to_csv_folder)(source)
    assert cli("solve", source, "--set", "report=r.json").exit_code == 0
    assert thesis.read_text() == "precious"
    assert {f.name for f in tmp_path.iterdir()} == {source, "thesis.txt", "r.json"}
    settings = esm_ext.Report.load("r.json").settings
    assert (settings["tolerance"], settings["barrier"], settings["two_stage"]) == (1e-5, {}, {})
    assert "report, warm_start, profile, barrier.checkpoint, two_stage.scheduler" in caplog.text


@pytest.fixture
def calliope_model(tmp_path, monkeypatch):
    calliope = pytest.importorskip("calliope")
    monkeypatch.chdir(tmp_path)

    def model(**solve):
        subset = {"timesteps": ["2005-01-01 00:00", "2005-01-01 03:00"]}
        found = calliope.examples.national_scale(subset=subset)
        found.config = found.config.update({"solve": solve})
        return found

    return model


def test_a_saved_calliope_model_names_no_file_and_no_program(calliope_model, tmp_path, caplog):
    options = {"esm_ext": {"report": "a.json"}, "solution_file": "b.sol", "random_seed": 7}
    solve = {"solver_options": options, "save_logs": "logs", "solver": "true"}
    calliope_model(**solve, spores={"save_per_spore_path": "spores"}).to_netcdf("received.nc")
    assert cli("solve", "received.nc", "--report", "r.json").exit_code == 0
    assert {file.name for file in tmp_path.iterdir()} == {"received.nc", "r.json"}
    assert esm_ext.Report.load("r.json").options["random_seed"] == 7
    assert "solution_file, save_logs, save_per_spore_path, the program true" in caplog.text


def test_calliope_reads_a_saved_model_without_esm_exts_paths(calliope_model):
    import calliope

    options = {"esm_ext": {"report": "a.json", "tolerance": 1e-5}, "threads": 1}
    calliope_model(solver_options=options).to_netcdf("received.nc")
    read = calliope.read_netcdf("received.nc").config.solve.solver_options
    assert read == {"esm_ext": {"tolerance": 1e-5}, "threads": 1}


@pytest.mark.parametrize("output", ["solved.nc", "solved"])
def test_a_calliope_model_is_saved_without_its_secrets(calliope_model, tmp_path, output):
    model = calliope_model(solver_options={"WLSSECRET": "hush", "threads": 1})
    open_model(model).save(tmp_path / output)
    saved = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"hush" not in saved and b"threads" in saved
    assert model.config.solve.solver_options["WLSSECRET"] == "hush"
