"""Tuning on the quarter's sub-problems: SMAC beside random search, judged on unseen weather."""

from __future__ import annotations

import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import esm_ext
from benchmarks.generated.quarter import quarter
from benchmarks.harness import (
    Result,
    measure,
    stopwatch,
    table,
)
from benchmarks.store import Run, main
from esm_ext.api import Problem, Solver, open_model, solve_problem

BUDGET = 1800.0
# The paper's gap.
OPTIONS = {"mip_rel_gap": 0.006}
HOURS, STORE_SIZE = 12, 60.0
LIMIT = 30.0
SEARCHES = ("smac", "random")
EACH = 40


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


def _pivots(problem: Problem) -> int:
    options = OPTIONS | {"threads": 1, "random_seed": 1}
    return Solver(options=options).within(LIMIT).solve(problem).iterations


def equally_hard() -> tuple[list[Problem], list[Problem]]:
    """Ranked by HiGHS's pivots under another solver seed, and dealt out in turn."""
    problems = sub_problems(range(2 * EACH))
    with ProcessPoolExecutor() as pool:
        pivots = list(pool.map(_pivots, problems))
    ranked = [problems[at] for at in sorted(range(len(problems)), key=pivots.__getitem__)]
    return ranked[0::4] + ranked[3::4], ranked[1::4] + ranked[2::4]


def tuned(problems: list[Problem], search: str) -> Any:
    common = {"solver_options": OPTIONS, "workers": 1, "progress": False}
    return esm_ext.tune(problems, BUDGET, search=search, **common)


def compare() -> Result:
    seen, unseen = equally_hard()
    # Each search has one core, at the same time, so both meet the same machine.
    with ProcessPoolExecutor(len(SEARCHES)) as pool:
        profiles = dict(zip(SEARCHES, pool.map(tuned, [seen] * 2, SEARCHES), strict=True))
    runs = {
        "HiGHS's defaults": measure(mean_time, unseen, None),
        "esm-ext's defaults": measure(mean_time, unseen, True),
    }
    for search, profile in profiles.items():
        with tempfile.TemporaryDirectory() as scratch:
            profile.save(path := Path(scratch, "profile.yaml"))
            result = measure(mean_time, unseen, {"profile": path})
        runs[f"tuned by {search} search"] = result | {"profile": profile.model_dump()}
    return {"runs": runs, "training": measure(mean_time, seen, None)["seconds"]}


def section(run: Run) -> str:
    found, rows, paths = run.row("quarter", compare), [], []
    stock = found["runs"]["HiGHS's defaults"]
    for name, result in found["runs"].items():
        rows.append({"configuration": name})
        for title, key in (("mean", "seconds"), ("median", "median")):
            gain = stock[key] / result[key]
            rows[-1] |= {title: f"{result[key]:.2f}", f"sooner, {title}": f"{gain:.2f}x"}
        if profile := result.get("profile"):
            solves = profile["pays_off_after_solves"]
            rows[-1] |= {
                "trials": profile["trials"],
                "pays off after": f"{solves:,} solves" if solves else "never",
            }
            steps = profile["partitions"]["all"]["ablation"]
            paths += [
                {"configuration": name, "change": s["change"], "seconds": f"{s['seconds']:.2f}"}
                for s in steps
            ]
    return f"""
## Tuning

Half-day MILPs of the tuning paper's quarter, at its gap of 0.6%, on one core. Each search gets
{BUDGET / 60:.0f} minutes and {EACH} instances, which take HiGHS {found["training"]:.2f} s on
average. These are the seconds on {EACH} others. One that is stopped at {LIMIT:.0f} s
counts as that, so a few hard ones weigh heavily in each mean.

{table(rows)}

The ablation, on the hardest training instances:

{table(paths)}
"""


if __name__ == "__main__":
    main(section)
