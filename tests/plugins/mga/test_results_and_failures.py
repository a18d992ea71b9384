"""What an exploration keeps, and what it does when a direction fails."""

import multiprocessing
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import esm_ext
from esm_ext.api import EsmExtError, ModelError, SettingsError
from esm_ext_mga import direction_solver, search, worker
from support.common import QUIET, STORED
from support.exploring import assert_same, dying_after, explore, header_of
from support.models import small_network
from support.networks import multi_period, stochastic
from support.spaces import ball_model, simplex_model


@pytest.fixture(scope="module")
def found():
    return explore(small_network(), ["wind", "solar"], directions=20)


def test_capacities_by_asset_are_those_of_the_solved_network(found):
    n = small_network()
    n.optimize(solver_options=QUIET)
    generators = found.capacities["Generator-p_nom"]
    assert generators.loc[0].to_dict() == pytest.approx(
        n.generators.p_nom_opt[["wind", "solar"]].to_dict()
    )
    assert generators.to_numpy() == pytest.approx(found.points.to_numpy())
    assert found.assets.loc["StorageUnit-p_nom", "battery"].tolist() == ["battery", "b", "MW"]


def test_the_file_keeps_everything(found, tmp_path):
    found.save(tmp_path / "r.nc")
    loaded = esm_ext.load_exploration(tmp_path / "r.nc")
    for name in ("capacities", "assets", "failures"):
        assert getattr(loaded, name).equals(getattr(found, name))
    assert loaded.units.equals(found.units) and loaded.bounds.equals(found.bounds)
    assert loaded.most_different(3, "assets").equals(found.most_different(3, "assets"))


def test_units_are_in_tables_and_on_axes():
    n = small_network()
    n.add("Bus", "sky", unit="t_co2")
    built = {"e_nom_extendable": True, "capital_cost": 1}
    n.add("Store", ["pit", "tank"], bus=["sky", "warm"], carrier=["pit", "tank"], **built)
    twice = {"Generator": {"p_nom": {"solar": 2}}}
    dimensions = {"wind": "wind", "pit": "pit", "tank": "tank", "twice": twice, "own": twice}
    result = explore(n, dimensions, method="minmax", units={"own": "km²"})
    assert list(result.units) == ["MW", "t_co2", "MWh", "", "km²"]
    assert "t_co2" in repr(result) and "km²" in result._repr_html_()
    assert {"wind (MW)", "twice"} < {axes.get_xlabel() for axes in result.plot().axes}
    with pytest.raises(SettingsError, match="Did you mean 'wind'"):
        explore(n, dimensions, units={"wnd": "GW"})


def test_the_most_different_designs_of_a_simplex_are_its_corners():
    result = explore(simplex_model(), "tech", directions=12)
    result.points = pd.concat([result.points, result.sample(50)], ignore_index=True)
    del result._hull
    assert sorted(result.most_different(4).round(6).sum(axis=1)) == [0, 5, 5, 5]
    assert result.most_different(3, "assets").max().tolist() == pytest.approx([5, 5, 5])
    with pytest.raises(EsmExtError, match="Give 1 to 54"):
        result.most_different(55)


def failing(monkeypatch, is_bad):
    answers = direction_solver.DirectionSolver.answers

    def answers_or_not(self, direction, *rest):
        if is_bad(direction, self.batch.again):
            raise FloatingPointError("out of range")
        return answers(self, direction, *rest)

    monkeypatch.setattr(direction_solver.DirectionSolver, "answers", answers_or_not)


@pytest.mark.parametrize("method", ["funplex", "adaptive", "spores"])
def test_a_direction_that_fails_is_reported_and_costs_no_other(method, monkeypatch, caplog):
    failing(monkeypatch, lambda d, again: d[0] > 0 and d[0] >= 3 * np.abs(d[1:]).max())
    result = explore(ball_model(), "tech", directions=40, method=method)
    assert len(result.directions) + len(result.failures) == 40 and len(result.directions) > 25
    assert set(result.failures.index) == {"FloatingPointError: out of range"}
    assert "towards more 't0'" in caplog.text and "failed" in repr(result)


def test_a_direction_that_fails_once_is_solved_on_the_untouched_model(monkeypatch):
    clean = explore(ball_model(), "tech", method="minmax")
    failing(monkeypatch, lambda d, again: not again)
    result = explore(ball_model(), "tech", method="minmax")
    assert result.failures.empty and list(result.bounds) == pytest.approx(list(clean.bounds))
    failing(monkeypatch, lambda d, again: True)
    with pytest.raises(ModelError, match=r"No direction was solved.*out of range"):
        explore(ball_model(), "tech", method="minmax")


def test_a_resumed_run_tries_its_failures_again(tmp_path, monkeypatch):
    arguments = {"method": "minmax", "checkpoint": tmp_path / "run.npz"}
    with monkeypatch.context() as patch:
        failing(patch, lambda d, again: d[1] < 0)
        first = explore(ball_model(), "tech", **arguments)
    first.save(tmp_path / "r.nc")
    stored = esm_ext.load_exploration(tmp_path / "r.nc").failures
    assert stored.equals(first.failures.set_axis(stored.index))
    assert list(stored.index) == ["FloatingPointError"]
    assert first.failures.to_numpy().tolist() == [[0, -1, 0]]
    assert len(explore(ball_model(), "tech", **arguments).directions) == 6


def test_an_unbounded_direction_in_a_table_leaves_the_others():
    model = simplex_model(1)
    model.add_variables(0, name="free")
    table = pd.DataFrame({"t0": [1, 0], "free": [-1, 1]})
    result = explore(model, ["t0", "free"], directions=table)
    assert (list(result.bounds), list(result.failures.index)) == ([5], ["unbounded"])


def deadly_batch(space, order):
    if any(direction[0] > 0 for direction in order.directions.values()):
        os._exit(1)
    return worker.solve_batch(space, order)


def test_a_direction_that_kills_its_workers_costs_no_other(monkeypatch):
    monkeypatch.setattr(search, "solve_batch", deadly_batch)
    monkeypatch.setattr(search, "RETRIES", 0)
    result = explore(simplex_model(1), "tech", method="minmax", workers=2)
    assert len(result.directions) == 1 and "died" in result.failures.index[0]


def in_a_pool(_):
    return explore(simplex_model(), "tech", directions=12, workers=2).volume


def test_inside_a_pools_worker():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(in_a_pool, [0]) == [pytest.approx(5**3 / 6)]


@pytest.mark.parametrize(("workers", "size"), [(1, 8), (8, 8), (12, 16)])
def test_an_adaptive_round_has_a_direction_for_each_worker(workers, size, monkeypatch, tmp_path):
    monkeypatch.setattr(esm_ext.api.Workers, "size", workers)
    explore(ball_model(), "tech", directions=60, method="adaptive", checkpoint=tmp_path / "c.npz")
    rounds = header_of(tmp_path / "c.npz")["rounds"]
    assert [len(chains) for chains in rounds.values()][1:3] == [size, size]


@pytest.mark.parametrize("make", [small_network, multi_period, stochastic])
@pytest.mark.parametrize(
    "costs", [{}, {"capital_cost": 0, "overnight_cost": 3e5, "discount_rate": 0.05}]
)
def test_sunk_costs_leave_out_the_upkeep_of_fixed_assets(make, costs):
    budgets = []
    for upkeep in (0, 400):
        n = make()
        fixed = n.generators.index.get_level_values(-1) == "peaker"
        for name, value in {"fom_cost": upkeep, "lifetime": 90, **costs}.items():
            n.generators.loc[fixed, name] = value
        budgets.append(explore(n, ["wind"], directions=1, sunk_costs=True).budget)
    assert budgets[0] == pytest.approx(budgets[1])
    if make is small_network:
        n.optimize(solver_options=QUIET)
        whole = n.statistics.capex().sum() + n.statistics.opex().sum()
        assert budgets[1] == pytest.approx(1.05 * whole - n.statistics.installed_capex().sum())


def test_a_checkpoint_outlives_a_change_of_reduction_and_scaling(tmp_path, monkeypatch):
    arguments = {"directions": 60, "checkpoint": tmp_path / "run.npz"}
    count = dying_after(6, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        explore(small_network(), "carrier", **arguments)
    resumed = explore(small_network(), "carrier", **arguments, settings={"plugins": []})
    assert next(count) < 12 and not resumed.capacities.isna().any().any()
    fresh = explore(small_network(), "carrier", directions=60)
    assert list(resumed.bounds) == pytest.approx(list(fresh.bounds), abs=1e-6)


def test_legs_from_a_larger_budget_are_not_kept(tmp_path, monkeypatch, caplog):
    arguments = {"directions": 12, "sunk_costs": True, "checkpoint": tmp_path / "run.npz"}
    with monkeypatch.context() as patch:
        patch.setattr(esm_ext.api.Handle, "sunk_cost", lambda self: 100.0)
        assert explore(simplex_model(), "tech", **arguments).points.max().max() == 10
    assert explore(simplex_model(), "tech", **arguments).points.max().max() == 5
    assert "larger budget" in caplog.text


def test_a_result_of_release_0_1_opens_and_can_be_saved_again(tmp_path):
    old = esm_ext.load_exploration(STORED / "mga-result-0.1.0.nc")
    assert (old.volume, old.gap) == pytest.approx((2.845117, 0.3730275), rel=1e-5)
    assert old.capacities.empty and len(old.bounds) == 12 and len(old.most_different(2)) == 2
    old.save(tmp_path / "r.nc")
    assert_same(old, esm_ext.load_exploration(tmp_path / "r.nc"))
    with pytest.raises(EsmExtError, match="holds no capacities"):
        old.most_different(2, "assets")


def test_a_result_of_release_0_2_keeps_its_capacities_units_and_bounds():
    old = esm_ext.load_exploration(STORED / "mga-result-0.2.0.nc")
    generators = old.capacities["Generator-p_nom"]
    assert generators.to_numpy() == pytest.approx(old.points.to_numpy())
    assert old.assets.loc["StorageUnit-p_nom", "battery"].tolist() == ["battery", "b", "MW"]
    assert list(old.units) == ["MW", "MW"]
    fresh = explore(small_network(), ["wind", "solar"], directions=old.directions)
    assert list(old.bounds) == pytest.approx(list(fresh.bounds), rel=1e-6)


def test_a_checkpoint_of_release_0_2_resumes_where_it_stopped(tmp_path, monkeypatch):
    path = shutil.copy(STORED / "mga-checkpoint-0.2.0.npz", tmp_path / "run.npz")
    kept = header_of(path)["legs"]
    count = dying_after(None, monkeypatch)
    resumed = explore(ball_model(), "tech", directions=60, checkpoint=path)
    legs = header_of(path)["legs"]
    assert 0 < next(count) == sum(map(len, legs.values())) - sum(map(len, kept.values()))
    assert all(legs[chain][: len(old)] == old for chain, old in kept.items())
    truth = explore(ball_model(), "tech", directions=resumed.directions)
    assert len(truth.bounds) == 60 and list(resumed.bounds) == pytest.approx(list(truth.bounds))


def test_an_adaptive_checkpoint_of_release_0_1_resumes(tmp_path):
    path = shutil.copy(STORED / "mga-adaptive-checkpoint-0.1.0.npz", tmp_path / "run.npz")
    arguments = {"directions": 40, "method": "adaptive", "checkpoint": path}
    resumed = explore(ball_model(), "tech", **arguments)
    known = resumed.capacities.loc[resumed.optima].notna().all(axis=1)
    assert len(known) == 40 and not known[:16].any() and known[16:].sum() > 16
    truth = explore(ball_model(), "tech", directions=resumed.directions)
    assert list(resumed.bounds) == pytest.approx(list(truth.bounds))
    assert_same(resumed, explore(ball_model(), "tech", **arguments))
