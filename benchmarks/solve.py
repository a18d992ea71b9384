"""Whole solves of the benchmark set: stock, stock with each barrier, and esm-ext."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import (
    Result,
    geometric_mean,
    measure,
    ratio,
    seconds,
    table,
)
from benchmarks.store import Run, main

OURS = {"esm_ext": True}
# Left alone, HiGHS takes only half of the cores.
METHODS = {
    "HiPO": {"solver": "hipo", "threads": os.cpu_count()},
    "IPX": {"solver": "ipx", "threads": os.cpu_count()},
}
# The models on which people wait: the best stock method needs more seconds than this.
LONG = 30.0


def limit_beside(ours: Result) -> float:
    """A baseline is stopped here, and its time is then a lower bound."""
    return max(8 * ours["seconds"] + 20, LONG + 5)


def run_model(name: str, folder: Path) -> dict[str, Result]:
    cases.import_framework(name)
    runs: dict[str, Result] = {}

    def run(label: str, options: dict[str, Any], **limit: float) -> None:
        runs[label] = measure(cases.solve, folder, name, options, **limit)

    run("esm-ext", OURS)
    limit = limit_beside(runs["esm-ext"])
    for label, options in {"stock": {}, **METHODS}.items():
        run(label, options, limit=limit)
        # A method that is still running when the best so far had finished is not the best.
        if runs[label]["status"] == "optimal":
            limit = min(limit, runs[label]["seconds"])
    return runs


def best_stock(runs: dict[str, Result]) -> Result:
    stock = [runs[label] for label in ("stock", *METHODS)]
    finished = [result for result in stock if result["status"] == "optimal"]
    stopped = [result for result in stock if "time" in result["status"]]
    return min(finished or stopped, key=lambda result: result["seconds"])


def difference(result: Result, reference: Result) -> str:
    if "time" in result["status"] or "time" in reference["status"]:
        return "-"
    return f"{abs(result['objective'] / reference['objective'] - 1):.0e}"


def _means(label: str, models: list[dict[str, Result]]) -> dict[str, str]:
    row = {"model": label}
    for column, pick in (
        ("against stock", lambda runs: runs["stock"]),
        ("against best", best_stock),
    ):
        gains = [pick(runs)["seconds"] / runs["esm-ext"]["seconds"] for runs in models]
        bound = ">" * any("time" in pick(runs)["status"] for runs in models)
        row[column] = f"{bound}{geometric_mean(gains):.1f}x" if gains else ""
    return row


def _rows(results: dict[str, dict[str, Result]]) -> list[dict[str, str]]:
    rows = []
    for name, runs in results.items():
        ours, best = runs["esm-ext"], best_stock(runs)
        rows.append(
            {"model": name}
            | {label: seconds(runs[label]) for label in ("stock", *METHODS, "esm-ext")}
            | {"against stock": ratio(runs["stock"], ours), "against best": ratio(best, ours)}
            | {"objectives differ by": difference(best, ours)}
            | {"checked": "yes" if ours["passed"] else "no"}
            | {"MiB": f"{runs['stock']['megabytes']:.0f} / {ours['megabytes']:.0f}"}
        )
    long = [runs for runs in results.values() if best_stock(runs)["seconds"] > LONG]
    others = [runs for runs in results.values() if runs not in long]
    return [
        *rows,
        _means("geometric mean", list(results.values())),
        _means(f"where the best needs over {LONG:.0f} s", long),
        _means("the others", others),
    ]


def section(run: Run) -> str:
    results = {name: run.row(name, run_model, name, run.models) for name in run.cases(cases.ALL)}
    if run.pictures:
        from benchmarks.chart import draw

        pairs = {
            name: (runs["stock"], best_stock(runs), runs["esm-ext"])
            for name, runs in results.items()
        }
        draw(pairs, run.pictures / "speed.svg")
    return f"""
## Whole solves

![Times sooner than stock, by model](speed.svg)

Seconds for all of `n.optimize()`, for Calliope's `build()` and `solve()` with its highs backend, or
for reading and solving the LP file. esm-ext's imports count, and its kernels are compiled
beforehand. Stock HiGHS's default is simplex. IPX and HiPO include crossover and get every core. A
stock run is stopped at eight times esm-ext's time plus 20 s, or once another has finished sooner.
MiB is the peak of stock, until it was stopped, and of esm-ext.

{table(_rows(results))}

Where no stock method finished, the check's duality gap is the proof of the objective. On the quick
models most of what remains is the frameworks' own work of building a model and assigning its
results. eur-it5 and urban_scale were kept out of the barrier's tuning.
"""


if __name__ == "__main__":
    main(section)
