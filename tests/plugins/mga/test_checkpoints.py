"""A checkpoint resumes on another processor, and not on another model."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from esm_ext.api import EsmExtError, open_model
from esm_ext_mga import audit
from support.common import SEEDS, STORED
from support.exploring import assert_same, dying_after, explore, header_of
from support.models import small_model
from support.spaces import ball_model
from support.twins import changed, twin

ANOTHER = "another model or other settings"
ANGLES = np.arange(32) * np.pi / 16
CIRCLE = pd.DataFrame({"t0": np.cos(ANGLES), "t1": np.sin(ANGLES), "t2": 0.0})
# The arguments with which each stored run of the ball began.
RUNS = {
    "mga-adaptive-checkpoint-0.1.0.npz": {"directions": 40, "method": "adaptive"},
    "mga-table-checkpoint-0.1.0.npz": {"directions": CIRCLE},
    "mga-checkpoint-0.2.0.npz": {"directions": 60},
    "mga-table-checkpoint-0.2.0.npz": {"directions": CIRCLE},
    "mga-checkpoint-format-3.npz": {"directions": 60},
}
each_run = pytest.mark.parametrize("name", RUNS)


@pytest.fixture(scope="module")
def ball():
    return open_model(ball_model()).problem


def copy_of(name, folder):
    return shutil.copy(STORED / name, folder / "run.npz")


def points_in(path):
    legs = header_of(path)["legs"]
    return {chain: [leg["points"] for leg in own] for chain, own in legs.items()}


def assert_resumes(problem, path, **arguments):
    """Nothing is lost, and each bound is that of a run without a checkpoint."""
    before = points_in(path)
    resumed, after = explore(problem, "tech", checkpoint=path, **arguments), points_in(path)
    assert before and all(after[chain][: len(old)] == old for chain, old in before.items())
    truth = explore(problem, "tech", directions=resumed.directions)
    assert list(resumed.bounds) == pytest.approx(list(truth.bounds), rel=1e-6)
    return resumed


def assert_refused(problem, path, dimensions="tech", **arguments):
    before = path.read_bytes()
    with pytest.raises(EsmExtError, match=ANOTHER):
        explore(problem, dimensions, checkpoint=path, **arguments)
    assert path.read_bytes() == before


@settings(max_examples=3)
@given(SEEDS)
def test_a_killed_run_resumes_with_other_last_bits_but_no_other_number(
    ball, tmp_path_factory, seed
):
    path = tmp_path_factory.mktemp("run") / "run.npz"
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        dying_after(6, patch)
        explore(twin(ball, seed), "tech", directions=40, checkpoint=path)
    other = changed(ball, "row_upper", seed % ball.n_rows, lambda value: value + 1e-7)
    assert_refused(other, path, directions=40)
    assert len(assert_resumes(twin(ball, seed + 1), path, directions=40).directions) == 40


def test_computed_slacks_and_directions_may_have_other_last_bits(ball, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    first = explore(ball, "tech", 0.05, CIRCLE, checkpoint=path)
    count = dying_after(None, monkeypatch)
    again = explore(
        ball, "tech", np.nextafter(0.05, 1), CIRCLE * (1 + 2e-16) + 1e-17, checkpoint=path
    )
    assert_same(first, again)
    assert next(count) == 0
    assert_refused(ball, path, directions=CIRCLE + 1e-6)


@each_run
@pytest.mark.parametrize("plugins", [{}, {"plugins": []}], ids=["reduced", "untouched"])
def test_a_stored_checkpoint_resumes_on_another_processor(name, plugins, ball, tmp_path):
    path = copy_of(name, tmp_path)
    assert_resumes(twin(ball), path, settings=plugins, **RUNS[name])
    assert header_of(path)["format_version"] == 3


@pytest.mark.parametrize("seed", range(3))
def test_an_even_table_of_release_0_1_resumes_whichever_way_its_ties_fall(seed, ball, tmp_path):
    table = CIRCLE * (1 + 1e-15 * np.random.default_rng(seed).normal(size=CIRCLE.shape))
    path = copy_of("mga-table-checkpoint-0.1.0.npz", tmp_path)
    assert len(assert_resumes(ball, path, directions=table).directions) == len(CIRCLE)


def test_a_checkpoint_in_the_scaling_of_release_0_1_resumes_on_another_processor(tmp_path, caplog):
    m = small_model()
    for name in ("capacity", "output"):
        m[name].update(upper=5e12)
    problem, path = twin(open_model(m).problem), copy_of("mga-checkpoint-0.1.0.npz", tmp_path)
    # Its optimum is held only up to a power of two, but its points show this.
    for factor in (0.5, 2.0):
        assert_refused(problem.replace(cost=factor * problem.cost), path, directions=60)
    assert_resumes(problem, path, directions=60)
    assert "does not match to the last bit" in caplog.text


def wider_away_from_the_optimum(p):
    return changed(p, "row_upper", p.matrix.sum(axis=1) > 0, lambda value: value + 0.01)


# All but the first leave the optimum as it is.
CHANGES = {
    "a cost": lambda p: changed(p, "cost", 1, lambda value: 1.001 * value),
    "a new maximum": lambda p: changed(p, "upper", 0, lambda _: 16.9),
    "wider limits": wider_away_from_the_optimum,
}


@each_run
@pytest.mark.parametrize("change", CHANGES)
def test_a_stored_checkpoint_is_refused_for_a_changed_model(name, change, ball, tmp_path):
    assert_refused(CHANGES[change](ball), copy_of(name, tmp_path), **RUNS[name])


@pytest.mark.parametrize("change", CHANGES)
def test_on_a_large_model_the_first_directions_show_a_change(change, ball, tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "is_small", lambda _: False)
    path = copy_of("mga-checkpoint-0.2.0.npz", tmp_path)
    assert_refused(CHANGES[change](ball), path, directions=60)
    assert_resumes(twin(ball), path, directions=60)


@each_run
def test_a_stored_checkpoint_is_refused_for_other_dimensions_or_directions(name, ball, tmp_path):
    path, other = copy_of(name, tmp_path), CIRCLE.assign(t2=1.0)
    assert_refused(ball, path, directions=other)
    assert_refused(ball, path, directions=40, method="random")
    assert_refused(ball, path, ["t0", "t1"], directions=60)
    assert_refused(ball, path, ["t1", "t2", "t0"], **RUNS[name])


def test_keys_of_several_parts_and_numpys_numbers_are_named_as_people_write_them(ball):
    key = (np.int64(2030), pd.Timestamp("2030-01-01 12:00"))
    found = explore(ball, {key: "t0"}, directions=pd.DataFrame({key: [1.0]}))
    assert list(found.points.columns) == ["2030, 2030-01-01 12:00:00"]
    with pytest.raises(EsmExtError, match=r"There is no point 99\. "):
        found.alternative(np.int64(99))
    with pytest.raises(EsmExtError, match="Cannot pick 99 designs"):
        found.most_different(np.int64(99))
