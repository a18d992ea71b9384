"""The steps in order, and the MILP for whatever they leave open."""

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
    branch_and_share,
    check,
    polished,
)
from esm_ext_budget_cut import probing
from esm_ext_budget_cut.budget import extended, needed, prune_by_budget
from esm_ext_budget_cut.decisions import Decisions
from esm_ext_budget_cut.study import Study

# With more open decisions than this, the solver's cuts and heuristics beat plain branching.
MOST_TO_BRANCH = 12


def solve(
    decisions: Decisions, probes: int, context: Context, details: dict[str, Any]
) -> Solution | None:
    """None if it has pruned nothing, and leaves the search to stock's branch and bound."""
    study = Study(decisions, context, details)
    floor = _budget_steps(study)
    limits = decisions.problem.upper[decisions.gates.capacities]
    if probes and not study.is_closed and math.isfinite(floor):
        most_lps = study.lps + probes
        floor = _probing_steps(study, floor, most_lps)
        if not (study.is_closed or study.is_pointless):
            limits = probing.capacity_limits(study, most_lps)
    if study.best is not None and study.is_closed:
        return study.best.replace(
            bound=study.milp.sign * study.bound, method="budget cut, proven by LPs"
        )
    tightened = _tightened(study, floor, limits)
    if context.solver.ended or (study.is_pointless and not details["big-Ms shrunk"]):
        study.note("gave up" if study.is_pointless else "stopped")
        return None
    start = None if study.best is None else study.best.primal
    found = branch_and_share(tightened, context.solver, start)
    if found.is_optimal and not check(tightened, found, context.tolerances).passed:
        found = polished(tightened, found, context.solver) or found
    return _conclude(study, found.replace(method="budget cut, then branch and bound"))


def _budget_steps(study: Study) -> float:
    charges = study.decisions.charges
    everything = extended(study)
    if everything.x is None:
        study.note("Extended, without an optimum")
        return -math.inf
    study.note("Extended", everything.value + float(charges @ study.lower))
    needed(study, everything)
    study.note("Extended, rounded")
    least = np.zeros(study.milp.n_columns)
    least[study.decisions.columns] = study.lower
    study.try_design(least)
    study.note("Existing")
    floor = prune_by_budget(study, everything.value)
    if study.best is not None:
        budget, open_charges = (
            study.best_value - floor - charges @ study.lower,
            charges[study.undecided],
        )
        study.details["budget"] = budget / study.context.objective_scale
        study.details["case"] = 1 if not open_charges.size else 2 if study.details["pruned"] else 3
    if not len(study.undecided):
        study.note("all decided", study.relax(study.lower, study.upper).value)
    return floor


def _probing_steps(study: Study, floor: float, most_lps: int) -> float:
    root = study.relax(study.lower, study.upper)
    if root.x is None:
        return floor
    needed(study, root)
    probing.fix_by_reduced_costs(study, root)
    study.note("LP relaxation", root.value)
    # With other integer variables the LPs are weak bounds and seldom give designs.
    if study.is_closed or study.others.any():
        return floor
    if len(study.undecided) > MOST_TO_BRANCH:
        probing.reprice(study, root)
        floor = prune_by_budget(study, floor)
        probing.fix_by_reduced_costs(study, root)
        study.note("repricing")
    if len(study.undecided) <= MOST_TO_BRANCH:
        probing.probe(study, most_lps)
        floor = prune_by_budget(study, floor)
        study.note("probing")
        if not study.is_closed:
            probing.branch(study, most_lps)
    return floor


def _tightened(study: Study, floor: float, limits: Floats) -> Problem:
    """The MILP with the pruned bounds, the smaller big-Ms and the knapsack cut."""
    found, gates = study.decisions, study.decisions.gates
    milp = study.milp.with_bounds(found.columns, study.lower, study.upper)
    shrinks = (limits > 0) & (limits < gates.big_m)
    if shrinks.any():
        data = milp.matrix.data.copy()
        data[gates.entries[shrinks]] *= limits[shrinks] / gates.big_m[shrinks]
        entries = (data, milp.matrix.indices, milp.matrix.indptr)
        milp = milp.replace(matrix=sparse.csr_array(entries, shape=milp.matrix.shape))
    study.details["big-Ms shrunk"] = int(shrinks.sum())
    budget = study.cutoff - floor
    binds = math.isfinite(budget) and found.charges @ study.upper > budget
    study.details["knapsack cut"] = bool(binds)
    return (
        milp.with_rows(found.charge_row(), -np.inf, budget, "budget_cut-knapsack")
        if binds
        else milp
    )


def _conclude(study: Study, found: Solution) -> Solution:
    sign = study.milp.sign
    if found.status.has_no_optimum and study.best is not None:
        # The best design is feasible, so the solver has stumbled; let the plain solve decide.
        return Solution(Status.UNKNOWN, method=found.method)
    if found.primal is not None and sign * found.objective < study.best_value:
        study.best, study.best_value = found, sign * found.objective
    study.note("branch and bound", sign * found.bound if math.isfinite(found.bound) else -math.inf)
    if study.best is None:
        return found
    return study.best.replace(status=found.status, bound=sign * study.bound, method=found.method)
