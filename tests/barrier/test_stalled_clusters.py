"""A cluster that cannot work ends in an error that says why, with or without a time limit."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import esm_ext
from esm_ext.api import EsmExtError, Solver, Task, Workers, open_model, run_barrier
from esm_ext.barrier.cluster import connection
from esm_ext.common import clusters
from esm_ext.examples import demo_network
from support.common import wait_until
from support.models import small_model, small_network

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.usefixtures("built_once"),
]

HERE = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(clusters, "ANSWER_SECONDS", 2.0)
    monkeypatch.setattr(clusters, "BUSY_SECONDS", 3.0)
    monkeypatch.setattr(connection, "STRAGGLER_SECONDS", 1.0)


@pytest.fixture
def client():
    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    with (
        distributed.LocalCluster(**shape, **HERE) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def pause(client, *addresses):
    def set_paused(dask_worker):
        dask_worker.status = distributed.Status.paused

    client.run(set_paused, workers=list(addresses) or None)
    paused = set(addresses or client.nthreads())
    wait_until(lambda: not paused & clusters.Cluster(client).running_threads().keys())


def occupy(client, *addresses):
    """Gives the event that frees them."""
    began, free = (distributed.Event(client=client) for _ in range(2))
    for address in addresses or client.nthreads():
        task = client.submit(lambda: (began.set(), free.wait(30)), workers=[address], pure=False)
        distributed.fire_and_forget(task)
        began.wait()
        began.clear()
    return free


def empty(client):
    client.cluster.scale(0)
    wait_until(lambda: not client.nthreads())


def by_barrier(client, **options):
    settings = {"barrier": {"scheduler": client.scheduler.address, "always": True}}
    small_network().optimize(solver_options={"esm_ext": settings, **options})


def by_explore(client, **options):
    m = small_model()
    coal = {"coal": m["capacity"].sel(tech="coal")}
    esm_ext.explore(m, coal, scheduler=client, progress=False, **options)


def by_tune(client, time_limit=60):
    esm_ext.tune([small_model(), small_model()], time_limit, scheduler=client, progress=False)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("run", [by_barrier, by_explore])
@pytest.mark.parametrize(
    ("stall", "cause"), [(empty, "no workers"), (pause, "paused"), (occupy, "busy")]
)
def test_workers_that_take_no_task_are_an_error(client, run, stall, cause):
    free = stall(client)
    with pytest.raises(EsmExtError, match=cause):
        run(client)
    if free:
        free.set()


@pytest.mark.parametrize("run", [by_barrier, by_explore, by_tune])
def test_the_error_comes_at_the_time_limit(client, run, monkeypatch):
    monkeypatch.setattr(clusters, "ANSWER_SECONDS", 1e6)
    pause(client)
    with pytest.raises(EsmExtError, match="paused"):
        run(client, time_limit=1)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("stall", [pause, occupy])
def test_the_barrier_leaves_out_a_worker_that_takes_no_task(client, stall):
    first, second = client.nthreads()
    free = stall(client, first)
    assert connection.workers_of(clusters.Cluster(client)) == {second: 1}
    if free:
        free.set()


@pytest.mark.usefixtures("impatient")
def test_a_long_task_is_waited_for_even_beyond_the_time_limit(client):
    with Workers(4.5, scheduler=client, deadline=time.monotonic()) as workers:
        assert workers.map(lambda seconds: time.sleep(seconds) or seconds, [()]) == [4.5]


@pytest.mark.usefixtures("impatient")
def test_tasks_that_wait_on_a_paused_worker_go_to_another(client, monkeypatch):
    monkeypatch.setattr(clusters, "BUSY_SECONDS", 30.0)
    with Workers(10, scheduler=client) as workers:
        assert workers.map(max, [(1,)]) == [10]
        client.replicate(workers._shared)
        free, tasks = occupy(client), [Task(at, min, (at,)) for at in range(2)]
        for task in tasks:
            workers.submit(task)
        wait_until(lambda: sum(map(len, client.processing().values())) == 4)
        pause(client, max(client.processing().items(), key=lambda item: len(item[1]))[0])
        free.set()
        assert sorted(workers.result().result for _ in tasks) == [0, 1]


def test_a_task_that_overruns_is_ended_while_others_keep_finishing():
    with Workers(None, 2) as workers:
        workers.submit(Task("slow", lambda _: time.sleep(600), (), limit=0.5))
        workers.submit(Task("quick", str, ()))
        while (task := workers.wait()).tag == "quick":
            workers.submit(Task("quick", str, ()))
    assert task.failure == "it overran its time limit"


@pytest.fixture
def scheduler_process(tmp_path):
    """A scheduler that is a process of its own, and its address. One worker serves it."""
    file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    shared = ["--scheduler-file", str(file), "--host", "127.0.0.1", "--no-dashboard"]
    commands = (
        [*dask, "scheduler", *shared, "--port", "0", "--dashboard-address", "127.0.0.1:0"],
        [*dask, "worker", *shared, "--nthreads", "1", "--no-nanny"],
    )
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            address = client.scheduler.address
        yield processes[0], address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_is_lost_while_tasks_run_is_an_error(scheduler_process, name, monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 2.0)
    process, address = scheduler_process
    with pytest.raises(EsmExtError, match="no longer answers"), Workers(60, 0, address) as workers:
        workers.submit(Task(None, time.sleep, (), retries=2))
        threading.Timer(1.0, os.kill, (process.pid, getattr(signal, name))).start()
        workers.wait()


def test_a_scheduler_that_is_lost_during_the_barrier_is_an_error(scheduler_process):
    process, address = scheduler_process
    log = esm_ext.api.Log(sink=lambda line: "objective" in line and process.kill())
    with pytest.raises(EsmExtError, match="no longer answers"):
        problem = open_model(demo_network(100)).problem
        run_barrier(problem, Solver(log=log), 1e-12, 1e-8, scheduler=address)
