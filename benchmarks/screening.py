"""Screening: beside release 0.3.0, which carries every asset along, and when it is misled."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import cases, compare
from benchmarks.harness import Result, geometric_mean, measure, ratio, seconds, stopwatch, table
from benchmarks.solve import OURS, difference
from benchmarks.store import Run, main

RELEASE, RELEASE_COMMIT = "0.3.0", "7ffd174"
WIDE = ["eur-sec37@365", "eur-sec37-myopic@117", "china-sector31@365", "eur-sec37-four-copies"]
NARROW = ["asean", "earth-ma14-hourly"]
HELD_OUT = ["eur-sec37-co2net@117", "china-sector31-green@365"]
SETS = {"wide": WIDE, "little to leave out": NARROW, "held out": HELD_OUT}
LONG = [WIDE[-1], *NARROW, *HELD_OUT]

# The smallest on which screening runs, so that it has the least to gain.
SMALLEST = "eur-sec37@117"
OFF = {"esm_ext": {"screening": False}}
# What PyPSA-Eur's preset for Gurobi becomes in HiGHS's words.
PRESET = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5}
COARSE_START = {"esm_ext": {"coarse_start": {"estimate": "aggregate"}}}
LIMIT = 60.0


def misled(is_missed: Callable[[Any], Any], folder: Path, name: str) -> Result:
    """The coarse model's answer lacks these columns."""
    from esm_ext_screening import estimate

    honest = estimate.coarse_point

    def coarse_point(problem: Any, solver: Any) -> tuple[Any, float]:
        primal, gap = honest(problem, solver)
        return primal * ~is_missed(problem.columns), gap

    with mock.patch.object(estimate, "coarse_point", coarse_point):
        return cases.solve(folder, name, OURS)


def _solar(columns: Any) -> Any:
    return columns.carrier.matches("solar*")


def _a_tenth(columns: Any) -> Any:
    return np.random.default_rng(0).random(len(columns)) < 0.1


def from_a_file(settings: dict[str, Any], folder: Path, name: str) -> Result:
    from esm_ext.api import Solver, open_model

    (n := cases.network(folder, name)).optimize.create_model(include_objective_constant=False)
    with tempfile.TemporaryDirectory() as scratch:
        n.model.to_file(path := Path(scratch, "model.mps"), progress=False)
        with stopwatch(result := {}):
            report = open_model(path).solve(settings, Solver())
    return result | cases.summary(report)


def _with(options: dict[str, Any]) -> Callable[[Path, str], Result]:
    return partial(cases.solve, options=options)


def variants(folder: Path, _: str) -> dict[str, Result]:
    works = {
        "without screening": _with(OFF),
        "the defaults": _with(OURS),
        "PyPSA-Eur's Gurobi preset": _with(PRESET | OURS),
        "an estimate that misses all solar plants": partial(misled, _solar),
        "an estimate that leaves the restricted model infeasible": partial(misled, _a_tenth),
        "an MPS file without names, without screening": partial(from_a_file, OFF["esm_ext"]),
        "an MPS file without names": partial(from_a_file, {}),
    }
    return {case: measure(work, folder, SMALLEST) for case, work in works.items()}


def coarse_start(folder: Path, row: str) -> list[Result]:
    name = row.partition(",")[0]
    return [measure(cases.solve, folder, name, o, limit=LIMIT) for o in (OURS, COARSE_START)]


def _beside_the_release(run: Run) -> list[dict[str, str]]:
    rows, work = [], partial(compare.beside, RELEASE_COMMIT, run.models)
    for title, names in SETS.items():
        found = {}
        for name in names:
            found |= run.rows([name], work, long=name in LONG)
        rows += [compare.row(name, *pair) for name, pair in found.items()]
        if len(found) == len(names):
            gains = [then["seconds"] / now["seconds"] for then, now in found.values()]
            rows.append({"model": f"mean: {title}", "speed-up": f"{geometric_mean(gains):.2f}x"})
    return rows


def _against(first: Result, result: Result) -> dict[str, str]:
    has_ended = result["status"] == "optimal"
    return {"objectives differ by": difference(first, result)} | (
        {"checked": "yes" if result["passed"] else "no"} if has_ended else {}
    )


def section(run: Run) -> str:
    cases.import_framework(SMALLEST)
    release = _beside_the_release(run)
    others = [
        {"case": case, "seconds": seconds(result)}
        | {"time": f"{result['seconds'] / runs['without screening']['seconds']:.2f}x"}
        | _against(runs["without screening"], result)
        for runs in run.rows([f"{SMALLEST}, variants"], partial(variants, run.models)).values()
        for case, result in runs.items()
    ]
    names = [f"{name}, coarse_start" for name in ("model-energy", "eur37", "earth-ma4")]
    coarse = [
        {"model": name.partition(",")[0], "seconds": f"{seconds(ours)} / {seconds(theirs)}"}
        | {"time": ratio(theirs, ours)}
        | _against(ours, theirs)
        for name, (ours, theirs) in run.rows(names, partial(coarse_start, run.models)).items()
    ]
    return f"""
## Screening

Each pair is all of `n.optimize()` with release {RELEASE}, which has no screening, and then with the
measured commit. The means are geometric.

{table(release)}

{SMALLEST} is about the smallest model on which screening runs, so it has the least to gain and
the most to lose there.

{table(others)}

The plugin `coarse_start` uses the same coarse models. Each pair is the defaults, and then simplex
from a coarse model.

{table(coarse)}
"""


if __name__ == "__main__":
    main(section)
