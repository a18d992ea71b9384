"""Investment MILPs: esm-ext with its defaults beside stock HiGHS, at the same gap."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.generated.building import building
from benchmarks.generated.district import district
from benchmarks.harness import (
    Result,
    arguments,
    geometric_mean,
    measure,
    over_seeds,
    print_table,
    record,
    stopwatch,
)
from esm_ext.api import Problem, Solver, open_model, solve_problem

BUILDINGS = {
    f"building-{days}{'-dear' if dear else ''}": (days, dear)
    for days in (7, 14, 28, 56)
    for dear in (False, True)
}
CASES = [*BUILDINGS, "district", "urban_scale-milp"]
LIMIT = 60.0
HARD = 10.0


def load(case: str, folder: Path) -> Problem:
    if case in BUILDINGS:
        return open_model(building(BUILDINGS[case][0], dear=BUILDINGS[case][1])).problem
    if case == "district":
        return open_model(district(folder / "fine-district")).problem
    import calliope

    return open_model(calliope.examples.urban_scale(scenario="milp")).problem


def solve(problem: Problem, with_esm_ext: bool, seed: int) -> Result:
    solver = Solver(options={"random_seed": seed}).within(LIMIT)
    result: Result = {}
    with stopwatch(result):
        solution = (
            solve_problem(problem, True, solver).solution if with_esm_ext else solver.solve(problem)
        )
    return result | {
        "status": solution.status.value,
        "objective": solution.objective,
        "method": solution.method,
    }


def timed(log: Path | None, case: str, problem: Problem, with_esm_ext: bool, seed: int) -> Result:
    labels = {"case": case, "ours": with_esm_ext}
    return record(log, labels, measure(solve, problem, with_esm_ext, seed))


def main() -> None:
    args = arguments(__doc__, CASES)
    rows, gains = [], []
    for case in args.only:
        problem = load(case, args.models)
        (theirs, stock), (mine, ours) = (
            over_seeds(partial(timed, args.json, case, problem, on), LIMIT) for on in (False, True)
        )
        objectives = [run["objective"] for run in stock + ours if run["status"] == "optimal"]
        excess = min(run["objective"] for run in stock) / min(objectives) - 1
        bound = ">" if theirs >= LIMIT else ""
        gains += [theirs / mine] if theirs > HARD else []
        rows.append(
            {"model": case, "stock, s": f"{bound}{theirs:.1f}", "esm-ext, s": f"{mine:.1f}"}
            | {"sooner": f"{bound}{theirs / mine:.1f}x", "ended by": ours[0]["method"]}
            | {"optima differ by": f"{np.ptp(objectives) / abs(min(objectives)):.0e}"}
            | {"stock's best is dearer by": f"{excess:.0e}"}
        )
    if gains:
        rows.append(
            {
                "model": f"geometric mean where stock needs over {HARD:g} s",
                "sooner": f"{geometric_mean(gains):.1f}x",
            }
        )
    print_table("Median of three solver seeds", rows)


if __name__ == "__main__":
    main()
