"""esm-ext's own work for each million non-zeros: read, transform, undo and check."""

from __future__ import annotations

import importlib
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    Result,
    measure,
    stopwatch,
    table,
)
from benchmarks.store import Run, main
from esm_ext.adapters.linopy import reading as linopy_read
from esm_ext.api import Context, Solution, Solver, Status, check, prepare, resolve

CASES = {
    "sector-coupling": "sector-coupling/network.nc",
    "earth-ma4": "earth-ma4/network.nc",
    "earth-ng11": "earth-ng11/network.nc",
    "eur-4-dispatch": "eur-4-dispatch/network.nc",
    "earth-ng11-hourly": "earth-ng11/network-hourly.nc",
}
PHASES = ("read", "flow_reduction", "autoscale", "undo", "check")


def own_work(path: Path) -> Result:
    import pypsa

    model = pypsa.Network(path).optimize.create_model(include_objective_constant=False)
    context, result = Context(resolve(), Solver()), {}
    with stopwatch(result, "read"):
        problem = linopy_read.read(model).problem
        problem.validate()
    with stopwatch(result, "transform"):
        prepared = prepare(problem, context)
    result |= {step.plugin: step.seconds for step in prepared.steps}
    # Undoing and checking cost the same for any point, optimal or not.
    reduced, rng = prepared.problem, np.random.default_rng(0)
    x, y = rng.random(reduced.n_columns), rng.random(reduced.n_rows)
    with stopwatch(result, "undo"):
        solution = prepared.restore(Solution(Status.OPTIMAL, 1.0, x, y, reduced.reduced_costs(y)))
    with stopwatch(result, "check"):
        check(problem, solution)
    return result | {"millions": problem.matrix.nnz / 1e6}


def section(run: Run) -> str:
    importlib.import_module("pypsa")
    rows = []
    for name in run.cases(CASES):
        result = run.row(name, measure, own_work, run.models / CASES[name])
        result["all"] = sum(result[phase] for phase in ("read", "transform", "undo", "check"))
        rates = {phase: f"{result[phase] / result['millions']:.2f}" for phase in (*PHASES, "all")}
        rows.append({"model": name, "million non-zeros": f"{result['millions']:.2f}", **rates})
    return f"""
## esm-ext's own work

Seconds for each million non-zeros, whichever solver follows.

{table(rows)}
"""


if __name__ == "__main__":
    main(section)
