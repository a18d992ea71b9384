"""The near-optimal space as a Problem: the model, a column for each dimension, and the budget."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import (
    Context,
    Feasibility,
    Floats,
    ModelError,
    Prepared,
    Problem,
    Prover,
    Solution,
    Supports,
    check,
    prepare,
    solve_subproblem,
)
from esm_ext_mga.dimensions import Dimensions

# The size to which the budget row is scaled: that of a sum of many terms near one.
BUDGET_SIZE = 4096.0
LEAST_ROOM = 1e-8

Positions = NDArray[np.intp]


def with_dimensions(problem: Problem, dimensions: Dimensions) -> Problem:
    """Append a free, observed column for each dimension, and the equation that defines it."""
    count = len(dimensions.names)
    wider = problem.with_columns((problem.n_rows, count), 0.0, -np.inf, np.inf, "mga-dimension")
    wider = wider.replace(
        columns=wider.columns.observing(np.arange(wider.n_columns) >= problem.n_columns)
    )
    definitions = sparse.hstack([-dimensions.weights, sparse.identity(count)])
    return wider.with_rows(
        definitions, dimensions.constants, dimensions.constants, "mga-definition"
    )


def transformed(problem: Problem, context: Context) -> Prepared:
    prepared = prepare(problem, context.replace(settings=context.settings.for_alternatives()))
    prepared.context = prepared.context.replace(settings=context.settings)
    return prepared


def find_optimum(prepared: Prepared) -> tuple[Solution, bool]:
    """The optimum in transformed units, and whether it passes the check in the user's."""
    context = prepared.context
    found = solve_subproblem(prepared.problem, context.settings.for_prepared(), context.solver)
    limits = context.tolerances
    return (
        found,
        found.is_optimal and check(prepared.original, prepared.restore(found), limits).passed,
    )


def require_optimum(problem: Problem, context: Context) -> Solution:
    """By an ordinary solve, which works on an answer until it passes the check."""
    found = solve_subproblem(problem, context.settings, context.solver)
    if not found.is_optimal:
        raise ModelError(
            f"The model's solve ended {found.status}, so it has no near-optimal space."
        )
    return found


@dataclass(frozen=True, eq=False)
class Point:
    coordinates: Floats
    cost: float
    capacities: Floats

    @classmethod
    def at(cls, x: Floats, original: Problem, dimensions: Dimensions, assets: Positions) -> Point:
        weights = dimensions.weights
        coordinates = weights @ x[: weights.shape[1]] + dimensions.constants
        return cls(coordinates, original.objective(x), x[assets])


@dataclass(frozen=True, eq=False)
class Optimum:
    """In the user's units. `size` adds up the magnitudes of the objective's terms."""

    point: Point
    size: float

    @classmethod
    def of(
        cls, prepared: Prepared, found: Solution, dimensions: Dimensions, assets: Positions
    ) -> Optimum:
        x = prepared.restore(found.replace(duals=None, reduced_costs=None)).primal
        assert x is not None and found.primal is not None
        size = float(np.abs(prepared.problem.cost) @ np.abs(found.primal))
        point = Point.at(x, prepared.original, dimensions, assets)
        return cls(point, size / prepared.context.objective_scale)

    def margin(self, problem: Problem, context: Context) -> float:
        """How far the costs of two optima may differ that both pass the check."""
        limits = context.tolerances
        fraction = 2 * (limits.residual + (limits.mip_gap if problem.is_mip else 0.0))
        return fraction * max(self.size, abs(self.point.cost))


class _PerThread(threading.local):
    """What a worker builds once and keeps. It does not travel."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _PerThread, ()


@dataclass(frozen=True, eq=False)
class Space:
    """All that costs at most `allowance`, in the user's units, more than the optimum.

    Attributes
    ----------
    context
        In the user's units, unlike that of `prepared`.
    assets
        The user's columns that each point keeps.
    """

    prepared: Prepared
    context: Context
    dimensions: Dimensions
    assets: Positions
    optimum: Optimum
    allowance: float
    _own: _PerThread = field(default_factory=_PerThread, init=False)

    @property
    def budget(self) -> float:
        return self.optimum.point.cost + self.prepared.original.sign * self.allowance

    @property
    def _size(self) -> float:
        return self.optimum.size + self.allowance or 1.0

    @property
    def _least(self) -> float:
        """The optimum of the transformed costs, minimised and without their offset."""
        p, scale = self.prepared.problem, self.prepared.context.objective_scale
        return p.sign * (self.optimum.point.cost * scale - p.offset)

    @cached_property
    def problem(self) -> Problem:
        """Transformed and budgeted. Its `columns` times `units` are coordinates."""
        p, scale = self.prepared.problem, self.prepared.context.objective_scale
        shrink = 2.0 ** round(math.log2(BUDGET_SIZE / (self._size * scale)))
        limit = (self._least + self.allowance * scale) * shrink
        return p.with_rows([p.sign * p.cost * shrink], -np.inf, limit, "mga-budget")

    @cached_property
    def _observed(self) -> tuple[Positions, Floats]:
        return self.prepared.observed()

    @property
    def columns(self) -> Positions:
        return self._observed[0]

    @property
    def units(self) -> Floats:
        return self._observed[1]

    @cached_property
    def original(self) -> Space:
        original = self.prepared.original
        return replace(self, prepared=Prepared(original, original, self.context))

    @property
    def supports(self) -> Supports:
        if not hasattr(self._own, "supports"):
            # A barrier needs an interior, even at a slack of zero.
            room = max(self.allowance, LEAST_ROOM * self._size)
            room *= self.prepared.context.objective_scale
            self._own.supports = Supports(self.prepared.problem, self.columns, self._least, room)
        supports: Supports = self._own.supports
        return supports

    @cached_property
    def _prover(self) -> Prover:
        return Prover(self.problem)

    def cost_of(self, direction: Floats) -> Floats:
        """Costs that add up to minus ``direction @ coordinates``."""
        cost = np.zeros(self.problem.n_columns)
        cost[self.columns] = -direction * self.units
        return cost

    def bound(self, direction: Floats, duals: Floats, near: Floats) -> float:
        """What any duals for those costs prove of the largest ``direction @ coordinates``."""
        return -self._prover.least(self.cost_of(direction), duals, near)

    def rate(self, direction: Floats, scales: Floats) -> float:
        """What :meth:`towards` multiplies those costs by."""
        # As large as the money at stake, so that the duals stay as well scaled as the model's own.
        stake = max(4 * self.allowance, 0.04 * self._size) * self.prepared.context.objective_scale
        return stake / float(np.abs(direction) @ scales)

    def towards(self, direction: Floats, scales: Floats) -> Problem:
        """The Problem of going as far as possible in a direction."""
        cost = self.cost_of(direction) * self.rate(direction, scales)
        return self.problem.replace(cost=cost, offset=0.0, sense="min")

    def is_affordable(self, cost: float) -> bool:
        excess = self.prepared.original.sign * (cost - self.budget)
        return excess <= 0.1 * self.context.tolerances.residual * self._size


class PointChecker:
    """Turns solutions into points, if the user's own model finds them feasible and in budget."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._feasibility = Feasibility(space.prepared.original, space.context.tolerances)

    def point(self, solution: Solution) -> Point | None:
        space = self.space
        x = space.prepared.restore(solution.replace(duals=None, reduced_costs=None)).primal
        if x is None or not self._feasibility.holds(x):
            return None
        point = Point.at(x, space.prepared.original, space.dimensions, space.assets)
        return point if space.is_affordable(point.cost) else None
