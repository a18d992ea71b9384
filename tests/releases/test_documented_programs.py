"""The programs, settings and commands of the last release's user docs still work."""

import json
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from click.testing import CliRunner

import esm_ext
from esm_ext.api import nest, resolve
from esm_ext.examples import demo_network
from esm_ext.protocol.yaml_input import read_config
from support.common import QUIET, cli
from support.examples import assert_prints_as_shown, examples_of
from support.models import small_model

ROOT, DOCUMENTED = Path(__file__).parents[2], Path(__file__).with_name("documented")
PAGES = sorted(DOCUMENTED.rglob("*.md"))
IN_THE_TEXT = yaml.safe_load((DOCUMENTED / "in_the_text.yaml").read_text("utf-8"))


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.S)
    return [block for page in PAGES for block in pattern.findall(page.read_text("utf-8"))]


def command(start):
    """The arguments of the one documented command that starts so."""
    (line,) = (line for block in blocks("sh") for line in block.splitlines() if start in line)
    return shlex.split(line, comments=True)[1:]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_showed(page):
    today = examples_of(ROOT / page.relative_to(DOCUMENTED))
    if [code for code, _ in examples_of(page)] == [code for code, _ in today]:
        pytest.skip("today's page has the same programs, which test_docs.py runs")
    assert_prints_as_shown(page)


@pytest.mark.parametrize("text", IN_THE_TEXT["settings"] + blocks("yaml"))
def test_the_settings_give_a_checked_solve(text):
    ((key, value),) = yaml.safe_load(text).items()
    Path("results").mkdir()
    Path("settings.yaml").write_text(yaml.safe_dump(nest(key, value)))
    settings = read_config(Path("settings.yaml"))[0]
    if resolve(settings).of("barrier").scheduler:
        # The address is an example, so nothing may connect to it.
        assert resolve(settings).of("barrier").scheduler in text
        return
    (m := small_model()).solve("highs", esm_ext=settings, **QUIET)
    assert esm_ext.report(m).check.passed


@pytest.mark.parametrize("line", IN_THE_TEXT["commands"])
def test_the_commands_in_the_text_exist_with_their_flags(line):
    assert cli(*shlex.split(line)[1:], "--help").exit_code == 0


def test_solve_writes_a_solved_network():
    demo_network(1).export_to_netcdf("network.nc")
    assert cli(*command("esm-ext solve network.nc")).exit_code == 0
    assert esm_ext.api.open_model("solved.nc").model.generators.p_nom_opt.sum() > 0


def test_explain_writes_the_violations():
    n = demo_network(1)
    n.generators["p_nom_max"] = 1.0
    n.export_to_netcdf("network.nc")
    assert "infeasible" in cli(*command("esm-ext explain")).output
    assert len(Path("violations.csv").read_text().splitlines()) > 1


def test_tune_writes_a_profile_and_a_plot():
    pytest.importorskip("matplotlib")
    demo_network(2).export_to_netcdf("network.nc")
    briefly = ["--window", "4", "--budget", "2s", "--workers", "1"]
    assert cli(*command("esm-ext tune"), *briefly).exit_code == 0
    assert esm_ext.load_profile("profile.yaml").partitions and Path("path.png").stat().st_size


def test_calliope_runs_with_its_flags():
    calliope = pytest.importorskip("calliope")
    from calliope.cli import cli as calliopes

    example = Path(calliope.__file__).with_name("example_models") / "national_scale" / "model.yaml"
    arguments = [str(example) if each == "model.yaml" else each for each in command("calliope run")]
    hours = "{config.init.subset.timesteps: ['2005-01-01 00:00', '2005-01-01 03:00']}"
    done = CliRunner().invoke(calliopes, [*arguments, "--override_dict", hours])
    assert done.exit_code == 0, done.output
    assert esm_ext.report().settings["crossover"] and esm_ext.report().check.passed
    assert calliope.read_netcdf("out.nc").results.data_vars


def test_the_example_plugin_transforms_a_model(register):
    hooks = runpy.run_path(str(DOCUMENTED / "esm_ext_unit_rows.py"))
    register(SimpleNamespace(**{k: v for k, v in hooks.items() if "esm_ext_" in k}), "unit_rows")
    Path("model.lp").write_text("min\nobj: 2 x + 3 y\nst\nc: 500 x + 2 y >= 1000\nend\n")
    arguments = [*command("unit_rows.above"), "--plugins", "unit_rows", "--report", "report.json"]
    assert cli(*arguments).exit_code == 0
    report = json.loads(Path("report.json").read_text())
    assert (report["steps"][0]["applied"], report["objective"]) == (True, pytest.approx(4))
    assert [trial["outcome"] for trial in report["attempts"]] == ["passed"]
