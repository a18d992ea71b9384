"""esm_ext.explore at size: on a large network, with many directions, and on a cluster."""

from __future__ import annotations

import threading
from pathlib import Path

import psutil

from benchmarks import cases
from benchmarks.harness import (
    Result,
    measure,
    table,
)
from benchmarks.mga_cases import explored
from benchmarks.store import Run, main
from esm_ext.api import available_cores

LARGE, SMALL = "earth-ng11", "model-energy"
KILL_AFTER = 8.0


def with_a_killed_worker(folder: Path) -> Result:
    import distributed

    where = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=available_cores(), threads_per_worker=1, **where) as own,
        distributed.Client(own) as client,
    ):
        victim = psutil.Process(next(iter(own.workers.values())).pid)
        threading.Timer(KILL_AFTER, victim.kill).start()
        result = explored(folder, SMALL, {"client": client})
        assert not victim.is_running()
    return result


def measured(folder: Path, case: str) -> dict[str, Result]:
    works = {
        "large": {
            f"{LARGE}, one solve": (cases.solve, folder, LARGE, {"esm_ext": True}),
            f"{LARGE}, 20 directions": (explored, folder, LARGE, {"directions": 20}),
        },
        "memory": {
            f"{SMALL}, {count:,} directions": (explored, folder, SMALL, {"directions": count})
            for count in (200, 2000)
        },
        "dask": {f"{SMALL}, 200 on Dask, a worker killed": (with_a_killed_worker, folder)},
    }
    return {label: measure(*work) for label, work in works[case].items()}


def section(run: Run) -> str:
    rows = [
        {"case": label, "seconds": f"{found['seconds']:.0f}", "solved": found.get("solved", "-")}
        | {"peak MiB": f"{found['megabytes']:.0f}"}
        for case in run.cases(["large", "memory", "dask"])
        for label, found in run.row(case, measured, run.models, case).items()
    ]
    return f"""
### At size

The Dask cluster is a local one, and one of its workers is killed after {KILL_AFTER:.0f} s.

{table(rows)}
"""


if __name__ == "__main__":
    main(section)
