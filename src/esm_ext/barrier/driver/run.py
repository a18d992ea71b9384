"""Running esm-ext's barrier on a Problem. Its word is never final: a check follows."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from esm_ext.barrier.driver.inner import InnerProblem
from esm_ext.barrier.interface import (
    Analysis,
    ArrayProblem,
    Ending,
    Optimum,
    Progress,
    Request,
    Result,
    Stage,
)
from esm_ext.common.heap import trim_heap
from esm_ext.common.resources import available_memory
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.structure import is_small
from esm_ext.processes import helpers
from esm_ext.solvers.box import Estimate
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

# The indices of the standard form have 32 bits, and a row may give it two limits.
MOST_NONZEROS = 1_000_000_000
CHECKPOINT_SECONDS = 120.0
# Every fifth iteration is logged, and each one that takes over so many seconds.
LINE_EVERY, SLOW_ITERATION = 5, 5.0
TASK = "esm_ext.barrier.task:barrier"


@dataclass(frozen=True, eq=False)
class BarrierRun:
    """How a run ended, and its best point.

    Attributes
    ----------
    ending
        None if it was stopped, or its process failed.
    sparse
        An optimum with about as few non-zeros as a vertex, if that was asked for and reached.
    cleanup_seconds
        All that followed the last iteration.
    progress
        The seconds, objective and bound of each iteration, in the user's units.
    is_feasible
        Whether `sparse`, or else the estimate, was brought onto the rows to the last digits.
    ray
        If that failed: a multiplier for each row, which may be Farkas's certificate.
    central_duals
        The barrier's own, if some were high and not unique. The estimate's are then the least.
    has_run_away
        Whether the barrier's own are far above the least.
    lacks_least_prices
        Whether those were sought in vain.
    is_warm
        Whether it came to its end from the `start` that it was given.
    next_start
        The `start` for a similar Problem, if one was asked for and an optimum was reached.
    """

    ending: Ending | None
    analysis: Analysis | None = None
    estimate: Estimate | None = None
    sparse: Floats | None = None
    seconds_per_iteration: float = math.nan
    cleanup_seconds: float = 0.0
    progress: Sequence[dict[str, float]] = ()
    is_feasible: bool = False
    ray: Floats | None = None
    central_duals: Floats | None = None
    has_run_away: bool = False
    lacks_least_prices: bool = False
    is_warm: bool = False
    next_start: Solution | None = None


def barrier_estimate(problem: Problem, solver: Solver, tolerance: float = 1e-7) -> Estimate | None:
    """Estimate the optimum of an LP or QP; None if that was stopped or broke down."""
    return run_barrier(problem, solver, tolerance, tolerance).estimate


def run_barrier(
    problem: Problem,
    solver: Solver,
    gap: float,
    residual: float,
    *,
    sparse: bool = False,
    most_work: float = math.inf,
    exact: bool = False,
    tolerance: Floats | None = None,
    start: Solution | None = None,
    trusts_start: bool = False,
    gives_start: bool = False,
    keeps_ordering: bool = False,
    scheduler: str | None = None,
    checkpoint: Callable[[Solution], None] | None = None,
    rejects: Callable[[Solution], bool] | None = None,
) -> BarrierRun:
    """Iterate to these relative errors, unless an iteration takes over `most_work` nanoseconds.

    With `exact` or `sparse`, the values are then brought onto the rows and the prices lowered.
    `tolerance` says by how much each row may then be missed. `start` is the `next_start` of a
    run on a similar Problem, which `gives_start` asks for. `checkpoint` gets such a start from
    the present point, now and then. `rejects` gets the optimum, and may spare it the clean-up.
    With a Dask `scheduler`, its workers do the work.
    """
    if problem.matrix.nnz > MOST_NONZEROS:
        logger.warning("esm-ext: its barrier takes at most %s non-zeros.", f"{MOST_NONZEROS:,}")
        return BarrierRun(Ending.TOO_LARGE)
    if (inner := InnerProblem(problem)).has_an_impossible_row():
        return BarrierRun(Ending.INFEASIBLE)
    seconds = CHECKPOINT_SECONDS if checkpoint else math.inf
    extras = (gives_start, keeps_ordering, scheduler, seconds, trusts_start, bool(rejects))
    request = Request(
        gap, residual, solver.cores, sparse, available_memory(), most_work, exact, *extras
    )
    parcel = [inner.arrays(tolerance, start)]
    listener = _Listener(inner, solver, parcel, checkpoint, rejects)
    arguments = {"parcel": parcel, "request": request}
    result = helpers.run(helpers.BARRIER, TASK, arguments, lambda: solver.ended, listener)
    return BarrierRun(None) if result is None else _restored(result, inner, listener)


def _restored(result: Result, inner: InnerProblem, listener: _Listener) -> BarrierRun:
    x, primal = result.primal, inner.values(result.primal)
    if x is None or primal is None or result.duals is None:
        return BarrierRun(result.ending, result.analysis)
    return BarrierRun(
        result.ending,
        result.analysis,
        Estimate(primal, inner.prices(result.duals, x), result.error, result.iterations),
        inner.values(result.sparse),
        float(np.median(listener.seconds or 0.0)),
        time.monotonic() - listener.iterated,
        listener.progress,
        result.is_feasible,
        inner.multipliers(result.ray),
        inner.prices(result.central_duals, x),
        result.has_run_away,
        result.lacks_least_prices,
        result.is_warm,
        inner.as_start(result.optimum) if result.optimum else None,
    )


class _Listener:
    """Logs the barrier's progress, and saves its checkpoints."""

    def __init__(
        self,
        inner: InnerProblem,
        solver: Solver,
        parcel: list[ArrayProblem],
        checkpoint: Callable[[Solution], None] | None,
        rejects: Callable[[Solution], bool] | None,
    ) -> None:
        self.problem, self.solver = inner.problem, solver
        self._inner, self._parcel, self._checkpoint = inner, parcel, checkpoint
        self._rejects = rejects
        self._started = self.iterated = time.monotonic()
        self.seconds: list[float] = []
        self.progress: list[dict[str, float]] = []

    def __call__(self, progress: Analysis | Progress | Stage | Optimum) -> bool:
        if isinstance(progress, Optimum):
            return bool(self._rejects and self._rejects(self._inner.as_start(progress)))
        if isinstance(progress, Stage):
            self.solver.log.line(f"esm-ext: {progress}")
        elif isinstance(progress, Analysis):
            # The helper has its own copy by now, and is about to need the memory.
            self._parcel.clear()
            if not is_small(self.problem):
                trim_heap()
            self._describe(progress)
        else:
            self.seconds.append(progress.seconds)
            self._note(progress)
            if progress.checkpoint and self._checkpoint:
                self._checkpoint(self._inner.as_start(progress.checkpoint))
        return False

    def _describe(self, a: Analysis) -> None:
        self.solver.log.line(
            f"esm-ext: barrier on {a.equations:,} equations, {a.border:,} in the border; "
            f"{a.flops:.1e} flops to factorise, about {a.memory / 2**20:,.0f} MiB, "
            f"{a.threads} thread{'s' * (a.threads > 1)}"
            + f" here; Dask workers: {a.workers}"
            * bool(a.workers)
        )

    def _note(self, now: Progress) -> None:
        p, scale = self.problem, self.solver.objective_scale
        objective, bound = (
            (p.sign * side + p.offset) / scale for side in (now.objective, now.dual_objective)
        )
        self.iterated = time.monotonic()
        seconds = self.iterated - self._started
        self.progress.append({"seconds": seconds, "objective": objective, "bound": bound})
        if now.iteration % LINE_EVERY == 0 or now.seconds > SLOW_ITERATION:
            left = _roughly(now.iterations_left * float(np.median(self.seconds[-LINE_EVERY:])))
            self.solver.log.line(
                f"esm-ext: {now.iteration:3} objective {objective: .6e} bound {bound: .6e} "
                f"residuals {now.primal_residual:.0e} {now.dual_residual:.0e} gap {now.gap:.0e}, "
                f"{left} left"
            )


def _roughly(seconds: float) -> str:
    return f"about {seconds / 60:.0f} min" if seconds > 100 else f"about {math.ceil(seconds)} s"
