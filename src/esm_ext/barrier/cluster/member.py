"""One process's piece of the problem, and the worker that serves the coordinator with it."""

from __future__ import annotations

import queue
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from esm_ext.barrier.analysis import analysis_of
from esm_ext.barrier.cluster.pieces import Piece
from esm_ext.barrier.interface import Analysis
from esm_ext.barrier.jit.kernels import Floats, Reals, load_kernels
from esm_ext.barrier.kkt import KktSystem, Regularisation
from esm_ext.barrier.linalg import ordering
from esm_ext.barrier.linalg.fronts import Layout, lay_out
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point, Residual
from esm_ext.barrier.peers import Peers, Value
from esm_ext.barrier.standard_form import StandardForm
from esm_ext.barrier.step import Iterate
from esm_ext.common.heap import trim_heap
from esm_ext.common.resources import blas_threads


class Member:
    """The coordinator calls each method in all processes. Vectors are in the piece's order."""

    def __init__(self, peers: Peers, threads: WorkerThreads) -> None:
        self._peers, self._threads = peers, threads
        self._copy: Point | None = None

    def analyse(self, form: StandardForm, n_copies: int, layout: Layout | None = None) -> Analysis:
        """A worker finds its own order of elimination."""
        incidence = form.incidence()
        if layout is None:
            is_copy = np.arange(form.n_nodes) >= form.n_nodes - n_copies
            elimination = ordering.order_along_time(form, incidence, is_copy, self._threads.size)
            layout = lay_out(elimination, form.sign, self._threads.size)
        self._kkt = KktSystem(form, incidence, layout, self._threads, self._peers)
        self._order = Piece.of(form, self._kkt.columns.astype(np.int64), layout.nodes)
        return analysis_of(incidence.nnz, layout, self._threads.size)

    def set_up(self, max_correctors: int) -> None:
        trim_heap()
        self.iterate = Iterate(self._kkt, max_correctors)

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self.iterate, method)(*arguments)

    def set_precision(self, is_single: bool) -> None:
        self.iterate.is_single_precision = is_single

    def resume(self, point: Point, slight_rho: bool) -> None:
        self.iterate.resume(self._order.of_point(point), slight_rho=slight_rho)

    def keep_a_copy(self) -> None:
        self._copy = self.iterate.copy_of_point(self._copy)

    def point(self, is_copy: bool) -> Point:
        return self._in_order(self._copy if is_copy and self._copy else self.iterate.point)

    def factorise(self, weights: Point, regularisation: Regularisation, curved: bool) -> None:
        own = self.iterate.spare_vectors[0]
        for target, values in zip(own, self._order.of_point(weights), strict=True):
            target[: len(values)] = values
        self._kkt.factorise(own, regularisation, curved=curved)

    def solve(self, residual: Residual) -> Point:
        weights, step, left = self.iterate.spare_vectors
        for target, values in zip(left, self._order.of_residual(residual), strict=True):
            target[: len(values)] = values
        step.z[:] = 0.0
        self._kkt.solve(weights, left, step)
        return self._in_order(step)

    def _in_order(self, p: Point) -> Point:
        found = Point(
            np.empty_like(p.x), np.empty(len(self._order.nodes)), *map(np.empty_like, p[2:])
        )
        self._order.into_point(p, found)
        return found


class _EndedError(Exception):
    """The coordinator has gone."""


class _WorkerPeers(Peers):
    is_worker = True

    def __init__(self) -> None:
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.shared = slice(0)

    def receive(self) -> Any:
        if isinstance(message := self.inbox.get(), _EndedError):
            raise message
        return message

    def gathered(self, values: list[Value]) -> list[Value]:
        self.outbox.put(values)
        return list(self.receive())

    def pass_up(self, vector: Floats) -> None:
        self.outbox.put(vector[self.shared].copy())
        vector[self.shared] = 0.0

    def take_from_above(self, vector: Floats) -> None:
        vector[self.shared] = self.receive()

    def pass_update_up(self, update: Callable[[], Reals]) -> None:
        self.outbox.put(update())


class Worker:
    """The actor on a Dask worker. A thread runs the method, and ends when Dask drops the actor."""

    def __init__(self, threads: int) -> None:
        self._peers = peers = _WorkerPeers()
        weakref.finalize(self, peers.inbox.put, _EndedError())
        threading.Thread(
            target=_serve, args=(peers, threads), name="esm-ext-barrier", daemon=True
        ).start()

    def exchange(self, parcel: Parcel) -> Parcel:
        """Take the coordinator's messages, and work until there is one for it."""
        for message in parcel.messages:
            self._peers.inbox.put(message)
        if isinstance(reply := self._peers.outbox.get(), Exception):
            raise reply
        return Parcel([reply])


class Parcel:
    """Dask sends it whole, where it would take a list or a tuple apart."""

    def __init__(self, messages: list[Any]) -> None:
        self.messages = messages


def _serve(peers: _WorkerPeers, size: int) -> None:
    try:
        load_kernels()
        with WorkerThreads(size) as threads, blas_threads(1), np.errstate(all="ignore"):
            _obey(Member(peers, threads), peers)
    except Exception as error:
        # Its traceback would keep the piece alive.
        peers.outbox.put(error.with_traceback(None))
    trim_heap()


def _obey(member: Member, peers: _WorkerPeers) -> None:
    while True:
        method, arguments, is_asked = peers.receive()
        if method == "analyse":
            peers.shared = slice(arguments[0].n_nodes - arguments[1], arguments[0].n_nodes)
        result = getattr(member, method)(*arguments)
        if is_asked:
            peers.outbox.put(result)
        del arguments, result
