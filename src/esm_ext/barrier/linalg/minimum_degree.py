"""Greedy elimination on a quotient graph, in stages, with the border held as bit sets.

It is Amestoy, Davis and Duff's approximate minimum degree, scored by Rothberg and Eisenstat's
approximate mean fill. No library's ordering takes stages, or counts a border without visiting it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.barrier.jit.kernels import Integers, Whole, kernel, subroutine

Ints = NDArray[np.int32]
Table = Annotated[Ints, 2]
Bits = Annotated[NDArray[np.uint64], 2]

# The fields of a node's record.
START, LENGTH, CLIQUES, WEIGHT, STAGE, SCORE, NEXT, PREVIOUS = range(8)
SEEN, OUTSIDE, SIZE, PARENT, FOLLOWER, LAST, KEY, TWIN = range(8, 16)
NONE = -1
_BITS_IN_A_BYTE = np.array([byte.bit_count() for byte in range(256)], np.uint8)


@dataclass(frozen=True, eq=False)
class Elimination:
    """Groups of nodes with one pattern, in the order of their elimination. The border is last.

    Attributes
    ----------
    nodes
        All nodes, group by group.
    widths, heights, parents
        For each group: its nodes, the later nodes in its pattern, and the group that it updates.
    run_starts, runs, run_lengths
        Each group's pattern without the border, as stretches of `nodes`.
    bits
        Each group's pattern within the border.
    """

    nodes: Ints
    widths: Integers
    heights: Integers
    parents: Integers
    run_starts: Integers
    runs: Ints
    run_lengths: Ints
    bits: Bits

    @property
    def entries(self) -> float:
        return float(self.widths @ (self.heights + (self.widths + 1) / 2))

    @property
    def flops(self) -> float:
        w, h = self.widths.astype(float), self.heights.astype(float)
        return float(w @ (h * h + h * w + w * w / 3))


def eliminate(graph: sparse.csr_array, border: NDArray[np.bool_], stage: Ints) -> Elimination:
    """Order a symmetric graph without loops: stage by stage, and the border last."""
    inner, outer = np.flatnonzero(~border), np.flatnonzero(border)
    rows, count = graph[inner], len(inner)
    inside, across = rows[:, inner], rows[:, outer].tocoo()
    room = 2 * inside.nnz + count
    while True:
        bits = np.zeros((count + 1, len(outer) // 64 + 1), np.uint64)
        np.bitwise_or.at(bits, (across.row, across.col // 64), 1 << across.col.astype("u8") % 64)
        nodes = np.full((count, 16), NONE, np.int32)
        nodes[:, START], nodes[:, LENGTH] = inside.indptr[:-1], np.diff(inside.indptr)
        nodes[:, CLIQUES], nodes[:, WEIGHT], nodes[:, STAGE] = 0, 1, stage[inner]
        nodes[:, LAST] = np.arange(count)
        nodes[:, SCORE] = nodes[:, LENGTH] + np.bincount(across.row, minlength=count)
        heads = np.full((3, len(border) + 1), NONE, np.int32)
        order, pivots = np.empty((2, count), np.int32)
        members, starts = np.empty((2, room), np.int32), np.zeros(count + 1, np.int64)
        lists = inside.indices.astype(np.int32)
        groups = _eliminate(nodes, lists, bits, heads, members, starts, pivots, order)
        if groups >= 0:
            break
        room *= 4
    pivots, starts = pivots[:groups], np.append(starts[: groups + 1], starts[groups])
    place = np.empty(count, np.int32)
    place[order] = np.arange(count)
    bits, parents = bits[np.append(pivots, count)], nodes[pivots, PARENT]
    in_border = _BITS_IN_A_BYTE[bits.view(np.uint8)].sum(axis=1, dtype=np.int64)
    return Elimination(
        np.append(inner[order], outer).astype(np.int32),
        np.diff(np.r_[place[pivots], count, len(border)]).astype(np.int64),
        np.append(nodes[pivots, SIZE], 0) + in_border,
        np.append(np.where(parents == NONE, groups, parents), NONE).astype(np.int64),
        starts,
        place[members[0, : starts[-1]]],
        members[1, : starts[-1]].copy(),
        bits,
    )


@intrinsic  # type: ignore[untyped-decorator]
def _count_bits(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@subroutine
def _unite(bits: Bits, node: Whole, other: Whole) -> int:
    """Give a node the other's border too, and count it."""
    count = 0
    for word in range(bits.shape[1]):
        bits[node, word] |= bits[other, word]
        count += _count_bits(bits[node, word])
    return count


@subroutine
def _enqueue(nodes: Table, queue: Ints, node: Whole) -> None:
    following = queue[nodes[node, SCORE]]
    nodes[node, NEXT], nodes[node, PREVIOUS] = following, NONE
    if following != NONE:
        nodes[following, PREVIOUS] = node
    queue[nodes[node, SCORE]] = node


@subroutine
def _dequeue(nodes: Table, queue: Ints, node: Whole) -> None:
    following, previous = nodes[node, NEXT], nodes[node, PREVIOUS]
    if following != NONE:
        nodes[following, PREVIOUS] = previous
    if previous != NONE:
        nodes[previous, NEXT] = following
    else:
        queue[nodes[node, SCORE]] = following


@subroutine
def _form_clique(
    nodes: Table, lists: Ints, members: Table, starts: Integers, pivot: Whole, group: Whole
) -> int:
    """Collect the pivot's neighbours, absorbing its cliques. Gives the end of the new clique."""
    end, size, first = starts[group], 0, nodes[pivot, START]
    for at in range(nodes[pivot, LENGTH]):
        source, begin, stop = lists, np.int64(first + at), np.int64(first + at + 1)
        if at < nodes[pivot, CLIQUES]:
            clique = lists[first + at]
            nodes[clique, PARENT] = group
            source, begin = members[0], starts[nodes[clique, KEY]]
            stop = starts[nodes[clique, KEY] + 1]
        for place in range(begin, stop):
            node = source[place]
            if nodes[node, WEIGHT] > 0 and nodes[node, SEEN] != group:
                nodes[node, SEEN] = group
                members[0, end], members[1, end] = node, nodes[node, WEIGHT]
                end, size = end + 1, size + nodes[node, WEIGHT]
    nodes[pivot, SIZE], nodes[pivot, KEY] = size, group
    return int(end)


@subroutine
def _update_lists(nodes: Table, lists: Ints, clique: Ints, pivot: Whole, group: Whole) -> None:
    """Prune each member's list, and bound how many neighbours it has outside the new clique."""
    for member in range(len(clique)):
        node = clique[member]
        for at in range(nodes[node, START], nodes[node, START] + nodes[node, CLIQUES]):
            other = lists[at]
            if nodes[other, SEEN] != group:
                nodes[other, SEEN], nodes[other, OUTSIDE] = group, nodes[other, SIZE]
            nodes[other, OUTSIDE] -= nodes[node, WEIGHT]
    for member in range(len(clique)):
        node = clique[member]
        first = kept = np.int64(nodes[node, START])
        outside = key = 0
        for at in range(first, first + nodes[node, CLIQUES]):
            other = lists[at]
            if nodes[other, PARENT] == NONE:
                outside, key, lists[kept] = outside + nodes[other, OUTSIDE], key + other, other
                kept += 1
        middle = kept
        for at in range(first + nodes[node, CLIQUES], first + nodes[node, LENGTH]):
            other = lists[at]
            if nodes[other, WEIGHT] > 0 and nodes[other, SEEN] != group:
                outside, key, lists[kept] = outside + nodes[other, WEIGHT], key + other, other
                kept += 1
        # The pivot, or a clique that it absorbed, has just left the list, so there is room.
        lists[kept] = lists[middle]
        lists[middle] = pivot
        nodes[node, CLIQUES], nodes[node, LENGTH] = middle - first + 1, kept - first + 1
        nodes[node, OUTSIDE] = outside if outside < len(nodes) else len(nodes)
        nodes[node, KEY] = key % len(nodes)


@subroutine
def _merge_twins(nodes: Table, lists: Ints, bits: Bits, heads: Table, clique: Ints) -> None:
    """Members with the same list become one node of greater weight."""
    by_key, marks = heads[1], heads[2]
    for member in range(len(clique)):
        node = clique[member]
        first, length, twin = nodes[node, START], nodes[node, LENGTH], by_key[nodes[node, KEY]]
        while twin != NONE:
            if nodes[twin, LENGTH] == length and nodes[twin, STAGE] == nodes[node, STAGE]:
                common = 0
                for at in range(length):
                    marks[lists[first + at]] = 1
                for at in range(length):
                    common += marks[lists[nodes[twin, START] + at]] == 1
                for at in range(length):
                    marks[lists[first + at]] = NONE
                if common == length:
                    break
            twin = nodes[twin, TWIN]
        if twin == NONE:
            nodes[node, TWIN], by_key[nodes[node, KEY]] = by_key[nodes[node, KEY]], node
        else:
            nodes[twin, WEIGHT] += nodes[node, WEIGHT]
            nodes[node, WEIGHT] = 0
            nodes[nodes[twin, LAST], FOLLOWER], nodes[twin, LAST] = node, nodes[node, LAST]
            _unite(bits, np.int64(twin), np.int64(node))
    for member in range(len(clique)):
        by_key[nodes[clique[member], KEY]] = NONE


@kernel
def _eliminate(
    nodes: Table,
    lists: Ints,
    bits: Bits,
    heads: Table,
    members: Table,
    starts: Integers,
    pivots: Ints,
    order: Ints,
) -> int:
    """Gives the number of groups, or -1 if `members` is too short."""
    queue, count = heads[0], len(nodes)
    placed = group = np.int64(0)
    stage, least = -1, len(queue)
    while placed < count:
        while least < len(queue) and queue[least] == NONE:
            least += 1
        if least == len(queue):
            stage, least = stage + 1, 0
            for node in range(count - 1, -1, -1):
                if nodes[node, STAGE] == stage and nodes[node, WEIGHT] > 0:
                    _enqueue(nodes, queue, node)
            continue
        if starts[group] + count - placed > members.shape[1]:
            return -1
        pivot: Whole = np.int64(queue[least])
        pivots[group] = pivot
        _dequeue(nodes, queue, pivot)
        nodes[pivot, WEIGHT] = 0
        follower = pivot
        while follower != NONE:
            order[placed] = follower
            placed, follower = placed + 1, nodes[follower, FOLLOWER]
        starts[group + 1] = _form_clique(nodes, lists, members, starts, pivot, group)
        clique = members[0][starts[group] : starts[group + 1]]
        for member in range(len(clique)):
            if nodes[clique[member], STAGE] == stage:
                _dequeue(nodes, queue, np.int64(clique[member]))
        _update_lists(nodes, lists, clique, pivot, group)
        _merge_twins(nodes, lists, bits, heads, clique)
        shared = _unite(bits, pivot, pivot)
        for member in range(len(clique)):
            other = np.int64(clique[member])
            weight = nodes[other, WEIGHT]
            if weight > 0:
                inside = nodes[pivot, SIZE] - weight
                degree = float(inside + nodes[other, OUTSIDE] + _unite(bits, other, pivot))
                joined = float(inside + shared)
                score = int(math.sqrt((degree * degree - joined * joined) / weight))
                score = score if score < len(queue) else len(queue) - 1
                nodes[other, SCORE] = score
                if nodes[other, STAGE] == stage:
                    _enqueue(nodes, queue, other)
                    least = score if score < least else least
        group += 1
    return int(group)
