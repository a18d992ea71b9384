"""What flow_reduction does to sizes, before and after HiGHS's presolve, and to solve times."""

from __future__ import annotations

from pathlib import Path

from benchmarks.cases import EXAMPLES
from benchmarks.generated.norse import TWO_FLOWS, norse
from benchmarks.harness import (
    Result,
    measure,
    over_seeds,
    stopwatch,
    table,
)
from benchmarks.store import Run, main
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


def compare(case: str, folder: Path) -> Result:
    problem = load(case, folder)
    times = {
        solver: [over_seeds(solve, problem, settings, limit=LIMIT) for settings in pair]
        for solver, pair in SETTINGS.items()
    }
    return {
        "sizes": {k: v for k, v in measure(sizes, problem).items() if k != "megabytes"},
        "times": times,
    }


def section(run: Run) -> str:
    size_rows, time_rows = [], []
    for case in run.cases(CASES):
        found, row = run.row(case, compare, case, run.models), {"model": case}
        size_rows.append(row | found["sizes"])
        for solver, medians in found["times"].items():
            capped = [">" * (median >= LIMIT) for median in medians]
            for side, mark, median in zip(("without", "with"), capped, medians, strict=True):
                row[f"{solver} {side}"] = f"{mark}{median:.1f}"
            row[f"{solver} gain"] = (
                "-" if capped[1] else f"{capped[0]}{medians[0] / medians[1]:.2f}x"
            )
        time_rows.append(row)
    return f"""
## Flow reduction

Variables / constraints / non-zeros, before and after HiGHS's presolve. norse is a year of the
asset-to-asset paper's case, in its two-flow form.

{table(size_rows)}

Seconds without and with the plugin, as medians of three solver seeds: in HiGHS alone, and with
esm-ext's other plugins.

{table(time_rows)}
"""


if __name__ == "__main__":
    main(section)
