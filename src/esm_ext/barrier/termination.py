"""Following a run's measures: has it converged, stalled, or found a ray?"""

from __future__ import annotations

import math

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.interface import Ending
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.parameters import ACCURATE
from esm_ext.barrier.step import Iterate, Measures


def _rank(excess: float, error: float) -> tuple[bool, bool, float]:
    """Lower is better. A sharper gap does not make up for a residual that is no longer accurate."""
    return excess > 1, error > ACCURATE, excess


class TerminationMonitor:
    """Ends a run at these relative errors, and keeps its best point.

    Attributes
    ----------
    error
        The largest relative residual or gap of `best`.
    may_shift
        Whether steps may still go beyond the boundary.
    """

    def __init__(
        self,
        gap: float,
        residual: float,
        max_iterations: int = tuned.MAX_ITERATIONS,
        dual_residual: float | None = None,
    ) -> None:
        self.gap, self.residual, self.dual_residual = gap, residual, dual_residual or residual
        self.max_iterations = min(max_iterations, tuned.MAX_ITERATIONS)
        self.ending: Ending | None = None
        self.iterations, self.may_shift = -1, True
        self.forget_the_best()

    def forget_the_best(self) -> None:
        self.error = self._excess = self._primal_residual = math.inf
        self.is_feasible = self._is_close_enough = self._was_single_precision = False
        self.best: Point | None = None
        self.forget_progress()

    def ends(self, now: Measures, iterate: Iterate) -> bool:
        if self.is_best(now) and (self.best is None or self.is_worth_keeping):
            self.best = iterate.copy_of_point(self.best)
        if self._was_single_precision and not iterate.is_single_precision:
            # Its last step may have raised a residual, and making up for that is progress.
            self._potential, self._idle = math.inf, 0
        self._was_single_precision = iterate.is_single_precision
        # This leaves time to remove the residuals of the shifts.
        is_late = now.gap <= math.sqrt(self.gap)
        is_futile = self._idle >= tuned.SHIFT_PATIENCE or now.n_limits < tuned.SHIFT_LIMITS
        if self.may_shift and (is_late or is_futile):
            self.may_shift, self._potential, self._idle = False, math.inf, 0
        self.ending = self._ending(now, iterate)
        return self.ending is not None

    def sharper(self) -> TerminationMonitor:
        """For going on from a point that has converged, to a much smaller primal residual."""
        residual = self._history[-1].primal_residual / tuned.SHARPER_RESIDUAL
        monitor = TerminationMonitor(self.gap, residual, dual_residual=self.dual_residual)
        monitor.iterations, monitor.best, monitor.may_shift = self.iterations - 1, self.best, False
        return monitor

    def forget_progress(self) -> None:
        """For a new start. The best point stands."""
        self._history: list[Measures] = []
        self._potential, self._idle = math.inf, 0

    @property
    def is_accurate(self) -> bool:
        return self.error <= ACCURATE

    @property
    def is_worth_keeping(self) -> bool:
        return self.error <= tuned.USEFUL or self._excess <= 1

    @property
    def has_better_values(self) -> bool:
        """Whether the last point meets the rows better than the best, though its prices are off."""
        return self._history[-1].primal_residual < self._primal_residual

    @property
    def has_stalled_early(self) -> bool:
        is_early = not self._is_close_enough and self.iterations < self.max_iterations
        return self.ending is Ending.STALLED and is_early

    @property
    def is_objective_falling(self) -> bool:
        """It rises where the solution lies beyond the start, or where there is none."""
        recent = self._history[-1 - tuned.STALL_ITERATIONS :]
        return recent[-1].objective < recent[0].objective

    def _excess_of(self, now: Measures) -> float:
        """How many times its limit the worst measure is; NaN if any is."""
        max_mu = self.gap * tuned.MAX_OBJECTIVE_PER_LIMIT
        limits = (self.gap, max_mu, self.residual, self.dual_residual)
        measures = (now.gap, now.mu, now.primal_residual, now.dual_residual)
        return float(np.divide(measures, limits).max())

    def is_best(self, now: Measures) -> bool:
        self._history.append(now)
        self.iterations += 1
        excess = self._excess_of(now)
        if math.isnan(excess) or _rank(excess, now.error) >= _rank(self._excess, self.error):
            return False
        self._excess, self.error, self._primal_residual = excess, now.error, now.primal_residual
        self.is_feasible = self.is_worth_keeping and now.primal_residual <= self.residual
        # Prices that are accurate are not worth a second start, if all else is as was asked.
        has_prices = now.dual_residual <= max(self.dual_residual, ACCURATE)
        is_met = has_prices and now.gap <= self.gap and now.primal_residual <= self.residual
        self._is_close_enough = self.is_accurate or is_met
        return True

    def _ending(self, now: Measures, iterate: Iterate) -> Ending | None:
        if self._excess <= 1:
            return Ending.CONVERGED
        if not math.isfinite(self._excess_of(now)):
            return Ending.STALLED
        if ray := self._ray(now, iterate):
            return ray
        is_over = self._lacks_progress(now) or self.iterations >= self.max_iterations
        return Ending.STALLED if is_over or self._is_jammed() else None

    def _lacks_progress(self, now: Measures) -> bool:
        """The relative gap stands still while both objectives travel, but s'z does not."""
        size = min(1 + abs(now.objective), now.n_limits * tuned.MAX_OBJECTIVE_PER_LIMIT)
        if self.may_shift:
            residuals = max(now.equality_residual, self.residual)
        else:
            residuals = max(now.primal_residual, self.residual)
            residuals *= max(now.dual_residual, self.dual_residual)
        potential = math.log(max(now.complementarity, self.gap * size) * residuals)
        self._idle += 1
        if potential < self._potential - tuned.LEAST_PROGRESS:
            self._potential, self._idle = potential, 0
        most = tuned.LATE_STALL_ITERATIONS if self._is_close_enough else tuned.STALL_ITERATIONS
        return self._idle >= most

    def _is_jammed(self) -> bool:
        """Whether the dual objective has passed the primal while the residual hardly falls."""
        if len(self._history) <= tuned.STALL_ITERATIONS:
            return False
        now, earlier = self._history[-1], self._history[-1 - tuned.STALL_ITERATIONS]
        has_passed = min(m.dual_objective - m.objective for m in (now, earlier)) > 0
        return has_passed and now.equality_residual > max(earlier.equality_residual / 2, ACCURATE)

    def _ray(self, now: Measures, iterate: Iterate) -> Ending | None:
        """Whether the prices have grown into Farkas's proof, or the values into an endless ray."""
        if self.is_accurate:
            return None
        ruled_out = now.dual_objective / tuned.RAY_REACH / (now.ray_residual or 1.0)
        may_be_infeasible = now.primal_residual > ACCURATE and ruled_out > 1
        if may_be_infeasible and ruled_out > 1 + iterate.size_of_values():
            return Ending.INFEASIBLE
        gained = -now.objective / tuned.RAY_REACH
        may_be_unbounded = now.dual_residual > ACCURATE and gained > abs(now.dual_objective) + 1
        if may_be_unbounded and gained > iterate.size_of_prices():
            return Ending.UNBOUNDED
        return None

    def diagnosis(self) -> Ending:
        """Why a run stalled that started further out than any solution should lie."""
        now, apart = self._history[-1], tuned.OBJECTIVES_APART
        if now.dual_residual > ACCURATE and -now.objective > apart * (1 + abs(now.dual_objective)):
            return Ending.UNBOUNDED
        size = min(now.complementarity, 1 + abs(now.objective))
        if now.primal_residual > ACCURATE and now.dual_objective - now.objective > apart * size:
            return Ending.INFEASIBLE
        return Ending.STALLED

    def iterations_left(self) -> float:
        """How many more to expect: from the recent rate, or else from a typical run."""
        count, now = len(self._history), self._excess_of(self._history[-1])
        typical = max(tuned.TYPICAL_ITERATIONS - count, self.iterations / 2)
        rate = math.log(self._excess_of(self._history[max(count - 6, 0)]) / now) / 5
        return min(typical, math.log(now) / rate + 1) if rate > 0 else typical
