"""Following a run's measures: has it converged, stalled, or found a ray?"""

from __future__ import annotations

import math

import numpy as np

from esm_ext.solvers.interior.iteration import Iteration, Measures
from esm_ext.solvers.program import Ending

MOST_ITERATIONS = 500
TYPICAL_ITERATIONS = 40
# A run has stalled after this many iterations without progress; sooner once it is accurate.
PATIENCE, LATE_PATIENCE = 6, 3
# Errors at which a point is an answer, and at which it is at least a start for simplex.
ACCURATE, USEFUL = 1e-7, 1e-2
# A ray counts as found when it rules out all points up to this many times the present one's size.
RAY = 1e5
# Once a run has stalled twice, objectives this many times apart are sign enough.
FAR_APART = 10
# Penalties that swell the objective beyond this, for each limit, do not loosen the gap of the rest.
LARGEST_TERM = 100
# A point that cannot be brought onto its rows is iterated to a residual this many times smaller.
SHARPER = 1e4


def _rank(excess: float, error: float) -> tuple[bool, bool, float]:
    """Lower is better. A sharper gap does not make up for a residual that is no longer accurate."""
    return excess > 1, error > ACCURATE, excess


class Watch:
    """`error` is the largest relative residual or gap of the best point so far."""

    def __init__(
        self,
        gap: float,
        residual: float,
        most_iterations: int = MOST_ITERATIONS,
        dual_residual: float | None = None,
    ) -> None:
        self.gap, self.residual, self.dual_residual = gap, residual, dual_residual or residual
        self.most_iterations = min(most_iterations, MOST_ITERATIONS)
        self.error = self._excess = math.inf
        self.is_feasible = self.is_dual_feasible = False
        self.iterations = -1
        self.forget_progress()

    def sharper(self) -> Watch:
        """For going on from a point that has converged, to a much smaller primal residual."""
        watch = Watch(self.gap, self._trail[-1].primal / SHARPER, dual_residual=self.dual_residual)
        watch.iterations = self.iterations - 1
        return watch

    def forget_progress(self) -> None:
        """For a new start. The best point stands."""
        self._trail: list[Measures] = []
        self._potential, self._idle = math.inf, 0

    @property
    def is_accurate(self) -> bool:
        return self.error <= ACCURATE

    @property
    def is_worth_keeping(self) -> bool:
        return self.error <= USEFUL or self._excess <= 1

    @property
    def may_start_again(self) -> bool:
        return not self.is_accurate and self.iterations < self.most_iterations

    def _excess_of(self, now: Measures) -> float:
        """How many times its limit the worst measure is; NaN if any is."""
        limits = (self.gap, self.gap * LARGEST_TERM, self.residual, self.dual_residual)
        measures = (now.gap, now.products / now.limits, now.primal, now.dual)
        return float(np.divide(measures, limits).max())

    def is_best(self, now: Measures) -> bool:
        self._trail.append(now)
        self.iterations += 1
        excess, error = self._excess_of(now), max(now.primal, now.dual, now.gap)
        if math.isnan(excess) or _rank(excess, error) >= _rank(self._excess, self.error):
            return False
        self._excess, self.error = excess, error
        self.is_feasible = self.is_worth_keeping and now.primal <= self.residual
        self.is_dual_feasible = self.is_worth_keeping and now.dual <= self.dual_residual
        return True

    def ending(self, now: Measures, iteration: Iteration) -> Ending | None:
        if self._excess <= 1:
            return Ending.CONVERGED
        if not math.isfinite(self._excess_of(now)):
            return Ending.STALLED
        if ray := self._ray(now, iteration):
            return ray
        # The relative gap stands still while both objectives travel, but the products do not.
        products = max(
            now.products, self.gap * min(1 + abs(now.objective), now.limits * LARGEST_TERM)
        )
        residuals = max(now.primal, self.residual) * max(now.dual, self.dual_residual)
        self._idle += 1
        if (potential := math.log(products * residuals)) < self._potential - 0.1:
            self._potential, self._idle = potential, 0
        patience = LATE_PATIENCE if self.is_accurate else PATIENCE
        is_over = self._idle >= patience or self.iterations >= self.most_iterations
        return Ending.STALLED if is_over or self._is_jammed() else None

    def _is_jammed(self) -> bool:
        """Whether the bound has passed the objective while the primal residual hardly falls."""
        now, earlier = self._trail[-1], self._trail[max(len(self._trail) - 1 - PATIENCE, 0)]
        passed = min(m.bound - m.objective for m in (now, earlier)) > 0
        stuck = now.primal > max(earlier.primal / 2, ACCURATE)
        return passed and stuck and len(self._trail) > PATIENCE

    def _ray(self, now: Measures, iteration: Iteration) -> Ending | None:
        """Whether the prices have grown into Farkas's proof, or the values into an endless ray."""
        if self.is_accurate:
            return None
        ruled_out = now.bound / RAY / (now.unpriced or 1.0)
        if now.primal > ACCURATE and ruled_out > 1 and ruled_out > 1 + iteration.size_of_values():
            return Ending.INFEASIBLE
        gained = -now.objective / RAY
        if (
            now.dual > ACCURATE
            and gained > abs(now.bound) + 1
            and gained > iteration.size_of_prices()
        ):
            return Ending.UNBOUNDED
        return None

    def diagnosis(self) -> Ending:
        """Why a run stalled that started further out than any solution should lie."""
        now = self._trail[-1]
        if now.dual > ACCURATE and -now.objective > FAR_APART * (1 + abs(now.bound)):
            return Ending.UNBOUNDED
        beyond = now.bound - now.objective > FAR_APART * min(now.products, 1 + abs(now.objective))
        if beyond and now.primal > ACCURATE:
            return Ending.INFEASIBLE
        return Ending.STALLED

    def left(self) -> float:
        """How many more iterations to expect: from the recent rate, or else from a typical run."""
        count, now = len(self._trail), self._excess_of(self._trail[-1])
        typical = max(TYPICAL_ITERATIONS - count, self.iterations / 2)
        rate = math.log(self._excess_of(self._trail[max(count - 6, 0)]) / now) / 5
        return min(typical, math.log(now) / rate + 1) if rate > 0 else typical
