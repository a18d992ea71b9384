"""A whole run: analyse, iterate, keep the best point, and make it sparse."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from esm_ext.solvers.interior import face, prices, start
from esm_ext.solvers.interior.compiled import Floats, load_kernels
from esm_ext.solvers.interior.form import standard_form
from esm_ext.solvers.interior.fronts import Layout, lay_out
from esm_ext.solvers.interior.iteration import Iteration
from esm_ext.solvers.interior.newton import Newton
from esm_ext.solvers.interior.ordering import order
from esm_ext.solvers.interior.projection import Projection
from esm_ext.solvers.interior.team import Team
from esm_ext.solvers.interior.vectors import Point
from esm_ext.solvers.interior.watch import Watch
from esm_ext.solvers.program import Analysis, Ending, Program, Progress, Request, Result

# A thread is worth waking for this many non-zeros.
NONZEROS_PER_THREAD = 30_000
# What the form, its copies and the vectors of an iteration take for each non-zero.
BYTES_PER_NONZERO = 350
# Breaking ties, and lowering prices, may each take this share of the barrier's work.
TIES_SHARE, PRICES_SHARE = 1 / 3, 1 / 2
# Or this many nanoseconds, if that is more.
GRACE = 5e8
# By how much a row may be missed, unless the Program says.
UNNOTICED = 1e-7

Tell = Callable[[Any], bool]


def solve(program: Program, request: Request, tell: Tell = lambda _: False) -> Result:
    """`tell` gets the Analysis and each Progress, and answers whether to leave a core to others."""
    with np.errstate(all="ignore"):
        analysed = Analysed(program, request.threads)
        analysis = analysed.analysis
        crowded = tell(analysis)
        if analysis.memory > request.memory:
            return Result(Ending.TOO_LARGE, analysis)
        if analysis.work > request.work:
            return Result(Ending.TOO_DEAR, analysis)
        with Team(analysis.threads) as team:
            team.spares_a_core = crowded and team.size == request.threads
            run = Run(analysed, team, tell)
            run.iterate(Watch(request.gap, request.residual))
            if run.best is not None and (request.exact or request.sparse):
                return _cleaned(run, request)
            return run.result()


class Analysed:
    """One Program, with its form and its order of elimination."""

    def __init__(self, program: Program, threads: int, *, in_units: bool = False) -> None:
        """`in_units` says that its typical values and prices are one already."""
        scaled, self.value, self.price = (
            (program, 1.0, 1.0) if in_units else start.normalised(program)
        )
        self.threads, self.guess, self.shape = threads, scaled.guess, program.matrix.shape
        self.has_costs = bool(program.cost.any() or program.curvature.any())
        given = program.tolerance
        self.tolerance = np.full(self.shape[0], UNNOTICED) if given is None else given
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


class Run:
    """The iterations on one Program. `best` is in the order of `form`, and in the run's units."""

    def __init__(self, analysed: Analysed, team: Team, tell: Tell = lambda _: False) -> None:
        self.analysed, self._team, self._tell = analysed, team, tell
        self.iteration = analysed.begin(team)
        self.form, self.ending, self._is_far = self.iteration.form, Ending.STALLED, False
        self.best: Point | None = None

    def iterate(self, watch: Watch) -> None:
        """Go on from the last point until `watch` ends it."""
        iteration, team, a = self.iteration, self._team, self.analysed
        self.watch = watch
        while True:
            started, now = time.perf_counter(), iteration.measure()
            if watch.is_best(now) and (self.best is None or watch.is_worth_keeping):
                self.best = iteration.copy_of_point(self.best)
            ending = watch.ending(now, iteration)
            if ending is Ending.STALLED and watch.may_start_again:
                if not self._is_far:
                    self._is_far = True
                    iteration.start(a.guess, far=True)
                    watch.forget_progress()
                    continue
                ending = watch.diagnosis()
            if ending:
                self.ending = ending
                return
            iteration.advance(now)
            seconds = (time.perf_counter() - started) * team.speed
            objectives = (now.objective * a.value * a.price, now.bound * a.value * a.price)
            errors = (now.primal, now.dual, now.gap)
            progress = Progress(watch.iterations, *objectives, *errors, seconds, watch.left())
            team.spares_a_core = self._tell(progress) and team.size == a.threads

    def sharpen(self) -> None:
        """After it has converged, go on to a smaller residual. If that fails, the point stands."""
        self._is_far = True
        self.iterate(self.watch.sharper())
        self.ending = Ending.CONVERGED

    def in_program(self, p: Point) -> tuple[Floats, Floats]:
        a = self.analysed
        primal, duals = self.form.restore(a.shape, p.x, p.v, p.z)
        return primal * a.value, duals * a.price

    def result(self) -> Result:
        primal, duals = (None, None) if self.best is None else self.in_program(self.best)
        watch = self.watch
        return Result(
            self.ending, self.analysed.analysis, primal, duals, watch.error, watch.iterations
        )


def _analysis(program: Program, layout: Layout, shares: int) -> Analysis:
    e = layout.elimination
    largest = float((np.diff(layout.first) + e.heights[layout.heads]).max())
    # Each thread holds a front, the border's, and a stack of about two more.
    dense = shares * (3 * largest**2 + float(e.widths[-1]) ** 2)
    memory = BYTES_PER_NONZERO * program.matrix.nnz + 8 * (1.3 * e.entries + dense)
    sizes = (len(e.nodes) - 1, int(e.widths[-1]) - 1, e.entries, e.flops)
    return Analysis(*sizes, memory, layout.work, layout.nanoseconds / 1e9, shares)


def _cleaned(run: Run, request: Request) -> Result:
    """With values that meet the rows and with the least prices, or else with a ray."""
    projection, a = Projection(run.iteration.newton), run.analysed
    tolerance = run.form.by_node(a.tolerance / a.value, a.shape[1])
    is_sparse, untied = request.sparse and run.watch.is_accurate, None
    assert run.best is not None
    starts = [run.best] if run.watch.is_worth_keeping else []
    if is_sparse:
        untied = _untied(run)
        starts = [face.snapped(run.form, run.best), run.best]
        starts = [untied[0], *starts] if untied else starts
    exact = projection.first_feasible(starts, tolerance)
    if exact and not exact.is_feasible and run.ending is Ending.CONVERGED and not is_sparse:
        run.sharpen()
        exact = projection.feasible(run.best, tolerance)
    result, best = run.result(), run.best
    if exact and is_sparse:
        thinned, inner = (
            run.in_program(p)[0] for p in (exact.point, untied[1] if untied else best)
        )
        is_slight = np.abs(thinned - inner) <= face.SLIGHT * a.value
        result = result._replace(sparse=thinned, cautious=np.where(is_slight, thinned, inner))
    elif exact:
        result = result._replace(primal=run.in_program(exact.point)[0])
    if exact and exact.is_feasible:
        ending = Ending.STALLED if run.ending is Ending.INFEASIBLE else run.ending
        result = result._replace(ending=ending, is_feasible=True)
    elif run.ending is not Ending.UNBOUNDED:
        result = result._replace(ray=run.in_program(projection.ray(run.iteration.point))[1])
    if (run.watch.is_accurate or run.ending is Ending.CONVERGED) and a.has_costs:
        undetermined = projection.undetermined(prices.closed_limits(best))
        if lower := prices.least_prices(run.form, best, undetermined, run.watch.error):
            return _lowered(run, lower, result)
    return result


@contextmanager
def _side_run(run: Run, share: float, analysed: Analysed, *errors: float) -> Iterator[Run]:
    """A smaller run, to these errors or until it has taken this share of the work of `run`."""
    work = max(share * run.analysed.analysis.work * run.watch.iterations, GRACE)
    gap, residual, *dual = errors
    with Team(analysed.analysis.threads) as team:
        side = Run(analysed, team)
        side.iterate(Watch(gap, residual, int(work / analysed.analysis.work), *dual))
        yield side


def _untied(run: Run) -> tuple[Point, Point] | None:
    """The best point with its ties broken: on its closed limits, and as the runs left it."""
    assert run.best is not None
    snapped = face.snapped(run.form, run.best)
    optimal = face.optimal_face(run.form, snapped)
    if not optimal.program.cost.any():
        return None
    analysed = Analysed(optimal.program, run.analysed.threads)
    with _side_run(run, TIES_SHARE, analysed, face.GAP, face.RESIDUAL) as tied:
        if tied.best is None or not tied.watch.is_feasible:
            return None
        inner = run.best._replace(x=run.best.x.copy())
        snapped.x[optimal.moving] = tied.in_program(face.snapped(tied.form, tied.best))[0]
        inner.x[optimal.moving] = tied.in_program(tied.best)[0]
    return snapped, inner


def _lowered(run: Run, lower: prices.LeastPrices, result: Result) -> Result:
    """With the least prices. If their share of the work finds none, the barrier's stay."""
    p, analysed = run.best, Analysed(lower.program, run.analysed.threads, in_units=True)
    assert p is not None
    gap, dual = max(prices.GAP, run.watch.gap), max(prices.DUAL_RESIDUAL, run.watch.dual_residual)
    errors = (gap, prices.RESIDUAL, dual)
    with _side_run(run, PRICES_SHARE, analysed, *errors) as least:
        if least.best is None or not least.watch.is_dual_feasible:
            none = lower.priced(p, np.zeros(analysed.shape[0]))
            return result._replace(other_duals=run.in_program(none)[1])
        duals = run.in_program(lower.priced(p, least.in_program(least.best)[1]))[1]
    return result._replace(duals=duals, other_duals=result.duals, is_lowered=True)


def load() -> None:
    """Load every kernel, after compiling them if need be."""
    load_kernels()
