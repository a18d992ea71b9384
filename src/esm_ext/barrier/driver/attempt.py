"""A whole solve by the barrier: run it, then offer its answers, the cheapest first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from esm_ext.barrier.driver.answers import ACCURATE, as_they_are, vertices, with_central_prices
from esm_ext.barrier.driver.certificates import plain_certificates, seek_certificates
from esm_ext.barrier.driver.run import BarrierRun, run_barrier
from esm_ext.barrier.interface import Ending
from esm_ext.barrier.parameters import FACE_GAP, FACE_RESIDUAL
from esm_ext.problems.bounds import rows_to_bounds
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import pivot_work
from esm_ext.protocol.context import Context
from esm_ext.solvers.dialects import Method
from esm_ext.warm_starts.barrier import WarmBarrier

# A barrier point worse than this is no better a start than none.
USELESS_ERROR = 1e-2
# Simplex may go first for this many barrier iterations' worth of pivots.
SIMPLEX_ITERATIONS = 10
# The gap of an interior answer. It is also HiGHS's default.
INTERIOR_GAP = 1e-8
# The check measures each residual at its own part's size, and the barrier at the whole model's.
# So that stops at this fraction of the residual which the solver's options allow.
RESIDUAL_MARGIN = 1e-2
# Where they name none, the check's tolerance counts, up to this.
LOOSEST_RESIDUAL = 1e-4

SUSPICIONS = {
    Ending.INFEASIBLE: Status.INFEASIBLE,
    Ending.UNBOUNDED: Status.INFEASIBLE_OR_UNBOUNDED,
}


def solve_by_barrier(
    problem: Problem,
    context: Context,
    details: dict[str, Any],
    *,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    start: Solution | None = None,
    rejects: Callable[[Solution], bool] | None = None,
) -> Iterator[Solution]:
    """The answers of an attempt, with HiGHS as the context's solver. It adds to `details`.

    `start` is an optimum that is known to be near. Otherwise the context's warm start is tried.
    `rejects` gets the barrier's optimum before its clean-up, and may end the attempt there.
    """
    bounded, undo = rows_to_bounds(problem)
    context = context.selected(problem, undo.kept)
    near = start and undo.reduce(start)
    review = rejects and (lambda optimum: rejects(undo.restore(optimum)))
    solve = _BarrierSolve(bounded, context, details, scheduler, checkpoint, near, review)
    for solution in solve.answers():
        yield solution.restored(undo.restore)


class _BarrierSolve:
    def __init__(
        self,
        problem: Problem,
        context: Context,
        details: dict[str, Any],
        scheduler: str | None,
        checkpoint: Path | None,
        near: Solution | None,
        rejects: Callable[[Solution], bool] | None,
    ) -> None:
        self.problem, self.context, self.solver = problem, context, context.solver
        self._details, self._scheduler, self._near = details, scheduler, near
        self._rejects = rejects
        # A driver's own solves are of other Problems than the one that the file is meant for.
        self._has_checkpoint = bool(checkpoint) and not context.is_subproblem
        units, file = context.units(problem), checkpoint if self._has_checkpoint else None
        self._starts = WarmBarrier(problem, units, context.warm_start, file)
        # By how much each row may be missed: HiGHS's default, in the user's units.
        self._tolerance = np.full(problem.n_rows, Tolerances.absolute * units.rows)

    def answers(self) -> Iterator[Solution]:
        yield from plain_certificates(self.problem)
        errors, most_work = self._errors_to_reach(), self._most_work()
        for gap, residual in errors:
            if (run := self._run(gap, residual, most_work)).ending is Ending.WORK_LIMIT:
                yield from self._by_simplex(run)
                run = self._run(gap, residual, most_work := math.inf)
            yield from self._certificates(run)
            if failure := self._failure(run):
                yield failure
                return
            yield from self._optima(run)

    def _errors_to_reach(self) -> list[tuple[float, float]]:
        """The gap and the residual of each run. A later one follows only a failed check."""
        sharpest, options = (FACE_GAP, FACE_RESIDUAL), self.solver.options
        if not self.context.wants_interior:
            return [sharpest]
        gap = float(options.get("ipm_optimality_tolerance", INTERIOR_GAP))
        names = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        allowed = min(self.context.tolerances.residual, LOOSEST_RESIDUAL)
        residual = min(float(options.get(name, allowed)) for name in names)
        return [(gap, min(residual, max(RESIDUAL_MARGIN * residual, FACE_RESIDUAL))), sharpest]

    def _most_work(self) -> float:
        """Above this for an iteration, simplex's share of work buys a pivot for every equality."""
        p = self.problem
        is_chosen = self.solver.pinned or self.context.names_a_method or self.context.wants_interior
        if p.quadratic is not None or is_chosen:
            return math.inf
        pivots = max(int((p.row_lower == p.row_upper).sum()), p.n_rows / 10)
        return pivot_work(p) * pivots / SIMPLEX_ITERATIONS

    def _by_simplex(self, declined: BarrierRun) -> Iterator[Solution]:
        assert declined.analysis is not None
        pivots = int(SIMPLEX_ITERATIONS * declined.analysis.work / pivot_work(self.problem))
        limited = self.solver.quiet().replace(most_pivots=pivots)
        if (found := limited.solve(self.problem, Method("simplex"))).status is not (
            Status.ITERATION_LIMIT
        ):
            yield found

    def _run(self, gap: float, residual: float, most_work: float) -> BarrierRun:
        warm, starts = self.context.warm_start, self._starts
        run = run_barrier(
            *(self.problem, self.solver, gap, residual),
            sparse=not self.context.wants_interior,
            most_work=most_work,
            exact=True,
            tolerance=self._tolerance,
            start=self._near or starts.start,
            trusts_start=self._near is not None,
            gives_start=warm.wants_solution,
            keeps_ordering=warm.is_in_memory,
            scheduler=self._scheduler,
            rejects=self._rejects,
            checkpoint=starts.save_checkpoint if self._has_checkpoint else None,
        )
        if run.estimate and (analysis := run.analysis):
            if analysis.has_earlier_ordering:
                warm.reused.append("the ordering")
            starts.note_run(was_warm=run.is_warm, next_start=run.next_start)
            self._details.update(
                barrier_iterations=run.estimate.iterations,
                threads=analysis.threads,
                seconds_per_iteration=run.seconds_per_iteration,
                cleanup_seconds=run.cleanup_seconds,
                progress=list(run.progress),
                flops=analysis.flops,
                megabytes=round(analysis.memory / 2**20),
                **({"workers": analysis.workers} if analysis.workers else {}),
            )
        return run

    def _certificates(self, run: BarrierRun) -> Iterator[Solution]:
        is_in_doubt = not run.is_feasible or run.ending is Ending.UNBOUNDED
        if run.estimate and is_in_doubt and (self.problem.lower <= self.problem.upper).all():
            certificates = seek_certificates(self.problem, self.solver, run)
            # After convergence only its own ray is worth a look, and no second run.
            yield from islice(certificates, 1 if run.ending is Ending.CONVERGED else None)

    def _failure(self, run: BarrierRun) -> Solution | None:
        if run.ending in SUSPICIONS:
            return Solution(SUSPICIONS[run.ending], method="barrier")
        if run.estimate and (run.estimate.error <= USELESS_ERROR or run.ending != Ending.STALLED):
            return None
        status = self.solver.ended or Status.UNKNOWN
        return Solution(status, method=f"barrier, {run.ending or 'stopped'}")

    def _optima(self, run: BarrierRun) -> Iterator[Solution]:
        p, interior, is_linear = self.problem, run.estimate, self.problem.quadratic is None
        assert interior is not None
        points = {"barrier, interior point": interior.primal}
        if self.context.wants_interior:
            yield from as_they_are(p, points, run)
            return
        if not is_linear or (interior.error <= ACCURATE and not self.context.wants_vertex):
            yield from as_they_are(p, {"barrier, sparse point": run.sparse} | points, run)
        if is_linear:
            estimate = interior if run.sparse is None else replace(interior, primal=run.sparse)
            for vertex in vertices(p, estimate, self.solver.quiet()):
                self._details["pivots"] = vertex.iterations
                vertex = vertex.replace(method=f"barrier, {vertex.method}")
                yield with_central_prices(p, vertex, run)
