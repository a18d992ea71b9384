"""The order of elimination: nested dissection along time or through space, by counted flops.

Periods are just more time steps, and scenarios are independent apart from the border.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.linalg.minimum_degree import Elimination, Ints, eliminate
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.standard_form import StandardForm

Mask = NDArray[np.bool_]

# The indices of a graph have 32 bits.
MOST_EDGES = 2_000_000_000


class KeptOrdering:
    """The last order of elimination, if it takes at most `room` bytes."""

    def __init__(self) -> None:
        self.room = 0.0
        self._kept: dict[bytes, Elimination] = {}

    def order(
        self, form: StandardForm, incidence: sparse.csr_array, threads: int
    ) -> tuple[Elimination, bool]:
        """And whether it is the last one."""
        digest = hashlib.sha256()
        patterns = (
            incidence.indptr,
            incidence.indices,
            form.coupling.indptr,
            form.coupling.indices,
        )
        for array in (*patterns, form.sign) if self.room else ():
            digest.update(np.ascontiguousarray(array))
        earlier, self._kept = self._kept.get(digest.digest()), {}
        found = earlier or order(form, incidence, threads)
        if sum(array.nbytes for array in vars(found).values()) <= self.room:
            self._kept[digest.digest()] = found
        return found, earlier is not None


def order(form: StandardForm, incidence: sparse.csr_array, threads: int) -> Elimination:
    graph = graph_of(form, incidence)
    degrees, is_capacity = np.diff(graph.indptr), form.sign < 0
    along_time = _along_time(graph, border_of(form, graph), form.time, threads)
    best = first = next(along_time)
    # On a wide network with few time steps, a capacity meets far fewer nodes than the border has.
    if np.median(degrees[is_capacity]) < tuned.NARROW_CAPACITY * is_capacity.sum():
        border = border_of(form, graph) & ~is_capacity
        # The blank node keeps the border from being empty.
        border[-1] = True
        for stages in (_no_stages, _stages_of_metis):
            is_worth_it = best.flops > tuned.WORTH_ORDERING_SPACE * graph.nnz
            if not is_worth_it or (stage := stages(graph, border)) is None:
                break
            found = eliminate(graph, border, stage)
            if found.flops > tuned.MOST_GAIN_OF_METIS * best.flops:
                break
            best = min(best, found, key=lambda each: each.flops)
    if best.flops < first.flops / 2:
        return best
    return min(_cheapest(first, along_time, graph), best, key=lambda each: each.flops)


def order_along_time(
    form: StandardForm, incidence: sparse.csr_array, border: Mask, threads: int
) -> Elimination:
    graph = graph_of(form, incidence)
    along_time = _along_time(graph, border, form.time, threads)
    return _cheapest(next(along_time), along_time, graph)


def _cheapest(
    first: Elimination, others: Iterator[Elimination], graph: sparse.csr_array
) -> Elimination:
    """The wider the network, the longer the stretches that pay."""
    worth_it = tuned.WORTH_LONGER_STRETCHES * graph.nnz
    while first.flops > worth_it and (longer := next(others, first)).flops < first.flops:
        first = longer
    return first


def border_of(form: StandardForm, graph: sparse.csr_array) -> Mask:
    degrees = np.diff(graph.indptr)
    return np.asarray((form.sign < 0) | (degrees > tuned.DENSE_NODE * max(np.median(degrees), 10)))


def times_of(graph: sparse.csr_array, border: Mask, time: Ints) -> Ints:
    return time if (time >= 0).any() else _distances(graph, border)


def graph_of(form: StandardForm, incidence: sparse.csr_array) -> sparse.csr_array:
    """Two nodes are neighbours if a local column touches both, or a capacity is in an equality."""
    graph = sparse.csr_array(incidence.T.tocsr() @ incidence + (form.coupling != 0)).tocoo()
    if graph.nnz > MOST_EDGES:
        raise OverflowError(
            f"its equations have {graph.nnz:,} non-zeros, and it takes {MOST_EDGES:,}"
        )
    apart = graph.row != graph.col
    degrees = np.bincount(graph.row[apart], minlength=form.n_nodes)
    starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    return sparse.csr_array((graph.data[apart], graph.col[apart], starts), shape=graph.shape)


def _along_time(
    graph: sparse.csr_array, border: Mask, time: Ints, threads: int
) -> Iterator[Elimination]:
    """Most problems need only the first. Of the others, several are worked out at once."""
    stages = _cuts_through_time(graph, border, time)
    yield eliminate(graph, border, next(stages))
    at_once = min(threads, tuned.ORDERINGS_AT_ONCE)
    while batch := list(islice(stages, at_once)):
        with WorkerThreads(len(batch)) as workers:
            found = workers.run(lambda at: eliminate(graph, border, batch[at]))
        yield from found


def _cuts_through_time(graph: sparse.csr_array, border: Mask, time: Ints) -> Iterator[Ints]:
    """The stages, with ever fewer cuts. The nodes that cross one follow both of its halves."""
    time = times_of(graph, border, time)
    steps, degrees = int(time.max()) + 1, np.diff(graph.indptr)
    later, earlier = time.repeat(degrees), time[graph.indices]
    crossing = np.flatnonzero((later > earlier) & (earlier >= 0))
    nodes = np.searchsorted(graph.indptr, crossing, "right") - 1
    later, earlier = later[crossing], earlier[crossing]
    for cuts in reversed(range(max((steps // tuned.STRETCH).bit_length(), 1))):
        stretch = np.arange(steps) * 2**cuts // steps
        stage = np.zeros(len(border), np.int32)
        # The highest bit in which two stretches differ tells which cut lies between them.
        np.maximum.at(stage, nodes, np.frexp(stretch[later] ^ stretch[earlier])[1])
        yield stage


def _no_stages(graph: sparse.csr_array, border: Mask) -> Ints:
    return np.zeros(len(border), np.int32)


def _stages_of_metis(graph: sparse.csr_array, border: Mask) -> Ints | None:
    """METIS's nested dissection, coarsened. None on a system for which it has no wheel."""
    try:
        import pymetis
    except ImportError:
        return None
    inner = graph[~border][:, ~border]
    if not inner.nnz:
        # METIS would divide by zero, which ends the process.
        return None
    place = np.asarray(
        pymetis.nested_dissection(pymetis.CSRAdjacency(inner.indptr, inner.indices))[1]
    )
    stage = np.zeros(len(border), np.int32)
    stage[~border] = place.astype(np.int64) * tuned.METIS_STAGES // len(place)
    return stage


def _distances(graph: sparse.csr_array, border: NDArray[np.bool_]) -> Ints:
    """Without tags, the distance from one end of the graph stands in for time."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    time = np.full(len(border), -1, np.int32)
    if border.all():
        return time
    inner = graph[~border][:, ~border]
    ends = np.unique(connected_components(inner, directed=False)[1], return_index=True)[1]
    time[~border] = dijkstra(inner, indices=ends, unweighted=True, min_only=True)
    return time
