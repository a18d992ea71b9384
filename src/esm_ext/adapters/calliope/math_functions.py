"""Calliope's helper functions, as they act on formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from calliope.backend import expression_parser as nodes
from calliope.util import DTYPE_OPTIONS
from numpy.typing import NDArray

from esm_ext.adapters.calliope.evaluate import Evaluator, Formula, Helper, unwrap
from esm_ext.adapters.calliope.layout import Points
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.common.errors import UnsupportedModelError

# A sum is spread over at most about this many elements at a time.
CHUNK = 500_000


def _names(evaluator: Evaluator, node: Any) -> list[Hashable]:
    """The dimensions that an argument such as ``over=[nodes, techs]`` names."""
    node = node if isinstance(node, list) else unwrap(node)
    items = (
        node if isinstance(node, list) else node.val if type(node) is nodes.ListParser else [node]
    )
    names = [getattr(item, "name", None) or str(item.val) for item in map(unwrap, items)]
    evaluator.attrs.references.update(names)
    return list(names)


def _operand(evaluator: Evaluator, node: Any, over: Collection[Hashable]) -> Formula:
    """What a sum adds up. If the sum runs along the equation's own dimensions, it is masked."""
    own = evaluator.where.indexes if evaluator.where else {}
    return replace(evaluator, recheck=evaluator.recheck or any(d in own for d in over)).formula(
        node
    )


def _once_each(
    evaluator: Evaluator, dims: Collection[Hashable], compute: Callable[[Points], Linear]
) -> Callable[[Points], Linear]:
    """Compute only for points that differ along `dims`."""
    sizes = {dim: len(evaluator.indexes[dim]) for dim in dims}

    def at(points: Points) -> Linear:
        codes, distinct = pd.factorize(points.flat(sizes))
        if len(distinct) == points.size:
            return compute(points)
        examples = np.empty(len(distinct), dtype=np.intp)
        examples[codes] = np.arange(points.size)
        return compute(points.take(examples)).take(codes)

    return at


def _sum_of_members(
    inner: Formula,
    points: Points,
    counts: NDArray[Any],
    members: Callable[[Points, NDArray[Any]], Points],
) -> Linear:
    """Add up `counts` members for each point; `members` moves a point to its nth member."""
    parts = [Linear.of([])]
    step = max(1, CHUNK // max(int(counts.max(initial=1)), 1))
    for start in range(0, points.size, step):
        some = counts[start : start + step]
        target = np.repeat(np.arange(len(some)), some)
        nth = np.arange(len(target)) - np.repeat(np.cumsum(some) - some, some)
        parts.append(inner.at(members(points.take(start + target), nth)).summed(target, len(some)))
    return Linear.concat(parts)


def _summed(evaluator: Evaluator, inner: Formula, over: Collection[Hashable]) -> Formula:
    sizes = {dim: len(evaluator.indexes[dim]) for dim in over if dim in inner.dims}
    if not sizes:
        return replace(inner, stored=None)
    count = math.prod(sizes.values())
    rest = {dim: len(evaluator.indexes[dim]) for dim in inner.dims if dim not in sizes}

    def member(points: Points, nth: NDArray[Any]) -> Points:
        return points.moved(
            dict(zip(sizes, np.unravel_index(nth, list(sizes.values())), strict=True))
        )

    def compute(points: Points) -> Linear:
        stored = inner.stored
        if stored is None or not (inner.default == 0 or np.isnan(inner.default)):
            return _sum_of_members(inner, points, np.full(points.size, count), member)
        # A plain component is summed over its live elements alone.
        target = pd.Index(points.flat(rest)).get_indexer(stored.layout.points().flat(rest))
        total = stored.linear.summed(target, points.size)
        gaps = np.bincount(target[target >= 0], minlength=points.size) < count
        constant = np.where(np.isnan(total.constant) & gaps, inner.default, total.constant)
        return replace(total, constant=constant, has_constant=total.has_constant | gaps)

    at = _once_each(evaluator, rest, compute)
    return Formula(frozenset(rest), at, inner.masked, is_variable=inner.is_variable and count == 1)


def _sum(evaluator: Evaluator, array: Any, *, over: Any) -> Formula:
    dims = _names(evaluator, over)
    return _summed(evaluator, _operand(evaluator, array, dims), dims)


def _only_where(inner: Formula, condition: xr.DataArray) -> Formula:
    holds = condition.fillna(False).astype(bool)

    def at(points: Points) -> Linear:
        live = np.flatnonzero(points.gather(holds))
        rows = np.full(points.size, -1)
        rows[live] = np.arange(len(live))
        return inner.at(points.take(live)).take(rows)

    return Formula(inner.dims | set(holds.dims), at, inner.masked, is_variable=inner.is_variable)


def _where(evaluator: Evaluator, array: Any, condition: Any) -> Formula:
    inner = replace(evaluator, where=None).formula(array)
    return _only_where(inner, evaluator.aligned(evaluator.array(condition)))


def _reduce_carrier_dim(evaluator: Evaluator, array: Any, flow_direction: Any) -> Formula:
    carried = evaluator.attrs.input_data[f"carrier_{unwrap(flow_direction).val}"]
    inner = _only_where(_operand(evaluator, array, ["carriers"]), evaluator.aligned(carried))
    return _summed(evaluator, inner, ["carriers"])


def _roll(evaluator: Evaluator, array: Any, **shifts: Any) -> Formula:
    inner = replace(evaluator, where=None).formula(array)
    steps = {dim: int(evaluator.array(shift)) for dim, shift in shifts.items()}
    if missing := set(steps) - inner.dims:
        raise UnsupportedModelError(f"it rolls along {min(missing)}, which the array lacks")
    sizes = {dim: len(evaluator.indexes[dim]) for dim in steps}

    def at(points: Points) -> Linear:
        return inner.at(points.moved({d: (points.at[d] - steps[d]) % sizes[d] for d in steps}))

    return Formula(inner.dims, at, is_variable=inner.is_variable)


def _select_from_lookup_arrays(evaluator: Evaluator, array: Any, **lookups: Any) -> Formula:
    inner = replace(evaluator, where=None).formula(array)
    tables = {
        dim: evaluator.attrs.input_data[evaluator.array(n).name] for dim, n in lookups.items()
    }
    if set(tables) - inner.dims or any(set(tables) - set(t.dims) for t in tables.values()):
        raise UnsupportedModelError("it has a lookup over other dimensions than it selects on")
    targets = {dim: evaluator.positions(dim, table) for dim, table in tables.items()}
    if any((target < 0).all() for target in targets.values()):
        raise UnsupportedModelError("it has a lookup that matches nothing")

    def at(points: Points) -> Linear:
        found = {dim: points.gather(target) for dim, target in targets.items()}
        matched = np.logical_and.reduce([positions >= 0 for positions in found.values()])
        return inner.at(points.moved({d: np.maximum(p, 0) for d, p in found.items()})).masked(
            matched
        )

    dims = inner.dims.union(*(target.dims for target in targets.values()))
    return Formula(dims, at, is_variable=inner.is_variable)


def _grouped(evaluator: Evaluator, array: Any, labels: xr.DataArray, group: Hashable) -> Formula:
    inner = _operand(evaluator, array, labels.dims)
    if set(labels.dims) - inner.dims or group not in evaluator.indexes:
        raise UnsupportedModelError(f"it groups into {group} over a dimension that is missing")
    of_member = evaluator.positions(group, labels).values.ravel()
    order = np.flatnonzero(of_member >= 0)
    order = order[np.argsort(of_member[order], kind="stable")]
    counts = np.bincount(of_member[order], minlength=len(evaluator.indexes[group]))
    starts = np.cumsum(counts) - counts

    def member(points: Points, nth: NDArray[Any]) -> Points:
        positions = np.unravel_index(order[starts[points.at[group]] + nth], labels.shape)
        return points.moved(dict(zip(labels.dims, positions, strict=True)))

    def compute(points: Points) -> Linear:
        return _sum_of_members(inner, points, counts[points.at[group]], member)

    dims = inner.dims - set(labels.dims) | {group}
    return Formula(dims, _once_each(evaluator, dims, compute), inner.masked)


def _group_sum(evaluator: Evaluator, array: Any, groupby: Any, group_dim: Any) -> Formula:
    return _grouped(evaluator, array, evaluator.array(groupby), _names(evaluator, group_dim)[0])


def _group_datetime(evaluator: Evaluator, array: Any, over: Any, group: Any) -> Formula:
    (dim,), (period,) = _names(evaluator, over), _names(evaluator, group)
    times = xr.DataArray(evaluator.indexes[dim])
    dtype = DTYPE_OPTIONS[evaluator.attrs.math.dimensions[period].dtype]
    return _grouped(evaluator, array, getattr(times.dt, str(period)).astype(dtype), period)


def _sum_next_n(evaluator: Evaluator, array: Any, over: Any, N: Any) -> Formula:
    (dim,), window = _names(evaluator, over), evaluator.array(N)
    inner = _operand(evaluator, array, [dim])
    if dim not in inner.dims or window.size != 1:
        raise UnsupportedModelError(f"its window along {dim} is not one number")

    def member(points: Points, nth: NDArray[Any]) -> Points:
        return points.moved({dim: points.at[dim] + nth})

    def at(points: Points) -> Linear:
        counts = np.minimum(int(window.item()), len(evaluator.indexes[dim]) - points.at[dim])
        return _sum_of_members(inner, points, counts, member)

    return Formula(inner.dims, at, inner.masked)


HELPERS: dict[str, Helper] = {
    "sum": _sum,
    "where": _where,
    "reduce_carrier_dim": _reduce_carrier_dim,
    "roll": _roll,
    "select_from_lookup_arrays": _select_from_lookup_arrays,
    "group_sum": _group_sum,
    "group_datetime": _group_datetime,
    "sum_next_n": _sum_next_n,
}
