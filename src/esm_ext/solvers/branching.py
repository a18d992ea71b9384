"""HiGHS's branch and bound in a helper process, which tells what it finds and takes designs.

Unlike a thread it can be ended at once, even inside its first LP.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import is_small
from esm_ext.solvers import processes
from esm_ext.solvers.highs import model_arguments, solution_from, solving_options, was_misled
from esm_ext.solvers.log_units import SolverLog
from esm_ext.solvers.solver import Solver

METHOD = "branch and bound"
LULL = 0.15


class Branching:
    """`on_news` gets each better design and bound, in a thread of its own so that HiGHS goes on."""

    def __init__(
        self, problem: Problem, on_news: Callable[[Solution], object] | None = None
    ) -> None:
        self._problem, self._on_news = problem, on_news
        self._offered: list[Floats] = []
        self._latest = Solution(Status.UNKNOWN, method=METHOD)
        self._changed, self._over = threading.Event(), threading.Event()
        self._has_answer = False
        self.process: processes.Helper | None = None

    def offer(self, primal: Floats) -> None:
        """HiGHS takes this design when it next looks up."""
        self._offered[:] = [primal]

    def run(self, solver: Solver, start: Floats | None = None, grace: float = 0.0) -> Solution:
        """If time runs out or it is stopped, the answer has its last design and bound.

        With seconds of `grace`, HiGHS ends at the time limit by itself. Only then does it give up
        the design that one of its heuristics is still working on.
        """
        options = solving_options(solver.options)
        arguments = {
            "model": model_arguments(self._problem),
            "options": options,
            "start": start,
            "logs": bool(solver.log),
            "deadline": solver.deadline if grace else math.inf,
        }
        if solver.ended:
            return Solution(solver.ended)
        if not (process := processes.take("highs")):
            return solver.solve(self._problem, start=start)
        self.process = process
        listen = partial(self._listen, SolverLog(solver.log, solver.objective_scale))
        teller = threading.Thread(target=self._tell, name="esm-ext-news", daemon=True)
        teller.start()
        try:
            patient = solver.replace(deadline=solver.deadline + grace)
            answer = process.call(patient, "branch", arguments, listen)
            self._has_answer = answer is not None
        finally:
            self._over.set()
            self._changed.set()
        teller.join()
        if answer is None:
            return self._latest.replace(status=solver.ended or Status.UNKNOWN)
        found = solution_from(answer)
        if start is not None and was_misled(self._problem, found):
            return Branching(self._problem, self._on_news).run(solver, grace=grace)
        return found

    def _listen(self, log: SolverLog, news: tuple[str, Any]) -> Floats | None:
        kind, content = news
        if kind == "log":
            log.write(content)
        elif kind == "wants":
            return self._offered.pop() if self._offered else None
        elif kind == "design":
            self._latest = self._latest.replace(
                primal=content, objective=self._problem.objective(content)
            )
            self._changed.set()
        elif math.isfinite(content):
            self._latest = self._latest.replace(bound=content)
            self._changed.set()
        return None

    def _tell(self) -> None:
        told = None
        while self._on_news and self._changed.wait():
            # The last design often comes just before the answer, and need not be checked twice.
            if self._over.wait(LULL) and self._has_answer:
                return
            self._changed.clear()
            is_last, latest = self._over.is_set(), self._latest
            self._on_news(latest.replace(primal=None) if latest.primal is told else latest)
            if is_last:
                return
            told = latest.primal


def branch_and_share(problem: Problem, solver: Solver, start: Floats | None = None) -> Solution:
    """Solve an attempt's MILP from the best design so far, and share what turns up on the way.

    `problem` may be a tightened one, so long as it still holds an optimum.
    """
    board = solver.board
    if start is None and board.design:
        start = board.design.primal
    if not board.has_stock or is_small(problem):
        return solver.solve(problem, start=start)
    return Branching(problem, board.share).run(solver, start)
