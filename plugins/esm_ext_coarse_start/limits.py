"""Annual limits, such as an emission cap or a budget, turned into prices for a while.

Such a row makes every pivot dense, and estimated capacities may not be able to meet it. So it
gets a free column at the estimated price, until the basis is nearly optimal.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from esm_ext.api import Floats, Problem

FAMILY = "coarse_start-excess"
# A row with fewer time-dependent terms than this is cheap enough as it is.
LONG = 12


def with_priced_limits(problem: Problem, prices: Floats) -> Problem:
    """Append a free column to each annual limit, which costs the row's entry in `prices`."""
    p, rows, columns = problem, problem.entry_rows(), problem.matrix.indices
    timed = np.bincount(rows, p.columns.time.known[columns], p.n_rows)
    # Beside a second free column, a price that is slightly off would make the LP unbounded.
    free = np.isinf(p.lower) & np.isinf(p.upper) & ~p.columns.time.known
    one_sided = np.isinf(p.row_lower) != np.isinf(p.row_upper)
    has_free = np.bincount(rows, free[columns], p.n_rows) > 0
    limits = np.flatnonzero(~p.rows.time.known & (timed >= LONG) & one_sided & ~has_free)
    side = p.sign * np.where(np.isinf(p.row_upper[limits]), 1.0, -1.0)
    cost = side * np.maximum(side * prices[limits], 0.0)
    entries = (np.ones(len(limits)), (limits, np.arange(len(limits))))
    excess = sparse.csr_array(entries, shape=(p.n_rows, len(limits)))
    return p.with_columns(excess, cost, -np.inf, np.inf, FAMILY)
