"""The Scheduler: runs attempts one after another, until the check has settled the answer."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.problems.solution import Solution
from esm_ext.protocol.offers import Attempt
from esm_ext.protocol.registry import blaming
from esm_ext.reports.record import Trial
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext.solvers.solver import Solver

CORE = "core"
# Seconds until the first line on what is running. Each later wait is longer, up to the second.
FIRST_LINE, LONGEST_SILENCE = 5.0, 60.0


@dataclass(frozen=True, eq=False)
class Planned:
    """An attempt in its place in the list.

    Attributes
    ----------
    on_original
        Whether it solves the original Problem, and not the transformed one.
    is_last_resort
        Whether it goes ahead of the others once they are unlikely to settle anything.
    is_needed
        Asked when its turn has come.
    """

    plugin: str
    attempt: Attempt
    on_original: bool = False
    is_last_resort: bool = False
    is_needed: Callable[[], bool] = lambda: True


class _Stop(threading.Event):
    """It is set with the caller's too."""

    def __init__(self, callers: threading.Event) -> None:
        super().__init__()
        self._callers = callers

    def is_set(self) -> bool:
        return super().is_set() or self._callers.is_set()


class Scheduler:
    """No clock has a say in it, apart from the user's time limit. Use it in a with block."""

    def __init__(self, checker: AnswerChecker, trials: list[Trial]) -> None:
        self.checker, self._trials, self._log = checker, trials, checker.context.solver.log
        self.stop = _Stop(checker.context.solver.stop)
        self._incumbent: Solution | None = None
        self._checking, self._lines = threading.Lock(), 0
        # When each of those that run began to work on its next answer.
        self._running: dict[Planned, float] = {}
        self._answered: set[Planned] = set()

    def __enter__(self) -> Self:
        if self._log or self._log.reports_progress:
            threading.Thread(target=self._say_what_runs, name="esm-ext-log", daemon=True).start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        with self._checking:
            self.stop.set()
            for planned in self._running.keys() - self._answered:
                self._note(planned, planned.attempt.name, "stopped")
        return kind is KeyboardInterrupt and self.checker.interrupt()

    def run(self, attempts: Sequence[Planned]) -> None:
        waiting = list(attempts)
        while waiting and not self.stop.is_set():
            resorts = [planned for planned in waiting if planned.is_last_resort]
            planned = (resorts if resorts and self.checker.needs_the_original else waiting)[0]
            waiting.remove(planned)
            if planned.is_needed():
                self.attempt(planned, self.solver_for(planned))

    def solver_for(self, planned: Planned) -> Solver:
        context = self.checker.context if planned.on_original else self.checker.prepared.context
        store = IncumbentStore(partial(self.share, planned))
        if not planned.on_original:
            store.incumbent = self._incumbent
        return context.solver.replace(stop=self.stop, incumbents=store)

    def attempt(self, planned: Planned, solver: Solver) -> None:
        """Check its answers, until one settles the solve or says that there is no optimum."""
        self._log.line(f"esm-ext: starting {(name := planned.attempt.name)}")
        with self._checking:
            self._running[planned] = time.perf_counter()
        for found in _answers(planned, solver):
            with self._checking:
                if self.stop.is_set():
                    return
                outcome = self.checker.judge(found, on_original=planned.on_original)
                self._note(planned, found.method or name, outcome)
            if self.checker.is_settled:
                return
            self._log.line(f"esm-ext: {found.method or name}: {outcome}")
            if found is self.checker.suspicion:
                break
        with self._checking:
            if planned not in self._answered:
                self._note(planned, name, "stopped")
            del self._running[planned]

    def _note(self, planned: Planned, method: str, outcome: str) -> None:
        now = time.perf_counter()
        self._trials.append(Trial(planned.plugin, method, outcome, now - self._running[planned]))
        self._running[planned] = now
        self._answered.add(planned)
        if self.checker.is_settled:
            self.stop.set()

    def _say_what_runs(self) -> None:
        started, wait = time.perf_counter(), FIRST_LINE
        while not self.stop.wait(wait):
            names = " and ".join(planned.attempt.name for planned in list(self._running))
            self._log.line(f"esm-ext: {time.perf_counter() - started:.0f} s, running {names}")
            wait = min(1.5 * wait, LONGEST_SILENCE)

    def share(self, planned: Planned, found: Solution) -> bool:
        """Take a MILP's design or bound from along the way. True if the design is the best."""
        progress = self.checker.milp_progress
        with self._checking:
            if self.stop.is_set() or not self.checker.prepared.original.is_mip:
                return False
            before = progress.incumbent
            self.checker.interim(found, planned.attempt.name, on_original=planned.on_original)
            if self.checker.is_settled:
                self._note(planned, self.checker.solution.method, "passed")
            # The default solve's updates are in its own log, if that is shown.
            if not (planned.on_original and self._log):
                for entry in progress.history[self._lines :]:
                    self._log.line(_described(entry))
            self._lines = len(progress.history)
            is_best = progress.incumbent is not before
            if is_best and not planned.on_original:
                self._incumbent = found
            return is_best


def _answers(planned: Planned, solver: Solver) -> Iterator[Solution]:
    with nullcontext() if planned.plugin == CORE else blaming(planned.plugin):
        yield from planned.attempt.run(solver)


def _described(entry: dict[str, Any]) -> str:
    best, bound = entry["design"], entry["bound"]
    values = {"best solution": best, "bound": bound}
    known = [f"{name} {value:.8g}" for name, value in values.items() if value is not None]
    if best and bound is not None:
        known.append(f"gap {abs(1 - bound / best):.2%}")
    return f"esm-ext: {', '.join(known)}, from {entry['by']}"
