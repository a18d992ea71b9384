"""The cores and memory of this job: what its cgroup and SLURM allow, not what the host has."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from esm_ext.common.address_space import free_addresses

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's cgroup folders and all above them, in version 2 and in version 1."""
    try:
        lines = OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / folder for folder in (own, *own.parents))


def _numbers(*files: Path) -> list[float]:
    """The numbers in some files; none if one is missing, or says that there is no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [float(word) for file in files for word in file.read_text().split()]
        if min(numbers) >= 0:
            return numbers
    return []


def _from_slurm(name: str) -> float:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() and int(value) else math.inf


def available_cores() -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity or 1, _from_slurm("SLURM_CPUS_PER_TASK"), _from_slurm("SLURM_CPUS_ON_NODE")]
    for folder in _cgroups("cpu"):
        old = folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        if len(quota := _numbers(folder / "cpu.max") or _numbers(*old)) == 2 and quota[1]:
            limits.append(quota[0] / quota[1])
    return max(int(min(limits)), 1)


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only what is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Within this, BLAS takes so many threads. Their number can change the last digits."""
    return _pools().limit(limits=count, user_api="blas")  # type: ignore[no-any-return]


def available_memory() -> float:
    """The bytes that this job may still take."""
    free = [float(psutil.virtual_memory().available), free_addresses()]
    for folder in _cgroups("memory"):
        old = folder / "memory.limit_in_bytes", folder / "memory.usage_in_bytes"
        if found := _numbers(folder / "memory.max", folder / "memory.current") or _numbers(*old):
            free.append(found[0] - found[1] + _cached(folder))
    if math.isfinite(megabytes := _slurm_megabytes()):
        free.append(megabytes * 2**20 - _held_by_the_job())
    return max(min(free), 0.0)


def _slurm_megabytes() -> float:
    """SLURM's limit is for all of a job's tasks on a node together."""
    cpus = _from_slurm("SLURM_CPUS_ON_NODE")
    cpus = cpus if math.isfinite(cpus) else _from_slurm("SLURM_CPUS_PER_TASK")
    return min(
        _from_slurm("SLURM_MEM_PER_NODE"),
        _from_slurm("SLURM_MEM_PER_CPU") * cpus,
        _from_slurm("SLURM_MEM_PER_GPU") * _from_slurm("SLURM_GPUS_ON_NODE"),
    )


def _held_by_the_job() -> float:
    """By the processes under SLURM's step, or if none is above us, by this one and its children."""
    top = psutil.Process()
    with contextlib.suppress(psutil.Error):
        top = next((each for each in top.parents() if each.name() == "slurmstepd"), top)
    held = 0.0
    for process in (top, *top.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            held += process.memory_info().rss
    return held


def _cached(folder: Path) -> float:
    """A cgroup's usage counts the files that it has read, which the kernel drops on demand."""
    with contextlib.suppress(OSError, ValueError):
        stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        kinds = ("inactive_file", "active_file")
        return sum(float(stats.get(f"total_{kind}", stats.get(kind, 0))) for kind in kinds)
    return 0.0
