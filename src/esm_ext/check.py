"""The check: is this Solution optimal for this Problem? Every measure is free of units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.problem import Floats, Problem
from esm_ext.solution import Solution
from esm_ext.tags import Tag

# Values this far below the largest one are a solver's noise, and say nothing about magnitude.
NOISE = 1e-9
# No yardstick falls below this share of the model's typical magnitude.
FLOOR = 1e-3


@dataclass(frozen=True)
class Tolerances:
    """The largest relative errors that pass. A MILP's gap passes on either of its two limits."""

    residual: float = 1e-6
    integrality: float = 1e-6
    mip_gap: float = 1e-4
    mip_absolute_gap: float = 0.0


@dataclass(frozen=True)
class Check:
    """The relative errors of a Solution; None for what could not be measured."""

    passed: bool
    primal: float | None = None
    dual: float | None = None
    gap: float | None = None
    integrality: float | None = None
    failure: str | None = None

    def is_feasible(self, limits: Tolerances) -> bool:
        whole = (self.integrality or 0.0) <= limits.integrality
        return self.primal is not None and self.primal <= limits.residual and whole


def check(problem: Problem, solution: Solution, tolerances: Tolerances | None = None) -> Check:
    """Measure primal and dual residuals, the duality gap and integrality."""
    limits = tolerances or Tolerances()
    x = solution.primal
    if x is None or not np.isfinite(x).all():
        return Check(False, failure="there is no solution to check")
    point = _Point(problem, x)
    primal, worst = point.primal_error()
    dual = gap = integrality = None
    gap_limit = limits.residual
    if problem.is_mip:
        integrality = float(np.abs(x - np.round(x))[problem.integer].max())
        if not math.isnan(solution.bound):
            size = max(abs(point.objective), point.objective_floor)
            gap = _ratio(max(problem.sign * (point.objective - solution.bound), 0.0), size)
            gap_limit += max(limits.mip_gap, _ratio(limits.mip_absolute_gap, size))
    elif solution.duals is not None:
        dual, gap = point.dual_errors(solution.duals, limits.residual)
    claimed = _ratio(
        abs(solution.objective - point.objective),
        max(abs(point.objective), point.objective_floor, FLOOR * float(abs(problem.cost) @ abs(x))),
    )
    failures = [
        f"{name} {error:.1e} is above {limit:.0e}"
        for name, error, limit in (
            (f"at {worst}, the primal residual", primal, limits.residual),
            ("the dual residual", dual, limits.residual),
            ("the gap", gap, gap_limit),
            ("the distance to a whole number", integrality, limits.integrality),
            ("the error in the stated objective", claimed, limits.residual),
        )
        if error is not None and not error <= limit
    ]
    return Check(not failures, primal, dual, gap, integrality, "; ".join(failures) or None)


def primal_error(problem: Problem, primal: Floats) -> float:
    """The largest relative violation of a row or a bound."""
    return _Point(problem, primal).primal_error()[0]


class _Point:
    """A primal point, and the yardstick against which each of its errors is measured.

    A row's yardstick is the size of its own terms. Where these vanish, as for a plant that is
    not built, it is the size that they would have at typical values.
    """

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x = problem, x
        matrix = problem.matrix
        self.magnitudes = sparse.csr_array(
            (np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape
        )
        # Fixed columns hold constants, and integer ones carry big-Ms: neither is typical.
        free = (problem.lower != problem.upper) & ~problem.integer
        typical = np.where(free, _typical(x * free, problem.columns.quantity), 0.0)
        self.activity = matrix @ x
        self.column_scale = np.maximum(np.abs(x), np.where(problem.integer, 1.0, typical))
        self.row_scale = np.maximum(self.magnitudes @ np.abs(x), self._largest_term(typical))
        self.objective = problem.objective(x)
        # A QP's two cost terms may cancel, so each counts with its own size.
        self.curvature = 0.0 if problem.quadratic is None else np.abs(problem.quadratic)
        self.cost_scale = np.abs(problem.cost) + self.curvature * self.column_scale
        moving = self.cost_scale * (problem.lower != problem.upper)
        self.objective_floor = FLOOR * float(moving @ np.maximum(np.abs(x), FLOOR * typical))

    def _largest_term(self, values: Floats) -> Floats:
        largest = np.zeros(self.problem.n_rows)
        terms = self.magnitudes.data * values[self.magnitudes.indices]
        np.maximum.at(largest, self.problem.entry_rows(), terms)
        return largest

    def primal_error(self) -> tuple[float, str]:
        p = self.problem
        worst = (0.0, "")
        for tags, values, lower, upper, scale in (
            (p.rows, self.activity, p.row_lower, p.row_upper, self.row_scale),
            (p.columns, self.x, p.lower, p.upper, self.column_scale),
        ):
            excess = np.maximum(np.maximum(lower - values, values - upper), 0.0)
            errors = _ratios(excess, np.maximum(scale, excess))
            if errors.max(initial=0.0) > worst[0]:
                worst = (float(errors.max()), tags.describe(int(errors.argmax())))
        return worst

    def dual_errors(self, duals: Floats, tolerance: float) -> tuple[float, float]:
        """The dual residual, and the duality gap as a sum of complementarity terms."""
        p = self.problem.linearised(self.x)
        if not np.isfinite(duals).all():
            return math.inf, math.inf
        typical = _typical(duals, p.rows.quantity) if duals.any() else np.zeros(p.n_rows)
        row_scale = np.maximum(np.abs(duals), typical)
        typical_term = np.zeros(p.n_columns)
        terms = self.magnitudes.data * typical[p.entry_rows()]
        np.maximum.at(typical_term, self.magnitudes.indices, terms)
        column_scale = np.maximum(self.cost_scale + self.magnitudes.T @ np.abs(duals), typical_term)
        residual = gap = 0.0
        for multipliers, scale, values, reach, lower, upper in (
            (duals, row_scale, self.activity, self.row_scale, p.row_lower, p.row_upper),
            (p.reduced_costs(duals), column_scale, self.x, self.column_scale, p.lower, p.upper),
        ):
            relative = _ratios(np.abs(multipliers), scale)
            distance = np.abs(values - np.where(p.sign * multipliers > 0, lower, upper))
            unbounded = np.isinf(distance)
            residual = max(residual, float(relative[unbounded].max(initial=0.0)))
            # A multiplier that is noise does not speak for a bound of 1e9 far away.
            negligible = unbounded | (relative <= tolerance)
            distance = np.where(negligible, np.minimum(distance, reach), distance)
            gap += float(np.abs(multipliers) @ distance)
        fixed = p.lower == p.upper
        variable_part = float((p.cost + self.problem.cost)[~fixed] @ self.x[~fixed]) / 2
        size = max(min(abs(self.objective), abs(variable_part)), self.objective_floor)
        return residual, _ratio(gap, size) if p.cost[~fixed].any() else 0.0


def _typical(values: Floats, quantity: Tag) -> Floats:
    """For each element, the median magnitude among the non-zero values of its quantity."""
    magnitudes = np.abs(values)
    significant: NDArray[np.bool_] = magnitudes > NOISE * magnitudes.max(initial=0.0)
    if not significant.any():
        return np.ones(len(values))
    overall = float(np.median(magnitudes[significant]))
    by_code = np.full(len(quantity.names) + 1, overall)
    for code in np.unique(quantity.codes[significant]):
        members = significant & (quantity.codes == code)
        by_code[code] = max(float(np.median(magnitudes[members])), FLOOR * overall)
    return by_code[quantity.codes]


def _ratios(errors: Floats, scales: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        ratios = np.divide(errors, scales, out=np.zeros(len(errors)), where=errors != 0)
    return np.nan_to_num(ratios, nan=1.0)


def _ratio(error: float, scale: float) -> float:
    return 0.0 if error == 0 else error / scale if scale else math.inf
