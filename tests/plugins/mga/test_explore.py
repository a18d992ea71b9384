import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import esm_ext
from benchmarks.generated.energy_hub import DIMENSIONS, energy_hub
from esm_ext.api import (
    EsmExtError,
    ModelError,
    SettingsError,
    open_model,
)
from esm_ext_mga import checkpoint
from esm_ext_mga.geometry import Hull
from support.common import QUIET, SEEDS, STORED, cli
from support.exploring import assert_cold_solves_agree, assert_same, dying_after, explore, header_of
from support.models import small_model, small_network
from support.networks import modular, multi_period, stochastic
from support.spaces import simplex_model


@pytest.fixture(scope="module")
def hub():
    return open_model(energy_hub())


@pytest.fixture(scope="module")
def found(hub):
    return explore(hub, DIMENSIONS, directions=80)


@pytest.mark.parametrize("method", ["funplex", "adaptive", "minmax", "random", "spores"])
def test_each_directions_optimum_equals_a_cold_solves(hub, method):
    result = explore(hub, DIMENSIONS, directions=60, method=method)
    assert len(result.directions) == (8 if method == "minmax" else 60)
    assert_cold_solves_agree(hub, DIMENSIONS, result)
    assert result.costs.max() <= result.costs[0] * 1.05 * (1 + 1e-6)


def test_funplex_saves_pivots_skips_directions_and_finds_more(hub, found):
    baseline = explore(hub, DIMENSIONS, directions=80, method="random")
    assert found.statistics["pivots"] < baseline.statistics["pivots"]
    assert found.statistics["skipped"] > 0
    assert len(found.points) > found.optima.nunique() + 1
    assert found.volume > baseline.volume
    assert found.gap < baseline.gap


@pytest.mark.parametrize(("sense", "constant"), [("min", 100), ("min", -100), ("max", 100)])
@pytest.mark.parametrize("method", ["funplex", "adaptive"])
def test_a_space_of_known_shape(sense, constant, method):
    result = explore(simplex_model(3, sense, constant), "tech", directions=30, method=method)
    assert result.volume == pytest.approx(5**3 / 6)
    assert result.centre.to_numpy() == pytest.approx(1.25)
    assert result.ranges["max"].to_numpy() == pytest.approx(5)
    assert method != "adaptive" or result.gap < 1e-6
    samples = result.sample(4000)
    assert (samples.min().min() >= 0) & (samples.sum(axis=1).max() <= 5 + 1e-9)
    assert samples.mean().to_numpy() == pytest.approx(1.25, abs=0.06)


@settings(max_examples=20)
@given(SEEDS)
def test_the_gap_bounds_what_is_missing(seed):
    rng = np.random.default_rng(seed)
    truth, directions = (
        rng.normal(size=(30, 3)),
        np.vstack([np.eye(3), -np.eye(3), rng.normal(size=(8, 3))]),
    )
    reached = truth[(directions @ truth.T).argmax(axis=1)]
    normals, gaps = Hull(reached).gaps(directions, reached)
    assert (
        (normals @ truth.T).max(axis=1) - (normals @ reached.T).max(axis=1) <= gaps + 1e-6
    ).all()


def test_stopping_on_the_gap_and_on_time(hub):
    result = explore(hub, DIMENSIONS, directions=500, method="adaptive", gap=0.1)
    assert (result.statistics["stopped_by"], result.gap <= 0.1, len(result.directions) < 500) == (
        "gap",
        True,
        True,
    )
    assert (
        explore(hub, DIMENSIONS, directions=5000, time_limit=0.2).statistics["stopped_by"] == "time"
    )


def test_many_flat_or_single_dimensions(caplog):
    result = explore(simplex_model(8), "tech", directions=40, method="adaptive")
    assert math.isnan(result.volume) and math.isnan(result.gap)
    assert "not practical" in caplog.text
    assert result.ranges["max"].to_numpy() == pytest.approx(5)
    assert result.sample(5).shape == (5, 8)
    assert explore(simplex_model(), {"a": "t0", "again": "t0"}, directions=10).volume == 0
    assert explore(simplex_model(), ["t0"], directions=10).volume == pytest.approx(5)
    assert len(explore(simplex_model(), "tech", slack=0, directions=12).points) == 1


@pytest.mark.parametrize("make", [small_network, multi_period, stochastic, modular])
def test_the_budget_is_right_for_each_kind_of_network_and_for_repeated_calls(make):
    n = make()
    n.optimize(solver_options={**QUIET, "mip_rel_gap": 0}, multi_investment_periods=n.has_periods)
    before, constraints = n.generators.copy(), list(n.model.constraints)
    for _ in range(2):
        result = explore(n, ["wind", "solar"], directions=8, workers=1)
        assert result.budget == pytest.approx(1.05 * n.objective, rel=1e-4)
        assert result.costs.max() <= result.budget * (1 + 1e-6)
    assert_cold_solves_agree(open_model(n), ["wind", "solar"], result)
    assert n.generators.equals(before) and list(n.model.constraints) == constraints
    assert n.model.solver_model is not None


def test_pypsas_own_mga_agrees_when_sunk_costs_count():
    n, dimensions = (
        small_network(),
        {c: {"Generator": {"p_nom": {c: 1}}} for c in ("wind", "solar")},
    )
    directions = pd.DataFrame({"solar": [0.3, -1], "wind": [1, 0.2]})
    result = explore(n, dimensions, directions=directions, sunk_costs=True)
    assert n._model is None
    assert result.budget == pytest.approx(1.05 * result.costs[0] + 0.05 * 50 * 200)
    n.optimize(solver_options=QUIET)
    point = n.optimize.optimize_mga_in_direction(
        directions.iloc[0].to_dict(), dimensions, slack=0.05
    )[2]
    assert result.points.loc[result.optima[0]].to_dict() == pytest.approx(dict(point), rel=1e-5)
    assert explore(n, dimensions, directions=2, sunk_costs=True).budget == pytest.approx(
        result.budget
    )


def test_custom_constraints_expressions_nodes_and_several_slacks():
    n = small_network()
    model = n.optimize.create_model()
    wind = model["Generator-p_nom"].sel(name="wind", drop=True)
    model.add_constraints(wind <= 30, name="own")
    dimensions = {
        "wind": 2 * wind + 5,
        "at b": {"node": "b"},
        "fuel": {"variable": "Generator-p", "asset": "* well"},
    }
    results = explore(n, dimensions, slack=[0.01, 0.1], directions=20)
    assert results[0.1].points.wind.max() == pytest.approx(65)
    assert results[0.1].volume > results[0.01].volume > 0
    assert list(explore(n, "node", method="minmax").points.columns) == ["a", "b", "fuel"]


def test_an_alternative_is_a_fully_solved_network(tmp_path):
    n = small_network()
    result = explore(n, "carrier", directions=30)
    result.save(tmp_path / "r.nc")
    loaded, edge = esm_ext.load_exploration(tmp_path / "r.nc"), int(result.points.wind.idxmax())
    for other, place in (
        (result.alternative(edge), result.points.loc[edge]),
        (loaded.alternative(result.centre, n), result.centre),
    ):
        assert other.generators.p_nom_opt["wind"] == pytest.approx(place["wind"])
        assert other.objective <= result.budget * (1 + 1e-6)
        assert other.buses_t.marginal_price.notna().all().all() and len(other.generators_t.p) == 16
    assert not n.is_solved


def test_the_seed_decides_the_result_not_the_workers(hub, found):
    assert_same(found, explore(hub, DIMENSIONS, directions=80, workers=2))
    assert not explore(hub, DIMENSIONS, directions=80, seed=1).directions.equals(found.directions)


@pytest.mark.parametrize("method", ["funplex", "adaptive", "spores"])
def test_a_killed_run_resumes_with_nothing_lost(hub, tmp_path, monkeypatch, method):
    arguments = {"directions": 60, "method": method, "checkpoint": tmp_path / "run.npz"}
    count = dying_after(8, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        explore(hub, DIMENSIONS, **arguments)
    resumed, legs_in_two_runs = explore(hub, DIMENSIONS, **arguments), next(count)
    assert_same(resumed, explore(hub, DIMENSIONS, directions=60, method=method))
    assert next(count) - legs_in_two_runs - 1 == legs_in_two_runs
    with pytest.raises(EsmExtError, match="another model or other settings"):
        explore(hub, DIMENSIONS, **arguments, seed=5)


def test_a_file_that_is_no_checkpoint_is_left_alone(hub, tmp_path):
    np.savez(path := tmp_path / "other.npz", header=np.array([{"pickled": 1}], dtype=object))
    before = path.read_bytes()
    with pytest.raises(EsmExtError, match="not an exploration's checkpoint"):
        explore(hub, DIMENSIONS, checkpoint=path)
    assert path.read_bytes() == before


def test_on_a_dask_cluster_whose_worker_dies(hub, found, monkeypatch):
    distributed = pytest.importorskip("distributed")
    import psutil

    where = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        distributed.Client(cluster) as client,
    ):
        record, victims = (
            checkpoint.Journal.record,
            [worker.pid for worker in cluster.workers.values()][:1],
        )

        def killing(self, *args):
            record(self, *args)
            while victims:
                psutil.Process(victims.pop()).kill()

        monkeypatch.setattr(checkpoint.Journal, "record", killing)
        assert_same(found, explore(hub, DIMENSIONS, directions=80, client=client))
        assert not victims
        assert_same(
            found, explore(hub, DIMENSIONS, directions=80, scheduler=cluster.scheduler_address)
        )


def test_saving_loading_and_plotting(tmp_path):
    results = explore(
        simplex_model(), {"=1+1": "t0", "$\\bad$ <b>": "t1"}, slack=[0.05, 0.1], directions=10
    )
    results.save(tmp_path / "r.nc")
    for slack, loaded in esm_ext.load_exploration(tmp_path / "r.nc").items():
        assert_same(loaded, results[slack])
        assert (loaded.gap, loaded.statistics) == (results[slack].gap, results[slack].statistics)
    assert len(results.plot(tmp_path / "r.png").axes) == 1
    assert "&lt;b&gt;" in results[0.1]._repr_html_()
    with pytest.raises(EsmExtError, match="not a saved exploration"):
        esm_ext.load_exploration(tmp_path / "r.png")


def test_the_command_reads_settings_from_yaml(tmp_path):
    small_network().export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "c.yaml").write_text("esm_ext: {mga: {slack: 0.02, directions: 9}}")
    flags = ["--config", tmp_path / "c.yaml", "-o", tmp_path / "r.nc", "--plot", tmp_path / "r.png"]
    assert cli("explore", tmp_path / "n.nc", "--by", "carrier", *flags).exit_code == 0
    result = esm_ext.load_exploration(tmp_path / "r.nc")
    assert (result.slack, len(result.directions)) == (0.02, 9)
    assert set(result.points.columns) == {"wind", "solar", "chp", "battery"}


def test_bad_input_is_named():
    n, model = small_network(), small_model()
    with pytest.raises(SettingsError, match="cannot be negative"):
        explore(model, "tech", slack=-0.05)
    with pytest.raises(ModelError, match="Did you mean 'wind'"):
        explore(n, ["wnd"])
    with pytest.raises(ModelError, match="'gas' is empty"):
        explore(n, ["gas"])
    with pytest.raises(SettingsError, match="one column for each"):
        explore(model, "tech", directions=pd.DataFrame({"coal": [1]}))
    model.add_variables(0, name="free")
    with pytest.raises(ModelError, match="unbounded towards more 'free'"):
        explore(model, ["coal", "free"])
    model.add_constraints(model["free"] <= -1)
    with pytest.raises(ModelError, match="infeasible"):
        explore(model, "tech")


def test_a_checkpoint_in_the_scaling_of_release_0_1_resumes(tmp_path):
    m, path = small_model(), tmp_path / "run.npz"
    for name in ("capacity", "output"):
        m[name].update(upper=5e12)
    path.write_bytes((STORED / "mga-checkpoint-0.1.0.npz").read_bytes())
    kept = header_of(path)["legs"]
    first = next(iter(kept.values()))[0]["points"][-1][:-1]
    resumed = explore(m, "carrier", directions=60, checkpoint=path)
    assert resumed.points.eq(first).all(axis=1).any()
    fresh = explore(m, "carrier", directions=60)
    assert resumed.volume == pytest.approx(fresh.volume, rel=1e-6)
    assert len(resumed.directions) == 60
