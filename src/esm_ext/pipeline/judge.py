"""The Judge: undoes and checks each answer of one solve, and keeps the one to hand back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from esm_ext.pipeline.standings import Standings
from esm_ext.pipeline.transforms import Prepared
from esm_ext.problems.check import Check, check, rounded
from esm_ext.problems.solution import Solution, Status
from esm_ext.protocol.context import Context
from esm_ext.solvers import dialects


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
        self.standings = Standings(prepared.original, context.tolerances)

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
        if final or has_point or status.is_limit or self._is_first_failure(status):
            self.solution, self.check = solution, verdict
        if original.is_mip:
            # The bound of an answer that failed the check proves nothing.
            is_sound = verdict.passed or status.is_limit or status is Status.SUBOPTIMAL
            noted = solution if is_sound else solution.replace(bound=math.nan)
            self.standings.note(noted, solution.method, verdict)
        if status is Status.IMPRECISE:
            return False, f"failed the check: {verdict.failure or 'optimality is not proven'}"
        return final, "passed" if solution.is_optimal else status.value

    def _is_first_failure(self, status: Status) -> bool:
        """That the solver broke down says more than nothing does."""
        is_failure = status in (Status.OUT_OF_MEMORY, Status.SOLVER_ERROR)
        return is_failure and self.solution.status is Status.UNKNOWN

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

    def interim(self, found: Solution, source: str, *, is_transformed: bool) -> bool:
        """Note a MILP's design or bound from along the way. True if the best ones now meet."""
        started = time.perf_counter()
        self.standings.note(self.prepared.restore(found) if is_transformed else found, source)
        if self.standings.may_be_proven() and (best := self.standings.best()):
            verdict = check(self.prepared.original, best, self.context.tolerances)
            if verdict.passed:
                self.solution, self.check = best.replace(status=Status.OPTIMAL), verdict
                self.is_settled = True
        self.seconds += time.perf_counter() - started
        return self.is_settled

    def give_up(self) -> None:
        """Search no further, and settle for the best design."""
        if not self.is_settled:
            self.solution, self.is_settled = Solution(Status.SUBOPTIMAL), True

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
        last, best = self.solution, self.standings.best()
        if best is None:
            return
        status = last.status if last.status.is_limit else Status.SUBOPTIMAL
        if last.is_optimal:
            sign = self.prepared.original.sign
            if sign * (last.objective - best.objective) <= 1e-9 * abs(last.objective):
                return
            # What was proven of a dearer design holds for this one too.
            status = Status.OPTIMAL
            best = best.replace(bound=sign * min(sign * last.bound, sign * best.objective))
        self.solution = best.replace(status=status)
        self.check = check(self.prepared.original, best, self.context.tolerances)
