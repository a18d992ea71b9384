"""How an iteration's time, and memory, grow with the time steps of the two hourly networks."""

from __future__ import annotations

from pathlib import Path

import esm_ext
from benchmarks import cases
from benchmarks.harness import (
    Result,
    measure,
    seconds,
    table,
)
from benchmarks.solve import OURS
from benchmarks.store import Run, main

MODELS = ["earth-ng11-hourly", "earth-ma14-hourly"]
SHARES = (1 / 10, 1 / 3, 1.0)


def solve(folder: Path, name: str, share: float) -> Result:
    n = cases.network(folder, name, share)
    result = cases.optimize(n, OURS)
    steps = esm_ext.report(n).steps
    details = next(step.details for step in steps if "barrier_iterations" in step.details)
    details = {key: value for key, value in details.items() if key != "progress"}
    return result | {"steps": len(n.snapshots), "variables": n.model.nvars, "details": details}


def section(run: Run) -> str:
    cases.import_framework(cases.NETWORKS[0])
    rows = []
    for name in run.cases(MODELS):
        for share in SHARES:
            found = run.row(f"{name}, {share:.2f}", measure, solve, run.models, name, share)
            details, steps = found["details"], found["steps"]
            each = details["seconds_per_iteration"]
            rows.append(
                {"model": name, "steps": steps, "variables": f"{found['variables']:,}"}
                | {"seconds": seconds(found), "checked": "yes" if found["passed"] else "no"}
                | {"iterations": details["barrier_iterations"], "ms each": round(1e3 * each)}
                | {"µs for each step": round(1e6 * each / steps)}
                | {
                    "peak MiB": round(found["megabytes"]),
                    "barrier's estimate": details["megabytes"],
                }
            )
    return f"""
## Growth

The two hourly networks at a tenth, a third and all of their time steps. The barrier's estimate, in
MiB, is of its own share of the peak.

{table(rows)}

An iteration's time and the barrier's memory grow in proportion to the time steps. The number of
iterations grows too.
"""


if __name__ == "__main__":
    main(section)
