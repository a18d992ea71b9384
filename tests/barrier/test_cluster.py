"""One model on the worker processes of a Dask cluster."""

import os
import re
import shutil
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import esm_ext
from esm_ext.api import Ending, Log, Solution, Solver, Status, check, open_model, run_barrier
from esm_ext.barrier import parameters, task
from esm_ext.barrier.cluster import connection, pieces
from esm_ext.barrier.driver import run as running
from esm_ext.barrier.interface import Progress, Request
from esm_ext.barrier.standard_form import standard_form
from esm_ext.common import clusters
from esm_ext.examples import demo_network
from esm_ext.warm_starts.file_format import StartFile
from support.common import SEEDS, assert_as_untouched, run_python
from support.models import barrier_input, small_network
from support.planted import planted

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.usefixtures("built_once"),
]


@pytest.fixture(scope="module")
def client():
    shape = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.LocalCluster(**shape, host="127.0.0.1") as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def scheduler(client):
    client.wait_for_workers(2, timeout=60)
    return client.scheduler.address


@pytest.fixture(scope="module")
def expansion():
    return open_model(demo_network(30)).problem


def on(scheduler):
    return {"barrier": {"scheduler": scheduler, "always": True}}


def with_scenarios():
    n = small_network(48)
    n.set_scenarios({"calm": 0.3, "usual": 0.7})
    n.generators_t.p_max_pu[("calm", "wind")] *= 0.5
    return n


def is_idle(client):
    def is_working():
        return any(thread.name == "esm-ext-barrier" for thread in threading.enumerate())

    until = time.monotonic() + 20
    while any(client.run(is_working).values()) and time.monotonic() < until:
        time.sleep(0.1)
    return not any(client.run(is_working).values())


@pytest.mark.parametrize("network", [lambda: small_network(96), with_scenarios])
def test_workers_find_the_untouched_optimum_and_then_fall_idle(client, scheduler, network):
    report = assert_as_untouched(open_model(network()).problem, on(scheduler)).report
    assert report.method.startswith("barrier") and report.step("barrier").details["workers"] == 2
    assert is_idle(client)


@settings(max_examples=6)
@given(seed=SEEDS, quadratic=st.booleans())
def test_planted_optima_without_tags(client, seed, quadratic):
    problem, objective = planted(seed, "degenerate", quadratic=quadratic)
    run = run_barrier(
        problem, Solver(), 1e-12, 1e-8, sparse=True, scheduler=client.scheduler.address
    )
    answer = Solution(Status.OPTIMAL, problem.objective(run.sparse), run.sparse, run.estimate.duals)
    assert check(problem, answer).failure is None
    assert answer.objective == pytest.approx(objective, rel=1e-7, abs=1e-7)


def test_an_infeasible_model_is_proven_so(scheduler):
    n = small_network(48)
    n.generators["p_nom_max"] = 1.0
    n.generators.loc[~n.generators.p_nom_extendable, "p_nom"] = 1.0
    report = assert_as_untouched(open_model(n).problem, on(scheduler)).report
    assert report.status == "infeasible" and "Farkas certificate" in report.method


def test_each_scenario_stays_whole_and_only_cuts_and_the_border_are_shared():
    form = standard_form(barrier_input(open_model(with_scenarios()).problem))
    by_scenario, by_time = (pieces.split(form, count, 1) for count in (2, 4))
    assert (form.time[by_scenario.coordinator.nodes] < 0).all()
    assert 0 < (form.time[by_time.coordinator.nodes] >= 0).sum() < form.n_nodes / 20
    columns = [c for piece in (by_time.coordinator, *by_time.workers) for c in piece.columns]
    assert sorted(columns) == list(range(len(form.columns.cost)))


def test_a_worker_that_is_killed_costs_a_few_iterations(client, scheduler, expansion):
    arrays, request = barrier_input(expansion), Request(1e-10, 1e-8, sparse=True)
    local, victims = task.solve(arrays, request), [next(iter(client.run(os.getpid).values()))]

    def kill_halfway(progress):
        if isinstance(progress, Progress) and progress.iteration == local.iterations // 2:
            os.kill(victims.pop(), signal.SIGKILL)
        return False

    found = task.solve(arrays, request._replace(scheduler=scheduler), kill_halfway)
    assert not victims and found.ending is Ending.CONVERGED
    assert found.iterations <= local.iterations + parameters.FETCH_EVERY + 3
    assert arrays.cost @ found.sparse == pytest.approx(arrays.cost @ local.sparse, rel=1e-8)


def test_a_run_that_is_stopped_leaves_no_work(client, scheduler, expansion):
    stop = threading.Event()
    log = Log(sink=lambda line: " 5 objective" in line and stop.set())
    run = run_barrier(expansion, Solver(log=log, stop=stop), 1e-12, 1e-8, scheduler=scheduler)
    assert run.ending is None and is_idle(client)


def test_an_absent_scheduler_is_an_error(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(esm_ext.EsmExtError, match="Cannot reach the Dask scheduler"):
            small_network().optimize(solver_options={"esm_ext": on(address)})


def test_workers_take_the_same_steps_beyond_the_boundary(scheduler):
    arrays = barrier_input(open_model(demo_network(365)).problem)
    local = task.solve(arrays, Request(1e-12, 1e-8))
    found = task.solve(arrays, Request(1e-12, 1e-8, scheduler=scheduler))
    assert found.ending is Ending.CONVERGED and abs(found.iterations - local.iterations) <= 3
    assert arrays.cost @ found.primal == pytest.approx(arrays.cost @ local.primal, rel=1e-9)


def test_a_worker_that_is_lost_while_the_problem_is_dealt_out(scheduler, expansion, monkeypatch):
    exchange, losses = connection.Actors.exchange, [connection.WorkerLostError("one")]

    def losing_once(actors):
        if losses:
            raise losses.pop()
        return exchange(actors)

    monkeypatch.setattr(connection.Actors, "exchange", losing_once)
    found = task.solve(barrier_input(expansion), Request(1e-8, 1e-8, scheduler=scheduler))
    assert not losses and found.ending is Ending.CONVERGED


OVER_TLS = """
import sys, esm_ext
from esm_ext.examples import demo_network
n, settings = demo_network(4), {"barrier": {"scheduler": sys.argv[1], "always": True}}
n.optimize(solver_options={"esm_ext": settings})
print("workers:", esm_ext.report(n).step("barrier").details["workers"])
"""


@pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")
def test_the_manuals_variables_reach_a_cluster_over_tls(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    subprocess.run(["openssl", *request, "-keyout", key, "-out", certificate], check=True)
    files = {
        f"tls_{role}_{kind}": file
        for role in ("client", "scheduler", "worker")
        for kind, file in (("key", key), ("cert", certificate))
    }
    security = distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)
    manual = (Path(__file__).parents[2] / "docs" / "guides" / "clusters.md").read_text("utf-8")
    ours = {"ca.pem": certificate, "client.pem": certificate, "client-key.pem": key}
    exported = {k: ours.get(v, v) for k, v in re.findall(r"^export (\w+)=(.*)", manual, re.M)}
    shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**shape, host="127.0.0.1", security=security) as cluster:
        assert (address := cluster.scheduler_address).startswith("tls://")
        assert "workers: 2" in run_python(OVER_TLS, address, **exported).stdout
        assert "Cannot reach the Dask scheduler" in run_python(OVER_TLS, address).stderr


def test_a_worker_with_another_version_is_an_error(scheduler, monkeypatch):
    monkeypatch.setattr(connection, "installed_version", lambda: "0.0.1")
    with pytest.raises(esm_ext.EsmExtError, match=r"has esm-ext .* Install esm-ext 0\.0\.1 there"):
        small_network().optimize(solver_options={"esm_ext": on(scheduler)})


def test_beyond_its_indices_the_barrier_refuses(expansion, monkeypatch, caplog):
    monkeypatch.setattr(running, "MOST_NONZEROS", 1000)
    assert run_barrier(expansion, Solver(), 1e-8, 1e-8).ending is Ending.TOO_LARGE
    assert "at most 1,000 non-zeros" in caplog.text


@pytest.mark.parametrize("is_distributed", [False, True])
def test_a_job_resumes_from_its_checkpoint(request, tmp_path, monkeypatch, is_distributed):
    chosen = {"always": True, "checkpoint": tmp_path / "point.npz"}
    chosen |= {"scheduler": request.getfixturevalue("scheduler")} if is_distributed else {}
    handle, saves, save = open_model(demo_network(30)), [], StartFile.save

    def iterations(**others):
        report = handle.solve({"barrier": chosen, "warm_start": False} | others, Solver())
        assert report.check.passed
        return report.step("barrier").details["barrier_iterations"]

    cold = iterations()

    def until_the_wall_time(self, solution):
        saves.append(solution)
        if len(saves) == 2 * cold // 3:
            save(self, solution)

    monkeypatch.setattr(running, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(StartFile, "save", until_the_wall_time)
    assert iterations() == cold
    # In other units too.
    assert iterations(autoscale={"method": "family"}) < 0.7 * cold
