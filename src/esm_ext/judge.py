"""The Judge: undoes and checks each answer of one solve, and keeps the one to hand back."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from esm_ext.check import Check, check, rounded
from esm_ext.context import Context
from esm_ext.solution import Solution, Status
from esm_ext.solvers import dialects
from esm_ext.transforms import Prepared


class Judge:
    """Its verdicts say whether an answer ends the search, and why or why not.

    Attributes
    ----------
    is_settled
        Whether `solution` is final. That there is no optimum is so only once simplex, or branch
        and bound, has said it of the untouched Problem.
    """

    def __init__(self, prepared: Prepared, context: Context) -> None:
        self.prepared, self.context = prepared, context
        self.solution = Solution(Status.UNKNOWN)
        self.check = Check(False, failure="there is no solution to check")
        self.seconds, self.is_settled = 0.0, False
        self._was_claimed = False
        self._design: tuple[Solution, Check] | None = None

    def transformed(self, solution: Solution) -> tuple[bool, str]:
        final, outcome = self._judge(solution, self.prepared.restore)
        self.is_settled = final and not solution.status.has_no_optimum
        return final, outcome

    def untransformed(self, solution: Solution) -> tuple[bool, str]:
        final, outcome = self._judge(solution, lambda same: same)
        self.is_settled = final and not (solution.status.has_no_optimum and solution.by_barrier)
        return final, outcome

    def _judge(
        self, solution: Solution, restore: Callable[[Solution], Solution]
    ) -> tuple[bool, str]:
        started, original = time.perf_counter(), self.prepared.original
        solution = restore(solution)
        verdict = check(original, solution, self.context.tolerances)
        if original.is_mip and solution.primal is not None and verdict.passed:
            whole = rounded(original, solution.primal)
            solution = solution.replace(primal=whole, objective=original.objective(whole))
        self.seconds += time.perf_counter() - started
        self._was_claimed |= solution.is_optimal
        has_point, status = solution.primal is not None, self._status(solution, verdict)
        solution = solution.replace(status=status)
        final = status.has_no_optimum or status in (Status.OPTIMAL, Status.SUBOPTIMAL)
        final |= has_point and status.is_limit
        if final or has_point or status.is_limit:
            self.solution, self.check = solution, verdict
        self._keep_if_feasible(solution, verdict)
        if status is Status.IMPRECISE:
            return False, f"failed the check: {verdict.failure or 'optimality is not proven'}"
        return final, "passed" if solution.is_optimal else status.value

    def _status(self, solution: Solution, verdict: Check) -> Status:
        status, solver = solution.status, self.context.solver
        is_feasible = verdict.is_feasible(self.context.tolerances)
        if status is Status.OPTIMAL or (status is Status.UNKNOWN and solution.primal is not None):
            # Where the solver is unsure, a measured duality gap is still a proof.
            if verdict.passed and (status is Status.OPTIMAL or verdict.gap is not None):
                return Status.OPTIMAL
            # linopy calls these stops optimal, or has no word for them.
            may_stop = dialects.find(solver.options, *solver.dialect.stops)
            stopped = may_stop and is_feasible and self.prepared.original.is_mip
            return Status.OTHER_LIMIT if stopped else Status.IMPRECISE
        return Status.IMPRECISE if status is Status.SUBOPTIMAL and not is_feasible else status

    def _keep_if_feasible(self, solution: Solution, verdict: Check) -> None:
        problem = self.prepared.original
        if problem.is_mip and verdict.is_feasible(self.context.tolerances):
            best = self._design
            if best is None or problem.sign * (solution.objective - best[0].objective) < 0:
                self._design = solution, verdict

    def drop_suspicion(self, status: Status) -> None:
        """If nothing has confirmed that there is no optimum, say this instead."""
        if self.solution.status.has_no_optimum and not self.is_settled:
            self.solution = Solution(status)

    @contextmanager
    def only_if_settled(self) -> Iterator[None]:
        """Answers that arrive meanwhile replace the present one only if they are final."""
        before = self.solution, self.check
        yield
        if not self.is_settled:
            self.solution, self.check = before

    def conclude(self) -> None:
        """Settle for less: a MILP's feasible design is worth having without a proof."""
        if self.solution.status is Status.IMPRECISE and not self._was_claimed:
            self.solution = self.solution.replace(status=Status.UNKNOWN)
        if self._design is None:
            return
        (design, verdict), last = self._design, self.solution
        if not (self.check.is_feasible(self.context.tolerances) and self.is_settled):
            status = last.status if last.status.is_limit else Status.SUBOPTIMAL
            self.solution, self.check = design.replace(status=status), verdict
        elif not last.is_optimal and design is not last:
            design = design.replace(status=last.status, bound=last.bound)
            self.solution = design
            self.check = check(self.prepared.original, design, self.context.tolerances)
