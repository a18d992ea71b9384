"""The methods of esm_ext.explore beside one another: their work, and their time to a gap."""

from __future__ import annotations

from typing import Any

import numpy as np

import esm_ext
from benchmarks.generated.energy_hub import DIMENSIONS, energy_hub
from benchmarks.harness import arguments, measure, print_table, record
from benchmarks.mga_cases import DIRECTIONS, SLACK, explored
from benchmarks.solve import compile_kernels

NETWORKS = ["model-energy", "earth-ng11-short", "eur-west20"]
GAP, MOST_DIRECTIONS = 0.05, 400


def hub() -> list[dict[str, Any]]:
    model, seeds = energy_hub(), range(5)
    pivots, volume = {}, {}
    for method in ("funplex", "adaptive", "random", "spores"):
        runs = [
            esm_ext.explore(model, DIMENSIONS, SLACK, DIRECTIONS, method, s, progress=False)
            for s in seeds
        ]
        pivots[method] = np.mean([run.statistics["pivots"] for run in runs])
        volume[method] = np.mean([run.volume for run in runs]), np.mean([run.gap for run in runs])
    return [
        {
            "method": method,
            "pivots": round(pivots[method]),
            "pivots over funplex's": f"{pivots[method] / pivots['funplex']:.1f}x",
            "funplex's volume over this": f"{volume['funplex'][0] / volume[method][0]:.2f}x",
            "gap": f"{volume[method][1]:.3f}",
        }
        for method in pivots
    ]


def main() -> None:
    args = arguments(__doc__, ["hub", *NETWORKS])
    measure(compile_kernels)
    rows = []
    for name in (name for name in args.only if name in NETWORKS):
        for method in ("adaptive", "funplex"):
            asked = {"method": method, "gap": GAP, "directions": MOST_DIRECTIONS}
            run = record(args.json, {"case": name}, measure(explored, args.models, name, asked))
            seconds = f"{'>' * (run['gap'] > GAP)}{run['seconds']:.0f}"
            rows.append(
                {"model": name, "method": method, "seconds": seconds}
                | {"directions": run["solved"], "gap": f"{run['gap']:.3f}"}
            )
    print_table("To a gap of 5%", rows)
    if "hub" in args.only:
        print_table("The energy hub, mean of five seeds", hub())


if __name__ == "__main__":
    main()
