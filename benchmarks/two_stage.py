"""two_stage beside the single large LP in stock HiGHS, and beside esm-ext's default solve."""

from __future__ import annotations

import math
from typing import Any

from benchmarks.generated.quarter import quarter
from benchmarks.harness import (
    Result,
    arguments,
    measure,
    print_table,
    ratio,
    record,
    seconds,
    stopwatch,
)
from esm_ext.api import Problem, Solver, open_model, solve_problem

QUARTERS = {f"quarter-{count}": count for count in (10, 25, 50)}
HOURS = 168
LIMIT = 150.0
# Half a day with stepped heat pumps, at the paper's gap. No method proves these in time.
STEPPED = {f"stepped-{count}": count for count in (24, 96)}
STEPPED_LIMIT, GAP = 60.0, 0.006
SIDES = {"stock": None, "default": True, "two_stage": {"two_stage": True}}


def solve(problem: Problem, settings: Any) -> Result:
    solver = (
        Solver(options={"mip_rel_gap": GAP}).within(STEPPED_LIMIT)
        if problem.is_mip
        else Solver().within(LIMIT)
    )
    result: Result = {}
    with stopwatch(result):
        solution = (
            solver.solve(problem)
            if settings is None
            else solve_problem(problem, settings, solver).solution
        )
    return result | {
        "status": solution.status.value,
        "objective": solution.objective,
        "bound": solution.bound,
        "method": solution.method,
    }


def _with_integer_recourse(args: Any, case: str) -> dict[str, str]:
    problem = open_model(quarter(STEPPED[case], 12, groups=1, stepped=True)).problem
    runs = {
        side: record(args.json, {"case": case, "run": side}, measure(solve, problem, settings))
        for side, settings in SIDES.items()
    }
    bound = max(run["bound"] for run in runs.values() if math.isfinite(run["bound"]))
    return {"model": case} | {
        side: f"{run['objective'] / bound - 1:.2%}" if math.isfinite(run["objective"]) else "none"
        for side, run in runs.items()
    }


def main() -> None:
    args = arguments(__doc__, [*QUARTERS, "stochastic-network", *STEPPED])
    rows = []
    for case in (case for case in args.only if case not in STEPPED):
        source = (
            quarter(QUARTERS[case], HOURS)
            if case in QUARTERS
            else args.models / case / "network.nc"
        )
        problem = open_model(source).problem
        stock, default, parts = (
            record(args.json, {"case": case, "run": label}, measure(solve, problem, settings))
            for label, settings in SIDES.items()
        )
        exact = stock if stock["status"] == "optimal" else default
        rows.append(
            {"model": case, "stock, s": seconds(stock), "esm-ext, one LP, s": seconds(default)}
            | {
                "two_stage, s": seconds(parts),
                "against stock": ratio(stock, parts),
                "status": parts["status"],
            }
            | {"objectives differ by": f"{abs(parts['objective'] / exact['objective'] - 1):.0e}"}
        )
    print_table("Two-stage LPs", rows)
    stepped = [_with_integer_recourse(args, case) for case in args.only if case in STEPPED]
    print_table(f"Integer recourse: cost above the best bound after {STEPPED_LIMIT:g} s", stepped)


if __name__ == "__main__":
    main()
