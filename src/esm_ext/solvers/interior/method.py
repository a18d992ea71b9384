"""A whole run: analyse, iterate, keep the best point, and make it sparse."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from esm_ext.solvers.interior import face, start
from esm_ext.solvers.interior.compiled import Floats, load_kernels
from esm_ext.solvers.interior.form import Form, standard_form
from esm_ext.solvers.interior.fronts import Layout, lay_out
from esm_ext.solvers.interior.iteration import Iteration
from esm_ext.solvers.interior.newton import Newton
from esm_ext.solvers.interior.ordering import order
from esm_ext.solvers.interior.team import Team
from esm_ext.solvers.interior.vectors import Point
from esm_ext.solvers.interior.watch import Watch
from esm_ext.solvers.program import Analysis, Ending, Program, Progress, Request, Result

# A thread is worth waking for this many non-zeros.
NONZEROS_PER_THREAD = 30_000
# What the form, its copies and the vectors of an iteration take for each non-zero.
BYTES_PER_NONZERO = 350
# Breaking ties may take this share of the barrier's work, or this many nanoseconds if that is more.
TIES_SHARE, TIES_GRACE = 1 / 3, 5e8

Tell = Callable[[Any], bool]


def solve(program: Program, request: Request, tell: Tell = lambda _: False) -> Result:
    """`tell` gets the Analysis and each Progress, and answers whether to leave a core to others."""
    with np.errstate(all="ignore"):
        run = Analysed(program, request.threads)
        analysis = run.analysis
        crowded = tell(analysis)
        if analysis.memory > request.memory:
            return Result(Ending.TOO_LARGE, analysis)
        if analysis.work > request.work:
            return Result(Ending.TOO_DEAR, analysis)
        found = run.iterate(Watch(request.gap, request.residual), tell, crowded)
        del run
        if found.point is None:
            return Result(found.ending, analysis)
        watch, point = found.watch, found.point
        primal, duals = found.in_program(point.x, point.v)
        result = Result(found.ending, analysis, primal, duals, watch.error, watch.iterations)
        if request.sparse and watch.is_accurate:
            work = max(TIES_SHARE * analysis.work * watch.iterations, TIES_GRACE)
            thinned, cautious = _sparse(found, request.threads, work)
            result = result._replace(sparse=thinned, cautious=cautious)
        return result


@dataclass(frozen=True, eq=False)
class _Found:
    """The best point of a run, in the order of `form` and in units of `value` and `price`."""

    ending: Ending
    watch: Watch
    point: Point | None
    form: Form
    shape: tuple[int, int]
    value: float
    price: float

    def in_program(self, x: Floats, v: Floats) -> tuple[Floats, Floats]:
        assert self.point is not None
        primal, duals = self.form.restore(self.shape, x, v, self.point.z)
        return primal * self.value, duals * self.price


class Analysed:
    """One Program, with its form and its order of elimination."""

    def __init__(self, program: Program, threads: int) -> None:
        scaled, self.value, self.price = start.normalised(program)
        self.threads, self.guess, self.shape = threads, scaled.guess, program.matrix.shape
        form = standard_form(scaled)
        incidence = form.incidence()
        elimination = order(form, incidence)
        self.effort = program.matrix.nnz + elimination.entries / 10
        shares = int(np.clip(self.effort // NONZEROS_PER_THREAD, 1, threads))
        layout = lay_out(elimination, form.sign, shares)
        self.analysis = _analysis(program, layout, shares)
        self._parts = [(form, incidence, layout)]

    def begin(self, team: Team) -> Iteration:
        # The dearer a factorisation is beside a solve, the more correctors pay.
        correctors = int(np.clip(2 + math.log2(1 + self.analysis.flops / self.effort / 150), 2, 6))
        # Newton keeps a reordered copy, so the first is let go.
        iteration = Iteration(Newton(*self._parts.pop(), team), correctors)
        iteration.start(self.guess)
        return iteration

    def iterate(self, watch: Watch, tell: Tell, crowded: bool = False) -> _Found:
        with Team(self.analysis.threads) as team:
            team.spares_a_core = crowded and team.size == self.threads
            iteration, best, far = self.begin(team), None, False
            while True:
                started, now = time.perf_counter(), iteration.measure()
                if watch.is_best(now) and (best is None or watch.is_worth_keeping):
                    best = iteration.copy_of_point(best)
                ending = watch.ending(now, iteration)
                if ending is Ending.STALLED and watch.may_start_again:
                    if not far:
                        iteration.start(self.guess, far=(far := True))
                        watch.forget_progress()
                        continue
                    ending = watch.diagnosis()
                if ending:
                    break
                iteration.advance(now)
                seconds = (time.perf_counter() - started) * team.speed
                unit = self.value * self.price
                objectives = (now.objective * unit, now.bound * unit)
                errors = (now.primal, now.dual, now.gap)
                progress = Progress(watch.iterations, *objectives, *errors, seconds, watch.left())
                team.spares_a_core = tell(progress) and team.size == self.threads
        return _Found(ending, watch, best, iteration.form, self.shape, self.value, self.price)


def _analysis(program: Program, layout: Layout, shares: int) -> Analysis:
    e = layout.elimination
    largest = float((np.diff(layout.first) + e.heights[layout.heads]).max())
    # Each thread holds a front, the border's, and a stack of about two more.
    dense = shares * (3 * largest**2 + float(e.widths[-1]) ** 2)
    memory = BYTES_PER_NONZERO * program.matrix.nnz + 8 * (1.3 * e.entries + dense)
    sizes = (len(e.nodes) - 1, int(e.widths[-1]) - 1, e.entries, e.flops)
    return Analysis(*sizes, memory, layout.work, layout.nanoseconds / 1e9, shares)


def _sparse(found: _Found, threads: int, work: float) -> tuple[Floats, Floats]:
    """A sparse optimum, and a cautious one. If breaking the ties takes over `work`, they stay."""
    assert found.point is not None
    optimal = face.optimal_face(found.form, found.point)
    x, exact = optimal.x, found.point.x.copy()
    if optimal.program.cost.any():
        run = Analysed(optimal.program, threads)
        watch = Watch(face.GAP, face.RESIDUAL, most_iterations=int(work / run.analysis.work))
        tied = run.iterate(watch, lambda _: False)
        if tied.point is not None and watch.is_feasible:
            x[optimal.moving] = tied.in_program(*face.snapped(tied.form, tied.point))[0]
            exact[optimal.moving] = tied.in_program(tied.point.x, tied.point.v)[0]
    snapped, exact = found.in_program(x, optimal.v)[0], found.in_program(exact, found.point.v)[0]
    is_slight = np.abs(snapped - exact) <= face.SLIGHT * found.value
    return snapped, np.where(is_slight, snapped, exact)


def load() -> None:
    """Load every kernel, after compiling them if need be."""
    load_kernels()
