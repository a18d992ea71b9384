"""The barrier alone, on the reduced and scaled LP: on one core and on all."""

from __future__ import annotations

import statistics
from pathlib import Path

from benchmarks import cases
from benchmarks.harness import Result, arguments, measure, print_table, record, stopwatch
from benchmarks.solve import compile_kernels
from esm_ext.api import Context, Solver, available_cores, open_model, prepare, resolve, run_barrier
from esm_ext.examples import demo_network

MODELS = ["eur37", "earth-ng11", "earth-ma14"]
TOLERANCE, RUNS = 1e-7, 5


def on_each_core_count(folder: Path, name: str) -> Result:
    problem = open_model(cases.network(folder, name)).problem
    reduced = prepare(problem, Context(resolve(), Solver())).problem
    # So that the helper process has loaded.
    run_barrier(open_model(demo_network(2)).problem, Solver(), 1.0, 1.0)
    times: dict[int, list[float]] = {1: [], available_cores(): []}
    for _ in range(RUNS):
        for threads, taken in times.items():
            with stopwatch(result := {}):
                run = run_barrier(
                    reduced, Solver(options={"threads": threads}), TOLERANCE, TOLERANCE
                )
            taken.append(result["seconds"])
    assert run.estimate is not None and run.estimate.error <= TOLERANCE
    one, every = (statistics.median(times[threads]) for threads in (1, available_cores()))
    return {"one": one, "all": every, "iterations": run.estimate.iterations}


def main() -> None:
    args = arguments(__doc__, MODELS)
    measure(compile_kernels)
    rows = []
    for name in args.only:
        found = record(args.json, {"model": name}, measure(on_each_core_count, args.models, name))
        rows.append(
            {"model": name, "iterations": found["iterations"]}
            | {"one core": f"{found['one']:.2f}", "all cores": f"{found['all']:.2f}"}
            | {"sooner on all": f"{found['one'] / found['all']:.2f}x"}
        )
    print_table("Seconds of the barrier alone", rows)


if __name__ == "__main__":
    main()
