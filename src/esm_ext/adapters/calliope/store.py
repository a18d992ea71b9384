"""The variables, expressions and constraints of an array backend, and the Problem they make."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esm_ext.adapters.calliope.components import Rows
from esm_ext.adapters.calliope.evaluate import Stored
from esm_ext.adapters.calliope.layout import Layout
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.adapters.calliope.tags import tag_component
from esm_ext.problems.problem import Floats, Problem, Sense
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Tags


@dataclass(eq=False)
class Variable:
    """`fixed` is NaN except where the user fixed the variable at its last value."""

    layout: Layout
    first: int
    lower: Floats
    upper: Floats
    integer: bool
    fixed: Floats

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.layout.size)


@dataclass
class Store:
    """Columns keep their numbers for life, so those of a deleted variable leave a gap."""

    variables: dict[str, Variable] = field(default_factory=dict)
    expressions: dict[str, Stored] = field(default_factory=dict)
    constraints: dict[str, Rows] = field(default_factory=dict)
    width: int = 0
    values: Floats | None = None
    duals: dict[str, Floats] = field(default_factory=dict)

    def add_variable(
        self, name: str, layout: Layout, lower: Floats, upper: Floats, integer: bool
    ) -> None:
        free = np.broadcast_to(np.nan, layout.size)
        self.variables[name] = Variable(layout, self.width, lower, upper, integer, free)
        self.expressions[name] = Stored(layout, Linear.variables(self.width, layout.size))
        self.width += layout.size
        if self.values is not None:
            self.values = np.append(self.values, free)

    def carry_over(self, name: str, old: Variable, lower: bool, upper: bool) -> None:
        """Give a rebuilt variable the old one's values and fixing, and the bounds named."""
        new = self.variables[name]
        if new is old or not (old.layout.size and new.layout.size):
            return
        was = old.layout.locate(new.layout.points())

        def kept(before: Floats, now: Floats) -> Floats:
            return np.where(was >= 0, before[was], now)

        new.fixed = kept(old.fixed, new.fixed)
        new.lower = kept(old.lower, new.lower) if lower else new.lower
        new.upper = kept(old.upper, new.upper) if upper else new.upper
        if self.values is not None:
            self.values[new.span] = kept(self.values[old.span], self.values[new.span])

    def delete(self, name: str) -> None:
        for group in (self.variables, self.expressions, self.constraints, self.duals):
            group.pop(name, None)

    def live_columns(self) -> NDArray[np.intp]:
        spans = (np.arange(v.span.start, v.span.stop) for v in self.variables.values())
        return np.concatenate([np.empty(0, dtype=np.intp), *spans])

    def weights(self, linear: Linear) -> Floats:
        """The weight of each of the Problem's columns in the sum of some expressions."""
        return np.bincount(linear.columns, linear.coefficients, self.width)[self.live_columns()]

    def problem(self, math: Any, objective: str, sense: Sense) -> Problem:
        variables, constraints = self.variables.values(), self.constraints.values()
        matrix = Linear.concat([Linear.of([]), *(c.terms for c in constraints)]).matrix(self.width)
        live = self.live_columns()
        objective_terms = (
            self.expressions[objective].linear if objective in self.expressions else Linear.of([])
        )

        def joined(parts: Any) -> Floats:
            return np.concatenate([[], *parts])

        fixed = joined(v.fixed for v in variables)
        return Problem.from_arrays(
            matrix if len(live) == self.width else matrix[:, live],
            self.weights(objective_terms),
            lower=np.where(np.isnan(fixed), joined(v.lower for v in variables), fixed),
            upper=np.where(np.isnan(fixed), joined(v.upper for v in variables), fixed),
            integer=joined(np.full(v.layout.size, v.integer) for v in variables),
            row_lower=joined(c.lower for c in constraints),
            row_upper=joined(c.upper for c in constraints),
            columns=_tags(self.variables, math.variables),
            rows=_tags(self.constraints, math.constraints),
            offset=float(objective_terms.constant.sum()),
            sense=sense,
        )

    def take_solution(self, solution: Solution) -> None:
        self.values, self.duals = None, {}
        if solution.primal is not None:
            self.values = np.full(self.width, np.nan)
            self.values[self.live_columns()] = solution.primal
        if solution.duals is not None:
            ends = np.cumsum([rows.layout.size for rows in self.constraints.values()], dtype=int)
            self.duals = dict(zip(self.constraints, np.split(solution.duals, ends), strict=False))


def _tags(components: dict[str, Any], definitions: Any) -> Tags:
    blocks = [
        tag_component(name, definitions[name], c.layout.indexes, c.layout.flat_positions())
        for name, c in components.items()
        if c.layout.size
    ]
    return Tags.concat(blocks)
