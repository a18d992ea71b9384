"""The order of elimination: nested dissection along time, and minimum fill within each stretch."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.linalg.minimum_degree import Elimination, Ints, eliminate
from esm_ext.barrier.standard_form import StandardForm


def order(form: StandardForm, incidence: sparse.csr_array) -> Elimination:
    graph = sparse.csr_array(incidence.T.tocsr() @ incidence + (form.coupling != 0)).tocoo()
    apart = graph.row != graph.col
    edges = graph.row[apart], graph.col[apart]
    degrees = np.bincount(edges[0], minlength=form.n_nodes)
    starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    graph = sparse.csr_array((graph.data[apart], edges[1], starts), shape=graph.shape)
    border = (form.sign < 0) | (degrees > tuned.DENSE_NODE * max(np.median(degrees), 10))
    time = form.time if (form.time >= 0).any() else _distances(graph, border)
    steps = int(time.max()) + 1
    later, earlier = time[edges[0]], time[edges[1]]
    crossing = (later > earlier) & (earlier >= 0)
    nodes, later, earlier = edges[0][crossing], later[crossing], earlier[crossing]

    def dissected(cuts: int) -> Elimination:
        stretch = np.arange(steps) * 2**cuts // steps
        stage = np.zeros(form.n_nodes, np.int32)
        # The highest bit in which two stretches differ tells which cut lies between them.
        np.maximum.at(stage, nodes, np.frexp(stretch[later] ^ stretch[earlier])[1])
        return eliminate(graph, border, stage)

    cuts = max((steps // tuned.STRETCH).bit_length() - 1, 0)
    best = dissected(cuts)
    # The wider the network, the longer the stretches that pay.
    while cuts and best.flops > tuned.WORTH_REORDERING * graph.nnz:
        cuts -= 1
        if (longer := dissected(cuts)).flops >= best.flops:
            break
        best = longer
    return best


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
