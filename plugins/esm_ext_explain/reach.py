"""The violations that need no solve: what is asked lies beyond what bounds alone allow."""

from __future__ import annotations

import numpy as np

from esm_ext.api import Floats, Problem, Role
from esm_ext_explain.demands import Demands, Positions

ROUNDS = 5
# Sums are widened by this share of their terms, so that rounding proves nothing.
ROUNDING = 1e-9


def certain_amounts(demands: Demands) -> Floats:
    """The least violation of each entry, whatever is granted to the others."""
    p = demands.loosest()
    lower, upper = p.lower, p.upper
    for _ in range(ROUNDS):
        lower, upper = _tightened(p, lower, upper)
    asked = p.select(rows=demands.rows)
    least, greatest = _Terms(asked, lower, _levels_within_reach(p, lower, upper)).totals()
    reach = np.where(demands.sides > 0, greatest, least)
    amounts = demands.sides * (demands.bounds - reach)
    return np.where(amounts > 1e-6 * np.maximum(np.abs(demands.bounds), 1.0), amounts, 0.0)


class _Terms:
    """The least and greatest value of each entry of the matrix."""

    def __init__(self, p: Problem, lower: Floats, upper: Floats) -> None:
        self.p, self.rows = p, p.entry_rows()
        data, columns = p.matrix.data, p.matrix.indices
        self.least = data * np.where(data > 0, lower[columns], upper[columns])
        self.greatest = data * np.where(data > 0, upper[columns], lower[columns])

    def totals(self) -> tuple[Floats, Floats]:
        return self._sum(self.least), self._sum(self.greatest)

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.rows, values, self.p.n_rows).astype(float)

    def others(self, values: Floats, sign: float) -> Floats:
        """For each entry, the sum of the others in its row. `sign` is that of their infinity."""
        endless = np.isinf(values)
        finite = np.where(endless, 0.0, values)
        margin = ROUNDING * (self._sum(np.abs(finite))[self.rows] - np.abs(finite))
        margin += 1e-15 * np.abs(finite) * (np.diff(self.p.matrix.indptr) > 1)[self.rows]
        rest = self._sum(finite)[self.rows] - finite + sign * margin
        return np.where(self._sum(endless * 1.0)[self.rows] > endless, sign * np.inf, rest)


def _tightened(p: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Each term makes up for at most what the others in its row leave."""
    terms, data = _Terms(p, lower, upper), p.matrix.data
    low = (p.row_lower[terms.rows] - terms.others(terms.greatest, 1.0)) / data
    high = (p.row_upper[terms.rows] - terms.others(terms.least, -1.0)) / data
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, p.matrix.indices, np.where(data > 0, low, high))
    np.minimum.at(upper, p.matrix.indices, np.where(data > 0, high, low))
    return lower, upper


def _levels_within_reach(p: Problem, lower: Floats, upper: Floats) -> Floats:
    """The upper bounds, with each store filled as fast as it can be from its start."""
    is_level = p.columns.role.isin(Role.STORAGE_LEVEL)
    if not is_level.any():
        return upper
    now, before, kept, gain = _storage_balances(p, lower, upper)
    count = p.n_columns
    # level <= min(kept * level[before] + gain, top), and each pass looks back twice as far.
    back, factor, added, top = np.arange(count), np.ones(count), np.zeros(count), upper.copy()
    back[now], factor[now], added[now] = before, kept, gain
    with np.errstate(invalid="ignore", over="ignore"):
        for _ in range(len(p.columns.time.names).bit_length() + 1):
            then = back[now]
            top[now] = np.fmin(top[now], factor[now] * top[then] + added[now])
            added[now] += factor[now] * added[then]
            factor[now], back[now] = factor[now] * factor[then], back[then]
    return top


def _storage_balances(
    p: Problem, lower: Floats, upper: Floats
) -> tuple[Positions, Positions, Floats, Floats]:
    """Each level, the one before it, the share of that which is kept, and the most it can gain."""
    is_level, time = p.columns.role.isin(Role.STORAGE_LEVEL), p.columns.time.codes
    counts = np.bincount(p.entry_rows(), is_level[p.matrix.indices], p.n_rows)
    rows = p.select(rows=(counts == 2) & np.isfinite(p.row_lower) & np.isfinite(p.row_upper))
    entries = np.flatnonzero(is_level[rows.matrix.indices]).reshape(-1, 2)
    row_time = rows.rows.time.recoded(p.columns.time.names).codes
    is_second = time[rows.matrix.indices[entries[:, 1]]] == row_time
    own, earlier = np.where(is_second, entries.T[::-1], entries.T)
    weight = rows.matrix.data[own]
    flows = _Terms(rows, np.where(is_level, 0.0, lower), np.where(is_level, 0.0, upper))
    least, greatest = flows.totals()
    gain = np.where(weight > 0, rows.row_upper - least, rows.row_lower - greatest) / weight
    kept = -rows.matrix.data[earlier] / weight
    usable = (kept > 0) & np.isfinite(gain)
    columns = rows.matrix.indices.astype(np.intp)
    return columns[own][usable], columns[earlier][usable], kept[usable], gain[usable]
