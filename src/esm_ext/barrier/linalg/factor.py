"""The factorisation [M B; B' -C] = L S L', and solving with it, on threads.

S is 1 for an equality and -1 for a capacity.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.jit.kernels import Floats, Indices, Reals, kernel
from esm_ext.barrier.linalg import panels
from esm_ext.barrier.linalg.dense import HUGE_ROOT, Scratch, pack
from esm_ext.barrier.linalg.fronts import Layout
from esm_ext.barrier.linalg.multifrontal import Factor, Matrix, eliminate_fronts
from esm_ext.barrier.linalg.pattern import Fronts
from esm_ext.barrier.linalg.schedule import CLEAR, FRONTS, ROWS, SCATTER, Tasks, schedule
from esm_ext.barrier.linalg.sweeps import sweep_back, sweep_forward
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.peers import Peers


class Factorisation:
    """A vector over the nodes has a copy of the top for each further thread, after its end.

    Attributes
    ----------
    top
        The first node that belongs to no partition.
    """

    def __init__(
        self, layout: Layout, fronts: Fronts, sign: Floats, threads: WorkerThreads, peers: Peers
    ) -> None:
        self._fronts, self._sign, self._threads, self._peers = fronts, sign, threads, peers
        self._end = end = layout.border if peers.is_worker else len(layout.heads)
        self._edges = layout.edges.tolist()
        self._levels = [[min(edge, end) for edge in level] for level in layout.levels]
        self._schedule = schedule(layout, fronts, threads.size, end)
        self.top, sizes = int(layout.first[self._edges[-1]]), fronts.sizes()
        lengths = len(sign), len(fronts.thin_rows), fronts.panel_starts[-1], self._schedule.stack
        largest_small = int(sizes[fronts.is_large == 0].max(initial=0))
        tile = min(tuned.TILE * tuned.PANEL, int(sizes.max()) ** 2)
        scratch = len(sign), int(sizes.max()), max(largest_small**2, tile)
        self._factor = Factor(*map(np.zeros, lengths))
        self._scratch = [Scratch.of(*scratch) for _ in range(threads.size)]
        self._in_double = self._factor, self._scratch
        self._in_single = self._factor.as_single(), [each.as_single() for each in self._scratch]

    @property
    def lost_pivots(self) -> bool:
        """Whether rounding wiped out a pivot of the last factorisation."""
        own = self._factor.reciprocal[: self._fronts.first[self._end]]
        return any(self._peers.gathered([bool(own.min(initial=1.0) <= 1 / HUGE_ROOT)]))

    def shift(self, thread: int) -> int:
        """How many places further than the top itself this thread's copy of it lies."""
        return thread * (len(self._sign) - self.top)

    def collect(self, vector: Floats, nodes: slice = slice(None)) -> None:
        """Add up the threads' copies of the top, or of these of its nodes, and clear them."""
        if self._threads.size > 1:
            copies = vector[self.top :].reshape(self._threads.size, -1)[:, nodes]
            copies[0] += copies[1:].sum(axis=0)
            copies[1:] = 0.0

    def factorise(self, matrix: Matrix, boost: float, *, single_precision: bool) -> None:
        self._factor, self._scratch = self._in_single if single_precision else self._in_double
        given = (self._fronts, matrix, self._factor, self._schedule.tasks)

        def work(thread: int, job: tuple[int, int]) -> None:
            run_tasks(*given, self._scratch[thread], *job, 1 + boost)

        for jobs in self._schedule.assembly:
            self._threads.deal(work, jobs)
        for update, nodes in self._peers.updates_from_below():
            # What has come over a network may be read-only, for which no kernel is compiled.
            self._threads.run(
                partial(self._add_update, np.require(update, requirements="W"), nodes)
            )
        for jobs in self._schedule.elimination:
            self._threads.deal(work, jobs)
        self._peers.pass_update_up(self._packed_border)

    def _add_update(self, update: Reals, nodes: Indices, thread: int) -> None:
        given = (self._fronts, self._factor, update, nodes)
        add_update(*given, thread, self._threads.size, self._scratch[thread])

    def _packed_border(self) -> Reals:
        size = len(self._sign) - int(self._fronts.first[self._end])
        packed = np.empty(size * (size + 1) // 2, self._factor.panels.dtype)
        pack_panels(self._fronts, self._factor, self._end, packed)
        return packed

    def forward(self, vector: Floats, partition: int) -> None:
        self._forward(vector, self._edges, self.top, partition)

    def back(self, vector: Floats, partition: int) -> None:
        self._back(vector, self._edges, partition)

    def solve_top(self, vector: Floats) -> None:
        """Between the partitions' two sweeps: up the tree, a level at a time, and down again."""
        first, run = self._fronts.first, self._threads.run
        for edges in self._levels:
            begin, end = int(first[edges[0]]), int(first[edges[-1]])
            self.collect(vector, slice(begin - self.top, end - self.top))
            run(partial(self._forward, vector, edges, end), len(edges) - 1)
        if self._peers.is_worker:
            self.collect(vector, slice(int(first[self._end]) - self.top, None))
        self._peers.pass_up(vector)
        self._peers.take_from_above(vector)
        for edges in reversed(self._levels):
            run(partial(self._back, vector, edges), len(edges) - 1)

    def _forward(self, vector: Floats, edges: list[int], shared: int, thread: int) -> None:
        given = (self._fronts, self._sign, self._factor, vector, self._scratch[thread].values)
        sweep_forward(*given, edges[thread], edges[thread + 1], shared, self.shift(thread))

    def _back(self, vector: Floats, edges: list[int], thread: int) -> None:
        values = self._scratch[thread].values
        sweep_back(self._fronts, self._factor, vector, values, *edges[thread : thread + 2])


@kernel
def run_tasks(
    f: Fronts,
    m: Matrix,
    factor: Factor,
    tasks: Tasks,
    scratch: Scratch,
    begin: int,
    end: int,
    boost: float,
) -> None:
    """These rows of the schedule's table, in order."""
    for at in range(begin, end):
        task = tasks.table[at]
        kind, front, span, other = task[0], task[1], (task[2], task[3]), (task[4], task[5])
        if kind == CLEAR:
            panels.clear(f, m, factor, front, scratch)
        elif kind == FRONTS:
            eliminate_fronts(f, m, factor, tasks.update_at, span, boost, scratch)
        elif kind == SCATTER:
            for child in tasks.scattered[span[0] : span[1]]:
                nodes = f.below[f.below_starts[child] : f.below_starts[child + 1]]
                update = factor.stack[tasks.update_at[child] :]
                panels.scatter(f, factor, update, nodes, other[0], other[1], scratch)
        elif kind == ROWS:
            panels.eliminate(f, m, factor, front, span, scratch)
        else:
            panels.update(f, m, factor, front, other, span, scratch)


@kernel
def add_update(
    f: Fronts,
    factor: Factor,
    update: Reals,
    nodes: Indices,
    stripe: int,
    stripes: int,
    scratch: Scratch,
) -> None:
    panels.scatter(f, factor, update, nodes, stripe, stripes, scratch)


@kernel
def pack_panels(f: Fronts, factor: Factor, begin: int, packed: Reals) -> None:
    """The lower triangle that the panels from `begin` on make up."""
    start = 0
    for panel in range(begin, f.front_of[-1] + 1):
        _, width, size = panels.shape_of(f, panel)
        pack(
            factor.panels[f.panel_starts[panel] :],
            size,
            np.int64(0),
            width,
            np.int64(0),
            packed[start:],
        )
        start += width * size - width * (width - 1) // 2
