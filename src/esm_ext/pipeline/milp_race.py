"""A MILP's race: stock's branch and bound from the first moment, and our attempts beside it."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from functools import partial

from esm_ext.pipeline.giving_way import FULL_SHARE, Situation
from esm_ext.pipeline.judge import Judge
from esm_ext.pipeline.race import CORE, Lane, Race
from esm_ext.pipeline.stock_search import StockSearch
from esm_ext.problems.solution import Solution
from esm_ext.problems.structure import is_small
from esm_ext.protocol.offers import Attempt
from esm_ext.reports.report import Trial
from esm_ext.solvers import repairs
from esm_ext.solvers.board import Board
from esm_ext.solvers.pace import Share
from esm_ext.solvers.solver import Solver

# A small MILP is often solved before a process has started, so stock's waits this many seconds.
HEAD_START = 0.15
# On one core our methods get these seconds before their share counts.
FIRST_STRETCH = 0.2
STOCK = "stock's branch and bound"


class MilpRace(Race):
    """Our attempts run one at a time. Every design and bound is shared as it is found."""

    def __init__(self, judge: Judge, stock: StockSearch | None) -> None:
        super().__init__(judge.prepared.context.solver, judge.transformed, 2, None)
        self._whole_judge, self._problem = judge, judge.prepared.original
        self._stock, self._is_small = stock, is_small(self._problem)
        self._board = Board(self._from_a_plugin)
        self._done = threading.Event()
        grace = FIRST_STRETCH if self.solver.cores == 1 else 0.0
        self._pace = Share(self._share, grace, self._done, self.solver.deadline)
        self._improved_at: float | None = None
        self._ours: Lane | None = None
        self._lines = 0

    def _has_room(self, attempt: Attempt) -> bool:
        return all(lane is self._guard for lane in self._running)

    def _start(self, plugin: str, attempt: Attempt) -> None:
        self.solver.log.line(f"esm-ext: starting {attempt.name}")
        # A lane may have news before `_launch` has returned it.
        with self._judging:
            self._start_both(plugin, attempt)

    def _start_both(self, plugin: str, attempt: Attempt) -> None:
        solver = self.solver.replace(board=self._board)
        if attempt.guard and self._stock and not self._guard:
            self._board.has_stock = True
            beside, judge = Attempt(STOCK, partial(self._run_stock, self._stock)), self._whole_judge
            self._guard = self._launch(CORE, beside, judge.context.solver, judge.untransformed)
        if self._guard in self._running:
            solver = solver.with_options({"threads": max(solver.cores - 1, 1)})
            solver = solver if self._is_small else solver.quiet()
            solver = solver.replace(pace=self._pace)
        self._ours = self._launch(plugin, attempt, solver, self.judge)

    def _share(self) -> float:
        if self._board.stock_has_ended.is_set() or self._stock is None:
            return FULL_SHARE
        return Situation(
            self.solver.cores,
            self._stock.cores_in_use(),
            time.perf_counter() - self._started,
            self._whole_judge.standings.gap,
            self._improved_at,
            proves=self._ours is not None and self._ours.attempt.proves,
        ).share

    def _run_stock(self, stock: StockSearch, solver: Solver) -> Iterator[Solution]:
        try:
            if self._is_small and solver.stop.wait(min(HEAD_START, solver.remaining)):
                return
            found = stock.follow(self._from_stock, solver.stop)
            yield (found := found.replace(method=f"untransformed {found.method}".strip()))
            if found.is_optimal and (design := repairs.polished(self._problem, found, solver)):
                yield design
        finally:
            self._board.stock_has_ended.set()
            self._done.set()

    def _from_stock(self, found: Solution) -> None:
        found = found.replace(method=f"untransformed {found.method}")
        self._take(found, is_transformed=False)

    def _from_a_plugin(self, found: Solution) -> None:
        if design := self._take(found, is_transformed=True):
            assert design.primal is not None
            self._board.design, self._improved_at = found, time.perf_counter() - self._started
            if self._stock:
                self._stock.branching.offer(design.primal)

    def _take(self, found: Solution, *, is_transformed: bool) -> Solution | None:
        """Gives the design in the user's units, if it is the best so far."""
        judge, standings = self._whole_judge, self._whole_judge.standings
        with self._judging:
            lane = self._ours if is_transformed else self._guard
            if self._over or lane is None:
                return None
            before = standings.design
            if judge.interim(found, lane.attempt.name, is_transformed=is_transformed):
                seconds = time.perf_counter() - lane.started
                self.trials.append(Trial(lane.plugin, judge.solution.method, "passed", seconds))
                self._over, self.winner = True, lane.plugin
                self._halt(other for other in self._running if other is not lane)
                lane.solver.stop.set()
            # Stock's news are in its own log, if that is shown.
            for entry in (
                standings.history[self._lines :] if is_transformed or not self.solver.log else ()
            ):
                self.solver.log.line(_described(entry))
            self._lines = len(standings.history)
            return None if standings.design is before else standings.design

    def _stop_all(self) -> None:
        self._done.set()
        super()._stop_all()


def _described(entry: dict[str, object]) -> str:
    known = [f"{name} {entry[name]:.8g}" for name in ("design", "bound") if entry[name] is not None]
    return f"esm-ext: {entry['by']}: {', '.join(known)}"
