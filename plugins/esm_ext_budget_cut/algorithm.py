"""The steps in order, and the MILP for whatever they leave open.

docs/internals/milps.md proves each step. The proofs also hold in these cases:

- Minimum sizes, or decisions tied to each other: Extended relaxes the decisions instead of fixing
  them at one, so it stays a relaxation.
- Decisions that are forced on: their charges come off the budget.
- A negative charge: that variable is no candidate, and its cost stays with the rest.
- Other integers: they are relaxed in every bound, and must be whole in every solution. Probing is
  skipped, as the bounds would be weak.
- An LP that hits a limit or is unbounded: it gives no bound, and nothing is pruned for it.
- Rounding: pruning needs a margin, so the best solution always stays feasible.

Where nothing of a large MILP was pruned, the search is left to the default solve beside it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from esm_ext.api import (
    Context,
    Floats,
    Problem,
    Solution,
    Status,
    branch_and_bound,
    check,
    polished,
)
from esm_ext_budget_cut import probing
from esm_ext_budget_cut.budget import extended, needed, prune_by_budget
from esm_ext_budget_cut.decisions import Decisions
from esm_ext_budget_cut.state import SearchState

# With more open decisions than this, the solver's cuts and heuristics beat plain branching.
MOST_TO_BRANCH = 12


def solve(
    decisions: Decisions, probes: int, context: Context, details: dict[str, Any]
) -> Solution | None:
    """None if it has pruned nothing, and leaves the search to the default solve."""
    state = SearchState(decisions, context, details)
    floor = _budget_steps(state)
    limits = decisions.problem.upper[decisions.gates.capacities]
    if probes and not state.is_closed and math.isfinite(floor):
        most_lps = state.lps + probes
        floor = _probing_steps(state, floor, most_lps)
        if not (state.is_closed or state.is_pointless):
            limits = probing.capacity_limits(state, most_lps)
    if state.best is not None and state.is_closed:
        return state.best.replace(
            bound=state.milp.sign * state.bound, method="budget cut, proven by LPs"
        )
    tightened = _tightened(state, floor, limits)
    if context.solver.ended or (state.is_pointless and not details["big-Ms shrunk"]):
        state.note("gave up" if state.is_pointless else "stopped")
        return None
    start = None if state.best is None else state.best.primal
    found = branch_and_bound(tightened, context.solver, start)
    if found.is_optimal and not check(tightened, found, context.tolerances).passed:
        found = polished(tightened, found, context.solver) or found
    return _conclude(state, found.replace(method="budget cut, then branch and bound"))


def _budget_steps(state: SearchState) -> float:
    charges = state.decisions.charges
    everything = extended(state)
    if everything.x is None:
        state.note("Extended, without an optimum")
        return -math.inf
    state.note("Extended", everything.value + float(charges @ state.lower))
    needed(state, everything)
    state.note("Extended, rounded")
    least = np.zeros(state.milp.n_columns)
    least[state.decisions.columns] = state.lower
    state.try_design(least)
    state.note("Existing")
    floor = prune_by_budget(state, everything.value)
    if state.best is not None:
        budget, open_charges = (
            state.best_value - floor - charges @ state.lower,
            charges[state.undecided],
        )
        state.details["budget"] = budget / state.context.objective_scale
        state.details["case"] = 1 if not open_charges.size else 2 if state.details["pruned"] else 3
    if not len(state.undecided):
        state.note("all decided", state.relax(state.lower, state.upper).value)
    return floor


def _probing_steps(state: SearchState, floor: float, most_lps: int) -> float:
    root = state.relax(state.lower, state.upper)
    if root.x is None:
        return floor
    needed(state, root)
    probing.fix_by_reduced_costs(state, root)
    state.note("LP relaxation", root.value)
    # With other integer variables the LPs are weak bounds and seldom give designs.
    if state.is_closed or state.others.any():
        return floor
    if len(state.undecided) > MOST_TO_BRANCH:
        probing.reprice(state, root)
        floor = prune_by_budget(state, floor)
        probing.fix_by_reduced_costs(state, root)
        state.note("repricing")
    if len(state.undecided) <= MOST_TO_BRANCH:
        probing.probe(state, most_lps)
        floor = prune_by_budget(state, floor)
        state.note("probing")
        if not state.is_closed:
            probing.branch(state, most_lps)
    return floor


def _tightened(state: SearchState, floor: float, limits: Floats) -> Problem:
    """The MILP with the pruned bounds, the smaller big-Ms and the knapsack cut."""
    found, gates = state.decisions, state.decisions.gates
    milp = state.milp.with_bounds(found.columns, state.lower, state.upper)
    shrinks = (limits > 0) & (limits < gates.big_m)
    if shrinks.any():
        data = milp.matrix.data.copy()
        data[gates.entries[shrinks]] *= limits[shrinks] / gates.big_m[shrinks]
        entries = (data, milp.matrix.indices, milp.matrix.indptr)
        milp = milp.replace(matrix=sparse.csr_array(entries, shape=milp.matrix.shape))
    state.details["big-Ms shrunk"] = int(shrinks.sum())
    budget = state.cutoff - floor
    binds = math.isfinite(budget) and found.charges @ state.upper > budget
    state.details["knapsack cut"] = bool(binds)
    return (
        milp.with_rows(found.charge_row(), -np.inf, budget, "budget_cut-knapsack")
        if binds
        else milp
    )


def _conclude(state: SearchState, found: Solution) -> Solution:
    sign = state.milp.sign
    if found.status.has_no_optimum and state.best is not None:
        # The best design is feasible, so the solver has stumbled; let the plain solve decide.
        return Solution(Status.UNKNOWN, method=found.method)
    if found.primal is not None and sign * found.objective < state.best_value:
        state.best, state.best_value = found, sign * found.objective
    state.note("branch and bound", sign * found.bound if math.isfinite(found.bound) else -math.inf)
    if state.best is None:
        return found
    # Some solvers tell no bound through linopy. Their word on the optimum then stands.
    bound = math.nan if found.is_optimal and math.isnan(found.bound) else sign * state.bound
    return state.best.replace(status=found.status, bound=bound, method=found.method)
