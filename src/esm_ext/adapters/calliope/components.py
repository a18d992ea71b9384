"""Building one component of Calliope's math: where it applies, and its equations there."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from calliope.backend import helper_functions
from calliope.backend.eval_attrs import EvalAttrs

from esm_ext.adapters.calliope.evaluate import Evaluator, Formula, Stored
from esm_ext.adapters.calliope.layout import Layout, Points
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.adapters.calliope.math_functions import HELPERS
from esm_ext.adapters.calliope.parsing import Parsed, ParsedStrings
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.problems.problem import Floats

EMPTY = Layout({}, np.array(False))


@dataclass(frozen=True, eq=False)
class Rows:
    """A constraint: ``lower <= terms <= upper`` for each live element."""

    layout: Layout
    terms: Linear
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Scope:
    """What the math of a component can refer to."""

    inputs: xr.Dataset
    dataset: xr.Dataset
    stored: Mapping[str, Stored]
    math: Any
    config: Any
    names: Mapping[str, Any]
    parsed: ParsedStrings
    references: set[str] = field(default_factory=set)

    @property
    def indexes(self) -> Mapping[Hashable, pd.Index]:
        return {**self.dataset.indexes, **self.inputs.indexes}


class Component:
    """One variable, expression, constraint or objective."""

    def __init__(self, scope: Scope, group: str, name: str, definition: Any) -> None:
        self.scope, self.title = scope, f"{group}:{name}"
        self._parsed = Parsed(group, name, definition, scope.names, scope.parsed)
        self._indexes = scope.indexes
        self.layout = EMPTY
        if all(dim in scope.inputs.dims for dim in definition.foreach):
            self._parsed.parse_top_level_where()
            own = {dim: self._indexes[dim] for dim in definition.foreach}
            self.layout = Layout.of(self._where(self._parsed, scope.inputs.active), own)

    def _where(self, parsed: Any, initial: xr.DataArray) -> xr.DataArray:
        s = self.scope
        return parsed.evaluate_where(
            s.inputs, s.dataset, s.math, s.config, initial_where=initial, references=s.references
        )

    def _equations(self) -> Iterator[tuple[Evaluator, Layout, Any]]:
        s, layout = self.scope, self.layout
        if not layout.size:
            return
        masked = [
            dim for dim, size in zip(layout.indexes, layout.mask.shape, strict=True) if size > 1
        ]
        everywhere = xr.DataArray(layout.mask.squeeze(), dims=masked)
        for equation in self._parsed.parse_equations():
            where = Layout.of(self._where(equation, everywhere), layout.indexes)
            if where.size:
                attrs = EvalAttrs(
                    equation_name=equation.name,
                    slice_dict=equation.slices,
                    sub_expression_dict=equation.sub_expressions,
                    input_data=s.inputs,
                    backend_data=s.dataset,
                    math=s.math,
                    helper_functions=helper_functions._registry["expression"],
                    references=s.references,
                )
                evaluator = Evaluator(attrs, s.stored, self._indexes, HELPERS, where)
                yield evaluator, where, equation.expression[0]

    def _collect(
        self, evaluate: Callable[[Evaluator, Points, Any], Any]
    ) -> tuple[Layout, Any, list[Any]]:
        """Evaluate every equation. Gives the joint layout, each element's row, and the parts."""
        layouts, parts = [], []
        try:
            with np.errstate(all="ignore"):
                for evaluator, where, node in self._equations():
                    layouts.append(where)
                    parts.append(evaluate(evaluator, where.points(), node))
            if len(layouts) < 2:
                return (layouts or [EMPTY])[0], None, parts
            joint = Layout.union(layouts, self.layout.indexes)
            if joint.size != sum(layout.size for layout in layouts):
                raise UnsupportedModelError("it has two equations for the same element")
        except UnsupportedModelError as reason:
            raise type(reason)(f"{self.title} is beyond the array backend: {reason}") from None
        order = np.empty(joint.size, dtype=np.intp)
        order[np.concatenate([joint.locate(layout.points()) for layout in layouts])] = np.arange(
            joint.size
        )
        return joint, order, parts

    def expression(self) -> Stored:
        layout, order, parts = self._collect(lambda e, points, node: _at(e.formula(node), points))
        linear = Linear.concat(parts or [Linear.of([])])
        return Stored(layout, linear if order is None else linear.take(order))

    def constraint(self) -> Rows:
        layout, order, parts = self._collect(_compare)
        terms, lower, upper = zip(*parts or [(Linear.of([]), [], [])], strict=True)
        linear, bounds = Linear.concat(terms), (np.concatenate(side) for side in (lower, upper))
        s = self.scope
        # Only Pyomo takes such a row, and only if a parameter in it may still change.
        may_change = s.config.backend == "pyomo" and s.references & set(s.math.parameters.root)
        if not (linear.counts.all() or may_change):
            raise UnsupportedModelError(f"{self.title} has an element without a variable")
        if order is None:
            return Rows(layout, linear, *bounds)
        return Rows(layout, linear.take(order), *(side[order] for side in bounds))


def _at(formula: Formula, points: Points) -> Linear:
    if extra := formula.dims - set(points.at):
        raise UnsupportedModelError(f"it runs over {min(map(str, extra))}, which foreach lacks")
    linear = formula.at(points)
    if np.isnan(linear.constant).any():
        raise UnsupportedModelError("it has no value at an element where it applies")
    return linear


def _compare(evaluator: Evaluator, points: Points, node: Any) -> tuple[Linear, Floats, Floats]:
    sides = evaluator.formula(node.lhs), evaluator.formula(node.rhs)
    left, right = (_at(side, points) for side in sides)
    # Like highspy, put the side with more terms first, then the one without a constant.
    second_first = node.op == ">=" or (
        node.op == "==" and sides[0].is_variable and not sides[1].is_variable
    )
    same_kind = left.has_constant == right.has_constant
    tie_flips = np.where(same_kind, second_first, left.has_constant)
    flip = np.where(left.counts == right.counts, tie_flips, right.counts > left.counts)
    difference = (left - right) * Linear.of(np.where(flip, -1.0, 1.0))
    rhs = 0.0 - difference.constant
    at_most = np.full(points.size, True) if node.op == "==" else flip == (node.op == ">=")
    at_least = at_most if node.op == "==" else ~at_most
    terms = replace(difference, constant=np.broadcast_to(0.0, points.size))
    return terms, np.where(at_least, rhs, -np.inf), np.where(at_most, rhs, np.inf)
