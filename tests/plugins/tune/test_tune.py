import json
import math
import operator
import os
import random
import sys
import time
from collections import Counter
from itertools import cycle

import pytest
import yaml

import esm_ext
from benchmarks.generated.quarter import quarter
from esm_ext.api import (
    Context,
    ModelError,
    SettingsError,
    Solver,
    Task,
    Workers,
    open_model,
    resolve,
    solve_problem,
    version_of,
)
from esm_ext_tune import driver, regression, trials
from esm_ext_tune.evidence import is_beyond_noise
from esm_ext_tune.instances import Instance, cut, partition
from esm_ext_tune.migration import migrated, migrated_space
from esm_ext_tune.profile import Partition, Profile
from esm_ext_tune.spaces import SPACES
from esm_ext_tune.trials import Request, Result, Setup, run_trial
from support.common import QUIET, STORED, cli
from support.models import small_model, small_network
from support.twins import changed, twin


@pytest.fixture(scope="module")
def family():
    whole = Instance("quarter", open_model(quarter(2, 48, groups=1)).problem)
    return cut(whole, by_scenario=True, window=12)


@pytest.fixture
def simulated(monkeypatch):
    """Trials that take no real time: their clock is moved on by what a known response gives."""
    state = {"clock": 0.0, "trials": 0, "die after": None}

    def trial(setup, request):
        state["trials"] += 1
        if state["trials"] == state["die after"]:
            raise KeyboardInterrupt
        seconds, objective = state["response"](request.configuration)
        seconds *= state.get("by instance", lambda _: 1)(request)
        seconds *= 1 + 0.02 * (hash((request.seed, state["trials"])) % 5)
        state["clock"] += min(seconds, request.cap)
        return (
            Result(seconds, objective)
            if seconds <= request.cap
            else Result(request.cap, failure="time_limit")
        )

    monkeypatch.setattr(trials, "run_trial", trial)
    monkeypatch.setattr(trials, "time", type("Clock", (), {"monotonic": lambda: state["clock"]}))
    monkeypatch.setattr(driver, "Workers", lambda setup, *_: Workers(setup, 0))
    return state


def tune(family, budget, **arguments):
    if arguments.get("search") == "smac":
        pytest.importorskip("smac")
    return esm_ext.tune({i.name: i.problem for i in family}, budget, progress=False, **arguments)


def two_levers(configuration):
    quick = (0.4 if configuration.get("presolve") == "off" else 1) * (
        0.7 if "simplex_strategy" in configuration else 1
    )
    # The fastest choice of all gives a wrong answer.
    return (0.01, 99.0) if configuration.get("simplex_update_limit") == 100 else (quick, 1.0)


@pytest.mark.parametrize("search", ["regression", "smac", "random"])
def test_the_procedure_finds_what_helps_and_shuns_what_is_wrong(family, simulated, search):
    simulated["response"] = two_levers
    fixed = {name: values[0] for name, values in SPACES["highs", False].items() if "weight" in name}
    profile = tune(family, 120, search=search, solver_options=fixed, settings={"plugins": []})
    (result,) = profile.partitions.values()
    assert result.solver_options["presolve"] == "off"
    assert result.solver_options.get("simplex_update_limit") != 100
    assert [step.change for step in result.ablation[:2]] == ["default", "presolve=off"]
    assert result.validated_on and not set(result.validated_on) & set(result.trained_on)
    assert profile.pays_off_after_solves == pytest.approx(
        profile.tuning_seconds / result.saving, abs=2
    )
    assert simulated["clock"] <= 120 + 1e-6


@pytest.mark.parametrize("search", [None, "regression"])
def test_a_search_does_not_buy_easy_instances_with_hard_ones(family, simulated, search):
    noise, hard = random.Random(0), {i.name for i in family[::3]}

    def by_instance(request):
        is_hard, gambles = request.instance in hard, "presolve" in request.configuration
        return (10 * (1.6 if gambles else 1)) if is_hard else (0.4 if gambles else 1)

    def response(configuration):
        return (0.6 if "simplex_strategy" in configuration else 1) * noise.lognormvariate(0, 0.3), 1

    simulated.update({"response": response, "by instance": by_instance})
    (result,) = tune(family, 3000, search=search).partitions.values()
    assert set(result.trained_on) & hard
    assert result.solver_options["simplex_strategy"] == 4
    assert "presolve" not in result.solver_options


def test_regression_tries_hard_instances_as_often_but_no_endless_one(family, simulated):
    seconds = dict(zip((i.name for i in family), cycle([0.1, 0.1, 4.0, math.inf]), strict=False))
    tried = Counter()

    def by_instance(request):
        tried[seconds[request.instance]] += request.seed >= regression.FIRST_SEED
        return seconds[request.instance]

    simulated.update({"response": lambda configuration: (1.0, 1.0), "by instance": by_instance})
    (result,) = tune(family, 2000, search="regression").partitions.values()
    trained = Counter(seconds[name] for name in result.trained_on)
    assert trained[math.inf] and not tried[math.inf]
    assert tried[4.0] / trained[4.0] == pytest.approx(tried[0.1] / trained[0.1], rel=0.3)


@pytest.mark.parametrize("search", ["regression", "smac"])
def test_without_a_named_search_a_checkpoint_keeps_its_own(family, simulated, tmp_path, search):
    simulated.update({"response": two_levers, "die after": 40})
    with pytest.raises(KeyboardInterrupt):
        tune(family, 120, search=search, checkpoint=(path := tmp_path / "trials.json"))
    before = json.loads(path.read_text())
    if search == "smac":
        del before["search"]
        path.write_text(json.dumps(before))
    (result,) = tune(family, 120, checkpoint=path).partitions.values()
    after = json.loads(path.read_text())
    assert after["search"] == search and before["trials"].items() < after["trials"].items()
    assert result.solver_options["presolve"] == "off"


def test_ablation_lists_no_change_that_is_only_noise(family, simulated):
    noise = random.Random(0)

    def response(configuration):
        return (0.4 if "presolve" in configuration else 1) * noise.lognormvariate(0, 0.1), 1.0

    simulated["response"] = response
    (result,) = tune(family, 1500, search="random").partitions.values()
    assert len(result.solver_options) + len(result.settings) > 2
    assert [step.change for step in result.ablation] == ["default", "presolve=off"]
    assert result.ablation[1].seconds == pytest.approx(0.4 * result.ablation[0].seconds, rel=0.2)


def test_a_milp_is_tuned_as_it_will_run_and_with_esm_exts_own_choices(monkeypatch):
    space = driver._space(Context(resolve({"early_design": {"block": 2}}), Solver()), True)
    assert {"esm_ext.deterministic", "esm_ext.early_design.window", "esm_ext.budget_cut"} < set(
        space
    )
    assert "esm_ext.early_design.block" not in space
    off = {"esm_ext.budget_cut": False, "esm_ext.budget_cut.probes": 0}
    assert trials.separate(off) == ({}, {"budget_cut": False})
    seen = []
    monkeypatch.setattr(trials, "solve_problem", lambda *a: seen.append(a[1]) or solve_problem(*a))
    for integers in (True, False):
        problem = open_model(quarter(1, 3, groups=1, stepped=integers)).problem
        run_trial(Setup({"one": problem}, Solver(), {}), Request({}, "one", 30))
    assert seen == [{"replace_solver": False}] * 2


def assert_keeps_its_trials(old, new):
    stored = map(json.loads, old["trials"])
    keys = {json.dumps([migrated(choices), *rest], sort_keys=True) for choices, *rest in stored}
    assert keys < new["trials"].keys()
    for key in new["trials"]:
        resolve(trials.separate(json.loads(key)[0])[1])


def resume_release(release, family, simulated, path):
    """The profile, and the checkpoint before and after a run that adds to it within its budget."""
    stored = STORED / f"tuning-checkpoint-{release}.json"
    path.write_bytes(stored.read_bytes())
    simulated["response"] = two_levers
    profile = tune(family, 200, search="random", checkpoint=path)
    old, new = (json.loads(file.read_text()) for file in (stored, path))
    assert_keeps_its_trials(old, new)
    assert simulated["clock"] <= 200 - old["seconds"] + 1e-6
    return profile, old, new


def test_a_checkpoint_of_release_0_1_resumes_with_its_own_choices(family, simulated, tmp_path):
    profile, old, new = resume_release("0.1.0", family, simulated, path := tmp_path / "run.json")
    assert (old["format_version"], new["format_version"]) == (1, 3)
    assert "esm_ext.barrier" not in new["space"]
    assert tune(family, 200, search="random", checkpoint=path).trials == profile.trials


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_released_checkpoint_resumes_with_its_trials(release, family, simulated, tmp_path):
    profile, old, new = resume_release(release, family, simulated, tmp_path / "run.json")
    assert migrated_space(old["space"]) == new["space"]
    assert profile.partitions["all"].solver_options["presolve"] == "off"


def with_problems(family, change):
    return [Instance(each.name, change(each.problem)) for each in family]


def dearer(problem, factor=1.001):
    return changed(problem, "cost", slice(None), lambda cost: cost * factor)


def test_a_checkpoint_resumes_with_other_last_bits_but_no_other_number(family, simulated, tmp_path):
    simulated["response"] = two_levers
    arguments = {"search": "random", "checkpoint": tmp_path / "run.json"}
    first = tune(family, 200, **arguments)
    again = tune(with_problems(family, twin), 200, **arguments)
    assert again.trials == first.trials and again.partitions == first.partitions
    with pytest.raises(esm_ext.EsmExtError, match="other models or settings"):
        tune(with_problems(family, lambda problem: dearer(problem, 1 + 1e-8)), 200, **arguments)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_checkpoint_is_judged_by_its_objectives(release, family, simulated, tmp_path):
    stored, path = STORED / f"tuning-checkpoint-{release}.json", tmp_path / "run.json"
    path.write_bytes(stored.read_bytes())
    simulated["response"] = lambda configuration: (1.0, 1.01)
    with pytest.raises(esm_ext.EsmExtError, match="other models or settings"):
        tune(with_problems(family, dearer), 200, search="random", checkpoint=path)
    assert path.read_bytes() == stored.read_bytes()
    simulated["clock"] = 0.0
    simulated["response"] = two_levers
    tune(with_problems(family, twin), 200, search="random", checkpoint=path)
    old, new = (json.loads(file.read_text()) for file in (stored, path))
    assert_keeps_its_trials(old, new)


def test_the_default_search_needs_no_extra(family, simulated, monkeypatch):
    for name in ("smac", "ConfigSpace"):
        monkeypatch.setitem(sys.modules, name, None)
    simulated["response"] = two_levers
    assert tune(family, 600).partitions["all"].solver_options["presolve"] == "off"


def test_a_licences_key_is_in_no_file_and_may_change(family, simulated, tmp_path, monkeypatch):
    path, trial = tmp_path / "c.json", trials.run_trial

    def refusing(setup, request):
        if "PreDual" in request.configuration:
            return Result(request.cap, failure=f"GurobiError: {setup.solver.options} is refused")
        return trial(setup, request)

    monkeypatch.setattr(trials, "run_trial", refusing)
    simulated["response"], digests = two_levers, set()
    for key in ("s3cret", "s3cret too"):
        chosen = {"solver_name": "gurobi", "solver_options": {"env": {"WLSSecret": key}}}
        tune(family, 200, checkpoint=path, **chosen).save(tmp_path / "p.yaml")
        digests.add(json.loads(path.read_text())["choices"])
    written = path.read_text() + (tmp_path / "p.yaml").read_text()
    assert "GurobiError" in written and "s3cret" not in written and len(digests) == 1


def test_the_default_stays_when_the_gain_is_noise(family, simulated):
    simulated["response"] = lambda configuration: (1.0, 1.0)
    profile = tune(family, 150, search="random")
    (result,) = profile.partitions.values()
    assert (result.solver_options, result.settings, profile.pays_off_after_solves) == ({}, {}, None)
    assert not is_beyond_noise([1, 9, 1, 9], [3, 1, 3, 1])
    assert is_beyond_noise([2, 9, 4, 7], [1, 5, 2, 3])


def test_a_killed_run_resumes_within_its_budget(family, simulated, tmp_path):
    simulated.update(response=two_levers, **{"die after": 60})
    arguments = {"search": "random", "checkpoint": tmp_path / "run.json"}
    with pytest.raises(KeyboardInterrupt):
        tune(family, 200, **arguments)
    profile = tune(family, 200, **arguments)
    assert simulated["clock"] <= 200 + 1e-6
    assert profile.trials >= 59
    assert profile.partitions["all"].solver_options["presolve"] == "off"
    with pytest.raises(esm_ext.EsmExtError, match="other models or settings"):
        tune(family[:4], 200, **arguments)


def test_the_command_with_real_trials(tmp_path):
    small_network(64).export_to_netcdf(tmp_path / "n.nc")
    flags = [
        "--window",
        16,
        "--budget",
        "12s",
        "--workers",
        1,
        "-o",
        tmp_path / "p.yaml",
        "--plot",
        tmp_path / "p.png",
    ]
    result = cli("tune", tmp_path / "n.nc", *flags, "-q")
    assert result.exit_code == 0, result.output
    document = yaml.safe_load((tmp_path / "p.yaml").read_text())
    assert (document["format_version"], document["solver"]) == (2, "highs")
    assert document["trials"] > 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["n.nc", "p.png", "p.yaml"]


@pytest.mark.parametrize(("solver", "is_mip"), SPACES)
def test_every_value_of_every_space_is_accepted_and_the_first_is_the_default(solver, is_mip):
    space = SPACES[solver, is_mip]
    if solver == "highs":
        session = Solver().session(open_model(small_model()).problem)
        for name, values in space.items():
            assert session.highs.getOptionValue(name)[1] == values[0]
            for value in values:
                session.set_options(**{name: value})
    elif solver == "cplex":
        model = pytest.importorskip("cplex").Cplex()
        for name, values in space.items():
            parameter = operator.attrgetter(name)(model.parameters)
            assert values[0] == parameter.default()
            for value in values:
                parameter.set(value)
    else:
        model = pytest.importorskip("gurobipy").Model()
        for name, values in space.items():
            *_, least, greatest, default = model.getParamInfo(name)
            assert values[0] == default and least <= min(values) and max(values) <= greatest


def test_a_real_trial_is_capped_and_checked(family):
    setup = Setup({"one": family[0].problem}, Solver(), {})
    good = run_trial(
        setup, Request({"presolve": "off", "esm_ext.flow_reduction": False}, "one", 30)
    )
    assert good.objective == pytest.approx(Solver().solve(family[0].problem).objective)
    assert run_trial(setup, Request({}, "one", 1e-6)) == Result(1e-6, failure="time_limit")


def crash(shared):
    os._exit(1)


def hang(shared):
    time.sleep(600)


def echo(shared, value):
    return shared + value


def test_a_worker_that_crashes_or_hangs_fails_only_its_own_task():
    with Workers(10, 2) as workers:
        for task in (
            Task("crash", crash, ()),
            Task("hang", hang, (), limit=1),
            Task("fine", echo, (1,)),
        ):
            workers.submit(task)
        ended = {
            task.tag: task.failure or task.result for task in (workers.wait() for _ in range(3))
        }
    assert ended == {
        "crash": "its worker process died",
        "hang": "it overran its time limit",
        "fine": 11,
    }


def test_a_window_cut_from_a_model_equals_that_window_built_alone():
    n = small_network(32)
    piece = cut(Instance("n", open_model(n).problem), by_scenario=False, window=16)[1]
    n.set_snapshots(n.snapshots[16:])
    for table in (n.generators, n.links, n.storage_units):
        table["capital_cost"] /= 2
    n.global_constraints["constant"] /= 2
    assert Solver().solve(piece.problem).objective == pytest.approx(
        Solver().solve(open_model(n).problem).objective
    )


def test_partitions():
    days = {"a": 10, "b": 20, "c": 190, "d": 200}
    instances = [
        Instance(n, open_model(quarter(1, 12, groups=1, first_day=d)).problem)
        for n, d in days.items()
    ]

    def names(rule):
        return {
            key: [i.name for i in members] for key, members in partition(instances, rule, 0).items()
        }

    assert names("season") == {"winter": ["a", "b"], "summer": ["c", "d"]}
    assert sorted(names(2).values()) == [["a", "b"], ["c", "d"]]
    assert names({"first": "[ac]"}) == {"first": ["a", "c"], "other": ["b", "d"]}
    assert names(lambda instance: instance.name < "b") == {"True": ["a"], "False": ["b", "c", "d"]}
    with pytest.raises(ModelError, match="one instance"):
        tune(instances[:3], 10, partition_by="season")


@pytest.fixture
def profile(tmp_path):
    partitions = {
        "summer": Partition(solver_options={"solver": "simplex"}),
        "winter": Partition(solver_options={"solver": "ipx"}, settings={"autoscale": False}),
    }
    Profile(
        solver="highs", solver_version=version_of("highs"), is_mip=False, partitions=partitions
    ).save(tmp_path / "p.yaml")
    return tmp_path / "p.yaml"


def test_a_profile_picks_its_partition_and_yields_to_the_user(profile, caplog):
    def report(settings=None, **options):
        n = small_network()
        n.optimize(
            solver_options={**QUIET, **options, "esm_ext": {"profile": profile, **(settings or {})}}
        )
        return esm_ext.report(n)

    assert report().method == "ipx with crossover"
    assert "autoscale" not in [step.plugin for step in report().steps]
    assert (
        report({"tune": {"partition": "summer"}}).method
        == report(solver="simplex").method
        == "simplex"
    )
    assert "tuning again" not in caplog.text
    profile.write_text(profile.read_text().replace(version_of("highs"), "1.7.0"), encoding="utf-16")
    assert report().check.passed
    assert "tuned on highs 1.7.0" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 2", "format_version: 9", "Upgrade"),
        ("format_version", "x", "not a tuning profile"),
        ("is_mip", "is_mp", "is_mip"),
    ],
)
def test_bad_profiles(profile, old, new, message):
    profile.write_text(profile.read_text().replace(old, new))
    with pytest.raises(SettingsError, match=message):
        solve_problem(open_model(small_model()).problem, {"profile": profile})
