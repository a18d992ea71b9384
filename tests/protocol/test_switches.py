"""Every way to write on and off means the same, wherever settings are given."""

import numpy as np
import pytest

import esm_ext
from esm_ext.api import SettingsError, merge, resolve
from esm_ext.protocol.yaml_input import parse_assignments, read_config
from support.common import QUIET
from support.models import small_model

OFF = [False, 0, 0.0, "0", "false", "False", "no", "off", " OFF ", np.False_, np.int64(0)]
ON = [True, 1, "1", "true", "Yes", "on", np.True_]
SPELLINGS = pytest.mark.parametrize(
    ("value", "is_on"), [(each, False) for each in OFF] + [(each, True) for each in ON]
)


@SPELLINGS
def test_a_plugin_is_switched(value, is_on):
    for plugin in ("barrier", "two_stage"):
        assert (plugin in resolve({plugin: value}).plugins) is is_on
    layered = resolve(merge({"barrier": {"always": True}}, {"barrier": value}))
    assert ("barrier" in layered.plugins, layered.of("barrier").always) == (is_on, is_on)


def test_none_leaves_a_plugin_as_it_is_by_default():
    assert resolve({"barrier": None, "two_stage": None}).plugins == resolve().plugins


@pytest.mark.parametrize("value", [2, -1, "perhaps", "", []])
def test_what_is_no_switch_is_refused(value):
    with pytest.raises(SettingsError, match="'barrier'"):
        resolve({"barrier": value})


def test_a_plugin_that_is_off_stays_off_beside_its_shortcut():
    assert "tune" not in resolve({"profile": "p.yaml", "tune": 0}).plugins


@pytest.mark.parametrize("value", OFF)
def test_off_is_not_the_name_of_a_file(value):
    settings = resolve({"warm_start": value, "report": value, "barrier": {"checkpoint": value}})
    assert (settings.warm_start, settings.report) == (False, None)
    assert settings.of("barrier").checkpoint is None


@pytest.mark.parametrize("text", ["0", "no", "'false'", "off"])
def test_flags_and_files_switch_off(text, tmp_path):
    assert "barrier" not in resolve(parse_assignments([f"barrier={text}"])).plugins
    (path := tmp_path / "settings.yaml").write_text(f"esm_ext: {{two_stage: {text}}}")
    assert "two_stage" not in resolve(read_config(path)[0]).plugins
    path.write_text(f"esm_ext: {text}")
    assert resolve(read_config(path)[0]).plugins == []


@pytest.mark.parametrize(("value", "is_on"), [(0, False), ("off", False), (1, True), ("yes", True)])
def test_esm_ext_itself_is_switched_in_options_and_in_the_environment(value, is_on, monkeypatch):
    def has_report(**options):
        (m := small_model()).solve("highs", **QUIET, **options)
        return id(m) in esm_ext._state.reports

    monkeypatch.setenv("ESM_EXT", str(int(not is_on)))
    assert has_report(esm_ext=value) is is_on
    monkeypatch.setenv("ESM_EXT", str(value))
    assert has_report() is is_on
