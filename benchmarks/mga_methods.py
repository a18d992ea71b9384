"""The methods of esm_ext.explore beside one another: their work, and their time to a gap."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import esm_ext
from benchmarks.generated.energy_hub import DIMENSIONS, energy_hub
from benchmarks.harness import (
    Result,
    measure,
    table,
)
from benchmarks.mga_cases import DIRECTIONS, SLACK, explored
from benchmarks.store import Run, main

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


def to_the_gap(folder: Path, name: str) -> dict[str, Result]:
    asked = {"gap": GAP, "directions": MOST_DIRECTIONS}
    return {
        m: measure(explored, folder, name, asked | {"method": m}) for m in ("adaptive", "funplex")
    }


def section(run: Run) -> str:
    rows = [
        {
            "model": name,
            "method": method,
            "seconds": f"{'>' * (found['gap'] > GAP)}{found['seconds']:.0f}",
        }
        | {"directions": found["solved"], "gap": f"{found['gap']:.3f}"}
        for name in run.cases(NETWORKS)
        for method, found in run.row(name, to_the_gap, run.models, name).items()
    ]
    return f"""
### Methods

To a gap of {GAP:.0%}, within {MOST_DIRECTIONS} directions:

{table(rows)}

And {DIRECTIONS} directions on a small generated energy hub, as means of five seeds:

{table([row for name in run.cases(["hub"]) for row in run.row(name, hub)])}
"""


if __name__ == "__main__":
    main(section)
