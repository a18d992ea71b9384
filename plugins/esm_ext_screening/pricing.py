"""Pricing the assets that were left out: would any earn a profit at the present prices?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esm_ext.api import Floats, Solver, run_barrier, spread
from esm_ext_screening.restriction import Mask, Restriction

# The gap and the residual of the pricing LP, along the way and in the end.
ROUGH, EXACT = (1e-4, 1e-3), (1e-9, 1e-9)
# An asset pays if the pricing LP builds this fraction of the most that it may.
BUILT = 0.02


@dataclass(frozen=True, eq=False)
class Priced:
    """The whole Problem's columns that pay, and duals for the rows that were left out.

    If nothing pays, these complete the restricted model's duals to those of the whole.
    """

    pays: Mask
    duals: Floats


def price(
    restriction: Restriction,
    duals: Floats,
    size: float,
    solver: Solver,
    *,
    discount: float = 0.0,
    least: bool = False,
) -> Priced | None:
    """With this fraction off each capacity's cost. None if the barrier fails.

    Profits grow with size, so the LP may build each asset only up to `size`. With `least`, its
    duals are lowered as the barrier's are, where they are high and not unique.
    """
    whole, out = restriction.whole, ~restriction.columns
    if not out.any():
        return Priced(out, np.zeros(np.count_nonzero(~restriction.rows)))
    lp, is_chosen = restriction.left_out(duals), restriction.chosen[out]
    upper = np.where(is_chosen, np.minimum(lp.upper, size), lp.upper)
    # A flow has no capital cost, so its discount is on what it pays in an average time step.
    series = lp.columns.groups("family", "asset", "scenario")
    paid = (np.bincount(series, np.abs(lp.cost)) / np.bincount(series))[series]
    off = np.where(lp.columns.time.known, discount * paid * whole.sign, whole.cost[out])
    lp = lp.replace(cost=lp.cost - discount * off * is_chosen, upper=upper)
    gap, residual = ROUGH if discount else EXACT
    found = (run := run_barrier(lp, solver, gap, residual, exact=least)).estimate
    if found is None or found.duals is None or found.error > ROUGH[1] or run.lacks_least_prices:
        return None
    return Priced(spread(is_chosen & (found.primal > BUILT * upper), out), found.duals)
