"""What each plugin adds: whole solves with one of them switched off."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import Result, measure, ratio, seconds, table
from benchmarks.store import Run, main

MODELS = [
    "model-energy",
    "sector-coupling",
    "eur-west20",
    "three-periods",
    "eur37",
    "earth-ma4",
    "earth-ng11",
    "national_scale",
]
PLUGINS = ["flow_reduction", "autoscale", "coarse_start", "crossover"]
MILPS, MILP_PLUGINS = ["building-28", "modular", "pglib-uc-rts"], ["budget_cut", "early_design"]
SLOWEST = 5


def without_each(folder: Path, name: str) -> dict[str, Result]:
    cases.import_framework(name)
    settings: dict[str, Any] = {plugin: {plugin: False} for plugin in PLUGINS}
    settings |= {"array backend": {"build": "stock"}} if name in cases.EXAMPLES else {}
    runs = {"all": measure(cases.solve, folder, name, {"esm_ext": True})}
    limit = SLOWEST * runs["all"]["seconds"]
    for label, own in settings.items():
        runs[label] = measure(cases.solve, folder, name, {"esm_ext": own}, limit=limit)
    return runs


def milp_without_each(folder: Path, name: str) -> dict[str, float]:
    from benchmarks import milp, milp_cases

    problem = milp_cases.load(name, folder)
    settings = {"all": True} | {plugin: {plugin: False} for plugin in MILP_PLUGINS}
    runs = {label: measure(milp.ours, problem, 0, own) for label, own in settings.items()}
    best = milp.best_cost(problem.sign, runs.values())
    return {
        label: min(milp.summary([run], best)["good"], milp.LIMIT) for label, run in runs.items()
    }


def section(run: Run) -> str:
    rows, milps = [], []
    for name in run.cases(MODELS):
        runs = run.row(name, without_each, run.models, name)
        whole = runs.pop("all")
        slower = {label: ratio(result, whole) for label, result in runs.items()}
        rows.append({"model": name, "seconds with all": seconds(whole), **slower})
    for name in run.cases(MILPS):
        times = run.row(name, milp_without_each, run.models, name)
        shown = {key: f"{'>' * (value >= 100)}{value:.1f}" for key, value in times.items()}
        milps.append(
            {"model": name, "with all": shown.pop("all")}
            | {f"without {k}": v for k, v in shown.items()}
        )
    return f"""
## What each plugin adds

How many times as long a whole solve takes with one part switched off. A run is stopped at {SLOWEST}
times. coarse_start is the plugin that runs the barrier. Where that answers, crossover's choice of
method is not needed; it is there for small models and for repairs.

{table(rows)}

For MILPs: seconds to a design within 1% of the best of the three runs, for one solver seed.

{table(milps)}
"""


if __name__ == "__main__":
    main(section)
