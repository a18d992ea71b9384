"""How often the check is wrong, each way, on villages beside grids whose optimum is planted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.generated.village import FAULTS, village
from benchmarks.harness import (
    table,
)
from benchmarks.store import Run, main
from esm_ext.api import Solver, check, solve_problem

# By rational arithmetic, an answer is right within the first share of each part's size, and wrong
# beyond the second. The check may say either of those between.
RIGHT, WRONG = 1e-8, 1e-3
CASES, SOLVE_EVERY = 10_000, 10


def verdicts(seed: int, solving: bool = True) -> Iterator[tuple[str, bool, bool]]:
    """For each answer to one model: its kind, whether it is right, and whether it passes."""
    v = village(seed)
    problem, rng = v.problem, np.random.default_rng(seed)
    yield "the planted optimum", True, check(problem, v.answer()).passed
    for fault in FAULTS:
        wrong = v.answer(fault, 2.0 ** -rng.integers(0, 10))
        assert fault == "wrong price" or v.exact_error(wrong.primal) > WRONG
        yield fault, False, check(problem, wrong).passed
    if not solving:
        return
    for name, found in (
        ("HiGHS's answer", Solver().solve(problem)),
        ("esm-ext's answer", solve_problem(problem).solution),
    ):
        if found.is_optimal and not RIGHT < (error := v.exact_error(found.primal)) < WRONG:
            yield name, error <= RIGHT, check(problem, found).passed


def _of_seed(seed: int) -> list[tuple[str, bool, bool]]:
    return list(verdicts(seed, solving=seed % SOLVE_EVERY == 0))


def counted() -> list[dict[str, Any]]:
    counts: Counter[tuple[str, bool, bool]] = Counter()
    with ProcessPoolExecutor() as pool:
        for found in pool.map(_of_seed, range(CASES), chunksize=50):
            counts.update(("corrupted" if kind in FAULTS else kind, *rest) for kind, *rest in found)
    columns = {
        "right, passed": (True, True),
        "right, refused": (True, False),
        "wrong, refused": (False, False),
        "wrong, passed": (False, True),
    }
    return [
        {"answer": kind} | {title: f"{counts[kind, *case]:,}" for title, case in columns.items()}
        for kind in dict.fromkeys(kind for kind, _, _ in counts)
    ]


def section(run: Run) -> str:
    return f"""
## The check

A village is joined to a much larger grid, {CASES:,} times, with an optimum that is planted. The
village's part of that answer is then corrupted in {len(FAULTS)} ways, and every tenth model is
solved. Rational arithmetic says what is right: within {RIGHT:.0e} of each part's size. Beyond
{WRONG:.0e} is wrong, and answers between the two are not counted.

{table(run.rows(["villages"], lambda _: counted()).get("villages", []))}
"""


if __name__ == "__main__":
    main(section)
