"""Whatever fails in esm-ext's own machinery, a model that stock would solve is solved."""

import sys

import highspy
import pytest

import esm_ext
from esm_ext.api import Solver, open_model, solve_problem
from esm_ext.solvers.highs import answer
from support.common import QUIET, run_python
from support.models import small_model


@pytest.fixture(autouse=True)
def as_users_have_it(monkeypatch):
    monkeypatch.delenv("ESM_EXT_DEBUG")


def failing(kind):
    def fail(*_, **__):
        raise kind("by accident")

    return fail


@pytest.mark.parametrize("kind", [MemoryError, RuntimeError])
@pytest.mark.parametrize(
    ("place", "is_checked"),
    [
        ("esm_ext_flow_reduction.reduce", True),
        ("esm_ext_autoscale.scaling.Scaling.restore", True),
        ("esm_ext_crossover._solve", True),
        ("esm_ext.pipeline.transforms._record", True),
        ("esm_ext.adapters.linopy.reading._read", False),
        ("esm_ext.pipeline.checker.check", False),
        ("esm_ext.adapters.linopy.answers._write", False),
    ],
)
def test_an_accident_costs_a_warning_and_not_the_answer(
    place, is_checked, kind, monkeypatch, caplog
):
    stock, ours = small_model(), small_model()
    monkeypatch.setattr(place, failing(kind))
    assert ours.solve("highs", esm_ext=True, **QUIET) == stock.solve("highs", **QUIET)
    assert ours.objective.value == pytest.approx(stock.objective.value)
    assert esm_ext.report(ours).check.passed == is_checked
    assert f"{kind.__name__}: by accident" in caplog.text


def test_the_debug_variable_lets_an_accident_through(monkeypatch):
    monkeypatch.setenv("ESM_EXT_DEBUG", "1")
    monkeypatch.setattr("esm_ext_flow_reduction.reduce", failing(RuntimeError))
    with pytest.raises(esm_ext.api.PluginError, match="by accident"):
        small_model().solve("highs", esm_ext=True, **QUIET)


SOLVE = """
import sys, linopy, highspy, psutil
m = linopy.Model(); m.add_objective(2 * m.add_variables(1, name="x"))
{harm}
print(m.solve("highs", output_flag=False, io_api="direct", esm_ext=True), m.objective.value)
"""
LIMIT = """
import resource
resource.setrlimit(resource.RLIMIT_{}, [psutil.Process().memory_info().{} + 3 * 10**8] * 2)
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("sys.modules['pydantic'] = None", "pydantic"),
        pytest.param(LIMIT.format("AS", "vms"), "ulimit leaves", marks=linux),
        pytest.param(LIMIT.format("DATA", "data"), "ulimit leaves", marks=linux),
    ],
)
def test_where_esm_ext_cannot_load_stock_solves(harm, cause):
    done = run_python(SOLVE.format(harm=harm))
    assert done.stdout.endswith("('ok', 'optimal') 2.0\n"), done.stderr
    (line,) = done.stderr.splitlines()
    assert "Solved without esm-ext, and unchecked" in line and cause in line


@pytest.mark.parametrize("name", ["missing/solver.log", "/dev/full"])
def test_a_log_that_cannot_be_written_stops_nothing(name, tmp_path):
    m = small_model()
    assert m.solve("highs", log_fn=tmp_path / name, esm_ext=True) == ("ok", "optimal")
    assert esm_ext.report(m).check.passed


def test_a_solve_that_goes_to_stock_starts_no_process():
    harm = "m.add_variables(1, 2, coords=[range(9000)], semi_continuous=True)"
    done = run_python(SOLVE.format(harm=harm) + "print(psutil.Process().children())")
    assert done.stdout.endswith("('ok', 'optimal') 2.0\n[]\n"), done.stderr


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("kMemoryLimit", ("aborted", "resource_interrupt")),
        ("kSolveError", ("error", "internal_solver_error")),
    ],
)
def test_highs_failures_have_linopys_names(ending, status, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: None)
    ended = getattr(highspy.HighsModelStatus, ending)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: ended)
    assert answer.condition_of(highspy.Highs()) == status[1]
    assert (
        solve_problem(open_model(small_model()).problem, True, Solver()).report.status == status[1]
    )
    assert small_model().solve("highs", esm_ext=True, **QUIET) == status
