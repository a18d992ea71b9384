"""The barrier alone, on the reduced and scaled LP: on one core and on all."""

from __future__ import annotations

import statistics
from pathlib import Path

from benchmarks import cases
from benchmarks.harness import (
    Result,
    measure,
    stopwatch,
    table,
)
from benchmarks.store import Run, main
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


def section(run: Run) -> str:
    rows = []
    for name in run.cases(MODELS):
        found = run.row(name, measure, on_each_core_count, run.models, name)
        rows.append(
            {"model": name, "iterations": found["iterations"]}
            | {"one core": f"{found['one']:.2f}", "all cores": f"{found['all']:.2f}"}
            | {"sooner on all": f"{found['one'] / found['all']:.2f}x"}
        )
    return f"""
## The barrier alone

Seconds to {TOLERANCE:.0e} on the reduced and scaled LP, its analysis included, as the median of
{RUNS} runs.

{table(rows)}
"""


if __name__ == "__main__":
    main(section)
