"""The networks of the MGA benchmarks, and four dimensions of each."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import esm_ext
from benchmarks import cases
from benchmarks.harness import Result, stopwatch

DIRECTIONS, SLACK = 200, 0.05
CARRIERS = {
    "model-energy": ["wind", "solar", "battery storage", "electrolysis"],
    "eur-west20": ["onwind", "solar", "offwind-ac", "OCGT"],
    "earth-ng11-short": ["solar", "onwind", "battery", "H2"],
    "sector-coupling": ["onwind", "offwind", "solar", "heat pump"],
    "eur-it5": ["onwind", "solar", "CCGT", "battery"],
}
SIZES = {"Generator": "p_nom", "StorageUnit": "p_nom", "Link": "p_nom", "Store": "e_nom"}


def network(folder: Path, name: str) -> tuple[Any, dict[str, Any]]:
    """With its dimensions as PyPSA's nested weights."""
    n, dimensions = cases.network(folder, name), {}
    for carrier in CARRIERS[name]:
        for kind, size in SIZES.items():
            static = n.components[kind].static
            names = static.index[(static.carrier == carrier) & static[f"{size}_extendable"]]
            if len(names):
                dimensions.setdefault(carrier, {kind: {size: dict.fromkeys(names, 1.0)}})
    assert list(dimensions) == CARRIERS[name]
    return n, dimensions


def explored(folder: Path, name: str, arguments: dict[str, Any]) -> Result:
    """One whole call of ``explore``, its build and its first solve included."""
    n, dimensions = network(folder, name)
    result: Result = {}
    with stopwatch(result):
        # PyPSA's budget counts the cost of existing assets too.
        found = esm_ext.explore(n, dimensions, SLACK, sunk_costs=True, progress=False, **arguments)
    counts = {"solved": len(found.directions), "failed": len(found.failures)}
    first = found.points.loc[found.optima.head(20)].to_numpy().tolist()
    return found.statistics | result | counts | {"gap": found.gap, "first": first}
