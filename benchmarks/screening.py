"""Wide networks with many time steps, beside release 0.3.0, which carries every asset along."""

from __future__ import annotations

from functools import partial

from benchmarks import compare
from benchmarks.harness import table
from benchmarks.store import Run, main

RELEASE, RELEASE_COMMIT = "0.3.0", "7ffd174"
MODELS = ["eur-sec37@117", "eur-sec37-myopic@117", "eur-sec37@365", "china-sector31@365"]
LONG = ["eur-sec37-myopic@365", "eur-sec37@730"]


def section(run: Run) -> str:
    work = partial(compare.beside, RELEASE_COMMIT, run.models)
    found = run.rows(MODELS, work) | run.rows(LONG, work, long=True)
    return f"""
## Screening

Each pair is all of `n.optimize()` with release {RELEASE}, which has no screening, and then with the
measured commit.

{table([compare.row(name, *pair) for name, pair in found.items()])}
"""


if __name__ == "__main__":
    main(section)
