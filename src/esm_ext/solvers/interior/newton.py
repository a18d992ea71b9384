"""The Newton system of one problem: analysed once, then factorised and solved by a Team."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from esm_ext.common.resources import blas_threads
from esm_ext.solvers.interior import factor as kernels
from esm_ext.solvers.interior import vectors
from esm_ext.solvers.interior.compiled import Floats, Indices, Integers
from esm_ext.solvers.interior.factor import Factor, Matrix, Scratch
from esm_ext.solvers.interior.form import Form
from esm_ext.solvers.interior.fronts import Layout, pattern
from esm_ext.solvers.interior.team import Team
from esm_ext.solvers.interior.vectors import Point, Residual, Share

Result = TypeVar("Result")

# Below this order, waking BLAS's own threads costs a front more than they save.
THREADED_FRONT = 400


class Newton:
    """`form` is reordered so that each thread's nodes, columns and limits lie together."""

    def __init__(self, form: Form, incidence: sparse.csr_array, layout: Layout, team: Team) -> None:
        self.team, self._edges = team, layout.edges.tolist()
        self._n_fronts, n_nodes = len(layout.heads), form.n_nodes
        (self._fronts, stack), (self.form, first_column, end_column, edges) = team.both(
            lambda: pattern(layout), lambda: _by_front(form, incidence, layout, team.size)
        )
        self.top = int(layout.first[self._edges[-1]])
        self._node_edges = layout.first[self._edges].tolist()
        limits, copy = self.form.columns.limit_starts[edges], n_nodes - self.top
        self.shares = [
            Share(*np.array([*edges[t : t + 2], *limits[t : t + 2], self.top, t * copy], np.uint64))
            for t in range(team.size)
        ]
        links = sparse.triu(self.form.coupling, format="csr")
        linked = links.indptr.astype(np.uint32), links.indices.astype(np.uint32), links.data
        self._matrix = Matrix(self.form.sign, np.zeros(n_nodes), *linked, first_column, end_column)
        f, sizes = self._fronts, kernels.front_sizes(self._fronts)
        lengths = (n_nodes, len(f.thin_rows), f.panel_starts[-1], stack)
        self._factor = Factor(*(np.zeros(length) for length in lengths))
        self._scratch = [Scratch.of(n_nodes, int(sizes.max()), sizes[-1]) for _ in self.shares]
        self._top_is_large = sizes[self._edges[-1] :].max() >= THREADED_FRONT
        self.weight, self._inverse = np.zeros(limits[-1]), np.zeros(edges[-1])
        self._regularised = self.form.columns._replace(curvature=np.zeros(edges[-1]))

    @property
    def lost_pivots(self) -> bool:
        """Whether rounding wiped out a pivot of the last factorisation."""
        return bool(self._factor.reciprocal.min() <= 1 / kernels.HUGE_ROOT)

    def nodes(self) -> Floats:
        """Zeros for the nodes, and for each further thread's copy of the top."""
        return np.zeros(self.form.n_nodes + int(self.shares[-1].shift))

    def point(self) -> Point:
        limits = len(self.weight)
        return Point(np.zeros(len(self._inverse)), self.nodes(), np.zeros(limits), np.zeros(limits))

    def residual(self) -> Residual:
        return Residual(np.zeros(len(self._inverse)), self.nodes(), np.zeros(len(self.weight)))

    def each(self, work: Callable[[Share], Result]) -> list[Result]:
        return self.team.run(lambda share: work(self.shares[share]))

    def collect(self, vector: Floats) -> None:
        """Add up the threads' copies of the top, and clear them."""
        if self.team.size > 1:
            copies = vector[self.form.n_nodes :].reshape(self.team.size - 1, -1)
            vector[self.top : self.form.n_nodes] += copies.sum(axis=0)
            copies[:] = 0.0

    def factorise(
        self, p: Point, primal: float, dual: float, loose: float, boost: float, curved: bool = True
    ) -> None:
        """`primal` and `dual` regularise; the diagonal's terms grow by the share `boost`."""
        form, c = self.form if curved else self.form.linear(), self._regularised
        self._matrix.diagonal[:] = np.where(form.sign > 0, dual, -primal - form.curvature)
        weights = (self.weight, c.curvature, self._inverse)

        def prepare(share: Share) -> None:
            vectors.weigh(form.columns, p, primal, dual, loose, *weights, share)

        def eliminate(scratch: Scratch, begin: int, end: int) -> None:
            given = (self._fronts, self._matrix, c, self.weight, self._inverse, self._factor)
            kernels.factorise(*given, scratch, begin, end, 1 + boost)

        def subtrees(share: int) -> None:
            prepare(self.shares[share])
            self._scratch[share].border[:] = 0.0
            eliminate(self._scratch[share], *self._edges[share : share + 2])

        self.team.run(subtrees)
        own, *others = self._scratch
        for other in others:
            own.border[:] += other.border
        with self._blas_threads():
            eliminate(own, self._edges[-1], self._n_fronts)

    def _blas_threads(self) -> AbstractContextManager[Any]:
        if self._top_is_large and self.team.size > 1 and not self.team.spares_a_core:
            return blas_threads(self.team.size)
        return nullcontext()

    def solve(
        self,
        p: Point,
        r: Residual,
        step: Point,
        before: Callable[[Share], Any],
        after: Callable[[Share], Result],
        *,
        equations: bool = True,
        limits: bool = True,
    ) -> list[Result]:
        """Fill `step`, which removes these residuals and meets the aims that `before` puts in it.

        `before` and `after` run on each share, which saves waking the threads for them.
        """
        f, sign, factor, edges = self._fronts, self.form.sign, self._factor, self._edges
        given = (self.form.columns, p, self.weight, self._inverse)
        step.v[self.top :] = r.nodes[self.top :] if equations else 0.0

        def forward(number: int) -> None:
            share, own = self.shares[number], slice(*self._node_edges[number : number + 2])
            before(share)
            step.v[own] = r.nodes[own] if equations else 0.0
            vectors.condense(*given, r, float(equations), float(limits), step, share)
            span = (*edges[number : number + 2], self.top, int(share.shift))
            kernels.sweep_forward(f, sign, factor, step.v, self._scratch[number].values, *span)

        def back(number: int) -> Result:
            values = self._scratch[number].values
            kernels.sweep_back(f, factor, step.v, values, *edges[number : number + 2])
            vectors.expand(*given, step, self.shares[number])
            return after(self.shares[number])

        self.team.run(forward)
        self.collect(step.v)
        values, span = self._scratch[0].values, (edges[-1], self._n_fronts)
        kernels.sweep_forward(f, sign, factor, step.v, values, *span, self.top, 0)
        kernels.sweep_back(f, factor, step.v, values, *span)
        return self.team.run(back)


def _by_front(
    form: Form, incidence: sparse.csr_array, layout: Layout, shares: int
) -> tuple[Form, Indices, Indices, Integers]:
    """The reordered form, each front's first and end column, and each share's first column."""
    count = len(layout.heads)
    front_of = np.empty(form.n_nodes, np.int32)
    front_of[layout.nodes] = np.repeat(np.arange(count), np.diff(layout.first))
    front = np.full(incidence.shape[0], count - 1, np.int32)
    touching = np.diff(incidence.indptr) > 0
    if touching.any():
        starts = incidence.indptr[:-1][touching]
        front[touching] = np.minimum.reduceat(front_of[incidence.indices], starts)
    sizes, top = np.bincount(front, minlength=count), layout.edges[-1]
    # The top's columns touch no share's nodes, so they are dealt out evenly.
    dealt = (np.cumsum(sizes[top:]) - sizes[top:] / 2) * shares // (sizes[top:].sum() + 1)
    owner = np.append(np.repeat(np.arange(shares), np.diff(layout.edges)), dealt.astype(int))
    by_owner = np.argsort(owner, kind="stable")
    end = np.empty(count, np.uint32)
    end[by_owner] = np.cumsum(sizes[by_owner])
    # Columns of one shape stand together, so that the processor predicts the kernels' loops.
    c = form.columns
    shape = np.minimum(np.diff(c.entry_starts), 15) * 4 + np.minimum(np.diff(c.limit_starts), 3)
    rank = np.empty(count, np.int64)
    rank[by_owner] = np.arange(count)
    order = np.argsort(rank[front] * 64 + shape, kind="stable")
    edges = np.append(0, np.cumsum(np.bincount(owner, sizes, shares))).astype(np.int64)
    return form.reordered(order, layout.nodes), (end - sizes).astype(np.uint32), end, edges
