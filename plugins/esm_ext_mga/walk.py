"""One leg of a chain of directions: the work that a worker does with one live solver."""

from __future__ import annotations

import time
from contextlib import nullcontext

import numpy as np

from esm_ext.api import Floats, Solution, Status, blas_threads, is_small
from esm_ext_mga.legs import Leg, Order, Start, leg_length, nearest
from esm_ext_mga.space import Point, Space, Surveyor
from esm_ext_mga.vertices import optimal_here
from esm_ext_mga.ways import Answer, Ways

UNBOUNDED, SUSPECTED = "unbounded", "it seems unbounded"
INEXACT, UNFINISHED = "its point failed the check", "no method finished within its budget"
# The most telling first.
REASONS = [UNBOUNDED, SUSPECTED, INEXACT, UNFINISHED]


def walk(space: Space, order: Order) -> tuple[Leg, Start]:
    # What fails twice may be the fault of the reduction or of the scaling.
    space = space.untransformed if order.again else space
    with nullcontext() if is_small(space.problem) else blas_threads(1):
        return _Walker(space, order).run()


def _why_not(answer: Answer) -> str:
    if answer.solution.status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        return SUSPECTED if answer.solution.by_barrier else UNBOUNDED
    return INEXACT if answer.is_usable else UNFINISHED


class _Walker:
    def __init__(self, space: Space, order: Order) -> None:
        self.space, self.order, self.leg = space, order, Leg()
        self.open = dict(order.directions)
        self.ways, self.surveyor = Ways(space, order, self.leg), Surveyor(space)

    def run(self) -> tuple[Leg, Start]:
        heading = self.order.heading
        for _ in range(leg_length(self.space.problem)):
            if not self.open:
                break
            number = nearest(self.open, heading, self.order.scales)
            heading, started = self.open.pop(number), time.perf_counter()
            try:
                self.ways.get_ready()
                started = time.perf_counter()
                failure = self._solve(number, heading)
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
            if failure and self.ways.solver.ended:
                break
            if failure:
                self.leg.failures[number] = failure
            self.leg.heading, self.leg.seconds[number] = number, time.perf_counter() - started
        return self.leg, self.ways.start()

    def _solve(self, number: int, direction: Floats) -> str | None:
        """Find one direction's optimum, or say why not."""
        failures, on_vertex = [], self._pass if self.order.funplex else None
        for answer in self.ways.answers(direction, on_vertex, len(self.open)):
            solution = answer.solution
            if answer.is_usable and (point := self.surveyor.point(solution)):
                self.ways.primal = solution.primal if self.space.problem.is_mip else None
                self.leg.points.append(point)
                self._settle(number, direction, answer.bound)
                self._skip(solution)
                return None
            failures.append(_why_not(answer))
            if self.ways.solver.ended:
                break
        return min(failures, key=REASONS.index)

    def _settle(self, number: int, direction: Floats, bound: float) -> None:
        """The latest point is this direction's optimum."""
        self.leg.optima[number] = len(self.leg.points) - 1
        self.leg.excess[number] = max(bound - float(direction @ self._latest.coordinates), 0.0)

    @property
    def _latest(self) -> Point:
        return self.leg.points[-1]

    def _pass(self, vertex: Solution) -> None:
        if point := self.surveyor.point(vertex):
            self.leg.points.append(point)
            self._skip(vertex)

    def _skip(self, vertex: Solution) -> None:
        """Settle the open directions whose optimum is the latest point."""
        session, x = self.ways.resolver.session, vertex.primal
        if not (self.order.funplex and session and self.open and vertex.vertex and x is not None):
            return
        numbers, directions = list(self.open), np.array(list(self.open.values()))
        for at, duals in optimal_here(self.space, session, x, directions):
            del self.open[numbers[at]]
            self._settle(numbers[at], directions[at], self.space.bound(directions[at], duals, x))
            self.leg.skipped += 1
