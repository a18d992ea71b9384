"""Whole solves of the benchmark set: stock, stock with each barrier, and esm-ext."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import (
    Result,
    arguments,
    geometric_mean,
    measure,
    print_table,
    ratio,
    record,
    seconds,
)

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


def run_model(name: str, folder: Path, log: Path | None) -> dict[str, Result]:
    cases.import_framework(name)
    runs: dict[str, Result] = {}

    def run(label: str, options: dict[str, Any], **limit: float) -> None:
        result = measure(cases.solve, folder, name, options, **limit)
        runs[label] = record(log, {"model": name, "run": label}, result)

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


def print_headline(results: dict[str, dict[str, Result]]) -> None:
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
    rows.append(_means("geometric mean", list(results.values())))
    rows.append(_means(f"where the best needs over {LONG:.0f} s", long))
    print_table("Seconds, end to end", rows)


def main() -> None:
    args = arguments(__doc__, cases.ALL)
    # The kernels are compiled once after installing, which benchmarks.barrier times apart.
    measure(compile_kernels)
    print_headline({name: run_model(name, args.models, args.json) for name in args.only})


def compile_kernels() -> Result:
    from esm_ext.solvers.interior import method

    method.load()
    return {}


if __name__ == "__main__":
    main()
