"""Two flows that undo each other in every row, and in cost, become one signed flow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.api import Floats, Problem, Solution, spread
from esm_ext_flow_reduction.flows import removable


@dataclass(frozen=True, eq=False)
class Merged:
    """Each `forward` column now stands for itself minus its `backward` column."""

    kept: NDArray[np.bool_]
    forward: NDArray[np.intp]
    backward: NDArray[np.intp]
    forward_bounds: tuple[Floats, Floats]
    backward_bounds: tuple[Floats, Floats]

    def restore(self, solution: Solution) -> Solution:
        primal, reduced = solution.primal, solution.reduced_costs
        if primal is not None:
            primal = spread(primal, self.kept)
            net = primal[self.forward]
            # The least counterflow that the bounds allow, so that nothing circulates.
            back = np.clip(self.forward_bounds[0] - net, *self.backward_bounds)
            primal[self.forward], primal[self.backward] = net + back, back
        if reduced is not None:
            reduced = spread(reduced, self.kept)
            reduced[self.backward] = -reduced[self.forward]
        return solution.replace(primal=primal, reduced_costs=reduced)


def apply(problem: Problem) -> tuple[Problem, Merged] | None:
    p = problem
    forward, backward = _opposed_pairs(p)
    if not forward.size:
        return None
    lower, upper = p.lower.copy(), p.upper.copy()
    lower[forward] -= p.upper[backward]
    upper[forward] -= p.lower[backward]
    kept = np.ones(p.n_columns, dtype=bool)
    kept[backward] = False
    bounds = ((p.lower[side], p.upper[side]) for side in (forward, backward))
    merged = p.replace(lower=lower, upper=upper).select(columns=kept)
    return merged, Merged(kept, forward, backward, *bounds)


def _opposed_pairs(p: Problem) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    # Opposed columns get exactly opposite fingerprints, as their sums run in the same order.
    weights = np.random.default_rng(0).uniform(1, 2, p.n_rows)
    fingerprint = p.matrix.T @ weights + p.cost
    eligible = removable(p) & np.isfinite(p.lower)
    forward = np.flatnonzero(eligible & (fingerprint > 0))
    backward = np.flatnonzero(eligible & (fingerprint < 0))
    forward, backward = (s[~pd.Index(fingerprint[s]).duplicated()] for s in (forward, backward))
    partner = pd.Index(-fingerprint[backward]).get_indexer(fingerprint[forward])
    forward, backward = forward[partner >= 0], backward[partner[partner >= 0]]
    if not forward.size:
        return forward, backward
    leftover = abs(p.matrix[:, forward] + p.matrix[:, backward]).sum(axis=0)
    exact = (leftover == 0) & (p.cost[forward] == -p.cost[backward])
    return forward[exact], backward[exact]
