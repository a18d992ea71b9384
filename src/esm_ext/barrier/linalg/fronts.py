"""From an order of elimination to fronts: what is merged, who works on it, and where it is kept.

A front is a dense matrix in which some pivots are eliminated. Its *thin* pivots keep their own
sparse patterns; its *wide* ones share the front's, and go through BLAS. The last is the border.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from esm_ext.barrier.jit.kernels import Floats, FloatTable, Indices, Integers, kernel, subroutine
from esm_ext.barrier.linalg.minimum_degree import NONE, Bits, Elimination, Ints
from esm_ext.barrier.parameters import (
    PER_CLEARED,
    PER_FRONT,
    PER_NODE,
    PER_PASSED_ON,
    PER_THIN_ENTRY,
    PER_THIN_UPDATE,
    PER_WIDE_ENTRY,
    PER_WIDE_FLOP,
    PER_WIDE_PANEL,
)

# The fields of a group's record while fronts are merged.
THIN, WIDE, IF_THIN, COST, SUBTREE = range(5)
# What becomes of a group.
APART, AS_THIN, AS_WIDE = range(3)


class Fronts(NamedTuple):
    """The pattern of the factor. Front f has the pivots from ``first[f]`` to ``first[f + 1]``."""

    first: Indices
    first_wide: Indices
    below_starts: Integers
    below: Indices
    thin_starts: Integers
    thin_rows: Indices
    panel_starts: Integers
    child_starts: Indices
    children: Indices
    # Where a front leaves its update on the stack, or -1 if that goes straight into the border.
    update_at: Integers


@dataclass(frozen=True, eq=False)
class Layout:
    """Each node's front. Partition t has the fronts from ``edges[t]`` to ``edges[t + 1]``.

    The partitions are independent. The fronts after the last of them are the *top*. `work`
    is an iteration's predicted nanoseconds on one core, and `nanoseconds` that on all.
    """

    elimination: Elimination
    nodes: Ints
    edges: Integers
    first: Integers
    first_wide: Integers
    heads: Integers
    parents: Integers
    is_thin: Integers
    work: float
    nanoseconds: float


def lay_out(elimination: Elimination, sign: Floats, partitions: int) -> Layout:
    e, count = elimination, len(elimination.widths)
    records = np.zeros((count, 5))
    host, is_thin, rank = np.empty((3, count), np.int64)
    _merge(e.widths, e.heights, e.parents, records, host, is_thin, rank)
    heads = np.flatnonzero(host == np.arange(count))
    heads = heads[np.argsort(rank[heads])]
    number = np.empty(count, np.int64)
    number[heads] = np.arange(len(heads))
    parents = number[host[e.parents[heads]]]
    owner, nanoseconds = _owners(records[heads, COST], records[heads, SUBTREE], parents, partitions)
    heads = heads[np.argsort(owner, kind="stable")]
    number[heads] = np.arange(len(heads))
    front, thin = (np.repeat(values, e.widths) for values in (number[host], is_thin))
    # BLAS takes pivots of one sign at a time.
    key = 3 * front + np.where(thin, 0, 1 + (sign[e.nodes] < 0))
    order = np.argsort(key, kind="stable")
    bounds = np.searchsorted(key[order], np.arange(3 * len(heads) + 1))
    edges = np.searchsorted(np.sort(owner), np.arange(partitions + 1))
    parents = number[host[e.parents[heads]]]
    first, first_wide = bounds[::3], bounds[1::3]
    times = float(records[-1, SUBTREE]), nanoseconds
    return Layout(e, e.nodes[order], edges, first, first_wide, heads, parents, is_thin, *times)


def _owners(
    cost: Floats, subtree: Floats, parents: Integers, partitions: int
) -> tuple[Integers, float]:
    """Each front's partition, or `partitions` for the top; and the time that this takes."""
    choices = []
    for largest in subtree[-1] / partitions * 1.1 * 0.7 ** np.arange(12):
        top = subtree > largest
        top[-1] = True
        roots = np.flatnonzero(~top & top[parents])
        middles = np.cumsum(subtree[roots]) - subtree[roots] / 2
        owners = (middles * partitions / max(subtree[roots].sum(), 1.0)).astype(np.int64)
        longest = np.bincount(owners, subtree[roots], 1).max() + cost[top].sum()
        choices.append((float(longest), top, roots, owners))
    longest, top, roots, owners = min(choices, key=lambda choice: choice[0])
    # In postorder a subtree ends with its root.
    owner = np.append(owners, partitions)[np.searchsorted(roots, np.arange(len(top)))]
    return np.where(top, partitions, owner), longest


def pattern(layout: Layout) -> tuple[Fronts, int]:
    """The Fronts, and the length of the stack that their updates need."""
    e, count = layout.elimination, len(layout.heads)
    place = np.empty(len(e.nodes), np.int64)
    place[layout.nodes] = np.arange(len(place))
    place = place[e.nodes]
    ends = np.cumsum(e.widths)
    # A thin pivot's pattern starts with the rest of its own group.
    group, mates = np.full((2, len(place)), NONE)
    group[place] = np.repeat(np.where(layout.is_thin, np.arange(len(ends)), NONE), e.widths)
    mates[place] = np.repeat(ends, e.widths) - 1 - np.arange(len(place))

    def lists(groups: Integers, mates: Integers) -> tuple[Integers, Indices]:
        starts = np.append(0, np.cumsum(np.where(groups == NONE, 0, e.heights[groups] + mates)))
        rows = np.empty(starts[-1], np.int32)
        border = len(place) - e.widths[-1]
        _expand(groups, mates, e.run_starts, e.runs, e.run_lengths, e.bits, border, place, rows)
        found = sparse.csr_array(
            (np.empty(len(rows), bool), rows, starts), (len(groups), 2**31 - 1)
        )
        found.sort_indices()
        return starts, found.indices.astype(np.uint32)

    heights, widths = e.heights[layout.heads], layout.first[1:] - layout.first_wide
    stacked = np.flatnonzero(layout.parents != count - 1)
    stacked = stacked[stacked != count - 1]
    children = stacked[np.argsort(layout.parents[stacked], kind="stable")]
    child_starts = np.searchsorted(layout.parents[children], np.arange(count + 1))
    sizes, update_at = np.full((2, count), NONE)
    sizes[stacked] = (heights * (heights + 1) // 2)[stacked]
    edges = np.append(layout.edges, count)
    stack = _stack_up(edges, child_starts, children, sizes, update_at)
    fronts = Fronts(
        layout.first.astype(np.uint32),
        layout.first_wide.astype(np.uint32),
        *lists(layout.heads, np.zeros(count, np.int64)),
        *lists(group, mates),
        np.append(0, np.cumsum(widths * heights + widths * (widths - 1) // 2)),
        child_starts.astype(np.uint32),
        children.astype(np.uint32),
        update_at,
    )
    return fronts, stack


@subroutine
def _as_wide(width: float, height: float) -> float:
    flops = width * (height * height + height * width + width * width / 3)
    return PER_WIDE_PANEL + PER_WIDE_FLOP * flops + PER_WIDE_ENTRY * width * (height + width / 2)


@kernel
def _merge(
    widths: Integers,
    heights: Integers,
    parents: Integers,
    records: FloatTable,
    host: Integers,
    is_thin: Integers,
    rank: Integers,
) -> None:
    """Merge each group into its parent where that is cheaper, and rank the fronts in postorder."""
    border = len(widths) - 1
    for group in range(border + 1):
        width, height = float(widths[group]), float(heights[group])
        entries, updates = height + width / 2, (height * (height + width) + width * width / 3) / 2
        records[group, WIDE] = width
        records[group, IF_THIN] = width * (PER_THIN_UPDATE * updates + PER_THIN_ENTRY * entries)
        rank[group] = 1
    for group in range(border + 1):
        own, height, parent = records[group], float(heights[group]), parents[group]
        pivots, wide = own[THIN] + own[WIDE], _as_wide(own[WIDE], height)
        is_thin[group] = own[IF_THIN] < wide and group != border
        apart = PER_FRONT + (PER_CLEARED * (pivots + height) ** 2 + PER_PASSED_ON * height**2) / 2
        apart += own[IF_THIN] if is_thin[group] else wide
        host[group], cost = APART, apart
        if group != border and parent != border:
            theirs, reach = records[parent], float(heights[parent])
            clearing = PER_CLEARED * pivots * (theirs[THIN] + theirs[WIDE] + reach + pivots / 2)
            widening = _as_wide(theirs[WIDE] + own[WIDE], reach) - _as_wide(theirs[WIDE], reach)
            if widening < own[IF_THIN] and clearing + widening < apart:
                host[group], cost = AS_WIDE, 0.0
                theirs[THIN] += own[THIN]
                theirs[WIDE] += own[WIDE]
                theirs[IF_THIN] += own[IF_THIN]
            elif clearing + own[IF_THIN] < apart:
                host[group], cost, is_thin[group] = AS_THIN, own[IF_THIN], 1
                theirs[THIN] += pivots
        own[COST] += cost + PER_NODE * widths[group]
        own[SUBTREE] += cost + PER_NODE * widths[group]
        if group != border:
            records[parent, SUBTREE] += own[SUBTREE]
            records[parent, COST] += own[COST] if host[group] != APART else 0.0
            rank[parent] += rank[group]
    for group in range(border, -1, -1):
        parent, size = parents[group], rank[group]
        if host[group] == AS_WIDE:
            is_thin[group] = is_thin[parent]
        host[group] = group if host[group] == APART else host[parent]
        # THIN is free by now, and holds the last rank that is left for the group's children.
        last = size if group == border else int(records[parent, THIN])
        if group != border:
            records[parent, THIN] = last - size
        rank[group], records[group, THIN] = last, last - 1


@kernel
def _expand(
    groups: Integers,
    mates: Integers,
    run_starts: Integers,
    runs: Ints,
    run_lengths: Ints,
    bits: Bits,
    border: int,
    place: Integers,
    rows: Ints,
) -> None:
    """Write out each group's pattern, after that many of the nodes that follow the list's own."""
    end = 0
    for at in range(len(groups)):
        group = groups[at]
        if group == NONE:
            continue
        for mate in range(mates[at]):
            rows[end] = at + 1 + mate
            end += 1
        for run in range(run_starts[group], run_starts[group + 1]):
            for node in range(runs[run], runs[run] + run_lengths[run]):
                rows[end] = place[node]
                end += 1
        for word in range(bits.shape[1]):
            left, node = bits[group, word], border + 64 * word
            while left:
                if left & np.uint64(1):
                    rows[end] = place[node]
                    end += 1
                left, node = left >> np.uint64(1), node + 1


@kernel
def _stack_up(
    edges: Integers,
    child_starts: Integers,
    children: Integers,
    sizes: Integers,
    update_at: Integers,
) -> int:
    """Give each partition, and the top, a stack of its own. An update replaces its children's."""
    peak = 0
    for partition in range(len(edges) - 1):
        end = peak
        for front in range(edges[partition], edges[partition + 1]):
            for at in range(child_starts[front], child_starts[front + 1]):
                if children[at] >= edges[partition]:
                    end = update_at[children[at]]
                    break
            if sizes[front] != NONE:
                update_at[front] = end
                end += sizes[front]
                peak = end if end > peak else peak
    return peak
