"""The check: is this Solution optimal for this Problem, in every part and at that part's size?"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Tags
from esm_ext.problems.yardsticks import (
    UNNOTICED,
    Sizes,
    least_by_row,
    magnitudes,
    prices_of,
    sizes_of,
)

# A value below this fraction of the tolerance on its size is a solver's zero.
NOISE = 1e-2
# No barrier finds a limit more closely than this fraction of what flows around it.
RESOLUTION = 1e-11
# A solver's absolute tolerance excuses a multiplier only up to this many times the check's.
LEEWAY = 100
# A lone element's gap has no other time steps to even it out, so it counts as this many.
SHORTEST_SERIES = 10
# An objective of zero is measured against this fraction of what its terms would cost.
FLOOR = 1e-3
# Whatever the units, a violation is rounding below these fractions of its terms and of the largest.
LAST_DIGITS, OF_THE_LARGEST = 1e-13, 1e-15


@dataclass(frozen=True)
class Tolerances:
    """The largest relative errors that pass. A MILP's gap passes on either of its two limits.

    Attributes
    ----------
    absolute
        The solver's own tolerance, in the user's units. It excuses only what is also relatively
        small.
    rounding
        The relative error of each number as the solver hands it over.
    by_part
        Whether each part must be optimal by itself. Not so if the user asked for an interior
        point, whose gap is spread evenly over small parts and large.
    checks_gap
        Not so where the solver may have been given a gap in a way that esm-ext cannot read. Its
        word then stands, while esm-ext's own proofs keep to `mip_gap`.
    """

    residual: float = 1e-6
    integrality: float = 1e-6
    mip_gap: float = 1e-4
    mip_absolute_gap: float = 0.0
    absolute: float = UNNOTICED
    rounding: float = 1e-14
    by_part: bool = True
    checks_gap: bool = True


@dataclass(frozen=True)
class Check:
    """The relative errors of a Solution; None for what could not be measured.

    `tolerance` is the one that applied, which the solver's options may have loosened.
    """

    passed: bool
    primal: float | None = None
    dual: float | None = None
    gap: float | None = None
    integrality: float | None = None
    failure: str | None = None
    tolerance: float | None = None

    def is_feasible(self, limits: Tolerances) -> bool:
        whole = (self.integrality or 0.0) <= limits.integrality
        return self.primal is not None and self.primal <= limits.residual and whole


@dataclass(frozen=True, order=True)
class _Error:
    size: float = 0.0
    place: str = ""

    @classmethod
    def worst(cls, errors: Floats, tags: Tags) -> _Error:
        size = float(errors.max(initial=0.0))
        return cls(size, f"at {tags.describe(int(errors.argmax()))}, " if size else "")


def check(problem: Problem, solution: Solution, tolerances: Tolerances | None = None) -> Check:
    """Measure primal and dual residuals, the duality gap and integrality."""
    limits = tolerances or Tolerances()
    x = solution.primal
    if x is None or not np.isfinite(x).all():
        return Check(False, failure="there is no solution to check")
    point = _Point(problem, x, limits)
    residual = point.primal_error()
    measured = [("the primal residual", residual, limits.residual)]
    dual = gap = integrality = None
    if problem.is_mip:
        integrality = _Error.worst(np.abs(x - point.x), problem.columns)
        measured.append(("the distance to a whole number", integrality, limits.integrality))
        if not math.isnan(solution.bound):
            gap, limit, beyond = point.bound_errors(solution.bound)
            measured += [("the gap", gap, limit), ("the bound's excess", beyond, limits.residual)]
    elif solution.duals is not None:
        dual, gap = point.dual_errors(solution.duals)
        measured += [
            ("the dual residual", dual, limits.residual),
            ("the gap", gap, limits.residual),
        ]
    claimed = _Error(point.fraction_of_objective(abs(solution.objective - problem.objective(x))))
    measured.append(("the error in the stated objective", claimed, limits.residual))
    failures = [
        f"{error.place}{name} {error.size:.1e} is above {limit:.0e}"
        for name, error, limit in measured
        if not error.size <= limit
    ]
    sizes = [None if error is None else error.size for error in (residual, dual, gap, integrality)]
    failure = "; ".join(failures) or None
    return Check(not failures, sizes[0], sizes[1], sizes[2], sizes[3], failure, limits.residual)


def primal_error(problem: Problem, primal: Floats, tolerances: Tolerances | None = None) -> float:
    """The largest relative violation of a row or a bound, with the integers rounded."""
    return _Point(problem, primal, tolerances or Tolerances()).primal_error().size


@dataclass(frozen=True)
class Violation:
    """The most by which a point misses a row or a bound, in the Problem's units, and where.

    `is_noticed` says that some miss is beyond both the solver's tolerance and rounding.
    """

    size: float
    place: str
    is_noticed: bool


def largest_violation(problem: Problem, primal: Floats, limits: Tolerances) -> Violation:
    p, amount = problem, np.abs(primal)
    least = max(limits.absolute, OF_THE_LARGEST * amount.max(initial=0.0))
    rounding = max(LAST_DIGITS, limits.rounding)
    rows, columns = _row_excess(p, primal), np.maximum(p.lower - primal, primal - p.upper)
    worst = max(_Error.worst(rows, p.rows), _Error.worst(columns, p.columns))
    is_noticed = bool((columns > least + rounding * amount).any())
    return Violation(
        worst.size, worst.place, is_noticed or misses_a_row(p, primal, least, rounding)
    )


def misses_a_row(
    problem: Problem, primal: Floats, tolerance: Floats | float, rounding: float = LAST_DIGITS
) -> bool:
    """Whether any row is missed by more than its tolerance and this fraction of its terms."""
    terms = magnitudes(problem.matrix) @ np.abs(primal)
    return bool((_row_excess(problem, primal) > tolerance + rounding * terms).any())


def _row_excess(problem: Problem, primal: Floats) -> Floats:
    sums = problem.matrix @ primal
    return np.asarray(np.maximum(problem.row_lower - sums, sums - problem.row_upper))


class Feasibility:
    """Tests many points of one Problem. An LP's sizes are measured at the first, and kept."""

    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        self._problem, self._limits = problem, tolerances
        self._first: _Point | None = None

    def holds(self, primal: Floats) -> bool:
        p, limits = self._problem, self._limits
        if not np.isfinite(primal).all():
            return False
        if (np.abs(primal - rounded(p, primal)) > limits.integrality).any():
            return False
        if self._first and _Point(p, primal, limits, self._first).is_feasible():
            return True
        point = _Point(p, primal, limits)
        if (is_feasible := point.is_feasible()) and not (self._first or p.is_mip):
            self._first = point
        return is_feasible


def rounded(problem: Problem, primal: Floats) -> Floats:
    return np.where(problem.integer, np.round(primal) + 0.0, primal)


@dataclass(frozen=True, eq=False)
class _Side:
    """The rows, or the columns, at a point. `blur` is what rounding may have done to `values`."""

    tags: Tags
    values: Floats
    lower: Floats
    upper: Floats
    blur: Floats
    yardstick: Floats
    size: Floats
    extent: Floats


class _Point:
    """A primal point with whole integers, and the yardsticks of its errors."""

    terms: sparse.csr_array
    sizes: Sizes

    def __init__(
        self, problem: Problem, x: Floats, limits: Tolerances, like: _Point | None = None
    ) -> None:
        p = self.problem = problem
        x = self.x = rounded(p, x)
        self.limits, self.terms = limits, like.terms if like else magnitudes(p.matrix)
        self.sizes = sizes = like.sizes if like else sizes_of(p, self.terms, x)
        size, amount = sizes.columns, np.abs(x)
        unnoticed = np.minimum(limits.residual * size, limits.absolute)
        # An interior point has no zeros, and its small values are no more accurate than others.
        noise = max((NOISE if limits.by_part else 1.0) * limits.residual, limits.rounding)
        # However loose the tolerance, the whole gap leaves out no more than a solver's zeros.
        self.sharpening = min(max(NOISE * Tolerances.residual, limits.rounding) / noise, 1.0)
        negligible = np.maximum(noise * sizes.extents, unnoticed)
        blur = (np.minimum(amount, negligible) + limits.rounding * amount) * ~p.integer
        yardstick = np.minimum(amount, size)
        self.columns = _Side(p.columns, x, p.lower, p.upper, blur, yardstick, size, sizes.extents)
        gross, reach, extents = (self.terms @ v for v in (amount, size, sizes.extents))
        constant = np.abs(np.clip(0.0, p.row_lower, p.row_upper))
        # What rounding left of a zero in the data asks for nothing.
        residue = (constant <= UNNOTICED) & ((constant <= limits.residual * reach) | (reach == 0))
        blur = self.terms @ blur + np.where(residue, constant, limits.rounding * constant)
        yardstick = np.minimum(gross, np.where(np.isinf(sizes.rows), reach, sizes.rows))
        activity, bounds = p.matrix @ x, (p.row_lower, p.row_upper)
        self.rows = _Side(p.rows, activity, *bounds, blur, yardstick, reach, extents)
        self.objective = p.objective(x)
        # A QP's two cost terms may cancel, so each counts with its own size.
        curvature = 0.0 if p.quadratic is None else np.abs(p.quadratic)
        self.costs = np.abs(p.cost) + curvature * np.maximum(amount, sizes.extents)
        moving = self.costs * (p.lower != p.upper)
        self.floor = FLOOR * float(moving @ self.columns.yardstick)
        if (potential := (moving * size)[moving > 0]).size:
            self.floor += FLOOR**2 * len(potential) * float(np.median(potential))

    def primal_error(self) -> _Error:
        worst = _Error()
        for side in (self.rows, self.columns):
            excess = np.maximum(side.lower - side.values, side.values - side.upper) - side.blur
            errors = _ratios(np.maximum(excess, 0.0), np.maximum(side.yardstick, excess))
            worst = max(worst, _Error.worst(errors, side.tags))
        return worst

    def is_feasible(self) -> bool:
        return self.primal_error().size <= self.limits.residual

    def fraction_of_objective(self, amount: float) -> float:
        blur = self.limits.rounding * float(self.costs @ np.abs(self.x) + abs(self.problem.offset))
        return _ratio(max(amount - blur, 0.0), max(abs(self.objective), self.floor))

    def bound_errors(self, bound: float) -> tuple[_Error, float, _Error]:
        """A MILP's gap, the limit on it, and how far the bound lies on the impossible side."""
        limits, short = self.limits, self.problem.sign * (self.objective - bound)
        gap, beyond = (_Error(self.fraction_of_objective(amount)) for amount in (short, -short))
        # The user's gap is a fraction of the objective itself, however its terms cancel.
        allowed = max(limits.mip_gap * (abs(self.objective) or 1e-300), limits.mip_absolute_gap)
        allowed = allowed if limits.checks_gap else math.inf
        return gap, limits.residual + _ratio(allowed, max(abs(self.objective), self.floor)), beyond

    def dual_errors(self, duals: Floats) -> tuple[_Error, _Error]:
        """The dual residual, and the duality gap of the whole or of its worst part."""
        p, limits = self.problem.linearised(self.x), self.limits
        if not np.isfinite(duals).all():
            return _Error(math.inf), _Error(math.inf)
        own = self.costs + self.terms.T @ np.abs(duals)
        row_prices, column_prices = prices_of(self.terms, own, self.costs, self.sizes.fixed)
        # A penalty cost leaves its last digit in the prices that were solved for beside it.
        unnoticed = max(limits.absolute, 4 * float(np.spacing(self.costs.max(initial=0.0))))
        residual, part, total = _Error(), _Error(), 0.0
        prices_met = self._paid(duals)
        for side, multipliers, price in (
            (self.rows, duals, row_prices),
            (self.columns, p.reduced_costs(duals), column_prices),
        ):
            rests_on = np.where(p.sign * multipliers > 0, side.lower, side.upper)
            apart = np.abs(side.values - rests_on)
            distance = np.maximum(apart - side.blur, 0.0)
            price = np.nan_to_num(price, posinf=0.0)
            amount = np.maximum(np.abs(multipliers) - limits.rounding * price, 0.0)
            excused = np.minimum(unnoticed, LEEWAY * limits.residual * price)
            unexcused = np.maximum(amount - excused, 0.0)
            relative = _ratios(unexcused, np.where(price > 0, price, np.inf))
            unbounded = np.isinf(distance)
            residual = max(residual, _Error.worst(relative * unbounded, side.tags))
            astray = np.clip(distance - RESOLUTION * side.size, 0.0, side.extent)
            if limits.by_part and (lost := unexcused * astray).any():
                paid = prices_met if side is self.columns else least_by_row(self.terms, prices_met)
                worth, paid = price * side.extent, np.nan_to_num(paid, posinf=0.0) * side.extent
                gaps = _gap_by_series(side.tags, lost, worth, paid)
                part = max(part, _Error.worst(gaps, side.tags))
            # A multiplier that is noise does not speak for a bound of 1e9 far away.
            is_noise = unbounded | (relative <= limits.residual)
            distance = np.maximum(apart - self.sharpening * side.blur, 0.0)
            within = np.minimum(distance, np.where(relative > 0, side.extent, side.yardstick))
            total += float(amount @ np.where(is_noise, within, distance))
        fixed = p.lower == p.upper
        if not self.costs[~fixed].any():
            return residual, _Error()
        variable_part = float((p.cost + self.problem.cost)[~fixed] @ self.x[~fixed]) / 2
        size = max(min(abs(self.objective), abs(variable_part)), self.floor)
        whole = _Error(_ratio(total, size))
        return residual, max(whole, part)

    def _paid(self, duals: Floats) -> Floats:
        """The prices that each column meets in rows that are more than its bounds."""
        return np.asarray(self.terms.T @ np.abs(duals * (np.diff(self.terms.indptr) > 1)))


def _gap_by_series(tags: Tags, lost: Floats, worth: Floats, paid: Floats) -> Floats:
    """For each element that loses money, the mean fraction of its worth that its time series loses.

    In an hour without a price an element is still worth what is `paid` in an average one.
    """
    key = np.zeros(len(lost), dtype=np.int64)
    for tag in (tags.family, tags.asset, tags.scenario):
        key = key * (len(tag.names) + 1) + tag.codes + 1
    series = pd.factorize(np.where(tags.time.known, key, -1 - np.arange(len(key))))[0]
    lengths = np.bincount(series)
    fractions = _ratios(lost, np.maximum(worth, (np.bincount(series, paid) / lengths)[series]))
    means = np.bincount(series, fractions) / np.maximum(lengths, SHORTEST_SERIES)
    return np.where(lost > 0, means[series], 0.0)


def _ratios(errors: Floats, scales: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.divide(errors, scales, out=np.zeros(len(errors)), where=errors != 0)
    return np.nan_to_num(ratios, nan=1.0, posinf=1.0)


def _ratio(error: float, scale: float) -> float:
    return 0.0 if error == 0 else error / scale if scale else math.inf
