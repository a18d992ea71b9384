"""Which assets seem useless: by a coarse model, or by a point of the whole one."""

from __future__ import annotations

import numpy as np

from esm_ext.api import BarrierRun, Floats, Problem, Solver, aggregate, linking_columns, run_barrier
from esm_ext_screening.restriction import Mask

# The coarse model merges this many time steps, as long as that leaves it the second.
BLOCK, FEWEST_STEPS = 12, 24
COARSE_GAP, USEFUL_ERROR = 1e-5, 1e-3
# A barrier gives each capacity that is not built about an equal part of its gap. One that takes
# more than this many parts is built, or loses only a small fraction of its cost.
PARTS = 3.0
# A flow is unused if its mean is below this fraction of a typical capacity.
TRACE = 1e-2


def coarse_point(problem: Problem, solver: Solver) -> tuple[Floats, float] | None:
    """Values for the whole Problem's columns, and their gap. None if there is no optimum."""
    steps = len(problem.columns.time.names)
    coarse = aggregate(problem, min(BLOCK, -(-steps // FEWEST_STEPS)))
    run = run_barrier(coarse.problem, solver, COARSE_GAP, COARSE_GAP)
    if run.estimate is None or run.estimate.error > USEFUL_ERROR:
        return None
    return run.estimate.primal[coarse.columns], gap_of(run, solver)


def gap_of(run: BarrierRun, solver: Solver) -> float:
    """In the Problem's units of cost."""
    last = run.progress[-1] if run.progress else {"objective": 0.0, "bound": 0.0}
    return abs(last["objective"] - last["bound"]) * solver.objective_scale


def unused_at(problem: Problem, primal: Floats, gap: float) -> Mask:
    """The capacities and the flows that a point with this gap does without.

    One with a minimum stays. Its flows would anyway, and such a line often pays in a late round.
    """
    is_capacity, invested = linking_columns(problem), _investments(problem, primal)[1]
    is_unbuilt = (problem.lower == 0) & (invested <= PARTS * gap / is_capacity.sum())
    series = problem.columns.groups("family", "asset", "scenario")
    means = np.bincount(series, np.abs(primal)) / np.bincount(series)
    return np.where(is_capacity, is_unbuilt, means[series] < TRACE * typical_size(problem, primal))


def typical_size(problem: Problem, primal: Floats) -> float:
    """A tenth of all investment goes into capacities below this size. One, if nothing is built."""
    extra, invested = _investments(problem, primal)
    order = np.flatnonzero(extra > 0)
    order = order[np.argsort(extra[order])]
    spent = np.cumsum(invested[order])
    return float(extra[order[np.searchsorted(spent, spent[-1] / 10)]]) if order.size else 1.0


def _investments(p: Problem, primal: Floats) -> tuple[Floats, Floats]:
    """How much of each capacity is new, and its cost. NaN for the other columns."""
    has_cost = linking_columns(p) & (p.sign * p.cost > 0) & np.isfinite(p.lower)
    extra = np.where(has_cost, primal - p.lower, np.nan)
    return extra, p.sign * p.cost * extra
