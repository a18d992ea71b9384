"""The same input and number of threads give the same bits, whatever else the machine does."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from esm_ext.api import available_cores, open_model, solve_problem
from esm_ext.examples import demo_network
from support.models import small_network
from support.networks import committable


@contextmanager
def other_load():
    with ExitStack() as stack:
        for _ in range(min(2 * available_cores(), 8)):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        yield


def quadratic():
    n = demo_network(30)
    n.generators["marginal_cost_quadratic"] = 0.01
    return n


@pytest.mark.parametrize(
    ("network", "settings", "method"),
    [
        (lambda: demo_network(60), {}, "barrier, sparse point"),
        (lambda: demo_network(45), {"crossover": {"solution": "vertex"}}, "barrier, crossover"),
        (quadratic, {}, "barrier"),
        (lambda: small_network(96), {}, "simplex"),
        (committable, {}, "branch and bound"),
    ],
    ids=["large LP", "vertex", "QP", "small LP", "small MILP"],
)
def test_other_load_changes_no_bit(network, settings, method):
    problem = open_model(network()).problem
    idle = solve_problem(problem, settings).solution
    with other_load():
        busy = solve_problem(problem, settings).solution
    assert idle.is_optimal and idle.method == busy.method and idle.method.startswith(method)
    assert np.array_equal(idle.primal, busy.primal)
    assert problem.is_mip or np.array_equal(idle.duals, busy.duals)
