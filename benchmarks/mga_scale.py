"""esm_ext.explore at size: on a large network, with many directions, and on a cluster."""

from __future__ import annotations

import threading
from pathlib import Path

import psutil

from benchmarks import cases
from benchmarks.harness import Result, arguments, measure, print_table, record
from benchmarks.mga_cases import explored
from benchmarks.solve import compile_kernels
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


def main() -> None:
    args = arguments(__doc__, ["large", "memory", "dask"])
    measure(compile_kernels)
    runs = {
        "large": {
            f"{LARGE}, one solve": (cases.solve, args.models, LARGE, {"esm_ext": True}),
            f"{LARGE}, 20 directions": (explored, args.models, LARGE, {"directions": 20}),
        },
        "memory": {
            f"{SMALL}, {count:,} directions": (explored, args.models, SMALL, {"directions": count})
            for count in (200, 2000)
        },
        "dask": {f"{SMALL}, 200 on Dask, a worker killed": (with_a_killed_worker, args.models)},
    }
    rows = []
    for label, work in (item for case in args.only for item in runs[case].items()):
        run = record(args.json, {"case": label}, measure(*work))
        rows.append(
            {"case": label, "seconds": f"{run['seconds']:.0f}", "solved": run.get("solved", "-")}
            | {"peak MiB": f"{run['megabytes']:.0f}"}
        )
    print_table("At size", rows)


if __name__ == "__main__":
    main()
