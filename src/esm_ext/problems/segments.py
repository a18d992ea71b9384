"""Which time steps to merge: neighbours whose data are alike, so that extreme hours stay apart."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.structure import linking_columns

# A random projection onto this many axes keeps distances well enough, in little memory.
AXES = 48
# Each round makes at most this fraction of the merges that are still needed.
ROUND_FRACTION = 0.25
# A cycle has at most this many steps, and the changes correlate this much from one to the next.
LONGEST_PERIOD, PERIODIC = 48, 0.4
# A coarse day keeps this many parts apart. Among so few neighbours, Ward's clustering does that.
PARTS_OF_A_DAY, FEW = 4, 4


def _series(
    groups: NDArray[np.intp], time: NDArray[np.int32], values: Floats, steps: int
) -> Floats:
    """One time series for each group, relative to its peak, projected onto the axes."""
    known = (time >= 0) & np.isfinite(values) & (values != 0)
    series, names = pd.factorize(groups[known])
    peaks = np.zeros(len(names))
    np.maximum.at(peaks, series, np.abs(values[known]))
    entries = (values[known] / peaks[series], (time[known], series))
    table = sparse.csr_array(entries, shape=(steps, len(names)))
    if len(names) <= AXES:
        return np.asarray(table.toarray())
    return np.asarray(table @ np.random.default_rng(0).normal(size=(len(names), AXES)) / AXES**0.5)


def profiles(problem: Problem, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
    """A row for each time step, made of its demands, availabilities, limits and prices.

    `rows` and `columns` number the time series that each belongs to.
    """
    p, column_time = problem, problem.columns.time
    steps, row_time = len(column_time.names), p.rows.time.recoded(column_time.names).codes
    linking = linking_columns(p)[p.matrix.indices]
    limited = p.entry_rows()[linking]
    sides = np.where(np.isfinite(p.row_lower), p.row_lower, p.row_upper)
    return np.hstack(
        [
            _series(rows, row_time, sides, steps),
            _series(rows[limited], row_time[limited], p.matrix.data[linking], steps),
            _series(columns, column_time.codes, p.upper, steps),
            _series(columns, column_time.codes, p.cost, steps),
        ]
    )


def segments(data: Floats, count: int) -> NDArray[np.intp]:
    """The segment of each row of `data`, by Ward's clustering of neighbours."""
    sums, lengths = data, np.ones(len(data), dtype=np.intp)
    while (surplus := len(lengths) - max(count, 1)) > 0:
        means = sums / lengths[:, None]
        weights = lengths[1:] * lengths[:-1] / (lengths[1:] + lengths[:-1])
        losses = weights * (np.diff(means, axis=0) ** 2).sum(axis=1)
        # Among equal losses take short segments first, and then every other pair.
        order = np.lexsort((np.arange(len(losses)) % 2, weights, losses))
        rank = np.pad(np.argsort(order), 1, constant_values=len(order))
        own = rank[1:-1]
        merges = (own < rank[:-2]) & (own < rank[2:]) & (own < max(ROUND_FRACTION * surplus, 1))
        starts = np.flatnonzero(np.append(True, ~merges))
        sums, lengths = np.add.reduceat(sums, starts), np.add.reduceat(lengths, starts)
    return np.repeat(np.arange(len(lengths)), lengths)


def period_of(data: Floats) -> int:
    """After how many time steps their changes repeat, as with the sun. One if they do not."""
    changes = np.diff(data, axis=0)
    lags = range(2, min(LONGEST_PERIOD, len(changes) // 4) + 1)
    alike = np.array([np.vdot(changes[lag:], changes[:-lag]) for lag in lags])
    least = max(PERIODIC * np.vdot(changes, changes), 0.9 * alike.max(initial=0.0))
    return next((lag for lag, each in zip(lags, alike, strict=True) if each > least), 1)


def groups_of_steps(data: Floats, block: int) -> NDArray[np.intp]:
    """Neighbours, unless merging so many would erase a daily cycle.

    A group is then the same part of the day on neighbouring days.
    """
    period, count = period_of(data), -(-len(data) // block)
    if not 1 < period < PARTS_OF_A_DAY * block or block <= FEW:
        return segments(data, count)
    days = data[: len(data) // period * period].reshape(-1, period, data.shape[1])
    part = segments(days.mean(axis=0), parts := min(period, PARTS_OF_A_DAY))
    season = segments(days.reshape(len(days), -1), -(-count // parts))
    day, hour = np.divmod(np.arange(len(data)), period)
    return np.asarray(season[np.minimum(day, len(days) - 1)] * parts + part[hour])
