"""HiGHS's branch and bound in a helper process, which reports what it finds and takes solutions.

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
from esm_ext.processes import helpers
from esm_ext.solvers.highs.model import model_arguments, solution_from, solving_options
from esm_ext.solvers.highs.session import solve_from, solve_with_highs
from esm_ext.solvers.logs.units import SolverLog
from esm_ext.solvers.solver_run import SolverRun

METHOD, TASK = "branch and bound", "esm_ext.solvers.highs.tasks:branch"
# An update waits this many seconds, in case the answer follows it.
LULL = 0.15


class Branching:
    """`on_update` gets each better solution and bound, in its own thread so that HiGHS goes on."""

    def __init__(
        self, problem: Problem, on_update: Callable[[Solution], object] | None = None
    ) -> None:
        self._problem, self._on_update = problem, on_update
        self._offered: list[Floats] = []

    def offer(self, primal: Floats) -> None:
        """HiGHS takes this design when it next looks up."""
        self._offered[:] = [primal]

    def run(self, solver: SolverRun, start: Floats | None = None, grace: float = 0.0) -> Solution:
        """If time runs out or it is stopped, the answer has its last design and bound.

        The process is killed `grace` seconds after the time limit. Only if HiGHS ends by itself
        does it hand over the solution that one of its heuristics is still working on.
        """
        return solve_from(start, self._problem, partial(self._run, solver, grace))

    def _run(self, solver: SolverRun, grace: float, start: Floats | None) -> Solution:
        if solver.ended:
            return Solution(solver.ended)
        arguments = {
            "model": model_arguments(self._problem),
            "options": solving_options(solver.options),
            "start": start,
            "logs": bool(solver.log),
            "deadline": solver.deadline,
        }
        self._has_answer = False
        self._latest = Solution(Status.UNKNOWN, method=METHOD)
        self._changed, self._over = threading.Event(), threading.Event()
        listen = partial(self._listen, SolverLog(solver.log, solver.objective_scale))
        reporter = threading.Thread(target=self._report, name="esm-ext-updates", daemon=True)
        reporter.start()
        try:
            patient = solver.replace(deadline=solver.deadline + grace)
            answer = helpers.run(helpers.HIGHS, TASK, arguments, lambda: patient.ended, listen)
            self._has_answer = answer is not None
        finally:
            self._over.set()
            self._changed.set()
        reporter.join()
        if answer is not None:
            return solution_from(answer)
        if solver.ended:
            return self._latest.replace(status=solver.ended)
        return solve_with_highs(self._problem, solver, start=start)

    def _listen(self, log: SolverLog, message: tuple[str, Any]) -> Floats | None:
        kind, content = message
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

    def _report(self) -> None:
        reported = None
        while self._on_update and self._changed.wait():
            # The last design often comes just before the answer, and need not be checked twice.
            if self._over.wait(LULL) and self._has_answer:
                return
            self._changed.clear()
            is_last, latest = self._over.is_set(), self._latest
            self._on_update(latest.replace(primal=None) if latest.primal is reported else latest)
            if is_last:
                return
            reported = latest.primal
