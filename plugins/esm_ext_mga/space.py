"""The near-optimal space as a Problem: the model, a column for each dimension, and the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import (
    Context,
    Floats,
    Handle,
    ModelError,
    Prepared,
    Problem,
    Solution,
    check,
    prepare,
    primal_error,
    solve_problem,
)
from esm_ext_mga.dimensions import Dimensions

# The size to which the budget row is scaled: that of a sum of many terms near one.
BUDGET_SIZE = 4096.0


def with_dimensions(problem: Problem, dimensions: Dimensions) -> Problem:
    """Append a free, observed column for each dimension, and the equation that defines it."""
    count = len(dimensions.names)
    wider = problem.with_columns((problem.n_rows, count), 0.0, -np.inf, np.inf, "mga-dimension")
    wider = wider.replace(
        columns=wider.columns.observing(np.arange(wider.n_columns) >= problem.n_columns)
    )
    definitions = sparse.hstack([-dimensions.weights, sparse.eye_array(count)])
    return wider.with_rows(
        definitions, dimensions.constants, dimensions.constants, "mga-definition"
    )


def transformed(problem: Problem, context: Context) -> Prepared:
    prepared = prepare(problem, context.replace(settings=context.settings.for_alternatives()))
    prepared.context = prepared.context.replace(settings=context.settings)
    return prepared


def find_optimum(prepared: Prepared) -> Solution | None:
    """The optimum in transformed units; None if it does not pass the check in the user's."""
    context = prepared.context
    found = solve_problem(
        prepared.problem, context.settings.for_prepared(), context.solver
    ).solution
    limits = context.tolerances
    if found.is_optimal and check(prepared.original, prepared.restore(found), limits).passed:
        return found
    if not prepared.undo_log:
        raise ModelError(
            f"The model's solve ended {found.status}, so it has no near-optimal space."
        )
    return None


@dataclass(frozen=True, eq=False)
class Point:
    coordinates: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class Space:
    """`problem` is transformed and budgeted; its `columns` times `units` are coordinates."""

    prepared: Prepared
    dimensions: Dimensions
    problem: Problem
    columns: NDArray[np.intp]
    units: Floats
    budget: float
    allowance: float
    size: float

    @classmethod
    def around(
        cls, prepared: Prepared, dimensions: Dimensions, optimum: Solution, allowance: float
    ) -> Space:
        """All that costs at most `allowance`, in the user's units, more than the optimum."""
        p, scale = prepared.problem, prepared.context.objective_scale
        assert optimum.primal is not None
        size = float(np.abs(p.cost) @ np.abs(optimum.primal)) + allowance * scale or 1.0
        shrink = 2.0 ** round(math.log2(BUDGET_SIZE / size))
        limit = p.sign * (optimum.objective - p.offset) + allowance * scale
        budgeted = p.with_rows([p.sign * p.cost * shrink], -np.inf, limit * shrink, "mga-budget")
        budget = optimum.objective / scale + p.sign * allowance
        return cls(
            prepared, dimensions, budgeted, *prepared.observed(), budget, allowance, size / scale
        )

    def towards(self, direction: Floats, scales: Floats) -> Problem:
        """The Problem of going as far as possible in a direction."""
        # As large as the money at stake, so that the duals stay as well scaled as the model's own.
        stake = max(4 * self.allowance, 0.04 * self.size) * self.prepared.context.objective_scale
        cost = np.zeros(self.problem.n_columns)
        cost[self.columns] = -direction * self.units * stake / (np.abs(direction) @ scales)
        return self.problem.replace(cost=cost, offset=0.0, sense="min")

    def point(self, solution: Solution) -> Point | None:
        """A solution's place and cost, if the user's own model finds it feasible and in budget."""
        original, limits = self.prepared.original, self.prepared.context.tolerances
        x = self.prepared.restore(solution.replace(duals=None, reduced_costs=None)).primal
        if x is None or not primal_error(original, x, limits) <= limits.residual:
            return None
        whole = x[original.integer]
        cost = original.objective(x)
        excess = original.sign * (cost - self.budget)
        if (
            excess > 0.1 * limits.residual * self.size
            or (abs(whole - whole.round()) > limits.integrality).any()
        ):
            return None
        weights = self.dimensions.weights
        return Point(weights @ x[: weights.shape[1]] + self.dimensions.constants, cost)


def realise(
    handle: Handle, dimensions: Dimensions, coordinates: Floats, scales: Floats, context: Context
) -> Any:
    """The cheapest solution at some coordinates, as a solved copy of the model."""
    problem, target = handle.problem, coordinates - dimensions.constants
    # A point on the edge of the feasible set can lie outside it by rounding.
    for room in (0.0, 1e-7, 1e-5):
        band = (target - room * scales, target + room * scales)
        pinned = problem.with_rows(dimensions.weights, *band, "mga-alternative")
        solution = solve_problem(pinned, context.settings, context.solver).solution
        if solution.is_optimal:
            duals = None if solution.duals is None else solution.duals[: problem.n_rows]
            return handle.solved_copy(solution.replace(duals=duals))
    raise ModelError(
        f"The model is {solution.status} at these coordinates. Choose a point inside the hull."
    )
