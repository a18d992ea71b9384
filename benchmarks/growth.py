"""How time and memory grow with the number of time steps, and the largest model beside HiPO."""

from __future__ import annotations

import importlib
from typing import Any

from benchmarks.harness import Result, arguments, measure, print_table, record, seconds
from benchmarks.solve import METHODS, optimize, solve_network
from esm_ext.examples import demo_network

DAYS = {"1x": 36, "3x": 108, "10x": 360}
LIMIT, LARGE_LIMIT = 90.0, 300.0


def solve_demo(days: int, options: dict[str, Any]) -> Result:
    return optimize(demo_network(days), options | {"time_limit": LIMIT})


def main() -> None:
    args = arguments(__doc__, [*DAYS, "earth-ng11"])
    importlib.import_module("pypsa")
    rows = []
    for case in args.only:
        row: dict[str, Any] = {"case": case}
        baseline = ("stock", {}) if case in DAYS else ("HiPO", METHODS["HiPO"])
        for label, options in (("esm-ext", {"esm_ext": True}), baseline):
            if case in DAYS:
                result = measure(solve_demo, DAYS[case], options)
            else:
                limited = options | {"time_limit": LARGE_LIMIT}
                result = measure(solve_network, args.models / case / "network.nc", limited)
            record(args.json, {"case": case, "run": label}, result)
            row |= {f"{label}, s": seconds(result), f"{label}, MiB": round(result["megabytes"])}
        rows.append(row)
    print_table("Growth", rows)


if __name__ == "__main__":
    main()
