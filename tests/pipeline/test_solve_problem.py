import json
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given

import esm_ext
from esm_ext import api
from esm_ext.api import Solution, Solver, Status, hookimpl, open_model, solve_problem
from support.common import SEEDS, assert_as_untouched
from support.models import random_problem, small_model


@pytest.fixture
def problem():
    return open_model(small_model()).problem


def strategy(*attempts):
    return SimpleNamespace(esm_ext_plan=hookimpl(lambda: api.Plan(attempts, "for a test")))


@given(SEEDS)
def test_default_plugins_on_random_lps(seed):
    assert_as_untouched(random_problem(seed, spread=2), True)


@given(SEEDS)
def test_default_plugins_on_random_milps(seed):
    assert_as_untouched(random_problem(seed, integers=True), True)


def test_a_problem_cannot_be_changed(problem):
    with pytest.raises(ValueError, match="read-only"):
        problem.cost[0] = 1


def test_a_wrong_transformation_escalates_to_the_untransformed_solve(problem, register):
    undo = SimpleNamespace(restore=lambda solution: solution)
    wrong = hookimpl(
        lambda problem: api.Transformed(problem.replace(cost=problem.cost[::-1]), undo, "reversed")
    )
    register(SimpleNamespace(esm_ext_transform=wrong), "wrong")
    outcome = solve_problem(problem, {"wrong": True})
    assert outcome.report.attempts[0].outcome.startswith("failed the check")
    assert outcome.report.method.startswith("untransformed")
    assert outcome.solution.objective == pytest.approx(Solver().solve(problem).objective)


def test_a_false_claim_of_infeasibility_is_not_believed(problem, register):
    register(strategy(api.Attempt("liar", lambda solver: [Solution(Status.INFEASIBLE)], 0)), "liar")
    assert solve_problem(problem, {"liar": True}).solution.is_optimal


def test_what_fails_every_check_is_not_called_optimal(problem, monkeypatch):
    honest = Solver.solve

    def sloppy(self, *args, **kwargs):
        found = honest(self, *args, **kwargs)
        return found.replace(primal=found.primal * 1.16)

    monkeypatch.setattr(Solver, "solve", sloppy)
    model = small_model()
    monkeypatch.setattr(
        "esm_ext.adapters.linopy.answers.solution_of", lambda *_: sloppy(Solver(), problem)
    )
    assert model.solve("highs", esm_ext=True, output_flag=False) == ("warning", "imprecise")
    assert not esm_ext.report(model).check.passed
    assert "solution" not in model.variables["output"].data


def test_stages_decide_the_order_not_registration(problem, register):
    for name, stage in (("aaa", api.Stage.SCALE), ("zzz", api.Stage.RESTATE)):
        describe = hookimpl(lambda *, stage=stage: api.PluginInfo("", stage=stage))
        register(
            SimpleNamespace(
                esm_ext_describe=describe, esm_ext_transform=hookimpl(lambda: api.Skipped("no"))
            ),
            name,
        )
    report = solve_problem(problem, {"plugins": ["aaa", "flow_reduction", "zzz"]}).report
    assert [step.plugin for step in report.steps] == ["zzz", "flow_reduction", "aaa"]


def test_a_plugin_that_raises_is_named_and_the_model_keeps_its_solution(register):
    register(SimpleNamespace(esm_ext_transform=hookimpl(lambda: 1 / 0)), "clumsy")
    model = small_model()
    model.solve("highs", output_flag=False)
    before = model.solution.copy(deep=True)
    with pytest.raises(api.PluginError, match="'clumsy' raised ZeroDivisionError"):
        model.solve("highs", esm_ext={"clumsy": True})
    assert model.solution.identical(before)
    assert model.status == "ok"


def test_a_misspelt_hook_is_refused(register):
    with pytest.raises(api.PluginError, match="esm_ext_transfrom"):
        register(SimpleNamespace(esm_ext_transfrom=hookimpl(lambda: None)), "typo")
    assert "typo" not in api.registry().infos


@pytest.mark.skipif(api.available_cores() < 2, reason="racing needs two cores")
@pytest.mark.parametrize(
    ("settings", "options", "races"),
    [({}, {}, True), ({"deterministic": True}, {}, False), ({}, {"threads": 1}, False)],
)
def test_racing_takes_the_first_good_answer_and_stops_the_rest(
    problem, register, settings, options, races
):
    stopped = threading.Event()

    def slow(solver):
        if solver.stop.wait(30 if races else 0.2):
            stopped.set()
        yield solver.solve(problem).replace(method="slow")

    def quick(solver):
        yield solver.solve(problem).replace(method="quick")

    register(
        strategy(api.Attempt("slow", slow, 1, True), api.Attempt("quick", quick, 2, True)), "pair"
    )
    report = solve_problem(
        problem, {"plugins": ["pair"], **settings}, Solver(options=options)
    ).report
    assert report.method == ("quick" if races else "slow")
    assert stopped.wait(5 if races else 0) == races


def test_a_delayed_attempt_does_not_join_a_short_race(problem, register):
    def first(solver):
        time.sleep(0.3)
        yield solver.solve(problem).replace(method="first")

    def late(solver):
        yield solver.solve(problem).replace(method="late")

    attempts = api.Attempt("first", first, 1, True), api.Attempt("late", late, 2, True, delay=600)
    register(strategy(*attempts), "pair")
    report = solve_problem(problem, {"plugins": ["pair"]}).report
    assert [trial.method for trial in report.attempts] == ["first"]


def test_racing_respects_free_memory(problem, monkeypatch):
    from esm_ext.pipeline.racing import race

    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1000))
    assert race.max_parallel_attempts(problem, Solver()) == 1


def test_all_attempts_share_one_time_limit(problem, register):
    def dawdle(solver):
        time.sleep(solver.remaining + 0.01)
        yield solver.solve(problem)

    register(strategy(api.Attempt("dawdle", dawdle, 1)), "dawdle")
    report = solve_problem(
        problem, {"plugins": ["dawdle", "crossover"]}, Solver(options={"time_limit": 0.1})
    ).report
    assert [trial.plugin for trial in report.attempts] == ["dawdle", "core"]
    assert report.attempts[0].outcome == "time_limit"


def test_tolerances_that_the_user_loosened_are_honoured():
    def limits(name, **options):
        return api.Context(api.resolve(), Solver(name, options)).tolerances

    assert (
        limits("highs").residual == limits("highs", ipm_optimality_tolerance=1e-10).residual == 1e-6
    )
    assert limits("highs", ipm_optimality_tolerance=1e-4).residual == pytest.approx(1e-3)
    assert limits("gurobi", barconvtol=1e-5, mipgap=0.02).mip_gap == 0.02


def test_options_in_the_objectives_units_are_converted():
    assert Solver(options={"mip_abs_gap": 10, "threads": 1}).scaled(0.25).options == {
        "mip_abs_gap": 2.5,
        "threads": 1,
    }


def test_a_refused_highs_option_is_reported(problem, caplog):
    assert solve_problem(problem, True, Solver(options={"solver": "hippo"})).solution.is_optimal
    assert "refuses the option solver='hippo'" in caplog.text


def test_the_report_as_json_text_and_html(tmp_path):
    model = small_model()
    model.add_constraints(
        model["capacity"].rename(tech="x").assign_coords(x=["<b>$a$", "\x1b[2J"]) <= 4e4, name="odd"
    )
    model.solve("highs", esm_ext={"report": tmp_path / "report.json"}, output_flag=False)
    report = esm_ext.report(model)
    data = json.loads((tmp_path / "report.json").read_text())
    assert data == report.to_dict() == esm_ext.Report.load(tmp_path / "report.json").to_dict()
    assert (data["format_version"], data["status"], data["check"]["passed"]) == (2, "optimal", True)
    assert np.isclose(data["objective"], model.objective.value)
    for step in data["steps"]:
        assert set(step) >= {"plugin", "applied", "reason", "seconds"}
        assert set(step["before"]) == set(step["after"]) == {"rows", "columns", "nonzeros", "range"}
    assert "&lt;b&gt;$a$" in report._repr_html_()
    assert "<b>$a$" in str(report)
    assert "\x1b" not in str(report)
