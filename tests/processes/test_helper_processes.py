"""Helper processes: how they start, fail and end."""

import math
import os
import signal
import subprocess
import sys

import psutil
import pytest

from esm_ext.api import Problem, open_model, solve_problem
from esm_ext.common import resources
from esm_ext.examples import demo_network
from esm_ext.processes import helpers
from esm_ext.solvers.highs import branching
from esm_ext.solvers.highs.model import model_arguments
from support.common import wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and scripts")


@pytest.fixture(autouse=True)
def no_idle_helpers():
    helpers.shut_down()
    yield
    helpers.shut_down()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def branch_in_a_helper():
    model = model_arguments(knapsack_problem())
    arguments = {"model": model, "options": {}, "start": None, "logs": False, "deadline": math.inf}
    return helpers.run(helpers.HIGHS, branching.TASK, arguments, lambda: False)


def knapsack_problem():
    return Problem.from_arrays([[2, 3]], [-1, -2], upper=1, row_upper=4, integer=True)


HELPER = """
from esm_ext.processes import helpers
helper = helpers.Helper()
helper._ready.wait()
"""
WORKER = """
import time
from esm_ext.processes.workers import Task, Workers
workers = Workers(1000, 1)
workers.map(abs, [()])
workers.submit(Task(0, time.sleep, ()))
"""
ORPHANS = {
    "idle": HELPER,
    # Like crossover, this holds Python's lock and never looks at the pipe.
    "busy": HELPER + "helper._send(type('Busy', (), {'__reduce__': lambda _: (pow, (9, 9**9))})())",
    "beside a fork": HELPER + "import os; os.fork() or os.read(0, 1) or os._exit(0)",
    "a driver's worker": WORKER,
}


@posix
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("state", ORPHANS)
def test_no_process_outlives_its_parent(state, ending):
    code = ORPHANS[state] + "\nprint(flush=True); import time; time.sleep(100)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", code], **pipes) as parent:
        parent.stdout.readline()
        children = [child for child in parent.children() if child.cmdline() != parent.cmdline()]
        assert len(children) >= 2
        parent.send_signal(getattr(signal, ending))
        wait_until(lambda: all(map(is_gone, children)))


def test_what_python_prints_at_its_start_does_not_reach_the_replies(tmp_path, monkeypatch):
    noise = "import os; print('loaded'); os.write(1, b'no end of line'); os.write(2, b'e' * 99999)"
    (tmp_path / "sitecustomize.py").write_text(noise)
    monkeypatch.syspath_prepend(tmp_path)
    assert branch_in_a_helper()["status"] == "optimal"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import os; os.write(2, b'no libfoo\\n'); os._exit(9)", "code 9, after saying: no libfoo"),
        pytest.param("import os; os.kill(os.getpid(), 11)", "ended on SIGSEGV.", marks=posix),
        pytest.param("import os; os.kill(os.getpid(), 9)", "when memory runs out", marks=posix),
        ("raise ImportError('too old')", "ImportError: too old"),
    ],
)
def test_a_helper_that_fails_is_reported_by_its_cause(fault, cause, tmp_path, monkeypatch, caplog):
    (tmp_path / "highspy.py").write_text(fault)
    monkeypatch.syspath_prepend(tmp_path)
    assert branch_in_a_helper() is None
    assert cause in caplog.text


def as_python(script, tmp_path, monkeypatch):
    (program := tmp_path / "python").write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))


@posix
def test_behind_a_launcher_the_real_process_is_killed(tmp_path, monkeypatch):
    as_python(f'"{sys.executable}" "$@"; exit $?', tmp_path, monkeypatch)
    assert branch_in_a_helper()
    (helper,) = helpers._idle[helpers.HIGHS]
    (real,) = psutil.Process(helper.process.pid).children()
    helper.kill()
    wait_until(lambda: is_gone(real))


@posix
def test_a_program_that_never_greets_is_given_up(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(helpers, "GREETING_SECONDS", 0.1)
    as_python("exec 3>&1; exec cat >/dev/null", tmp_path, monkeypatch)
    assert branch_in_a_helper() is None
    assert "did not start" in caplog.text


def test_without_a_python_to_start_the_model_is_still_solved(monkeypatch):
    problem = open_model(demo_network(60)).problem
    monkeypatch.setattr(sys, "executable", "")
    assert solve_problem(problem).report.check.passed


def test_slurms_memory_is_shared_with_the_helpers(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(psutil.Process().memory_info().rss // 2**20 + 900))
    alone = resources.available_memory()
    code = "held = b'x' * 2**28; print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        child.stdout.readline()
        assert resources.available_memory() < alone - 0.9 * 2**28
        child.kill()


HARD_MILP = """
import numpy as np
from esm_ext.api import Problem, solve_problem
rng = np.random.default_rng(0)
weights = rng.integers(1, 100, (60, 400))
halves = weights.sum(axis=1) // 2
solve_problem(Problem.from_arrays(
    weights, -rng.uniform(50, 100, 400), upper=1, row_upper=halves, integer=True
))
"""


@posix
def test_sigterm_in_a_milp_ends_its_searches():
    with psutil.Popen([sys.executable, "-c", HARD_MILP]) as parent:
        wait_until(lambda: any(child.cpu_times().user > 2 for child in parent.children()))
        children = parent.children(recursive=True)
        parent.terminate()
        assert parent.wait() == -signal.SIGTERM
        wait_until(lambda: all(map(is_gone, children)))
