"""What flow_reduction does to sizes, before and after HiGHS's presolve, and to solve times."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from benchmarks.cases import EXAMPLES
from benchmarks.generated.norse import TWO_FLOWS, norse
from benchmarks.harness import (
    Result,
    arguments,
    measure,
    over_seeds,
    print_table,
    record,
    stopwatch,
)
from esm_ext.api import Context, Problem, Solver, open_model, prepare, resolve, solve_problem

CASES = ["norse", *EXAMPLES]
LIMIT = 90.0
SETTINGS = {
    "HiGHS": ({"plugins": []}, {"plugins": ["flow_reduction"]}),
    "esm-ext": ({"flow_reduction": False}, {}),
}


def load(case: str, folder: Path) -> Problem:
    if case == "norse":
        return open_model(norse(folder / "tulipa-norse", TWO_FLOWS, 8760)).problem
    import calliope

    return open_model(
        getattr(calliope.examples, case)(subset={"timesteps": EXAMPLES[case]})
    ).problem


def sizes(problem: Problem) -> Result:
    reduced = prepare(problem, Context(resolve({"plugins": ["flow_reduction"]}), Solver())).problem
    found = {}
    for label, version in (("as written", problem), ("reduced", reduced)):
        highs = Solver().session(version).highs
        highs.presolve()
        lp = highs.getPresolvedLp()
        found[label] = f"{version.n_columns:,} / {version.n_rows:,} / {version.matrix.nnz:,}"
        found[f"{label}, presolved"] = (
            f"{lp.num_col_:,} / {lp.num_row_:,} / {len(lp.a_matrix_.value_):,}"
        )
    return found


def solve(problem: Problem, settings: dict[str, object], seed: int) -> Result:
    result: Result = {}
    with stopwatch(result):
        report = solve_problem(
            problem, settings, Solver(options={"random_seed": seed}).within(LIMIT)
        ).report
    return result | {"status": report.status, "objective": report.objective}


def timed(
    log: Path | None, labels: Result, problem: Problem, settings: Result, seed: int
) -> Result:
    return record(log, labels, measure(solve, problem, settings, seed))


def main() -> None:
    args = arguments(__doc__, CASES)
    size_rows, time_rows = [], []
    for case in args.only:
        problem = load(case, args.models)
        size_rows.append({"model": case, **measure(sizes, problem)})
        del size_rows[-1]["megabytes"]
        row = {"model": case}
        for road, pair in SETTINGS.items():
            medians, capped = [], []
            for side, settings in zip(("without", "with"), pair, strict=True):
                labels = {"model": case, "road": road, "side": side}
                run = partial(timed, args.json, labels, problem, settings)
                medians.append(over_seeds(run, LIMIT)[0])
                capped.append(">" if medians[-1] >= LIMIT else "")
                row[f"{road} {side}"] = f"{capped[-1]}{medians[-1]:.1f}"
            row[f"{road} gain"] = "-" if capped[1] else f"{capped[0]}{medians[0] / medians[1]:.2f}x"
        time_rows.append(row)
    print_table("Variables / constraints / non-zeros", size_rows)
    print_table("Median seconds without and with flow_reduction", time_rows)


if __name__ == "__main__":
    main()
