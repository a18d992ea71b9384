"""The pieces of a problem on a cluster, behind the interface of one iterate and its KKT system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier import start
from esm_ext.barrier.analysis import NormalisedProblem
from esm_ext.barrier.cluster.connection import Actors, WorkerLostError, workers_of
from esm_ext.barrier.cluster.member import Member
from esm_ext.barrier.cluster.pieces import Piece, split
from esm_ext.barrier.interface import Analysis, ArrayProblem
from esm_ext.barrier.jit.kernels import Floats, Indices, Reals
from esm_ext.barrier.kkt import Regularisation
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point, Residual
from esm_ext.barrier.peers import Peers, Value
from esm_ext.barrier.standard_form import StandardForm, standard_form
from esm_ext.barrier.step import Iterate, Measures, RunInterruptedError
from esm_ext.common.clusters import Cluster
from esm_ext.common.errors import ClusterError

Result = TypeVar("Result")

# The methods of an Iterate that every process runs with the same arguments and the same result.
IN_STEP = {
    *("factorise", "predictor", "sigma", "corrector", "centrality_correctors", "refine", "move"),
    *("weighted_residuals", "size_of_values", "size_of_prices", "is_held_back"),
}


class _CoordinatorPeers(Peers):
    def __init__(self, actors: Actors, copies: list[Indices]) -> None:
        self._actors, self._copies = actors, copies

    def gathered(self, values: list[Value]) -> list[Value]:
        values = values + [value for theirs in self._actors.exchange() for value in theirs]
        for waiting in self._actors.waiting:
            waiting.append(values)
        return values

    def take_from_below(self, vector: Floats) -> None:
        for terms, nodes in zip(self._actors.exchange(), self._copies, strict=True):
            vector[nodes] += terms

    def pass_down(self, vector: Floats) -> None:
        for waiting, nodes in zip(self._actors.waiting, self._copies, strict=True):
            waiting.append(vector[nodes])

    def updates_from_below(self) -> Sequence[tuple[Reals, Indices]]:
        return list(zip(self._actors.exchange(), self._copies, strict=True))


class Members:
    """The coordinator's own Member and those of the workers, which it calls together."""

    def __init__(self, form: StandardForm, cluster: Cluster, threads: WorkerThreads) -> None:
        self.form, self._cluster, self._threads = form, cluster, threads
        self.losses, self.max_correctors, self._actors = 0, 0, Actors(cluster, {})
        try:
            self._deal_out()
        except WorkerLostError as loss:
            self.replace_the_lost(loss)

    def _deal_out(self) -> None:
        workers = workers_of(self._cluster)
        cut = split(self.form, len(workers), self._threads.size)
        self._actors = Actors(self._cluster, dict(list(workers.items())[: len(cut.workers)]))
        self.own = Member(_CoordinatorPeers(self._actors, cut.copies), self._threads)
        self._pieces = [cut.coordinator, *cut.workers]

        def arguments(piece: Piece) -> tuple[Any, ...]:
            layout = [cut.layout] * (piece is cut.coordinator)
            return piece.form_from(self.form), piece.n_copies, *layout

        self.analyses: list[Analysis] = self.ask("analyse", arguments)

    def tell(self, method: str, *arguments: Any) -> Any:
        return self._call(method, lambda _: arguments, is_asked=False)

    def tell_each(self, method: str, arguments: Callable[[Piece], tuple[Any, ...]]) -> None:
        self._call(method, arguments, is_asked=False)

    def ask(self, method: str, arguments: Callable[[Piece], tuple[Any, ...]]) -> list[Any]:
        return [self._call(method, arguments, is_asked=True), *self._actors.exchange()]

    def _call(
        self, method: str, arguments: Callable[[Piece], tuple[Any, ...]], *, is_asked: bool
    ) -> Any:
        for waiting, piece in zip(self._actors.waiting, self._pieces[1:], strict=True):
            waiting.append((method, arguments(piece), is_asked))
        return getattr(self.own, method)(*arguments(self._pieces[0]))

    def fill(self, p: Point, method: str, arguments: Callable[[Piece], tuple[Any, ...]]) -> Point:
        for piece, own in zip(self._pieces, self.ask(method, arguments), strict=True):
            piece.into_point(own, p)
        return p

    def replace_the_lost(self, loss: WorkerLostError) -> None:
        """Deal the problem out anew, among the workers that there are now."""
        while True:
            self.losses += 1
            self.close()
            if self.losses > tuned.MAX_WORKER_LOSSES:
                raise ClusterError(
                    f"{self.losses} Dask workers were lost, the last being {loss}. They may be out "
                    "of memory; give them more, or start more of them."
                )
            try:
                self._deal_out()
                self.tell("set_up", self.max_correctors)
                return
            except WorkerLostError as error:
                loss = error

    def close(self) -> None:
        self._actors.close()


def _point_of(form: StandardForm) -> Point:
    columns, limits = len(form.columns.cost), len(form.columns.rhs)
    return Point(*map(np.zeros, (columns, form.n_nodes, limits, limits)))


class DistributedIterate:
    """Its vectors stay on the workers. It fetches the point every few iterations, to go back to."""

    def __init__(self, members: Members) -> None:
        self._members, self.form, self.kkt = members, members.form, DistributedKkt(members)
        self._saved, self._copy = _point_of(self.form), _point_of(self.form)
        self._unsaved, self._has_slight_rho, self._has_copy = 0, False, False

    def __getattr__(self, name: str) -> Any:
        if name not in IN_STEP:
            raise AttributeError(name)
        return partial(self._guarded, self._members.tell, "call", name)

    def _guarded(self, work: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return work(*arguments)
        except WorkerLostError as loss:
            is_single, self._has_copy = self.is_single_precision, False
            self._members.replace_the_lost(loss)
            self.resume(self._saved, slight_rho=self._has_slight_rho)
            self.is_single_precision = is_single
            raise RunInterruptedError from loss

    @property
    def is_single_precision(self) -> bool:
        return self._members.own.iterate.is_single_precision

    @is_single_precision.setter
    def is_single_precision(self, is_single: bool) -> None:
        self._members.tell("set_precision", is_single)

    @property
    def point(self) -> Point:
        """As it was last fetched, which is when the run ended or paused."""
        return self._saved

    @property
    def spare_vectors(self) -> tuple[Point, Point, Residual]:
        x, v, s, _ = _point_of(self.form)
        return _point_of(self.form), _point_of(self.form), Residual(x, v, s)

    def start(self, guess: Floats | None) -> None:
        start.place(self.form, self._saved, guess, far=False)
        self.resume(self._saved)

    def start_far(self, guess: Floats | None, *, slight_rho: bool) -> None:
        start.place(self.form, self._saved, guess, far=True)
        self.resume(self._saved, slight_rho=slight_rho)

    def resume(self, point: Point, *, slight_rho: bool = False) -> None:
        self._saved, self._unsaved, self._has_slight_rho = point, 0, slight_rho
        self._members.tell_each("resume", lambda piece: (piece.of_point(point), slight_rho))

    def measure(self) -> Measures:
        self._unsaved += 1
        if self._unsaved > tuned.FETCH_EVERY:
            self._fetch()
        return cast(Measures, self._guarded(self._members.tell, "call", "measure"))

    def copy_of_point(self, into: Point | None = None) -> Point:
        """The workers keep it, until :meth:`bring_up_to_date` fills in the one that this gives."""
        self._members.tell("keep_a_copy")
        self._has_copy = True
        return self._copy

    def bring_up_to_date(self) -> None:
        self._fetch()
        if self._has_copy:
            self._guarded(self._members.fill, self._copy, "point", lambda _: (True,))
            self._has_copy = False

    def _fetch(self) -> None:
        self._guarded(self._members.fill, self._saved, "point", lambda _: (False,))
        self._unsaved = 1


class DistributedKkt:
    """For the clean-up's few solves, whose whole vectors travel."""

    def __init__(self, members: Members) -> None:
        self._members, self.form = members, members.form
        self._factorise: Callable[[], None] = lambda: None

    def factorise(self, p: Point, regularisation: Regularisation, *, curved: bool = True) -> None:
        def arguments(piece: Piece) -> tuple[Any, ...]:
            return piece.of_point(p), regularisation, curved

        self._factorise = partial(self._members.tell_each, "factorise", arguments)
        self._again_after_a_loss(self._factorise)

    def solve(self, p: Point, r: Residual, step: Point) -> None:
        self._again_after_a_loss(
            partial(self._members.fill, step, "solve", lambda piece: (piece.of_residual(r),))
        )

    def _again_after_a_loss(self, work: Callable[[], Any]) -> None:
        steps = [work]
        while True:
            try:
                for step in steps:
                    step()
                return
            except WorkerLostError as loss:
                self._members.replace_the_lost(loss)
                steps = list(dict.fromkeys([self._factorise, work]))


class DistributedProblem(NormalisedProblem):
    """No process orders the whole of it. Its memory is the coordinator's."""

    def __init__(
        self,
        problem: ArrayProblem,
        threads: WorkerThreads,
        cluster: Cluster,
        *,
        is_normalised: bool = False,
    ) -> None:
        scaled = self._normalise(problem, threads.size, is_normalised=is_normalised)
        self._cluster, self._threads = cluster, threads
        self._members = Members(standard_form(scaled), cluster, threads)
        own, *workers = parts = self._members.analyses
        self._nonzeros = problem.matrix.nnz + sum(part.entries for part in parts) / 10
        self.analysis = own._replace(
            equations=self._members.form.n_nodes - 1,
            entries=sum(part.entries for part in parts),
            flops=sum(part.flops for part in parts),
            work=sum(part.work for part in parts),
            seconds=own.seconds + max((part.seconds for part in workers), default=0.0),
            workers=len(workers),
        )

    def first_iterate(self, threads: WorkerThreads) -> Iterate:
        members = self._members
        members.max_correctors = self.max_correctors
        try:
            members.tell("set_up", self.max_correctors)
        except WorkerLostError as loss:
            members.replace_the_lost(loss)
        iterate = DistributedIterate(members)
        iterate.start(self.guess)
        return cast(Iterate, iterate)

    def likewise(self, problem: ArrayProblem) -> NormalisedProblem:
        self._members.close()
        return DistributedProblem(problem, self._threads, self._cluster, is_normalised=True)
