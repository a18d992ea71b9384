"""PyPSA-Eur's HiGHS preset on both sides, a QP, and the first solve after installing."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import Result, arguments, measure, print_table, ratio, record, seconds
from benchmarks.solve import OURS, compile_kernels, difference, limit_beside

PYPSA_EUR_PRESET = {
    "threads": os.cpu_count(),
    "solver": "ipm",
    "run_crossover": "off",
    "small_matrix_value": 1e-6,
    "large_matrix_value": 1e9,
    "primal_feasibility_tolerance": 1e-5,
    "dual_feasibility_tolerance": 1e-5,
    "ipm_optimality_tolerance": 1e-4,
    "parallel": "on",
    "random_seed": 123,
}
CASES = {
    "eur37, preset": ("eur37", PYPSA_EUR_PRESET),
    "earth-ma4, preset": ("earth-ma4", PYPSA_EUR_PRESET),
    "earth-ma4, preset on one thread": ("earth-ma4", PYPSA_EUR_PRESET | {"threads": 1}),
    "elastic": ("elastic", {}),
    "model-energy, uncompiled": ("model-energy", {}),
}


def uncompiled(folder: Path, name: str, options: dict[str, Any]) -> Result:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        return cases.solve(folder, name, options)


def main() -> None:
    args = arguments(__doc__, list(CASES))
    cases.import_framework(cases.NETWORKS[0])
    measure(compile_kernels)
    rows = []
    for case in args.only:
        name, options = CASES[case]
        solve = uncompiled if case.endswith("uncompiled") else cases.solve
        ours = measure(solve, args.models, name, options | OURS)
        stock = measure(cases.solve, args.models, name, options, limit=limit_beside(ours))
        for label, result in (("esm-ext", ours), ("stock", stock)):
            record(args.json, {"case": case, "run": label}, result)
        rows.append(
            {"case": case, "stock": seconds(stock), "esm-ext": seconds(ours)}
            | {"sooner": ratio(stock, ours), "objectives differ by": difference(stock, ours)}
            | {"checked": "yes" if ours["passed"] else "no"}
        )
    print_table("Seconds, end to end, with the same options on both sides", rows)


if __name__ == "__main__":
    main()
