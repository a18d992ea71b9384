"""How an iteration's time, and memory, grow with the time steps of the two hourly networks."""

from __future__ import annotations

from pathlib import Path

import esm_ext
from benchmarks import cases
from benchmarks.harness import Result, arguments, measure, print_table, record, seconds
from benchmarks.solve import OURS, compile_kernels

MODELS = ["earth-ng11-hourly", "earth-ma14-hourly"]
SHARES = (1 / 10, 1 / 3, 1.0)


def solve(folder: Path, name: str, share: float) -> Result:
    n = cases.network(folder, name, share)
    result = cases.optimize(n, OURS)
    steps = esm_ext.report(n).steps
    details = next(step.details for step in steps if "barrier_iterations" in step.details)
    return result | {"steps": len(n.snapshots), "variables": n.model.nvars, "details": details}


def main() -> None:
    args = arguments(__doc__, MODELS)
    cases.import_framework(cases.NETWORKS[0])
    measure(compile_kernels)
    rows = []
    for name in args.only:
        for share in SHARES:
            found = record(args.json, {"model": name}, measure(solve, args.models, name, share))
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
    print_table("Growth", rows)


if __name__ == "__main__":
    main()
