"""Running attempts, several at once where allowed, until one gives an acceptable answer."""

from __future__ import annotations

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from esm_ext.common.resources import available_memory
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.protocol.offers import Attempt
from esm_ext.protocol.registry import blaming
from esm_ext.reports.report import Trial
from esm_ext.solvers import rival
from esm_ext.solvers.solver import Solver

CORE = "core"
# A rough ceiling on what one barrier solve holds, its factor included.
BYTES_PER_NONZERO = 1500
# Seconds until the first progress line; each later wait is longer, up to a minute.
FIRST_PROGRESS = 5.0
# How long the winner waits for the others. One that is inside presolve stops soon after.
STOP_GRACE = 0.25

# Says whether an answer ends the race, and why or why not.
Judge = Callable[[Solution], tuple[bool, str]]


def lanes_for(problem: Problem, solver: Solver) -> int:
    """How many attempts fit the user's threads and the memory that is free."""
    fit = available_memory() // (BYTES_PER_NONZERO * max(problem.matrix.nnz, 1))
    return int(max(1, min(solver.cores, fit)))


@dataclass(eq=False)
class Lane:
    plugin: str
    attempt: Attempt
    solver: Solver
    judge: Judge
    started: float = field(default_factory=time.perf_counter)
    finished: threading.Event = field(default_factory=threading.Event)


class Race:
    """Starts attempts in order. Only the first of those running writes the solver's log.

    `untouched` is the user's Problem and the judge of its answers, for an attempt's guard.
    `is_settled` tells whether the last claim that there is no optimum needs no more proof.
    """

    def __init__(
        self,
        solver: Solver,
        judge: Judge,
        lanes: int,
        untouched: tuple[Problem, Judge] | None,
        is_settled: Callable[[], bool] = lambda: False,
    ) -> None:
        self._is_settled = is_settled
        self.solver, self.judge, self.lanes, self.untouched = solver, judge, lanes, untouched
        self._guard: Lane | None = None
        self._racers = 1
        self.trials: list[Trial] = []
        self.winner: str | None = None
        self._running: list[Lane] = []
        self._news: queue.SimpleQueue[Lane | BaseException] = queue.SimpleQueue()
        self._judging = threading.Lock()
        self._over = self._only_guard = False
        self._failures = 0
        self._started = time.perf_counter()

    def run(
        self, attempts: Sequence[tuple[str, Attempt]], most_failures: float = math.inf
    ) -> list[tuple[str, Attempt]]:
        """Gives the attempts that never started. None does once so many answers have failed."""
        waiting = deque(attempts)
        self._racers = sum(attempt.races for _, attempt in attempts)
        started, patience = self._started, FIRST_PROGRESS
        progress_at = started + patience
        try:
            while not (self._over or self.solver.stop.is_set()):
                while waiting and self._has_room(waiting[0][1]) and not self.solver.ended:
                    if self._failures >= most_failures or self._only_guard:
                        break
                    self._start(*waiting.popleft())
                if not self._running:
                    break
                self._wait()
                if (now := time.perf_counter()) > progress_at and self._running:
                    names = " and ".join(lane.attempt.name for lane in self._running)
                    self.solver.log.line(f"esm-ext: {now - started:.0f} s, running {names}")
                    patience = min(patience * 1.5, 60.0)
                    progress_at = now + patience
        finally:
            self._stop_all()
        return list(waiting)

    def _has_room(self, attempt: Attempt) -> bool:
        others = [lane for lane in self._running if lane is not self._guard]
        racing = attempt.races and all(lane.attempt.races for lane in others)
        racing &= time.perf_counter() - self._started >= attempt.delay
        return (racing or not others) and len(self._running) < self.lanes

    def _start(self, plugin: str, attempt: Attempt) -> None:
        solver = self.solver
        if any(lane is not self._guard for lane in self._running):
            solver = solver.quiet()
        sharing = min(
            self.lanes, (self._racers if attempt.races else 1) + (self._guard in self._running)
        )
        if sharing > 1 and (threads := solver.dialect.threads):
            solver = solver.with_options({threads: max(1, solver.cores // sharing)})
        self.solver.log.line(f"esm-ext: starting {attempt.name}")
        if attempt.guard and self.untouched and not self._guard:
            problem, judge = self.untouched
            # It must leave the attempt as much memory as it takes itself.
            if 2 * rival.BYTES_PER_NONZERO * problem.matrix.nnz < available_memory():
                stock = rival.Rival(problem, attempt.guard, self.solver)
                beside = Attempt("stock's method", stock.run)
                self._guard = self._launch(CORE, beside, self.solver.quiet(), judge)
                solver = solver.replace(rival=stock)
        self._launch(plugin, attempt, solver, self.judge)

    def _launch(self, plugin: str, attempt: Attempt, solver: Solver, judge: Judge) -> Lane:
        lane = Lane(plugin, attempt, solver.replace(stop=threading.Event()), judge)
        self._running.append(lane)
        threading.Thread(target=self._work, args=(lane,), name=f"esm-ext-{plugin}").start()
        return lane

    def _wait(self) -> None:
        try:
            news = self._news.get(timeout=0.1)
        except queue.Empty:
            return
        if isinstance(news, BaseException):
            raise news
        self._running.remove(news)
        if news.solver.rival and not self._over:
            news.solver.rival.resume(beside=False)

    def _work(self, lane: Lane) -> None:
        try:
            with blaming(lane.plugin):
                answers = 0
                for solution in lane.attempt.run(lane.solver):
                    answers += 1
                    if self._submit(lane, solution):
                        break
            if not (answers or self._over):
                seconds = time.perf_counter() - lane.started
                self.trials.append(Trial(lane.plugin, lane.attempt.name, "stopped", seconds))
        except BaseException as error:
            self._news.put(error)
        finally:
            lane.finished.set()
            self._news.put(lane)

    def _submit(self, lane: Lane, solution: Solution) -> bool:
        with self._judging:
            if not self._over:
                seconds = time.perf_counter() - lane.started
                self._over, outcome = lane.judge(solution)
                method = solution.method or lane.attempt.name
                self.trials.append(Trial(lane.plugin, method, outcome, seconds))
                lane.started = time.perf_counter()
                # An interior point may fail for being one, which the next method mends.
                is_exact = solution.vertex or solution.duals is None
                self._failures += solution.primal is not None and is_exact and not self._over
                if self._over and solution.status.has_no_optimum and not self._is_settled():
                    if self._is_guarded(lane):
                        # The untouched solve has the last word on that, and is under way already.
                        self._over, self._only_guard = False, True
                        return True
                    if lane is self._guard and self._is_barrier_at_work():
                        # Stock's barrier may err. Ours ends with an optimum or a certificate.
                        self._over, self._only_guard = False, True
                        return True
                if self._over:
                    self.winner = lane.plugin
                    self._halt(other for other in self._running if other is not lane)
                else:
                    self.solver.log.line(f"esm-ext: {method}: {outcome}")
            return self._over

    def _is_guarded(self, lane: Lane) -> bool:
        guard = self._guard
        return guard is not None and guard is not lane and not guard.finished.is_set()

    def _is_barrier_at_work(self) -> bool:
        return any(lane.solver.rival and not lane.finished.is_set() for lane in self._running[:])

    def _halt(self, lanes: Iterable[Lane]) -> None:
        for lane in list(lanes):
            if not (lane.finished.is_set() or lane.solver.stop.is_set()):
                seconds = time.perf_counter() - lane.started
                self.trials.append(Trial(lane.plugin, lane.attempt.name, "stopped", seconds))
            lane.solver.stop.set()

    def _stop_all(self) -> None:
        with self._judging:
            self._over = True
            if self.winner is None:
                self._halt(self._running)
        until = time.monotonic() + STOP_GRACE
        for lane in self._running:
            lane.finished.wait(max(until - time.monotonic(), 0.0))
