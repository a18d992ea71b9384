"""Wide, sector-coupled networks: beside release 0.2.0, beside other barriers, and a whole year."""

from __future__ import annotations

import importlib.util
from functools import partial
from pathlib import Path

from benchmarks import cases, compare, pips
from benchmarks.harness import Result, geometric_mean, measure, ratio, seconds, table
from benchmarks.solve import METHODS, OURS, difference
from benchmarks.store import Run, main

RELEASE, RELEASE_COMMIT = "0.2.0", "7eb1533"
BESIDE_THE_RELEASE = [
    "eur-sec37@26",
    "eur-sec37@117",
    "eur-sec37-myopic@117",
    "china-sector31@365",
    f"eur-west20{cases.WITH_LOSSES}",
]
HELD_OUT = ["eur-sec37-co2net@52", "china-sector31-green@117"]
BESIDE_HIPO = ["eur-sec37@12", "eur-sec37@26", "china-sector31@12", "china-sector31@52"]
BESIDE_PIPS = ["eur-sec37@12", "china-sector31@12"]
LARGEST = ["eur-sec37@730", "eur-sec37"]
HIPO = METHODS["HiPO"] | {"run_crossover": "off"}
# Seconds after which another solver is stopped.
LIMIT = 300.0


def beside_the_release(folder: Path, row: str) -> list[Result]:
    return compare.beside(RELEASE_COMMIT, folder, _model(row))


def beside_others(folder: Path, row: str) -> dict[str, Result]:
    name = _model(row)
    runs = {"esm-ext": measure(cases.solve, folder, name, OURS)}
    runs["HiPO"] = measure(cases.solve, folder, name, HIPO, limit=LIMIT)
    if name in BESIDE_PIPS and importlib.util.find_spec("pipsipmpp"):
        runs["PIPS-IPM++"] = measure(pips.solve, folder, name, limit=LIMIT)
    return runs


def _model(row: str) -> str:
    return row.partition(",")[0]


def _release_rows(run: Run) -> list[dict[str, str]]:
    rows, work = [], partial(beside_the_release, run.models)
    for names, mean in ((BESIDE_THE_RELEASE, "geometric mean"), (HELD_OUT, "the same, held out")):
        found = run.rows([f"{name}, release" for name in names], work, long=names is HELD_OUT)
        rows += [compare.row(_model(name), *pair) for name, pair in found.items()]
        if len(found) == len(names):
            gains = [then["seconds"] / now["seconds"] for then, now in found.values()]
            rows.append({"model": mean, "speed-up": f"{geometric_mean(gains):.2f}x"})
    return rows


def _others_row(name: str, solver: str, runs: dict[str, Result]) -> dict[str, str]:
    ours, theirs = runs["esm-ext"], runs[solver]
    return (
        {"model": _model(name), "solver": solver, "its ending": theirs["status"].replace("_", " ")}
        | {"seconds": f"{seconds(theirs)} / {seconds(ours)}", "speed-up": ratio(theirs, ours)}
        | {"objectives differ by": difference(theirs, ours)}
        | {"checked": "yes" if ours["passed"] else "no"}
    )


def _largest_row(name: str, found: Result) -> dict[str, str]:
    return (
        {"model": name, "variables": f"{found['variables']:,}"}
        | {"minutes": f"{found['seconds'] / 60:.1f}", "iterations": found["iterations"]}
        | {"peak GiB": f"{found['megabytes'] / 2**10:.1f}"}
        | {"kB for each variable": f"{found['megabytes'] * 2**20 / 1e3 / found['variables']:.2f}"}
        | {"objective": f"{found['objective']:.8e}", "checked": "yes" if found["passed"] else "no"}
    )


def section(run: Run) -> str:
    cases.import_framework(BESIDE_HIPO[0])
    release = _release_rows(run)
    found = run.rows([f"{n}, others" for n in BESIDE_HIPO], partial(beside_others, run.models))
    others = [
        _others_row(name, solver, runs)
        for name, runs in found.items()
        for solver in runs
        if solver != "esm-ext"
    ]
    largest = run.rows(LARGEST, lambda n: measure(cases.solve, run.models, n, OURS), long=True)
    return f"""
## Sector-coupled continents

Each pair is all of `n.optimize()` with release {RELEASE}, and then with the measured commit.
eur-west20 has no lines, so losses change nothing in it.

{table(release)}

Next, each pair is another barrier, without crossover and on every core, and then esm-ext.
PIPS-IPM++ is timed without PyPSA, on the model as `autoscale` has scaled it and at its reduced
accuracy, which was the best of the settings tried.

{table(others)}

The memory of the largest includes PyPSA's network and model.

{table([_largest_row(*row) for row in largest.items()])}
"""


if __name__ == "__main__":
    main(section)
