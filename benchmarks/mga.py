"""esm_ext.explore beside the paper's baselines, PyPSA's own MGA and Calliope's spores mode."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

import esm_ext
from benchmarks.generated.energy_hub import DIMENSIONS, energy_hub
from benchmarks.harness import Result, arguments, measure, print_table, record, stopwatch

DIRECTIONS, TIMED_DIRECTIONS, SLACK = 200, 20, 0.05
# If a baseline solve is stopped at this limit, the baseline's time is a lower bound.
BASELINE_LIMIT = 90.0
SPORES = 20
NETWORKS = {
    "model-energy": ["wind", "solar", "battery storage", "electrolysis"],
    "eur-west20": ["onwind", "solar", "offwind-ac", "OCGT"],
}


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


def _network(path: Path, carriers: list[str]) -> tuple[Any, dict[str, Any]]:
    import pypsa

    n = pypsa.Network(path)
    dimensions: dict[str, Any] = {}
    for carrier in carriers:
        for kind in ("Generator", "StorageUnit", "Link"):
            static = n.components[kind].static
            if len(names := static.index[(static.carrier == carrier) & static.p_nom_extendable]):
                dimensions[carrier] = {kind: {"p_nom": dict.fromkeys(names, 1.0)}}
    assert list(dimensions) == carriers
    return n, dimensions


def _pypsa_directions(carriers: list[str]) -> Any:
    from pypsa.optimization.mga import generate_directions_random

    return generate_directions_random(carriers, DIRECTIONS, seed=0)


def ours(path: Path, carriers: list[str], own_directions: bool) -> Result:
    n, dimensions = _network(path, carriers)
    directions = DIRECTIONS if own_directions else _pypsa_directions(carriers)
    result: Result = {}
    with stopwatch(result):
        # PyPSA's budget counts the cost of existing assets too.
        found = esm_ext.explore(n, dimensions, SLACK, directions, sunk_costs=True, progress=False)
    if not own_directions:
        found.points = found.points.loc[found.optima.unique()]
    return result | {"volume": found.volume, "gap": found.gap, **found.statistics, **result}


def pypsa_mga(path: Path, carriers: list[str]) -> Result:
    n, dimensions = _network(path, carriers)
    n.optimize(
        solver_name="highs", solver_options={"esm_ext": True}, include_objective_constant=False
    )
    result: Result = {}
    with stopwatch(result):
        solved, _ = n.optimize.optimize_mga_in_multiple_directions(
            _pypsa_directions(carriers).head(TIMED_DIRECTIONS),
            dimensions,
            slack=SLACK,
            max_parallel=os.cpu_count(),
            solver_name="highs",
            solver_options={"time_limit": BASELINE_LIMIT},
        )
    return {"seconds": result["seconds"] * DIRECTIONS / TIMED_DIRECTIONS, "solved": len(solved)}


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


def main() -> None:
    args = arguments(__doc__, ["hub", *NETWORKS, "calliope"])
    rows = []
    for case in args.only:
        if case == "hub":
            print_table("The energy hub, mean of five seeds", hub())
        elif case == "calliope":
            mine, theirs = (
                record(args.json, {"case": case}, measure(calliope_alternatives, on))
                for on in (True, False)
            )
            rows.append(
                {"model": "national_scale, spores mode", "baseline, s": f"{theirs['seconds']:.0f}"}
                | {
                    "esm-ext, s": f"{mine['seconds']:.0f}",
                    "sooner": f"{theirs['seconds'] / mine['seconds']:.1f}x",
                }
            )
        else:
            source = (args.models / case / "network.nc", NETWORKS[case])
            mine = record(args.json, {"case": case, "run": "esm-ext"}, measure(ours, *source, True))
            theirs = record(args.json, {"case": case, "run": "PyPSA"}, measure(pypsa_mga, *source))
            same = record(
                args.json,
                {"case": case, "run": "PyPSA's directions"},
                measure(ours, *source, False),
            )
            bound = ">" if theirs["solved"] < TIMED_DIRECTIONS else ""
            rows.append(
                {
                    "model": case,
                    "baseline, s": f"{bound}{theirs['seconds']:.0f}",
                    "esm-ext, s": f"{mine['seconds']:.0f}",
                }
                | {"sooner": f"{bound}{theirs['seconds'] / mine['seconds']:.1f}x"}
                | {"volume": f"{mine['volume'] / same['volume']:.2f}x", "gap": f"{mine['gap']:.3f}"}
            )
    print_table("Against the frameworks' own MGA", rows)


if __name__ == "__main__":
    main()
