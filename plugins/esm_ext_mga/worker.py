"""One batch of a chain of directions: the work that a worker does with one live solver."""

from __future__ import annotations

import time
from contextlib import nullcontext

import numpy as np

from esm_ext.api import Floats, Solution, Status, blas_threads, is_small
from esm_ext_mga.batches import Batch, BatchResult, Start, batch_size, nearest
from esm_ext_mga.direction_solver import Answer, DirectionSolver
from esm_ext_mga.space import Point, PointChecker, Space
from esm_ext_mga.vertices import optimal_here

UNBOUNDED, SUSPECTED = "unbounded", "it seems unbounded"
INEXACT, UNFINISHED = "its point failed the check", "no method finished within its budget"
# The most telling first.
REASONS = [UNBOUNDED, SUSPECTED, INEXACT, UNFINISHED]


def solve_batch(space: Space, batch: Batch) -> tuple[BatchResult, Start]:
    # What fails twice may be the fault of the reduction or of the scaling.
    space = space.original if batch.again else space
    with nullcontext() if is_small(space.problem) else blas_threads(1):
        return _BatchSolver(space, batch).run()


def _why_not(answer: Answer) -> str:
    if answer.solution.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        return SUSPECTED if answer.solution.by_barrier else UNBOUNDED
    return INEXACT if answer.is_usable else UNFINISHED


class _BatchSolver:
    def __init__(self, space: Space, batch: Batch) -> None:
        self.space, self.batch, self.result = space, batch, BatchResult()
        self.open = dict(batch.directions)
        self.solver, self.checker = DirectionSolver(space, batch, self.result), PointChecker(space)

    def run(self) -> tuple[BatchResult, Start]:
        heading = self.batch.heading
        for _ in range(batch_size(self.space.problem)):
            if not self.open:
                break
            number = nearest(self.open, heading, self.batch.scales)
            heading, started = self.open.pop(number), time.perf_counter()
            try:
                self.solver.get_ready()
                started = time.perf_counter()
                failure = self._solve(number, heading)
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
            if failure and self.solver.solver.ended:
                break
            if failure:
                self.result.failures[number] = failure
            self.result.heading, self.result.seconds[number] = number, time.perf_counter() - started
        return self.result, self.solver.start()

    def _solve(self, number: int, direction: Floats) -> str | None:
        """Find one direction's optimum, or say why not."""
        failures, on_vertex = [], self._pass if self.batch.funplex else None
        for answer in self.solver.answers(direction, on_vertex, len(self.open)):
            solution = answer.solution
            if answer.is_usable and (point := self.checker.point(solution)):
                self.solver.primal = solution.primal if self.space.problem.is_mip else None
                self.result.points.append(point)
                self._settle(number, direction, answer.bound)
                self._skip(solution)
                return None
            failures.append(_why_not(answer))
            if self.solver.solver.ended:
                break
        return min(failures, key=REASONS.index)

    def _settle(self, number: int, direction: Floats, bound: float) -> None:
        """The latest point is this direction's optimum."""
        self.result.optima[number] = len(self.result.points) - 1
        self.result.excess[number] = max(bound - float(direction @ self._latest.coordinates), 0.0)

    @property
    def _latest(self) -> Point:
        return self.result.points[-1]

    def _pass(self, vertex: Solution) -> None:
        if point := self.checker.point(vertex):
            self.result.points.append(point)
            self._skip(vertex)

    def _skip(self, vertex: Solution) -> None:
        """Settle the open directions whose optimum is the latest point."""
        session, x = self.solver.resolver.session, vertex.primal
        if not (self.batch.funplex and session and self.open and vertex.vertex and x is not None):
            return
        numbers, directions = list(self.open), np.array(list(self.open.values()))
        for at, duals in optimal_here(self.space, session, x, directions):
            del self.open[numbers[at]]
            self._settle(numbers[at], directions[at], self.space.bound(directions[at], duals, x))
            self.result.skipped += 1
