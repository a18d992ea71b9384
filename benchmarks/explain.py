"""Faults planted in public models: is the planted one named first, and how soon?"""

from __future__ import annotations

import statistics
from pathlib import Path
from typing import Any

import highspy
import numpy as np

import esm_ext
from benchmarks import cases, faults_calliope, faults_pypsa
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
from benchmarks.solve import compile_kernels
from esm_ext.api import open_model
from esm_ext.solvers import helper, highs

NETWORKS = ["ac-dc-meshed", "model-energy", "earth-ng11-short", "eur-west20", "scigrid-de", "eur37"]
SUBSYSTEM, HUGE = "eur-west20-iis", "pl-sector16"
SUBSYSTEM_FAULTS = [faults_pypsa.spike, faults_pypsa.emission_cap, faults_pypsa.slow_ramp]
LIMIT = 60.0


def comes_first(found: Any, culprit: faults_pypsa.Culprit) -> bool:
    """It heads the table of violations, and the first sentence about one names it."""
    if found.violations.empty:
        return False
    (asset, step), first = culprit, found.violations.iloc[0]
    is_named = all(word in found.sentences[1] for word in asset.split())
    return asset in first["asset"] and step in (None, first["time"]) and is_named


def explained(model: Any, culprit: faults_pypsa.Culprit) -> Result:
    with stopwatch(result := {}):
        found = esm_ext.explain(model)
    return result | {"first": comes_first(found, culprit), "verified": found.verified}


def solved(model: Any) -> Result:
    handle = open_model(model)
    with stopwatch(result := {}):
        report = handle.solve({}, handle.stored_solver())
    assert report.status == "optimal"
    return result


def subsystem(n: Any) -> Result:
    """HiGHS's irreducible infeasible subsystem, with the model's build."""
    with stopwatch(result := {}):
        solver = highspy.Highs()
        solver.setOptionValue("iis_strategy", int(highspy.IisStrategy.kIisStrategyIrreducible))
        highs.pass_problem(solver, open_model(n).problem)
        rows = len(solver.getIis()[1].row_index_)
    return result | {"rows": rows}


def feasible_network(folder: Path, name: str) -> Any:
    n = faults_pypsa.capped(cases.network(folder, name))
    helper.shut_down()
    return n


def planted(folder: Path, name: str) -> tuple[Any, dict[str, tuple[Any, faults_pypsa.Culprit]]]:
    """The feasible model, and a copy with each fault."""
    faulty = {}
    if name in faults_calliope.PLACES:
        for seed, fault in enumerate(faults_calliope.FAULTS):
            example = faults_calliope.Example(name)
            faulty[fault.__name__] = example.model, fault(example, np.random.default_rng(seed))
        return faults_calliope.Example(name).model, faulty
    base = feasible_network(folder, name)
    for seed, plant in enumerate(faults_pypsa.FAULTS):
        faulty[plant.__name__] = (n := base.copy()), plant(n, np.random.default_rng(seed))
    return base, faulty


def _faults(args: Any, name: str) -> dict[str, Any]:
    base, faulty = planted(args.models, name)
    solve = record(args.json, {"model": name}, measure(solved, base))["seconds"]
    runs = [
        record(args.json, {"model": name, "fault": fault}, measure(explained, *case))
        for fault, case in faulty.items()
    ]
    times = [run["seconds"] / solve for run in runs]
    return {
        "model": name,
        "named first": f"{sum(run['first'] for run in runs)} of {len(runs)}",
        "verified": sum(run["verified"] for run in runs),
        "feasible solve, s": f"{solve:.1f}",
        "explain over that, median": f"{statistics.median(times):.1f}x",
        "longest": f"{max(times):.1f}x",
    }


def _against_highs(args: Any) -> list[dict[str, Any]]:
    base, rows = feasible_network(args.models, "eur-west20"), []
    for fault in SUBSYSTEM_FAULTS:
        culprit = fault(n := base.copy(), np.random.default_rng(0))
        labels = {"model": SUBSYSTEM, "fault": fault.__name__}
        ours = record(args.json, labels, measure(explained, n, culprit))
        theirs = record(args.json, labels | {"side": "HiGHS"}, measure(subsystem, n, limit=LIMIT))
        rows.append(
            {"fault": fault.__name__, "HiGHS, s": seconds(theirs), "explain, s": seconds(ours)}
            | {"sooner": ratio(theirs, ours)}
        )
    return rows


def told(path: Path) -> Result:
    with stopwatch(result := {}):
        found = esm_ext.explain(path, "10m")
    return result | {"sentences": found.sentences}


def main() -> None:
    with_faults = [*NETWORKS, *faults_calliope.PLACES]
    args = arguments(__doc__, [*with_faults, SUBSYSTEM, HUGE])
    measure(compile_kernels)
    print_table(
        "Planted faults", [_faults(args, name) for name in args.only if name in with_faults]
    )
    if SUBSYSTEM in args.only:
        print_table("Against HiGHS's irreducible subsystem on eur-west20", _against_highs(args))
    if HUGE in args.only:
        run = record(args.json, {"model": HUGE}, measure(told, args.models / HUGE / "network.nc"))
        print(f"\n{HUGE}, after {run['seconds']:.0f} s:", *run["sentences"], sep="\n")


if __name__ == "__main__":
    main()
