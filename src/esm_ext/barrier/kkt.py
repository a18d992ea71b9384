"""The KKT system, reduced to the bordered normal equations, and factorised and solved by threads.

[ M    B ] [dp]          M = E_x D^-1 E_x' + delta I,   B = E_y - E_x D^-1 F,
[ B'  -C ] [dy]  = r,    C = K - F' D^-1 F,   where  [D F; F' K] = Q + rho I + G' W G.

A pivot that rounding wipes out is skipped, and the diagonal is then enlarged a little. Once a
residual falls less than its step promised, each step is refined. If the primal residual still lags,
rho grows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.linalg import vectors
from esm_ext.barrier.linalg.factor import Factorisation
from esm_ext.barrier.linalg.fronts import Layout
from esm_ext.barrier.linalg.multifrontal import Matrix
from esm_ext.barrier.linalg.pattern import order_columns, pattern
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Partition, Point, Residual
from esm_ext.barrier.peers import Peers
from esm_ext.barrier.standard_form import StandardForm

Result = TypeVar("Result")


class Regularisation(NamedTuple):
    """Terms that damp a step, but do not move the optimum.

    Attributes
    ----------
    rho, delta
        The proximal weights on values and on prices.
    free_mu
        A column far from any limit is held as if by one with this product.
    boost
        The fraction by which the diagonal's terms grow.
    """

    rho: float
    delta: float
    free_mu: float
    boost: float


class KktSystem:
    """`form` is reordered so that each thread's nodes, columns and limits lie together.

    `columns` says which of the given form's each column is.
    """

    def __init__(
        self,
        form: StandardForm,
        incidence: sparse.csr_array,
        layout: Layout,
        threads: WorkerThreads,
        peers: Peers | None = None,
    ) -> None:
        self.threads, self.peers, c = threads, peers or Peers(), form.columns
        shapes = np.minimum(np.diff(c.entry_starts), 15) * 4 + np.minimum(
            np.diff(c.limit_starts), 3
        )
        order, sign = order_columns(layout, incidence, shapes), form.sign[layout.nodes]
        self.factor, self.form = threads.both(
            lambda: Factorisation(layout, pattern(layout, order), sign, threads, self.peers),
            lambda: form.reordered(order.columns, layout.nodes),
        )
        self.columns = order.columns.astype(np.int32)
        edges, top = order.partition_starts, self.factor.top
        limits = self.form.columns.limit_starts[edges]
        self.partitions = [
            Partition(*map(np.uint64, (*edges[t : t + 2], *limits[t : t + 2], top, shift)))
            for t, shift in enumerate(map(self.factor.shift, range(threads.size)))
        ]
        self.weight, self._inverse = np.zeros(limits[-1]), np.zeros(edges[-1])
        links = sparse.triu(self.form.coupling, format="csr")
        links.sort_indices()
        self._matrix = Matrix(
            self.form.columns._replace(curvature=np.zeros(edges[-1])),
            self.weight,
            self._inverse,
            sign,
            np.zeros(form.n_nodes),
            links.indptr.astype(np.uint32),
            links.indices.astype(np.uint32),
            links.data,
        )
        is_capacity = (sign < 0) & (self.form.node_origin >= 0)
        self.mixes_pivots = bool(is_capacity[: -layout.elimination.widths[-1]].any())

    def nodes(self) -> Floats:
        """Zeros for the nodes, and for each further thread's copy of the top."""
        return np.zeros(self.form.n_nodes + int(self.partitions[-1].shift))

    def point(self) -> Point:
        limits = len(self.weight)
        return Point(np.zeros(len(self._inverse)), self.nodes(), np.zeros(limits), np.zeros(limits))

    def residual(self) -> Residual:
        return Residual(np.zeros(len(self._inverse)), self.nodes(), np.zeros(len(self.weight)))

    def each(self, work: Callable[[Partition], Result]) -> list[Result]:
        return self.threads.run(lambda number: work(self.partitions[number]))

    def everywhere(self, work: Callable[[Partition], Result]) -> list[Result]:
        """As :meth:`each`, with the results of all processes."""
        return self.peers.gathered(self.each(work))

    def factorise(
        self,
        p: Point,
        regularisation: Regularisation,
        *,
        curved: bool = True,
        single_precision: bool = False,
    ) -> None:
        """At this point's slacks and multipliers. Unless `curved`, Q is left out."""
        rho, delta, free_mu, boost = regularisation
        form, m = self.form if curved else self.form.linear(), self._matrix
        m.diagonal[:] = np.where(form.sign > 0, delta, -rho - form.curvature)
        weights = (self.weight, m.columns.curvature, self._inverse)
        self.each(
            lambda part: vectors.weights(form.columns, p, rho, delta, free_mu, *weights, part)
        )
        self.factor.factorise(m, boost, single_precision=single_precision)

    def solve(
        self,
        p: Point,
        r: Residual,
        step: Point,
        before: Callable[[Partition], Any] = lambda _: None,
        after: Callable[[Partition], Any] = lambda _: None,
        *,
        equations: bool = True,
        limits: bool = True,
    ) -> list[Any]:
        """Fill `step`, which removes these residuals and changes the products as its `z` says.

        `before` may set that. It and `after` run on each partition, which saves waking the threads.
        """
        given, factor = (self.form.columns, p, self.weight, self._inverse), self.factor
        step.v[: self.form.n_nodes] = r.nodes[: self.form.n_nodes] if equations else 0.0
        self.peers.take_from_below(step.v)

        def forward(number: int) -> None:
            part = self.partitions[number]
            before(part)
            vectors.condense(*given, r, float(equations), float(limits), step, part)
            factor.forward(step.v, number)

        def back(number: int) -> Any:
            factor.back(step.v, number)
            vectors.expand(*given, step, self.partitions[number])
            return after(self.partitions[number])

        self.threads.run(forward)
        factor.solve_top(step.v)
        results = self.threads.run(back)
        self.peers.pass_down(step.v)
        return self.peers.gathered(results)
