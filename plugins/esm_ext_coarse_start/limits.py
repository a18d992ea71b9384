"""Annual limits, such as an emission cap or a budget, turned into prices for a while.

Such a row makes every pivot dense, and estimated capacities may not be able to meet it. So it
gets a free column at the estimated price, until the basis is nearly optimal.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Floats, Problem, linking_columns

FAMILY = "coarse_start-excess"
# A row with fewer time-dependent terms than this is cheap enough as it is.
LONG = 12
# A limit that is worth less than this share of the objective has a price that may be noise.
NOISE = 1e-2


def _annual_limits(p: Problem) -> NDArray[np.intp]:
    rows, columns = p.entry_rows(), p.matrix.indices
    timed = np.bincount(rows, p.columns.time.known[columns], p.n_rows)
    # Beside a second free column, a price that is slightly off would make the LP unbounded.
    free = np.isinf(p.lower) & np.isinf(p.upper) & ~p.columns.time.known
    has_free = np.bincount(rows, free[columns], p.n_rows) > 0
    one_sided = np.isinf(p.row_lower) != np.isinf(p.row_upper)
    return np.flatnonzero(~p.rows.time.known & (timed >= LONG) & one_sided & ~has_free)


def costs_nothing(problem: Problem, primal: Floats, prices: Floats) -> bool:
    """Whether no capacity has a cost, in the objective or through the price of a limit.

    Nearly every vertex is then optimal or tied, and simplex wanders among them.
    """
    limits, priced = _annual_limits(problem), problem.cost != 0
    rows = problem.matrix[limits]
    worth = np.abs(prices[limits]) * (abs(rows) @ np.abs(primal))
    priced[rows[worth > NOISE * (np.abs(problem.cost) @ np.abs(primal))].indices] = True
    return not priced[linking_columns(problem)].any()


def with_priced_limits(problem: Problem, prices: Floats) -> Problem:
    """Append a free column to each annual limit, which costs the row's entry in `prices`."""
    limits = _annual_limits(problem)
    side = problem.sign * np.where(np.isinf(problem.row_upper[limits]), 1.0, -1.0)
    cost = side * np.maximum(side * prices[limits], 0.0)
    entries = (np.ones(len(limits)), (limits, np.arange(len(limits))))
    excess = sparse.csr_array(entries, shape=(problem.n_rows, len(limits)))
    return problem.with_columns(excess, cost, -np.inf, np.inf, FAMILY)
