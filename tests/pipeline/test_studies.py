"""Loops of solves: what the next one takes over, in one process and through a file."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import esm_ext
from benchmarks.cases import averaged
from esm_ext.api import Solver, Tag, Tags, check, open_model
from esm_ext.examples import demo_network
from esm_ext.warm_starts import file_format, keeping, simplex
from esm_ext.warm_starts.matching import positions_in
from support.common import SEEDS
from support.models import small_network
from support.planted import planted

BARRIER = {"barrier": {"always": True}}
EVERYTHING = [
    "the tags",
    "the steps of the reduction",
    "the scaling",
    "the ordering",
    "the solution",
]
STORED = Path(__file__).parents[1] / "releases" / "stored" / "warm-start-format-1.npz"


def solved(n, **chosen):
    n.optimize(solver_options={"esm_ext": chosen or True, "output_flag": False})
    report = esm_ext.report(n)
    assert report.check.passed
    return report


def reused(report):
    return [each for step in report.steps for each in step.details.get("reused", [])]


def iterations(report):
    return report.step("barrier").details["barrier_iterations"]


def stocks_objective(n):
    (copy := n.copy()).optimize(solver_options={"output_flag": False})
    return copy.objective


def with_costlier_wind(n):
    n.generators.loc["wind", "capital_cost"] *= 1.1
    return n


def test_a_later_solve_takes_over_all_that_holds_and_finds_stocks_optimum():
    n = small_network(96)
    expected, first = stocks_objective(with_costlier_wind(n.copy())), solved(n, **BARRIER)
    later = solved(with_costlier_wind(n), **BARRIER)
    assert "the solution" not in reused(first) and reused(later) == EVERYTHING
    assert n.objective == pytest.approx(expected, rel=1e-8)
    assert iterations(later) < iterations(first)
    assert "reused the tags, the steps of the reduction" in str(later)


def test_factors_are_fitted_anew_once_the_numbers_have_moved():
    solved(small_network(96), **BARRIER)
    assert "the scaling" not in reused(solved(small_network(96, money=1e4), **BARRIER))


@pytest.mark.parametrize("off", [{"warm_start": False}, {"deterministic": True}])
def test_nothing_is_kept_if_it_is_switched_off(off):
    n = small_network(48)
    assert [reused(solved(n, **BARRIER, **off)) for _ in range(2)] == [[], []]


def test_what_would_crowd_the_memory_is_not_kept(monkeypatch):
    monkeypatch.setattr(keeping, "MOST_BYTES", 1e4)
    solved(n := small_network(48), **BARRIER)
    # The barrier's own process keeps that, within its own limit.
    assert reused(solved(n, **BARRIER)) == ["the ordering"]


def test_an_infeasible_step_is_proven_so_and_the_loop_goes_on_warm():
    n = small_network(48)
    solved(n, **BARRIER)
    limits = n.global_constraints.constant.copy()
    n.global_constraints["constant"] = -1.0
    assert n.optimize(solver_options={"esm_ext": BARRIER})[1] == "infeasible"
    n.global_constraints["constant"] = limits
    assert "the solution" in reused(solved(n, **BARRIER))


def test_simplex_gets_the_last_basis_where_it_was_the_faster():
    n = small_network(96)
    expected = stocks_objective(with_costlier_wind(n.copy()))
    assert solved(n).method == "simplex"
    later = solved(with_costlier_wind(n))
    assert later.method == simplex.METHOD and later.vertex and "the basis" in reused(later)
    assert n.objective == pytest.approx(expected, rel=1e-8)
    assert solved(n, **BARRIER).method.startswith("barrier")


def test_a_basis_that_does_not_help_is_tried_only_once(monkeypatch):
    monkeypatch.setattr(simplex, "PIVOTS_FRACTION", 1e-9)
    n = small_network(96)
    reports = [solved(with_costlier_wind(n)) for _ in range(3)]
    assert {report.method for report in reports} == {"simplex"}
    assert ["did not help" in str(report) for report in reports] == [False, True, False]


@settings(max_examples=20)
@given(SEEDS)
def test_a_basis_from_any_other_problem_leads_to_the_untouched_optimum(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplex, "FEW_PIVOTS", 1)
        patch.setattr(simplex, "PIVOTS_FRACTION", 100)
        problem, objective = planted(seed, "degenerate")
        for each in (planted(seed + 1)[0], problem.replace(cost=problem.cost * 2), problem):
            (handle := open_model(each)).solve({}, Solver())
    assert check(problem, handle.solution).passed
    assert handle.solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)


def with_another_plant(n):
    n.add("Generator", "tide", bus="b", p_nom_extendable=True, p_nom_max=5, capital_cost=1500)
    return n


@pytest.mark.parametrize("later", [with_costlier_wind, with_another_plant])
def test_a_file_carries_the_solution_to_another_process(tmp_path, later):
    chosen = BARRIER | {"warm_start": str(tmp_path / "start.npz"), "deterministic": True}
    n = later(small_network(96))
    expected, cold = stocks_objective(n), solved(n.copy(), **BARRIER, warm_start=False)
    solved(small_network(96), **chosen)
    report = solved(n, **chosen)
    assert reused(report) == ["the solution"] and iterations(report) < iterations(cold)
    assert n.objective == pytest.approx(expected, rel=1e-8)


def test_coarser_time_steps_start_finer_ones(tmp_path):
    chosen = BARRIER | {"warm_start": tmp_path / "start.npz"}
    cold = solved(demo_network(60), **BARRIER, warm_start=False)
    solved(averaged(demo_network(60), 240), **chosen)
    report = solved(demo_network(60), **chosen)
    assert "the solution" in reused(report) and iterations(report) < iterations(cold)
    assert report.objective == pytest.approx(cold.objective, rel=1e-8)


def test_the_first_format_still_starts_a_solve(tmp_path):
    (path := tmp_path / "start.npz").write_bytes(STORED.read_bytes())
    assert reused(solved(small_network(16), **BARRIER, warm_start=path)) == ["the solution"]


def newer(path):
    header = json.dumps({"format_version": file_format.FORMAT_VERSION + 1}).encode()
    np.savez(path, **{file_format.HEADER: np.frombuffer(header, np.uint8)})


def with_a_pickle(path):
    with np.load(STORED) as arrays:
        np.savez(path, **dict(arrays) | {"primal": np.array([print], dtype=object)})


def of_another_model(path):
    open_model(planted(0)[0]).solve(BARRIER | {"warm_start": path}, Solver())


@pytest.mark.parametrize(
    ("write", "words", "is_replaced"),
    [
        (lambda path: None, "does not exist yet", True),
        (Path.touch, "is damaged", True),
        (lambda path: path.write_bytes(STORED.read_bytes()[:900]), "is damaged", True),
        (with_a_pickle, "is damaged", True),
        (of_another_model, "another model's", True),
        (lambda path: path.write_text("a,b\n1,2\n"), "is no warm start", False),
        (lambda path: np.savez(path, results=np.ones(3)), "is no warm start", False),
        (newer, "comes from a newer esm-ext", False),
    ],
)
def test_an_unusable_file_gives_one_line_and_a_cold_start(
    tmp_path, caplog, write, words, is_replaced
):
    write(path := tmp_path / "start.npz")
    before = path.exists() and path.read_bytes()
    caplog.clear()
    with caplog.at_level(logging.WARNING, "esm_ext"):
        report = solved(small_network(16), **BARRIER, warm_start=path)
    (line,) = [record.getMessage() for record in caplog.records if record.name == "esm_ext"]
    assert words in line and "starts cold" in line and "the solution" not in reused(report)
    assert (path.read_bytes() != before) == is_replaced
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_cannot_be_written_is_an_error_before_the_solve(tmp_path):
    with pytest.raises(esm_ext.EsmExtError, match="its folder does not exist"):
        solved(small_network(16), warm_start=tmp_path / "missing" / "start.npz")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["01-03", "01-01"], [1, 0]),
        (["01-01", "01-02", "01-03", "01-04", "01-09"], [0, 0, 1, 1, 2]),
        (["02-01", "02-02", "02-03", "02-04", "02-05", "02-06"], [0, 0, 1, 1, 2, 2]),
    ],
    ids=["by name", "by date", "by place in the span"],
)
def test_time_steps_are_matched(times, expected):
    def tags(assets, times):
        asset, time = zip(*((asset, time) for asset in assets for time in times), strict=True)
        return Tags.of(len(asset), asset=Tag.of(asset), time=Tag.of(time))

    found = positions_in(tags(["wind"], ["01-01", "01-03", "01-08"]), tags(["new", "wind"], times))
    assert found.tolist() == [-1] * len(times) + expected
