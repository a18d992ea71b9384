"""What a release offered still exists, and what it stored still opens.

The tests of MGA and of tuning resume the stored checkpoints, on their own models.
"""

import json

import pytest
import yaml

import esm_ext
from esm_ext.api import open_model, resolve, solve_problem
from support.common import STORED
from support.models import small_network
from support.surface import surface


def stored(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def takes_the_same_calls(old, new):
    """Positions stay, keywords stay, and nothing more must be given."""
    positional = [p[:2] for p in old if p[1].startswith("POSITIONAL")]
    return (
        [p[:2] for p in new[: len(positional)]] == positional
        and {p[0] for p in old} <= {p[0] for p in new}
        and {p[0] for p in new if p[2]} <= {p[0] for p in old if p[2]}
    )


@stored("surface-*.json")
def test_released_names_arguments_hooks_settings_and_flags_still_exist(path):
    released, today = json.loads(path.read_text()), surface()
    assert len(released) > 500 and not released.keys() - today.keys()
    changed = [
        name
        for name, old in released.items()
        if old and not takes_the_same_calls(old, today[name] or [])
    ]
    assert not changed


def test_a_moved_or_newly_required_argument_would_be_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", True], ["b", "POSITIONAL_OR_KEYWORD", False]
    assert takes_the_same_calls([a], [a, b])
    assert not any(
        takes_the_same_calls(*pair) for pair in (([a, b], [b, a]), ([a, b], [a]), ([b], [b, a]))
    )


@stored("report-*.json")
def test_a_stored_report_opens_whole(path):
    data, report = json.loads(path.read_text()), esm_ext.Report.load(path)
    assert {key: report.to_dict()[key] for key in data} == data
    assert "optimal" in report.summary() and "flow_reduction" in report._repr_html_()


@stored("tuning-profile-*.yaml")
def test_a_stored_profile_opens_whole_and_applies(path):
    assert esm_ext.load_profile(path).model_dump(mode="json") == yaml.safe_load(path.read_text())
    report = solve_problem(open_model(small_network()).problem, {"profile": path}).report
    assert report.step("tune").applied and report.check.passed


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


def test_the_old_name_of_the_array_backend_is_still_taken():
    assert (resolve().build, resolve({"build": "linopy"}).build) == ("arrays", "linopy")
