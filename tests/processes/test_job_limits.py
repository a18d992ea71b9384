"""What a job may use, as SLURM counts it and as each BLAS reads it."""

import os
import subprocess

import pytest

from esm_ext.api import Workers
from esm_ext.common import resources
from esm_ext.common.children import start_python

THREADS = ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]


@pytest.mark.parametrize(
    ("job", "megabytes"),
    [
        ({"MEM_PER_CPU": 10, "CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "NTASKS": 4}, 80),
        ({"MEM_PER_CPU": 10, "CPUS_PER_TASK": 2}, 20),
        ({"MEM_PER_NODE": 30, "CPUS_ON_NODE": 8}, 30),
        ({"MEM_PER_GPU": 20, "GPUS_ON_NODE": 2, "CPUS_ON_NODE": 8}, 40),
        # A limit of zero gives the job the whole node.
        ({"MEM_PER_NODE": 0, "MEM_PER_CPU": 10, "CPUS_ON_NODE": 5}, 50),
    ],
)
def test_slurms_memory_is_that_of_all_tasks_on_the_node(job, megabytes, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(resources, "_held_by_the_job", lambda: 2**20)
    assert resources.available_memory() == (megabytes - 1) * 2**20


def test_every_blas_has_one_thread_in_helpers_and_in_workers(monkeypatch):
    for name in THREADS:
        monkeypatch.setenv(name, "32")
    code = f"import os; print(*map(os.getenv, {THREADS}))"
    assert start_python("-c", code, stdout=subprocess.PIPE).communicate()[0].split() == [b"1"] * 4
    with Workers(THREADS, 1) as workers:
        assert workers.map(lambda names: list(map(os.getenv, names)), [()]) == [["1"] * 4]
