"""Tuning on the quarter's sub-problems: SMAC beside random search, judged on unseen weather."""

from __future__ import annotations

import statistics
import tempfile
from pathlib import Path
from typing import Any

import esm_ext
from benchmarks.generated.quarter import quarter
from benchmarks.harness import Result, arguments, measure, print_table, record, stopwatch
from esm_ext.api import Problem, Solver, open_model, solve_problem

BUDGET = 120.0
# The paper's gap.
OPTIONS = {"mip_rel_gap": 0.006}
HOURS, STORE_SIZE = 12, 60.0
LIMIT = 10.0


def sub_problems(seeds: range) -> list[Problem]:
    """One building group's operation over half a day in spring, each in other weather."""
    models = (
        quarter(
            1,
            HOURS,
            groups=1,
            stepped=True,
            first_day=80 + 3 * seed % 40,
            store_size=STORE_SIZE,
            seed=seed,
        )
        for seed in seeds
    )
    return [open_model(model).problem for model in models]


def mean_time(problems: list[Problem], settings: Any) -> Result:
    times = []
    for problem in problems:
        solver, result = Solver(options=OPTIONS | {"threads": 1}).within(LIMIT), {}
        with stopwatch(result):
            solver.solve(problem) if settings is None else solve_problem(problem, settings, solver)
        times.append(result["seconds"])
    return {"seconds": statistics.mean(times)}


def main() -> None:
    args = arguments(__doc__, ["smac", "random"])
    seen, unseen = sub_problems(range(16)), sub_problems(range(100, 120))
    stock = record(args.json, {"run": "stock"}, measure(mean_time, unseen, None))["seconds"]
    rows = [{"configuration": "HiGHS's defaults", "mean seconds": f"{stock:.2f}"}]
    for search in args.only:
        profile = esm_ext.tune(seen, BUDGET, solver_options=OPTIONS, search=search, progress=False)
        with tempfile.TemporaryDirectory() as scratch:
            profile.save(path := Path(scratch, "profile.yaml"))
            result = measure(mean_time, unseen, {"profile": path})
        record(args.json, {"run": search, "profile": profile.model_dump()}, result)
        rows.append(
            {
                "configuration": f"tuned by {search} search",
                "mean seconds": f"{result['seconds']:.2f}",
            }
            | {"sooner": f"{stock / result['seconds']:.2f}x", "trials": profile.trials}
            | {"pays off after": profile.pays_off_after_solves or "never"}
        )
    print_table("Twenty unseen sub-problems", rows)


if __name__ == "__main__":
    main()
