"""What a program wrote for an earlier release means what it meant then."""

import dataclasses
import pickle
import threading

import pytest

import esm_ext
from esm_ext import api
from esm_ext.examples import demo_network
from support.common import STORED


@pytest.mark.parametrize(
    ("settings", "is_on"),
    [
        ({"coarse_start": False}, False),
        ({"coarse_start": False, "barrier": True}, True),
        ({"plugins": ["coarse_start"]}, True),
        ({"plugins": "autoscale, coarse_start", "barrier": False}, False),
        ({"plugins": ["autoscale"], "coarse_start": {"estimate": "barrier"}}, False),
        ({"barrier": False}, False),
    ],
)
def test_coarse_start_still_switches_the_barrier(settings, is_on):
    resolved = api.resolve(settings)
    for same in (resolved, api.resolve(resolved), pickle.loads(pickle.dumps(resolved))):
        assert ("barrier" in same.plugins) == is_on


def test_settings_without_coarse_start_have_no_barrier():
    assert "barrier" not in api.resolve(api.resolve().without("coarse_start")).plugins
    assert "barrier" not in api.resolve(api.resolve().without("barrier")).plugins


def test_its_settings_reach_the_barrier_unless_that_has_its_own():
    former = {"coarse_start": {"estimate": "barrier", "interior": True, "serve_ipm": False}}
    moved = api.resolve(former | {"barrier": {"interior": False}}).of("barrier")
    assert (moved.always, moved.interior, moved.serve_ipm) == (True, False, False)
    with pytest.raises(api.SettingsError, match="serve_ipm"):
        api.resolve({"coarse_start": {"serve_ipm": "perhaps"}})


@pytest.mark.parametrize(
    ("estimate", "method"), [("barrier", "barrier"), ("aggregate", "aggregated estimate")]
)
def test_its_step_is_that_of_the_method_which_ran(estimate, method):
    settings = {"coarse_start": {"estimate": estimate}, "deterministic": True}
    report = api.solve_problem(api.open_model(demo_network(60)).problem, settings).report
    assert report.method.startswith(method)
    assert report.step("coarse_start").details["barrier_iterations"] > 5


def test_a_stored_report_has_a_step_for_the_barrier():
    report = esm_ext.Report.load(STORED / "report-0.2.0.json")
    assert report.step("barrier") is report.step("coarse_start")


def test_a_solver_takes_its_arguments_in_their_order_and_by_their_former_names():
    log, stop, heard = api.Log(console=True), threading.Event(), []
    solver = api.Solver("highs", {}, log, 5.0, stop, {"env": 1}, 2.0).replace(
        board=api.Board(heard.append)
    )
    assert (solver.log, solver.deadline, solver.stop, solver.objective_scale) == (log, 5, stop, 2)
    solver.board.share("a design")
    assert heard == ["a design"] and solver.board is solver.incumbents
    assert (solver.rival, solver.board.design, solver.pace()) == (None, None, None)
    with pytest.raises(TypeError):
        api.Solver("highs", name="highs")


def test_an_attempts_guard_is_its_default_method():
    attempt = api.Attempt("mine", print, guard=api.Method("ipx"))
    assert attempt.guard == attempt.default_method == api.Method("ipx")
    assert dataclasses.replace(attempt, guard=None).default_method is None
    assert api.Ending.TOO_DEAR is api.Ending.WORK_LIMIT
