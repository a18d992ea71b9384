import json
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


def test_a_wrong_transformation_escalates_to_the_default_solve(problem, register):
    undo = SimpleNamespace(restore=lambda solution: solution)
    wrong = hookimpl(
        lambda problem: api.Transformed(problem.replace(cost=problem.cost[::-1]), undo, "reversed")
    )
    register(SimpleNamespace(esm_ext_transform=wrong), "wrong")
    outcome = solve_problem(problem, {"wrong": True})
    assert outcome.report.attempts[0].outcome.startswith("failed the check")
    assert outcome.report.method.startswith("the default solve")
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


def test_a_hook_may_have_any_name_with_a_specname(problem, register):
    skip = hookimpl(specname="esm_ext_transform")(lambda: api.Skipped("by another name"))
    register(SimpleNamespace(esm_ext_skip=skip), "renamed")
    assert (
        solve_problem(problem, {"renamed": True}).report.step("renamed").reason == "by another name"
    )


def test_a_wrapper_sees_and_changes_what_other_plugins_return_while_it_is_on(problem, register):
    def veto():
        result = yield
        return result and api.Skipped("vetoed")

    register(SimpleNamespace(esm_ext_transform=hookimpl(wrapper=True)(veto)), "veto")
    reports = [solve_problem(problem, {"veto": on}).report for on in (True, False)]
    assert [report.step("autoscale").applied for report in reports] == [False, True]
    assert reports[0].step("autoscale").reason == "vetoed"


def test_attempts_run_one_at_a_time_by_rank_until_one_passes(problem, register):
    def attempt(name, rank, error):
        def run(solver):
            found = solver.solve(problem)
            yield found.replace(primal=found.primal * error, method=name)

        return api.Attempt(name, run, rank)

    register(strategy(attempt("c", 3, 1), attempt("a", 1, 2), attempt("b", 2, 1)), "three")
    report = solve_problem(problem, {"plugins": ["three"]}).report
    assert [trial.method for trial in report.attempts] == ["a", "b"] and report.check.passed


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
    (tmp_path / "edited.json").write_text(json.dumps(data | {"seconds": "soon"}))
    with pytest.raises(esm_ext.EsmExtError, match="is not an esm-ext report: see its 'seconds'"):
        esm_ext.Report.load(tmp_path / "edited.json")
