"""What a release stored still opens, with the meaning that it had.

The tests of MGA and of tuning resume the stored checkpoints, on their own models.
"""

import json

import pytest
import yaml

import esm_ext
from esm_ext.api import SettingsError, migrated_settings, open_model, resolve, solve_problem
from esm_ext_tune.migration import migrated, migrated_space
from support.common import STORED
from support.models import small_network


def stored(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@stored("report-*.json")
def test_a_stored_report_opens_whole(path):
    text, report = path.read_text(), esm_ext.Report.load(path)
    data = json.loads(text.replace('"coarse_start"', '"barrier"')) | {"format_version": 2}
    data["check"]["tolerance"] = None
    assert {key: report.to_dict()[key] for key in data} == data
    assert "optimal" in report.summary() and "flow_reduction" in report._repr_html_()
    assert report.step("barrier").reason


def test_a_reports_settings_are_migrated_only_if_a_release_stored_them(tmp_path):
    data, path = json.loads((STORED / "report-0.3.0.json").read_text()), tmp_path / "report.json"
    path.write_text(json.dumps(data | {"settings": {"coarse_start": False}}))
    (report := esm_ext.Report.load(path)).settings.pop("barrier")
    report.save(path)
    assert esm_ext.Report.load(path).settings == {"coarse_start": False}


FOR_THE_BARRIER = {
    "tuning-profile-0.1.0.yaml": {"barrier": {"always": True}},
    "tuning-profile-0.2.0.yaml": {"barrier": False, "coarse_start": False},
}


@stored("tuning-profile-*.yaml")
def test_a_stored_profile_opens_whole_and_applies(path):
    data = yaml.safe_load(path.read_text()) | {"format_version": 2}
    settings = next(iter(data["partitions"].values()))["settings"]
    if settings.pop("coarse_start", None) is not None:
        settings |= FOR_THE_BARRIER[path.name]
    assert esm_ext.load_profile(path).model_dump(mode="json") == data
    report = solve_problem(open_model(small_network()).problem, {"profile": path}).report
    assert report.step("tune").applied and report.check.passed


@pytest.mark.parametrize(
    ("former", "today"),
    [
        ({"build": "linopy"}, {"build": "arrays"}),
        ({"coarse_start": {"estimate": "barrier"}}, {"barrier": {"always": True}}),
        (
            {"coarse_start": {"interior": True, "block": 2}, "barrier": {"first": True}},
            {"coarse_start": {"block": 2}, "barrier": {"interior": True, "first": True}},
        ),
        ({"coarse_start": {"serve_ipm": False}, "barrier": False}, {"barrier": False}),
    ],
)
def test_a_removed_setting_is_migrated_in_a_file_and_refused_from_a_user(former, today):
    assert migrated_settings(former) == today
    resolve(today)
    with pytest.raises(SettingsError, match=r"'build'|'coarse_start\."):
        resolve(former)


def test_coarse_start_stands_for_the_barrier_only_in_a_stored_file():
    for settings, was_on in (({"plugins": "coarse_start"}, True), ({"coarse_start": False}, False)):
        assert ("barrier" in resolve(migrated_settings(settings)).plugins) is was_on
        assert ("barrier" in resolve(settings).plugins) is not was_on


def test_the_choices_of_a_stored_tuning_checkpoint_name_the_barrier():
    plugin, estimate = "esm_ext.coarse_start", "esm_ext.coarse_start.estimate"
    data = json.loads((STORED / "tuning-checkpoint-0.2.0.json").read_text())
    space = migrated_space(data["space"])
    assert plugin not in space and space[estimate] == ["auto", "aggregate"]
    assert space["esm_ext.barrier"] == space["esm_ext.barrier.always"][::-1] == [True, False]
    notes = {"all": [{plugin: False, estimate: "aggregate"}, {estimate: "barrier", "presolve": 1}]}
    assert migrated(notes) == {
        "all": [{"esm_ext.barrier": False}, {"esm_ext.barrier.always": True, "presolve": 1}]
    }


@stored("mga-result-*.nc")
def test_a_stored_exploration_opens_and_is_saved_again_whole(path, tmp_path):
    (old := esm_ext.load_exploration(path)).save(tmp_path / "again.nc")
    new = esm_ext.load_exploration(tmp_path / "again.nc")
    for before, after in zip(
        *(r.values() if isinstance(r, dict) else [r] for r in (old, new)), strict=True
    ):
        assert len(before.points) > 1 and before.statistics == after.statistics
        for name in ("points", "costs", "directions", "optima"):
            assert getattr(before, name).equals(getattr(after, name))
