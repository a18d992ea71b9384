from pathlib import Path

import pytest

from esm_ext.api import SettingsError, resolve
from esm_ext.protocol.yaml_input import parse_assignments, parse_duration, read_config

TEXT = "esm_ext:\n  # größer\n  tolerance: 1e-5\n  crossover: {solution: vertex}\n"
EXPECTED = {"tolerance": 1e-5, "crossover": {"solution": "vertex"}}


def test_which_plugins_are_on():
    assert set(resolve(True).plugins) == {
        "early_design",
        "autoscale",
        "barrier",
        "big_m",
        "budget_cut",
        "coarse_start",
        "crossover",
        "explain",
        "flow_reduction",
        "screening",
    }
    assert resolve({"plugins": "crossover, autoscale"}).plugins == ["crossover", "autoscale"]
    assert "autoscale" not in resolve({"autoscale": False}).plugins
    assert "two_stage" in resolve({"two_stage": True}).plugins
    assert resolve({"plugins": [], "profile": "p.yaml"}).of("tune").profile == Path("p.yaml")


def test_settings_survive_a_round_trip():
    settings = resolve({**EXPECTED, "flow_reduction": False, "autoscale": {"method": "asset"}})
    again = resolve(settings.to_dict())
    assert again.model_dump() == settings.model_dump()
    assert again.of("autoscale").model_fields_set == {"method"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"plugins": ["autoscal"]}, "Did you mean 'autoscale'"),
        ({"crosover": True}, "Did you mean 'crossover'"),
        ({"crossover": {"solutoin": "auto"}}, "Did you mean 'solution'"),
        ({"crossover": {"solution": "vertx"}}, "Did you mean 'vertex'"),
        ({"profil": "x"}, "Did you mean 'profile'"),
        ({"tolerance": -1}, "greater than 0"),
        ({"plugins": 3}, "list of names"),
        ({"autoscale": {"quantities": {"x": "a+b"}}}, "not a unit"),
        ("yes please", "true, false, or a mapping"),
    ],
)
def test_bad_settings_name_the_remedy(given, message):
    with pytest.raises(SettingsError, match=message):
        resolve(given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    (path := tmp_path / "settings.yaml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_config(path)[0] == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "config: {solve: {solver_options: {esm_ext: {deterministic: true}}}}",
        "solving:\n  solver: {options: b}\n"
        "  solver_options: {a: {esm_ext: 1}, b: {esm_ext: {deterministic: true}}}",
        "deterministic: true",
    ],
)
def test_settings_are_found_in_the_frameworks_yaml(tmp_path, text):
    (path := tmp_path / "config.yaml").write_text(text)
    assert read_config(path)[0] == {"deterministic": True}


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}x]\n" for i in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"#" * 300_000, "larger than 256 KiB"),
        (b"[" * 100_000, "deeper than 20"),
        (LAUGHS.encode(), "more than 50000 values"),
        (b"a: &a [*a]", "more than 50000 values"),
        (b"a: [1,\nb: }", "line 2"),
        (b"a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        (b"a: 1\n# gr\xf6\xdfer", "line 2, is neither UTF-8 nor UTF-16"),
        (b"- a list", "holds no settings"),
        (b"a: {b: 1}\nc: 2\n'a': {d: 1}", "line 3.*'a' stands in line 1 too"),
        (b"esm_ext:\n  a: {b: 1,\n    b: 2}", "line 3.*'b' stands in line 2 too"),
    ],
    ids=range(10),
)
def test_bad_files_are_refused(tmp_path, content, message):
    (path := tmp_path / "settings.yaml").write_bytes(content)
    with pytest.raises(SettingsError, match=message):
        read_config(path)[0]


def test_a_key_may_override_a_merged_one(tmp_path):
    (path := tmp_path / "settings.yaml").write_text("a: &a {b: 1}\nesm_ext: {<<: *a, b: 2}")
    assert read_config(path)[0] == {"b": 2}


def test_a_setting_that_slipped_out_of_its_block_gets_a_warning(tmp_path, caplog):
    (path := tmp_path / "settings.yaml").write_text(TEXT + "deterministic: true\n")
    assert read_config(path)[0] == EXPECTED
    assert "'deterministic' stands beside esm_ext" in caplog.text


def test_flags_and_durations():
    assert parse_assignments(["tolerance=1e-5", "crossover.solution=vertex"]) == EXPECTED
    assert [parse_duration(text) for text in ("90", "30m", "1.5h", 2.5)] == [90, 1800, 5400, 2.5]
    with pytest.raises(SettingsError, match="key=value"):
        parse_assignments(["vertex"])
    with pytest.raises(SettingsError, match="length of time"):
        parse_duration("soon")
