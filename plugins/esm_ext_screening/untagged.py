"""Time steps and time series for a Problem without tags, such as a file's.

Every framework writes the rows that a capacity limits in the order of time. From those flows, the
steps spread to their neighbours. A wrong guess makes a worse estimate, and never a wrong answer.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Problem, Tag, Tags, column_lengths, linking_columns

Codes = NDArray[np.intp]

UNKNOWN = -1
# The steps spread this many rows away from a flow that has a capacity.
REACH = 4
# Whatever meets this many time steps, as an emission cap does, belongs to none.
MANY_STEPS = 12


def count_of_steps(problem: Problem) -> int:
    return len(problem.columns.time.names) or _most_common_count(_limited_flows(problem))


def with_time_steps(p: Problem) -> Problem:
    """As it is, if it has them."""
    if len(p.columns.time.names):
        return p
    steps = _most_common_count(flows := _limited_flows(p))
    capacity = np.full(p.n_columns, UNKNOWN)
    capacity[flows.column] = flows.capacity
    # For each, its time step and its series.
    rows, columns = np.full((2, p.n_rows), UNKNOWN), np.full((2, p.n_columns), UNKNOWN)
    whole = flows[flows.groupby("capacity").transform("size") == steps]
    columns[:, whole.column] = whole.groupby("capacity").cumcount(), whole.capacity
    # Like rows must form one series, or their tied columns could not meet them all. Columns may
    # be told apart freely, and are, so that a plant that is absent at night shifts no other.
    traits = [capacity, column_lengths(p), np.frexp(p.cost)[1]]
    pattern = sparse.csr_array(p.matrix != 0)
    transposed = sparse.csr_array(pattern.T)
    for _ in range(REACH):
        _spread(pattern, columns, rows, steps, lag=1, traits=[])
        _spread(transposed, rows, columns, steps, lag=-1, traits=traits)
    return p.replace(rows=_tagged(p.rows, rows, steps), columns=_tagged(p.columns, columns, steps))


def _limited_flows(p: Problem) -> pd.DataFrame:
    """Each column that shares a row with one capacity alone, in the order of those rows."""
    is_capacity = linking_columns(p)
    pairs = p.matrix[np.diff(p.matrix.indptr) == 2].indices.reshape(-1, 2)
    pairs = pairs[is_capacity[pairs].sum(axis=1) == 1]
    flows = {"capacity": pairs[is_capacity[pairs]], "column": pairs[~is_capacity[pairs]]}
    return pd.DataFrame(flows).drop_duplicates("column")


def _most_common_count(flows: pd.DataFrame) -> int:
    return int(flows.capacity.value_counts().mode().max()) if len(flows) else 0


def _spread(
    pattern: sparse.csr_array, known: Codes, own: Codes, steps: int, lag: int, traits: list[Codes]
) -> None:
    """Give each of `own` that has none the step of most of its neighbours, and a series.

    A store's balance meets two levels and belongs to the later, which a `lag` of one favours.
    """
    waiting = np.flatnonzero(own[0] == UNKNOWN)
    entries = pattern[waiting].tocoo()
    met = pd.DataFrame({"at": waiting[entries.row]})
    met["time"], met["series"] = known[:, entries.col]
    votes = met[met.time != UNKNOWN].groupby(["at", "time"]).series.agg(["size", "min"])
    at, time = (votes.index.get_level_values(level).to_numpy() for level in (0, 1))
    follows = np.isin(at * steps + (time - lag) % steps, at * steps + time)
    order = np.lexsort((follows, votes["size"], at))
    best = order[np.diff(at[order], append=UNKNOWN) != 0]
    best = best[np.bincount(at)[at[best]] < MANY_STEPS]
    found = pd.DataFrame(np.c_[votes["min"].to_numpy()[best], *(t[at[best]] for t in traits)])
    found["rank"] = found.groupby([*found.columns, time[best]]).cumcount()
    series = found.groupby(list(found.columns)).ngroup().to_numpy()
    own[:, at[best]] = time[best], own[1].max(initial=UNKNOWN) + 1 + series


def _tagged(tags: Tags, found: Codes, steps: int) -> Tags:
    time, series = found
    # What has no time step is a series of its own.
    codes, names = pd.factorize(np.where(series == UNKNOWN, -1 - np.arange(len(series)), series))
    asset = Tag(codes.astype(np.int32), pd.Index(names))
    return replace(tags, time=Tag(time.astype(np.int32), pd.RangeIndex(steps)), asset=asset)
