"""esm_ext.explore beside PyPSA's own MGA and Calliope's spores mode."""

from __future__ import annotations

import multiprocessing
from pathlib import Path
from typing import Any

import numpy as np

import esm_ext
from benchmarks.harness import (
    Result,
    arguments,
    geometric_mean,
    measure,
    print_table,
    record,
    stopwatch,
)
from benchmarks.mga_cases import CARRIERS, DIRECTIONS, SLACK, explored, network
from benchmarks.solve import compile_kernels
from esm_ext.api import available_cores

NETWORKS = [name for name in CARRIERS if name != "earth-ng11"]
TIMED_DIRECTIONS, SPORES = 6, 20
# If a baseline solve is stopped at this limit, the baseline's time is a lower bound.
BASELINE_LIMIT = 120.0


def _directions(name: str) -> Any:
    from pypsa.optimization.mga import generate_directions_random

    return generate_directions_random(CARRIERS[name], DIRECTIONS, seed=0)


_solved: Any = None


def _in_direction(direction: dict[str, float]) -> Result:
    """PyPSA's own pool hides which solves ran out of time, so this calls what its workers do."""
    (n, dimensions), result = _solved, {}
    with stopwatch(result):
        _, condition, point = n.optimize.optimize_mga_in_direction(
            direction, dimensions, slack=SLACK, solver_options={"time_limit": BASELINE_LIMIT}
        )
    return result | {"point": [point[c] for c in dimensions] if condition == "optimal" else None}


def pypsa_mga(folder: Path, name: str) -> Result:
    """The seconds of all directions, at the pace of the first few on all cores."""
    global _solved
    _solved = n, _ = network(folder, name)
    n.optimize(solver_options={"esm_ext": True})
    directions = _directions(name).head(TIMED_DIRECTIONS).to_dict("records")
    with multiprocessing.get_context("fork").Pool(available_cores(), maxtasksperchild=1) as pool:
        runs = pool.map(_in_direction, directions, chunksize=1)
    each = np.mean([run["seconds"] for run in runs])
    return {"seconds": each * DIRECTIONS / available_cores(), "first": [r["point"] for r in runs]}


def calliope_alternatives(with_esm_ext: bool) -> Result:
    import calliope

    subset = {"timesteps": ["2005-01-01", "2005-01-31"]}
    result: Result = {}
    if with_esm_ext:
        model = calliope.examples.national_scale(subset=subset)
        with stopwatch(result):
            esm_ext.explore(model, ["ccgt", "csp", "battery"], SLACK, SPORES, progress=False)
    else:
        overrides = {"config.solve.spores.number": SPORES, "data_definitions.spores_slack": SLACK}
        model = calliope.examples.national_scale(
            scenario="spores", subset=subset, override_dict=overrides
        )
        with stopwatch(result):
            model.build(backend="highs")
            model.solve()
        assert model.results.sizes["spores"] == SPORES + 1
    return result


def _disagreement(name: str, ours: Result, theirs: Result) -> float:
    """The largest relative difference of the support values that both found."""
    rows = zip(_directions(name).to_numpy(), ours["first"], theirs["first"], strict=False)
    pairs = [(d @ mine, d @ other) for d, mine, other in rows if other is not None]
    # A support of zero is compared with one megawatt.
    return max((abs(a - b) / max(abs(b), 1.0) for a, b in pairs), default=np.nan)


def against_pypsa(folder: Path, name: str, path: Path | None) -> tuple[dict[str, Any], float]:
    def run(label: str, *work: Any) -> Result:
        return record(path, {"case": name, "run": label}, measure(*work))

    ours = run("esm-ext", explored, folder, name, {"directions": _directions(name)})
    own = run("esm-ext, own directions", explored, folder, name, {})
    theirs = run("PyPSA", pypsa_mga, folder, name)
    finished = sum(point is not None for point in theirs["first"])
    bound, sooner = ">" * (finished < TIMED_DIRECTIONS), theirs["seconds"] / ours["seconds"]
    longest = max(r["longest_seconds"] / r["median_seconds"] for r in (ours, own))
    return {
        "model": name,
        "PyPSA": f"{bound}{theirs['seconds']:.0f}",
        "esm-ext": f"{ours['seconds']:.0f}",
        "sooner": f"{bound}{sooner:.0f}x",
        "own directions": f"{own['seconds']:.0f}",
        "failed": ours["failed"] + own["failed"],
        "longest over median": f"{longest:.1f}x",
        "compared": finished,
        "supports differ by": f"{_disagreement(name, ours, theirs):.0e}",
    }, sooner


def main() -> None:
    args = arguments(__doc__, [*NETWORKS, "calliope"])
    measure(compile_kernels)
    runs = [against_pypsa(args.models, name, args.json) for name in args.only if name in NETWORKS]
    if runs:
        print_table("Seconds for 200 directions", [row for row, _ in runs])
        print(f"\nGeometric mean: {geometric_mean(sooner for _, sooner in runs):.0f}x")
    if "calliope" in args.only:
        ours, theirs = (
            record(args.json, {"case": "calliope"}, measure(calliope_alternatives, on))["seconds"]
            for on in (True, False)
        )
        row = {"spores mode": f"{theirs:.0f}", "esm-ext": f"{ours:.1f}"}
        print_table("national_scale", [row | {"sooner": f"{theirs / ours:.0f}x"}])


if __name__ == "__main__":
    main()
