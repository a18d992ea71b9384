"""One run of the method: its restarts, its reports of progress, and its result.

An early stall usually means that the solution lies far beyond the start, as when a penalty cost
binds. The second start is therefore above the highest cost, and has no steps beyond the boundary.
If it stalls near the optimum, with values so large that rho holds them back, a third has a much
smaller rho. Single precision's rho can hold values back too, so a run that stalls while its
objective still falls starts again in double precision alone.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeVar

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier import warm_start
from esm_ext.barrier.algorithm import iterations
from esm_ext.barrier.analysis import NormalisedProblem
from esm_ext.barrier.interface import Analysis, Ending, Optimum, Progress, Result, Stage
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.step import Measures, RunInterruptedError
from esm_ext.barrier.termination import TerminationMonitor

Value = TypeVar("Value")

OnProgress = Callable[[Analysis | Progress | Stage | Optimum], object]


class BarrierSolver:
    """Its points are in the order of `form`, and in the units of `analysed`."""

    def __init__(
        self,
        analysed: NormalisedProblem,
        threads: WorkerThreads,
        monitor: TerminationMonitor,
        on_progress: OnProgress = lambda _: None,
        checkpoint_seconds: float = math.inf,
    ) -> None:
        self._checkpoint_seconds, self._checkpoint_at = checkpoint_seconds, time.monotonic()
        self.analysed, self.monitor = analysed, monitor
        self.report = on_progress
        self.iterate = analysed.first_iterate(threads)
        self.iterate.is_single_precision = analysed.is_dense
        self.form, self.ending, self.is_warm = self.iterate.form, Ending.STALLED, False

    def solve(self, *, trusts_start: bool = False) -> None:
        """An early stall usually means that the solution lies far beyond the start."""
        if self.analysed.warm_start:
            self._start_warm(self.analysed.warm_start, is_trusted=trusts_start)
        if not self.is_warm:
            self._follow_the_path()
        monitor = self.monitor
        if monitor.has_stalled_early and self.analysed.is_dense and monitor.is_objective_falling:
            # The large rho of single precision has held values back until mu was too small.
            self._start_cold(single_precision=False)
            self._follow_the_path()
        if monitor.has_stalled_early:
            self._start_again(slight_rho=False)
        if monitor.has_stalled_early and monitor.is_worth_keeping and self.iterate.is_held_back():
            self._start_again(slight_rho=True)
        assert monitor.ending is not None
        self.ending = monitor.diagnosis() if monitor.has_stalled_early else monitor.ending

    def _start_warm(self, earlier: Optimum, *, is_trusted: bool) -> None:
        """If that does not lead to an optimum, the iterate is left at the cold start.

        It runs in double precision, as single would raise its small residuals.
        """
        iterate, monitor, self.analysed.warm_start = self.iterate, self.monitor, None
        if first := self._despite_losses(partial(self._recentred, earlier, is_trusted)):
            self._follow_the_path(None if is_trusted else tuned.WARM_TRIAL)
            is_open = monitor.ending is None
            if is_open and not warm_start.has_jammed(first, self._despite_losses(iterate.measure)):
                self._follow_the_path()
            self.is_warm = monitor.is_accurate or monitor.ending is Ending.CONVERGED
        if not self.is_warm:
            self._start_cold(single_precision=self.analysed.is_dense)

    def _start_cold(self, *, single_precision: bool) -> None:
        self.iterate.start(self.analysed.guess)
        self.iterate.is_single_precision = single_precision
        self.monitor.forget_progress()
        self.monitor.may_shift = True

    def _recentred(self, earlier: Optimum, is_trusted: bool) -> Measures | None:
        iterate = self.iterate
        warm_start.place(self.form, iterate.point, earlier)
        if not warm_start.recentre(
            iterate, warm_start.size_of_costs(iterate), is_trusted=is_trusted
        ):
            return None
        return iterate.measure()

    def _start_again(self, *, slight_rho: bool) -> None:
        self.iterate.start_far(self.analysed.guess, slight_rho=slight_rho)
        self.monitor.forget_progress()
        self.monitor.may_shift = False
        self._follow_the_path()

    def sharpen(self) -> None:
        """After it has converged, go on to a smaller residual. If that fails, the point stands."""
        self.monitor = self.monitor.sharper()
        self._follow_the_path()

    def _follow_the_path(self, steps: int | None = None) -> None:
        self._despite_losses(partial(self._iterate_and_report, steps))

    def _despite_losses(self, work: Callable[[], Value]) -> Value:
        """When a cluster loses a worker, the iterate goes back a few steps."""
        while True:
            try:
                return work()
            except RunInterruptedError:
                self.monitor.forget_the_best()

    def _iterate_and_report(self, steps: int | None) -> None:
        unit = self.analysed.value_unit * self.analysed.price_unit
        started = time.perf_counter()
        for now in islice(iterations(self.iterate, self.monitor), steps):
            progress = Progress(
                iteration=self.monitor.iterations,
                objective=now.objective * unit,
                dual_objective=now.dual_objective * unit,
                primal_residual=now.primal_residual,
                dual_residual=now.dual_residual,
                gap=now.gap,
                seconds=time.perf_counter() - started,
                iterations_left=self.monitor.iterations_left(),
                checkpoint=self._checkpoint(),
            )
            self.report(progress)
            started = time.perf_counter()
        self.iterate.bring_up_to_date()

    def _checkpoint(self) -> Optimum | None:
        if time.monotonic() < self._checkpoint_at + self._checkpoint_seconds:
            return None
        self.iterate.bring_up_to_date()
        self._checkpoint_at = time.monotonic()
        return self._as_optimum(self.iterate.point)

    def _as_optimum(self, p: Point) -> Optimum:
        a = self.analysed
        return warm_start.optimum_of(self.form, p, a.shape).times(a.value_unit, a.price_unit)

    def restored(self, p: Point) -> tuple[Floats, Floats]:
        """The ArrayProblem's columns and row duals."""
        primal, duals = self.form.restore(self.analysed.shape, p.x, p.v, p.z)
        return primal * self.analysed.value_unit, duals * self.analysed.price_unit

    def result(self) -> Result:
        m = self.monitor
        primal, duals = (None, None) if m.best is None else self.restored(m.best)
        found = (self.ending, self.analysed.analysis, primal, duals, m.error, m.iterations)
        return Result(*found, is_warm=self.is_warm)

    def optimum(self) -> Optimum | None:
        """For the warm start of a later solve."""
        m = self.monitor
        is_optimal = m.is_accurate or self.ending is Ending.CONVERGED
        return self._as_optimum(m.best) if m.best and is_optimal else None
