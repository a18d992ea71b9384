"""The budget-cut algorithm itself: Existing, Extended, and the budget between them."""

from __future__ import annotations

import math

import numpy as np

from esm_ext_budget_cut.study import Relaxed, Study


def extended(study: Study) -> Relaxed:
    """The LP in which everything still allowed can be built free of its fixed charge."""
    found = study.decisions
    free = dict(zip(found.columns.tolist(), found.charges, strict=True))
    return study.relax(study.lower, study.upper, discounts=free)


def needed(study: Study, relaxed: Relaxed) -> None:
    """Try the design that builds just those candidates whose capacity a solution uses."""
    if relaxed.x is None:
        return
    x, gates = relaxed.x.copy(), study.decisions.gates
    x[gates.decisions] = 0.0
    # However large its big-M, a capacity in use needs its decision.
    use = relaxed.x[gates.capacities]
    in_use = use > 1e-7 * max(use.max(initial=0.0), 1e-300)
    np.maximum.at(x, gates.decisions, np.where(in_use, np.maximum(use / gates.big_m, 0.5), 0.0))
    study.try_design(x)


def prune_by_budget(study: Study, floor: float) -> float:
    """Fix the candidates that the budget cannot pay for, and solve Extended again, until none is.

    `floor` is the value of Extended. Gives its last value: no design costs less, fixed charges
    aside.
    """
    charges = study.decisions.charges
    while math.isfinite(floor) and math.isfinite(study.cutoff):
        committed = float(charges @ study.lower)
        budget = study.cutoff - floor - committed
        affordable = study.lower + np.floor(max(budget, 0.0) / charges)
        was_open = study.lower < study.upper
        study.restrict(study.lower, affordable, "the budget")
        if not (was_open & (study.lower == study.upper)).any() or not len(study.undecided):
            break
        again = extended(study)
        floor = max(floor, again.value) if math.isfinite(again.value) else floor
        needed(study, again)
        study.note("Extended, pruned", floor + committed)
    return floor
