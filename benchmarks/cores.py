"""The barrier on two cores, and a projection for many from the time of each task."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

from benchmarks import cases
from benchmarks.harness import Result, measure, stopwatch, table
from benchmarks.store import Run, main
from esm_ext.api import Solver, blas_threads, configure, prepare
from esm_ext.barrier.algorithm import take_step
from esm_ext.barrier.analysis import AnalysedProblem
from esm_ext.barrier.driver.inner import as_arrays
from esm_ext.barrier.interface import ArrayProblem
from esm_ext.barrier.linalg import ordering
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.common.heap import trim_heap

MODEL = "eur-sec37@365"
REAL, PROJECTED = (1, 2), (4, 16, 64)
ITERATIONS, WAKINGS = 3, 2000


class InTurn(WorkerThreads):
    """Runs the threads' tasks in turn, and counts what running them together would save."""

    def __init__(self, size: int, waking: float) -> None:
        super().__init__(1)
        self.size, self.saved, self._waking = size, 0.0, waking

    def of(self, size: int) -> InTurn:
        self.size = size
        return self

    def run(self, work: Callable[[int], Any], count: int | None = None) -> list[Any]:
        results, busy = [], np.zeros(count or self.size)
        for thread in range(len(busy)):
            started = time.perf_counter()
            results.append(work(thread))
            busy[thread] = time.perf_counter() - started
        self._count(busy)
        return results

    def deal(self, work: Callable[[int, Any], None], jobs: Sequence[Any]) -> None:
        busy = np.zeros(min(len(jobs), self.size))
        for job in jobs:
            started, thread = time.perf_counter(), int(busy.argmin())
            work(thread, job)
            busy[thread] += time.perf_counter() - started
        self._count(busy)

    def _count(self, busy: np.ndarray) -> None:
        # Python wakes one thread after another.
        self.saved += busy.sum() - (busy + self._waking * np.arange(len(busy))).max()


def _seconds_to_wake_a_thread() -> float:
    result: Result = {}
    with WorkerThreads(2) as threads, stopwatch(result):
        for _ in range(WAKINGS):
            threads.run(int)
    return float(result["seconds"] / WAKINGS)


def reduced(folder: Path, name: str) -> ArrayProblem:
    problem = cases.problem(folder, name)
    context = configure(problem, {"deterministic": True}, Solver(), [])
    return as_arrays(prepare(problem, context).problem)


def iteration(problem: ArrayProblem, size: int) -> Result:
    """The shortest of a few, in double precision."""
    result: Result = {}
    threads = WorkerThreads(size) if size in REAL else InTurn(size, _seconds_to_wake_a_thread())
    trim_heap()
    before, times = psutil.Process().memory_info().rss, []
    with blas_threads(1), np.errstate(all="ignore"):
        ordered = InTurn(1, 0.0)
        with (
            stopwatch(result, "analysis"),
            mock.patch.object(ordering, "WorkerThreads", ordered.of),
        ):
            iterate = AnalysedProblem(problem, size).first_iterate(threads)
        result["analysis"] -= ordered.saved + getattr(threads, "saved", 0.0)
        first = iterate.copy_of_point()
        # The first also gets its memory from the system.
        for _ in range(1 + ITERATIONS):
            iterate.resume(first)
            saved = getattr(threads, "saved", 0.0)
            with stopwatch(result):
                take_step(iterate, iterate.measure())
            times.append(result["seconds"] - (getattr(threads, "saved", 0.0) - saved))
    held = (psutil.Process().memory_info().rss - before) / 2**20
    return result | {"seconds": min(times), "held": held}


def on_each_size(folder: Path, name: str) -> dict[str, Result]:
    problem = reduced(folder, name)
    return {str(size): measure(iteration, problem, size) for size in (*REAL, *PROJECTED)}


def section(run: Run) -> str:
    rows = [
        {"threads": size if int(size) in REAL else f"{size}, projected"}
        | {"seconds": f"{found['seconds']:.2f}"}
        | {"speed-up": f"{sizes['1']['seconds'] / found['seconds']:.1f}x"}
        | {"MiB": f"{found['held']:.0f}", "analysis, seconds": f"{found['analysis']:.1f}"}
        for sizes in run.rows([MODEL], lambda name: on_each_size(run.models, name)).values()
        for size, found in sizes.items()
    ]
    return f"""
## Many cores

One iteration of the barrier on {MODEL}, in double precision: the shortest of {ITERATIONS}. The
machine has two cores, so larger figures are projections. The work is cut up for that many threads,
and their tasks are run one after another and timed. Each phase then counts as long as its busiest
thread would take, with the measured time to wake each thread. Whatever runs on one thread counts in
full. The projection leaves out that real cores share their caches and their way to the memory.

{table(rows)}
"""


if __name__ == "__main__":
    main(section)
