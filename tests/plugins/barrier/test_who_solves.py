"""Who gets the barrier, what may go before it, and how it is stopped."""

import time

import numpy as np
import pytest

import esm_ext
from benchmarks import options as options_benchmark
from esm_ext.api import Solver, Status, open_model, solve_problem
from esm_ext.barrier.driver import attempt, run
from esm_ext.common import resources
from esm_ext.examples import demo_network
from esm_ext.processes import helpers
from esm_ext.solvers.logs.log import Log
from support.common import QUIET, run_python

PYPSA_EUR_PRESET = options_benchmark.PYPSA_EUR_PRESET | {"threads": 1}


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(60)).problem


@pytest.fixture(scope="module")
def optimum(expansion):
    return Solver().solve(expansion).objective


def details(report):
    return next(s.details for s in report.steps if s.plugin == "barrier")


def test_pypsa_eurs_preset_gets_the_barrier_with_its_own_tolerances(expansion, optimum):
    loose = solve_problem(expansion, True, Solver(options=PYPSA_EUR_PRESET)).report
    assert (loose.method, loose.check.passed) == ("barrier, interior point", True)
    assert loose.objective == pytest.approx(optimum, rel=1e-4)
    assert details(loose)["threads"] == 1
    exact = solve_problem(expansion, True, Solver(options={"solver": "ipm"})).report
    assert exact.objective == pytest.approx(optimum, rel=1e-9)
    assert details(loose)["barrier_iterations"] < details(exact)["barrier_iterations"]


@pytest.mark.parametrize(
    ("settings", "options", "method"),
    [
        ({}, {"solver": "ipm", "run_crossover": "on"}, "barrier, crossover"),
        ({"crossover": {"solution": "vertex"}}, PYPSA_EUR_PRESET, "barrier, crossover"),
        ({"crossover": {"solution": "interior"}}, {}, "barrier, interior point"),
        ({}, {}, "barrier, sparse point"),
        ({"barrier": {"serve_ipm": False}}, {"solver": "ipm"}, "ipm with crossover"),
        ({}, {"solver": "ipx"}, "ipx with crossover"),
        ({}, {"solver": "hipo"}, "hipo with crossover"),
        ({}, {"solver": "simplex"}, "simplex"),
    ],
)
def test_who_solves(expansion, optimum, settings, options, method):
    report = solve_problem(expansion, settings, Solver(options=options)).report
    assert (report.method, report.vertex) == (method, "point" not in method)
    assert report.objective == pytest.approx(optimum, rel=1e-7)


def test_the_presets_tolerance_is_named_and_its_gap_covers_the_error(expansion, optimum):
    report = solve_problem(expansion, True, Solver(options=PYPSA_EUR_PRESET)).report
    assert [trial.outcome for trial in report.attempts] == ["passed"]
    assert 1e-9 < abs(report.objective / optimum - 1) <= report.check.gap
    assert "passed at a tolerance of 1e-03" in report.summary()


def test_an_interior_point_that_fails_is_sharpened_and_not_crossed_over(expansion, monkeypatch):
    honest, errors = attempt.as_they_are, iter([1.01, 1.0])

    def spoilt_at_first(*arguments):
        found = next(honest(*arguments))
        yield found.replace(primal=found.primal * next(errors))

    monkeypatch.setattr(attempt, "as_they_are", spoilt_at_first)
    report = solve_problem(expansion, {"barrier": {"interior": True}}).report
    assert report.attempts[0].outcome.startswith("failed") and report.check.passed
    assert not any("crossover" in trial.method for trial in report.attempts)


def test_progress_is_in_the_users_units(expansion, optimum):
    lines = []
    solve_problem(expansion, True, Solver(log=Log(sink=lines.append)))
    assert any("MiB" in line for line in lines)
    shown = [float(line.split()[3]) for line in lines if " objective " in line]
    assert 3 <= len(shown) <= 15
    assert shown[-1] == pytest.approx(optimum, rel=1e-2)


def test_a_broken_helper_is_reported_and_the_next_attempt_answers(
    expansion, optimum, monkeypatch, caplog
):
    monkeypatch.setattr(run, "Request", lambda *_, **__: None)
    report = solve_problem(expansion).report
    assert "goes on without its barrier helper: AttributeError" in caplog.text
    assert [trial.outcome for trial in report.attempts] == ["unknown", "passed"]
    assert report.objective == pytest.approx(optimum, rel=1e-9)


def test_simplex_goes_first_if_its_share_of_work_suffices(expansion, optimum, monkeypatch):
    monkeypatch.setattr(attempt, "SIMPLEX_ITERATIONS", 1e9)
    report = solve_problem(expansion).report
    assert (report.method, report.objective) == ("simplex", pytest.approx(optimum, rel=1e-9))


def test_a_time_limit_kills_the_barrier_and_loads_nothing_more(expansion, monkeypatch):
    monkeypatch.setattr(run._Listener, "__call__", lambda self, news: time.sleep(60))
    outcome = solve_problem(expansion, True, Solver(options={"time_limit": 1.0}))
    assert outcome.solution.status is Status.TIME_LIMIT
    assert [trial.plugin for trial in outcome.report.attempts] == ["barrier"]
    assert helpers._alive == {idle for kind in helpers._idle.values() for idle in kind}


def test_a_network_that_timed_out_holds_no_made_up_values():
    n = demo_network(200)
    options = {**QUIET, "esm_ext": True, "time_limit": 0.01}
    assert n.optimize(solver_options=options) == ("warning", "time_limit")
    assert np.isnan(n.model.objective.value) and n.generators_t.p.empty
    assert not esm_ext.report(n).check.passed


def test_a_small_model_starts_no_helper_and_loads_no_compiler():
    code = (
        "import sys, psutil; from esm_ext.examples import demo_network; "
        "demo_network(5).optimize(solver_options={'esm_ext': True, 'output_flag': False}); "
        "print('numba' in sys.modules, len(psutil.Process().children()))"
    )
    assert run_python(code).stdout.split()[-2:] == ["False", "0"]


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0\n",
            {
                "slurm/job_7/step_0/cpu.max": "max 100000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/cpu.max": "350000 100000",
                "slurm/job_7/memory.max": "5000",
                "slurm/job_7/memory.current": "3000",
                "slurm/job_7/memory.stat": "anon 2000\nactive_file 400\ninactive_file 600",
            },
        ),
        (
            "4:cpu,cpuacct:/pod\n7:memory:/pod\n",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/pod/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/pod/cpu.cfs_period_us": "100000",
                "memory/pod/memory.limit_in_bytes": "5000",
                "memory/pod/memory.usage_in_bytes": "2000",
            },
        ),
    ],
    ids=["cgroup v2", "cgroup v1"],
)
def test_cores_and_memory_are_the_jobs(tmp_path, monkeypatch, own, files):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    assert (resources.available_cores(), resources.available_memory()) == (3, 3000)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    assert (resources.available_cores(), resources.available_memory()) == (2, 0)
