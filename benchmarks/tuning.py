"""Tuning on the quarter's sub-problems: SMAC beside random search, judged on unseen weather."""

from __future__ import annotations

import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import esm_ext
from benchmarks.generated.quarter import quarter
from benchmarks.harness import Result, arguments, measure, print_table, record, stopwatch
from esm_ext.api import Problem, Solver, open_model, solve_problem

BUDGET = 1800.0
# The paper's gap.
OPTIONS = {"mip_rel_gap": 0.006}
HOURS, STORE_SIZE = 12, 60.0
LIMIT = 30.0
SEEN, UNSEEN = range(40), range(100, 140)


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
    return {"seconds": statistics.mean(times), "median": statistics.median(times)}


def tuned(problems: list[Problem], search: str) -> Any:
    common = {"solver_options": OPTIONS, "workers": 1, "progress": False}
    return esm_ext.tune(problems, BUDGET, search=search, **common)


def main() -> None:
    args = arguments(__doc__, ["smac", "random"])
    seen, unseen = sub_problems(SEEN), sub_problems(UNSEEN)
    # Each search has one core, at the same time, so both meet the same machine.
    with ProcessPoolExecutor(len(args.only)) as pool:
        profiles = dict(zip(args.only, pool.map(tuned, [seen] * 2, args.only), strict=True))
    rows = []

    def add(name: str, problems: list[Problem], settings: Any, **more: Any) -> None:
        run = record(args.json, {"run": name}, measure(mean_time, problems, settings))
        stock = rows[0]["mean seconds"] if rows else run["seconds"]
        times = {"mean seconds": round(run["seconds"], 3), "median": round(run["median"], 3)}
        rows.append(
            {"configuration": name, **times, "sooner": f"{stock / run['seconds']:.2f}x", **more}
        )

    add("HiGHS's defaults", unseen, None)
    add("esm-ext's defaults", unseen, True)
    for search, profile in profiles.items():
        record(args.json, {"search": search}, profile.model_dump())
        with tempfile.TemporaryDirectory() as scratch:
            profile.save(path := Path(scratch, "profile.yaml"))
            effort = {
                "trials": profile.trials,
                "pays off after": profile.pays_off_after_solves or "never",
            }
            add(f"tuned by {search} search", unseen, {"profile": path}, **effort)
    print_table("Forty unseen sub-problems", rows)
    training = record(args.json, {"run": "stock, training"}, measure(mean_time, seen, None))
    print(f"\nHiGHS's defaults take {training['seconds']:.2f} s on the forty training instances.")
    for search, profile in profiles.items():
        print_table(
            f"Ablation, {search}", [c.model_dump() for c in profile.partitions["all"].ablation]
        )


if __name__ == "__main__":
    main()
