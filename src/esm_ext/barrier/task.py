"""The barrier from start to end, as a helper process runs it."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.analysis import AnalysedProblem, NormalisedProblem
from esm_ext.barrier.cleanup import cleaned_result
from esm_ext.barrier.cluster.connection import connected
from esm_ext.barrier.cluster.coordinator import DistributedProblem
from esm_ext.barrier.interface import ArrayProblem, Ending, Request, Result
from esm_ext.barrier.jit.kernels import load_kernels
from esm_ext.barrier.linalg.ordering import KeptOrdering
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.solver import BarrierSolver, OnProgress
from esm_ext.barrier.termination import TerminationMonitor

# A helper process outlives a solve, and so serves the next one of a study.
_ordering = KeptOrdering()


def solve(
    problem: ArrayProblem, request: Request, on_progress: OnProgress = lambda _: None
) -> Result:
    """`on_progress` gets the Analysis, each iteration's Progress, and each later Stage."""
    with np.errstate(all="ignore"), ExitStack() as stack:
        analysed = _analysed(problem, request, stack)
        del problem
        analysis = analysed.analysis
        on_progress(analysis)
        if analysis.memory > request.memory:
            return Result(Ending.TOO_LARGE, analysis)
        if analysis.work > request.work:
            return Result(Ending.WORK_LIMIT, analysis)
        threads = stack.enter_context(WorkerThreads(analysis.threads))
        monitor = TerminationMonitor(request.gap, request.residual)
        solver = BarrierSolver(analysed, threads, monitor, on_progress, request.checkpoint_seconds)
        solver.solve(trusts_start=request.trusts_start)
        if request.is_reviewed and (optimum := solver.optimum()) and on_progress(optimum):
            return Result(Ending.REJECTED, analysis)
        is_cleaned = monitor.best is not None and (request.exact or request.sparse)
        result = cleaned_result(solver, sparse=request.sparse) if is_cleaned else solver.result()
        return result._replace(optimum=solver.optimum() if request.gives_optimum else None)


def _analysed(problem: ArrayProblem, request: Request, stack: ExitStack) -> NormalisedProblem:
    if request.scheduler:
        threads = stack.enter_context(WorkerThreads(request.threads))
        return DistributedProblem(
            problem, threads, stack.enter_context(connected(request.scheduler))
        )
    _ordering.room = tuned.ORDERING_BYTES if request.keeps_ordering else 0.0
    return AnalysedProblem(problem, request.threads, orderings=_ordering)


def barrier(parcel: list[ArrayProblem], request: Request, on_progress: OnProgress) -> Result:
    """Takes the problem out of its list, so that its arrays are freed once they are analysed."""
    return solve(parcel.pop(), request, on_progress)


def load() -> None:
    """Load the kernels' machine code, after compiling it if that has not been done."""
    load_kernels()
