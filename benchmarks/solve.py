"""Whole solves of the benchmark set: stock, stock with each method, ours, and ours in parts."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any

from benchmarks.harness import (
    Result,
    arguments,
    geometric_mean,
    measure,
    print_table,
    ratio,
    record,
    seconds,
    stopwatch,
)

PYPSA = [
    "model-energy",
    "sector-coupling",
    "eur-west20",
    "scigrid-de",
    "three-periods",
    "earth-ma4",
]
CALLIOPE = {
    "national_scale": ["2005-01-01", "2005-03-31"],
    "urban_scale": ["2005-07-01", "2005-07-31"],
}
STOCK_LIMIT = 300.0
# The runs that only explain a result get less time.
DETAIL_LIMIT = 40.0
# Left alone, HiGHS takes only half of the cores.
METHODS = {
    "HiPO": {"solver": "hipo", "threads": os.cpu_count()},
    "IPX": {"solver": "ipx", "threads": os.cpu_count()},
}
PYPSA_EUR_PRESET = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4}
PLUGINS = ["flow_reduction", "autoscale", "coarse_start", "crossover"]


def optimize(network: Any, options: dict[str, Any]) -> Result:
    result: Result = {}
    with stopwatch(result):
        _, result["status"] = network.optimize(
            solver_name="highs",
            solver_options=options,
            include_objective_constant=False,
            multi_investment_periods=network.has_periods,
        )
    return result | {"objective": network.objective} | _reported(network, options)


def solve_network(path: Path, options: dict[str, Any]) -> Result:
    import pypsa

    return optimize(pypsa.Network(path), options)


def solve_example(name: str, options: dict[str, Any]) -> Result:
    import calliope

    overrides = {"config.solve": {"solver_options": options}}
    subset = {"timesteps": CALLIOPE[name]}
    model = getattr(calliope.examples, name)(subset=subset, override_dict=overrides)
    result: Result = {}
    with stopwatch(result):
        model.build(backend="highs")
        model.solve()
    objective = float(model.results.get("min_cost_optimisation", "nan"))
    result |= {"status": model.runtime.termination_condition.lower(), "objective": objective}
    return result | _reported(model, options)


def _reported(model: Any, options: dict[str, Any]) -> Result:
    if not options.get("esm_ext"):
        return {}
    import esm_ext

    report = esm_ext.report(model)
    return {"passed": report.check.passed, "method": report.method, "timings": report.timings}


def run_model(name: str, folder: Path, log: Path | None, *, details: bool) -> dict[str, Result]:
    importlib.import_module("calliope" if name in CALLIOPE else "pypsa")
    runs: dict[str, Result] = {}

    def run(label: str, options: dict[str, Any], limit: float) -> None:
        limited = options | {"time_limit": limit}
        if name in CALLIOPE:
            result = measure(solve_example, name, limited)
        else:
            result = measure(solve_network, folder / name / "network.nc", limited)
        runs[label] = record(log, {"model": name, "run": label}, result)

    run("esm-ext", {"esm_ext": True}, STOCK_LIMIT)
    if details:
        run("preset", PYPSA_EUR_PRESET, DETAIL_LIMIT)
        for plugin in PLUGINS:
            run(f"without {plugin}", {"esm_ext": {plugin: False}}, DETAIL_LIMIT)
        run("HiPO", METHODS["HiPO"], DETAIL_LIMIT)
        run("esm-ext, HiPO", {"esm_ext": True, **METHODS["HiPO"]}, DETAIL_LIMIT)
        return runs
    run("stock", {}, STOCK_LIMIT)
    for label, options in METHODS.items():
        # A method that is still running when the best so far had finished is not the best.
        best = min(runs[done]["seconds"] for done in ("stock", *METHODS) if done in runs)
        run(label, options, min(STOCK_LIMIT, max(best, 30.0)))
    return runs


def best_stock(runs: dict[str, Result]) -> Result:
    stock = [runs[label] for label in ("stock", *METHODS)]
    finished = [result for result in stock if result["status"] == "optimal"]
    return min(finished or stock, key=lambda result: result["seconds"])


def _error(result: Result, reference: Result) -> str:
    if "time" in result["status"] or "time" in reference["status"]:
        return "-"
    return f"{abs(result['objective'] / reference['objective'] - 1):.0e}"


def print_headline(results: dict[str, dict[str, Result]]) -> None:
    rows = []
    for name, runs in results.items():
        ours, best = runs["esm-ext"], best_stock(runs)
        rows.append(
            {"model": name}
            | {label: seconds(runs[label]) for label in ("stock", *METHODS, "esm-ext")}
            | {"against stock": ratio(runs["stock"], ours), "against best": ratio(best, ours)}
            | {"objectives differ by": _error(best, ours)}
            | {"checked": "yes" if ours["passed"] else "no"}
            | {"MiB": f"{runs['stock']['megabytes']:.0f} / {ours['megabytes']:.0f}"}
        )
    means = {}
    for column, pick in (
        ("against stock", lambda runs: runs["stock"]),
        ("against best", best_stock),
    ):
        gains = (pick(runs)["seconds"] / runs["esm-ext"]["seconds"] for runs in results.values())
        means[column] = f"{geometric_mean(gains):.1f}x"
    print_table("Seconds, end to end", [*rows, {"model": "geometric mean", **means}])


def print_details(results: dict[str, dict[str, Result]]) -> None:
    preset, parts, memory = [], [], []
    for name, runs in results.items():
        ours, loose = runs["esm-ext"], runs["preset"]
        preset.append({"model": name, "seconds": seconds(loose), "error": _error(loose, ours)})
        without = {f"without {p}": seconds(runs[f"without {p}"]) for p in PLUGINS}
        parts.append({"model": name, "all": seconds(ours), **without})
        theirs, mine = (runs[label]["megabytes"] for label in ("HiPO", "esm-ext, HiPO"))
        peaks = {"stock": round(theirs), "esm-ext": round(mine), "ratio": f"{mine / theirs:.2f}x"}
        memory.append({"model": name, **peaks})
    print_table("PyPSA-Eur's preset in stock HiGHS", preset)
    print_table("Seconds with one plugin left out", parts)
    print_table("Peak memory in MiB, both with HiPO", memory)


def main() -> None:
    explain = "instead of the headline: the preset, each plugin left out, and memory"
    args = arguments(__doc__, [*PYPSA, *CALLIOPE], details=explain)
    results = {n: run_model(n, args.models, args.json, details=args.details) for n in args.only}
    (print_details if args.details else print_headline)(results)


if __name__ == "__main__":
    main()
