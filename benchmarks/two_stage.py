"""two_stage beside the single large LP in stock HiGHS, and beside esm-ext's default solve."""

from __future__ import annotations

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


def solve(problem: Problem, settings: Any) -> Result:
    solver, result = Solver().within(LIMIT), {}
    with stopwatch(result):
        solution = (
            solver.solve(problem)
            if settings is None
            else solve_problem(problem, settings, solver).solution
        )
    return result | {
        "status": solution.status.value,
        "objective": solution.objective,
        "method": solution.method,
    }


def main() -> None:
    args = arguments(__doc__, [*QUARTERS, "stochastic-network"])
    rows = []
    for case in args.only:
        source = (
            quarter(QUARTERS[case], HOURS)
            if case in QUARTERS
            else args.models / case / "network.nc"
        )
        problem = open_model(source).problem
        stock, default, parts = (
            record(args.json, {"case": case, "run": label}, measure(solve, problem, settings))
            for label, settings in (
                ("stock", None),
                ("default", True),
                ("two_stage", {"two_stage": True}),
            )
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


if __name__ == "__main__":
    main()
