"""Kernels: everything in an iteration but the factor, each in one pass over a thread's share.

A step holds its slacks' and multipliers' changes as shares of their present values. In a vector
over the nodes, a thread adds what belongs to the top `shift` places further, in its own copy.
"""

from __future__ import annotations

from typing import NamedTuple

from numpy import uint64 as u8

from esm_ext.solvers.interior.compiled import Floats, Whole, kernel, part
from esm_ext.solvers.interior.form import Columns


class Share(NamedTuple):
    """One thread's columns and limits, and where its copy of the top is."""

    first_column: u8
    end_column: u8
    first_limit: u8
    end_limit: u8
    top: u8
    shift: u8


class Point(NamedTuple):
    """Local columns, nodes (prices and capacities), and each limit's slack and multiplier."""

    x: Floats
    v: Floats
    s: Floats
    z: Floats


class Residual(NamedTuple):
    """What is left of the columns' dual equations, the nodes' equations and the limits."""

    columns: Floats
    nodes: Floats
    limits: Floats


@part
def _add(vector: Floats, node: Whole, value: float, share: Share) -> None:
    vector[node + share.shift if node >= share.top else u8(node)] += value


@part
def _larger(first: float, second: float) -> float:
    return first if first > second else second


@kernel
def measure(c: Columns, p: Point, r: Residual, share: Share) -> tuple[float, ...]:
    """Fill in the residuals. Gives their relative sizes, and the terms of both objectives."""
    dual = primal = linear = quadratic = worth = gap = unpriced = 0.0
    for column in range(share.first_column, share.end_column):
        x, left, size = p.x[column], 0.0, 1 + abs(c.cost[column])
        for at in range(c.entry_starts[column], c.entry_starts[column + u8(1)]):
            term = c.entries[at] * p.v[c.entry_nodes[at]]
            left, size = left - term, size + abs(term)
            _add(r.nodes, c.entry_nodes[at], -c.entries[at] * x, share)
        for limit in range(c.limit_starts[column], c.limit_starts[column + u8(1)]):
            z, excess = p.z[limit], c.side[limit] * x + p.s[limit] - c.room[limit]
            if c.share[limit] != 0:
                excess += c.share[limit] * p.v[c.capacity[limit]]
                _add(r.nodes, c.capacity[limit], c.share[limit] * z, share)
            left, size, r.limits[limit] = left + c.side[limit] * z, size + z, excess
            primal = _larger(primal, abs(excess) / (1 + abs(x) + p.s[limit]))
            worth, gap = worth + c.room[limit] * z, gap + p.s[limit] * z
        unpriced = _larger(unpriced, abs(left))
        r.columns[column] = left + c.cost[column] + c.curvature[column] * x
        dual = _larger(dual, abs(r.columns[column]) / size)
        linear, quadratic = linear + c.cost[column] * x, quadratic + c.curvature[column] * x * x
    return primal, dual, unpriced, linear, quadratic, worth, gap


@kernel
def node_errors(sign: Floats, constant: Floats, left: Floats, v: Floats) -> tuple[float, ...]:
    """The worst relative residual of an equality and of a capacity; and the equalities' worth."""
    primal = dual = worth = 0.0
    for node in range(len(sign)):
        error = abs(left[node]) / (1 + abs(constant[node]))
        if sign[node] > 0:
            primal, worth = _larger(primal, error), worth + constant[node] * v[node]
        else:
            dual = _larger(dual, error)
    return primal, dual, worth


@kernel
def weigh(
    c: Columns,
    p: Point,
    least: float,
    give: float,
    loose: float,
    weight: Floats,
    curvature: Floats,
    inverse: Floats,
    share: Share,
) -> None:
    """Each limit's weight, and each column's regularised curvature and inverse Hessian.

    A column without limits is held as a limit with the product `loose` would hold it from afar.
    """
    for column in range(share.first_column, share.end_column):
        total = 0.0
        for limit in range(c.limit_starts[column], c.limit_starts[column + u8(1)]):
            weight[limit] = p.z[limit] / (p.s[limit] + give * p.z[limit])
            total += weight[limit] * abs(c.side[limit])
        held = least
        if total == 0:
            held += loose / (1 + p.x[column] ** 2)
        curvature[column] = c.curvature[column] + held
        inverse[column] = 1 / (total + curvature[column])


@kernel
def condense(
    c: Columns,
    p: Point,
    weight: Floats,
    inverse: Floats,
    r: Residual,
    columns: float,
    limits: float,
    step: Point,
    share: Share,
) -> None:
    """The nodes' right side, for these multiples of the residuals and the aims in ``step.z``."""
    for column in range(share.first_column, share.end_column):
        low, high = c.limit_starts[column], c.limit_starts[column + u8(1)]
        pull = -r.columns[column] if columns != 0 else 0.0
        for limit in range(low, high):
            push = p.s[limit] * step.z[limit] + (r.limits[limit] if limits != 0 else 0.0)
            pull -= c.side[limit] * weight[limit] * push
            step.s[limit] = push
        pull *= inverse[column]
        step.x[column] = pull
        for at in range(c.entry_starts[column], c.entry_starts[column + u8(1)]):
            _add(step.v, c.entry_nodes[at], -c.entries[at] * pull, share)
        for limit in range(low, high):
            if c.share[limit] != 0:
                push = weight[limit] * (step.s[limit] + c.side[limit] * pull)
                _add(step.v, c.capacity[limit], c.share[limit] * push, share)


@kernel
def expand(
    c: Columns,
    p: Point,
    weight: Floats,
    inverse: Floats,
    step: Point,
    share: Share,
) -> None:
    """The rest of a step, from its nodes."""
    for column in range(share.first_column, share.end_column):
        low, high, pull = c.limit_starts[column], c.limit_starts[column + u8(1)], 0.0
        for at in range(c.entry_starts[column], c.entry_starts[column + u8(1)]):
            pull += c.entries[at] * step.v[c.entry_nodes[at]]
        for limit in range(low, high):
            moved = c.share[limit] * step.v[c.capacity[limit]]
            step.s[limit] += moved
            pull -= weight[limit] * c.side[limit] * moved
        step.x[column] = change = step.x[column] + pull * inverse[column]
        for limit in range(low, high):
            step.s[limit] += c.side[limit] * change
    for limit in range(share.first_limit, share.end_limit):
        grows = weight[limit] * step.s[limit] / p.z[limit]
        step.s[limit], step.z[limit] = step.z[limit] - grows, grows


@kernel
def leftover(c: Columns, p: Point, r: Residual, step: Point, left: Residual, share: Share) -> None:
    """What a full step would leave of the columns' and the nodes' residuals."""
    for column in range(share.first_column, share.end_column):
        x = step.x[column]
        total = r.columns[column] + c.curvature[column] * x
        for at in range(c.entry_starts[column], c.entry_starts[column + u8(1)]):
            total -= c.entries[at] * step.v[c.entry_nodes[at]]
            _add(left.nodes, c.entry_nodes[at], -c.entries[at] * x, share)
        for limit in range(c.limit_starts[column], c.limit_starts[column + u8(1)]):
            z = p.z[limit] * step.z[limit]
            total += c.side[limit] * z
            if c.share[limit] != 0:
                _add(left.nodes, c.capacity[limit], c.share[limit] * z, share)
        left.columns[column] = total


@kernel
def steepest(step: Floats, other: Floats, mix: float, share: Share) -> float:
    """The fastest that any value shrinks along ``step + mix * other``, and one at least."""
    # Four chains of comparisons, as the compiler does not spread one over vector lanes.
    a = b = c = d = 1.0
    at, four = share.first_limit, u8(4)
    while at + four <= share.end_limit:
        a = _larger(a, -step[at] - mix * other[at])
        b = _larger(b, -step[at + u8(1)] - mix * other[at + u8(1)])
        c = _larger(c, -step[at + u8(2)] - mix * other[at + u8(2)])
        d = _larger(d, -step[at + u8(3)] - mix * other[at + u8(3)])
        at += four
    for rest in range(at, share.end_limit):
        a = _larger(a, -step[rest] - mix * other[rest])
    return _larger(_larger(a, b), _larger(c, d))


@kernel
def gap_after(p: Point, step: Point, primal: float, dual: float, share: Share) -> float:
    total = 0.0
    for at in range(share.first_limit, share.end_limit):
        total += p.s[at] * p.z[at] * (1 + primal * step.s[at]) * (1 + dual * step.z[at])
    return total


@kernel
def aim_at(p: Point, step: Point, goal: float, second_order: float, share: Share) -> None:
    """Replace a predictor's ``z`` with the aims that take every product to `goal`."""
    for at in range(share.first_limit, share.end_limit):
        step.z[at] = goal / (p.s[at] * p.z[at]) - 1 - second_order * step.s[at] * step.z[at]


@kernel
def aim_into_band(
    p: Point,
    step: Point,
    primal: float,
    dual: float,
    low: float,
    high: float,
    aims: Floats,
    share: Share,
) -> None:
    """Aims that bring the products after a longer step between `low` and `high`."""
    for at in range(share.first_limit, share.end_limit):
        product = p.s[at] * p.z[at]
        trial = product * (1 + primal * step.s[at]) * (1 + dual * step.z[at])
        aims[at] = (
            _larger(low - trial, 0.0) + _larger(-_larger(trial - high, 0.0), -high)
        ) / product


@kernel
def add(target: Floats, factor: float, source: Floats, begin: u8, end: u8) -> None:
    for at in range(begin, end):
        target[at] += factor * source[at]


@kernel
def grow(target: Floats, factor: float, shares: Floats, begin: u8, end: u8) -> None:
    for at in range(begin, end):
        target[at] *= 1 + factor * shares[at]
