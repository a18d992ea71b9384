"""The budget-cut algorithm itself: Existing, Extended, and the budget between them."""

from __future__ import annotations

import math

import numpy as np

from esm_ext_budget_cut.state import Relaxed, SearchState


def extended(state: SearchState) -> Relaxed:
    """The LP in which everything still allowed can be built free of its fixed charge."""
    found = state.decisions
    free = dict(zip(found.columns.tolist(), found.charges, strict=True))
    return state.relax(state.lower, state.upper, discounts=free)


def needed(state: SearchState, relaxed: Relaxed) -> None:
    """Try the design that builds just those candidates whose capacity a solution uses."""
    if relaxed.x is None:
        return
    x, gates = relaxed.x.copy(), state.decisions.gates
    x[gates.decisions] = 0.0
    # However large its big-M, a capacity in use needs its decision.
    use = relaxed.x[gates.capacities]
    in_use = use > 1e-7 * max(use.max(initial=0.0), 1e-300)
    np.maximum.at(x, gates.decisions, np.where(in_use, np.maximum(use / gates.big_m, 0.5), 0.0))
    state.try_design(x)


def prune_by_budget(state: SearchState, floor: float) -> float:
    """Fix the candidates that the budget cannot pay for, and solve Extended again, until none is.

    `floor` is the value of Extended. Gives its last value: no design costs less, fixed charges
    aside.
    """
    charges = state.decisions.charges
    while math.isfinite(floor) and math.isfinite(state.cutoff):
        committed = float(charges @ state.lower)
        budget = state.cutoff - floor - committed
        affordable = state.lower + np.floor(max(budget, 0.0) / charges)
        was_open = state.lower < state.upper
        state.restrict(state.lower, affordable, "the budget")
        if not (was_open & (state.lower == state.upper)).any() or not len(state.undecided):
            break
        again = extended(state)
        floor = max(floor, again.value) if math.isfinite(again.value) else floor
        needed(state, again)
        state.note("Extended, pruned", floor + committed)
    return floor
