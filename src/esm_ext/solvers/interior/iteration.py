"""One iteration: Mehrotra's predictor and corrector, then Gondzio's centring correctors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from esm_ext.solvers.interior import start, vectors
from esm_ext.solvers.interior.compiled import Floats
from esm_ext.solvers.interior.newton import Newton
from esm_ext.solvers.interior.vectors import Point, Share

# Proximal weights on values and on prices, and the share by which the diagonal grows.
PRIMAL_PROXIMITY, DUAL_PROXIMITY, BOOST, LARGEST_BOOST = 1e-10, 1e-11, 1e-14, 1e-10
# Where refining leaves a primal residual above this, the weight on values grows, up to its limit.
STUBBORN, LARGEST_PROXIMITY = 1e-8, 1e-6
# A column without limits is held as if by one with this share of the mean product.
LOOSE = 1e-2
# The least and the most of the mean product that an iteration aims for.
GOALS = (1e-4, 0.15)
# A corrector takes the products into this band around the goal, and is tried at these weights.
BAND, MIXES = (0.7, 30.0), (1.0, 0.6, 0.3)
# After a predictor this short, its second-order term is only noise.
SHORT = 0.03
# The share of the way to the boundary that a blocked step takes, and a full one.
CAUTIOUS, BOLD = 0.65, 0.99

Lengths = tuple[float, float]


@dataclass(frozen=True)
class Measures:
    """How good a point is. `primal`, `dual` and `gap` are relative.

    Attributes
    ----------
    products
        The sum of all slacks times their multipliers.
    unpriced
        The largest dual residual if the costs were zero.
    """

    primal: float
    dual: float
    gap: float
    objective: float
    bound: float
    products: float
    unpriced: float
    limits: int


class Iteration:
    """Holds the current point, and moves it."""

    def __init__(self, newton: Newton, correctors: int) -> None:
        self.newton, self.correctors, self.form = newton, correctors, newton.form
        self.point, self._step, self._extra = (newton.point() for _ in range(3))
        self._residual, self._left = newton.residual(), newton.residual()
        self._capacities = np.flatnonzero(self.form.sign < 0)

    def start(self, guess: Floats | None, *, far: bool = False) -> None:
        self._reset()
        start.place(self.form, self.point, guess, far=far)

    def resume(self, point: Point) -> None:
        """Go on from what :meth:`copy_of_point` gave."""
        self._reset()
        for own, values in zip(self.point, point, strict=True):
            own[: len(values)] = values

    def _reset(self) -> None:
        self._boost, self._proximity, self._refines = BOOST, PRIMAL_PROXIMITY, False
        self._expected = (np.inf, np.inf)

    def set_cost(self, cost: Floats) -> None:
        """Replace the costs with these, one for each column of the Program."""
        form, capacities, padded = self.form, self._capacities, np.append(cost, 0.0)
        form.columns.cost[:] = padded[form.column_origin]
        form.constant[capacities] = padded[form.node_origin[capacities]]

    def responses(self, now: Measures, costs: Floats) -> Iterator[Point]:
        """For each row of `costs`, the step that adding it would cause. The costs are lost."""
        newton, left, mean = self.newton, self._left, now.products / now.limits
        newton.factorise(self.point, PRIMAL_PROXIMITY, DUAL_PROXIMITY, LOOSE * mean, BOOST)
        for cost in costs:
            self.set_cost(cost)
            left.columns[:] = self.form.columns.cost
            left.nodes[: self.form.n_nodes] = self.form.constant * (self.form.sign < 0)
            step = self._step
            newton.solve(self.point, left, step, _aim(step, 0.0), lambda _: None, limits=False)
            yield step

    def _from_nodes(self, base: Floats, v: Floats, result: Floats) -> None:
        """The terms of the nodes' equations that involve no local column."""
        form, n, capacities = self.form, self.form.n_nodes, self._capacities
        result[:n] = base[:n]
        result[capacities] += form.curvature[capacities] * v[capacities]
        if form.coupling.nnz:
            result[:n] -= form.coupling @ v[:n]

    def measure(self) -> Measures:
        form, p, r, capacities = self.form, self.point, self._residual, self._capacities
        self._from_nodes(form.constant, p.v, r.nodes)
        shares = np.array(
            self.newton.each(lambda share: vectors.measure(form.columns, p, r, share))
        )
        self.newton.collect(r.nodes)
        primal, dual, unpriced = shares[:, :3].max(axis=0)
        linear, quadratic, worth, products = shares[:, 3:].sum(axis=0)
        y, costs, curvature = p.v[capacities], form.constant[capacities], form.curvature[capacities]
        unmet, unpaid, priced = vectors.node_errors(form.sign, form.constant, r.nodes, p.v)
        primal, dual = max(primal, unmet), max(dual, unpaid)
        half = (quadratic + curvature @ y**2) / 2
        objective = linear + costs @ y + half
        bound = priced - worth - half
        unpriced = max(unpriced, np.abs(r.nodes[capacities] - costs - curvature * y).max())
        gap = max(abs(objective - bound), products) / (1 + abs(objective))
        return Measures(primal, dual, gap, objective, bound, products, unpriced, max(len(p.s), 1))

    def advance(self, now: Measures, least: float = 0.0) -> None:
        """Step from the point that :meth:`measure` saw last, to products of `least` or more."""
        newton, p, d = self.newton, self.point, self._step
        mean = now.products / now.limits
        self._guard_accuracy(now)
        # Where penalty costs bind, prices are far above one, and must be let move as far.
        prices = max(1.0, float(np.linalg.norm(p.v)) / len(p.v) ** 0.5 / 100)
        newton.factorise(p, self._proximity, DUAL_PROXIMITY / prices, LOOSE * mean, self._boost)
        if newton.lost_pivots:
            self._boost = min(10 * self._boost, LARGEST_BOOST)

        primal, dual = self._solve(_aim(d, -1.0))
        after = sum(newton.each(lambda share: vectors.gap_after(p, d, primal, dual, share)))
        goal = mean * float(np.clip((after / (now.products or 1.0)) ** 2, *GOALS))
        goal = max(goal, least)
        trust = primal * dual if min(primal, dual) < SHORT else 1.0
        lengths = self._solve(lambda share: vectors.aim_at(p, d, goal, trust, share))
        for _ in range(self.correctors):
            if min(lengths) > 0.9:
                break
            before, lengths = sum(lengths), self._correct(lengths, goal)
            if sum(lengths) < 1.02 * before:
                break
        if self._refines:
            lengths = self._refine()
        # Short steps show a path that bends, and there staying central pays.
        caution = CAUTIOUS + (BOLD - CAUTIOUS) * min(lengths) ** 1.5
        primal, dual = caution * lengths[0], caution * lengths[1]
        if self.form.is_quadratic:
            primal = dual = min(primal, dual)
        self._move(primal, dual)
        self._expected = (now.primal * (1 - primal), now.dual * (1 - dual))

    def _guard_accuracy(self, now: Measures) -> None:
        """Once a residual no longer falls as the step said it would, the solves need help."""
        floor = max(now.gap / 100, 1e-10)
        primal_missed, dual_missed = (
            a > max(1.5 * b, floor)
            for a, b in zip((now.primal, now.dual), self._expected, strict=True)
        )
        if primal_missed and self._refines and now.primal > max(STUBBORN, now.gap):
            # Columns far from their limits, such as a seasonal store's levels, drown the others.
            self._proximity = min(100 * self._proximity, LARGEST_PROXIMITY)
        self._refines |= (primal_missed or dual_missed) and now.gap < 1e-2

    def copy_of_point(self, into: Point | None = None) -> Point:
        """Writing over an earlier copy saves asking the system for memory."""
        x, v, s, z = self.point
        parts, team = (x, v[: self.form.n_nodes], s, z), self.newton.team
        copy = Point(*map(np.empty_like, parts)) if into is None else into

        def work(share: int) -> None:
            for target, source in zip(copy, parts, strict=True):
                own = slice(*_cut(len(source), share, team.size))
                target[own] = source[own]

        team.run(work)
        return copy

    def size_of_values(self) -> float:
        return float(np.abs(self.point.x).sum() + np.abs(self.point.v[self._capacities]).sum())

    def size_of_prices(self) -> float:
        return float(
            self.point.z.sum() + np.abs(self.point.v[: self.form.n_nodes]) @ (self.form.sign > 0)
        )

    def _steepest(self, share: Share) -> Lengths:
        d = self._step
        return vectors.steepest(d.s, d.s, 0.0, share), vectors.steepest(d.z, d.z, 0.0, share)

    def _solve(self, aim: Callable[[Share], None]) -> Lengths:
        return _lengths(
            self.newton.solve(self.point, self._residual, self._step, aim, self._steepest)
        )

    def _correct(self, lengths: Lengths, goal: float) -> Lengths:
        """Add as much of a centring corrector as lengthens the primal, and the dual, step most."""
        p, d, e = self.point, self._step, self._extra
        primal, dual = (min(1.0, 1.5 * length + 0.35) for length in lengths)
        # The corrector is needed whole at the trial's length, not at the end of a full step.
        mixes = [2 * mix / (primal + dual) for mix in MIXES]

        def aim(share: Share) -> None:
            vectors.aim_into_band(p, d, primal, dual, BAND[0] * goal, BAND[1] * goal, e.z, share)

        def steepest(share: Share) -> list[list[float]]:
            pairs = (d.s, e.s), (d.z, e.z)
            return [[vectors.steepest(*pair, mix, share) for mix in mixes] for pair in pairs]

        found = self.newton.solve(
            p, self._residual, e, aim, steepest, equations=False, limits=False
        )
        (primal, primal_mix), (dual, dual_mix) = (
            max((length, 0.0), *zip(reached, mixes, strict=True))
            for length, reached in zip(lengths, 1 / np.max(found, axis=0), strict=True)
        )
        self._mix(primal_mix, dual_mix)
        return primal, dual

    def _refine(self) -> Lengths:
        newton, p, d, r, left = self.newton, self.point, self._step, self._residual, self._left
        self._from_nodes(r.nodes, d.v, left.nodes)
        newton.each(lambda share: vectors.leftover(self.form.columns, p, r, d, left, share))
        newton.collect(left.nodes)
        newton.solve(p, left, self._extra, _aim(self._extra, 0.0), lambda _: None, limits=False)
        self._mix(1.0, 1.0)
        return _lengths(newton.each(self._steepest))

    def _mix(self, primal: float, dual: float) -> None:
        self._add(self._step, primal, dual, self._extra, vectors.add)

    def _move(self, primal: float, dual: float) -> None:
        self._add(self.point, primal, dual, self._step, vectors.grow)

    def _add(
        self, to: Point, primal: float, dual: float, step: Point, limits: Callable[..., None]
    ) -> None:
        capacities = to.v[self._capacities] + primal * step.v[self._capacities]
        team = self.newton.team

        def work(number: int) -> None:
            share, nodes = self.newton.shares[number], _cut(self.form.n_nodes, number, team.size)
            vectors.add(to.v, dual, step.v, *map(np.uint64, nodes))
            vectors.add(to.x, primal, step.x, share.first_column, share.end_column)
            limits(to.s, primal, step.s, share.first_limit, share.end_limit)
            limits(to.z, dual, step.z, share.first_limit, share.end_limit)

        team.run(work)
        to.v[self._capacities] = capacities


def _cut(length: int, share: int, shares: int) -> tuple[int, int]:
    return length * share // shares, length * (share + 1) // shares


def _aim(step: Point, change: float) -> Callable[[Share], None]:
    """Aim to change every product by this share of it."""
    return lambda share: step.z[share.first_limit : share.end_limit].fill(change)


def _lengths(steepest: list[Lengths]) -> Lengths:
    primal, dual = 1 / np.max(steepest, axis=0)
    return float(primal), float(dual)
