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
