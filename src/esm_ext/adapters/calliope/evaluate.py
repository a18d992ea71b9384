"""Evaluating Calliope's parsed math, but only at the elements where an equation applies.

A parsed node becomes a :class:`Formula`: its dimensions, and a function from points to linear
expressions. Masked combinations of nodes, techs and carriers are never touched.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyparsing
import xarray as xr
from calliope.backend import expression_parser as nodes

from esm_ext.adapters.calliope.layout import Layout, Points
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.common.errors import UnsupportedModelError


@dataclass(frozen=True, eq=False)
class Stored:
    """A variable or global expression: one linear expression for each live element."""

    layout: Layout
    linear: Linear


@dataclass(frozen=True, eq=False)
class Formula:
    """A part of an equation.

    Attributes
    ----------
    dims
        The dimensions on which its value depends.
    masked
        Whether Calliope would have spread it over the equation's own dimensions and masked it
        there. That shows only in a sum over one of those.
    stored, default
        The component and its fill value, if this is nothing but a component.
    subsets
        Slices by lists. Calliope drops the other labels from all that is combined with these.
    """

    dims: frozenset[Hashable]
    at: Callable[[Points], Linear]
    masked: bool = False
    stored: Stored | None = None
    default: float = np.nan
    is_variable: bool = False
    subsets: tuple[xr.DataArray, ...] = ()


Helper = Callable[..., Formula]


@dataclass(frozen=True)
class Evaluator:
    """Turns the nodes of one equation into formulas.

    `attrs` are Calliope's own evaluation attributes, with which it evaluates whatever holds no
    variable: slices, lookups and unknown helper functions. `where` is None inside helper
    functions that ignore it, and `recheck` is set inside a sum that leaves it.
    """

    attrs: Any
    stored: Mapping[str, Stored]
    indexes: Mapping[Hashable, pd.Index]
    helpers: Mapping[str, Helper]
    where: Layout | None
    recheck: bool = False

    def formula(self, node: Any) -> Formula:
        node = unwrap(node)
        match type(node):
            case nodes.EvalOperatorOperand:
                return self._operation(node)
            case nodes.EvalSignOp:
                inner = self.formula(node.value)
                negative = Formula(inner.dims, lambda points: -inner.at(points), inner.masked)
                return replace(negative, subsets=inner.subsets) if node.sign == "-" else inner
            case nodes.EvalSubExpressions:
                return self.formula(self.attrs.sub_expression_dict[node.name])
            case nodes.EvalUnslicedComponent if node.name in self.stored:
                return self._component(node.name)
            case nodes.EvalSlicedComponent:
                return self._sliced(node)
            case nodes.EvalFunction if node.func_name.name in self.helpers:
                return self.helpers[node.func_name.name](self, *node.args, **node.kwargs)
        return self.constant(self.array(node))

    def array(self, node: Any) -> Any:
        """Let Calliope evaluate a node that holds no variable."""
        node, references = unwrap(node), set[str]()
        value = node.eval("array", replace(self.attrs, references=references))
        if used := references & set(self.stored):
            raise UnsupportedModelError(f"it passes {min(used)} to a function that is not built in")
        self.attrs.references.update(references)
        return value

    def constant(self, array: xr.DataArray) -> Formula:
        array = self.aligned(array)
        if array.dtype.kind not in "fiub":
            try:
                array = array.astype(float)
            except (TypeError, ValueError):
                raise UnsupportedModelError(f"it calculates with the text {array.name}") from None
        return Formula(frozenset(array.dims), lambda points: Linear.of(points.gather(array)))

    def aligned(self, array: xr.DataArray) -> xr.DataArray:
        for dim in array.dims:
            if dim not in self.indexes or not array.get_index(dim).equals(self.indexes[dim]):
                raise UnsupportedModelError(f"it has an array over only a part of {dim}")
        return array

    def _component(self, name: str) -> Formula:
        self.attrs.references.add(name)
        stored, definition = self.stored[name], self.attrs.math.find(name)
        default = float(definition["default"]) if pd.notna(definition["default"]) else np.nan

        def at(points: Points) -> Linear:
            return stored.linear.take(stored.layout.locate(points), default)

        dims, is_variable = frozenset(stored.layout.indexes), definition._group == "variables"
        return Formula(dims, at, stored=stored, default=default, is_variable=is_variable)

    def _operation(self, node: Any) -> Formula:
        operands = [self.formula(operand) for operand in node.value[::2]]
        operators = list(node.value[1::2])
        dims = frozenset().union(*(operand.dims for operand in operands))
        where = self.where if self.recheck else None
        subsets = tuple(subset for operand in operands for subset in operand.subsets)

        def at(points: Points) -> Linear:
            value = operands[0].at(points)
            for operator, operand in zip(operators, operands[1:], strict=True):
                value = _operate(value, operator, operand.at(points))
            value = _within(value, subsets, points)
            return value.masked(where.locate(points) >= 0) if where else value

        dims |= set(where.indexes if where else ())
        return Formula(dims, at, self.where is not None, subsets=subsets)

    def _sliced(self, node: Any) -> Formula:
        inner = self.formula(node.obj_name)
        dims, targets, subsets = set(inner.dims), {}, []
        for dim, slicer in node.slices.items():
            labels = self.array(slicer)
            if dim not in inner.dims:
                raise UnsupportedModelError(f"it slices {dim} where there is none")
            if isinstance(labels, list):
                subsets.append(self._subset(dim, [label.item() for label in labels]))
                continue
            targets[dim] = self.positions(dim, labels)
            if (targets[dim] < 0).any():
                raise UnsupportedModelError(f"it slices {dim} by a label that is not there")
        dims = (dims - set(targets)).union(*(target.dims for target in targets.values()))

        def at(points: Points) -> Linear:
            value = inner.at(points.moved({d: points.gather(to) for d, to in targets.items()}))
            return _within(value, subsets, points)

        return Formula(frozenset(dims), at, is_variable=inner.is_variable, subsets=tuple(subsets))

    def _subset(self, dim: Hashable, labels: list[Any]) -> xr.DataArray:
        """A slice by a list keeps its dimension, and has no value outside the list."""
        # Along an ordered dimension, roll would skip the gaps.
        if self.attrs.math.dimensions[dim].ordered:
            raise UnsupportedModelError(f"it slices the ordered dimension {dim} by a list")
        inside = self.indexes[dim].isin(labels)
        if inside.sum() != len(labels):
            raise UnsupportedModelError(f"it slices {dim} by a label that is repeated or not there")
        return xr.DataArray(inside, dims=[dim])

    def positions(self, dim: Hashable, labels: xr.DataArray) -> xr.DataArray:
        """Where each label stands on a dimension; -1 if it does not."""
        found = self.indexes[dim].get_indexer(pd.Index(np.ravel(labels.values)))
        return self.aligned(labels).copy(data=found.reshape(labels.shape))


def unwrap(node: Any) -> Any:
    return node[0] if isinstance(node, pyparsing.ParseResults) else node


def _within(value: Linear, subsets: Iterable[xr.DataArray], points: Points) -> Linear:
    for subset in subsets:
        value = value.masked(points.gather(subset))
    return value


def _operate(left: Linear, operator: str, right: Linear) -> Linear:
    match operator:
        case "+":
            return left + right
        case "-":
            return left - right
        case "*":
            return left * right
        case "/":
            return left * Linear.of(1 / right.numbers("a division by a variable"))
    return Linear.of(left.numbers("a power of a variable") ** right.numbers("a variable exponent"))
