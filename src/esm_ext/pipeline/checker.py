"""The AnswerChecker: undoes and checks each answer of one solve, and keeps the one to hand back."""

from __future__ import annotations

import logging
import math
import time

from esm_ext.pipeline.milp_progress import MilpProgress
from esm_ext.pipeline.transforms import Prepared
from esm_ext.problems.big_m import has_huge_big_ms
from esm_ext.problems.certificates import is_proven
from esm_ext.problems.check import Check, check, largest_violation, rounded
from esm_ext.problems.headroom import HEADROOM, with_headroom
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import is_small
from esm_ext.protocol.context import Context
from esm_ext.solvers import dialects

logger = logging.getLogger("esm_ext")

# Beyond this many non-zeros, another method could take hours to mend a miss in the last digits.
IN_REACH = 300_000
# Headroom takes at most this fraction of the tolerance, and all of that to cover such a miss.
WIDEST_HEADROOM = 1e-2
# After this many exact answers have failed the check, the transformations are to blame.
MOST_FAILURES = 2


class AnswerChecker:
    """It takes answers to the transformed Problem, and to the original one.

    Attributes
    ----------
    is_settled
        Whether `solution` is final. That there is no optimum is so once a certificate has passed
        the check, or simplex or branch and bound has said it of the original Problem. On a large
        one, the default solve's barrier is believed too, unless ours has found a feasible point.
    suspicion
        The last claim that there is no optimum, while nothing has confirmed it.
    is_proof_sought
        Whether our barrier's search for a certificate has ended without one.
    last_transformed
        The last point as it came, unless it was one of the original Problem.
    """

    def __init__(self, prepared: Prepared, context: Context) -> None:
        self.prepared, self.context = prepared, context
        self.solution = Solution(Status.UNKNOWN)
        self.check = Check(False, failure="there is no solution to check")
        self.seconds, self.is_settled, self.is_proof_sought = 0.0, False, False
        self.has_default_answer = False
        self.notes: list[str] = []
        self.suspicion: Solution | None = None
        self.last_transformed: Solution | None = None
        self._was_claimed, self._is_feasible, self._failures = False, False, 0
        self._default_verdict: Solution | None = None
        # An optimum that passed the check, but misses a row by more than the solver would.
        self._reserve: tuple[Solution, Check] | None = None
        self.milp_progress = MilpProgress(prepared.original, context.tolerances)

    @property
    def needs_the_original(self) -> bool:
        """Whether another method on the transformed Problem is unlikely to settle anything."""
        keeps_failing = self._failures >= MOST_FAILURES and bool(self.prepared.undo_log)
        return keeps_failing or self.suspicion is not None or self.inexact_vertex is not None

    @property
    def inexact_vertex(self) -> Solution | None:
        """An optimal vertex that misses a row once the transformations are undone."""
        return self._reserve[0] if self._reserve and self._reserve[0].vertex else None

    def judge(self, found: Solution, *, on_original: bool) -> str:
        """Gives the outcome, in words for the report."""
        started = time.perf_counter()
        self.has_default_answer |= found.by_default_solve
        if found.evidence is not None and not found.is_optimal:
            outcome = self._judge_certificate(found)
        elif found.status.has_no_optimum:
            outcome = self._judge_claim(found, on_original)
        else:
            outcome = self._judge_point(found, on_original)
        self.seconds += time.perf_counter() - started
        return outcome

    def _judge_certificate(self, found: Solution) -> str:
        if found.status is Status.UNKNOWN:
            self.is_proof_sought, self._is_feasible = True, bool(found.evidence)
            self._believe_the_default_solve()
            return "not proven"
        if not is_proven(
            self.prepared.original, self.prepared.restore(found), self.context.tolerances
        ):
            return "not proven"
        self._settle(found.replace(evidence=None))
        self.notes.append(f"A certificate proves that the original model is {found.status}.")
        return found.status.value

    def _judge_claim(self, found: Solution, on_original: bool) -> str:
        self.suspicion = found
        if on_original and not found.by_barrier:
            self._settle(found)
        elif on_original:
            self._default_verdict = found
            if self.is_proof_sought:
                self._believe_the_default_solve()
        return found.status.value

    def _judge_point(self, found: Solution, on_original: bool) -> str:
        original, limits = self.prepared.original, self.context.tolerances
        self.last_transformed = None if on_original else found
        solution = found if on_original else self._restored(found)
        miss = None
        if solution.is_optimal and not (original.is_mip or found.by_default_solve):
            solution, miss = self._dispatchable(solution)
        verdict = check(original, solution, limits)
        if original.is_mip and solution.primal is not None and verdict.passed:
            whole = rounded(original, solution.primal)
            solution = solution.replace(primal=whole, objective=original.objective(whole))
        self._was_claimed |= found.is_optimal
        has_point, status = solution.primal is not None, self._status(solution, verdict)
        if status is Status.OPTIMAL and miss:
            self._reserve = self._reserve or (solution, verdict)
            status = Status.IMPRECISE
        solution = solution.replace(status=status)
        self.is_settled = status in (Status.OPTIMAL, Status.SUBOPTIMAL, Status.INTERRUPTED)
        self.is_settled |= status.is_limit and (has_point or on_original)
        if self.is_settled or has_point or status.is_limit or self._is_first_failure(status):
            self.solution, self.check = solution, verdict
        if original.is_mip:
            # The bound of an answer that failed the check proves nothing.
            is_sound = verdict.passed or status.is_limit or status is Status.SUBOPTIMAL
            noted = solution if is_sound else solution.replace(bound=math.nan)
            self.milp_progress.note(noted, solution.method, verdict)
        if status is not Status.IMPRECISE:
            return "passed" if solution.is_optimal else status.value
        # An interior point may fail for being one, which the next method mends.
        self._failures += has_point and (found.vertex or found.duals is None)
        return f"failed the check: {verdict.failure or miss or 'optimality is not proven'}"

    def _restored(self, found: Solution) -> Solution:
        """The check cannot test a MILP's bound, so that is dropped where it may be wrong."""
        if self.prepared.undo_log and has_huge_big_ms(self.prepared.problem):
            status = Status.UNKNOWN if found.is_optimal else found.status
            found = found.replace(status=status, bound=math.nan)
        return self.prepared.restore(found)

    def _dispatchable(self, solution: Solution) -> tuple[Solution, str | None]:
        """With headroom. Also says how it misses the solver's tolerance, if a vertex is near."""
        original, limits, x = self.prepared.original, self.context.tolerances, solution.primal
        if x is None:
            return solution, None
        worst, miss = largest_violation(original, x, limits), None
        if worst.is_noticed and limits.by_part and original.matrix.nnz <= IN_REACH:
            miss = f"{worst.place}the violation {worst.size:.1e} is above {limits.absolute:.0e}"
        if solution.vertex and (is_small(original) or self.context.wants_vertex):
            return solution, miss
        widest = WIDEST_HEADROOM * limits.residual
        roomy = with_headroom(original, x, widest if worst.is_noticed else min(HEADROOM, widest))
        objective = solution.objective + original.objective(roomy) - original.objective(x)
        return solution.replace(primal=roomy, objective=objective), miss

    @property
    def _may_be_infeasible(self) -> bool:
        return not (self._is_feasible or self.milp_progress.incumbent)

    @property
    def would_believe_the_default_solve(self) -> bool:
        """Whether it is enough that its barrier finds no optimum."""
        return self._may_be_infeasible and not is_small(self.prepared.original)

    def _believe_the_default_solve(self) -> bool:
        if not ((verdict := self._default_verdict) and self.would_believe_the_default_solve):
            return False
        self._settle(verdict)
        self.notes.append(f"The default solve calls the model {_words(verdict)}, unproven.")
        return True

    def _settle(self, solution: Solution) -> None:
        self.solution, self.is_settled = solution, True
        self.check = check(self.prepared.original, solution, self.context.tolerances)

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

    def interim(self, found: Solution, source: str, *, on_original: bool) -> None:
        """Note a MILP's design or bound from along the way. It is settled once the best meet."""
        started = time.perf_counter()
        self.milp_progress.note(found if on_original else self._restored(found), source)
        if self.milp_progress.may_be_proven() and (best := self.milp_progress.best()):
            verdict = check(self.prepared.original, best, self.context.tolerances)
            if verdict.passed:
                self.solution, self.check = best.replace(status=Status.OPTIMAL), verdict
                self.is_settled = True
        self.seconds += time.perf_counter() - started

    def interrupt(self) -> bool:
        """After Ctrl-C, settle for a MILP's best design. False if that is not to be returned."""
        context = self.context
        is_repeatable = context.settings.deterministic or context.is_subproblem
        if is_repeatable or not self.milp_progress.incumbent:
            return False
        if not self.is_settled:
            self.solution, self.is_settled = Solution(Status.SUBOPTIMAL), True
            self.notes.append("Interrupted: this is the best solution so far.")
            logger.warning("esm-ext: %s", self.notes[-1])
        return True

    def conclude(self) -> None:
        """Once no attempt is left, settle for the best that there is."""
        if not self.is_settled and (ended := self.context.solver.ended):
            self._settle(Solution(ended))
        self._conclude_without_a_verdict()
        if self.solution.status is Status.IMPRECISE and not self._was_claimed:
            self.solution = self.solution.replace(status=Status.UNKNOWN)
        may_be_unbounded = self.solution.status in (
            Status.UNBOUNDED,
            Status.INFEASIBLE_OR_UNBOUNDED,
        )
        if not may_be_unbounded and (best := self.milp_progress.best()):
            self._conclude_with(best)

    def _conclude_without_a_verdict(self) -> None:
        """Frameworks call a time limit "ok", which a model that seems infeasible must not be."""
        status, limits = self.solution.status, self.context.tolerances
        if status in (Status.OPTIMAL, Status.INTERRUPTED) or status.has_no_optimum:
            return
        is_empty_handed = status is Status.TIME_LIMIT and not self.check.is_feasible(limits)
        if self._reserve and not self.suspicion:
            self.solution, self.check = self._reserve
        elif is_empty_handed and self.suspicion and self._may_be_infeasible:
            if self._believe_the_default_solve():
                return
            self._settle(Solution(Status.UNKNOWN, method=self.suspicion.method))
            self.notes.append(
                f"The model seems {_words(self.suspicion)}, but time ran out before that was "
                "proven. Raise the time limit."
            )

    def _conclude_with(self, best: Solution) -> None:
        """A MILP's feasible design is worth having without a proof."""
        last, sign = self.solution, self.prepared.original.sign
        status = last.status if last.status.is_limit else Status.SUBOPTIMAL
        if last.is_optimal:
            if sign * (last.objective - best.objective) <= 1e-9 * abs(last.objective):
                return
            # What was proven of a worse design holds for this one too.
            status = Status.OPTIMAL
            best = best.replace(bound=sign * min(sign * last.bound, sign * best.objective))
        self._settle(best.replace(status=status))


def _words(solution: Solution) -> str:
    return solution.status.replace("_", " ")
